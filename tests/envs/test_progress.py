import itertools
import logging

import pytest

from bench.experiments.cases import random_instance
from envs import progress
from envs.simulator import simulate
from envs.storage.instance import from_arrays
from schedulers import make_scheduler
from schedulers.offline import frame_optima


@pytest.fixture
def lines(monkeypatch, caplog):
    """What some work logs when each look at the clock finds it `seconds` later."""

    def logged(seconds, work):
        monkeypatch.setattr(progress, "monotonic", itertools.count(0, seconds).__next__)
        with caplog.at_level(logging.INFO, progress.__name__):
            work(from_arrays(random_instance(0, frames=40)))
        records = [each for each in caplog.records if each.name == progress.__name__]
        return [(each.getMessage(), each.unfinished) for each in records]

    return logged


def run(scenario):
    simulate(scenario, make_scheduler("even"), name="even")


def test_quick_work_logs_nothing(lines):
    assert lines(0.01, run) == []


def test_a_slow_run_logs_now_and_then_and_ends_its_line(lines):
    *during, last = lines(1, run)
    assert during[0] == ("[0:00:04] even: frame 3 of 40", True)
    assert 3 <= len(during) <= 5
    assert last[0].endswith("even: done")
    assert not last[1]


@pytest.mark.parametrize(
    ("work", "name"),
    [(make_scheduler("offline[solver=highs]").solve, "OFFLINE"), (frame_optima, "per-frame")],
)
def test_the_comparators_log_their_gap(lines, work, name):
    texts = [text for text, _ in lines(20, work)]
    assert all(name in text for text in texts)
    assert any("pass 1, frame 40 of 40" in text for text in texts)
    assert any("% for " in text and "pass 2" in text for text in texts)

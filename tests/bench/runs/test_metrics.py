import pandas as pd
import pytest

from bench.runs.metrics import measure, scenario_warnings
from envs import Settings, build_scenario, load_traces
from schedulers import make_scheduler


def warnings_for(settings, traces=None):
    scenario = build_scenario(settings, traces)
    names = ("offline", "proposed")
    rows = [measure(scenario, make_scheduler(name), name=name, seed=0)[0].metrics for name in names]
    return scenario_warnings(pd.DataFrame(rows))


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("point", [{"tasks": 100}, {"tasks": 500}, {"noise": -154}])
def test_the_ends_of_the_default_sweep_are_worth_running(request, real, point):
    folder = request.getfixturevalue("shared") / "traces" if real else None
    assert warnings_for(Settings(**point), load_traces(folder, Settings())) == []


def test_offline_drops_no_request_just_because_its_gap_allows_it(shared):
    scenario = build_scenario(Settings(tasks=400), load_traces(shared / "traces", Settings()), 2)
    assert measure(scenario, make_scheduler("offline"), name="", seed=2)[0].metrics["penalty"] == 0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"inference_headroom": 0.2}, "Even OFFLINE"),
        ({"inference_headroom": 0.2}, "drops over"),
        ({"training_headroom": 0.1}, "rounds unfinished"),
        ({"event_inference": 50}, "cap binds"),
        ({"inference_headroom": 100}, "ever full"),
    ],
)
def test_each_check_of_a_scenario_can_fail(changes, words):
    found = warnings_for(Settings(edges=20, frames=72, slots=1, **changes))
    assert any(words in message for message in found)

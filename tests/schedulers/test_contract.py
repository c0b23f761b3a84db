"""The contract on every scheduler, and proof that each check can fail."""

import copy
import inspect
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.experiments import contract
from bench.experiments.cases import CORNERS, random_instance, roomy_instance
from bench.runs.metrics import measure
from envs.storage.instance import from_arrays
from schedulers import Scheduler, make_scheduler
from schedulers.registry import scheduler_classes

VARIANTS = [
    *(f"{name}[costs=current]" for name in ("proposed", "oasdr", "lyno", "rl")),
    "proposed[literal=true]",
    "proposed[clusters=2]",
    "even[routing=highs]",
]
EVERYONE = [*scheduler_classes(), *VARIANTS]
ONLINE = [spec for spec in EVERYONE if spec != "offline"]


@cache
def maker(spec):
    if reason := scheduler_classes()[spec.partition("[")[0]].unavailable():
        pytest.skip(reason)
    scheduler = make_scheduler(spec)
    scheduler.prepare(quick=True)
    return lambda: copy.deepcopy(scheduler)


def failed(make):
    return {check.name: check for check in contract.check_scheduler(make) if not check.passed}


@pytest.mark.parametrize("spec", EVERYONE)
def test_every_scheduler_keeps_the_contract(spec):
    assert failed(maker(spec)) == {}


@pytest.mark.parametrize("spec", EVERYONE)
@settings(max_examples=20)
@given(
    seed=st.integers(0, 10**6),
    sizes=st.tuples(*(st.integers(1, most) for most in (8, 3, 5, 3)), st.integers(0, 6)),
    corners=st.lists(st.sampled_from(sorted(CORNERS)), max_size=2),
    share=st.floats(0, 0.99),
)
def test_on_random_instances(spec, seed, sizes, corners, share):
    arrays = random_instance(seed, *sizes)
    for corner in corners:
        if "zone" not in arrays:  # a corner starts from format 1
            arrays = CORNERS[corner](arrays)
    make = maker(spec)
    contract.is_legal_and_bounded(make, arrays)
    contract.is_repeatable(make, arrays)
    contract.forgets(make, arrays)
    if spec != "offline":
        contract.is_online(make, arrays, int(share * sizes[0]))


@pytest.mark.parametrize("spec", ONLINE)
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_unit_of_cost_changes_nothing(spec, scale):
    arrays = random_instance(5, frames=30, tasks=12)
    costs = [name for name in arrays if name.endswith(("price", "penalty", "weight"))]
    scaled = arrays | {name: arrays[name] * scale for name in costs}
    plain, other = (
        measure(from_arrays(each), maker(spec)(), name=spec, seed=0)[0].metrics["score"]
        for each in (arrays, scaled)
    )
    # As printed, the gradient is not normalised, so its steps do depend on the unit.
    assert (other / scale == pytest.approx(plain, rel=1e-6)) == (spec != "proposed[literal=true]")


@pytest.mark.parametrize("name", ["proposed", "oasdr", "lyno", "rl"])
def test_only_costs_current_weighs_this_frames_channel(name):
    arrays = roomy_instance()
    factor = np.ones(arrays["round_energy"].shape)
    factor[12] = np.random.default_rng(0).choice([0.01, 50], factor.shape[1])
    other = arrays | {key: arrays[key] * factor for key in ("round_energy", "round_delay")}

    def differs(spec):
        first, second = (
            measure(from_arrays(each), maker(spec)(), name=spec, seed=0)[1].rounds[12]
            for each in (arrays, other)
        )
        # Algorithm 2 trades fractions at this frame's energies, which can move one round.
        return np.abs(first - second).max() > (name == "proposed")

    assert not differs(name)
    assert name == "rl" or differs(f"{name}[costs=current]")  # a quick policy may ignore it


class Reckless(Scheduler):
    def plan_rounds(self, frame):
        return frame.rounds_left


class Unseeded(Scheduler):
    def plan_rounds(self, frame):
        return self.fit(frame, np.random.default_rng().uniform(0, 9, len(frame.pace)))


class Hoarder(Scheduler):
    def plan_rounds(self, frame):
        self.seen = getattr(self, "seen", 0) + 1
        return self.fit(frame, frame.pace * self.seen / 5)


class Peeker(Scheduler):
    def plan_rounds(self, frame):
        scenario = inspect.currentframe().f_back.f_locals["simulator"].schedule.scenario
        return self.fit(frame, frame.rounds_left * (scenario.price[-1].max() > 0))


class Fragile(Scheduler):
    def plan_rounds(self, frame):
        return self.fit(frame, frame.pace / frame.pace.max())


@pytest.mark.parametrize(
    ("faulty", "check", "words"),
    [
        (Reckless, "a cap of 0", "broke the limit"),
        (Unseeded, "same seed", "self.random"),
        (Hoarder, "second run", "reset()"),
        (Peeker, "the future", "differ only in what is unknown"),
        (Fragile, "no tasks", "raised an error"),
    ],
)
def test_each_check_catches_its_fault(faulty, check, words):
    assert any(check in name and words in each.explanation for name, each in failed(faulty).items())

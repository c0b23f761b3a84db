import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from envs import InputError, Settings, build_scenario
from envs.errors import MissingExtraError
from envs.simulator import simulate
from schedulers import make_scheduler
from schedulers.options import default_values
from schedulers.rl import Rl
from schedulers.rl.features import TASK_FEATURES
from schedulers.rl.network import SIZES, read_network, write_policy
from schedulers.rl.scheduler import SHIPPED
from schedulers.tuned import TRACKS

TASK_ARRAYS = ("arrival", "deadline", "rounds", "task_kind", "shortfall_penalty", "round_gflop")
MONEY = (
    "price", "past_price", "drop_penalty", "shortfall_penalty", "training_delay_weight",
    "inference_delay_weight",
)  # fmt: skip


def zeros(*names):
    return lambda arrays: {name: np.zeros_like(arrays[name]) for name in names}


ODD_INSTANCES = {
    "no demand": zeros("demand", "expected_demand"),
    "no forecast": zeros("expected_demand"),
    "scarce capacity": lambda a: {"capacity": a["capacity"] / 1000},
    "cap 0": zeros("cap"),
    "zero prices": zeros("price", "past_price"),
    "all is free": zeros(*MONEY),
    "free rounds": zeros("round_energy", "round_delay", "round_gflop"),
    "negative prices": lambda a: {name: -abs(a[name]) for name in ("price", "past_price")},
    "one past price": lambda a: {"past_price": a["past_price"][-1:]},
    "unhosted model": lambda a: {"hosts": a["hosts"] & (np.arange(4) > 0)},
    "one-frame windows": lambda a: {"deadline": a["arrival"]},
    "no tasks": lambda a: (
        {name: a[name][:0] for name in TASK_ARRAYS}
        | {name: a[name][:, :0] for name in ("round_energy", "round_delay")}
    ),
}


def quick(spec):
    scheduler = make_scheduler(spec)
    scheduler.prepare(quick=True)
    return scheduler


def play(scenario, scheduler):
    return simulate(scenario, scheduler, name="rl")[0]


@pytest.fixture(scope="module", params=["costs=last", "costs=current,routing=own"])
def rl(request):
    return quick(f"rl[{request.param}]")


def test_the_shipped_policy_has_learned():
    pytest.importorskip("stable_baselines3")
    week = build_scenario(Settings(edges=30, slots=1, tasks=150), seed=0)

    def score(spec):
        return play(week, quick(spec)).totals()["score"]

    learned = score("rl[costs=current]")
    assert learned < 0.95 * score("even")
    assert learned < score("greedy")
    assert learned < score("rl[costs=current,rounds=untrained,routes=untrained]")
    assert learned < score("rl[rounds=random,routes=random]")


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("case", ODD_INSTANCES)
def test_odd_instances_are_played_legally_and_alike_twice(rl, altered, case):
    scenario = altered(ODD_INSTANCES[case])
    totals = play(scenario, rl).totals()
    assert np.isfinite(totals["score"])
    assert play(scenario, rl).totals() == totals


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_unit_of_money_changes_no_decision(rl, altered, scale):
    plain = play(altered(lambda _: {}), rl)
    scaled = play(altered(lambda a: {name: scale * a[name] for name in MONEY}), rl)
    assert np.array_equal(scaled.rounds, plain.rounds)
    assert scaled.totals()["score"] == pytest.approx(scale * plain.totals()["score"], rel=1e-7)


def test_only_costs_current_sees_this_frames_channel(rl, altered, monkeypatch):
    frame, seen = 20, []
    describe = Rl.describe_tasks

    def spy(self, view):
        features = describe(self, view)
        if view.index == frame:
            seen.append(features)
        return features

    def worse_channel(arrays):
        factor = np.where(np.arange(48) == frame, 3.0, 1.0)[:, None]
        return {name: factor * arrays[name] for name in ("round_energy", "round_delay")}

    monkeypatch.setattr(Rl, "describe_tasks", spy)
    play(altered(lambda _: {}), rl)
    play(altered(worse_channel), rl)
    assert len(seen[0]) > 0
    assert np.array_equal(*seen) == (rl.costs == "last")


def test_with_both_defaults_it_is_even(small_week):
    plain = play(small_week, make_scheduler("rl[rounds=default,routes=default,guard=0.3]"))
    assert plain.totals() == play(small_week, make_scheduler("even[guard=0.3]")).totals()


def test_it_runs_without_torch(small_week):
    script = """
import sys
sys.modules["torch"] = None
from envs import Settings, build_scenario
from envs.simulator import simulate
from schedulers import make_scheduler
week = build_scenario(Settings(edges=8, frames=48, slots=2, tasks=24), seed=1)
print(repr(simulate(week, make_scheduler("rl"), name="rl")[0].totals()["score"]))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert float(done.stdout) == play(small_week, quick("rl")).totals()["score"]


def test_each_track_ships_its_own_policy_and_quick_changes_nothing():
    digests = [read_network(SHIPPED / f"{t}.npz", name).digest() for t in TRACKS for name in SIZES]
    assert len(set(digests)) == len(digests)
    assert len({Rl(tuned=track).fingerprint() for track in TRACKS}) == len(TRACKS)
    assert quick("rl").fingerprint() == Rl().fingerprint()


def test_a_file_of_the_first_release_has_no_split_and_says_so():
    path = Path(__file__).parents[2] / "fixtures" / "files-format-1" / "policy.npz"
    assert Rl(policy=str(path)).fingerprint()
    with pytest.raises(InputError, match=r"has no network split.*bench train"):
        Rl(policy=str(path), routing="own").prepare()


def test_a_policy_file_gives_the_same_scheduler(rl, small_week, tmp_path):
    write_policy(rl.networks, tmp_path / "policy.npz")
    loaded = Rl(costs=rl.costs, routing=rl.routing, policy=str(tmp_path / "policy.npz"))
    assert play(small_week, loaded).totals() == play(small_week, rl).totals()
    assert loaded.fingerprint() == rl.fingerprint()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "not of format 1"),
        ({"rounds_last_0": None}, "no network rounds_last"),
        ({"rounds_last_0": np.zeros((TASK_FEATURES, 64))}, "wrong shape"),
        ({"rounds_last_0": np.full((TASK_FEATURES + 1, 64), np.nan)}, "not finite"),
        ({"rounds_last_2": None}, "64 outputs"),
        ({"rounds_last_0": np.array([{}])}, "file of numbers"),
    ],
)
def test_a_faulty_policy_file_is_refused(tmp_path, change, message):
    path = tmp_path / "policy.npz"
    write_policy(quick("rl").networks, path)
    with np.load(path) as stored:
        arrays = dict(stored) | change
    np.savez(path, **{name: array for name, array in arrays.items() if array is not None})
    with pytest.raises(InputError, match=message):
        read_network(path, "rounds_last")


def test_bad_options_are_refused(tmp_path):
    (tmp_path / "text.npz").write_text("hello")
    for options, message in (
        (f"policy={tmp_path}/absent.npz", "cannot be read"),
        (f"policy={tmp_path}/text.npz", "damaged"),
        ("policy=a.npz,steps=5", "trains nothing"),
        ("steps=0", "steps"),
        ("rounds=best", "untrained"),
    ):
        with pytest.raises(InputError, match=message):
            quick(f"rl[{options}]")


def test_for_training_without_torch_the_install_command_is_given(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    for options in ("steps=5", "training_seed=1", "routes=untrained"):
        with pytest.raises(MissingExtraError, match=r"needs torch.*pip install"):
            make_scheduler(f"rl[{options}]")


def test_the_safe_guard_is_a_default_so_reports_still_recognise_the_paper_s_rl():
    safe = make_scheduler("rl[routing=own,deadlines=safe]")
    assert safe.guard == default_values(safe)["guard"] == 0.15
    assert make_scheduler("rl[deadlines=safe,guard=0.01]").guard == 0.01
    assert make_scheduler("rl[deadlines=safe,tuned=fleet]").guard < 0.15

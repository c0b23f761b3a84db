import numpy as np
import pytest

from bench.experiments.cases import random_instance
from envs import RunError
from envs.simulator import Simulator, simulate
from envs.storage.instance import from_arrays
from schedulers import Scheduler, make_scheduler
from schedulers.reserve import Reserve, slot_budget


def instance(frames=1, **changes):
    """Two edges that host one model, with 8 GFLOP of requests expected in each frame."""
    tasks = len(changes.get("rounds", [0, 0]))
    demand = np.full((frames, 2, 2, 1), 2.0)
    plain = {
        "hosts": np.ones((2, 1)), "request_gflop": [1.0], "capacity": [30.0, 10.0],
        "energy_per_gflop": [1.0, 2.0], "demand": demand, "expected_demand": demand,
        "cap": np.full(frames, np.inf), "arrival": [0] * tasks, "deadline": [frames - 1] * tasks,
        "round_energy": np.ones((frames, tasks)), "round_gflop": np.zeros((tasks, 2)),
        "delay": np.full((frames, 2, 2, 2, 1), 0.1),
    }  # fmt: skip
    return from_arrays(random_instance(0, frames, 2, 2, 1, tasks) | plain | changes)


class Idle(Scheduler):
    def plan_rounds(self, frame):
        return self.fit(frame, 0)


def rounds_of(scenario, scheduler):
    return simulate(scenario, scheduler, name="")[0].rounds


def test_the_reserve_spreads_expected_inference_over_hosts_by_capacity():
    room = Reserve(instance().system).room(Simulator(instance(cap=[20.0]), "").frame())
    assert room.energy == pytest.approx(20 - 1.15 * (6 * 1 + 2 * 2))
    assert room.gflop == pytest.approx([60 - 1.15 * 6, 20 - 1.15 * 2])


def test_the_earliest_deadline_goes_first():
    scenario = instance(3, rounds=[9, 5], deadline=[2, 1], cap=[11.5 + 7, np.inf, np.inf])
    assert rounds_of(scenario, make_scheduler("greedy[guard=0]"))[0].tolist() == [2, 5]


def test_capacity_limits_rounds_too():
    scenario = instance(rounds=[99], round_gflop=[[1.0, 2.0]])
    assert rounds_of(scenario, make_scheduler("greedy"))[0, 0] == (20 - 1.15 * 2) // 2


def test_the_guard_finishes_an_idle_task_and_counts_what_it_forced():
    scenario, idle = instance(40, rounds=[400]), Idle(guard=0.25)
    rounds = rounds_of(scenario, idle)[:, 0]
    assert rounds.sum() == idle.forced_rounds == 400
    assert not rounds[:25].any()
    assert not rounds_of(scenario, Idle(guard=0)).any()


def test_the_guard_learns_the_hours_of_events():
    cap = np.where(np.arange(44) % 24 >= 8, 0.0, np.inf)
    assert rounds_of(instance(44, rounds=[440], cap=cap), Idle()).sum() >= 0.95 * 440


def test_the_guard_counts_on_none_of_yesterday_s_hours_of_events():
    cap = np.where(np.isin(np.arange(36), [8, 9, 10, 11]), 0.0, np.inf)
    rounds = rounds_of(instance(36, rounds=[360], cap=cap), Idle(guard=0.01))[:, 0]
    # Frames 32 to 35 are in doubt, and the two before them are kept spare.
    assert np.flatnonzero(rounds[12:])[0] + 12 == 29


def test_a_loose_cap_does_not_alarm_the_guard():
    free, loose = instance(40, rounds=[400]), instance(40, rounds=[400], cap=np.full(40, 1e4))
    assert np.array_equal(rounds_of(free, Idle()), rounds_of(loose, Idle()))


def test_a_slot_gets_its_share_of_the_energy_left():
    demand = np.array([6.0, 2.0]).reshape(1, 2, 1, 1).repeat(2, axis=2)
    simulator = Simulator(instance(cap=[20.0], demand=demand), "")
    simulator.train(np.zeros(2))
    assert slot_budget(simulator.slot()) == 20 * 12 / (12 + 4)


def test_even_keeps_to_a_fractional_pace():
    rounds = rounds_of(instance(30, rounds=[10]), make_scheduler("even[guard=0]"))[:, 0]
    assert np.abs(rounds.cumsum() - np.arange(1, 31) / 3).max() <= 0.5


def test_greedy_fills_the_most_frugal_host_first():
    schedule, _ = simulate(instance(capacity=[3.0, 10.0]), make_scheduler("greedy"), name="")
    assert schedule.inference_energy.sum() == pytest.approx(2 * (3 * 1 + 1 * 2))


def test_oasdr_trades_delay_for_energy_once_its_budget_is_spent():
    delay = np.zeros((20, 2, 2, 2, 1))
    delay[..., 0, :] = 0.1  # the frugal edge is the slow one
    scenario = instance(20, rounds=[1], delay=delay, price=np.ones(20), past_price=[1.0])
    tight, loose = (
        simulate(scenario, make_scheduler(f"oasdr[budget={budget},v=5]"), name="")[0]
        for budget in (0.5, 3)
    )
    assert loose.inference_delay.sum() == 0
    assert tight.inference_energy[0, 0] == 16
    assert tight.inference_energy[-1, 0] == 8


def test_lyno_runs_on_good_channels_when_it_may_see_them():
    channel = np.tile([[9.0], [1.0]], (20, 1))
    scenario = instance(
        40,
        rounds=[200],
        round_energy=channel,
        round_delay=channel,
        price=np.ones(40),
        past_price=[1.0],
    )
    spec = "lyno[costs=current,v=50,threshold=0.5,burst=4,budget=9,guard=0.1]"
    rounds = rounds_of(scenario, make_scheduler(spec))[:, 0]
    assert rounds[1::2].sum() == 200


def test_fit_refuses_nan():
    class Broken(Scheduler):
        def plan_rounds(self, frame):
            return self.fit(frame, frame.pace * np.nan)

    with pytest.raises(RunError, match="not NaN"):
        rounds_of(instance(), Broken())

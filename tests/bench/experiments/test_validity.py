from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bench
from bench.experiments.config import RunConfig
from bench.experiments.studies import run_study
from bench.experiments.studies.context import without_events
from bench.experiments.studies.controls import (
    BlindEven,
    BlindOffline,
    MeterBlindEven,
    MeterBlindMpc,
    MeterBlindOffline,
    MeterBlindPlanner,
)
from bench.experiments.studies.validity import percent_overlong
from bench.runs.backends import Execution
from bench.runs.experiment import Case
from bench.runs.metrics import measure
from envs import Settings, build_scenario, load_traces
from schedulers import make_scheduler

SMALL = {"edges": 8, "frames": 24, "slots": 1, "tasks": 6, "reference_tasks": 6}


def run(scheduler, scenario):
    return measure(scenario, scheduler, name="", seed=0, keep_routes=True)


def test_a_case_without_events_loses_the_listed_ones_and_keeps_its_start():
    start = pd.Timestamp("2025-01-05 16:00")
    row = {"start": start, "end": start + pd.Timedelta(hours=3), "reduction (%)": 50}
    events = pd.DataFrame([row | {"price (USD/kWh)": 2}])
    settings = Settings(preset="fleet", **SMALL)
    case = Case(settings, load_traces({"events": events}, settings))
    usual, calm = (build_scenario(c.settings, c.traces) for c in (case, without_events(case)))
    assert (np.isfinite(usual.cap).sum(), np.count_nonzero(usual.event_price)) == (12, 12)
    assert (np.isfinite(calm.cap).sum(), np.count_nonzero(calm.event_price)) == (0, 0)
    assert np.array_equal(calm.price, usual.price)


def test_only_the_rounds_over_the_limit_count():
    assert percent_overlong(np.array([[6, 1], [0, 3]]), np.array([[4, 9], [4, 3]])) == 20


@pytest.mark.parametrize("kind", [BlindEven, BlindOffline])
def test_a_blind_control_does_the_same_when_zones_swap_prices(kind):
    week = bench.make_scenario(preset="fleet", **SMALL)
    swapped = replace(week, price=week.price[:, ::-1], carbon=week.carbon[:, ::-1])
    for each, same in ((kind, True), (kind.__base__, False)):
        energies = [run(each(), scenario)[1].zone_energy for scenario in (week, swapped)]
        assert np.allclose(*energies, rtol=1e-6, atol=0) == same


@pytest.mark.parametrize(
    ("kind", "part", "setting"),
    [
        (MeterBlindEven, "demand_charge", "demand_charge"),
        (MeterBlindPlanner, "demand_charge", "demand_charge"),
        *(
            (kind, part, setting)
            for kind in (MeterBlindMpc, MeterBlindOffline)
            for part, setting in (
                ("demand_charge", "demand_charge"),
                ("event_price", "event_price"),
                ("battery", "battery_hours"),
            )
        ),
    ],
)
def test_a_meter_blind_control_decides_as_if_that_part_were_absent(kind, part, setting):
    def energy(scheduler, **changes):
        week = bench.make_scenario(preset="utility", event_share=0.1, **SMALL, **changes)
        return run(scheduler, week)[1].grid_energy

    blind, aware = kind(ignore=part), kind.__bases__[-1]()
    assert np.allclose(energy(blind), energy(aware, **{setting: 0}), rtol=1e-6)
    assert not np.allclose(energy(blind), energy(aware), rtol=1e-3)


def test_the_study_s_numbers_are_those_of_plain_runs(tmp_path):
    given = SMALL | {"preset": "paper-fit"}
    config = RunConfig(tmp_path, given=given, seeds=1, quick=True, execution=Execution(1))
    record = run_study("validity", config)
    assert not record["failures"]
    for name in ("validity.md", "validity.csv"):
        text = (tmp_path / "studies/validity" / name).read_text(encoding="utf-8")
        assert all(mark in text for mark in ("Fitted preset", "Reduced run.", "ynthetic"))
    assert "Emissions (kg)" in record["table"][0]
    table = pd.read_csv(tmp_path / "studies/validity/validity.csv").set_index(
        ["world", "scheduler"]
    )

    def score(scheduler, preset="emergency", **changes):
        week = bench.make_scenario(preset=preset, **SMALL, **changes)
        return run(scheduler, week)[0].metrics["score"]

    even = make_scheduler("even[tuned=emergency]")
    events = 100 * (score(even) / score(even, event_share=0) - 1)
    assert table.loc[("emergency", "even"), "percent_cost_of_events"] == pytest.approx(events)
    blind, lost = table.loc["emergency", "offline, price-blind"], score(BlindOffline())
    assert blind["percent_lost_blind"] == pytest.approx(
        100 * (lost / score(make_scheduler("offline")) - 1)
    )
    assert blind["ratio"] > 1.01

    rounds = run(make_scheduler("planner"), bench.make_scenario(**given))[1].rounds
    limit = bench.make_scenario(**given, round_limit=True).tasks.max_rounds
    overlong = table["percent_rounds_overlong"]
    assert 0 < overlong["paper-fit", "planner"] == pytest.approx(percent_overlong(rounds, limit))
    assert overlong[["fleet", "emergency"]].max() < 1e-6

    mpc, idle = (
        score(make_scheduler("mpc[tuned=utility]"), "utility", battery_hours=x) for x in (2, 0)
    )
    lost = table.loc[("utility", "mpc, ignoring the battery"), "percent_lost_blind"]
    assert lost == pytest.approx(100 * (idle / mpc - 1))

    charged = table.loc["fleet, demand_charge=12"]
    blind, even = (
        score(scheduler, "fleet", demand_charge=12)
        for scheduler in (MeterBlindPlanner(tuned="fleet"), make_scheduler("even[tuned=utility]"))
    )
    against_even = charged.loc["planner, peak-blind", "percent_against_even"]
    assert against_even == pytest.approx(100 * (blind / even - 1))
    assert list(charged["rank"]) == list(charged["score"].rank(method="min"))
    assert [len(more["table"]) for more in record["more_tables"]] == [8, 12]

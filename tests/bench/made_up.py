"""Made-up results whose right answers are known, for the tables, claims, figures and page."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bench.runs.record import ExperimentRecord

FRAMES = 48
WORKLOADS = ["MNIST LeNet-5", "MNIST CNN", "CIFAR-10 LeNet-5", "CIFAR-10 CNN"]
PAPER = ("proposed", "greedy", "oasdr", "lyno", "rl", "offline")
# Each scheduler's cost, as a multiple of the lower bound. They give the paper's four reductions.
FACTORS = {
    "proposed": 1.18,
    "greedy": 1.18 / 0.412,
    "oasdr": 1.18 / 0.866,
    "lyno": 1.18 / 0.792,
    "rl": 1.18 / 0.964,
    "even": 1.3,
    "planner": 1.05,
    "lyno[costs=current]": 1.1,
    "offline": 1.0,
}
WEIGHS = {"offline": "hindsight", "greedy": "none", "even": "none", "planner": "current"}
EFFICIENCY = {"offline": 1.31, "proposed": 1.05, "rl": 1.02, "oasdr": 0.87, "lyno": 0.68}


def made_up_run(name, factor, seed, tasks, noise):
    bound = (1 + seed) * tasks / 100 * (1 + (noise + 174) / 1000)  # seeds differ a lot
    cost = factor * bound
    figures = {
        "scheduler": name,
        "seed": seed,
        "tasks": tasks,
        "noise": noise,
        "run": f"{name}/{seed}/{tasks}/{noise}",
        "status": "ok",
        "error": None,
        "cost": cost,
        "score": cost,
        "energy_cost": cost / 2,
        "lower_bound": bound,
        "ratio": factor,
        "rounds": 1000,
        "unfinished_rounds": 0,
        "requests": 1e6,
        "dropped_requests": 0.0,
        "efficiency": EFFICIENCY.get(name, 0.25) / bound,
        "weighs": "current" if "costs=current" in name else WEIGHS.get(name, "last"),
        "in_paper": name.partition("[")[0] in PAPER,
        "forced_share": 0.2,
        "energy": 10 * cost,
        "event_energy": cost,
        "last_arrival": 29,
    }
    hours = np.arange(FRAMES)
    daily = 1 + 0.5 * np.sin(hours * np.pi / 12)
    series = {
        "price": 0.04 * daily,
        "cap": np.where(daily > 1.4, 0.9, np.inf),
        "training_energy": 0.2 * factor / daily,
        "inference_energy": 0.4 * daily,
        "energy_cost": np.full(FRAMES, cost / 2 / FRAMES),
        "regret": (cost - bound) * np.sqrt((hours + 1) / FRAMES),
        "fit": np.zeros(FRAMES),
        "training_cost_by_kind": cost * np.array([0.1, 0.05, 0.1, 0.05]),
        "inference_cost_by_model": cost * np.array([0.1, 0.1, 0.2, 0.3]),
        "example_rounds": np.tile((hours % 2 * 4)[:, None], 4),
        "slo_histogram": 1e4 * np.array([10] * 6 + [1] * 8 + [8] * 4 + [0] * 2, float),
    }
    return figures, series


def made_up_results(factors=FACTORS, seeds=3, tasks=(100, 300), noise=(-174.0, -154.0), **manifest):
    points = dict.fromkeys([(n, -174.0) for n in tasks] + [(300, level) for level in noise])
    runs = [
        made_up_run(name, factor, seed, *point)
        for (name, factor), seed, point in itertools.product(factors.items(), range(seeds), points)
    ]
    rounds = np.arange(11)
    return ExperimentRecord(
        runs=pd.DataFrame(figures for figures, _ in runs),
        series={figures["run"]: series for figures, series in runs},
        manifest={
            "scoring_version": 1,
            "settings": {"edges": 5, "frames": FRAMES, "prices_start": None},
            "seeds": list(range(seeds)),
            "schedulers": list(factors),
            "tasks": list(tasks),
            "noise": list(noise),
            "reference": {"tasks": 300, "noise": -174.0},
            "quick": False,
            "fitted": False,
            "traces": {
                "prices": {"real": True, "files": {"prices.csv": "0" * 64}},
                "grid": {"real": False, "files": {}},
            },
            "starts": {"prices": "2026-04-26"},
            "currency": "USD",
            "workloads": WORKLOADS,
            "federated": {"note": "Made-up curves."},
            "versions": {"numpy": "2.0"},
            "notices": [],
        }
        | manifest,
        timings={f"Algorithm {n}": np.linspace(1e-4, 2e-3, 50) * n for n in (1, 2, 3)},
        training_curves=pd.concat(
            pd.DataFrame({"workload": name, "round": rounds}).assign(
                loss=2 / (1 + rounds), accuracy=rounds / (rounds + 2 + number)
            )
            for number, name in enumerate(WORKLOADS[:2])
        ),
    )


def made_up_experiment(kind, points, factor, names=("even", "mine", "offline"), **manifest):
    """A grid, instances or a suite. `points` has each scenario's seed and labels.

    `factor(name, point)` is an online scheduler's ratio there, and a point's `size` its bound.
    """
    rows, series = [], {}
    for point, name in itertools.product(points, names):
        ratio = 1.0 if name == "offline" else factor(name, point)
        figures, arrays = made_up_run(name, ratio, 0, 100 * point.get("size", 1), -174.0)
        run = str(len(rows))
        rows.append(figures | point | {"run": run, "tasks": 6, "decision_seconds": 0.002})
        series[run] = arrays
    axes = [axis for axis in points[0] if axis not in ("seed", "size")]
    usual = made_up_results({"even": 1.0}, seeds=1).manifest
    if kind == "suite":
        track = {key: usual.pop(key) for key in ("traces", "currency", "settings")}
        usual["suite"] = {"version": 7, "tracks": {point["track"]: track for point in points}}
    described = {
        "experiment": kind,
        "schedulers": list(names),
        "seeds": sorted({point["seed"] for point in points}),
        "axes": {axis: list(dict.fromkeys(point[axis] for point in points)) for axis in axes},
        "reference": {},
        "baseline": None,
    }
    return ExperimentRecord(pd.DataFrame(rows), series, usual | described | manifest)


def made_up_billed_suite(names=("my.py:Mine", "planner", "even"), tracks=("fleet", "utility")):
    """A suite of version 2 with a meter on `utility`, a user's cost and a user's metric.

    The first scheduler is the user's. It is last on `utility`, mostly for its demand charge, and
    first on the other tracks. The bound of week n is 100 (n + 1).
    """
    points = [
        {"track": track, "week": f"2023-0{n + 1}-01", "seed": n, "size": 100 * (n + 1)}
        for track, n in itertools.product(tracks, range(6))
    ]

    def factor(name, point):
        place = names.index(name) or len(names) * (point["track"] == "utility")
        return 1.05 + 0.05 * place + 0.01 * (point["seed"] % 2)

    results = made_up_experiment(
        "suite",
        points,
        factor,
        (*names, "offline"),
        specs={name: name for name in (*names, "offline")} | {names[0]: None},
        costs=["switching"],
        metrics=["fairness"],
        tuning={"planner": {track: {"trials": 48, "scenarios": 4} for track in tracks}},
        command="python -m bench suite --scheduler 'my.py:Mine[v=-1]' --cost costs.py:switching",
    )
    results.manifest["suite"]["version"] = "2 (modified)"
    runs = results.runs
    bound, metered = runs["lower_bound"], runs["track"] == "utility"
    excess = runs["score"] - bound
    runs["demand_charge_cost"] = metered * (0.3 * bound + 0.8 * excess)
    runs["switching_cost"] = 0.01 * bound + 0.1 * excess
    runs["energy_cost"] = runs["cost"] - runs["demand_charge_cost"] - runs["switching_cost"]
    runs["penalty"], runs["event_payment"] = 0.0, 7.0 * metered
    runs["peak_grid_energy"], runs["fairness"] = 20 * runs["ratio"], runs["seed"] / 10
    for run, cost in zip(runs["run"], runs["cost"], strict=True):
        results.series[run]["cost"] = np.full(FRAMES, cost / FRAMES)
    return results


def with_failures(results, query, error="It broke."):
    runs = results.runs.set_index("run", drop=False)
    known = ["scheduler", "seed", "tasks", "noise", "run", *results.manifest.get("axes", ())]
    failed = runs.query(query)[list(dict.fromkeys(known))]
    failed = failed.assign(status="failed", error=error)
    kept = runs.drop(failed.index)
    return replace(
        results,
        runs=pd.concat([kept, failed] if len(kept) else [failed], ignore_index=True),
        series={run: results.series[run] for run in kept.index},
    )


@pytest.fixture(scope="session")
def make_results():
    """Builds ExperimentRecord; `factors` gives each scheduler's cost over the lower bound."""
    return made_up_results


@pytest.fixture(scope="session")
def fail():
    """Turns the runs that match a query into failed ones."""
    return with_failures

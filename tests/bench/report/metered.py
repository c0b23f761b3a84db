"""A made-up suite with zones, meters and recorded values."""

import numpy as np

from tests.bench.made_up import made_up_experiment

MINE = "my.py:Mine"
EDGE_ZONE = np.array([0, 0, 1, 2, 3, 3])
EVENT = slice(10, 13)  # in zone 1


def metered_suite(ratios, tracks=("paper", "utility"), weeks=2, hours=24):
    """`ratios` has each online scheduler's ratio. Only the track `utility` has meters.

    The series are random, so they compress as badly as any can.
    """
    points = [
        {"track": track, "week": f"w{week}", "seed": week}
        for track in tracks
        for week in range(weeks)
    ]
    names = [*ratios, "offline"]
    specs = {name: None if name == MINE else name for name in names}
    results = made_up_experiment("suite", points, lambda name, _: ratios[name], names, specs=specs)
    runs, random = results.runs, np.random.default_rng(0)
    metered = runs["track"] == "utility"
    runs["energy_cost"] = 0.5 * runs["cost"]
    runs["demand_charge_cost"] = 0.7 * runs["cost"] * metered
    runs["event_cost"] = -0.2 * runs["cost"] * metered
    runs["switching_cost"] = 0.5 * runs["cost"] * ~metered
    runs["penalty"] = 0.0
    runs["peak_grid_energy"] = 10 * runs["ratio"] + runs["seed"]
    cap = np.full((hours, 4), np.inf)
    cap[EVENT, 1] = 3.0
    for run in runs.itertuples():
        series = results.series[run.run]
        tariff = np.random.default_rng(run.seed).random((hours, 4))
        series |= {"price": tariff.mean(axis=1), "zone_tariff": tariff, "zone_cap": cap}
        series["zone_baseline"] = np.ones((hours, 4))
        for kind in ("training", "home", "imported"):
            series[f"zone_{kind}_energy"] = random.random((hours, 4))
        if run.track == "utility":
            for name in ("grid_energy", "battery", "stored_energy", "site_load"):
                series[name] = random.normal(size=(hours, len(EDGE_ZONE)))
            series |= {"edge_zone": EDGE_ZONE, "zone_event_price": 1.0 * np.isfinite(cap)}
        if run.scheduler == MINE:
            series["recorded:<i>dual"] = np.where(np.arange(hours) % 2, np.nan, np.arange(hours))
            series["recorded:queues"] = np.arange(hours)[:, None] + np.arange(9.0)
    return results

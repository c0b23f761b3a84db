"""The schedulers of a sweep, ranked by score at its reference point."""

from typing import Any

import numpy as np
import pandas as pd

from bench.analysis.statistics import estimate, percent_change
from bench.analysis.tables import at, finished, paired
from bench.runs.record import Results

_WITH_INTERVALS = ("score", "ratio", "cost", "score_vs_proposed", "percent_vs_proposed")
_MEANS = (
    *("rounds_completed", "requests_completed", "forced_share"),
    *("energy", "event_energy", "energy_cost"),
)


def leaderboard(results: Results) -> pd.DataFrame:
    """One row per scheduler, best first. `docs/report.md` describes the columns.

    Only an online scheduler that finished on every seed has a rank. After those come OFFLINE,
    then the schedulers with seeds missing, whose figures are means of the seeds that they have.
    """
    manifest = results.manifest
    everything = finished(results.runs)
    done = at(everything, **manifest["reference"])
    proposed = paired(done, at(done, scheduler="proposed"), "score", ["seed"])
    done = done.assign(
        score_vs_proposed=done["score"] - proposed,
        percent_vs_proposed=percent_change(done["score"], proposed),
    )
    names = dict.fromkeys([*manifest["schedulers"], *results.runs["scheduler"]])
    traits = everything.groupby("scheduler")[["weighs", "in_paper"]].first()
    board = pd.DataFrame(
        _row(name, at(done, scheduler=name), len(manifest["seeds"])) for name in names
    )
    board.insert(1, "weighs", board["scheduler"].map(traits["weighs"]))
    board.insert(2, "in_paper", board["scheduler"].map(traits["in_paper"]).astype("boolean"))
    incomplete = board["missing_seeds"] > 0
    ranked = board["score"].where(~incomplete & (board["weighs"] != "hindsight"))
    board.insert(0, "rank", ranked.rank(method="min").astype("Int64"))
    return board.sort_values(["missing_seeds", "rank", "score"], ignore_index=True)


def _row(name: str, runs: pd.DataFrame, seeds: int) -> dict[str, Any]:
    row = {"scheduler": name, "seeds": len(runs), "missing_seeds": seeds - len(runs)}
    for column in _WITH_INTERVALS:
        ends = (column, f"{column}_low", f"{column}_high")
        row |= dict(zip(ends, estimate(runs[column]), strict=True))
    return row | {column: runs[column].mean() if len(runs) else np.nan for column in _MEANS}

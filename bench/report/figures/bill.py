"""The bill split into its parts, and the peak load that a demand charge is paid on."""

import numpy as np
import pandas as pd

from bench.analysis import wording
from bench.analysis.leaderboard import score_parts
from bench.analysis.pooling import by_track, pooled
from bench.report.figures.view import Drawing, FigureSpec, LeftOutError, View, failure_note
from bench.runs.metrics import metric
from plots.ranking import draw_bars, draw_stacked_bars

_PEAK = "peak_grid_energy"


def _complete_rows(view: View) -> tuple[pd.DataFrame, str]:
    """The leaderboard's rows that have every run, and a caption that says what they average."""
    board = view.ranking()
    rows = board[board["missing_seeds"] == 0]
    if rows.empty:
        raise LeftOutError("no scheduler finished every scenario")
    point = wording.point(view.design.scenario_reference)
    samples = {wording.count(row.units, row.unit) for row in rows.itertuples()}
    over = samples.pop() if len(samples) == 1 else "the scenarios of its track"
    parts = [
        f"Each bar is a mean over {over}{f', at {point}' if point else ''}.",
        failure_note(board.drop(rows.index)["label"]),
        wording.signature(view.manifest),
    ]
    return rows, " ".join(filter(None, parts))


def _bill(view: View, title: str) -> Drawing:
    rows, note = _complete_rows(view)
    columns = score_parts(rows)
    parts = {name: metric(name).label for name in columns}
    table = rows[["track", "scheduler", "label", *parts, "score"]]
    rest = table["score"] - table[columns].sum(axis=1)
    if not np.allclose(table["score"] - rest, table["score"], rtol=1e-6, atol=0):
        table, parts["other"] = table.assign(other=rest), "Not itemised"
    negative = "Negative parts extend to the left of zero. " * bool(
        table[columns].lt(0).any().any()
    )
    figure = draw_stacked_bars(
        table,
        parts,
        f"Score ({view.money})",
        title=title,
        note=f"The parts add up to the score, so lower is better. {negative}{note}",
        highlight=view.highlighted,
    )
    return Drawing(figure, table)


def _peak_load(view: View, title: str) -> Drawing:
    rows, note = _complete_rows(view)
    means = [
        pooled(runs, ["variant"], view.design.unit(runs), _PEAK).assign(track=track)
        for track, runs in by_track(view.variants(), view.design).items()
        if view.has_meters(runs)
    ]
    if not means:
        raise LeftOutError("these scenarios have no meters. The preset utility has them")
    table = pd.concat(means).rename(columns={"variant": "scheduler"})
    table = rows[["track", "scheduler", "label"]].merge(table, on=["track", "scheduler"])
    if table.empty:
        raise LeftOutError("no scheduler finished every scenario that has meters")
    table["low"] = table["low"].clip(lower=0)
    energy = wording.units(view.manifest)[1]
    lines = "Lines are 95% t intervals. " * bool(table["low"].notna().any())
    figure = draw_bars(
        table,
        f"Peak load ({'kW' if energy == 'kWh' else f'{energy} per frame'})",
        title=title,
        note=f"The peak load is each edge's highest hourly load, summed over the edges. {lines}"
        + note,
        highlight=view.highlighted,
    )
    return Drawing(figure, table)


FIGURES = (
    FigureSpec(
        "bill",
        "Each scheduler's bill, by part",
        _bill,
        "Compare the length of one colour between rows to see where a scheduler saves or loses. "
        "The diamond marks the total.",
        lambda view: True,
    ),
    FigureSpec(
        "peak-load",
        "Peak load",
        _peak_load,
        "A demand charge is paid on each edge's peak, so a single busy hour can raise the bill "
        "for the whole week.",
        lambda view: view.has_meters(view.results.runs),
    ),
)

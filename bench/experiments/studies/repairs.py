"""The study `repairs`: the effect of each of our modifications to the paper's PROPOSED."""

from collections.abc import Sequence

import pandas as pd

from bench.analysis.statistics import percent_change
from bench.analysis.tables import at
from bench.experiments.studies.context import Context, Findings, Study
from bench.experiments.studies.display import (
    BLANK,
    RATIO,
    cells,
    panel,
    unfinished_cells,
    unfinished_panels,
)
from bench.experiments.studies.means import means, paired_with
from schedulers.proposed.algorithm0 import REPAIRS

_TITLES = {"added": "Added one by one, left to right", "removed": "Each removed from the default"}


def _spec(kept: Sequence[str]) -> str:
    if len(kept) == len(REPAIRS):
        return "proposed"
    return f"proposed[literal=true{',repairs=' + '+'.join(kept) if kept else ''}]"


def _steps() -> list[tuple[str, str, str, str]]:
    """Return each row's direction, modification, scheduler, and scheduler to compare with."""
    names = list(REPAIRS)
    steps = [("added", "literal", _spec([]), "")]
    for number, name in enumerate(names):
        steps.append(("added", name, _spec(names[: number + 1]), _spec(names[:number])))
    steps.append(("removed", "default", "proposed", ""))
    for name in names:
        others = [other for other in names if other != name]
        steps.append(("removed", name, _spec(others), "proposed"))
    return steps


def _conduct(context: Context) -> Findings:
    steps = _steps()
    runs = context.run(context.grid(), [row[2] for row in steps])
    compared = pd.concat(
        at(
            runs.assign(
                direction=direction,
                repair=repair,
                compared_with=base,
                percent_score_change=percent_change(
                    runs["score"], paired_with(runs, base, "score")
                ),
            ),
            scheduler=spec,
        )
        for direction, repair, spec, base in steps
    )
    by = ["direction", "repair", "scheduler", "compared_with"]
    table = means(compared, by, ["ratio", "percent_score_change", "score", "cost"])
    starts = table["compared_with"] == ""
    signs = table["direction"].map({"added": "+ ", "removed": "default without "})
    shown = {
        "Step": signs.mask(starts, "") + table["repair"],
        "Ratio": cells(table, "ratio", ".3f"),
        "Change in score (%)": cells(table, "percent_score_change", "+.2f").mask(starts, BLANK),
        **unfinished_cells(table),
    }
    columns = []
    for direction, title in _TITLES.items():
        part = at(table, direction=direction).assign(scheduler="proposed")
        ratio = panel(part, "ratio", RATIO, "repair", "", kind="bars", title=title, y_marks=[1])
        columns.append([ratio, *unfinished_panels(part, "repair", "", kind="bars")])
    caption = (
        "A row that adds a modification is compared with the row before it. A row that removes "
        "one is compared with the default, which has all of them. "
        + " ".join(f"{name}: {what}" for name, what in REPAIRS.items())
    )
    panels = [each for row in zip(*columns, strict=True) for each in row]
    return Findings(table, pd.DataFrame(shown), caption, panels)


STUDY = Study("What does each of our modifications to PROPOSED change?", _conduct)

"""A study's columns of means, as cells of its table and as panels of its figure."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from bench.analysis import wording
from bench.analysis.statistics import with_ends
from bench.experiments.studies.context import Findings
from bench.experiments.studies.means import UNFINISHED, means
from bench.report.formatting import BLANK, number_format, plus_minus
from plots import Panel

RATIO = "Ratio to the optimum"
GAP_CLOSED = "Gap closed (%)"
_UNFINISHED_LABELS = dict(
    zip(UNFINISHED, ("Unfinished rounds (%)", "Dropped requests (%)"), strict=True)
)


def cells(table: pd.DataFrame, column: str, spec: str = "") -> pd.Series:
    """Each mean ± half its interval, in the format `spec` or else to three digits."""
    rows = table[with_ends(column)].itertuples(index=False)
    return pd.Series([_cell(mean, low, high, spec) for mean, low, high in rows], index=table.index)


def _cell(mean: float, low: float, high: float, spec: str) -> str:
    if not spec and mean == 0 and not high > 0:
        return "0"
    size = pd.Series([mean or high])
    return plus_minus(mean, low, high, spec or number_format(size, significant=3))


def unfinished_cells(table: pd.DataFrame) -> dict[str, pd.Series]:
    """The columns that go with every cost: any emissions, and the unfinished work."""
    emissions = {}
    if "emissions" in table:
        no_carbon = table["emissions"].isna() & table[UNFINISHED[0]].notna()
        emissions["Emissions (kg)"] = cells(table, "emissions").mask(no_carbon, BLANK)
    return emissions | {
        label: table[column].map("{:.3g}".format).where(table[column].notna(), wording.UNDEFINED)
        for column, label in _UNFINISHED_LABELS.items()
    }


def panel(table: pd.DataFrame, column: str, label: str, x: str, x_label: str, **how: Any) -> Panel:
    """A panel of one column of means, with its intervals."""
    names = dict(zip(with_ends(column), ("mean", "low", "high"), strict=True))
    table = table.rename(columns=names)
    if column in UNFINISHED:
        table["low"] = table["low"].clip(lower=0)
    return Panel(table, x, x_label, label, **how)


def unfinished_panels(table: pd.DataFrame, x: str, x_label: str, **how: Any) -> list[Panel]:
    """The two panels of unfinished work that go with every cost."""
    return [
        panel(table, column, label, x, x_label, y_marks=[0], **how)
        for column, label in _UNFINISHED_LABELS.items()
    ]


class Measure(NamedTuple):
    """A column of the runs, as a study shows it."""

    column: str
    label: str
    spec: str = ""  # its format
    marks: Sequence[float] | None = None  # it gets a panel, with dotted lines at these
    of: str = ""  # it concerns only the schedulers whose name has this pattern


def in_bars(
    runs: pd.DataFrame,
    axis: str,
    measures: Sequence[Measure],
    caption: str,
    *,
    by: Sequence[str] = (),
    names: Mapping[str, str] | None = None,
    **layout: Any,
) -> Findings:
    """The findings of a study that is only a grid: means by the label `axis` and by scheduler."""
    columns = dict.fromkeys([*(each.column for each in measures), "score", "cost"])
    table, x = means(runs, [axis, "scheduler", *by], list(columns)), (axis, axis.capitalize())
    shown = {x[1]: table[axis], "Scheduler": table["scheduler"].replace(names or {})}
    panels = []
    for column, label, spec, marks, of in measures:
        concerned = table["scheduler"].str.contains(of)
        shown[label] = cells(table, column, spec).where(concerned, BLANK)
        if marks is not None:
            panels.append(panel(table[concerned], column, label, *x, kind="bars", y_marks=marks))
    panels += unfinished_panels(table, *x, kind="bars")
    layout |= {"labels": names} if names else {}
    return Findings(table, pd.DataFrame(shown | unfinished_cells(table)), caption, panels, layout)

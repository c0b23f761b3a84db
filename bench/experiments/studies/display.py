"""Columns of means as text and as panels."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from bench.analysis import wording
from bench.experiments.studies.context import Findings
from bench.experiments.studies.means import UNDONE, means, with_ends
from plots import Panel

RATIO = "Score over OFFLINE's bound"
GAP_CLOSED = "Gap closed (%)"
BLANK = "-"
_UNDONE_LABELS = dict(zip(UNDONE, ("Rounds undone (%)", "Requests dropped (%)"), strict=True))


def cells(table: pd.DataFrame, column: str, spec: str = "") -> pd.Series:
    """Each mean ± half its interval, in the format `spec` or else to three digits."""
    pairs = zip(table[column], table[f"{column}_high"] - table[column], strict=True)
    return pd.Series([_cell(mean, half, spec) for mean, half in pairs], index=table.index)


def _cell(mean: float, half: float, spec: str) -> str:
    if math.isnan(mean):
        return wording.UNDEFINED
    if not spec:
        if mean == 0 and not half > 0:
            return "0"
        decimals = max(0, 2 - math.floor(math.log10(abs(mean) or half)))
        spec = f",.{decimals}f" if decimals <= 6 else ".2e"
    return format(mean, spec) + ("" if math.isnan(half) else f" ± {half:{spec.lstrip('+')}}")


def undone_cells(table: pd.DataFrame) -> dict[str, pd.Series]:
    """The columns that stand beside every cost: emissions if there is carbon, and work undone."""
    emissions = {}
    if "emissions" in table:
        no_carbon = table["emissions"].isna() & table[UNDONE[0]].notna()
        emissions["Emissions (kg)"] = cells(table, "emissions").mask(no_carbon, BLANK)
    return emissions | {
        label: table[column].map("{:.3g}".format).where(table[column].notna(), wording.UNDEFINED)
        for column, label in _UNDONE_LABELS.items()
    }


def panel(table: pd.DataFrame, column: str, label: str, x: str, x_label: str, **how: Any) -> Panel:
    """A panel of one column of means, with its intervals."""
    names = dict(zip(with_ends(column), ("mean", "low", "high"), strict=True))
    table = table.rename(columns=names)
    if column in UNDONE:
        table["low"] = table["low"].clip(lower=0)
    return Panel(table, x, x_label, label, **how)


def undone_panels(table: pd.DataFrame, x: str, x_label: str, **how: Any) -> list[Panel]:
    """The two panels that stand beside every cost."""
    return [
        panel(table, column, label, x, x_label, y_marks=[0], **how)
        for column, label in _UNDONE_LABELS.items()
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
    reading: str,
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
    panels += undone_panels(table, *x, kind="bars")
    layout |= {"labels": names} if names else {}
    return Findings(table, pd.DataFrame(shown | undone_cells(table)), reading, panels, layout)

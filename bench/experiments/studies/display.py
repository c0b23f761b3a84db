"""Columns of means as text and as panels."""

import math
from typing import Any

import pandas as pd

from bench.analysis import wording
from bench.experiments.studies.means import UNDONE, with_ends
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
    """The two columns that stand beside every cost."""
    return {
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

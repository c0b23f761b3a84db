"""A grid of words, such as verdicts, as coloured cells."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from plots.canvas import plain
from plots.style import Style

ROW_INCHES = 0.135
MARGIN_INCHES = 1.4  # for the column names and the key


def draw_matrix(axes: Axes, cells: pd.DataFrame, styles: Mapping[str, Style]) -> None:
    """Mark each cell with the style of its word. The markers differ, for greyscale printing."""
    key = []
    for word, style in styles.items():
        rows, columns = np.nonzero(cells.to_numpy() == word)
        look: dict[str, Any] = style.line() | {"linestyle": "none", "markersize": 5}
        axes.plot(columns, rows, **look)
        key.append(Line2D([], [], label=plain(word), **look))
    names = [plain(name) for name in cells.columns]
    axes.set_xticks(range(len(names)), names, rotation=45, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(cells)), [plain(name, 90) for name in cells.index])
    axes.tick_params(length=0)
    axes.set(xlim=(-0.5, len(names) - 0.5), ylim=(len(cells) - 0.5, -0.5))
    axes.spines[:].set_visible(False)
    axes.legend(
        handles=key,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=len(key),
        borderaxespad=0,
        handletextpad=0.1,
        columnspacing=0.8,
    )

"""One number per scheduler, as labelled horizontal bars."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from plots.canvas import new_figure, plain, print_settings
from plots.style import scheduler_styles


@print_settings()
def draw_ranking(table: pd.DataFrame, x_label: str, *, title: str = "", note: str = "") -> Figure:
    """Bars from the highest down. The columns are scheduler, label, mean, low, high and paper.

    `paper` is the paper's figure for that scheduler, or NaN.
    """
    styles = scheduler_styles(table["scheduler"])
    table = table.sort_values("mean", ascending=False)
    labels = [plain(label, 50) for label in table["label"]]
    lines = max((label.count("\n") + 1 for label in labels), default=1)
    figure = new_figure(0.9 + (0.1 + 0.11 * lines) * len(table), title, note)
    axes = figure.add_subplot()
    places = np.arange(len(table))
    for place, (name, mean) in enumerate(zip(table["scheduler"], table["mean"], strict=True)):
        if np.isnan(mean):
            axes.text(0, place, " undefined", va="center", size=7)
        else:
            axes.barh(place, mean, height=0.7, **styles[name].bar())
    axes.hlines(places, table["low"], table["high"], color="#333333", linewidth=0.9)
    axes.plot(table["paper"], places, "o", color="white", markeredgecolor="black", markersize=5)
    axes.set_yticks(places, labels)
    axes.set_ylim(len(table) - 0.4, -0.6)
    axes.yaxis.grid(False)
    values = axes.secondary_yaxis("right")
    values.set_yticks(places, ["" if np.isnan(mean) else f"{mean:.3f}" for mean in table["mean"]])
    values.tick_params(length=0)
    values.spines["right"].set_visible(False)
    axes.set_xlabel(plain(x_label, 90))
    return figure

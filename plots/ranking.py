"""One number per scheduler, as labelled horizontal bars."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from plots.canvas import fitted, new_figure, print_settings, width
from plots.style import scheduler_styles


@print_settings()
def draw_ranking(
    table: pd.DataFrame, x_label: str, *, title: str = "", note: str = "", ascending: bool = False
) -> Figure:
    """Bars in order, by default the highest first, from scheduler, label, mean, low and high.

    A column `paper` adds the paper's figure for each scheduler as a circle.
    """
    styles = scheduler_styles(table["scheduler"])
    table = table.sort_values("mean", ascending=ascending)
    labels = [fitted(label, 0.42 * width()) for label in table["label"]]
    lines = max((label.count("\n") + 1 for label in labels), default=1)
    figure = new_figure(0.7 + (0.1 + 0.12 * lines) * len(table), title, note)
    axes = figure.add_subplot()
    places = np.arange(len(table))
    for place, (name, mean) in enumerate(zip(table["scheduler"], table["mean"], strict=True)):
        if np.isnan(mean):
            axes.text(0, place, " undefined", va="center", size=7)
        else:
            axes.barh(place, mean, height=0.7, **styles[name].bar())
    axes.hlines(places, table["low"], table["high"], color="#333333", linewidth=0.9)
    if "paper" in table:
        axes.plot(table["paper"], places, "o", color="white", markeredgecolor="black", markersize=5)
    axes.set_yticks(places, labels)
    axes.set_ylim(len(table) - 0.4, -0.6)
    axes.yaxis.grid(False)
    values = axes.secondary_yaxis("right")
    values.set_yticks(places, ["" if np.isnan(mean) else f"{mean:.3f}" for mean in table["mean"]])
    values.tick_params(length=0)
    values.spines["right"].set_visible(False)
    axes.set_xlabel(fitted(x_label, 0.5 * width(), 8))
    return figure

"""One figure from results, for scripts and notebooks."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from bench.report.figures import drawable
from bench.report.figures.view import LeftOutError, View
from bench.report.options import ReportOptions
from bench.runs.record import ExperimentRecord
from envs.errors import InputError, unknown_name


def draw(
    results: ExperimentRecord,
    name: str = "week",
    *,
    schedulers: Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    width: float | None = None,
    mathtext: bool = False,
    baseline: str | None = None,
) -> Figure:
    """Draw one of the figures of a report.

    Args:
        results: What `run`, `sweep`, `suite` or `load_sweep` returned.
        name: As in a sweep's `figures/`, such as "week", "4a-total-cost", "along-event_share" or
            "profiles".
        schedulers: The names of those to show.
        labels: What to call some of them, by name.
        width: In inches; 7.2 by default, and 3.5 for one column. No text is under 7 points.
        mathtext: Whether `$...$` in a label is a formula.
        baseline: Whom the others are paired with, in the figures along an axis.

    Returns:
        A matplotlib figure. A notebook shows it as it is, and its `savefig` writes it.

    Raises:
        InputError: The figure or a scheduler is unknown, the width or a formula is not valid, or
            the results hold nothing to draw that figure from.

    >>> import bench
    >>> scenario = bench.make_scenario(edges=5, tasks=6, frames=12, slots=2)
    >>> results = bench.run(["even", "greedy"], scenario, regret=False)
    >>> figure = bench.draw(results, labels={"even": "Even pace"}, width=3.5)
    >>> float(figure.get_figwidth())
    3.5
    """
    view = View(results, ReportOptions(schedulers, labels, width, mathtext, baseline))
    entries = {entry.name: entry for entry in drawable(view)}
    if name not in entries:
        raise unknown_name("figure", name, entries)
    try:
        return entries[name].drawing(view).figure
    except LeftOutError as reason:
        raise InputError(f"Figure {name} cannot be drawn: {reason}.") from None

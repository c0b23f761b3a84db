"""One figure from results, for scripts and notebooks."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from bench.analysis.pooling import comparable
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
    bare_figures: bool = False,
) -> Figure:
    """Draw one of the figures of a report.

    Args:
        results: What `run`, `sweep`, `suite` or `load_sweep` returned.
        name: The figure's name, as in a report's `figures/` folder. Examples are "week", "bill",
            "peak-load", "recorded", "ranking", "4a-total-cost" and "along-event_share".
        schedulers: The names of the schedulers to show. By default the figure chooses.
        labels: A label to show in place of a scheduler's name, by name.
        width: In inches. The default is 7.2, or 3.15 (one column) with `bare_figures`. Text is
            never smaller than 7 points.
        mathtext: Whether `$...$` in a label is typeset as a formula.
        baseline: The scheduler that the others are compared with, in the figures along an axis.
        bare_figures: Whether to leave out the title and the caption. Their text is always in the
            figure's attribute `caption`.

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
    options = ReportOptions(schedulers, labels, width, mathtext, baseline, bare_figures)
    view = View(comparable(results, options.schedulers), options)
    specs = {spec.name: spec for spec in drawable(view)}
    if name not in specs:
        raise unknown_name("figure", name, specs)
    try:
        return specs[name].drawing(view).figure
    except LeftOutError as reason:
        raise InputError(f"Figure {name} cannot be drawn: {reason}.") from None

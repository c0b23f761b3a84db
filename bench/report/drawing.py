"""One figure from results, for scripts and notebooks."""

import pandas as pd
from matplotlib.figure import Figure

from bench.analysis import wording
from bench.report.figures import FIGURES
from bench.report.figures.view import LeftOutError, View
from bench.runs.record import Results
from envs.errors import InputError, unknown_name
from plots.week import draw_week


def draw(results: Results, name: str = "week") -> Figure:
    """The figure `name`, as in a sweep's `figures/`, from what `run` or `sweep` returned."""
    figures = {entry.name: entry for entry in FIGURES}
    if name not in figures:
        raise unknown_name("figure", name, figures)
    if results.manifest["traces"] is None:
        if name != "week":
            raise InputError(f"Figure {name} needs a sweep, or a scenario from make_scenario.")
        return _bare_week(results)
    try:
        return figures[name].draw(View(results), figures[name].title).figure
    except LeftOutError as reason:
        raise InputError(f"Figure {name} cannot be drawn: {reason}.") from None


def _bare_week(results: Results) -> Figure:
    """The week of a scenario whose origin is not known, such as an instance file."""
    columns = ("price", "cap", "inference_energy", "training_energy")
    weeks = [
        pd.DataFrame({column: series[column] for column in columns}).assign(scheduler=name)
        for name, series in results.series.items()
    ]
    table = pd.concat(weeks).reset_index(names="hour")
    note = "The scenario may be synthetic, and an instance file has units of its own."
    return draw_week(table, f"Price ({wording.money(results.manifest)}/kWh)", note=note)

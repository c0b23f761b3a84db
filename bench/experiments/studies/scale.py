"""The study `scale`: time, memory and cost against the number of edges."""

import math
import platform

import pandas as pd
import psutil

from bench.analysis import wording
from bench.analysis.statistics import percent_change
from bench.experiments.studies import display
from bench.experiments.studies.context import Context, Findings, Study
from bench.experiments.studies.display import cells, panel
from bench.experiments.studies.means import means, paired_with
from bench.runs.experiment import Case
from envs.settings import Settings

_SCHEDULERS = ("proposed", "proposed[clusters=4]")
_SHARES, _QUICK_SHARES = (0.05, 0.1, 0.2, 0.5, 1), (0.5, 1)  # of the setting `edges`
_FEWEST_EDGES = 5


def _cases(context: Context) -> list[Case]:
    settings = context.settings
    shares = _QUICK_SHARES if context.quick else _SHARES
    least = min(settings.edges, settings.clients or _FEWEST_EDGES)
    sizes = sorted({max(least, round(share * settings.edges)) for share in shares})
    return context.while_traces_last(context.grid(edges=sizes), "edges")


def _conduct(context: Context) -> Findings:
    settings, cases = context.settings, _cases(context)
    if context.config.execution.cluster or (context.config.execution.jobs or 1) > 1:
        context.notice("--jobs and --cluster are not used, because runs are timed one by one here.")
    if settings.slots < (usual := Settings().slots):
        context.notice(
            f"A frame has {wording.count(settings.slots, 'slot')} here, but {usual} in a sweep. "
            f"For the time and memory of a sweep's week, use --set slots={usual}."
        )
    schedulers = context.line_up(_SCHEDULERS)
    runs = context.run(cases, schedulers, bound=False, measures="memory")
    first = next(iter(schedulers))
    runs = runs.assign(
        routing_milliseconds=1e3 * runs["route_seconds"],
        peak_megabytes=runs.get("peak_bytes", math.nan) / 1e6,
        idle_megabytes=runs.get("idle_bytes", math.nan) / 1e6,
        percent_cost_change=percent_change(runs["cost"], paired_with(runs, first, "cost")),
        percent_score_change=percent_change(runs["score"], paired_with(runs, first, "score")),
    )
    labels = {
        "seconds": "Whole run (s)",
        "routing_milliseconds": "Routing one slot (ms)",
        "peak_megabytes": "Peak memory (MB)",
        "cost": f"Cost ({context.inputs(cases[0].settings).currency})",
    }
    changes = {"percent_cost_change": "Cost", "percent_score_change": "Score"}
    table = means(runs, ["edges", "scheduler"], [*labels, "idle_megabytes", "score", *changes])
    others = table["scheduler"] != first
    shown = {
        "Edges": table["edges"],
        "Scheduler": table["scheduler"],
        **{label: cells(table, column) for column, label in labels.items()},
        **{
            f"{label} change (%)": cells(table, column, "+.1f").where(others, display.BLANK)
            for column, label in changes.items()
        },
        **display.unfinished_cells(table),
    }
    x = ("edges", "Edges")
    panels = [
        *(
            panel(table, column, label, *x, log_x=True, log_y=column.endswith("seconds"))
            for column, label in labels.items()
        ),
        *display.unfinished_panels(table, *x, log_x=True),
    ]
    caption = (
        f"Each scenario has {wording.count(settings.tasks, 'task')} and {settings.frames} frames "
        f"of {wording.count(settings.slots, 'slot')}. Each run had a fresh process and one thread. "
        "Times include the simulator but not compilation, and memory includes the interpreter and "
        f"the scenario. Changes are relative to {first}. The machine ran {platform.system()} on "
        f"{platform.machine()}, with "
        f"{wording.count(psutil.cpu_count() or 1, 'core')}."
    )
    return Findings(table, pd.DataFrame(shown), caption, panels)


STUDY = Study(
    "How do time, memory and cost grow with the number of edges?",
    _conduct,
    takes_schedulers=True,
    seeds=1,
    defaults={"edges": 1000, "tasks": 500, "slots": 2},
    quick_defaults={"edges": 100},
)

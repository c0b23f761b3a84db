"""Figures of one week, hour by hour, and of the load reduction in events."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from bench.analysis import wording
from bench.analysis.comparison import Pair
from bench.analysis.pooling import pooled
from bench.analysis.tables import at, finished
from bench.report.figures.view import (
    Drawing,
    FigureSpec,
    LeftOutError,
    View,
    completion_note,
    failure_note,
    with_completion,
)
from bench.report.hourly import RECORDED, recorded_lines, zone_names, zone_series
from plots import Panel, canvas, draw_panels, numbered_styles, save_figure
from plots.week import WeekLabels, draw_week

_MOST_PANELS = 72  # zones times schedulers
_ZONES_ALWAYS = 4
_MOST_IN_A_COLUMN = 5  # schedulers in a narrow figure with one zone; with more zones, half as many
_MOST_RECORDED, _MOST_RECORDED_IN_A_COLUMN = 8, 4  # panels
_LONGEST_NAME = 60  # letters of a scheduler in a file's name
_ALL_ZONES = "All zones"


def hours_table(view: View, runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each of `runs`, zone and hour, as `draw_week` takes it, by variant."""
    parts = []
    for run in runs.to_dict("records"):
        columns = zone_series(view.results.series[run["run"]])
        count, hours = columns["price"].shape
        zones = zone_names(wording.of_track(view.manifest, run.get("track", "")), count)
        keys = {"scheduler": run["variant"], "seed": run["seed"], "zone": np.repeat(zones, hours)}
        keys["hour"] = np.tile(np.arange(hours), len(zones))
        parts.append(pd.DataFrame(keys | {name: each.ravel() for name, each in columns.items()}))
    table = pd.concat(parts, ignore_index=True)
    return table.assign(inference_energy=table["home_energy"] + table["imported_energy"])


def week_labels(view: View, runs: pd.DataFrame) -> WeekLabels:
    """The words on the picture of `runs`, which share one scenario."""
    track = runs["track"].iloc[0] if view.design.kind == "suite" else ""
    money, energy, _ = wording.units(wording.of_track(view.manifest, track))
    price = "Tariff" if runs["carbon_cost"].fillna(0).any() else "Price"
    words = (f"{price} ({money}/kWh)", "Energy (kWh)", f"Extra cost ({money})")
    if energy != "kWh":
        words = (price, "Energy", "Extra cost")
    return WeekLabels(*words, view.variant_labels(runs), view.highlighted)


def scenario_caption(view: View, runs: pd.DataFrame) -> str:
    """For a caption: the scenario of `runs`, any unfinished work, and where the data is from."""
    first = runs.iloc[0]
    where = view.design.scenario_name(first)
    manifest = wording.of_track(view.manifest, first.get("track", ""))
    work = completion_note(runs.assign(scheduler=runs["variant"]), view.variant_labels(runs))
    return f"Scenario: {where}. {work} {wording.signature(manifest)}"


def _week(view: View, title: str) -> Drawing:
    tried = view.shown(view.variants())
    if (done := finished(tried)).empty:
        raise LeftOutError("no scheduler has a finished run")
    scenario = done.iloc[0][view.design.scenario_columns]
    runs = at(done, **scenario)
    table = hours_table(view, runs)
    zones, drawn, most_zones = table["zone"].unique(), runs, _ZONES_ALWAYS
    if canvas.is_narrow() and not view.options.schedulers:
        # A row for every scheduler would make one column of a paper several pages long.
        order = runs.assign(other=~runs["variant"].isin(view.highlighted))
        most = _MOST_IN_A_COLUMN // min(2, len(zones))
        drawn = order.sort_values(["other", "score"]).head(most)
    else:
        most_zones *= max(1, _MOST_PANELS // len(runs) // _ZONES_ALWAYS)
    note = [
        f"Only the first {most_zones} of {len(zones)} zones are drawn." * (most_zones < len(zones)),
        f"Only {len(drawn)} of {len(runs)} schedulers are drawn." * (len(drawn) < len(runs)),
        failure_note(view.variant_labels(at(tried, **scenario).drop(runs.index)).values()),
        scenario_caption(view, drawn),
    ]
    shown = table[
        table["zone"].isin(zones[:most_zones]) & table["scheduler"].isin(drawn["variant"])
    ]
    figure = draw_week(shown, week_labels(view, runs), title, " ".join(filter(None, note)))
    return Drawing(figure, with_completion(table, runs.assign(scheduler=runs["variant"])))


def draw_comparison(
    view: View, pair: Pair, runs: pd.DataFrame, losses: Mapping[str, np.ndarray], folder: Path
) -> Path:
    """Save the two schedules of `runs` above the difference in their cost, and return the stem."""
    table, labels = hours_table(view, runs), week_labels(view, runs)
    zoned = table["zone"].nunique() > 1
    excess = np.cumsum(losses["zone"] if zoned else losses["frame"], axis=0)
    table.loc[table["scheduler"] == pair.a, "excess"] = excess.T.ravel()
    first, second = (labels.schedulers[name] for name in (pair.a, pair.b))
    paid = "for energy in that zone" if zoned else "in score" if "task" in losses else "in cost"
    note = f"The bottom row shows how much more {first} has paid than {second} so far, {paid}. "
    names = (
        re.sub(r"[^\w=-]+", "_", name).strip("_")[-_LONGEST_NAME:] for name in (pair.a, pair.b)
    )
    stem = folder / "-vs-".join(names)
    with view.figure_format():
        title = f"{first} compared with {second}"
        figure = draw_week(table, labels, title, note + scenario_caption(view, runs))
    save_figure(figure, table.assign(provenance=wording.signature(view.manifest)), stem)
    return stem


def _recording_runs(view: View) -> pd.DataFrame:
    """The runs that recorded values, in the first scenario that has any, the user's own first."""
    runs = finished(view.shown(view.variants()))
    series = view.results.series
    runs = runs.loc[[any(k.startswith(RECORDED) for k in series[run]) for run in runs["run"]]]
    runs = runs.sort_values(
        "variant", key=lambda names: ~names.isin(view.highlighted), kind="stable"
    )
    return at(runs, **runs.iloc[0][view.design.scenario_columns]) if len(runs) else runs


def _recorded(view: View, title: str) -> Drawing:
    runs, panels = _recording_runs(view), []
    labels = view.variant_labels(runs)
    for run in runs.to_dict("records"):
        for name, lines in recorded_lines(view.results.series[run["run"]]).items():
            table = pd.concat(
                pd.DataFrame({"line": line, "hour": range(len(values)), "value": values})
                for line, values in lines.items()
            ).assign(scheduler=run["variant"], name=name)
            heading = f"{labels[run['variant']]}: {name}"
            panels.append(Panel(table, "hour", "Hour", name, "value", "steps", heading))
    if not panels:
        raise LeftOutError("no scheduler recorded a value with self.record")
    table = pd.concat(panel.table for panel in panels)
    shown = panels[: _MOST_RECORDED_IN_A_COLUMN if canvas.is_narrow() else _MOST_RECORDED]
    cut = f"Only the first {len(shown)} of {len(panels)} values are drawn. " * (
        len(shown) < len(panels)
    )
    figure = draw_panels(
        shown,
        title=title,
        note="A gap means that nothing was recorded. " + cut + scenario_caption(view, runs),
        series="line",
        styles=numbered_styles(table["line"]),
    )
    return Drawing(figure, table)


def _events(view: View, title: str) -> Drawing:
    if view.design.pools:
        raise LeftOutError("it needs the runs of one point, and these cover several")
    runs = view.shown(view.variants())
    runs = finished(runs[runs["status"].eq("ok").groupby(runs["variant"]).transform("all")])
    if runs["event_relief"].isna().all():
        raise LeftOutError("no scheduler has a finished run with events, for every seed")
    hours = hours_table(view, runs)
    hours = hours[np.isfinite(hours["cap"])]
    hours["energy"] = hours["training_energy"] + hours["inference_energy"] + hours.get("battery", 0)
    zones = [hours] if hours["zone"].any() else []
    keys = ["scheduler", "zone", "seed"]
    sums = pd.concat([*zones, hours.assign(zone=_ALL_ZONES)]).groupby(keys, sort=False)
    sums = sums[["baseline", "energy"]].sum().reset_index()
    sums["percent"] = 100 * (1 - sums["energy"] / sums["baseline"].where(sums["baseline"] > 0))
    table = pooled(sums, ["scheduler", "zone"], "seed", "percent")
    labels, runs = view.variant_labels(runs), runs.assign(scheduler=runs["variant"])
    figure = draw_panels(
        [Panel(table, "zone", "", "Load reduction (% of the baseline)", kind="bars")],
        title=title,
        note=view.note(
            "The baseline is the energy that a zone would use during its events if it served its "
            "own expected requests and trained at an even pace.",
            completion_note(runs, labels),
        ),
        styles=view.styles(labels),
        labels=labels,
    )
    return Drawing(figure, with_completion(table, runs))


FIGURES = (
    FigureSpec(
        "week",
        "Each scheduler's week",
        _week,
        "A good scheduler trains when the tariff is low, and outside events. Inference cannot "
        "wait, but it can move to another zone if there are several.",
        lambda view: view.design.kind != "suite",
    ),
    FigureSpec(
        "events",
        "Load reduction in events",
        _events,
        "Every scheduler must stay under the caps, which sets a minimum reduction. A larger "
        "reduction is not better in itself, because it can come from unfinished work.",
        lambda view: view.design.kind == "paper" and view.design.wired,
    ),
    FigureSpec(
        "recorded",
        "Values that the schedulers recorded",
        _recorded,
        "A scheduler stores these with self.record. The interactive view shows them for other "
        "scenarios, beside the tariff.",
        lambda view: not _recording_runs(view).empty,
    ),
)

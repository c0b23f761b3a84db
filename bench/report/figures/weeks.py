"""When and where each scheduler uses its energy, and what it gives up in events."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bench.analysis import wording
from bench.analysis.pooling import pooled
from bench.analysis.tables import at, finished
from bench.report.figures.view import Drawing, Entry, LeftOutError, View, undone, with_completion
from plots import Panel, draw_panels
from plots.week import WeekLabels, draw_week

_MOST_PANELS = 72  # of zones by schedulers
_ZONES_ALWAYS = 4
_ALL_ZONES = "All zones"
# A week's columns, from the series by zone; and from the totals, which are all that old runs have.
_BY_ZONE = {
    "price": "zone_tariff",
    "cap": "zone_cap",
    "baseline": "zone_baseline",
    "training_energy": "zone_training_energy",
    "home_energy": "zone_home_energy",
    "imported_energy": "zone_imported_energy",
}
_IN_TOTAL = {name: name for name in ("price", "cap", "training_energy")}
_IN_TOTAL["home_energy"] = "inference_energy"


def zone_names(manifest: Mapping[str, object], zones: int) -> list[str]:
    """The manifest's names for that many zones, or else their numbers."""
    names = manifest.get("zones")
    if isinstance(names, list | tuple) and len(names) == zones:
        return list(names)
    return [f"Zone {zone}" for zone in range(zones)] if zones > 1 else [""]


def hours_table(view: View, runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each of `runs`, zone and hour, as `draw_week` takes it. It names variants."""
    parts = []
    for run in runs.to_dict("records"):
        series = view.results.series[run["run"]]
        names = _BY_ZONE if "zone_tariff" in series else _IN_TOTAL
        hours = len(series["price"])
        columns = {name: series[key].reshape(hours, -1).T for name, key in names.items()}
        manifest = wording.of_track(view.manifest, run.get("track", ""))
        zones = zone_names(manifest, len(columns["price"]))
        keys = {"scheduler": run["variant"], "seed": run["seed"], "zone": np.repeat(zones, hours)}
        keys["hour"] = np.tile(np.arange(hours), len(zones))
        parts.append(pd.DataFrame(keys | {name: each.ravel() for name, each in columns.items()}))
    table = pd.concat(parts, ignore_index=True)
    table["imported_energy"] = table.get("imported_energy", 0.0)
    table["baseline"] = table.get("baseline", np.nan)
    return table.assign(inference_energy=table["home_energy"] + table["imported_energy"])


def week_labels(view: View, runs: pd.DataFrame) -> WeekLabels:
    """The words on the picture of `runs`, which faced one scenario."""
    track = runs["track"].iloc[0] if view.design.kind == "suite" else ""
    money, energy, _ = wording.units(wording.of_track(view.manifest, track))
    price = "Tariff" if runs["carbon_cost"].fillna(0).any() else "Price"
    if energy != "kWh":
        return WeekLabels(price, "Energy", "Paid above", view.variant_labels(runs))
    words = (f"{price} ({money}/kWh)", "Energy (kWh)", f"Paid above ({money})")
    return WeekLabels(*words, view.variant_labels(runs))


def scenario_caption(view: View, runs: pd.DataFrame) -> str:
    """Which scenario `runs` faced, what they left undone, and where its data is from."""
    first = runs.iloc[0]
    where = wording.point({column: first[column] for column in view.design.world})
    manifest = wording.of_track(view.manifest, first.get("track", ""))
    work = undone(runs.assign(scheduler=runs["variant"]), view.variant_labels(runs))
    return f"At {where}. {work} {wording.signature(manifest)}"


def week(view: View, title: str) -> Drawing:
    tried = view.shown(view.variants())
    if (done := finished(tried)).empty:
        raise LeftOutError("no scheduler has a finished run")
    scenario = done.iloc[0][view.design.world]
    runs = at(done, **scenario)
    table = hours_table(view, runs)
    zones = table["zone"].unique()
    kept = zones[: max(1, _MOST_PANELS // len(runs) // _ZONES_ALWAYS) * _ZONES_ALWAYS]
    cut = f"The first {len(kept)} of {len(zones)} zones: fewer schedulers leave room for more. "
    failed = view.variant_labels(at(tried, **scenario).drop(runs.index)).values()
    note = (
        cut * (len(kept) < len(zones))
        + f"Not drawn where a run failed: {', '.join(failed)}. " * bool(failed)
        + scenario_caption(view, runs)
    )
    figure = draw_week(table[table["zone"].isin(kept)], week_labels(view, runs), title, note)
    return Drawing(figure, with_completion(table, runs.assign(scheduler=runs["variant"])))


def events(view: View, title: str) -> Drawing:
    if view.design.pools:
        raise LeftOutError("it needs the runs of one point, and these cover several")
    runs = view.shown(view.variants())
    runs = finished(runs[runs["status"].eq("ok").groupby(runs["variant"]).transform("all")])
    if runs["event_relief"].isna().all():
        raise LeftOutError("no scheduler has a finished run with events, for every seed")
    hours = hours_table(view, runs)
    hours = hours[np.isfinite(hours["cap"])]
    hours["energy"] = hours["training_energy"] + hours["inference_energy"]
    zones = [hours] if hours["zone"].any() else []
    keys = ["scheduler", "zone", "seed"]
    sums = pd.concat([*zones, hours.assign(zone=_ALL_ZONES)]).groupby(keys, sort=False)
    sums = sums[["baseline", "energy"]].sum().reset_index()
    sums["percent"] = 100 * (1 - sums["energy"] / sums["baseline"].where(sums["baseline"] > 0))
    table = pooled(sums, ["scheduler", "zone"], "seed", "percent")
    labels, runs = view.variant_labels(runs), runs.assign(scheduler=runs["variant"])
    figure = draw_panels(
        [Panel(table, "zone", "", "Given up (% of the baseline)", kind="bars")],
        title=title,
        note=view.note(
            "The baseline is a zone's expected requests served at home, and its training at an "
            "even pace, summed over its events.",
            undone(runs, labels),
        ),
        labels=labels,
    )
    return Drawing(figure, with_completion(table, runs))


FIGURES = (
    Entry(
        "week",
        "Each scheduler's week",
        week,
        "A good scheduler trains when the tariff is low and gets its rounds done outside events. "
        "Inference cannot wait, but with several zones it can move to another.",
        lambda view: view.design.kind != "suite",
    ),
    Entry(
        "events",
        "Energy given up in events",
        events,
        "Every scheduler keeps the caps, which sets the least that it gives up. More is no better "
        "in itself, and can be work left undone.",
        lambda view: view.design.kind == "paper" and view.design.wired,
    ),
)

"""The data and the scripts of the interactive week in report.html. `week.js` draws it."""

import base64
import hashlib
import json
import zlib
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bench.analysis import wording
from bench.analysis.pooling import with_variants
from bench.analysis.tables import finished
from bench.report.hourly import recorded_lines, zone_names, zone_series

if TYPE_CHECKING:
    from bench.report.figures.view import View

# A value takes at most 4 bytes of the page, and Plotly 5 MB, so the page stays under about 15 MB.
MOST_VALUES = 2_200_000
_OF_THE_SCENARIO = ("price", "cap", "event_price")
_OF_A_RUN = ("training_energy", "battery", "stored_energy", "grid_energy", "peak")


@dataclass(frozen=True)
class InteractiveWeek:
    """What the page's template needs. Each text can be put into a script element as it is."""

    data: str  # JSON
    scripts: list[str]
    shown: int  # the scenarios in `data`
    total: int

    @property
    def script_policy(self) -> str:
        """The sources for a Content-Security-Policy that allows these scripts and no others."""
        digests = (hashlib.sha256(script.encode()).digest() for script in self.scripts)
        return " ".join(f"'sha256-{base64.b64encode(each).decode()}'" for each in digests)


class _ArrayPool:
    """Arrays laid end to end. An array that is added twice is stored once."""

    def __init__(self) -> None:
        self._starts: dict[bytes, int] = {}
        self.size = 0

    def add(self, array: np.ndarray) -> int:
        """The position of the array's first value."""
        with np.errstate(over="ignore"):
            key = np.asarray(array, "<f4").tobytes()
        if key not in self._starts:
            self._starts[key] = self.size
            self.size += array.size
        return self._starts[key]

    def encode(self, count: int) -> str:
        """The first `count` values, compressed and in base 64.

        Each is a float32 without its last byte, which keeps nearly five significant digits, zero,
        infinity and NaN. All lowest bytes come first, then all middle and all highest ones,
        because bytes of the same significance compress better together.
        """
        bits = np.frombuffer(b"".join(self._starts), "<u4")[:count] + np.uint32(0x80)  # rounds
        planes = bits.astype("<u4").view(np.uint8).reshape(-1, 4)[:, 1:].T
        return base64.b64encode(zlib.compress(planes.tobytes(), 3)).decode()


def interactive_week(view: "View") -> InteractiveWeek | None:
    """The view of the schedulers shown, or None if no run finished."""
    runs = finished(view.shown(with_variants(view.results.runs, view.design)))
    if runs.empty:
        return None
    ranking, scenarios = view.ranking(), _scenarios(view, runs)
    pool, tracks, shown, size = _ArrayPool(), {}, 0, 0
    for track, label, rows in scenarios:
        week = _week(view, rows, pool)
        if shown and pool.size > MOST_VALUES:
            break
        shown, size = shown + 1, pool.size
        if track not in tracks:
            tracks[track] = _track(view, track, rows, ranking[ranking["track"] == track])
        zones = zone_names(wording.of_track(view.manifest, track), week["zones"])
        tracks[track]["weeks"].append(week | {"label": label, "zones": zones})
    data = {
        "labels": [(name, view.standings.label(name)) for name in runs["variant"].unique()],
        "tracks": list(tracks.values()),
        "values": pool.encode(size),
    }
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    own = Path(__file__).with_name("week.js").read_text(encoding="utf-8")
    return InteractiveWeek(text, [_plotly(), own], shown, len(scenarios))


def _plotly() -> str:
    """The plotly.js that the installed package ships. Importing the package would take longer."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("The report needs plotly: pip install plotly", name="plotly")
    script = Path(spec.origin).parent / "package_data" / "plotly.min.js"
    return script.read_text(encoding="utf-8")


def _scenarios(view: "View", runs: pd.DataFrame) -> list[tuple[str, str, pd.DataFrame]]:
    """Each scenario's track, label and runs, the most useful first in case not all fit.

    The tracks of a suite take turns. A sweep starts with its reference point, seed by seed.
    """
    design, by_track = view.design, dict[str, list[tuple[str, str, pd.DataFrame]]]()
    reference = design.scenario_reference
    if design.kind != "suite":
        elsewhere = (runs[list(reference)] != pd.Series(reference, dtype=object)).any(axis=1)
        runs = runs.assign(elsewhere=elsewhere).sort_values(["elsewhere", "seed"], kind="stable")
    for values, rows in runs.groupby(design.scenario_columns, sort=False, dropna=False):
        point = dict(zip(design.scenario_columns, values, strict=True))
        track = point.pop("track") if design.kind == "suite" else ""
        point["seed"] = point.pop("seed")  # it comes last in the label
        by_track.setdefault(track, []).append((track, wording.point(point), rows))
    return [each for turn in zip_longest(*by_track.values()) for each in turn if each]


def _track(view: "View", track: str, rows: pd.DataFrame, ranking: pd.DataFrame) -> dict[str, Any]:
    """A track's units and the two schedulers to show first: the user's, and then the best."""
    money, energy, _ = wording.units(wording.of_track(view.manifest, track))
    best_first = ranking.sort_values("rank", kind="stable")["variant"]
    return {
        "name": track,
        "money": money,
        "energy": energy,
        "priceName": "Price plus carbon" if rows["carbon_cost"].fillna(0).any() else "Price",
        "order": sorted(best_first, key=lambda name: name not in view.highlighted),
        "weeks": [],
    }


def _week(view: "View", rows: pd.DataFrame, pool: _ArrayPool) -> dict[str, Any]:
    """One scenario. Each series is a position in the pool, with one row of hours for each zone."""
    runs = []
    for name, run, score in rows[["variant", "run", "score"]].itertuples(index=False):
        stored = view.results.series[run]
        series = zone_series(stored)
        own = {key: series[key] for key in _OF_A_RUN if key in series}
        own["inference_energy"] = series["home_energy"] + series["imported_energy"]
        runs.append(
            {
                "name": name,
                "score": score if np.isfinite(score) else None,
                "series": {key: pool.add(values) for key, values in own.items()},
                "recorded": [
                    (recorded, line, pool.add(values))
                    for recorded, lines in recorded_lines(stored).items()
                    for line, values in lines.items()
                ],
            }
        )
    zones, hours = series["price"].shape
    shared = {key: pool.add(series[key]) for key in _OF_THE_SCENARIO if key in series}
    return {"zones": zones, "hours": hours, "series": shared, "runs": runs}

"""An experiment's results as users get them: loading, saving, and writing their report."""

import logging
import shlex
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench.runs import record
from bench.runs.engine import Evaluation
from bench.runs.folder import (
    MANIFEST,
    PLANNED,
    STORE,
    RunIndex,
    read_manifest,
    read_results,
    save_curves,
    write_manifest,
    writing_in,
)
from envs.caching.cache import Cache, digest
from envs.errors import InputError
from envs.schedule import Schedule

_log = logging.getLogger(__name__)
_ROOT = Path(__file__).parents[2]
_OUTPUTS = ("*.csv", "*.md", "*.tex", "*.bib", "*.html", "figures/*", "studies/*/*")


@dataclass(frozen=True, repr=False)
class Results(record.ExperimentRecord):
    """The runs of `run`, `sweep` or `suite`. It displays as its leaderboard.

    Args:
        runs: A row for each scheduler and scenario, as in runs.csv. A failed run has the `status`
            "failed", an `error` and no metrics.
        series: Each finished run's arrays, by the `run` column.
        manifest: What was run, as in manifest.json.
        timings: Seconds per call of each of PROPOSED's algorithms.
        training_curves: FedAvg's `workload`, `round`, `loss` and `accuracy`, if it was trained.
        schedules: Each scheduler's `Schedule`, by label. Only `bench.run` keeps them.
    """

    schedules: Mapping[str, Schedule] = field(default_factory=dict)

    def rounds_by_task(self) -> pd.DataFrame:
        """The training decisions of `bench.run` as a tidy table.

        Returns:
            A row for each `scheduler`, `frame` and `task` whose window includes that frame, with
            the task's `kind` and the `rounds` that it ran. `task` is an index into the scenario's
            tasks, and so a column of `Schedule.rounds`.

        Raises:
            InputError: These results come from a sweep or a suite, which store no decisions.
        """
        tables = []
        for name, schedule in self._kept_schedules().items():
            tasks = schedule.scenario.tasks
            frame, task = np.nonzero(tasks.window)
            columns = {"frame": frame, "task": task, "kind": tasks.kind[task]}
            rounds = schedule.rounds[frame, task]
            tables.append(pd.DataFrame({"scheduler": name, **columns, "rounds": rounds}))
        return pd.concat(tables, ignore_index=True)

    def energy_by_edge(self) -> pd.DataFrame:
        """The energy use of `bench.run` as a tidy table, in kWh for a generated scenario.

        Returns:
            A row for each `scheduler`, `frame` and `edge`, with the edge's `zone`. Its
            `grid_energy` is the sum of `server_energy` (training and inference), `battery`
            (positive when charging) and `site_load`. `stored_energy` is what the battery holds at
            the end of the frame.

        Raises:
            InputError: These results come from a sweep or a suite, which store no decisions.
        """
        tables = []
        for name, schedule in self._kept_schedules().items():
            frame, edge = np.indices(schedule.server_energy.shape)
            columns = {
                "frame": frame,
                "edge": edge,
                "zone": schedule.scenario.system.zone[edge],
                "grid_energy": schedule.grid_energy,
                "server_energy": schedule.server_energy,
                "battery": schedule.battery,
                "site_load": schedule.scenario.site_load,
                "stored_energy": schedule.stored_energy,
            }
            flat = {column: values.ravel() for column, values in columns.items()}
            tables.append(pd.DataFrame({"scheduler": name, **flat}))
        return pd.concat(tables, ignore_index=True)

    def _kept_schedules(self) -> Mapping[str, Schedule]:
        if not self.schedules:
            raise InputError(
                "Sweeps and suites do not store decisions. Run the scenario with "
                "bench.run(scheduler, bench.make_scenario(seed, ...)) to get them."
            )
        return self.schedules

    def __repr__(self) -> str:
        from bench.report import leaderboard_text

        return leaderboard_text(self)

    def _repr_html_(self) -> str:
        from bench.report import leaderboard_html

        return leaderboard_html(self)


def load_sweep(folder: str | Path, *, incomplete: bool = False) -> Results:
    """Read the results of the last sweep, suite or merge that finished in a folder.

    If none has finished but one was interrupted, its finished runs are returned, and the manifest
    has the key `incomplete`. No traces are needed.

    Args:
        folder: What was given as `out`.
        incomplete: Read the interrupted command even if an earlier one finished.

    Returns:
        The results, assembled from the stored runs.

    Raises:
        InputError: The folder holds no results, is damaged, or is of a later format.
    """
    return Results(**vars(read_results(Path(folder), incomplete=incomplete)))


def redraw(out: Path, *, incomplete: bool = False, **how: Any) -> Results:
    """Write the report of the results in `out` again. `how` holds keywords of `publish`."""
    from bench.report import publish

    if not (out / STORE).is_dir():
        read_results(out)  # it says what is wrong, before anything is written there
    with writing_in(out):
        results = load_sweep(out, incomplete=incomplete)
        publish(results, out, **how)
    return results


def save(
    out: Path,
    manifest: dict[str, Any],
    evaluation: Evaluation,
    timed_run: str | None = None,
    curves: pd.DataFrame | None = None,
) -> Results:
    """Make `evaluation` the results that `out` shows, and write their report."""
    stored_curves = None if curves is None else save_curves(Cache(out / STORE), curves)
    index = RunIndex(evaluation.rows, timed_run, stored_curves)
    return publish_results(out, manifest, index, evaluation.finished)


def publish_results(
    out: Path,
    manifest: dict[str, Any],
    index: RunIndex,
    known: Mapping[str, record.Run] | None = None,
) -> Results:
    """Write the manifest of runs that are stored in `out`, and the report if it would change."""
    stamp = out / STORE / ".published"
    with writing_in(out):
        write_manifest(out / MANIFEST, manifest | {"earlier": _earlier(out, manifest)}, index)
        (out / PLANNED).unlink(missing_ok=True)
        results = Results(**vars(read_results(out, known)))
        with suppress(OSError):
            if stamp.read_bytes() == _state(results, out):
                return results
        from bench.report import publish

        publish(results, out)
        stamp.write_bytes(_state(results, out))
    return results


def _earlier(out: Path, manifest: Mapping[str, Any]) -> list[str]:
    """The schedulers that ran in `out` before and are not in `manifest`. The user is told."""
    try:
        previous = read_manifest(out / MANIFEST)[0]
    except (OSError, InputError):
        return []
    present = manifest["schedulers"]
    if dropped := [name for name in previous.get("schedulers", ()) if name not in present]:
        _log.warning(
            f"The tables in {out} now show only this command's schedulers, and no longer "
            f"{', '.join(dropped)}. The earlier runs are still stored. "
            + _how_to_compare(dropped, previous, manifest)
        )
    return [name for name in (*previous.get("earlier", ()), *dropped) if name not in present]


def _how_to_compare(
    dropped: list[str], previous: Mapping[str, Any], manifest: Mapping[str, Any]
) -> str:
    """Advice on the command whose tables would show the `dropped` schedulers too."""
    names = dict.fromkeys([*dropped, *(manifest.get("named") or manifest["schedulers"])])
    flags = [word for name in names for word in ("--scheduler", name)]
    earlier, present = _tuned_folder(previous), _tuned_folder(manifest)
    if manifest.get("suite") and (folder := present or earlier):
        flags += ["--tuned", folder]
    advice = (
        f"To compare them all, run the command again with `{shlex.join(flags)}` (from Python, list "
        "them all). It reuses every run whose settings and code have not changed."
    )
    if earlier and present and earlier != present:
        advice += (
            f" The earlier command used --tuned {earlier}, and a suite takes only one such folder. "
            f"So first tune its schedulers again with --out {present}."
        )
    return advice


def _tuned_folder(manifest: Mapping[str, Any]) -> str | None:
    """The folder given to a suite as `--tuned`, if any. It is "DIR" if it was not recorded."""
    by_scheduler = (manifest.get("tuning") or {}).values()
    if not any(each["source"] == "user" for tracks in by_scheduler for each in tracks.values()):
        return None
    words = shlex.split(manifest.get("command") or "")
    return words[words.index("--tuned") + 1] if "--tuned" in words else "DIR"


def _state(results: Results, out: Path) -> bytes:
    """A hash of the results, of the code that draws them, and of the files that were drawn."""
    files = [path for pattern in _OUTPUTS for path in out.glob(pattern)]
    for package in ("bench/analysis", "bench/report", "plots"):
        files += [path for path in (_ROOT / package).rglob("*.*") if path.suffix != ".pyc"]
    marks = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in sorted(files)]
    timings = {name: times.sum() for name, times in results.timings.items()}
    curves = None if results.training_curves is None else results.training_curves.to_csv()
    manifest = results.manifest | {"seconds": None}
    return digest(manifest, results.runs.to_csv(), timings, curves, marks).encode()

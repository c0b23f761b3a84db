"""Results in the user's hands: how they display, reading them, and writing their report."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from bench.runs import record
from bench.runs.engine import Evaluation
from bench.runs.folder import STORE, read_results, write_manifest, writing_in
from bench.runs.identity import digest

_ROOT = Path(__file__).parents[2]
_OUTPUTS = ("*.csv", "*.md", "*.tex", "*.html", "figures/*", "studies/*/*")


class Results(record.ExperimentRecord):
    """The runs of `run`, `sweep` or `suite`. It displays as its leaderboard.

    Args:
        runs: A row for each scheduler and scenario, as in runs.csv. A failed run has the `status`
            "failed", an `error` and no figures.
        series: Each finished run's arrays, by the `run` column.
        manifest: What was run, as in manifest.json.
        timings: Seconds per call of each of PROPOSED's algorithms.
        training_curves: FedAvg's `workload`, `round`, `loss` and `accuracy`, if it was trained.
    """

    def __repr__(self) -> str:
        from bench.report import leaderboard_text

        return leaderboard_text(self)

    def _repr_html_(self) -> str:
        from bench.report import leaderboard_html

        return leaderboard_html(self)


def load_sweep(folder: str | Path) -> Results:
    """Read the last sweep or suite that finished in a folder. No traces are needed.

    Args:
        folder: What was given as `out`.

    Returns:
        Its results, made again from the stored runs.

    Raises:
        InputError: The folder holds no finished sweep, is damaged, or is of a later format.
    """
    return Results(**vars(read_results(Path(folder))))


def redraw(out: Path, **how: Any) -> Results:
    """Write the report of the sweep in `out` again. `how` holds keywords of `publish`."""
    from bench.report import publish

    if not (out / STORE).is_dir():
        read_results(out)  # it says what is wrong, before anything is written there
    with writing_in(out):
        results = load_sweep(out)
        publish(results, out, **how)
    return results


def save(
    out: Path,
    manifest: dict[str, Any],
    evaluation: Evaluation,
    timed_run: str | None = None,
    curves: pd.DataFrame | None = None,
) -> Results:
    """Make this sweep the one that `out` shows."""
    stamp = out / STORE / ".published"
    with writing_in(out):
        write_manifest(out, manifest, evaluation.entries, timed_run, curves)
        results = Results(**vars(read_results(out, evaluation.found)))
        with suppress(OSError):
            if stamp.read_bytes() == _state(results, out):
                return results
        from bench.report import publish

        publish(results, out)
        stamp.write_bytes(_state(results, out))
    return results


def _state(results: Results, out: Path) -> bytes:
    """It is the same only if the results, the code that draws them and the files drawn all are."""
    files = [path for pattern in _OUTPUTS for path in out.glob(pattern)]
    for package in ("bench/analysis", "bench/report", "plots"):
        files += [path for path in (_ROOT / package).rglob("*.*") if path.suffix != ".pyc"]
    marks = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in sorted(files)]
    timings = {name: times.sum() for name, times in results.timings.items()}
    curves = None if results.training_curves is None else results.training_curves.to_csv()
    manifest = results.manifest | {"seconds": None}
    return digest(manifest, results.runs.to_csv(), timings, curves, marks).encode()

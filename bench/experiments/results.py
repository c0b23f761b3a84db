"""Stored results in the user's hands: reading them, and writing their report."""

from pathlib import Path
from typing import Any

from bench.runs.folder import read_results, write_manifest, writing_in
from bench.runs.record import Results


def load_sweep(folder: str | Path) -> Results:
    """The results of the last sweep that finished in `folder`. No traces are needed."""
    return read_results(Path(folder))


def redraw(out: Path, **how: Any) -> Results:
    """Write the report of the sweep in `out` again. `how` holds keywords of `publish`."""
    from bench.report import publish

    read_results(out)  # so that nothing is written in a folder that holds no sweep
    with writing_in(out):
        results = load_sweep(out)
        publish(results, out, **how)
    return results


def save(out: Path, *parts: Any) -> Results:
    """Make this sweep the one that `out` shows. The runs of others stay in the store."""
    from bench.report import publish

    with writing_in(out):
        write_manifest(out, *parts)
        results = load_sweep(out)
        publish(results, out)
    return results

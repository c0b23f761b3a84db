"""A results folder: writing its manifest, and reading the results back from the stored runs."""

import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock

from bench.runs.manifest import upgrade
from bench.runs.record import ExperimentRecord, Run
from bench.runs.table import RunRow, assemble, split_skipped
from envs.caching.cache import Cache, DamagedEntryError, digest
from envs.errors import InputError
from envs.files import atomic_path, keeping_finished_runs, strict_json

FORMAT = 3
STORE = "store"
MANIFEST = "manifest.json"
PLANNED = f"{STORE}/planned.json"  # the manifest of a command that has not finished
_TIMES = "seconds:"
_AGAIN = "Run the command again: it reuses every run that is intact."
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunIndex:
    """The keys of the stored runs that make up a manifest's results."""

    runs: Sequence[RunRow]
    timings: str | None = None
    training_curves: str | None = None


@contextmanager
def writing_in(out: Path) -> Iterator[None]:
    """A lock to hold while writing the outputs, so that all of them come from one command."""
    with keeping_finished_runs(out), FileLock(out / STORE / ".lock"):
        yield


def write_manifest(path: Path, manifest: Mapping[str, Any], index: RunIndex) -> None:
    document = {**manifest, "format": FORMAT, "stored": asdict(index)}
    with keeping_finished_runs(path.parent), atomic_path(path) as partial:
        partial.write_text(strict_json(document, indent=1) + "\n", encoding="utf-8")


def read_manifest(path: Path) -> tuple[dict[str, Any], RunIndex]:
    """The manifest at `path` as it was written, and its index."""
    with _explaining_damage(path):
        manifest = json.loads(path.read_bytes())
        if manifest["format"] > FORMAT:
            raise InputError(
                f"{path} has format {manifest['format']}, and this edgeflex reads up to "
                f"{FORMAT}. Install a later version."
            )
        stored = manifest.pop("stored")
        rows = [RunRow(**row) for row in stored["runs"]]
        return manifest, RunIndex(rows, stored["timings"], stored["training_curves"])


def read_results(
    folder: Path, known: Mapping[str, Run] | None = None, *, incomplete: bool = False
) -> ExperimentRecord:
    """The results of the last command that finished in `folder`, or else of an interrupted one.

    `known` holds runs that need not be read again, by key. `incomplete` prefers the interrupted
    command to an earlier one that finished.
    """
    path, planned, store = folder / MANIFEST, folder / PLANNED, Cache(folder / STORE)
    if planned.is_file() and (incomplete or not path.is_file()):
        path = planned
    elif not path.is_file():
        raise InputError(
            f"{folder} holds no results: it has no {MANIFEST}. "
            "Give a folder that `sweep`, `suite` or `merge` wrote."
        )
    elif planned.is_file():
        _log.warning(
            f"These are the results of the last command that finished in {folder}. A later one was "
            "interrupted or is still running. To see its finished runs, use `report --incomplete`."
        )
    read = cache(lambda key: (known or {}).get(key) or Run(*store.read(key)))
    manifest, index = read_manifest(path)
    with _explaining_damage(path):
        rows = index.runs
        if path == planned:
            rows = _finished_rows(rows, store, folder)
            manifest["incomplete"] = {"finished": len(rows), "planned": len(index.runs)}
            rows, manifest["skipped"] = split_skipped(rows, read)
        runs, series = assemble(rows, read)
        if manifest["format"] == 1:
            manifest = upgrade(manifest, runs)
        timings = _timings(read(index.timings)) if index.timings else {}
        curves = pd.DataFrame(read(index.training_curves).series) if index.training_curves else None
        return ExperimentRecord(runs, series, manifest, timings, curves)


def save_curves(store: Cache, curves: pd.DataFrame) -> str:
    """Store FedAvg's training curves, and return their key."""
    columns = curves.to_dict("list")
    key = digest("training curves", columns)
    store.save(key, {}, {name: np.array(values) for name, values in columns.items()})
    return key


def _finished_rows(rows: Sequence[RunRow], store: Cache, folder: Path) -> list[RunRow]:
    keys = {key for row in rows for key in (row.run, row.offline, row.optima) if key}
    full_keys = {key: store.full_key(key, check_files=False) for key in keys}
    done = {key: full_key for key, full_key in full_keys.items() if full_key in store}
    if finished := [row.with_keys(done) for row in rows if row.run in done]:
        return finished
    raise InputError(
        f"The command in {folder} was interrupted before any of its runs finished. Run it again."
    )


@contextmanager
def _explaining_damage(manifest: Path) -> Iterator[None]:
    try:
        yield
    except DamagedEntryError as error:
        raise InputError(f"{error} {_AGAIN}") from None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{manifest} is damaged, or not a sweep's ({error!r}). {_AGAIN}") from None


def _timings(run: Run) -> dict[str, np.ndarray]:
    times = {name: values for name, values in run.series.items() if name.startswith(_TIMES)}
    return {name.removeprefix(_TIMES): values for name, values in times.items()}

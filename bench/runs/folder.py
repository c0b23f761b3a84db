"""A sweep's output folder: writing it, and reading the results back from what is stored."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock

from bench.runs.identity import digest
from bench.runs.manifest import upgrade
from bench.runs.record import ExperimentRecord, Run
from bench.runs.store import DamagedRunError, Store, keeping_finished_runs, strict_json
from bench.runs.table import Entry, assemble
from envs.errors import InputError
from envs.files import atomic_path

FORMAT = 2
STORE = "store"
_MANIFEST = "manifest.json"
_TIMES = "seconds:"


@contextmanager
def writing_in(out: Path) -> Iterator[None]:
    """Held while the outputs are written, so that all of them come from one sweep."""
    with keeping_finished_runs(out), FileLock(out / STORE / ".lock"):
        yield


def write_manifest(
    out: Path,
    manifest: dict[str, Any],
    entries: Sequence[Entry],
    timed_run: str | None,
    curves: pd.DataFrame | None,
) -> None:
    """Write `manifest`, with the keys of the stored runs that make up its results."""
    index = {
        "runs": [asdict(entry) for entry in entries],
        "timings": timed_run,
        "training_curves": None if curves is None else _save_curves(Store(out / STORE), curves),
    }
    with atomic_path(out / _MANIFEST) as partial:
        document = {"format": FORMAT, **manifest, "stored": index}
        partial.write_text(strict_json(document, indent=1) + "\n", encoding="utf-8")


def read_results(folder: Path, known: Mapping[str, Run] | None = None) -> ExperimentRecord:
    """`known` has runs that were just read from the folder's store, by key."""
    path, store = Path(folder, _MANIFEST), Store(Path(folder, STORE))
    again = "Run the sweep again: it reuses every run that is sound."
    if not path.is_file():
        raise InputError(
            f"{folder} holds no finished sweep: it has no {_MANIFEST}. "
            "Give a folder that `sweep` wrote, or run that sweep to its end."
        )
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["format"] > FORMAT:
            raise InputError(
                f"{path} has format {manifest['format']}, and this edgeflex reads up to "
                f"{FORMAT}. Install a later version."
            )
        index = manifest.pop("stored")
        entries = [Entry(**entry) for entry in index["runs"]]
        runs, series = assemble(entries, lambda key: (known or {}).get(key) or store.read(key))
        if manifest["format"] == 1:
            manifest = upgrade(manifest, runs)
        timed, curves = index["timings"], index["training_curves"]
        return ExperimentRecord(
            runs,
            series,
            manifest,
            _timings(store.read(timed)) if timed else {},
            pd.DataFrame(store.read(curves).series) if curves else None,
        )
    except DamagedRunError as error:
        raise InputError(f"{error} {again}") from None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged, or not a sweep's ({error!r}). {again}") from None


def _timings(run: Run) -> dict[str, np.ndarray]:
    times = {name: values for name, values in run.series.items() if name.startswith(_TIMES)}
    return {name.removeprefix(_TIMES): values for name, values in times.items()}


def _save_curves(store: Store, curves: pd.DataFrame) -> str:
    columns = curves.to_dict("list")
    key = digest("training curves", columns)
    store.save(key, Run({}, {name: np.array(values) for name, values in columns.items()}))
    return key

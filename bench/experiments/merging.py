"""Joining results folders that ran different schedulers on the same scenarios."""

import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

from bench.analysis import wording
from bench.experiments.results import Results, publish_results
from bench.logs import showing_notices
from bench.runs.folder import MANIFEST, STORE, RunIndex, read_manifest, read_results
from bench.runs.table import RunRow
from envs.caching.cache import Cache, digest
from envs.errors import InputError

Manifest = dict[str, Any]

_BY_SCHEDULER = ("classes", "specs", "options", "tuning")
_LISTS = ("schedulers", "named", "notices", "failures", "skipped", "horizons")


@dataclass(frozen=True)
class _Folder:
    path: Path
    manifest: Manifest
    index: RunIndex

    @classmethod
    def read(cls, path: Path) -> "_Folder":
        manifest = read_results(path).manifest  # this checks every stored run
        if "incomplete" in manifest:
            raise InputError(
                f"The command in {path} was interrupted. Run it again to the end, and then merge."
            )
        return cls(path, manifest, read_manifest(path / MANIFEST)[1])

    def scenarios(self) -> set[str]:
        return set(map(_scenario, self.index.runs))

    def runs_of(self, scheduler: str) -> set[str]:
        """The keys of a scheduler's runs, which cover its code, options and data."""
        return {row.run for row in self.index.runs if row.scheduler == scheduler}


def _scenario(row: RunRow) -> str:
    """A key for a row's scenario. In formats 1 and 2, only the key of its bound identifies it."""
    return digest(row.scenario or row.offline, row.seed, row.labels)


def _settings(manifest: Manifest) -> dict[str, Any]:
    """Every setting, with its track in a suite."""
    return {
        f"{name}{f' on {track}' if track else ''}": value
        for track, described in wording.track_entries(manifest).items()
        for name, value in described.get("settings", {}).items()
    }


# What the folders must agree on, from the most telling difference to the least.
_SHARED: dict[str, Callable[[Manifest], Any]] = {
    "kinds of experiment": lambda manifest: manifest["experiment"],
    "suite versions": lambda manifest: manifest.get("suite", {}).get("version"),
    "scoring versions": lambda manifest: manifest["scoring_version"],
    "added costs": lambda manifest: manifest.get("costs", []),
    "added metrics": lambda manifest: manifest.get("metrics", []),
    "values of --quick": lambda manifest: manifest["quick"],
    "seeds": lambda manifest: manifest["seeds"],
    "axes": lambda manifest: manifest["axes"],
    "settings": _settings,
}


def merge(folders: Sequence[str | Path], out: str | Path) -> Results:
    """Join the results of several sweeps or suites, and write their tables, figures and report.

    Nothing is run, so neither the schedulers' code nor the traces are needed.

    Args:
        folders: Two or more results folders with the same scenarios. They are not changed.
        out: The folder for the joined results.

    Returns:
        The joined results. A scheduler that is in several folders appears once.

    Raises:
        InputError: The folders differ in their scenarios, suite versions or scoring, two different
            schedulers have the same name, or `out` is one of the folders or inside one.
    """
    out = Path(out)
    paths = [Path(folders)] if isinstance(folders, str | Path) else list(map(Path, folders))
    if len(paths) < 2:
        raise InputError("Give at least two folders to merge.")
    for path in paths:
        if out.resolve().is_relative_to(path.resolve()):
            raise InputError(f"Writing to {out} would change {path}. Give --out another folder.")
    with showing_notices():
        sources = [_Folder.read(path) for path in paths]
        for one, other in combinations(sources, 2):
            for problem in _differences(one, other):
                raise InputError(f"Cannot merge {one.path} and {other.path}: {problem}")
        index = _join_runs(sources, Cache(out / STORE))
        return publish_results(out, _join_manifests(sources, index, out), index)


def _differences(one: _Folder, other: _Folder) -> Iterator[str]:
    remedy = "Run both with the same command and data, changing only --scheduler and --out."
    for what, read in _SHARED.items():
        ours, theirs, where = read(one.manifest), read(other.manifest), ""
        if ours != theirs:
            if isinstance(ours, dict):
                key = next(key for key in ours | theirs if ours.get(key) != theirs.get(key))
                ours, theirs, where = ours.get(key), theirs.get(key), f"{key}: "
            yield f"their {what} differ ({where}{ours} and {theirs}). {remedy}"
    if one.manifest.get("scoring_code") != other.manifest.get("scoring_code"):
        yield (
            "they were scored by different code. Use the same version of edgeflex, and the same "
            "files for any --cost and --metric."
        )
    if one.scenarios() != other.scenarios():
        yield f"their scenarios differ, as happens with other traces or instance files. {remedy}"
    bounds = {_scenario(row): row.offline for row in one.index.runs if row.offline}
    if any(
        row.offline not in (None, bounds.get(_scenario(row), row.offline))
        for row in other.index.runs
    ):
        yield (
            "their lower bounds come from different code or options of OFFLINE. Use the same "
            "version of edgeflex and the same `offline` in both."
        )
    for name in set(one.manifest["schedulers"]).intersection(other.manifest["schedulers"]):
        if one.runs_of(name) != other.runs_of(name):
            yield (
                f"both have a scheduler called {name}, but its code, options or data differ. "
                "Rename its file or class for one of the folders, and run that one again."
            )


def _join_runs(sources: Sequence[_Folder], store: Cache) -> RunIndex:
    """Each scheduler's row in each scenario, with the stored runs copied to `store`."""
    chosen: dict[tuple[str, str], tuple[RunRow, _Folder]] = {}
    for source in sources:
        for row in source.index.runs:
            place = _scenario(row), row.scheduler
            first, _ = chosen.setdefault(place, (row, source))
            if first.error and not row.error:
                chosen[place] = row, source
    homes: dict[str | None, _Folder] = {}
    for row, source in chosen.values():
        for key in (None if row.error else row.run, row.offline, row.optima):
            homes.setdefault(key, source)
    extras = {}
    for name in ("timings", "training_curves"):
        source = next((each for each in sources if getattr(each.index, name)), sources[0])
        extras[name] = getattr(source.index, name)
        homes.setdefault(extras[name], source)
    store.open_for_writing()
    for key, source in homes.items():
        if key:
            store.save(key, *Cache(source.path / STORE).read(key))
    order = {scenario: n for n, scenario in enumerate(dict.fromkeys(s for s, _ in chosen))}
    return RunIndex([chosen[at][0] for at in sorted(chosen, key=lambda at: order[at[0]])], **extras)


def _join_manifests(sources: Sequence[_Folder], index: RunIndex, out: Path) -> Manifest:
    manifests = [source.manifest for source in sources]
    joined = _join(manifests)
    if "suite" in joined:
        tracks = {
            track: _join([each["suite"]["tracks"][track] for each in manifests])
            for track in joined["suite"]["tracks"]
        }
        joined["suite"] = joined["suite"] | {"tracks": tracks}
    for key in ("baseline", "federated"):
        joined[key] = next((each[key] for each in manifests if each.get(key)), None)
    joined["option_axes"] = {
        axis: list(
            dict.fromkeys(n for each in manifests for n in each["option_axes"].get(axis, ()))
        )
        for axis in joined["option_axes"]
    }
    left_out = joined.get("left_out", {}).items()
    # Another folder may have the figure that one left out, or the runs that failed in it.
    joined["left_out"] = {
        name: why for name, why in left_out if all(name in each["left_out"] for each in manifests)
    }
    obsolete = {why for name, why in left_out if name not in joined["left_out"]}
    joined["notices"] = [text for text in joined["notices"] if text not in obsolete]
    complete = {*joined["schedulers"]} - {row.scheduler for row in index.runs if row.error}
    joined["failures"] = [
        t for t in joined["failures"] if t.partition(" failed ")[0] not in complete
    ]
    joined["merged"] = [
        {"folder": each.path.name}
        | {key: each.manifest.get(key) for key in ("command", "versions")}
        for each in sources
    ]
    command = shlex.join(["merge", *(str(each.path) for each in sources), "--out", str(out)])
    seconds = sum(each.get("seconds") or 0 for each in manifests)
    return joined | {"command": f"python -m bench {command}", "seconds": seconds}


def _join(parts: Sequence[Manifest]) -> Manifest:
    """The first part, with what the others say about their own schedulers added."""
    joined = dict(parts[0])
    for key in _BY_SCHEDULER:
        for part in filter(lambda part: key in part, parts):
            known = joined.get(key, {})
            joined[key] = known | {n: value for n, value in part[key].items() if n not in known}
    for key in _LISTS:
        if any(key in part for part in parts):
            items = [item for part in parts for item in part.get(key) or ()]
            joined[key] = list({digest(item): item for item in items}.values())
    return joined

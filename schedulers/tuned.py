"""Reads and updates `tuned.toml`, which holds the built-in schedulers' options for each track."""

import tomllib
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, Literal, get_args

from envs.errors import unknown_name
from envs.files import atomic_path
from schedulers.spec_syntax import parse_spec

Track = Literal["paper", "fleet", "emergency", "utility"]
TRACKS: tuple[Track, ...] = get_args(Track)
TUNED_FILE = Path(__file__).with_name("tuned.toml")

# `utility` is `fleet` with meters, so fleet's values are a better fallback than the paper's.
_FALLBACKS = {"utility": ("paper", "fleet")}
_HEADER = """\
# The tuned values of the built-in schedulers' options, as [track."scheduler[variant]"].
# The most specific variant that matches is used. A value that a track lacks comes from the
# paper track, except that utility tries fleet first. `tuning` is the budget of the search.
"""
_BUDGET = "tuning"


def tuned_values(track: str, name: str, options: Mapping[str, Any]) -> dict[str, float]:
    """Return the tuned values of scheduler `name` on `track`, for the variant in `options`."""
    entries = _matching(track, name, options)
    return {key: value for _, entry in entries for key, value in entry.items() if key != _BUDGET}


def track_in_effect(track: str, name: str, options: Mapping[str, Any]) -> str | None:
    """Return the track that supplies `tuned_values`: `track`, one of its fallbacks, or None."""
    entries = _matching(track, name, options)
    return entries[-1][0] if entries else None


def tuning_budget(track: str, name: str, options: Mapping[str, Any]) -> dict[str, int] | None:
    """Return the `trials` and `scenarios` with which the values were tuned on `track` itself."""
    entries = _matching(track, name, options)
    return entries[-1][1].get(_BUDGET) if entries and entries[-1][0] == track else None


def _matching(
    track: str, name: str, options: Mapping[str, Any]
) -> list[tuple[str, dict[str, Any]]]:
    """Return the entries that apply, each with its track. A later one overrides an earlier one."""
    text = {f"{key}={value}".lower() for key, value in options.items()}
    layers = []
    for rank, source in enumerate(dict.fromkeys((*_FALLBACKS.get(track, ("paper",)), track))):
        for spec, entry in _read(TUNED_FILE).get(source, {}).items():
            owner, variant = _split(spec)
            if owner == name and text.issuperset(variant):
                layers.append(((len(variant), variant, rank), source, entry))
    layers.sort(key=lambda layer: layer[0])
    return [(source, entry) for _, source, entry in layers]


def store_tuned(
    track: str,
    spec: str,
    values: Mapping[str, float | str],
    budget: Mapping[str, int] | None = None,
) -> None:
    """Replace one entry of the file.

    Args:
        track: One of `TRACKS`.
        spec: The scheduler with the options that select its variant, as in `lyno[costs=current]`.
            The option `tuned` is left out of the entry's name.
        values: The tuned options, as numbers or their text.
        budget: The `trials` and `scenarios` of the search that found the values.

    Raises:
        InputError: The track, the scheduler or an option has no tuned values to replace.
        OSError: The package's folder cannot be written.
    """
    if track not in TRACKS:
        raise unknown_name("track", track, TRACKS)
    name, variant = _split(spec)
    _read.cache_clear()  # another search may have written the file since it was read
    entries = {each: dict(_read(TUNED_FILE).get(each, {})) for each in TRACKS}
    if name not in entries["paper"]:
        raise unknown_name("tuned scheduler", name, {_split(each)[0] for each in entries["paper"]})
    for key in values:
        if key not in (known := tuned_values("paper", name, {})):
            raise unknown_name(f"tuned option of {name}:", key, known)
    title = f"{name}[{','.join(variant)}]" if variant else name
    numbers = {key: float(value) for key, value in values.items()}
    entries[track][title] = numbers | ({_BUDGET: budget} if budget else {})
    tables = [
        f'[{each}."{title}"]\n' + "".join(f"{_assignment(*item)}\n" for item in entry.items())
        for each in TRACKS
        for title, entry in sorted(entries[each].items())
    ]
    with atomic_path(TUNED_FILE) as partial:
        partial.write_text("\n".join([_HEADER, *tables]), encoding="utf-8")
    _read.cache_clear()


def _assignment(key: str, value: float | Mapping[str, int]) -> str:
    if isinstance(value, Mapping):
        return f"{key} = {{ {', '.join(_assignment(*item) for item in value.items())} }}"
    return f"{key} = {value:.12g}"


@cache
def _split(spec: str) -> tuple[str, tuple[str, ...]]:
    """Return a spec's name, and the assignments that select its variant."""
    name, options = parse_spec(spec.lower())
    variant = (f"{key}={value}" for key, value in options.items() if key != "tuned")
    return name, tuple(sorted(variant))


@cache
def _read(path: Path) -> dict[str, dict[str, dict[str, Any]]]:
    return tomllib.loads(path.read_text(encoding="utf-8"))

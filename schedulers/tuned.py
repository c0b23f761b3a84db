"""The file of tuned values, `tuned.toml`: reading it, and rewriting one of its entries."""

import tomllib
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, Literal, get_args

from envs.errors import unknown_name
from envs.files import atomic_path

Track = Literal["paper", "fleet", "emergency"]
TRACKS: tuple[Track, ...] = get_args(Track)
TUNED_FILE = Path(__file__).with_name("tuned.toml")

_HEADER = """\
# The tuned values of the built-in schedulers' options, as [track."scheduler[variant]"].
# The entry of the narrowest variant that matches counts; a track without it takes the paper's.
"""


def tuned_values(track: str, name: str, options: Mapping[str, Any]) -> dict[str, float]:
    """The values for the scheduler `name` on `track`, in the variant that `options` select."""
    entries = _matching(track, name, options)
    return {key: value for _, values in entries for key, value in values.items()}


def track_in_effect(track: str, name: str, options: Mapping[str, Any]) -> str | None:
    """The track whose entry counts in `tuned_values`: `track`, the paper's, or none."""
    entries = _matching(track, name, options)
    return entries[-1][0] if entries else None


def _matching(
    track: str, name: str, options: Mapping[str, Any]
) -> list[tuple[str, dict[str, float]]]:
    """The entries that apply, each with its track. A later one overrides an earlier one."""
    text = {f"{key}={value}".lower() for key, value in options.items()}
    layers = []
    for source in dict.fromkeys(("paper", track)):
        for spec, values in _read(TUNED_FILE).get(source, {}).items():
            owner, variant = _split(spec)
            if owner == name and text.issuperset(variant):
                layers.append(((len(variant), variant, source != "paper"), source, values))
    layers.sort(key=lambda layer: layer[0])
    return [(source, values) for _, source, values in layers]


def store_tuned(track: str, spec: str, values: Mapping[str, float | str]) -> None:
    """Replace one entry of the file.

    Args:
        track: `paper`, `fleet` or `emergency`.
        spec: The scheduler with the options that make its variant, as `lyno[costs=current]`.
            The option `tuned` is left out of the entry's name.
        values: The tuned options, as numbers or their text.

    Raises:
        InputError: The track, the scheduler or an option has no tuned values to replace.
        OSError: The package's folder cannot be written.
    """
    if track not in TRACKS:
        raise unknown_name("track", track, TRACKS)
    name, variant = _split(spec)
    entries = {each: dict(_read(TUNED_FILE).get(each, {})) for each in TRACKS}
    if name not in entries["paper"]:
        raise unknown_name("tuned scheduler", name, {_split(each)[0] for each in entries["paper"]})
    for key in values:
        if key not in entries["paper"][name]:
            raise unknown_name(f"tuned option of {name}:", key, entries["paper"][name])
    title = f"{name}[{','.join(variant)}]" if variant else name
    entries[track][title] = {key: float(value) for key, value in values.items()}
    tables = [
        f'[{each}."{title}"]\n' + "".join(f"{key} = {value:.12g}\n" for key, value in entry.items())
        for each in TRACKS
        for title, entry in sorted(entries[each].items())
    ]
    with atomic_path(TUNED_FILE) as partial:
        partial.write_text("\n".join([_HEADER, *tables]), encoding="utf-8")
    _read.cache_clear()


def _split(spec: str) -> tuple[str, list[str]]:
    name, _, options = spec.replace(" ", "").lower().removesuffix("]").partition("[")
    return name, sorted(each for each in options.split(",") if each and each[:6] != "tuned=")


@cache
def _read(path: Path) -> dict[str, dict[str, dict[str, float]]]:
    return tomllib.loads(path.read_text(encoding="utf-8"))

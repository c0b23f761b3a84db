"""The errors and warnings that edgeflex raises, and helpers for two common messages."""

import difflib
import importlib.util
from collections.abc import Iterable

_MOST_SUGGESTED, _MOST_LISTED = 3, 20
_SHOWN_BY_LIST = ("setting", "scheduler", "preset", "option of")


class InputError(ValueError):
    """A file, a setting or a name is wrong. The message gives the cause and the remedy."""


class MissingExtraError(InputError):
    """An optional package is not installed. The message gives the command that installs it."""


class RunError(RuntimeError):
    """A run could not finish, although its input was valid."""


class LimitError(RunError):
    """A scheduler's decision broke a hard limit, such as an energy cap."""


class DataWarning(UserWarning):
    """The input could be used, but you should know how it was interpreted or changed."""


def unknown_name(what: str, name: str, known: Iterable[str]) -> InputError:
    """Return the error for a mistyped name. It suggests the nearest names, or lists the choices.

    >>> print(unknown_name("track", "flet", ["paper", "fleet"]))
    Unknown track 'flet'. Did you mean 'fleet'?
    """
    choices = sorted(known)
    in_list = what.startswith(_SHOWN_BY_LIST) and len(choices) > _MOST_LISTED
    if not choices:
        hint = "There are none."
    elif close := _nearest(name, choices):
        hint = f"Did you mean {_either(close)}?"
    elif in_list:
        hint = (
            f"The nearest names are {', '.join(_by_similarity(name, choices)[:_MOST_SUGGESTED])}."
        )
    elif (more := len(choices) - _MOST_LISTED) > 0:
        shown = sorted(_by_similarity(name, choices)[:_MOST_LISTED])
        hint = f"Choose from: {', '.join(shown)} and {more:,} more."
    else:
        hint = f"Choose from: {', '.join(choices)}."
    pointer = " `python -m bench list` shows them all." if in_list else ""
    return InputError(f"Unknown {what} {name!r}. {hint}{pointer}")


def _nearest(name: str, choices: list[str]) -> list[str]:
    """Return the best match, any that are about as good, and those that have `name` as a word."""
    ranked = _by_similarity(name, choices)
    cutoff = max(0.6, _similarity(name, ranked[0]) - 0.05)
    words = [each for each in ranked if f"_{name}_".lower() in f"_{each}_".lower()]
    similar = [each for each in ranked[:_MOST_SUGGESTED] if _similarity(name, each) >= cutoff]
    return list(dict.fromkeys([*words, *similar]))[:_MOST_SUGGESTED]


def _by_similarity(name: str, choices: list[str]) -> list[str]:
    return sorted(choices, key=lambda choice: -_similarity(name, choice))


def _similarity(name: str, choice: str) -> float:
    return difflib.SequenceMatcher(None, choice.lower(), name.lower()).ratio()


def _either(names: list[str]) -> str:
    *others, last = map(repr, names)
    return f"{', '.join(others)} or {last}" if others else last


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Raise `MissingExtraError` unless all `modules` are installed. This imports none of them."""
    missing = [module for module in modules if importlib.util.find_spec(module) is None]
    if missing:
        raise MissingExtraError(
            f"{purpose} needs {', '.join(missing)}. "
            f'In the edgeflex checkout, run: pip install -e ".[{extra}]"'
        )

"""What can go wrong, sorted by whose fault it is."""

import difflib
import importlib.util
from collections.abc import Iterable


class InputError(ValueError):
    """A file, setting or name is at fault. The message gives the cause and the remedy."""


class MissingExtraError(InputError):
    """An optional package is needed. The message gives the install command."""


class RunError(RuntimeError):
    """A run could not finish although its input was sound."""


class LimitError(RunError):
    """A decision broke a hard limit."""


class DataWarning(UserWarning):
    """The input was usable, but the user should know what was done with it."""


def unknown_name(what: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a mistyped name, with the closest match or else every choice."""
    choices = sorted(known)
    lowered = {choice.lower(): choice for choice in choices}
    close = [lowered[each] for each in difflib.get_close_matches(name.lower(), lowered, n=1)]
    hint = f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(choices)}."
    return InputError(f"Unknown {what} {name!r}. {hint if choices else 'There are none.'}")


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Raise unless all `modules` are installed. Imports nothing."""
    missing = [module for module in modules if importlib.util.find_spec(module) is None]
    if missing:
        raise MissingExtraError(
            f"{purpose} needs {', '.join(missing)}. "
            f'In the edgeflex checkout, run: pip install ".[{extra}]"'
        )

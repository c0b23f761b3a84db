"""Noticing a misspelt hook, which Python would ignore and our default would replace."""

import difflib
import warnings
from types import CodeType

from envs.errors import DataWarning

_HOOKS = (
    "plan_rounds",
    "plan_battery",
    "route_requests",
    "unsupported",
    "reset",
    "prepare",
    "fingerprint",
    "unavailable",
    "weighs",
)
_LIKENESS = 0.8


def warn_of_misspelt_hooks(cls: type) -> None:
    """Warn of each method of a user's class that nothing calls and is named much like a hook."""
    users = [each for each in cls.__mro__[:-1] if not each.__module__.startswith("schedulers.")]
    members = {name: value for each in users for name, value in vars(each).items()}
    inherited = {name for each in cls.__mro__ if each not in users for name in vars(each)}
    codes = {name: code for name, value in members.items() if (code := _code(value))}
    called = {name for code in codes.values() for name in _names(code)}
    missing = {_plain(hook): hook for hook in _HOOKS if hook not in members}
    for name in sorted(set(codes) - inherited - called):
        plain = _plain(name)
        close = difflib.get_close_matches(plain, missing, 1, _LIKENESS)
        close += [hook for hook in missing if sorted(hook) == sorted(plain)]
        if close:
            warnings.warn(
                f"{cls.__name__}.{name} is never called. If you meant the hook "
                f"{missing[close[0]]}, rename it: until then, the default runs in its place.",
                DataWarning,
                stacklevel=4,
            )


def _plain(name: str) -> str:
    return name.lower().replace("_", "")


def _code(member: object) -> CodeType | None:
    for wrapper in ("__func__", "fget", "__wrapped__"):
        member = getattr(member, wrapper, member)
    return getattr(member, "__code__", None)


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)

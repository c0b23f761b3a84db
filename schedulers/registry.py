"""Finding a scheduler's class by its name, or as `file.py:Class`, and making an instance."""

import dataclasses
import importlib.metadata
import sys
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from envs.caching.user_code import UserCode
from envs.errors import InputError, MissingExtraError, unknown_name
from schedulers.base import Scheduler
from schedulers.offline import Offline
from schedulers.options import describe_options
from schedulers.spec_syntax import parse_spec

ENTRY_POINT_GROUP = "edgeflex.schedulers"

_BUILT_IN = {
    "proposed": "schedulers.proposed:Proposed",
    "greedy": "schedulers.greedy:Greedy",
    "oasdr": "schedulers.oasdr:Oasdr",
    "lyno": "schedulers.lyno:Lyno",
    "rl": "schedulers.rl:Rl",
    "even": "schedulers.even:Even",
    "threshold": "schedulers.threshold:Threshold",
    "wait-awhile": "schedulers.wait_awhile:WaitAwhile",
    "roro": "schedulers.roro:Roro",
    "mpc": "schedulers.mpc:Mpc",
    "planner": "schedulers.planner:Planner",
    "offline": "schedulers.offline:Offline",
}


def scheduler_classes() -> dict[str, type[Scheduler | Offline]]:
    """The built-in schedulers, and those that installed packages add."""
    return {name: _load_entry(name, entry) for name, entry in _entries().items()}


def make_scheduler(spec: str) -> Scheduler | Offline:
    """The scheduler that a text names, as `--scheduler` takes it.

    Args:
        spec: `name` or `file.py:Class`, with any options in brackets: `lyno[costs=current,v=3]`.

    Returns:
        A new scheduler. A user's file is run to find its class.

    Raises:
        InputError: The name, file, class or an option is unknown, a value is not allowed, or the
            scheduler needs a package that is not installed.

    >>> make_scheduler("lyno[costs=current,v=3]").v
    3.0
    """
    name, options = parse_spec(spec)
    return instantiate(find_class(name, shared=True), name, options)


def instantiate(
    cls: type[Scheduler | Offline], name: str, options: Mapping[str, Any]
) -> Scheduler | Offline:
    """`cls(**options)`, with errors that call the class `name`."""
    if reason := cls.unavailable():
        raise MissingExtraError(reason)
    known = [each.name for each in describe_options(cls)]
    for key in options:
        if key not in known:
            raise unknown_name(f"option of {name}:", key, known)
    for field in dataclasses.fields(cls):
        required = field.default is field.default_factory is dataclasses.MISSING
        if field.init and required and field.name not in options:
            raise InputError(f"{name} needs the option {field.name}: {name}[{field.name}=VALUE].")
    with code.active() if (code := UserCode.defining(cls)) else nullcontext():
        return cls(**options)


def built_in_name(scheduler: object) -> str | None:
    """The registry's name for this object's exact class, if that is a built-in scheduler."""
    cls = type(scheduler)
    for name, target in _BUILT_IN.items():
        module, _, attribute = target.partition(":")
        if getattr(sys.modules.get(module), attribute, None) is cls:
            return name
    return None


def _built_in_entries() -> dict[str, importlib.metadata.EntryPoint]:
    return {
        name: importlib.metadata.EntryPoint(name, target, ENTRY_POINT_GROUP)
        for name, target in _BUILT_IN.items()
    }


def _entries() -> dict[str, importlib.metadata.EntryPoint]:
    entries = _built_in_entries()
    for entry in importlib.metadata.entry_points(group=ENTRY_POINT_GROUP):
        entries.setdefault(entry.name, entry)  # a package cannot pass for a baseline
    return entries


def _load_entry(name: str, entry: importlib.metadata.EntryPoint) -> type[Scheduler | Offline]:
    try:
        return _require_scheduler(entry.load(), name)
    except Exception as error:
        if name in _BUILT_IN:
            raise
        reason = f"The package that adds {name} ({entry.value}) failed to load: {error}"
        # One broken package must not hide the other schedulers.
        return type(name, (Scheduler,), {"unavailable": classmethod(lambda _: reason)})


def find_class(name: str, *, shared: bool = False) -> type[Scheduler | Offline]:
    """The class of a built-in or installed scheduler, or `file.py:Class` as the file is now.

    The file is run afresh, unless `shared` is set and it is unchanged since the last such call.
    """
    file, colon, class_name = name.rpartition(":")
    if name.endswith(".py"):
        raise InputError(f"Name the class too: {name}:MyScheduler.")
    if not colon:
        entries = _built_in_entries() if name in _BUILT_IN else _entries()  # which is slow
        if name not in entries:
            raise unknown_name("scheduler", name, entries)
        return _load_entry(name, entries[name])
    if not (path := Path(file).expanduser()).is_file():
        raise InputError(f"There is no scheduler file {path}.")
    module = UserCode.load(path, shared=shared).module
    if not hasattr(module, class_name):
        classes = [key for key, value in vars(module).items() if _is_scheduler(value)]
        raise unknown_name(f"class in {file}:", class_name, set(classes) - {"Scheduler"})
    return _require_scheduler(getattr(module, class_name), name)


def _is_scheduler(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Scheduler | Offline)


def _require_scheduler(value: Any, name: str) -> type[Scheduler | Offline]:
    if not _is_scheduler(value):
        raise InputError(f"{name} is not a subclass of schedulers.Scheduler.")
    return value

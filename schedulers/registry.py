"""From the text `name[option=value]` or `file.py:Class` to a scheduler."""

import dataclasses
import hashlib
import importlib
import importlib.metadata
import sys
import types
from pathlib import Path
from typing import Any

import cloudpickle

from envs.errors import InputError, MissingExtraError, unknown_name
from schedulers.base import Scheduler
from schedulers.offline import Offline
from schedulers.options import describe_options
from schedulers.spec_syntax import parse_spec, with_options  # noqa: F401

ENTRY_POINT_GROUP = "edgeflex.schedulers"

_BUILT_IN = {
    "proposed": "schedulers.proposed:Proposed",
    "greedy": "schedulers.greedy:Greedy",
    "oasdr": "schedulers.oasdr:Oasdr",
    "lyno": "schedulers.lyno:Lyno",
    "rl": "schedulers.rl:Rl",
    "even": "schedulers.even:Even",
    "threshold": "schedulers.threshold:Threshold",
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
    cls = _find_class(name)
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
    arguments: dict[str, Any] = options
    return cls(**arguments)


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


def _find_class(name: str) -> type[Scheduler | Offline]:
    file, colon, class_name = name.rpartition(":")
    if name.endswith(".py"):
        raise InputError(f"Name the class too: {name}:MyScheduler.")
    if not colon:
        entries = _built_in_entries() if name in _BUILT_IN else _entries()  # which is slow
        if name not in entries:
            raise unknown_name("scheduler", name, entries)
        return _load_entry(name, entries[name])
    module = _load_file(Path(file).expanduser())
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


def _load_file(path: Path) -> types.ModuleType:
    """Run a user's file from its source, since a quick edit can outrun Python's bytecode cache."""
    if not path.is_file():
        raise InputError(f"There is no scheduler file {path}.")
    path, source = path.resolve(), path.read_bytes()
    name = f"edgeflex_user_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = str(path)
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))  # for the modules beside it
        try:
            exec(compile(source, str(path), "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
        cloudpickle.register_pickle_by_value(module)
    return sys.modules[name]

"""Writes the shell command that reproduces an experiment, for its manifest."""

import shlex
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Any

from bench.experiments.config import RunConfig


def command_line(command: str, config: RunConfig, **options: Any) -> str | None:
    """Return the command that gives the same results as `config` and `options`.

    Settings from a file are written out, and options that cannot change a result, such as the
    number of workers, are left out. A list repeats its flag.

    Returns:
        The command, or None if the experiment used something that only Python can pass, such as
        a class, a DataFrame or a list of seeds.

    >>> command_line("suite", RunConfig(".", ["lyno[v=3]"], {"edges": 8}), suite_version=2)
    "python -m bench suite --suite-version 2 --scheduler 'lyno[v=3]' --set edges=8"
    """
    settings = dict(config.given)
    preset = settings.pop("preset", None)
    if None in settings.values() or not isinstance(config.seeds, int | None):
        return None
    options |= {
        "scheduler": config.schedulers,
        "preset": preset,
        "set": [assignment(key, value) for key, value in settings.items()],
        "traces": config.traces,
        "cost": config.costs,
        "metric": config.metrics,
        "seeds": config.seeds,
        "quick": config.quick,
    }
    words = ["python", "-m", "bench", command]
    for name, given in options.items():
        flag = "--" + name.replace("_", "-")
        for value in given if isinstance(given, list | tuple) else [given]:
            if isinstance(value, bool | None):
                words += [flag] if value else []
            elif isinstance(value, str | int | PurePath):
                text = value.as_posix() if isinstance(value, PurePath) else str(value)
                words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
            else:
                return None
    return shlex.join(words)


def assignment(key: str, value: Any) -> str:
    """Return `KEY=VALUE` as `--set` and `--vary` take it."""
    return f"{key}={value_text(value)}"


def value_text(value: Any) -> str:
    """Return a value as the command line takes it, with commas between the items of a list."""
    if isinstance(value, Mapping):
        return ",".join(assignment(*item) for item in value.items())
    if isinstance(value, Iterable) and not isinstance(value, str):
        return ",".join(map(value_text, value))
    return str(value).lower() if isinstance(value, bool) else str(value)

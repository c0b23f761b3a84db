"""The options that `sweep`, `suite`, `study` and `tune` share, declared once."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bench.cli.app import (
    ConfigOption,
    OutOption,
    PresetOption,
    QuickOption,
    SetOption,
    TracesOption,
    notify,
    printing_to_stderr,
)

if TYPE_CHECKING:
    from bench.experiments.config import RunConfig

Shared = dict[str, Any]  # the values of these options, by name
Command = Callable[..., None]
InstancesOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--instance",
        metavar="FILE.npz",
        help="In place of generated scenarios. Repeat it for more.",
    ),
]
BaselineOption = Annotated[
    str | None,
    typer.Option("--baseline", metavar="S", help="The scheduler that the others are paired with."),
]


def with_shared_options(
    out: str, scheduler: str, seeds: str = "How many seeds to run, counted from 0."
) -> Callable[[Command], Command]:
    """Put these options in the place of a command's first parameter, which gets their values."""

    def optional(kind: Any, metavar: str, text: str) -> tuple[Any, None]:
        return Annotated[kind | None, typer.Option(metavar=metavar, help=text)], None

    spec = "NAME, NAME[OPTION=VALUE] or FILE.py:CLASS. Repeat it for several."
    options = {
        "scheduler": optional(list[str], "S", f"{spec} {scheduler}"),
        "seeds": optional(int, "N", seeds),
        "quick": (QuickOption, False),
        "traces": (TracesOption, None),
        "preset": (PresetOption, None),
        "config": (ConfigOption, None),
        "overrides": (SetOption, None),
        "jobs": optional(int, "N", "Workers. Default: what cores and memory allow."),
        "cluster": optional(str, "ADDRESS", "A Dask scheduler, or `local` to start one."),
        "timeout": optional(float, "SECONDS", "Fail a run that takes longer than this."),
        "out": (OutOption, Path(out)),
    }

    def decorate(command: Command) -> Command:
        @wraps(command, assigned=("__name__", "__doc__"))
        def call(**values: Any) -> None:
            command({name: values.pop(name) for name in options}, **values)

        _, *own = inspect.signature(command).parameters.values()
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=value, annotation=kind)
            for name, (kind, value) in options.items()
        ]
        call.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        return call

    return decorate


@contextmanager
def running(shared: Shared) -> Iterator["RunConfig"]:
    """Yield the choices. What is printed meanwhile goes to standard error."""
    try:
        with printing_to_stderr():
            from bench.experiments.config import RunConfig
            from envs.settings import given_settings

            given = given_settings(shared["config"], shared["overrides"], shared["preset"])
            rest = (
                shared[name] for name in ("traces", "seeds", "quick", "jobs", "cluster", "timeout")
            )
            yield RunConfig.of(shared["out"], shared["scheduler"] or None, given, *rest)
    except KeyboardInterrupt:
        notify("Interrupted. The finished runs are kept, and the same command goes on from them.")
        raise typer.Exit(130) from None

"""The options that `sweep`, `suite`, `study` and `tune` share, declared once."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bench.cli.app import (
    SCHEDULER_FORMS,
    ConfigOption,
    CostOption,
    MetricOption,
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
        help="Use this instance file instead of generated scenarios. Repeat it for several.",
    ),
]
BaselineOption = Annotated[
    str | None,
    typer.Option(
        "--baseline",
        metavar="S",
        help="Compare every other scheduler with this one, scenario by scenario. In a sweep, the "
        "default is proposed.",
    ),
]


def with_shared_options(
    out: str, scheduler: str, seeds: str, without: tuple[str, ...] = ()
) -> Callable[[Command], Command]:
    """Return a decorator that adds the shared options to a command.

    The command's first parameter receives their values as a dict. `out` is the default folder,
    `scheduler` and `seeds` complete the help of those options, and `without` names any to omit.
    """

    def optional(kind: Any, metavar: str, text: str) -> tuple[Any, None]:
        return Annotated[kind | None, typer.Option(metavar=metavar, help=text)], None

    spec = f"A scheduler to run: {SCHEDULER_FORMS}. Repeat it for several."
    options = {
        "scheduler": optional(list[str], "S", f"{spec} {scheduler}"),
        "seeds": optional(int, "N", seeds),
        "quick": (QuickOption, False),
        "traces": (TracesOption, None),
        "preset": (PresetOption, None),
        "config": (ConfigOption, None),
        "overrides": (SetOption, None),
        "cost": (CostOption, None),
        "metric": (MetricOption, None),
        "jobs": optional(
            int, "N", "The number of worker processes. Default: one per core, if memory allows."
        ),
        "cluster": optional(
            str, "ADDRESS", "Run on the Dask cluster at this address. `local` starts one here."
        ),
        "timeout": optional(
            float,
            "SECONDS",
            "Fail any run that takes longer than this, not counting start-up and compilation. "
            "The runs that give the lower bound and regret are exempt.",
        ),
        "out": (OutOption, Path(out)),
    }
    options = {name: option for name, option in options.items() if name not in without}

    def decorate(command: Command) -> Command:
        @wraps(command, assigned=("__name__", "__doc__"))
        def call(**values: Any) -> None:
            command({name: values.pop(name) for name in options}, **values)

        _, *own = inspect.signature(command).parameters.values()
        arguments = [each for each in own if each.default is each.empty]
        flags = [each.replace(kind=each.KEYWORD_ONLY) for each in own if each not in arguments]
        first, *added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=value, annotation=kind)
            for name, (kind, value) in options.items()
        ]
        parameters = [*arguments, first, *flags, *added]  # --scheduler leads the help
        call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return call

    return decorate


@contextmanager
def running(shared: Shared) -> Iterator["RunConfig"]:
    """Yield the options as a `RunConfig`. Anything printed meanwhile goes to standard error."""
    try:
        with printing_to_stderr():
            from bench.experiments.config import RunConfig
            from envs.settings import given_settings

            given = given_settings(shared["config"], shared["overrides"], shared["preset"])
            yield RunConfig.of(
                shared["out"],
                shared["scheduler"] or None,
                given,
                *(shared[name] for name in ("traces", "seeds", "quick")),
                *(shared[name] for name in ("jobs", "cluster", "timeout")),
                costs=shared.get("cost"),
                metrics=shared.get("metric"),
            )
    except KeyboardInterrupt:
        notify("Interrupted. The finished runs are kept. Run the same command again to continue.")
        raise typer.Exit(130) from None

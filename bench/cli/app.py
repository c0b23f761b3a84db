"""The application object, and the options that several commands share."""

import atexit
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(
    name="edgeflex",
    help="Benchmark schedulers of federated training and inference under demand response.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

TracesOption = Annotated[
    Path | None,
    typer.Option("--traces", metavar="DIR", help="Real data. A missing kind is synthetic."),
]
ConfigOption = Annotated[
    Path | None, typer.Option("--config", metavar="FILE.toml", help="A settings file.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="One setting; `list` shows them all."),
]
PresetOption = Annotated[
    str | None, typer.Option("--preset", metavar="NAME", help="A named set of settings.")
]
QuickOption = Annotated[bool, typer.Option("--quick", help="A reduced run, for a first look.")]
OutOption = Annotated[Path, typer.Option("--out", metavar="DIR", help="Where the results go.")]


def notify(message: str) -> None:
    """Tell the user something on standard error, which leaves standard output to results."""
    print(message, file=sys.stderr, flush=True)


@contextmanager
def printing_to_stderr() -> Iterator[None]:
    """Send what a user's scheduler or a solver prints to standard error, away from the results."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
        # Buffers of compiled code, and the user's own exit handlers, write later still.
        atexit.register(_end_of_results)


def _end_of_results() -> None:
    with suppress(OSError, ValueError):
        sys.stdout.flush()
        os.dup2(2, 1)


def exit_if_failed(failures: list[str]) -> None:
    """Once all results are written: name the runs that failed, and exit with 1."""
    for failure in failures:
        notify(f"Error: {failure}")
    if failures:
        raise typer.Exit(1)

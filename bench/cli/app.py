"""The Typer application, the options that several commands share, and their output streams."""

import atexit
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

# The headings of `--help`, each with its commands in the order in which they are shown.
COMMAND_GROUPS = {
    "Compare schedulers": ("sweep", "suite", "study"),
    "Develop a scheduler": ("run", "check", "tune", "list"),
    "Work with stored results": ("report", "compare", "merge"),
    "Work with data and files": ("fetch", "trace", "export", "score"),
    "Train models": ("train", "federate"),
}


class _GroupedCommands(TyperGroup):
    """Lists the commands under headings, each with the whole first paragraph of its help."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        grouped = {name for names in COMMAND_GROUPS.values() for name in names}
        others = tuple(name for name in self.commands if name not in grouped)
        width = max(map(len, self.commands))
        for heading, names in (COMMAND_GROUPS | {"Other commands": others}).items():
            if rows := [
                (name.ljust(width), (self.commands[name].help or "").partition("\n\n")[0])
                for name in names
                if name in self.commands
            ]:
                with formatter.section(heading):
                    formatter.write_dl(rows)


app = typer.Typer(
    name="edgeflex",
    cls=_GroupedCommands,
    help="Benchmark schedulers that run federated training and inference on edge servers, while "
    "electricity prices change and the grid asks for less load (demand response).",
    epilog="For a first look, run `python -m bench sweep --quick`. Add --help to any command to "
    "see its options.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 100},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        try:
            print(f"edgeflex {metadata.version('edgeflex')}")
        except metadata.PackageNotFoundError:
            print("edgeflex (unknown version, because the package is not installed)")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    pass


SCHEDULER_FORMS = 'a name, "NAME[OPTION=VALUE,...]" or FILE.py:CLASS'
TracesOption = Annotated[
    Path | None,
    typer.Option(
        "--traces",
        metavar="DIR",
        help="A folder of real data, such as prices. Any kind of data that it lacks is synthetic.",
    ),
]
PresetOption = Annotated[
    str | None,
    typer.Option(
        "--preset",
        metavar="NAME",
        help="Start from a named set of settings, such as paper (the default), fleet, emergency "
        "or utility.",
    ),
]
ConfigOption = Annotated[
    Path | None,
    typer.Option(
        "--config",
        metavar="FILE.toml",
        help="Read settings from a file of `key = value` lines. They override the preset.",
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change one setting, overriding the preset and the file. Repeat it for several. The "
        "command `list` shows all settings.",
    ),
]
CostOption = Annotated[
    list[str] | None,
    typer.Option(
        "--cost",
        metavar="FILE.py:FUNCTION",
        help="Add your own cost term, which must be a convex, piecewise-linear function of the "
        "schedule. OFFLINE's bound includes it. Repeat it for several. Needs CVXPY.",
    ),
]
MetricOption = Annotated[
    list[str] | None,
    typer.Option(
        "--metric",
        metavar="FILE.py:FUNCTION",
        help="Also report your own metric: a function of the schedule that returns a number. It "
        "does not change the score. Repeat it for several.",
    ),
]
QuickOption = Annotated[
    bool,
    typer.Option(
        "--quick",
        help="Run fewer and smaller scenarios, for a first look. The output is marked as reduced.",
    ),
]
OutOption = Annotated[
    Path, typer.Option("--out", metavar="DIR", help="The folder to write the results to.")
]


def notify(message: str) -> None:
    """Print a message on standard error, so that standard output holds only results."""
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
        # Compiled code may flush its buffers at exit, and the user's exit handlers may print.
        atexit.register(_end_of_results)


def _end_of_results() -> None:
    with suppress(OSError, ValueError):
        sys.stdout.flush()
        os.dup2(2, 1)


def exit_if_failed(failures: list[str]) -> None:
    """If any run failed, say which and exit with 1. Call this after writing the results."""
    for failure in failures:
        notify(f"Error: {failure}")
    if failures:
        raise typer.Exit(1)

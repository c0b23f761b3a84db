"""The application object, and the options that several commands share."""

import sys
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


def notify(message: str) -> None:
    """Tell the user something on standard error, which leaves standard output to results."""
    print(message, file=sys.stderr, flush=True)

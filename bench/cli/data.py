"""The commands that show and download data."""

import csv
import io
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from bench.cli.app import app, notify


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


@app.command()
def trace(
    kind: Annotated[
        str,
        typer.Argument(
            metavar="KIND",
            help="sites, prices, grid, carbon, requests, arrivals, caps, models or tasks.",
        ),
    ],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file, or a folder of them.")],
    start: Annotated[
        str | None, _option("--start", "WHEN", "The first hour; local unless it has an offset.")
    ] = None,
    hours: Annotated[
        int | None,
        typer.Option(
            "--hours", metavar="N", min=1, max=1_000_000, help="Default: all that follow."
        ),
    ] = None,
    timezone: Annotated[
        str | None, _option("--timezone", "ZONE", "The file's local time, such as Europe/Paris.")
    ] = None,
    column: Annotated[str | None, _option("--column", "NAME", "The column of values.")] = None,
    node: Annotated[str | None, _option("--node", "NAME", "The node, area or TfL mode.")] = None,
    unit: Annotated[
        str | None, _option("--unit", "UNIT", "Such as EUR/MWh or cents/kWh, kWh or g/kWh.")
    ] = None,
    where: Annotated[
        list[str] | None, _option("--where", "COLUMN=VALUE", "Read only such rows. Repeatable.")
    ] = None,
    interval: Annotated[
        str | None, _option("--interval", "begin|end", "Which end of its row a time names.")
    ] = None,
    count_rows: Annotated[
        bool, typer.Option("--count-rows", help="Each row is one job or request.")
    ] = False,
    time_column: Annotated[
        str | None, _option("--time-column", "NAME", "The column of times, or its number.")
    ] = None,
    end_column: Annotated[
        str | None,
        _option("--end-column", "NAME", "The column with each row's end or duration, or `none`."),
    ] = None,
    time_unit: Annotated[
        str | None,
        _option("--time-unit", "UNIT", "seconds, milliseconds, microseconds, minutes or hours."),
    ] = None,
    edge_column: Annotated[
        str | None, _option("--edge-column", "NAME", "The column that names a row's edge.")
    ] = None,
    date_order: Annotated[
        str | None, _option("--date-order", "dmy|mdy|ymd", "How to read 01/02/2024.")
    ] = None,
    decimal_mark: Annotated[
        str | None, _option("--decimal-mark", "point|comma", "How to read 1,234 and 1.234.")
    ] = None,
    duplicates: Annotated[
        str | None,
        _option("--duplicates", "RULE", "Of conflicting rows: first, last, mean or sum."),
    ] = None,
    encoding: Annotated[
        str | None, _option("--encoding", "NAME", "The code page, if not Unicode or cp1252.")
    ] = None,
    sheet: Annotated[str | None, _option("--sheet", "NAME", "The sheet of a workbook.")] = None,
) -> None:
    """Print a data file as CSV, the way that a scenario reads it.

    Prices, grid load and carbon are hourly, with times in UTC. Prices are per MWh in the file's
    main currency unit, and carbon is in grams of CO2e per kWh.
    """
    from envs.traces.settings import options_from_flags
    from envs.traces.show import trace_rows

    options = options_from_flags(
        kind,
        start=start,
        timezone=timezone,
        column=column,
        node=node,
        unit=unit,
        where=where,
        interval=interval,
        count_rows=count_rows,
        time_column=time_column,
        end_column=end_column,
        time_unit=time_unit,
        edge_column=edge_column,
        date_order=date_order,
        decimal_mark=decimal_mark,
        duplicates=duplicates,
        encoding=encoding,
        sheet=sheet,
    )
    rows = trace_rows(file, options, hours)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack the letters of a name
        sys.stdout.reconfigure(errors="replace")
    csv.writer(sys.stdout, lineterminator="\n").writerows(rows)


@app.command()
def fetch(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to fill.")],
    only: Annotated[
        list[str] | None,
        _option("--only", "KIND", "Just sites, prices, grid, requests, arrivals, images or zones."),
    ] = None,
    mirror: Annotated[
        str | None, _option("--mirror", "URL", "Get each file from URL/KIND/NAME instead.")
    ] = None,
    timeout: Annotated[
        float,
        typer.Option(
            "--timeout", metavar="SECONDS", min=0.01, max=3600, help="How long a server may stall."
        ),
    ] = 60,
) -> None:
    """Download the paper's data into a folder for --traces. Files already there are kept.

    --only zones gets the four grid zones of the presets fleet and emergency.
    """
    from bench.fetch import fetch_all, paper_sources

    fetch_all(folder, paper_sources(only or (), mirror), timeout=timeout, notify=notify)

"""The commands that show and download data."""

import csv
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
            help="The kind of data: sites, prices, grid, carbon, requests, arrivals, caps, events, "
            "site_load, solar, models or tasks.",
        ),
    ],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file, or a folder of files.")],
    start: Annotated[
        str | None,
        _option("--start", "WHEN", "The first hour to print, in local time or with an offset."),
    ] = None,
    hours: Annotated[
        int | None,
        typer.Option(
            "--hours",
            metavar="N",
            min=1,
            max=1_000_000,
            help="How many hours to print. Default: all.",
        ),
    ] = None,
    timezone: Annotated[
        str | None, _option("--timezone", "ZONE", "The file's time zone, such as Europe/Paris.")
    ] = None,
    column: Annotated[str | None, _option("--column", "NAME", "The column of values.")] = None,
    node: Annotated[
        str | None,
        _option("--node", "NAME", "The node or area, if there are several, or the TfL mode."),
    ] = None,
    unit: Annotated[
        str | None,
        _option("--unit", "UNIT", "The unit of the values, such as EUR/MWh, kW or g/kWh."),
    ] = None,
    where: Annotated[
        list[str] | None,
        _option("--where", "COLUMN=VALUE", "Read only the rows that match. Can be repeated."),
    ] = None,
    interval: Annotated[
        str | None,
        _option(
            "--interval",
            "begin|end",
            "Whether each time marks the beginning or the end of its row.",
        ),
    ] = None,
    count_rows: Annotated[
        bool, typer.Option("--count-rows", help="Count each row as one job or request.")
    ] = False,
    time_column: Annotated[
        str | None,
        _option("--time-column", "NAME", "The column of times, by name or by position from 1."),
    ] = None,
    end_column: Annotated[
        str | None,
        _option("--end-column", "NAME", "The column with each row's end or duration, or `none`."),
    ] = None,
    time_unit: Annotated[
        str | None,
        _option(
            "--time-unit",
            "UNIT",
            "The unit of times and durations that are plain numbers: seconds, milliseconds, "
            "microseconds, minutes or hours.",
        ),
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
        _option(
            "--duplicates", "RULE", "How to combine rows for one time: first, last, mean or sum."
        ),
    ] = None,
    encoding: Annotated[
        str | None,
        _option("--encoding", "NAME", "The encoding, if it is not Unicode. Default: detected."),
    ] = None,
    sheet: Annotated[
        str | None,
        _option("--sheet", "NAME", "The sheet of a workbook, or the path of a list in JSON."),
    ] = None,
) -> None:
    """Show how a data file is read, by printing it as CSV.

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
    csv.writer(sys.stdout, lineterminator="\n").writerows(rows)


@app.command()
def fetch(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to download into.")],
    only: Annotated[
        list[str] | None,
        _option(
            "--only",
            "KIND",
            "Download only this kind: sites, prices, grid, requests, arrivals, zones or images. "
            "Can be repeated.",
        ),
    ] = None,
    skip: Annotated[
        list[str] | None,
        _option("--skip", "KIND", "Leave out this kind, such as images. Can be repeated."),
    ] = None,
    reference: Annotated[
        bool,
        typer.Option(
            "--reference",
            help="Download the data of our reference results instead of the paper's week.",
        ),
    ] = False,
    mirror: Annotated[
        str | None, _option("--mirror", "URL", "Download each file from URL/KIND/NAME instead.")
    ] = None,
    timeout: Annotated[
        float,
        typer.Option(
            "--timeout",
            metavar="SECONDS",
            min=0.01,
            max=3600,
            help="How long to wait for a server that sends nothing.",
        ),
    ] = 60,
) -> None:
    """Download public data into a folder for --traces.

    By default this gets the paper's week. --reference gets the data of the suite's published
    tables, as far as it can be downloaded, including the four grid zones. Files that are already
    there are kept. Images come last and can take an hour. The suite does not need them, and
    --skip images leaves them out.
    """
    from bench.fetch import REFERENCE_DIFFERENCES, fetch_all, paper_sources

    sources = paper_sources(only or (), mirror, skip=skip or (), reference=reference)
    if reference:
        notify(REFERENCE_DIFFERENCES)
    fetch_all(folder, sources, timeout=timeout, notify=notify)

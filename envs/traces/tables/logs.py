"""Distinguishing a log, which has a row for each job or request, from a table of counts."""

import re
from collections.abc import Sequence

import numpy as np

from envs.traces.hourly import HOUR
from envs.traces.settings import Options
from envs.traces.tables import columns
from envs.traces.tables.names import key, words
from envs.traces.tables.numbers import is_missing
from envs.traces.tables.table import RawTable
from envs.traces.tables.times import read_times

_OF_ONE_JOB = re.compile(
    r"deadline|duration|tokens|runtime|walltime|latency|priority|^due|^rounds$"
    r"|^(job|task|request|query|user|session)(id|name|number)$"
)
_COUNTS = {"count", "counts", "jobs", "tasks", "arrivals", "requests", "submissions", "n", "value"}


def is_undeclared_log(table: RawTable, options: Options) -> bool:
    """Whether a table is a log, in which case `count_rows` is asked for.

    A user who names a column of values has said that the table holds counts.
    """
    if options.get("count_rows") or options.get("column") or options.get("end_column"):
        return False
    timed = columns.time_columns(table, options)
    evidence = _describes_jobs(table, timed)
    numeric = columns.number_columns(table, set(timed))
    if not evidence and numeric:
        sole = len(table.header) == len(timed) + 1 and _names_count(table.header[numeric[0]])
        if sole and options.kind == "arrivals":
            return False
        ones, trial = np.ones((len(table.rows), 1)), options.silent()
        times = read_times(table, timed, ones, np.arange(len(ones)), trial)
        if not _is_irregular(times.seconds):
            return False
    elif not evidence:
        evidence = [index for index in range(len(table.header)) if index != timed[0]]
        if any(all(map(is_missing, table.column(index))) for index in evidence):
            return False
    _ask_to_count(table, evidence, options)
    return True


def _describes_jobs(table: RawTable, timed: Sequence[int]) -> list[int]:
    """The columns that only a single job or request can have, unless the table also has counts."""
    others = [i for i in range(len(table.header)) if i != timed[0]]
    found = [i for i in others if _OF_ONE_JOB.search(key(table.header[i]))]
    summary = all(re.search("mean|average|avg|total|median", key(table.header[i])) for i in found)
    return [] if summary and any(_names_count(table.header[i]) for i in others) else found


def _names_count(name: str) -> bool:
    """Whether a header says that its column counts jobs or requests."""
    return bool(set(words(name)) & _COUNTS)


def _is_irregular(seconds: np.ndarray) -> bool:
    """Whether times fall where events happen, and not on the steps of a clock."""
    distinct = np.unique(seconds)
    if len(distinct) < 2:
        return False
    step = int(np.gcd.reduce([HOUR, *np.diff(distinct)]))
    return step < 60 or len(distinct) * step < 0.25 * HOUR * len(np.unique(distinct // HOUR))


def _ask_to_count(table: RawTable, evidence: Sequence[int], options: Options) -> None:
    """Tell the user that a table is a log, and how to count its rows."""
    thing = "job" if options.kind == "arrivals" else "request"
    sign = f"it has {columns.listing(table, evidence)}" if evidence else "its times are irregular"
    if len(table.header) == 1:
        sign = "it has only times"
    advice = f"Count its rows by the hour with {options.how('count_rows')}."
    if counts := [name for name in table.header if _names_count(name)]:
        advice += f" If {counts[0]!r} already counts them, use {options.how('column', counts[0])}."
    if any("deadline" in key(table.header[index]) for index in evidence):
        advice += " To run these exact jobs, with their deadlines, put the file in tasks/."
    options.ask(
        "count_rows",
        f"{table.name} looks like a log with a row for each {thing}, and not like a table of "
        f"counts, because {sign}. {advice}",
    )

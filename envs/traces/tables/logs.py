"""Telling a log, with a row for each job or request, from a table of counts."""

import re
from collections.abc import Sequence

import numpy as np

from envs.traces.hourly import HOUR
from envs.traces.settings import Options
from envs.traces.tables.columns import listing
from envs.traces.tables.names import key, words
from envs.traces.tables.table import TextTable

_OF_ONE_JOB = re.compile(
    r"deadline|duration|tokens|runtime|walltime|latency|priority|^due|^rounds$"
    r"|^(job|task|request|query|user|session)(id|name|number)$"
)
_COUNTS = {"count", "counts", "jobs", "tasks", "arrivals", "requests", "submissions", "n", "value"}


def describes_jobs(table: TextTable, timed: Sequence[int]) -> list[int]:
    """The columns that only a single job or request can have, unless the table also has counts."""
    others = [i for i in range(len(table.header)) if i != timed[0]]
    found = [i for i in others if _OF_ONE_JOB.search(key(table.header[i]))]
    summary = all(re.search("mean|average|avg|total|median", key(table.header[i])) for i in found)
    return [] if summary and any(names_count(table.header[i]) for i in others) else found


def names_count(name: str) -> bool:
    """Whether a header says that its column counts jobs or requests."""
    return bool(set(words(name)) & _COUNTS)


def is_irregular(seconds: np.ndarray) -> bool:
    """Whether times fall where events happen, and not on the steps of a clock."""
    distinct = np.unique(seconds)
    if len(distinct) < 2:
        return False
    step = int(np.gcd.reduce([HOUR, *np.diff(distinct)]))
    return step < 60 or len(distinct) * step < 0.25 * HOUR * len(np.unique(distinct // HOUR))


def ask_to_count(table: TextTable, evidence: Sequence[int], options: Options) -> None:
    """Say that a table's rows are events, and how to count them."""
    thing = "job" if options.kind == "arrivals" else "request"
    sign = f"it has {listing(table, evidence)}" if evidence else "its times are irregular"
    if len(table.header) == 1:
        sign = "it has only times"
    advice = f"Count its rows by the hour with {options.how('count_rows')}."
    if counts := [name for name in table.header if names_count(name)]:
        advice += f" If {counts[0]!r} already counts them, use {options.how('column', counts[0])}."
    if any("deadline" in key(table.header[index]) for index in evidence):
        advice += " To run these exact jobs, with their deadlines, put the file in tasks/."
    options.ask(
        "count_rows",
        f"{table.name} looks like a log with a row for each {thing}, and not like a table of "
        f"counts, because {sign}. {advice}",
    )

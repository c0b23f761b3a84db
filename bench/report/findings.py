"""The paper's findings and claims as the terminal and the page show them: only those measured."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from bench.analysis import wording
from bench.analysis.claims import claims
from bench.analysis.claims.findings import DEPENDS, FAILS, FINDINGS, Finding
from bench.analysis.claims.paper_schedulers import SPECS, PaperSchedulers
from bench.analysis.claims.verdicts import HOLDS, INCONCLUSIVE, NOT_MEASURED
from bench.analysis.design import Design
from bench.report.cells import Table
from bench.runs.record import ExperimentRecord

_BLANK = "-"
_VERBS = {
    HOLDS: ("holds", "hold"),
    DEPENDS: tuple(f"{verb} on a reading that it leaves open" for verb in ("depends", "depend")),
    FAILS: ("fails", "fail"),
    INCONCLUSIVE: ("is inconclusive", "are inconclusive"),
}


def findings(results: ExperimentRecord, *, with_tuned: bool = True) -> list[dict[str, Any]]:
    """Each measured finding: its statement, outcome, open reading, our figures and its claims.

    `tuned` has the figures of the repaired and tuned PROPOSED, if that ran beside the paper's.
    They take as long again to work out.
    """
    design = Design.of(results)
    cast = PaperSchedulers.of(design.specs)
    if not (design.is_papers and "proposed" in cast.names):
        return []
    table = claims(results, cast)
    verdicts = dict(zip(table["claim"], table["verdict"], strict=True))
    table = table[table["verdict"] != NOT_MEASURED]
    tuned = claims(results, cast.with_tuned()) if with_tuned and cast.with_tuned() else None
    return [
        {
            "statement": finding.statement,
            "outcome": outcome,
            "reading": finding.reading if outcome == DEPENDS else "",
            "ours": _figures(finding, table),
            "tuned": "" if tuned is None else _figures(finding, tuned),
            "claims": [
                claim | {"ours": measured(claim)}
                for claim in table[table["finding"] == finding.key].to_dict("records")
            ],
        }
        for finding in FINDINGS
        if (outcome := finding.outcome(verdicts)) != NOT_MEASURED
    ]


def _figures(finding: Finding, table: pd.DataFrame) -> str:
    rows = table[table["claim"].isin(list(finding.decided_by)) & table["measured"].notna()]
    parts = [
        f"{finding.decided_by[row['claim']]} {measured(row)}" for row in rows.to_dict("records")
    ]
    return "; ".join(parts) or _BLANK


def for_terminal(results: ExperimentRecord) -> list[str | Table]:
    """Paragraphs and tables, in order. There are none if no finding was measured."""
    found = findings(results, with_tuned=False)
    if not found:
        return []
    rows = [
        [
            each["statement"],
            each["ours"],
            ": ".join(filter(None, (each["outcome"], each["reading"]))),
        ]
        for each in found
    ]
    return [
        Table(["The paper's finding", "Ours", "Verdict"], rows, left=(0, 1, 2)),
        f"{_lead(found)} {_who(results)} claims.csv has each claim's rule and notes. "
        f"{wording.provenance(results.manifest)}",
    ]


def for_page(results: ExperimentRecord) -> dict[str, Any] | None:
    """`findings` in findings.html.jinja. Its `lead` stands under the page's headline."""
    found = findings(results)
    return {"lead": _lead(found), "who": _who(results), "rows": found} if found else None


def _lead(found: list[dict[str, Any]]) -> str:
    outcomes = [each["outcome"] for each in found]
    parts = [
        f"{count} {verbs[count > 1]}"
        for outcome, verbs in _VERBS.items()
        if (count := outcomes.count(outcome))
    ]
    measured_here = wording.count(len(found), "finding")
    return f"Of the paper's {measured_here} measured here, {wording.listed(parts)}."


def _who(results: ExperimentRecord) -> str:
    """Which rows stand for the paper's schedulers."""
    cast = PaperSchedulers.of(Design.of(results).specs)
    own = [
        f"{role.upper()} is {name}"
        for role, name in cast.names.items()
        if role not in cast.stand_ins and SPECS[role] != role
    ]
    said = [
        f"{wording.listed(own)}." if own else "",
        cast.caveat(*cast.names),
        "A stand-in cannot refute the paper." if cast.stand_ins else "",
        f"The row {cast.tuned} is repaired and tuned: its large steps, unlike the paper's, finish "
        "a task soon after it arrives, almost whatever the costs."
        if cast.tuned
        else "",
    ]
    return " ".join(filter(None, said))


def measured(claim: Mapping[str, Any]) -> str:
    """A claim's measurement with its interval and unit."""
    mean, half, unit = claim["measured"], claim["high"] - claim["measured"], claim["unit"]
    if math.isnan(mean):
        return _BLANK
    # Shares near 100% are judged on their last digits.
    decimals = 1 if unit == "%" and 1 <= abs(mean) < 99 else 3
    interval = "" if math.isnan(half) else f" ± {half:.{decimals}f}"
    return f"{mean:.{decimals}f}{interval}{' ' if unit.isalpha() else ''}{unit}"

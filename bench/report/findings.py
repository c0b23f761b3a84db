"""The paper's findings beside our measurements, for the terminal and for report.html."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from bench.analysis import wording
from bench.analysis.claims import claims
from bench.analysis.claims.findings import DEPENDS, FAILS, FINDINGS, OUTCOME_WORDS, Finding
from bench.analysis.claims.growth import ENDS_AT_ZERO
from bench.analysis.claims.paper_schedulers import SPECS, PaperSchedulers
from bench.analysis.claims.verdicts import HOLDS, INCONCLUSIVE, NOT_MEASURED
from bench.analysis.design import Design
from bench.report.formatting import BLANK, FormattedTable
from bench.runs.record import ExperimentRecord

_VERBS = {
    HOLDS: ("is reproduced", "are reproduced"),
    DEPENDS: ("depends on how the paper is interpreted", "depend on how the paper is interpreted"),
    FAILS: ("is not reproduced", "are not reproduced"),
    INCONCLUSIVE: ("is inconclusive", "are inconclusive"),
}


def findings(results: ExperimentRecord, *, with_tuned: bool = True) -> list[dict[str, Any]]:
    """Each measured finding, with its outcome, our evidence as sentences, and its claims.

    `tuned` is the evidence for PROPOSED with our step sizes, if that ran beside the paper's. It
    doubles the time that this takes.
    """
    design = Design.of(results)
    schedulers = PaperSchedulers.of(design.specs)
    if not (design.is_papers and "proposed" in schedulers.names):
        return []
    table = claims(results, schedulers)
    verdicts = dict(zip(table["claim"], table["verdict"], strict=True))
    table = table[table["verdict"] != NOT_MEASURED]
    other = schedulers.with_tuned() if with_tuned else None
    tuned = claims(results, other) if other else None
    return [
        {
            "statement": finding.statement,
            "outcome": outcome,
            "verdict": OUTCOME_WORDS[outcome],
            "depends_on": finding.depends_on if outcome == DEPENDS else "",
            "ours": _evidence(finding, table),
            "tuned": "" if tuned is None else _evidence(finding, tuned),
            "claims": [
                claim | {"ours": measured(claim)}
                for claim in table[table["finding"] == finding.key].to_dict("records")
            ],
        }
        for finding in FINDINGS
        if (outcome := finding.outcome(verdicts)) != NOT_MEASURED
    ]


def _evidence(finding: Finding, table: pd.DataFrame) -> str:
    """The measurements that decide a finding, as a sentence."""
    rows = table.set_index("claim", drop=False).reindex(list(finding.decided_by))
    clauses = []
    for row in rows[rows["measured"].notna()].to_dict("records"):
        value, half = row["measured"], row["high"] - row["measured"]
        growth = f"grows as the work to the power {measured(row)}"
        if ENDS_AT_ZERO in row["note"]:
            growth = "is not above zero at the end of the horizon"
        elif row["high"] < 0:
            growth = "falls as the horizon gets longer"
        clauses.append(
            finding.decided_by[row["claim"]].format(
                value=measured(row),
                size=measured(row | {"measured": abs(value), "high": abs(value) + half}),
                less="less" if value >= 0 else "more",
                growth=growth,
            )
        )
    if not clauses:
        return "These runs give no clear measurement."
    return f"{finding.opening} {wording.listed(clauses)}."


def for_terminal(results: ExperimentRecord) -> list[FormattedTable]:
    """The table of findings, or nothing if none was measured."""
    found = findings(results, with_tuned=False)
    rows = [
        [
            each["verdict"].capitalize(),
            f"Paper: {each['statement']}.\nHere: {each['ours']}"
            + f" The result depends on {each['depends_on']}." * bool(each["depends_on"]),
        ]
        for each in found
    ]
    notes = [_stand_ins(results), "claims.csv has the rule behind each verdict."]
    header = ["Verdict", "Finding"]
    return [FormattedTable(header, rows, (0, 1), _lead(found), notes)] if found else []


def for_page(results: ExperimentRecord) -> dict[str, Any] | None:
    """The variable `findings` of findings.html.jinja. Its `lead` follows the page's headline."""
    found = findings(results)
    schedulers = PaperSchedulers.of(Design.of(results).specs)
    names = [
        f"{role.upper()} is {name}"
        for role, name in schedulers.names.items()
        if role not in schedulers.stand_ins and SPECS[role] != role
    ]
    who = f"In these results, {wording.listed(names)}. " * bool(names) + _stand_ins(results)
    return {"lead": _lead(found), "who": who, "rows": found} if found else None


def _lead(found: list[dict[str, Any]]) -> str:
    outcomes = [each["outcome"] for each in found]
    parts = [
        f"{count} {verbs[count > 1]}"
        for outcome, verbs in _VERBS.items()
        if (count := outcomes.count(outcome))
    ]
    measured_here = wording.count(len(found), "finding")
    return f"Of the paper's {measured_here} measured here, {wording.listed(parts)}."


def _stand_ins(results: ExperimentRecord) -> str:
    schedulers = PaperSchedulers.of(Design.of(results).specs)
    caveat = schedulers.caveat(*schedulers.names)
    return caveat and f"{caveat} A substitute cannot refute the paper."


def measured(claim: Mapping[str, Any]) -> str:
    """A claim's measurement with its interval and unit."""
    mean, half, unit = claim["measured"], claim["high"] - claim["measured"], claim["unit"]
    if math.isnan(mean):
        return BLANK
    # Shares near 100% are judged on their last digits.
    decimals = 1 if unit == "%" and 1 <= abs(mean) < 99 else 3
    interval = f" ± {half:.{decimals}f}" if round(half, decimals) > 0 else ""
    return f"{mean:.{decimals}f}{interval}{' ' if unit.isalpha() else ''}{unit}"

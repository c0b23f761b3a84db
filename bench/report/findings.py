"""The paper's claims as the terminal and the page show them: only those that were measured."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from bench.analysis import wording
from bench.analysis.claims import claims
from bench.analysis.claims.verdicts import NOT_MEASURED, VERDICTS
from bench.analysis.design import Design
from bench.report.cells import Table
from bench.runs.record import Results

_BLANK = "-"


def _measured_claims(results: Results) -> pd.DataFrame:
    design = Design.of(results)
    if not (design.is_papers and design.proposed):
        return pd.DataFrame()
    verdicts = claims(results)
    return verdicts[verdicts["verdict"] != NOT_MEASURED]


def for_terminal(results: Results) -> list[str | Table]:
    """Paragraphs and tables, in order. There are none if no claim was measured."""
    verdicts = _measured_claims(results)
    if verdicts.empty:
        return []
    rows = [
        [claim["figure"], claim["statement"], claim["paper"], measured(claim), claim["verdict"]]
        for claim in verdicts.to_dict("records")
    ]
    return [
        Table(["Fig.", "The paper's claim", "Paper", "Ours", "Verdict"], rows, left=(0, 1, 4)),
        f"{tally(verdicts)} claims.csv has each one's rule and notes. "
        f"{wording.provenance(results.manifest)}",
    ]


def for_page(results: Results) -> dict[str, Any] | None:
    """`findings` in findings.html.jinja. Its `lead` stands under the page's headline."""
    verdicts = _measured_claims(results)
    if verdicts.empty:
        return None
    rows = [claim | {"ours": measured(claim)} for claim in verdicts.to_dict("records")]
    return {"lead": tally(verdicts), "claims": rows}


def measured(claim: Mapping[str, Any]) -> str:
    """A claim's measurement with its interval and unit."""
    mean, half, unit = claim["measured"], claim["high"] - claim["measured"], claim["unit"]
    if math.isnan(mean):
        return _BLANK
    # Shares near 100% are judged on their last digits.
    decimals = 1 if unit == "%" and 1 <= abs(mean) < 99 else 3
    interval = "" if math.isnan(half) else f" ± {half:.{decimals}f}"
    return f"{mean:.{decimals}f}{interval}{' ' if unit.isalpha() else ''}{unit}"


def tally(claims: pd.DataFrame) -> str:
    """How many claims got each verdict."""
    counts = claims["verdict"].value_counts()
    parts = [f"{verdict}: {counts[verdict]}" for verdict in VERDICTS if verdict in counts]
    return f"The paper's {len(claims)} claims measured here. {'; '.join(parts).capitalize()}."

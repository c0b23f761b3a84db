"""The paper's claims beside our measurements. `paper.py` has its figures as data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bench.analysis.claims.catalogue import CLAIMS
from bench.analysis.claims.evidence import Evidence, NotMeasuredError
from bench.analysis.claims.verdicts import Measurement, judge
from bench.analysis.tables import Series
from bench.runs.record import Results

__all__ = ["claims", "judge_claims"]


def claims(results: Results) -> pd.DataFrame:
    """The claims as one sweep bears them out."""
    reference = results.manifest["reference"]
    return judge_claims(results.runs, results.series, reference=reference, timings=results.timings)


def judge_claims(
    runs: pd.DataFrame,
    series: Series,
    *,
    reference: Mapping[str, Any] | None = None,
    timings: Mapping[str, np.ndarray] | None = None,
) -> pd.DataFrame:
    """One row per claim, for any table of runs that share their settings.

    `runs` and `series` are as in `Results`. `reference` gives the `tasks` and `noise` at which to
    judge, and is needed if the runs cover several points. A claim that the runs cannot speak to
    is "not measured". `docs/report.md` describes the columns and the rules.
    """
    evidence = Evidence(runs, series, reference, timings or {})
    rows = []
    for claim in CLAIMS:
        try:
            measurement = claim.measure(evidence)
        except NotMeasuredError as reason:
            measurement = Measurement(note=str(reason))
        found, verdict, note = judge(measurement, claim.rule)
        rows.append(
            {
                "claim": claim.key,
                "figure": claim.figure,
                "statement": claim.statement,
                "paper": claim.paper,
                "paper_value": claim.paper_value,
                "measured": found.mean,
                "low": found.low,
                "high": found.high,
                "unit": claim.unit,
                "seeds": measurement.values.count(),
                "verdict": verdict,
                "rule": f"{claim.quantity}{claim.unit and f' ({claim.unit})'}. {claim.rule}",
                "note": note,
            }
        )
    return pd.DataFrame(rows)

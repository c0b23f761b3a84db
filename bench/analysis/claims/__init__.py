"""The paper's claims beside our measurements. `paper.py` has its figures as data."""

from dataclasses import replace
from typing import Any

import pandas as pd

from bench.analysis.claims.catalogue import CLAIMS
from bench.analysis.claims.evidence import Evidence, NotMeasuredError
from bench.analysis.claims.findings import FINDING_OF
from bench.analysis.claims.growth import HORIZON_COLUMNS
from bench.analysis.claims.paper_schedulers import PaperSchedulers
from bench.analysis.claims.verdicts import Measurement, judge
from bench.analysis.design import Design
from bench.analysis.tables import Series, at
from bench.runs.record import ExperimentRecord

__all__ = ["claims", "horizon_runs", "judge_claims"]

_COLUMNS = (
    *("claim", "figure", "statement", "paper", "paper_value", "measured", "low", "high", "unit"),
    *("seeds", "verdict", "rule", "note", "finding"),
)


def claims(results: ExperimentRecord, cast: PaperSchedulers | None = None) -> pd.DataFrame:
    """The claims as one sweep bears them out. Only the paper's experiment has any."""
    design = Design.of(results)
    if not design.is_papers:
        return pd.DataFrame(columns=_COLUMNS)
    return judge_claims(
        results.runs,
        results.series,
        cast or PaperSchedulers.of(design.specs),
        reference=design.reference,
        timings=results.timings,
        horizons=horizon_runs(results),
    )


def horizon_runs(results: ExperimentRecord) -> pd.DataFrame:
    """The runs at the reference point, on each horizon in `frames`; none if only one was run."""
    columns = ["frames", *HORIZON_COLUMNS]
    shorter = pd.DataFrame(results.manifest.get("horizons") or [], columns=columns)
    if shorter.empty:
        return shorter
    whole = at(results.runs, **Design.of(results).reference)
    whole = whole.assign(frames=results.manifest["settings"]["frames"]).reindex(columns=columns)
    whole = whole.merge(shorter[["scheduler", "seed"]].drop_duplicates())
    figures = dict.fromkeys(columns[3:], float)
    return pd.concat([shorter.astype(figures), whole.astype(figures)], ignore_index=True)


def judge_claims(
    runs: pd.DataFrame, series: Series, cast: PaperSchedulers | None = None, **more: Any
) -> pd.DataFrame:
    """One row per claim. One that the runs cannot speak to is "not measured".

    The arguments are those of `Evidence`. Without a `cast`, the names are taken for specs.
    `docs/background/claims.md` describes the columns and the rules.
    """
    cast = cast or PaperSchedulers.of({name: name for name in runs["scheduler"]})
    evidence, rows = Evidence(runs, series, cast, **more), []
    for claim in CLAIMS:
        try:
            measurement = claim.measure(evidence)
        except NotMeasuredError as reason:
            measurement = Measurement(note=str(reason))
        measurement = replace(measurement, excuse=claim.excuse or measurement.excuse)
        found, seeds, verdict, note = judge(measurement, claim.rule)
        rule = f"{claim.quantity}{claim.unit and f' ({claim.unit})'}. {claim.rule}"
        said = (claim.key, claim.figure, claim.statement, claim.paper, claim.paper_value)
        rows.append((*said, *found, claim.unit, seeds, verdict, rule, note, FINDING_OF[claim.key]))
    return pd.DataFrame(rows, columns=_COLUMNS)

"""The paper's claims beside our measurements. `paper.py` has the paper's numbers."""

import hashlib
import pickle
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

__all__ = ["CLAIM_COLUMNS", "claims", "horizon_runs", "judge_claims"]

# The columns of claims.csv. The manual's reference page is generated from this.
CLAIM_COLUMNS = {
    "claim": "The claim's key.",
    "figure": "The figure of the paper that makes the claim.",
    "statement": "The claim in words.",
    "paper": "What the paper reports, in words.",
    "paper_value": "The same as a number, if the paper gives one.",
    "measured": "Our measurement, as a mean over seeds. Of several comparisons, it is the worst.",
    "low": "The lower end of its 95% confidence interval.",
    "high": "The upper end of that interval.",
    "unit": "The unit of the measurement.",
    "seeds": "The number of seeds that gave a value.",
    "verdict": "`holds`, `direction only`, `does not hold`, `inconclusive` or `not measured`.",
    "rule": "What is measured, and the values for which the claim holds.",
    "note": "Caveats, and the reason for an inconclusive verdict.",
    "finding": "The key of the finding that the claim belongs to.",
}
# Claims are given only these series, so add any that a new claim reads. Hashing all the series
# would take as long as judging.
_SERIES = ("training_cost_by_kind", "inference_cost_by_model", "slo_histogram")
# The tables of the results that were judged last, by the results' hash and then by the schedulers.
_latest: dict[bytes, dict[str, pd.DataFrame]] = {}


def claims(results: ExperimentRecord, schedulers: PaperSchedulers | None = None) -> pd.DataFrame:
    """Judge the claims on one sweep. Only the paper's experiment has any."""
    design = Design.of(results)
    if not design.is_papers:
        return pd.DataFrame(columns=list(CLAIM_COLUMNS))
    series = {
        run: {name: own[name] for name in _SERIES if name in own}
        for run, own in results.series.items()
    }
    # A command's files, page and terminal output all ask for the same table, so keep the last.
    content = (results.runs.to_dict("list"), series, results.manifest, results.timings)
    if (key := hashlib.sha256(pickle.dumps(content)).digest()) not in _latest:
        _latest.clear()
    tables, schedulers = _latest.setdefault(key, {}), schedulers or PaperSchedulers.of(design.specs)
    if repr(schedulers) not in tables:
        tables[repr(schedulers)] = judge_claims(
            results.runs,
            series,
            schedulers,
            reference=design.reference,
            timings=results.timings,
            horizons=horizon_runs(results),
        )
    return tables[repr(schedulers)].copy()


def horizon_runs(results: ExperimentRecord) -> pd.DataFrame:
    """The runs at the reference point, on each horizon in `frames`; none if only one was run."""
    columns = ["frames", *HORIZON_COLUMNS]
    shorter = pd.DataFrame(results.manifest.get("horizons") or [], columns=columns)
    if shorter.empty:
        return shorter
    whole = at(results.runs, **Design.of(results).reference)
    whole = whole.assign(frames=results.manifest["settings"]["frames"]).reindex(columns=columns)
    whole = whole.merge(shorter[["scheduler", "seed"]].drop_duplicates())
    types = dict.fromkeys(columns[3:], float)
    return pd.concat([shorter.astype(types), whole.astype(types)], ignore_index=True)


def judge_claims(
    runs: pd.DataFrame, series: Series, schedulers: PaperSchedulers | None = None, **more: Any
) -> pd.DataFrame:
    """One row per claim. A claim that the runs give no evidence on is "not measured".

    The arguments are those of `Evidence`. Without `schedulers`, names are read as specs.
    `docs/background/claims.md` describes the columns and the rules.
    """
    schedulers = schedulers or PaperSchedulers.of({name: name for name in runs["scheduler"]})
    evidence, rows = Evidence(runs, series, schedulers, **more), []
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
    return pd.DataFrame(rows, columns=list(CLAIM_COLUMNS))

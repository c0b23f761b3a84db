"""Made-up results of the schedulers that stand for the paper's, on three horizons."""

from dataclasses import replace

from bench.analysis.claims.paper_schedulers import SPECS
from bench.analysis.tables import at
from bench.experiments.horizons import rows
from tests.bench.made_up import FACTORS, FRAMES, made_up_results


def like_the_paper(factors=FACTORS, power=0.5, **how):
    """Rows keep their short names, but have the paper's specs. Regret grows with this `power`."""
    specs = {name: SPECS.get(name, name) for name in factors}
    results = made_up_results(factors, **{"specs": specs} | how)
    runs = results.runs.assign(regret=results.runs["cost"] - results.runs["lower_bound"], fit=0.0)
    whole = at(runs, **results.manifest["reference"]).query("scheduler in @SPECS")
    horizons = []
    for share in (1 / 4, 1 / 2):
        regret = whole["regret"] * share**power
        part = whole.assign(regret=regret, cost=share * whole["lower_bound"] + regret)
        horizons += rows(part.assign(rounds=share * whole["rounds"]), int(share * FRAMES))
    return replace(results, runs=runs, manifest=results.manifest | {"horizons": horizons})

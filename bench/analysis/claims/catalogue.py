"""The paper's claims, each with what we measure for it and the rule that judges it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from bench.analysis.claims import paper
from bench.analysis.claims.evidence import Evidence, changes_from_first, differences
from bench.analysis.claims.growth import SUBLINEAR
from bench.analysis.claims.verdicts import Measurement, Rule

_NEAR = 0.1  # how close, as a share of the paper's value, counts as reproducing it
_BASELINES = tuple(paper.COST_REDUCTION)


@dataclass(frozen=True)
class Claim:
    """One statement of the paper."""

    key: str
    figure: str
    statement: str
    paper: str  # what the paper reports, in words
    paper_value: float  # the same in the unit of our measurement; NaN if it gives no number
    quantity: str  # what we measure
    unit: str
    rule: Rule
    measure: Callable[[Evidence], Measurement]
    excuse: str = ""  # why missing the rule would not count against the paper


def _cost() -> Iterator[Claim]:
    for name, percent in paper.COST_REDUCTION.items():
        yield Claim(
            f"cost_vs_{name}",
            "4a",
            f"PROPOSED costs {percent}% less than {name.upper()}",
            f"{percent}% less",
            percent,
            f"Saving in cost relative to {name.upper()}",
            "%",
            Rule(least=(1 - _NEAR) * percent, direction=True),
            partial(Evidence.saving, baselines=[name]),
        )
    yield Claim(
        "cost_over_tasks",
        "4a",
        "PROPOSED costs less than GREEDY and OASDR at every number of tasks",
        "always less",
        np.nan,
        "Smallest mean saving in cost relative to either, at any number of tasks",
        "%",
        Rule(least=0, strict=True),
        partial(Evidence.saving, baselines=["greedy", "oasdr"], over="tasks"),
    )
    for key, figure, what, of in (
        ("energy_cost", "4b", "energy cost", "energy_cost"),
        ("training_cost", "4c", "cost for every kind of training task", "training_cost_by_kind"),
        ("inference_cost", "4d", "cost for every inference task", "inference_cost_by_model"),
        # Every scheduler's regret subtracts the same optimum, so it orders them as cost does.
        ("regret", "4f", "regret", "cost"),
    ):
        yield Claim(
            f"lowest_{key}",
            figure,
            f"PROPOSED has a lower {what} than all four baselines",
            "lowest",
            np.nan,
            "Smallest mean saving, as a share of the baseline's cost",
            "%",
            Rule(least=0, strict=True),
            partial(Evidence.saving, baselines=_BASELINES, of=of),
        )


def _growth() -> Iterator[Claim]:
    for name, figure in (("regret", "4f"), ("fit", "4g")):
        yield Claim(
            f"sublinear_{name}",
            figure,
            f"PROPOSED's {name} grows sublinearly",
            "exponent below 1",
            np.nan,
            "Growth exponent as the horizon varies (0 if it does not end above zero)",
            "",
            SUBLINEAR,
            partial(Evidence.growth, name=name),
        )


def _run_time() -> Iterator[Claim]:
    third = 1e3 * paper.ALGORITHM_3_SECONDS
    for number, words, value, limit in (
        (1, "within milliseconds", np.nan, 10),
        (2, "within milliseconds", np.nan, 10),
        (3, f"within {paper.ALGORITHM_3_SECONDS:g} s", third, third),
    ):
        yield Claim(
            f"algorithm_{number}_time",
            "4h",
            f"Algorithm {number} is quick",
            words,
            value,
            "99th percentile of the time per call",
            "ms",
            Rule(most=limit, subject="it"),
            partial(Evidence.milliseconds, algorithm=f"Algorithm {number}"),
        )


def _efficiency() -> Iterator[Claim]:
    online = [name for name in paper.EFFICIENCY if name != "offline"]
    yield Claim(
        "efficiency_offline",
        "5",
        "OFFLINE has the highest inference efficiency",
        f"highest ({paper.EFFICIENCY['offline']})",
        np.nan,
        "Highest mean efficiency of the paper's online schedulers, divided by OFFLINE's",
        "",
        Rule(most=1),
        partial(Evidence.efficiency, roles=online),
        "An online scheduler is more efficient than claimed, which does not count as a failure.",
    )
    for name in online:
        share, ours = paper.RELATIVE_EFFICIENCY[name], name == "proposed"
        yield Claim(
            f"efficiency_{name}",
            "5",
            f"{name.upper()}'s inference efficiency is {paper.EFFICIENCY[name]}",
            f"{share:.2f} of OFFLINE's",
            share,
            "Efficiency divided by OFFLINE's",
            "",
            Rule((1 - _NEAR) * share, np.inf if ours else (1 + _NEAR) * share),
            partial(Evidence.efficiency, roles=[name]),
            "" if ours else "That shows only that our baseline differs from the authors'.",
        )


def _noise() -> Iterator[Claim]:
    least, most = paper.RATIO
    span = f"{least:.2f} to {most:.2f}"
    yield Claim(
        "noise_cost",
        "6",
        "Noise has a marginal effect on PROPOSED's cost",
        "marginal",
        np.nan,
        "Largest mean change in cost from the cost at the lowest noise",
        "%",
        Rule(-5, 5),
        partial(Evidence.over_noise, of="cost", compare=changes_from_first),
    )
    yield Claim(
        "ratio",
        "7",
        "PROPOSED is close to OFFLINE",
        span,
        (least + most) / 2,
        "Ratio at the reference point",
        "",
        Rule(most=most),
        Evidence.ratio,
    )
    yield Claim(
        "ratio_over_noise",
        "7",
        "PROPOSED is close to OFFLINE at every level of noise",
        f"at most {most:.2f}",
        most,
        "Highest mean ratio over the levels of noise",
        "",
        Rule(most=most),
        partial(Evidence.over_noise, of="ratio", compare=list),
    )
    yield Claim(
        "ratio_stable",
        "7",
        "PROPOSED's ratio is stable over noise",
        f"spread of {most - least:.2f}",
        most - least,
        "Highest mean ratio minus lowest, over the levels of noise",
        "",
        Rule(least - most, most - least),
        partial(Evidence.over_noise, of="ratio", compare=differences),
    )


def _second_peak(share: Callable[[float, float], float]) -> float:
    peak = paper.SECOND_PEAK
    return share(peak - 0.1, peak + 0.1) - share(peak - 0.3, peak - 0.1)


def _slo() -> Iterator[Claim]:
    yield Claim(
        "slo_typical",
        "8",
        f"Most requests take under {paper.TYPICAL_DELAY} of their SLO",
        "most",
        np.nan,
        "Share of PROPOSED's requests",
        "%",
        Rule(least=50, strict=True),
        partial(Evidence.delays, reduce=lambda share: share(0, paper.TYPICAL_DELAY)),
    )
    yield Claim(
        "slo_second_peak",
        "8",
        f"Delays have a second peak near {paper.SECOND_PEAK} of the SLO",
        "a second peak",
        np.nan,
        "Share of PROPOSED's requests at 0.7 to 0.9 of the SLO, minus that at 0.5 to 0.7",
        "%",
        Rule(least=0, strict=True),
        partial(Evidence.delays, reduce=_second_peak),
        "Having fewer slow requests than the paper does not count as a failure.",
    )
    yield Claim(
        "slo_met",
        "8",
        "Every request meets its SLO",
        "100%",
        100,
        "Share of PROPOSED's requests; a dropped one is a miss",
        "%",
        Rule(least=99.99),
        partial(Evidence.delays, reduce=lambda share: share(0, 1)),
    )


CLAIMS = (*_cost(), *_growth(), *_run_time(), *_efficiency(), *_noise(), *_slo())

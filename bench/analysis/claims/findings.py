"""The paper's few findings. Many claims share one cause, so a count of claims would mislead."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bench.analysis.claims.verdicts import (
    DIRECTION_ONLY,
    DOES_NOT_HOLD,
    HOLDS,
    INCONCLUSIVE,
    NOT_MEASURED,
)

FAILS = "fails"
DEPENDS = "depends on a reading"


@dataclass(frozen=True)
class Finding:
    """One conclusion of the paper, and the claims that belong to it."""

    key: str
    statement: str
    decided_by: Mapping[str, str]  # the keys of claims, and a short name for what each measures
    details: tuple[str, ...] = ()  # claims that split or repeat those numbers, and decide nothing
    # What the paper leaves open, and `study sensitivity` shows to move these claims.
    reading: str = ""

    def outcome(self, verdicts: Mapping[str, str]) -> str:
        """From the verdicts on one scenario, by claim."""
        found = {verdicts[claim] for claim in self.decided_by}
        if found & {DOES_NOT_HOLD, DIRECTION_ONLY}:
            return DEPENDS if self.reading else FAILS
        return found.pop() if len(found) == 1 else INCONCLUSIVE

    def over_settings(
        self, verdicts: Mapping[Any, Mapping[Any, str]]
    ) -> tuple[str, list[str], int]:
        """From verdicts by setting: the outcome, where it holds, and how often it is measured."""
        outcomes = {setting: self.outcome(each) for setting, each in verdicts.items()}
        measured = [outcome for outcome in outcomes.values() if outcome != NOT_MEASURED]
        holds_in = [setting for setting, outcome in outcomes.items() if outcome == HOLDS]
        refuted = sum(outcome in (DEPENDS, FAILS) for outcome in measured)
        if holds_in:
            return DEPENDS if refuted else HOLDS, holds_in, len(measured)
        return FAILS if 0 < refuted == len(measured) else INCONCLUSIVE, [], len(measured)


FINDINGS = (
    Finding(
        "below_greedy",
        "PROPOSED costs 58.8% less than GREEDY",
        {"cost_vs_greedy": "saving"},
        reading="how tight the SLOs are, and how many receivers hear interference",
    ),
    Finding(
        "below_rivals",
        "PROPOSED costs 13.4, 20.8 and 3.6% less than OASDR, LYNO and RL",
        {"cost_vs_oasdr": "OASDR", "cost_vs_lyno": "LYNO", "cost_vs_rl": "RL"},
        (
            *("cost_over_tasks", "lowest_energy_cost", "lowest_training_cost"),
            *("lowest_inference_cost", "lowest_regret"),
        ),
        "the baselines' parameters, such as LYNO's V, and how tight the SLOs are",
    ),
    Finding(
        "near_offline",
        "PROPOSED costs at most 1.20 times OFFLINE",
        {"ratio": "ratio"},
        ("ratio_over_noise",),
        "whether the channel is drawn anew each frame, and training's share of the energy",
    ),
    Finding(
        "sublinear",
        "Regret and fit grow sublinearly with the horizon",
        {"sublinear_regret": "regret's exponent", "sublinear_fit": "fit's exponent"},
    ),
    Finding(
        "quick",
        "Algorithms 1 and 2 take milliseconds, and Algorithm 3 under 2 s",
        {f"algorithm_{number}_time": f"Algorithm {number}" for number in (1, 2, 3)},
    ),
    Finding(
        "efficient",
        "PROPOSED's inference has 0.80 of OFFLINE's efficiency",
        {"efficiency_proposed": "share"},
        tuple(f"efficiency_{name}" for name in ("offline", "rl", "oasdr", "lyno", "greedy")),
    ),
    Finding(
        "robust_to_noise",
        "Noise hardly changes PROPOSED's cost or ratio",
        {"noise_cost": "cost", "ratio_stable": "ratio"},
        reading="how many receivers hear interference, and whether energy is per FLOP or GFLOP",
    ),
    Finding(
        "within_slo",
        "Every request meets its SLO, and most take under 0.3 of it",
        {"slo_met": "met", "slo_typical": "under 0.3"},
        ("slo_second_peak",),
        "how tight the SLOs are",
    ),
)
FINDING_OF = {claim: each.key for each in FINDINGS for claim in (*each.decided_by, *each.details)}

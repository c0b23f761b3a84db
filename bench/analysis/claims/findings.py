"""The paper's eight findings, each of which groups the claims that share a cause."""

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
# study.json stores the keys, and a reader sees the values.
OUTCOME_WORDS = {
    HOLDS: "reproduced",
    DEPENDS: "depends on the interpretation",
    FAILS: "not reproduced",
    INCONCLUSIVE: INCONCLUSIVE,
}


@dataclass(frozen=True)
class Finding:
    """One conclusion of the paper, and the claims that belong to it."""

    key: str
    statement: str
    opening: str  # the start of the sentence that gives our evidence
    decided_by: Mapping[str, str]  # the keys of claims, and each one's clause in that sentence
    details: tuple[str, ...] = ()  # claims that split or repeat those numbers, and decide nothing
    # Details that the paper leaves open, if `study sensitivity` found values that support it.
    depends_on: str = ""

    def outcome(self, verdicts: Mapping[str, str]) -> str:
        """The finding's outcome, from the verdict on each claim."""
        found = {verdicts[claim] for claim in self.decided_by}
        if found & {DOES_NOT_HOLD, DIRECTION_ONLY}:
            return DEPENDS if self.depends_on else FAILS
        return found.pop() if len(found) == 1 else INCONCLUSIVE

    def over_settings(
        self, verdicts: Mapping[Any, Mapping[Any, str]]
    ) -> tuple[str, list[str], int]:
        """The outcome over all settings, those in which it holds, and how many measure it."""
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
        "PROPOSED costs",
        {"cost_vs_greedy": "{size} {less} than GREEDY"},
        depends_on="how tight the delay limits (SLOs) are, and on radio interference",
    ),
    Finding(
        "below_rivals",
        "PROPOSED costs 13.4%, 20.8% and 3.6% less than OASDR, LYNO and RL",
        "PROPOSED costs",
        {f"cost_vs_{n}": f"{{size}} {{less}} than {n.upper()}" for n in ("oasdr", "lyno", "rl")},
        (
            *("cost_over_tasks", "lowest_energy_cost", "lowest_training_cost"),
            *("lowest_inference_cost", "lowest_regret"),
        ),
    ),
    Finding(
        "near_offline",
        "PROPOSED costs at most 1.20 times as much as OFFLINE",
        "Its score is",
        {"ratio": "{value} times OFFLINE's lower bound"},
        ("ratio_over_noise",),
        "whether radio conditions change at random in every frame, and on training's share of the "
        "energy",
    ),
    Finding(
        "sublinear",
        "Regret (extra cost) and fit (unfinished work) grow more slowly than the horizon",
        "PROPOSED's",
        {"sublinear_regret": "regret {growth}", "sublinear_fit": "fit {growth}"},
    ),
    Finding(
        "quick",
        "Algorithms 1 and 2 take milliseconds, and Algorithm 3 takes under 2 s",
        "99% of calls take at most",
        {f"algorithm_{n}_time": f"{{value}} for Algorithm {n}" for n in (1, 2, 3)},
    ),
    Finding(
        "efficient",
        "PROPOSED's inference is 0.80 times as efficient as OFFLINE's",
        "It is",
        {"efficiency_proposed": "{value} times as efficient"},
        tuple(f"efficiency_{name}" for name in ("offline", "rl", "oasdr", "lyno", "greedy")),
    ),
    Finding(
        "robust_to_noise",
        "Radio noise hardly changes PROPOSED's cost or its ratio to OFFLINE",
        "Noise changes",
        {"noise_cost": "the cost by up to {value}", "ratio_stable": "the ratio by up to {value}"},
        depends_on="radio interference, and on whether the paper's energy is per FLOP or per GFLOP",
    ),
    Finding(
        "within_slo",
        "Every request meets its delay limit (SLO), and most take under 0.3 of that limit",
        "Of all requests,",
        {"slo_met": "{value} meet the limit", "slo_typical": "{value} take under 0.3 of it"},
        ("slo_second_peak",),
        "how tight the limits are",
    ),
)
FINDING_OF = {claim: each.key for each in FINDINGS for claim in (*each.decided_by, *each.details)}

"""The study `information`: what a scheduler gains from knowing the current radio conditions."""

from itertools import chain

from bench.analysis.statistics import percent_change
from bench.analysis.tables import paired
from bench.experiments.studies.context import Context, Findings, Study
from bench.experiments.studies.display import GAP_CLOSED, Measure, in_bars
from bench.experiments.studies.means import SAME_SCENARIO, with_gap_closed

# Each scheduler, and the same scheduler on the current frame's costs.
_PAIRS = {
    **{name: f"{name}[costs=current]" for name in ("proposed", "oasdr", "lyno")},
    "rl[deadlines=safe]": "rl[costs=current,deadlines=safe]",
}
_SCHEDULERS = (*chain(*_PAIRS.items()), "planner", "even", "greedy")
_MEASURES = (
    Measure("ratio", "Ratio", ".3f", marks=[1]),
    Measure("percent_gap_closed", GAP_CLOSED, ".1f"),
    Measure("percent_saved", "Saved by current costs (%)", ".2f", marks=[0], of="costs=current"),
)


def _conduct(context: Context) -> Findings:
    runs = with_gap_closed(context.run(context.channels(), context.line_up(_SCHEDULERS)))
    on_current = runs.assign(scheduler=runs["scheduler"].map(_PAIRS)).dropna(subset="scheduler")
    on_last_costs = paired(runs, on_current, "score", [*SAME_SCENARIO, "scheduler"])
    runs["percent_saved"] = 0 - percent_change(runs["score"], on_last_costs)
    caption = (
        "The saving is the fall in score when a scheduler uses the current frame's radio "
        "conditions instead of the previous frame's, on the same seed. On a steady channel the "
        "conditions hardly change, so the gap closed there comes from prices and caps. The two "
        "versions of a scheduler were tuned separately, which also affects the saving."
    )
    return in_bars(runs, "channel", _MEASURES, caption, by=["weighs"])


STUDY = Study("How much does it help to know the current radio conditions?", _conduct)

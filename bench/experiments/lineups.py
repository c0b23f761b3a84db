"""The default line-ups: which schedulers run when the user names none."""

_PAPERS = ("proposed", "greedy", "oasdr", "lyno", "rl[deadlines=safe]")
_ON_CURRENT_COSTS = tuple(f"{name}[costs=current]" for name in ("proposed", "oasdr", "lyno", "rl"))
_OWN_ROUTING = ("oasdr[routing=own]", "lyno[routing=own]")
_PUBLISHED = ("wait-awhile", "roro")

# Version 1 of the suite runs these, so they must not change.
RIVALS_1 = ("even", "mpc", "planner")
BUILT_IN_1 = ("proposed", "greedy", "oasdr", "lyno", "rl", "even", "threshold", "mpc", "planner")

RIVALS = (*RIVALS_1, *_PUBLISHED)  # what the suite adds to a user's schedulers
BUILT_IN = (*_PAPERS, "even", "threshold", "mpc", "planner", *_PUBLISHED)
TUNED = (*BUILT_IN_1, *_PUBLISHED, *_ON_CURRENT_COSTS, *_OWN_ROUTING, "rl[routing=own]")
DEFAULT_SCHEDULERS = (*_PAPERS, "even", "planner", *_ON_CURRENT_COSTS)
# The paper's own experiment also needs the variants that follow the paper most closely.
PAPER_SWEEP = (
    *DEFAULT_SCHEDULERS,
    *("proposed[printed_steps=true]", *_OWN_ROUTING, "rl[routing=own,deadlines=safe]"),
)

"""The default line-ups: which schedulers run when the user names none."""

_PAPERS = ("proposed", "greedy", "oasdr", "lyno", "rl")
_ON_CURRENT_COSTS = tuple(f"{name}[costs=current]" for name in _PAPERS if name != "greedy")
_OWN_ROUTING = tuple(f"{name}[routing=own]" for name in ("oasdr", "lyno", "rl"))

# Version 1 of the suite ran these, so they must not change.
BUILT_IN_1 = (*_PAPERS, "even", "threshold", "mpc", "planner")
RIVALS_1 = ("even", "mpc", "planner")

_PUBLISHED = ()
BUILT_IN = (*BUILT_IN_1, *_PUBLISHED)
RIVALS = (*RIVALS_1, *_PUBLISHED)  # what the suite adds to a user's scheduler
TUNED = (*BUILT_IN, *_ON_CURRENT_COSTS, *_OWN_ROUTING)
DEFAULT_SCHEDULERS = (*_PAPERS, "even", "planner", *_ON_CURRENT_COSTS)
AS_IN_THE_PAPER = ("proposed[printed_steps=true]", *_OWN_ROUTING)


def usual_for_sweep(papers: bool) -> list[str]:
    """Return a sweep's line-up. Only the paper's experiment needs the paper's variants."""
    return [*DEFAULT_SCHEDULERS, *AS_IN_THE_PAPER] if papers else list(BUILT_IN)

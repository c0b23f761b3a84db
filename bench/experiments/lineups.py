"""Who runs when the user names nobody."""

_PAPERS = ("proposed", "greedy", "oasdr", "lyno", "rl")
_ON_CURRENT_COSTS = tuple(f"{name}[costs=current]" for name in _PAPERS if name != "greedy")
_OWN_ROUTING = tuple(f"{name}[routing=own]" for name in ("oasdr", "lyno", "rl"))

BUILT_IN = (*_PAPERS, "even", "threshold", "mpc", "planner")
RIVALS = ("even", "mpc", "planner")  # what the suite adds to a user's scheduler
TUNED = (*BUILT_IN, *_ON_CURRENT_COSTS, *_OWN_ROUTING)
DEFAULT_SCHEDULERS = (*_PAPERS, "even", "planner", *_ON_CURRENT_COSTS)
AS_IN_THE_PAPER = ("proposed[printed_steps=true]", *_OWN_ROUTING)


def usual_for_sweep(papers: bool) -> list[str]:
    """The variants answer the paper's questions, so only its own experiment has them."""
    return [*DEFAULT_SCHEDULERS, *AS_IN_THE_PAPER] if papers else list(BUILT_IN)

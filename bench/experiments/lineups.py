"""Who runs when the user names nobody."""

_PAPERS = ("proposed", "greedy", "oasdr", "lyno", "rl")
_ON_CURRENT_COSTS = tuple(f"{name}[costs=current]" for name in _PAPERS if name != "greedy")

BUILT_IN = (*_PAPERS, "even", "threshold", "mpc", "planner")
RIVALS = ("even", "mpc", "planner")  # what the suite adds to a user's scheduler
TUNED = (*BUILT_IN, *_ON_CURRENT_COSTS)
DEFAULT_SCHEDULERS = (*_PAPERS, "even", "planner", *_ON_CURRENT_COSTS)
AS_IN_THE_PAPER = ("proposed[printed_steps=true]",)


def usual_for_sweep(papers: bool, quick: bool) -> list[str]:
    """The variants answer the paper's questions, so only its own experiment has them."""
    if not papers:
        return list(BUILT_IN)
    every = (*DEFAULT_SCHEDULERS, *AS_IN_THE_PAPER)
    return [spec for spec in every if not (quick and spec == "rl[costs=current]")]

"""The study `ablation`: what `planner` loses without each of its parts."""

from collections.abc import Collection

from bench.experiments.studies.context import Context, Findings, Study
from bench.experiments.studies.display import GAP_CLOSED, Measure, in_bars
from bench.experiments.studies.means import paired_with, with_gap_closed
from plots import numbered_styles, scheduler_styles
from schedulers.options import describe_options
from schedulers.registry import scheduler_classes
from schedulers.spec_syntax import with_options

_MEASURES = (
    Measure("percent_gap_closed", GAP_CLOSED, ".1f", marks=[0, 100]),
    Measure("points_change", "Change in gap closed (points)", "+.1f", marks=[0], of="=false"),
    Measure("ratio", "Ratio", ".3f"),
)


def _switches() -> dict[str, str]:
    """Return the description of each part of `planner` that an option can turn off."""
    options = describe_options(scheduler_classes()["planner"])
    return {option.name: option.help for option in options if option.default is True}


def _variants(switches: Collection[str]) -> dict[str, str]:
    """Return the label of each variant, by its spec."""
    return {
        "planner": "planner",
        **{f"planner[{name}=false]": f"without {name}" for name in switches},
        with_options("planner", **dict.fromkeys(switches, "false")): "without all of these",
        "even": "even",
    }


def _conduct(context: Context) -> Findings:
    switches = _switches()
    variants = _variants(switches)
    runs = with_gap_closed(context.run(context.channels(), list(variants)))
    complete = paired_with(runs, "planner", "percent_gap_closed")
    runs["points_change"] = runs["percent_gap_closed"] - complete
    caption = (
        "The gap closed is 0% at the score of even and 100% at OFFLINE's lower bound. Each change "
        "is measured against the complete planner on the same seed, so a negative change means "
        "that the part helps. " + " ".join(f"{name}: {what}" for name, what in switches.items())
    )
    styles = numbered_styles(variants) | scheduler_styles(["planner"])
    return in_bars(runs, "channel", _MEASURES, caption, names=variants, styles=styles)


STUDY = Study("What does each part of planner contribute?", _conduct)

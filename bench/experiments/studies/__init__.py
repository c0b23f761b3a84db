"""The studies. Each answers one question about the benchmark with a figure and a table."""

from typing import Any

from bench.experiments.config import RunConfig
from bench.experiments.studies import (
    ablation,
    horizon,
    information,
    metro,
    repairs,
    scale,
    sensitivity,
    validity,
    weeks,
)
from bench.experiments.studies.context import Context
from bench.experiments.studies.output import write_study
from envs.errors import InputError, unknown_name

STUDIES = {
    "sensitivity": sensitivity.STUDY,
    "repairs": repairs.STUDY,
    "information": information.STUDY,
    "horizon": horizon.STUDY,
    "weeks": weeks.STUDY,
    "scale": scale.STUDY,
    "ablation": ablation.STUDY,
    "metro": metro.STUDY,
    "validity": validity.STUDY,
}


def run_study(name: str, config: RunConfig) -> dict[str, Any]:
    """Run a study, write `out/studies/NAME/`, and return the content of its study.json."""
    if name not in STUDIES:
        raise unknown_name("study", name, STUDIES)
    study = STUDIES[name]
    if config.schedulers and not study.takes_schedulers:
        others = ", ".join(other for other, each in STUDIES.items() if each.takes_schedulers)
        raise InputError(
            f"The study {name} chooses its own schedulers. Leave out --scheduler, "
            f"which only these studies take: {others}."
        )
    context = Context(study, config)
    return write_study(name, study.question, study.conduct(context), context)

"""Says which parts of a scenario the user gave, and which were sampled or calibrated."""

from collections.abc import Sequence

from envs.traces.own.edges import Edge
from envs.traces.own.jobs import TrainingJob
from envs.traces.own.models import Model


def summarise(
    models: Sequence[Model],
    edges: Sequence[Edge],
    jobs: Sequence[TrainingJob],
    counts_kept: bool,
    caps: bool,
) -> str:
    """Two sentences, or an empty string if the user gave none of these."""
    parts: dict[str, list[bool]] = {"models": [bool(models)]}
    if models:
        parts["samples per round"] = [model.samples is not None for model in models]
        parts["shares of demand"] = [model.share is not None for model in models]
    for name in Edge().given:
        parts[name] = [edge.given[name] for edge in edges or [Edge()]]
    for name in Edge().given_meter:
        if any(rows := [edge.given_meter[name] for edge in edges]):
            parts[name] = rows
    parts["jobs"] = [bool(jobs)]
    if jobs:
        parts["clients"] = [bool(job.clients) for job in jobs]
    parts["the number of requests"] = [counts_kept]
    if not any(map(any, parts.values())):
        return ""
    parts["caps"] = [caps]

    def listing(wanted: bool) -> list[str]:
        return [
            name + (f" ({rows.count(wanted)} of {len(rows)} rows)" if len(set(rows)) > 1 else "")
            for name, rows in parts.items()
            if wanted in rows
        ]

    rest = [*listing(False), "accuracies", "delay weights", "penalties"]
    return f"Given: {', '.join(listing(True))}. Sampled or calibrated: {', '.join(rest)}."

"""The points of a sweep: two axes that cross at a reference point."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from envs.errors import InputError
from envs.settings import Settings

MOST_POINTS = 100


@dataclass(frozen=True)
class Axes:
    """`tasks` is swept at the reference noise, and `noise` at the reference number of tasks."""

    tasks: list[int]
    noise: list[float]
    reference: Settings

    @classmethod
    def choose(
        cls,
        settings: Settings,
        tasks: Sequence[int] | None = None,
        noise: Sequence[float] | None = None,
        quick: bool = False,
    ) -> "Axes":
        """The given axes, and for the others the paper's, which `quick` thins out."""
        thirds, decibels = ((1, 3), (0, 20)) if quick else ((1, 2, 3, 4, 5), (0, 5, 10, 15, 20))
        usual_tasks = [max(1, round(settings.reference_tasks * third / 3)) for third in thirds]
        usual_noise = [settings.reference_noise + more for more in decibels]
        task_axis, task_centre = _axis(settings, "tasks", tasks, usual_tasks)
        noise_axis, noise_centre = _axis(settings, "noise", noise, usual_noise)
        return cls(task_axis, noise_axis, settings.replace(tasks=task_centre, noise=noise_centre))

    def points(self) -> list[Settings]:
        """Every point once."""
        other_noise = [value for value in self.noise if value != self.reference.noise]
        return [self.reference.replace(tasks=value) for value in self.tasks] + [
            self.reference.replace(noise=value) for value in other_noise
        ]


def _axis(
    settings: Settings, name: str, given: Sequence[Any] | None, usual: Sequence[Any]
) -> tuple[list[Any], Any]:
    """The values along one axis, and the one at which the other axis crosses it."""
    if given is not None and not 0 < len(given) <= MOST_POINTS:
        raise InputError(f"--{name} takes 1 to {MOST_POINTS} values, not {len(given)}.")
    pinned = [getattr(settings, name)] if name in settings.model_fields_set else []
    wanted = (pinned or usual) if given is None else [*given, *pinned]
    values = sorted({getattr(settings.replace(**{name: value}), name) for value in wanted})
    target = pinned[0] if pinned else getattr(settings, f"reference_{name}")
    return values, min(values, key=lambda value: abs(value - target))

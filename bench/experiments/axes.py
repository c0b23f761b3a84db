"""The points of a sweep: two axes that cross at a reference point."""

from collections.abc import Collection, Sequence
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
        set_by_user: Collection[str] | None = None,
    ) -> "Axes":
        """The given axes, and for the others the usual ones, which `quick` thins out.

        An axis is a single point if its setting is among `set_by_user`, by default any that is set.
        """
        pinned = settings.model_fields_set if set_by_user is None else set_by_user
        loads: Sequence[float] = (1 / 3, 1) if quick else (1 / 3, 2 / 3, 1, 4 / 3, 5 / 3)
        decibels = (0, 20) if quick else (0, 5, 10, 15, 20)
        usual_noise = [settings.reference_noise + more for more in decibels]
        if settings.wired:
            if noise is not None:
                raise InputError("Wired links have no noise. Leave out --noise.")
            loads, usual_noise = (1 / 2, 1) if quick else (1 / 2, 1, 3 / 2), [settings.noise]
        usual_tasks = [max(1, round(settings.reference_tasks * load)) for load in loads]
        task_axis, task_centre = _axis(settings, "tasks", tasks, usual_tasks, "tasks" in pinned)
        noise_axis, noise_centre = _axis(settings, "noise", noise, usual_noise, "noise" in pinned)
        return cls(task_axis, noise_axis, settings.replace(tasks=task_centre, noise=noise_centre))

    def points(self) -> list[Settings]:
        """Every point once."""
        other_noise = [value for value in self.noise if value != self.reference.noise]
        return [self.reference.replace(tasks=value) for value in self.tasks] + [
            self.reference.replace(noise=value) for value in other_noise
        ]


def _axis(
    settings: Settings, name: str, given: Sequence[Any] | None, usual: Sequence[Any], is_set: bool
) -> tuple[list[Any], Any]:
    """The values along one axis, and the one at which the other axis crosses it."""
    if given is not None and not 0 < len(given) <= MOST_POINTS:
        raise InputError(f"--{name} takes 1 to {MOST_POINTS} values, not {len(given)}.")
    pinned = [getattr(settings, name)] if is_set else []
    wanted = (pinned or usual) if given is None else [*given, *pinned]
    values = sorted({getattr(settings.replace(**{name: value}), name) for value in wanted})
    target = pinned[0] if pinned else getattr(settings, f"reference_{name}")
    return values, min(values, key=lambda value: abs(value - target))

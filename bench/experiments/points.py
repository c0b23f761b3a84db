"""The points of a sweep: the paper's two axes, a grid of any values, or instance files."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

from bench.analysis.wording import count
from bench.experiments.config import Runner
from bench.runs.experiment import AnyCase, FileCase, Instance
from bench.runs.spec import SchedulerSpec
from envs.errors import InputError, unknown_name
from envs.settings import Settings, with_current_names
from envs.world.radio import RADIO_SETTINGS
from schedulers.spec_syntax import split_assignment

MOST_POINTS = 100  # on one of the paper's axes
MOST_GRID_POINTS = 250
MOST_INSTANCES = 1000
# Lists of values by key, or strings in the form that --vary takes.
Vary = Mapping[str, Sequence[Any]] | Sequence[str] | str
Files = Sequence[str | Path] | str | Path
_Lineup = Mapping[str, SchedulerSpec]
_RENAMED_COLUMNS = {"rounds": "rounds_per_task"}  # a metric in runs.csv has the setting's name


@dataclass(frozen=True)
class Axes:
    """The paper's two axes. Each is swept while the other stays at its reference value."""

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
        """Return the given axes, or else the default ones, which have fewer points with `quick`.

        An axis is a single point if its setting is in `set_by_user`. By default, that holds every
        setting that `settings` states explicitly.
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
        """Return the settings of every point. The reference point appears once."""
        other_noise = [value for value in self.noise if value != self.reference.noise]
        return [self.reference.replace(tasks=value) for value in self.tasks] + [
            self.reference.replace(noise=value) for value in other_noise
        ]


def _axis(
    settings: Settings, name: str, given: Sequence[Any] | None, usual: Sequence[Any], is_set: bool
) -> tuple[list[Any], Any]:
    """Return the values along one axis, and the value at which the other axis crosses it."""
    if given is not None and not 0 < len(given) <= MOST_POINTS:
        raise InputError(f"--{name} takes 1 to {MOST_POINTS} values, not {len(given)}.")
    pinned = [getattr(settings, name)] if is_set else []
    wanted = (pinned or usual) if given is None else [*given, *pinned]
    values = sorted({getattr(settings.replace(**{name: value}), name) for value in wanted})
    target = pinned[0] if pinned else getattr(settings, f"reference_{name}")
    return values, min(values, key=lambda value: abs(value - target))


@dataclass(frozen=True)
class Points:
    """A sweep's cases, each with seed 0, and their description for the manifest."""

    experiment: str
    cases: Sequence[AnyCase]
    axes: dict[str, list[Any]]
    reference: dict[str, Any] = field(default_factory=dict)  # where the paper's axes cross
    option_axes: dict[str, list[str]] = field(default_factory=dict)  # the schedulers it varies

    def describe(self) -> str:
        axes = (f"{name} {', '.join(map(_text, values))}" for name, values in self.axes.items())
        return f"Sweeping {'; '.join(axes)}. That is {count(len(self.cases), 'point')}"


def papers_axes(
    runner: Runner, tasks: Sequence[int] | None, noise: Sequence[float] | None
) -> Points:
    """Return the points along the number of tasks and, with radio links, along the noise."""
    settings = runner.sized_settings()
    pinned = {*runner.config.given, *runner.own_sizes(settings)}
    axes = Axes.choose(settings, tasks, noise, runner.quick, set_by_user=pinned)
    along = {"tasks": axes.tasks} | ({} if axes.reference.wired else {"noise": axes.noise})
    cases = [
        runner.case(point, **{name: getattr(point, name) for name in along})
        for point in axes.points()
    ]
    return Points("paper", cases, along, {name: getattr(axes.reference, name) for name in along})


def grid(runner: Runner, lineup: _Lineup, vary: Vary | None, files: Files | None) -> Points:
    """Return every combination of the values in `vary`, on each instance file if there are any."""
    wanted = _read_vary(vary or {})
    if (size := math.prod(map(len, wanted.values()))) > MOST_GRID_POINTS:
        raise InputError(
            f"The grid is too large: it has {size:,} points, and the limit is {MOST_GRID_POINTS}. "
            "Give --vary fewer values, or split it into several sweeps."
        )
    owners = {key: _owners(key, lineup) for key in wanted if "." in key}
    settings = [key for key in wanted if key not in owners]
    if files and settings:
        raise InputError(
            f"An instance file is a whole scenario, so --vary {settings[0]} would have no effect. "
            "With --instance, vary only SCHEDULER.OPTION."
        )
    columns = {key: _RENAMED_COLUMNS.get(key, key) for key in wanted}
    for key in settings:
        if columns[key] != key:
            runner.notice(
                f"The values of --vary {key} are in the column {columns[key]}, because the column "
                f"{key} holds the total of a run."
            )
        if key.lower() in runner.config.given:
            runner.notice(f"The given value of {key} is not used, because --vary sets it.")

    instances = instance_cases(runner, files) if files else []
    cases: dict[tuple[Any, ...], AnyCase] = {}
    for values in product(*wanted.values()):
        point = dict(zip(wanted, values, strict=True))
        options, found = _with_options(lineup, owners, point)
        if not files:
            chosen = runner.sized_settings(**{key.lower(): point[key] for key in settings})
            for key in settings:
                [name] = with_current_names({key.lower(): point[key]})
                found[key] = getattr(chosen, name)
            if chosen.wired and (idle := RADIO_SETTINGS.intersection(map(str.lower, settings))):
                key = min(idle)
                raise InputError(f"Wired links have no {key}, so --vary {key} would do nothing.")
        labels = {columns[key]: _label(found[key]) for key in wanted}
        here: Sequence[AnyCase] = instances or [runner.case(chosen)]
        for case in here:
            labelled = replace(case, labels={**case.labels, **labels}, options=options)
            cases.setdefault(tuple(labelled.labels.values()), labelled)  # 0.1 equals 0.10
    made = list(cases.values())
    axes = {
        name: list(dict.fromkeys(case.labels[name] for case in made)) for name in made[0].labels
    }
    return Points("instances" if files else "grid", made, axes, option_axes=owners)


def instance_cases(runner: Runner, files: Files) -> list[FileCase]:
    """Return a case for each file, labelled with its name, or its path if two share a name."""
    config = runner.config
    if config.traces or config.given:
        unused = "--traces" if config.traces else f"the setting {next(iter(config.given))}"
        raise InputError(
            f"An instance file is a whole scenario, so {unused} would have no effect. "
            f"Leave out {unused} or --instance."
        )
    paths = list(dict.fromkeys(map(Path, [files] if isinstance(files, str | Path) else files)))
    if len(paths) > MOST_INSTANCES:
        raise InputError(f"--instance takes up to {MOST_INSTANCES:,} files, not {len(paths):,}.")
    distinct = len({path.name for path in paths}) == len(paths)
    cases: dict[str, FileCase] = {}
    for path in paths:
        name = path.name if distinct else path.as_posix()
        case = FileCase(Instance.read(path), labels={"instance": name})
        if (first := cases.setdefault(case.instance.checksum, case)) is not case:
            runner.notice(f"{name} is left out: it is a copy of {first.labels['instance']}.")
    return list(cases.values())


def _read_vary(vary: Vary) -> dict[str, list[Any]]:
    if isinstance(vary, Mapping):
        pairs: list[tuple[str, Any]] = list(vary.items())
    else:
        texts = [vary] if isinstance(vary, str) else vary
        pairs = [split_assignment("--vary", text, "KEY=VALUE,VALUE") for text in texts]
    wanted: dict[str, list[Any]] = {}
    for key, values in pairs:
        key = key.strip()
        if isinstance(values, str):
            values = [part.strip() for part in values.split(",") if part.strip()]
        if not isinstance(values, Iterable) or not (values := list(values)):
            raise InputError(f"--vary {key} has no list of values. Write it as {key}=VALUE,VALUE.")
        if key.lower() in map(str.lower, wanted):
            raise InputError(f"--vary {key} is given twice. Put all its values in one list.")
        wanted[key] = values
    return wanted


def _owners(key: str, lineup: _Lineup) -> list[str]:
    """Return the schedulers that `key` varies. `lyno.v` varies every lyno in the line-up."""
    owner, _, option = key.rpartition(".")
    names = []
    for name, spec in lineup.items():
        if owner not in (name, spec.name, spec.name.rpartition(":")[2]):
            continue
        if option in spec.options:
            raise InputError(f"{name} fixes {option}, which --vary {key} sets. Leave out one.")
        if spec.is_object:
            raise InputError(f"To vary {key}, give {name} as a class or by name, not as an object.")
        names.append(name)
    if not names:
        error = unknown_name("scheduler", owner, lineup)
        raise InputError(
            f"--vary {key} names no scheduler of this sweep. {error} --scheduler adds one."
        )
    return names


def _with_options(
    lineup: _Lineup, owners: Mapping[str, list[str]], point: Mapping[str, Any]
) -> tuple[dict[str, dict[str, Any]], dict[str, Any]]:
    """Return each scheduler's options at `point`, and each key's value after conversion."""
    options: dict[str, dict[str, Any]] = {}
    for key, names in owners.items():
        for name in names:
            if (option := key.rpartition(".")[2]) in options.setdefault(name, {}):
                raise InputError(f"--vary sets {option} of {name} twice. Leave out {key}.")
            options[name][option] = point[key]
    made = {name: lineup[name].with_options(**values).values for name, values in options.items()}
    return options, {key: made[names[0]][key.rpartition(".")[2]] for key, names in owners.items()}


def _label(value: Any) -> Any:
    """Return a value in a form that a cell of runs.csv can hold."""
    if isinstance(value, tuple | list):
        return ",".join(map(str, value))
    return value if isinstance(value, str | int | float) else str(value)


def _text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)

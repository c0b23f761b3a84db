"""Where a sweep runs: on the paper's two axes, on a grid of anything, or on instance files."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

from bench.analysis.wording import count
from bench.experiments.axes import Axes
from bench.experiments.config import Runner
from bench.runs.entrants import SchedulerLike, construct, name_of, split_assignment
from bench.runs.experiment import AnyCase, FileCase, Instance
from envs.errors import InputError, unknown_name
from envs.world.radio import RADIO_SETTINGS
from schedulers.registry import parse_spec

MOST_GRID_POINTS = 250
MOST_INSTANCES = 1000
# Values by key, or texts as --vary takes them.
Vary = Mapping[str, Sequence[Any]] | Sequence[str] | str
Files = Sequence[str | Path] | str | Path
_Lineup = Mapping[str, SchedulerLike]
_ALSO_A_FIGURE = {"rounds": "rounds_per_task"}  # a setting whose name is taken in runs.csv


@dataclass(frozen=True)
class Points:
    """A sweep's cases, each with seed 0, and what the manifest says of them."""

    experiment: str
    cases: Sequence[AnyCase]
    axes: dict[str, list[Any]]
    reference: dict[str, Any] = field(default_factory=dict)  # where the paper's axes cross
    option_axes: dict[str, list[str]] = field(default_factory=dict)  # whose option each one is

    def describe(self) -> str:
        axes = (f"{name} {', '.join(map(_text, values))}" for name, values in self.axes.items())
        return f"Sweeping {'; '.join(axes)}: {count(len(self.cases), 'point')}"


def papers_cross(
    runner: Runner, tasks: Sequence[int] | None, noise: Sequence[float] | None
) -> Points:
    settings = runner.world()
    pinned = {*runner.config.given, *runner.own_sizes(settings)}
    axes = Axes.choose(settings, tasks, noise, runner.quick, set_by_user=pinned)
    along = {"tasks": axes.tasks} | ({} if axes.reference.wired else {"noise": axes.noise})
    cases = [
        runner.case(point, **{name: getattr(point, name) for name in along})
        for point in axes.points()
    ]
    return Points("paper", cases, along, {name: getattr(axes.reference, name) for name in along})


def grid(runner: Runner, lineup: _Lineup, vary: Vary | None, files: Files | None) -> Points:
    """Every combination of the values in `vary`, on each instance file if there are any."""
    wanted = _read_vary(vary or {})
    if (size := math.prod(map(len, wanted.values()))) > MOST_GRID_POINTS:
        raise InputError(
            f"The grid is too large: it has {size:,} points, and the most is {MOST_GRID_POINTS}. "
            "Give --vary fewer values, or split the sweep: those with one --out share their runs."
        )
    owners = {key: _owners(key, lineup) for key in wanted if "." in key}
    settings = [key for key in wanted if key not in owners]
    if files and settings:
        raise InputError(
            f"An instance file is a whole scenario, so --vary {settings[0]} would have no effect. "
            "With --instance, vary only SCHEDULER.OPTION."
        )
    columns = {key: _ALSO_A_FIGURE.get(key, key) for key in wanted}
    for key in settings:
        if columns[key] != key:
            runner.notice(f"The column of --vary {key} is {columns[key]}: {key} is their total.")
        if key.lower() in runner.config.given:
            runner.notice(f"The given value of {key} is not used: --vary sets it.")

    instances = instance_cases(runner, files) if files else []
    cases: dict[tuple[Any, ...], AnyCase] = {}
    for values in product(*wanted.values()):
        point = dict(zip(wanted, values, strict=True))
        options, found = _with_options(lineup, owners, point)
        if not files:
            world = runner.world(**{key.lower(): point[key] for key in settings})
            found |= {key: getattr(world, key.lower()) for key in settings}
            if world.wired and (idle := RADIO_SETTINGS.intersection(map(str.lower, settings))):
                key = min(idle)
                raise InputError(f"Wired links have no {key}, so --vary {key} would do nothing.")
        labels = {columns[key]: _label(found[key]) for key in wanted}
        here: Sequence[AnyCase] = instances or [runner.case(world)]
        for case in here:
            labelled = replace(case, labels={**case.labels, **labels}, options=options)
            cases.setdefault(tuple(labelled.labels.values()), labelled)  # 0.1 and 0.10 are one
    made = list(cases.values())
    axes = {
        name: list(dict.fromkeys(case.labels[name] for case in made)) for name in made[0].labels
    }
    return Points("instances" if files else "grid", made, axes, option_axes=owners)


def instance_cases(runner: Runner, files: Files) -> list[FileCase]:
    """A case for each file, labelled `instance`: by its name, or its path if two share a name."""
    config = runner.config
    if config.traces or config.given:
        unused = "--traces" if config.traces else f"the setting {next(iter(config.given))}"
        raise InputError(
            f"An instance file is a whole scenario, so {unused} would have no effect. "
            "Leave out that or --instance."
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
    """Whose option `key` is: `lyno.v` is that of every lyno, and `Mine.x` that of my.py:Mine."""
    owner, _, option = key.rpartition(".")
    names = []
    for name, given in lineup.items():
        base, fixed = parse_spec(given) if isinstance(given, str) else (name_of(given), {})
        if owner not in (name, base, base.rpartition(":")[2], base.partition("[")[0]):
            continue
        if option in fixed:
            raise InputError(f"{name} fixes {option}, which --vary {key} sets. Leave out one.")
        if not isinstance(given, str | type):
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
    """Each scheduler's options at `point`, and by key the values as the schedulers read them."""
    options: dict[str, dict[str, Any]] = {}
    for key, names in owners.items():
        for name in names:
            if (option := key.rpartition(".")[2]) in options.setdefault(name, {}):
                raise InputError(f"--vary sets {option} of {name} twice. Leave out {key}.")
            options[name][option] = point[key]
    made = {name: construct(lineup[name], values) for name, values in options.items()}
    return options, {
        key: getattr(made[names[0]], key.rpartition(".")[2]) for key, names in owners.items()
    }


def _label(value: Any) -> Any:
    """A value as a cell of a table."""
    if isinstance(value, tuple | list):
        return ",".join(map(str, value))
    return value if isinstance(value, str | int | float) else str(value)


def _text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)

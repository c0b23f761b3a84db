"""The checks behind `check`: the contract that built-in and users' schedulers must all keep."""

import tempfile
import warnings
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bench.experiments.cases import (
    CORNERS,
    Arrays,
    random_instance,
    roomy_instance,
    with_meters,
    with_other_future,
    with_zones,
)
from bench.runs.in_worker import why_unsupported
from bench.runs.metrics import measure
from envs.errors import DataWarning, InputError, LimitError
from envs.scenario import Scenario
from envs.settings import Settings
from envs.storage.instance import from_arrays
from envs.traces import load_traces
from envs.world.generator import build_scenario
from schedulers.base import Scheduler
from schedulers.offline import Offline

Make = Callable[[], Scheduler | Offline]

_ZONE_COUNTS = (4, 1, 2, 3, *range(5, 17))


class Check(NamedTuple):
    name: str
    passed: bool
    explanation: str = ""
    error: Exception | None = None
    skipped: bool = False  # the scheduler does not support the instance; `passed` is then True


class _UnsupportedError(Exception):
    """The scheduler has said that it cannot run on a check's scenario."""


class ContractError(AssertionError):
    """A scheduler ran, but not as the contract asks. The message says what to look for."""


def check_scheduler(make: Make) -> list[Check]:
    """Run every check on fixed small instances. `make` returns a fresh scheduler.

    Raises:
        InputError: The scheduler supports none of the instances.
    """
    zones, metered = _supported_kind(make)
    arrays, roomy = (
        _adapted(make_instance, zones, metered)
        for make_instance in (partial(random_instance, 0), roomy_instance)
    )
    checks: dict[str, Callable[[], None]] = {
        f"legal, and not below the lower bound, with {name}": partial(
            is_legal_and_bounded, make, corner(arrays)
        )
        for name, corner in CORNERS.items()
    }
    other = _adapted(partial(random_instance, 1, tasks=8), zones, metered, edges=3)
    is_online_scheduler = not isinstance(make(), Offline)
    for kind, each, frame in (
        ("tight", arrays, 3),
        ("roomy", roomy, 20),
        ("zoned", with_zones(roomy), 20),
        ("metered", with_meters(arrays), 3),
    ):
        on = f", on a {kind} instance"
        checks[f"the same seed gives the same result{on}"] = partial(is_repeatable, make, each)
        checks[f"a second run of one object gives the same{on}"] = partial(
            forgets, make, each, other
        )
        if is_online_scheduler:
            online = partial(is_online, make, each, frame)
            future = "what is not announced" if "zone" in each else "the future"
            checks[f"{future} changes no earlier decision{on}"] = online
    if is_online_scheduler:
        checks["later rows of the trace files change no earlier decision"] = partial(
            is_online_from_files, make, zones or 2
        )
    return [_run(name, check) for name, check in checks.items()]


def _adapted(
    make_instance: Callable[..., Arrays], zones: int | None, metered: bool, edges: int = 4
) -> Arrays:
    """An instance with that many zones, or in format 1 if `zones` is None."""
    arrays = make_instance(edges=max(edges, zones or 0))
    arrays = arrays if zones is None else with_zones(arrays, zones)
    return with_meters(arrays) if metered else arrays


def _supported_kind(make: Make) -> tuple[int | None, bool]:
    """The simplest kind of instance that the scheduler supports: its zones, and whether metered."""
    kinds = [
        (None, False),
        *((zones, meters) for zones in _ZONE_COUNTS for meters in (False, True)),
    ]
    scheduler, reasons = make(), []
    for zones, metered in kinds:
        scenario = from_arrays(_adapted(partial(random_instance, 0), zones, metered))
        if not (reason := why_unsupported(scheduler, scenario)):
            return zones, metered
        reasons.append(reason)
    raise InputError(
        f"The scheduler supports none of the small instances of `check`, which have 1 to "
        f"{max(_ZONE_COUNTS)} zones. Its reason is: {reasons[0]}. Try it with `run` on a scenario "
        "that it supports."
    )


def _supported(scheduler: Scheduler | Offline, scenario: Scenario) -> Scheduler | Offline:
    if reason := why_unsupported(scheduler, scenario):
        raise _UnsupportedError(reason)
    return scheduler


def is_legal_and_bounded(make: Make, arrays: Arrays) -> None:
    scenario = from_arrays(arrays)
    scheduler = _supported(make(), scenario)
    score = measure(scenario, scheduler, name="The scheduler", seed=0)[0].metrics["score"]
    with warnings.catch_warnings(action="ignore"):  # they concern OFFLINE's plan, which is not used
        bound = Offline(gap=1e-7, solver="highs").solve(scenario)[0].lower_bound
    if score < bound - 1e-6 * max(abs(bound), 1):
        raise ContractError(
            f"It scored {score:.9g}, and no legal plan scores below {bound:.9g}. "
            "Unless it tampers with the referee, this is a fault in edgeflex: please report it."
        )


def is_repeatable(make: Make, arrays: Arrays) -> None:
    _require_same(
        _decisions(make(), arrays),
        _decisions(make(), arrays),
        "Two fresh schedulers with one seed",
        "Draw from self.random only, and keep no state on the class or in the module.",
    )


def forgets(make: Make, arrays: Arrays, other: Arrays | None = None) -> None:
    used = make()
    first = _decisions(used, arrays)
    _decisions(used, other or random_instance(1, edges=3, tasks=8))
    _require_same(
        first,
        _decisions(used, arrays),
        "The first and a later run of one object",
        "Set up all state in reset(), which runs before each run, and draw from self.random only.",
    )


def is_online(make: Make, arrays: Arrays, frame: int) -> None:
    other = with_other_future(arrays, frame, seed=0)
    _require_same(
        _decisions(make(), arrays, frame),
        _decisions(make(), other, frame),
        f"Runs whose instances differ only in what is unknown in frame {frame}",
        "Use only the Frame, the Slot and self.system. (Unseeded randomness fails this too.)",
    )


def is_online_from_files(make: Make, zones: int) -> None:
    """Like `is_online`, but through the generator, whose scales could reveal later data too."""
    frame = 5
    sizes = {"edges": max(zones, 4), "zones": zones, "frames": 12, "slots": 1, "tasks": 6}
    settings = Settings(preset="utility").replace(prices_start="2025-01-05", **sizes)
    first, second = (
        _decisions(make(), scenario, frame) for scenario in _from_files(settings, frame + 1)
    )
    _require_same(
        first,
        second,
        f"Runs whose price, carbon and request files differ only after frame {frame}",
        "If the other checks pass, this is a fault in edgeflex: please report it.",
    )


def _from_files(settings: Settings, changed_from: int) -> Iterator[Scenario]:
    """Two scenarios from synthetic trace files that differ from the frame `changed_from` on."""
    hours = np.arange(-7 * 24, settings.frames)
    times = [datetime(2025, 1, 5, tzinfo=UTC) + timedelta(hours=int(hour)) for hour in hours]
    zones = len(settings.zone_sizes)
    places = [f"zones/{zone}" for zone in range(zones)] if zones > 1 else [""]
    headers = {"requests": [f"requests {edge}" for edge in range(settings.edges)]}
    for place in places:
        headers |= {f"{place}/prices": ["price (USD/MWh)"], f"{place}/carbon": ["carbon (g/kWh)"]}
    for factor in (1, 3):
        with (
            tempfile.TemporaryDirectory() as folder,
            warnings.catch_warnings(action="ignore", category=DataWarning),
        ):
            for number, (kind, header) in enumerate(headers.items()):
                values = (60 + (7 * hours + number) % 31) * np.where(
                    hours < changed_from, 1, factor
                )
                rows = [["time", *header]] + [
                    [time.isoformat(), *[str(value)] * len(header)]
                    for time, value in zip(times, values, strict=True)
                ]
                (path := Path(f"{folder}/{kind}")).mkdir(parents=True)
                (path / "synthetic.csv").write_text("\n".join(map(",".join, rows)))
            scenario = build_scenario(settings, load_traces(Path(folder), settings))
        yield scenario


def _decisions(
    scheduler: Scheduler | Offline, instance: Arrays | Scenario, last: int | None = None
) -> np.ndarray:
    """(frames, decisions) up to frame `last`, for the tasks that have arrived by then."""
    scenario = instance if isinstance(instance, Scenario) else from_arrays(instance)
    system, scheduler = scenario.system, _supported(scheduler, scenario)
    schedule = measure(scenario, scheduler, name="The scheduler", seed=0, keep_routes=True)[1]
    routes = [slot.to_dense(system.edges, system.models) for slot in schedule.routes or ()]
    last = system.frames - 1 if last is None else last
    rounds = schedule.rounds[:, scenario.tasks.arrival <= last]
    decisions = np.hstack([rounds, schedule.battery, np.reshape(routes, (system.frames, -1))])
    return decisions[: last + 1]


def _require_same(first: np.ndarray, second: np.ndarray, runs: str, remedy: str) -> None:
    differing = np.flatnonzero((first != second).any(axis=1))
    if len(differing):
        raise ContractError(f"{runs} decide differently in frame {differing[0]}. {remedy}")


def _run(name: str, check: Callable[[], None]) -> Check:
    try:
        check()
    except _UnsupportedError as reason:
        return Check(name, True, str(reason), skipped=True)
    except ContractError as error:
        return Check(name, False, str(error))
    except LimitError as error:
        remedy = (
            "Use self.fit to make rounds legal, self.fit_battery for batteries, and self.route "
            "for routes."
        )
        return Check(name, False, f"{error} {remedy}")
    except Exception as error:
        return Check(name, False, "The scheduler raised an error.", error)
    return Check(name, True)

"""The one contract that every scheduler keeps, ours and users' alike."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from bench.experiments.cases import (
    CORNERS,
    Arrays,
    random_instance,
    roomy_instance,
    with_other_future,
    with_zones,
)
from bench.runs.metrics import measure
from envs.errors import LimitError
from envs.storage.instance import from_arrays
from schedulers.base import Scheduler
from schedulers.offline import Offline

Make = Callable[[], Scheduler | Offline]


class Check(NamedTuple):
    name: str
    passed: bool
    explanation: str = ""
    error: Exception | None = None


class ContractError(AssertionError):
    """A scheduler ran, but not as the contract asks. The message says what to look for."""


def check_scheduler(make: Make) -> list[Check]:
    """Every check, on fixed small instances. `make` returns a fresh scheduler."""
    arrays = random_instance(0)
    checks: dict[str, Callable[[], None]] = {
        f"legal, and not below the lower bound, with {name}": partial(
            is_legal_and_bounded, make, corner(arrays)
        )
        for name, corner in CORNERS.items()
    }
    knows_the_future = isinstance(make(), Offline)
    for size, each, frame in (
        ("tight", arrays, 3),
        ("roomy", roomy_instance(), 20),
        ("zoned", with_zones(roomy_instance()), 20),
    ):
        on = f", on a {size} instance"
        checks[f"the same seed gives the same result{on}"] = partial(is_repeatable, make, each)
        checks[f"a second run of one object gives the same{on}"] = partial(forgets, make, each)
        if not knows_the_future:
            online = partial(is_online, make, each, frame)
            future = "what is not announced" if "zone" in each else "the future"
            checks[f"{future} changes no earlier decision{on}"] = online
    return [_run(name, check) for name, check in checks.items()]


def is_legal_and_bounded(make: Make, arrays: Arrays) -> None:
    scenario = from_arrays(arrays)
    score = measure(scenario, make(), name="The scheduler", seed=0)[0].metrics["score"]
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


def forgets(make: Make, arrays: Arrays) -> None:
    used = make()
    first = _decisions(used, arrays)
    _decisions(used, random_instance(1, edges=3, tasks=8))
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


def _decisions(
    scheduler: Scheduler | Offline, arrays: Arrays, last: int | None = None
) -> np.ndarray:
    """(frames, decisions) up to frame `last`, for the tasks that have arrived by then."""
    scenario = from_arrays(arrays)
    system = scenario.system
    schedule = measure(scenario, scheduler, name="The scheduler", seed=0, keep_routes=True)[1]
    routes = [slot.to_dense(system.edges, system.models) for slot in schedule.routes or ()]
    last = system.frames - 1 if last is None else last
    rounds = schedule.rounds[:, scenario.tasks.arrival <= last]
    return np.hstack([rounds, np.reshape(routes, (system.frames, -1))])[: last + 1]


def _require_same(first: np.ndarray, second: np.ndarray, runs: str, remedy: str) -> None:
    differing = np.flatnonzero((first != second).any(axis=1))
    if len(differing):
        raise ContractError(f"{runs} decide differently in frame {differing[0]}. {remedy}")


def _run(name: str, check: Callable[[], None]) -> Check:
    try:
        check()
    except ContractError as error:
        return Check(name, False, str(error))
    except LimitError as error:
        remedy = "self.fit(frame, wanted) makes rounds legal, and self.route(slot) routes legally."
        return Check(name, False, f"{error} {remedy}")
    except Exception as error:
        return Check(name, False, "The scheduler raised an error.", error)
    return Check(name, True)

"""A user's own costs and metrics: loading them, and checking them before any run starts."""

import warnings
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from bench.runs.failures import describe_failure, wrap_errors
from bench.runs.metrics import METRICS, measure, schedule_run
from bench.runs.record import UNSUPPORTED
from bench.runs.spec import FunctionLike, FunctionSpec
from envs.costs.custom import CustomCost
from envs.errors import InputError
from envs.scenario import Scenario
from schedulers.even import Even

Functions = FunctionLike | Sequence[FunctionLike] | None

# Columns that tables of runs can have besides those of `METRICS`.
_OTHER_COLUMNS = (
    *("scheduler", "seed", "status", "error", "run", "provenance", "fitted", "variant"),
    *("track", "week", "instance", "percent", "size", "peak_bytes", "idle_bytes", UNSUPPORTED),
)


def as_tuple(given: Functions) -> tuple[FunctionLike, ...]:
    """None, one or several functions as a tuple."""
    return (given,) if isinstance(given, str) or callable(given) else tuple(given or ())


@dataclass(frozen=True)
class UserFunctions:
    """The costs and the metrics that a user adds to every run."""

    costs: tuple[FunctionSpec, ...] = ()
    metrics: tuple[FunctionSpec, ...] = ()

    @classmethod
    def load(cls, costs: Functions, metrics: Functions) -> "UserFunctions":
        """Load the functions, and refuse names that are already taken."""
        loaded = cls(_load(costs, "cost"), _load(metrics, "metric"))
        if loaded.metrics:
            from bench.analysis.leaderboard import LEADERBOARD_COLUMNS

            columns = {*(each.name for each in METRICS), *_OTHER_COLUMNS, *LEADERBOARD_COLUMNS}
            _require_free(loaded.metrics, "metric", columns, "a column of the results")
        for each in loaded.metrics:
            if each.name.endswith(("_cost", "_low", "_high")):
                raise InputError(
                    f"A metric cannot be called {each.name}. Columns that end in _cost are parts "
                    "of the cost, and _low and _high mark an interval. Rename the function."
                )
        return loaded

    def __bool__(self) -> bool:
        return bool(self.costs or self.metrics)

    @property
    def names(self) -> dict[str, list[str]]:
        """The manifest's keys `costs` and `metrics`."""
        return {
            "costs": [each.name for each in self.costs],
            "metrics": [each.name for each in self.metrics],
        }

    @property
    def metrics_by_name(self) -> dict[str, FunctionSpec]:
        return {each.name: each for each in self.metrics}

    def require_other_names_than(self, labels: Collection[str]) -> None:
        """Refuse a metric that has the name of one of an experiment's axes."""
        _require_free(self.metrics, "metric", labels, "an axis of this experiment")

    def with_costs(self, scenario: Scenario) -> Scenario:
        """`scenario` with the costs added. One that OFFLINE cannot minimise raises `InputError`."""
        if not self.costs:
            return scenario
        taken = {term.name for term in scenario.extra_costs}
        _require_free(self.costs, "cost", taken, "a cost that the scenario already has")
        terms = [CustomCost(each.name, each) for each in self.costs]
        for term in terms:
            with wrap_errors(f"The cost {term.name}", InputError):
                term.validate(scenario)
        return replace(scenario, extra_costs=(*scenario.extra_costs, *terms))

    def check_metrics(self, scenario: Scenario) -> None:
        """Try each metric on a schedule of `even`, and raise `InputError` if it fails."""
        if not self.metrics:
            return
        with warnings.catch_warnings(action="ignore"):  # the runs give them
            schedule = measure(scenario, Even(), name="Checking the metrics", seed=0)[1]
            for each in self.metrics:
                try:
                    schedule_run(schedule, "even", 0, {each.name: each})
                except (Exception, SystemExit) as error:
                    raise InputError(
                        f"The metric {each.name} failed when it was tried on a schedule of `even`. "
                        + describe_failure(error)
                    ) from error


def _load(given: Functions, kind: str) -> tuple[FunctionSpec, ...]:
    specs = tuple(FunctionSpec.of(each, kind) for each in as_tuple(given))
    for position, spec in enumerate(specs):
        _require_free(specs[:position], kind, [spec.name], f"another {kind} that you gave")
    return specs


def _require_free(
    specs: Iterable[FunctionSpec], kind: str, taken: Collection[str], owner: str
) -> None:
    for spec in specs:
        if spec.name in taken:
            raise InputError(
                f"A {kind} cannot be called {spec.name}, since that is the name of {owner}. "
                "Rename the function."
            )

"""Building each kind of scenario once before the runs, so that bad input stops them all at once."""

import warnings
from collections.abc import Iterable
from dataclasses import asdict, dataclass

from bench.runs.experiment import Case
from bench.runs.identity import digest, scenario_key
from bench.runs.record import Run
from bench.runs.store import Store
from envs.scenario import Scenario
from envs.world.generator import build_scenario


@dataclass(frozen=True)
class ScenarioSummary:
    """What only building a scenario tells."""

    starts: dict[str, str]
    currency: str | None
    zones: list[str]
    warnings: list[str]

    @classmethod
    def of(cls, scenario: Scenario, said: Iterable[str] = ()) -> "ScenarioSummary":
        zones = list(scenario.system.zone_names) if scenario.system.zones > 1 else []
        return cls(dict(scenario.starts), scenario.currency, zones, list(dict.fromkeys(said)))


class ScenarioSummaries:
    """One for each set of settings and traces. They are kept, since a year takes long to build."""

    def __init__(self, store: Store) -> None:
        self._store = Store(store.folder / ".summaries")
        self._known: dict[str, ScenarioSummary] = {}
        self._unsaved: list[str] = []

    def of(self, case: Case) -> ScenarioSummary:
        """It raises `InputError` if the scenario cannot be built. Nothing is written."""
        # Warnings name files, which a scenario's key leaves out.
        key = digest(scenario_key(case.settings, 0, case.traces), case.traces.checksums)
        if key not in self._known:
            if (stored := self._store.find(key)) is None:
                self._known[key] = _build(case)
                self._unsaved.append(key)
            else:
                self._known[key] = ScenarioSummary(**stored.metrics)
        return self._known[key]

    def save(self) -> None:
        if self._unsaved:
            self._store.open_for_writing()
        while self._unsaved:
            key = self._unsaved.pop()
            self._store.save(key, Run(asdict(self._known[key]), {}))


def _build(case: Case) -> ScenarioSummary:
    with warnings.catch_warnings(record=True) as caught:
        scenario = build_scenario(case.settings, case.traces, case.seed)
    return ScenarioSummary.of(scenario, (str(item.message) for item in caught))

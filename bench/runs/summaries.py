"""Building each kind of scenario once before the runs, so that bad input is found at the start."""

import warnings
from dataclasses import asdict
from pathlib import Path

from bench.runs.experiment import AnyCase, Case, FileCase, ScenarioSummary
from bench.runs.identity import scenario_key, scoring_key
from bench.runs.kernels import announce_compiling
from envs.caching.cache import Cache, digest
from envs.world.generator import build_scenario


class ScenarioSummaries:
    """A summary for each set of settings and traces. They are stored, as building can be slow."""

    def __init__(self, store: Path) -> None:
        self._cache = Cache(store / ".summaries")
        self._by_case: dict[Case, ScenarioSummary] = {}
        self._by_key: dict[str, ScenarioSummary] = {}
        self._unsaved: list[str] = []

    def of(self, case: AnyCase) -> ScenarioSummary:
        """The case's summary, or `InputError` if it cannot be built. Nothing is written."""
        if isinstance(case, FileCase):
            return case.instance.summary
        if case not in self._by_case:
            # Warnings name files, which a scenario's key leaves out.
            inputs = scenario_key(case.settings, 0, case.traces), case.traces.checksums
            if (key := digest(inputs, scoring_key())) not in self._by_key:
                stored = self._cache.find(key)
                self._by_key[key] = ScenarioSummary(**stored[0]) if stored else _build(case)
                self._unsaved += [] if stored else [key]
            self._by_case[case] = self._by_key[key]
        return self._by_case[case]

    def save(self) -> None:
        if self._unsaved:
            self._cache.open_for_writing()
        while self._unsaved:
            key = self._unsaved.pop()
            self._cache.save(key, asdict(self._by_key[key]), {})


def _build(case: Case) -> ScenarioSummary:
    with warnings.catch_warnings(record=True) as caught, announce_compiling():
        scenario = build_scenario(case.settings, case.traces, case.seed)
    return ScenarioSummary.of(scenario, (str(item.message) for item in caught))

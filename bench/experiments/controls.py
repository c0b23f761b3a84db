"""Schedulers that are blind to prices. What they lose is what a world pays for reading them."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from envs.observations import Routes, Slot
from envs.scenario import Scenario
from schedulers.even import Even
from schedulers.offline import Offline

if TYPE_CHECKING:
    from schedulers.offline.decomposition import Solution

# The keys of stored runs do not follow the code under bench/ by themselves.
_CODE = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()


class BlindEven(Even):
    """`even`, routing as if every zone always had the mean tariff of the week before."""

    def route_requests(self, slot: Slot) -> Routes:
        return self.route(slot, price=float(np.abs(self.system.past_price).mean()))

    def fingerprint(self) -> str:
        return _CODE


class BlindOffline(Offline):
    """Hindsight of everything but tariffs: it plans for one flat tariff, and pays the real ones."""

    def solve(self, scenario: Scenario) -> tuple["Solution", str]:
        flat = np.full(scenario.price.shape, np.abs(scenario.tariff).mean())
        return super().solve(replace(scenario, price=flat, carbon=None, past_carbon=None))

    def fingerprint(self) -> str:
        return _CODE

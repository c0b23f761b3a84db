"""The hard limits. Every decision, of every scheduler and every file, passes through here."""

from typing import NoReturn

import numpy as np

from envs.errors import LimitError
from envs.ledger import SLO_BINS, Ledger
from envs.observations import Routes
from envs.scenario import Scenario

TOLERANCE = 1e-6


def _allowance(limit: np.ndarray | float, usual: np.ndarray | float) -> np.ndarray:
    return limit + TOLERANCE * np.maximum(limit, usual)


class Referee:
    """Takes a frame's rounds and then its slots' routes, in order, and books what is legal."""

    def __init__(
        self, scenario: Scenario, name: str, *, relaxed: bool = False, keep_routes: bool = False
    ) -> None:
        system, tasks = scenario.system, scenario.tasks
        self.scenario = scenario
        self.ledger = Ledger(scenario, keep_routes)
        self.frame = 0
        self.slot: int | None = None  # None until the frame's rounds are in
        self.rounds_left = tasks.rounds.astype(float)
        self.energy_used = np.zeros(system.zones)
        self.load = np.zeros(system.edges)  # GFLOP so far in this frame
        self.training_load = np.zeros(system.edges)
        self._name = name
        self._relaxed = relaxed
        self._replica = np.full(system.hosts.shape, -1)
        self._replica[system.replica_edge, system.replica_model] = range(system.hosts.sum())

        self._usual_requests = float(system.expected_demand.mean()) or 1.0
        self._energy_allowance = _allowance(scenario.zone_cap, scenario.baseline.mean(axis=0))
        usual_load = float(system.capacity.mean())
        self._slot_allowance = _allowance(system.capacity, usual_load)
        self._frame_allowance = system.slots * self._slot_allowance
        self._is_working_host = system.hosts.any(axis=1) & (system.capacity > 0)

    def train(self, rounds: np.ndarray) -> None:
        """Book this frame's `rounds`, one number for every task of the scenario."""
        if self.slot is not None or self.frame >= self.scenario.system.frames:
            raise RuntimeError("Rounds are decided once per frame, before its slots.")
        tasks = self.scenario.tasks
        self._require_finite(rounds, "rounds")
        self._check(-rounds, TOLERANCE, "rounds are not negative", "task")
        if not self._relaxed:
            whole = np.rint(rounds)
            self._check(np.abs(rounds - whole), TOLERANCE, "rounds are whole numbers", "task")
            rounds = whole
        outside = rounds * ~tasks.window[self.frame]
        self._check(outside, TOLERANCE, "rounds are inside the task's window", "task")
        slack = TOLERANCE * np.maximum(tasks.rounds, 1) if self._relaxed else 0.0
        self._check(rounds - self.rounds_left, slack, "no more rounds than needed", "task")
        beyond = rounds - tasks.round_limit[self.frame]
        self._check(beyond, slack, "no more rounds than fit in a frame (max_rounds)", "task")

        self.rounds_left = self.rounds_left - rounds
        self.energy_used = rounds @ tasks.zone_round_energy[self.frame]
        running = np.flatnonzero(rounds)
        self.load = self.training_load = rounds[running] @ tasks.round_gflop[running]
        self._check_frame()
        self.ledger.rounds[self.frame] = rounds
        self.slot = 0

    def route(self, routes: Routes, demand: np.ndarray, replica_delay: np.ndarray) -> None:
        """Book this slot's `routes`, given the slot's true demand and delays."""
        if self.slot is None:
            raise RuntimeError("A frame's rounds are decided before its routes.")
        system, ledger, frame = self.scenario.system, self.ledger, self.frame
        routes, delay = self._legal_routes(routes, replica_delay)
        source, host, model, requests = routes.source, routes.host, routes.model, routes.requests

        served = np.bincount(source * system.models + model, requests, demand.size)
        unserved = demand - served.reshape(demand.shape)
        slack = TOLERANCE * np.maximum(demand, self._usual_requests)
        self._check(-unserved, slack, "no more requests routed than arrived", "(edge, model)")
        gflop = requests * system.request_gflop[model]
        load = np.bincount(host, gflop, system.edges)
        slack = self._slot_allowance - system.capacity
        self._check(load - system.capacity, slack, "capacity per slot", "edge")
        zone, used = system.zone[host], gflop * system.energy_per_gflop[host]
        energy = np.bincount(zone * system.models + model, used, system.zones * system.models)
        energy = energy.reshape(system.zones, system.models)
        self.load = self.load + load
        self.energy_used = self.energy_used + energy.sum(axis=1)
        self._check_frame()

        ledger.hosted_energy[frame] += energy
        if system.zones > 1:
            imported = used * (zone != system.zone[source])
            ledger.imported_energy[frame] += np.bincount(zone, imported, system.zones)
        ledger.inference_delay[frame] += np.bincount(model, requests * delay, system.models)
        # Splitting a source between hosts leaves rounding error, which is no dropped request.
        ledger.dropped[frame] += (unserved * (unserved > 1e-12 * demand)).sum(axis=0)
        ledger.requests[frame, self.slot] = demand.sum()
        ledger.accurate_requests += float(requests @ system.accuracy[host, model])
        share = np.minimum((SLO_BINS * delay / system.slo[model]).astype(int), SLO_BINS - 1)
        ledger.slo_histogram += np.bincount(share, requests, SLO_BINS)
        full = load + self.training_load / system.slots >= system.capacity - slack
        ledger.host_was_full[frame, self.slot] = (full & self._is_working_host).any()
        if ledger.routes is not None:
            ledger.routes.append(routes)
        self.slot += 1
        if self.slot == system.slots:
            self.frame, self.slot = frame + 1, None

    def reject(self, limit: str, detail: str) -> NoReturn:
        where = f"frame {self.frame}" + ("" if self.slot is None else f", slot {self.slot}")
        raise LimitError(f'{self._name} broke the limit "{limit}" in {where}: {detail}.')

    def _legal_routes(self, routes: Routes, replica_delay: np.ndarray) -> tuple[Routes, np.ndarray]:
        """A private copy of the routes, less a solver's dust on illegal ones, and their delays."""
        system = self.scenario.system
        source, host, model = np.array(routes.source), np.array(routes.host), np.array(routes.model)
        requests = np.array(routes.requests, dtype=float)
        if requests.ndim != 1 or not source.shape == host.shape == model.shape == requests.shape:
            self.reject("routes are well formed", "their four arrays differ in shape")
        if not len(requests):
            nothing = np.empty(0, dtype=int)
            return Routes(nothing, nothing, nothing, requests), np.empty(0)
        try:
            np.ravel_multi_index((source, host, model), (system.edges, *system.hosts.shape))
        except (ValueError, TypeError):
            self.reject("routes are well formed", "a source, host or model is no valid index")
        source, host, model = (np.asarray(each, dtype=int) for each in (source, host, model))
        self._require_finite(requests, "routes")
        dust = TOLERANCE * self._usual_requests
        if requests.min() < 0 and (negative := -requests[requests < 0].sum()) > dust:
            self.reject("routes are not negative", f"the excess is {negative:.6g} requests")

        replica = self._replica[host, model]
        hosted = replica >= 0
        delay = np.full(len(requests), np.inf)
        delay[hosted] = replica_delay[source[hosted], replica[hosted]]
        legal = delay <= system.slo[model] * (1 + TOLERANCE)
        if legal.all():
            return Routes(source, host, model, requests), delay
        stray = np.abs(requests) * ~legal
        if stray.sum() > dust:
            worst = stray.argmax()
            route = (
                f"{requests[worst]:.6g} requests for model {model[worst]} go "
                f"from edge {source[worst]} to edge {host[worst]}"
            )
            if not hosted[worst]:
                self.reject("the destination hosts the model", route)
            late = delay[worst] - system.slo[model[worst]]
            self.reject("delay is within the SLO", f"{route}; the excess is {late:.6g} s")
        return Routes(source[legal], host[legal], model[legal], requests[legal]), delay[legal]

    def _check_frame(self) -> None:
        system, cap = self.scenario.system, self.scenario.zone_cap[self.frame]
        limit = system.slots * system.capacity
        self._check(self.load - limit, self._frame_allowance - limit, "capacity per frame", "edge")
        if (broken := self.energy_used > self._energy_allowance[self.frame]).any():
            zone = broken.argmax()
            excess = f"the excess is {self.energy_used[zone] - cap[zone]:.6g} over {cap[zone]:.6g}"
            self.reject("energy cap", excess + f" in {system.zone_names[zone]}" * (len(cap) > 1))

    def _require_finite(self, values: np.ndarray, what: str) -> None:
        if not np.isfinite(values).all():
            self.reject(f"{what} are finite numbers", "some are NaN or infinite")

    def _check(self, excess: np.ndarray, slack: np.ndarray | float, limit: str, axis: str) -> None:
        if (excess > slack).any():
            worst = np.unravel_index((excess - slack).argmax(), excess.shape)
            index = tuple(map(int, worst)) if excess.ndim > 1 else int(worst[0])
            self.reject(limit, f"the excess is {excess[worst]:.6g} at {axis} {index}")

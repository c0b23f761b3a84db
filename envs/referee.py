"""The hard limits. Every decision, of every scheduler and every file, passes through here."""

from typing import NoReturn

import numpy as np

from envs import slot_accounting
from envs.errors import LimitError
from envs.observations import Routes
from envs.scenario import Scenario
from envs.schedule import Schedule

TOLERANCE = 1e-6
_INDEX = np.dtype(np.int64)


def _allowance(limit: np.ndarray | float, usual: np.ndarray | float) -> np.ndarray:
    return limit + TOLERANCE * np.maximum(limit, usual)


class Referee:
    """Checks decisions against the hard limits, and writes the legal ones to a `Schedule`.

    For each frame, call `train`, then optionally `use_batteries`, then `route` for each slot.
    After a `LimitError` the run is over, and the schedule may hold the slot that was rejected.
    """

    def __init__(
        self, scenario: Scenario, name: str, *, relaxed: bool = False, keep_routes: bool = False
    ) -> None:
        system, tasks = scenario.system, scenario.tasks
        self.scenario = scenario
        self.schedule = Schedule(scenario, keep_routes)
        self.frame = 0
        self.slot: int | None = None  # None until the frame's rounds are in
        self.rounds_left = tasks.rounds.astype(float)
        self.energy_used = np.zeros(system.zones)  # of this frame's caps: servers and batteries
        self.stored_energy = np.zeros(system.edges)
        self._batteries_are_due = False
        self._from_batteries = np.zeros(system.zones)  # the most that they can give out next
        self._stored_within_size = np.zeros(system.edges)
        self.load = np.zeros(system.edges)  # GFLOP so far in this frame
        self.training_load = np.zeros(system.edges)
        self._name = name
        self._relaxed = relaxed
        self._replica = np.full(system.hosts.shape, -1)
        self._replica[system.replica_edge, system.replica_model] = range(system.hosts.sum())

        self._usual_requests = float(system.expected_demand.mean()) or 1.0
        self._energy_allowance = _allowance(scenario.zone_cap, scenario.baseline.mean(axis=0))
        self._usual_edge_energy = float(scenario.baseline.sum(axis=1).mean()) / system.edges
        usual_load = float(system.capacity.mean())
        self._slot_allowance = _allowance(system.capacity, usual_load)
        self._frame_allowance = system.slots * self._slot_allowance
        self._frame_limit = system.slots * system.capacity
        self._frame_slack = self._frame_allowance - self._frame_limit
        self._longest_delay = system.slo * (1 + TOLERANCE)
        working = system.hosts.any(axis=1) & (system.capacity > 0)
        self._full = np.where(working, 2 * system.capacity - self._slot_allowance, np.inf)
        self._full_beside_training = np.empty(system.edges)
        self._unserved, self._slot_load = np.empty(system.hosts.shape), np.empty(system.edges)

        # The arguments of `slot_accounting.book` that are the same arrays in every slot.
        schedule = self.schedule
        self._book_arguments = (
            (self._replica, system.request_gflop, system.energy_per_gflop, system.zone,
             system.accuracy, system.slo),
            (self._longest_delay, TOLERANCE, self._usual_requests, self._slot_allowance,
             self._frame_allowance, self._energy_allowance),
            (self._unserved, self._slot_load, self.load, self.energy_used),
            (schedule.hosted_energy, schedule.imported_energy, schedule.inference_delay,
             schedule.dropped, schedule.slo_histogram, schedule.requests, schedule.host_was_full,
             self._full_beside_training),
        )  # fmt: skip

    def train(self, rounds: np.ndarray) -> None:
        """Book this frame's `rounds`, one number for every task of the scenario."""
        if self.slot is not None or self.frame >= self.scenario.system.frames:
            raise RuntimeError("Rounds are decided once per frame, before its slots.")
        system, tasks = self.scenario.system, self.scenario.tasks
        running = rounds.nonzero()[0]
        rounds = self._legal_rounds(rounds[running], running)
        self.rounds_left[running] -= rounds
        self.energy_used[:] = rounds @ tasks.zone_round_energy[self.frame, running]
        self.load[:] = self.training_load = rounds @ tasks.round_gflop[running]
        # The batteries are decided next, and what they give out makes room under a cap.
        self._check_frame(self._from_batteries)
        schedule, frame = self.schedule, self.frame
        schedule.rounds[frame, running] = rounds
        schedule.zone_training_energy[frame] = self.energy_used
        schedule.server_energy[frame] = rounds @ self.scenario.round_edge_energy(frame, running)
        self._batteries_are_due = True
        self._full_beside_training[:] = self._full - self.training_load / system.slots
        self.slot = 0

    def use_batteries(self, battery: np.ndarray) -> None:
        """Book the energy into each edge's battery in this frame. Negative values discharge."""
        if not self._batteries_are_due:
            raise RuntimeError("Batteries are decided once per frame, between rounds and routes.")
        system, usual = self.scenario.system, self._usual_edge_energy
        self.slot, self._batteries_are_due = None, False  # so that an error names no slot
        self._require_finite(battery, "the battery's values")
        power, size = system.battery_power, system.battery_energy
        self._check(abs(battery) - power, _allowance(power, usual) - power, "battery power", "edge")
        stored = self.stored_energy + np.minimum(battery, system.battery_efficiency * battery)
        slack = _allowance(size, usual) - size
        self._check(-stored, slack, "a battery gives out no more than it stores", "edge")
        self._check(stored - size, slack, "a battery stores no more than battery_energy", "edge")
        self.energy_used += battery @ system.in_zone
        self._check_frame()
        self.stored_energy, self.schedule.battery[self.frame], self.slot = stored, battery, 0
        self._from_batteries = np.clip(stored, 0, power) @ system.in_zone
        self._stored_within_size = np.clip(stored, 0, size)

    def inference_energy(self) -> np.ndarray:
        """(edges,) The energy of the requests that were served so far in the latest frame."""
        return (self.load - self.training_load) * self.scenario.system.energy_per_gflop

    def route(self, routes: Routes, demand: np.ndarray, replica_delay: np.ndarray) -> None:
        """Book this slot's `routes`, given the slot's true demand and delays."""
        if self.slot is None:
            raise RuntimeError("A frame's rounds are decided before its routes.")
        system, schedule, frame = self.scenario.system, self.schedule, self.frame
        self._batteries_are_due = False
        arrays, slot = self._private_copy(routes), (frame, self.slot, demand, replica_delay)
        booked, within, accurate = slot_accounting.book(arrays, False, slot, *self._book_arguments)
        if not booked:
            arrays = self._legal_routes(arrays, replica_delay)
            _, within, accurate = slot_accounting.book(arrays, True, slot, *self._book_arguments)
        if not within:
            self._check_slot(demand)
        schedule.accurate_requests += accurate
        if schedule.routes is not None:
            schedule.routes.append(Routes(*arrays))
        self.slot += 1
        if self.slot == system.slots:
            schedule.server_energy[frame] += self.inference_energy()
            schedule.stored_energy[frame] = self._stored_within_size
            self.frame, self.slot = frame + 1, None

    def reject(self, limit: str, detail: str) -> NoReturn:
        where = f"frame {self.frame}" + ("" if self.slot is None else f", slot {self.slot}")
        raise LimitError(f'{self._name} broke the limit "{limit}" in {where}: {detail}.')

    def _legal_rounds(self, rounds: np.ndarray, running: np.ndarray) -> np.ndarray:
        """The `rounds` of the `running` tasks, made exactly whole unless fractions are allowed."""
        tasks, frame = self.scenario.tasks, self.frame

        def check(excess: np.ndarray, slack: np.ndarray | float, limit: str) -> None:
            self._check(excess, slack, limit, "task", running)

        self._require_finite(rounds, "rounds")
        check(-rounds, TOLERANCE, "rounds are not negative")
        if not self._relaxed:
            whole = np.rint(rounds)
            check(np.abs(rounds - whole), TOLERANCE, "rounds are whole numbers")
            rounds = whole
        outside = (frame < tasks.arrival[running]) | (frame > tasks.deadline[running])
        check(rounds * outside, TOLERANCE, "rounds are inside the task's window")
        slack = TOLERANCE * np.maximum(tasks.rounds[running], 1) if self._relaxed else 0.0
        check(rounds - self.rounds_left[running], slack, "no more rounds than needed")
        beyond = rounds - tasks.round_limit[frame, running]
        check(beyond, slack, "no more rounds than fit in a frame (max_rounds)")
        return rounds

    def _private_copy(self, routes: Routes) -> slot_accounting.Arrays:
        source, host, model = np.array(routes.source), np.array(routes.host), np.array(routes.model)
        requests = np.array(routes.requests, dtype=float)
        if requests.ndim != 1 or not source.shape == host.shape == model.shape == requests.shape:
            self.reject("routes are well formed", "their four arrays differ in shape")
        if not source.dtype == host.dtype == model.dtype == _INDEX:
            self._require_indices(source, host, model)
            source, host, model = (each.astype(np.int64) for each in (source, host, model))
        return source, host, model, requests

    def _require_indices(self, source: np.ndarray, host: np.ndarray, model: np.ndarray) -> None:
        system = self.scenario.system
        try:
            if len(source):
                np.ravel_multi_index((source, host, model), (system.edges, *system.hosts.shape))
        except (ValueError, TypeError):
            self.reject("routes are well formed", "a source, host or model is no valid index")

    def _check_slot(self, demand: np.ndarray) -> None:
        """Reject the slot that was just added up, and name the sum that is too large."""
        system, usual = self.scenario.system, self._usual_requests
        slack = TOLERANCE * np.maximum(demand, usual)
        self._check(-self._unserved, slack, "no more requests routed than arrived", "(edge, model)")
        slack = self._slot_allowance - system.capacity
        self._check(self._slot_load - system.capacity, slack, "capacity per slot", "edge")
        self._check_frame()

    def _legal_routes(
        self, routes: slot_accounting.Arrays, replica_delay: np.ndarray
    ) -> slot_accounting.Arrays:
        """The routes, without a solver's rounding error on illegal ones."""
        system = self.scenario.system
        source, host, model, requests = routes
        self._require_indices(source, host, model)
        self._require_finite(requests, "routes")
        negligible = TOLERANCE * self._usual_requests
        if requests.min() < 0 and (negative := -requests[requests < 0].sum()) > negligible:
            self.reject("routes are not negative", f"the excess is {negative:.6g} requests")

        replica = self._replica[host, model]
        hosted = replica >= 0
        delay = np.full(len(requests), np.inf)
        delay[hosted] = replica_delay[source[hosted], replica[hosted]]
        legal = delay <= self._longest_delay[model]
        stray = np.abs(requests) * ~legal
        if stray.sum() > negligible:
            worst = stray.argmax()
            route = (
                f"{requests[worst]:.6g} requests for model {model[worst]} go "
                f"from edge {source[worst]} to edge {host[worst]}"
            )
            if not hosted[worst]:
                self.reject("the destination hosts the model", route)
            late = delay[worst] - system.slo[model[worst]]
            self.reject("delay is within the SLO", f"{route}; the excess is {late:.6g} s")
        return source[legal], host[legal], model[legal], requests[legal]

    def _check_frame(self, from_batteries: np.ndarray | float = 0.0) -> None:
        system, cap = self.scenario.system, self.scenario.zone_cap[self.frame]
        self._check(self.load - self._frame_limit, self._frame_slack, "capacity per frame", "edge")
        used = self.energy_used - from_batteries
        if np.count_nonzero(broken := used > self._energy_allowance[self.frame]):
            zone = broken.argmax()
            excess = f"the excess is {used[zone] - cap[zone]:.6g} over {cap[zone]:.6g}"
            self.reject("energy cap", excess + f" in {system.zone_names[zone]}" * (len(cap) > 1))

    def _require_finite(self, values: np.ndarray, what: str) -> None:
        if not np.isfinite(values).all():
            self.reject(f"{what} are finite numbers", "some are NaN or infinite")

    def _check(
        self,
        excess: np.ndarray,
        slack: np.ndarray | float,
        limit: str,
        axis: str,
        labels: np.ndarray | None = None,
    ) -> None:
        if np.count_nonzero(excess > slack):
            worst = np.unravel_index((excess - slack).argmax(), excess.shape)
            first = worst[0] if labels is None else labels[worst]
            index = tuple(map(int, worst)) if excess.ndim > 1 else int(first)
            self.reject(limit, f"the excess is {excess[worst]:.6g} at {axis} {index}")

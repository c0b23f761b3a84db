"""The master problem of Benders' decomposition: the rounds, and each frame's cost of routing."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from envs.scenario import Scenario, Tasks
from schedulers.lp import LinearProgram


@dataclass(frozen=True)
class Cut:
    """Whatever its rounds x, a frame's routing scores at least `constant + slope @ x`."""

    frame: int
    constant: float
    slope: np.ndarray  # for each of the frame's entries


class Master:
    """A linear program over rounds, tasks' shortfalls, and an estimate of each frame's routing.

    `most` is the (entries,) upper bound on rounds. `floor` is a (frames,) lower bound on
    routing's score. `scale` is about one frame's cost.
    """

    def __init__(
        self,
        scenario: Scenario,
        most: np.ndarray,
        floor: np.ndarray,
        scale: float,
        program: type[LinearProgram],
    ) -> None:
        system, tasks = scenario.system, scenario.tasks
        self._scenario, self._most, self._floor, self._scale = scenario, most, floor, scale
        self._entries = entries = tasks.entries
        self._frame, self._task = entries.frame, entries.task
        self._energy = entries.pick(tasks.zone_round_energy)
        self._count = len(self._frame)
        self._width = self._count + len(tasks) + system.frames
        self._limit = system.slots * system.capacity
        self._has_row = np.zeros((system.frames, system.edges), dtype=bool)
        self._blocks: list[tuple[sparse.csr_array, np.ndarray]] = []
        self._duals = np.empty(0)

        self._round_cost = scenario.round_cost_at(self._frame, self._task) / scale
        cost = np.r_[self._round_cost, tasks.shortfall_penalty / scale, np.ones(system.frames)]
        upper = np.r_[most, tasks.rounds, np.full(system.frames, np.inf)]
        # An estimate is counted from its floor, so that every column starts at 0.
        self._program = program(cost, upper)
        owner = np.append(self._task, np.arange(len(tasks)))
        done = sparse.csr_array(
            (np.ones(len(owner)), (owner, np.arange(len(owner)))), (len(tasks), self._width)
        )
        self._program.add_rows(done, tasks.rounds.astype(float))
        self._program.add_rows(-done, -tasks.rounds.astype(float))
        cap, energy = scenario.zone_cap, self._energy
        events = np.argwhere(np.isfinite(cap)).tolist()
        self._add([self._row(t, energy[entries.in_frame(t), z], cap[t, z]) for t, z in events])

    def add_cuts(self, cuts: list[Cut]) -> None:
        scale, floor = self._scale, self._floor
        self._add(
            [
                self._row(
                    cut.frame, cut.slope / scale, (floor[cut.frame] - cut.constant) / scale, True
                )
                for cut in cuts
            ]
        )

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        """The best (entries,) rounds under the cuts so far, and the (frames,) estimates."""
        tasks = self._scenario.tasks
        while True:
            columns, duals = self._program.solve()
            rounds = columns[: self._count]
            rounds = np.clip(rounds, 0, self._most) * (rounds > 1e-10)
            # Few of the frames x edges capacity rows ever bind, so each is added when it breaks.
            broken = (training_load(tasks, rounds) > self._limit * (1 + 1e-10)) & ~self._has_row
            if not broken.any():
                break
            self._has_row |= broken
            self._add(
                [
                    self._row(frame, self._gflop_at(frame, edge), self._limit[edge])
                    for frame, edge in np.argwhere(broken)
                ]
            )
        self._duals = duals[2 * len(tasks) :]
        estimates = self._floor + self._scale * columns[self._count + len(tasks) :]
        return self._made_legal(rounds), estimates

    def lower_bound(self) -> float:
        """The Lagrangian bound at the last duals. It holds however inexact they are."""
        tasks = self._scenario.tasks
        reduced, value = self._round_cost, 0.0
        if self._blocks:
            rows = sparse.vstack([block for block, _ in self._blocks], format="csr")
            limits = np.concatenate([limit for _, limit in self._blocks])
            # A frame's cuts may have weights that sum to 1 at most.
            on_estimate = -rows[:, self._count + len(tasks) :]
            excess = np.maximum(self._duals @ on_estimate - 1, 0)
            duals = self._duals / (1 + (on_estimate > 0) @ excess)
            reduced = reduced + (duals @ rows)[: self._count]
            value = -float(duals @ limits)

        # What is left is one knapsack per task: fill its cheapest frames that beat the penalty.
        penalty = tasks.shortfall_penalty / self._scale
        age = self._frame - tasks.arrival[self._task]
        cost, offered = np.zeros((2, len(tasks), age.max(initial=0) + 1))
        cost[self._task, age] = reduced
        offered[self._task, age] = self._most * (reduced < penalty[self._task])
        cheapest_first = (np.arange(len(tasks))[:, None], cost.argsort(axis=1))
        so_far = np.minimum(offered[cheapest_first].cumsum(axis=1), tasks.rounds[:, None])
        value += (np.diff(so_far, prepend=0) * cost[cheapest_first]).sum()
        value += (tasks.rounds - so_far[:, -1]) @ penalty
        return float(self._floor.sum() + self._scale * value)

    def _row(
        self, frame: int, weights: np.ndarray, limit: float, estimate: bool = False
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The row `weights @ rounds <= limit` for a frame. A cut also subtracts its estimate."""
        columns = self._entries.start[frame] + np.flatnonzero(weights)
        values = weights[weights != 0]
        if estimate:
            column = self._width - len(self._floor) + frame
            return np.append(columns, column), np.append(values, -1.0), limit
        size = values.max(initial=0.0) or 1.0
        return columns, values / size, limit / size

    def _add(self, rows: list[tuple[np.ndarray, np.ndarray, float]]) -> None:
        if rows:
            columns, values, limits = zip(*rows, strict=True)
            starts = np.append(0, np.cumsum([len(each) for each in columns]))
            block = sparse.csr_array(
                (np.concatenate(values), np.concatenate(columns), starts), (len(rows), self._width)
            )
            self._program.add_rows(block, np.array(limits))
            self._blocks.append((block, np.array(limits)))

    def _made_legal(self, rounds: np.ndarray) -> np.ndarray:
        """Scale down any rounds that exceed a limit by the solver's tolerance."""
        tasks = self._scenario.tasks

        def shrink(used: np.ndarray, limit: np.ndarray) -> np.ndarray:
            return np.divide(limit, used, out=np.ones(used.shape), where=used > limit * (1 + 1e-12))

        entries, done = self._entries, np.bincount(self._task, rounds, len(tasks))
        rounds = rounds * shrink(done, tasks.rounds)[self._task]
        by_zone = shrink(
            entries.sum_by_frame(rounds[:, None] * self._energy), self._scenario.zone_cap
        )
        for frame, zone in np.argwhere(by_zone < 1):
            own = entries.in_frame(frame)
            rounds[own][self._energy[own, zone] > 0] *= by_zone[frame, zone]
        by_edge = shrink(training_load(tasks, rounds), self._limit)
        for frame, edge in np.argwhere(by_edge < 1):
            rounds[entries.in_frame(frame)][self._gflop_at(frame, edge) > 0] *= by_edge[frame, edge]
        return rounds

    def _gflop_at(self, frame: int, edge: int) -> np.ndarray:
        return self._scenario.tasks.round_gflop[self._task[self._entries.in_frame(frame)], edge]


def training_load(tasks: Tasks, rounds: np.ndarray) -> np.ndarray:
    """(frames, edges) The GFLOP of the (entries,) `rounds`."""
    entries = tasks.entries
    table = sparse.csr_array((rounds, entries.task, entries.start), tasks.round_delay.shape)
    return table @ tasks.round_gflop

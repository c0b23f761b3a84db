"""The guard's compiled count of usable frames, against its rule written out frame by frame."""

import numpy as np
import pytest

from envs import Settings, build_scenario
from envs.simulator import simulate
from schedulers import Scheduler


class Checked(Scheduler):
    def reset(self):
        self.events, self.limits, self.forced = [], {}, 0

    def plan_rounds(self, frame):
        now, *announced = self._reserve.events(frame)
        self.events.append(now)
        for task, limit in zip(frame.task_ids, frame.max_rounds, strict=True):
            self.limits.setdefault(task, []).append(limit)
        least = [self.least(frame, row, announced) for row in range(len(frame.pace))]
        assert self._guard.least_rounds(frame, self.guard).tolist() == least
        self.forced += sum(least)
        return self.fit(frame, 0)

    def least(self, frame, row, announced):
        uses, left = frame.zone_round_energy[row] > 0, frame.frames_left[row]
        likely = not_barred = 0
        for ahead in range(1, left + 1):
            if ahead <= len(announced):
                barred = feared = announced[ahead - 1][uses].any()
            else:
                week = range(max(0, frame.index - 167), frame.index + 1)
                signs = [self.events[t] for t in week if (frame.index + ahead - t) % 24 == 0]
                signs += [[self.events[-1], *announced][-1]] * (ahead <= 12)
                barred, feared = False, any(sign[uses].any() for sign in signs)
            likely, not_barred = likely + (not feared), not_barred + (not barred)
        safe = max(likely - 2, 0)
        possible = frame.pace[row] / self.guard * (safe + 0.02 * left)
        if (limit := np.mean(self.limits[frame.task_ids[row]])) < np.inf:
            frames = safe + (1 - np.sqrt(2 * self.guard)) * (not_barred - safe)
            possible = min(possible, limit * frames)
        return np.ceil(max(frame.rounds_left[row] - possible, 0))


@pytest.mark.parametrize("preset", ["paper", "emergency"])
def test_the_guard_forces_what_its_rule_says(preset):
    settings = Settings(preset=preset, edges=8, frames=260, slots=1, tasks=12)
    scheduler = Checked(guard=0.3)
    simulate(build_scenario(settings, seed=1_000_000), scheduler, name="")
    assert scheduler.forced > 0

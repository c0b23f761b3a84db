import numpy as np
import pytest

from bench.experiments import tuning
from bench.experiments.choices import Choices
from bench.runs.backends import Execution
from bench.runs.metrics import measure
from envs import InputError, Settings, build_scenario
from envs.streams import FIRST_TUNING_SEED
from schedulers import make_scheduler

pytest.importorskip("optuna")

SMALL = Settings(edges=6, frames=72, slots=1, tasks=30, reference_tasks=30, capacity_tasks=50)
MINE = """
from schedulers import Scheduler

class Mine(Scheduler):
    speed: float = 2.0
    every: int = 2
    label: str = "x"

    def plan_rounds(self, frame):
        return self.fit(frame, self.speed * frame.pace * (frame.index % self.every == 0))
"""


def tune(specs, folder, traces=None):
    choices = Choices(folder, specs, SMALL.model_dump(), traces, 2, execution=Execution(jobs=1))
    return tuning.tune(choices, trials=4)


def test_everyone_gets_the_same_trials_on_reserved_seeds(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    result = tune(["lyno[v=3]", f"{tmp_path}/mine.py:Mine"], tmp_path / "store")
    assert result.trials.groupby("scheduler").size().tolist() == [5, 5]
    lyno, mine = result.best.itertuples()
    assert make_scheduler(lyno.spec).v == 3
    assert "speed=" in mine.spec
    assert "every=" in mine.spec
    assert "label=" not in mine.spec

    ratios = []
    for index, tasks in enumerate((30, 10)):
        seed = FIRST_TUNING_SEED + index
        scenario = build_scenario(SMALL.replace(tasks=tasks), seed=seed)
        own, offline = (
            measure(scenario, make_scheduler(spec), name=spec, seed=seed)[0].figures
            for spec in (lyno.spec, "offline")
        )
        ratios.append(own["score"] / offline["lower_bound"])
    assert lyno.ratio == pytest.approx(np.mean(ratios))
    assert lyno.ratio == result.trials.query("scheduler == 'lyno[v=3]' and trial > 0").ratio.min()


def test_the_evaluation_weeks_are_refused(tmp_path, shared):
    with pytest.raises(InputError, match="ComEd"):
        tune(["lyno"], tmp_path, shared / "traces")


def test_a_scheduler_with_nothing_to_tune_is_told_how(tmp_path):
    with pytest.raises(InputError, match="search="):
        tune(["offline"], tmp_path)

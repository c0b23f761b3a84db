import os
import subprocess
import sys

import numpy as np
import pytest

from bench.runs import identity
from bench.runs.entrants import Entrant
from bench.runs.serialization import pack, unpack
from bench.runs.sources import Source, find_sources
from envs import RunError, Settings, load_traces
from envs.traces import Traces
from schedulers import make_scheduler
from schedulers.registry import scheduler_classes

MINE = """
    from tools.speed import SPEED

    class Mine(Scheduler):
        weight: float = 1.0

        def plan_rounds(self, frame):
            import late
            return self.fit(frame, SPEED * frame.pace)

        def fingerprint(self):
            return pathlib.Path("weights.txt").read_text()
"""


def key(scheduler):
    entrant = Entrant.of(scheduler)
    entrant.prepare(quick=True)
    assert entrant.error is None
    return entrant.key


def test_a_built_in_depends_on_the_shared_pieces_and_on_no_rival():
    modules = {name: kind.__module__ for name, kind in scheduler_classes().items()}
    for name in ("proposed", "greedy", "oasdr", "lyno", "even"):
        found = set(find_sources([modules[name]]))
        assert {"schedulers.reserve", "schedulers.routing.kernel"} <= found
        assert found & set(modules.values()) == {modules[name]}
        assert not any(module.startswith(("bench", "plots", "numpy")) for module in found)
    assert "schedulers.proposed.algorithm1" in find_sources([modules["proposed"]])


def test_options_count_and_their_spelling_does_not():
    assert key("lyno") == key("lyno[ costs=last ]") != key("lyno[costs=current]")
    assert key("even[guard=1]") == key("even[guard=1.0]") != key("even[guard=0.9]")


def test_a_user_s_key_covers_all_that_the_file_imports(write):
    write("mine.py", MINE)
    write("tools/speed.py", "\nfrom .deep import SPEED")
    write("tools/deep.py", "\nSPEED = 2")
    write("late.py", "")
    write("weights.txt", "")
    keys = [key("mine.py:Mine")]
    write("unrelated.py", "")
    assert key("./mine.py:Mine") == keys[0]
    assert "schedulers.greedy" not in Entrant.of("mine.py:Mine").sources
    for name, text in [
        ("mine.py", MINE.replace("SPEED *", "SPEED +")),
        ("tools/deep.py", "\nSPEED = 3"),
        ("late.py", "\nLATE = 1"),
        ("weights.txt", "1"),
    ]:
        write(name, text)
        keys.append(key("mine.py:Mine"))
    assert len(set(keys)) == 5


def test_an_edit_after_loading_does_not_pass_for_the_code_that_ran(write):
    text = "\nclass Mine(Scheduler):\n    SPEED = {}"
    write("mine.py", text.format(1))
    before, entrant = key("mine.py:Mine"), Entrant.of("mine.py:Mine")
    write("mine.py", text.format(2))
    entrant.prepare(quick=True)
    assert entrant.key == before != key("mine.py:Mine")


def test_a_worker_refuses_code_of_ours_that_is_not_the_key_s():
    entrant = Entrant.of("even")
    entrant.prepare(quick=True)
    assert type(unpack(entrant.payload)) is type(entrant.scheduler)
    edited = {"schedulers.even": Source(entrant.sources["schedulers.even"].path, b"earlier text")}
    with pytest.raises(RunError, match=r"schedulers\.even was edited"):
        unpack(pack(entrant.scheduler, edited))


def test_an_object_s_attributes_count():
    one, other = make_scheduler("even"), make_scheduler("even")
    assert key(one) == key(other)
    other.weights = [1.0]
    assert key(one) != key(other)


NOTEBOOK = """
from schedulers import Scheduler
SPEED = 2
def helper(pace):
    return [SPEED * each for each in pace if "a" in {"a", "b", "c", "d"}]
class Mine(Scheduler):
    weight: float = 1.0
    def reset(self):
        super().reset()
    def plan_rounds(self, frame):
        return self.fit(frame, helper(frame.pace))
"""


def notebook_key(text):
    cell = {"__name__": "__main__"}
    exec(text, cell)
    return key(cell["Mine"])


@pytest.mark.parametrize(
    "edit", [("SPEED = 2", "SPEED = 3"), ("SPEED *", "SPEED +"), ("= 1.0", "= 2.0")]
)
def test_a_class_without_a_file_is_known_by_its_code(edit):
    assert notebook_key(NOTEBOOK) == notebook_key("\n\n" + NOTEBOOK)
    assert notebook_key(NOTEBOOK) != notebook_key(NOTEBOOK.replace(*edit))


def test_keys_are_the_same_in_another_session():
    script = (
        f"{NOTEBOOK}\nfrom bench.runs.entrants import Entrant\n"
        "for each in map(Entrant.of, (Mine, Mine(), 'proposed')):\n"
        "    each.prepare(True); print(each.key)"
    )
    printed = [
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed}, text=True
        ).split()
        for seed in "12"
    ]
    assert printed[0] == printed[1]
    assert printed[0][2] == key("proposed")


def test_a_scenario_s_key_covers_settings_seed_data_and_scoring(monkeypatch):
    settings, synthetic = Settings(), load_traces(None, Settings())
    keys = [
        identity.scenario_key(settings, 0, synthetic),
        identity.scenario_key(settings, 1, synthetic),
        identity.scenario_key(settings.replace(slo_scale=2), 0, synthetic),
        identity.scenario_key(settings, 0, Traces(sites=np.zeros((50, 2)))),
    ]
    assert identity.scenario_key(settings.replace(edges=50), 0, synthetic) == keys[0]
    monkeypatch.setattr(identity, "SCORING_VERSION", -1)
    keys.append(identity.scenario_key(settings, 0, synthetic))
    monkeypatch.setattr(identity, "environment_digest", lambda: "edited")
    keys.append(identity.scenario_key(settings, 0, synthetic))
    assert len(set(keys)) == 6

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bench
from bench.runs import identity, serialization
from bench.runs.metrics import measure
from bench.runs.serialization import unpack
from bench.runs.spec import SchedulerSpec
from envs import RunError, Settings, build_scenario, load_traces
from envs.caching.sources import ROOT, find_sources, is_ours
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
    return SchedulerSpec.of(scheduler).prepare(quick=True).key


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
    for name, text in [
        ("mine.py", MINE.replace("SPEED *", "SPEED +")),
        ("tools/deep.py", "\nSPEED = 3"),
        ("late.py", "\nLATE = 1"),
        ("weights.txt", "1"),
    ]:
        write(name, text)
        keys.append(key("mine.py:Mine"))
    assert len(set(keys)) == 5


def test_swapping_two_data_files_of_one_name_changes_the_key(write):
    write("mine.py", "\nW = [np.load(f'{x}/w.npy') for x in 'ab']\nclass Mine(Scheduler): pass")
    keys = set()
    for values in ((1, 2), (2, 1)):
        for folder, value in zip("ab", values, strict=True):
            Path(folder).mkdir(exist_ok=True)
            np.save(f"{folder}/w.npy", value)
        keys.add(key("mine.py:Mine"))
    assert len(keys) == 2


def test_an_edit_after_loading_does_not_pass_for_the_code_that_ran(write):
    text = "\nclass Mine(Scheduler):\n    SPEED = {}"
    write("mine.py", text.format(1))
    before, spec = key("mine.py:Mine"), SchedulerSpec.of("mine.py:Mine")
    write("mine.py", text.format(2))
    assert key(spec) == before != key("mine.py:Mine")
    assert spec.with_options(guard=0).build().SPEED == 1


def test_a_worker_refuses_code_of_ours_that_is_not_the_key_s(monkeypatch):
    spec = SchedulerSpec.of("even")
    payload, digest = spec.prepare(quick=True).payload, serialization._our_digest
    with unpack(payload, {}) as scheduler:
        assert type(scheduler) is spec.cls
    edited = lambda name: "other" if name == "schedulers.even" else digest(name)  # noqa: E731
    monkeypatch.setattr(serialization, "_our_digest", edited)
    with pytest.raises(RunError, match=r"schedulers\.even was edited"), unpack(payload, {}):
        pass


def test_equal_torch_models_have_equal_keys():
    torch = pytest.importorskip("torch")
    keys = []
    for seed in (0, 0, 1):
        with torch.random.fork_rng():
            torch.manual_seed(seed)
            (scheduler := make_scheduler("even")).model = torch.nn.Linear(3, 2)
        keys.append(key(scheduler))
    assert keys[0] == keys[1] != keys[2]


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
        f"{NOTEBOOK}\nfrom bench.runs.spec import SchedulerSpec\n"
        "for each in map(SchedulerSpec.of, (Mine, Mine(), 'proposed')):\n"
        "    print(each.prepare(True).key)"
    )
    environment = os.environ | {"PYTHONHASHSEED": "1"}  # ours is random
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    cell = {"__name__": "__main__"}
    exec(NOTEBOOK, cell)
    assert printed.split() == [key(cell["Mine"]), key(cell["Mine"]()), key("proposed")]


def test_a_scenario_s_key_covers_settings_seed_and_data():
    settings, synthetic = Settings(), load_traces(None, Settings())
    keys = [
        identity.scenario_key(settings, 0, synthetic),
        identity.scenario_key(settings, 1, synthetic),
        identity.scenario_key(settings.replace(slo_scale=2), 0, synthetic),
        identity.scenario_key(settings, 0, Traces(sites=np.zeros((50, 2)))),
    ]
    assert identity.scenario_key(settings.replace(edges=50), 0, synthetic) == keys[0]
    assert len(set(keys)) == 4


def test_keys_cover_scoring_but_no_reader_and_no_report():
    covered = {*identity.scoring_sources(), *find_sources(["schedulers.planner"])}
    costs = {f"envs.costs.{path.stem}" for path in (ROOT / "envs/costs").glob("[a-z]*.py")}
    assert {"bench.runs.metrics", "envs.referee", "envs.world.generator", *costs} <= covered
    others = ("envs.traces.tables", "envs.traces.publishers", "bench.report", "bench.analysis")
    assert not [name for name in covered if name.startswith(others)]
    assert "schedulers.offline" not in identity.scoring_sources()


@pytest.mark.filterwarnings("ignore::envs.DataWarning")
@pytest.mark.parametrize("example", ["own_world", "own_data", None])
def test_every_file_that_a_run_executes_is_in_its_key(example):
    """So leaving the readers out of keys is safe: they have finished before a run starts."""
    if example:
        folder = ROOT / "examples" / example
        made = bench.make_scenario(traces=folder, config=folder.with_suffix(".toml"))
    else:
        made = bench.make_scenario(preset="utility", edges=8, frames=6, slots=1, tasks=4)
    scheduler, executed = make_scheduler("even"), set()
    run = lambda: measure(build_scenario(made.settings, made.traces), scheduler, name="", seed=0)  # noqa: E731
    run()  # importing and compiling are not part of it
    sys.setprofile(lambda frame, *_: executed.add(frame.f_code.co_filename))
    try:
        run()
    finally:
        sys.setprofile(None)
    sources = identity.scoring_sources() | find_sources(["schedulers.even"])
    ours = {Path(name) for name in executed if is_ours(Path(name))}
    assert len(ours) > 10
    assert ours <= {source.path for source in sources.values()}

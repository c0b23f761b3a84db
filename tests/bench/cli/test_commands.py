import io
import json
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer

import bench
from bench.cli.app import app
from bench.experiments.suites import LATEST
from envs import InputError, Settings, read_instance
from schedulers.registry import scheduler_classes

EXAMPLES = Path(__file__).parents[3] / "examples"


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.fixture
def instance(cli, tmp_path, tiny_options):
    path = tmp_path / "instance.npz"
    assert cli("export", path, *tiny_options, "--set=tasks=6", "--seed=1").status == 0
    return path


def test_export_run_and_score_agree(cli, instance, tiny_options, tmp_path):
    run = ["run", "--scheduler=proposed", "--seed=1", "--json"]
    plan = tmp_path / "new" / "plan.npz"
    generated = strict(cli(*run, *tiny_options, "--set=tasks=6").out)
    from_file = strict(cli(*run, "--instance", instance, "--decisions", plan).out)
    scored = strict(cli("score", "--instance", instance, "--decisions", plan, "--json").out)
    for name in ("cost", "score", "regret", "fit", "efficiency"):
        assert generated[name] == pytest.approx(from_file[name]) == scored[name]
    assert (generated["noise"], from_file["noise"]) == (-174, None)
    assert strict(cli(*run, "--instance", instance, "--no-regret").out)["regret"] is None


def test_fractional_rounds_need_relaxed(cli, instance, tmp_path):
    files = ["--instance", instance, "--decisions", tmp_path / "plan.npz"]
    assert "lower_bound" in cli("run", "--scheduler=offline", *files).out
    plan = dict(np.load(files[-1]))
    np.savez(files[-1], **plan | {"rounds": plan["rounds"] / np.pi})
    refused = cli("score", *files, "--json")
    assert (refused.status, refused.out, "whole" in refused.err) == (1, "", True)
    assert cli("score", *files, "--relaxed").status == 0


@pytest.mark.parametrize(("name", "word"), [("problem.lp", "Minimize"), ("problem.mps", "ROWS")])
def test_export_writes_the_problem(name, word, cli, instance, tmp_path):
    assert cli("export", tmp_path / name, "--instance", instance).status == 0
    assert word in (tmp_path / name).read_text()


def test_nothing_that_a_scheduler_prints_reaches_the_json(write, instance):
    write(
        "loud.py",
        """
        import atexit, ctypes, sys
        print("on import")
        atexit.register(print, "at exit")
        class Loud(Scheduler):
            def plan_rounds(self, frame):
                print("from Python", file=sys.__stdout__)
                ctypes.CDLL(None).printf(b"from C")
                return 0 * frame.pace
            def route_requests(self, slot):
                return np.zeros((5, 5, 4))
        """,
    )
    command = ["run", "--scheduler=loud.py:Loud", "--instance", instance, "--json", "--no-regret"]
    done = subprocess.run([sys.executable, "-m", "bench", *command], capture_output=True, text=True)
    assert strict(done.stdout)["efficiency"] is None
    assert all(text in done.stderr for text in ("on import", "at exit", "from Python", "from C"))


@pytest.mark.parametrize(
    ("text", "status", "line"),
    [
        ("\nimport absent_module", 2, "line 2"),
        ("\n\ndef broken(:", 2, "line 3"),
        ("\nclass Mine(Scheduler):\n    def __post_init__(self):\n        1 / 0", 2, "line 4"),
        ("\nclass Mine(Scheduler):\n    def reset(self):\n        raise SystemExit", 1, "line 4"),
        ("\nclass Mine(Scheduler):\n    def plan_rounds(s, f):\n        s.fit(f, [])", 1, "line 4"),
    ],
)
def test_an_error_shows_the_user_s_line(text, status, line, cli, write, instance):
    write("mine.py", text)
    done = cli("run", "--scheduler=mine.py:Mine", "--instance", instance)
    assert (done.status, done.out) == (status, "")
    assert line in done.err
    assert all("mine.py" in text for text in done.err.splitlines() if "File" in text)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "--scheduler=even", "--seed=1000000"], "reserved for training"),
        (["run", "--scheduler=even", "--instance=instance.npz", "--set=edges=3"], "--set would"),
        (
            ["run", "--scheduler=even", "--instance=instance.npz", "--decisions=instance.npz"],
            "lost",
        ),
        (["score", "--instance=absent.npz", "--decisions=plan.npz"], "absent.npz"),
        (["export", "scenario.csv"], ".npz, .lp, .mps"),
    ],
)
def test_bad_input_exits_with_2(arguments, message, cli, write, instance):
    done = cli(*arguments)
    assert (done.status, done.out, message in done.err) == (2, "", True)


@pytest.mark.parametrize("command", [["export"], ["run", "--scheduler=even", "--decisions"]])
def test_a_dense_file_that_cannot_fit_is_refused(command, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("envs.limits.machine_bytes", lambda: 1e9)
    done = cli(*command, tmp_path / "dense.npz", "--set=edges=100")
    assert (done.status, "GB of memory" in done.err, list(tmp_path.iterdir())) == (2, True, [])


def test_list_shows_everything(cli):
    words = {word.partition("=")[0] for word in cli("list").out.split()}
    assert {*scheduler_classes(), *Settings.model_fields, "metro", "guard"} <= words


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "bench", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "pydantic"}


def test_check_explains_a_failure(cli, write):
    write("mine.py", "\nclass Mine(Scheduler):\n    def plan_rounds(self, frame):\n        {}[1]")
    done = cli("check", "mine.py:Mine")
    assert done.status == 1
    assert 'File "mine.py", line 4' in done.out


def test_the_example_scheduler_keeps_the_contract(cli, recwarn):
    done = cli("check", f"{EXAMPLES / 'cheap_hours.py'}:CheapHours[speed=3]")
    assert (done.status, "FAILED" in done.out) == (0, False)
    assert "OFFLINE" not in done.err + str([each.message for each in recwarn])


def test_the_example_settings_read_their_data(cli):
    data = ["--config", EXAMPLES / "own_data.toml", "--traces", EXAMPLES / "own_data"]
    done = cli("run", "--scheduler=proposed", *data, "--json")
    assert strict(done.out)["tasks"] == 60
    assert done.err.startswith("Traces: synthetic sites, prices,")
    built_in = cli("run", "--scheduler=proposed", *data[:2], "--json")
    assert strict(done.out)["cost"] != strict(built_in.out)["cost"]


def test_the_python_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runs = runpy.run_path(str(EXAMPLES / "from_python.py"), run_name="__main__")["results"].runs
    assert list(runs["scheduler"]) == ["GoodChannel", "proposed", "even", "offline"]
    assert (runs["ratio"] >= 1).all()
    assert (tmp_path / "week.png").stat().st_size > 10_000


def test_figures_from_python(instance, tiny):
    generated = bench.run({"mine": "even"}, bench.make_scenario(2, tasks=6, **tiny))
    assert generated.runs.loc[0, ["scheduler", "seed"]].tolist() == ["mine", 2]
    assert bench.draw(generated, "4f-regret").axes
    from_file = bench.run("even", read_instance(instance), regret=False)
    assert len(bench.draw(from_file).axes) == 2
    with pytest.raises(InputError, match="needs a sweep"):
        bench.draw(from_file, "4f-regret")
    with pytest.raises(InputError, match="Did you mean '4f-regret'"):
        bench.draw(generated, "regret")


def test_run_names_the_schedulers_that_it_leaves_out(cli, tiny_options):
    both = ["--scheduler=greedy", "--scheduler=even"]
    done = cli("run", *both, *tiny_options, "--set=tasks=3", "--no-regret", "--json")
    assert (json.loads(done.out)["scheduler"], "Not run: greedy" in done.err) == ("even", True)


def test_an_interrupt_inside_compiled_code_gives_no_traceback(cli, monkeypatch):
    def interrupted():
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    monkeypatch.setattr(sys.modules["bench.cli"], "app", interrupted)
    monkeypatch.setattr("pkgutil.iter_modules", lambda _: [])
    assert cli("list").status == 130


def test_the_help_groups_every_command_and_cuts_nothing_off(cli):
    text = cli("--help").out
    assert "..." not in text.partition("Options:")[2]
    assert "Other commands" not in text
    assert text.index("  sweep ") < text.index("  run ") < text.index("  federate ")
    assert re.fullmatch(r"edgeflex \S.*\n", cli("--version").out)
    for name, command in typer.main.get_command(app).commands.items():
        assert all(each.help for each in command.params), name


def test_the_default_version_of_the_suite_is_the_latest(cli):
    assert f"[default: {LATEST}]" in " ".join(cli("suite", "--help").out.split())


@pytest.mark.usefixtures("no_figures")
def test_output_in_a_legacy_code_page_does_not_crash(cli, tmp_path, monkeypatch):
    stored = Path(__file__).parents[2] / "fixtures" / "suite-format-2"
    folder = shutil.copytree(stored, tmp_path / "suite-\u03b1")
    pipe = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", pipe)
    assert cli("compare", folder, "even", "planner").status == 0
    assert rb"suite-\u03b1" in pipe.buffer.getvalue()


def test_a_cost_and_a_metric_reach_run_score_and_export(cli, write, instance):
    pytest.importorskip("cvxpy")
    write(
        "extra.py",
        """
        def per_round(schedule):
            return 2 * schedule.rounds.sum()
        def total(schedule):
            return schedule.rounds.sum()
        """,
    )
    files = ["--instance", instance, "--decisions=plan.npz", "--json"]
    functions = ["--cost=extra.py:per_round", "--metric=extra.py:total"]
    ran = strict(cli("run", "--scheduler=even", *files, *functions).out)
    scored, plain = (strict(cli("score", *files, *more).out) for more in (functions, []))
    assert ran["per_round_cost"] == 2 * ran["total"] == 2 * np.load("plan.npz")["rounds"].sum() > 0
    assert ran["cost"] == pytest.approx(plain["cost"] + ran["per_round_cost"]) == scored["cost"]
    assert ran["regret"] is scored["regret"] is None
    for name, more in (("with.lp", functions[:1]), ("without.lp", [])):
        assert cli("export", name, *files[:2], *more).status == 0
    assert Path("with.lp").read_text() != Path("without.lp").read_text()
    assert cli("export", "copy.npz", *files[:2], functions[0]).status == 2


def test_check_counts_the_instances_that_a_scheduler_skips(cli, write):
    write(
        "mine.py",
        """
        class Mine(Scheduler):
            def unsupported(self, system):
                return "It needs one zone." if system.zones > 1 else None
            def plan_rounds(self, frame):
                return self.fit(frame, frame.pace)
        """,
    )
    done = cli("check", "mine.py:Mine")
    lines = [line.split()[0] for line in done.out.splitlines()]
    assert (done.status, "It needs one zone." in done.out) == (0, True)
    assert f"passed {lines.count('ok')} of {lines.count('ok')} checks" in done.out
    assert f"does not support: {lines.count('skipped')}." in done.out

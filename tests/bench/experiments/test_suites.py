"""The suite, its weeks, and the tuned options that it gives."""

import shlex
import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest

import bench
from bench.experiments import suites
from bench.experiments.fairness import tuning_warnings
from bench.runs.experiment import Case
from envs import InputError, Settings
from envs.traces import Traces, years
from schedulers import make_scheduler
from schedulers.tuned import store_tuned

pytestmark = pytest.mark.usefixtures("no_figures")
SMALL = {"edges": 8, "frames": 12, "slots": 1, "tasks": 4}


def sundays(first, last):
    return list(pd.date_range(first, last, freq="W-SUN").strftime("%Y-%m-%d"))


@pytest.mark.parametrize(
    ("last", "first_evaluated"),
    [("2023-12-24", "2023-01-01"), ("2023-12-17", "2023-01-01"), ("2023-06-25", "2022-07-03")],
)
def test_the_last_year_is_for_evaluation_and_the_rest_for_tuning(last, first_evaluated):
    weeks = sundays("2022-01-02", last)
    assert years.last_year(weeks) == sundays(first_evaluated, last)
    assert years.before_last_year(weeks) + years.last_year(weeks) == weeks
    assert years.before_last_year(weeks, frames=169) == years.before_last_year(weeks)[:-1]


def test_weeks_are_spread_evenly_and_repeated_only_if_too_few():
    weeks = sundays("2023-01-01", "2023-12-24")
    assert [week[5:7] for week in years.spread(weeks, 12)] == [f"{n:02}" for n in range(1, 13)]
    assert years.spread(weeks[:2], 3) == [weeks[0], weeks[0], weeks[1]]


def test_a_user_s_scheduler_is_ranked_among_rivals_on_real_weeks(cli, write, made_up_prices):
    write(
        "my.py",
        "\nclass Mine(Scheduler):\n    def plan_rounds(self, f): return self.fit(f, f.pace)",
    )
    traces = made_up_prices("2024-01-06", "2024-01-22", ".")
    small = [f"--set={key}={value}" for key, value in SMALL.items()]
    command = ["suite", "--scheduler=my.py:Mine", "--track=emergency", "--track=paper", *small]
    made_up_prices("2022-12-17", "2023-12-31", "zones/east", "zones/west", "zones/x", "zones/y")
    command += ["--suite-version=1", "--traces", traces, "--seeds=3", "--jobs=1"]
    done = cli(*command)
    assert done.status == 0, done.err
    assert "only 2 weeks for the track paper" in done.err
    assert "1 (modified)" in " ".join(done.out.split())
    runs = bench.load_sweep("results/suite").runs
    assert list(runs["scheduler"][:5]) == ["my.py:Mine", "even", "mpc", "planner", "offline"]
    even = runs[runs["scheduler"] == "even"]
    assert even[["track", "week", "seed"]].to_numpy().tolist() == [
        ["paper", "2024-01-07", 0], ["paper", "2024-01-07", 1], ["paper", "2024-01-14", 2],
        ["emergency", "2023-02-26", 0], ["emergency", "2023-07-02", 1],
        ["emergency", "2023-10-29", 2],
    ]  # fmt: skip
    for row in runs[runs["scheduler"] == "planner"][2:4].itertuples():
        with warnings.catch_warnings(action="ignore"):
            week = bench.make_scenario(
                row.seed, traces=traces, preset=row.track, prices_start=row.week, **SMALL
            )
        alone = bench.run(f"planner[tuned={row.track}]", week, regret=False)
        assert row.score == alone.runs["score"].item()
    tracks = bench.load_sweep("results/suite").manifest["suite"]["tracks"]
    assert [each["options"]["planner"]["tuned"] for each in tracks.values()] == list(tracks)
    compared = cli("compare", "results/suite", "my.py:Mine", "planner")
    assert (compared.status, "my.py:Mine" in compared.out) == (0, True)


@pytest.mark.parametrize("preset", ["emergency", "utility"])
def test_a_wired_sweep_has_no_noise_and_keeps_a_tuned_set_that_was_asked_for(preset, tmp_path):
    lineup, settings = ["even", "even[tuned=paper]"], SMALL | {"preset": preset}
    results = bench.sweep(lineup, settings=settings, seeds=1, out=tmp_path, jobs=1)
    assert set(results.runs["regret"].isna()) == {preset == "utility"}
    manifest = results.manifest
    assert (manifest["axes"], manifest["left_out"], results.timings) == ({"tasks": [4]}, {}, {})
    assert [manifest["options"][name]["tuned"] for name in lineup] == [preset, "paper"]
    assert results.runs["noise"].isna().all()
    assert results.runs["emissions"].gt(0).all()
    assert any(f"tuned={preset} is given to even." in text for text in manifest["notices"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--track=flet"], "Did you mean 'fleet'"),
        (["--preset=fleet"], "--track"),
        (["--suite-version=3"], "Choose 1 or 2"),
        (["--suite-version=1", "--track=utility"], "Version 1 of the suite has no track utility"),
        (["--tuned=nowhere"], "no such file"),
    ],
)
def test_a_bad_suite_is_refused(options, message, cli, write):
    done = cli("suite", *options)
    assert (done.status, message in done.err, list(Path.cwd().iterdir())) == (2, True, [])


@pytest.mark.usefixtures("tuned_file")
@pytest.mark.parametrize(
    ("spec", "settings", "said"),
    [
        ("even", {"edges": 5, "event_share": 0.3}, None),
        ("even", {"event_inference": 0.85}, "how deep events are"),
        ("even", {"preset": "fleet"}, "Give the option tuned=fleet"),
        ("even[tuned=fleet]", {"preset": "fleet"}, None),
        ("even[tuned=fleet]", {"preset": "emergency"}, "Give the option tuned=emergency"),
        ("even[tuned=emergency]", {}, "Give the option tuned=paper"),
        ("offline", {"preset": "fleet"}, None),
    ],
)
def test_a_scheduler_far_from_its_tuning_is_named(spec, settings, said):
    # Tuning may well find that the paper's value is the best.
    store_tuned("fleet", "even", {"guard": make_scheduler("even").guard})
    store_tuned("emergency", "even", {"guard": 0.456})
    found = tuning_warnings({spec: make_scheduler(spec)}, Case(Settings(**settings), Traces()))
    assert [said in text and spec in text for text in found] == [True] * bool(said)


def test_a_label_cannot_take_the_place_of_a_rival(tmp_path):
    with pytest.raises(InputError, match="built-in planner"):
        bench.suite({"planner": "greedy"}, settings=SMALL, out=tmp_path)


def test_version_1_gives_the_ratios_of_release_0_2(tmp_path):
    results = bench.suite("lyno", suite_version=1, settings=SMALL, seeds=1, out=tmp_path, jobs=1)
    ratios = results.runs.pivot_table("ratio", "track", "scheduler", sort=False)
    assert list(ratios.index) == ["paper", "fleet", "emergency"]
    assert list(ratios) == ["lyno", "even", "mpc", "planner", "offline"]
    assert list(ratios["lyno"]) == pytest.approx([1.001608011, 1.014241040, 1.006680521], rel=1e-5)
    assert results.manifest["suite"]["version"] == "1 (modified)"


@pytest.fixture(scope="module")
def latest(tmp_path_factory):
    """Version 2 on all tracks, with a loose variant of OFFLINE and options that a user tuned."""
    folder = tmp_path_factory.mktemp("suite")
    best = {
        "scheduler": ["lyno", "lyno", "oasdr"],
        "track": ["fleet", "utility", "fleet"],
        "spec": ["lyno[tuned=fleet,v=7]", "lyno[tuned=utility,v=9]", "oasdr[v=1]"],
        "default_ratio": [1.3, 1.1, 1.3],
    }
    budget = {"ratio": 1.2, "trials": 5, "scenarios": 2}
    pd.DataFrame(best | budget).to_csv(folder / "best.csv", index=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bench.report.publish", lambda *_: None)
        lineup = ["offline[gap=0.5]", "lyno"]
        return bench.suite(lineup, tuned=folder, settings=SMALL, seeds=1, out=folder, jobs=1)


def test_version_2_has_four_tracks_calibrated_on_the_past(latest):
    tracks = latest.manifest["suite"]["tracks"]
    assert list(tracks) == ["paper", "fleet", "emergency", "utility"]
    assert {track["settings"]["calibrate_tariffs"] for track in tracks.values()} == {"past"}
    assert {"wait-awhile", "roro"} <= set(latest.runs["scheduler"])
    assert set(latest.runs["status"]) == {"ok"}


def test_a_variant_of_offline_changes_no_bound(latest):
    for track, runs in latest.runs.groupby("track"):
        week = bench.make_scenario(preset=track, calibrate_tariffs="past", **SMALL)
        bound = bench.run("offline", week, regret=False).runs["lower_bound"].item()
        assert list(runs["ratio"]) == pytest.approx(list(runs["score"] / bound), rel=1e-9)
    scores = latest.runs.pivot_table("score", "track", "scheduler")
    assert (scores["offline[gap=0.5]"] > scores["offline"]).any()


def test_a_user_s_tuned_options_apply_track_by_track(latest):
    manifest = latest.manifest
    used = {
        name: each["options"]["lyno"]["v"] for name, each in manifest["suite"]["tracks"].items()
    }
    defaults = {track: make_scheduler(f"lyno[tuned={track}]").v for track in used}
    assert used == defaults | {"fleet": 7}  # on utility, the defaults had the better ratio
    week = bench.make_scenario(preset="fleet", calibrate_tariffs="past", **SMALL)
    alone = bench.run("lyno[tuned=fleet,v=7]", week, regret=False).runs["score"].item()
    assert latest.runs.query("track == 'fleet' and scheduler == 'lyno'")["score"].item() == alone
    tuning = manifest["tuning"]["lyno"]
    assert tuning["fleet"] == {"trials": 5, "scenarios": 2, "source": "user"}
    assert tuning["paper"] == {"trials": 64, "scenarios": 8, "source": "built-in"}
    notices = " ".join(manifest["notices"])
    assert "does not run oasdr on fleet" in notices
    assert "no options for lyno on paper, emergency" in notices


def test_tuned_options_that_fit_no_scheduler_are_refused(tmp_path):
    row = {"scheduler": "a.py:A", "track": "fleet", "spec": "a.py:A", "trials": 1}
    pd.DataFrame([row | {"ratio": 1, "default_ratio": 1}]).to_csv(tmp_path / "best.csv")
    with pytest.raises(InputError, match=r"only for a\.py:A on fleet"):
        bench.suite("even", tuned=tmp_path, out=tmp_path)


def test_a_cost_modifies_the_suite_and_the_command_reproduces_it(cli, write, monkeypatch):
    pytest.importorskip("cvxpy")
    write(
        "extra.py",
        """
        def per_round(schedule):
            return 1e-4 * schedule.rounds.sum()
        def busiest(schedule):
            return schedule.rounds.max()
        """,
    )
    # The standard suite is shrunk here, so that the cost is the only change.
    monkeypatch.setitem(suites.VERSIONS, 2, suites.SuiteVersion(("fleet",), SMALL, ("even",), ()))
    monkeypatch.setattr(suites, "_SCENARIOS", 1)
    functions = ["--cost", "extra.py:per_round", "--metric", "extra.py:busiest"]
    done = cli("suite", *functions, "--jobs=1")
    assert done.status == 0, done.err
    results = bench.load_sweep("results/suite")
    assert results.manifest["suite"]["version"] == "2 (modified)"
    even = results.runs.iloc[0]
    assert even["per_round_cost"] == pytest.approx(1e-4 * even["rounds"])
    assert even["busiest"] >= 1
    command = shlex.split(results.manifest["command"])
    assert command == ["python", "-m", "bench", "suite", "--suite-version", "2", *functions]
    assert "2 reused, 0 to run" in cli(*command[3:]).err

    shutil.copytree("results/suite", "copy")
    merged = cli("merge", "results/suite", "copy", "--out=both")
    assert (merged.status, "even" in merged.out) == (0, True), merged.err
    assert bench.load_sweep("both").runs["score"].equals(results.runs["score"])


@pytest.mark.filterwarnings("ignore::envs.DataWarning")
def test_a_site_load_from_a_file_modifies_the_suite(tmp_path, monkeypatch):
    monkeypatch.setitem(suites.VERSIONS, 2, suites.SuiteVersion(("paper",), SMALL, ("even",), ()))
    monkeypatch.setattr(suites, "_SCENARIOS", 1)
    times = pd.date_range("2024-01-06", periods=240, freq="h", tz="UTC")
    (tmp_path / "site_load").mkdir()
    load = pd.DataFrame({"time": times, **{f"edge {n} (kW)": 1.0 for n in range(SMALL["edges"])}})
    load.to_csv(tmp_path / "site_load/synthetic.csv", index=False)
    for traces, version in ((None, 2), (tmp_path, "2 (modified)")):
        results = bench.suite(traces=traces, out=tmp_path / "out", jobs=1)
        assert results.manifest["suite"]["version"] == version

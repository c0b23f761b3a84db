"""Each study runs once, small and under a fitted preset. Its numbers are then made again here."""

import json
import os
import subprocess
import sys
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bench
from bench.analysis.claims.paper_schedulers import SPECS
from bench.experiments.config import RunConfig
from bench.experiments.studies import STUDIES, output, run_study
from bench.experiments.studies.context import Context
from bench.experiments.studies.interpretations import distance
from bench.experiments.studies.means import UNFINISHED
from bench.experiments.studies.metro import _with_effect_of_events
from bench.report.figures import FIGURES
from bench.runs.backends import Execution
from bench.runs.metrics import measure
from envs.errors import InputError
from envs.presets import PRESETS, Preset
from envs.settings import Settings
from envs.traces import load_traces
from envs.world.generator import build_scenario
from schedulers.offline import frame_optima
from schedulers.registry import make_scheduler, scheduler_classes

TINY = {"edges": 6, "frames": 12, "slots": 1, "reference_tasks": 6, "capacity_tasks": 9}
OVERRIDES = [f"{key}={value}" for key, value in TINY.items()]
MORE_OVERRIDES = {"scale": {"edges": 5}, "metro": {"event_share": 0.7}}
FITTED = {"training_share": 0.15}
SEEDS = (0, 1)
PAIR = ("proposed[literal=true]", "planner")
LINEUPS = {"horizon": PAIR[:1], "weeks": PAIR, "metro": PAIR}


@pytest.fixture(scope="module", autouse=True)
def _fitted_preset_and_no_torch():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(PRESETS, "made-to-fit", Preset("For tests.", FITTED, fitted=True))
        patch.setattr(scheduler_classes()["rl"], "unavailable", lambda: "It needs torch.")
        yield


@pytest.fixture(scope="module")
def prices(tmp_path_factory):
    """Three whole weeks from Sunday 2024-01-07. The third has a gap of ten hours."""
    folder = tmp_path_factory.mktemp("traces")
    times = pd.date_range("2024-01-06", periods=24 + 3 * 168, freq="h", tz="Europe/Paris")
    values = np.random.default_rng(0).uniform(20, 120, len(times)).round(2)
    table = pd.DataFrame({"time": [time.isoformat() for time in times], "price (EUR/MWh)": values})
    (folder / "prices").mkdir()
    table.drop(range(362, 372)).to_csv(folder / "prices" / "prices.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def study(tmp_path_factory, prices):
    out = tmp_path_factory.mktemp("out")

    def choose(name):
        return RunConfig(
            out,
            LINEUPS.get(name),
            TINY | MORE_OVERRIDES.get(name, {}) | {"preset": "made-to-fit"},
            traces=prices if name in ("weeks", "horizon") else None,
            execution=Execution(jobs=1),
            quick=name not in ("weeks", "horizon"),
            seeds=1 if name == "scale" else len(SEEDS),
        )

    @cache
    def run(name):
        texts, save = [], output.save_figure

        def spy(figure, table, stem):
            texts.extend(text.get_text().replace("\n", " ") for text in figure.texts)
            save(figure, table, stem)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(output, "save_figure", spy)
            record = run_study(name, choose(name))
        folder = out / "studies" / name
        table = pd.read_csv(folder / f"{name}.csv")
        return SimpleNamespace(
            record=record, table=table, texts=texts, folder=folder, config=choose(name), out=out
        )

    return run


@cache
def scenario(seed, traces=None, **changes):
    settings = Settings(**TINY, **FITTED, tasks=6).replace(**changes)
    return build_scenario(settings, load_traces(traces, settings), seed)


@cache
def direct(spec, seed, **changes):
    return measure(scenario(seed, **changes), make_scheduler(spec), name=spec, seed=seed)[0]


def by_seed(spec, figure, **changes):
    return np.array([direct(spec, seed, **changes).metrics[figure] for seed in SEEDS])


def gap_closed(spec, **changes):
    even, bound = by_seed("even", "score", **changes), by_seed("offline", "lower_bound", **changes)
    return 100 * (even - by_seed(spec, "score", **changes)) / (even - bound)


def row(table, **values):
    [found] = table[(table[list(values)] == list(values.values())).all(axis=1)].to_dict("records")
    return found


def assert_mean(found, column, values):
    half = stats.t.ppf(0.975, len(values) - 1) * np.std(values, ddof=1) / np.sqrt(len(values))
    ours = [found[f"{column}{end}"] for end in ("", "_low", "_high")]
    assert ours == pytest.approx(np.mean(values) + np.array([0, -half, half]), rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("name", [name for name in STUDIES if name != "validity"])  # it has a file
def test_a_fitted_preset_is_marked_on_every_figure_and_table(study, name, capsys):
    made, mark = study(name), "Fitted preset: chosen to match the paper."
    output.print_study(made.record)
    assert made.record["fitted"]
    assert not made.record["failures"]
    assert json.loads((made.folder / "study.json").read_text()) == made.record
    page = (made.folder / f"{name}.md").read_text(encoding="utf-8")
    for text in (" ".join(made.texts), *made.table["provenance"], page, capsys.readouterr().out):
        text = " ".join(text.split())
        assert mark in text
        assert "ynthetic" in text
        assert ("Reduced run." in text) == made.config.quick
    assert {"Unfinished rounds (%)", "Dropped requests (%)"} <= set(made.record["table"][0])
    assert (made.folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")


def test_sensitivity_finds_the_setting_nearest_to_the_paper(study):
    made = study("sensitivity")
    distances = {}
    for share in (0.15, 0.3):
        for scale in (1.0, 15.0):
            point = {"training_share": share, "slo_scale": scale}
            found = row(made.table, setting=f"training_share={share:g}, slo_scale={scale:g}")
            bound = by_seed("offline", "lower_bound", **point)
            ratio = by_seed(SPECS["proposed"], "score", **point) / bound
            assert_mean(found, "tuned_ratio", by_seed("proposed", "score", **point) / bound)
            assert_mean(found, "ratio", ratio)
            logs = [np.log(ratio.mean() / 1.185)]
            for name, claimed in (("greedy", 0.588), ("oasdr", 0.134), ("lyno", 0.208)):
                part = by_seed(SPECS["proposed"], "cost", **point) / by_seed(
                    SPECS[name], "cost", **point
                )
                assert_mean(found, f"cost_vs_{name}", 100 * (1 - part))
                logs.append(np.log(part.mean() / (1 - claimed)))
            distances[found["setting"]] = np.sqrt(np.mean(np.square(logs)))
            assert found["distance"] == pytest.approx(distances[found["setting"]])
            assert (found["verdict_ratio"] == "holds") == (found["ratio_high"] <= 1.2)
            assert found["verdict_cost_vs_rl"] == found["verdict_cost_over_tasks"] == "not measured"
    comparable = made.table.query("equal_work and kind != 'baseline'").set_index("setting")
    nearest = made.record["nearest"]
    assert nearest["setting"] == comparable["distance"].idxmin()
    shipped = Settings(**nearest["values"])
    for name in ("training_share", "slo_scale", "event_cut_min", "channel", "shared_bands"):
        assert getattr(shipped, name) == comparable.loc[nearest["setting"], name]
    assert sum("Left out: rl" in notice for notice in made.record["notices"]) == 1


@pytest.mark.parametrize(
    "reading",
    [
        {"channel": "steady"},
        {"shared_bands": "all", "slo_rule": "slot"},
        {"energy_per": "flop", "cost_unit": "cents", "objective": "unweighted"},
    ],
)
def test_sensitivity_tries_each_reading_under_noise(study, reading):
    found = row(study("sensitivity").table, setting=", ".join(map("=".join, reading.items())))
    quiet, noisy = (by_seed(SPECS["proposed"], "cost", **reading, noise=x) for x in (-174, -154))
    change = 100 * (noisy / quiet - 1)
    assert_mean(found, "noise_cost", change * np.sign(change.mean()))
    assert_mean(found, "cost_vs_greedy", 100 * (1 - quiet / by_seed("greedy", "cost", **reading)))


@pytest.mark.parametrize("v", ["0.1", "1000"])
def test_sensitivity_shows_the_range_of_lynos_v(study, v):
    part = by_seed(SPECS["proposed"], "cost") / by_seed(f"lyno[routing=own,host_v={v}]", "cost")
    found = row(study("sensitivity").table, setting=f"lyno.host_v={v}")
    assert_mean(found, "cost_vs_lyno", 100 * (1 - part))


def test_distance_is_zero_at_the_papers_figures_and_undefined_without_one():
    assert distance({"cost_vs_greedy": 58.8, "cost_vs_rl": 3.6, "ratio": 1.185}) == pytest.approx(0)
    assert distance({"cost_vs_greedy": 79.4, "ratio": 2.37}) == pytest.approx(np.log(2))
    assert np.isnan(distance({"cost_vs_greedy": 58.8, "ratio": np.nan}))


def test_repairs_are_added_in_turn_and_removed_alone(study):
    table = study("repairs").table
    before, after = (
        by_seed(f"proposed[literal=true,repairs=cap+reserve+slots+dual{more}]", "score")
        for more in ("", "+guard")
    )
    added = row(table, direction="added", repair="guard")
    assert_mean(added, "percent_score_change", 100 * (after / before - 1))
    spec = "proposed[literal=true,repairs=cap+reserve+slots+dual+pace+gradient+steps]"
    removed = row(table, direction="removed", repair="guard")
    change = 100 * (by_seed(spec, "score") / by_seed("proposed", "score") - 1)
    assert_mean(removed, "percent_score_change", change)
    undone = 100 * by_seed(spec, "unfinished_rounds") / by_seed(spec, "rounds")
    assert undone.any()
    assert_mean(removed, "percent_rounds_undone", undone)


@pytest.mark.parametrize("channel", ["varying", "steady"])
def test_information_pairs_each_scheduler_with_itself(study, channel):
    pair = "lyno", "lyno[costs=current]"
    last, current = (by_seed(spec, "score", channel=channel) for spec in pair)
    found = row(study("information").table, channel=channel, scheduler=pair[1])
    assert_mean(found, "percent_saved", 100 * (1 - current / last))


@pytest.mark.parametrize("channel", ["varying", "steady"])
def test_ablation_measures_the_gap_closed(study, channel):
    spec = "planner[forecast=false]"
    found = row(study("ablation").table, channel=channel, scheduler=spec)
    closed = gap_closed(spec, channel=channel)
    assert_mean(found, "percent_gap_closed", closed)
    assert_mean(found, "points_change", closed - gap_closed("planner", channel=channel))


def test_weeks_ranks_each_week_and_skips_one_with_a_gap(study, prices):
    made = study("weeks")
    sundays = ["2024-01-07", "2024-01-14"]
    assert list(made.table["week"].unique()) == [*sundays, "mean"]
    assert "2024-01-21 cannot be used. It has a gap" in " ".join(made.record["notices"])
    closed = []
    for sunday in sundays:
        week = {"traces": prices, "prices_start": sunday}
        closed.append(gap_closed("planner", **week))
        order = sorted([*PAIR, "even"], key=lambda spec: by_seed(spec, "score", **week).mean())
        for rank, spec in enumerate(order, 1):
            assert row(made.table, week=sunday, scheduler=spec)["rank"] == rank
    overall = row(made.table, week="mean", scheduler="planner")
    assert_mean(overall, "percent_gap_closed", np.mean(closed, axis=1))
    assert (overall["weeks"], overall["seeds"]) == (2, len(SEEDS))


def test_horizon_grows_tasks_in_proportion_until_the_prices_run_out(study, prices):
    made, spec = study("horizon"), PAIR[0]
    assert any(text.startswith("Stopped before 3 weeks") for text in made.record["notices"])
    assert list(made.table["tasks"]) == [6, 16]  # tasks arrive for 100 frames, then for 268
    peaks = []
    for weeks, tasks in ((1, 6), (2, 16)):
        size = {"traces": prices, "frames": 168 * weeks, "tasks": tasks}
        optima = [frame_optima(scenario(seed, **size)).sum() for seed in SEEDS]
        found = row(made.table, weeks=weeks)
        regret = by_seed(spec, "cost", **size) - optima
        assert_mean(found, "regret", regret)
        assert_mean(found, "percent_regret", 100 * regret / optima)
        peaks.append(np.array([direct(spec, seed, **size).series["fit"].max() for seed in SEEDS]))
    growth = np.log(peaks[1].mean() / peaks[0].mean())
    assert found["peak_fit_exponent"] == pytest.approx(growth / np.log(16 / 6))
    assert found["peak_fit_exponent_by_frames"] == pytest.approx(growth / np.log(2))
    assert found["peak_fit_sublinear"] != "does not hold", "two horizons cannot refute it"


def test_metro_counts_energy_given_up_in_the_frames_of_events(study):
    spec = PAIR[0]
    metro = PRESETS["metro"].values | {"training_share": 0.3}  # the fitted preset stays out of it
    found = row(study("metro").table, preset="metro", scheduler=spec)
    given_up = []
    for seed in SEEDS:
        capped, free = (direct(spec, seed, **metro, event_share=x).series for x in (0.7, 0))
        less = sum(free[part] - capped[part] for part in ("training_energy", "inference_energy"))
        given_up.append(less[capped["cap"] < np.inf].sum())
    assert np.any(given_up)
    assert_mean(found, "energy_given_up", given_up)
    assert_mean(found, "energy_cost", by_seed(spec, "energy_cost", **metro, event_share=0.7))


def test_metro_counts_each_zone_in_its_own_events():
    """One zone is capped in each frame, and uses 4 where it would have used 6, and then 60."""
    each_part = np.array([[2.0, 200.0], [2000.0, 20.0]])
    free = {f"zone_{part}_energy": each_part for part in ("training", "home", "imported")}
    twins = pd.DataFrame({"run": ["free"], "energy": 6666.0, **dict.fromkeys(UNFINISHED, 0.0)})
    context = SimpleNamespace(
        run=lambda *_, **__: twins,
        series={"capped": {"zone_cap": np.array([[5, np.inf], [np.inf, 5]])}, "free": free},
    )
    runs = twins.assign(scheduler="even", run="capped", event_energy=8.0)
    assert _with_effect_of_events(context, [], runs)["energy_given_up"].item() == 66 - 8


def test_weeks_takes_the_weeks_of_zones_from_their_files(made_up_prices, tmp_path, monkeypatch):
    traces = made_up_prices("2024-01-06", "2024-01-22", "zones/east", "zones/west")
    given = {"preset": "fleet", "zones": 2}

    def run(context, cases, lineup):
        raise InputError(" ".join(str(case.settings.prices_start) for case in cases))

    monkeypatch.setattr(Context, "run", run)
    with pytest.raises(InputError, match=r"^2024-01-07 2024-01-14$"):
        run_study("weeks", RunConfig(tmp_path, given=given, traces=traces))


def test_a_wired_world_is_not_run_twice_as_two_channels(tmp_path):
    context = Context(STUDIES["ablation"], RunConfig(tmp_path, given={"preset": "fleet"}))
    assert [case.labels for case in context.channels()] == [{"channel": "wired"}]


def test_scale_measures_each_run_and_resumes(study, monkeypatch):
    made, spec = study("scale"), "proposed[clusters=4]"
    found = row(made.table, edges=5, scheduler=spec)
    exact, clustered = (direct(each, 0, edges=5, tasks=500).metrics for each in ("proposed", spec))
    assert found["percent_cost_change"] == pytest.approx(
        100 * (clustered["cost"] / exact["cost"] - 1), abs=1e-6
    )
    assert found["peak_megabytes"] >= found["idle_megabytes"] > 20
    monkeypatch.setattr("bench.runs.engine.run_jobs", None)  # a second run would fail on this
    assert run_study("scale", made.config) == made.record


def test_peak_memory_counts_what_was_freed_and_not_the_parent():
    script = (
        "from bench.runs.footprint import peak_bytes; before = peak_bytes(); b'x' * 400_000_000; "
        "print(before, peak_bytes())"
    )
    ballast = os.urandom(1) * 400_000_000
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    before, after = map(int, printed.split())
    assert before < len(ballast) < after


def test_a_failed_run_exits_with_1_and_the_study_joins_the_report(
    cli, write, tmp_path, monkeypatch
):
    undrawn = {figure.name: "Not drawn, to save time." for figure in FIGURES}
    monkeypatch.setattr("bench.report.figures.draw_figures", lambda *_: undrawn)
    write(
        "mine.py",
        """
        class Broken(Scheduler):
            def plan_rounds(self, frame):
                raise ValueError("no plan")
        """,
    )
    point = {"settings": TINY | {"workloads": "resnet"}, "tasks": [6], "noise": [-174]}
    bench.sweep("even", **point, seeds=1, out=tmp_path, jobs=1)
    options = [f"--set={each}" for each in (*OVERRIDES, "workloads=resnet")]
    options += ["--scheduler=mine.py:Broken", "--seeds=1", "--jobs=1", "--out", tmp_path]
    done = cli("study", "weeks", *options)
    assert done.status == 1
    assert "no plan" in done.err
    assert "Prices are synthetic" in done.err
    assert "2 reused" in done.err  # the sweep's even and OFFLINE
    assert "undefined" in done.out
    assert "Fitted" not in done.out
    table = pd.read_csv(tmp_path / "studies" / "weeks" / "weeks.csv").set_index("scheduler")
    assert table.loc["mine.py:Broken", ["rank", "ratio"]].isna().all().all()
    assert table.loc["even", "ratio"].nunique() == 5  # four draws, and their mean
    assert STUDIES["weeks"].question in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "config", "message"),
    [
        ("week", {}, "Did you mean 'weeks'"),
        ("repairs", {"schedulers": ["even"]}, "Leave out --scheduler"),
        ("weeks", {"seeds": 0}, "--seeds"),
        ("sensitivity", {"given": {"preset": "fleet"}}, "need radio links"),
        ("sensitivity", {"given": {"demand_charge": 5}}, "the paper has no meters"),
        ("horizon", {"given": {"preset": "utility"}}, "regret, which is undefined"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(name, config, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run_study(name, RunConfig(tmp_path, **config))
    assert not list(tmp_path.iterdir())


def test_the_help_names_every_study(cli):
    text = cli("study", "--help").out
    assert all(name in text for name in STUDIES)

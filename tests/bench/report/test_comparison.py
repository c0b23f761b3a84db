import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bench
from bench.analysis.comparison import BY_WORK, Pair
from bench.analysis.tables import at
from bench.report.comparison import compare
from envs.errors import InputError
from tests.bench.made_up import FRAMES, made_up_billed_suite, made_up_experiment


def said(*arguments):
    return re.sub(r"(?<=\S)\n(?=\S)|  +", " ", compare(*arguments))


OURS, THEIRS = [1.0, 1.5, 1.1, 1.2], [1.2, 1.2, 1.3, 1.2]
SIZES = [1, 1, 50, 1]


@pytest.fixture
def suite():
    """`a` wins two weeks, ties one, and loses the second, all of it in frame 7."""
    points = [{"track": "fleet", "week": f"w{n}", "seed": n, "size": SIZES[n]} for n in range(4)]
    ratios = {"a": OURS, "b": THEIRS}
    results = made_up_experiment("suite", points, lambda n, p: ratios[n][p["seed"]], ["a", "b"])
    results.runs["penalty"], results.manifest["suite"]["version"] = 0.0, 1
    for run, cost in zip(results.runs["run"], results.runs["cost"], strict=True):
        results.series[run]["cost"] = cost * (np.arange(FRAMES) == 7)
    return results


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr("bench.report.comparison.draw_comparison", lambda *_: "figure")


def test_the_paired_difference_is_scipys_and_the_worst_week_is_named(suite, tmp_path, undrawn):
    text = said(suite, "a", "b", tmp_path)
    low, high = stats.ttest_rel(OURS, THEIRS).confidence_interval()
    assert f"Mean ratio {(low + high) / 2:+.4f} ± {(high - low) / 2:.4f}" in text
    assert "is not statistically significant. a won 2 of 4 weeks, lost 1 and tied 1." in text
    assert "on the fleet track, in the week w1 (seed 1): 1.500 against 1.200 USD" in text
    assert re.findall(r"(frame \d+).* (\S+)\n", text) == [("frame 7", "+0.3000")]
    assert "version 1" in text


def test_the_worst_week_is_the_worst_for_its_size(suite, tmp_path, undrawn):
    text = said(suite, "b", "a", tmp_path)
    assert "b won 1 of 4 weeks, lost 2" in text
    assert re.search("b loses most on .*week w0", text)


def test_a_failed_week_is_left_out_for_both_and_said(suite, fail, tmp_path, undrawn):
    text = said(fail(suite, "scheduler == 'a' and seed == 1"), "a", "b", tmp_path)
    assert "or neither did: 1 scenario" in text
    assert "a won 2 of 3 weeks, lost 0" in text
    assert "never loses" in text


def test_a_skipped_track_is_not_called_a_failure(fail, tmp_path, undrawn):
    results, mine = made_up_billed_suite(tracks=["fleet", "utility"]), "my.py:Mine"
    skip = {"scheduler": mine, "where": "the track fleet", "reason": "It needs meters."}
    results.manifest["skipped"] = [skip, skip | {"scheduler": "even"}]
    skipped = at(results.runs, scheduler=mine, track="fleet")
    results = replace(results, runs=results.runs.drop(skipped.index).reset_index(drop=True))
    text = said(results, mine, "planner", tmp_path)
    assert f"only one of the two has a run: {len(skipped)} scenarios." in text
    assert f"{mine} was skipped on the track fleet: It needs meters." in text
    assert "failed" not in text
    assert "even was skipped" not in text

    failing = "scheduler == 'planner' and track == 'utility'"
    text = said(fail(results, f"{failing} and seed == 0"), mine, "planner", tmp_path)
    assert "or neither did: 1 scenario." in text
    assert f"has a run: {len(skipped)} scenarios." in text
    with pytest.raises(InputError, match=r"no scenario that both.*It needs meters"):
        compare(fail(results, failing), mine, "planner", tmp_path)


def test_a_scheduler_that_is_always_worse_is_told_apart(suite, tmp_path, undrawn):
    runs = suite.runs.copy()
    runs.loc[runs["scheduler"] == "a", "ratio"] = np.add(THEIRS, [0.10, 0.11, 0.12, 0.10])
    assert "b has the lower mean ratio, and the difference is statistically" in said(
        replace(suite, runs=runs), "a", "b", tmp_path
    )


@pytest.mark.parametrize(
    ("b", "failed", "message"),
    [
        ("a", "seed < 0", "Name two different"),
        ("c", "seed < 0", "Unknown scheduler 'c'"),
        ("b", "scheduler == 'b'", "no scenario that both"),
    ],
)
def test_what_cannot_be_compared_is_refused(suite, fail, tmp_path, b, failed, message):
    with pytest.raises(InputError, match=message):
        compare(fail(suite, failed), "a", b, tmp_path)
    assert not list(tmp_path.iterdir())


def test_version_2_compares_totals_and_shows_every_term_and_metric(tmp_path, undrawn):
    text = said(made_up_billed_suite(tracks=["utility"]), "my.py:Mine", "planner", tmp_path)
    assert "planner has the lower total ratio, and the difference is statistically" in text
    assert "Total ratio +0.1000 ± 0.0000" in text
    assert re.search(r"bill \(USD\) Demand charge \+28.00 .* switching \+3.50 ", text)
    for part in ("Peak load (kWh) +2.000", "fairness +0.00", "online schedulers do not."):
        assert part in text


@pytest.mark.parametrize(
    ("manifest", "message"),
    [
        ({"earlier": ["c"]}, "c was run in this folder earlier.*still stored"),
        ({"skipped": [{"scheduler": "c", "reason": "No zones."}]}, "skipped: No zones"),
        ({"schedulers": ["a", "b", "c"]}, "No run of c has finished"),
    ],
)
def test_a_scheduler_without_rows_is_explained(suite, tmp_path, manifest, message):
    with pytest.raises(InputError, match=message):
        compare(replace(suite, manifest=suite.manifest | manifest), "c", "a", tmp_path)


def test_with_a_meter_every_split_still_adds_up():
    scenario = bench.make_scenario(preset="utility", edges=8, tasks=6, frames=24, slots=1)
    pair = Pair(bench.run(["even", "greedy"], scenario, regret=False), "greedy", "even")
    found = {name: each.mean for name, each in pair.difference(pair.scenarios).metrics.items()}
    assert abs(found["demand_charge_cost"]) > 0.01 * abs(found["score"])
    for split in (pair.by_bill, BY_WORK):
        assert sum(found[name] for name in split) == pytest.approx(found["score"])
    assert pair.losses(pair.worst())["frame"].sum() == pytest.approx(found["score"])


def test_runs_stored_without_zones_and_tasks_are_compared_by_frame(tmp_path, undrawn):
    stored = bench.load_sweep(Path(__file__).parents[2] / "fixtures" / "sweep-format-1")
    text = compare(stored, "proposed", "offline", tmp_path)
    assert "proposed won 0 of 2 seeds, lost 2" in " ".join(text.split())
    assert re.search(r"^frame \d", text, re.M)
    assert "stored without their costs by zone and task" in " ".join(text.split())


def test_on_real_runs_every_split_adds_up_to_the_difference_in_score(zoned):
    pair = Pair(zoned, "greedy", "even")
    found = {name: each.mean for name, each in pair.difference(pair.scenarios).metrics.items()}
    scores = zoned.runs.set_index("scheduler")["score"]
    assert found["score"] == pytest.approx(scores["greedy"] - scores["even"])
    assert abs(found["score"]) > 1e-3 * scores["even"]
    for split in (pair.by_bill, BY_WORK):
        assert sum(found[name] for name in split) == pytest.approx(found["score"])
    losses = pair.losses(pair.worst())
    assert losses["frame"].sum() == pytest.approx(found["score"])
    assert losses["zone"].sum() == pytest.approx(found["energy_cost"] + found["carbon_cost"])
    assert losses["task"].sum() == pytest.approx(found["training"] + found["unfinished"])


def test_on_real_runs_the_most_expensive_places_are_named_and_both_schedules_drawn(zoned, tmp_path):
    text = compare(zoned, "greedy", "even", tmp_path)
    ours, theirs = (
        zoned.series[at(zoned.runs, scheduler=name)["run"].item()] for name in ("greedy", "even")
    )
    by_zone = (ours["zone_cost"] - theirs["zone_cost"]).sum(axis=0)
    by_task = sum(ours[key] - theirs[key] for key in ("task_cost", "task_penalty"))
    assert re.search(r"^zone (\S+)", text, re.M)[1] == zoned.manifest["zones"][by_zone.argmax()]
    assert re.search(r"^task (\d+)", text, re.M)[1] == str(by_task.argmax())
    stem = tmp_path / "compare" / "greedy-vs-even"
    assert f"{stem}.png" in text
    table = pd.read_csv(f"{stem}.csv")
    assert set(table["scheduler"]) == {"greedy", "even"}
    paid = table.dropna(subset="excess").groupby("zone", sort=False)["excess"].last()
    assert list(paid) == pytest.approx(by_zone)


def test_the_command_gives_its_figure_the_labels_and_the_width(suite, cli, monkeypatch):
    drawn = []
    monkeypatch.setattr("bench.experiments.results.load_sweep", lambda *_, **__: suite)
    monkeypatch.setattr("bench.report.figures.weeks.save_figure", lambda it, *_: drawn.append(it))
    done = cli("compare", "out", "a", "b", r"--label=a=$\beta$", "--mathtext", "--width=3.5")
    assert done.status == 0, done.err
    [figure] = drawn
    assert figure.get_figwidth() == 3.5
    assert figure.texts[0].get_text() == r"$\beta$ compared with b"
    assert cli("compare", "out", "a", "b", "--width=350").status == 2

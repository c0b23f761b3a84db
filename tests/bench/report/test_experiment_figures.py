"""The figures of grids, instances, suites and zones, against tables whose answers are known."""

import io

import numpy as np
import pytest
from matplotlib.markers import CARETRIGHT
from PIL import Image

import bench
from bench.analysis.tables import at
from bench.report.figures import drawable, figures_of
from bench.report.figures.view import View
from bench.report.options import ReportOptions
from envs.errors import InputError
from tests.bench.made_up import made_up_experiment
from tests.bench.report.metered import metered_suite
from tests.plots.figure_text import caption, names, row_texts
from tests.plots.legibility import faults

pytestmark = pytest.mark.filterwarnings("error")
MINE = "some/folder/my_scheduler.py:CheapHours"
RATIOS = {"even": [1.2, 1.4, 1.3], MINE: [1.1, 1.1, 1.4], "greedy": [3.0, 5.0, 4.0]}


def draw(results, name, **choices):
    view = View(results, ReportOptions(**choices))
    return next(spec for spec in drawable(view) if spec.name == name).drawing(view)


@pytest.fixture(scope="module")
def grid():
    """`mine` costs 1 + event_share + v / 100 times the bound, which is the seed's size."""
    points = [
        {"seed": seed, "size": 1 + 2 * seed, "event_share": share, "mine.v": v}
        for seed in range(2)
        for share in (0.1, 0.3)
        for v in (10, 2)
    ]

    def ratio(name, point):
        return 2.0 if name == "even" else 1 + point["event_share"] + point["mine.v"] / 100

    results = made_up_experiment("grid", points, ratio, option_axes={"mine.v": ["mine"]})
    results.runs.loc[results.runs.eval("scheduler == 'even' and event_share > 0.2"), "rounds"] = 400
    results.runs.loc[results.runs["rounds"] == 400, "unfinished_rounds"] = 100
    return results


@pytest.fixture(scope="module")
def suite():
    points = [
        {"track": track, "week": f"w{n}", "seed": n}
        for track in ("paper", "fleet")
        for n in range(3)
    ]

    def ratio(name, point):
        return 1 + (RATIOS[name][point["seed"]] - 1) / (1 if point["track"] == "paper" else 10)

    return made_up_experiment("suite", points, ratio, [*RATIOS, "offline"])


def means(drawing, **where):
    return list(at(drawing.table, **where)["mean"])


def test_along_a_setting_each_value_of_an_option_is_a_line(grid):
    drawing = draw(grid, "along-event_share", baseline="even")
    assert names(drawing.figure) == ["even", "offline", "mine[v=2]", "mine[v=10]"]
    mine = {"scheduler": "mine[v=10]"}
    assert means(drawing, **mine, quantity="ratio") == pytest.approx([1.2, 1.4])
    assert means(drawing, **mine, quantity="score") == pytest.approx([2.4, 2.8])
    assert means(drawing, **mine, quantity="versus") == pytest.approx([-40, -30])
    assert means(drawing, scheduler="even", quantity="rounds_completed") == [100, 75]
    ratio, completed = drawing.figure.axes[1:3]
    assert any(np.allclose(line.get_ydata()[:2], [1.2, 1.4]) for line in ratio.lines)
    assert max(tick for tick in completed.get_yticks() if tick <= completed.get_ylim()[1]) == 100
    assert "Requests served (%)" not in [axes.get_ylabel() for axes in drawing.figure.axes]
    assert set(means(drawing, quantity="requests_completed")) == {100}


def test_along_an_option_the_other_axis_is_averaged_and_the_caption_says_so(grid):
    drawing = draw(grid, "along-mine.v")
    assert means(drawing, scheduler="mine", quantity="ratio") == pytest.approx([1.3, 1.22])
    assert "a mean over 2 values of event_share" in caption(drawing.figure)
    assert set(drawing.table["quantity"]).isdisjoint({"emissions", "versus"})


def test_instances_are_named_and_not_joined_by_lines():
    points = [{"seed": 0, "instance": name} for name in ("b.npz", "a.npz")]
    results = made_up_experiment("instances", points, lambda *_: 1.5)
    axes = draw(results, "along-instance").figure.axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["b", "a"]
    assert {line.get_linestyle() for line in axes.lines} == {"None"}


def test_the_ranking_has_each_mean_its_interval_and_every_week(suite):
    drawing = draw(suite, "ranking", labels={MINE: "Mine"})
    assert names(drawing.figure) == ["Mine", "even", "greedy"]
    assert means(drawing, track="fleet") == pytest.approx([1.02, 1.03, 1.3])
    even = at(drawing.table, track="paper", scheduler="even").iloc[0]
    assert (even["high"], even["worst"]) == pytest.approx((1.3 + 0.4303 / 3**0.5, 1.4), abs=1e-4)
    paper = drawing.figure.axes[0]
    assert [(text.get_text(), text.get_weight()) for text in row_texts(paper, "right")] == [
        ("20.0%", "bold"),
        ("30.0%", "normal"),
        ("300.0%", "normal"),
    ]
    weeks = [segment[0, 0] for segment in paper.collections[2].get_segments()]
    assert weeks == [200, 400, 300]
    assert (paper.get_xscale(), paper.get_xlim()[0]) == ("linear", 0)
    assert paper.get_xlim()[1] > 400


def test_the_ranking_gives_no_mean_to_a_scheduler_that_failed_in_its_worst_week(suite, fail):
    failed = fail(suite, f"scheduler == '{MINE}' and track == 'paper' and seed == 2")
    drawing = draw(failed, "ranking", labels={MINE: "Mine"})
    assert np.isnan(means(drawing, scheduler=MINE, track="paper")).all()
    assert means(drawing, scheduler=MINE, track="fleet") == pytest.approx([1.02])
    assert "where a run failed or is missing: Mine." in caption(drawing.figure)


def test_profiles_and_weeks_leave_offline_out_even_where_it_failed(suite, fail):
    failed = fail(suite, "scheduler == 'offline' and seed == 0")
    profile = at(draw(failed, "profiles").table, track="paper")
    assert set(profile["scheduler"]) == set(RATIOS)
    best = profile.groupby("scheduler")["percent_of_weeks"].first()
    assert list(best[list(RATIOS)]) == pytest.approx([100 / 3, 200 / 3, 0])
    weeks = at(draw(failed, "ratio-by-week").table, track="fleet")
    assert set(weeks["scheduler"]) == set(RATIOS)
    assert list(at(weeks, scheduler="even")["percent_above_bound"]) == pytest.approx([2, 4, 3])


def test_the_week_by_zone_adds_up_to_each_runs_energy_and_keeps_under_the_caps(zoned):
    drawing = draw(zoned, "week")
    table, runs = drawing.table, zoned.runs.set_index("scheduler")
    used = table["training_energy"] + table["home_energy"] + table["imported_energy"]
    assert dict(used.groupby(table["scheduler"]).sum()) == pytest.approx(dict(runs["energy"]))
    assert (used <= table["cap"] * (1 + 1e-6)).all()
    assert table["imported_energy"].sum() > 0
    assert len(drawing.figure.axes) == 4 * (1 + len(runs))
    assert [axes.get_title("left") for axes in drawing.figure.axes[:4]] == zoned.manifest["zones"]


def test_the_energy_given_up_in_all_zones_is_the_leaderboards(zoned):
    table = at(draw(zoned, "events").table, zone="All zones").set_index("scheduler")
    relief = zoned.runs.set_index("scheduler")["event_relief"]
    assert dict(table["mean"]) == pytest.approx(dict(100 * relief))


def test_a_wired_preset_has_no_figure_of_noise_or_of_federated_training(make_results):
    shown = {spec.name for spec in figures_of(View(make_results(wired=True)))}
    assert {"week", "events", "along-tasks", "4a-total-cost"} <= shown
    assert shown.isdisjoint({"6-noise-cost", "7-noise-ratio", "along-noise", "4e-training-loss"})


@pytest.mark.parametrize(
    ("results", "name"),
    [
        *(("suite", name) for name in ("ranking", "profiles", "ratio-by-week")),
        *(("zoned", name) for name in ("week", "events")),
        ("grid", "along-event_share"),
    ],
)
def test_fit_to_print_in_one_column(request, results, name):
    labels = {"even": r"Even, $\alpha=\frac{1}{2}$"}
    results = request.getfixturevalue(results)
    figure = bench.draw(results, name, width=3.5, labels=labels, mathtext=True)
    assert figure.get_figwidth() == 3.5
    assert figure.get_figheight() < 10
    assert not faults(figure)


def test_a_figure_shows_in_a_notebook_by_itself(suite):
    picture = bench.draw(suite, "ranking", schedulers=["even"], width=4)._repr_png_()
    assert Image.open(io.BytesIO(picture)).width == 4 * 120


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"name": "profiles"}, "needs the results of a suite"),
        ({"name": "along-event_shar"}, "along-event_share"),
        ({"schedulers": ["evn"]}, "Unknown scheduler 'evn'"),
        ({"width": 89}, "in inches"),
        ({"labels": {"even": "mine"}}, "both be labelled mine"),
        ({"labels": {"even": r"$\nope$"}, "mathtext": True}, "not valid mathtext"),
    ],
)
def test_what_cannot_be_drawn_is_refused_with_its_cause(grid, choices, message):
    with pytest.raises(InputError, match=message):
        bench.draw(grid, **choices)


@pytest.fixture(scope="module")
def metered():
    return metered_suite({"even": 1.5, "my.py:Mine": 1.2})


def test_the_bill_stacks_every_cost_column_and_negative_parts_go_left(metered):
    drawing = draw(metered, "bill")
    assert names(drawing.figure) == [
        "Energy",
        "Demand charge",
        "Event charge",
        "switching",
        "Total",
    ]
    utility = drawing.figure.axes[1]
    mine = [bar for bar in utility.patches if bar.get_height() == pytest.approx(0.72)][::3]
    assert np.array([(bar.get_x(), bar.get_width()) for bar in mine]) == pytest.approx(
        np.array([(0, 0.6), (0.6, 0.84), (0, -0.24)])
    )
    assert [text.get_text() for text in row_texts(utility, "right")] == ["1.200", "1.500", "1.000"]
    assert utility.get_xlim()[0] < -0.3


def test_the_bill_of_a_run_without_all_its_parts_still_reaches_the_score(grid):
    drawing = draw(grid, "bill")
    assert names(drawing.figure) == ["Energy", "Not itemised", "Total"]
    assert list(drawing.table["other"]) == pytest.approx(list(drawing.table["score"] / 2))


def test_peak_load_is_drawn_only_where_there_are_meters(metered, suite):
    table = draw(metered, "peak-load").table
    assert set(table["track"]) == {"utility"}
    assert list(table["mean"]) == pytest.approx([12.5, 15.5, 10.5])
    assert {"peak-load", "recorded"}.isdisjoint(spec.name for spec in figures_of(View(suite)))


def test_only_the_users_scheduler_is_highlighted(metered):
    rows = row_texts(draw(metered, "ranking").figure.axes[0], "left")
    assert [row.get_text() for row in rows if row.get_weight() == "bold"] == ["my.py:Mine"]
    figure = draw(metered, "ratio-by-week").figure
    widths = [line.get_linewidth() for line in figure.legends[0].get_lines()]
    assert names(figure)[np.argmax(widths)] == "my.py:Mine"
    assert max(widths) > 2 * min(widths)


@pytest.mark.parametrize(("version", "expected"), [(1, 1.3), (2, 1.2), ("2 (modified)", 1.2)])
def test_the_ranking_draws_the_ratio_that_its_suite_ranks_by(version, expected):
    points = [{"track": "t", "week": size, "seed": size, "size": size} for size in (1, 3)]
    results = made_up_experiment("suite", points, lambda _, point: 1.7 - 0.2 * point["size"])
    results.manifest["suite"]["version"] = version
    assert means(draw(results, "ranking"), scheduler="even") == pytest.approx([expected])


def test_one_extreme_week_does_not_squeeze_the_ranking():
    points = [{"track": "t", "week": n, "seed": n, "size": 1 if n else 0.001} for n in range(4)]
    results = made_up_experiment("suite", points, lambda _, point: 1.1 if point["seed"] else 9)
    axes = draw(results, "ranking").figure.axes[0]
    assert 10 < axes.get_xlim()[1] < 20
    assert CARETRIGHT in [line.get_marker() for line in axes.lines]


def test_recorded_numbers_keep_their_gaps_and_long_arrays_are_summarised(metered):
    drawing = draw(metered, "recorded")
    dual = drawing.figure.axes[0].lines[0]
    np.testing.assert_array_equal(dual.get_ydata()[:3], [0, np.nan, 2])
    assert all(dual.get_markevery()[::2])
    queues = at(drawing.table, name="queues", hour=5).set_index("line")["value"]
    assert dict(queues) == {"Mean": 9, "Minimum": 5, "Maximum": 13}


def test_the_week_with_meters_adds_up_to_the_referees_grid_energy_and_peak():
    settings = {"preset": "utility", "edges": 8, "tasks": 8, "frames": 48, "slots": 1}
    results = bench.run("even", bench.make_scenario(**settings, site_load=0.5))
    drawing, run = draw(results, "week"), results.runs.iloc[0]
    table = drawing.table
    parts = table[["training_energy", "inference_energy", "battery", "site_load"]].sum(axis=1)
    assert list(table["grid_energy"]) == pytest.approx(list(parts))
    assert at(table, hour=0)["peak"].sum() == pytest.approx(run["peak_grid_energy"])
    assert {"Grid energy", "Battery (negative: discharging)"} < set(names(drawing.figure))
    assert drawing.figure.axes[-1].get_ylim()[0] < table["battery"].min() < 0
    assert "other" not in draw(results, "bill").table
    with pytest.raises(InputError, match="a demand charge, a battery"):
        bench.draw(results, "4f-regret")


def test_a_sweep_without_regret_has_no_figure_of_it(make_results):
    results = make_results({"even": 1.3})
    assert "4f-regret" in [spec.name for spec in figures_of(View(results))]
    for series in results.series.values():
        del series["regret"]
    assert "4f-regret" not in [spec.name for spec in figures_of(View(results))]


def test_cost_against_forecast_error_is_paired_with_the_smallest_error():
    points = [
        {"seed": seed, "size": 1 + 9 * seed, "forecast_error": error}
        for seed in range(2)
        for error in (0.3, 0, 0.1)
    ]
    results = made_up_experiment("grid", points, lambda _, point: 2 + point["forecast_error"])
    drawing = draw(results, "along-forecast_error")
    increase = at(drawing.table, scheduler="mine", quantity="increase").sort_values(
        "forecast_error"
    )
    assert list(increase["high"]) == pytest.approx([0, 5, 15])
    assert len(drawing.figure.axes) == 2


@pytest.mark.parametrize("name", ["ranking", "bill", "week"])
def test_a_bare_figure_of_four_tracks_fits_one_column_of_a_page(name):
    ratios = {f"s{number}": 1.1 + number / 10 for number in range(11)} | {"my.py:Mine": 1.2}
    results = metered_suite(ratios, ("utility", "paper", "fleet", "emergency"), weeks=1)
    figure = bench.draw(results, name, bare_figures=True)
    assert figure.get_figwidth() == 3.15
    assert figure.get_figheight() < 9
    assert not faults(figure)
    assert [text.get_text() for text in figure.texts] == ["", ""]
    assert "Synthetic" in figure.caption

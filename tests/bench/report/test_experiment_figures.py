"""The figures of grids, instances, suites and zones, against tables whose answers are known."""

import io

import numpy as np
import pytest
from PIL import Image

import bench
from bench.analysis.tables import at
from bench.report.figures import drawable, figures_of
from bench.report.figures.view import View
from bench.report.options import ReportOptions
from envs.errors import InputError
from tests.bench.made_up import made_up_experiment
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

from dataclasses import replace

import numpy as np
import pytest

from bench.analysis.claims.paper_schedulers import SPECS, TUNED
from bench.analysis.tables import at
from bench.report.figures.paper import FIGURES
from bench.report.figures.view import LeftOutError, View
from bench.report.options import ReportOptions
from plots.canvas import figure_format
from tests.bench.like_the_paper import like_the_paper
from tests.bench.made_up import FACTORS
from tests.plots.figure_text import caption, names
from tests.plots.legibility import faults

pytestmark = pytest.mark.filterwarnings("error")
FEW = {"proposed": 1.2, "greedy": 1.5, "offline": 1.0}
SIX = ["PROPOSED", "GREEDY", "OASDR", "LYNO", "RL", "OFFLINE"]
MINE = "some/folder/my_scheduler.py:CheapHours"
NOT_BY_SCHEDULER = ("4e-training-loss", "4h-run-time", "training-progress")


def draw(results, name, **choices):
    (spec,) = (spec for spec in FIGURES if spec.name.startswith(name))
    return spec.draw(View(results, ReportOptions(**choices)), spec.title)


@pytest.fixture(scope="module")
def crowded():
    """The default schedulers, and one scheduler that the user named."""
    factors = FACTORS | {"tuned": 1.15, MINE: 1.25}
    specs = {name: SPECS.get(name, name) for name in factors} | {"tuned": "proposed", MINE: None}
    axes = {"tasks": (100, 200, 300, 400, 500), "noise": (-174.0, -169.0, -164.0, -159.0, -154.0)}
    results = like_the_paper(factors, specs=specs, named=[MINE], quick=True, fitted=True, **axes)
    results.runs.loc[results.runs["scheduler"] == "proposed", "unfinished_rounds"] = 25
    return results


@pytest.mark.parametrize("spec", FIGURES, ids=lambda spec: spec.name)
def test_every_figure_is_fit_to_print_in_one_column_with_its_caveats(crowded, spec):
    with figure_format(3.5):
        drawing = draw(crowded, spec.name)
    assert drawing.figure.get_figwidth() == 3.5
    assert not faults(drawing.figure)
    for mark in ("Fitted preset", "Reduced run", "Synthetic traces: grid;"):
        assert mark in caption(drawing.figure)
    if spec.name not in NOT_BY_SCHEDULER:
        assert "PROPOSED completed 97.50% of rounds and 100% of" in caption(drawing.figure)
        assert set(at(drawing.table, scheduler="proposed")["rounds_completed"]) == {0.975}
    if spec.name[0].isdigit():
        assert len(drawing.figure.axes) == 1
        if spec.name not in NOT_BY_SCHEDULER:
            assert set(drawing.table["scheduler"]) == {*SPECS, "offline", MINE}
            assert set(SIX) < set(names(drawing.figure))


def test_the_other_rows_get_one_figure_with_the_best_first(crowded):
    expected = ["planner", "lyno[costs=current]", TUNED, "PROPOSED", "even"]
    assert names(draw(crowded, "other").figure) == expected


def test_a_reader_chooses_schedulers_and_labels(crowded):
    drawing = draw(crowded, "4a", schedulers=["even", "tuned"], labels={"even": "Paced"})
    assert set(names(drawing.figure)) == {"Paced", TUNED}
    assert set(at(drawing.table, scheduler="even")["mean"].round(9)) == {1.3}


def test_an_older_sweep_shows_stand_ins_and_says_so(make_results):
    drawing = draw(make_results(), "4c")
    assert names(drawing.figure) == [TUNED, *SIX[1:]]
    assert "routing=own was not run" in caption(drawing.figure)


def test_a_users_class_does_not_get_the_papers_name_or_figure():
    results = like_the_paper(
        FEW, specs={"proposed": None, "greedy": "greedy", "offline": "offline"}
    )
    drawing = draw(results, "5")
    assert "PROPOSED" not in names(drawing.figure)
    assert drawing.table.set_index("scheduler")["paper"].isna().to_dict() == {
        "proposed": True,
        "greedy": False,
        "offline": False,
    }


@pytest.mark.parametrize(
    ("name", "where", "expected"),
    [
        ("4a", {"tasks": 100}, [1.5]),
        ("4b", {"hour": 48}, [4.5]),
        ("4c", {"workload": "MNIST CNN"}, [0.45]),
        ("4d", {"workload": "CIFAR-10 CNN"}, [2.7]),
        ("4f", {"hour": 12}, [1.5]),
        ("5", {}, [0.25 / 1.31]),
        ("6", {"noise": -154}, [1.53]),
        ("7", {"noise": -154}, [1.5]),
        ("8", {"delay_over_slo": 0.275}, [10]),
        ("regret-by", {"frames": 12}, [1.5, 0]),
        ("regret-by", {"frames": 48}, [3, 0]),
    ],
)
def test_the_numbers_drawn(name, where, expected):
    table = draw(like_the_paper(FEW), name).table
    assert list(at(table, scheduler="greedy", **where)["mean"]) == pytest.approx(expected)


def test_costs_below_zero_are_normalised_without_changing_their_order(make_results):
    results = make_results(FEW)
    results.runs["cost"] -= 3 * results.runs["lower_bound"]
    drawing = draw(results, "4a")
    assert list(at(drawing.table, tasks=100)["mean"]) == pytest.approx([-0.9, -0.75, -1])
    assert "the largest absolute cost" in caption(drawing.figure)


def test_a_ratios_interval_stops_at_one(make_results):
    results = make_results(FEW)
    results.runs.loc[results.runs.eval("scheduler == 'greedy' and seed == 0"), "ratio"] = 4.5
    row = at(draw(results, "7").table, scheduler="greedy").iloc[0]
    assert list(row[["mean", "low", "high"]]) == pytest.approx([2.5, 1, 6.803], abs=1e-3)


def test_dropped_requests_are_misses(make_results):
    results = make_results(FEW)
    results.runs["dropped_requests"] = 250_000
    table = at(draw(results, "8").table, scheduler="proposed").set_index("delay_over_slo")
    assert (table.loc[1.025, "mean"], table["mean"].sum()) == pytest.approx((20, 100))


def test_training_is_placed_by_the_schedule_of_proposed(make_results):
    table = at(draw(make_results(FEW), "4e").table, workload="MNIST CNN").set_index("round")
    assert list(table.loc[[4, 5, 10], "hour"]) == [2, 3.25, 5.5]


def test_a_point_with_a_failed_seed_is_not_drawn_and_the_footer_says_so(make_results, fail):
    results = fail(make_results(FEW), "scheduler == 'greedy' and seed == 2 and tasks == 100")
    drawing = draw(results, "4a")
    assert set(at(drawing.table, scheduler="greedy")["tasks"]) == {300}
    assert "Not drawn where a run failed or is missing: greedy." in caption(drawing.figure)


def test_without_proposed_and_offline_the_rest_is_drawn(make_results, fail):
    results = replace(fail(make_results(FEW), "scheduler != 'greedy'"), timings={})
    results.runs["ratio"] = np.nan
    drawings = {
        e.name: draw(results, e.name) for e in FIGURES if e.name[:2] not in ("4h", "re", "ot")
    }
    assert drawings["5-efficiency"].table["mean"].isna().all()
    assert "undefined" in caption(drawings["7-noise-ratio"].figure)
    assert "no run of PROPOSED" in caption(drawings["training-progress"].figure)
    with pytest.raises(LeftOutError, match="not timed"):
        draw(results, "4h")

from dataclasses import replace

import numpy as np
import pytest

from bench.analysis.tables import at
from bench.report.figures import FIGURES
from bench.report.figures.view import LeftOutError, View

pytestmark = pytest.mark.filterwarnings("error")
FEW = {"proposed": 1.2, "greedy": 1.5, "offline": 1.0}


def draw(results, name):
    (entry,) = (entry for entry in FIGURES if entry.name.startswith(name))
    return entry.draw(View(results), entry.title)


def footer(drawing):
    return " ".join(drawing.figure.texts[1].get_text().split())


def words(drawing):
    figure = drawing.figure
    texts = [text for legend in figure.legends for text in legend.get_texts()]
    texts += [label for axes in figure.axes for label in axes.get_yticklabels()]
    return [text.get_text() for text in texts] + [axes.get_title("left") for axes in figure.axes]


@pytest.mark.parametrize("entry", FIGURES, ids=lambda entry: entry.name)
def test_every_figure_states_its_provenance_and_the_work_completed(make_results, entry):
    results = make_results(FEW, seeds=1, tasks=[300], noise=[-174.0], quick=True, fitted=True)
    results.runs.loc[results.runs["scheduler"] == "greedy", "unfinished_rounds"] = 25
    drawing = draw(results, entry.name)
    for mark in ("Fitted preset", "Reduced run", "Synthetic traces: grid;"):
        assert mark in footer(drawing)
    if entry.name not in ("4e-training-loss", "4h-run-time"):
        assert "greedy (97.50%, 100%)" in footer(drawing) or entry.name == "5-efficiency"
        assert set(at(drawing.table, scheduler="greedy")["rounds_completed"]) == {0.975}


@pytest.mark.parametrize(
    ("name", "where", "expected"),
    [
        ("4a", {"tasks": 100}, [3, 1.5]),
        ("4b", {"hour": 48}, [4.5, 1.5]),
        ("4c", {"workload": "MNIST CNN"}, [0.45]),
        ("4d", {"workload": "CIFAR-10 CNN"}, [2.7]),
        ("4f", {"hour": 12}, [1.5]),
        ("5", {}, [0.25 / 1.31]),
        ("6", {"noise": -154}, [9.18, 2]),
        ("7", {"noise": -154}, [1.5]),
        ("8", {"delay_over_slo": 0.3}, [60]),
    ],
)
def test_the_numbers_drawn(make_results, name, where, expected):
    table = draw(make_results(FEW), name).table
    assert list(at(table, scheduler="greedy", **where)["mean"]) == pytest.approx(expected)


def test_dropped_requests_are_misses(make_results):
    results = make_results(FEW)
    results.runs["dropped_requests"] = 250_000
    table = at(draw(results, "8").table, scheduler="proposed").set_index("delay_over_slo")
    assert list(table.loc[[1.025, 1.0], "mean"]) == pytest.approx([20, 80])


def test_training_is_placed_by_the_schedule_of_proposed(make_results):
    table = at(draw(make_results(FEW), "4e").table, workload="MNIST CNN").set_index("round")
    assert list(table.loc[[4, 5, 10], "hour"]) == [2, 3.25, 5.5]


def test_a_point_with_a_failed_seed_is_not_drawn_and_the_footer_says_so(make_results, fail):
    results = fail(make_results(FEW), "scheduler == 'greedy' and seed == 2 and tasks == 100")
    drawing = draw(results, "4a")
    assert set(at(drawing.table, scheduler="greedy")["tasks"]) == {300}
    assert "Not drawn where a run failed: greedy." in footer(drawing)


def test_without_proposed_and_offline_the_rest_is_drawn(make_results, fail):
    results = replace(fail(make_results(FEW), "scheduler != 'greedy'"), timings={})
    results.runs["ratio"] = np.nan
    drawings = {e.name: draw(results, e.name) for e in FIGURES if e.name != "4h-run-time"}
    assert drawings["5-efficiency"].table["mean"].isna().all()
    assert "undefined" in footer(drawings["7-noise-ratio"])
    assert "no run of PROPOSED" in footer(drawings["4e-training-loss"])
    with pytest.raises(LeftOutError, match="not timed"):
        draw(results, "4h")

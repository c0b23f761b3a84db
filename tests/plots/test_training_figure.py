import numpy as np
import pandas as pd

from plots.federated import draw_training, with_hours

CURVES = pd.DataFrame({"workload": "a", "round": [0, 1, 2, 4, 6, 7]}).assign(loss=1.0, accuracy=0.5)


def schedule(rounds, workload="a"):
    return pd.DataFrame({"workload": workload, "frame": range(len(rounds)), "rounds": rounds})


def test_a_round_is_placed_at_the_hour_in_which_the_schedule_finishes_it():
    hours = with_hours(CURVES, schedule([0, 2, 0, 4]))["hour"]
    np.testing.assert_array_equal(hours, [1, 1.5, 2, 3.5, 4, np.nan])


def test_a_workload_that_is_never_scheduled_has_no_hours():
    for plan in (schedule([0, 0]), schedule([9], workload="b")):
        assert with_hours(CURVES, plan)["hour"].isna().all()


def test_the_curve_by_hour_stops_at_the_last_trained_round():
    figure = draw_training(CURVES, "A note.", schedule([1] * 100))
    assert [axes.lines[0].get_xdata()[-1] for axes in figure.axes] == [7, 7, 7, 7]
    assert figure.axes[1].lines[0].get_ydata()[0] == 50


def test_without_a_schedule_it_is_by_round_only():
    figure = draw_training(CURVES, "A note.")
    assert [axes.get_xlabel() for axes in figure.axes] == ["Round", "Round"]
    assert "A note." in [text.get_text() for text in figure.texts]

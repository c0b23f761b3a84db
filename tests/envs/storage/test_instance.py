import io
import zipfile

import numpy as np
import pytest

from bench.experiments.cases import random_instance
from envs import InputError, Settings, build_scenario, limits, read_instance, write_instance
from envs.simulator import simulate
from envs.storage.decisions import require_room_for_decisions, score_decisions, write_decisions
from schedulers import make_scheduler


def saved(path, **changes):
    arrays = {"format": 1, **random_instance(0), **changes}
    np.savez(path, **{name: array for name, array in arrays.items() if array is not None})
    return path


def test_a_scenario_and_its_files_give_the_same_books(tmp_path):
    scenario = build_scenario(Settings(edges=8, frames=24, slots=2))
    write_instance(scenario, tmp_path / "week.npz")
    stored = read_instance(tmp_path / "week.npz")
    first, second = (
        simulate(each, make_scheduler("proposed"), name="", keep_routes=True)[0]
        for each in (scenario, stored)
    )
    assert second.totals() == pytest.approx(first.totals(), rel=1e-9)
    write_decisions(first, tmp_path / "plan.npz")
    assert score_decisions(stored, tmp_path / "plan.npz").totals() == pytest.approx(first.totals())
    with pytest.raises(InputError, match=r"rounds has shape \(24, 300\).*needs \(10, 5\)"):
        score_decisions(read_instance(saved(tmp_path / "other.npz")), tmp_path / "plan.npz")


def test_other_languages_number_types_are_read(tmp_path):
    arrays = random_instance(0)
    path = saved(
        tmp_path / "a.npz",
        hosts=arrays["hosts"].astype(np.uint8),
        arrival=arrays["arrival"].astype(">f4"),
        delay=np.asfortranarray(arrays["delay"]),
        training_delay_weight=[[0.2]],
        comment="ignored",
    )
    totals = [
        simulate(read_instance(each), make_scheduler("planner"), name="")[0].totals()
        for each in (path, saved(tmp_path / "b.npz"))
    ]
    assert totals[0] == totals[1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"slo": None}, "lacks slo"),
        ({"format": 4}, "format is 4"),
        ({"cap": np.ones(9)}, "cap has 9 frames, but price has 10"),
        ({"price": np.ones(9)}, "but price has 9"),
        ({"hosts": np.ones(4)}, r"hosts has shape \(4,\).*edges, models"),
        ({"price": np.full(10, np.nan)}, r"price\[0\] is nan"),
        ({"cap": np.full(10, np.nan)}, r"cap\[0\] is nan"),
        ({"capacity": [1, 1, -2, 1]}, r"capacity\[2\] is -2"),
        ({"rounds": np.full(5, 1.5)}, r"rounds\[0\] is 1.5.*whole"),
        ({"deadline": np.full(5, 10)}, "deadline 10"),
        ({"arrival": np.full(5, 9), "deadline": np.full(5, 3)}, "arrival 9 and deadline 3"),
        ({"past_price": []}, "past_price has 0"),
        ({"training_delay_weight": -1}, "training_delay_weight is -1"),
        ({"slo": np.array([{}, {}])}, "slo holds object"),
        ({"slo": ["a", "b"]}, "slo holds"),
    ],
)
def test_a_malformed_array_is_named(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read_instance(saved(tmp_path / "bad.npz", **changes))


def test_a_file_that_is_absent_cut_short_or_something_else(tmp_path):
    whole = saved(tmp_path / "whole.npz").read_bytes()
    for content in (
        b"",
        b"price,cap\n",
        whole[: len(whole) // 2],
        whole[:900] + b"?" + whole[901:],
    ):
        (tmp_path / "bad.npz").write_bytes(content)
        with pytest.raises(InputError, match=r"bad\.npz"):
            read_instance(tmp_path / "bad.npz")
    with pytest.raises(InputError, match="Cannot read"):
        read_instance(tmp_path / "absent.npz")


def test_a_huge_header_is_refused_before_loading(tmp_path):
    path, header = saved(tmp_path / "huge.npz", delay=None), io.BytesIO()
    declared = {"descr": "<f8", "fortran_order": False, "shape": (10**4,) * 4}
    np.lib.format.write_array_header_1_0(header, declared)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("delay.npy", header.getvalue())
    with pytest.raises(InputError, match=r"array delay, needs about [\d,.]+ GB"):
        read_instance(path)


def test_dense_files_beyond_the_machine_are_refused(tmp_path, monkeypatch):
    scenario = build_scenario(Settings(edges=8, frames=24, slots=2))
    monkeypatch.setattr(limits, "machine_bytes", lambda: 1e5)
    with pytest.raises(InputError, match="dense array of delays needs"):
        write_instance(scenario, tmp_path / "week.npz")
    with pytest.raises(InputError, match="decisions file"):
        require_room_for_decisions(scenario)
    assert not list(tmp_path.iterdir())

"""The option `tuned`, and the file behind it."""

import tomllib

import pytest

from envs.errors import InputError
from schedulers import Scheduler, make_scheduler, tuned
from schedulers.even import Even
from schedulers.options import default_values, describe_options, option_values
from schedulers.tuned import TUNED_FILE, store_tuned, tuning_budget


@pytest.fixture
def own_file(tmp_path, monkeypatch):
    path = tmp_path / "tuned.toml"
    base = "guard = 0.1\nv = 1\nthreshold = 0.5\nburst = 2\nbudget = 1\n"
    path.write_text(f'[paper.lyno]\n{base}[paper."lyno[costs=current]"]\nv = 2\n')
    monkeypatch.setattr(tuned, "TUNED_FILE", path)
    return path


def test_a_track_has_its_own_values_or_else_the_papers(own_file):
    store_tuned("fleet", "lyno[tuned=fleet]", {"v": "3", "guard": 0.25})
    for spec, v in {
        "lyno": 1,
        "lyno[costs=current]": 2,
        "lyno[tuned=fleet]": 3,
        "lyno[tuned=fleet,costs=current]": 2,
        "lyno[tuned=emergency]": 1,
        "lyno[tuned=fleet,v=1]": 1,
    }.items():
        assert make_scheduler(spec).v == v, spec
    store_tuned("fleet", "lyno[costs=current]", {"v": 4e-5})
    assert make_scheduler("lyno[tuned=fleet,costs=current]").v == 4e-5
    assert make_scheduler("lyno[costs=current]").v == 2
    assert default_values(make_scheduler("lyno[tuned=fleet,v=9]"))["v"] == 3


@pytest.mark.parametrize(
    ("track", "spec", "key"),
    [("flet", "lyno", "v"), ("fleet", "lino", "v"), ("fleet", "lyno", "w")],
)
def test_a_mistyped_entry_is_not_stored(own_file, track, spec, key):
    before = own_file.read_text()
    with pytest.raises(InputError, match="Unknown"):
        store_tuned(track, spec, {key: 1})
    assert own_file.read_text() == before


def test_every_shipped_value_reaches_its_scheduler():
    for track, entries in tomllib.loads(TUNED_FILE.read_text()).items():
        for spec, values in entries.items():
            values.pop("tuning", None)
            name, _, variant = spec.rstrip("]").partition("[")
            scheduler = make_scheduler(f"{name}[tuned={track},{variant}]")
            assert option_values(scheduler).items() >= values.items(), (track, spec)


def test_it_is_an_option_of_the_built_in_schedulers_only():
    class Mine(Scheduler):
        pass

    class Careful(Even):
        guard: float = 0.9

    assert "tuned" not in [each.name for each in describe_options(Mine)]
    assert Careful(tuned="fleet").guard == 0.9
    assert Even.guard == Even().guard
    with pytest.raises(InputError, match="'paper', 'fleet', 'emergency' or 'utility'"):
        make_scheduler("even[tuned=city]")


def test_utility_falls_back_on_fleet_before_the_paper(own_file):
    store_tuned("fleet", "lyno", {"v": 3, "burst": 5})
    store_tuned("utility", "lyno", {"v": 7})
    lyno = make_scheduler("lyno[tuned=utility]")
    assert (lyno.v, lyno.burst, lyno.guard) == (7, 5, 0.1)


def test_a_budget_is_reported_only_for_the_track_on_which_it_was_spent(own_file):
    budget = {"trials": 24, "scenarios": 8}
    store_tuned("fleet", "lyno", {"v": 3}, budget)
    store_tuned("emergency", "lyno", {"v": 4})
    assert [tuning_budget(track, "lyno", {}) for track in tuned.TRACKS] == [
        None, budget, None, None,
    ]  # fmt: skip
    assert make_scheduler("lyno[tuned=fleet]").v == 3

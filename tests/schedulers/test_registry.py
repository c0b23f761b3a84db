import pickle

import pytest

from envs import InputError
from schedulers import make_scheduler
from schedulers.registry import scheduler_classes
from schedulers.spec_syntax import with_options

MINE = """
from __future__ import annotations
from dataclasses import dataclass
from typing import Literal
from schedulers import Scheduler, option

class Mine(Scheduler):
    speed: float = 2.0
    mode: Literal["a", "b"] = "a"

@dataclass
class Decorated(Scheduler):
    count: int = option(1, "How many.", ge=1)

class Needy(Scheduler):
    level: int

class Other: ...
"""


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    return tmp_path / "mine.py"


def test_options_are_converted_to_their_types():
    lyno = make_scheduler(" lyno[ costs = current, v=3 ] ")
    assert (lyno.costs, lyno.v, lyno.weighs) == ("current", 3.0, "current")
    assert make_scheduler("proposed[literal=false]").literal is False
    assert with_options("lyno[v=3]", costs="last") == "lyno[v=3,costs=last]"


def test_a_users_typed_fields_are_options(mine):
    scheduler = make_scheduler(f"{mine}:Mine[speed=3,mode=b,guard=0]")
    assert (scheduler.speed, scheduler.mode, scheduler.guard) == (3.0, "b", 0.0)
    assert make_scheduler(f"{mine}:Decorated[count=4]").count == 4
    mine.write_text(MINE.replace("2.0", "5.0"))
    assert make_scheduler(f"{mine}:Mine").speed == 5.0


def test_a_file_is_run_again_only_if_something_that_it_uses_has_changed(mine):
    (data := mine.with_name("speed.txt")).write_text("4")
    mine.write_text(MINE.replace("2.0", f"float(open({str(data)!r}).read())"))
    first, second = (make_scheduler(f"{mine}:Mine") for _ in range(2))
    assert type(pickle.loads(pickle.dumps(first))) is type(second)
    data.write_text("5")
    assert (first.speed, make_scheduler(f"{mine}:Mine").speed) == (4, 5)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("propsed", "'propsed'. Did you mean 'proposed'"),
        ("lyno[cost=current]", "'cost'. Did you mean 'costs'"),
        ("lyno[costs=now]", "costs=now.*'last' or 'current'"),
        ("lyno[v=-1]", "v=-1.*greater than 0"),
        ("lyno[v=nan]", "v=nan"),
        ("lyno[v]", "'v'.*no value"),
        ("lyno[v=1,v=2]", "'v' is given twice"),
        ("lyno[v=1", "Cannot read"),
        ("offline[solver=cplex]", "solver=cplex"),
        ("proposed[repairs=cap]", "needs literal=true"),
        ("absent.py:Mine", "no scheduler file absent.py"),
        ("{}", "Name the class"),
        ("{}:Mien", "'Mien'. Did you mean 'Mine'"),
        ("{}:Other", "not a subclass"),
        ("{}:Needy", "needs the option level"),
        ("{}:Decorated[count=0]", "count=0"),
    ],
)
def test_a_bad_name_or_option_is_named(mine, spec, message):
    with pytest.raises(InputError, match=message):
        make_scheduler(spec.format(mine))


def test_an_installed_package_adds_schedulers(mine, monkeypatch):
    info = mine.parent / "plugin-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: plugin\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[edgeflex.schedulers]\nadded = mine:Mine\nbroken = nowhere:Mine\nlyno = mine:Mine\n"
    )
    monkeypatch.syspath_prepend(mine.parent)
    assert make_scheduler("added[speed=4]").speed == 4
    assert type(make_scheduler("lyno")).__name__ == "Lyno"
    assert "nowhere" in scheduler_classes()["broken"].unavailable()

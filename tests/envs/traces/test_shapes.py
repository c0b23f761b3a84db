"""Tables that are more than a time and a value: interleaved series, logs and envelopes."""

import inspect
import io
import json
import random
import re
import shlex
import zipfile

import pandas as pd
import pytest

from bench.cli.data import trace
from envs.errors import DataWarning, InputError
from envs.settings import load_settings
from envs.traces import TraceSettings, load_traces

pytestmark = pytest.mark.filterwarnings("error")

TIMES = [f"2021-05-04T0{hour}:00Z" for hour in range(3)]


def text(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


COMPONENTS = [
    (f"04/05/2021 0{hour}:00", bus, part, 100 * b + 10 * p + hour, hour * 0.5)
    for hour in range(3)
    for b, bus in enumerate(["North", "South"])
    for p, part in enumerate(["energy", "loss", "all"])
]
COMPONENTS_HEADER = "time,node,component,cleared,volume"


def test_all_that_is_open_comes_in_one_message_whose_settings_read_the_file(put, tmp_path):
    put("prices/a.csv", COMPONENTS_HEADER, COMPONENTS)
    with pytest.raises(InputError, match="needs 6 more choices") as refusal:
        load_traces(tmp_path / "traces", TraceSettings())
    message = str(refusal.value)
    assert "'component' (all, energy, loss)" in message
    assert message.index("--where component") < message.index("--duplicates")
    advised = dict(
        shlex.split(each)[0].split("=", 1) for each in re.findall(r"--set (\S+)", message)
    )
    assert advised["prices_where"] == "node=VALUE,component=VALUE"
    answers = {
        "prices_column": "cleared",
        "prices_unit": "EUR/MWh",
        "prices_timezone": "UTC",
        "prices_where": "node=South,component=all",
        "date_order": "dmy",
    }
    assert answers.keys() <= advised.keys()
    prices = load_traces(tmp_path / "traces", TraceSettings(**answers)).prices
    assert (prices.spell(0), prices.values.tolist()) == ("2021-05-04T00:00+00:00", [120, 121, 122])


def test_where(read):
    content = text(COMPONENTS_HEADER, COMPONENTS)
    given = {"column": "cleared", "timezone": "UTC", "date_order": "dmy"}
    parts = ["NODE=north", "component=energy", "component=loss"]
    assert read("grid", content, where=parts, duplicates="sum", **given).values[1] == 1 + 11
    with pytest.raises(InputError, match=r"--where NODE=north --where component=VALUE\)"):
        read("grid", content, where=parts, **given)
    with pytest.warns(DataWarning, match="differ in 'component'.* mean of them was taken"):
        read("grid", content, node="North", duplicates="mean", **given)
    with pytest.raises(InputError, match=r"no row with node=East\. That column has North, South"):
        read("grid", content, where=["node=East"], **given)
    with pytest.raises(InputError, match="no column called 'bus'"):
        read("grid", content, where=["bus=North"], **given)


def test_the_setting_where_is_repeatable():
    settings = load_settings(overrides=["grid_where=node=South", "grid_where=component=all"])
    assert settings.grid_where == "node=South,component=all"


def test_each_flag_has_a_setting_for_its_kind():
    flags = set(inspect.signature(trace).parameters) - {"kind", "file", "hours"}
    lacking = {flag for flag in flags if f"requests_{flag}" not in TraceSettings.model_fields}
    assert lacking == {"unit"}
    lacking = {flag for flag in flags if f"prices_{flag}" not in TraceSettings.model_fields}
    assert lacking == {"count_rows", "edge_column"}


SECONDS = [0, 0, 59, 3599, 3600, 11_000]
PER_HOUR = [4, 1, 0, 1]


@pytest.mark.parametrize(
    ("header", "row", "flags"),
    [
        ("time,tokens", lambda s: (pd.Timestamp(1.62e9 + s, unit="s"), 700), {}),
        ("submitted", lambda s: (pd.Timestamp(1.62e9 + s, unit="s"),), {}),
        ("id,submit_time,end_time", lambda s: ("j", (1_620_000_000 + s) * 1000, 1.7e12), {}),
        ("timestamp,gpus", lambda s: (s, 8), {"time_unit": "seconds"}),
        ("time,deadline", lambda s: (s * 1000, 9e7), {"time_unit": "milliseconds"}),
    ],
)
def test_a_log_is_refused_as_counts_and_counted_on_request(read, header, row, flags):
    content = text(header, map(row, SECONDS))
    with pytest.raises(InputError, match="--count-rows") as refusal:
        read("arrivals", content)
    assert ("--time-unit" in str(refusal.value)) == bool(flags)
    assert read("arrivals", content, count_rows=True, **flags).values.tolist() == PER_HOUR


def test_a_log_s_column_by_number_and_its_row_of_totals(read):
    rows = [("sum" if i == 2 else "ls", 4, second) for i, second in enumerate(SECONDS)]
    content = text("ls,4,7", [*rows, ("Total", 24, sum(SECONDS))])
    series = read("arrivals", content, count_rows=True, time_column="3", time_unit="seconds")
    assert series.values.tolist() == [5, 1, 0, 1]


def test_a_log_with_several_times_needs_a_choice(read):
    content = text("placed,started", zip(TIMES, [TIMES[2]] * 3, strict=True))
    with pytest.raises(InputError, match="--time-column"):
        read("arrivals", content, count_rows=True)
    assert read("arrivals", content, count_rows=True, time_column="started").values.tolist() == [3]


def test_a_log_of_requests_by_edge(read):
    rows = [(TIMES[0], "b"), (TIMES[0], "a"), (TIMES[0], "b"), (TIMES[1], "a")]
    series = read("requests", text("time,server", rows), count_rows=True)
    assert (series.columns, series.values[:, 0].tolist()) == (("b", "a"), [[2, 1], [0, 1]])


@pytest.mark.parametrize("label", ["edge", "SquareID", "mast"])
def test_a_long_table_of_time_edge_and_count(read, label):
    rows = [(time, edge, 100 * h + edge) for h, time in enumerate(TIMES) for edge in (10, 9, 11)]
    series = read("requests", text(f"time,{label},visits", rows))
    assert series.columns == ("9", "10", "11")
    assert series.values[:, 0].tolist() == [[9, 10, 11], [109, 110, 111], [209, 210, 211]]
    with pytest.warns(DataWarning, match="no value for 1 of"):
        assert read("requests", text(f"time,{label},visits", rows[1:])).values[0, 0, 1] == 0


@pytest.mark.parametrize(
    ("header", "column"),
    [
        ("time,East,West\n,MW,ct/kWh", "West"),
        ('Date,East,West\n,Power (MW),"Price (ct/kWh, gross)"', "West"),
        (",East,West\ntime,ct/kWh price,ct/kWh price", "West"),
    ],
)
def test_two_header_rows(read, header, column):
    series = read("prices", text(header, ((time, 1, 4) for time in TIMES)), column=column)
    assert series.values.tolist() == [40] * 3


@pytest.mark.parametrize(
    ("kind", "unit", "value"),
    [
        ("prices", "$/MWHr", 2),
        ("prices", "USD per MW-hr", 2),
        ("prices", "DollarsPerMegawattHour", 2),
        ("prices", "c/kWhr", 20),
        ("carbon", "gCO₂eq/kWh", 2),
        ("carbon", "kg CO2e/kWh", 2000),
        ("carbon", "tCO2/MWh", 2000),
        ("carbon", "lbs/MWh", 0.90718474),
    ],
)
def test_spellings_of_units(read, kind, unit, value):
    series = read(kind, text(f"time,Mean ({unit})", ((time, 2) for time in TIMES)))
    assert series.values == pytest.approx([value] * 3)


def test_carbon_takes_the_life_cycle_column_unless_told(read):
    header = "time,Carbon intensity g/kWh (direct),Carbon intensity g/kWh (Life cycle)"
    content = text(header, ((time, 300, 380) for time in TIMES))
    assert read("carbon", content).values[0] == 380
    assert read("carbon", content, column="direct").values[0] == 300


FRAME = pd.DataFrame({"load": [1.5, 2.5, 4.0]}, index=pd.to_datetime(TIMES))
RECORDS = [{"at": time, "load": load} for time, load in zip(TIMES, FRAME["load"], strict=True)]


@pytest.mark.parametrize(
    "content",
    [
        json.dumps({"meta": {"n": 3, "sort": [{"by": "at"}]}, "result": {"rows": RECORDS}}),
        json.dumps([{"area": "X", "points": RECORDS}]),
        json.dumps({"hourly": {"time": TIMES, "load": list(FRAME["load"])}}),
        json.dumps({"series": [list(record.values()) for record in RECORDS]}),
        "\n".join(map(json.dumps, RECORDS)),
        *(FRAME.to_json(orient=way, date_format="iso") for way in ("columns", "index", "split")),
        FRAME.reset_index().to_json(date_format="iso"),
    ],
    ids=range(9),
)
def test_json_in_any_envelope(read, content):
    series = read("grid", content)
    assert (series.spell(0), series.values.tolist()) == ("2021-05-04T00:00+00:00", [1.5, 2.5, 4])


def zipped(*names):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, FRAME.to_csv())
    return content.getvalue()


def test_a_zip_holds_one_table(read):
    assert read("grid", zipped("README.txt", "d/a.csv", "__MACOSX/d/._a.csv")).values[2] == 4
    with pytest.raises(InputError, match=r"2 tables \(a\.csv, b\.csv\)"):
        read("grid", zipped("a.csv", "b.csv"))
    with pytest.raises(InputError, match="not a readable"):
        read("grid", zipped("a.csv")[:-30])


def test_times_may_stand_far_to_the_right(read):
    notes = [f"note {letter}" for letter in "abcdefghijklmnop"]
    content = text(",".join([*notes, "load", "time"]), ((*notes, 6, time) for time in TIMES))
    assert read("grid", content).values.tolist() == [6] * 3


def labelled_prices(minutes, label_of, days=2):
    """Rows of the label `DA` cost 10, and all others 50."""
    times = pd.date_range("2021-05-04", periods=days * 1440 // minutes, freq=f"{minutes}min")
    labels = [label_of(time) for time in times]
    rows = [(t, each, 10 if each == "DA" else 50) for t, each in zip(times, labels, strict=True)]
    return text("time (UTC),run,EUR/MWh", rows)


@pytest.mark.parametrize(
    ("minutes", "label_of"),
    [
        (30, lambda time: "RT" if time.minute else "DA"),
        (5, lambda time: "RT" if time.minute else "DA"),
        (15, lambda time: "RT" if time.minute or time.day > 4 else "DA"),
        (60, lambda time: "RT" if time.hour % 2 else "DA"),
    ],
)
def test_series_that_take_turns_are_named(read, minutes, label_of):
    content = labelled_prices(minutes, label_of)
    with pytest.warns(DataWarning, match=r"'run' \(DA, RT\).*--where run=VALUE"):
        mixed = read("prices", content).values
    assert read("prices", content, where=["run=DA", "run=RT"]).values.tolist() == mixed.tolist()
    if minutes < 60:
        assert set(read("prices", content, where="run=DA").values) == {10}


@pytest.mark.parametrize("minutes", [5, 30, 60])
@pytest.mark.parametrize(
    "label_of",
    [
        lambda time: "peak" if 7 <= time.hour < 19 else "off-peak",
        lambda time: "final" if (time.day, time.hour, time.minute) < (5, 3, 20) else "draft",
        lambda time: "long" if random.Random(str(time)).random() < 0.5 else "short",
        lambda time: time.day_name(),
    ],
)
def test_a_remark_on_one_series_is_no_second_series(read, minutes, label_of):
    assert set(read("prices", labelled_prices(minutes, label_of)).values) == {50}

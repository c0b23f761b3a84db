"""The same data from several files, pandas, Parquet, nested JSON and other encodings."""

import json
import logging
import warnings
from datetime import datetime
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from envs.errors import DataWarning, InputError
from envs.traces.own.jobs import place, read_jobs, window
from envs.traces.reading import read_kind
from envs.traces.settings import options_from_flags
from envs.traces.tables.table import PandasSource

pytestmark = pytest.mark.filterwarnings("error")

TIMES = pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Paris")  # 02:00 comes twice
PRICES = pd.Series([1.125, -2.0, 3.5, 1234.0, 5.0, 6.0], TIMES)


def summary(series):
    return series.first, series.unit, series.columns, series.values.tolist()


def local(count, minutes, start="2024-10-26 22:00"):
    return pd.date_range(start, periods=count, freq=f"{minutes}min", tz="Europe/Paris")


# In each table, some rows can be understood only together with others.
TABLES = {
    "interval ends": (
        "prices",
        "IntervalEnd,EUR/MWh",
        [f"{t.isoformat()},{i}" for i, t in enumerate(local(24, 5, "2024-05-01 09:05"))],
    ),
    "date order": (
        "grid",
        "time,load",
        [f"{t:%d/%m/%Y %H:%M},{i}" for i, t in enumerate(local(9, 60, "2024-05-12 18:00"))],
    ),
    "repeated hour": (
        "grid",
        "time,load",
        [f"{t:%Y-%m-%d %H:%M},{i}" for i, t in enumerate(local(16, 30))],
    ),
    "decimal mark and gaps": (
        "grid",
        "time,load",
        [f'{t},"{v}"' for t, v in zip(TIMES, ["1,250", "", "2,5", "3,125", "", "4"], strict=True)],
    ),
    "numbered periods": ("grid", "date,period,load", [f"2024-05-01,{i},{i}" for i in range(1, 49)]),
    "edges": (
        "requests",
        "time,mast,count",
        [f"{t},{edge},{i}" for i, t in enumerate(TIMES) for edge in ("b", "a")],
    ),
    "intervals": (
        "prices",
        "from,to,EUR/MWh",
        [f"{a},{b},{i}" for i, (a, b) in enumerate(pairwise(local(9, 50)))],
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_splitting_a_table_into_files_changes_nothing(tmp_path, name):
    kind, header, rows = TABLES[name]
    options, random = options_from_flags(kind, timezone="Europe/Paris"), np.random.default_rng(0)

    def read_parts(cuts):
        paths = [tmp_path / f"part-{number}.csv" for number in range(len(cuts) + 1)]
        for path, (first, end) in zip(paths, pairwise([0, *cuts, len(rows)]), strict=True):
            path.write_text("\n".join([header, *rows[first:end]]))
        with warnings.catch_warnings(action="ignore"):  # a part may be empty
            return summary(read_kind(sorted(paths), options))

    whole = read_parts([])
    assert read_parts(range(1, len(rows))) == whole
    for count in range(1, 7):
        assert read_parts(sorted(random.integers(0, len(rows) + 1, count))) == whole


def test_parts_may_reorder_their_columns_or_lack_a_header(tmp_path):
    parts = [f"time,EUR/MWh\n{TIMES[0]},1", f"{TIMES[1]},2", f"EUR/MWh,time\n3,{TIMES[2]}"]
    for number, part in enumerate(parts):
        (tmp_path / f"{number}.csv").write_text(part)
    paths, options = sorted(tmp_path.iterdir()), options_from_flags("prices")
    assert read_kind(paths, options).values.tolist() == [1, 2, 3]
    paths[2].write_text(parts[2].replace("3,", "x,"))
    with pytest.raises(InputError, match=r"2\.csv, line 2: 'x'"):
        read_kind(paths, options)


@pytest.mark.parametrize(
    "data",
    [
        PRICES,
        PRICES.astype("Float64").rename(0)[::-1],
        PRICES.tz_localize(None),
        PRICES.set_axis(pd.IntervalIndex.from_arrays(TIMES, TIMES + pd.Timedelta(hours=1))),
        pd.DataFrame({"Time": TIMES, "Interval Start": TIMES, "SPP": PRICES.to_numpy()}),
        pd.DataFrame({"start": TIMES, "duration": pd.Timedelta(hours=1), "p": PRICES.to_numpy()}),
        pd.concat({"north": PRICES}, names=["zone", "time"]),
    ],
    ids=range(7),
)
def test_a_pandas_object_reads_like_a_file(read, data):
    given = {"unit": "EUR/MWh", "timezone": "Europe/Paris"}
    series = read_kind([PandasSource("prices", data)], options_from_flags("prices", **given))
    assert summary(series) == (TIMES[0].timestamp(), "EUR", (), PRICES.tolist())


def test_a_pandas_object_gets_the_checks_of_a_file():
    def read_series(data, **flags):
        return read_kind([PandasSource("mine", data)], options_from_flags("prices", **flags))

    with pytest.raises(InputError, match="mine gives no unit"):
        read_series(PRICES)
    with pytest.raises(InputError, match="mine, row 1 and mine, row 7 are conflicting"):
        read_series(pd.concat([PRICES, PRICES[:1] + 1]), unit="EUR/MWh")
    assert read_series(PRICES.where(PRICES != 5), unit="EUR/MWh").filled.tolist()[4]
    assert PandasSource("a", PRICES).sha256() != PandasSource("a", PRICES + 1e-9).sha256()


def test_parquet(read):
    pytest.importorskip("pyarrow")
    content = PRICES.to_frame("price (EUR/MWh)").to_parquet()
    assert summary(read("prices", content)) == (TIMES[0].timestamp(), "EUR", (), PRICES.tolist())
    with pytest.raises(InputError, match="damaged or incomplete Parquet"):
        read("prices", content[:-20])


HOURS = [{"start": f"2024-05-13T0{hour}:00Z", "value": 10 + hour} for hour in range(2)]
BLOCKS = [{"start": "2024-05-13T00:00Z", "end": "2024-05-13T02:00Z", "value": 99}]


@pytest.mark.parametrize(
    "nested",
    [
        [{"day": "2024-05-13", "meanIntensity": 99.5, "hours": HOURS}],
        [
            {"from": each["start"], "intensity": each["value"], "mix": [{"fuel": "gas", "perc": 4}]}
            for each in HOURS
        ],
        [each | {"value": float(each["value"]), "parts": [{"share": 1}]} for each in HOURS],
        {"blocks": BLOCKS, "carbon": HOURS},
    ],
)
def test_a_summary_or_a_breakdown_is_not_read_as_the_series(read, nested):
    with pytest.warns(DataWarning, match="read the list .* and not"):
        assert read("carbon", json.dumps(nested), unit="g/kWh").values.tolist() == [10, 11]


@pytest.mark.parametrize(
    "nested",
    [
        {"place": {"lat": 1, "lon": 2}, "data": HOURS},
        {"place": {"lat": 1, "lon": 2, "data": HOURS}},
        {"day": "2024-05-13", "data": [{"hour": h, "value": 10 + h} for h in range(2)]},
    ],
)
def test_what_surrounds_a_series_does_not_hide_it(read, nested):
    assert read("grid", json.dumps(nested), timezone="UTC").values.tolist() == [10, 11]


def test_lists_that_are_equally_likely_are_offered_by_path(read):
    content = json.dumps({"result": {"blocks": BLOCKS, "hourly": HOURS}})
    with pytest.raises(InputError, match=r"--sheet PATH.*\n +result.blocks: .*\n +result.hourly"):
        read("grid", content)
    assert read("grid", content, sheet="result.hourly").values.tolist() == [10, 11]


@pytest.mark.parametrize(
    "sites",
    [
        {"a": {"Lat": "1", "Lon": "2"}, "b": {"Lat": "3", "Lon": "4"}},
        {"sites": {"n": 2, "a": {"at": {"lat": 1, "lon": 2}}, "b": {"at": {"lat": 3, "lon": 4}}}},
        {"centre": {"lat": 9, "lon": 9}, "all": [{"lat": 1, "lon": 2}, {"lat": 3, "lon": 4}]},
        {"lat": {"a": 1, "b": 3}, "lon": {"a": 2, "b": 4}},
    ],
)
def test_sites_keyed_by_name(read, sites):
    assert read("sites", json.dumps(sites)).tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("header", "encoding", "currency"),
    [
        ("日時,数量(kWh),価格(円/kWh)", "cp932", "JPY"),
        ("日時,数量(kWh),価格(円/kWh)", "euc_jp", "JPY"),
        ("일시,수량(kWh),가격(원/kWh)", "cp949", "KRW"),
        ("时间,电量(kWh),电价(元/kWh)", "gbk", "元"),
    ],
)
def test_an_encoding_is_detected_and_reported(read, header, encoding, currency):
    with pytest.warns(DataWarning, match="not Unicode.*--encoding"):
        series = read("prices", f"{header}\n{TIMES[0]},500,2".encode(encoding))
    assert (series.unit, series.values.tolist()) == (currency, [2000])


@pytest.mark.parametrize(
    ("unit", "currency"),
    [
        ("COP/kWh", "COP"),
        ("thb per kWh", "THB"),
        ("all hours, GBP/kWh", "GBP"),
        ("Usd/K Wh", "USD"),
    ],
)
def test_any_currency_code(read, unit, currency):
    series = read("prices", f'time,"price ({unit})"\n{TIMES[0]},2')
    assert (series.unit, series.values.tolist()) == (currency, [2000])


@pytest.mark.parametrize("flagged", [True, False])
@pytest.mark.parametrize(("name", "first", "repeated"), [("Hour Ending", 1, 3), ("Start", 0, 0)])
def test_autumn_may_repeat_a_neighbouring_hour(read, name, first, repeated, flagged):
    labels = sorted([*range(first, first + 24), repeated])
    flags = ["Y" if flagged and index == repeated - first + 1 else "N" for index in range(25)]
    rows = [f"2023-11-05,{labels[i]}:00,{i},{flags[i]}" for i in range(25)]
    content = "\n".join([f"Date,{name},Load,DSTFlag", *rows])
    with pytest.warns(DataWarning, match="consecutive hours"):
        series = read("grid", content, timezone="America/Chicago")
    assert (series.spell(0), series.values.tolist()) == ("2023-11-05T00:00-05:00", [*range(25)])


def test_rows_that_are_left_out_are_reported(read, caplog):
    log = "job,created,gpus\na,,1\nb,NULL,1\nc,100,1\nd,4000,1"
    with pytest.warns(DataWarning, match="2 rows have no time.*line 2"):
        assert (
            read(
                "arrivals", log, count_rows=True, time_column="2", time_unit="seconds"
            ).values.sum()
            == 2
        )
    with caplog.at_level(logging.INFO, "envs"):
        read("grid", f"time,load\n{TIMES[0]},1\n{TIMES[1]},\nTotal,1")
    assert "no value: 1 row (data.csv, line 3)" in caplog.text
    assert "without a time: 1 row (data.csv, line 4)" in caplog.text


def day_across(prefix):
    return ",".join(f"{prefix}{hour}" for hour in range(1, 25)), ",".join(map(str, range(24)))


def test_hour_columns_may_have_a_prefix(read):
    content = "Date,{}\n2024-05-13,{}".format(*day_across("Load_Hour"))
    assert read("grid", content, timezone="UTC").values.tolist() == [*range(24)]


@pytest.mark.parametrize(
    "content",
    [
        "Issued 12/05/2024,for 13/05/2024\n,{}\nnorth,{}".format(*day_across("")),
        "Date,{}\n2024-05-13,{}".format(*day_across("V")),
        "zone,price\nnorth,40",
    ],
)
def test_a_file_that_no_option_can_help_points_to_the_guide(read, content):
    with pytest.raises(
        InputError, match=r"(?s)time,price \(EUR/MWh\).*convert-with-pandas"
    ) as info:
        read("prices", content)
    assert "--" not in str(info.value)


@pytest.fixture
def jobs(tmp_path):
    def jobs(header, cells, **flags):
        (tmp_path / "jobs.csv").write_text(f"{header},model,rounds\n{cells},small,5")
        return read_jobs([tmp_path / "jobs.csv"], options_from_flags("tasks", **flags))

    return jobs


def test_jobs_in_elapsed_time_train_in_the_whole_frames_between(jobs):
    with pytest.raises(InputError, match="--time-unit"):
        jobs("submit_time,deadline", "1800,36000")
    in_seconds = jobs("submit_time,deadline", "1800,36000", time_unit="seconds")
    assert in_seconds == jobs("arrival (min),deadline (min)", "30,600")
    assert window(place(in_seconds, 24, None, 0)[0]) == (1, 9)
    assert window(place(jobs("arrival,deadline", "1,10"), 24, None, 0)[0]) == (1, 10)


def test_jobs_in_excel_s_days_or_unix_time(jobs):
    with pytest.warns(DataWarning, match="Excel"):
        (job,) = jobs("arrival,deadline", "45425.25,45426.5")
    assert (job.arrival, job.deadline) == (datetime(2024, 5, 13, 6), datetime(2024, 5, 14, 12))
    (job,) = jobs("arrival,deadline", "1715616000,1715626800")
    assert job.deadline.isoformat() == "2024-05-13T19:00:00+00:00"

import pytest
from typer.testing import CliRunner

import bench.cli.data  # noqa: F401  (adds the command)
from bench.cli.app import app
from envs.errors import DataWarning, InputError

PRICES = "time;ct/kWh\n" + "".join(f"13.01.2024 {h:02d}:00;{h},5\n" for h in (0, 1, 2, 6))


@pytest.fixture
def trace(tmp_path):
    def trace(kind, text, *flags):
        (tmp_path / "a.csv").write_text(text)
        arguments = ["trace", kind, str(tmp_path / "a.csv"), *flags]
        return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout.splitlines()

    return trace


@pytest.mark.parametrize("start", ["2024-01-13T01:00", "2024-01-13T00:00Z"])
def test_prices_are_per_mwh_in_utc(trace, start):
    assert trace(
        "prices", PRICES, "--timezone", "Europe/Berlin", "--start", start, "--hours", "2"
    ) == [
        "time,value",
        "2024-01-13T00:00:00+00:00,15",
        "2024-01-13T01:00:00+00:00,25",
    ]


def test_a_long_gap_is_an_error_only_in_hours_that_were_asked_for(trace):
    with pytest.warns(DataWarning, match="gap of 3 h"):
        assert len(trace("prices", PRICES, "--timezone", "UTC")) == 5
    with pytest.raises(InputError, match="gap of 3 h from 2024-01-13T03:00"):
        trace("prices", PRICES, "--timezone", "UTC", "--hours", "7")


@pytest.mark.parametrize(
    ("kind", "text", "printed"),
    [
        ("sites", "lon,lat\n2.5,1", ["latitude,longitude", "1,2.5"]),
        ("arrivals", "hour,jobs\n0,3\n1,4", ["hour,value", "0,3", "1,4"]),
        ("caps", "frame,MWh\n2,3\n9,inf", ["hour,value", "2,3000", "9,inf"]),
        ("requests", "minute,=a,b\n0,1,2\n30,3,4", ["hour,'=a,b", "0,1,2", "0.5,3,4"]),
    ],
)
def test_the_other_kinds(trace, kind, text, printed):
    assert trace(kind, text) == printed


@pytest.mark.parametrize(
    ("kind", "flags", "message"),
    [
        ("price", [], "Did you mean 'prices'"),
        ("prices", ["--timezone", "Mars"], "--timezone Mars: Unknown time zone"),
        ("prices", ["--start", "soon"], "--start soon: .* not a date"),
        ("prices", ["--date-order", "dym"], "--date-order dym: .*'dmy'"),
        ("prices", ["--timezone", "UTC", "--unit", "apples"], "Unknown unit"),
        ("prices", ["--timezone", "UTC", "--column", "x"], "no column"),
        ("prices", ["--timezone", "UTC", "--start", "2025-01-01"], "too short"),
        ("prices", ["--timezone", "UTC", "--start", "9999-12-31T23:00"], "year"),
        ("sites", ["--unit", "km"], "--unit does not apply to sites"),
    ],
)
def test_bad_arguments(trace, kind, flags, message):
    with pytest.raises(InputError, match=message):
        trace(kind, PRICES, *flags)

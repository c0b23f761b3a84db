import gzip
import io
import json
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pytest

from envs.errors import DataWarning, InputError
from envs.traces.tables import table

pytestmark = pytest.mark.filterwarnings("error")

VALUES = [-12.5, 0.0, 41.25, 1234.5] * 8
FIRST = datetime(2024, 1, 12, 19, tzinfo=UTC).timestamp()  # 20:00 in Paris
PARIS = {"timezone": "Europe/Paris"}


@pytest.fixture
def times(hours):
    return hours("2024-01-12T20:00", len(VALUES))


@pytest.fixture
def lines(times):
    rows = (f"{time:%Y-%m-%d %H:%M},{value}" for time, value in zip(times, VALUES, strict=True))
    return ["time,price (EUR/MWh)", *rows]


def assert_clean(series):
    assert (series.first, series.unit, series.values.tolist()) == (FIRST, "EUR", VALUES)


def joined(lines):
    return "\n".join(lines)


SAVES = {
    "clean": joined,
    "utf-16 with tabs": lambda ls: "\r\n".join(ls).replace(",", "\t").encode("utf-16"),
    "cp1252": lambda ls: joined(ls).replace("EUR", "€").encode("cp1252"),
    "decimal commas": lambda ls: joined(ls).replace(",", ";").replace(".", ","),
    "thousands": lambda ls: joined(ls).replace("1234.5", '"1,234.5"'),
    "no-break thousands": lambda ls: joined(ls).replace("1234.5", "1\u00a0234.5"),
    "typeset minus": lambda ls: joined(ls).replace(",-", ",\u2212"),
    "accountants' minus": lambda ls: joined(ls).replace("-12.5", "(12.5)"),
    "separator hint": lambda ls: "sep=|\n" + joined(ls).replace(",", "|"),
    "titles": lambda ls: joined(["Prices, 2024", "Exported,2024-02-01 10:00", ",", *ls]),
    "blank rows": lambda ls: "\n\n,\n".join(ls),
    "footer": lambda ls: joined([*ls, "Total,99", "Source: our own"]),
    "header case": lambda ls: joined([" TIME , PRICE_EUR_MWH ", *ls[1:]]),
    "units row": lambda ls: joined(["time,price", "-,EUR/MWh", *ls[1:]]),
    "header again": lambda ls: joined([*ls[:9], ls[0], *ls[9:]]),
    "any order": lambda ls: joined([ls[0], *ls[1::2], *ls[:1:-1]]),
    "row numbers": lambda ls: joined(f"{i or ''},{line}" for i, line in enumerate(ls)),
    "trailing commas": lambda ls: ",,\n".join(ls),
    "columns swapped": lambda ls: joined(",".join(line.split(",")[::-1]) for line in ls),
    "date and time apart": lambda ls: joined(
        [f"date,{ls[0]}", *(line.replace(" ", ",") for line in ls[1:])]
    ),
    "hours to come": lambda ls: joined([*ls, "2024-01-14 04:00,-", "2024-01-14 05:00,"]),
    "lines as cells": lambda ls: joined(f'"{line}"' for line in ls),
    "gzip": lambda ls: gzip.compress(joined(ls).encode()),
}


@pytest.mark.parametrize("save", SAVES)
def test_a_saved_file_reads_like_a_clean_one(read, lines, save):
    assert_clean(read("prices", SAVES[save](lines), **PARIS))


@pytest.mark.parametrize(
    "spell",
    [
        "{:%d/%m/%Y %H:%M}".format,
        "{:%m/%d/%Y %I:%M:%S %p}".format,
        "{:%d.%m.%y %H.%M}".format,
        "{:%Y/%m/%d %H:%M:%S.000}".format,
        "{:%d-%b-%Y %H:%M}".format,
        '"{:%a, %B %d, %Y %I %p}"'.format,
        "{:%Y%m%d%H%M}".format,
        "{:%Y-%m-%dT%H:%M%z}".format,
        "{:%Y-%m-%d %H:%M %Z}".format,
        lambda time: f"{time:%Y-%m-%d %H:%M}-{(time.hour + 1) % 24:02d}:00",
        lambda time: f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}",
        lambda time: int(time.timestamp()),
        lambda time: int(time.timestamp()) * 1000,
        lambda time: f"{(time.timestamp() + 3600) / 86400 + 25569:.5f}",
    ],
)
def test_date_spellings(read, times, spell):
    rows = (f"{spell(time)},{value}" for time, value in zip(times, VALUES, strict=True))
    assert_clean(read("prices", joined(["time,EUR/MWh", *rows]), **PARIS))


def test_hours_named_by_their_end_move_back(read):
    rows = (f"2024-01-13,{hour},{hour}" for hour in range(1, 25))
    series = read("grid", joined(["date,hour ending,load", *rows]), timezone="UTC")
    assert (series.spell(0), series.values[0]) == ("2024-01-13T00:00+00:00", 1)


def test_the_hour_24_shows_that_hours_are_named_by_their_end(read):
    rows = (f"2024-01-13 {hour}:00,{hour}" for hour in range(1, 25))
    with pytest.warns(DataWarning, match="end of its interval"):
        series = read("grid", joined(["time,load", *rows]), timezone="UTC")
    assert (series.spell(0), series.values[0]) == ("2024-01-13T00:00+00:00", 1)


def workbook(sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def test_a_workbook_with_notes_and_with_several_sheets(read, times):
    rows = [("time", "EUR/MWh"), *zip((t.replace(tzinfo=None) for t in times), VALUES, strict=True)]
    assert_clean(read("prices", workbook({"Notes": [["Hello"]], "a": rows}), **PARIS))
    two = workbook({"a": rows[:9], "b": rows})
    with pytest.raises(InputError, match=r"several sheets.*--sheet"):
        read("prices", two, **PARIS)
    assert_clean(read("prices", two, sheet="B", **PARIS))


def test_comed_is_in_cents_and_chicago_time(read):
    rows = [{"millisUTC": str(1687064400000 + 300_000 * i), "price": str(i - 8)} for i in range(24)]
    series = read("prices", json.dumps(rows[::-1]))
    assert (series.spell(0), series.unit) == ("2023-06-18T00:00-05:00", "USD")
    assert series.values.tolist() == [-25, 95]


def entsoe(day, cells):
    rows = (f'"{day} {h:02d}:00 - {day} {h + 1:02d}:00","{price}","EUR"' for h, price in cells)
    return ['"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|FR"', *rows]


def test_entsoe_in_spring(read):
    series = read("prices", joined(entsoe("29.03.2020", [(1, 10), (2, ""), (3, 30), (4, "-")])))
    assert series.values.tolist() == [10, 30]
    assert not series.filled.any()
    assert series.spell(1) == "2020-03-29T03:00+02:00"


@pytest.mark.parametrize("second", [21, 20])
@pytest.mark.parametrize("direction", [1, -1])
def test_entsoe_in_autumn(read, direction, second):
    cells = [(0, 0), (1, 10), (2, 20), (2, second), (3, 30)][::direction]
    series = read("prices", joined(entsoe("25.10.2020", cells)))
    assert series.values.tolist() == [0, 10, 20, second, 30]
    assert not series.filled.any()


def test_autumn_in_shuffled_rows_cannot_be_told_apart(read):
    cells = [(3, 30), (2, 20), (0, 0), (2, 21), (4, 40), (1, 10)]
    with pytest.warns(DataWarning, match="may be swapped"):
        read("prices", joined(entsoe("25.10.2020", cells)))


def test_entsoe_since_2025_changes_its_step(read):
    header = "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)"
    cells = [("01/10/2025 22:00", 5), ("01/10/2025 23:00", 7)]
    cells += [(f"02/10/2025 00:{15 * i:02d}", i) for i in range(4)]
    rows = (f"{time}:00 - {time}:59,BZN|FR,Without Sequence,{price}," for time, price in cells)
    series = read("prices", joined([header, *rows]))
    assert (series.spell(0), series.values.tolist()) == ("2025-10-01T22:00+02:00", [5, 7, 1.5])


def test_pjm_needs_a_node(read):
    header = "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,"
    header += "congestion_price_rt,total_lmp_rt,row_is_current"
    rows = [
        f"5/1/2025 {4 + i}:00:00 AM,5/1/2025 {i or 12}:00:00 AM,{code},{name},0.5,{code + i},True"
        for i in range(3)
        for code, name in ((10, "PECO"), (20, "COMED"))
    ]
    text = joined([header, *rows, rows[1].replace(",20,True", ",99,False")])
    with pytest.raises(InputError, match=r"several nodes.*COMED, PECO.*prices_node.*--node"):
        read("prices", text)
    with pytest.raises(InputError, match="no node 'DOM'"):
        read("prices", text, node="DOM")
    for node in ("comed", "20"):
        series = read("prices", text, node=node)
        assert (series.spell(0), series.unit) == ("2025-05-01T00:00-04:00", "USD")
        assert series.values.tolist() == [20, 21, 22]


@pytest.mark.parametrize("separator", ",;")
def test_elia_in_utc_keeps_brussels_time(read, separator):
    rows = [f"2023-06-17T22:{15 * i:02d}:00+00:00,PT15M,{9000 + i}.5,1" for i in (2, 0, 3, 1)]
    header = "Datetime,Resolution code,Total Load,Most recent forecast"
    text = joined([header, "2023-06-17T23:00:00+00:00,PT15M,,1", *rows])
    series = read("grid", text.replace(",", separator))
    assert (series.spell(0), series.values.tolist()) == ("2023-06-18T00:00+02:00", [9002])


def test_hours_are_those_of_the_local_clock(read, hours):
    times = hours("2024-01-14", 4, "Asia/Kolkata", minutes=30)
    series = read("grid", joined(["time,load", *(f"{t},{i}" for i, t in enumerate(times))]))
    assert (series.spell(0), series.values.tolist()) == ("2024-01-14T00:00+05:30", [0.5, 2.5])


@pytest.mark.parametrize(
    ("header", "value", "currency"),
    [
        ("price [$/MWh]", 2, "USD"),
        ("price (US$/MWh)", 2, "USD"),
        ("price (A$/MWh)", 2, "AUD"),
        ("price_C$/MWh", 2, "CAD"),
        ("R$/MWh", 2, "BRL"),
        ("Zone C (EUR/MWh)", 2, "EUR"),
        ("Price CT ($/MWh)", 2, "USD"),
        ("price_per_mwh", 2, "currency"),
        ("priceEurPerKwh", 2000, "EUR"),
        ("Preis (ct/kWh)", 20, "currency"),
        ("prix c€/kWh", 20, "EUR"),
        ("USD cents per kWh", 20, "USD"),
        ("rate (p/kWh)", 20, "GBP"),
    ],
)
def test_price_units(read, header, value, currency):
    series = read("prices", f"time,{header}\n2024-01-13T00:00Z,2")
    assert (series.values[0], series.unit) == (value, currency)


AMBIGUOUS = {
    "date_order": ("t,EUR/MWh\n01/02/2024 00:00Z,7", "mdy"),
    "timezone": ("t,EUR/MWh\n2024-01-02 00:00,7", "UTC"),
    "unit": ("t,price per kWh\n2024-01-02 00:00Z,0.7", "cents/kWh"),
    "column": ("t,day_ahead $/MWh,real_time $/MWh\n2024-01-02 00:00Z,1,7", "real time"),
    "node": ("t,PriceArea,EUR/MWh\n2024-01-02 00:00Z,DK1,7\n2024-01-02 01:00Z,DK2,1", "dk1"),
    "duplicates": ("t,EUR/MWh\n2024-01-02 00:00Z,1\n2024-01-02 01:00+01:00,7", "last"),
    "decimal_mark": ('t,EUR/MWh\n2024-01-02 00:00Z,"7,000"', "comma"),
}


@pytest.mark.parametrize("option", AMBIGUOUS)
def test_what_is_ambiguous_names_the_option_that_settles_it(read, option):
    text, answer = AMBIGUOUS[option]
    with pytest.raises(InputError, match=rf"--set \w*{option}=.*--{option.replace('_', '-')} "):
        read("prices", text)
    series = read("prices", text, **{option: answer})
    assert series.first == datetime(2024, 1, 2, tzinfo=UTC).timestamp()
    assert series.values.tolist() == pytest.approx([7])


def test_a_column_named_real_time_is_a_value(read):
    with pytest.raises(InputError, match="several value columns"):
        read("grid", "time,day_ahead,real_time\n2024-01-02 00:00Z,1,7")


def test_a_column_for_each_zone_is_not_a_column_of_nodes(read):
    text = "time,zone_a,zone_b\n2024-01-02 00:00Z,1,7\n2024-01-02 01:00Z,2,8"
    assert read("grid", text, column="zone_a").values.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2024-01-13 01:00,about 7", "line 7: 'about 7'.* is not a number"),
        ("2024-01-13 01:00,inf", "line 7: 'inf'.* is not a number"),
        ("2024-01-13 01:00,7,5", "line 7 has 3 cells"),
        ("2024-02-30 01:00,7", "line 7: '2024-02-30' is not a date"),
        ("2024-01-13 25:00,7", "line 7: .* is not a date"),
        ("soon,7", "line 7: 'soon' is not a date"),
        (",7", "line 7"),
        ("2024-03-31 02:00,7", "line 7: .* does not exist in Europe/Paris"),
        ('2024-01-13 01:00,"7', "quote after data.csv, line 6"),
        ("time,price (USD/kWh)", "line 7 begins a second table"),
    ],
)
def test_a_bad_row_is_named(read, lines, row, message):
    lines[6] = row
    with pytest.raises(InputError, match=message):
        read("prices", joined(lines), **PARIS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,EUR/MWh", "no rows"),
        ("<html>Busy</html>", "web page"),
        ('[{"millisUTC": "1', "not complete JSON"),
        ('{"error": "quota"}', "not a list of records"),
        (b"PK\x03\x04 and nothing", "not a readable .xlsx"),
        (b"\xd0\xcf\x11\xe0", "old or encrypted Excel"),
        ("hour,EUR/MWh\n0,1\n1,2", "no dates"),
        ("millisUTC,price\n1.68706E+12,1\n1.68706E+12,2", "spreadsheet has rounded"),
        ("t,EUR/MWh\n2024-01-01 00:00Z,1\n2024-01-02 00:00Z,1\n2024-01-03 00:00Z,1", "every 24"),
    ],
)
def test_a_file_that_holds_no_prices(read, content, message):
    with pytest.raises(InputError, match=message):
        read("prices", content)


def test_prices_are_not_taken_for_grid_load(read, lines):
    with pytest.raises(InputError, match="Move it to prices/"):
        read("grid", joined(lines), **PARIS)


def test_the_cell_limit(read, lines, monkeypatch):
    monkeypatch.setattr(table, "MAX_CELLS", 50)
    with pytest.raises(InputError, match="more than 50 cells"):
        read("prices", joined(lines), **PARIS)


def test_counts_are_summed_when_the_step_changes(read, hours):
    times = hours("2024-01-14", 2) + hours("2024-01-14T02:00", 8, minutes=15)
    del times[7]
    series = read("arrivals", joined(["time,jobs", *(f"{time},8" for time in times)]))
    assert series.values.tolist() == [8, 8, 32, 32]
    assert series.filled.tolist() == [False, False, False, True]


@pytest.mark.parametrize("kind", ["requests", "site_load", "solar"])
def test_a_gap_at_one_edge_repeats_its_last_value_and_changes_no_other_edge(read, hours, kind):
    rows = zip(hours("2024-01-14", 4), ["10", "", "90", "20"], "1234", strict=True)
    text = joined(["time,a,b", *(",".join(map(str, row)) for row in rows)])
    series = read(kind, text, **({} if kind == "requests" else {"unit": "kWh"}))
    with pytest.warns(DataWarning, match="gap of 1 h.*last known value"):
        values = series.take(np.arange(4), "")
    assert values.reshape(4, 2).tolist() == [[10, 1], [10, 2], [90, 3], [20, 4]]


def test_a_gap_in_a_typical_day_of_requests_is_interpolated(read):
    rows = [f"{hour:02}:00,{10 * hour}" for hour in range(24) if hour != 5]
    assert read("requests", joined(["time,a", *rows])).values[5].item() == 50


def test_irregular_counts_are_not_scaled_up(read):
    with pytest.warns(DataWarning, match="irregular"):
        series = read("arrivals", "time,jobs\n2024-01-14 10:03,2\n2024-01-14 10:47,3")
    assert series.values.tolist() == [5]


@pytest.mark.parametrize(("unit", "cap"), [("kWh", 8), ("MWh", 8000), ("kW", 2), ("W", 0.002)])
def test_caps_of_energy_add_up_and_caps_of_power_do_not(read, hours, unit, cap):
    rows = (f"{time},2" for time in hours("2024-01-14", 8, minutes=15))
    np.testing.assert_allclose(
        read("caps", joined([f"time,cap [{unit}]", *rows])).values, [cap] * 2
    )


@pytest.mark.parametrize("kind", ["caps", "arrivals", "requests"])
def test_negative_amounts_are_refused(read, kind):
    with pytest.raises(InputError, match="line 3 has a negative"):
        read(kind, "hour,kWh\n0,1\n1,-1")


def test_an_empty_column_of_requests_is_not_skipped(read):
    with pytest.raises(InputError, match="no values in its column 'a'"):
        read("requests", "hour,a,b\n0,,1\n1,,2")

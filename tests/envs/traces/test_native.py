import gzip

import numpy as np
import pytest

from envs.errors import DataWarning, InputError
from envs.traces.publishers import google

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "text",
    [
        "SITE_ID,LATITUDE,LONGITUDE,NAME\n1,-37.815,144.974,Total Oil\n2,-37.5,145.25,\n",
        "Our sites\n\n Lng ; Lat \n144,974;-37,815\n\n145,25;-37,5\nSource: us",
        '[{"lat": -37.815, "lon": 144.974}, {"lat": -37.5, "lon": 145.25}]',
    ],
)
def test_sites_keep_their_order(read, text):
    assert read("sites", text).tolist() == [[-37.815, 144.974], [-37.5, 145.25]]


def test_sites_that_are_no_place(read):
    with pytest.raises(InputError, match=r"line 2.*swapped"):
        read("sites", "lat,lon\n144.9,-37.8")
    with pytest.raises(InputError, match="no header with latitude"):
        read("sites", "x,y\n1,2")
    with pytest.warns(DataWarning, match="left out.*line 2"):
        assert read("sites", "lat,lon\n,2\n3,4").tolist() == [[3, 4]]


def quarter_names(first_hour):
    clocks = [
        f"{q // 4 % 24:02d}{q % 4 * 15:02d}" for q in range(4 * first_hour, 4 * first_hour + 97)
    ]
    return ",".join(f"{clocks[q]}-{clocks[q + 1]}" for q in range(96))


def put_day(put, name, title, count):
    rows = [
        [502, "Busy", *[count] * 96, "", 96 * count],
        [501, "Closed", *[0] * 96, "", 0],
        ["", "Total", *[count] * 96, "", 96 * count],
    ]
    put(
        f"requests/{name}",
        f"COUNTS - {title} - Entries\n,\nnlc, Station,{quarter_names(2)}, , Total",
        rows,
    )


def test_a_tfl_day_runs_on_past_midnight(put, inputs):
    for name, title, count in (("a", "Weekday", 1), ("b", "Saturday", 2), ("c", "Sunday", 3)):
        put_day(put, f"{name}.csv", title, count)
    got = inputs(slots=1)
    assert got.stations[..., 0].tolist() == [[8] * 2 + [12] * 24 + [4] * 120 + [8] * 22]
    assert not got.stations_are_edges


def test_a_missing_type_of_day(put, inputs):
    put_day(put, "En16week.csv", "", 1)
    with pytest.raises(InputError, match=r"no Sunday, Saturday.*requests_repeat"):
        inputs()
    assert (inputs(requests_repeat=True).stations == 1).all()


def test_the_later_tfl_layout(put, inputs):
    days = {"MTT": 1, "FRI": 2, "SAT": 3, "SUN": 4}
    rows = [
        [mode, 500, "Here", day, direction, 999, *[count * scale] * 96]
        for day, count in days.items()
        for mode, direction, scale in (("LU", "IN", 1), ("LU", "OUT", 10), ("DLR", "IN", 100))
    ]
    put("requests/counts.csv", f"Mode,NLC,Station, day, dir,Total,{quarter_names(5)}", rows)
    week = np.array([3] * 5 + [4] * 24 + [1] * 96 + [2] * 24 + [3] * 19)
    np.testing.assert_array_equal(inputs().stations[..., 0], [week])
    np.testing.assert_array_equal(inputs(requests_node="all").stations[..., 0], [100 * week, week])
    with pytest.raises(InputError, match="Unknown mode"):
        inputs(requests_node="bus")


def events(*rows):
    return [
        [int(seconds * 1e6), "", 6_000_000 + job, event, "u", 0, "j", "l"]
        for job, (seconds, event) in enumerate(rows)
    ]


SHARD = events((0, 0), (600, 0), (700, 1), (4199, 0), (4200, 0), (5000, 4), (8000, 0))
SHARD.append([2**63 - 1, "", 6_000_099, 0, "u", 0, "j", "l"])
SHARD_TEXT = "".join(",".join(map(str, row)) + "\n" for row in SHARD)


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(SHARD_TEXT.encode()),
        SHARD_TEXT.replace(",", ";").encode("utf-16"),
        "time,missing,job,event\r\n" + SHARD_TEXT.replace("\n", "\r\n"),
    ],
)
def test_google_counts_submissions_in_the_whole_hours_of_its_window(read, content):
    assert read("arrivals", content).values.tolist() == [2, 1]


def test_the_quick_reader_of_shards_agrees_with_the_general_one(read, tmp_path, monkeypatch):
    quick = read("arrivals", SHARD_TEXT).values
    assert len(google._published_rows(tmp_path / "data.csv")) == len(SHARD)
    monkeypatch.setattr(google, "_published_rows", lambda path: [])
    np.testing.assert_array_equal(read("arrivals", SHARD_TEXT).values, quick)


def test_a_missing_shard_is_a_gap(put, inputs):
    for number in (0, 2):
        put(f"arrivals/part-{number:05d}-of-00500.csv", "", SHARD)
    with pytest.raises(InputError, match="part-00001 is missing"):
        inputs()

"""`traces=` with pandas objects, alone or on top of a folder."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from envs import DataWarning, InputError, Settings, build_scenario, load_traces
from envs.traces import Trace, folder_of

pytestmark = pytest.mark.filterwarnings("error::envs.errors.DataWarning")

ONE = Settings(preset="utility", zones=1, edges=2, tasks=1, frames=24, slots=1, carbon_price=0)
TIMES = pd.date_range("2024-01-06", periods=72, freq="h", tz="Europe/Paris", name="time")
RISING = pd.Series(np.arange(72) + 0.125, TIMES)
BY_EDGE = pd.DataFrame({"a": RISING, "b": 2 * RISING})
TABLES = {
    "prices": RISING.to_frame("price (EUR/MWh)"),
    "carbon": RISING.to_frame("carbon (g/kWh)"),
    "grid": RISING.to_frame("load"),
    "caps": RISING.to_frame("cap (kWh)"),
    "arrivals": RISING.round().to_frame("jobs"),
    "requests": BY_EDGE,
    "site_load": BY_EDGE.add_suffix(" (kW)"),
    "solar": BY_EDGE.add_suffix(" (kW)"),
    "sites": pd.DataFrame({"name": ["a", "b"], "lat": 45.5, "lon": 5, "battery (kWh)": [2, None]}),
    "events": pd.DataFrame({"start": TIMES[30:32], "end": TIMES[33:35], "cap (kW)": 1.5}),
    "tasks": pd.DataFrame({"arrival": [0], "deadline": 5, "model": "m", "rounds": 3}),
    "models": pd.DataFrame(
        {"name": ["m"], "GFLOP": 8, "size (kB)": 5, "SLO (ms)": 90, "parameters": 1000}
    ),
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_dataframe_is_read_like_a_file_and_its_values_are_in_the_fingerprint(tmp_path, kind):
    table = TABLES[kind]
    (tmp_path / kind).mkdir()
    table.to_csv(tmp_path / kind / "a.csv", index=table.index.name == "time")
    traces = load_traces({kind: table}, ONE)
    assert traces.sources[kind]["real"]
    assert pickle.loads(pickle.dumps(traces)).fingerprint == load_traces(tmp_path, ONE).fingerprint
    changed = table.copy()
    changed.iloc[0, -1] += 1
    assert load_traces({kind: changed}, ONE).fingerprint != traces.fingerprint


def test_the_fingerprint_knows_which_edge_has_the_solar():
    one, other = ({"solar": Trace(BY_EDGE[["a"]].set_axis([n], axis=1), unit="kW")} for n in "ab")
    assert load_traces(one, ONE).fingerprint != load_traces(other, ONE).fingerprint


def test_pandas_objects_override_a_folder_zone_by_zone(put, tmp_path):
    for zone in ("Alps", "coast"):
        put(f"zones/{zone}/prices/a.csv", "time,EUR/MWh", [(time, 7) for time in TIMES])
    source = {
        "folder": tmp_path / "traces",
        "zones/alps/prices": Trace(RISING, unit="EUR/kWh"),
        "zones/new/prices": Trace(RISING.tz_localize(None), unit="EUR/MWh", timezone="Asia/Dubai"),
    }
    settings = ONE.replace(zones=3, edges=3, frames=12)
    scenario = build_scenario(settings, load_traces(source, settings))
    assert scenario.system.zone_names == ("Alps", "coast", "new")
    assert scenario.price[0] == pytest.approx([24.125, 0.007, 0.027125])
    assert folder_of(source) == tmp_path / "traces"


def test_later_changes_to_the_object_do_not_reach_loaded_traces():
    series = RISING.copy()
    traces = load_traces({"prices": Trace(series, name="synthetic", unit="EUR/MWh")}, ONE)
    series.iloc[:] = 0
    assert build_scenario(ONE, traces).price[0] == pytest.approx(0.024125)
    assert not traces.sources["prices"]["real"]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"prices": RISING}, r"(?s)traces\['prices'\]: .* no unit.*Trace\(data, unit=\.\.\.\)"),
        ({"prices": Trace(RISING, units="EUR/MWh")}, r"traces\['prices'\]: .*units"),
        ({"price": RISING}, "Unknown kind of trace 'price'. Did you mean 'prices'"),
        ({"texas/prices": RISING}, "zones/NAME/KIND"),
        ({"zones/texas/events": TABLES["events"]}, "Use the key 'events'"),
        ({"prices": [1, 2]}, "must be a pandas Series or DataFrame, not list"),
        (RISING, "must be a folder or a mapping, not Series"),
        ({"prices": TABLES["prices"].drop(TIMES[30:33])}, "gap of 3 h"),
    ],
)
def test_bad_input_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        build_scenario(ONE.replace(prices_start="2024-01-07"), load_traces(source, ONE))


def test_an_object_that_the_zones_do_not_use_is_reported():
    source = {"prices": TABLES["prices"], "zones/a/prices": TABLES["prices"]}
    with pytest.warns(DataWarning, match="Not used: the pandas data for zones/a/prices"):
        load_traces(source, ONE)
    with pytest.warns(DataWarning, match="Not used: the pandas data for prices"):
        load_traces(source, ONE.replace(zones="a"))


def test_the_guide_converts_its_file(tmp_path, monkeypatch):
    guide = (Path(__file__).parents[3] / "docs/how-to/convert-with-pandas.md").read_text()
    monkeypatch.chdir(tmp_path)
    hours = range(1, 25)
    rows = [
        f"{day}/01/2025;{zone};" + ";".join(f"{base + hour},5" for hour in hours)
        for day in (14, 15)
        for zone, base in (("north", 39), ("south", 0))
    ]
    header = "date;zone;" + ";".join(f"H{hour}" for hour in hours)
    Path("market.csv").write_text("\n".join([header, *rows]))
    names = {}
    exec(re.findall(r"```python\n(.*?)```", guide, re.S)[0], names)
    assert names["prices"]["2025-01-15 00:00+01:00"] == 40.5
    assert names["prices"].iloc[-1] == 63.5

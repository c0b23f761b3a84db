"""The interactive week: its data, its size, and its behaviour in a real browser."""

import base64
import json
import zlib

import numpy as np
import pytest

from bench.analysis.tables import at
from bench.report import interactive
from bench.report.figures.view import View
from bench.report.interactive import interactive_week
from bench.report.options import ReportOptions
from bench.report.page import render_page
from tests.bench.report.browser import probe
from tests.bench.report.metered import EDGE_ZONE, MINE, metered_suite

LABEL = '<a href="#x">E</a></script>&amp;%{y}'
USE = """async (page) => {
  const get = (name) => page.getElementById(`week-${name}`), plot = get("plot");
  const until = async (ready) => {
    while (!ready()) await new Promise((resume) => setTimeout(resume, 20));
  };
  const choose = (name, value) => {
    get(name).value = value;
    get(name).dispatchEvent(new Event("change", {bubbles: true}));
  };
  const mouse = (target, type, share) => {
    const box = plot.querySelector(".nsewdrag").getBoundingClientRect();
    target.dispatchEvent(new MouseEvent(type, {
      bubbles: true, buttons: 1, clientX: box.left + share * box.width, clientY: box.top + 20,
    }));
  };
  const texts = (selector) => [...page.querySelectorAll(selector)].map((e) => e.textContent);
  await until(() => plot.querySelector(".nsewdrag"));
  const opened = [get("first").value, get("second").value];
  const unmetered = texts(".annotation-text");
  const choices = {track: 1, scenario: 1, zone: "all", second: "even"};
  Object.entries(choices).forEach(([name, value]) => choose(name, value));
  const line = (start) => plot.data.find((trace) => trace.name.startsWith(start)).y;
  const allZones = line("Training: my.py");
  choose("zone", 3);
  const [battery, dual] = [line("Into the battery: my.py"), line("Recorded &lt;i&gt;dual")];
  choose("zone", 1);
  await until(() => {
    mouse(plot.querySelector(".nsewdrag"), "mousemove", 11.5 / 24);
    return plot.querySelector(".hoverlayer .legendtext");
  });
  const hover = texts(".hoverlayer .legendtext");
  mouse(plot.querySelector(".nsewdrag"), "mousedown", 0.25);
  mouse(page, "mousemove", 0.5);
  mouse(page, "mouseup", 0.5);
  await until(() => plot.layout.xaxis.range[0] > 0);
  return {
    opened, unmetered, allZones, battery, dual, hover,
    headings: texts(".annotation-text"),
    events: plot.layout.shapes.map((shape) => [shape.x0, shape.x1]),
    zoom: plot.layout.xaxis.range,
    key: texts("#week-key li"),
    links: plot.querySelectorAll("svg a").length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  };
}"""


@pytest.fixture(scope="module")
def suite():
    return metered_suite({"even": 1.3, MINE: 1.2, "planner": 1.1})


def decoded(week):
    data = json.loads(week.data)
    planes = np.frombuffer(zlib.decompress(base64.b64decode(data["values"])), np.uint8)
    low, middle, high = planes.reshape(3, -1).astype(np.uint32)
    return data, (low << 8 | middle << 16 | high << 24).view(np.float32)


def test_a_reader_picks_a_week_hovers_and_zooms_at_desktop_and_phone_widths(suite, tmp_path):
    page = render_page(View(suite, ReportOptions(labels={"even": LABEL})), tmp_path, {})
    desktop, phone = probe(page, USE, (1280, 360), tmp_path)
    series = suite.series[at(suite.runs, scheduler=MINE, track="utility", seed=1)["run"].item()]
    for seen in (desktop, phone):
        assert seen["opened"] == [MINE, "planner"]
        assert set(seen["headings"]) - set(seen["unmetered"]) >= {
            "Into the battery (kWh)",
            "Event price (USD/kWh)",
        }
        assert "Recorded <i>dual" in seen["headings"]
        assert seen["allZones"] == pytest.approx(series["zone_training_energy"].sum(1), rel=1e-4)
        assert seen["battery"] == pytest.approx(series["battery"][:, 4:].sum(1), rel=1e-4)
        assert seen["dual"][:4] == [0, None, 2, None]
        assert seen["events"] == [[9.5, 12.5]]
        assert seen["zoom"] == pytest.approx([5.5, 11.5], abs=0.3)
        assert seen["key"][1].startswith(LABEL)
        assert (seen["links"], seen["overflow"]) == (0, 0)
    training = float(f"{series['zone_training_energy'][11, 1]:.4g}")
    assert f"Training: {MINE} : {training}" in desktop["hover"]
    assert any(text.startswith(f"Training: {LABEL} : ") for text in desktop["hover"])


def test_values_keep_four_digits_and_a_scenarios_series_are_stored_once(suite):
    data, values = decoded(interactive_week(View(suite)))
    paper, utility = (track["weeks"][0] for track in data["tracks"])
    assert paper["series"]["price"] == utility["series"]["price"]

    def read(start):
        return values[start : start + 4 * 24].reshape(4, 24).T

    stored = suite.series[at(suite.runs, scheduler="even", track="utility", seed=0)["run"].item()]
    np.testing.assert_allclose(read(utility["series"]["price"]), stored["zone_tariff"], rtol=2e-5)
    np.testing.assert_array_equal(read(utility["series"]["cap"]), stored["zone_cap"])
    peaks = [stored["grid_energy"][:, zone == EDGE_ZONE].max(axis=0).sum() for zone in range(4)]
    np.testing.assert_allclose(read(utility["runs"][0]["series"]["peak"])[0], peaks, rtol=2e-5)


def test_a_whole_suite_fits_in_the_page():
    ratios = {f"s{number}": 1.1 for number in range(11)} | {MINE: 1.2}
    results = metered_suite(ratios, ("paper", "fleet", "emergency", "utility"), 12, 168)
    week = interactive_week(View(results))
    assert week.shown == week.total == 48
    assert len(week.data) + sum(map(len, week.scripts)) < 12e6


def test_if_not_all_fit_every_track_keeps_its_first_weeks(suite, monkeypatch, tmp_path):
    monkeypatch.setattr(interactive, "MOST_VALUES", 5000)
    data, values = decoded(interactive_week(View(suite)))
    assert [[week["label"] for week in track["weeks"]] for track in data["tracks"]] == [
        ["week w0 and seed 0", "week w1 and seed 1"],
        ["week w0 and seed 0"],
    ]
    assert len(values) <= 5000
    assert "holds 3 of the 4 scenarios" in render_page(View(suite), tmp_path, {})


def test_a_sweep_without_series_by_zone_starts_at_its_reference_point(make_results):
    data, _ = decoded(interactive_week(View(make_results({"even": 1.3, "offline": 1.0}))))
    first = data["tracks"][0]["weeks"][0]
    assert (first["label"], first["zones"]) == ("300 tasks, -174 dBm/Hz and seed 0", [""])

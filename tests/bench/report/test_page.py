import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import pandas as pd
import pytest
from PIL import Image

from bench.report import publish

NAME = "../<img src=x>$a_$.py:_Mine"
ERROR = "</pre><script>document.title = 'changed'</script>"
FIGURES = [
    *("4a-total-cost", "4b-energy-cost", "4c-training-cost", "4d-inference-cost"),
    *("4e-training-loss", "4f-regret", "4g-fit", "4h-run-time", "5-efficiency"),
    *("6-noise-cost", "7-noise-ratio", "8-slo", "bill", "training-progress", "week"),
]
# The report runs no script, so a page of ours frames it at each width and measures it.
PROBE = """<body><script>
onload = () => document.body.textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => ({
    title: page.title,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    images: [...page.images].map(image => image.naturalWidth),
    sections: [...page.querySelectorAll("section")].map(section => section.id),
    names: [...page.querySelectorAll(".board th[scope=row]")].map(cell => cell.textContent),
    error: page.querySelector("pre").textContent,
    scripts: page.scripts.length,
    brokenLinks: [...page.links].filter(link => !page.querySelector(link.hash)).length,
  })));
</script>"""


@pytest.fixture(scope="module")
def published(tmp_path_factory, make_results, fail):
    out = tmp_path_factory.mktemp("sweep")
    study = out / "studies" / "weeks"
    study.mkdir(parents=True)
    facts = {"name": "weeks", "question": "Does it last?", "reading": "<b>It does.</b>"}
    facts |= {"notices": ["A week was skipped."], "fitted": True, "quick": False}
    (study / "study.json").write_text(json.dumps(facts | {"table": [{"week": 1, "ratio": None}]}))
    Image.new("RGB", (1440, 9)).save(study / "weeks.png")
    (out / "studies" / "broken").mkdir()
    (out / "studies" / "broken" / "study.json").write_text("{")
    results = make_results({"proposed": 1.2, NAME: 1.1, "even": 1.3, "offline": 1.0}, quick=True)
    publish(fail(results, "scheduler == 'even' and seed == 1", ERROR), out)
    return out


def test_the_folder_has_every_file_and_no_other(published):
    tables = ["claims.csv", "leaderboard.csv", "leaderboard.md", "leaderboard.tex"]
    found = sorted(path.name for path in published.iterdir())
    assert found == sorted([*tables, "figures", "report.html", "runs.csv", "studies"])
    assert sorted(path.name for path in (published / "figures").iterdir()) == [
        f"{name}.{suffix}" for name in FIGURES for suffix in ("csv", "pdf", "png")
    ]
    for path in published.rglob("*.csv"):
        assert pd.read_csv(path)["provenance"].str.startswith("Reduced run").all()


def test_the_page_needs_no_other_file_and_shows_studies(published):
    page = (published / "report.html").read_text(encoding="utf-8")
    assert all(re.match("#|data:", link) for link in re.findall('(?:src|href)="(.*?)"', page))
    assert str(published) not in page
    for text in ("Does it last?", "&lt;b&gt;It does.", "A week was skipped.", "Fitted preset"):
        assert text in page
    assert "The study broken is left out" in page


def test_figures_of_an_earlier_sweep_do_not_stay(published, tmp_path, make_results, fail, caplog):
    caplog.set_level("INFO")
    out = shutil.copytree(published, tmp_path / "again", ignore=shutil.ignore_patterns("studies"))
    (out / "figures" / "mine.png").write_text("the user's own")
    publish(replace(fail(make_results(), "seed >= 0"), training_curves=None, timings={}), out)
    assert [path.name for path in (out / "figures").iterdir()] == ["mine.png"]
    page = (out / "report.html").read_text(encoding="utf-8")
    notice = "Figure 4e-training-loss is left out: no federated training was run."
    assert notice in page
    assert notice in caplog.text
    assert "<img" not in page
    assert "none is ranked" in page


def test_the_page_in_a_browser_at_desktop_and_phone_widths(published, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        if os.environ.get("CI") == "true":
            pytest.fail("CI must have chromium on PATH")
        pytest.skip("needs chromium on PATH")
    page = html.escape((published / "report.html").read_text(encoding="utf-8"))
    frames = [f'<iframe width="{width}" srcdoc="{page}"></iframe>' for width in (1280, 360)]
    probe = tmp_path / "probe.html"
    probe.write_text('<meta charset="utf-8">' + PROBE + "".join(frames), encoding="utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium does not start as root without it
    command = [browser, *flags, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    shown = subprocess.run(
        [*command, probe.as_uri()], capture_output=True, text=True, timeout=120, check=True
    )
    body = re.search("<body>(.*)</body>", shown.stdout, re.DOTALL)[1]
    expected = {
        "title": "edgeflex report",
        "overflow": 0,
        "images": [1440] * (len(FIGURES) + 1),
        "sections": [
            "leaderboard",
            "failures",
            "claims",
            "figures",
            "studies",
            "notices",
            "settings",
        ],
        "names": [
            f"1 {NAME} *",
            "2 proposed (repaired and tuned)",
            "- offline",
            "- even * (2 of 3 seeds)",
        ],
        "error": ERROR,
        "scripts": 0,
        "brokenLinks": 0,
    }
    assert json.loads(html.unescape(body)) == [expected, expected]

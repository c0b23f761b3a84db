import html
import json
import re
import shutil
from dataclasses import replace

import pandas as pd
import pytest
from PIL import Image

from bench.report import publish
from tests.bench.report.browser import probe

NAME = "../<img src=x>$a_$.py:_Mine"
ERROR = "</pre><script>document.title = 'changed'</script>"
FIGURES = [
    *("4a-total-cost", "4b-energy-cost", "4c-training-cost", "4d-inference-cost"),
    *("4e-training-loss", "4f-regret", "4g-fit", "4h-run-time", "5-efficiency"),
    *("6-noise-cost", "7-noise-ratio", "8-slo", "bill", "training-progress", "week"),
]
MEASURE = """async (page) => ({
    title: page.title,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    images: [...page.images].map(image => image.naturalWidth),
    sections: [...page.querySelectorAll("section")].map(section => section.id),
    names: [...page.querySelector(".board").querySelectorAll("th[scope=row]")]
      .map(cell => cell.textContent),
    highlighted: page.querySelector("tr.mine th").textContent,
    error: page.querySelector("#failures pre").textContent,
    fallback: !page.querySelector("#week-fallback").hidden,
    brokenLinks: [...page.links].filter(link => !page.querySelector(link.hash)).length,
})"""


@pytest.fixture(scope="module")
def published(tmp_path_factory, make_results, fail):
    out = tmp_path_factory.mktemp("sweep")
    study = out / "studies" / "weeks"
    study.mkdir(parents=True)
    facts = {"name": "weeks", "question": "Does it last?", "reading": "<b>It does.</b>"}
    facts |= {"notices": ["A week was skipped."], "fitted": True, "quick": False}
    facts["more_tables"] = [{"title": "A second table", "table": [{"charge": "30 USD"}]}]
    (study / "study.json").write_text(json.dumps(facts | {"table": [{"week": 1, "ratio": None}]}))
    Image.new("RGB", (1440, 9)).save(study / "weeks.png")
    (out / "studies" / "broken").mkdir()
    (out / "studies" / "broken" / "study.json").write_text("{")
    factors = {"proposed": 1.2, NAME: 1.1, "even": 1.3, "offline": 1.0}
    specs = {name: None if name == NAME else name for name in factors}
    results = make_results(factors, quick=True, specs=specs)
    publish(fail(results, "scheduler == 'even' and seed == 1", ERROR), out)
    return out


def test_the_folder_has_every_file_and_no_other(published):
    tables = [f"{name}.{end}" for name in ("leaderboard", "bill") for end in ("csv", "md", "tex")]
    tables += ["claims.csv", "runs.csv", "leaderboard-compact.tex", "methods.tex", "references.bib"]
    found = sorted(path.name for path in published.iterdir())
    assert found == sorted([*tables, "figures", "report.html", "studies"])
    assert sorted(path.name for path in (published / "figures").iterdir()) == [
        f"{name}.{suffix}" for name in FIGURES for suffix in ("csv", "pdf", "png")
    ]
    for path in published.rglob("*.csv"):
        assert pd.read_csv(path)["provenance"].str.startswith("Reduced run").all()


def test_the_page_needs_no_other_file_and_shows_studies(published):
    page = (published / "report.html").read_text(encoding="utf-8")
    markup = page[: page.index("</main>")]
    assert all(re.match("#|data:", link) for link in re.findall('(?:src|href)="(.*?)"', markup))
    assert "default-src 'none'" in markup
    assert str(published) not in page
    for text in ("Does it last?", "&lt;b&gt;It does.", "A week was skipped.", "Fitted preset"):
        assert text in markup
    assert markup.index("A second table") < markup.index("30 USD")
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
    assert "No online scheduler finished every scenario." in page
    assert "<script" not in page


def test_the_page_leads_with_the_users_scheduler(published):
    page = (published / "report.html").read_text(encoding="utf-8")
    first = re.search(r"</h1>\s*<ul[^>]*>\s*<li>(.*?)</li>", page)[1]
    assert html.unescape(first).startswith(f"{NAME} ranks 1 of")


@pytest.mark.usefixtures("no_figures")
def test_the_page_states_what_limits_the_comparison(make_results, tmp_path):
    skipped = [{"scheduler": "agent", "where": "paper", "reason": "It needs four zones."}]
    results = make_results(
        {"even": 1.3, "offline": 1.0},
        incomplete={"finished": 18, "planned": 30},
        skipped=skipped,
        costs=["switching"],
        command="python -m bench sweep --cost costs.py:switching",
    )
    results.runs["switching_cost"] = 0.1
    publish(results, tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    header = page[page.index("<header>") : page.index("</header>")]
    for text in ("18 of 30", "needs four zones", "switching"):
        assert text in header
    assert "--cost costs.py:switching" in page


def test_the_page_without_scripts_at_desktop_and_phone_widths(published, tmp_path):
    page = (published / "report.html").read_text(encoding="utf-8")
    measured = probe(page, MEASURE, (1280, 360), tmp_path, scripts=False)
    expected = {
        "title": "edgeflex report",
        "overflow": 0,
        "images": [1440] * (len(FIGURES) + 1),
        "sections": [
            "leaderboard",
            "failures",
            "claims",
            "week",
            "figures",
            "studies",
            "notices",
            "settings",
        ],
        "names": [
            f"1 {NAME}",
            "2 proposed (modified and tuned)",
            "- offline",
            "- even (2 of 3 seeds)",
        ],
        "error": ERROR,
        "fallback": True,
        "highlighted": f"1 {NAME}",
        "brokenLinks": 0,
    }
    assert measured == [expected, expected]

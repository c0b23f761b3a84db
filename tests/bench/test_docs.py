"""The manual's commands run, its links lead somewhere, and its rankings are the stored ones."""

import re
import runpy
import shlex
import subprocess
from dataclasses import fields
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

from envs import Frame, Slot, System
from schedulers.tuned import TRACKS

ROOT = Path(__file__).parents[2]
PAGES = [
    ROOT / "README.md",
    ROOT / "results/reference/README.md",
    *sorted(ROOT.glob("docs/**/*.md")),
]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


def commands(page, start):
    lines = "".join(blocks(page, "sh")).splitlines()
    found = [shlex.split(line, comments=True) for line in lines if line.startswith(start)]
    assert found
    return found


MAKE_COMMANDS = [
    *map(str.split, sorted(set(re.findall(r"`(make \w+)`", (ROOT / "README.md").read_text())))),
    *commands("docs/getting-started/installation.md", "make"),
]


@pytest.mark.parametrize("command", MAKE_COMMANDS, ids=" ".join)
def test_the_make_commands_install_and_then_run(command):
    printed = subprocess.check_output([*command, "--dry-run", "--always-make"], cwd=ROOT, text=True)
    assert re.search(
        r"pip install.*python -m (bench sweep|bench suite|pytest|sphinx)", printed, re.S
    )


@pytest.fixture(scope="module")
def generator():
    return runpy.run_path(str(ROOT / "docs" / "generate_reference.py"))


def test_the_reference_pages_are_what_the_code_generates(generator):
    for path, text in generator["pages"]().items():
        assert path.read_text(encoding="utf-8") == text, "Run `make docs`."


@pytest.mark.parametrize("kind", [Frame, Slot, System])
def test_every_field_that_a_scheduler_sees_has_a_shape_a_unit_and_a_meaning(kind, generator):
    assert {each.name for each in fields(kind)} <= set(generator["documented_fields"](kind))


def test_the_notebook_runs_and_draws_its_pictures(tmp_path, monkeypatch):
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "docs/getting-started/notebook.ipynb", as_version=4)

    def pictures():
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
        return sum("image/png" in output.get("data", ()) for output in outputs)

    stored = pictures()
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures() == stored == 3


def test_the_guide_to_looking_inside_a_run(capsys):
    exec(
        "".join(blocks("docs/how-to/look-inside-a-run.md", "python")),
        names := {"__name__": "guide"},
    )
    assert len(names["results"].energy_by_edge()) == 24 * 8
    assert capsys.readouterr().out.startswith("0 ")


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/how-to/write-a-scheduler.md",
        "docs/how-to/control-batteries.md",
        "docs/getting-started/tutorial.md",
    ],
)
def test_a_new_user_s_commands(page, cli, write, tiny_options, request):
    """As printed, but on a tiny scenario and without federated training."""
    if "tutorial" not in page:  # only the tutorial promises a figure
        request.getfixturevalue("no_figures")
    Path("my.py").write_text(blocks(page, "python")[0])
    for _, _, _, name, *options in commands(page, "python -m bench"):
        few = [*tiny_options, "--set=tasks=6", "--seeds=1", "--jobs=1"]
        small = {"run": tiny_options, "sweep": [*few, "--no-federate"], "suite": few}
        done = cli(name, *options, *small.get(name, []))
        assert done.status == 0, done.err
    for promised in re.findall(r"^\| `(results/\S+)` \|", (ROOT / page).read_text(), re.M):
        assert Path(promised).stat().st_size


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def rankings(page):
    """Each table of schedulers by track, as {(scheduler, track): its cell}."""
    found = []
    for table in re.findall(r"^\| Scheduler \|.*?\n\n", (ROOT / page).read_text(), re.M | re.S):
        header, _, *rows = [
            re.split(r"`? \| `?", line.strip("|` ")) for line in table.splitlines()[:-1]
        ]
        cells = [dict(zip(header, row, strict=True)) for row in rows]
        found.append({(row["Scheduler"], track): row[track] for row in cells for track in TRACKS})
    return found


@pytest.mark.parametrize(
    ("page", "folders"),
    [
        ("README.md", ["real-suite"]),
        ("docs/background/results.md", ["real-suite", "synthetic-suite"]),
    ],
)
def test_the_rankings_are_those_of_the_reference_runs(page, folders):
    for printed, folder in zip(rankings(page), folders, strict=True):
        runs = pd.read_csv(ROOT / "results/reference" / folder / "runs.csv")
        weeks = runs.groupby(["scheduler", "track", "week"])[["score", "lower_bound"]].mean()
        assert len(printed) >= 20
        for key, cell in printed.items():
            score, bound = weeks.sort_index().loc[key].to_numpy().T
            ratio, low, high = map(float, re.fullmatch(r"(\S+) \((\S+) to (\S+)\)", cell).groups())
            assert f"{ratio:.3f}" == f"{score.sum() / bound.sum():.3f}", key
            # Fieller's interval holds the ratios that a t test of score - ratio * bound accepts.
            for end, outwards in ((low, -0.0051), (high, 0.0051)):
                assert stats.ttest_1samp(score - (end + outwards) * bound, 0).pvalue < 0.05, key
                inside = ratio if high - low < 0.025 else end - outwards
                assert stats.ttest_1samp(score - inside * bound, 0).pvalue > 0.05, key


def test_the_reference_results_stay_small():
    files = (ROOT / "results/reference").rglob("*")
    assert sum(file.stat().st_size for file in files if file.is_file()) < 8e6

import re
import shutil
import subprocess

import pytest

from bench.report import text_files
from bench.report.boards import Standings
from bench.report.manuscript import compact_table
from bench.report.options import ReportOptions
from envs.errors import InputError
from tests.bench.like_the_paper import like_the_paper
from tests.bench.made_up import made_up_billed_suite

NAMES = (
    *("my_rules/peaks.py:MyVeryLongSchedulerName[v=3,w=0.5]", "planner", "mpc", "threshold"),
    *("roro", "wait-awhile", "lyno", "oasdr", "rl", "proposed", "even", "greedy"),
)
FILES = {
    "sites": ["sites/site.csv"],
    "prices": ["prices/comed-5min-2023-06.json", "zones/texas/prices/hourly.csv"],
    "grid": ["grid/elia-load-2023-06.csv", "zones/texas/grid/hourly.csv"],
    "carbon": ["zones/texas/carbon/US-TEX-ERCO_2023_hourly.csv.gz"],
    "requests": ["requests/En16week.csv"],
    "arrivals": ["arrivals/part-00000-of-00500.csv.gz"],
}


def standings_of(results, **options):
    return Standings(results, ReportOptions(**options))


def with_real_data(results, files):
    track = results.manifest["suite"]["tracks"]["utility"]
    real = {kind: {"real": True, "files": dict.fromkeys(own, "")} for kind, own in files.items()}
    results.manifest["suite"]["tracks"]["utility"] = track | {"traces": track["traces"] | real}
    return results


def test_the_compact_table_has_the_best_of_each_track_in_bold_and_never_offline():
    table = compact_table(standings_of(made_up_billed_suite()))
    assert table.header == ["Scheduler", "fleet", "utility"]
    assert table.rows[0] == ["planner", "1.106 ± 0.008", "1.106 ± 0.008"]
    styled = {(table.rows[row][0], track): style for (row, track), style in table.emphasis.items()}
    assert styled == {("my.py:Mine", "fleet"): "textbf", ("planner", "utility"): "textbf"}


def test_a_value_that_is_not_significantly_worse_is_underlined():
    results = made_up_billed_suite(tracks=["fleet"])
    results.runs.loc[results.runs.eval("scheduler == 'planner' and seed == 5"), "score"] -= 90
    assert compact_table(standings_of(results)).emphasis[1, "fleet"] == "underline"


def test_chosen_metrics_follow_each_other_and_higher_can_be_better():
    results = made_up_billed_suite(tracks=["fleet"])
    results.runs["event_relief"] = results.runs["ratio"] - 1
    table = compact_table(standings_of(results, table_metrics=["event_relief", "fairness"]))
    assert table.headings == {0: "Load reduction in events", 4: "fairness"}
    assert [table.rows[row][:2] for row, _ in table.emphasis] == [["even", "15.5%"]]


@pytest.mark.parametrize(
    ("metrics", "message"),
    [
        (["scor"], "score"),
        (["emissions"], "no values of emissions"),
        (["score", "cost", "ratio", "fairness"], "room for 3"),
    ],
)
def test_metrics_that_cannot_be_shown_are_refused(metrics, message):
    with pytest.raises(InputError, match=message):
        compact_table(standings_of(made_up_billed_suite(), table_metrics=metrics))


def test_the_methods_cite_only_what_was_used_and_never_a_users_own_data():
    results = made_up_billed_suite(("roro", "lyno"))  # the user's class has taken the name roro
    files = text_files(standings_of(with_real_data(results, {"grid": FILES["grid"][:1]})))
    keys = re.findall(r"^@\w+\{(\w+),", files["references.bib"], re.M)
    assert keys == ["edgeflex", "zhu_colocation", "tang2024joint", "elia_load"]
    for said in (
        "version 2 (modified) of its suite, with 6 weeks on each of the tracks fleet and utility",
        "On the fleet track, we used real data for electricity prices, and synthetic",
        "% Add a citation for your own data on electricity prices.",
        r"\texttt{python -m bench suite -{}-scheduler",
    ):
        assert said in files["methods.tex"]
    assert not any("not from the paper" in text for text in files.values())


@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("bibtex")), reason="LaTeX is not installed"
)
def test_everything_compiles_in_two_columns_and_fits(tmp_path):
    suite = made_up_billed_suite(NAMES, ("paper", "fleet", "emergency", "utility"))
    options = {"labels": {"mpc": r"MPC, $\beta=2$ & 5%"}, "mathtext": True}
    options["table_metrics"] = ["total_ratio", "cost", "peak_grid_energy"]
    reports = {
        "suite": standings_of(with_real_data(suite, FILES), **options),
        "two": standings_of(made_up_billed_suite()),
        "sweep": standings_of(like_the_paper()),
    }
    body = []
    for report, standings in reports.items():
        for name, text in text_files(standings).items():
            (tmp_path / f"{report}-{name}").write_text(text.replace("{tab:", f"{{{report}:"))
            body += [rf"\input{{{report}-{name}}}"] * name.endswith(".tex")
        body.append(rf"See Table~\ref{{{report}:edgeflex}}.\clearpage")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass[twocolumn]{article}\usepackage{booktabs,tabularx,url}\begin{document}"
        + "\n".join(body)
        + r"\bibliographystyle{unsrt}\bibliography{suite-references}\end{document}"
    )
    latex = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper"]
    for command in (latex, ["bibtex", "paper"], latex, latex):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout[-2000:]
    assert not re.findall(r"Overfull.*|Float too large.*|.*undefined.*", done.stdout)
    assert (tmp_path / "paper.bbl").read_text().count(r"\bibitem") == 14

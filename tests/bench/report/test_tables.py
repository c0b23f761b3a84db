import re

import numpy as np
import pandas as pd
import pytest

import bench
from bench.analysis import wording
from bench.analysis.leaderboard import leaderboard
from bench.report import leaderboard_html, leaderboard_text, print_summary
from bench.report.boards import Standings
from bench.report.formatting import to_latex, to_markdown
from bench.report.options import ReportOptions
from tests.bench.made_up import made_up_experiment
from tests.plots.figure_text import caption

pytestmark = pytest.mark.filterwarnings("error")


def cells_of(results, **choices):
    return Standings(results, ReportOptions(**choices)).board()


def row_of(results, name):
    board = cells_of(results)
    rows = [row for group in board.groups.values() for row in group if row[1].startswith(name)]
    return dict(zip(board.header, rows[0], strict=True))


def test_online_schedulers_are_ranked_at_the_reference_point_and_grouped(make_results):
    results = make_results()
    board = leaderboard(results).set_index("scheduler")
    assert list(board.index[:3]) == ["planner", "lyno[costs=current]", "proposed"]
    assert board["rank"].tolist() == [*range(1, 9), pd.NA]
    assert board.loc["offline", "score"] == pytest.approx(6)  # 3, 6 and 9 on the three seeds
    groups = {key: [row[1] for row in rows] for key, rows in cells_of(results).groups.items()}
    assert list(groups) == ["current", "last", "none", "hindsight"]
    assert groups["none"] == ["even *", "greedy"]


def test_skipping_work_does_not_win(make_results):
    results = make_results({"proposed": 1.2, "lazy": 0.5})
    lazy = results.runs["scheduler"] == "lazy"
    results.runs.loc[lazy, ["score", "unfinished_rounds", "dropped_requests"]] = [99, 400, 10]
    row = row_of(results, "lazy")
    assert (row["Rank"], row["Rounds done"], row["Requests served"]) == ("2", "60.00%", "99.99%")


def test_a_scheduler_that_failed_on_its_dearest_seed_is_not_ranked(make_results, fail):
    results = fail(make_results(), "scheduler == 'even' and seed == 2 or scheduler == 'rl'")
    board = leaderboard(results)
    assert list(board["scheduler"][-2:]) == ["even", "rl"]
    assert board["rank"][-2:].isna().all()
    assert [row[1] for row in cells_of(results).groups["(failed)"]] == [
        "even * (2 of 3 seeds)",
        "rl (0 of 3 seeds)",
    ]
    assert "even" not in Standings(results).headline()


def test_one_seed_gives_no_interval_and_says_so(make_results):
    text = to_markdown(cells_of(make_results(seeds=1)))
    assert "One seed, so no intervals" in text
    assert "±" not in text
    assert "nan" not in text


def test_a_ratio_that_is_undefined_on_one_seed_is_shown_as_undefined(make_results):
    results = make_results()
    results.runs.loc[results.runs.eval("seed == 1 and scheduler != 'even'"), "ratio"] = np.nan
    assert row_of(results, "greedy")["Ratio"] == "undefined"
    assert "times" not in Standings(results).headline()


@pytest.mark.parametrize("scale", [1e-9, 1e-4, 1e6])
def test_scores_keep_their_digits_at_any_scale(make_results, scale):
    shown = row_of(make_results({"even": 1.234 * scale}), "even")["Score (USD)"]
    assert float(shown.split(" ± ")[0].replace(",", "")) == pytest.approx(7.404 * scale, rel=1e-3)


def test_every_table_says_fitted_reduced_and_synthetic(make_results, capsys):
    results = make_results(fitted=True, quick=True)
    print_summary(results)
    board = cells_of(results)
    for text in (to_markdown(board), to_latex(board), capsys.readouterr().out):
        assert re.search("Fitted preset.*Reduced run.*Synthetic traces: grid;", text)


def test_completion_is_never_rounded_up_to_all():
    shares = [1, 1 - 1e-9, 0.99999, 0.29, 0]
    assert list(map(wording.completion, shares)) == ["100%", "100%", "99.99%", "29.00%", "0.00%"]


def test_names_stay_text_in_markdown_and_latex(make_results):
    board = cells_of(make_results({"a_b|<i>[x](y)\n$&%#{\\z}~^": 1.0, "proposed": 2.0}))
    assert r"| a\_b\|\<i\>\[x\](y) \$\&%#{\\z}\~^ \* |" in to_markdown(board)
    assert (
        r"1 & a\_b\textbar{}\textless{}i\textgreater{}{[}x{]}(y) \$\&\%\#\{\textbackslash{}z\}"
        r"\textasciitilde{}\textasciicircum{} {*} & "
    ) in to_latex(board)
    assert r"& $-$50.0 $\pm$ 0.0 &" in to_latex(board)
    assert to_latex(board).isascii()


def test_names_and_errors_stay_text_in_the_terminal(make_results, fail, capsys):
    results = make_results({"[/bold]:smile:\x1b[2J": 1.0, "lyno[costs=current]": 2.0})
    print_summary(fail(results, "tasks == 100 and seed == 1", error="[/red] broke"))
    out = capsys.readouterr().out
    assert r"[/bold]:smile:\x1b[2J *" in out
    assert "lyno[costs=current]: 1 of 9 runs failed; the first at seed 1, 100 tasks" in out
    assert "[/red] broke" in out


def test_a_narrow_terminal_loses_no_digits_and_no_completion(make_results, capsys, monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "80")
    results = make_results({"proposed": 0.005, "proposed[costs=current]": 0.004})
    results.runs["dropped_requests"] = 300
    print_summary(results)
    out = capsys.readouterr().out
    assert re.search(r"current +1 +proposed +0\.02400 ± 0\.02981 .*\n +\[costs=current\]\n", out)
    assert re.search(
        r"(?s)current +1 +proposed [^\n]* 100%.*current +1 +proposed [^\n]* 99\.97%", out
    )
    assert "Cost (USD)" in out
    assert max(len(line) for line in out.splitlines() if line.startswith("current")) <= 80


def printed(results, capsys, **choices):
    print_summary(results, **choices)
    board = cells_of(results, **choices)
    return [capsys.readouterr().out, to_markdown(board), to_latex(board)]


@pytest.mark.parametrize("label", ["mine", "proposed"])
def test_without_the_papers_proposed_nothing_unmeasured_is_shown(make_results, capsys, label):
    specs = {label: None, "even": "even", "offline": "offline"}
    results = make_results({label: 1.1, "even": 1.3, "offline": 1.0}, specs=specs)
    for text in printed(results, capsys):
        assert not re.search("not measured|undefined|Vs|repaired|finding|Emissions", text)
    assert leaderboard(results)["percent_vs_proposed"].isna().all()
    for text in printed(results, capsys, baseline="even"):
        assert re.search("difference to even.*15.4|15.4.*difference to even", text, re.DOTALL)


def test_proposed_is_called_repaired_and_tuned_under_any_name(make_results):
    specs = {"ours": "proposed", "raw": "proposed[literal=true]"}
    specs["steps"] = "proposed[printed_steps=true]"
    board = cells_of(make_results({"ours": 1.1, "steps": 1.2, "raw": 1.3}, specs=specs))
    names = [row[1].removesuffix(" *") for row in board.groups["last"]]
    assert names == ["ours (repaired and tuned)", "steps (repaired)", "raw"]
    assert "Vs ours (%)" in board.header


def test_emissions_stand_beside_cost_and_relief_is_shown(make_results):
    results = make_results()
    results.runs[["emissions", "event_relief"]] = [12.5, 0.375]
    row = row_of(results, "even")
    assert list(row).index("Emissions (kg CO2e)") == list(row).index("Cost (USD)") + 1
    assert (row["Emissions (kg CO2e)"], row["Given up in events"]) == ("12.50", "37.5%")


def test_a_subset_is_ranked_alone_under_its_labels_and_says_so(make_results):
    labels = {"greedy": r"$\alpha_1$ & co"}
    board = cells_of(make_results(), schedulers=["greedy", "even"], labels=labels)
    assert [row[:2] for row in board.groups["none"]] == [["1", "even *"], ["2", labels["greedy"]]]
    assert "2 of the 9 schedulers" in board.notes[-1]
    assert r"2 & $\alpha_1$ \& co &" in to_latex(board, labels.values())
    assert r"\alpha" not in to_latex(board)


def test_a_suites_tables_have_its_version_and_mark_neighbours(capsys):
    points = [{"track": "fleet", "week": f"w{n}", "seed": n} for n in range(4)]
    ratios = {"a": [1.0, 1.2, 1.0, 1.2], "b": [1.2, 1.1, 1.1, 1.1], "c": [1.5, 1.4, 1.41, 1.4]}
    results = made_up_experiment(
        "suite", points, lambda name, point: ratios[name][point["seed"]], [*ratios, "offline"]
    )
    for text in printed(results, capsys):
        assert "suite, version 7" in text
        assert "fleet: 4 weeks" in text
    board = cells_of(results)
    rows = [dict(zip(board.header, row, strict=True)) for row in board.groups["fleet"]]
    assert [row["Lead over next"][0] for row in rows] == ["≈", "0", "-", "-"]
    assert (rows[2]["Worst week"], rows[2]["Time per decision (ms)"]) == ("1.500 (w0)", "2.00")
    assert to_latex(board).isascii()
    assert r"\parbox[b]{4.8em}{\raggedleft Time per decision (ms)} \\" in to_latex(board)
    assert Standings(results).headline() == "First on fleet: a, at 1.100, not told apart from b."


def test_a_week_whose_bound_negative_prices_shrink_is_named(capsys):
    points = [{"track": "fleet", "week": f"w{n}", "seed": n} for n in range(4)]
    results = made_up_experiment("suite", points, lambda name, point: 1.1)
    runs = results.runs
    runs.loc[runs["scheduler"] == "mine", "energy_cost"] = -9.0  # only the bound matters
    assert not any("negative" in text for text in printed(results, capsys))
    runs.loc[runs["scheduler"] == "offline", "energy_cost"] = [1.0, -0.1, -0.3, 0.2]
    said = "negative in 2 of 4 scenarios, and lowest at seed 2, track fleet and week w2."
    assert all(said in " ".join(text.split()) for text in printed(results, capsys))
    assert said in caption(bench.draw(results, "ranking"))


def test_results_display_briefly_and_keep_names_as_text(make_results, fail):
    results = fail(make_results({"<b>": 1.1, "proposed": 1.2}), "scheduler == '<b>' and seed == 0")
    text, page = leaderboard_text(results), leaderboard_html(results)
    assert len(text) < 2000
    assert "<b>: 3 of 9 runs failed" in text
    assert "<strong>&lt;b&gt;</strong>: 3 of 9 runs failed" in page
    assert "<b>" not in page

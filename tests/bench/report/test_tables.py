import re

import numpy as np
import pandas as pd
import pytest

from bench.analysis import wording
from bench.analysis.leaderboard import leaderboard
from bench.analysis.tables import write_csv
from bench.report import print_summary
from bench.report.cells import board_cells, headline
from bench.report.markup import to_latex, to_markdown

pytestmark = pytest.mark.filterwarnings("error")


def cells_of(results):
    return board_cells(leaderboard(results), results.manifest)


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


def test_pairing_by_seed_finds_a_difference_that_the_spread_of_seeds_hides(make_results):
    results = make_results({"proposed": 1.0, "even": 1.1})
    results = type(results)(results.runs.sample(frac=1, random_state=0), {}, results.manifest)
    proposed, even = leaderboard(results).to_dict("records")
    assert even["score_low"] < proposed["score"]
    assert [even["percent_vs_proposed_low"], even["percent_vs_proposed_high"]] == pytest.approx(
        [10, 10]
    )
    assert even["score_vs_proposed"] == pytest.approx(0.6)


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
    assert "even" not in headline(board)


def test_one_seed_gives_no_interval_and_says_so(make_results):
    text = to_markdown(cells_of(make_results(seeds=1)))
    assert "One seed, so no intervals" in text
    assert "±" not in text
    assert "nan" not in text


def test_a_ratio_that_is_undefined_on_one_seed_is_shown_as_undefined(make_results):
    results = make_results()
    results.runs.loc[results.runs["seed"] == 1, "ratio"] = np.nan
    assert row_of(results, "greedy")["Ratio"] == "undefined"
    assert "times" not in headline(leaderboard(results))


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


def test_csv_keeps_numbers_exact_and_formulas_as_text(tmp_path):
    names = ["=1+1", " @x", "-a", "+b", "a\r=1", "plain", None]
    table = pd.DataFrame({"=name": names, "value": -1 / 3, "mixed": [-2, "-b", *[None] * 5]})
    write_csv(table, tmp_path / "t.csv")
    read = pd.read_csv(tmp_path / "t.csv", dtype=str)
    assert list(read["'=name"][:6]) == ["'=1+1", "' @x", "'-a", "'+b", "a\n=1", "plain"]
    assert list(map(float, read["value"])) == [-1 / 3] * 7
    assert list(read["mixed"][:2]) == ["-2", "'-b"]


def test_a_narrow_terminal_loses_no_digits_and_no_completion(make_results, capsys, monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "80")
    results = make_results({"proposed": 0.005, "proposed[costs=current]": 0.004})
    results.runs["dropped_requests"] = 300
    print_summary(results)
    out = capsys.readouterr().out
    assert re.search(r"current +1 proposed +0\.02400 .* 100% +99\.97%\n +\[costs=current\]", out)

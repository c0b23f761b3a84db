import re
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bench
from bench.analysis import wording
from bench.analysis.claims import claims
from bench.analysis.leaderboard import leaderboard
from bench.report import leaderboard_html, leaderboard_text, print_summary, publish, text_files
from bench.report.boards import Standings
from bench.report.formatting import to_latex, to_markdown
from bench.report.options import ReportOptions
from bench.report.terminal import summary
from bench.runs.metrics import metric
from envs.errors import InputError
from tests.bench.like_the_paper import like_the_paper
from tests.bench.made_up import made_up_billed_suite, made_up_experiment
from tests.plots.figure_text import caption

pytestmark = pytest.mark.filterwarnings("error")


def cells_of(results, **options):
    return Standings(results, ReportOptions(**options)).board()


def records(table):
    return [dict(zip(table.header, row, strict=True)) for row in table.rows]


def row_of(results, name):
    return next(row for row in records(cells_of(results)) if row["Scheduler"].lower() == name)


def words(text):
    return " ".join(text.split())


def latex(table, formulas=()):
    return to_latex(table, "tab:test", formulas).replace(r"\allowbreak{}", "")


def test_online_schedulers_are_ranked_at_the_reference_point_in_order(make_results):
    results = make_results()
    board = leaderboard(results).set_index("scheduler")
    assert list(board.index[:3]) == ["planner", "lyno[costs=current]", "proposed"]
    assert board.loc["offline", "score"] == pytest.approx(6)  # 3, 6 and 9 on the three seeds
    rows = records(cells_of(results))
    assert [row["Rank"] for row in rows] == [*"12345678-"]
    assert [row[metric("weighs").label] for row in rows[1:3]] == ["this frame", "last frame"]
    assert not any("*" in row["Scheduler"] for row in rows)


def test_a_sweep_prints_the_papers_six_then_the_findings_then_the_others_in_100_columns():
    text = summary(like_the_paper(), ReportOptions(), 100)
    names = re.findall(r"^(\S+)  .*100%", text, re.M)
    assert names[:6] == ["PROPOSED", "RL", "OASDR", "LYNO", "GREEDY", "OFFLINE"]
    assert names[6:] == ["planner", "lyno[costs=current]", "even"]
    assert text.index("OFFLINE  ") < text.index("Of the paper's 8") < text.index("planner")
    assert max(map(len, text.splitlines())) <= 100


def test_a_report_and_its_terminal_output_rank_once(tmp_path, no_figures, monkeypatch):
    module, calls = sys.modules[leaderboard.__module__], []
    rank = module._rank_tracks
    monkeypatch.setattr(module, "_latest", {})
    monkeypatch.setattr(module, "_rank_tracks", lambda *given: calls.append(1) or rank(*given))
    results = made_up_billed_suite()
    publish(results, tmp_path)
    print_summary(results)
    assert len(calls) == 1
    bill = pd.read_csv(tmp_path / "bill.csv")
    parts = bill.filter(regex="_cost$|penalty").sum(axis=1)
    assert list(parts) == pytest.approx(list(bill["score"]))
    results.runs.loc[0, "score"] *= 100
    assert leaderboard(results)["scheduler"][0] == "planner"


def test_the_claims_are_judged_once_until_the_results_change(tmp_path, no_figures, monkeypatch):
    module, calls = sys.modules[claims.__module__], []
    judge = module.judge_claims
    monkeypatch.setattr(module, "_latest", {})
    monkeypatch.setattr(module, "judge_claims", lambda *a, **k: calls.append(1) or judge(*a, **k))
    results = like_the_paper()
    publish(results, tmp_path)
    print_summary(results)
    before = claims(results)
    assert len(calls) == 1
    results.runs.loc[results.runs["scheduler"] == "greedy", "cost"] *= 2
    assert not (after := claims(results)).equals(before)
    for series in results.series.values():
        series["slo_histogram"] = series["slo_histogram"][::-1]
    assert not claims(results).equals(after)


def test_skipping_work_does_not_win(make_results):
    results = make_results({"proposed": 1.2, "lazy": 0.5})
    lazy = results.runs["scheduler"] == "lazy"
    results.runs.loc[lazy, ["score", "unfinished_rounds", "dropped_requests"]] = [99, 400, 10]
    row = row_of(results, "lazy")
    assert (row["Rank"], row["Rounds done"], row["Requests served"]) == ("2", "60.00%", "99.99%")


def test_a_scheduler_that_failed_on_its_most_expensive_seed_is_not_ranked(make_results, fail):
    results = fail(make_results(), "scheduler == 'even' and seed == 2 or scheduler == 'rl'")
    board = leaderboard(results)
    assert list(board["scheduler"][-2:]) == ["even", "rl"]
    assert board["rank"][-2:].isna().all()
    names = [row[1] for row in cells_of(results).rows[-2:]]
    assert names == ["even (2 of 3 seeds)", "RL (0 of 3 seeds)"]
    assert "even" not in Standings(results).headline()


def test_one_seed_gives_no_interval_and_says_so(make_results):
    text = to_markdown(cells_of(make_results(seeds=1)))
    assert "only one seed, there are no confidence intervals" in text
    assert "±" not in text
    assert "nan" not in text


def test_a_ratio_that_is_undefined_on_one_seed_is_shown_as_undefined(make_results):
    results = make_results()
    results.runs.loc[results.runs.eval("seed == 1 and scheduler != 'even'"), "ratio"] = np.nan
    assert row_of(results, "greedy")["Ratio"] == "undefined"
    assert "optimum" not in Standings(results).headline()


@pytest.mark.parametrize("scale", [1e-9, 1e-4, 1e6])
def test_scores_keep_their_digits_at_any_scale(make_results, scale):
    shown = row_of(make_results({"even": 1.234 * scale}), "even")["Score (USD)"]
    assert float(shown.split(" ± ")[0].replace(",", "")) == pytest.approx(7.404 * scale, rel=1e-3)


def test_every_table_says_fitted_reduced_and_synthetic(make_results, capsys):
    results = make_results(fitted=True, quick=True)
    print_summary(results)
    board = cells_of(results)
    for text in (to_markdown(board), latex(board), capsys.readouterr().out):
        assert re.search("Fitted preset.*Reduced run.*Synthetic traces: grid;", words(text))


def test_completion_is_never_rounded_up_to_all():
    shares = [1, 1 - 1e-9, 0.99999, 0.29, 0]
    assert list(map(wording.completion, shares)) == ["100%", "100%", "99.99%", "29.00%", "0.00%"]


def test_names_stay_text_in_markdown_and_latex(make_results):
    board = cells_of(make_results({"a_b|<i>[x](y)\n$&%#{\\z}~^": 1.0, "proposed": 2.0}))
    assert r"| a\_b\|\<i\>\[x\](y) \$\&%#{\\z}\~^ |" in to_markdown(board)
    assert (
        r"1 & a\_b\textbar{}\textless{}i\textgreater{}{[}x{]}(y) \$\&\%\#\{\textbackslash{}z\}"
        r"\textasciitilde{}\textasciicircum{} & "
    ) in latex(board)
    assert r"& $-$50.0 $\pm$ 0.0 &" in latex(board)
    assert latex(board).isascii()


def test_names_and_errors_stay_text_in_the_terminal(make_results, fail, capsys):
    results = make_results({"[/bold]:smile:\x1b[2J": 1.0, "lyno[costs=current]": 2.0})
    print_summary(fail(results, "tasks == 100 and seed == 1", error="[/red] broke"))
    out = words(capsys.readouterr().out)
    assert r"[/bold]:smile:\x1b[2J" in out
    assert "lyno[costs=current]: 1 of 9 runs failed; the first at seed 1, 100 tasks" in out
    assert "[/red] broke" in out


def test_a_narrow_terminal_loses_no_digits_and_no_completion(make_results, capsys, monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "80")
    results = make_results({"proposed": 0.005, "proposed[costs=current]": 0.004})
    results.runs["dropped_requests"] = 300
    print_summary(results)
    out = capsys.readouterr().out
    assert re.search(r"1 +proposed\S* +0\.02400 ± 0\.02981 ", out)
    assert re.search(r"1 +proposed.* 100% +99\.97%", out)
    assert max(map(len, out.splitlines())) <= 80


def printed(results, capsys, **options):
    print_summary(results, **options)
    board = cells_of(results, **options)
    return [words(capsys.readouterr().out), to_markdown(board), latex(board)]


@pytest.mark.parametrize("label", ["mine", "proposed"])
def test_without_the_papers_proposed_nothing_unmeasured_is_shown(make_results, capsys, label):
    specs = {label: None, "even": "even", "offline": "offline"}
    results = make_results({label: 1.1, "even": 1.3, "offline": 1.0}, specs=specs)
    for text in printed(results, capsys):
        assert not re.search("not measured|undefined|Vs|modified|finding|Emissions", text)
    assert leaderboard(results)["percent_vs_proposed"].isna().all()
    for text in printed(results, capsys, baseline="even"):
        assert re.search("difference from even.*15.4|15.4.*difference from even", text, re.DOTALL)


def test_proposed_is_called_modified_and_tuned_under_any_name(make_results):
    specs = {"ours": "proposed", "raw": "proposed[literal=true]"}
    specs["steps"] = "proposed[printed_steps=true]"
    board = cells_of(make_results({"ours": 1.1, "steps": 1.2, "raw": 1.3}, specs=specs))
    names = [row[1] for row in board.rows]
    assert names == ["ours (modified and tuned)", "steps (modified)", "raw"]
    assert "Vs ours (%)" in board.header


def test_emissions_stand_beside_cost_and_relief_is_shown(make_results):
    results = make_results()
    results.runs[["emissions", "event_relief"]] = [12.5, 0.375]
    row = row_of(results, "even")
    assert list(row).index("Emissions (kg CO2e)") == list(row).index("Cost (USD)") + 1
    assert (row["Emissions (kg CO2e)"], row["Load reduction in events"]) == ("12.50", "37.5%")


def test_a_subset_is_ranked_alone_under_its_labels_and_says_so(make_results):
    labels = {"greedy": r"$\alpha_1$ & co"}
    board = cells_of(make_results(), schedulers=["greedy", "even"], labels=labels)
    assert [row[:2] for row in board.rows] == [["1", "even"], ["2", labels["greedy"]]]
    assert "2 of the 9 schedulers" in board.footnote
    assert r"2 & $\alpha_1$ \& co &" in latex(board, [r"$\alpha_1$"])
    assert r"\alpha" not in latex(board)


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
    rows = records(board)
    assert [row["Lead over next"][0] for row in rows] == ["≈", "0", "-", "-"]
    assert (rows[2]["Worst week"], rows[2]["Time per decision (ms)"]) == ("1.500 (w0)", "2.00")
    assert latex(board).isascii()
    assert Standings(results).headline() == (
        "On the fleet track, a is the best online scheduler, at 10.0% above the optimum. Its lead "
        "over b is not statistically significant."
    )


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


def test_the_users_scheduler_comes_first_with_its_rank_distance_and_largest_part():
    results = made_up_billed_suite()
    first, last = Standings(results).user_summary()
    assert first.startswith(
        "On the fleet track, my.py:Mine ranks 1 of 3, at 5.6% above the optimum."
    )
    assert "4.52% lower than that of planner, the second best." in first
    assert last == (
        "On the utility track, my.py:Mine ranks 3 of 3, at 20.6% above the optimum. Its total "
        "ratio is 9.04% higher than that of planner, the best. The largest part of the difference "
        'is "Demand charge": +28.00 USD per week, against +35.00 for all parts together.'
    )
    text = summary(results, ReportOptions(), 100)
    assert text.index("On the fleet track, my.py") < text.index("The edgeflex suite")
    assert {line.split()[1] for line in text.splitlines() if line[:1] == ">"} == {
        *("1", "3", "my.py:Mine")
    }
    assert "| **3** | **my.py:Mine** |" in to_markdown(cells_of(results))
    assert leaderboard_html(results).count('mine">') == 2


def test_the_bill_has_every_term_that_is_used_and_a_new_one_needs_no_edit():
    results = made_up_billed_suite()
    results.runs["water_cost"] = 2.0
    row = records(Standings(results).bill())[4]
    assert row == {
        "Scheduler": "planner",
        "Energy": "245.2",
        "Demand charge": "134.6",
        "switching": "7.2",
        "water": "2.0",
        "Score": "387.0",
        "Peak load (kWh)": "22.10",
        "Equivalent event payment (USD)": "7.000",
    }
    for width, has_peak in ((100, True), (50, False)):
        printed = summary(results, ReportOptions(), width).split("The parts of each scheduler's")[1]
        assert ("22.10" in printed, printed.count("fleet: ")) == (has_peak, 1)


def test_a_tuning_budget_that_all_tracks_share_is_stated_once():
    assert (
        "On each track, planner was tuned with 48 trials on 4 scenarios. The schedulers even and "
        "my.py:Mine were not tuned in this benchmark."
    ) in cells_of(made_up_billed_suite()).footnote


def test_users_costs_metrics_tuning_and_skips_are_in_the_tables():
    results = made_up_billed_suite()
    results = replace(results, runs=results.runs.query("scheduler != 'even' or track == 'fleet'"))
    skip = {"scheduler": "even", "where": "the track utility", "reason": "It needs one zone."}
    results.manifest["skipped"] = [skip]
    del results.manifest["tuning"]["planner"]["fleet"]
    text = words(summary(results, ReportOptions(), 100))
    for said in (
        "even was skipped on the track utility: It needs one zone.",
        "added cost switching. OFFLINE and its bound take it into account, but the built-in online",
        "On the utility track, planner was tuned with 48 trials on 4 scenarios.",
        "On the fleet track, even, my.py:Mine and planner were not tuned",
        "On the utility track, my.py:Mine was not tuned",
        "0.2500 ± 0.1963",  # the metric, over six weeks
    ):
        assert said in text
    assert records(cells_of(results))[0]["switching (USD)"] == "5.450"
    with pytest.raises(InputError, match="no run of even"):
        cells_of(
            replace(results, runs=results.runs.query("scheduler != 'even'")), schedulers=["even"]
        )


def test_tables_survive_when_every_run_with_a_users_cost_and_metric_failed(fail):
    results = fail(made_up_billed_suite(), "seed >= 0")
    assert "is not ranked, because it did not finish" in summary(results, ReportOptions())
    assert "bill.md" not in text_files(Standings(results))


def test_incomplete_results_are_marked_and_compared_only_where_all_finished():
    results = made_up_billed_suite()
    runs = results.runs.query("scheduler != 'even' and (scheduler != 'planner' or seed < 2)")
    manifest = results.manifest | {"incomplete": {"finished": len(runs), "planned": 48}}
    standings = Standings(replace(results, runs=runs, manifest=manifest))
    assert set(standings.ranking["seeds"]) == {2}
    assert standings.ranking["score"][0] == pytest.approx((105 + 2 * 106) / 2)
    assert "28 of 48 runs finished" in standings.caveats()[0]
    assert "no result yet for even" in standings.caveats()[0]
    assert all("Incomplete: 28 of 48" in table.caption for _, table in standings.tables())
    alone = Standings(replace(results, runs=runs, manifest=manifest), ReportOptions("my.py:Mine"))
    assert set(alone.ranking["seeds"]) == {6}


def test_incomplete_results_with_no_scenario_in_common_rank_nobody():
    results = made_up_billed_suite(tracks=["fleet"])
    runs = results.runs.query(
        "scheduler == 'even' and seed < 2 or scheduler == 'planner' and seed > 3"
    )
    manifest = results.manifest | {"incomplete": {"finished": 4, "planned": 24}}
    standings = Standings(replace(results, runs=runs, manifest=manifest))
    assert [row[:2] for row in standings.board().rows] == [
        ["-", "even (2 of 4 seeds)"],
        ["-", "planner (2 of 4 seeds)"],
    ]

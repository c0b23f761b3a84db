from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bench.analysis.claims import claims, judge_claims
from bench.analysis.claims.findings import FINDINGS
from bench.analysis.claims.paper_schedulers import PaperSchedulers
from bench.analysis.claims.verdicts import Measurement, Rule, judge
from bench.analysis.tables import at
from bench.report import findings
from tests.bench.like_the_paper import like_the_paper
from tests.bench.made_up import FACTORS, made_up_results

pytestmark = pytest.mark.filterwarnings("error")


def judged(results):
    return claims(results).set_index("claim")


def change(results, query, **values):
    for column, value in values.items():
        results.runs.loc[results.runs.eval(query), column] = value


def test_results_like_the_papers_bear_out_every_claim():
    table = judged(like_the_paper())
    assert set(table["verdict"]) == {"holds"}
    expected = {
        "cost_vs_greedy": 58.8,
        "cost_vs_oasdr": 13.4,
        "cost_vs_lyno": 20.8,
        "cost_vs_rl": 3.6,
        "cost_over_tasks": 13.4,
        "lowest_training_cost": 3.6,
        "sublinear_regret": 0.5,
        "algorithm_3_time": 3 * (2 - 0.019),
        "efficiency_lyno": 0.68 / 1.31,
        "efficiency_offline": 1.05 / 1.31,
        "noise_cost": 2,
        "ratio_over_noise": 1.18,
        "slo_typical": 60,
        "slo_second_peak": 28,
        "slo_met": 100,
    }
    assert table.loc[list(expected), "measured"].to_dict() == pytest.approx(expected)
    assert "at or above 52.92" in table.loc["cost_vs_greedy", "rule"]


@pytest.mark.parametrize(
    ("rule", "low", "high", "verdict"),
    [
        (Rule(least=10, direction=True), 10, 30, "holds"),
        (Rule(least=10, direction=True), 5, 30, "inconclusive"),
        (Rule(least=10, direction=True), 1, 9, "direction only"),
        (Rule(least=10, direction=True), -1, 9, "does not hold"),
        (Rule(least=0, strict=True), 0, 0, "does not hold"),
        (Rule(most=1, strict=True), 1, 1, "does not hold"),
        (Rule(1, 2), 0, 3, "inconclusive"),
        (Rule(1, 2), 2.5, 3, "does not hold"),
    ],
)
def test_verdicts_follow_the_whole_interval(rule, low, high, verdict):
    assert rule.verdict(low, high) == verdict


def test_a_mean_on_the_right_side_is_not_enough():
    assert judge(Measurement([pd.Series([1.0, 2, 9])]), Rule(least=0)).verdict == "inconclusive"


def test_results_unlike_the_papers_do_not():
    results = like_the_paper({"proposed": 1.4, "greedy": 1.5, "oasdr": 1.3, "offline": 1.0}, 1)
    change(results, "scheduler == 'proposed'", dropped_requests=1000)
    results.timings["Algorithm 1"][:] = 0.02
    table = judged(results)
    assert table.loc["cost_vs_greedy", "verdict"] == "direction only"
    refuted = ["cost_vs_oasdr", "lowest_energy_cost", "ratio", "sublinear_regret", "slo_met"]
    assert set(table.loc[refuted, "verdict"]) == {"does not hold"}
    assert table.loc["algorithm_1_time", "verdict"] == "inconclusive"  # the machine may be busy
    assert list(table.loc["cost_vs_rl", ["verdict", "note"]]) == [
        "not measured",
        "No finished run of rl.",
    ]


def test_one_kind_of_task_or_one_point_is_enough_to_refute():
    results = like_the_paper()
    for run in at(results.runs, scheduler="rl")["run"]:
        results.series[run]["inference_cost_by_model"][2] /= 2
    change(results, "scheduler == 'oasdr' and tasks == 100", cost=results.runs["lower_bound"])
    verdicts = judged(results)["verdict"]
    assert verdicts["lowest_inference_cost"] == verdicts["cost_over_tasks"] == "does not hold"
    assert verdicts["lowest_training_cost"] == verdicts["cost_vs_oasdr"] == "holds"


def test_a_saving_made_by_skipping_work_proves_nothing():
    results = like_the_paper()
    change(results, "scheduler == 'proposed'", unfinished_rounds=100)
    row = judged(results).loc["cost_vs_greedy"]
    assert row["verdict"] == "inconclusive"
    assert "left 10.00% of rounds" in row["note"]


def test_one_seed_settles_only_what_needs_no_interval():
    table = judged(like_the_paper(seeds=1))
    settled = table.index[table["verdict"] != "inconclusive"]
    assert list(settled) == ["sublinear_fit", *(f"algorithm_{n}_time" for n in (1, 2, 3))]
    assert table["low"].isna().all()


def test_a_claim_cannot_hold_on_part_of_its_evidence(fail):
    results = like_the_paper(noise=(-174.0, -164.0))
    table = judged(fail(results, "scheduler == 'rl' or scheduler == 'lyno' and seed == 0"))
    assert table.loc["cost_vs_lyno", "note"] == "Only 2 of 3 seeds give a value."
    held_back = ["cost_vs_lyno", "efficiency_offline", "lowest_regret", "noise_cost"]
    assert set(table.loc[held_back, "verdict"]) == {"inconclusive"}
    assert table.loc["cost_vs_greedy", "verdict"] == "holds"


def test_a_point_that_failed_on_every_seed_is_not_passed_over(fail):
    results = like_the_paper(noise=(-174.0, -164.0, -154.0))
    table = judged(fail(results, "scheduler == 'proposed' and noise == -164"))
    assert set(table.loc[["noise_cost", "ratio_stable"], "verdict"]) == {"not measured"}


def test_any_table_of_runs_can_be_judged():
    results = like_the_paper()
    runs = at(results.runs, tasks=100).drop(columns="status")
    runs["scheduler"] = runs["scheduler"].replace("offline", "offline[gap=0.1]")
    verdicts = judge_claims(runs, results.series).set_index("claim")["verdict"]
    assert verdicts["cost_vs_rl"] == verdicts["ratio"] == verdicts["efficiency_rl"] == "holds"
    assert verdicts["noise_cost"] == verdicts["algorithm_1_time"] == "not measured"
    with pytest.raises(ValueError, match="several points"):
        judge_claims(results.runs, results.series)
    with pytest.raises(ValueError, match="repeat"):
        judge_claims(pd.concat([runs, runs]), results.series)


def test_the_minimum_is_taken_over_means_and_not_within_seeds():
    one, other = pd.Series([1.0, 3] * 10, name="one"), pd.Series([4.0, 1] * 10, name="other")
    found = judge(Measurement([other, one]), Rule(least=1.2))
    assert (found.found.mean, found.verdict) == (2, "holds")
    assert "one" in found.note
    assert judge(Measurement([other, one]), Rule(most=9)).found.mean == 2.5


def test_every_comparison_must_hold_and_one_of_many_must_fail_clearly():
    sure, wide = pd.Series([1.0, 1.1, 1.2]), pd.Series([-9.0, 5, 20])
    assert judge(Measurement([sure, wide]), Rule(least=0)).verdict == "inconclusive"
    barely = pd.Series([-2.0, -3, -4])
    assert judge(Measurement([barely]), Rule(least=0)).verdict == "does not hold"
    assert judge(Measurement([barely, *[sure] * 9]), Rule(least=0)).verdict == "inconclusive"


@pytest.mark.parametrize(("cost", "ratio"), [(1.1, 0.05), (0.9, -0.05)])
def test_noise_that_moves_cost_either_way_is_seen(cost, ratio):
    results = like_the_paper()
    runs = results.runs
    change(results, "noise == -154", cost=cost * runs["cost"], ratio=ratio + runs["ratio"])
    rows = judged(results).loc[["noise_cost", "ratio_stable", "ratio_over_noise"]]
    expected = [abs(102 * cost - 100), 0.05, 1.18 + max(0, ratio)]
    assert list(rows["measured"]) == pytest.approx(expected)
    assert list(rows["verdict"])[:2] == ["does not hold"] * 2


def test_noise_beyond_the_papers_range_cannot_refute_it():
    row = judged(like_the_paper(noise=(-174.0, -100.0))).loc["noise_cost"]
    assert (row["measured"], row["verdict"]) == (pytest.approx(7.4), "inconclusive")


def test_being_better_than_claimed_is_no_failure():
    results = like_the_paper(FACTORS | {"proposed": 1.01})
    change(results, "scheduler != 'offline'", efficiency=1.32 / results.runs["lower_bound"])
    for series in results.series.values():
        series["slo_histogram"] = np.eye(20)[0] * 1e6
    verdicts = judged(results)["verdict"]
    assert set(verdicts) == {"holds", "inconclusive"}
    assert verdicts["efficiency_proposed"] == verdicts["ratio"] == "holds"
    assert verdicts["efficiency_greedy"] == "inconclusive"
    assert {each["outcome"] for each in findings.findings(results)} == {"holds"}


def test_being_less_efficient_than_claimed_fails():
    results = like_the_paper()
    change(results, "scheduler == 'proposed'", efficiency=0.9 / results.runs["lower_bound"])
    assert judged(results).loc["efficiency_proposed", "verdict"] == "does not hold"


def test_regret_that_skipped_work_keeps_low_proves_nothing():
    results = like_the_paper()
    change(results, "scheduler == 'proposed'", unfinished_rounds=100)
    assert judged(results).loc["sublinear_regret", "verdict"] == "inconclusive"


def test_more_seeds_at_the_reference_point_are_used_and_not_missed_elsewhere():
    results = like_the_paper(seeds=5)
    runs = results.runs.query("seed < 3 or tasks == 300 and noise == -174")
    table = judged(replace(results, runs=runs))
    assert set(table["verdict"]) == {"holds"}
    assert list(table.loc[["cost_vs_rl", "noise_cost", "ratio_stable"], "seeds"]) == [5, 3, 3]


def test_the_papers_schedulers_are_found_by_class_and_options():
    specs = {
        "proposed": None,
        "tuned": "proposed",
        "printed": "proposed[printed_steps=true]",
        "lyno": "lyno",
        "oasdr": "oasdr",
        "theirs": "oasdr[routing=own]",
        "rl": "rl[costs=current]",
    }
    found = PaperSchedulers.of(specs)
    assert found.names == {"proposed": "printed", "oasdr": "theirs", "lyno": "lyno"}
    assert (found.stand_ins, found.with_tuned().names["proposed"]) == ({"lyno"}, "tuned")
    assert "LYNO" in found.caveat("proposed", "lyno")
    assert not found.caveat("proposed", "oasdr")


def test_rl_is_the_papers_with_or_without_safe_deadlines_and_the_safe_one_is_preferred():
    old, new = {"old": "rl[routing=own]"}, {"new": "rl[deadlines=safe,routing=own]"}
    for specs, name in ((old, "old"), (new, "new"), (old | new, "new")):
        assert PaperSchedulers.of(specs) == PaperSchedulers({"rl": name})
    assert PaperSchedulers.of({"x": "rl[deadlines=safe]"}).stand_ins == {"rl"}


def test_a_users_scheduler_labelled_proposed_is_not_the_papers():
    results = like_the_paper()
    results.manifest["specs"]["proposed"] = None
    assert set(judged(results).query("figure != '5'")["verdict"]) == {"not measured"}
    assert findings.for_page(results) is None
    assert not findings.for_terminal(results)


def test_an_older_sweep_is_judged_on_stand_ins_that_cannot_refute():
    table = judged(made_up_results(FACTORS | {"oasdr": 1.1}))
    assert list(table.loc[["cost_vs_oasdr", "cost_vs_lyno"], "verdict"]) == [
        "inconclusive",
        "holds",
    ]
    for words in ("tuned step sizes", "routing=own was not run", "cannot refute"):
        assert words in table.loc["cost_vs_oasdr", "note"]
    assert table.loc["sublinear_regret", "verdict"] == "not measured"


def test_another_experiment_has_the_columns_and_no_claims():
    table = claims(like_the_paper(experiment="grid"))
    assert (len(table), list(table)) == (0, list(claims(like_the_paper())))


def test_each_claim_belongs_to_one_finding():
    listed = [claim for each in FINDINGS for claim in (*each.decided_by, *each.details)]
    assert sorted(listed) == sorted(judged(like_the_paper()).index)


def test_a_finding_holds_fails_or_names_what_it_depends_on():
    factors = {"proposed": 1.18, "greedy": 1.5, "oasdr": 1.5, "tuned": 1.1, "offline": 1.0}
    results = like_the_paper(factors, power=1)
    results.manifest["specs"]["tuned"] = "proposed"
    greedy, rivals, ratio, growth, *_ = findings.findings(results)
    assert (greedy["outcome"], "SLOs" in greedy["depends_on"]) == ("depends on a reading", True)
    assert [each["outcome"] for each in (rivals, ratio, growth)] == [
        "inconclusive",
        "holds",
        "fails",
    ]
    assert (ratio["ours"], ratio["tuned"]) == (
        "Its score is 1.180 times OFFLINE's lower bound.",
        "Its score is 1.100 times OFFLINE's lower bound.",
    )
    assert findings.for_page(results)["lead"] == (
        "Of the paper's 8 findings measured here, 5 are reproduced, 1 depends on how the paper is "
        "interpreted, 1 is not reproduced and 1 is inconclusive."
    )


def test_savings_over_the_three_rivals_are_not_reproduced_and_the_evidence_says_more():
    results = like_the_paper(FACTORS | {"oasdr": 1.18 / 1.05})
    _, rivals, _, growth, *_ = findings.findings(results)
    assert (rivals["verdict"], rivals["depends_on"]) == ("not reproduced", "")
    assert rivals["ours"] == (
        "PROPOSED costs 5.0% more than OASDR, 20.8% less than LYNO and 3.6% less than RL."
    )
    assert growth["ours"] == (
        "PROPOSED's regret grows as the work to the power 0.500 and fit is not above zero at the "
        "end of the horizon."
    )


@pytest.mark.parametrize(
    ("verdicts", "expected"),
    [
        (["holds", "inconclusive", "not measured"], ("holds", [0], 2)),
        (["does not hold", "holds"], ("depends on a reading", [1], 2)),
        (["does not hold", "direction only", "not measured"], ("fails", [], 2)),
        (["does not hold", "inconclusive"], ("inconclusive", [], 2)),
    ],
)
def test_over_settings_a_finding_fails_only_if_it_does_in_all(verdicts, expected):
    by_setting = {number: {"cost_vs_greedy": each} for number, each in enumerate(verdicts)}
    assert FINDINGS[0].over_settings(by_setting) == expected


@pytest.mark.parametrize("who", ["proposed", "greedy"])
def test_two_points_of_completion_on_either_side_are_unequal_work(who):
    results = like_the_paper({"proposed": 1.2, "greedy": 9.0})
    change(results, f"scheduler == '{who}'", unfinished_rounds=20)
    assert "different amounts of work" in judged(results).loc["cost_vs_greedy", "note"]

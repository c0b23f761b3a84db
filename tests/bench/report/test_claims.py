import numpy as np
import pandas as pd
import pytest

from bench.analysis.claims import claims, judge_claims
from bench.analysis.claims.verdicts import Measurement, Rule, judge
from bench.analysis.tables import at

pytestmark = pytest.mark.filterwarnings("error")


def judged(results):
    return claims(results).set_index("claim")


def change(results, query, **values):
    for column, value in values.items():
        results.runs.loc[results.runs.eval(query), column] = value


def test_results_like_the_papers_bear_out_every_claim(make_results):
    table = judged(make_results())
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
    assert judge(Measurement(pd.Series([1.0, 2, 9])), Rule(least=0))[1] == "inconclusive"


def test_results_unlike_the_papers_do_not(make_results):
    results = make_results({"proposed": 1.4, "greedy": 1.5, "oasdr": 1.3, "offline": 1.0})
    change(results, "scheduler == 'proposed'", dropped_requests=1000)
    for series in results.series.values():
        series["regret"] = np.minimum(np.arange(1.0, 49), 30)  # flat only once arrivals end
    results.timings["Algorithm 1"][:] = 0.02
    table = judged(results)
    assert table.loc["cost_vs_greedy", "verdict"] == "direction only"
    refuted = ["cost_vs_oasdr", "lowest_energy_cost", "ratio", "sublinear_regret", "slo_met"]
    assert set(table.loc[[*refuted, "algorithm_1_time"], "verdict"]) == {"does not hold"}
    assert list(table.loc["cost_vs_rl", ["verdict", "note"]]) == [
        "not measured",
        "No finished run of rl.",
    ]


def test_one_kind_of_task_or_one_point_is_enough_to_refute(make_results):
    results = make_results()
    for run in at(results.runs, scheduler="rl")["run"]:
        results.series[run]["inference_cost_by_model"][2] /= 2
    change(results, "scheduler == 'oasdr' and tasks == 100", cost=results.runs["lower_bound"])
    verdicts = judged(results)["verdict"]
    assert verdicts["lowest_inference_cost"] == verdicts["cost_over_tasks"] == "does not hold"
    assert verdicts["lowest_training_cost"] == verdicts["cost_vs_oasdr"] == "holds"


def test_a_saving_made_by_skipping_work_proves_nothing(make_results):
    results = make_results()
    change(results, "scheduler == 'proposed'", unfinished_rounds=100)
    row = judged(results).loc["cost_vs_greedy"]
    assert row["verdict"] == "inconclusive"
    assert "left 10.00% of rounds" in row["note"]


def test_one_seed_settles_only_what_needs_no_interval(make_results):
    table = judged(make_results(seeds=1))
    settled = table.index[table["verdict"] != "inconclusive"]
    assert list(settled) == ["sublinear_fit", *(f"algorithm_{n}_time" for n in (1, 2, 3))]
    assert table["low"].isna().all()


def test_a_claim_cannot_hold_on_part_of_its_evidence(make_results, fail):
    results = make_results(noise=(-174.0, -164.0))
    table = judged(fail(results, "scheduler == 'rl' or scheduler == 'lyno' and seed == 0"))
    assert table.loc["cost_vs_lyno", "note"] == "Only 2 of 3 seeds give a value."
    held_back = ["cost_vs_lyno", "efficiency_offline", "lowest_regret", "noise_cost"]
    assert set(table.loc[held_back, "verdict"]) == {"inconclusive"}
    assert table.loc["cost_vs_greedy", "verdict"] == "holds"


def test_a_point_that_failed_on_every_seed_is_not_passed_over(make_results, fail):
    results = make_results(noise=(-174.0, -164.0, -154.0))
    table = judged(fail(results, "scheduler == 'proposed' and noise == -164"))
    assert set(table.loc[["noise_cost", "ratio_stable"], "verdict"]) == {"not measured"}


def test_any_table_of_runs_can_be_judged(make_results):
    results = make_results()
    runs = at(results.runs, tasks=100).drop(columns="status")
    runs["scheduler"] = runs["scheduler"].replace("offline", "offline[gap=0.1]")
    verdicts = judge_claims(runs, results.series).set_index("claim")["verdict"]
    assert verdicts["cost_vs_rl"] == verdicts["ratio"] == verdicts["efficiency_rl"] == "holds"
    assert verdicts["noise_cost"] == verdicts["algorithm_1_time"] == "not measured"
    with pytest.raises(ValueError, match="several points"):
        judge_claims(results.runs, results.series)
    with pytest.raises(ValueError, match="repeat"):
        judge_claims(pd.concat([runs, runs]), results.series)

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bench.analysis.design import Design
from bench.analysis.leaderboard import LEADERBOARD_COLUMNS, leaderboard
from bench.analysis.pooling import at_each_point, with_variants
from bench.analysis.profiles import excess_over_best, profile
from bench.runs.metrics import METRICS
from envs.errors import InputError
from tests.bench.made_up import made_up_experiment

pytestmark = pytest.mark.filterwarnings("error")


def interval(values):
    """SciPy's, to hold ours against."""
    return [np.mean(values), *stats.ttest_1samp(values, 0).confidence_interval()]


def sign_flips(differences):
    return stats.permutation_test([differences], np.sum, permutation_type="samples")


def ends(row, column):
    return [row[column], row[f"{column}_low"], row[f"{column}_high"]]


def grid(**manifest):
    """Two settings by two values of an option of `mine`, on three seeds."""
    points = [
        {"event_share": share, "mine.v": v, "seed": seed, "size": 1 + seed}
        for share, v, seed in itertools.product((0.1, 0.3), (3, 30), range(3))
    ]

    def factor(name, point):
        own = point["mine.v"] / 100 - 0.1 if name == "mine" else 0
        return 1.2 + point["event_share"] + point["seed"] ** 2 / 10 + own

    return made_up_experiment("grid", points, factor, option_axes={"mine.v": ["mine"]}, **manifest)


def test_pairing_by_seed_finds_a_difference_that_the_spread_of_seeds_hides(make_results):
    results = make_results({"proposed": 1.0, "even": 1.1})
    results = type(results)(results.runs.sample(frac=1, random_state=0), {}, results.manifest)
    proposed, even = leaderboard(results).to_dict("records")
    assert even["score_low"] < proposed["score"]
    assert [even["percent_vs_proposed_low"], even["percent_vs_proposed_high"]] == pytest.approx(
        [10, 10]
    )
    assert even["score_vs_proposed"] == pytest.approx(0.6)


def test_seeds_that_only_the_reference_point_has_are_not_missed_elsewhere(make_results):
    results = make_results(seeds=5)
    runs = results.runs.query("seed < 2 or tasks == 300 and noise == -174")
    board = leaderboard(type(results)(runs, {}, results.manifest | {"seeds": [0, 1]}))
    assert (set(board["seeds"]), set(board["missing_seeds"])) == ({5}, {0})


def test_a_grids_interval_is_over_seeds_and_each_value_of_an_option_is_ranked():
    board = leaderboard(grid()).set_index("variant")
    assert list(board.index) == ["mine[v=3]", "even", "mine[v=30]", "offline"]
    assert list(board["scheduler"]) == ["mine", "even", "mine", "offline"]
    assert ends(board.loc["even"], "ratio") == pytest.approx(interval([1.4, 1.5, 1.8]))


@pytest.mark.parametrize(("baseline", "own"), [("mine", -0.07), ("mine[v=30]", 0.2), ("even", 0)])
def test_the_baseline_is_paired_at_each_point(baseline, own):
    row = leaderboard(grid(baseline=baseline)).set_index("variant").loc["even"]
    by_seed = [
        np.mean([-100 * own / (r + own) for r in (m - 0.1, m + 0.1)]) for m in (1.4, 1.5, 1.8)
    ]
    assert row["percent_vs_baseline"] == pytest.approx(np.mean(by_seed))
    assert row["score_vs_baseline"] == pytest.approx(-2 * own)


def test_an_unknown_baseline_is_refused():
    with pytest.raises(InputError, match="evn"):
        leaderboard(grid(), "evn")


def test_a_failure_at_one_point_unranks_only_that_variant(fail):
    results = fail(
        grid(), "scheduler == 'mine' and `mine.v` == 3 and event_share > 0.2 and seed == 0"
    )
    board = leaderboard(results).set_index("variant")
    assert board["rank"].dropna().to_dict() == {"even": 1, "mine[v=30]": 2}
    points = at_each_point(results.runs, Design.of(results))
    assert points.loc[points["ratio"].isna(), ["event_share", "mine.v"]].to_numpy().tolist() == [
        [0.3, 3]
    ]


def test_instances_are_the_samples_and_the_largest_does_not_decide():
    sizes = {"a": 1, "b": 1, "c": 1000}
    points = [
        {"instance": name, "size": sizes[name], "seed": s} for name in sizes for s in range(4)
    ]
    ratios = {"even": {"a": 1.5, "b": 1.6, "c": 1.1}, "mine": {"a": 1.1, "b": 1.0, "c": 1.2}}
    results = made_up_experiment("instances", points, lambda name, at: ratios[name][at["instance"]])
    mine, even, _ = leaderboard(results).to_dict("records")
    assert mine["scheduler"] == "mine"
    assert mine["score"] > even["score"]
    assert ends(mine, "ratio") == pytest.approx(interval([1.1, 1.0, 1.2]))


def suite(weeks, ratios, version=1, sizes=None):
    points = [
        {"track": "fleet", "week": week, "seed": seed, "size": sizes[seed] if sizes else 1}
        for seed, week in enumerate(weeks)
    ]
    results = made_up_experiment(
        "suite", points, lambda name, point: ratios[name][point["seed"]], [*ratios, "offline"]
    )
    results.manifest["suite"]["version"] = version
    return results


@pytest.mark.parametrize(
    ("version", "key", "first"),
    [(1, "ratio", "b"), ("1 (modified)", "ratio", "b"), ("2 (modified)", "total_ratio", "a")],
)
def test_a_tiny_week_decides_the_ranking_only_in_version_1(version, key, first):
    ratios = {"a": [1.1, 1.1, 4.0], "b": [1.2, 1.2, 2.0]}
    board = leaderboard(suite("xyz", ratios, version, sizes=[10, 10, 0.1]))
    assert (board["ranked_by"][0], board["scheduler"][0]) == (key, first)
    row = board.set_index("scheduler").loc["a"]
    assert (row["total_ratio"], row["worst_week"]) == (pytest.approx(22.4 / 20.1), "z")


def test_the_total_ratios_interval_is_over_weeks_and_inverts_scipys_t_test():
    ratios, sizes = [1.0, 1.2, 1.3, 1.1, 1.5], [4, 6, 5, 7, 4]
    row = leaderboard(suite("aabcd", {"even": ratios}, 2, sizes)).iloc[0]
    scores, bounds = np.array([5.6, 6.5, 7.7, 6.0]), np.array([5, 5, 7, 4])
    ratio, low, high = ends(row, "total_ratio")
    assert (ratio, row["units"]) == (pytest.approx(25.8 / 21), 4)
    assert low < ratio < high
    for end in (low, high):
        assert stats.ttest_1samp(scores - end * bounds, 0).pvalue == pytest.approx(0.05)


@pytest.mark.parametrize("weeks", [12, 20])
def test_one_very_bad_week_does_not_hide_a_lead_in_every_week(weeks):
    ratios = {"a": np.full(weeks, 1.0), "b": np.append(np.linspace(1.01, 1.05, weeks - 1), 3)}
    assert stats.ttest_rel(*ratios.values()).pvalue > 0.2
    first = leaderboard(suite([f"w{n}" for n in range(weeks)], ratios, 2)).iloc[0]
    assert not first["tied_with_next"]
    assert 0.01 < first["lead_low"] < first["lead"] < first["lead_high"]


def test_the_interval_of_a_lead_inverts_scipys_permutation_test():
    random = np.random.default_rng(1)
    sizes, leads = random.uniform(1, 5, 9), random.lognormal(-3, 1, 9) - 0.03
    ratios = {"a": np.full(9, 1.1), "b": 1.1 + leads}
    first = leaderboard(suite("abcdefghi", ratios, 2, list(sizes))).iloc[0]
    for end, outward in ((first["lead_low"], -1e-6), (first["lead_high"], 1e-6)):
        outside, inside = (sign_flips((leads - end - step) * sizes) for step in (outward, -outward))
        assert outside.pvalue <= 0.05 < inside.pvalue


def test_a_week_without_a_positive_bound_still_counts_in_the_total():
    results = suite("abc", {"even": [1.1, 1.1, 1.1]}, 2, sizes=[10, 10, 10])
    results.runs.loc[results.runs["week"] == "c", ["lower_bound", "ratio"]] = [-1, np.nan]
    row = leaderboard(results).iloc[0]
    assert (row["ranked_by"], row["total_ratio"]) == ("total_ratio", pytest.approx(33 / 19))
    assert np.isnan([row["ratio"], row["total_ratio_low"]]).all()


def test_a_scheduler_that_was_skipped_at_the_hardest_point_is_not_ranked():
    results = grid()
    runs = results.runs.query("scheduler != 'even' or event_share < 0.2")
    board = leaderboard(replace(results, runs=runs)).set_index("variant")
    assert board["rank"].dropna().to_dict() == {"mine[v=3]": 1, "mine[v=30]": 2}


def test_every_column_is_described():
    known = {*LEADERBOARD_COLUMNS, *(each.name for each in METRICS)}
    board = leaderboard(suite("ab", {"even": [1.1, 1.2]}))
    assert {name.removesuffix("_low").removesuffix("_high") for name in board} <= known


def test_seeds_within_a_week_count_once():
    row = leaderboard(suite("aaabc", {"even": [1.0, 1.1, 1.8, 1.4, 1.2]})).iloc[0]
    assert ends(row, "ratio") == pytest.approx(interval([1.3, 1.4, 1.2]))
    assert (row["worst_week"], row["worst_ratio"], row["units"]) == ("b", 1.4, 3)


def test_one_week_alone_has_an_interval_over_its_seeds():
    row = leaderboard(suite("aaa", {"even": [1.0, 1.1, 1.8]})).iloc[0]
    assert row["unit"] == "seed"
    assert ends(row, "ratio") == pytest.approx(interval([1.0, 1.1, 1.8]))


@pytest.mark.parametrize("version", [1, 2])
def test_neighbours_are_tied_exactly_when_scipys_paired_test_says_so(version):
    random, outcomes = np.random.default_rng(0), []
    shared = random.uniform(1, 2, 6)
    ratios = {f"s{n}": shared + 0.01 * n + random.normal(0, 0.01, 6) for n in range(12)}
    sizes = [3, 4, 9, 5, 2, 6]
    board = leaderboard(suite("abcdef", ratios, version, sizes))[:-1]
    tested = {name: own * (sizes if version == 2 else 1) for name, own in ratios.items()}
    scipys = stats.ttest_rel if version == 1 else lambda a, b: sign_flips(a - b)
    for (_, first), (_, second) in itertools.pairwise(board.iterrows()):
        test = scipys(tested[first["scheduler"]], tested[second["scheduler"]])
        with_best = scipys(tested[board["scheduler"][0]], tested[second["scheduler"]])
        assert second["tied_with_best"] == (with_best.pvalue >= 0.05)
        assert (first["lead_low"] <= 0) == first["tied_with_next"]
        assert first["tied_with_next"] == (test.pvalue >= 0.05)
        outcomes.append(first["tied_with_next"])
    assert set(outcomes) == {True, False}
    assert board["tied_with_next"].iloc[-1] is pd.NA


def test_a_profile_weighs_weeks_alike_and_a_failure_never_arrives(fail):
    results = suite("aab", {"x": [1.0, 1.5, 1.0], "y": [1.25, 1.0, 2.0]})
    results = fail(results, "scheduler == 'y' and week == 'b'")
    table = profile(excess_over_best(with_variants(results.runs, Design.of(results))), 0.1)
    shares = table.pivot(index="percent_above_best", columns="scheduler", values="percent_of_weeks")
    assert list(shares.index) == pytest.approx([0.1, 25, 50, 75])
    assert shares.to_dict("list") == {"x": [75, 75, 100, 100], "y": [25, 50, 50, 50]}

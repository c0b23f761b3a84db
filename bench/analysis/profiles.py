"""Performance profiles, after Dolan and Moré: how often a scheduler is near the best."""

import numpy as np
import pandas as pd


def online_runs(runs: pd.DataFrame) -> pd.DataFrame:
    """`runs` without OFFLINE's, including its failed ones, whose `weighs` may be missing."""
    return runs[~runs["variant"].isin(runs.loc[runs["weighs"] == "hindsight", "variant"])]


def excess_over_best(runs: pd.DataFrame) -> pd.DataFrame:
    """For each online run of one track: variant, `excess` and `weight`.

    The excess is the percentage above the best online score on that scenario, and is infinite for
    a failed run. Weights sum to 1 for a variant, with the same for each week. A scenario whose
    best score is not positive has no such percentage, and is left out.
    """
    online = online_runs(runs)
    best = online.groupby(["week", "seed"])["score"].transform("min")
    online = online.assign(excess=(100 * (online["score"] / best - 1)).fillna(np.inf))[best > 0]
    seeds = online.groupby(["variant", "week"])["seed"].transform("size")
    return online.assign(weight=1 / seeds / online["week"].nunique())


def profile(excesses: pd.DataFrame, least: float) -> pd.DataFrame:
    """Each variant's `percent_of_weeks` within each `percent_above_best`, from `least` on."""
    finite = excesses["excess"][np.isfinite(excesses["excess"])]
    limits = np.unique([least, *finite[finite > least]])
    limits = np.append(limits, 1.5 * limits[-1])  # so that the last step has a top
    return pd.concat(
        pd.DataFrame(
            {
                "scheduler": variant,
                "percent_above_best": limits,
                "percent_of_weeks": (own["excess"].to_numpy() <= limits[:, None])
                @ (100 * own["weight"].to_numpy()),
            }
        )
        for variant, own in excesses.groupby("variant", sort=False)
    )

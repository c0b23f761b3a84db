"""Who came first, in the sentence that opens a report."""

from collections.abc import Callable

import pandas as pd

from bench.analysis import wording

Label = Callable[[str], str]


def headline(ranking: pd.DataFrame, label: Label) -> str:
    """From a leaderboard: one sentence, or one for each track."""
    if "track" not in ranking:
        return _winner(ranking, label)
    tracks = ranking.groupby("track", sort=False)
    return " ".join(_track_winner(track, part, label) for track, part in tracks)


def _first(ranking: pd.DataFrame, label: Label) -> str:
    first = ranking.loc[ranking["rank"].eq(1).fillna(False), "variant"]
    return wording.listed([label(variant) for variant in first])


def _winner(ranking: pd.DataFrame, label: Label) -> str:
    if not (names := _first(ranking, label)):
        return "No online scheduler finished on every seed, so none is ranked."
    row = ranking.iloc[0]
    sentence = f"The best {row['ranked_by']} among online schedulers is that of {names}"
    if pd.notna(row["ratio"]):
        sentence += f", at {row['ratio']:.3f} times OFFLINE's lower bound"
    if row["percent_vs_baseline"] < 0:
        sentence += f", {-row['percent_vs_baseline']:.1f}% below {label(row['baseline'])}"
        if not row["percent_vs_baseline_high"] < 0:
            sentence += f" (these {row['unit']}s do not show that this is more than chance)"
    return sentence + "."


def _track_winner(track: str, ranking: pd.DataFrame, label: Label) -> str:
    if not (names := _first(ranking, label)):
        return f"On {track}, none is ranked."
    row = ranking.to_dict("records")[0]
    sentence = f"First on {track}: {names}"
    if pd.notna(row["ratio"]):
        sentence += f", at {row['ratio']:.3f}"
    if row["tied_with_next"] is True and ranking["rank"].iloc[1] > 1:
        sentence += f", not told apart from {label(ranking['variant'].iloc[1])}"
    return sentence + "."

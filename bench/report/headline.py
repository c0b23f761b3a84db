"""The sentences that open a report: who is best, how the user's scheduler did, and caveats."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pandas as pd

from bench.analysis import wording
from bench.analysis.design import Design
from bench.analysis.leaderboard import score_parts
from bench.report.columns import Row
from bench.report.formatting import signed_format
from bench.report.options import ReportOptions
from bench.runs.metrics import metric

Label = Callable[[str], str]  # from a variant's name to what the reader sees
_NOT_TUNED = "not tuned in this benchmark"


def headline(ranking: pd.DataFrame, label: Label) -> str:
    """Which scheduler of a leaderboard is best, on each track if it has tracks."""
    return " ".join(_best(track, rows, label) for track, rows in _tracks(ranking))


def _tracks(ranking: pd.DataFrame) -> Iterator[tuple[str, list[Row]]]:
    for track, part in (
        ranking.groupby("track", sort=False) if "track" in ranking else [("", ranking)]
    ):
        yield track, part.to_dict("records")


def _ranked(rows: list[Row]) -> list[Row]:
    return [row for row in rows if pd.notna(row["rank"])]


def _above_optimum(row: Row) -> str:
    ratio = row["total_ratio" if row["ranked_by"] == "total_ratio" else "ratio"]
    return f", at {ratio - 1:.1%} above the optimum" if pd.notna(ratio) else ""


def _best(track: str, rows: list[Row], label: Label) -> str:
    place, ranked = wording.on_tracks([track]), _ranked(rows)
    if not ranked:
        return f"{place}{'no' if track else 'No'} online scheduler finished every scenario."
    first, best = ranked[0], [label(row["variant"]) for row in ranked if row["rank"] == 1]
    verb = "are the best online schedulers" if len(best) > 1 else "is the best online scheduler"
    said = [f"{place}{wording.listed(best)} {verb}{_above_optimum(first)}."]
    if len(best) == 1 and first["tied_with_next"] is True:
        said.append(f"Its lead over {label(ranked[1]['variant'])} {_untested(first)}.")
    if not track and first["percent_vs_baseline"] < 0:
        sure = first["percent_vs_baseline_high"] < 0
        said.append(
            f"Its score is {-first['percent_vs_baseline']:.1f}% lower than that of "
            f"{label(first['baseline'])}{'' if sure else f', which {_untested(first)}'}."
        )
    return " ".join(said)


def _untested(row: Row) -> str:
    if row["units"] == 1:
        return f"cannot be tested on one {row['unit']}"
    return "is not statistically significant"


def user_summary(
    ranking: pd.DataFrame, design: Design, manifest: Mapping[str, Any], label: Label
) -> list[str]:
    """For each user's scheduler and track: its rank, its distance from the best, and why."""
    said = []
    for user in design.users:
        for track, rows in _tracks(ranking):
            # If a grid varied its options, the first variant is its best.
            if own := next((row for row in rows if row["scheduler"] == user), None):
                money = wording.money(wording.of_track(manifest, track))
                place = wording.on_tracks([track])
                said.append(place + _standing(own, _ranked(rows), money, label))
    return [text for text in said if text]


def _standing(own: Row, ranked: list[Row], money: str, label: Label) -> str:
    name = label(own["variant"])
    if pd.isna(own["rank"]):
        reason = "did not finish every scenario" if own["missing_seeds"] else "knows the future"
        return f"{name} is not ranked, because it {reason}."
    if len(ranked) == 1:
        return f"{name} is the only ranked scheduler{_above_optimum(own)}."
    opening = f"{name} ranks {own['rank']} of {len(ranked)}{_above_optimum(own)}."
    other = next(row for row in ranked if row is not own)
    rival, key = label(other["variant"]), own["ranked_by"]
    if own["rank"] == other["rank"]:
        return f"{opening} It shares first place with {rival}."
    leads, change = own["rank"] == 1, abs(own[key] - other[key])
    size = f"{100 * change / abs(other[key]):.3g}% " if other[key] else ""
    tied = own["tied_with_next" if leads else "tied_with_best"]
    doubt = f", and this {_untested(own)}" if tied else ""
    distance = (
        f"Its {wording.MEASURES[key]} is {size}{'lower' if leads else 'higher'} than that of "
        f"{rival}, the {'second ' * leads}best{doubt}."
    )
    return " ".join(filter(None, (opening, distance, _largest_part(own, other, leads, money))))


def _largest_part(own: Row, other: Row, leads: bool, money: str) -> str:
    """Name the part of the score that differs most between two rows."""
    sign = -1 if leads else 1
    parts = pd.Series({name: sign * (own[name] - other[name]) for name in score_parts(own)})
    if not (parts > 0).any():
        return ""
    name, total = parts.idxmax(), own["score"] - other["score"]
    spec = signed_format([parts[name]])
    return (
        f'The largest part of the difference is "{metric(name).label}": '
        f"{sign * parts[name]:{spec}} {money} per {'week' if 'track' in own else 'scenario'}, "
        f"against {total:{spec}} for all parts together."
    )


def caveats(
    ranking: pd.DataFrame, design: Design, manifest: Mapping[str, Any], options: ReportOptions
) -> list[str]:
    """Whether the results are incomplete, who was skipped, and who ignores a user's cost."""
    said = []
    if part := manifest.get("incomplete"):
        present = set(ranking["scheduler"]) | {s["scheduler"] for s in manifest.get("skipped", ())}
        absent = [options.label(n) for n in design.specs if options.shows(n) and n not in present]
        said.append(
            f"These results are incomplete: {part['finished']:,} of {part['planned']:,} runs "
            "finished. Schedulers are ranked only on the scenarios that all of them finished."
            + f" There is no result yet for {wording.listed(absent)}." * bool(absent)
            + " Repeat the command to finish the other runs."
        )
    skipped = [each for each in manifest.get("skipped") or () if options.shows(each["scheduler"])]
    return [*said, *wording.skipped(skipped, options.label), *added_costs(manifest)]


def added_costs(manifest: Mapping[str, Any]) -> list[str]:
    """A caveat that built-in online schedulers ignore the user's costs, if there are any."""
    costs = manifest.get("costs") or []
    several = len(costs) > 1
    return [
        f"Every score includes the added cost{'s' * several} {wording.listed(costs)}. OFFLINE and "
        f"its bound take {'them' if several else 'it'} into account, but the built-in online "
        "schedulers do not."
    ] * bool(costs)


def tuning(ranking: pd.DataFrame, manifest: Mapping[str, Any], label: Label) -> str:
    """Which rows of a leaderboard were tuned and with what budget; empty if it is not recorded."""
    if manifest.get("tuning") is None:
        return ""
    variants: dict[tuple[str, str], list[str]] = {}  # by budget and track
    for row in ranking[ranking["weighs"] != "hindsight"].to_dict("records"):
        budgets = manifest["tuning"].get(row["scheduler"]) or {}
        found = budgets.get(row["track"]) if "track" in row else next(iter(budgets.values()), None)
        budget = _NOT_TUNED
        if found:
            sizes = [(found.get("trials"), "trial"), (found.get("scenarios"), "scenario")]
            size = " on ".join(wording.count(*each) for each in sizes if each[0])
            budget = f"tuned with {size or 'an unrecorded budget'}"
        variants.setdefault((budget, row.get("track", "")), []).append(label(row["variant"]))
    tracks: dict[tuple[str, tuple[str, ...]], list[str]] = {}  # by budget and schedulers
    for budget, track in sorted(variants, key=lambda key: key[0] == _NOT_TUNED):
        tracks.setdefault((budget, tuple(sorted(variants[budget, track]))), []).append(track)
    said = []
    for (budget, names), where in tracks.items():
        noun, verb = ("schedulers", "were") if len(names) > 1 else ("scheduler", "was")
        opening = wording.on_tracks(where) or f"The {noun} "
        if len(where) > 1 and set(where) == set(ranking["track"]):
            opening = f"The {noun} " if budget == _NOT_TUNED else "On each track, "
        said.append(f"{opening}{wording.listed(names)} {verb} {budget}.")
    return " ".join(said)

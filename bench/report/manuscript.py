"""Files to include in a paper: a table for one column, a methods paragraph and its references."""

import re
from collections.abc import Collection, Iterator, Mapping
from importlib import resources
from typing import Any

import pandas as pd

from bench.analysis import wording
from bench.analysis.leaderboard import score_parts
from bench.analysis.statistics import FEWEST_FOR_SIGN_FLIPS
from bench.report import headline
from bench.report.boards import Standings
from bench.report.formatting import BLANK, FormattedTable, latex_text
from envs.errors import InputError, unknown_name

_MOST_METRICS = 3  # more would not fit in one column
_MOST_COLUMNS_WITH_INTERVALS = 2
_LOWER_IS_BETTER = (
    *("total_ratio", "ratio", "worst_ratio", "score", "cost", "emissions", "energy"),
    *("event_energy", "peak_grid_energy", "forced_share", "decision_seconds", "route_seconds"),
)
_HIGHER_IS_BETTER = (
    *("rounds_completed", "requests_completed", "event_relief", "event_energy_given_up"),
    "event_payment",
)
# The keys are those of references.bib.
_SCHEDULER_SOURCES = {
    "proposed": "zhu_colocation",
    "greedy": "zhu_colocation",
    "rl": "zhu_colocation",
    "oasdr": "shi2024migration",
    "lyno": "tang2024joint",
    "wait-awhile": "wiesner2021wait",
    "roro": "lechowicz2024conversion",
}
_ZONES = "zones/(california|new-york|texas|virginia)"
_DATA_SOURCES = {  # by the names that `fetch` and the publishers give to the files
    r"^sites/(site\.csv|.*optus)": "eua_dataset",
    r"comed": "comed_prices",
    r"elia": "elia_load",
    r"ByQhrEntryExit|En\d\d(week|sat|sun)": "tfl_counts",
    r"part-\d{5}-of-00500": "wilkes2011google",
    rf"^{_ZONES}/prices/hourly\.csv": "sustaincluster",
    rf"^{_ZONES}/grid/hourly\.csv": "eia_demand",
    r"carbon/[A-Z-]+_\d{4}_hourly\.csv": "electricity_maps",
}
_KINDS = {
    "prices": "electricity prices",
    "grid": "grid load",
    "carbon": "carbon intensity",
    "requests": "inference requests",
    "arrivals": "job arrivals",
    "sites": "site locations",
}


def compact_table(standings: Standings) -> FormattedTable:
    """Schedulers as rows and tracks as columns, with a block of rows for each chosen metric.

    Without tracks, the metrics are the columns.

    Raises:
        InputError: A metric is unknown or was not measured, or there are too many.
    """
    ranking, metrics = standings.ranking, _chosen_metrics(standings)
    suite = "track" in ranking
    tracks = list(ranking["track"].unique()) if suite else [""]
    intervals = len(tracks if suite else metrics) <= _MOST_COLUMNS_WITH_INTERVALS
    columns = {name: standings.formats.column(name, interval=intervals) for name in metrics}
    order = ranking["rank"].astype(float).groupby(ranking["variant"], sort=False).mean()
    variants = list(order.sort_values(kind="stable").index)
    by_variant = {row["variant"]: row for row in ranking.to_dict("records")}
    names = [standings.row_name(by_variant[name] | {"missing_seeds": 0}) for name in variants]
    blocks = [[(name, track) for track in tracks] for name in metrics]
    if not suite:
        blocks = [[(name, "") for name in metrics]]
    header = [track or columns[name].header for name, track in blocks[0]]
    rows: list[list[str]] = []
    emphasis, headings = {}, {}
    for block in blocks:
        if len(blocks) > 1:
            headings[len(rows)] = columns[block[0][0]].header
        cells = []
        for title, (name, track) in zip(header, block, strict=True):
            part = ranking[ranking["track"] == track] if suite else ranking
            part = part[part["missing_seeds"] == 0]
            own = {row["variant"]: columns[name].cell(row) for row in part.to_dict("records")}
            cells.append([own.get(variant, BLANK) for variant in variants])
            for variant, style in _emphasis(part, name):
                emphasis[len(rows) + variants.index(variant), title] = style
        rows += map(list, zip(names, *cells, strict=True))
    what = columns[metrics[0]].header if suite and len(metrics) == 1 else "Results"
    where = " on each track" * suite
    explained = {
        "The best online scheduler is in bold.": "textbf" in emphasis.values(),
        "Underlined values are not significantly worse.": "underline" in emphasis.values(),
        "A dash marks a missing result.": any(BLANK in row for row in rows),
        "Intervals are at the 95% level.": any("±" in "".join(row) for row in rows),
    }
    caption = [f"{what}{where}{_direction(metrics)}.", *filter(explained.get, explained)]
    notes = [column.note for column in columns.values()]
    notes += [*headline.added_costs(standings.manifest), wording.signature(standings.manifest)]
    return FormattedTable(
        ["Scheduler", *header],
        rows,
        caption=" ".join(caption),
        notes=notes,
        headings=headings,
        emphasis=emphasis,
    )


def _chosen_metrics(standings: Standings) -> list[str]:
    ranking, design = standings.ranking, standings.design
    known = [*_LOWER_IS_BETTER, *_HIGHER_IS_BETTER, *score_parts(ranking), *design.user_metrics]
    measured = [name for name in known if name in ranking and ranking[name].notna().any()]
    chosen = list(dict.fromkeys(standings.options.table_metrics or ()))
    for name in chosen:
        if name not in known:
            raise unknown_name("table metric", name, measured)
        if name not in measured:
            raise InputError(
                f"These results have no values of {name}. Choose from {', '.join(measured)}."
            )
    if len(chosen) > _MOST_METRICS:
        raise InputError(
            f"The compact table has room for {_MOST_METRICS} metrics, and {len(chosen)} were "
            "given. Choose fewer. leaderboard.tex and bill.tex have more columns."
        )
    usual = [design.ratio_column] if design.kind == "suite" else ["score", "ratio"]
    return chosen or [name for name in usual if name in measured] or ["score"]


def _sign(name: str) -> int:
    """1 if lower is better, -1 if higher is better, and 0 for a user's own metric."""
    return (name in (*_LOWER_IS_BETTER, *score_parts([name]))) - (name in _HIGHER_IS_BETTER)


def _direction(metrics: list[str]) -> str:
    sign, *others = set(map(_sign, metrics))
    return "" if others or not sign else f" ({'lower' if sign > 0 else 'higher'} is better)"


def _emphasis(part: pd.DataFrame, name: str) -> Iterator[tuple[str, str]]:
    """The variants of one track to set in bold or to underline."""
    online = part[part["rank"].notna()]
    values = _sign(name) * online[name]
    if values.nunique() < 2:
        return
    for row, value in zip(online.to_dict("records"), values, strict=True):
        if value == values.min():
            yield row["variant"], "textbf"
        elif name == row["ranked_by"] and row["tied_with_best"] and row["units"] > 1:
            yield row["variant"], "underline"


def methods(standings: Standings, formulas: Collection[str] = ()) -> str:
    """A paragraph of LaTeX on the experiment, its data, its tuning and how to reproduce it."""

    def text(words: str) -> str:
        return latex_text(wording.printable(words), formulas)

    manifest, design, ranking = standings.manifest, standings.design, standings.ranking
    version = (manifest.get("versions") or {}).get("edgeflex", "")
    names = []
    for row in ranking[ranking["weighs"] != "hindsight"].drop_duplicates("variant").itertuples():
        source = _SCHEDULER_SOURCES.get(design.built_in(row.scheduler)[0] or "")
        remark = f" ({wording.remark(row.remark)})" * bool(row.remark)
        names.append(
            text(standings.label(row.variant) + remark) + _cite([source] if source else [])
        )
    comments, data = _data(manifest)
    sentences = [
        f"We used {text(f'edgeflex {version}'.strip())}{_cite(['edgeflex'])}, a benchmark based "
        f"on the model of Zhu et al.{_cite(['zhu_colocation'])}.",
        text(_experiment(standings)),
        f"We compared the schedulers {wording.listed(names)}." * bool(names),
        "The cited schedulers are edgeflex's own implementations, adapted to this model."
        * any(r"\cite" in name for name in names),
        "A scheduler's score is its cost plus penalties for unfinished work, and OFFLINE gives a "
        "lower bound on the score with perfect knowledge of the future.",
        text(_statistics(standings)),
        *data,
        text(headline.tuning(ranking, manifest, standings.label)),
        *map(text, standings.caveats()),
        "This was a reduced run, which is meant only as a first look." * manifest["quick"],
        "The preset was fitted to the results of Zhu et al." * bool(manifest.get("fitted")),
        _commands(manifest),
    ]
    comments = ["Check and adapt this text. Its citations are in references.bib.", *comments]
    lines = [f"% {wording.printable(comment)}" for comment in comments]
    body = "\n".join(filter(None, sentences))
    return "\n".join([*lines, r"\begin{sloppypar}", body, r"\end{sloppypar}", ""])


def _cite(keys: Collection[str]) -> str:
    return rf"~\cite{{{','.join(keys)}}}" if keys else ""


def _experiment(standings: Standings) -> str:
    design, runs = standings.design, standings.runs
    if design.kind == "suite":
        tracks: dict[int, list[str]] = {}
        for track, weeks in runs.groupby("track", sort=False)["week"].nunique().items():
            tracks.setdefault(weeks, []).append(track)
        sizes = [
            f"{wording.count(weeks, 'week')} on {'each of the tracks' if own[1:] else 'the track'} "
            f"{wording.listed(own)}"
            for weeks, own in tracks.items()
        ]
        version = standings.manifest["suite"]["version"]
        return f"We ran version {version} of its suite, with {', and '.join(sizes)}."
    preset = (standings.manifest.get("settings") or {}).get("preset")
    where = [wording.point({axis: value}) for axis, value in design.scenario_reference.items()]
    where += [wording.values_of(axis, len(design.axes[axis])) for axis in design.pooled_axes]
    where.append(wording.count(int(standings.ranking["seeds"].max()), "seed"))
    what = f"the {preset} preset" if preset else "the experiment"
    return f"We ran {what} with {wording.listed(list(filter(None, where)))}."


def _statistics(standings: Standings) -> str:
    design, first = standings.design, standings.ranking.iloc[0]
    if design.kind == "suite":
        method = wording.ratio_method(design.ratio_column)
        totals = standings.ranking["ranked_by"] == "total_ratio"
        flips = totals & (standings.ranking["units"] >= FEWEST_FOR_SIGN_FLIPS)
        tests = " or ".join(sorted({"permutation" if each else "t" for each in flips}))
        return f"{method} Schedulers are compared by paired {tests} tests at the 5% level."
    if first["units"] == 1:
        return f"With one {first['unit']}, there are no confidence intervals."
    return f"We report means over the {first['unit']}s with 95% t intervals."


def _data(manifest: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """Comments for the author, and sentences of LaTeX on which data is real and its sources."""
    comments: dict[str, None] = {}
    described: dict[str, list[str]] = {}
    for track, own in wording.track_entries(manifest).items():
        real, synthetic = [], []
        for kind, source in (own.get("traces") or {}).items():
            name = _KINDS.get(kind, latex_text(kind))
            if not source["real"]:
                synthetic.append(name + " (in part)" * bool(source["files"]))
                continue
            keys = {file: _source_of(file) for file in source["files"]}
            if any(re.match(rf"{_ZONES}/sites/cities\.csv", file) for file in keys):
                name += " (approximated by city centres)"
            elif not keys or None in keys.values():
                comments[f"Add a citation for your own data on {name}."] = None
            real.append(name + _cite(sorted(set(filter(None, keys.values())))))
        if real:
            comments["Data sources were recognised by the names of their files."] = None
            sentence = f"we used real data for {wording.listed(real)}"
            sentence += f", and synthetic data for {wording.listed(synthetic)}" * bool(synthetic)
        else:
            sentence = "all data is synthetic" if synthetic else "the data's origin is not recorded"
        described.setdefault(sentence, []).append(latex_text(track))
    if len(described) == 1:
        [sentence] = described
        return list(comments), [f"{sentence[0].upper()}{sentence[1:]}."]
    return list(comments), [f"{wording.on_tracks(own)}{text}." for text, own in described.items()]


def _source_of(file: str) -> str | None:
    return next((key for name, key in _DATA_SOURCES.items() if re.search(name, file)), None)


def _commands(manifest: Mapping[str, Any]) -> str:
    commands = [each.get("command") for each in manifest.get("merged") or [manifest]]
    typed = [
        latex_text(wording.printable(command))
        .replace("$-$", "-")
        .replace("'", r"\textquotesingle{}")
        for command in filter(None, commands)
    ]
    listed = wording.listed([rf"\texttt{{{command}}}" for command in typed])
    return f"The results can be reproduced with {listed}." if all(commands) else ""


def bibliography(latex: str) -> str:
    """The entries of references.bib that `latex` cites."""
    cited = {key for keys in re.findall(r"\\cite\{(.*?)\}", latex) for key in keys.split(",")}
    known = resources.files(__package__).joinpath("references.bib").read_text(encoding="utf-8")
    entries = re.finditer(r"^@\w+\{(\w+),.*?^\}\n", known, re.MULTILINE | re.DOTALL)
    return "\n".join(entry[0] for entry in entries if entry[1] in cited)

"""The study `sensitivity`: the paper's findings under other values and interpretations."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bench.analysis.claims import judge_claims, paper, verdicts
from bench.analysis.claims.evidence import SAME_WORK
from bench.analysis.claims.findings import FINDINGS, OUTCOME_WORDS
from bench.analysis.claims.paper_schedulers import SPECS, PaperSchedulers
from bench.analysis.statistics import estimate, with_ends
from bench.analysis.tables import at
from bench.analysis.wording import count
from bench.experiments.studies import display
from bench.experiments.studies.context import Context, Findings, Study
from bench.experiments.studies.display import cells, panel
from bench.experiments.studies.interpretations import (
    LABELS,
    LYNO_V,
    QUICK_LYNO_V,
    TARGETS,
    VARIED,
    Trial,
    describe_nearest,
    distance,
    nearest_of,
    trials,
)
from bench.experiments.studies.means import UNFINISHED, means
from envs.errors import InputError
from envs.settings import Settings
from plots import Style, matrix, numbered_styles

_TUNED = "proposed"
_DECIDING = [claim for finding in FINDINGS for claim in finding.decided_by]
_STYLES = {
    verdicts.HOLDS: Style("#009E73", "o"),
    verdicts.DIRECTION_ONLY: Style("#56B4E9", "^"),
    verdicts.DOES_NOT_HOLD: Style("#D55E00", "X"),
    verdicts.INCONCLUSIVE: Style("#8C8C8C", "o", hollow=True),
    verdicts.NOT_MEASURED: Style("#8C8C8C", "_"),
}


def _tabulate(context: Context) -> tuple[pd.DataFrame, list[str]]:
    """Return a row for each trial and each V of LYNO, and the keys of the measured results."""
    base, lineup = context.settings, context.line_up([*SPECS.values(), _TUNED], "offline")
    papers = PaperSchedulers.of({name: name for name in lineup})
    keys = [key for key in TARGETS if key.removeprefix("cost_vs_") in (*papers.names, "ratio")]
    tried = {
        trial.name: (trial, base.replace(**trial.changes)) for trial in trials(base, context.quick)
    }
    [start] = (name for name, (_, settings) in tried.items() if settings == base)

    def run(names: list[str], schedulers: Any, **changes: float) -> pd.DataFrame:
        cases = [context.case(tried[name][1].replace(**changes), setting=name) for name in names]
        return context.run(cases, schedulers, regret=False)

    runs = run(list(tried), lineup)
    if base.noise < paper.NOISE[1]:
        interpretations = [name for name, (trial, _) in tried.items() if trial.kind == "reading"]
        noisy = run([start, *interpretations], [SPECS["proposed"], "offline"], noise=paper.NOISE[1])
        runs = pd.concat([runs, noisy], ignore_index=True)
    rows = [
        _row(trial, settings, at(runs, setting=name), papers, context, keys)
        | {"base": name == start}
        for name, (trial, settings) in tried.items()
    ]
    lynos = {
        v: f"lyno[routing=own,host_v={v:g}]" for v in (QUICK_LYNO_V if context.quick else LYNO_V)
    }
    runs = pd.concat([at(runs, setting=start), run([start], list(lynos.values()))])
    for v, name in lynos.items():
        other = replace(papers, names=papers.names | {"lyno": name})
        row = _row(Trial("baseline", {"lyno.host_v": v}), base, runs, other, context, keys)
        rows.append(row | {"base": False})
    return pd.DataFrame(rows), keys


def _row(
    trial: Trial,
    settings: Settings,
    runs: pd.DataFrame,
    papers: PaperSchedulers,
    context: Context,
    keys: list[str],
) -> dict[str, Any]:
    reference = {"tasks": settings.tasks, "noise": settings.noise}
    claims = judge_claims(runs, context.series, papers, reference=reference).set_index("claim")
    claims.loc["cost_over_tasks", "verdict"] = verdicts.NOT_MEASURED  # one number of tasks is run
    row: dict[str, Any] = {"setting": trial.name, "kind": trial.kind}
    row |= {name: getattr(settings, name) for name in VARIED}
    row["seeds"] = len(context.seeds)
    for key in (*keys, "noise_cost"):
        whole = claims.loc[key, "seeds"] == len(context.seeds)
        found = claims.loc[key, ["measured", "low", "high"]] if whole else [np.nan] * 3
        row |= dict(zip(with_ends(key), found, strict=True))
    runs = at(runs, **reference)
    row |= estimate(at(runs, scheduler=_TUNED)["ratio"]).named("tuned_ratio")
    row["distance"] = distance({key: row[key] for key in keys})
    online = runs[runs["scheduler"].isin(list(papers.names.values()))]
    online = means(online, ["scheduler"], []).set_index("scheduler")
    gaps = online[list(UNFINISHED)] - online.loc[papers.names["proposed"], list(UNFINISHED)]
    row["equal_work"] = bool((gaps.abs() <= 100 * SAME_WORK).all().all())
    for column in UNFINISHED:
        worst = online[column].fillna(np.inf).idxmax()
        row |= online.loc[worst, with_ends(column)].to_dict()
    return row | {f"verdict_{key}": verdict for key, verdict in claims["verdict"].items()}


def _over_settings(judged: pd.DataFrame) -> list[dict[str, Any]]:
    """Return each measured finding's outcome over all settings, and where it holds."""
    found = []
    for finding in FINDINGS:
        outcome, holds_in, measured = finding.over_settings(judged.to_dict("index"))
        if measured:
            facts = {"finding": finding.key, "statement": finding.statement, "outcome": outcome}
            found.append(facts | {"holds_in": holds_in, "measured_in": measured})
    return found


def _shown(table: pd.DataFrame, names: pd.Series, keys: list[str]) -> pd.DataFrame:
    noise = cells(table, "noise_cost", ".2f").where(table["noise_cost"].notna(), display.BLANK)
    shown = {
        "Setting": names,
        **{LABELS[key]: cells(table, key, ".3f" if key == "ratio" else ".1f") for key in keys},
        "Ratio, modified and tuned": cells(table, "tuned_ratio", ".3f"),
        "Change in cost with noise (%)": noise,
        "Distance": [
            display.BLANK if np.isnan(value) else f"{value:.3f}{'' if equal else ' (unequal work)'}"
            for value, equal in zip(table["distance"], table["equal_work"], strict=True)
        ],
    }
    return pd.DataFrame(shown | display.unfinished_cells(table))


def _conduct(context: Context) -> Findings:
    if context.settings.wired:
        raise InputError(
            "The study sensitivity is about the paper's claims, which need radio links. Leave "
            "out the preset or setting that makes the links wired, or use `sweep --vary`."
        )
    if context.settings.metered:
        raise InputError(
            "The study sensitivity is about the paper's claims, and the paper has no meters. Leave "
            "out the demand charge, event price, batteries and site load, or use `sweep --vary`."
        )
    table, keys = _tabulate(context)
    closest = nearest_of(table, context.settings, keys)
    table["nearest"] = table["setting"] == (closest["setting"] if closest else "")
    names = table["setting"].mask(table["base"], table["setting"] + " (base)")
    names = names.mask(table["nearest"], names + " (nearest)")

    judged = table.set_index("setting").filter(like="verdict_")
    judged = judged.rename(columns=lambda key: key.removeprefix("verdict_"))
    measured = (judged != verdicts.NOT_MEASURED).any()
    unmeasured = ", ".join(judged.columns[~measured])
    context.notice(f"This study does not measure these claims: {unmeasured}.")
    deciding = judged[[claim for claim in _DECIDING if measured[claim]] or _DECIDING]

    on_grid = at(table, kind="grid").assign(share=table["training_share"].map("{:g}".format))
    x = ("slo_scale", "slo_scale")
    panels = [
        *(panel(on_grid, key, LABELS[key], *x, log_x=True, y_marks=[TARGETS[key]]) for key in keys),
        *display.unfinished_panels(on_grid, *x, log_x=True),
    ]
    layout = {
        "columns": 4 if len(panels) > 6 else 3,
        "series": "share",
        "styles": numbered_styles(on_grid["share"]),
        "legend_title": "training_share",
        "above": (
            matrix.MARGIN_INCHES + matrix.ROW_INCHES * len(table),
            partial(matrix.draw_matrix, cells=deciding.set_axis(names), styles=_STYLES),
        ),
    }
    caption = (
        "The savings and the ratio are those of PROPOSED with the paper's step sizes, compared "
        "with baselines that do their own routing. Dotted lines show the paper's results. "
        "Unfinished work is shown for the online scheduler that leaves the most. Each frame has "
        f"{count(context.settings.slots, 'slot')}."
    )
    found = _over_settings(judged)
    facts = {
        "nearest": closest,
        "findings": found,
        "holds_in": {
            claim: list(judged.index[judged[claim] == verdicts.HOLDS])
            for claim in judged.columns[measured]
        },
    }
    said = [
        f'Finding "{each["statement"]}": {OUTCOME_WORDS[each["outcome"]]} '
        f"(it holds in {len(each['holds_in'])} of {each['measured_in']} settings)."
        for each in found
    ]
    conclusion = " ".join([*said, describe_nearest(closest)])
    return Findings(table, _shown(table, names, keys), caption, panels, layout, conclusion, facts)


STUDY = Study(
    "Under which values and interpretations of the paper do its claims hold?",
    _conduct,
    defaults={"slots": 2},
)

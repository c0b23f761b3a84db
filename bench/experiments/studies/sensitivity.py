"""The paper's claims over the numbers that it leaves out."""

from collections.abc import Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bench.analysis.claims import judge_claims, paper, verdicts
from bench.analysis.claims.evidence import SAME_WORK
from bench.analysis.tables import at
from bench.experiments.studies import display
from bench.experiments.studies.context import Context, Findings, Study
from bench.experiments.studies.display import cells, panel
from bench.experiments.studies.means import UNDONE, means, with_ends
from bench.runs.experiment import Case
from envs.settings import Settings
from plots import Style, matrix, numbered_styles

_SHARES, _QUICK_SHARES = (0.08, 0.15, 0.3, 0.5), (0.15, 0.3)
_SLO_SCALES, _QUICK_SLO_SCALES = (1.0, 2.0, 5.0, 15.0, 50.0), (1.0, 50.0)
_ONE_AT_A_TIME: tuple[dict[str, float], ...] = (
    *({"training_delay_ratio": value} for value in (0.1, 10.0)),
    *({"inference_delay_ratio": value} for value in (0.1, 10.0)),
    *({"inference_headroom": value} for value in (1.2, 3.0)),
    *({"training_headroom": value} for value in (1.25, 4.0)),
    {"event_cut_min": 0.1, "event_cut_max": 0.3},
    {"event_cut_min": 0.8, "event_cut_max": 1.0},
)
_GRID = ("training_share", "slo_scale")
_VARIED = (*_GRID, *dict.fromkeys(name for changes in _ONE_AT_A_TIME for name in changes))

# The paper's figures, under the keys of their claims.
_TARGETS = {f"cost_vs_{name}": percent for name, percent in paper.COST_REDUCTION.items()}
_TARGETS["ratio"] = sum(paper.RATIO) / 2
_LABELS = {f"cost_vs_{name}": f"Saving on {name} (%)" for name in paper.COST_REDUCTION}
_LABELS["ratio"] = "Ratio"
_DISTANCE = (
    "The distance is the root mean square of log(ours / the paper's), over PROPOSED's cost as a "
    "share of each baseline's and over its ratio."
)
_STYLES = {
    verdicts.HOLDS: Style("#009E73", "o"),
    verdicts.DIRECTION_ONLY: Style("#56B4E9", "^"),
    verdicts.DOES_NOT_HOLD: Style("#D55E00", "X"),
    verdicts.INCONCLUSIVE: Style("#8C8C8C", "o", hollow=True),
    verdicts.NOT_MEASURED: Style("#8C8C8C", "_"),
}


def distance(measured: Mapping[str, float]) -> float:
    """From some of the keys of `_TARGETS` to the paper's figures; NaN if one is undefined."""
    quotients = np.array(
        [
            value / _TARGETS[key] if key == "ratio" else (100 - value) / (100 - _TARGETS[key])
            for key, value in measured.items()
        ]
    )
    return float(np.sqrt(np.mean(np.log(quotients) ** 2))) if (quotients > 0).all() else np.nan


def _cases(context: Context) -> tuple[list[Case], list[Case]]:
    """The grid, which includes `base`, and the changes of one thing in `base`."""
    base, quick = context.settings, context.quick
    shares = sorted({*(_QUICK_SHARES if quick else _SHARES), base.training_share})
    scales = sorted({*(_QUICK_SLO_SCALES if quick else _SLO_SCALES), base.slo_scale})
    grid = [dict(zip(_GRID, point, strict=True)) for point in product(shares, scales)]
    singles = [
        changes
        for changes in (_ONE_AT_A_TIME[-1:] if quick else _ONE_AT_A_TIME)
        if any(getattr(base, name) != value for name, value in changes.items())
    ]

    def case(changes: dict[str, float]) -> Case:
        label = ", ".join(f"{name}={value:.12g}" for name, value in changes.items())
        return context.case(base.replace(**changes), setting=label)

    return list(map(case, grid)), list(map(case, singles))


def _row(case: Case, runs: pd.DataFrame, context: Context, keys: list[str]) -> dict[str, Any]:
    claims = judge_claims(runs, context.series).set_index("claim")
    claims.loc["cost_over_tasks", "verdict"] = verdicts.NOT_MEASURED  # one number of tasks is run
    row: dict[str, Any] = dict(case.labels)
    row |= {name: getattr(case.settings, name) for name in _VARIED}
    row["seeds"] = len(context.seeds)
    for key in keys:
        whole = claims.loc[key, "seeds"] == len(context.seeds)
        found = claims.loc[key, ["measured", "low", "high"]] if whole else [np.nan] * 3
        row |= dict(zip(with_ends(key), found, strict=True))
    row["distance"] = distance({key: row[key] for key in keys})
    online = means(runs[runs["weighs"] != "hindsight"], ["scheduler"], []).set_index("scheduler")
    undone = online[list(UNDONE)]
    row["equal_work"] = bool(
        ((undone - undone.loc["proposed"]).abs() <= 100 * SAME_WORK).all().all()
    )
    for column in UNDONE:
        worst = online[column].fillna(np.inf).idxmax()
        row |= online.loc[worst, with_ends(column)].to_dict()
    return row | {f"verdict_{key}": verdict for key, verdict in claims["verdict"].items()}


def _nearest(table: pd.DataFrame, base: Settings, keys: list[str]) -> dict[str, Any] | None:
    """The nearest setting in which costs compare: one that skips work would look cheap."""
    distances = table.loc[table["equal_work"], "distance"].dropna()
    if distances.empty:
        return None
    row = table.loc[distances.idxmin()]
    defaults = Settings()
    return {
        "setting": row["setting"],
        "values": {name: row[name] for name in _VARIED if row[name] != getattr(defaults, name)},
        "other_values": base.model_dump(exclude_defaults=True, exclude={*_VARIED}),
        "distance": row["distance"],
        "rule": _DISTANCE,
        "measured": {key: row[key] for key in keys},
        "paper": {key: _TARGETS[key] for key in keys},
    }


def _conclusion(nearest: Mapping[str, Any] | None, keys: list[str]) -> str:
    if nearest is None:
        return "No setting is nearest to the paper: none has all figures, and equal work done."
    figures = "; ".join(
        f"{_LABELS[key].lower()} {nearest['measured'][key]:.3g} against {_TARGETS[key]:g}"
        for key in keys
    )
    return (
        f"Nearest to the paper's figures, of the settings with equal work done, is "
        f"{nearest['setting']}, at a distance of {nearest['distance']:.3f}: {figures}. {_DISTANCE} "
        "That setting is picked for matching the paper, so it is no evidence for the claims."
    )


def _conduct(context: Context) -> Findings:
    base = context.settings
    grid, singles = _cases(context)
    schedulers = context.line_up(["proposed", *paper.COST_REDUCTION], "offline")
    runs = context.run([*grid, *singles], schedulers, regret=True)
    keys = [key for key in _TARGETS if key.removeprefix("cost_vs_") in (*schedulers, "ratio")]
    table = pd.DataFrame(
        _row(case, at(runs, **case.labels), context, keys) for case in (*grid, *singles)
    )
    nearest = _nearest(table, base, keys)
    table["base"] = (table[list(_VARIED)] == [getattr(base, name) for name in _VARIED]).all(axis=1)
    table["nearest"] = table["setting"] == (nearest["setting"] if nearest else "")

    names = table["setting"].mask(table["base"], table["setting"] + " (base)")
    names = names.mask(table["nearest"], names + " (nearest)")
    judged = table.filter(like="verdict_").rename(columns=lambda key: key.removeprefix("verdict_"))
    measured = (judged != verdicts.NOT_MEASURED).any()
    context.notice(f"Not measured in this study: {', '.join(judged.columns[~measured])}.")
    judged = judged.loc[:, measured] if measured.any() else judged
    holds = judged == verdicts.HOLDS
    shown = {
        "Setting": names,
        **{_LABELS[key]: cells(table, key, ".3f" if key == "ratio" else ".1f") for key in keys},
        "Distance": [
            display.BLANK if np.isnan(value) else f"{value:.3f}{'' if equal else ' (unequal work)'}"
            for value, equal in zip(table["distance"], table["equal_work"], strict=True)
        ],
        "Claims that hold": holds.sum(axis=1).astype(str) + f" of {judged.shape[1]}",
        **display.undone_cells(table),
    }

    on_grid = table[: len(grid)].assign(share=table["training_share"].map("{:g}".format))
    x = ("slo_scale", "slo_scale")
    panels = [
        *(
            panel(on_grid, key, _LABELS[key], *x, log_x=True, y_marks=[_TARGETS[key]])
            for key in keys
        ),
        *display.undone_panels(on_grid, *x, log_x=True),
    ]
    layout = {
        "columns": 4 if len(panels) > 6 else 3,
        "series": "share",
        "styles": numbered_styles(on_grid["share"]),
        "legend_title": "training_share",
        "above": (
            matrix.MARGIN_INCHES + matrix.ROW_INCHES * len(table),
            partial(matrix.draw_matrix, cells=judged.set_axis(names), styles=_STYLES),
        ),
    }
    reading = (
        "Savings and the ratio are PROPOSED's, and dotted lines are the paper's figures. Work "
        "left undone is that of the online scheduler that left most."
    )
    facts = {
        "nearest": nearest,
        "holds_in": {claim: list(table.loc[holds[claim], "setting"]) for claim in judged},
    }
    conclusion = _conclusion(nearest, keys)
    return Findings(table, pd.DataFrame(shown), reading, panels, layout, conclusion, facts)


STUDY = Study("Over the numbers that the paper leaves out, where do its claims hold?", _conduct)

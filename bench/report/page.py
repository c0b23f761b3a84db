"""report.html: one file, with its figures inside, that needs no network and runs no script."""

import base64
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import pandas as pd

from bench.analysis import wording
from bench.analysis.design import Design
from bench.report import findings
from bench.report.boards import Standings
from bench.runs.record import ExperimentRecord

if TYPE_CHECKING:
    from bench.report.figures.view import FigureSpec


def render_page(
    results: ExperimentRecord,
    standings: Standings,
    entries: Sequence["FigureSpec"],
    out: Path,
    left_out: Mapping[str, str],
) -> str:
    """The page, with the figures and studies that are in `out`."""
    manifest, design = results.manifest, Design.of(results)
    figures = [
        {
            "entry": entry,
            "left_out": left_out.get(entry.name),
            "image": None if entry.name in left_out else _embed(out / "figures" / entry.name),
        }
        for entry in entries
        if entry.name in left_out or (out / "figures" / f"{entry.name}.png").exists()
    ]
    studies, unreadable = _studies(out / "studies")
    tracks = manifest["suite"]["tracks"] if design.kind == "suite" else {"": manifest}
    notices = [*manifest.get("notices", ()), *left_out.values(), *unreadable]
    return _template("report.html.jinja").render(
        manifest=manifest,
        design=design,
        worlds=tracks,
        provenance=wording.signature(manifest),
        headline=standings.headline(),
        findings=findings.for_page(results),
        board=standings.board(),
        points=standings.points(),
        failed=standings.failed_runs(),
        figures=figures,
        studies=studies,
        notices=list(dict.fromkeys(notices)),
    )


def leaderboard_html(results: ExperimentRecord) -> str:
    """The leaderboard and any failed runs, as a fragment for a notebook."""
    standings = Standings(results)
    template = _template("board.html.jinja")
    return template.render(board=standings.board(), failed=standings.failed_runs())


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bench.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"shown": _shown}
    return environment.get_template(name)


def _embed(stem: Path) -> str:
    picture = stem.with_name(stem.name + ".png").read_bytes()
    return "data:image/png;base64," + base64.b64encode(picture).decode()


def _studies(folder: Path) -> tuple[list[dict[str, Any]], list[str]]:
    """The studies under `folder`, and a notice for each that cannot be read."""
    studies, unreadable = [], []
    for path in sorted(folder.glob("*/study.json")):
        name = path.parent.name
        try:
            study = json.loads(path.read_text(encoding="utf-8"))
            studies.append(
                {key: study[key] for key in ("question", "reading", "notices", "fitted", "quick")}
                | {
                    "name": name,
                    "columns": list(dict.fromkeys(key for row in study["table"] for key in row)),
                    "rows": [dict(row) for row in study["table"]],
                    "image": _embed(path.parent / name),
                }
            )
        except (OSError, ValueError, KeyError, TypeError):
            unreadable.append(f"The study {name} is left out: its files are damaged. Run it again.")
    return studies, unreadable


def _shown(value: object) -> str:
    """A setting or a study's cell, in words."""
    if isinstance(value, Mapping):
        return "; ".join(f"{key}: {_shown(item)}" for key, item in value.items()) or "-"
    if isinstance(value, list | tuple):
        return ", ".join(map(_shown, value)) or "-"
    if isinstance(value, bool):
        return str(value).lower()
    return "-" if pd.isna(value) else str(value)

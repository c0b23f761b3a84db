"""report.html: one file, with its figures inside, that needs no network and runs no script."""

import base64
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from bench.analysis import wording
from bench.report import cells, findings
from bench.report.figures import figures_of
from bench.report.figures.view import View


def render_page(
    view: View,
    ranking: pd.DataFrame,
    out: Path,
    left_out: Mapping[str, str],
) -> str:
    """The page, with the figures and studies that are in `out`."""
    results, manifest = view.results, view.manifest
    figures = [
        {
            "entry": entry,
            "left_out": left_out.get(entry.name),
            "image": None if entry.name in left_out else _embed(out / "figures" / entry.name),
        }
        for entry in figures_of(view)
    ]
    studies, unreadable = _studies(out / "studies")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bench.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"shown": _shown}
    return environment.get_template("report.html.jinja").render(
        manifest=manifest,
        provenance=wording.provenance(manifest),
        headline=cells.headline(ranking),
        findings=findings.for_page(results),
        board=cells.board_cells(ranking, manifest),
        failed=cells.failed_runs(results.runs),
        figures=figures,
        studies=studies,
        notices=[*manifest["notices"], *left_out.values(), *unreadable],
    )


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

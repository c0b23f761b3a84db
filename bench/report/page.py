"""report.html: one file that holds its figures and its scripts, and needs no network."""

import base64
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from bench.analysis import wording
from bench.report import findings
from bench.report.figures import figures_of
from bench.report.figures.view import FigureSpec, View
from bench.report.formatting import FormattedTable, to_html
from bench.report.interactive import interactive_week


def render_page(view: View, out: Path, left_out: Mapping[str, str]) -> str:
    """The page, with the figures and studies that are in the folder `out`.

    `left_out` has a notice for each figure that could not be drawn, by the figure's name.
    """
    manifest, standings, folder = view.manifest, view.standings, out / "figures"
    figures = [
        _figure(view, spec, folder, left_out.get(spec.name))
        for spec in figures_of(view)
        if spec.name in left_out or (folder / f"{spec.name}.png").exists()
    ]
    studies, unreadable = _studies(out / "studies")
    notices = [*manifest.get("notices", ()), *left_out.values(), *unreadable]
    return _template().render(
        manifest=manifest,
        design=view.design,
        tracks=wording.track_entries(manifest),
        provenance=wording.signature(manifest),
        user_summary=standings.user_summary(),
        headline=standings.headline(),
        caveats=standings.caveats(),
        findings=findings.for_page(view.results),
        tables=standings.tables(),
        failed=standings.failed_runs(),
        week=interactive_week(view),
        figures=figures,
        studies=studies,
        notices=list(dict.fromkeys(notices)),
    )


def _figure(view: View, spec: FigureSpec, folder: Path, left_out: str | None) -> dict[str, Any]:
    if left_out:
        return {"left_out": left_out}
    bare, stem = view.options.bare_figures, folder / spec.name
    caption = (folder / f"{spec.name}.txt").read_text(encoding="utf-8") if bare else ""
    return {"left_out": None, "spec": spec, "image": _embed(stem), "caption": caption}


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bench.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"shown": _shown, "to_html": to_html}
    return environment.get_template("report.html.jinja")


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
                    "tables": [
                        (each.get("title", ""), FormattedTable.of_records(each["table"]))
                        for each in (study, *study.get("more_tables", ()))
                    ],
                    "image": _embed(path.parent / name),
                }
            )
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            unreadable.append(f"The study {name} is left out: its files are damaged. Run it again.")
    return studies, unreadable


def _shown(value: object) -> str:
    """The value of a setting, as text."""
    if isinstance(value, Mapping):
        return "; ".join(f"{key}: {_shown(item)}" for key, item in value.items()) or "-"
    if isinstance(value, list | tuple):
        return ", ".join(map(_shown, value)) or "-"
    if isinstance(value, bool):
        return str(value).lower()
    return "-" if pd.isna(value) else str(value)

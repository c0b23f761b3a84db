"""A study's files, its table on the screen, and its place in the report."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bench.analysis import wording
from bench.experiments.results import redraw
from bench.experiments.studies.context import Context, Findings
from bench.report.markup import markdown_row, markdown_text
from bench.runs.record import SCORING_VERSION
from bench.runs.store import keeping_finished_runs, plain, strict_json
from envs.errors import InputError
from envs.files import atomic_path
from plots import draw_panels, save_figure

FORMAT = 1
_log = logging.getLogger(__name__)


def write_study(name: str, question: str, found: Findings, context: Context) -> dict[str, Any]:
    """Write NAME.png, .pdf, .csv and .md, and study.json, whose content is returned."""
    origin = {
        "fitted": context.settings.fitted,
        "quick": context.quick,
        "traces": context.sources(),
    }
    provenance = wording.provenance(origin)
    failed = ["Some runs failed: what rests on them is undefined."] if context.failures else []
    footer = " ".join([wording.intervals(len(context.seeds)), *failed, provenance])
    record = {
        "format": FORMAT,
        "scoring_version": SCORING_VERSION,
        "name": name,
        "question": question,
        "reading": " ".join(filter(None, (found.reading, found.conclusion, footer))),
        "notices": [*context.notices, *context.failures],
        "failures": context.failures,
        **origin,
        **found.facts,
        "seeds": context.seeds,
        "settings": context.settings.model_dump(),
        "table": found.shown.to_dict("records"),
    }
    figure = draw_panels(
        found.panels, title=question, note=f"{found.reading} {footer}", **found.layout
    )
    folder = context.out / "studies" / name
    with keeping_finished_runs(folder):
        # The report finds a study by this file, which must not describe another run's figure.
        (folder / "study.json").unlink(missing_ok=True)
        save_figure(figure, found.table.assign(provenance=provenance), folder / name)
        for file, text in ((f"{name}.md", _page(record)), ("study.json", strict_json(record, 1))):
            with atomic_path(folder / file) as partial:
                partial.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")
    return plain(record)


def _page(record: Mapping[str, Any]) -> str:
    name, rows = record["name"], record["table"]
    lines = [f"# {markdown_text(record['question'])}", "", markdown_text(record["reading"]), ""]
    lines += [f"![The figure of the study {name}]({name}.png)", ""]
    for row in (list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)):
        lines.append(markdown_row(markdown_text(wording.printable(cell)) for cell in row))
    notices = [f"- {markdown_text(wording.printable(notice))}" for notice in record["notices"]]
    return "\n".join([*lines, "", *notices]).rstrip()


def join_report(name: str, out: Path) -> str:
    """Redraw the report of the sweep in `out`, if there is one, and say where to read the study."""
    page = f"The study is {out / 'studies' / name / f'{name}.md'}"
    if not (out / "manifest.json").exists():
        return f"{page}. It joins the report once a sweep has run with --out {out}"
    try:
        redraw(out)
    except InputError as error:
        _log.warning(f"The report was not redrawn. {error}")
        return page
    return f"{page}, and the report is {out / 'report.html'}"

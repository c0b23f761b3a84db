"""A study's files, its table on the screen, and its place in the report."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bench.analysis import wording
from bench.experiments.results import redraw
from bench.experiments.studies.context import Context, Findings
from bench.report.formatting import FormattedTable, markdown_text, print_text, to_markdown, to_text
from bench.runs.record import SCORING_VERSION
from envs.errors import InputError
from envs.files import atomic_path, keeping_finished_runs, plain, strict_json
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
    failed = (
        ["Some runs failed, so the values that depend on them are undefined."]
        if context.failures
        else []
    )
    footer = " ".join([wording.intervals(len(context.seeds)), *failed, provenance])
    record = {
        "format": FORMAT,
        "scoring_version": SCORING_VERSION,
        "name": name,
        "question": question,
        "reading": " ".join(filter(None, (found.caption, found.conclusion, footer))),
        "notices": [*context.notices, *context.failures],
        "failures": context.failures,
        **origin,
        **found.facts,
        "seeds": context.seeds,
        "settings": context.settings.model_dump(),
        "table": found.shown.to_dict("records"),
        "more_tables": [
            {"title": title, "table": table.to_dict("records")}
            for title, table in found.more_tables.items()
        ],
    }
    figure = draw_panels(
        found.panels, title=question, note=f"{found.caption} {footer}", **found.layout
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
    name = record["name"]
    blocks = [
        f"# {markdown_text(record['question'])}",
        markdown_text(record["reading"]),
        f"![The figure of the study {name}]({name}.png)",
        to_markdown(FormattedTable.of_records(record["table"])),
    ]
    for more in record["more_tables"]:
        table = FormattedTable.of_records(more["table"])
        blocks += [f"## {markdown_text(more['title'])}", to_markdown(table)]
    blocks.append("\n".join(f"- {markdown_text(notice)}" for notice in record["notices"]))
    return "\n\n".join(block.rstrip() for block in blocks if block)


def print_study(record: Mapping[str, Any]) -> None:
    """Print a study's question, its tables, and how to read them."""
    parts = [record["question"], FormattedTable.of_records(record["table"])]
    for more in record["more_tables"]:
        parts += [more["title"], FormattedTable.of_records(more["table"])]
    print_text("\n" + to_text([*parts, record["reading"]]))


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

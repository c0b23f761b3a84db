"""The table formatter of reports and studies: one table of text, in four output formats.

Every cell is plain text, which each format escapes. So a scheduler's name is never read as markup.
"""

import math
import re
import shutil
import sys
import textwrap
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
from markupsafe import Markup, escape
from rich.cells import cell_len

from bench.analysis import wording

BLANK = "-"
TEXT_WIDTH = 100  # characters in a line of prose, and in a table that goes to a pipe or a file
_MOST_DECIMALS = 8
_NARROWEST_TEXT = 20  # characters to which a column may be wrapped
_GAP = "  "
_LATEX_PAGE_WIDTH = 112  # characters of \footnotesize across a two-column article
_LATEX_PAGE_LINES = 36  # of a table's body, which leaves room for its caption and notes
_LATEX_ESCAPES = str.maketrans(
    {letter: "\\" + letter for letter in "&%$#_{}"}
    | {letter: "{" + letter + "}" for letter in "[]*`"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "±": r"$\pm$",
        "≈": r"$\approx$",
    }
)


def number_format(column: pd.Series, significant: int = 4) -> str:
    """One format for a whole column, so that its digits line up."""
    typical = column[column != 0].abs().median()
    if not 0 < typical < math.inf:
        return ".2f"
    decimals = max(0, significant - 1 - math.floor(math.log10(typical)))
    return f",.{decimals}f" if decimals <= _MOST_DECIMALS else f".{significant - 1}e"


def signed_format(values: float | list[float]) -> str:
    """`number_format` for differences, which show their sign."""
    return "+" + number_format(pd.Series(values))


def plus_minus(value: float, low: float, high: float, spec: str) -> str:
    """A value ± half the width of its interval, or with both ends if the interval is lopsided."""
    if math.isnan(value):
        return wording.UNDEFINED
    if math.isnan(high - low):
        return format(value, spec)
    half = (high - low) / 2
    shown, (shorter, longer) = format(half, spec.lstrip("+")), sorted((value - low, high - value))
    # The symmetric form must not change whether the interval includes zero.
    lopsided = longer > 2 * shorter or (abs(value) > half) != (low > 0 or high < 0)
    if lopsided and re.search("[1-9]", shown) and longer > 1e-9 * abs(value):
        return f"{value:{spec}} ({low:{spec}} to {high:{spec}})"
    return f"{value:{spec}} ± {shown}"


def with_interval(row: Mapping[str, Any], column: str, spec: str) -> str:
    """`plus_minus` of a row that has the columns NAME, NAME_low and NAME_high."""
    return plus_minus(row[column], row[f"{column}_low"], row[f"{column}_high"], spec)


def or_blank(value: float, spec: str) -> str:
    """A number that some rows do not have."""
    return BLANK if math.isnan(value) else format(value, spec)


@dataclass(frozen=True)
class FormattedTable:
    """Rows of text under a header, with a caption above and notes below."""

    header: list[str]
    rows: list[list[str]]
    left: tuple[int, ...] = (0,)  # the columns of words; the others hold numbers
    caption: str = ""
    notes: Sequence[str] = ()
    column_notes: Mapping[str, str] = field(default_factory=dict)  # by header
    headings: Mapping[int, str] = field(default_factory=dict)  # by the row that they precede
    highlighted: Collection[int] = ()  # the rows of the user's schedulers
    optional: Sequence[str] = ()  # headers of the columns to leave out if space is short, in order
    emphasis: Mapping[tuple[int, str], str] = field(default_factory=dict)  # LaTeX, by row, header

    @classmethod
    def of_records(cls, records: Sequence[Mapping[str, Any]]) -> "FormattedTable":
        """A table from a dict for each row, such as a study's."""
        header = list(dict.fromkeys(key for record in records for key in record))
        rows = [
            [BLANK if pd.isna(record.get(key)) else wording.setting(record[key]) for key in header]
            for record in records
        ]
        number = re.compile(rf"[-+]?[\d.]|{BLANK}$|{wording.UNDEFINED}$")
        left = [n for n in range(len(header)) if not all(number.match(row[n]) for row in rows)]
        return cls(header, rows, tuple(left))

    @property
    def footnote(self) -> str:
        """The notes on the columns that are shown, and then the other notes."""
        of_columns = (self.column_notes.get(name) for name in self.header)
        return " ".join(dict.fromkeys(filter(None, (*of_columns, *self.notes))))

    def sections(self) -> Iterator[tuple[str, range]]:
        """Each heading, which may be empty, and the numbers of the rows under it."""
        starts = sorted({0, *self.headings})
        for start, end in zip(starts, [*starts[1:], len(self.rows)], strict=True):
            yield self.headings.get(start, ""), range(start, end)

    def of_columns(self, numbers: Sequence[int]) -> "FormattedTable":
        """This table with only these columns."""
        header, *rows = ([row[number] for number in numbers] for row in (self.header, *self.rows))
        left = tuple(new for new, old in enumerate(numbers) if old in self.left)
        return replace(self, header=header, rows=rows, left=left)


def _column_widths(table: FormattedTable, width: float = math.inf) -> list[int]:
    """Headers wrap to the width of their cells. Long cells wrap only to fit in `width`."""
    widths = []
    for name, *cells in zip(table.header, *table.rows, strict=True):
        lines = [wording.printable(line) for cell in cells for line in cell.split("\n")]
        widths.append(max(map(cell_len, (*lines, *wording.printable(name).split(), " "))))
    while _total(widths) > width:
        widest = widths.index(max(widths))
        if widths[widest] <= _NARROWEST_TEXT:
            break
        widths[widest] -= 1
    return widths


def _total(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _fit(table: FormattedTable, width: int) -> list[FormattedTable]:
    """Leave out optional columns, then wrap words, then split the table into several that fit."""
    for name in table.optional:
        if _total(_column_widths(table)) > width:
            table = table.of_columns([n for n, each in enumerate(table.header) if each != name])
    keys = list(range(_key_columns(table)))
    blocks: list[list[int]] = [[]]
    for number in range(len(keys), len(table.header)):
        wider = table.of_columns([*keys, *blocks[-1], number])
        if blocks[-1] and _total(_column_widths(wider, width)) > width:
            blocks.append([])
        blocks[-1].append(number)
    parts = [table.of_columns([*keys, *block]) for block in blocks]
    parts = [replace(part, notes=(), column_notes={}) for part in parts]
    return [*parts[:-1], replace(parts[-1], notes=[table.footnote])]


def _key_columns(table: FormattedTable) -> int:
    """How many leading columns identify a row. Each part of a split table repeats them."""
    count = min(table.left, default=0) + 1
    while count < min(3, len(table.header)) and any(
        len({tuple(table.rows[number][:count]) for number in rows}) < len(rows)
        for _, rows in table.sections()
    ):
        count += 1
    return count


def terminal_width() -> int:
    """The width of the terminal, or `TEXT_WIDTH` for a pipe or a file unless COLUMNS is set."""
    return shutil.get_terminal_size((TEXT_WIDTH, 0)).columns


def print_text(text: str) -> None:
    """Print `text`, with plain substitutes for the characters that standard output lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    for sign, substitute in (("─", "-"), ("≈", "~"), ("±", "+/-")):
        if not sign.encode(encoding, "ignore"):
            text = text.replace(sign, substitute)
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def to_text(parts: Iterable[str | FormattedTable], width: int | None = None) -> str:
    """Paragraphs and tables for a terminal that is `width` wide, with blank lines between them."""
    width = width or terminal_width()
    blocks = []
    for part in parts:
        fitted = [] if isinstance(part, str) else _fit(part, width - 2 * bool(part.highlighted))
        before, after = (part, "") if isinstance(part, str) else (part.caption, fitted[-1].footnote)
        blocks += [
            "\n".join(_wrap(before, min(width, TEXT_WIDTH), whole_words=True)),
            *("\n".join(_text_lines(table, width)) for table in fitted),
            "\n".join(_wrap(after, min(width, TEXT_WIDTH), whole_words=True)),
        ]
    return "\n\n".join(filter(None, blocks))


def _wrap(text: str, width: int, whole_words: bool = False) -> list[str]:
    """Lines of at most `width`. A number stays with its interval, and a name breaks at options."""
    text = wording.printable(text).replace(" ± ", "\0±\0")
    name, bracket, remark = text.partition(" (")
    if bracket and max(len(name), len(remark) + 1) <= width < len(text) and not whole_words:
        return [line.replace("\0", " ") for line in (name, f"({remark}")]
    if not whole_words and max(map(len, text.split()), default=0) > width:
        text = re.sub(r"(?<=\S)(?=\[)|(?<=,)(?=\S+=)", " ", text)
    lines = textwrap.wrap(text, width, break_long_words=not whole_words, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines]


def _text_lines(table: FormattedTable, width: int) -> Iterator[str]:
    margin = _GAP * bool(table.highlighted)
    widths = _column_widths(table, width - len(margin))

    def lines(cells: Sequence[str], mark: str = margin, at_bottom: bool = False) -> list[str]:
        columns = [
            [line for part in cell.split("\n") for line in _wrap(part, room)]
            for cell, room in zip(cells, widths, strict=True)
        ]
        height = max(1, *map(len, columns))
        for number, column in enumerate(columns):
            empty = [""] * (height - len(column))
            for place, text in enumerate(empty + column if at_bottom else column + empty):
                space = " " * (widths[number] - cell_len(text))
                column[place : place + 1] = [text + space if number in table.left else space + text]
        return [
            ((margin if place else mark) + _GAP.join(texts)).rstrip()
            for place, texts in enumerate(zip(*columns, strict=True))
        ]

    yield from lines(table.header, at_bottom=True)
    yield margin + "─" * _total(widths)
    paragraphs = any("\n" in cell for row in table.rows for cell in row)
    for number, row in enumerate(table.rows):
        if number and (paragraphs or number in table.headings):
            yield ""
        for line in _wrap(table.headings.get(number, ""), width - len(margin)):
            yield margin + line
        yield from lines(row, "> " if number in table.highlighted else margin)


def markdown_text(text: str) -> str:
    """`text` on one line, escaped for Markdown."""
    # The last three patterns would turn a bare address into a link.
    special = r"[\\`*_\[\]<>|&~$]|@|:(?=//)|(?<=www)\."
    return re.sub(special, r"\\\g<0>", wording.printable(text))


def to_markdown(table: FormattedTable) -> str:
    """A GitHub-flavoured table between its caption and its notes. Highlighted rows are bold."""

    def line(cells: Iterable[str], bold: bool = False) -> str:
        texts = (f"**{text}**" if bold and text else text for text in map(markdown_text, cells))
        return f"| {' | '.join(texts)} |"

    columns, first = range(len(table.header)), min(table.left, default=0)
    lines = [line(table.header), line(":--" if n in table.left else "--:" for n in columns)]
    for heading, rows in table.sections():
        if heading:
            lines.append(line((heading * (n == first) for n in columns), bold=True))
        lines += [line(table.rows[number], number in table.highlighted) for number in rows]
    blocks = (markdown_text(table.caption), "\n".join(lines), markdown_text(table.footnote))
    return "\n\n".join(filter(None, blocks)) + "\n"


def to_html(table: FormattedTable, title: str = "Table") -> Markup:
    """The caption, the table and the notes, with the classes that report.css styles."""
    ranked = table.header[0] == "Rank"  # it shares the first column, which stays in view

    def cells(row: Sequence[str], scope: str) -> str:
        name, *others = (str(escape(wording.printable(cell))) for cell in row[ranked:])
        rank = f'<span class="rank">{escape(row[0])}</span> ' * (ranked and scope == "row")
        start, end = ('<th scope="col">', "</th>") if scope == "col" else ("<td>", "</td>")
        rest = "".join(start + cell.replace("± ", "±&nbsp;") + end for cell in others)
        return f'<th scope="{scope}">{rank}{name.replace("[", "<wbr>[")}</th>{rest}'

    header = list(table.header)
    if ranked:
        header[1] = f"Rank and {header[1].lower()}"
    lines = [
        f"<p>{escape(table.caption)}</p>" * bool(table.caption),
        f'<div class="scroll" tabindex="0" role="region" aria-label="{escape(title)}">',
        f'<table class="board">\n<thead><tr>{cells(header, "col")}</tr></thead>',
    ]
    for heading, rows in table.sections():
        lines.append("<tbody>")
        if heading:
            lines.append(
                f'<tr class="group"><th colspan="{len(header) - ranked}" scope="rowgroup">'
                f"<span>{escape(heading)}</span></th></tr>"
            )
        for number in rows:
            row = table.rows[number]
            kinds = {"first": ranked and row[0] == "1", "mine": number in table.highlighted}
            classes = " ".join(filter(kinds.get, kinds))
            attribute = f' class="{classes}"' if classes else ""
            lines.append(f"<tr{attribute}>{cells(row, 'row')}</tr>")
        lines.append("</tbody>")
    lines.append("</table>\n</div>")
    lines.append(f'<p class="small">{escape(table.footnote)}</p>' * bool(table.footnote))
    return Markup("\n".join(filter(None, lines)))


def latex_text(text: str, formulas: Collection[str] = ()) -> str:
    """`text` escaped for LaTeX, except for `formulas`. Long names may break across lines."""
    parts = re.split(f"({'|'.join(map(re.escape, formulas))})", text) if formulas else [text]

    def breakable(word: re.Match[str]) -> str:
        return re.sub(r"(?<=[:/,=_])(?=\S)|(?<=\S)(?=\[)|(?<=[a-z])(?=[A-Z])", "\0", word[0])

    for number in range(0, len(parts), 2):
        plain = re.sub(r"\S{14,}", breakable, parts[number])
        escaped = plain.translate(_LATEX_ESCAPES).replace("--", "-{}-")
        escaped = re.sub(r"(?<![^\s(])-(?=\d)", "$-$", escaped)
        parts[number] = escaped.replace("\0", r"\allowbreak{}")
    return "".join(parts)


def to_latex(
    table: FormattedTable, label: str, formulas: Collection[str] = (), *, one_column: bool = False
) -> str:
    """A float for a two-column article, which needs the packages booktabs and tabularx.

    It spans the page unless `one_column` is set. It is never scaled: the names wrap, and a table
    that is too wide or too long continues in further floats.
    """

    def text(words: str) -> str:
        return latex_text(wording.printable(words), formulas)

    pages = [
        (part, sections)
        for part in ([table] if one_column else _fit(table, _LATEX_PAGE_WIDTH))
        for sections in _paginate(part, name_width=16 if one_column else 30)
    ]
    environment, size = ("table", "small") if one_column else ("table*", "footnotesize")
    lines = [r"% Needs \usepackage{booktabs,tabularx}"]
    for page, (part, sections) in enumerate(pages):
        widths, names = _column_widths(part), min(part.left, default=0)
        kinds = ["l" if number in part.left else "r" for number in range(len(widths))]
        kinds[names] = r">{\raggedright\arraybackslash}X"
        header = []
        for name, width, kind in zip(part.header, widths, kinds, strict=True):
            stacked = r"\\".join(map(text, _wrap(name, width + 1, whole_words=True)))
            several = r"\\" in stacked and kind in "lr"
            box = rf"\begin{{tabular}}[b]{{@{{}}{kind}@{{}}}}{stacked}\end{{tabular}}"
            header.append(box if several else text(name))
        caption = rf"Table~\ref{{{label}}}, continued." if page else text(table.caption)
        lines += [
            rf"\begin{{{environment}}}[tp]",
            rf"\caption{{{caption}}}" + rf"\label{{{label}}}" * (page == 0),
            rf"\{size}\setlength{{\tabcolsep}}{{3.5pt}}\smallskip",
            rf"\begin{{tabularx}}{{\linewidth}}{{@{{}}{''.join(kinds)}@{{}}}}",
            r"\toprule",
            " & ".join(header) + r" \\",
        ]
        for heading, rows in sections:
            lines.append(r"\midrule")
            if heading:
                span = rf"\multicolumn{{{len(widths)}}}{{@{{}}p{{\linewidth}}@{{}}}}"
                lines.append(rf"{span}{{\emph{{{text(heading)}}}}} \\")
            for number in rows:
                cells = [
                    rf"\{style}{{{text(cell)}}}"
                    if (style := part.emphasis.get((number, name)))
                    else text(cell)
                    for name, cell in zip(part.header, part.rows[number], strict=True)
                ]
                lines.append(" & ".join(cells) + r" \\")
        lines += [r"\bottomrule", r"\end{tabularx}"]
        if page == len(pages) - 1 and part.footnote:
            lines.append(rf"\par\smallskip\footnotesize\raggedright {text(part.footnote)}")
        lines.append(rf"\end{{{environment}}}")
    return "\n".join([*lines, ""])


def _paginate(table: FormattedTable, name_width: int) -> list[list[tuple[str, range]]]:
    """The table's sections in groups that fit on a page, if names wrap at `name_width`."""
    lines = [math.ceil(len(row[min(table.left, default=0)]) / name_width) for row in table.rows]
    pages: list[list[tuple[str, range]]] = [[]]
    for heading, rows in table.sections():
        if pages[-1] and sum(lines[pages[-1][0][1].start : rows.stop]) > _LATEX_PAGE_LINES:
            pages.append([])
        pages[-1].append((heading, rows))
    return pages

"""The leaderboard as Markdown and as LaTeX, with every name kept as text."""

import re
from collections.abc import Collection, Iterable

from bench.report.cells import Board

_TEXT_COLUMNS = 2  # rank and scheduler; numbers follow
_EMS_A_LETTER = 0.6
_LATEX = str.maketrans(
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


def markdown_text(text: str) -> str:
    # The last three would make a bare address a link.
    return re.sub(r"[\\`*_\[\]<>|&~$]|@|:(?=//)|(?<=www)\.", r"\\\g<0>", text)


def markdown_row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def to_markdown(board: Board) -> str:
    """A GitHub-flavoured table between its caption and its notes."""
    numbers = len(board.header) - _TEXT_COLUMNS
    lines = [markdown_text(board.caption), ""]
    lines.append(markdown_row(map(markdown_text, board.header)))
    lines.append(markdown_row(["--:", ":--", *["--:"] * numbers]))
    for heading, rows in board.sections():
        lines.append(markdown_row(["", f"**{markdown_text(heading)}**", *[""] * numbers]))
        lines += [markdown_row(map(markdown_text, row)) for row in rows]
    return "\n".join([*lines, "", markdown_text(" ".join(board.notes)), ""])


def _latex_text(text: str, formulas: Collection[str]) -> str:
    parts = re.split(f"({'|'.join(map(re.escape, formulas))})", text) if formulas else [text]
    for number in range(0, len(parts), 2):
        escaped = parts[number].translate(_LATEX).replace("--", "-{}-")
        parts[number] = re.sub(r"(?<!\S)-(?=\d)", "$-$", escaped)
    return "".join(parts)


def to_latex(board: Board, typeset: Iterable[str] = ()) -> str:
    """A `table*`, shrunk if it is wider than the page. It needs the packages booktabs and graphicx.

    Each `$...$` in the labels `typeset` stays a formula.
    """
    formulas = [found for label in typeset for found in re.findall(r"\$[^$]+\$", label)]

    def text(words: str) -> str:
        return _latex_text(words, formulas)

    def row(cells: Iterable[str]) -> str:
        return " & ".join(map(text, cells)) + r" \\"

    columns, header = len(board.header), list(map(text, board.header))
    # A long heading takes several lines, or the whole table would shrink to make room for it.
    for number in range(_TEXT_COLUMNS, columns):
        cells = [cells[number] for rows in board.groups.values() for cells in rows]
        letters = max(map(len, (*cells, *board.header[number].split())))
        if len(board.header[number]) > letters:
            width = f"{_EMS_A_LETTER * letters:.1f}em"
            header[number] = rf"\parbox[b]{{{width}}}{{\raggedleft {header[number]}}}"
    lines = [
        r"% Needs \usepackage{booktabs,graphicx}",
        r"\begin{table*}",
        r"\centering",
        rf"\caption{{{text(' '.join([board.caption, *board.notes]))}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{rl{'r' * (columns - _TEXT_COLUMNS)}}}",
        r"\toprule",
        " & ".join(header) + r" \\",
    ]
    for heading, rows in board.sections():
        lines += [
            r"\midrule",
            rf"\multicolumn{{{columns}}}{{l}}{{\emph{{{text(heading)}}}}} \\",
        ]
        lines += map(row, rows)
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}}", r"\end{table*}", ""])

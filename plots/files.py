"""Saving a figure with the numbers that it shows."""

import atexit
import functools
import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from plots.canvas import FONT, CaptionedFigure, print_settings

_SUFFIXES = (".png", ".pdf", ".csv", ".txt")  # only a bare figure has the last
_DPI = 200
_STAMP = "edgeflex"  # the key of a PNG file's text that says what it was made from
_DIGITS = "%.8g"
_FORMULA_STARTS = ("=", "+", "-", "@")
_COMMON_LETTERS = frozenset(map(chr, [*range(0x20, 0x7F), *range(0xA0, 0x100), 0x2212]))


def _as_text(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    # Before Python 3.13 a carriage return may go unquoted, and start a new row.
    text = cell.replace("\r\n", "\n").replace("\r", "\n")
    return "'" + text if text.lstrip().startswith(_FORMULA_STARTS) else text


def csv_bytes(table: pd.DataFrame, float_format: str | None = None) -> bytes:
    """The table as CSV. Text that a spreadsheet would run as a formula gets a leading quote."""
    safe = table.rename(columns=_as_text)
    for column in safe.columns:
        if not pd.api.types.is_numeric_dtype(safe[column]):
            safe[column] = safe[column].astype(object).map(_as_text)
    text = safe.to_csv(index=False, float_format=float_format, lineterminator="\n")
    return text.encode(errors="backslashreplace")


@functools.cache
def _font_folder() -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory(prefix="edgeflex-fonts-", ignore_cleanup_errors=True)
    atexit.register(folder.cleanup)
    return folder


@functools.cache
def _reduced_font(path: str) -> Path:
    """A copy of a font with only `_COMMON_LETTERS`, which lasts as long as this process.

    fontTools is installed with matplotlib, which uses it for the same purpose.
    """
    from fontTools import subset  # type: ignore[import-untyped]

    options = subset.Options(legacy_kern=True, glyph_names=True, notdef_outline=True, hinting=False)
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]
    subsetter = subset.Subsetter(options)
    subsetter.populate(text="".join(_COMMON_LETTERS))
    reduced = Path(_font_folder().name, Path(path).name)
    with subset.load_font(path, options) as font:
        subsetter.subset(font)
        font.save(reduced)
    return reduced


@contextmanager
def _reduced_fonts(figure: Figure) -> Iterator[None]:
    """Set the figure's text in reduced fonts, if they have all its letters.

    Matplotlib parses the whole font for every PDF that embeds it, which takes as long as all the
    rest of the drawing. A reduced copy is parsed in a fraction of that time.
    """
    texts = [text for text in figure.findobj(Text) if text.get_text()]
    letters = {letter for text in texts for letter in text.get_text()} - {"\n"}
    fonts = {text: text.get_fontproperties() for text in texts}
    # Reduced and whole fonts have the same name, so one PDF must not mix them. A formula, or a
    # text that the user added in another font, needs the whole one.
    ours = all(font.get_family() == [FONT] and not font.get_file() for font in fonts.values())
    if not (ours and letters <= _COMMON_LETTERS - {"$"}):
        fonts = {}
    try:
        for text, font in fonts.items():
            reduced = font.copy()
            reduced.set_file(_reduced_font(str(font_manager.findfont(font))))
            text.set_fontproperties(reduced)
        yield
    finally:
        for text, font in fonts.items():
            text.set_fontproperties(font)


def _with_palette(rgba: np.ndarray) -> Image.Image:
    """The picture in its 256 commonest colours, which makes its file a third of the size.

    Pillow's own palettes average colours, which can give a band another scheduler's tint.
    """
    codes, packed = pd.factorize(rgba.view(np.uint32).ravel())
    colours = packed.view(np.uint8).reshape(-1, 4)[:, :3]
    palette = colours[np.argsort(-np.bincount(codes), kind="stable")[:256]]
    wide = palette.astype(np.int32)
    # The squared distance to each palette colour, without the term that is the same for all.
    nearest = ((wide**2).sum(axis=1) - colours @ (2 * wide.T)).argmin(axis=1).astype(np.uint8)
    picture = Image.fromarray(nearest[codes].reshape(rgba.shape[:2]))
    picture.putpalette(palette.tobytes())
    return picture


@print_settings()
def save_figure(figure: Figure, table: pd.DataFrame, stem: str | Path, made_from: str = "") -> None:
    """Write a figure as PNG and PDF, and its numbers as CSV.

    A figure that was drawn with `bare_figures` also gets a .txt file with its caption. No file
    is replaced until all of them have been made.

    Args:
        figure: What `draw_panels` or `bench.draw` returned.
        table: The numbers that it shows.
        stem: The files' path, to which .png, .pdf and .csv are added. Its folder is made.
        made_from: A key that is stored in the PNG file, for `plots.files.is_saved` to compare.

    Raises:
        OSError: If the files cannot be written.
    """
    stem = Path(stem)
    stem.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=stem.parent) as folder:
        png, pdf, csv, txt = files = files_of(Path(folder, "figure"))
        figure.set_dpi(_DPI)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        figure.set_layout_engine(None)  # the PDF reuses this layout
        picture = _with_palette(np.asarray(canvas.buffer_rgba()))
        with _reduced_fonts(figure):
            figure.savefig(pdf, metadata={"CreationDate": None})
        csv.write_bytes(csv_bytes(table, _DIGITS))
        if isinstance(figure, CaptionedFigure) and figure.bare:
            txt.write_text(figure.caption + "\n", encoding="utf-8", errors="backslashreplace")
        info = PngInfo()
        info.add_text(_STAMP, _stamp(made_from, pdf, csv, txt))
        picture.save(png, dpi=(_DPI, _DPI), pnginfo=info)
        for made, target in zip(files, files_of(stem), strict=True):
            if made.exists():
                made.replace(target)


def files_of(stem: Path) -> list[Path]:
    """The paths of a figure's PNG, PDF, CSV and caption files."""
    return [stem.with_name(stem.name + suffix) for suffix in _SUFFIXES]


def is_saved(stem: Path, made_from: str) -> bool:
    """Whether `save_figure` wrote the files with this `made_from`, and none has changed since."""
    png, *others = files_of(stem)
    try:
        with Image.open(png) as picture:
            stamp = picture.info.get(_STAMP)
            picture.verify()
        return stamp == _stamp(made_from, *others)
    except (OSError, SyntaxError):  # Pillow raises SyntaxError for a wrong checksum
        return False


def _stamp(made_from: str, *files: Path) -> str:
    contents = [file.read_bytes() for file in files if file.exists()]
    return hashlib.sha256(made_from.encode() + b"".join(contents)).hexdigest()


@print_settings()  # looking for text makes the ticks
def fingerprint(figure: Figure, table: pd.DataFrame) -> str:
    """A digest of a figure's numbers, text, lines and size, computed without rendering it."""
    parts = [matplotlib.__version__, figure.get_size_inches().tolist()]
    parts.append(getattr(figure, "caption", ""))
    parts += [text.get_text() for text in figure.findobj(Text)]
    parts += [
        (np.asarray(line.get_xydata()).tolist(), line.get_linewidth())
        for line in figure.findobj(Line2D)
    ]
    return hashlib.sha256(ascii(parts).encode() + csv_bytes(table, _DIGITS)).hexdigest()

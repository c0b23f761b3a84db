"""Saving a figure with the numbers that it shows."""

import hashlib
import tempfile
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from PIL import Image
from PIL.PngImagePlugin import PngInfo
from scipy.spatial import KDTree

from plots.canvas import print_settings

SUFFIXES = (".png", ".pdf", ".csv")
_DPI = 200
_STAMP = "edgeflex"  # the key of a PNG file's text that says what it was made from
_DIGITS = "%.8g"
_FORMULA_STARTS = ("=", "+", "-", "@")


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


def _avoid_ligatures(figure: Figure) -> None:
    """From matplotlib 3.11, a ligature embeds the font in the PDF a second time, which is slow."""
    for text in figure.findobj(Text):
        if hasattr(text, "set_fontfeatures"):
            text.set_fontfeatures(["-liga"])


def _with_palette(rgba: np.ndarray) -> Image.Image:
    """The picture in its 256 commonest colours, which makes its file a third of the size.

    Pillow's own palettes average colours, which can give a band another scheduler's tint.
    """
    codes, packed = pd.factorize(rgba.view(np.uint32).ravel())
    colours = packed.view(np.uint8).reshape(-1, 4)[:, :3]
    palette = colours[np.argsort(-np.bincount(codes), kind="stable")[:256]]
    nearest = KDTree(palette).query(colours)[1].astype(np.uint8)
    picture = Image.fromarray(nearest[codes].reshape(rgba.shape[:2]))
    picture.putpalette(palette.tobytes())
    return picture


@print_settings()
def save_figure(figure: Figure, table: pd.DataFrame, stem: str | Path, made_from: str = "") -> None:
    """Write a figure as PNG and PDF, and its numbers as CSV.

    No file is replaced until all three are made.

    Args:
        figure: What `draw_panels` or `bench.draw` returned.
        table: The numbers that it shows.
        stem: The files' path, to which .png, .pdf and .csv are added. Its folder is made.
        made_from: Any text by which `plots.files.is_saved` will know these files.

    Raises:
        OSError: If the files cannot be written.
    """
    stem = Path(stem)
    stem.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=stem.parent) as folder:
        png, pdf, csv = (Path(folder, "figure" + suffix) for suffix in SUFFIXES)
        _avoid_ligatures(figure)
        figure.set_dpi(_DPI)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        # Laying out is most of the work, and once serves both files.
        figure.set_layout_engine(None)
        picture = _with_palette(np.asarray(canvas.buffer_rgba()))
        figure.savefig(pdf, metadata={"CreationDate": None})
        csv.write_bytes(csv_bytes(table, _DIGITS))
        info = PngInfo()
        info.add_text(_STAMP, _stamp(made_from, pdf, csv))
        picture.save(png, dpi=(_DPI, _DPI), pnginfo=info)
        for made, target in zip((png, pdf, csv), files_of(stem), strict=True):
            made.replace(target)


def files_of(stem: Path) -> list[Path]:
    """A figure's PNG, PDF and CSV files."""
    return [stem.with_name(stem.name + suffix) for suffix in SUFFIXES]


def is_saved(stem: Path, made_from: str) -> bool:
    """Whether `save_figure` wrote all three files with this `made_from`, and none has changed."""
    png, pdf, csv = files_of(stem)
    try:
        with Image.open(png) as picture:
            stamp = picture.info.get(_STAMP)
            picture.verify()
        return stamp == _stamp(made_from, pdf, csv)
    except (OSError, SyntaxError):  # the latter is Pillow's word for a wrong checksum
        return False


def _stamp(made_from: str, *files: Path) -> str:
    return hashlib.sha256(made_from.encode() + b"".join(map(Path.read_bytes, files))).hexdigest()


@print_settings()  # looking for text makes the ticks
def fingerprint(figure: Figure, table: pd.DataFrame) -> str:
    """What a figure that has not been drawn yet is made of: numbers, words, lines and size."""
    parts = [matplotlib.__version__, figure.get_size_inches().tolist()]
    parts += [text.get_text() for text in figure.findobj(Text)]
    parts += [np.asarray(line.get_xydata()).tolist() for line in figure.findobj(Line2D)]
    return hashlib.sha256(ascii(parts).encode() + csv_bytes(table, _DIGITS)).hexdigest()

"""Turning a user's file into text, whatever its encoding and compression."""

import codecs
import gzip
import io
import re
import warnings
import zlib
from pathlib import Path

from envs.errors import DataWarning, InputError

MAX_FILE_BYTES = 256 * 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(0x80, 0x100)
}
# Detection on a few short headers is unreliable, so it chooses only among common code pages.
_CODE_PAGES = [
    "cp932",
    "gb18030",
    "cp949",
    "big5",
    "euc_jp",
    "cp1251",
    "cp1250",
    "cp1253",
    "cp1254",
]
# Western text has only short runs of accented letters and common signs.
_WESTERN_RUN = re.compile(r"[\xa0-\xa3\xa5\xa7\xa9\xab\xae\xb0-\xb7\xba-\xff€™…\u2013-\u201d]{1,3}")
_CURRENCY_WORD = re.compile("円|元|원|руб")  # noqa: RUF001


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text of `path`, with `\\n` line ends and no byte-order mark.

    `encoding` names the code page of a file that is not Unicode. By default it is detected.
    """
    return decode(read_bytes(path), str(path), encoding)


def read_bytes(path: Path) -> bytes:
    """The content of `path`, unpacked if it is gzipped, and within the size limit."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file.")
        check_size(str(path), path.stat().st_size)
        with path.open("rb") as file:
            content = _read_to_limit(file)
        if content.startswith(b"\x1f\x8b"):
            with gzip.GzipFile(fileobj=io.BytesIO(content)) as unpacked:
                content = _read_to_limit(unpacked)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path} is a damaged or cut-off gzip file. Get it again.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    check_size(str(path), len(content))
    return content


def check_size(name: str, size: int) -> None:
    """Refuse a file, or the content of an archive, of `size` bytes if that is past the limit."""
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{name} holds at least {size / 2**20:,.0f} MiB, and the limit is "
            f"{MAX_FILE_BYTES / 2**20:,.0f} MiB. Keep only the rows and columns that you need."
        )


def decode(content: bytes, name: str, encoding: str | None = None, option: str = "") -> str:
    """Decode as `read_text` does. Messages call the file `name`, and the encoding's `option`."""
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    codec = marked or _unmarked_utf16(content) or "utf-8"
    try:
        text = content.decode(codec)
    except UnicodeDecodeError as error:
        if codec != "utf-8":
            raise InputError(
                f"{name} is damaged {codec.upper()} at byte {error.start}. Save it again as UTF-8."
            ) from None
        content = content.removeprefix(codecs.BOM_UTF8)
        text = _decode_as(content, name, encoding) if encoding else _detect(content, name, option)
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")  # DOS ends a file with Ctrl-Z
    if "\x00" in text:
        raise InputError(f"{name} is not a text file. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _read_to_limit(file: io.BufferedIOBase) -> bytes:
    content = bytearray()
    while len(content) <= MAX_FILE_BYTES and (block := file.read(2**20)):
        content += block
    return bytes(content)


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits and Latin letters in UTF-16 leave every other byte zero."""
    sample = content[:4096]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) <= len(sample) // 4 or min(even, odd) > len(sample) // 16:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _detect(content: bytes, name: str, option: str) -> str:
    """Decode as Windows-1252 if that gives Western text, and otherwise detect the code page."""
    # Valid UTF-8 is kept, as in a file that two programs have edited.
    escaped = content.decode("utf-8", errors="surrogateescape")
    invalid = re.findall("[\udc80-\udcff]+", escaped)
    western = escaped.translate(_WINDOWS_1252)
    is_western = all(_WESTERN_RUN.fullmatch(run.translate(_WINDOWS_1252)) for run in set(invalid))
    if is_western or b"\0" in content.rstrip(b"\0"):  # binary data is refused by the caller
        return western
    from charset_normalizer import from_bytes

    sample = b"\n".join([line for line in content.splitlines() if not line.isascii()][:200])
    matches = list(from_bytes(sample, cp_isolation=["cp1252", *_CODE_PAGES]))
    # The East Asian code pages often tie. A currency sign shows which of them is right.
    best = min(matches, key=lambda match: not _CURRENCY_WORD.search(str(match)), default=None)
    encoding = best.encoding if best and "cp1252" not in best.could_be_from_charset else "cp1252"
    remedy = f"name its encoding with {option}" if option else "save it as UTF-8"
    warnings.warn(
        f"{name} is not Unicode, and was read as {encoding}. If names look garbled, {remedy}.",
        DataWarning,
        stacklevel=2,
    )
    return western if encoding == "cp1252" else content.decode(encoding, errors="replace")


def _decode_as(content: bytes, name: str, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Use a name such as cp1250.") from None
    except UnicodeDecodeError as error:
        raise InputError(
            f"{name} is not {encoding} at byte {error.start}. Save it again as UTF-8."
        ) from None

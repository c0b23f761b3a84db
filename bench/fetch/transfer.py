"""Downloading one address to one file, with time-outs and a limited number of retries."""

import http.client
import re
import ssl
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from email.message import Message
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from pathlib import Path

from envs.errors import RunError
from envs.text import MAX_FILE_BYTES

ATTEMPTS = 4
LONGEST_WAIT = 120  # seconds; a server that asks for more has a quota, which waiting won't cure
_TRANSIENT_STATUSES = (408, 425, 429, 500, 502, 503, 504)


class FetchError(RunError):
    """A file could not be downloaded."""


class _TransientError(FetchError):
    """A failure that may not recur on another attempt."""

    def __init__(self, reason: str, wait: float = 0) -> None:
        super().__init__(reason)
        self.wait = wait


@dataclass(frozen=True)
class Partial:
    """A download that may be unfinished. A file beside it says which version it is part of."""

    path: Path
    checked: bool  # whether a checksum will tell if two versions were joined

    @property
    def _version_path(self) -> Path:
        return self.path.with_name(f"{self.path.name}.version")

    @property
    def version(self) -> str:
        """The server's ETag or date of the file, if it gave one."""
        return self._version_path.read_text("latin-1") if self._version_path.exists() else ""

    @property
    def kept(self) -> int:
        """The number of bytes from which it is safe to resume."""
        is_safe = self.path.exists() and (self.checked or self.version)
        return self.path.stat().st_size if is_safe else 0

    def begin(self, headers: Message) -> None:
        """Start again, and record the version that the response's headers name."""
        self.discard()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        tag = headers.get("ETag", "")
        if version := tag if tag.startswith('"') else headers.get("Last-Modified"):
            self._version_path.write_text(" ".join(version.split()), "latin-1")

    def discard(self) -> None:
        """Delete the partial file and its version."""
        self.path.unlink(missing_ok=True)
        self._version_path.unlink(missing_ok=True)


def download(
    url: str,
    partial: Partial,
    *,
    timeout: float,
    progress: Callable[[int, int | None], None],
    notify: Callable[[str], None],
) -> None:
    """Complete `partial`. `progress` gets the bytes so far and, if known, the total.

    An attempt that resumes and gets further does not count among the `ATTEMPTS`.
    """
    failures, furthest = 0, partial.kept
    while True:
        resumes = partial.kept > 0
        try:
            return _attempt(url, partial, timeout, progress)
        except _TransientError as error:
            if error.wait > LONGEST_WAIT:
                raise FetchError(f"{error}, and asks for a wait of {error.wait:,.0f} s") from None
            failures = 1 if resumes and partial.kept > furthest else failures + 1
            furthest = max(furthest, partial.kept)
            if failures == ATTEMPTS:
                raise FetchError(f"{error}, in the last of {ATTEMPTS} attempts") from None
            wait = max(error.wait, 2 ** (failures - 1))
            notify(f"  {str(error)[0].upper()}{str(error)[1:]}. Trying again in {wait:.0f} s.")
            time.sleep(wait)


def _attempt(
    url: str, partial: Partial, timeout: float, progress: Callable[[int, int | None], None]
) -> None:
    headers, size = {"User-Agent": "edgeflex"}, partial.kept
    if size:
        headers["Range"] = f"bytes={size}-"
        headers |= {"If-Range": partial.version} if partial.version else {}
    try:
        request = urllib.request.Request(url, headers=headers)
        with urllib.request.urlopen(request, timeout=timeout) as answer:
            size, total = _extent(answer, partial, size)
            with partial.path.open("ab") as file:
                while max(size, total or 0) <= MAX_FILE_BYTES and (block := answer.read1(2**16)):
                    size += file.write(block)
                    progress(size, total)
    except urllib.error.HTTPError as error:
        with error:
            reason = f"the server answered {error.code} {error.reason}"
            if error.code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                partial.discard()
                raise _TransientError(reason) from None
            if error.code in _TRANSIENT_STATUSES:
                raise _TransientError(reason, _seconds(error.headers["Retry-After"])) from None
        raise FetchError(reason) from None
    except urllib.error.URLError as error:
        failure = FetchError if isinstance(error.reason, ssl.CertificateError) else _TransientError
        raise failure(f"the server could not be reached ({error.reason})") from None
    except TimeoutError:
        raise _TransientError(f"the server sent nothing for {timeout:g} s") from None
    except (ConnectionError, ssl.SSLError, http.client.HTTPException) as error:
        raise _TransientError(f"the connection broke ({type(error).__name__})") from None
    if max(size, total or 0) > MAX_FILE_BYTES:
        partial.discard()
        raise FetchError(f"the file is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    if total is not None and size < total:
        raise _TransientError(f"the connection broke after {size:,} of {total:,} bytes")
    if partial.path.stat().st_size != size:
        partial.discard()
        raise FetchError("another fetch was writing the same file")


def _extent(
    answer: http.client.HTTPResponse, partial: Partial, kept: int
) -> tuple[int, int | None]:
    """The byte at which the answer begins, and the size of the whole file if it is known."""
    if answer.status != HTTPStatus.PARTIAL_CONTENT:
        partial.begin(answer.headers)
        return 0, answer.length
    sent = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", answer.headers.get("Content-Range", ""))
    if not (kept and sent and int(sent[1]) == kept):
        partial.discard()
        raise _TransientError("the server sent another part than was asked for")
    return kept, int(sent[2])


def _seconds(retry_after: str | None) -> float:
    """The wait that a Retry-After header asks for, as seconds or as a date."""
    text = (retry_after or "").strip()
    if text.isdecimal():
        return float(text)
    try:
        until = parsedate_to_datetime(text)
    except ValueError:
        return 0
    return (until.replace(tzinfo=until.tzinfo or UTC) - datetime.now(UTC)).total_seconds()

"""Getting one address into one file, with time-outs and bounded retries."""

import http.client
import ssl
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path

from envs.errors import RunError
from envs.text import MAX_FILE_BYTES

ATTEMPTS = 4
LONGEST_WAIT = 120  # seconds; a server that asks for more has a quota, which waiting won't cure
_PASSING_STATUSES = (408, 425, 429, 500, 502, 503, 504)


class FetchError(RunError):
    """One file could not be had."""


class _PassingError(FetchError):
    """A failure that another attempt may not meet."""

    def __init__(self, reason: str, wait: float = 0) -> None:
        super().__init__(reason)
        self.wait = wait


def download(
    url: str,
    path: Path,
    *,
    timeout: float,
    progress: Callable[[int, int | None], None],
    notify: Callable[[str], None],
) -> None:
    """Write the answer to `path`. `progress` gets the bytes so far and, if known, the total."""
    for attempt in range(1, ATTEMPTS + 1):
        try:
            return _attempt(url, path, timeout, progress)
        except _PassingError as error:
            if error.wait > LONGEST_WAIT:
                raise FetchError(f"{error}, and asks for a wait of {error.wait:,.0f} s") from None
            if attempt == ATTEMPTS:
                raise FetchError(f"{error}, in the last of {ATTEMPTS} attempts") from None
            wait = max(error.wait, 2 ** (attempt - 1))
            notify(f"  {str(error)[0].upper()}{str(error)[1:]}. Trying again in {wait:.0f} s.")
            time.sleep(wait)


def _attempt(
    url: str, path: Path, timeout: float, progress: Callable[[int, int | None], None]
) -> None:
    request = urllib.request.Request(url, headers={"User-Agent": "edgeflex"})
    try:
        with urllib.request.urlopen(request, timeout=timeout) as answer, path.open("wb") as file:
            total, size = answer.length, 0
            while max(size, total or 0) <= MAX_FILE_BYTES and (block := answer.read1(2**16)):
                size += file.write(block)
                progress(size, total)
    except urllib.error.HTTPError as error:
        with error:
            reason = f"the server answered {error.code} {error.reason}"
            if error.code in _PASSING_STATUSES:
                raise _PassingError(reason, _seconds(error.headers["Retry-After"])) from None
        raise FetchError(reason) from None
    except urllib.error.URLError as error:
        failure = FetchError if isinstance(error.reason, ssl.CertificateError) else _PassingError
        raise failure(f"the server could not be reached ({error.reason})") from None
    except TimeoutError:
        raise _PassingError(f"the server sent nothing for {timeout:g} s") from None
    except (ConnectionError, ssl.SSLError, http.client.HTTPException) as error:
        raise _PassingError(f"the connection broke ({type(error).__name__})") from None
    if max(size, total or 0) > MAX_FILE_BYTES:
        raise FetchError(f"the file is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    if total is not None and size < total:
        raise _PassingError(f"the connection broke after {size:,} of {total:,} bytes")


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

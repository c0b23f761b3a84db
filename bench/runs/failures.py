"""Describing an error in a user's code, with only the user's own lines of the traceback."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from envs.caching.sources import is_library, is_ours
from envs.errors import InputError, RunError

_FRAMES_SHOWN = 4


def describe_failure(error: BaseException) -> str:
    """The error, and where it arose in the user's code."""
    frames = traceback.extract_tb(error.__traceback__)
    frames_of_others = [
        frame
        for frame in frames
        if not is_ours(Path(frame.filename))
        and not frame.filename.startswith(("<frozen", "<string>"))
        and not frame.filename.endswith("contextlib.py")
    ]
    shown = [
        frame
        for frame in frames_of_others
        if not is_library(Path(frame.filename))
        and Path(frame.filename).suffix not in (".pyx", ".pxd", ".pxi")
    ]
    if isinstance(error, InputError | RunError):
        lines = [str(error)]
    elif isinstance(error, SyntaxError) and error.filename:
        lines = [f"{type(error).__name__}: {error.msg}"]
        text = error.text or ""
        shown.append(traceback.FrameSummary(error.filename, error.lineno, "<module>", line=text))
    else:
        lines = [f"{type(error).__name__}: {error}".removesuffix(": ")]
        # For an installed scheduler, show the first frame that we called; else the fault is ours.
        shown = shown or frames_of_others[:1] or frames[-1:]
    for frame in shown[-_FRAMES_SHOWN:]:
        lines.append(f'  File "{_shorten(frame.filename)}", line {frame.lineno}, in {frame.name}')
        if frame.line:
            lines.append(f"    {frame.line}")
    return "\n".join(lines)


@contextmanager
def wrap_errors(name: str, kind: type[Exception] = RunError) -> Iterator[None]:
    """Turn whatever the code called `name` raises into `kind`, with the user's line."""
    try:
        yield
    except (InputError, RunError) as error:
        error.args = (describe_failure(error),)
        raise
    except (Exception, SystemExit) as error:
        raise kind(f"{name} failed: {describe_failure(error)}") from error


def _shorten(filename: str) -> str:
    path = Path(filename)
    return str(path.relative_to(Path.cwd())) if path.is_relative_to(Path.cwd()) else filename

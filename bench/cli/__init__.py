"""The command line. Each module adds its commands to `app`, and imports slow modules late."""

import atexit
import gc
import importlib
import io
import pkgutil
import sys
import warnings
from typing import Any, NoReturn

from bench.cli.app import app, notify
from bench.logs import showing_notices
from envs.errors import InputError, RunError


def load_commands() -> None:
    """Import every module of this package, so that `app` has all commands."""
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")


def main() -> None:
    """Run a command. Exit with 2 for bad input and 1 for a failed run, without a traceback."""
    # Imports create many long-lived objects, and collecting them takes a sixth of a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    load_commands()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A pipe on Windows uses a legacy code page, which lacks most characters.
        sys.stdout.reconfigure(errors="backslashreplace")
    warnings.showwarning = _show_warning
    try:
        with showing_notices(always=True):
            app()
    except InputError as error:
        _fail(error, 2)
    except (RunError, OSError) as error:
        _fail(error, 1)
    except SystemError as error:
        # Numba wraps a Ctrl-C inside compiled code in one or more SystemErrors.
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if not isinstance(cause, KeyboardInterrupt):
            raise
        sys.exit(130)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    notify(f"Warning: {message}")


def _fail(error: Exception, status: int) -> NoReturn:
    notify(f"Error: {error}")
    sys.exit(status)

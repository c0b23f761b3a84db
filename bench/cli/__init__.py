"""The command line. Each module here adds its commands to `app`, and imports heavy code late."""

import importlib
import pkgutil
import sys
import warnings
from typing import Any, NoReturn

from bench.cli.app import app, notify
from bench.logs import showing_notices
from envs.errors import InputError, RunError


def main() -> None:
    """Run a command. Exit with 2 for bad input and 1 for a failed run, without a traceback."""
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    warnings.showwarning = _show_warning
    try:
        with showing_notices(always=True):
            app()
    except InputError as error:
        _fail(error, 2)
    except (RunError, OSError) as error:
        _fail(error, 1)
    except SystemError as error:
        # Ctrl-C inside compiled code comes out of numba wrapped in these.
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

"""A fallback folder for numba's cache, if the installation and the home folder are read-only."""

import atexit
import os
import shutil
import stat
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def ensure_numba_cache() -> None:
    """Point numba at a temporary folder if it has no other, since it would refuse to import."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    beside_source = Path(__file__).parent / "__pycache__"
    if (chosen and _is_writable(Path(chosen))) or _is_writable(beside_source):
        return
    import platformdirs

    if _is_writable(platformdirs.user_cache_path("numba", appauthor=False)):
        return
    os.environ["NUMBA_CACHE_DIR"] = str(_private_folder())  # workers inherit it
    if config := sys.modules.get("numba.core.config"):
        config.reload_config()


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _private_folder() -> Path:
    """A folder that only this user can write, since numba runs what it finds."""
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir()) / f"edgeflex-numba-{os.getuid()}"
        with suppress(OSError):
            folder.mkdir(mode=0o700, exist_ok=True)
            found = folder.lstat()
            is_ours = found.st_uid == os.getuid() and stat.S_ISDIR(found.st_mode)
            if is_ours and stat.S_IMODE(found.st_mode) == 0o700:
                return folder
    folder = Path(tempfile.mkdtemp(prefix="edgeflex-numba-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder

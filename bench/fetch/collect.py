"""Fetching every source, so that a file appears only when it is whole and readable."""

import shutil
import tarfile
import tempfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path, PurePosixPath

from rich.console import Console
from rich.progress import DownloadColumn, Progress

from bench.fetch.sources import Download, Source
from bench.fetch.transfer import FetchError, download
from bench.fetch.verify import check_md5, check_readable
from envs.errors import InputError, RunError
from envs.files import atomic_path
from envs.text import MAX_FILE_BYTES
from envs.traces.folder import data_files

Notify = Callable[[str], None]


def fetch_all(folder: Path, sources: Sequence[Source], *, timeout: float, notify: Notify) -> None:
    """Get what `folder` lacks. Failed sources are raised together, after all have been tried."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {folder}: {error.strerror}. Choose another."
        ) from None
    failures = [
        failure for source in sources if (failure := _fetch_source(folder, source, timeout, notify))
    ]
    if failures:
        raise RunError(
            f"{len(failures)} of {len(sources)} sources failed. The same command tries again for "
            "what is missing.\n" + "\n".join(failures)
        )
    notify(f"Done. Use it with --traces {folder}")


def _fetch_source(root: Path, source: Source, timeout: float, notify: Notify) -> str | None:
    """Get one source's files, up to the first that fails. Return what to tell the user then."""
    folder = root / source.folder
    wanted = [d for d in source.downloads if not all(_has(folder / name) for name in d.files)]
    if not wanted:
        notify(f"{source.title}: already there.")
        return None
    own = {name for item in source.downloads for name in item.files}
    if source.kind != "images" and folder.is_dir():
        for other in (path for path in data_files(folder) if path.name not in own):
            notify(f"Warning: {other} will be read together with the fetched {source.kind}.")
    for number, item in enumerate(wanted, 1):
        notify(f"{source.title}: {item.name} ({number} of {len(wanted)})")
        try:
            _fetch_file(root, source, item, timeout, notify)
        except (FetchError, OSError) as error:
            notify(f"  Failed: {error}.")
            action = "unpack its .bin files into" if item.members else f"save it as {item.name} in"
            rest = len(wanted) - number
            return (
                f"{source.title}: {item.name}: {error}. By hand: get {item.url} and {action} "
                f"{folder}. If the address has moved, see {source.page}."
                + (f" {rest} more of its files were not tried." if rest else "")
            )
    return None


def _has(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def _fetch_file(root: Path, source: Source, item: Download, timeout: float, notify: Notify) -> None:
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), DownloadColumn())
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=root) as scratch:
        path = Path(scratch, item.name)
        with Progress(
            *columns, console=console, transient=True, disable=not console.is_terminal
        ) as bar:
            task = bar.add_task("", total=None)
            download(
                item.url,
                path,
                timeout=timeout,
                progress=lambda size, total: bar.update(task, completed=size, total=total),
                notify=notify,
            )
        if item.md5:
            check_md5(path, item.md5)
        if item.members:
            _unpack(path, item.members)
        for name in item.files:
            check_readable(Path(scratch, name), source.kind)
        for name in item.files:
            if not _has(root / source.folder / name):
                with atomic_path(root / source.folder / name) as partial:
                    shutil.move(Path(scratch, name), partial)


def _unpack(archive: Path, members: Sequence[str]) -> None:
    """Write `members` beside the archive. No path or link in the archive is ever followed."""
    try:
        with tarfile.open(archive, "r|*") as packed:
            for member in packed:
                name = PurePosixPath(member.name).name
                if member.size > MAX_FILE_BYTES:
                    raise FetchError(f"the archive's {name} is larger than the limit")
                if name in members and member.isfile() and (content := packed.extractfile(member)):
                    archive.with_name(name).write_bytes(content.read())
    except (tarfile.TarError, EOFError, zlib.error) as error:
        raise FetchError(f"the archive is damaged ({error})") from None
    if absent := [name for name in members if not archive.with_name(name).exists()]:
        raise FetchError(f"the archive lacks {', '.join(absent)}")

"""Downloading data sets so that a file appears only once it is complete and readable."""

import shutil
import tarfile
import tempfile
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath

from rich.console import Console
from rich.progress import DownloadColumn, Progress

from bench.fetch.items import Download, PublicDataset
from bench.fetch.transfer import FetchError, Partial, download
from bench.fetch.verify import check_readable, checksum_fault
from envs.errors import InputError, RunError
from envs.files import atomic_path
from envs.text import MAX_FILE_BYTES
from envs.traces.sources import data_files

Notify = Callable[[str], None]
_UNFINISHED = ".unfinished"


def fetch_all(
    folder: Path, sources: Sequence[PublicDataset], *, timeout: float, notify: Notify
) -> None:
    """Download what `folder` lacks. Failures are raised together, after trying every source."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {folder}: {error.strerror}. Choose another."
        ) from None
    if any(source.title == "CIFAR-10" for source in sources[1:]):
        notify(
            "Images come last, and CIFAR-10 can take an hour. To leave them out, use --skip images."
        )
    failures = [
        failure for source in sources if (failure := _fetch_source(folder, source, timeout, notify))
    ]
    _remove_if_empty(folder / _UNFINISHED)
    if failures:
        raise RunError(
            f"{len(failures)} of {len(sources)} sources failed. The same command tries again for "
            "what is missing.\n" + "\n".join(failures)
        )
    preset = " --preset fleet" * all(source.kind == "zones" for source in sources)
    notify(f"Done. Use it with --traces {folder}{preset}")


def _fetch_source(root: Path, source: PublicDataset, timeout: float, notify: Notify) -> str | None:
    """Download one data set's files until one fails. Return the message for that failure."""
    folder, conversion = root / source.folder, source.conversion
    lacking = {name for name in source.files if not _has(folder / name)}
    if not lacking:
        notify(f"{source.title}: already there.")
        return None
    if source.kind != "images" and folder.is_dir():
        for other in (path for path in data_files(folder) if path.name not in source.files):
            notify(f"Warning: {other} will be read together with the fetched {source.kind}.")
    wanted = [item for item in source.downloads if conversion or lacking & set(item.files)]
    partials = [
        Partial(root / _UNFINISHED / source.folder / item.name, bool(item.md5 or item.sha256))
        for item in wanted
    ]
    for number, (item, partial) in enumerate(zip(wanted, partials, strict=True), 1):
        notify(f"{source.title}: {item.name} ({number} of {len(wanted)})")
        try:
            _get(item, partial, timeout, notify)
            if not conversion:
                _install(root, source, item.files, [partial], item.members)
        except (FetchError, OSError) as error:
            notify(f"  Failed: {error}.")
            if not partial.kept:
                partial.discard()
            return _advice(source, item, error, partial, folder, len(wanted) - number)
    if conversion:
        try:
            _install(root, source, conversion.files, partials)
        except (FetchError, OSError) as error:
            return f"{source.title}: {error}. See {source.page}."
    return None


def _advice(
    source: PublicDataset,
    item: Download,
    error: Exception,
    partial: Partial,
    folder: Path,
    rest: int,
) -> str:
    action = f"save it as {item.name} in {folder}"
    if item.members:
        action = f"unpack its .bin files into {folder}"
    elif source.conversion:
        action = f"save it as {partial.path}, and run this command again"
    return (
        f"{source.title}: {item.name}: {error}. "
        + (f"The next call resumes from byte {partial.kept:,}. " if partial.kept else "")
        + f"By hand: get {item.url} and {action}. If the address has moved, see {source.page}."
        + (f" {rest} more of its files were not tried." if rest else "")
    )


def _has(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def _get(item: Download, partial: Partial, timeout: float, notify: Notify) -> None:
    """Complete a download, and verify its checksum."""
    if partial.checked and partial.kept and not checksum_fault(partial.path, item):
        return
    if had_some := partial.kept:
        notify(f"  Resuming from byte {had_some:,}.")
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), DownloadColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("", total=None)
        download(
            item.url,
            partial,
            timeout=timeout,
            progress=lambda size, total: bar.update(task, completed=size, total=total),
            notify=notify,
        )
    if fault := checksum_fault(partial.path, item):
        partial.discard()
        if not had_some:
            raise FetchError(fault)
        notify("  The partial file from an earlier call was damaged. Starting again.")
        _get(item, partial, timeout, notify)


def _install(
    root: Path,
    source: PublicDataset,
    names: Sequence[str],
    partials: Sequence[Partial],
    members: Sequence[str] = (),
) -> None:
    """Make the files `names` from complete downloads, and install them if they are readable."""
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=root) as made:
        scratch = Path(made)
        paths = [partial.path.replace(scratch / partial.path.name) for partial in partials]
        for partial in partials:
            partial.discard()
        if members:
            _unpack(paths[0], members)
        if source.conversion:
            source.conversion.write(paths, scratch)
        for name in names:
            check_readable(scratch / name, source)
        for name in names:
            if not _has(root / source.folder / name):
                with atomic_path(root / source.folder / name) as target:
                    shutil.move(scratch / name, target)


def _remove_if_empty(folder: Path) -> None:
    for path in [*sorted(folder.rglob("*"), reverse=True), folder]:
        with suppress(OSError):
            path.rmdir()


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

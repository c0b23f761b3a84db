"""The records that describe a data set: its addresses, and the files that they become."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path


@dataclass(frozen=True)
class Download:
    """One address. If it is an archive, only its `members` are kept."""

    name: str
    url: str
    md5: str | None = None
    members: tuple[str, ...] = ()
    sha256: str | None = None

    @property
    def files(self) -> tuple[str, ...]:
        """The names that it leaves in its folder."""
        return self.members or (self.name,)


@dataclass(frozen=True)
class Conversion:
    """A step that turns a data set's downloads into the `files` that are kept."""

    files: tuple[str, ...]
    write: Callable[[Sequence[Path], Path], None]  # from the downloads, into a folder


@dataclass(frozen=True)
class PublicDataset:
    """One publisher's files, which are useful only together."""

    title: str
    folder: str  # under the traces folder, with forward slashes
    page: str  # where a person can look for them
    downloads: tuple[Download, ...]
    conversion: Conversion | None = None
    needed_days: tuple[date, date] | None = None  # the first and last day that a series must cover

    @property
    def kind(self) -> str:
        """The kind of trace, or `images` or `zones`."""
        return self.folder.split("/")[0]

    @property
    def read_as(self) -> str:
        """The kind of its files, also within a zone."""
        return self.folder.split("/")[-1] if self.kind == "zones" else self.kind

    @property
    def files(self) -> tuple[str, ...]:
        """The names that it leaves in its folder."""
        if self.conversion:
            return self.conversion.files
        return tuple(name for item in self.downloads for name in item.files)

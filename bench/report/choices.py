"""What a reader asked to see: which schedulers, under which labels, and how wide."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bench.analysis.design import Design
from envs.errors import InputError

_WIDTHS = (3.0, 20.0)  # inches


@dataclass(frozen=True)
class Choices:
    """The keywords of `publish` and `draw`. They change what is shown, and no number."""

    schedulers: Sequence[str] | None = None  # None leaves the choice to each figure
    labels: Mapping[str, str] | None = None
    width: float | None = None  # inches
    mathtext: bool = False
    baseline: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.schedulers, str):
            object.__setattr__(self, "schedulers", [self.schedulers])

    def check(self, design: Design) -> None:
        """Refuse what these results cannot show, before any file is touched."""
        if self.schedulers is not None and not self.schedulers:
            raise InputError("The list of schedulers to show is empty. Name one, or leave it out.")
        for name in (*(self.schedulers or ()), *(self.labels or ())):
            design.require(name)
        shown = [self.label(name) for name in design.specs if self.shows(name)]
        if twice := [label for label in shown if shown.count(label) > 1]:
            raise InputError(f"Two schedulers would both be labelled {twice[0]}.")
        least, most = _WIDTHS
        if self.width is not None and not least <= self.width <= most:
            raise InputError(f"A width is in inches, from {least:g} to {most:g}, not {self.width}.")

    def shows(self, name: str) -> bool:
        """Whether the scheduler `name` is among those asked for."""
        return self.schedulers is None or name in self.schedulers

    def label(self, name: str, default: str | None = None) -> str:
        """The reader's label for a scheduler, or else `default`, or else its name."""
        return (self.labels or {}).get(name, default or name)

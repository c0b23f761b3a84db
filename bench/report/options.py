"""What a reader asked to see: which schedulers, under which labels, and how wide."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bench.analysis.design import Design, split_label
from envs.errors import InputError


@dataclass(frozen=True)
class ReportOptions:
    """The keywords of `publish` and `draw`. They change what is shown, but no stored result."""

    schedulers: Sequence[str] | None = None  # None leaves the choice to each figure
    labels: Mapping[str, str] | None = None
    width: float | None = None  # inches
    mathtext: bool = False
    baseline: str | None = None
    bare_figures: bool = False  # no title or caption inside a figure
    table_metrics: Sequence[str] | None = None  # of the compact LaTeX table

    def __post_init__(self) -> None:
        for name in ("schedulers", "table_metrics"):
            if isinstance(getattr(self, name), str):
                object.__setattr__(self, name, [getattr(self, name)])

    def check(self, design: Design) -> None:
        """Refuse what these results cannot show, before any file is touched."""
        if self.schedulers is not None and not self.schedulers:
            raise InputError("The list of schedulers to show is empty. Name one, or leave it out.")
        for name in (*(self.schedulers or ()), *(self.labels or ())):
            design.require(name)
        shown = [self.label(name) for name in design.specs if self.shows(name)]
        if twice := [label for label in shown if shown.count(label) > 1]:
            raise InputError(f"Two schedulers would both be labelled {twice[0]}.")
        if self.width is not None or self.mathtext:
            from plots import canvas  # matplotlib takes a second to import, and tables do without

            try:
                with canvas.figure_format(self.width, self.mathtext):
                    for label in shown:
                        canvas.plain(label)
            except canvas.FigureError as error:
                raise InputError(str(error)) from None

    def shows(self, name: str) -> bool:
        """Whether the scheduler `name` is among those asked for."""
        return self.schedulers is None or name in self.schedulers

    def label(self, name: str, default: str | None = None) -> str:
        """The reader's label for a scheduler, or else `default`, or else its name."""
        return (self.labels or {}).get(name, default or name)

    def variant_label(self, scheduler: str, variant: str) -> str:
        """`label`, followed by the values that a grid gave to the scheduler's options."""
        if scheduler not in (self.labels or {}):
            return variant
        own, options = split_label(scheduler)[1], split_label(variant)[1]
        varied = ", ".join(f"{k}={v}" for k, v in options.items() if own.get(k) != v)
        return self.label(scheduler) + (f" ({varied})" if varied else "")

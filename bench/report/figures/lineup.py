"""Whom the paper's figures show, and under which names."""

from collections.abc import Sequence

import pandas as pd

from bench.analysis.claims.paper_schedulers import TUNED, PaperSchedulers
from bench.report.figures.view import Drawing, View
from plots import Panel

_MOST_UNASKED = 8  # lines that can be told apart in one panel


class Lineup:
    """The paper's six schedulers and any that the user named; or just those that a reader chose."""

    def __init__(self, view: View) -> None:
        self.cast = PaperSchedulers.of(view.design.specs)
        names = list(view.design.specs)
        papers = {name: role.upper() for role, name in self.cast.names.items()}
        papers |= {view.offline: "OFFLINE"} if view.offline else {}
        shown = view.choices.schedulers or [n for n in names if n in papers or n in _named(view)]
        self.view = view.only(shown or names)
        self.others = [] if view.choices.schedulers else [n for n in names if n not in shown]
        papers |= {self.cast.tuned: TUNED} if self.cast.tuned else {}
        self.labels = {name: view.label(name, papers.get(name)) for name in names}

    @property
    def caveat(self) -> str:
        """For the caption: what stands behind the paper's names."""
        cast, shows = self.cast, self.view.choices.shows
        roles = [role for role, name in cast.names.items() if shows(name)]
        printed = "proposed" in set(roles) - cast.stand_ins
        steps = "PROPOSED has the paper's steps and our repairs." * printed
        return f"{steps} {cast.caveat(*roles)}".strip()

    def draw(
        self, title: str, runs: pd.DataFrame, panel: Panel, *remarks: str, over: str = ""
    ) -> Drawing:
        """One panel, as in the paper."""
        remarks = (*remarks, self.caveat)
        return self.view.draw(title, runs, [panel], *remarks, over=over, labels=self.labels)


def _named(view: View) -> Sequence[str]:
    """The schedulers that the user asked for by name. An older sweep did not record them."""
    if "named" in view.manifest:
        return view.manifest["named"]
    specs = view.design.specs
    return [name for name, spec in specs.items() if spec is None or len(specs) <= _MOST_UNASKED]

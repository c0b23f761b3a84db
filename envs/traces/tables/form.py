"""What may be known of a file because of who published it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Literal


@dataclass(frozen=True)
class Form:
    """How to know a publisher's export, and what the export does not say of itself.

    Patterns match a whole column name, without letter case, spaces and punctuation.
    """

    marks: tuple[str, ...] = ()  # each pattern matches some column
    title: str = ""  # words in the rows above the header
    local: str | None = None  # the time zone of the place
    clock: str | None = None  # the fixed offset of its times, whatever the place's clocks do
    interval: Literal["begin", "end", "end within hours"] | None = None
    date_order: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # the pattern of each kind's values
    units: Mapping[str, str] = field(default_factory=dict)  # by the pattern of a column
    current: str | None = None  # a column that is false in superseded rows


def recognise(forms: Sequence[Form], keys: Sequence[str], titles: str) -> Form:
    """All that the matching forms say. Where they disagree, the first one holds."""
    matching = [
        form
        for form in forms
        if form.title in titles.casefold()
        and all(any(re.fullmatch(mark, key) for key in keys) for mark in form.marks)
    ]
    facts = {
        each.name: fact
        for form in reversed(matching)
        for each in fields(Form)
        if (fact := getattr(form, each.name))
    }
    return Form(**facts)

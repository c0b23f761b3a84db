"""Which of a sweep's schedulers are the paper's six. They are known by class, never by label."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

# What comes nearest to each of the paper's schedulers. OFFLINE is known by what it weighs.
SPECS = {
    "proposed": "proposed[printed_steps=true]",
    "greedy": "greedy",
    "oasdr": "oasdr[routing=own]",
    "lyno": "lyno[routing=own]",
    "rl": "rl[routing=own]",
}
TUNED = "PROPOSED, repaired and tuned"


@dataclass(frozen=True)
class PaperSchedulers:
    """The name that each of the paper's online schedulers has in a table of runs.

    Where a sweep lacks one, the same scheduler with its default options stands in.
    """

    names: dict[str, str]  # by the keys of SPECS
    stand_ins: frozenset[str] = frozenset()  # among those keys
    tuned: str | None = None  # the name of `proposed` with its default options

    @classmethod
    def of(cls, specs: Mapping[str, str | None]) -> "PaperSchedulers":
        """From the built-in scheduler behind each name, which is None for a user's class."""

        def named(wanted: str) -> str | None:
            names = [n for n, spec in specs.items() if (spec or "").replace(" ", "") == wanted]
            return wanted if wanted in names else next(iter(names), None)

        names = {role: name for role, spec in SPECS.items() if (name := named(spec) or named(role))}
        stand_ins = frozenset(role for role in names if not named(SPECS[role]))
        return cls(names, stand_ins, named("proposed"))

    @property
    def online(self) -> list[str]:
        """Every name in the cast."""
        return list(dict.fromkeys(filter(None, (*self.names.values(), self.tuned))))

    def with_tuned(self) -> "PaperSchedulers | None":
        """The cast with the tuned PROPOSED in the lead, if that is another one."""
        if self.tuned in (None, self.names.get("proposed")):
            return None
        return replace(self, names=self.names | {"proposed": str(self.tuned)})

    def caveat(self, *roles: str) -> str:
        """How the stand-ins among `roles` differ from the paper's schedulers; empty if none do."""
        said = []
        if "proposed" in self.stand_ins.intersection(roles):
            said.append(
                f"PROPOSED is here repaired and tuned, with steps unlike the paper's, since "
                f"{SPECS['proposed']} was not run."
            )
        if shared := [role for role in roles if role in self.stand_ins - {"proposed"}]:
            said.append(
                f"PROPOSED's routing is here also that of {', '.join(map(str.upper, shared))}, "
                "unlike in the paper, since routing=own was not run."
            )
        return " ".join(said)

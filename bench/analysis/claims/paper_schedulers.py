"""Which of a sweep's schedulers are the paper's six. They are found by class, not by label."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from bench.analysis.design import split_label
from bench.analysis.wording import listed

# The spec that is closest to each of the paper's online schedulers. See `offline_name` for OFFLINE.
SPECS = {
    "proposed": "proposed[printed_steps=true]",
    "greedy": "greedy",
    "oasdr": "oasdr[routing=own]",
    "lyno": "lyno[routing=own]",
    "rl": "rl[routing=own,deadlines=safe]",
}
TUNED = "PROPOSED, modified and tuned"


def _comparable(spec: str) -> tuple[str, dict[str, str]]:
    """A spec's name and options, without RL's `deadlines`, which older results do not have."""
    name, options = split_label(spec)
    return name, {key: value for key, value in options.items() if key != "deadlines"}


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
            key = _comparable(wanted)
            names = [name for name, spec in specs.items() if spec and _comparable(spec) == key]
            names.sort(key=lambda name: split_label(specs[name] or "") != split_label(wanted))
            return wanted if wanted in names else next(iter(names), None)

        names = {role: name for role, spec in SPECS.items() if (name := named(spec) or named(role))}
        stand_ins = frozenset(role for role in names if not named(SPECS[role]))
        return cls(names, stand_ins, named("proposed"))

    @property
    def online(self) -> list[str]:
        """The names of all these schedulers, and of the tuned PROPOSED."""
        return list(dict.fromkeys(filter(None, (*self.names.values(), self.tuned))))

    def with_tuned(self) -> "PaperSchedulers | None":
        """These schedulers with the tuned PROPOSED in place of the paper's, if both ran."""
        if self.tuned in (None, self.names.get("proposed")):
            return None
        return replace(self, names=self.names | {"proposed": str(self.tuned)})

    def caveat(self, *roles: str) -> str:
        """How the stand-ins among `roles` differ from the paper's schedulers; empty if none do."""
        said = []
        if "proposed" in self.stand_ins.intersection(roles):
            said.append(
                "PROPOSED here has our tuned step sizes and not the paper's, because "
                f"{SPECS['proposed']} was not run."
            )
        if shared := [role for role in roles if role in self.stand_ins - {"proposed"}]:
            said.append(
                f"Unlike in the paper, PROPOSED's routing is also used for "
                f"{listed([role.upper() for role in shared])}, because routing=own was not run."
            )
        return " ".join(said)

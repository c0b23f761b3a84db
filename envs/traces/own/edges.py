"""The user's description of each edge, from the table in sites/."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from envs.traces.hourly import warn

HOURS_PER_MONTH = 730  # for demand charges


@dataclass(frozen=True)
class Edge:
    """One row of sites/. None stands for a value that the user did not give."""

    name: str = ""
    energy_per_gflop: float | None = None  # kWh
    speed: float | None = None  # GFLOP/s on one request or round
    capacity: float | None = None  # GFLOP/s
    slot_capacity: float | None = None  # GFLOP per slot, as an alternative
    models: tuple[str, ...] | None = None
    battery_energy: float | None = None  # kWh
    battery_power: float | None = None  # kW
    battery_efficiency: float | None = None
    battery_wear: float | None = None  # per kWh taken out
    demand_charge: float | None = None  # per kW-month
    currency: str = ""  # of the wear and the demand charge; empty if the table names none
    where: str = field(default="", compare=False)

    @property
    def given(self) -> dict[str, bool]:
        """Whether the user gave each property of the server."""
        return {
            "energy per GFLOP": self.energy_per_gflop is not None,
            "speed": self.speed is not None,
            "capacity": self.capacity is not None or self.slot_capacity is not None,
            "hosted models": self.models is not None,
        }

    @property
    def given_meter(self) -> dict[str, bool]:
        """Whether the user gave each property of the battery and the bill."""
        names = ("battery energy", "battery power", "battery efficiency", "battery wear")
        return {
            name: getattr(self, name.replace(" ", "_")) is not None
            for name in (*names, "demand charge")
        }

    @property
    def has_hardware(self) -> bool:
        """Whether the user gave anything besides the edge's name and place."""
        return any((self.given | self.given_meter).values())


def first_edges(tables: Sequence[Sequence[Edge]], sizes: Sequence[int]) -> tuple[Edge, ...]:
    """The first rows of each zone's table, zone after zone. A zone may have no table."""
    edges: list[Edge] = []
    for rows, size in zip(tables, sizes, strict=True):
        edges += rows[:size] or [Edge()] * size
        if unused := [edge for edge in rows[size:] if edge.has_hardware]:
            warn(
                f"Not used: the hardware of {len(unused)} of the sites, from {unused[0].where}, "
                f"since the setting edges is {sum(sizes)}."
            )
    return tuple(edges)

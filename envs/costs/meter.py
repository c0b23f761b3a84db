"""The further items on a real electricity bill, and the wear of the batteries."""

from envs.costs.base import LinearCost, Rates

TERMS = (
    LinearCost(
        "demand_charge",
        "Demand charge",
        "For each edge, its demand charge times its highest grid energy in any frame.",
        lambda scenario: Rates(peak=scenario.system.demand_charge),
    ),
    LinearCost(
        "event",
        "Event charge",
        "Grid energy during demand-response events, at the event price.",
        lambda scenario: Rates(grid_energy=scenario.event_price),
    ),
    LinearCost(
        "battery",
        "Battery wear",
        "The energy taken out of the batteries, times their cost of wear.",
        lambda scenario: Rates(discharge=scenario.system.battery_wear),
    ),
)

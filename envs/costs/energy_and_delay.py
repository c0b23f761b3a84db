"""The costs in the paper's objective, and the charge for carbon."""

from envs.costs.base import LinearCost, Rates

TERMS = (
    LinearCost(
        "energy",
        "Energy",
        "Grid energy at each zone's hourly price. Exported energy is credited at the same price.",
        lambda scenario: Rates(grid_energy=scenario.zone_price),
    ),
    LinearCost(
        "carbon",
        "Carbon",
        "The emissions of the grid energy, at the carbon price.",
        lambda scenario: Rates(grid_energy=scenario.system.carbon_price * scenario.zone_carbon),
    ),
    LinearCost(
        "training_delay",
        "Training delay",
        "The duration of all training rounds, times the weight of training delay.",
        lambda scenario: Rates(
            rounds=scenario.system.training_delay_weight * scenario.tasks.round_delay
        ),
    ),
    LinearCost(
        "inference_delay",
        "Inference delay",
        "The delay of all served requests, times the weight of inference delay.",
        lambda scenario: Rates(request_delay=scenario.system.inference_delay_weight),
    ),
)

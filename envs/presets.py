"""Named sets of settings."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Preset:
    description: str
    values: dict[str, Any]
    fitted: bool = False  # chosen to match the paper's results, so no evidence for them


PRESETS = {
    "paper": Preset("The defaults: the paper's scenario as we read it.", {}),
    "metro": Preset(
        "Present-day sizes: ResNets on accelerators, 40 MHz links, a fixed frequency plan.",
        {
            "workloads": "resnet",
            "bandwidth": 40e6,
            "channel": "fixed-plan",
            "power_min": 20.0,
            "power_max": 30.0,
            "propagation_per_km": 0.1,
            # 0.25 to 2 TFLOP/s on one request, at 70 to 140 GFLOP per joule.
            "speed_min": 250.0,
            "speed_max": 2000.0,
            "energy_per_gflop_min": 0.002,
            "energy_per_gflop_max": 0.004,
        },
    ),
    "paper-fit": Preset(
        "Fitted to the paper: the setting of `study sensitivity` nearest to its figures.",
        {"training_share": 0.08, "slo_scale": 5.0},
        fitted=True,
    ),
}

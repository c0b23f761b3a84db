"""Named sets of settings."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Preset:
    description: str
    values: dict[str, Any]
    fitted: bool = False  # chosen to match the paper's results, so no evidence for them


_FLEET = {
    "zones": 4,
    "edges": 32,
    "tasks": 120,
    "workloads": "fleet",
    "links": "wired",
    "propagation_per_km": 0.008,
    "propagation_jitter": 0.15,
    "propagation_limit": 1000.0,  # beyond any distance on Earth, so nothing shrinks
    "energy_per_gflop_min": 0.002,
    "energy_per_gflop_max": 0.004,
    "speed_min": 10_000.0,
    "speed_max": 30_000.0,
    "host_share_min": 0.5,
    "host_share_max": 0.5,
    "least_hosts": 1,
    "demand_split": "compute",
    "demand_shape": "flattened",
    "window_min": 12,
    "window_max": 48,
    "arrivals_repeat": True,  # tasks arrive over 120 hours, and the fetched job trace has 111
    "round_rule": "window",
    "round_limit": True,
    "local_share": 0.75,
    "calibrate_on": "own",
    "reference_tasks": 120,  # the middle of a sweep's axis
    "training_share": 0.5,
    "training_delay_ratio": 0.0,
    "inference_delay_ratio": 0.1,
    "carbon_price": 50.0,
    "penalty_ratio": 20.0,
    "sizing": "zone",
    "inference_headroom": 1.3,
    "training_headroom": 1.5,
    "event_rule": "baseline",
    "event_share": 0.1,
    "event_cut_min": 0.25,
    "event_cut_max": 0.5,
    "event_notice": 2,
}

PRESETS = {
    "paper": Preset("The defaults: the paper's scenario as we read it.", {}),
    "fleet": Preset(
        "Wired edges in four grid zones, with carbon, rounds that take time, and deep events.",
        _FLEET,
    ),
    "emergency": Preset(
        "The fleet with events in 15% of frames, 50 to 80% deep.",
        {**_FLEET, "event_share": 0.15, "event_cut_min": 0.5, "event_cut_max": 0.8},
    ),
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
        "Fitted to the paper by its missing numbers alone: less training, and looser SLOs.",
        {"training_share": 0.08, "slo_scale": 5.0},
        fitted=True,
    ),
    "paper-refit": Preset(
        "Fitted to the paper by its readings too: the nearest setting of `study sensitivity`.",
        {"training_share": 0.08, "shared_bands": "all", "slo_rule": "slot"},
        fitted=True,
    ),
}

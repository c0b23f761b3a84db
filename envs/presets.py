"""Presets: named sets of settings."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Preset:
    """A description, and the settings that differ from the defaults."""

    description: str
    values: dict[str, Any]
    fitted: bool = False  # chosen to match the paper's results, so it cannot confirm them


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
    "paper": Preset(
        "Our interpretation of the paper's scenario: 50 edges with radio links in one grid zone. "
        "These are the default settings.",
        {},
    ),
    "fleet": Preset(
        "32 wired edges in four grid zones, with present-day models and a carbon price. It mainly "
        "tests how a scheduler responds to prices.",
        _FLEET,
    ),
    "emergency": Preset(
        "The fleet under severe demand response: events in 15% of the frames, which cut a zone's "
        "energy by 50 to 80%.",
        {**_FLEET, "event_share": 0.15, "event_cut_min": 0.5, "event_cut_max": 0.8},
    ),
    "utility": Preset(
        "A smaller fleet that pays a full electricity bill: a demand charge, and a high price "
        "during rare events. Every edge has a battery.",
        {
            **_FLEET,
            "edges": 16,
            "tasks": 60,
            "reference_tasks": 60,
            "demand_charge": 12.0,
            "event_share": 0.02,
            "event_price": 1.0,
            "battery_hours": 2.0,
            # At fleet's 20, abandoning work can be cheaper than raising a peak.
            "penalty_ratio": 100.0,
            "calibrate_tariffs": "past",
        },
    ),
    "metro": Preset(
        "The paper's scenario with present-day hardware: ResNets on accelerators, 40 MHz radio "
        "links and a fixed frequency plan.",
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
        "Fitted to the paper's results by changing only values that the paper omits: less "
        "training, and looser latency limits.",
        {"training_share": 0.08, "slo_scale": 5.0},
        fitted=True,
    ),
    "paper-refit": Preset(
        "Fitted to the paper's results by also changing our interpretation of it. This is the "
        "closest match that `study sensitivity` found.",
        {"training_share": 0.08, "shared_bands": "all", "slo_rule": "slot"},
        fitted=True,
    ),
}

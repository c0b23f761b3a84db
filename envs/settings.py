"""Every number of a generated scenario, and the ways to set one."""

import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, ValidationError, model_validator

from envs.errors import InputError, unknown_name
from envs.presets import PRESETS
from envs.text import read_text
from envs.traces.settings import TraceSettings

MAX_EDGES = 10_000
MAX_FRAMES = 20_000
MAX_SLOTS = 360
MAX_TASKS = 100_000

_RANGES = (
    "energy_per_gflop", "speed", "power", "gain", "band_share", "window", "host_share",
    "accuracy", "event_cut",
)  # fmt: skip


def _setting(default: Any, description: str, **bounds: Any) -> Any:
    return Field(default, description=description, **bounds)


class Settings(TraceSettings):
    """The paper's scenario by default. A `_min` and `_max` pair bounds a uniform draw."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    preset: str | None = _setting(None, "The preset that these settings started from.")
    edges: int = _setting(50, "Edge servers.", ge=1, le=MAX_EDGES)
    frames: int = _setting(168, "Hourly frames.", ge=1, le=MAX_FRAMES)
    slots: int = _setting(12, "Slots per frame.", ge=1, le=MAX_SLOTS)
    tasks: int = _setting(300, "Training tasks.", ge=0, le=MAX_TASKS)
    workloads: Literal["paper", "resnet"] = _setting("paper", "The four models: paper or resnet.")

    energy_per_gflop_min: float = _setting(0.04, "An edge's energy, mWh per GFLOP.", gt=0)
    energy_per_gflop_max: float = _setting(0.08, "Its upper end.", gt=0)
    speed_min: float = _setting(0.2, "An edge's speed on one request, GFLOP/s.", gt=0)
    speed_max: float = _setting(1.0, "Its upper end.", gt=0)
    propagation_per_km: float = _setting(1.0, "One-way delay, ms per km.", ge=0)
    propagation_limit: float = _setting(70.0, "Distances shrink to keep it under this, ms.", gt=0)
    propagation_jitter: float = _setting(0.3, "Its spread by slot and direction.", ge=0, le=1)

    noise: float = _setting(-174.0, "Noise density, dBm/Hz.", ge=-250, le=-50)
    bandwidth: float = _setting(25e3, "Bandwidth of a link, Hz.", ge=1, le=1e12)
    power_min: float = _setting(2.0, "Transmit power, dBm.", ge=-50, le=100)
    power_max: float = _setting(20.0, "Its upper end.", ge=-50, le=100)
    gain_min: float = _setting(-95.0, "Channel gain, dB.", ge=-200, le=0)
    gain_max: float = _setting(-90.0, "Its upper end.", ge=-200, le=0)
    band_share_min: float = _setting(0.1, "Share of edges on the one shared band.", ge=0, le=1)
    band_share_max: float = _setting(0.2, "Its upper end.", ge=0, le=1)
    channel: Literal["varying", "fixed-plan", "steady"] = _setting(
        "varying", "varying; fixed-plan keeps the band plan; steady also keeps powers and gains."
    )

    clients: int | None = _setting(None, "Clients per task: 30, or 60% of fewer edges.", ge=1)
    local_steps: int = _setting(5, "Local steps per round.", ge=1, le=10_000)
    batch_size: int = _setting(64, "Samples per local step.", ge=1, le=10**6)
    rounds: int | None = _setting(None, "Rounds per task: the paper's bound.", ge=1, le=10**9)
    window_min: int = _setting(24, "A task's window in frames, scaled below 168 frames.", ge=1)
    window_max: int = _setting(68, "Its upper end.", ge=1)

    host_share_min: float = _setting(0.2, "Share of the edges that host a model.", ge=0, le=1)
    host_share_max: float = _setting(0.3, "Its upper end.", ge=0, le=1)
    least_hosts: int = _setting(4, "Fewest hosts of a model.", ge=1)
    accuracy_min: float = _setting(0.85, "A model's accuracy on a host.", ge=0, le=1)
    accuracy_max: float = _setting(0.99, "Its upper end.", ge=0, le=1)
    slo_scale: float = _setting(1.0, "Multiplies every model's SLO.", gt=0)
    demand_jitter: float = _setting(0.1, "Spread of demand by edge and frame.", ge=0, le=1)

    reference_tasks: int = _setting(300, "Tasks at the calibration point.", ge=1, le=MAX_TASKS)
    reference_noise: float = _setting(-174.0, "Noise at the calibration point.", ge=-250, le=-50)
    capacity_tasks: int = _setting(500, "Tasks that capacity is sized for.", ge=1, le=MAX_TASKS)
    training_share: float = _setting(0.3, "Training's share of the energy.", ge=0.001, le=0.999)
    training_delay_ratio: float = _setting(1.0, "Training's delay cost over energy cost.", ge=0)
    inference_delay_ratio: float = _setting(1.0, "The same for inference.", ge=0)
    inference_headroom: float = _setting(1.5, "Capacity over peak inference load.", ge=0)
    training_headroom: float = _setting(2.0, "Capacity over peak training load at pace.", ge=0)
    penalty_ratio: float = _setting(100.0, "A penalty over that work's mean cost.", ge=0)
    event_share: float = _setting(0.2, "Share of frames with a cap.", ge=0, le=1)
    event_cut_min: float = _setting(0.3, "Cut in training energy, mildest event.", ge=0, le=1)
    event_cut_max: float = _setting(0.9, "The cut at the grid's peak.", ge=0, le=1)
    event_inference: float = _setting(1.15, "A cap's allowance over expected inference.", ge=0)

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {**_preset_values(given.get("preset")), **given}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in _RANGES:
            low, high = getattr(self, f"{name}_min"), getattr(self, f"{name}_max")
            if low > high:
                raise ValueError(f"{name}_min ({low:g}) is above {name}_max ({high:g})")
        if self.clients is not None and self.clients > self.edges:
            raise ValueError(f"clients ({self.clients}) is more than edges ({self.edges})")
        return self

    @property
    def fitted(self) -> bool:
        """Whether these settings come from a preset that was fitted to the paper's results."""
        return self.preset is not None and PRESETS[self.preset].fitted

    def replace(self, **changes: Any) -> "Settings":
        """A copy with `changes`. Changing `preset` applies that preset's values."""
        given = {key: getattr(self, key) for key in self.model_fields_set}
        return _validate({**given, **_preset_values(changes.get("preset")), **changes})


def load_settings(
    config: Path | str | None = None,
    overrides: Sequence[str] | None = None,
    preset: str | None = None,
    base: Mapping[str, Any] | None = None,
) -> Settings:
    """Defaults, then `base`, the preset, the TOML file and `KEY=VALUE` overrides; the last wins."""
    given = _read_config(Path(config)) if config is not None else {}
    for override in overrides or ():
        key, equals, value = override.partition("=")
        if not equals:
            raise InputError(f"--set {override!r} has no value. Write it as KEY=VALUE.")
        given[key.strip().lower()] = value.strip()
    if preset is not None:
        given["preset"] = preset
    return _validate({**(base or {}), **_preset_values(given.get("preset")), **given})


def _preset_values(name: object) -> Mapping[str, Any]:
    if name is None:
        return {}
    if str(name) not in PRESETS:
        raise unknown_name("preset", str(name), PRESETS)
    return PRESETS[str(name)].values


def _read_config(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write one `key = value` per line, "
            'with text in "double quotes" and a point as the decimal mark.'
        ) from None
    given: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            raise InputError(f"{path}: settings have no sections. Remove the line [{key}].")
        if key.strip().lower() in given:
            raise InputError(f"{path} sets {key!r} twice. Remove one.")
        given[key.strip().lower()] = value.strip() if isinstance(value, str) else value
    return given


def _validate(values: Mapping[str, Any]) -> Settings:
    for key, value in values.items():
        if key not in Settings.model_fields:
            raise unknown_name("setting", key, Settings.model_fields)
        if isinstance(value, bool) and "bool" not in str(Settings.model_fields[key].annotation):
            raise InputError(f"Setting {key} = {str(value).lower()}: it is not a switch.")
    try:
        return Settings(**values)
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ").rstrip(".")
        where = f"Setting {first['loc'][0]} = {first['input']!r}" if first["loc"] else "Settings"
        raise InputError(f"{where}: {cause}.") from None

"""Every number of a generated scenario, and the ways to set one."""

import tomllib
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, ValidationError, model_validator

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
    "accuracy", "event_cut", "window_fill",
)  # fmt: skip


def _setting(default: Any, description: str, **bounds: Any) -> Any:
    return Field(default, description=description, **bounds)


def _count_or_names(given: Any) -> int | tuple[str, ...]:
    """Zones as a number or a list, or as the text of either: 4, `a,b` or `["a", "b"]`."""
    if isinstance(given, str):
        if given.strip().lstrip("+-").replace(".", "", 1).isdecimal():
            given = float(given)
        else:
            given = [name.strip(" '\"") for name in given.strip(" []()").split(",") if name.strip()]
    if isinstance(given, Real) and float(given) >= 1 and float(given).is_integer():
        return int(float(given))
    if not isinstance(given, list | tuple) or not all(isinstance(name, str) for name in given):
        raise ValueError("give a whole count of 1 or more, or a list of names such as east,west")
    names = tuple(name.strip() for name in given)
    if not names or not all(names):
        raise ValueError("a name is missing")
    if len({name.casefold() for name in names}) < len(names):
        raise ValueError("it names a zone twice")
    return names


class Settings(TraceSettings):
    """Every number of a generated scenario; the paper's by default. Immutable.

    A `_min` and `_max` pair bounds a uniform draw.

    Args:
        **values: Any of the settings that `python -m bench list` prints. `preset` supplies the
            values of those that are not given.

    Raises:
        ValueError: A name is unknown, a value is out of range, or two values contradict.

    >>> fleet = Settings(preset="fleet", zones="texas,virginia")
    >>> fleet.zones, fleet.edges, fleet.wired
    (('texas', 'virginia'), 32, True)
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    preset: str | None = _setting(None, "The preset that these settings started from.")
    edges: int = _setting(50, "Edge servers.", ge=1, le=MAX_EDGES)
    frames: int = _setting(168, "Hourly frames.", ge=1, le=MAX_FRAMES)
    slots: int = _setting(12, "Slots per frame.", ge=1, le=MAX_SLOTS)
    tasks: int = _setting(300, "Training tasks.", ge=0, le=MAX_TASKS)
    workloads: Literal["paper", "resnet", "fleet"] = _setting(
        "paper", "The four models: paper, resnet or fleet."
    )

    zones: Annotated[int | tuple[str, ...], BeforeValidator(_count_or_names)] = _setting(
        1, "Grid zones: a count, or the names of folders in zones/."
    )
    carbon_price: float = _setting(0.0, "Charge for emissions, per tonne of CO2e.", ge=0, le=1e9)
    price_notice: int = _setting(
        0, "Frames of prices known ahead: 1 is this frame's.", ge=0, le=MAX_FRAMES
    )
    event_notice: int = _setting(0, "Later frames whose caps are known.", ge=0, le=MAX_FRAMES)
    round_limit: bool = _setting(False, "Allow only the rounds that fit in their hour.")

    energy_per_gflop_min: float = _setting(0.04, "An edge's energy, mWh per GFLOP.", gt=0)
    energy_per_gflop_max: float = _setting(0.08, "Its upper end.", gt=0)
    energy_per: Literal["gflop", "flop"] = _setting("gflop", "flop reads those two as per FLOP.")
    speed_min: float = _setting(0.2, "An edge's speed on one request, GFLOP/s.", gt=0)
    speed_max: float = _setting(1.0, "Its upper end.", gt=0)
    propagation_per_km: float = _setting(1.0, "One-way delay, ms per km.", ge=0)
    propagation_limit: float = _setting(70.0, "Distances shrink to keep it under this, ms.", gt=0)
    propagation_jitter: float = _setting(0.3, "Its spread by slot and direction.", ge=0, le=1)

    links: Literal["radio", "wired"] = _setting("radio", "radio, or wired: no noise, no energy.")
    link_rate: float = _setting(1e9, "Rate of a wired link, bit/s.", ge=1, le=1e15)
    noise: float = _setting(-174.0, "Noise density, dBm/Hz.", ge=-250, le=-50)
    bandwidth: float = _setting(25e3, "Bandwidth of a link, Hz.", ge=1, le=1e12)
    power_min: float = _setting(2.0, "Transmit power, dBm.", ge=-50, le=100)
    power_max: float = _setting(20.0, "Its upper end.", ge=-50, le=100)
    gain_min: float = _setting(-95.0, "Channel gain, dB.", ge=-200, le=0)
    gain_max: float = _setting(-90.0, "Its upper end.", ge=-200, le=0)
    band_share_min: float = _setting(0.1, "Share of the edges on a shared band.", ge=0, le=1)
    band_share_max: float = _setting(0.2, "Its upper end.", ge=0, le=1)
    shared_bands: Literal["one", "all"] = _setting(
        "one", "one band is shared; or all are, so that every receiver hears interference."
    )
    channel: Literal["varying", "fixed-plan", "steady"] = _setting(
        "varying", "varying; fixed-plan keeps the band plan; steady also keeps powers and gains."
    )

    clients: int | None = _setting(
        None, "Clients per task: 30, or 4 with local_share; fewer in a small network.", ge=1
    )
    local_share: float = _setting(0.0, "Share of tasks with all clients in one zone.", ge=0, le=1)
    local_steps: int = _setting(5, "Local steps per round.", ge=1, le=10_000)
    batch_size: int = _setting(64, "Samples per local step.", ge=1, le=10**6)
    rounds: int | None = _setting(None, "Rounds per task: by round_rule.", ge=1, le=10**9)
    round_rule: Literal["bound", "window"] = _setting(
        "bound", "bound is the paper's; window is a share of the rounds that the window could hold."
    )
    window_fill_min: float = _setting(0.3, "That share.", gt=0, le=1)
    window_fill_max: float = _setting(0.7, "Its upper end.", gt=0, le=1)
    window_min: int = _setting(24, "A task's window in frames, scaled below 168 frames.", ge=1)
    window_max: int = _setting(68, "Its upper end.", ge=1)

    host_share_min: float = _setting(0.2, "Share of a zone that hosts a model.", ge=0, le=1)
    host_share_max: float = _setting(0.3, "Its upper end.", ge=0, le=1)
    least_hosts: int = _setting(4, "Fewest hosts of a model in a zone.", ge=1)
    accuracy_min: float = _setting(0.85, "A model's accuracy on a host.", ge=0, le=1)
    accuracy_max: float = _setting(0.99, "Its upper end.", ge=0, le=1)
    slo_scale: float = _setting(1.0, "Multiplies every model's SLO.", gt=0)
    slo_rule: Literal["model", "slot"] = _setting("model", "An SLO is its model's, or a slot long.")
    demand_split: Literal["requests", "compute"] = _setting(
        "requests", "What the models have equal shares of: requests or compute."
    )
    demand_shape: Literal["counts", "flattened"] = _setting(
        "counts", "counts; or flattened, the root of the counts over their mean, plus 0.2."
    )
    request_counts: Literal["rescaled", "expected", "exact"] = _setting(
        "rescaled", "Counts in requests/ are rescaled, the expected demand, or the exact demand."
    )
    demand_jitter: float = _setting(0.1, "Spread of demand by edge and frame.", ge=0, le=1)

    cost_unit: Literal["main", "cents"] = _setting("main", "The currency's main unit, or cents.")
    objective: Literal["weighted", "unweighted"] = _setting(
        "weighted", "weighted; or unweighted, which adds seconds to money as the paper does."
    )
    calibrate_on: Literal["reference", "own"] = _setting(
        "reference", "Set scales by reference_tasks and capacity_tasks, or by this run's own tasks."
    )
    sizing: Literal["network", "zone"] = _setting(
        "network", "Size hosts for the whole network's requests, or for their own zone's."
    )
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
    event_rule: Literal["training", "baseline"] = _setting(
        "training", "What an event cuts: training's energy, or the zone's whole baseline."
    )
    event_cut_min: float = _setting(0.3, "The cut in the mildest event.", ge=0, le=1)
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
        if self.zone_count > self.edges:
            raise ValueError(f"zones ({self.zone_count}) is more than edges ({self.edges})")
        if self.local_share and (self.clients or 0) > min(self.zone_sizes):
            raise ValueError(
                f"clients ({self.clients}) is more than the {min(self.zone_sizes)} edges of a "
                "zone. Use fewer, or local_share=0 to draw them from all zones"
            )
        return self

    @property
    def wired(self) -> bool:
        """Whether the links are wires, on which noise and the other radio settings do nothing."""
        return self.links == "wired"

    @property
    def zone_count(self) -> int:
        """The number of zones, whether they are counted or named."""
        return self.zones if isinstance(self.zones, int) else len(self.zones)

    @property
    def zone_sizes(self) -> tuple[int, ...]:
        """The number of edges in each zone. The first zones take any that are left over."""
        each, over = divmod(self.edges, self.zone_count)
        return tuple(each + (zone < over) for zone in range(self.zone_count))

    @property
    def fitted(self) -> bool:
        """Whether these settings come from a preset that was fitted to the paper's results."""
        return self.preset is not None and PRESETS[self.preset].fitted

    def replace(self, **changes: Any) -> "Settings":
        """A copy with some settings changed.

        Args:
            **changes: New values. Changing `preset` lays that preset's values over the present
                ones, and undoes none of an earlier preset's. For another world, start from
                `Settings(preset=...)`.

        Returns:
            The new settings.

        Raises:
            InputError: A name is unknown, or a value is not allowed.
        """
        given = {key: getattr(self, key) for key in self.model_fields_set}
        return _validate({**given, **_preset_values(changes.get("preset")), **changes})


def load_settings(
    config: Path | str | None = None,
    overrides: Sequence[str] | None = None,
    preset: str | None = None,
    base: Mapping[str, Any] | None = None,
) -> Settings:
    """Settings from the defaults, `base`, the preset, the file and the overrides; the last wins.

    Args:
        config: A TOML file of `key = value` lines.
        overrides: `KEY=VALUE` texts, as `--set` takes them.
        preset: The name of a preset.
        base: Values that stand in for the defaults.

    Returns:
        The checked settings.

    Raises:
        InputError: The file cannot be read, a name is unknown, or a value is not allowed.

    >>> load_settings(overrides=["edges=16"], preset="fleet").zone_sizes
    (4, 4, 4, 4)
    """
    given = given_settings(config, overrides, preset)
    return _validate({**(base or {}), **_preset_values(given.get("preset")), **given})


def given_settings(
    config: Path | str | None, overrides: Sequence[str] | None, preset: str | None
) -> dict[str, Any]:
    """What the user wrote, unchecked, and without the preset's values."""
    given = _read_config(Path(config)) if config is not None else {}
    conditions: dict[str, list[str]] = {}
    for override in overrides or ():
        key, equals, value = override.partition("=")
        if not equals:
            raise InputError(f"--set {override!r} has no value. Write it as KEY=VALUE.")
        key, value = key.strip().lower(), value.strip()
        if key.endswith("_where") and value:  # repeatable, as the flag --where is
            conditions.setdefault(key, []).append(value)
            value = ",".join(conditions[key])
        given[key] = value
    if preset is not None:
        given["preset"] = preset
    return given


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

"""The settings of a generated scenario, and how they are read from files and the command line."""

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
    """Parse `zones`: a number, a list, or the text of either, such as `a,b` or `["a", "b"]`."""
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
    """The parameters of a generated scenario. The defaults are the paper's. Immutable.

    Values are sampled uniformly between each pair of `_min` and `_max` settings.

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

    preset: str | None = _setting(
        None, "Name of the preset that supplies the settings that you do not give."
    )
    edges: int = _setting(50, "Number of edge servers.", ge=1, le=MAX_EDGES)
    frames: int = _setting(
        168, "Length of the horizon, in frames of one hour.", ge=1, le=MAX_FRAMES
    )
    slots: int = _setting(
        12, "Number of slots in a frame. Requests are routed once in each slot.", ge=1, le=MAX_SLOTS
    )
    tasks: int = _setting(300, "Number of federated training tasks.", ge=0, le=MAX_TASKS)
    workloads: Literal["paper", "resnet", "fleet"] = _setting(
        "paper",
        "The set of four models that are trained and served: `paper` (small CNNs), `resnet` or "
        "`fleet`. A models/ table replaces it.",
    )

    zones: Annotated[int | tuple[str, ...], BeforeValidator(_count_or_names)] = _setting(
        1, "The grid zones, as a number or as the names of folders in zones/."
    )
    carbon_price: float = _setting(
        0.0, "Charge for emissions, in the prices' currency per tonne of CO2e.", ge=0, le=1e9
    )
    price_notice: int = _setting(
        0,
        "Number of frames whose prices and carbon intensities are announced, counting the current "
        "frame. With 0, schedulers see only earlier frames.",
        ge=0,
        le=MAX_FRAMES,
    )
    forecast_error: float = _setting(
        0.0,
        "Error of the announced prices and carbon intensities: the standard deviation of "
        "log(forecast / true value) at 24 hours ahead, so 0.1 is about 10%. It grows with the "
        "square root of the lead time, and needs a price_notice of 2 or more.",
        ge=0,
        le=3,
    )
    event_notice: int = _setting(
        0,
        "Number of frames by which events, with their caps and prices, are announced in advance.",
        ge=0,
        le=MAX_FRAMES,
    )
    round_limit: bool = _setting(
        False, "Whether a task is limited to the rounds that fit in a frame's hour."
    )

    energy_per_gflop_min: float = _setting(
        0.04, "Lowest energy that an edge uses for computing, in mWh per GFLOP.", gt=0
    )
    energy_per_gflop_max: float = _setting(
        0.08, "Highest energy that an edge uses for computing, in mWh per GFLOP.", gt=0
    )
    energy_per: Literal["gflop", "flop"] = _setting(
        "gflop",
        "Unit of work in energy_per_gflop_min and energy_per_gflop_max: `gflop`, or `flop` as the "
        "paper words it.",
    )
    speed_min: float = _setting(
        0.2, "Lowest speed of an edge on one request or round, in GFLOP/s.", gt=0
    )
    speed_max: float = _setting(
        1.0, "Highest speed of an edge on one request or round, in GFLOP/s.", gt=0
    )
    propagation_per_km: float = _setting(
        1.0, "One-way propagation delay between edges, in ms per km.", ge=0
    )
    propagation_limit: float = _setting(
        70.0,
        "Longest mean one-way propagation delay, in ms. All distances are scaled down if one "
        "would exceed it.",
        gt=0,
    )
    propagation_jitter: float = _setting(
        0.3,
        "Largest relative variation of propagation delay between slots and directions, so 0.3 is "
        "30% either way.",
        ge=0,
        le=1,
    )

    links: Literal["radio", "wired"] = _setting(
        "radio",
        "Kind of link between edges: `radio`, or `wired`, which has no noise and uses no energy.",
    )
    link_rate: float = _setting(1e9, "Data rate of a wired link, in bit/s.", ge=1, le=1e15)
    noise: float = _setting(
        -174.0, "Noise power density of the radio links, in dBm/Hz.", ge=-250, le=-50
    )
    bandwidth: float = _setting(25e3, "Bandwidth of a radio link, in Hz.", ge=1, le=1e12)
    power_min: float = _setting(2.0, "Lowest transmit power of an edge, in dBm.", ge=-50, le=100)
    power_max: float = _setting(20.0, "Highest transmit power of an edge, in dBm.", ge=-50, le=100)
    gain_min: float = _setting(-95.0, "Lowest channel gain of a radio link, in dB.", ge=-200, le=0)
    gain_max: float = _setting(-90.0, "Highest channel gain of a radio link, in dB.", ge=-200, le=0)
    band_share_min: float = _setting(
        0.1,
        "Smallest fraction of the edges that share a radio band and interfere with each other.",
        ge=0,
        le=1,
    )
    band_share_max: float = _setting(
        0.2,
        "Largest fraction of the edges that share a radio band and interfere with each other.",
        ge=0,
        le=1,
    )
    shared_bands: Literal["one", "all"] = _setting(
        "one",
        "With `one`, only one band is shared. With `all`, every edge is on a shared band and "
        "hears interference.",
    )
    channel: Literal["varying", "fixed-plan", "steady"] = _setting(
        "varying",
        "What is redrawn in each frame: powers, gains and band assignment (`varying`), only "
        "powers and gains (`fixed-plan`), or nothing (`steady`).",
    )

    clients: int | None = _setting(
        None,
        "Number of edges that train each task. The default is 30, or 4 if local_share is above 0, "
        "and fewer in a small network.",
        ge=1,
    )
    local_share: float = _setting(
        0.0, "Fraction of the tasks whose clients are all in one zone.", ge=0, le=1
    )
    local_steps: int = _setting(
        5, "Number of gradient steps that a client takes in a round.", ge=1, le=10_000
    )
    batch_size: int = _setting(64, "Number of samples in a local gradient step.", ge=1, le=10**6)
    rounds: int | None = _setting(
        None,
        "Number of rounds that every task needs. By default, round_rule decides.",
        ge=1,
        le=10**9,
    )
    round_rule: Literal["bound", "window"] = _setting(
        "bound",
        "How many rounds a task needs: the paper's convergence `bound`, or a fraction of the "
        "rounds that fit in the task's `window`.",
    )
    window_fill_min: float = _setting(
        0.3,
        "With round_rule=window, the smallest fraction of the rounds that fit in its window that "
        "a task needs.",
        gt=0,
        le=1,
    )
    window_fill_max: float = _setting(
        0.7,
        "With round_rule=window, the largest fraction of the rounds that fit in its window that a "
        "task needs.",
        gt=0,
        le=1,
    )
    window_min: int = _setting(
        24,
        "Shortest window from a task's arrival to its deadline, in frames. It is scaled down for "
        "horizons under 168 frames.",
        ge=1,
    )
    window_max: int = _setting(
        68,
        "Longest window from a task's arrival to its deadline, in frames. It is scaled down for "
        "horizons under 168 frames.",
        ge=1,
    )

    host_share_min: float = _setting(
        0.2, "Smallest fraction of a zone's edges that host a given model.", ge=0, le=1
    )
    host_share_max: float = _setting(
        0.3, "Largest fraction of a zone's edges that host a given model.", ge=0, le=1
    )
    least_hosts: int = _setting(
        4, "Minimum number of edges that host a given model in each zone.", ge=1
    )
    accuracy_min: float = _setting(
        0.85, "Lowest accuracy of a model on a host, from 0 to 1.", ge=0, le=1
    )
    accuracy_max: float = _setting(
        0.99, "Highest accuracy of a model on a host, from 0 to 1.", ge=0, le=1
    )
    slo_scale: float = _setting(
        1.0,
        "Factor on every model's service-level objective (SLO), the longest delay allowed for a "
        "request.",
        gt=0,
    )
    slo_rule: Literal["model", "slot"] = _setting(
        "model", "Whether each `model` has its own SLO, or every SLO is one `slot` long."
    )
    demand_split: Literal["requests", "compute"] = _setting(
        "requests", "Whether the models get equal shares of the `requests` or of the `compute`."
    )
    demand_shape: Literal["counts", "flattened"] = _setting(
        "counts",
        "Shape of demand over time: the request `counts` themselves, or `flattened`, which is 0.2 "
        "plus the square root of the counts divided by their mean.",
    )
    request_counts: Literal["rescaled", "expected", "exact"] = _setting(
        "rescaled",
        "How the counts in requests/ are used: `rescaled` to match training_share, unscaled as "
        "the `expected` number of random arrivals, or as the `exact` demand, which schedulers "
        "then know in advance.",
    )
    demand_jitter: float = _setting(
        0.1,
        "Largest relative variation of the request rate between edges and frames, so 0.1 is 10% "
        "either way.",
        ge=0,
        le=1,
    )

    cost_unit: Literal["main", "cents"] = _setting(
        "main", "Unit of all costs: the currency's `main` unit, or `cents`."
    )
    objective: Literal["weighted", "unweighted"] = _setting(
        "weighted",
        "With `weighted`, delay is converted to money by calibrated weights. With `unweighted`, "
        "seconds are added directly to money, as in the paper.",
    )
    calibrate_tariffs: Literal["horizon", "past"] = _setting(
        "horizon",
        "Which tariffs set the scale of penalties and delay weights: those of the `horizon`, which "
        "reveals their mean to schedulers, or those of the `past`, up to a week before frame 0.",
    )
    calibrate_on: Literal["reference", "own"] = _setting(
        "reference",
        "Which tasks set the scale of demand and capacity: `reference` takes reference_tasks and "
        "capacity_tasks, and `own` takes the scenario's own tasks. The values `horizon` and "
        "`past` are accepted too, and set calibrate_tariffs instead.",
    )
    sizing: Literal["network", "zone"] = _setting(
        "network",
        "Whether a host's capacity is sized for its share of the whole `network`'s requests, or "
        "of its own `zone`'s.",
    )
    reference_tasks: int = _setting(
        300,
        "Number of tasks per week at which a scenario is calibrated, and the centre of a sweep's "
        "task axis.",
        ge=1,
        le=MAX_TASKS,
    )
    reference_noise: float = _setting(
        -174.0, "Noise density at which a scenario is calibrated, in dBm/Hz.", ge=-250, le=-50
    )
    capacity_tasks: int = _setting(
        500,
        "Number of tasks per week that capacity is sized for, if calibrate_on=reference.",
        ge=1,
        le=MAX_TASKS,
    )
    training_share: float = _setting(
        0.3,
        "Fraction of the energy that training takes at an even pace. The number of requests is "
        "scaled to match.",
        ge=0.001,
        le=0.999,
    )
    training_delay_ratio: float = _setting(
        1.0, "Typical cost of training's delay, as a multiple of the cost of its energy.", ge=0
    )
    inference_delay_ratio: float = _setting(
        1.0, "Typical cost of a request's delay, as a multiple of the cost of its energy.", ge=0
    )
    inference_headroom: float = _setting(
        1.5,
        "Capacity provided for inference, as a multiple of an edge's peak expected inference load.",
        ge=0,
    )
    training_headroom: float = _setting(
        2.0,
        "Capacity provided for training, as a multiple of an edge's peak training load at an even "
        "pace.",
        ge=0,
    )
    penalty_ratio: float = _setting(
        100.0,
        "Penalty for a dropped request or an unfinished round, as a multiple of the usual cost of "
        "that work.",
        ge=0,
    )
    event_share: float = _setting(
        0.2,
        "Fraction of each zone's frames that are demand-response events. They are the frames with "
        "the highest grid load. An events/ table replaces them.",
        ge=0,
        le=1,
    )
    event_rule: Literal["training", "baseline"] = _setting(
        "training",
        "What an event's cut applies to: the energy of `training` at an even pace, or the zone's "
        "whole `baseline`, which includes inference.",
    )
    event_cut_min: float = _setting(
        0.3, "Fraction of the energy (see event_rule) that the mildest event cuts.", ge=0, le=1
    )
    event_cut_max: float = _setting(
        0.9,
        "Fraction of the energy (see event_rule) that the event with the highest grid load cuts.",
        ge=0,
        le=1,
    )
    event_inference: float = _setting(
        1.15,
        "With event_rule=training, the energy that a cap allows for inference, as a multiple of "
        "the expected inference energy.",
        ge=0,
    )

    demand_charge: float = _setting(
        0.0,
        "Charge on each edge's highest hourly load, in the prices' currency per kW-month. It is "
        "scaled to the length of the horizon, with 730 hours in a month.",
        ge=0,
        le=1e9,
    )
    event_price: float = _setting(
        0.0, "Extra price of energy during events, in the prices' currency per kWh.", ge=0, le=1e9
    )
    site_load: float = _setting(
        0.0,
        "Constant load behind each edge's meter besides its server, such as cooling, as a multiple "
        "of the edge's usual load. A negative value stands for on-site generation.",
        ge=-1e6,
        le=1e6,
    )
    battery_hours: float = _setting(
        0.0,
        "Size of each edge's battery, in hours of discharge at full power. 0 means no battery.",
        ge=0,
        le=1e6,
    )
    battery_power: float = _setting(
        1.0,
        "Limit on a battery's charging and discharging, as a multiple of its edge's usual load.",
        ge=0,
        le=1e6,
    )
    battery_efficiency: float = _setting(
        0.86, "Fraction of the energy put into a battery that can be taken out again.", gt=0, le=1
    )
    battery_wear: float = _setting(
        0.05, "Cost of battery wear, in the prices' currency per kWh taken out.", ge=0, le=1e9
    )

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {**_preset_values(given.get("preset")), **with_current_names(given)}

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
                "zone. Use fewer, or local_share=0 to choose them from all zones"
            )
        return self

    @property
    def wired(self) -> bool:
        """Whether the links are wired, in which case the radio settings have no effect."""
        return self.links == "wired"

    @property
    def metered(self) -> bool:
        """Whether these settings add a demand charge, an event price, site load or batteries."""
        batteries = self.battery_hours and self.battery_power
        return bool(self.demand_charge or self.event_price or self.site_load or batteries)

    @property
    def cost_units_per_currency(self) -> int:
        """100 if costs are in cents, and otherwise 1."""
        return 100 if self.cost_unit == "cents" else 1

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
            **changes: New values. Changing `preset` applies that preset's values on top of the
                current ones, and does not undo an earlier preset. To switch presets, start from
                `Settings(preset=...)`.

        Returns:
            The new settings.

        Raises:
            InputError: A name is unknown, or a value is not allowed.
        """
        given = {key: getattr(self, key) for key in self.model_fields_set}
        preset = _preset_values(changes.get("preset"))
        return _validate({**given, **preset, **with_current_names(changes)})


def with_current_names(values: Mapping[str, Any]) -> dict[str, Any]:
    """Rename `calibrate_on` to `calibrate_tariffs` if it has a value of that setting.

    >>> with_current_names({"calibrate_on": "past", "edges": 8})
    {'edges': 8, 'calibrate_tariffs': 'past'}
    """
    current = dict(values)
    if current.get("calibrate_on") in ("horizon", "past"):
        current["calibrate_tariffs"] = current.pop("calibrate_on")
    return current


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
        base: Values that replace the defaults.

    Returns:
        The checked settings.

    Raises:
        InputError: The file cannot be read, a name is unknown, or a value is not allowed.

    >>> load_settings(overrides=["edges=16"], preset="fleet").zone_sizes
    (4, 4, 4, 4)
    """
    given = given_settings(config, overrides, preset)
    base = with_current_names(base or {})
    return _validate({**base, **_preset_values(given.get("preset")), **given})


def given_settings(
    config: Path | str | None, overrides: Sequence[str] | None, preset: str | None
) -> dict[str, Any]:
    """The settings that the user gave, before validation and without the preset's values."""
    given = with_current_names(_read_config(Path(config))) if config is not None else {}
    conditions: dict[str, list[str]] = {}
    for override in overrides or ():
        key, equals, value = override.partition("=")
        if not equals:
            raise InputError(f"--set {override!r} has no value. Write it as KEY=VALUE.")
        key, value = key.strip().lower(), value.strip()
        if key.endswith("_where") and value:  # repeatable, as the flag --where is
            conditions.setdefault(key, []).append(value)
            value = ",".join(conditions[key])
        given |= with_current_names({key: value})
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

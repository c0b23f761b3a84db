"""Options that were tuned on one world mislead on another. This picks the set, or warns."""

from collections.abc import Mapping
from typing import Any

from bench.runs.entrants import SchedulerLike, construct
from bench.runs.experiment import AnyCase, FileCase
from bench.runs.manifest import built_in_name
from envs.scenario import Scenario
from envs.settings import Settings
from schedulers.options import Tunable, option_values
from schedulers.registry import parse_spec
from schedulers.tuned import track_in_effect

_KINDS_OF_WORLD = ("links", "workloads", "round_limit", "event_rule")
_FAR = 0.2  # in the share of frames with an event, or in the mean cut


def nearest_track(settings: Settings) -> str:
    """The track whose world is most like this one."""
    if not settings.wired:
        return "paper"
    worlds = {track: Settings(preset=track) for track in ("fleet", "emergency")}
    return min(worlds, key=lambda track: abs(_mean_cut(worlds[track]) - _mean_cut(settings)))


def open_to_tuning(lineup: Mapping[str, SchedulerLike]) -> list[str]:
    """Those that have the option `tuned`, and were given without it. An object is left as it is."""
    return [
        name
        for name, given in lineup.items()
        if isinstance(given, str | type)
        and isinstance(construct(given), Tunable)
        and not (isinstance(given, str) and "tuned" in parse_spec(given)[1])
    ]


def tuning_warnings(made: Mapping[str, Any], world: AnyCase | Scenario) -> list[str]:
    """Of the built-in schedulers among `made` that run far from where they were tuned."""
    if isinstance(world, FileCase):
        settings, zones = None, world.instance.zones
    elif isinstance(world, Scenario):
        settings, zones = world.settings, world.system.zones
    else:
        settings, zones = world.settings, world.settings.zone_count
    nearest = nearest_track(settings) if settings else "fleet" if zones > 1 else "paper"
    names: dict[str, list[str]] = {}
    for name, each in made.items():
        if not (isinstance(each, Tunable) and built_in_name(each)):
            continue
        track = _track_in_effect(each, each.tuned)
        if track and (differences := _differences(Settings(preset=track), settings, zones)):
            remedy = "Their scores may be poorer than need be: `tune` searches options for it."
            if track != nearest == _track_in_effect(each, nearest):
                remedy = f"Give the option tuned={nearest}, or search options with `tune`."
            text = (
                f"tuned on the {track} track, and this scenario differs in {differences}. {remedy}"
            )
            names.setdefault(text, []).append(name)
    return [f"The options of {', '.join(some)} were {text}" for text, some in names.items()]


def _track_in_effect(scheduler: Tunable, track: str) -> str | None:
    return track_in_effect(track, scheduler.tuned_as, option_values(scheduler))


def _differences(home: Settings, settings: Settings | None, zones: int) -> str:
    far = {"zones": (zones > 1) != (home.zone_count > 1)}
    if settings is not None:
        far |= {name: getattr(settings, name) != getattr(home, name) for name in _KINDS_OF_WORLD}
        far["how often events come"] = settings.event_share > home.event_share + _FAR + 1e-9
        cuts_inference = settings.event_rule == "training" and settings.event_inference < 1
        other_depth = cuts_inference or abs(_mean_cut(settings) - _mean_cut(home)) > _FAR
        far["how deep events are"] = settings.event_share > 0 and other_depth
    return ", ".join(filter(far.get, far))


def _mean_cut(settings: Settings) -> float:
    return (settings.event_cut_min + settings.event_cut_max) / 2

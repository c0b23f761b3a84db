"""Choosing the tuned options that suit a scenario, and warning when none of them do."""

from collections.abc import Mapping
from typing import Any

from bench.runs.experiment import AnyCase, FileCase
from envs.scenario import Scenario
from envs.settings import Settings
from schedulers.options import Tunable, option_values
from schedulers.registry import built_in_name
from schedulers.tuned import track_in_effect

_KINDS_OF_SCENARIO = ("links", "workloads", "round_limit", "event_rule")
_FAR = 0.2  # in the share of frames with an event, or in the mean cut


def nearest_track(settings: Settings) -> str:
    """The track whose scenarios are most like those of `settings`."""
    if not settings.wired:
        return "paper"
    if settings.metered:
        return "utility"
    presets = {track: Settings(preset=track) for track in ("fleet", "emergency")}
    return min(presets, key=lambda track: abs(_mean_cut(presets[track]) - _mean_cut(settings)))


def tuning_warnings(made: Mapping[str, Any], where: AnyCase | Scenario) -> list[str]:
    """Warnings about the built-in schedulers in `made` that were tuned on other scenarios."""
    if isinstance(where, FileCase):
        settings, zones, metered = None, where.instance.zones, where.instance.summary.metered
    elif isinstance(where, Scenario):
        settings, zones, metered = where.settings, where.system.zones, where.metered
    else:
        settings = where.settings
        zones, metered = settings.zone_count, settings.metered
    if settings and not settings.wired:
        nearest = "paper"
    elif metered:  # possibly by the user's own tables, and not by the settings
        nearest = "utility"
    else:
        nearest = nearest_track(settings) if settings else "fleet" if zones > 1 else "paper"
    names: dict[str, list[str]] = {}
    for name, each in made.items():
        if not (isinstance(each, Tunable) and built_in_name(each)):
            continue
        track = _track_in_effect(each, each.tuned)
        if track and (differences := _differences(track, settings, zones, metered)):
            remedy = "Other options may score better here, and `tune` searches for them."
            if track != nearest == _track_in_effect(each, nearest):
                remedy = f"Give the option tuned={nearest}, or search options with `tune`."
            text = (
                f"tuned on the {track} track, and this scenario differs in {differences}. {remedy}"
            )
            names.setdefault(text, []).append(name)
    return [f"The options of {', '.join(some)} were {text}" for text, some in names.items()]


def _track_in_effect(scheduler: Tunable, track: str) -> str | None:
    return track_in_effect(track, scheduler.tuned_as, option_values(scheduler))


def _differences(track: str, settings: Settings | None, zones: int, metered: bool) -> str:
    home = Settings(preset=track)
    far = {"zones": (zones > 1) != (home.zone_count > 1)}
    far["its meters (demand charges, event prices, batteries)"] = metered != home.metered
    if settings is not None:
        far |= {name: getattr(settings, name) != getattr(home, name) for name in _KINDS_OF_SCENARIO}
        far["how often events come"] = settings.event_share > home.event_share + _FAR + 1e-9
        cuts_inference = settings.event_rule == "training" and settings.event_inference < 1
        other_depth = cuts_inference or abs(_mean_cut(settings) - _mean_cut(home)) > _FAR
        far["how deep events are"] = settings.event_share > 0 and other_depth
    return ", ".join(filter(far.get, far))


def _mean_cut(settings: Settings) -> float:
    return (settings.event_cut_min + settings.event_cut_max) / 2

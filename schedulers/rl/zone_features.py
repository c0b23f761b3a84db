"""What the -v1 environments add to an observation: each zone, and what is announced for it."""

import numpy as np

from envs.observations import Frame, System
from schedulers.guard import DAY
from schedulers.reserve import Reserve
from schedulers.rl.features import BOUND, PRICE_FEATURES, TaskFeatures, ratio

_SPANS = (0, 1, 2, 3, 6, 12, DAY)  # announced frames are averaged between these
NOTICE_FEATURES = 2
ZONE_FEATURES = PRICE_FEATURES + 4 + 2 * (len(_SPANS) - 1)


def zone_features(system: System, frame: Frame, seen: TaskFeatures, reserve: Reserve) -> np.ndarray:
    """How far tariffs and caps are announced, in days, and then ZONE_FEATURES for each zone."""
    unit = seen.prices.unit
    training = frame.pace @ seen.costs.zone_share / max(frame.pace.sum(), 1)
    usual = reserve.zone_inference_energy[frame.index :]
    caps = np.vstack([frame.zone_cap, *frame.announced_caps])
    # 0 without a cap, and 1 where inference alone would use it up.
    tightness = np.minimum(ratio(usual[: len(caps)], caps, BOUND), BOUND)
    tariffs = np.reshape(frame.announced_tariffs, (-1, system.zones))
    changes = np.arcsinh(ratio(tariffs - frame.zone_tariffs[-1], unit, 0))
    rows = [
        *np.transpose([each.features for each in seen.zones]),
        np.arcsinh(ratio(frame.latest_tariff, unit) - 1),
        seen.zone_events,
        tightness[0],
        training,
        *_by_span(changes),
        *_by_span(tightness[1:]),
    ]
    return np.hstack([len(tariffs) / DAY, (len(caps) - 1) / DAY, *np.transpose(rows)])


def _by_span(values: np.ndarray) -> list[np.ndarray]:
    """Each span's mean over its announced frames; 0 where there is none."""
    parts = np.split(values[:DAY], _SPANS[1:-1])
    return [part.sum(axis=0) / max(len(part), 1) for part in parts]

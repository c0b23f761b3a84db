"""Point forecasts of event prices and site load, for the schedulers that plan against a bill."""

import numpy as np

from envs.observations import Frame
from schedulers.guard import DAY

_RECURRENCE = 0.25  # the share of an event price that is expected at the same hour of a later day
_CONTINUATION = 0.6  # the chance that an event goes on for another frame
_LOAD_PERSISTENCE = 0.8  # the share of an unusual site load that remains a frame later


def expected_event_prices(frame: Frame, horizon: int) -> np.ndarray:
    """(horizon, zones) Event prices from the present frame on. Announced ones are exact.

    An event in the last announced frame may continue, and recent events may recur a day later.
    """
    known = np.vstack([frame.past_event_prices, frame.event_price, *frame.announced_event_prices])
    ahead = np.arange(1, horizon + 1)
    last_day = np.vstack([np.zeros((DAY, known.shape[1])), known])[-DAY:]
    later = np.maximum(
        _RECURRENCE * last_day[(ahead - 1) % DAY], np.outer(_CONTINUATION**ahead, known[-1])
    )
    return np.vstack([known[frame.index :], later])[:horizon]


def expected_site_load(frame: Frame, horizon: int) -> np.ndarray:
    """(horizon, edges) Site load from the present frame on.

    The last day repeats, with a fading correction for how the present frame differs from it. During
    the first day, the mean so far takes the place of the last day.
    """
    ahead, last_day = np.arange(horizon), frame.past_site_load[-DAY:]
    if len(last_day) < DAY:
        last_day = np.tile(np.vstack([last_day, frame.site_load]).mean(axis=0), (DAY, 1))
    return last_day[ahead % DAY] + np.outer(_LOAD_PERSISTENCE**ahead, frame.site_load - last_day[0])

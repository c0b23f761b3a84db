"""The wireless channel of section 2.1."""

from dataclasses import dataclass

import numpy as np

from envs.settings import Settings
from envs.streams import stream


def watts(dbm: float | np.ndarray) -> np.ndarray:
    return np.exp((np.asarray(dbm) - 30) * (np.log(10) / 10))


@dataclass(frozen=True)
class Channel:
    """One frame's radio conditions."""

    power: np.ndarray  # (edges,) watts
    gain: np.ndarray  # (edges, edges) from sender to receiver, as a ratio
    on_shared_band: np.ndarray  # (edges,) bool
    bandwidth: float  # Hz

    def seconds_per_bit(self, sender: np.ndarray, receiver: np.ndarray, noise: float) -> np.ndarray:
        """1 / R_jk for index arrays that broadcast, at `noise` dBm/Hz; 0 from an edge to itself.

        R_jk = B log2(1 + p_j h_jk / (N0 B + I_k)). A receiver on the shared band hears the band's
        other edges, less the sender.
        """
        band = np.flatnonzero(self.on_shared_band)
        heard = self.power[band, None] * self.gain[np.ix_(band, band)]
        np.fill_diagonal(heard, 0)
        interference = np.zeros(len(self.power))
        interference[band] = heard.sum(axis=0)

        signal = self.power[sender] * self.gain[sender, receiver]
        both_on_band = self.on_shared_band[sender] & self.on_shared_band[receiver]
        others = np.maximum(interference[receiver] - signal * both_on_band, 0)
        nats = np.log1p(signal / (watts(noise) * self.bandwidth + others))
        return (sender != receiver) * (np.log(2) / self.bandwidth) / nats


def draw_channel(settings: Settings, seed: int, frame: int) -> Channel:
    edges = settings.edges
    plan = stream(seed, "band plan", frame if settings.channel == "varying" else 0)
    sharing = round(plan.uniform(settings.band_share_min, settings.band_share_max) * edges)
    link = stream(seed, "links", 0 if settings.channel == "steady" else frame)
    return Channel(
        power=watts(link.uniform(settings.power_min, settings.power_max, edges)),
        gain=watts(link.uniform(settings.gain_min + 30, settings.gain_max + 30, (edges, edges))),
        on_shared_band=plan.permutation(edges) < sharing,
        bandwidth=settings.bandwidth,
    )

"""The links between edges: the wireless channel of section 2.1, or wires."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from envs.settings import Settings
from envs.streams import stream

_SMALLEST_BAND = 3  # a sender, a receiver, and one more edge for the receiver to hear


def watts(dbm: float | np.ndarray) -> np.ndarray:
    return np.exp((np.asarray(dbm) - 30) * (np.log(10) / 10))


@dataclass(frozen=True)
class Channel:
    """One frame's radio conditions."""

    power: np.ndarray  # (edges,) watts
    gain: np.ndarray  # (edges, edges) from sender to receiver, as a ratio
    band: np.ndarray  # (edges,) which shared band, from 1; 0 for an edge with one to itself
    bandwidth: float  # Hz

    @cached_property
    def _heard(self) -> np.ndarray:
        """(edges,) The watts that each receives from the other edges on its band."""
        total = np.zeros(len(self.power))
        for number in range(1, int(self.band.max()) + 1):
            band = np.flatnonzero(self.band == number)
            heard = self.power[band, None] * self.gain[np.ix_(band, band)]
            np.fill_diagonal(heard, 0)
            total[band] = heard.sum(axis=0)
        return total

    def seconds_per_bit(self, sender: np.ndarray, receiver: np.ndarray, noise: float) -> np.ndarray:
        """1 / R_jk for index arrays that broadcast, at `noise` dBm/Hz; 0 from an edge to itself.

        R_jk = B log2(1 + p_j h_jk / (N0 B + I_k)). A receiver on a shared band hears the band's
        other edges, less the sender.
        """
        signal = self.power[sender] * self.gain[sender, receiver]
        same_band = self.band[sender] == self.band[receiver]
        others = np.maximum(self._heard[receiver] - signal * same_band, 0)
        nats = np.log1p(signal / (watts(noise) * self.bandwidth + others))
        return (sender != receiver) * (np.log(2) / self.bandwidth) / nats


@dataclass(frozen=True)
class Wires:
    """Wired links, which all have the same constant rate."""

    power: np.ndarray  # (edges,) zeros: sending takes no energy that a decision could change
    rate: float  # bit/s

    def seconds_per_bit(self, sender: np.ndarray, receiver: np.ndarray, noise: float) -> np.ndarray:
        """The time to send one bit. Noise has no effect."""
        return (sender != receiver) / self.rate


Links = Channel | Wires

# The settings that have no effect on wired links.
RADIO_SETTINGS = frozenset(
    ["noise", "channel", "bandwidth", "shared_bands"]
    + [f"{name}_{end}" for name in ("band_share", "gain", "power") for end in ("min", "max")]
)


def draw_links(settings: Settings, seed: int, frame: int) -> Links:
    if settings.wired:
        return Wires(np.zeros(settings.edges), settings.link_rate)
    return draw_channel(settings, seed, frame)


def draw_channel(settings: Settings, seed: int, frame: int) -> Channel:
    edges = settings.edges
    plan = stream(seed, "band plan", frame if settings.channel == "varying" else 0)
    share = plan.uniform(settings.band_share_min, settings.band_share_max)
    place = plan.permutation(edges)
    if settings.shared_bands == "all" and share > 0:
        band = 1 + place % max(1, round(min(1 / share, edges // _SMALLEST_BAND)))
    else:
        band = (place < round(share * edges)).astype(int)
    link = stream(seed, "links", 0 if settings.channel == "steady" else frame)
    return Channel(
        power=watts(link.uniform(settings.power_min, settings.power_max, edges)),
        gain=watts(link.uniform(settings.gain_min + 30, settings.gain_max + 30, (edges, edges))),
        band=band,
        bandwidth=settings.bandwidth,
    )

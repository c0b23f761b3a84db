"""The edges of a generated scenario, and the delay of a request between them."""

from collections.abc import Sequence

import numpy as np

from envs.settings import Settings
from envs.streams import stream
from envs.traces.own.edges import Edge
from envs.world.own import given_or, hosts_of
from envs.world.propagation import Propagation
from envs.world.radio import Links
from envs.world.workloads import WORKLOADS, Workload

_KWH_PER_MILLIWATT_HOUR = 1e-6
SECONDS_PER_FRAME = 3600


class EdgeNetwork:
    """The edges, models and hosts, which stay the same throughout the horizon. Energy is in kWh."""

    def __init__(
        self,
        settings: Settings,
        positions: np.ndarray,
        seed: int,
        workloads: Sequence[Workload] = (),
        own: Sequence[Edge] = (),
    ) -> None:
        edges = settings.edges
        own = own or [Edge()] * edges
        self.zone = np.repeat(np.arange(settings.zone_count), settings.zone_sizes)
        self.in_zone = np.eye(settings.zone_count)[self.zone]  # (edges, zones)
        self.workloads = workloads or WORKLOADS[settings.workloads]
        self.request_gflop = np.array([each.forward_flop / 1e9 for each in self.workloads])
        self.request_bits = np.array([each.request_bits for each in self.workloads])
        slo = np.array([each.slo for each in self.workloads])
        if settings.slo_rule == "slot":
            slo = np.full(len(slo), SECONDS_PER_FRAME / settings.slots)
        self.slo = settings.slo_scale * slo
        shares = 1 / self.request_gflop if settings.demand_split == "compute" else np.ones(len(slo))
        shares = given_or(shares, [each.share for each in self.workloads])
        self.request_share = shares / shares.sum()
        self.propagation = Propagation(settings, positions, seed)
        self.energy_per_gflop = _KWH_PER_MILLIWATT_HOUR * stream(seed, "energy").uniform(
            settings.energy_per_gflop_min, settings.energy_per_gflop_max, edges
        )
        if settings.energy_per == "flop":
            self.energy_per_gflop *= 1e9
        self.energy_per_gflop = given_or(self.energy_per_gflop, [e.energy_per_gflop for e in own])
        speed = stream(seed, "speed").uniform(settings.speed_min, settings.speed_max, edges)
        self.speed = given_or(speed, [edge.speed for edge in own])

        self.hosts = np.zeros((edges, len(self.workloads)), dtype=bool)
        for model in range(len(self.workloads)):
            random = stream(seed, "hosts", model)
            share = random.uniform(settings.host_share_min, settings.host_share_max)
            self.hosts[:, model] = np.concatenate(
                [
                    random.permutation(size) < max(settings.least_hosts, round(share * size))
                    for size in settings.zone_sizes
                ]
            )
        self.hosts = hosts_of(own, self.workloads, self.hosts)
        self.accuracy = self.hosts * stream(seed, "accuracy").uniform(
            settings.accuracy_min, settings.accuracy_max, self.hosts.shape
        )
        self.replica_model, self.replica_edge = map(np.ascontiguousarray, np.nonzero(self.hosts.T))
        self.replica_round_trip = np.ascontiguousarray(
            self.propagation.mean_round_trip[:, self.replica_edge]
        )

    def home_shares(self) -> np.ndarray:
        """(zones, edges, models) How a zone's requests are served at home: evenly by its hosts.

        A zone that lacks a model relies on all of that model's hosts.
        """
        own = self.in_zone.T[..., None] * self.hosts
        serving = np.where(own.any(axis=1, keepdims=True), own, self.hosts)
        return serving / serving.sum(axis=1, keepdims=True)

    def send_and_compute(self, links: Links, noise: float) -> np.ndarray:
        """(edges, replicas) Seconds to transmit a request and to compute it: omega + b."""
        source = np.arange(len(self.speed))[:, None]
        per_bit = links.seconds_per_bit(source, self.replica_edge, noise)
        compute = self.request_gflop[self.replica_model] / self.speed[self.replica_edge]
        return np.ascontiguousarray(per_bit * self.request_bits[self.replica_model] + compute)

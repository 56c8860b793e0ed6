"""What a configuration does for a mesh, by each of the three objectives."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from meshtune.defaults import Objective
from meshtune.model.capacity import NO_CHANNEL
from meshtune.model.contention import solo_mbps
from meshtune.model.hardware import Configuration
from meshtune.model.mesh import TWO_WAY_SHARE, Mesh
from meshtune.model.network import Assignment, Network
from meshtune.model.plan import Plan, Solution, score
from meshtune.model.propagation import Indices
from meshtune.model.sinr import shared_channels
from meshtune.model.throughput.estimate import Estimator, Throughput
from meshtune.model.view import scoring_view
from meshtune_agent.common.protocol import PARKED, Setting


@dataclass(frozen=True, eq=False)
class MeshPlan:
    """A setting for every radio, valid or not, with its measures. Each is worked out when first read."""

    mesh: Mesh
    configuration: Configuration
    objective: Objective  # decides which channel a link is shown on, where it has several
    solved: Plan | None = None  # the solver's own scoring of the links, if it has any

    @cached_property
    def throughput(self) -> Throughput | None:
        """None if no router has a route to a gateway."""
        return self._estimator.throughput() if self.mesh.has_gateway else None

    @property
    def router_mbps(self) -> float | None:
        return round(self.throughput.router_mbps, 3) if self.throughput else None

    @cached_property
    def two_way(self) -> Throughput | None:
        """The same, with at least TWO_WAY_SHARE of each router's traffic going up."""
        return self.throughput and self._estimator.throughput(TWO_WAY_SHARE)

    @cached_property
    def cautious_mbps(self) -> float | None:
        """What every router gets at once if the signal levels are a little off."""
        return self._estimator.cautious_mbps() if self.throughput else None

    @cached_property
    def _estimator(self) -> Estimator:
        return Estimator(self.mesh, self.configuration)

    @cached_property
    def links(self) -> Plan:
        """Each link's channel, SINR and capacity."""
        if self.solved:
            return self.solved
        view = scoring_view(self.mesh, self.configuration)
        assignment = view.assignment(self.configuration)
        routed = self._routed_channels(view.network, assignment) if self.objective == "throughput" else None
        return score(view.network, Solution(assignment, routed), self.objective)

    def link_setting(self, link: int) -> Setting:
        """The link's channel, at the narrower width of its ends. PARKED for a link that has no channel."""
        if (channel := self.links.channel_of(link)) is None:
            return PARKED
        network = self.links.network
        return Setting(
            channel, int(network.widths_mhz[network.links[link], self.links.link_channels[link]].min())
        )

    def value(self) -> float:
        """What the objective maximises first, on a scale where ratios mean something."""
        if self.objective == "throughput":
            return self.throughput.router_mbps if self.throughput else 0.0
        return self.links.value(self.objective)

    def by(self, objective: Objective) -> "MeshPlan":
        return self if objective == self.objective else replace(self, objective=objective, solved=None)

    @property
    def moved(self) -> list[tuple[int, int]]:
        """The node and the radio of each setting that differs from today's."""
        return [
            (node, radio)
            for node, (planned, today) in enumerate(zip(self.configuration, self.mesh.today, strict=True))
            for radio in range(len(today))
            if planned[radio] != today[radio]
        ]

    def _routed_channels(self, network: Network, assignment: Assignment) -> Indices:
        """A link that carries traffic is on the channel that routing uses, and any other on its fastest."""
        shared = shared_channels(network, network.in_use(assignment))
        rate_mbps = np.where(shared, solo_mbps(network).min(axis=1), -1.0)
        routed = {
            frozenset((hop.node, hop.towards)): hop
            for hop in (self.throughput.hops if self.throughput else ())
        }
        for link, ends in enumerate(self.mesh.links.tolist()):
            if (hop := routed.get(frozenset(ends))) and hop.setting.channel:
                rate_mbps[link, network.channel_index[hop.setting.channel]] *= 1e6
        return np.where(shared.any(axis=1), rate_mbps.argmax(axis=1), NO_CHANNEL)

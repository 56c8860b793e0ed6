"""Everything that the controller knows of the mesh, all of it from the routers' reports."""

import math
from dataclasses import replace

from meshtune.daemon.config import DAY_S, ControllerConfig
from meshtune.daemon.state.inventory import MISSED_REPORTS, Inventory
from meshtune.daemon.state.links import Links, Pair, pair_of
from meshtune.daemon.state.measurements import Measurements
from meshtune.daemon.state.missing import MissingRouters
from meshtune.daemon.state.performance import LinkPerformance, MeshFigures, summarise
from meshtune.daemon.state.radar_log import RadarLog
from meshtune.daemon.state.regulations import Rulebook
from meshtune.daemon.state.unmanaged_peers import UnmanagedPeers
from meshtune.daemon.state.visitors import Visitors
from meshtune.rollout.topology import Settings
from meshtune_agent.common.protocol import Fallback, Report


class MeshState:
    """Holds the controller's current knowledge of the mesh: its routers, measurements and links."""

    def __init__(self, config: ControllerConfig) -> None:
        self.config = config
        self.inventory = Inventory()
        self.rulebook = Rulebook(config)
        self.measurements = Measurements(self.rulebook)
        self.performance = LinkPerformance(self.inventory)
        self.unmanaged_peers = UnmanagedPeers(self.inventory.node_of_mac)
        self.links = Links(config, self.inventory, self.measurements, self.rulebook)
        self.missing = MissingRouters()
        self.visitors = Visitors(self.inventory.node_of_mac)
        self.radar = RadarLog(config.timing.radar_rest_s)
        self.fallbacks: tuple[Fallback, ...] = ()  # what every router should have
        self.pending: Settings | None = None  # the target that is proposed or under way
        self.revision = 0  # rises when nodes, radios, links or interference have changed
        # Faults that made a rollout fail, each with the time until which plans avoid it.
        # A blocked channel is keyed by the router, the radio, and the channel that the radio refuses.
        self.blocked_channels: dict[tuple[str, str, int], float] = {}
        self.quarantined: dict[str, float] = {}  # a router that fails whatever the channel
        self.forgotten: set[str] = set()
        self.locks: dict[str, dict[str, int]] = {}  # the operator's: a channel, by router and radio
        self._gateway_lost_at_s: dict[str, float] = {}
        self._fingerprint: object = None

    def take_report(self, node: str, report: Report, now_s: float) -> bool:
        if taken := self.inventory.take_report(node, report, now_s):
            self.measurements.follow_power(node, self.rulebook.take(node, report))
            self.measurements.take(node, report, self.inventory, now_s)
            self.performance.take(node, report, now_s)
            self.unmanaged_peers.take(node, report, now_s)
            self.missing.take(node, report, now_s)
            self.visitors.take(node, report, now_s)
        return taken

    def restore(self, node: str, report: Report, heard_at_s: float) -> None:
        self.inventory.restore(node, report, heard_at_s)
        self.rulebook.take(node, report)

    def review(self, now_s: float) -> None:
        """Bring the links up to date, and note whether anything has changed."""
        self.blocked_channels = {
            key: until_s for key, until_s in self.blocked_channels.items() if until_s > now_s
        }
        self.quarantined = {node: until_s for node, until_s in self.quarantined.items() if until_s > now_s}
        self.unmanaged_peers.prune(now_s)
        self.visitors.prune(now_s)
        self.inventory.match_peers()
        online, cables = self.inventory.online(now_s), self.cables()
        self._note_missing(online, now_s)
        if not online.isdisjoint(gateways := self.gateways()):
            self._gateway_lost_at_s |= dict.fromkeys(gateways - online, now_s)
        self.links.update(online, self.forwarding(now_s), cables, self.pending, now_s)
        radios = [router.report.radios for router in self.inventory.routers.values()]
        fingerprint = (
            online,
            radios,
            [rules.outdoor for rules in self.rulebook.routers.values()],
            self.links.designated,
            self.measurements.revision,
            self.measurements.busy.revision,
            self.performance.revision,
            {*self.blocked_channels, *self.quarantined},
            self.radar.avoided,
            [router.report.fallbacks for router in self.inventory.routers.values()],
            set(self.serving_unmanaged_peers()),
            cables,
            [router.report.routing for router in self.inventory.routers.values()],
        )
        if fingerprint != self._fingerprint:
            self.revision += 1
        self._fingerprint = fingerprint

    def forget_expired(self, now_s: float) -> list[str]:
        limit_s = self.config.timing.forget_after_s
        gone = [
            node for node, router in self.inventory.routers.items() if now_s - router.heard_at_s > limit_s
        ]
        # A router whose radios still carry traffic is kept, even if its agent has stopped.
        gone = sorted(set(gone) - self.forwarding(now_s)) if gone else []
        for node in gone:
            self.forget(node)
        return gone

    def take_renamed(self, now_s: float) -> dict[str, str]:
        """Forget each old name whose radios now report under a new one. Returns the new names by the old."""
        routers, renamed = self.inventory.routers, {}
        for old, new in {each[:2] for each in self.inventory.shared_macs()}:
            # If both are silent, the two names must never have reported side by side.
            new_at_s = routers[new].reported_at_s if routers[new].online(now_s) else routers[new].joined_at_s
            if routers[old].heard_at_s < new_at_s and not routers[old].online(now_s):
                renamed[old] = new
        for old, new in renamed.items():
            self.radar.rename(old, new)
            self.forget(old)
            self.inventory.take_report(new, replace(routers[new].report, status=routers[new].status), now_s)
        return renamed

    def forget(self, node: str) -> None:
        self.inventory.forget(node)
        self.rulebook.forget(node)
        self.measurements.forget(node)
        self.performance.forget(node)
        self.links.forget(node)
        self._gateway_lost_at_s.pop(node, None)
        self.unmanaged_peers.seen_by.pop(node, None)
        self.missing.sightings.pop(node, None)
        self.visitors.forget(node)
        self.forgotten.add(node)

    def _note_missing(self, online: set[str], now_s: float) -> None:
        """A router that only the neighbour lists name is missing too: the database may have been lost."""
        routers = self.inventory.routers
        macs = {
            node: tuple(info.mac for info in routers[node].report.radios) for node in routers.keys() - online
        }
        for each in (each for node in online for each in routers[node].report.neighbours or ()):
            if each.node not in routers and each.node not in self.forgotten:
                macs[each.node] = tuple(mac for mac in each.macs if mac not in self.inventory.node_of_mac)
        reports = (routers[node].report for node in (online if macs else ()))
        peered = {each.mac for report in reports for each in report.heard if each.peered}
        self.missing.update(macs, self.visitors.seen.keys() - self.unmanaged_peers.retired, peered, now_s)
        for node in routers.keys() - online:
            # After a restart, the stored report may be older than the router's last change.
            if (router := routers[node]).is_at_rest and router.reported_at_s > -math.inf:
                resting = {info.mac: router.settings[info.name].channel for info in router.report.radios}
                self.missing.note_resting(node, resting)

    def figures(self, now_s: float) -> MeshFigures:
        return summarise(self.performance.of_link(*pair, now_s) for pair in self.links.designated)

    def gateways(self) -> set[str]:
        listed = self.config.gateways
        return {
            node for node, router in self.inventory.routers.items() if router.report.gateway or node in listed
        }

    def trusted_gateways(self, now_s: float) -> set[str]:
        """Those whose uplink a step may count on.

        A gateway cannot tell that its uplink is dead while the mesh carries its traffic. But one that has
        lately fallen silent while another kept reporting may well depend on the mesh.
        """
        gateways = self.gateways()
        doubted = {node for node, at_s in self._gateway_lost_at_s.items() if now_s < at_s + DAY_S}
        return gateways - doubted or gateways

    def cables(self) -> set[Pair]:
        """The pairs that the operator lists, and those whose routing finds each other on a wired port."""
        routers = self.inventory.routers
        owners = {port.mac: node for node, router in routers.items() for port in router.report.wired}
        seen = {
            (node, owners[mac])
            for node, router in routers.items()
            for port in router.report.wired
            for mac in port.peers
            if owners.get(mac, node) != node
        }
        listed = {pair for pair in self.config.links.cables if routers.keys() >= set(pair)}
        return {pair_of(a, b) for a, b in listed | {(a, b) for a, b in seen if (b, a) in seen}}

    def forwarding(self, now_s: float) -> set[str]:
        """Routers whose agent is silent but whose radios are peered. They would not follow a change."""
        online = self.inventory.online(now_s)
        peered = {peer for node in online for peer in self.inventory.routers[node].peers}
        return (peered - online - self.missing.lost) & self.inventory.routers.keys()

    def lacking_neighbour_list(self) -> set[str]:
        """Routers that have not been told of a neighbour that they have, and so would not look for it."""
        routers = self.inventory.routers
        told = {
            node: {each.node for each in router.report.neighbours or ()} for node, router in routers.items()
        }
        return {node for node, router in routers.items() if router.report.neighbours is None} | {
            node
            for pair in self.links.designated
            for node, other in (pair, pair[::-1])
            if other not in told[node] and self.links.shared_channels(pair)
        }

    def serving_unmanaged_peers(self) -> dict[tuple[str, int], str]:
        """Map each (router, channel) that an unmanaged peer depends on to that peer's MAC address."""
        links = self.config.links
        served = self.unmanaged_peers.served(links.threshold_dbm, self.missing.lost_macs)
        return served if links.keep_strangers else {}

    def in_dry_run(self, now_s: float) -> set[str]:
        """Routers whose agents only pretend to retune."""
        return {node for node in self.inventory.online(now_s) if self.inventory.routers[node].report.dry_run}

    def report_cycle_s(self) -> float:
        """How long it takes until every router that can report has done so."""
        slowest_s = max((router.report.interval_s for router in self.inventory.routers.values()), default=0.0)
        return min(slowest_s * MISSED_REPORTS / 2, 120.0)

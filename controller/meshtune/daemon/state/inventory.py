"""The routers that have reported: what they last said, and whether they are still there."""

import math
from collections.abc import KeysView
from dataclasses import dataclass, field

from meshtune_agent.common.protocol import Phase, RadioInfo, Report, Setting, Status

MAX_ROUTERS = 5000
MISSED_REPORTS = 3
AT_REST = (Phase.IDLE, Phase.SCANNING)
_SLACK_S = 5.0


@dataclass(slots=True)
class RouterState:
    """One router's latest report and status, and when the controller last heard from it."""

    report: Report
    status: Status
    heard_at_s: float
    joined_at_s: float
    retuned_at_s: float  # when its settings were last seen to change
    silent: bool = False  # it failed to answer, or has not been heard since the controller started
    # For each peer and channel, the delivery of the best peering there. None while one is unmeasured.
    delivery: dict[str, dict[int, float | None]] = field(default_factory=dict)
    scanned_at_s: float = -math.inf
    reported_at_s: float = -math.inf
    lost_radio_at_s: float = -math.inf  # when its report last listed fewer radios, as it does during a boot

    def online(self, now_s: float) -> bool:
        return (
            not self.silent and now_s - self.heard_at_s <= MISSED_REPORTS * self.report.interval_s + _SLACK_S
        )

    def has_just_reported(self, now_s: float, *, since_s: float) -> bool:
        return self.heard_at_s > max(since_s, now_s - 1.5 * self.report.interval_s - _SLACK_S)

    @property
    def peers(self) -> KeysView[str]:
        """By its last report."""
        return self.delivery.keys()

    @property
    def is_at_rest(self) -> bool:
        """Whether its settings are meant to last: no change, visit or radar check is under way."""
        return self.status.phase in AT_REST and not any(info.checking for info in self.report.radios)

    @property
    def is_on_trial(self) -> bool:
        """Whether it is in a change that it will undo unless confirmed."""
        return self.status.phase in (Phase.ARMED, Phase.SWITCHING, Phase.PROVING, Phase.PROBATION)

    @property
    def home_channels(self) -> set[int]:
        """Its channels before its first change."""
        return {at.channel for at in (self.settings | self.report.home).values() if at.channel is not None}

    @property
    def settings(self) -> dict[str, Setting]:
        return self.status.radios

    @property
    def channels(self) -> set[int]:
        return {setting.channel for setting in self.settings.values() if setting.channel is not None}


class Inventory:
    """Keeps the state of every router that has reported, and maps MAC addresses to routers."""

    def __init__(self) -> None:
        self.routers: dict[str, RouterState] = {}
        self.node_of_mac: dict[str, str] = {}
        self.radio_of_mac: dict[str, RadioInfo] = {}
        self._matched: dict[str, str] = {}

    def take_report(self, node: str, report: Report, now_s: float) -> bool:
        """Record a report. False if it is older than the router's known status, or the inventory is full."""
        router = self.routers.get(node)
        if router is None:
            if len(self.routers) >= MAX_ROUTERS:
                return False
            router = self.routers[node] = RouterState(report, report.status, now_s, now_s, now_s)
        elif not self._take(router, report.status, now_s):
            return False
        if len(report.radios) < len(router.report.radios):
            router.lost_radio_at_s = now_s
        self._release_macs(node)
        router.report, router.reported_at_s = report, now_s
        self._claim_macs(node)
        self._find_peers(node)
        return True

    def take_status(self, node: str, status: Status, now_s: float) -> bool:
        """Record a status. False if it is out of date, or the router has not reported the same radios."""
        router = self.routers.get(node)
        if router is None or status.radios.keys() != router.settings.keys():
            return False
        return self._take(router, status, now_s)

    def restore(self, node: str, report: Report, heard_at_s: float) -> None:
        self.routers[node] = RouterState(
            report, report.status, heard_at_s, -math.inf, heard_at_s, silent=True
        )
        self._claim_macs(node)

    def forget(self, node: str) -> None:
        self._release_macs(node)
        del self.routers[node]

    def online(self, now_s: float) -> set[str]:
        return {node for node, router in self.routers.items() if router.online(now_s)}

    def match_peers(self) -> None:
        """Resolve peers' MAC addresses again, since a report can list a peer that has not yet reported."""
        if self._matched != self.node_of_mac:
            self._matched = dict(self.node_of_mac)
            for node in self.routers:
                self._find_peers(node)

    def shared_macs(self) -> list[tuple[str, str, str]]:
        """Each address that two routers report: the first to do so, the other, and the address."""
        return [
            (self.node_of_mac[info.mac], node, info.mac)
            for node, router in self.routers.items()
            for info in router.report.radios
            if self.node_of_mac.get(info.mac, node) != node
        ]

    def settings(self) -> dict[str, dict[str, Setting]]:
        return {node: router.settings for node, router in self.routers.items()}

    def _take(self, router: RouterState, status: Status, now_s: float) -> bool:
        if status.boot == router.status.boot and status.clock_s < router.status.clock_s:
            return False
        if status.radios != router.settings or status.boot != router.status.boot or not router.online(now_s):
            router.retuned_at_s = now_s
        router.status, router.heard_at_s, router.silent = status, now_s, False
        return True

    def _find_peers(self, node: str) -> None:
        router = self.routers[node]
        router.delivery = {}
        for heard in router.report.heard:
            if heard.peered and (peer := self.node_of_mac.get(heard.mac, node)) != node:
                by_channel = router.delivery.setdefault(peer, {})
                other = by_channel.get(heard.channel, 0.0)
                is_measured = other is not None and heard.delivery is not None
                by_channel[heard.channel] = max(other or 0.0, heard.delivery or 0.0) if is_measured else None

    def _claim_macs(self, node: str) -> None:
        """The first to claim an address keeps it, so no router can take over another's readings."""
        for radio in self.routers[node].report.radios:
            if self.node_of_mac.setdefault(radio.mac, node) == node:
                self.radio_of_mac[radio.mac] = radio

    def _release_macs(self, node: str) -> None:
        for radio in self.routers[node].report.radios:
            if self.node_of_mac.get(radio.mac) == node:
                del self.node_of_mac[radio.mac], self.radio_of_mac[radio.mac]

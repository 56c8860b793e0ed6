"""Unknown radios that appear on one of the mesh's channels, and soon leave again.

That is how a new router looks if its only link fails on the channel that the mesh now uses: it visits, gets
nowhere, and goes back to its first channel. Somebody else's router at the edge of range comes and goes too,
so a visit is only a reason to listen for it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from meshtune.daemon.state.missing import WORTH_A_TRY_DBM
from meshtune_agent.common.protocol import MAC_PATTERN, Report

MAX_VISITORS = 8
_MAX_PRESENT_PER_ROUTER = 64
_LONGEST_VISIT_S = 400.0  # an agent's longest visit, and a late report
_REMEMBERED_FOR_S = 3600.0


@dataclass
class Visitor:
    hosts: set[str]  # the routers that it has come to
    left_at_s: float


class Visitors:
    """Notes the latest visitors, by MAC address."""

    def __init__(self, node_of_mac: Mapping[str, str]) -> None:
        self.seen: dict[str, Visitor] = {}
        self._node_of_mac = node_of_mac
        self._present_since_s: dict[str, dict[str, float]] = {}  # by the host, and then by MAC address

    def take(self, host: str, report: Report, now_s: float) -> None:
        unknown = [heard for heard in report.heard if heard.mac not in self._node_of_mac]
        earlier = self._present_since_s.pop(host, {})
        if not (unknown or earlier):
            return
        own = {at.channel for at in report.status.radios.values()}
        present = {
            heard.mac: earlier.get(heard.mac, now_s)
            for heard in unknown[:_MAX_PRESENT_PER_ROUTER]
            if heard.channel in own and MAC_PATTERN.fullmatch(heard.mac)
            if heard.mac in earlier or (heard.rss_dbm or WORTH_A_TRY_DBM) >= WORTH_A_TRY_DBM
        }
        self._present_since_s[host] = present
        for mac in sorted(earlier.keys() - present.keys() - self._node_of_mac.keys()):
            has_room = mac in self.seen or len(self.seen) < MAX_VISITORS
            if has_room and now_s <= earlier[mac] + _LONGEST_VISIT_S:
                visitor = self.seen.setdefault(mac, Visitor(set(), now_s))
                visitor.hosts.add(host)
                visitor.left_at_s = now_s

    def prune(self, now_s: float) -> None:
        self.seen = {
            mac: visitor
            for mac, visitor in self.seen.items()
            if mac not in self._node_of_mac and now_s < visitor.left_at_s + _REMEMBERED_FOR_S
        }

    def forget(self, host: str) -> None:
        self._present_since_s.pop(host, None)
        for visitor in self.seen.values():
            visitor.hosts.discard(host)

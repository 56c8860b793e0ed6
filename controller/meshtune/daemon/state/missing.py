"""Routers that have stopped reporting, and which of them are alive but cut off.

A router without power and a router without a path are equally silent. But other routers still hear the
second one's beacons. A router whose agent has stopped is heard too, but it keeps its peers and never moves.

A visitor, which is known only by its MAC address, counts as lost once it has been heard on two channels.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from meshtune.model.mesh import PEER_DBM
from meshtune_agent.common.channels import is_channel
from meshtune_agent.common.protocol import Heard, Report

# A link's level differs between channels, so one that is heard a little too weakly may still peer on another.
WORTH_A_TRY_DBM = PEER_DBM - 6
AWAITED_FOR_S = 3600.0  # after that, a missing router no longer hurries or holds up anything
_HEARD_FOR_S = 100.0  # longer than a router takes from its first beacon to its first report
_REMEMBERED_FOR_S = 3600.0


@dataclass
class Sightings:
    """Where one missing router has been heard."""

    since_s: float  # when it went missing
    by: dict[tuple[str, int], Heard] = field(default_factory=dict)  # by the hearer and the channel
    channels: dict[str, set[int | None]] = field(default_factory=dict)  # by its MAC address
    # The first and the latest time that it was heard without any peer, or after it had changed a channel.
    first_s: float = math.inf
    last_s: float = -math.inf


class MissingRouters:
    """Notes who has heard each missing router."""

    def __init__(self) -> None:
        self.sightings: dict[str, Sightings] = {}
        self._watched: dict[str, str] = {}  # by MAC address
        self._unpeered: set[str] = set()

    def update(
        self, macs: Mapping[str, tuple[str, ...]], visitors: Iterable[str], peered: set[str], now_s: float
    ) -> None:
        """`macs` has the addresses of every missing router, and `peered` the addresses that are peers."""
        named = {mac: node for node in macs for mac in macs[node]}
        unnamed = [mac for mac in visitors if mac not in named]
        self._watched = named | {mac: mac for mac in unnamed}
        self._unpeered = {node for node in macs if peered.isdisjoint(macs[node])}
        self.sightings = {node: self.sightings.get(node) or Sightings(now_s) for node in (*macs, *unnamed)}
        for node, seen in self.sightings.items():
            if seen.first_s <= seen.last_s < now_s - _REMEMBERED_FOR_S:
                self.sightings[node] = Sightings(seen.since_s)

    def note_resting(self, node: str, channels: Mapping[str, int | None]) -> None:
        """Where its radios were, by MAC address. To be heard anywhere else is a sign of a search."""
        for mac, channel in channels.items():
            self.sightings[node].channels.setdefault(mac, {channel})

    def take(self, hearer: str, report: Report, now_s: float) -> None:
        for heard in report.heard if self._watched else ():
            if (node := self._watched.get(heard.mac, "")) in self.sightings and is_channel(heard.channel):
                seen = self.sightings[node]
                seen.by[hearer, heard.channel] = heard
                seen.channels.setdefault(heard.mac, set()).add(heard.channel)
                if len(seen.channels[heard.mac]) > 1 or (node in self._unpeered and not heard.peered):
                    seen.first_s, seen.last_s = min(seen.first_s, now_s), now_s

    @property
    def lost(self) -> set[str]:
        return {node for node, seen in self.sightings.items() if seen.last_s >= seen.first_s + _HEARD_FOR_S}

    @property
    def lost_macs(self) -> set[str]:
        lost = self.lost
        return {mac for mac, node in self._watched.items() if node in lost}

"""How a router that has lost the broker decides whether to move a radio, and where.

Losing the broker proves nothing: it may be dead, and the mesh healthy. The evidence is a neighbour that
should share a channel with this router, heard only on channels that they do not share.
"""

import random
from collections import Counter
from collections.abc import Sequence

from meshtune_agent.protocol import Heard, Neighbour, RadioInfo, Setting

# A stranger heard more weakly than this is unlikely to carry traffic.
STRANGER_FLOOR_DBM = -85.0


class Rejoin:
    """One spell of being lost. Remembers what was tried, so that every lead gets its turn."""

    def __init__(self, neighbours: Sequence[Neighbour] | None, rng: random.Random, *, joining: bool) -> None:
        self._briefed = neighbours is not None
        # Unbriefed, a router cannot tell a healthy mesh from a broken one, unless the operator has said.
        self._may_cut_peers = self._briefed or joining
        self._node_of = {mac: each.node for each in neighbours or () for mac in each.macs}
        self._rng = rng
        self._tries: Counter[object] = Counter()

    def worth_a_scan(self, stations: Sequence[Heard]) -> bool:
        """Scans disturb traffic, so a router that has all its neighbours makes none."""
        return not self._briefed or bool(set(self._node_of.values()) - self._peers(stations))

    def choose(
        self, radios: Sequence[RadioInfo], stations: Sequence[Heard], scanned: Sequence[Heard]
    ) -> dict[str, Setting]:
        """The radio to move and its setting; nothing without evidence."""
        own = {radio.setting.channel for radio in radios}
        options = [
            (
                self._tries[channel],
                self._tries[radio.name, channel],
                cost,
                self._rng.random(),
                radio.name,
                channel,
            )
            for channel in sorted(self._leads(own, stations, scanned))
            for radio in radios
            if radio.refusal(Setting(channel)) is None
            and ((cost := self._peers_lost(radio, radios, stations)) == 0 or self._may_cut_peers)
        ]
        if not options:
            return {}
        *_, name, channel = min(options)
        self._tries.update([channel, (name, channel)])
        return {name: Setting(channel)}  # 20 MHz peers with any width on the same primary channel

    def _leads(self, own: set[int | None], stations: Sequence[Heard], scanned: Sequence[Heard]) -> set[int]:
        peers = self._peers(stations)
        met = peers | {self._name(heard) for heard in scanned if heard.channel in own}
        apart = [heard for heard in scanned if self._name(heard) not in met]
        known = {heard.channel for heard in apart if heard.mac in self._node_of}
        # Strangers will do for a new router, and for one whose neighbours are all gone.
        if not known and (not self._briefed or (self._node_of and not peers)):
            return {heard.channel for heard in apart if heard.rss_dbm >= STRANGER_FLOOR_DBM}
        return known

    def _peers_lost(self, radio: RadioInfo, radios: Sequence[RadioInfo], stations: Sequence[Heard]) -> int:
        kept = {other.setting.channel for other in radios if other is not radio}
        staying = self._peers([heard for heard in stations if heard.channel in kept])
        return len(self._peers(stations) - staying)

    def _peers(self, stations: Sequence[Heard]) -> set[str]:
        return {self._name(heard) for heard in stations if heard.peered}

    def _name(self, heard: Heard) -> str:
        return self._node_of.get(heard.mac, heard.mac)

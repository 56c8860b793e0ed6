"""Noticing that a neighbour has left a radar channel without a word.

A radio that hears radar must stop sending, so its peers may learn of it only from its silence.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from meshtune_agent.common.channels import RADAR_CHANNELS
from meshtune_agent.common.protocol import Heard, Neighbour

_EXCUSED_FOR_S = 60.0  # from a planned departure's notice until the radio has surely left


@dataclass
class _Companion:
    """A neighbour's radio that has been a peer on a radar channel."""

    node: str
    radio: str  # this router's
    has_other_link: bool  # on a channel without radar, when it was last heard
    missed_at_s: float | None = None


class Company:
    """Follows the listed neighbours that share a radar channel with this router."""

    def __init__(self) -> None:
        self._by_mac: dict[str, _Companion] = {}
        self._excused_until_s: dict[str, float] = {}

    def excuse(self, mac: str, now_s: float) -> None:
        if self._by_mac.pop(mac, None):
            self._excused_until_s[mac] = now_s + _EXCUSED_FOR_S

    def forget(self, radio: str) -> bool:
        """Returns whether the radio had any company."""
        before, self._by_mac = (
            self._by_mac,
            {m: each for m, each in self._by_mac.items() if each.radio != radio},
        )
        return len(before) > len(self._by_mac)

    def give_up(self, macs: Iterable[str]) -> None:
        for mac in macs:
            del self._by_mac[mac]

    def update(
        self, radios: Iterable[str], stations: Sequence[Heard], listed: Sequence[Neighbour], now_s: float
    ) -> None:
        """`radios` are those that rest on a radar channel."""
        self._excused_until_s = {mac: at_s for mac, at_s in self._excused_until_s.items() if at_s > now_s}
        node_of = {mac: each.node for each in listed for mac in each.macs}
        peers = [heard for heard in stations if heard.peered and heard.mac in node_of]
        linked_otherwise = {node_of[heard.mac] for heard in peers if heard.channel not in RADAR_CHANNELS}
        watched, audible = set(radios), {(heard.radio, heard.mac) for heard in stations}
        for heard in peers:
            if heard.radio in watched and heard.mac not in self._excused_until_s:
                node = node_of[heard.mac]
                self._by_mac[heard.mac] = _Companion(node, heard.radio or "", node in linked_otherwise)
        for mac, each in list(self._by_mac.items()):
            if (each.radio, mac) in audible:
                each.missed_at_s = None
            elif mac not in node_of or (each.has_other_link and each.node not in linked_otherwise):
                del self._by_mac[mac]  # radar silences one radio, and a power cut all of them
            elif each.missed_at_s is None:
                each.missed_at_s = now_s

    def missed(self, radio: str) -> dict[str, float]:
        """Since when each of the radio's companions has been silent, by MAC address."""
        return {
            mac: each.missed_at_s
            for mac, each in self._by_mac.items()
            if each.radio == radio and each.missed_at_s is not None
        }

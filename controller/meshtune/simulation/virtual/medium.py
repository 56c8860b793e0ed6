"""Simulated air whose links differ by channel, and can fade, lose frames or die."""

import random
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from meshtune.model.mesh import PEER_DBM
from meshtune_agent.common.channels import band_of
from meshtune_agent.common.protocol import DEAD_BELOW, Heard
from meshtune_agent.radios.simulated.air import AIMED_PEER_DBM, Air, Place

HEARD_DBM = -90.0
# For each router, the channel and the MAC address of each radio that is on the air.
OnAir = Mapping[str, Iterable[tuple[int, str]]]


@dataclass(frozen=True)
class Impairment:
    """Something wrong with the path between two routers."""

    channel: int | None = None  # None: on every channel
    fade_db: float = 0.0
    delivery: float = 1.0  # the share of full-size round trips that succeed; the radios peer all the same
    distortion_db: float = 0.0  # from echoes, or bursts of noise: it costs bit rate, and no level shows it


class Link(NamedTuple):
    """Two routers that routing can join, in alphabetical order. A cable has no channel."""

    a: str
    b: str
    channel: int | None


class _Condition(NamedTuple):
    """The path between two routers on one channel."""

    shift_db: float  # from the pair's level in the band
    peers: bool
    delivery: float  # 0 if the radios would not even peer
    distortion_db: float


class Medium(Air):
    """The air and the cables of a virtual world."""

    def __init__(self, places: dict[str, Place], *, noise_db: float, spread_db: float, seed: int) -> None:
        """Each pair's level on each channel differs from that of its band by about `spread_db`."""
        super().__init__(places, noise_db=noise_db, seed=seed)
        self.unpowered: set[str] = set()
        self.without_uplink: set[str] = set()
        self._spread_db, self._seed = spread_db, seed
        self._impairments: dict[frozenset[str], list[Impairment]] = {}
        self._conditions: dict[tuple[str, str, int], _Condition] = {}

    def impair(self, a: str, b: str, impairment: Impairment) -> None:
        self._impairments.setdefault(frozenset((a, b)), []).append(impairment)
        self._conditions.clear()
        self.changed()

    def impairments(self, a: str, b: str) -> tuple[Impairment, ...]:
        return tuple(self._impairments.get(frozenset((a, b)), ()))

    def changed(self) -> None:
        self._reachable = None

    # What a radio sees

    def stations(self, node: str, channel: int, own_mac: str = "") -> list[Heard]:
        return self._hear(node, {channel}, own_mac, is_tuned=True)

    def scan(self, node: str, channels: set[int], own_mac: str = "") -> list[Heard]:
        return self._hear(node, channels, own_mac, is_tuned=False)

    def delivery(self, a: str, b: str, channel: int) -> float:
        """What the two routers' radios would deliver on this channel: 0 if they would not even peer."""
        return self._condition(a, b, channel).delivery

    def quality_lost_db(self, a: str, b: str, channel: int) -> float:
        condition = self._condition(a, b, channel)
        return condition.distortion_db - condition.shift_db

    # What traffic can cross

    def peers(self, node: str) -> Iterator[tuple[str, str]]:
        return ((other, mac) for other, mac, _, _ in self._working(node, self.on_air()))

    def on_air(self) -> OnAir:
        return {node: radios.values() for node, radios in self._sending.items()}

    def gateways(self) -> list[str]:
        down = self.unpowered | self.without_uplink
        return [node for node, place in self.places.items() if place.gateway and node not in down]

    def links(self, on_air: OnAir) -> dict[Link, float]:
        """The delivery of every link that works, if the radios were on these channels."""
        return {
            Link(node, other, channel): delivery
            for node in self.places
            for other, channel, delivery in self._neighbours(node, on_air)
            if node < other
        }

    def with_path(self, on_air: OnAir) -> set[str]:
        """The routers that would have a path to an uplink, if the radios were on these channels."""
        frontier = self.gateways()
        reached = set(frontier)
        while frontier:
            found = {other for other, _, _ in self._neighbours(frontier.pop(), on_air)} - reached
            reached |= found
            frontier.extend(found)
        return reached

    def has_path(self, node: str) -> bool:
        if self._reachable is None:
            self._reachable = self.with_path(self.on_air())
        return node in self._reachable

    def _neighbours(self, node: str, on_air: OnAir) -> Iterator[tuple[str, int | None, float]]:
        if node not in self.unpowered:
            yield from (
                (other, None, 1.0) for other in self.places[node].wired if other not in self.unpowered
            )
            yield from ((other, channel, share) for other, _, channel, share in self._working(node, on_air))

    def _working(self, node: str, on_air: OnAir) -> Iterator[tuple[str, str, int, float]]:
        place = self.places[node]
        for channel, own_mac in on_air[node]:
            if own_mac in self.dead:
                continue
            band = band_of(channel)
            aimed = place.aimed_dbm.get(band, {}).get(own_mac, {})
            for other in place.hears_dbm.get(band, ()):
                for theirs, mac in on_air[other]:
                    if theirs != channel or other in self.unpowered or aimed.get(mac, 0) < AIMED_PEER_DBM:
                        continue
                    if (
                        mac not in self.dead
                        and (delivery := self.delivery(node, other, channel)) >= DEAD_BELOW
                    ):
                        yield other, mac, channel, delivery

    def _hear(self, node: str, channels: set[int], own_mac: str, *, is_tuned: bool) -> list[Heard]:
        place, heard = self.places[node], []
        for band in sorted(set(map(band_of, channels))):
            aimed = place.aimed_dbm.get(band, {}).get(own_mac, {})
            for sender, band_dbm in place.hears_dbm.get(band, {}).items():
                for channel, mac in self._radios_of(sender):
                    if channel in channels and band_of(channel) == band:
                        shift_db, peers, _, _ = self._condition(node, sender, channel)
                        dbm = aimed.get(mac, band_dbm) + shift_db - self.power_lost_db(sender, channel)
                        can_peer = peers and aimed.get(mac, 0) >= AIMED_PEER_DBM
                        if can_peer or dbm >= HEARD_DBM:
                            heard.append(Heard(mac, channel, self._reading(dbm), is_tuned and can_peer))
        return heard

    def _would_peer(self, a: str, b: str, channel: int, shift_db: float) -> bool:
        """A link that the site lists peers however weak it is, unless it gets weaker still."""
        band = band_of(channel)
        is_listed = b in self.places[a].reaches.get(band, ())
        gain_db = {sender: shift_db - self.power_lost_db(sender, channel) for sender in (a, b)}
        if not any(gain_db.values()):
            return is_listed
        level_dbm = min(
            self.places[x].hears_dbm[band].get(y, -200.0) + gain_db[y] for x, y in ((a, b), (b, a))
        )
        return level_dbm >= PEER_DBM or (is_listed and min(gain_db.values()) >= 0)

    def _condition(self, a: str, b: str, channel: int) -> _Condition:
        if (known := self._conditions.get((a, b, channel))) is None:
            shift_db, delivery, distortion_db = 0.0, 1.0, 0.0
            if self._spread_db:
                shift_db = random.Random(f"{self._seed} {sorted((a, b))} {channel}").gauss(0, self._spread_db)
            for each in self.impairments(a, b):
                if each.channel in (None, channel):
                    shift_db, delivery = shift_db - each.fade_db, delivery * each.delivery
                    distortion_db += each.distortion_db
            peers = self._would_peer(a, b, channel, shift_db)
            known = self._conditions[a, b, channel] = _Condition(
                shift_db, peers, delivery * peers, distortion_db
            )
        return known

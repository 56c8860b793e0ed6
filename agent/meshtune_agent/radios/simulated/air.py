"""Simulated air: who hears whom, what every radio is tuned to, and who has a path to a gateway."""

import hashlib
import random
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from meshtune_agent.common.channels import band_of, covered_channels, overlap
from meshtune_agent.common.levels import NOISE_FLOOR_DBM
from meshtune_agent.common.protocol import ChannelNoise, ForeignNetwork, Heard, RadioInfo
from meshtune_agent.links.echoes import UplinkNews

_AIMED_HEARD_DBM, AIMED_PEER_DBM = -92.0, -85.0
_BUSY_FROM_DBM = -88.0  # a weaker sender does not make the channel busy


def simulated_mac(node: str, radio: str) -> str:
    return "02:" + hashlib.sha256(f"{node}/{radio}".encode()).digest()[:5].hex(":")


@dataclass(frozen=True)
class Place:
    """The ground truth about one router's surroundings.

    A level holds where its sender may use the most power of the band, and is lower on its other channels.
    """

    hears_dbm: dict[str, dict[str, float]] = field(default_factory=dict)  # band, then sender
    reaches: dict[str, tuple[str, ...]] = field(default_factory=dict)  # band, then whom traffic crosses to
    noise: tuple[ChannelNoise, ...] = ()  # its `busy_share` is energy that no radio can decode
    gateway: bool = False
    wired: tuple[str, ...] = ()  # the routers that it has a cable to
    # Where radios differ, their own levels replace the routers': by band, own MAC, then sender's MAC.
    aimed_dbm: dict[str, dict[str, dict[str, float]]] = field(default_factory=dict)
    networks: tuple[ForeignNetwork, ...] = ()  # the first channel that each covers is its primary


class Airtime(NamedTuple):
    """Who takes what share of one channel's time, at one radio."""

    sending: float
    mesh: float  # the mesh's other radios
    networks: float  # foreign Wi-Fi
    other: float


class Air:
    """The simulated medium. It tracks every radio's channel, and answers what each radio would hear."""

    def __init__(self, places: dict[str, Place], *, noise_db: float = 1.0, seed: int = 0) -> None:
        self.places = places
        self.noise_db = noise_db
        self.seed = seed
        self.clock: Callable[[], float] = time.monotonic
        self.load = 0.04  # the share of airtime that each mesh radio sends, where there is room for it
        self.dead: set[str] = set()  # the MAC addresses of radios that peer, and carry nothing
        self._radios: dict[str, tuple[str, RadioInfo]] = {}  # by MAC address, each with its router
        self._rng = random.Random(seed)
        self._fading_rng = random.Random(f"fading {seed}")
        self._covered: dict[str, tuple[int, ...]] = {}  # by MAC address, of the radios on the air
        self._power_lost_db: dict[str, dict[int, float]] = {}  # by router and channel
        self._within_earshot: dict[tuple[str, int], list[tuple[str, str, int]]] = {}
        self._sending: dict[str, dict[str, tuple[int, str]]] = {node: {} for node in places}
        self._reachable: set[str] | None = None
        self._news: dict[str, tuple[UplinkNews, float]] = {}

    def put(self, node: str, radio: RadioInfo) -> None:
        """Note a radio's setting. One that is parked, retuning or unpowered is put as parked."""
        if radio.setting.channel is None:
            self._sending[node].pop(radio.name, None)
        else:
            self._sending[node][radio.name] = radio.setting.channel, radio.mac
            self._covered[radio.mac] = covered_channels(radio.setting.channel, radio.setting.width_mhz)
        self._radios[radio.mac] = node, radio
        self._power_lost_db.setdefault(node, {}).update(_power_lost_db(radio))
        self.dead.discard(radio.mac)
        self._reachable = None
        self._within_earshot.clear()

    def kill(self, mac: str) -> None:
        """Leave a radio peered but dead, until it is next put on the air."""
        self.dead.add(mac)
        self._reachable = None

    def power_lost_db(self, node: str, channel: int) -> float:
        """How much less the router may send on this channel than on the best one of the band."""
        return self._power_lost_db.get(node, {}).get(channel, 0.0)

    def stations(self, node: str, channel: int, own_mac: str = "") -> list[Heard]:
        """What a mesh radio on this channel would list: its peers, and others whose beacons it gets."""
        place, band = self.places[node], band_of(channel)
        peers, aimed = place.reaches.get(band, ()), place.aimed_dbm.get(band, {}).get(own_mac, {})
        return [
            Heard(
                mac,
                channel,
                self._reading(aimed.get(mac, rss_dbm) - self.power_lost_db(sender, channel)),
                sender in peers
                and aimed.get(mac, 0) >= AIMED_PEER_DBM
                and self._has_power(node, sender, channel),
            )
            for sender, rss_dbm in place.hears_dbm.get(band, {}).items()
            for used, mac in self._radios_of(sender)
            if used == channel and aimed.get(mac, 0) >= _AIMED_HEARD_DBM
        ]

    def scan(self, node: str, channels: set[int], own_mac: str = "") -> list[Heard]:
        place = self.places[node]
        return [
            Heard(mac, channel, self._reading(aimed.get(mac, rss_dbm) - self.power_lost_db(sender, channel)))
            for band, senders in place.hears_dbm.items()
            for aimed in [place.aimed_dbm.get(band, {}).get(own_mac, {})]
            for sender, rss_dbm in senders.items()
            for channel, mac in self._radios_of(sender)
            if channel in channels and band_of(channel) == band and aimed.get(mac, 0) >= _AIMED_HEARD_DBM
        ]

    def peer_of(self, own: RadioInfo, mac: str) -> tuple[str, RadioInfo]:
        """The router and the radio that have this address."""
        return self._radios[mac]

    def snr_db(self, sender: str, sending: RadioInfo, hearer: str, hearing: RadioInfo) -> float:
        """What rate control has to work with just now, in 20 MHz. The two radios share a channel."""
        channel, place = hearing.setting.channel or 0, self.places[hearer]
        band = band_of(channel)
        dbm = place.aimed_dbm.get(band, {}).get(hearing.mac, {}).get(sending.mac)
        if dbm is None:
            dbm = place.hears_dbm[band].get(sender, _AIMED_HEARD_DBM)
        dbm -= self.power_lost_db(sender, channel) + self.quality_lost_db(sender, hearer, channel)
        covered = self._covered.get(hearing.mac, (channel,))
        noise_dbm = (each.noise_dbm for each in place.noise if each.noise_dbm and each.channel in covered)
        return self._fading_rng.gauss(dbm, self.noise_db) - max(noise_dbm, default=NOISE_FLOOR_DBM)

    def quality_lost_db(self, a: str, b: str, channel: int) -> float:
        """How much worse the path is on this channel than its level in the band. Plain air has no flaws."""
        return 0.0

    def delivery(self, a: str, b: str, channel: int) -> float:
        """The share of full-size round trips that succeed between two peers on this channel."""
        return 1.0

    def survey(self, node: str, channel: int) -> ChannelNoise:
        for truth in self.places[node].noise:
            if truth.channel == channel:
                return ChannelNoise(
                    channel, self._reading(truth.noise_dbm or NOISE_FLOOR_DBM), truth.busy_share
                )
        return ChannelNoise(channel, self._reading(NOISE_FLOOR_DBM), 0.0)

    def airtime(self, node: str, channel: int, own_mac: str) -> Airtime:
        """What takes up the channel at this radio. The mesh's radios share what the others leave."""
        sending = mesh = 0.0
        for sender, mac, primary in self._earshot(node, channel):
            room = max(1.0 - sum(self._foreign_airtime(sender, primary)), 0.0)
            share = min(self.load, room / len(self._earshot(sender, primary)))
            sending, mesh = (share, mesh) if mac == own_mac else (sending, mesh + share)
        return Airtime(sending, mesh, *self._foreign_airtime(node, channel))

    def networks_airtime(self, node: str, channel: int) -> float:
        return min(
            sum(
                each.airtime or 0.0
                for each in self.places[node].networks
                if any(overlap(channel, part, 20) for part in each.covers)
            ),
            1.0,
        )

    def peers(self, node: str) -> Iterator[tuple[str, str]]:
        """Node and MAC of each radio with which traffic can be exchanged now."""
        place, own = self.places[node], [each for each in self._radios_of(node) if each[1] not in self.dead]
        tuned = {channel for channel, _ in own}
        for band, others in place.reaches.items():
            aimed = place.aimed_dbm.get(band)
            for other in others:
                for channel, mac in self._radios_of(other):
                    if channel not in tuned or band_of(channel) != band:
                        continue
                    if mac in self.dead or not self._has_power(node, other, channel):
                        continue
                    if not aimed or any(at == channel and aimed[x][mac] >= AIMED_PEER_DBM for at, x in own):
                        yield other, mac

    def tell(self, node: str, news: UplinkNews, now_s: float) -> None:
        self._news[node] = news, now_s

    def news_of(self, node: str, now_s: float) -> UplinkNews | None:
        """What the router's agent would put into an echo reply."""
        news, at_s = self._news.get(node, (None, now_s))
        return news and news.aged(now_s - at_s)

    def has_path(self, node: str) -> bool:
        if self._reachable is None:
            frontier = [name for name, place in self.places.items() if place.gateway]
            self._reachable = set(frontier)
            while frontier:
                router = frontier.pop()
                found = {
                    *(other for other, _ in self.peers(router)),
                    *self.places[router].wired,
                } - self._reachable
                self._reachable |= found
                frontier.extend(found)
        return node in self._reachable

    def _has_power(self, a: str, b: str, channel: int) -> bool:
        """Whether a link still peers with the power that its routers may use on this channel."""
        return all(
            not (lost_db := self.power_lost_db(sender, channel))
            or self.places[hearer].hears_dbm[band_of(channel)].get(sender, 0.0) - lost_db >= AIMED_PEER_DBM
            for sender, hearer in ((a, b), (b, a))
        )

    def _foreign_airtime(self, node: str, channel: int) -> tuple[float, float]:
        place = self.places[node]
        if not (place.noise or place.networks):
            return 0.0, 0.0
        other = sum(each.busy_share or 0.0 for each in place.noise if each.channel == channel)
        return self.networks_airtime(node, channel) if place.networks else 0.0, other

    def _earshot(self, node: str, channel: int) -> list[tuple[str, str, int]]:
        """Router, MAC address and primary channel of each mesh radio that makes this channel busy here."""
        if (node, channel) not in self._within_earshot:
            levels_dbm = self.places[node].hears_dbm.get(band_of(channel), {}) | {node: 0.0}
            self._within_earshot[node, channel] = [
                (sender, mac, primary)
                for sender, dbm in levels_dbm.items()
                for primary, mac in self._radios_of(sender)
                if dbm - self.power_lost_db(sender, primary) >= _BUSY_FROM_DBM
                and any(overlap(channel, part, 20) for part in self._covered.get(mac, (primary,)))
            ]
        return self._within_earshot[node, channel]

    def _radios_of(self, node: str) -> Iterable[tuple[int, str]]:
        return self._sending[node].values()

    def _reading(self, true_dbm: float) -> float:
        return round(self._rng.gauss(true_dbm, self.noise_db), 1)


def _power_lost_db(radio: RadioInfo) -> dict[int, float]:
    limits_dbm = {
        each.channel: each.max_power_dbm for each in radio.channels if each.max_power_dbm is not None
    }
    return {
        channel: max(most for other, most in limits_dbm.items() if band_of(other) == band_of(channel)) - dbm
        for channel, dbm in limits_dbm.items()
    }

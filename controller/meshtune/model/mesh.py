"""The model of a mesh. `builder.py` makes it, from a file and from the routers' reports alike.

A radio's setting is a primary channel and a width. Two radios peer if their primary channels are equal, at
the narrower of their widths, and they interfere wherever their spectrum overlaps.

Signal belongs to a pair of antennas. A router's radios share one antenna, which has the router's own index.
A directional radio has an antenna of its own, numbered after the routers.

Power limits differ within a band. `propagation` holds one level for each pair and band, and a radio's
`level_offsets_db` says how much stronger or weaker than that it is heard on each channel.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from meshtune.defaults import DEFAULT_LINK_THRESHOLD_DBM, DEFAULT_UPLOAD_SHARE
from meshtune.model.baseline import with_common_channels
from meshtune.model.hardware import Configuration, Node, Radio, widths_within, within_regulations
from meshtune.model.network import DEFAULT_SINR_THRESHOLD_DB
from meshtune.model.propagation import Flags, Floats, Indices, Propagation, to_dbm, to_mw
from meshtune_agent.common.channels import (
    ALL_CHANNELS,
    BANDS,
    WIDTHS_MHZ,
    Band,
    band_of,
    covered_channels,
    width_in_band,
    without_overlap,
)
from meshtune_agent.common.levels import NOISE_FLOOR_DBM
from meshtune_agent.common.protocol import PARKED, Routing, Setting

# Two radios on one primary channel peer, and routing may use them, from this signal up.
PEER_DBM = -80.0
# A link that is weaker than that may use any pairing that is within this much of its best one.
AS_GOOD_DB = 3.0
# Power limits that are this close count as equal.
_SAME_POWER_DB = 1.0
# The slowest rate needs about 7 dB. Each doubling of the width takes 3 dB of a link's margin.
_LEAST_SNR_DB = 8.5
# Whatever traffic a plan is made for, it must also hold up with this share of uploads.
TWO_WAY_SHARE = 0.2
CHANNEL_COLUMN = {channel: column for column, channel in enumerate(ALL_CHANNELS)}


class Pairing(NamedTuple):
    """Two antennas that can carry a link in one band, in the order of the link's ends."""

    band: Band
    first: int
    second: int
    level_dbm: float  # in the weaker direction; -inf if unknown
    widest_mhz: int  # any wider, and the link would be lost in the noise
    # The channels whose power gives the link another greatest width. It is 0 where the link is too weak.
    widest_by_channel: Mapping[int, int] = MappingProxyType({})
    least_dbm: float = PEER_DBM  # the two antennas peer from this level up

    def widest_on(self, channel: int) -> int:
        return self.widest_by_channel.get(channel, self.widest_mhz) if band_of(channel) == self.band else 0


class MeasuredRate(NamedTuple):
    """The bit rate at which one router has really sent to another."""

    tx: int
    rx: int
    setting: Setting  # at the narrower width of the two
    mbps: float
    old: bool = False  # the air may have changed since, so it can only count against its channels


@dataclass(frozen=True, eq=False)
class Mesh:
    """Routers, the signal between them, and what the operator allows. Make one with `Mesh.build`."""

    nodes: tuple[Node, ...]  # every radio has a `setting`
    channels: tuple[int, ...]  # the 20 MHz channels that a plan may cover, in order of preference
    links: Indices  # (links, 2): the pairs of routers that every plan must keep
    link_bands: Flags  # (links, BANDS): false where the band does not reach across the link
    weights: Floats  # (links,): how much each matters to the capacity and operative objectives
    cables: Indices  # (cables, 2): links that need no channel
    propagation: Mapping[Band, Propagation]  # between antennas
    noise_dbm: Floats  # (nodes, ALL_CHANNELS): per 20 MHz, other people's networks included
    busy_share: Floats  # (nodes, ALL_CHANNELS): airtime that other people's networks take
    width_mhz: int | None = None  # the width that the operator asks for; None lets a plan choose
    today_is_known: bool = False  # if not, today is taken to be common channels at their widest
    radios_are_known: bool = False  # the input describes the hardware, so that its throughput means something
    routing: Routing = "airtime"
    upload_share: float = DEFAULT_UPLOAD_SHARE
    sinr_threshold_db: float = DEFAULT_SINR_THRESHOLD_DB
    # The pairs of routers, lower index first, that can peer besides the links. None: all that are in reach.
    peerings: Mapping[Band, Set[tuple[int, int]]] | None = None
    bit_rates: tuple[MeasuredRate, ...] = ()  # the latest last

    @classmethod
    def build(
        cls,
        nodes: Sequence[Node],
        channels: Sequence[int],
        links: ArrayLike,
        propagation: Propagation | Mapping[Band, Propagation],
        *,
        link_bands: ArrayLike = True,
        weights: ArrayLike = 1.0,
        cables: ArrayLike = (),
        noise_dbm: ArrayLike = NOISE_FLOOR_DBM,
        busy_share: ArrayLike = 0.0,
        width_mhz: int | None = None,
    ) -> "Mesh":
        """Scalars stand for whole arrays, and one propagation for all bands."""
        pairs = np.asarray(links, dtype=np.int64).reshape(-1, 2)
        per_node = len(nodes), len(ALL_CHANNELS)
        known = any(radio.setting is not None for node in nodes for radio in node.radios)
        return cls(
            nodes=with_common_channels(nodes, channels, width_mhz),
            channels=tuple(channels),
            links=pairs,
            link_bands=np.full((len(pairs), len(BANDS)), link_bands, dtype=np.bool_),
            weights=np.full(len(pairs), weights, dtype=np.float64),
            cables=np.asarray(cables, dtype=np.int64).reshape(-1, 2),
            propagation=dict.fromkeys(BANDS, propagation)
            if isinstance(propagation, Propagation)
            else propagation,
            noise_dbm=np.full(per_node, noise_dbm, dtype=np.float64),
            busy_share=np.full(per_node, busy_share, dtype=np.float64),
            width_mhz=width_mhz,
            today_is_known=known,
            radios_are_known=known,
        )

    @cached_property
    def today(self) -> Configuration:
        return tuple(tuple(radio.setting or PARKED for radio in node.radios) for node in self.nodes)

    def running(self, configuration: Configuration) -> "Mesh":
        """The same mesh, with these settings as today's."""
        nodes = tuple(
            replace(node, radios=tuple(replace(r, setting=s) for r, s in zip(node.radios, own, strict=True)))
            for node, own in zip(self.nodes, configuration, strict=True)
        )
        return replace(self, nodes=nodes, today_is_known=True)

    @property
    def has_gateway(self) -> bool:
        return any(node.gateway for node in self.nodes)

    def may_peer(self, band: Band, ends: tuple[int, int]) -> bool:
        """Whether nothing but the signal decides if these routers, lower index first, peer in the band."""
        return self.peerings is None or ends in self.peerings.get(band, ())

    def link_name(self, link: int) -> str:
        a, b = self.links[link]
        return f"{self.nodes[a].id} - {self.nodes[b].id}"

    # What a plan may choose

    def primaries(self, width_mhz: int) -> tuple[int, ...]:
        """One primary channel for each block of this width that is on offer."""
        widest = widths_within(self.channels)
        firsts = without_overlap((c for c in widest if widest[c] >= width_in_band(c, width_mhz)), width_mhz)
        # Within a block, the primary that most radios use today saves them a move.
        in_use = Counter(each.channel for own in self.today for each in own if self.today_is_known)
        blocks = ((first, *covered_channels(first, width_in_band(first, width_mhz))) for first in firsts)
        return tuple(max(block, key=in_use.__getitem__) for block in blocks)

    def choices(self, node: int, radio: int) -> tuple[Setting, ...]:
        """The settings that a plan may give a radio. They include PARKED if it may be parked."""
        own = self.nodes[node].radios[radio]
        if own.pinned_channel is not None:
            return (self.today[node][radio],)
        own = within_regulations(own, self.nodes[node].outdoor)
        return _choices(own, self._offered, self.neighbours_pins[node], self.width_mhz)

    @cached_property
    def neighbours_pins(self) -> list[frozenset[Setting]]:
        """A node may join a linked neighbour's pinned radio even off the list: the link may need it."""
        pins = [
            frozenset(radio.setting for radio in node.radios if radio.pinned_channel and radio.setting)
            for node in self.nodes
        ]
        found: list[frozenset[Setting]] = [frozenset()] * len(pins)
        for a, b in self.links.tolist() if any(pins) else ():
            found[a], found[b] = found[a] | pins[b], found[b] | pins[a]
        return found

    @cached_property
    def _offered(self) -> frozenset[Setting]:
        """Each primary channel at its greatest width."""
        if self.width_mhz is None:
            return frozenset(Setting(*each) for each in widths_within(self.channels).items())
        return frozenset(Setting(c, width_in_band(c, self.width_mhz)) for c in self.primaries(self.width_mhz))

    # Signal and noise

    @cached_property
    def antennas(self) -> tuple[tuple[int, ...], ...]:
        return number_antennas(self.nodes)

    @cached_property
    def antenna_nodes(self) -> Indices:
        """The router of each antenna."""
        own = [at for at, node in enumerate(self.nodes) for radio in node.radios if radio.directional]
        return np.array([*range(len(self.nodes)), *own], dtype=np.int64)

    @cached_property
    def level_offsets_db(self) -> Floats:
        """(antennas, ALL_CHANNELS): how much stronger than in `propagation` each antenna is heard.

        Where radios that share an antenna differ, the weakest that can use the channel counts.
        """
        table = np.full((len(self.antenna_nodes), len(ALL_CHANNELS)), np.nan)
        for node, antennas in zip(self.nodes, self.antennas, strict=True):
            if any(radio.level_offsets_db for radio in node.radios):
                for radio, antenna in zip(node.radios, antennas, strict=True):
                    np.fmin(table[antenna], _offsets_db(radio), out=table[antenna])
        return np.where(np.isnan(table), 0.0, table)

    def propagation_on(self, channel: int) -> Propagation:
        """The levels on one channel. Channels of a band that have the same power share one object."""
        band, offsets_db = band_of(channel), self.level_offsets_db[:, CHANNEL_COLUMN[channel]]
        if (key := (band, offsets_db.tobytes())) not in self._propagation_by_power:
            self._propagation_by_power[key] = self.propagation[band].with_senders_offset(offsets_db)
        return self._propagation_by_power[key]

    @cached_property
    def _propagation_by_power(self) -> dict[tuple[Band, bytes], Propagation]:
        return {}

    @cached_property
    def usable_channels(self) -> list[frozenset[int]]:
        """For each antenna, the primary channels that a plan may give one of its radios."""
        usable: list[frozenset[int]] = [frozenset()] * len(self.antenna_nodes)
        for node, antennas in enumerate(self.antennas):
            for radio, antenna in enumerate(antennas):
                usable[antenna] |= {each.channel for each in self.choices(node, radio) if each.channel}
        return usable

    @cached_property
    def pairings(self) -> list[list[Pairing]]:
        """For each link, the ways to carry it, strongest first."""
        found: list[list[Pairing]] = [[] for _ in self.links]
        for band, air in self.propagation.items():
            links, first, second = np.array(list(self._facing(band)), dtype=np.int64).reshape(-1, 3).T
            both_ways_dbm = to_dbm([air.between(first, second), air.between(second, first)])
            levels_dbm = both_ways_dbm.min(axis=0)
            best_dbm = np.full(len(self.links), -np.inf)
            np.maximum.at(best_dbm, links, levels_dbm)
            hears = np.isfinite(levels_dbm) & (
                levels_dbm >= np.minimum(PEER_DBM, best_dbm[links] - AS_GOOD_DB)
            )
            usable = hears | (np.maximum(first, second) < len(self.nodes)) & np.isneginf(best_dbm[links])
            alike = self._channels_by_power(band)
            for link, a, b, dbm, each_way_dbm in zip(
                *(x[usable].tolist() for x in (links, first, second, levels_dbm, both_ways_dbm.T)),
                strict=True,
            ):
                way = Pairing(
                    band, a, b, dbm, self._widest_mhz(link, band, dbm), least_dbm=min(dbm, PEER_DBM)
                )
                has_offsets = alike and dbm > -np.inf
                found[link].append(self._by_channel(link, way, each_way_dbm, alike) if has_offsets else way)
        return [sorted(ways, key=lambda way: -way.level_dbm) for ways in found]

    def outside(self, setting: Setting) -> tuple[Floats, Floats]:
        """At each node, the noise per 20 MHz in mW and the busy share that this setting meets."""
        assert setting.channel is not None
        columns = [CHANNEL_COLUMN[part] for part in covered_channels(setting.channel, setting.width_mhz)]
        # A wide frame needs all of its parts, so the worst one counts.
        return to_mw(self.noise_dbm[:, columns].max(axis=1)), self.busy_share[:, columns].max(axis=1)

    def _facing(self, band: Band) -> Iterator[tuple[int, int, int]]:
        """Each link that may use the band, with each pair of antennas that its routers have."""
        has_own = len(self.antenna_nodes) > len(self.nodes)
        antennas = [
            sorted({at for at, radio in zip(own, node.radios, strict=True) if radio.works_in(band)})
            if has_own
            else [index]
            for index, (node, own) in enumerate(zip(self.nodes, self.antennas, strict=True))
        ]
        reaching = np.flatnonzero(self.link_bands[:, BANDS.index(band)])
        for link, (a, b) in zip(reaching.tolist(), self.links[reaching].tolist(), strict=True):
            for first, second in product(antennas[a], antennas[b]):
                yield link, first, second

    def _channels_by_power(self, band: Band) -> list[tuple[frozenset[int], list[float]]]:
        """The band's channels in groups of equal power, with each antenna's offset. Empty if none has one."""
        channels = [channel for channel in ALL_CHANNELS if band_of(channel) == band]
        table = self.level_offsets_db[:, [CHANNEL_COLUMN[channel] for channel in channels]]
        groups: dict[tuple[float, ...], set[int]] = {}
        for channel, offsets_db in zip(channels, table.T.tolist(), strict=True) if table.any() else ():
            groups.setdefault(tuple(offsets_db), set()).add(channel)
        return [(frozenset(group), list(offsets_db)) for offsets_db, group in groups.items()]

    def _by_channel(
        self,
        link: int,
        way: Pairing,
        each_way_dbm: list[float],
        alike: list[tuple[frozenset[int], list[float]]],
    ) -> Pairing:
        """A link may lose power as long as it stays a good link, and may always stay where it runs today.

        If no channel on offer leaves it that strong, it may take the strongest, provided that it would peer.
        """
        there_dbm, back_dbm = each_way_dbm
        levels = [(group, min(there_dbm + db[way.first], back_dbm + db[way.second])) for group, db in alike]
        usable = self.usable_channels[way.first] & self.usable_channels[way.second]
        best_dbm = max((dbm for group, dbm in levels if not group.isdisjoint(usable)), default=np.inf)
        enough_dbm = max(
            min(DEFAULT_LINK_THRESHOLD_DBM, min(best_dbm, way.level_dbm) - _SAME_POWER_DB),
            min(PEER_DBM, way.level_dbm - _SAME_POWER_DB),
        )
        in_use = {setting.channel for setting in self._peerings_today(link)}
        widest: dict[int, int] = {}
        least_dbm = way.least_dbm
        for group, dbm in levels:
            allowed = group if dbm >= enough_dbm - 1e-6 else group & in_use
            widest |= dict.fromkeys(group, 0) | dict.fromkeys(allowed, self._widest_mhz(link, way.band, dbm))
            least_dbm = min(least_dbm, dbm) if allowed else least_dbm
        differing = {channel: mhz for channel, mhz in widest.items() if mhz != way.widest_mhz}
        return way._replace(widest_by_channel=differing, least_dbm=least_dbm)

    def _peerings_today(self, link: int) -> list[Setting]:
        """The channels that the link's routers share today, each at the narrower of their widths."""
        a, b = (self.today[end] if self.today_is_known else () for end in self.links[link])
        shared = ((x, y) for x, y in product(a, b) if x.channel and x.channel == y.channel)
        return [Setting(x.channel, min(x.width_mhz, y.width_mhz)) for x, y in shared]

    def _widest_mhz(self, link: int, band: Band, level_dbm: float) -> int:
        margin = 10 ** ((level_dbm - NOISE_FLOOR_DBM - _LEAST_SNR_DB) / 10)
        if not 0 < margin < max(WIDTHS_MHZ) / 20:
            return max(WIDTHS_MHZ)
        # A weak link may keep the width that it has today, or take the one that the operator asks for.
        today = [each.width_mhz for each in self._peerings_today(link) if band_of(each.channel or 0) == band]
        return max(self.width_mhz or 20, *today, 20, *(width for width in WIDTHS_MHZ if width / 20 <= margin))


def number_antennas(nodes: Sequence[Node]) -> tuple[tuple[int, ...], ...]:
    """For each node, the antenna of each of its radios."""
    spare = iter(range(len(nodes), 2**31))
    return tuple(
        tuple(next(spare) if radio.directional else index for radio in node.radios)
        for index, node in enumerate(nodes)
    )


@lru_cache(maxsize=1 << 12)
def _offsets_db(radio: Radio) -> Floats:
    """(ALL_CHANNELS,): NaN where the radio cannot send."""
    offsets, today = dict(radio.level_offsets_db or ()), (radio.setting or PARKED).channel
    return np.array([offsets.get(c, 0.0) if c == today or radio.allows(c) else np.nan for c in ALL_CHANNELS])


@lru_cache(maxsize=1 << 12)
def _choices(
    radio: Radio, offered: frozenset[Setting], pins: frozenset[Setting], asked_mhz: int | None
) -> tuple[Setting, ...]:
    widest: dict[int, int] = {}
    for setting in offered | pins:
        if setting.channel is not None and radio.allows(setting.channel):
            width_mhz = min(max(setting.width_mhz, 20), radio.widest_mhz(setting.channel), asked_mhz or 320)
            widest[setting.channel] = max(width_mhz, widest.get(setting.channel, 0))
    on_air = [
        Setting(channel, width_mhz)
        for channel in sorted(widest)
        for width_mhz in WIDTHS_MHZ
        if width_mhz == widest[channel] or (width_mhz < widest[channel] and asked_mhz is None)
    ]
    stays_on = (radio.access_point or radio.stays_on_air) and on_air and radio.setting != PARKED
    return tuple(on_air) if stays_on else (*on_air, PARKED)

"""What a radio's hardware and its country's rules allow: channels, widths, standards and streams."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

from meshtune_agent.common.channels import (
    WIDTHS_MHZ,
    Band,
    band_of,
    bonded_channels,
    channel_at,
    width_in_band,
)
from meshtune_agent.common.protocol import Setting, UsableChannel
from meshtune_agent.common.radar import USUAL_CHECK_S, WEATHER_CHANNELS, WEATHER_CHECK_S
from meshtune_agent.radios.nl80211.capabilities import Capability, capability, fewest
from meshtune_agent.radios.nl80211.netlink import Message, nested, number, unpack_attributes

# enum nl80211_band, nl80211_band_attr, nl80211_band_iftype_attr and nl80211_frequency_attr
_BANDS: dict[int, Band] = {0: "2.4", 1: "5", 3: "6"}
_FREQUENCIES, _HT_CAPABILITIES, _VHT_CAPABILITIES, _PER_INTERFACE_TYPE = 1, 4, 8, 9
_HT_MCS_SET, _VHT_MCS_SET = 3, 7
_INTERFACE_TYPES, _HE_PHY_CAPABILITIES, _HE_MCS_SET = 1, 3, 4
_MHZ, _DISABLED, _NO_IR, _RADAR, _NO_40_BELOW, _NO_40_ABOVE, _NO_80, _NO_20 = 1, 2, 3, 5, 9, 10, 11, 16
_MAX_POWER_MBM, _RADAR_STATE, _CHECK_MS, _INDOOR_ONLY = 6, 7, 13, 14
_BARRED = 1  # enum nl80211_dfs_state
_LIMITS, _RADAR_WIDTHS, _LIMIT_TYPES = 1, 5, 2  # enum nl80211_if_combination_attrs, nl80211_iface_limit_attrs
_ETSI = 2  # enum nl80211_dfs_regions

WIDTH_CODES = {20: 1, 40: 2, 80: 3}  # enum nl80211_chan_width
ACCESS_POINT, ACCESS_POINT_VLAN, MONITOR, MESH_POINT, P2P_DEVICE = 3, 4, 6, 7, 10  # enum nl80211_iftype
NOT_THE_SUPPLICANTS = (ACCESS_POINT, ACCESS_POINT_VLAN, MONITOR)
_HT_40_MHZ = 0x02
_HE_40_AND_80_MHZ, _HE_160_MHZ = 0x04, 0x08


@dataclass(frozen=True)
class RadarFacts:
    """What the kernel says of a radio's radar detection, and of each radar channel just now."""

    region: int = 0  # 0: the country's rules name no radar patterns
    widths_mhz: tuple[int, ...] = ()  # those at which the driver detects radar for a mesh
    check_s: dict[int, float] = field(default_factory=dict)
    barred: tuple[int, ...] = ()

    @property
    def is_etsi(self) -> bool:
        """Only there does a check stay valid while the radio is elsewhere, so that it can scan."""
        return self.region == _ETSI


@dataclass(frozen=True)
class Phy:
    """Tells which channels and widths a radio may start a mesh on, given its hardware and country."""

    country: str | None
    flags: dict[int, frozenset[int]]  # by channel, for every channel that the hardware has
    widest_mhz: dict[Band, int]  # a band that is missing here has no HT: 802.11a/b/g only
    capabilities: dict[Band, Capability]
    antennas: int | None  # those in use, if the driver tells
    max_power_dbm: dict[int, float] = field(default_factory=dict)  # by channel, where the kernel gives one
    has_160_at_6_ghz: bool = False
    radar: RadarFacts = field(default_factory=RadarFacts)

    @property
    def has_radar_channels(self) -> bool:
        return any(each.radar for each in self._usable)

    def radar_channels(self, setting: Setting) -> set[int]:
        """Those that the setting covers."""
        return self.radar.check_s.keys() & setting.covered

    def streams(self, channel: int | None) -> int | None:
        """The streams in this channel's band, or without a channel the fewest in any band."""
        bands = [band for band in self.capabilities if channel is None or band == band_of(channel)]
        streams = fewest(self.capabilities[band].streams for band in bands)
        return streams and fewest((streams, self.antennas))

    def usable_channels(self, *, radar: bool) -> tuple[UsableChannel, ...]:
        return tuple(usable for usable in self._usable if radar or not usable.radar)

    @cached_property
    def _usable(self) -> list[UsableChannel]:
        usable = []
        for channel, flags in sorted(self.flags.items()):
            if widths := [width for width in WIDTHS_MHZ if not self.refusal(channel, width, radar=True)]:
                power_dbm, check_s = self.max_power_dbm.get(channel), self.radar.check_s.get(channel, 0.0)
                usable.append(
                    UsableChannel(
                        channel, max(widths), _RADAR in flags, _INDOOR_ONLY in flags, power_dbm, check_s
                    )
                )
        return usable

    def refusal(self, channel: int, width_mhz: int, *, radar: bool) -> str | None:
        """Why no mesh can start there. The kernel answers every such case with a bare EINVAL."""
        if channel not in self.flags:
            return f"the radio has no channel {channel}"
        parts = bonded_channels(channel, width_mhz)
        if not parts or width_in_band(channel, width_mhz) != width_mhz:
            return f"channel {channel} cannot be {width_mhz} MHz wide"
        if width_mhz > (widest_mhz := self.widest_mhz.get(band_of(channel), 20)):
            return f"the radio is at most {widest_mhz} MHz wide at {band_of(channel)} GHz"
        for part in sorted(parts, key=lambda part: part != channel):
            if cause := self._ban(part, radar):
                within = (
                    "" if part == channel else f"channel {channel} at {width_mhz} MHz takes in {part}, and "
                )
                return f"{within}channel {part} {cause}"
        if self._too_wide(parts):
            return f"{width_mhz} MHz is not allowed on channel {channel} {self._jurisdiction()}"
        return None

    def _ban(self, channel: int, radar: bool) -> str | None:
        flags = self.flags.get(channel, {_DISABLED})
        if _DISABLED in flags or _NO_20 in flags:
            return f"is disabled {self._jurisdiction()}"
        if _NO_IR in flags:
            return f"is listen-only (no-IR) {self._jurisdiction()}"
        if _RADAR in flags and not radar:
            return "needs radar detection (DFS); choose a channel without it"
        is_weather = channel in WEATHER_CHANNELS and self.radar.is_etsi
        if is_weather and self.radar.check_s.get(channel, WEATHER_CHECK_S) < WEATHER_CHECK_S:
            return "needs a check of ten minutes for weather radar, and the kernel would make a shorter one"
        return None

    def _too_wide(self, parts: tuple[int, ...]) -> bool:
        detected = self.radar.widths_mhz
        if detected and 20 * len(parts) not in detected and any(part in self.radar.check_s for part in parts):
            return True
        if len(parts) == 4 and any(_NO_80 in self.flags[part] for part in parts):
            return True
        return any(
            _NO_40_ABOVE in self.flags[lower] or _NO_40_BELOW in self.flags[upper]
            for lower, upper in zip(parts[::2], parts[1::2], strict=False)
        )

    def _jurisdiction(self) -> str:
        return f"in {self.country}" if self.country else "while no country is set; set one with `iw reg set`"


def parse_phy(messages: Iterable[Message], country: str | None, radar_region: int = 0) -> Phy:
    """From a split wiphy dump, which spreads each band over many messages."""
    flags, max_power_dbm, has_160_at_6_ghz = {}, {}, False
    widest_mhz: dict[Band, int] = {}
    mcs_sets: dict[Band, list[bytes]] = {}
    antennas: list[int] = []
    radar_entries: dict[int, dict[int, bytes]] = {}
    radar_widths = 0
    for message in messages:
        radar_widths |= _radar_widths(message)
        antennas += (message.get_attr(f"WIPHY_ANTENNA_{way}", 0).bit_count() for way in ("TX", "RX"))
        for index, data in nested(message, "WIPHY_BANDS").items():
            if (band := _BANDS.get(index)) is None:
                continue
            attributes = unpack_attributes(data)
            if width_mhz := _widest_mhz(attributes):
                widest_mhz[band] = max(width_mhz, widest_mhz.get(band, 0))
            if band == "6" and _he_widths(attributes) & _HE_160_MHZ:
                has_160_at_6_ghz = True
            found = _mcs_sets(attributes)
            mcs_sets[band] = [new or old for new, old in zip(found, mcs_sets.get(band, found), strict=True)]
            for entry in _entries(attributes, _FREQUENCIES):
                if channel := channel_at(number(entry, _MHZ) or 0):
                    flags[channel] = frozenset(entry)
                    if _RADAR in entry:
                        radar_entries[channel] = entry
                    if power_mbm := number(entry, _MAX_POWER_MBM, signed=True):  # 0: the driver has set none
                        max_power_dbm[channel] = power_mbm / 100
    capabilities = {band: known for band, sets in mcs_sets.items() if (known := capability(band, *sets))}
    radar = _radar_facts(radar_region, radar_widths, radar_entries)
    return Phy(
        country, flags, widest_mhz, capabilities, fewest(antennas), max_power_dbm, has_160_at_6_ghz, radar
    )


def _radar_facts(region: int, width_bits: int, entries: dict[int, dict[int, bytes]]) -> RadarFacts:
    states = {channel: number(entry, _RADAR_STATE) for channel, entry in sorted(entries.items())}
    return RadarFacts(
        region,
        tuple(width_mhz for width_mhz, code in WIDTH_CODES.items() if width_bits >> code & 1),
        {
            channel: (number(each, _CHECK_MS) or 0) / 1000 or USUAL_CHECK_S
            for channel, each in entries.items()
        },
        tuple(channel for channel, state in states.items() if state == _BARRED),
    )


def _radar_widths(message: Message) -> int:
    """A bit for each width. A driver may detect radar for access points only."""
    bits = 0
    for combination in map(unpack_attributes, nested(message, "INTERFACE_COMBINATIONS").values()):
        limits = _entries(combination, _LIMITS)
        if any(MESH_POINT in unpack_attributes(limit.get(_LIMIT_TYPES, b"")) for limit in limits):
            bits |= number(combination, _RADAR_WIDTHS) or 0
    return bits


def _mcs_sets(band: dict[int, bytes]) -> tuple[bytes, bytes, bytes]:
    he_mcs = _for_mesh_points(band).get(_HE_MCS_SET, b"")
    return band.get(_HT_MCS_SET, b""), band.get(_VHT_MCS_SET, b""), he_mcs


def _widest_mhz(band: dict[int, bytes]) -> int | None:
    if _VHT_CAPABILITIES in band:
        return 80
    if (capabilities := number(band, _HT_CAPABILITIES)) is not None:
        return 40 if capabilities & _HT_40_MHZ else 20
    if _for_mesh_points(band):  # 6 GHz has neither HT nor VHT
        return 80 if _he_widths(band) & _HE_40_AND_80_MHZ else 20
    return None


def _he_widths(band: dict[int, bytes]) -> int:
    return _for_mesh_points(band).get(_HE_PHY_CAPABILITIES, b"\0")[0]


def _for_mesh_points(band: dict[int, bytes]) -> dict[int, bytes]:
    """The band's HE capabilities in a mesh. A driver may offer HE to access points and clients only."""
    for entry in _entries(band, _PER_INTERFACE_TYPE):
        if MESH_POINT in unpack_attributes(entry.get(_INTERFACE_TYPES, b"")):
            return entry
    return {}


def _entries(band: dict[int, bytes], kind: int) -> list[dict[int, bytes]]:
    return [unpack_attributes(entry) for entry in unpack_attributes(band.get(kind, b"")).values()]

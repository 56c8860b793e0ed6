"""The kernel's table of mesh stations, and which of its entries to believe."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from meshtune_agent.common.levels import plausible_dbm
from meshtune_agent.common.protocol import PeerStats
from meshtune_agent.radios.nl80211.netlink import Message, nested, number, unpack_attributes

# enum nl80211_sta_info and nl80211_plink_state
_INACTIVE_MS, _RX_BYTES, _TX_BYTES, _LOCAL_LINK_ID, _PEER_LINK_ID, _LINK_STATE, _SIGNAL = range(1, 8)
_SIGNAL_AVERAGE, _CONNECTED_S, _RX_BYTES_64, _TX_BYTES_64 = 13, 16, 23, 24
# TX_FAILED is left out: mt76 counts every retry in it, so it does not tell what was lost.
_TX_BITRATE, _RX_PACKETS, _TX_PACKETS, _TX_RETRIES, _RX_BITRATE = 8, 9, 10, 11, 14
_ESTABLISHED = 4
_BITRATE, _BITRATE_32 = 1, 5  # enum nl80211_rate_info, in 100 kbit/s

# A mesh radio beacons about once a second. A cut link stays established, with its old signal, for minutes.
SILENT_AFTER_MS = 5000


@dataclass(frozen=True, slots=True)
class Station:
    mac: str
    established: bool
    live: bool
    rss_dbm: float | None
    traffic_bytes: int
    link_ids: tuple[int, int]  # new with each peering; zero where wpa_supplicant does the peering
    entry_age_s: int
    stats: PeerStats = field(default_factory=PeerStats)


def parse_station(message: Message) -> Station:
    info = nested(message, "STA_INFO")
    received = number(info, _RX_BYTES_64) or number(info, _RX_BYTES) or 0
    sent = number(info, _TX_BYTES_64) or number(info, _TX_BYTES) or 0
    return Station(
        mac=message.get_attr("MAC"),
        established=number(info, _LINK_STATE) == _ESTABLISHED,
        live=(number(info, _INACTIVE_MS) or 0) < SILENT_AFTER_MS,
        rss_dbm=plausible_dbm(number(info, _SIGNAL_AVERAGE, signed=True), number(info, _SIGNAL, signed=True)),
        traffic_bytes=received + sent,
        link_ids=(number(info, _LOCAL_LINK_ID) or 0, number(info, _PEER_LINK_ID) or 0),
        entry_age_s=number(info, _CONNECTED_S) or 0,
        stats=PeerStats(
            tx_packets=number(info, _TX_PACKETS) or 0,
            rx_packets=number(info, _RX_PACKETS) or 0,
            tx_retries=number(info, _TX_RETRIES),
            tx_mbps=_bit_rate_mbps(info.get(_TX_BITRATE, b"")),
            rx_mbps=_bit_rate_mbps(info.get(_RX_BITRATE, b"")),
        ),
    )


def _bit_rate_mbps(packed: bytes) -> float | None:
    rate = unpack_attributes(packed)
    return (number(rate, _BITRATE_32) or number(rate, _BITRATE) or 0) / 10 or None


class PeeringHistory:
    """Notices a peer that left and came back while we stayed.

    The kernel then peers again within the old station entry, whose block-ack state no longer matches the
    peer's: both ends show ESTAB and unicast is dead. No event tells of it, but the link IDs change.
    """

    def __init__(self) -> None:
        self._established: dict[str, Station] = {}

    def restarted(self, stations: Iterable[Station]) -> list[Station]:
        """Stations whose entry has outlived its peering since the last call."""
        before, self._established = self._established, {}
        restarted = []
        for station in stations:
            if station.established:
                self._established[station.mac] = station
            earlier = before.get(station.mac)
            if earlier is None or not any(earlier.link_ids) or station.entry_age_s < earlier.entry_age_s:
                continue
            if not station.established or station.link_ids != earlier.link_ids:
                restarted.append(station)
        return restarted

    def forget(self, mac: str | None = None) -> None:
        """Call on dropping one entry, or all of them."""
        self._established = {key: entry for key, entry in self._established.items() if mac not in (None, key)}

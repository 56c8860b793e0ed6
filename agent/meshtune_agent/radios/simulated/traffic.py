"""Traffic over simulated peerings: the bit rates, retries and delays that the air leaves it.

None of this comes from the planner's model, which is what lets a simulation prove that model wrong.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass

from meshtune_agent.common.channels import band_of
from meshtune_agent.common.protocol import Heard, PeerStats, RadioInfo
from meshtune_agent.radios.simulated.air import Air

# For MCS 0 to 11: the coded bits in each subcarrier and symbol, and the SNR from which rate control picks
# it. The steps are those of the standard's minimum sensitivities.
_BITS = (0.5, 1, 1.5, 2, 3, 4, 4.5, 5, 6, 20 / 3, 7.5, 25 / 3)
_FROM_SNR_DB = (3, 6, 8, 11, 15, 19, 20, 21, 26, 28, 31, 33)
_MCS_COUNT = {"n": 8, "ac": 10, "ax": 12}
_SUBCARRIERS = {20: 52, 40: 108, 80: 234, 160: 468}  # in a symbol of 4 microseconds
_SUBCARRIERS_AX = {20: 234, 40: 468, 80: 980, 160: 1960}  # in one of 14.4
_PACKET_BYTES = 1500
_MBPS_AT_FULL_LOAD = 25.0  # what users offer each peering, each way, if `Air.load` is 1
_CLEAN_SUCCESS = 0.96
_COLLIDING = 0.5  # of the time in which others send, the share that spoils an attempt
_ACCESS_MS = 0.3


@dataclass(slots=True)
class _Counters:
    packets: float = 0.0  # each way
    retries: float = 0.0


class Traffic:
    """Keeps the counters of one radio's peerings."""

    def __init__(self, air: Air, node: str) -> None:
        self._air = air
        self._node = node
        self._counters: dict[str, _Counters] = {}
        self._counted_until_s = air.clock()

    def restart(self) -> None:
        self._counters.clear()

    def measure(self, own: RadioInfo, stations: list[Heard]) -> list[Heard]:
        """The same stations, the peers among them with their statistics."""
        air, channel = self._air, own.setting.channel
        since_s, self._counted_until_s = self._counted_until_s, air.clock()
        if channel is None:
            return stations
        others = min(sum(air.airtime(self._node, channel, own.mac)[1:]), 0.95)
        for_s = self._counted_until_s - since_s
        return [self._peering(own, each, others, for_s) if each.peered else each for each in stations]

    def _peering(self, own: RadioInfo, peer: Heard, others_share: float, for_s: float) -> Heard:
        other, theirs = self._air.peer_of(own, peer.mac)
        rx_mbps = _bit_rate_mbps(own, theirs, self._air.snr_db(other, theirs, self._node, own))
        tx_mbps = _bit_rate_mbps(own, theirs, self._air.snr_db(self._node, own, other, theirs))
        delivery = self._air.delivery(self._node, other, peer.channel)
        attempts = 1 / (_CLEAN_SUCCESS * (1 - _COLLIDING * others_share) * max(delivery, 0.1))
        mbps = delivery * min(self._air.load * _MBPS_AT_FULL_LOAD, min(tx_mbps, rx_mbps) / attempts / 2)
        counters = self._counters.setdefault(peer.mac, _Counters())
        packets = mbps * 1e6 / 8 / _PACKET_BYTES * for_s
        counters.packets += packets
        counters.retries += packets * (attempts - 1)
        frames_ms = sum(_ACCESS_MS + _PACKET_BYTES * 8e-3 / rate for rate in (tx_mbps, rx_mbps))
        count = int(counters.packets)
        rtt_ms = round(frames_ms * attempts / (1 - others_share), 1)
        stats = PeerStats(count, count, int(counters.retries), tx_mbps, rx_mbps, rtt_ms)
        traffic_bytes = 2 * count * _PACKET_BYTES
        return Heard(peer.mac, peer.channel, peer.rss_dbm, True, traffic_bytes, peer.radio, stats=stats)


def _bit_rate_mbps(first: RadioInfo, second: RadioInfo, snr_db: float) -> float:
    """`snr_db` is for 20 MHz. A radio that does not tell its standard has the oldest one for its width."""
    width_mhz = min(max(min(first.setting.width_mhz, second.setting.width_mhz), 20), 160)
    band = band_of(first.setting.channel or 0)
    oldest = "ac" if width_mhz > 40 else "n"
    count = min(_MCS_COUNT[radio.standards.get(band, oldest)] for radio in (first, second))
    if band == "2.4" and count == _MCS_COUNT["ac"]:
        count = _MCS_COUNT["n"]
    mcs = bisect_right(_FROM_SNR_DB, snr_db - 10 * math.log10(width_mhz / 20), hi=count) - 1
    per_us = _SUBCARRIERS_AX[width_mhz] / 14.4 if count == _MCS_COUNT["ax"] else _SUBCARRIERS[width_mhz] / 4
    streams = min(first.streams or 1, second.streams or 1) if mcs >= 0 else 1
    return round(_BITS[max(mcs, 0)] * per_us * streams, 1)

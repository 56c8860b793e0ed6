"""Bit rates, and what routing makes of them, as tables over SNR.

A logarithm for each pair of radios would take most of the search's time, so every curve over dB is a table.
"""

from bisect import bisect_right
from functools import cache
from typing import NamedTuple, get_args

import numpy as np

from meshtune.model.compiled import kernel
from meshtune.model.hardware import Radio
from meshtune.model.propagation import Floats, Indices
from meshtune_agent.common.channels import Band
from meshtune_agent.common.protocol import Routing, Standard

STANDARDS: tuple[Standard, ...] = get_args(Standard)
RATE_WIDTHS_MHZ = (20, 40, 80, 160)
MOST_STREAMS = 4  # no link between two routers carries more
_STEPS_PER_DB, _LOWEST_DB, _TABLE_SIZE = 10, -20.0, 700
_TABLE_DB = _LOWEST_DB + np.arange(_TABLE_SIZE) / _STEPS_PER_DB

# MCS 0 to 11, for one stream at 20 MHz with the long guard interval.
_MCS_MBPS = np.array([6.5, 13, 19.5, 26, 39, 52, 58.5, 65, 78, 86.65, 97.5, 108.3])
# By standard and width: the data subcarriers per microsecond, against 802.11n's at 20 MHz.
_WIDTH_GAIN = ((1, 2.077, 4.5, 9), (1, 2.077, 4.5, 9), (1.25, 2.5, 5.23, 10.47))
_DECODE_SNR_DB = np.array([1.5, 4.5, 7, 10.4, 13.5, 17.9, 19.1, 20.8, 24.5, 25.9, 30, 32])
# A routing protocol sees the rate that rate control settles on, which keeps a margin over the above.
_SETTLED_SNR_DB = np.array([7, 10, 12, 15, 19, 23, 24, 25, 30, 32, 35, 37])
_METRIC_EFFICIENCY = 0.88
_METRIC_OVERHEAD_S = 5e-4  # for each Mbit, whatever the rate
_HOP_COST_S = 2e-3
# Route costs are whole picoseconds for each Mbit, so that equal paths tie exactly. A cable runs at 10 Gbit/s.
CABLE_COST = 100_000_000


class Rates(NamedTuple):
    """Tables by `link_kind`, by width, and by the `step` of the SNR that the link would have at 20 MHz."""

    mbps: Floats
    route_cost: Indices
    noise_rise_db: Floats  # by the `step` of the interference over the noise
    fixed_cost: (
        int  # the part of a route's cost that a slower bit rate does not raise; 0 if that is all of it
    )


@kernel
def step(db: float) -> int:
    return min(max(int((db - _LOWEST_DB) * _STEPS_PER_DB + 0.5), 0), _TABLE_SIZE - 1)


@kernel
def link_kind(standard: int, streams: int) -> int:
    return standard * MOST_STREAMS + streams - 1


@cache
def rate_tables(routing: Routing) -> Rates:
    mbps = np.zeros((len(STANDARDS) * MOST_STREAMS, len(RATE_WIDTHS_MHZ), _TABLE_SIZE))
    route_cost = np.zeros(mbps.shape, dtype=np.int64)
    for standard, extra_streams, width in np.ndindex(len(STANDARDS), MOST_STREAMS, len(RATE_WIDTHS_MHZ)):
        kind = link_kind(standard, extra_streams + 1)
        count = (8, 10 if width else 9, 12)[standard]  # 802.11ac has no MCS 9 at 20 MHz
        one_stream_mbps = _MCS_MBPS[:count] * _WIDTH_GAIN[standard][width]
        rates_mbps = one_stream_mbps * (extra_streams + 1)
        snr_db = _TABLE_DB - 10 * np.log10(RATE_WIDTHS_MHZ[width] / 20) + 1e-6  # noise grows with width
        mbps[kind, width] = _mean_rate_mbps(rates_mbps, one_stream_mbps[0], snr_db)
        if routing == "airtime":
            settled = np.maximum(np.searchsorted(_SETTLED_SNR_DB[:count], snr_db) - 1, 0)
            cost_s = 1 / (_METRIC_EFFICIENCY * rates_mbps[settled]) + _METRIC_OVERHEAD_S
        else:  # probes go at the lowest rate, so they notice only a link that is about to fail
            cost_s = _HOP_COST_S * (1 + 10 ** ((_SETTLED_SNR_DB[0] - _TABLE_DB) / 8)) ** 2
        route_cost[kind, width] = np.round(np.minimum(cost_s, 0.5) * 1e12)
    fixed_cost = round(_METRIC_OVERHEAD_S * 1e12) if routing == "airtime" else 0
    return Rates(mbps, route_cost, 10 * np.log10(1 + 10 ** (_TABLE_DB / 10)), fixed_cost)


def modelled_mbps(first: Radio, second: Radio, band: Band, width_mhz: int, snr_db: float) -> float:
    """The bit rate between two radios, by the SNR that they would have at 20 MHz."""
    standard = min(STANDARDS.index(first.standard), STANDARDS.index(second.standard))
    if band == "2.4" and STANDARDS[standard] == "ac":
        standard = STANDARDS.index("n")
    kind = link_kind(standard, min(first.streams, second.streams, MOST_STREAMS))
    width = max(bisect_right(RATE_WIDTHS_MHZ, width_mhz) - 1, 0)
    return float(rate_tables("airtime").mbps[kind, width, step(snr_db)])


def _mean_rate_mbps(rates_mbps: Floats, slowest_mbps: float, snr_db: Floats) -> Floats:
    """Levels wander, so a link near a threshold spends time on both sides of it."""
    ladder_mbps = np.array([0.02 * rates_mbps[0], *rates_mbps])
    thresholds_db = _DECODE_SNR_DB[: len(rates_mbps)]
    shifted = [ladder_mbps[np.searchsorted(thresholds_db, snr_db + db)] for db in np.linspace(-1, 1, 11)]
    # Below the first threshold, rate control falls back to one stream.
    return np.asarray(np.maximum(np.mean(shifted, axis=0), np.interp(snr_db, (-4, -1), (0, slowest_mbps))))

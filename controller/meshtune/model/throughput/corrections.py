"""Measured bit rates, as factors on the model's own.

Much of what the model misses belongs to the link and not to its channel: a blocked Fresnel zone, a dead
chain. So a link's latest factor holds for its whole band, except on channels that have their own. Otherwise
every untried channel would look better than the present one, and plans would wander through them all.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import product
from statistics import median
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from meshtune.model.compiled import kernel
from meshtune.model.hardware import Radio
from meshtune.model.mesh import MeasuredRate, Mesh
from meshtune.model.propagation import Flags, Floats, Indices, to_dbm
from meshtune.model.throughput.rates import modelled_mbps
from meshtune_agent.common.channels import BANDS, Band, band_of, covered_channels
from meshtune_agent.common.protocol import Setting

_LEAST_FACTOR, _GREATEST_FACTOR = 0.02, 4.0
_WITHIN_NOISE = math.log(1.2)  # about one step of rate control; a difference of twice this counts in full
_TYPICAL_FROM = 6  # fewer measured directions say nothing about the others

Hop = tuple[int, int, Setting]  # the sending router, the receiving one, and their setting


class Corrections(NamedTuple):
    """The factors by setting, for compiled code."""

    first: Indices  # where each sending router's rows begin, and then their end
    receiver: Indices
    factor: NDArray[np.float32]  # (rows, settings)
    typical: Floats  # (settings,): for the links that are not measured, which must not look better for that

    def among(self, kept: Flags) -> "Corrections":
        """The same for these routers alone, numbered afresh."""
        number, sender = np.cumsum(kept) - 1, np.repeat(np.arange(len(kept)), np.diff(self.first))
        rows = kept[sender] & kept[self.receiver]
        first = np.searchsorted(number[sender[rows]], np.arange(kept.sum() + 1))
        return Corrections(first, number[self.receiver[rows]], self.factor[rows], self.typical)


class _Factors(NamedTuple):
    """A mesh's factors, each array by the rows of `pairs`."""

    pairs: Indices  # sender and receiver, sorted
    by_channel: dict[int, Floats]  # by 20 MHz channel; NaN where the pair was not measured there
    by_band: dict[Band, Floats]
    typical: dict[Band, float]


# Every plan for a mesh needs them, and on a large one they take a second.
_FACTORS: WeakKeyDictionary[Mesh, _Factors] = WeakKeyDictionary()


@kernel
def correction(corrections: Corrections, sender: int, receiver: int, setting: int) -> float:
    for row in range(corrections.first[sender], corrections.first[sender + 1]):
        if corrections.receiver[row] == receiver:
            return float(corrections.factor[row, setting])
    return float(corrections.typical[setting])


def corrections_of(mesh: Mesh, settings: Sequence[Setting]) -> Corrections:
    if mesh not in _FACTORS:
        _FACTORS[mesh] = _factors(mesh)
    known = _FACTORS[mesh]
    table, typical = np.ones((len(known.pairs), len(settings)), dtype=np.float32), np.ones(len(settings))
    for column, setting in enumerate(settings):
        if setting.channel and mesh.bit_rates:
            # A wide frame needs all of its parts, so the worst measured one counts.
            parts = [known.by_channel[part] for part in _covered(setting) if part in known.by_channel]
            worst = np.fmin.reduce(parts) if parts else np.nan
            table[:, column] = np.where(np.isnan(worst), known.by_band[_band(setting)], worst)
            typical[column] = known.typical[_band(setting)]
    senders, receivers = known.pairs.T
    return Corrections(
        np.searchsorted(senders, np.arange(len(mesh.nodes) + 1)), receivers.copy(), table, typical
    )


def _factors(mesh: Mesh) -> _Factors:
    measured = [(rate, _band(rate.setting), factor) for rate, factor in rate_factors(mesh).items()]
    latest = {(rate.tx, rate.rx, band): factor for rate, band, factor in measured if not rate.old}
    typical = {band: _typical(latest, band) for band in BANDS}
    rows = {pair: row for row, pair in enumerate(sorted({rate[:2] for rate, _, _ in measured}))}
    by_band = {band: np.full(len(rows), typical[band]) for band in BANDS}
    for (tx, rx, band), factor in latest.items():
        by_band[band][rows[tx, rx]] = _believed(factor, typical[band])
    by_channel: dict[int, Floats] = defaultdict(lambda: np.full(len(rows), np.nan))
    for rate, band, factor in measured:
        row, believed = rows[rate[:2]], _believed(factor, typical[band])
        for part in _covered(rate.setting):
            by_channel[part][row] = min(believed, by_band[band][row]) if rate.old else believed
    return _Factors(np.array(list(rows), dtype=np.int64).reshape(-1, 2), by_channel, by_band, typical)


def rate_factors(mesh: Mesh) -> dict[MeasuredRate, float]:
    """Each of the mesh's bit rates over the model's, unless the model knows of no such link."""
    expected = expected_mbps(mesh, [rate[:3] for rate in mesh.bit_rates])
    return {
        rate: min(max(rate.mbps / mbps, _LEAST_FACTOR), _GREATEST_FACTOR)
        for rate, mbps in zip(mesh.bit_rates, expected, strict=True)
        if mbps
    }


def expected_mbps(mesh: Mesh, hops: Sequence[Hop]) -> list[float | None]:
    """The bit rates that the model takes from signal and noise alone."""
    found: list[float | None] = [None] * len(hops)
    by_setting = defaultdict(list)
    for at, (_, _, setting) in enumerate(hops):
        by_setting[setting].append(at)
    for setting, members in by_setting.items():
        if setting.channel is None or (band := _band(setting)) not in mesh.propagation:
            continue
        radios = {
            node: _radios_on(mesh, node, setting) for node in {n for at in members for n in hops[at][:2]}
        }
        ways = [(at, x, y) for at in members for x, y in product(radios[hops[at][0]], radios[hops[at][1]])]
        tx, rx = np.array([(x[0], y[0]) for _, x, y in ways], dtype=np.int64).reshape(-1, 2).T
        noise_mw = mesh.outside(setting)[0][mesh.antenna_nodes[rx]]
        snr_db = to_dbm(mesh.propagation_on(setting.channel).between(tx, rx) / noise_mw).tolist()
        for (at, (_, sending), (_, hearing)), db in zip(ways, snr_db, strict=True):
            if db > -np.inf:
                mbps = modelled_mbps(sending, hearing, band, setting.width_mhz, db)
                found[at] = max(found[at] or 0.0, mbps)
    return found


def _radios_on(mesh: Mesh, node: int, setting: Setting) -> list[tuple[int, Radio]]:
    """The router's radios on that channel today, or else in its band, each after its antenna."""
    own = list(zip(mesh.antennas[node], mesh.nodes[node].radios, strict=True))
    tuned = [
        each for each, today in zip(own, mesh.today[node], strict=True) if today.channel == setting.channel
    ]
    return tuned or [each for each in own if each[1].works_in(_band(setting))]


def _typical(latest: dict[tuple[int, int, Band], float], band: Band) -> float:
    in_band = [factor for key, factor in latest.items() if key[2] == band]
    enough = (each for each in (in_band, latest.values()) if len(each) >= _TYPICAL_FROM)
    return _believed(median(next(enough, [1.0])), 1.0)


def _believed(factor: float, usual: float) -> float:
    """Rates come in steps and wander between them. A small difference would only make routes flap."""
    difference = math.log(factor / usual)
    weight = min(max(abs(difference) / _WITHIN_NOISE - 1, 0.0), 1.0)
    return usual * math.exp(weight * difference)


def _band(setting: Setting) -> Band:
    return band_of(setting.channel or 0)


@cache
def _covered(setting: Setting) -> tuple[int, ...]:
    return covered_channels(setting.channel or 0, setting.width_mhz)

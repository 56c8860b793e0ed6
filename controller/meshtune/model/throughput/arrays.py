"""The mesh as flat arrays, for compiled code. Radios are numbered through the whole mesh."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from meshtune.model.building.estimate import WORKING_LINK_DBM
from meshtune.model.compiled import kernel
from meshtune.model.contention import affordable_floor_mw
from meshtune.model.mesh import CHANNEL_COLUMN, PEER_DBM, Mesh
from meshtune.model.propagation import Flags, Floats, Indices, Propagation, to_dbm
from meshtune.model.throughput.corrections import Corrections, corrections_of
from meshtune.model.throughput.rates import MOST_STREAMS, STANDARDS, Rates, link_kind, rate_tables
from meshtune.model.throughput.spectrum import SILENT_DB, Spectrum, spectrum_of
from meshtune_agent.common.channels import BANDS, Band, band_of
from meshtune_agent.common.protocol import Setting

NONE = -1
BAND_COUNT = len(BANDS)
PRIMARY_COUNT = len(CHANNEL_COLUMN) + 1
_FAINTEST_DBM = -100.0
_MOST_RADIO_PAIRS = 4_000_000  # in a band; a denser mesh counts only the louder ones
_HEARING_FIELDS = ("first_heard", "peers_end", "heard", "heard_dbm", "reach_dbm", "can_peer", "least_dbm")
_ROUNDING_DB = 1e-3
Levels = NDArray[np.float32]


class MeshArrays(NamedTuple):
    """A `first_` array holds where each item's entries begin in the arrays after it, and then their end."""

    spectrum: Spectrum
    rates: Rates
    corrections: Corrections
    upload_share: float
    # Routers.
    gateway: Flags
    demand: Floats
    noise_dbm: Levels  # (routers, settings), per 20 MHz
    busy_share: Levels  # (routers, settings): the airtime that other networks take
    first_cable: Indices
    cable_to: Indices  # each cable is listed from both ends
    first_radio: Indices
    # Radios.
    router: Indices
    standard: Indices  # (radios, bands): into STANDARDS
    streams: Indices
    backoff_db: Levels  # (radios, settings): how far below its greatest power in the band it sends
    outside_s: Floats  # load from senders that are left out, where this is one region of a larger mesh
    # For each radio and band (see `hearing`), the radios of other routers that it hears, loudest first.
    # Levels are at the sender's greatest power.
    first_heard: Indices
    peers_end: Indices  # no entry from here on can peer
    heard: NDArray[np.int32]
    heard_dbm: Levels
    reach_dbm: Levels  # how loudly the other radio hears this one
    can_peer: Flags  # at the greatest power of both
    least_dbm: Levels  # on a channel where either level is below this, the two do not peer

    def hearing_only(
        self,
        lists: Indices,
        heard: NDArray[np.integer[Any]],
        heard_dbm: Levels,
        reach_dbm: Levels,
        can_peer: Flags,
        least_dbm: Levels,
    ) -> "MeshArrays":
        """The same radios with these entries, in any order, as all that they hear."""
        order = np.lexsort((-heard_dbm, lists))
        lists, can_peer = lists[order], can_peer[order]
        first_heard = starts(lists, len(self.router) * BAND_COUNT)
        peers_end = first_heard[:-1].copy()
        np.maximum.at(peers_end, lists[can_peer], np.flatnonzero(can_peer) + 1)
        return self._replace(
            first_heard=first_heard,
            peers_end=peers_end,
            heard=heard[order].astype(np.int32),
            heard_dbm=heard_dbm[order],
            reach_dbm=reach_dbm[order],
            can_peer=can_peer,
            least_dbm=least_dbm[order],
        )


@kernel
def hearing(arrays: MeshArrays, radio: int, setting: int) -> int:
    """The index into `first_heard` for a radio on a setting."""
    return radio * BAND_COUNT + arrays.spectrum.band[setting]  # type: ignore[no-any-return]


@kernel
def kind_between(arrays: MeshArrays, first: int, second: int, setting: int) -> int:
    """A link has the older standard and the fewer streams of its two radios."""
    band = arrays.spectrum.band[setting]
    standard = min(arrays.standard[first, band], arrays.standard[second, band])
    return link_kind(standard, min(arrays.streams[first], arrays.streams[second]))


def starts(owners: Indices, count: int) -> Indices:
    """The `first_` array for entries that are sorted by these owners."""
    return np.searchsorted(owners, np.arange(count + 1))


def owners(first: Indices) -> Indices:
    """The item that each entry belongs to, given a `first_` array."""
    return np.repeat(np.arange(len(first) - 1), np.diff(first))


def on_another_day(arrays: MeshArrays, spread_db: float, rng: np.random.Generator) -> MeshArrays:
    """The same mesh, where each pair of routers hears each other a little better or worse."""
    lists = owners(arrays.first_heard)
    ends = np.sort([arrays.router[lists // BAND_COUNT], arrays.router[arrays.heard]], axis=0)
    pairs, pair = np.unique(ends[0] * len(arrays.gateway) + ends[1], return_inverse=True)
    shift_db = rng.normal(0, spread_db, len(pairs)).astype(np.float32)[pair]
    return arrays.hearing_only(
        lists,
        arrays.heard,
        arrays.heard_dbm + shift_db,
        arrays.reach_dbm + shift_db,
        arrays.can_peer,
        arrays.least_dbm + shift_db,
    )


def mesh_arrays(
    mesh: Mesh, settings: tuple[Setting, ...], options: Sequence[Sequence[Setting]]
) -> MeshArrays:
    """`settings` begins with PARKED. `options` holds, for each radio, the settings that it may be given."""
    radios = [radio for node in mesh.nodes for radio in node.radios]
    router = np.repeat(np.arange(len(mesh.nodes)), [len(node.radios) for node in mesh.nodes])
    antenna = np.array([each for own in mesh.antennas for each in own], dtype=np.int64)
    bands_of = {each: {band_of(s.channel) for s in each if s.channel} for each in set(options)}

    parts, backoff_db = [], np.zeros((len(radios), len(settings)), dtype=np.float32)
    for band in mesh.propagation:
        present = np.flatnonzero([band in bands_of[each] for each in options])
        in_band = {at: s.channel for at, s in enumerate(settings) if s.channel and band_of(s.channel) == band}
        offsets_db = mesh.level_offsets_db[:, [CHANNEL_COLUMN[channel] for channel in in_band.values()]]
        greatest_db = offsets_db.max(axis=1, initial=0.0)
        backoff_db[:, list(in_band)] = (greatest_db[:, None] - offsets_db)[antenna]
        air = mesh.propagation[band].with_senders_offset(greatest_db)
        own, other, *levels = _radio_pairs(mesh, band, air, present, antenna[present])
        parts.append((own * BAND_COUNT + BANDS.index(band), other, *levels))

    noise_dbm, busy_share = np.zeros((2, len(mesh.nodes), len(settings)), dtype=np.float32)
    for at, setting in enumerate(settings[1:], start=1):
        noise_mw, busy_share[:, at] = mesh.outside(setting)
        noise_dbm[:, at] = to_dbm(noise_mw)
    standard = np.repeat([[STANDARDS.index(radio.standard)] for radio in radios], BAND_COUNT, axis=1)
    standard = standard.reshape(-1, BAND_COUNT).astype(np.int64)
    standard[standard[:, 0] == STANDARDS.index("ac"), BANDS.index("2.4")] = STANDARDS.index("n")
    cables = np.unique(np.concatenate([mesh.cables, mesh.cables[:, ::-1]]), axis=0)
    nobody: Any = np.zeros(0)
    return MeshArrays(
        spectrum=spectrum_of(settings),
        rates=rate_tables(mesh.routing),
        corrections=corrections_of(mesh, settings),
        upload_share=float(mesh.upload_share),
        gateway=np.array([node.gateway for node in mesh.nodes], dtype=np.bool_),
        demand=np.array([node.demand for node in mesh.nodes], dtype=np.float64),
        noise_dbm=noise_dbm,
        busy_share=busy_share,
        first_cable=starts(cables[:, 0], len(mesh.nodes)),
        cable_to=cables[:, 1].copy(),
        first_radio=starts(router, len(mesh.nodes)),
        router=router,
        standard=standard,
        streams=np.array([min(radio.streams, MOST_STREAMS) for radio in radios], dtype=np.int64),
        backoff_db=backoff_db,
        outside_s=np.zeros(len(radios)),
        **dict.fromkeys(_HEARING_FIELDS, nobody),
    ).hearing_only(*map(np.concatenate, zip(*parts, strict=True)))


def _radio_pairs(
    mesh: Mesh, band: Band, air: Propagation, radios: Indices, antennas: Indices
) -> tuple[Indices, Indices, Levels, Levels, Flags, Levels]:
    """The ordered pairs of these radios in earshot, with their entries for `MeshArrays.hearing_only`."""
    size = air.size
    counts = np.bincount(antennas, minlength=size)
    most_pairs = _MOST_RADIO_PAIRS / max(float(np.mean(counts**2)), 1.0)
    tx, rx, _ = air.pairs_above(affordable_floor_mw(air, _FAINTEST_DBM, most_pairs / size**2))
    links_least_dbm = {
        a * size + b: way.least_dbm
        for ways in mesh.pairings
        for way in ways
        if way.band == band
        for a, b in ((way.first, way.second), (way.second, way.first))
    }
    linked = np.array(list(links_least_dbm), dtype=np.int64)
    keys = np.unique(np.concatenate([tx * size + rx, rx * size + tx, linked]))
    least_dbm = np.full(len(keys), PEER_DBM, dtype=np.float32)
    least_dbm[np.searchsorted(keys, linked)] = list(links_least_dbm.values())
    own, other = np.divmod(keys, size)
    wanted = (counts[own] > 0) & (counts[other] > 0) & (mesh.antenna_nodes[own] != mesh.antenna_nodes[other])
    own, other, is_link = own[wanted], other[wanted], np.isin(keys[wanted], linked)

    # A link is known to work, even where nothing is known of its signal.
    unheard_dbm = np.where(is_link, WORKING_LINK_DBM, SILENT_DB)
    heard_dbm, reach_dbm = (
        np.where(mw > 0, to_dbm(mw), unheard_dbm).astype(np.float32)
        for mw in (air.between(other, own), air.between(own, other))
    )
    least_dbm = least_dbm[wanted] - _ROUNDING_DB
    in_reach = np.minimum(heard_dbm, reach_dbm) >= least_dbm
    if mesh.peerings is not None:
        routers = np.sort(mesh.antenna_nodes[np.column_stack([own, other])[in_reach]])
        in_reach[in_reach.copy()] = [mesh.may_peer(band, (a, b)) for a, b in routers.tolist()]
    can_peer = is_link | in_reach

    # Each pair of antennas stands for every pair of the radios on them.
    by_antenna, first = radios[np.argsort(antennas, kind="stable")], np.cumsum(counts) - counts
    sizes = counts[own] * counts[other]
    pair = np.repeat(np.arange(len(own)), sizes)
    row, column = np.divmod(np.arange(len(pair)) - (np.cumsum(sizes) - sizes)[pair], counts[other][pair])
    ends = by_antenna[first[own][pair] + row], by_antenna[first[other][pair] + column]
    return *ends, heard_dbm[pair], reach_dbm[pair], can_peer[pair], least_dbm[pair]

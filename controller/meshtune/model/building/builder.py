"""From a survey to the model. Files and the routers' reports both come this way."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np

from meshtune.errors import InputError
from meshtune.model.building.antennas import by_antenna, with_differing_radios_marked
from meshtune.model.building.estimate import estimate_propagation
from meshtune.model.building.survey import MAX_LINKS, ListedLink, Pair, SiteSurvey
from meshtune.model.hardware import Node, Radio, identical_radios
from meshtune.model.mesh import AS_GOOD_DB, CHANNEL_COLUMN, PEER_DBM, Mesh
from meshtune.model.power import with_level_offsets
from meshtune.model.propagation import SAME_ROUTER_DBM, Floats, Propagation, to_dbm
from meshtune.text import counted
from meshtune_agent.common.channels import BANDS, Band, band_of
from meshtune_agent.common.protocol import PARKED


def build_mesh(survey: SiteSurvey, *, bands: Sequence[Band] = ()) -> Mesh:
    """The survey must name its channels, and its links or a threshold. What is estimated goes into its notes.

    The model covers the bands that are on offer or in use, and any further `bands`.
    """
    assert survey.channels
    nodes = with_differing_radios_marked(survey, _nodes(survey))
    nodes = [replace(node, radios=with_level_offsets(node.radios)) for node in nodes]
    in_use = {r.pinned_channel or (r.setting or PARKED).channel for node in nodes for r in node.radios}
    wanted = [*map(band_of, (*survey.channels, *sorted(filter(None, in_use)))), *bands]
    antenna_survey = by_antenna(survey, nodes)
    mesh = Mesh.build(
        nodes,
        survey.channels,
        (),
        estimate_propagation(antenna_survey, list(dict.fromkeys(wanted))),
        cables=sorted(survey.cables),
        noise_dbm=_per_channel(
            [survey.noise_dbm if each.floor_dbm is None else each.floor_dbm for each in survey.routers],
            [each.noise_dbm for each in survey.routers],
        ),
        busy_share=_per_channel([0.0] * len(nodes), [each.busy_share for each in survey.routers]),
        width_mhz=survey.width_mhz,
    )
    mesh = replace(
        mesh,
        radios_are_known=mesh.today_is_known or survey.radios_are_known,
        routing=survey.routing,
        upload_share=survey.upload_share,
        sinr_threshold_db=survey.sinr_threshold_db,
        peerings=survey.peerings,
        bit_rates=tuple(survey.bit_rates),
    )
    links = _links_above(mesh, antenna_survey) if survey.links is None else _listed_links(mesh, survey.links)
    if mesh.today_is_known and survey.keep_weak_links:
        links += _weak_links_in_need(mesh, survey, links)
    return replace(
        mesh,
        links=np.array([link.ends for link in links], dtype=np.int64).reshape(-1, 2),
        link_bands=np.array(
            [[link.bands is None or band in link.bands for band in BANDS] for link in links], dtype=np.bool_
        ).reshape(-1, len(BANDS)),
        weights=np.array([link.weight for link in links], dtype=np.float64),
        propagation=_with_antennas_side_by_side(mesh),
    )


def _nodes(survey: SiteSurvey) -> list[Node]:
    def held(radio: Radio) -> Radio:
        channel = (radio.setting or PARKED).channel
        if radio.access_point and channel and not radio.pinned_channel and not survey.move_access_points:
            return replace(radio, pinned_channel=channel, held_by_access_point=True)
        return radio

    return [
        Node(
            router.id,
            tuple(map(held, own)) if isinstance(own := router.radios, tuple) else identical_radios(own or 0),
            router.position,
            router.gateway,
            router.demand,
            router.outdoor,
        )
        for router in survey.routers
    ]


def _per_channel(usual: Sequence[float], exceptions: Sequence[Mapping[int, float]]) -> Floats:
    table = np.repeat(np.array(usual, dtype=np.float64)[:, None], len(CHANNEL_COLUMN), axis=1)
    for row, values in zip(table, exceptions, strict=True):
        for channel, value in values.items():
            row[CHANNEL_COLUMN[channel]] = value
    return table


def _links_above(mesh: Mesh, survey: SiteSurvey) -> list[ListedLink]:
    """A pair of routers is a link in the bands where it reaches the threshold both ways."""
    assert survey.link_threshold_dbm is not None
    usable_air = {band: _at_usable_power(mesh, band) for band in mesh.propagation}
    above = {air: air.links_above(survey.link_threshold_dbm).tolist() for air in set(usable_air.values())}
    if len(above) == 1 and len(mesh.antenna_nodes) == len(mesh.nodes) and mesh.peerings is None:
        links = [ListedLink((a, b)) for pairs in above.values() for a, b in pairs]
    else:
        # A signal carried over from another band makes no link where an end has no radio for this one.
        usable: list[set[Band]] = [set() for _ in mesh.antenna_nodes]
        for node, antennas in zip(mesh.nodes, mesh.antennas, strict=True):
            for radio, antenna in zip(node.radios, antennas, strict=True):
                usable[antenna].update(filter(radio.works_in, mesh.propagation))
        reaching: dict[Pair, set[Band]] = {}
        for band, air in usable_air.items():
            for first, second in above[air]:
                if band in usable[first] & usable[second] and not survey.missed_in(band, (first, second)):
                    a, b = sorted(mesh.antenna_nodes[[first, second]].tolist())
                    if mesh.may_peer(band, (a, b)):
                        reaching.setdefault((a, b), set()).add(band)
        links = [ListedLink(pair, bands=frozenset(reaching[pair])) for pair in sorted(reaching)]
    if len(links) > MAX_LINKS:
        raise InputError(f"more than the limit of {MAX_LINKS:,} links; raise --link-threshold")
    return links


def _at_usable_power(mesh: Mesh, band: Band) -> Propagation:
    """The band's levels, lowered for each sender that may use only channels with less power."""
    offsets_db = np.zeros(len(mesh.antenna_nodes))
    for antenna, usable in enumerate(mesh.usable_channels if mesh.level_offsets_db.any() else ()):
        if columns := [CHANNEL_COLUMN[channel] for channel in usable if band_of(channel) == band]:
            offsets_db[antenna] = min(mesh.level_offsets_db[antenna, columns].max(), 0.0)
    return mesh.propagation[band].with_senders_offset(offsets_db)


def _listed_links(mesh: Mesh, listed: Mapping[Pair, ListedLink]) -> list[ListedLink]:
    """A link that names no bands may use all in which it would peer, or which are as good as its best."""
    links = list(listed.values())
    if not mesh.radios_are_known or all(link.bands is not None for link in links):
        return links
    ends = np.array([link.ends for link in links], dtype=np.int64)
    everywhere = replace(mesh, links=ends, link_bands=np.ones((len(links), len(BANDS)), dtype=np.bool_))
    for at, (link, pairings) in enumerate(zip(links, everywhere.pairings, strict=True)):
        routers = [mesh.nodes[end] for end in link.ends]
        ways = [way for way in pairings if all(any(r.works_in(way.band) for r in n.radios) for n in routers)]
        if link.bands is None and ways:
            enough_dbm = min(PEER_DBM, ways[0].level_dbm - AS_GOOD_DB)
            if too_weak := {way.band for way in ways} - {
                way.band for way in ways if way.level_dbm >= enough_dbm
            }:
                links[at] = replace(link, bands=frozenset(BANDS) - too_weak)
    return links


def _weak_links_in_need(mesh: Mesh, survey: SiteSurvey, links: Sequence[ListedLink]) -> list[ListedLink]:
    """Today's peerings that join what the links and cables leave apart, strongest first."""
    from scipy.cluster.hierarchy import DisjointSet  # slow to import

    parts = DisjointSet(range(len(mesh.nodes)))
    gateways = [at for at, node in enumerate(mesh.nodes) if node.gateway]
    for pair in (*(link.ends for link in links), *survey.cables, *pairwise(gateways)):
        parts.merge(*pair)
    if parts.n_subsets == 1:
        return []
    needed = [
        ListedLink(ends, bands=frozenset({band}))
        for _, ends, band in sorted(_peerings_today(mesh, survey.peered), key=lambda each: -each[0])
        if parts.merge(*ends)
    ]
    if needed:
        a, b = (mesh.nodes[end].id for end in needed[0].ends)
        survey.notes.append(
            f"Kept {counted(len(needed), 'weaker link')} that the mesh depends on today, such as {a} - {b}."
        )
    return needed


def _peerings_today(mesh: Mesh, peered: set[Pair]) -> Iterator[tuple[float, Pair, Band]]:
    """The signal, routers and band of each. A pair that is known to peer counts however weak it is."""
    for band, air in mesh.propagation.items():
        on_air: list[set[int]] = [set() for _ in mesh.antenna_nodes]
        for antennas, settings in zip(mesh.antennas, mesh.today, strict=True):
            for antenna, setting in zip(antennas, settings, strict=True):
                if setting.channel is not None and band_of(setting.channel) == band:
                    on_air[antenna].add(setting.channel)
        pairs = np.concatenate(
            [air.links_above(PEER_DBM), np.column_stack([air.measured_tx, air.measured_rx])]
        )
        first, second = pairs.T
        levels_dbm = to_dbm(np.minimum(air.between(first, second), air.between(second, first))).tolist()
        for (x, y), (a, b), dbm in zip(
            pairs.tolist(), mesh.antenna_nodes[pairs].tolist(), levels_dbm, strict=True
        ):
            ends = min(a, b), max(a, b)
            in_reach = dbm >= PEER_DBM - 1e-9 or ends in peered
            if on_air[x] & on_air[y] and in_reach and mesh.may_peer(band, ends):
                yield dbm, ends, band


def _with_antennas_side_by_side(mesh: Mesh) -> Mapping[Band, Propagation]:
    """The antennas of one router hear each other loudly."""
    pairs = [pair for own in mesh.antennas for pair in combinations(sorted(set(own)), 2)]
    if not pairs:
        return mesh.propagation
    tx, rx = np.array([*pairs, *(pair[::-1] for pair in pairs)]).T
    extended = {
        air: Propagation(
            air.size,
            tx=np.concatenate([air.measured_tx, tx]),
            rx=np.concatenate([air.measured_rx, rx]),
            rss_dbm=np.concatenate([to_dbm(air.measured_mw), np.full(len(tx), SAME_ROUTER_DBM)]),
            positions=air.positions,
            path_loss=air.path_loss,
        )
        for air in set(mesh.propagation.values())
    }
    return {band: extended[air] for band, air in mesh.propagation.items()}

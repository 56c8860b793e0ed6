"""A mesh as the ground truth of a simulation. Only the simulated radios ever look at it."""

from dataclasses import replace
from itertools import product

import numpy as np

from meshtune.model.baseline import one_channel
from meshtune.model.graphs import connected_parts
from meshtune.model.hardware import Radio, widths_within, within_regulations
from meshtune.model.mesh import PEER_DBM, Mesh
from meshtune.model.power import radio_powers_dbm
from meshtune.model.propagation import Floats, to_dbm
from meshtune.model.regulations.rules import ChannelRule
from meshtune.model.view import solver_view
from meshtune_agent.common.channels import ALL_CHANNELS, BANDS, band_of, covered_channels
from meshtune_agent.common.levels import NOISE_FLOOR_DBM
from meshtune_agent.common.protocol import (
    HELD_BY_ACCESS_POINT,
    NAME_PATTERN,
    PARKED,
    ChannelNoise,
    RadioInfo,
    UsableChannel,
)
from meshtune_agent.common.radar import USUAL_CHECK_S, WEATHER_CHANNELS, WEATHER_CHECK_S
from meshtune_agent.radios.simulated.air import Place, simulated_mac

SENSITIVITY_DBM = -92.0
MAX_HEARD_ROUTERS = 100  # a real station table is finite too


def wire_names(names: list[str], stem: str) -> list[str]:
    """The names, or numbered ones if any of them would not do in a topic or as an interface."""
    if all(NAME_PATTERN.fullmatch(name) for name in names):
        return names
    return [f"{stem}{index}" for index in range(len(names))]


def node_names(mesh: Mesh) -> list[str]:
    return wire_names([node.id for node in mesh.nodes], "router")


def with_gateways(mesh: Mesh) -> Mesh:
    """Give each connected part that has no gateway one, at its best-linked router."""
    nodes = list(mesh.nodes)
    link_counts = np.bincount(mesh.links.ravel(), minlength=len(nodes))
    for part in connected_parts(len(nodes), np.concatenate([mesh.links, mesh.cables])):
        if not any(nodes[at].gateway for at in part):
            hub = part[link_counts[part].argmax()]
            nodes[hub] = replace(nodes[hub], gateway=True)
    return replace(mesh, nodes=tuple(nodes))


def on_one_channel(mesh: Mesh) -> Mesh:
    """The mesh running the paper's baseline. Routers that have no link are on the air too."""
    view = solver_view(mesh, mesh.width_mhz or 20)
    started = []
    for node, channels in zip(view.network.nodes, one_channel(view.network), strict=True):
        first = next((c for c in view.network.channels if node.radios and node.radios[0].allows(c)), None)
        started.append(channels if any(channels) or not channels else (first, *channels[1:]))
    return mesh.running(view.configuration(tuple(started)))


def places(mesh: Mesh) -> dict[str, Place]:
    """Routers peer over the mesh's links and, if its radios are known, wherever the signal allows."""
    names = node_names(mesh)
    found = {
        name: Place(
            noise=tuple(
                ChannelNoise(channel, dbm, busy)
                for channel, dbm, busy in zip(
                    ALL_CHANNELS, mesh.noise_dbm[at].tolist(), mesh.busy_share[at].tolist(), strict=True
                )
                if busy or abs(dbm - NOISE_FLOOR_DBM) > 0.01
            ),
            gateway=mesh.nodes[at].gateway,
            wired=tuple(names[other] for other in mesh.cables[:, ::-1][mesh.cables == at]),
        )
        for at, name in enumerate(names)
    }
    for band, air in mesh.propagation.items():
        # The simulated air takes levels at each sender's greatest power.
        offsets_db = mesh.level_offsets_db[:, [band_of(channel) == band for channel in ALL_CHANNELS]]
        antenna_dbm = to_dbm(air.rows(0, air.size)) + offsets_db.max(axis=1, keepdims=True)
        rss_dbm = _between_routers(mesh, antenna_dbm)
        links = mesh.links[mesh.link_bands[:, BANDS.index(band)]]
        strong = (np.minimum(rss_dbm, rss_dbm.T) >= PEER_DBM) & mesh.radios_are_known
        for at, name in enumerate(names):
            peers = sorted({*links[:, ::-1][links == at].tolist(), *np.flatnonzero(strong[at]).tolist()})
            loudest = np.argsort(-rss_dbm[:, at], kind="stable")[:MAX_HEARD_ROUTERS].tolist()
            audible = sorted({*peers, *(other for other in loudest if rss_dbm[other, at] >= SENSITIVITY_DBM)})
            found[name].hears_dbm[band] = {
                names[other]: max(float(rss_dbm[other, at]), -115.0) for other in audible
            }
            found[name].reaches[band] = tuple(names[other] for other in peers)
            if air.size > len(names):
                found[name].aimed_dbm[band] = _aimed_dbm(mesh, names, antenna_dbm, at, audible)
    return found


def _between_routers(mesh: Mesh, antenna_dbm: Floats) -> Floats:
    """The strongest signal from any antenna of each router to any of each other one."""
    if len(antenna_dbm) == len(mesh.nodes):
        return antenna_dbm
    rss_dbm = np.full((len(mesh.nodes),) * 2, -np.inf)
    np.maximum.at(rss_dbm, (mesh.antenna_nodes[:, None], mesh.antenna_nodes), antenna_dbm)
    np.fill_diagonal(rss_dbm, -np.inf)
    return rss_dbm


def _aimed_dbm(
    mesh: Mesh, names: list[str], antenna_dbm: Floats, node: int, others: list[int]
) -> dict[str, dict[str, float]]:
    def radios(at: int) -> list[tuple[str, int]]:
        macs = (simulated_mac(names[at], name) for name in _interfaces(mesh, at))
        return list(zip(macs, mesh.antennas[at], strict=True))

    levels: dict[str, dict[str, float]] = {}
    for (own, rx), (theirs, tx) in product(
        radios(node), (each for other in others for each in radios(other))
    ):
        levels.setdefault(own, {})[theirs] = max(float(antenna_dbm[tx, rx]), -200.0)
    return levels


def _interfaces(mesh: Mesh, node: int) -> list[str]:
    return wire_names([radio.name for radio in mesh.nodes[node].radios], "radio")


def radio_infos(mesh: Mesh) -> dict[str, list[RadioInfo]]:
    """Each router's radios, on today's settings."""
    settings = {setting for own in mesh.today for setting in own}
    in_use = {part for at in settings if at.channel for part in covered_channels(at.channel, at.width_mhz)}
    # A real driver offers no width that would cover a channel which it lacks.
    channels = widths_within([*mesh.channels, *sorted(in_use - {*mesh.channels})])
    return {
        name: [
            _info(name, *each, channels, node.outdoor)
            for each in zip(_interfaces(mesh, at), node.radios, strict=True)
        ]
        for at, (name, node) in enumerate(zip(node_names(mesh), mesh.nodes, strict=True))
    }


def _usable(radio: Radio, channel: int, widest_mhz: int) -> UsableChannel:
    """A simulated radio sends with all the power that it reports."""
    rule = radio.regulations.by_channel[channel] if radio.regulations else ChannelRule(channel)
    power_dbm = radio_powers_dbm(radio).get(channel)
    check_s = rule.radar * (WEATHER_CHECK_S if channel in WEATHER_CHANNELS else USUAL_CHECK_S)
    widest_mhz = min(widest_mhz, radio.widest_mhz(channel))
    return UsableChannel(channel, widest_mhz, rule.radar, rule.indoor_only, power_dbm, check_s)


def _info(node: str, interface: str, radio: Radio, channels: dict[int, int], outdoor: bool) -> RadioInfo:
    radio = within_regulations(radio, outdoor=False)  # the kernel only flags the indoor channels
    usable = [channel for channel in channels if radio.channels is None or channel in radio.channels]
    pinned = "pinned in the site file" if radio.pinned_channel else None
    today = radio.setting or PARKED
    if today.channel and today.width_mhz > radio.widest_mhz(today.channel):
        pinned = f"a change could not be undone, as no plan may choose {today}"  # as a real agent says
    return RadioInfo(
        interface,
        simulated_mac(node, interface),
        today,
        tuple(_usable(radio, each, channels[each]) for each in usable),
        pinned=f"{HELD_BY_ACCESS_POINT} ap0" if radio.held_by_access_point else pinned,
        owner="simulated",
        country=radio.regulations.country if radio.regulations else None,
        outdoor=outdoor,
        streams=radio.streams,
        standards={band_of(channel): radio.standard for channel in usable},
        directional=radio.directional,
        access_points=("ap0",) if radio.access_point else (),
    )

"""Writing a mesh as a site file."""

from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np

from meshtune.defaults import SITE_VERSION, WEAKEST_STATED_DBM
from meshtune.model.hardware import Node, Radio, identical_radios, widths_within
from meshtune.model.mesh import PEER_DBM, MeasuredRate, Mesh
from meshtune.model.propagation import PathLoss, to_dbm, to_mw
from meshtune.model.regulations.regdb import load_database
from meshtune.model.regulations.rules import ChannelRule, Regulations
from meshtune.writers.layout import known_positions
from meshtune_agent.common.channels import ALL_CHANNELS, BANDS, bonded_channels
from meshtune_agent.common.levels import NOISE_FLOOR_DBM
from meshtune_agent.common.protocol import PARKED


def site_document(mesh: Mesh) -> dict[str, Any]:
    """The mesh as a site file that loads back to the same plan."""
    floors_dbm = [Counter(row).most_common(1)[0][0] for row in mesh.noise_dbm.tolist()]
    background_dbm = Counter(floors_dbm or [NOISE_FLOOR_DBM]).most_common(1)[0][0]
    model, ids = _common_model(mesh), [node.id for node in mesh.nodes]
    may_move = any(r.access_point and r.pinned_channel is None for n in mesh.nodes for r in _on_air(n))
    return {
        "version": SITE_VERSION,
        **_country_entry(mesh),
        "channels": list(mesh.channels),
        "width_mhz": mesh.width_mhz or 20,
        "choose_widths": mesh.width_mhz is None,
        "move_access_points": may_move,
        "routing": mesh.routing,
        "upload_share": mesh.upload_share,
        "noise_dbm": background_dbm,
        "sinr_threshold_db": mesh.sinr_threshold_db,
        # The mesh's gaps are filled already, so a pair that has no level must not be given one.
        "estimate": ["positions"] if model else [],
        **({"path_loss": asdict(model)} if model else {}),
        "nodes": [
            _node_entry(mesh, at, floor_dbm, background_dbm, may_move=may_move)
            for at, floor_dbm in enumerate(floors_dbm)
        ],
        "links": [_link_entry(mesh, link) for link in range(len(mesh.links))],
        "keep_weak_links": False,  # those that the mesh depends on are among the links already
        "cables": [[ids[a], ids[b]] for a, b in mesh.cables.tolist()],
        "rss": _reading_entries(mesh, modelled=model is not None),
        **({"bit_rates": [_rate_entry(rate, ids) for rate in mesh.bit_rates]} if mesh.bit_rates else {}),
    }


def _rate_entry(rate: MeasuredRate, ids: list[str]) -> dict[str, Any]:
    entry = {"tx": ids[rate.tx], "rx": ids[rate.rx], **asdict(rate.setting), "mbps": rate.mbps}
    return entry | ({"old": True} if rate.old else {})


def _country_entry(mesh: Mesh) -> dict[str, str]:
    """The country, if all radios have the same one. Each also carries its own rules, which come first."""
    countries = {r.regulations and r.regulations.country for node in mesh.nodes for r in node.radios}
    country = countries.pop() if len(countries) == 1 else None
    return {"country": country} if country and country in load_database().countries else {}


def _on_air(node: Node) -> list[Radio]:
    return [radio for radio in node.radios if radio.setting != PARKED]


def _common_model(mesh: Mesh) -> PathLoss | None:
    """The path loss that gives every unmeasured pair from the nodes' own positions, if there is one."""
    model = next(iter(mesh.propagation.values())).path_loss
    for air in mesh.propagation.values():
        if air.positions is None or air.path_loss != model:
            return None
        if not np.array_equal(air.positions[: len(mesh.nodes)], known_positions(mesh), equal_nan=True):
            return None
    return model


def _node_entry(
    mesh: Mesh, index: int, floor_dbm: float, background_dbm: float, *, may_move: bool
) -> dict[str, Any]:
    node = mesh.nodes[index]
    radios = [_radio_entry(radio, mesh, may_move=may_move) for radio in node.radios]
    if mesh.today_is_known and not _on_air(node):
        # A router that names no channel would be taken to run the common ones.
        radios = [radio | {"parked": True} for radio in radios]
    are_plain = radios == [{"name": radio.name} for radio in identical_radios(len(radios))]
    entry: dict[str, Any] = {"id": node.id, "radios": len(radios) if are_plain else radios}
    if node.position:
        entry["x"], entry["y"] = map(float, node.position)
    if node.gateway:
        entry["gateway"] = True
    if node.outdoor:
        entry["outdoor"] = True
    if node.demand != 1:
        entry["demand"] = node.demand
    if floor_dbm != background_dbm:
        entry["noise_floor_dbm"] = floor_dbm
    for key, table, usual in (("noise_dbm", mesh.noise_dbm, floor_dbm), ("busy_share", mesh.busy_share, 0)):
        if unusual := {
            str(ALL_CHANNELS[at]): float(table[index, at]) for at in np.flatnonzero(table[index] != usual)
        }:
            entry[key] = unusual
    # Programs read the noise on a router's own channels here, so it is given even where it is the floor.
    if mesh.today_is_known and (running := [each.channel for each in mesh.today[index] if each.channel]):
        entry["noise_dbm"] = dict.fromkeys(map(str, running), floor_dbm) | entry.get("noise_dbm", {})
    return entry


def _radio_entry(radio: Radio, mesh: Mesh, *, may_move: bool) -> dict[str, Any]:
    entry: dict[str, Any] = {"name": radio.name}
    if radio.channels is not None:
        # A radio that allows only some primaries of a block lists the block, and gives the others no width.
        widest = {channel: radio.widest_mhz(channel) for channel in radio.channels}
        covered = sorted({part for each in widest.items() for part in bonded_channels(*each)})
        implied = {c: min(width, radio.max_width_mhz) for c, width in widths_within(covered).items()}
        entry["channels"] = covered
        if exceptions := {str(c): widest.get(c, 0) for c in covered if widest.get(c, 0) != implied[c]}:
            entry["max_width_by_channel"] = exceptions
    # The file's permission is for the whole mesh, so an access point that lacks it needs a pin.
    if radio.pinned_channel and (may_move or not radio.held_by_access_point):
        entry["pinned"] = radio.pinned_channel
    if mesh.today_is_known and radio.setting and radio.setting.channel:
        entry |= {"channel": radio.setting.channel, "width_mhz": radio.setting.width_mhz}
    if radio.regulations:
        entry["regulations"] = _rule_entries(radio.regulations)
    if radio.max_power_dbm is not None:
        entry["max_power_dbm"] = radio.max_power_dbm
    if radio.level_offsets_db is not None:
        entry["level_offsets_db"] = {str(channel): db for channel, db in radio.level_offsets_db}
    unknown = Radio(radio.name)
    for key in ("max_width_mhz", "streams", "standard"):
        if mesh.radios_are_known or getattr(radio, key) != getattr(unknown, key):
            entry[key] = getattr(radio, key)
    return entry | {
        key: True for key in ("directional", "access_point", "stays_on_air") if getattr(radio, key)
    }


def _rule_entries(regulations: Regulations) -> list[dict[str, Any]]:
    """One entry for each group of channels that have the same rule."""
    groups: dict[ChannelRule, list[int]] = {}
    for channel, rule in regulations.by_channel.items():
        groups.setdefault(rule._replace(channel=0), []).append(channel)
    usual = ChannelRule(0)._asdict()
    return [
        {"channels": channels} | {key: value for key, value in rule._asdict().items() if value != usual[key]}
        for rule, channels in groups.items()
    ]


def _link_entry(mesh: Mesh, link: int) -> list[str] | dict[str, Any]:
    a, b = (mesh.nodes[end].id for end in mesh.links[link])
    details: dict[str, Any] = {}
    if mesh.weights[link] != 1:
        details["weight"] = float(mesh.weights[link])
    bands = [band for band, reaches in zip(BANDS, mesh.link_bands[link], strict=True) if reaches]
    # Unless a link names its bands, a reader leaves out those in which it is too weak to peer.
    ways = mesh.pairings[link] if mesh.radios_are_known else []
    is_weak = len({way.band for way in ways}) > 1 and ways[-1].level_dbm < PEER_DBM
    if is_weak or not set(bands) >= set(mesh.propagation):
        details["bands"] = [band for band in bands if band in mesh.propagation]
    return {"a": a, "b": b, **details} if details else [a, b]


def _reading_entries(mesh: Mesh, *, modelled: bool) -> list[dict[str, Any]]:
    # At a router with a directional radio, every reading names a radio of its antenna.
    radio_names = {
        antenna: radio.name
        for node, antennas in zip(mesh.nodes, mesh.antennas, strict=True)
        for radio, antenna in zip(node.radios, antennas, strict=True)
        if any(each.directional for each in node.radios)
    }
    routers = mesh.antenna_nodes.tolist()
    in_use = {antenna for antennas in mesh.antennas for antenna in antennas}
    alike = len(mesh.propagation) > 1 and len(set(mesh.propagation.values())) == 1
    entries = []
    for band, air in list(mesh.propagation.items())[: 1 if alike else None]:
        senders, receivers, power_mw = air.measured_tx, air.measured_rx, air.measured_mw
        if not modelled:
            senders, receivers, power_mw = air.pairs_above(float(to_mw(WEAKEST_STATED_DBM)))
        levels_dbm = to_dbm(power_mw).round(9).clip(min=WEAKEST_STATED_DBM)
        for tx, rx, rss_dbm in zip(senders.tolist(), receivers.tolist(), levels_dbm.tolist(), strict=True):
            if routers[tx] != routers[rx] and (not radio_names or {tx, rx} <= in_use):
                entry = {
                    "tx": mesh.nodes[routers[tx]].id,
                    "rx": mesh.nodes[routers[rx]].id,
                    "rss_dbm": rss_dbm,
                }
                ends = (("tx_radio", tx), ("rx_radio", rx))
                entry |= {key: radio_names[antenna] for key, antenna in ends if antenna in radio_names}
                entries.append(entry if alike else entry | {"band": band})
    return entries

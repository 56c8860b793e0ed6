"""Choosing the fallback of each block of radar channels, and taking a target round the blocks to avoid.

A block has one fallback in the whole mesh. So every group in it agrees, however a rollout regroups them.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import cache, lru_cache

from scipy.cluster.hierarchy import DisjointSet

from meshtune.daemon.state.channel_faults import NOTABLE_LOSS_DB
from meshtune.daemon.state.links import Pair
from meshtune.daemon.state.mesh import MeshState
from meshtune.model.hardware import covering, widths_within
from meshtune.model.mesh import PEER_DBM
from meshtune.rollout.topology import RadioId, Settings
from meshtune_agent.common.channels import ALL_CHANNELS, band_of, covered_channels
from meshtune_agent.common.protocol import PARKED, Fallback, RadioInfo, Setting, UsableChannel
from meshtune_agent.common.radar import WEATHER_CHANNELS, block_of, fallback_for

_OVERLAPPING = frozenset(range(1, 14)) - {1, 6, 11}


def choose_fallbacks(mesh: MeshState) -> tuple[Fallback, ...]:
    """One for each block that plans may use, and for each that the mesh has yet to leave."""
    config, routers = mesh.config, mesh.inventory.routers
    stored = Counter(each for router in routers.values() for each in router.report.fallbacks)
    if not (config.allow_radar or stored):
        return ()
    offered = _offered(mesh)
    running = {block_of(channel) for router in routers.values() for channel in router.channels}
    members: dict[int, list[tuple[str, RadioInfo]]] = {}
    for node, router in routers.items():
        for info in router.report.radios:
            for block in _radar_blocks(info.channels):
                members.setdefault(block, []).append((node, info))
    chosen = []
    for block, radios in sorted(members.items()):
        earlier = next((each for each, _ in stored.most_common() if each.block == block), None)
        is_on_offer = config.allow_radar and not offered.keys().isdisjoint(covered_channels(block, 80))
        is_in_use = block in running or block in _blocks_of(mesh.pending or {})
        if earlier and is_in_use and earlier.channel in offered:
            chosen.append(earlier)  # for a while, a change would leave the group with two
        elif is_on_offer or (block in running and (earlier or config.allow_radar)):
            chosen += _best(mesh, block, radios, offered, earlier)
    return tuple(chosen)


def closed_channels(mesh: MeshState, node: str, info: RadioInfo, now_s: float) -> frozenset[int]:
    """The radar channels that no plan may give this radio now."""
    radar = frozenset(each.channel for each in info.channels if each.radar)
    if not (radar and mesh.config.allow_radar):
        return radar
    router, setting = mesh.inventory.routers[node], mesh.inventory.routers[node].settings[info.name]
    closed = {*mesh.radar.avoided.get(node, ()), *info.barred}
    if not mesh.config.channels:
        closed.update(WEATHER_CHANNELS)
    # A router that is away would have to find a radar channel by listening, and then check it.
    agreed = set(router.report.fallbacks).intersection(mesh.fallbacks) if router.online(now_s) else ()
    placed = _as_placed(mesh, node, info)
    for block in _radar_blocks(info.channels):
        is_there = setting.channel is not None and block_of(setting.channel) == block
        if not (is_there or fallback_for(placed, Setting(block), agreed)):
            closed.update(covered_channels(block, 80))
    return radar & closed


def without_fallback(mesh: MeshState, node: str, info: RadioInfo) -> list[int]:
    """The radar channels that the config lists, and from which the radio would have nowhere to go."""
    placed = replace(_as_placed(mesh, node, info), barred=())
    return [
        each.channel
        for each in info.channels
        if each.check_s and each.channel in (mesh.config.channels or ())
        if not fallback_for(placed, Setting(each.channel), mesh.fallbacks)
    ]


def avoided_in(mesh: MeshState, target: Settings) -> list[RadioId]:
    """The radios that the target has on channels where there has been radar, but for the pinned ones."""
    routers, avoided = mesh.inventory.routers, mesh.radar.avoided
    return [
        (node, info.name)
        for node in sorted(avoided.keys() & routers.keys() & target.keys())
        for info in routers[node].report.radios
        if (at := target[node].get(info.name)) and at.channel in avoided[node] and info.check_s(at)
        if not (info.pinned and at == info.setting)
    ]


def with_fallbacks(mesh: MeshState, target: Settings, *, away: Iterable[str] = ()) -> Settings:
    """The target, with each group on its fallback that has a radio on an avoided channel.

    So is each group that has yet to go to a radar channel, while one of its routers is `away`.
    """
    routers = mesh.inventory.routers
    seeds = avoided_in(mesh, target) + [
        (node, info.name)
        for node in sorted(target.keys() & away)
        for info in routers[node].report.radios
        if info.check_s(at := target[node].get(info.name, info.setting))
        and not _has_arrived(mesh, target, node, info.name)
    ]
    if not seeds:
        return target
    changed = {node: dict(radios) for node, radios in target.items()}
    for seed in seeds:
        if changed[seed[0]][seed[1]] == target[seed[0]][seed[1]]:
            group = _group(mesh, target, *seed)
            closed = {channel for node, _ in group for channel in mesh.radar.avoided.get(node, ())}
            for node, info in group:
                at, running = target[node][info.name], routers[node].settings[info.name]
                way_out = fallback_for(_as_placed(mesh, node, info), at, mesh.fallbacks, closed)
                changed[node][info.name] = way_out or running
    return changed


def _has_arrived(mesh: MeshState, target: Settings, node: str, radio: str) -> bool:
    routers, channel = mesh.inventory.routers, target[node].get(radio, PARKED).channel
    return radio not in target[node] or any(
        routers[other].settings[info.name].channel == channel
        for other, info in _group(mesh, target, node, radio)
    )


def _group(mesh: MeshState, target: Settings, first: str, radio: str) -> list[tuple[str, RadioInfo]]:
    """The radios that the target has on this one's channel, as far as links join them."""
    channel = target[first][radio].channel
    on_it = {node for node, radios in target.items() if any(at.channel == channel for at in radios.values())}
    groups = DisjointSet(on_it)
    for pair in filter(on_it.issuperset, mesh.links.designated):
        groups.merge(*pair)
    return [
        (node, info)
        for node in sorted(groups.subset(first) & mesh.inventory.routers.keys())
        for info in mesh.inventory.routers[node].report.radios
        if info.name in target[node] and target[node][info.name].channel == channel
    ]


def _best(
    mesh: MeshState,
    block: int,
    radios: list[tuple[str, RadioInfo]],
    offered: dict[int, int],
    earlier: Fallback | None,
) -> list[Fallback]:
    """The channel that the most radios may use, and that loses the fewest links. None if there is none."""
    kinds = Counter((info.channels, _keeps_off_indoor(mesh, node)) for node, info in radios)
    homes = Counter(_home(mesh, node, info).channel for node, info in radios)

    def takers(channel: int) -> int:
        return sum(
            count
            for (usable, is_outdoors), count in kinds.items()
            if any(each.channel == channel and not (is_outdoors and each.indoor_only) for each in usable)
        )

    def losses_db(channel: int) -> dict[str, float]:
        rules = mesh.rulebook.routers
        return {node: max(-rules[node].offset_db(info.name, channel), 0.0) for node, info in radios}

    @cache
    def links_dbm() -> dict[Pair, float]:
        nodes, links = {node for node, _ in radios}, mesh.links
        return {pair: links.strength_dbm(pair).get("5", 0.0) for pair in links.designated if nodes >= {*pair}}

    def links_lost(channel: int) -> int:
        loss_db = losses_db(channel)
        links = links_dbm().items() if any(loss_db.values()) else ()
        return sum(dbm - max(loss_db[a], loss_db[b]) < PEER_DBM <= dbm for (a, b), dbm in links)

    radar = {each.channel for usable, _ in kinds for each in usable if each.radar}
    counts = {channel: takers(channel) for channel in offered if block_of(channel) != block}
    most = max(counts.values(), default=0)
    if not most:
        return []
    channel = min(
        (channel for channel, count in counts.items() if count == most),
        key=lambda channel: (
            links_lost(channel),
            band_of(channel) != "5",
            channel in radar,
            earlier is None or channel != earlier.channel,
            -homes[channel],
            -offered[channel],
            channel,
        ),
    )
    # With less power, a link needs all the reach that it can get.
    is_weaker = max(losses_db(channel).values()) >= NOTABLE_LOSS_DB
    return [Fallback(block, channel, 20 if is_weaker else offered[channel])]


def _offered(mesh: MeshState) -> dict[int, int]:
    """The primary channels that the config allows, each with its greatest width."""
    config = mesh.config
    radar = {
        each.channel
        for usable in {r.channels for each in mesh.inventory.routers.values() for r in each.report.radios}
        for each in usable
        if each.radar
        and (not config.allow_radar or (each.channel in WEATHER_CHANNELS and not config.channels))
    }
    if config.channels:
        allowed = set(covering(config.channels, config.width_mhz or 20))
    else:
        allowed = set(ALL_CHANNELS) - _OVERLAPPING
    widest_mhz = widths_within(allowed - radar)
    return {channel: min(widest_mhz[channel], config.width_mhz or 80) for channel in sorted(widest_mhz)}


@lru_cache(maxsize=1 << 10)
def _radar_blocks(usable: tuple[UsableChannel, ...]) -> frozenset[int]:
    return frozenset(
        block_of(each.channel) for each in usable if each.check_s and each.channel in ALL_CHANNELS
    )


def _blocks_of(settings: Settings) -> set[int]:
    return {block_of(at.channel) for radios in settings.values() for at in radios.values() if at.channel}


def _home(mesh: MeshState, node: str, info: RadioInfo) -> Setting:
    return mesh.inventory.routers[node].report.home.get(info.name, info.setting)


def _keeps_off_indoor(mesh: MeshState, node: str) -> bool:
    return mesh.rulebook.routers[node].avoids_indoor_channels


def _as_placed(mesh: MeshState, node: str, info: RadioInfo) -> RadioInfo:
    return replace(info, outdoor=True) if _keeps_off_indoor(mesh, node) else info

"""The routers that are present and their working links, as the ordering of steps needs them."""

from collections.abc import Iterable
from functools import cache, lru_cache
from itertools import pairwise

from scipy.cluster.hierarchy import DisjointSet

from meshtune.daemon.state.links import Pair, pair_of
from meshtune.daemon.state.mesh import MeshState
from meshtune.model.check import breach_of_regulations
from meshtune.model.mesh import Mesh
from meshtune.rollout.topology import Settings, Topology, TopologyRouter
from meshtune_agent.common.channels import Band, band_of
from meshtune_agent.common.protocol import Setting


def rollout_topology(
    state: MeshState,
    mesh: Mesh,
    pairs: list[Pair],
    online: set[str],
    present: set[str],
    target: Settings,
    now_s: float,
) -> Topology:
    routers = state.inventory.routers
    in_use = {
        s.channel
        for each in (state.inventory.settings(), target)
        for own in each.values()
        for s in own.values()
    }

    @cache
    def channels_in(bands: frozenset[Band]) -> frozenset[int]:
        return frozenset(c for c in (*mesh.channels, *in_use) if c is not None and band_of(c) in bands)

    links: dict[str, dict[str, frozenset[int]]] = {node: {} for node in present}
    facing: dict[str, dict[str, frozenset[tuple[str, str]]]] = {node: {} for node in present}
    peers = {node: routers[node].peers & present for node in present}
    widest_mhz = dict.fromkeys(present, 80)
    for (a, b), ends, pairings in zip(pairs, mesh.links.tolist(), mesh.pairings, strict=True):
        if a not in present or b not in present:
            continue
        peers[a].add(b)
        peers[b].add(a)
        if (a, b) not in state.links.silent:
            reaching, limits_mhz = (
                channels_in(frozenset(way.band for way in pairings)),
                [way.widest_mhz for way in pairings],
            )
            if any(way.widest_by_channel for way in pairings):
                by_channel = {c: max(way.widest_on(c) for way in pairings) for c in reaching}
                # Going back to a channel with less power must be possible to order, and then to prove.
                wanted = _shared_channels(target, a, b)
                reaching = frozenset(c for c in reaching if by_channel[c] or c in wanted)
                limits_mhz += filter(None, by_channel.values())
            links[a][b] = links[b][a] = reaching
            for node in (a, b):
                widest_mhz[node] = min([widest_mhz[node], *limits_mhz])
            if any(radio.directional for end in ends for radio in mesh.nodes[end].radios):
                facing[a][b] = frozenset(_radio_pairs(mesh, ends, {way[1:3] for way in pairings}))
                facing[b][a] = frozenset((theirs, own) for own, theirs in facing[a][b])
    cables = [pair for pair in state.cables() if present.issuperset(pair)]
    cabled: dict[str, set[str]] = {node: set() for node in present}
    for a, b in cables:
        cabled[a].add(b)
        cabled[b].add(a)
    up = [
        (a, b)
        for a in links
        for b, reaching in links[a].items()
        if reaching & routers[a].channels & routers[b].channels
    ]
    gateways = _gateways_in_use(state, [*cables, *up], online, now_s)
    interim = _interim_links(state, [*cables, *up, *pairwise(gateways & present)], online, present)
    return {
        node.id: TopologyRouter(
            radios=routers[node.id].settings,
            links=links[node.id],
            facing=facing[node.id],
            dead={
                other: frozenset(dead)
                for other in links[node.id]
                if (dead := state.links.dead_channels.get(pair_of(node.id, other)))
            },
            # Lending a radio as a bypass would restart its access point twice more. And a radio that is to
            # stay on an illegal setting could not be sent back there.
            choices={
                radio.name: _widest_on_each_channel(mesh.choices(index, at), widest_mhz[node.id])
                for at, radio in enumerate(node.radios)
                if not (radio.pinned_channel or radio.access_point)
                if not breach_of_regulations(
                    radio,
                    target.get(node.id, {}).get(radio.name, mesh.today[index][at]),
                    outdoor=node.outdoor,
                )
            },
            macs={info.name: info.mac for info in routers[node.id].report.radios},
            peers=frozenset(peers[node.id]),
            cables=frozenset(cabled[node.id]),
            interim=interim[node.id],
            gateway=node.id in gateways,
            online=node.id in online,
            answers=node.id not in state.quarantined,
            stored=routers[node.id].status.stored,
            checks_s={
                each.channel: each.check_s
                for info in routers[node.id].report.radios
                for each in info.channels
                if each.check_s
            },
        )
        for index, node in enumerate(mesh.nodes)
        if node.id in present
    }


def _gateways_in_use(state: MeshState, linked: Iterable[Pair], online: set[str], now_s: float) -> set[str]:
    """The trusted gateways, and each doubted one that reports although no path leads from it to those."""
    trusted = state.trusted_gateways(now_s)
    if not (doubted := (state.gateways() & online) - trusted):
        return trusted
    routers, parts = state.inventory.routers, DisjointSet(state.inventory.routers)
    peerings = (pair_of(a, b) for a in online for b in routers[a].peers)
    for pair in (*linked, *(each for each in peerings if state.links.working_channels(each, online))):
        parts.merge(*pair)
    return trusted | {node for node in doubted if parts.subset(node).isdisjoint(trusted & online)}


def _interim_links(
    state: MeshState, linked: Iterable[Pair], online: set[str], present: set[str]
) -> dict[str, dict[str, frozenset[int]]]:
    """The working peerings that lead to routers which have no path over the `linked` pairs."""
    parts = DisjointSet(state.inventory.routers)
    for pair in linked:
        parts.merge(*pair)
    interim: dict[str, dict[str, frozenset[int]]] = {node: {} for node in present}
    for a in sorted(online):
        for b in sorted(state.inventory.routers[a].peers & present):
            pair = pair_of(a, b)
            if not parts.connected(a, b) and (working := state.links.working_channels(pair, online)):
                interim[a][b] = interim[b][a] = frozenset(working)
    return interim


def _shared_channels(settings: Settings, a: str, b: str) -> set[int | None]:
    first, second = ({each.channel for each in settings.get(node, {}).values()} for node in (a, b))
    return first & second


def _radio_pairs(mesh: Mesh, ends: list[int], antennas: set[tuple[int, int]]) -> Iterable[tuple[str, str]]:
    first, second = (list(zip(mesh.nodes[end].radios, mesh.antennas[end], strict=True)) for end in ends)
    return ((x.name, y.name) for x, at_x in first for y, at_y in second if (at_x, at_y) in antennas)


@lru_cache(maxsize=1 << 10)
def _widest_on_each_channel(choices: tuple[Setting, ...], limit_mhz: int) -> dict[int, Setting]:
    return {each.channel: each for each in choices if each.channel and each.width_mhz <= limit_mhz}

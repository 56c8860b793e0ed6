"""Keeping a path that no radar can cut, wherever routers have a radio in a band without radar channels."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import pairwise

from scipy.cluster.hierarchy import DisjointSet

from meshtune.daemon.state.snapshot import Snapshot
from meshtune.model.hardware import Configuration, Radio
from meshtune.model.mesh import Mesh
from meshtune_agent.common.channels import band_of


def held_to_radar_free_path(snapshot: Snapshot, planned: Configuration) -> Mesh | None:
    """None if the plan keeps every such path. Otherwise a mesh in which every plan does.

    There, the radios of that band share one channel, as they usually do before any plan.
    """
    mesh = snapshot.mesh
    checks_s = [each.checks_s if (each := snapshot.topology.get(node.id)) else {} for node in mesh.nodes]
    used = [{at.channel for at in own if at.channel} for own in planned]
    if all(own.isdisjoint(radar) for own, radar in zip(used, checks_s, strict=True)):
        return None
    clear = [own - radar.keys() for own, radar in zip(used, checks_s, strict=True)]
    kept = _with_path(mesh, lambda node: clear[node])
    running = Counter(at.channel for own in mesh.today for at in own)
    for channel in sorted((c for c in mesh.channels if band_of(c) != "5"), key=lambda c: -running[c]):
        hosts = [_host(node.radios, channel) for node in mesh.nodes]
        if could := _with_path_on(mesh, channel, hosts):
            return None if could <= kept else _held(mesh, channel, {at: hosts[at] for at in could})
    return None


def _host(radios: Iterable[Radio], channel: int) -> Radio | None:
    """A radio that could take a radar channel instead is worth more there."""
    return next((r for r in radios if r.allows(channel) and not r.works_in("5")), None)


def _with_path_on(mesh: Mesh, channel: int, hosts: list[Radio | None]) -> set[int]:
    """Empty unless the channel gives some router a path that cables do not."""
    reached = _with_path(mesh, lambda node: {channel} if hosts[node] else set())
    return reached if reached > _with_path(mesh, lambda _: set()) else set()


def _with_path(mesh: Mesh, channels_of: Callable[[int], set[int]]) -> set[int]:
    gateways = [at for at, node in enumerate(mesh.nodes) if node.gateway]
    parts = DisjointSet(range(len(mesh.nodes)))
    for a, b in (*pairwise(gateways), *mesh.cables.tolist()):
        parts.merge(a, b)
    for (a, b), pairings in zip(mesh.links.tolist(), mesh.pairings, strict=True):
        if any(way.widest_on(channel) for channel in channels_of(a) & channels_of(b) for way in pairings):
            parts.merge(a, b)
    return set(parts.subset(gateways[0])) if gateways else set()


def _held(mesh: Mesh, channel: int, hosts: dict[int, Radio | None]) -> Mesh:
    def hold(radio: Radio) -> Radio:
        return replace(radio.limited_to({channel: radio.widest_mhz(channel)}), stays_on_air=True)

    nodes = (
        replace(node, radios=tuple(hold(r) if r is hosts.get(at) and r.channels else r for r in node.radios))
        for at, node in enumerate(mesh.nodes)
    )
    return replace(mesh, nodes=tuple(nodes))

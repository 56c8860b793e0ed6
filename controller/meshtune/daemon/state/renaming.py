"""Giving a router another name, with all that has been measured of it."""

from typing import Any

from meshtune.daemon.state.links import pair_of
from meshtune.daemon.state.mesh import MeshState


def rename_router(mesh: MeshState, old: str, new: str) -> None:
    """Carries over all that a restart would keep, and the faults that plans avoid."""
    router, measured, links = mesh.inventory.routers[old], mesh.measurements, mesh.links
    by_pair: list[dict[Any, Any]] = [
        measured.signals.strongest,
        measured.signals.paths,
        measured.bytes_per_s,
        measured.peered_without_level,
        measured.noise,
        measured.busy.measured,
    ]
    by_name: list[dict[str, Any]] = [mesh.unmanaged_peers.seen_by, mesh.quarantined]
    link_sets = [links.strong, links.fallback_links, links.silent]

    def renamed(key: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(new if part == old else part for part in key)

    entries = [{renamed(key): value for key, value in table.items() if old in key} for table in by_pair]
    pairs = [{pair_of(*renamed(pair)) for pair in each if old in pair} for each in link_sets]
    links.dead_channels = {pair_of(*renamed(pair)): dead for pair, dead in links.dead_channels.items()}
    mesh.blocked_channels = {
        (new if node == old else node, radio, channel): until_s
        for (node, radio, channel), until_s in mesh.blocked_channels.items()
    }
    for table in by_name:
        if old in table:
            table[new] = table.pop(old)

    mesh.performance.rename(old, new)
    mesh.radar.rename(old, new)
    mesh.forget(old)
    mesh.restore(new, router.report, router.heard_at_s)
    mesh.inventory.routers[new] = router
    mesh.inventory.match_peers()
    for paired, own in zip(by_pair, entries, strict=True):
        paired.update(own)
    for each, own_pairs in zip(link_sets, pairs, strict=True):
        each.update(own_pairs)

"""Cuts through a large mesh, so that two threads can each improve one half."""

from typing import NamedTuple

import numpy as np

from meshtune.planning.network import Network
from meshtune.planning.propagation import Flags
from meshtune.planning.search.chain import Unsigned

_CUTS = 12
_NEAR_SHARE = 0.1  # nodes are near if they hear each other at this share of a typical link's signal


class Half(NamedTuple):
    free: Flags  # (nodes,): no link joins the free nodes of two halves, so both may change at once
    links: Unsigned


def cut_in_halves(network: Network, rng: np.random.Generator) -> list[tuple[Half, Half]]:
    """Several cuts, each into the links nearest to some node and the rest. It needs no positions."""
    from scipy.sparse import coo_array, csgraph  # slow to import, and small meshes do without

    size, links = len(network.nodes), network.links
    pairs = [links.T]
    for propagation, columns in network.bands:
        signal_mw = network.signal_mw[:, :, columns[0]]
        if signal_mw.any():
            pairs.append(
                np.array(propagation.pairs_above(_NEAR_SHARE * np.median(signal_mw[signal_mw > 0]))[:2])
            )
    tx, rx = np.hstack(pairs).astype(np.int32)
    near = coo_array((np.ones(len(tx)), (tx, rx)), shape=(size, size)).tocsr()
    _, island = csgraph.connected_components(near, directed=False)
    centres = rng.choice(links.ravel(), _CUTS)
    cuts = []
    for hops in csgraph.dijkstra(near, directed=False, unweighted=True, indices=centres):
        rank = np.argsort(np.lexsort((island, hops)))
        link_rank = rank[links].min(axis=1)
        order = np.argsort(link_rank, kind="stable").astype(np.uint32)
        middle = len(order) // 2
        inner = rank <= link_rank[order[middle]]
        outer = np.ones(size, dtype=np.bool_)
        outer[links[inner[links].any(axis=1)]] = False
        cuts.append((Half(inner, order[:middle]), Half(outer & ~inner, order[middle:])))
    return cuts

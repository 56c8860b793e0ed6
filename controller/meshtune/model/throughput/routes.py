"""The routes that a mesh would choose by itself: each router's cheapest path to any gateway.

Routing knows nothing of the plan, so it uses every peering that the settings create.
"""

from typing import NamedTuple

import numpy as np

from meshtune.model.compiled import kernel
from meshtune.model.propagation import Floats, Indices
from meshtune.model.throughput.arrays import NONE, PRIMARY_COUNT, MeshArrays, hearing, kind_between
from meshtune.model.throughput.corrections import correction
from meshtune.model.throughput.rates import CABLE_COST, step
from meshtune.model.throughput.spectrum import OFF

_UNREACHED = 1 << 60
_NO_PEERING = 2 * _UNREACHED  # the cost of a hop whose channel has too little power
_EQUAL_COST = 1.001


class Routes(NamedTuple):
    """By router. It is made once, and filled again for each set of settings."""

    order: Indices  # the routers that have a route, each after its parent
    parent: Indices  # NONE for a gateway, and for a router without a route
    tree: Indices  # which gateway, counted from 0
    carried: Floats  # the router's own demand, and that of the routers behind it
    own_radio: Indices  # the two ends of the hop to the parent; NONE for a cable
    parent_radio: Indices
    entry: Indices  # where `own_radio` stands among the radios that `parent_radio` hears
    path_cost: Indices
    # Scratch space.
    heap: Indices  # (entries, 2): cost and router
    cost_on_channel: Floats  # (trees, primaries)


def empty_routes(arrays: MeshArrays) -> Routes:
    routers = len(arrays.gateway)
    order, parent, tree, own_radio, parent_radio, entry, path_cost = np.zeros((7, routers), dtype=np.int64)
    heap = np.zeros((int(arrays.can_peer.sum()) + len(arrays.cable_to) + routers + 1, 2), dtype=np.int64)
    cost_on_channel = np.zeros((int(arrays.gateway.sum()), PRIMARY_COUNT))
    return Routes(
        order,
        parent,
        tree,
        np.zeros(routers),
        own_radio,
        parent_radio,
        entry,
        path_cost,
        heap,
        cost_on_channel,
    )


@kernel
def find_routes(arrays: MeshArrays, tuned: Indices, routes: Routes) -> int:
    """Fill in the routes for each radio's setting. Returns how many routers have one, gateways included."""
    reached = _shortest_paths(arrays, tuned, routes)
    for place in range(reached - 1, -1, -1):
        router = routes.order[place]
        if routes.parent[router] != NONE:
            routes.carried[routes.parent[router]] += routes.carried[router]
    for tree in range(len(routes.cost_on_channel)):
        for primary in arrays.spectrum.primary:
            routes.cost_on_channel[tree, primary] = 0.0
    for place in range(reached):
        if routes.parent[routes.order[place]] != NONE:
            _choose_radios(arrays, tuned, routes, routes.order[place])
    return reached


@kernel
def _shortest_paths(arrays: MeshArrays, tuned: Indices, routes: Routes) -> int:
    """Dijkstra's algorithm, from all gateways at once."""
    primary = arrays.spectrum.primary
    waiting = reached = 0
    for router in range(len(arrays.gateway)):
        routes.path_cost[router], routes.carried[router] = _UNREACHED, arrays.demand[router]
        routes.parent[router] = routes.own_radio[router] = routes.parent_radio[router] = NONE
        if arrays.gateway[router]:
            routes.tree[router] = waiting
            waiting = _offer(routes, waiting, router, NONE, 0)
    while waiting:
        cost, router = routes.heap[0, 0], routes.heap[0, 1]
        waiting = _drop_cheapest(routes.heap, waiting)
        if cost > routes.path_cost[router]:
            continue
        routes.order[reached] = router
        reached += 1
        if routes.parent[router] != NONE:
            routes.tree[router] = routes.tree[routes.parent[router]]
        for cable in range(arrays.first_cable[router], arrays.first_cable[router + 1]):
            waiting = _offer(routes, waiting, arrays.cable_to[cable], router, cost + CABLE_COST)
        for radio in range(arrays.first_radio[router], arrays.first_radio[router + 1]):
            if tuned[radio] == OFF:
                continue
            listed = hearing(arrays, radio, tuned[radio])
            for entry in range(arrays.first_heard[listed], arrays.peers_end[listed]):
                other = arrays.heard[entry]
                if primary[tuned[other]] == primary[tuned[radio]] and arrays.can_peer[entry]:
                    beyond = arrays.router[other]
                    if routes.path_cost[beyond] > cost:
                        waiting = _offer(
                            routes, waiting, beyond, router, cost + _hop_cost(arrays, tuned, radio, entry)
                        )
    return reached


@kernel
def _hop_cost(arrays: MeshArrays, tuned: Indices, radio: int, entry: int) -> int:
    other = arrays.heard[entry]
    heard_dbm = arrays.heard_dbm[entry] - arrays.backoff_db[other, tuned[other]]
    reach_dbm = arrays.reach_dbm[entry] - arrays.backoff_db[radio, tuned[radio]]
    if min(heard_dbm, reach_dbm) < arrays.least_dbm[entry]:
        return _NO_PEERING
    snr_db = min(
        heard_dbm - arrays.noise_dbm[arrays.router[radio], tuned[radio]],
        reach_dbm - arrays.noise_dbm[arrays.router[other], tuned[other]],
    )
    width = min(arrays.spectrum.width[tuned[radio]], arrays.spectrum.width[tuned[other]])
    kind = kind_between(arrays, radio, other, tuned[radio])
    cost, fixed_cost = int(arrays.rates.route_cost[kind, width, step(snr_db)]), arrays.rates.fixed_cost
    if fixed_cost == 0 or len(arrays.corrections.receiver) == 0:
        return cost
    narrower = tuned[radio] if width == arrays.spectrum.width[tuned[radio]] else tuned[other]
    factor = correction(arrays.corrections, arrays.router[radio], arrays.router[other], narrower)
    return fixed_cost + int((cost - fixed_cost) / factor)


@kernel
def _choose_radios(arrays: MeshArrays, tuned: Indices, routes: Routes, router: int) -> None:
    """Where several radios reach the parent equally well, the hop takes the least loaded channel."""
    parent, tree, primary = routes.parent[router], routes.tree[router], arrays.spectrum.primary
    cost, least = routes.path_cost[router] - routes.path_cost[parent], np.inf
    for radio in range(arrays.first_radio[parent], arrays.first_radio[parent + 1]):
        channel = primary[tuned[radio]]
        for own in range(arrays.first_radio[router], arrays.first_radio[router + 1]):
            if (
                channel == OFF
                or primary[tuned[own]] != channel
                or routes.cost_on_channel[tree, channel] >= least
            ):
                continue
            listed = hearing(arrays, radio, tuned[radio])
            for entry in range(arrays.first_heard[listed], arrays.peers_end[listed]):
                if arrays.heard[entry] == own:
                    if (
                        arrays.can_peer[entry]
                        and _hop_cost(arrays, tuned, radio, entry) <= _EQUAL_COST * cost
                    ):
                        least = routes.cost_on_channel[tree, channel]
                        routes.parent_radio[router], routes.own_radio[router] = radio, own
                        routes.entry[router] = entry
                    break
    if routes.own_radio[router] != NONE:
        routes.cost_on_channel[tree, primary[tuned[routes.own_radio[router]]]] += (
            cost * routes.carried[router]
        )


@kernel
def _offer(routes: Routes, waiting: int, router: int, parent: int, cost: int) -> int:
    """Take the path through `parent` if it is the cheapest so far. Returns the new length of the heap."""
    if cost >= routes.path_cost[router]:
        if cost == routes.path_cost[router]:
            routes.parent[router] = min(routes.parent[router], parent)
        return waiting
    routes.path_cost[router], routes.parent[router] = cost, parent
    heap, at = routes.heap, waiting
    while at > 0 and _is_before(cost, router, heap, (at - 1) >> 1):
        heap[at, 0], heap[at, 1] = heap[(at - 1) >> 1, 0], heap[(at - 1) >> 1, 1]
        at = (at - 1) >> 1
    heap[at, 0], heap[at, 1] = cost, router
    return waiting + 1


@kernel
def _drop_cheapest(heap: Indices, waiting: int) -> int:
    """Remove the top of a binary heap. Returns its new length."""
    last, at = waiting - 1, 0
    cost, router = heap[last, 0], heap[last, 1]
    while 2 * at + 1 < last:
        child = 2 * at + 1
        child += child + 1 < last and _is_before(heap[child + 1, 0], heap[child + 1, 1], heap, child)
        if _is_before(cost, router, heap, child):
            break
        heap[at, 0], heap[at, 1] = heap[child, 0], heap[child, 1]
        at = child
    heap[at, 0], heap[at, 1] = cost, router
    return last


@kernel
def _is_before(cost: int, router: int, heap: Indices, at: int) -> bool:
    return bool((cost < heap[at, 0]) | (cost == heap[at, 0]) & (router < heap[at, 1]))

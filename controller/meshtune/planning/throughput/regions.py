"""One gateway's part of a large mesh, cut out so that a move need not cost a look at the whole."""

from typing import NamedTuple

import numpy as np

from meshtune.model.propagation import Flags, Indices
from meshtune.model.throughput.arrays import BAND_COUNT, NONE, owners, starts
from meshtune.planning.throughput.annealing import rank
from meshtune.planning.throughput.cost import Workspace, new_workspace
from meshtune.planning.throughput.problem import FIRST, SECOND, Problem

_SURROUNDING_DBM = -86.0  # a sender that the region hears more faintly counts as constant
_FAINTEST_DBM = -90.0


class Region(NamedTuple):
    """A gateway's routers, among fixed copies of the routers that they affect."""

    problem: Problem
    radios: Indices  # the number of each of its radios in the whole mesh


class Regions:
    """Cuts regions out of one mesh."""

    def __init__(self, whole: Problem) -> None:
        self._whole = whole
        arrays = whole.arrays
        self._lists = owners(arrays.first_heard)
        self._hearer = self._lists // BAND_COUNT
        self._from, self._to = arrays.router[self._hearer], arrays.router[arrays.heard]
        self._level_dbm = np.maximum(arrays.heard_dbm, arrays.reach_dbm)
        self._cable_from = owners(arrays.first_cable)
        self._way_link = owners(whole.first_way)
        self._way_ends = arrays.router[whole.ways[:, [FIRST, SECOND]]]

    def around(self, tree: int, plan: Indices, space: Workspace) -> Region:
        """The workspace must hold the plan's routes and loads."""
        whole, arrays, routes = self._whole, self._whole.arrays, space.routes
        has_route = arrays.gateway | (routes.parent != NONE)
        core = has_route & (routes.tree == tree)
        ways = core[self._way_ends].any(axis=1)
        inside = self._surroundings(core, ways, space)
        new_router = np.cumsum(inside) - 1
        radios = np.flatnonzero(inside[arrays.router])
        new_radio = np.cumsum(inside[arrays.router]) - 1

        demand = arrays.demand.copy()
        left_out = np.flatnonzero(~inside & (routes.parent != NONE))
        np.add.at(demand, routes.parent[left_out], routes.carried[left_out])
        entries = self._entries(core, inside, space)
        lists = new_radio[self._hearer[entries]] * BAND_COUNT + self._lists[entries] % BAND_COUNT
        cables = inside[self._cable_from] & inside[arrays.cable_to]
        links, link = np.unique(self._way_link[ways], return_inverse=True)
        new_ways = whole.ways[ways]
        new_ways[:, [FIRST, SECOND]] = new_radio[new_ways[:, [FIRST, SECOND]]]
        is_core = core[arrays.router[radios]]
        cut = arrays._replace(
            corrections=arrays.corrections.among(inside),
            gateway=arrays.gateway[inside],
            demand=demand[inside],
            noise_dbm=arrays.noise_dbm[inside],
            busy_share=arrays.busy_share[inside],
            first_cable=starts(new_router[self._cable_from[cables]], inside.sum()),
            cable_to=new_router[arrays.cable_to[cables]],
            first_radio=starts(new_router[arrays.router[radios]], inside.sum()),
            router=new_router[arrays.router[radios]],
            standard=arrays.standard[radios],
            streams=arrays.streams[radios],
            backoff_db=arrays.backoff_db[radios],
            outside_s=np.zeros(len(radios)),
        ).hearing_only(
            lists,
            new_radio[arrays.heard[entries]],
            arrays.heard_dbm[entries],
            arrays.reach_dbm[entries],
            arrays.can_peer[entries],
            arrays.least_dbm[entries],
        )
        problem = Problem(
            arrays=cut,
            free=new_radio[whole.free[core[arrays.router[whole.free]]]],
            today=whole.today[radios],
            move_cost=whole.move_cost[radios] / cut.gateway.sum(),
            may_park=whole.may_park[radios] & is_core,
            option_count=whole.option_count[radios],
            options=whole.options[radios],
            fitting=np.where(is_core[:, None, None], whole.fitting[radios], np.int16(NONE)),
            first_way=starts(link, len(links)),
            ways=new_ways,
            widest=whole.widest,
        )
        # What the surrounding senders suffer from each other, and from further out, stays as it is.
        local = new_workspace(problem)
        rank(problem, plan[radios], local)
        cut.outside_s[:] = np.where(is_core, 0, np.maximum(space.air.load_s[radios] - local.air.load_s, 0))
        return Region(problem, radios)

    def _surroundings(self, core: Flags, ways: Flags, space: Workspace) -> Flags:
        """The core, its possible peers, the senders that it hears, and the routers on all their routes."""
        arrays, parent = self._whole.arrays, space.routes.parent
        near = np.flatnonzero(core[self._from])
        is_loud = (self._level_dbm[near] >= _SURROUNDING_DBM) & (space.air.sending_s[arrays.heard[near]] > 0)
        inside = core.copy()
        inside[self._to[near[arrays.can_peer[near] | is_loud]]] = True
        inside[self._way_ends[ways]] = True
        inside[arrays.cable_to[core[self._cable_from]]] = True
        while not inside[parents := parent[inside & (parent != NONE)]].all():
            inside[parents] = True
        return inside

    def _entries(self, core: Flags, inside: Flags, space: Workspace) -> Indices:
        """The pairs of radios that touch the core, and the hops of the routers around it."""
        arrays, routes = self._whole.arrays, space.routes
        entries = np.flatnonzero(inside[self._from] & inside[self._to])
        hearer, heard = self._hearer[entries], arrays.heard[entries]
        ends_in_core = core[self._from[entries]].astype(np.int8) + core[self._to[entries]]
        is_loud = (self._level_dbm[entries] >= _FAINTEST_DBM) | arrays.can_peer[entries]
        matters = (ends_in_core == 2) | (ends_in_core == 1) & is_loud
        for child, other in ((hearer, heard), (heard, hearer)):
            router = arrays.router[child]
            matters |= (routes.own_radio[router] == child) & (routes.parent_radio[router] == other)
        return np.asarray(entries[matters])

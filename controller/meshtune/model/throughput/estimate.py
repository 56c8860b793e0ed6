"""What every router can get to and from its gateway at once, on given channels and widths."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meshtune.model.compiled import compiled
from meshtune.model.hardware import Configuration
from meshtune.model.mesh import Mesh
from meshtune.model.propagation import Indices
from meshtune.model.throughput.airtime import Airtime, add_contention, add_own_airtime, empty_airtime
from meshtune.model.throughput.arrays import NONE, MeshArrays, mesh_arrays, on_another_day
from meshtune.model.throughput.routes import Routes, empty_routes, find_routes
from meshtune_agent.common.protocol import PARKED, Setting

LEVEL_ERROR_DB = 2.0  # the standard deviation, for each pair of routers
# A large mesh has so many pairs that a few trials show as much as many.
_MOST_TRIALS, _FEWEST_TRIALS, _TRIALS_X_ROUTERS = 12, 3, 2400


class Hop(NamedTuple):
    """A router's first hop towards its gateway."""

    node: int
    towards: int
    setting: Setting  # at the narrower width of its ends; PARKED for a cable
    routers: int  # whose traffic it carries, the router's own included
    path_mbps: float  # the rate for every router at which this router's path is full
    fullness: float = 0.0  # the airtime that its busier end needs when every router gets `router_mbps`


class Bottleneck(NamedTuple):
    """The radio that runs out of airtime first."""

    node: int
    radio: int
    routers: int  # whose traffic it carries
    own_share: float  # of its time, spent on its own frames; the rest goes to waiting and retries


@dataclass(frozen=True)
class Throughput:
    """The predicted routes, and the rates that they allow. A router gets its `demand` times such a rate."""

    hops: tuple[Hop, ...]  # of each router that has a route and is no gateway
    bottleneck: Bottleneck | None  # None if no traffic crosses a radio

    @property
    def router_mbps(self) -> float:
        """What every router gets at once, in downloads and the mesh's share of uploads together."""
        return min(hop.path_mbps for hop in self.hops)

    @property
    def typical_mbps(self) -> float:
        return float(np.exp(np.mean(np.log([hop.path_mbps for hop in self.hops]))))


@compiled
def _predict(arrays: MeshArrays, tuned: Indices, routes: Routes, air: Airtime) -> int:
    """Fill in the routes and the airtime. Returns how many routers have a route, gateways included."""
    reached = find_routes(arrays, tuned, routes)
    add_own_airtime(arrays, tuned, routes, reached, air)
    add_contention(arrays, tuned, routes, reached, air)
    return reached


class Estimator:
    """Estimates the throughput of one configuration, under the mesh's own conditions and under others."""

    def __init__(self, mesh: Mesh, configuration: Configuration) -> None:
        self._running = [each if each.channel else PARKED for settings in configuration for each in settings]
        index = {setting: at for at, setting in enumerate(dict.fromkeys([PARKED, *self._running]))}
        self._arrays = mesh_arrays(mesh, tuple(index), [(setting,) for setting in self._running])
        self._tuned = np.array([index[each] for each in self._running], dtype=np.int64)

    def throughput(self, least_upload_share: float = 0.0) -> Throughput | None:
        """None if no router has a route to a gateway."""
        arrays = self._arrays._replace(upload_share=max(self._arrays.upload_share, least_upload_share))
        routes, air = empty_routes(arrays), empty_airtime(arrays)
        reached = _predict(arrays, self._tuned, routes, air)
        behind, hops = [1] * len(arrays.gateway), []
        most_s = air.path_load_s[routes.order[:reached]].max(initial=0.0)
        for node in routes.order[:reached][::-1].tolist():
            if (parent := int(routes.parent[node])) != NONE:
                behind[parent] += behind[node]
                radios = routes.own_radio[node], routes.parent_radio[node]
                ends = [self._running[radio] for radio in radios if radio != NONE]
                setting = min(ends, key=lambda each: each.width_mhz, default=PARKED)
                path_mbps = 1 / float(air.path_load_s[node])
                fullness = max((float(air.load_s[r] / most_s) for r in radios if r != NONE), default=0.0)
                hops.append(Hop(node, parent, setting, behind[node], path_mbps, fullness))
        return Throughput(tuple(sorted(hops)), _bottleneck(arrays, routes, air, behind)) if hops else None

    def cautious_mbps(self) -> float:
        """What every router typically gets at once if the signal levels are off by LEVEL_ERROR_DB."""
        rng, loads_s = np.random.default_rng(0), []
        routes, air = empty_routes(self._arrays), empty_airtime(self._arrays)
        trials = _TRIALS_X_ROUTERS // len(self._arrays.gateway)
        for _ in range(min(max(trials, _FEWEST_TRIALS), _MOST_TRIALS)):
            reached = _predict(on_another_day(self._arrays, LEVEL_ERROR_DB, rng), self._tuned, routes, air)
            loads_s.append(air.path_load_s[routes.order[:reached]].max())
        return float(np.exp(-np.mean(np.log(loads_s))))


def _bottleneck(arrays: MeshArrays, routes: Routes, air: Airtime, behind: list[int]) -> Bottleneck | None:
    if not air.load_s.any():
        return None
    radio = int(air.load_s.argmax())
    node = int(arrays.router[radio])
    routers = sum(behind[each] for each in np.flatnonzero(routes.parent_radio == radio))
    if routes.own_radio[node] == radio:
        routers = behind[node]
    own_share = min(float(air.sending_s[radio] / air.load_s[radio]), 1.0)
    return Bottleneck(node, radio - int(arrays.first_radio[node]), routers, own_share)

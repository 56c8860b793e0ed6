"""Random meshes for stress runs: mostly small and sparse, since those are the easiest to strand."""

import random
from dataclasses import replace
from itertools import combinations

import numpy as np

from meshtune.model.hardware import Node, Radio
from meshtune.model.mesh import Mesh
from meshtune.model.propagation import Propagation
from meshtune.model.regulations.rules import ChannelRule, Regulations
from meshtune_agent.common.channels import Band
from meshtune_agent.common.protocol import PARKED, Setting

MOST_ROUTERS = 40
WITHDRAWN = (36, 40, 44, 48)  # every run starts with radios here, so a change is always needed
OFFERED = (1, 6, 11, 149, 153, 157, 161, 52, 56, 60, 64)
# In a mesh with radar, these need checks. Elsewhere, those on offer are channels like any other.
RADAR = (52, 56, 60, 64, 100, 104, 108, 112)

_LOW_BAND = frozenset(channel for channel in OFFERED if channel <= 11)
_HIGH_BAND = frozenset((*WITHDRAWN, *OFFERED)) - _LOW_BAND
# The kinds of router in one mesh, each as the bands of its radios.
_FLEETS = (
    [["2.4", "5"]],
    [["2.4", "5"]],
    [["5"]],
    [["5", "5"]],
    [["2.4", "5"], ["2.4", "5", "5"]],
    [["5"], ["5", "5"], ["2.4", "5"], ["5", "5", "5"]],
)
_LINK_DBM, _WEAK_LINK_DBM, _FAINT_DBM = (-72.0, -55.0), (-79.0, -75.0), (-92.0, -77.0)
_WEAK_SHARE, _ONE_WAY_SHARE = 0.08, 0.1


def random_mesh(rng: random.Random) -> Mesh:
    """A chain or a tree with a few loops, on common channels."""
    size = min(3 + int(rng.expovariate(1 / 6)), MOST_ROUTERS) if rng.random() < 0.97 else MOST_ROUTERS
    reach_back = rng.choice((1, 3, 3, size))
    tree = [(rng.randrange(max(0, at - reach_back), at), at) for at in range(1, size)]
    loops = [(a, a + rng.randint(2, 4)) for a in rng.choices(range(size), k=rng.randint(0, size // 2))]
    links = sorted({*tree, *(pair for pair in loops if pair[1] < size)})
    gateways = {rng.randrange(size) for _ in range(rng.choice((1, 1, 1, 2, 3)))}

    fleet, width_mhz = rng.choice(_FLEETS), rng.choice((20, 40, 80))
    has_access_points, second_is_on = rng.random() < 0.4, rng.random() < 0.6

    def radio(index: int, bands: list[str]) -> Radio:
        serves_clients = has_access_points and index == 0
        if bands[index] == "2.4":
            return Radio(f"radio{index}", _LOW_BAND, setting=Setting(1), access_point=serves_clients)
        limit_mhz, earlier = rng.choice((40, 80, 80)), bands[:index].count("5")
        own_mhz = min(width_mhz, limit_mhz)
        setting = [Setting(WITHDRAWN[0], own_mhz), Setting(149, own_mhz) if second_is_on else PARKED, PARKED]
        return Radio(
            f"radio{index}",
            _HIGH_BAND,
            setting=setting[earlier],
            max_width_mhz=limit_mhz,
            access_point=serves_clients,
        )

    kinds = [rng.choice(fleet) for _ in range(size)]
    nodes = [
        Node(f"n{at:02}", tuple(radio(index, bands) for index in range(len(bands))), gateway=at in gateways)
        for at, bands in enumerate(kinds)
    ]
    cables = rng.sample(links, k=rng.choice((0, 0, 0, 1, 2)))
    return Mesh.build(nodes, (*WITHDRAWN, *OFFERED), (), _propagation(size, links, rng), cables=cables)


def with_radar_rules(mesh: Mesh) -> Mesh:
    """The same mesh, with a second block of radar channels, and with rules that flag both."""
    channels = tuple(dict.fromkeys((*mesh.channels, *RADAR)))
    rules = Regulations(frozenset(ChannelRule(channel, radar=channel in RADAR) for channel in channels))

    def ruled(radio: Radio) -> Radio:
        is_high = radio.channels == _HIGH_BAND
        return replace(radio, channels=_HIGH_BAND.union(RADAR), regulations=rules) if is_high else radio

    nodes = [replace(node, radios=tuple(map(ruled, node.radios))) for node in mesh.nodes]
    return Mesh.build(nodes, channels, (), mesh.propagation, cables=mesh.cables.tolist())


def _propagation(size: int, links: list[tuple[int, int]], rng: random.Random) -> dict[Band, Propagation]:
    """Routers two hops apart hear each other faintly, and sometimes well enough to peer."""
    levels_dbm = {
        pair: rng.uniform(*_WEAK_LINK_DBM if rng.random() < _WEAK_SHARE else _LINK_DBM) for pair in links
    }
    for at in range(size):
        for pair in combinations(sorted(a + b - at for a, b in links if at in (a, b))[:4], 2):
            levels_dbm.setdefault(pair, rng.uniform(*_FAINT_DBM))
    high_dbm = np.array(list(levels_dbm.values()))
    low_dbm = high_dbm + [rng.uniform(-3, 9) for _ in high_dbm]
    one_way_db = [
        rng.uniform(5, 25) * (pair not in links and rng.random() < _ONE_WAY_SHARE) for pair in levels_dbm
    ]
    first, second = np.array(list(levels_dbm)).T
    tx, rx = np.concatenate([first, second]), np.concatenate([second, first])
    return {
        "2.4": Propagation(size, tx=tx, rx=rx, rss_dbm=np.concatenate([low_dbm + one_way_db, low_dbm])),
        "5": Propagation(size, tx=tx, rx=rx, rss_dbm=np.concatenate([high_dbm + one_way_db, high_dbm])),
    }

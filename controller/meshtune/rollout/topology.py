"""The mesh as a rollout sees it, and which routers keep a path to a gateway as radios move."""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain

from meshtune_agent.common.protocol import Setting

# Radio settings, by node and then by radio.
Settings = dict[str, dict[str, Setting]]
# A node and one of its radios.
RadioId = tuple[str, str]


@dataclass(frozen=True)
class TopologyRouter:
    """One router's radios and links, as step ordering needs them."""

    radios: Mapping[str, Setting]  # as running
    links: Mapping[str, frozenset[int]]  # working designated links: the neighbour, and channels that reach it
    choices: Mapping[str, Mapping[int, Setting]] = field(default_factory=dict)  # what each radio may use
    macs: Mapping[str, str] = field(default_factory=dict)
    peers: frozenset[str] = frozenset()  # every router that might depend on this one, over any link
    gateway: bool = False
    online: bool = True  # false for a router that forwards traffic but whose agent is silent
    answers: bool = True  # false for a quarantined router, whose failure to answer a poll would say nothing
    stored: bool = True
    # For a link with a directional radio at an end: the own and the neighbour's radios that hear each other.
    facing: Mapping[str, frozenset[tuple[str, str]]] = field(default_factory=dict)
    # For each neighbour, the channels of `links` on which the link has been seen to carry nothing.
    dead: Mapping[str, frozenset[int]] = field(default_factory=dict)
    cables: frozenset[str] = frozenset()  # the routers at their other ends
    # Peerings that no plan has to keep, but on which a path hangs until a designated link is up again.
    interim: Mapping[str, frozenset[int]] = field(default_factory=dict)
    checks_s: Mapping[int, float] = field(default_factory=dict)  # the radar check, by 20 MHz channel

    def check_s(self, setting: Setting) -> float:
        """How long a radio that goes to this setting may stay off the air, beyond its retune."""
        return max((self.checks_s.get(channel, 0.0) for channel in setting.covered), default=0.0)

    @property
    def neighbours(self) -> Iterator[str]:
        return chain(self.links, sorted(self.cables), self.interim)

    def reaches(self, radio: str, other: str, their_radio: str, channel: int | None) -> bool:
        """Whether the two radios would carry the link to `other` if both were on this channel."""
        facing = self.facing.get(other)
        return channel in self.links[other] and (facing is None or (radio, their_radio) in facing)


Topology = Mapping[str, TopologyRouter]


def differences(running: Mapping[str, Mapping[str, Setting]], target: Settings) -> Settings:
    """The target's setting for each radio that now runs a different one."""
    changed = {
        node: {radio: want for radio, want in target[node].items() if radios.get(radio, want) != want}
        for node, radios in running.items()
        if node in target
    }
    return {node: radios for node, radios in changed.items() if radios}


def without_dead_channels(topology: Topology, target: Settings) -> Topology:
    """A dead channel is no path. It stays, to be proved, only where the target leaves a link no other."""

    def planned(node: str) -> set[int | None]:
        return {at.channel for at in {**topology[node].radios, **target.get(node, {})}.values()}

    def live_links(node: str, router: TopologyRouter) -> Iterator[tuple[str, frozenset[int]]]:
        for other, dead in router.dead.items():
            if other not in router.facing and (live := router.links[other] - dead) & planned(node) & planned(
                other
            ):
                yield other, live

    return {
        node: replace(router, links={**router.links, **dict(live_links(node, router))})
        if router.dead
        else router
        for node, router in topology.items()
    }


def components(topology: Topology) -> Iterator[dict[str, int]]:
    """Each set of linked routers, with every router's distance in hops from the set's roots.

    The roots are its gateways. Without one, the set must at least stay in one piece around some router.
    """
    seen: set[str] = set()
    for start in sorted(topology, key=lambda node: -len(topology[node].links)):
        if start not in seen:
            component = _hops(topology, [start])
            seen.update(component)
            gateways = [node for node in component if topology[node].gateway]
            yield _hops(topology, gateways) if gateways else component


def _hops(topology: Topology, roots: list[str]) -> dict[str, int]:
    hops = dict.fromkeys(roots, 0)
    queue = deque(roots)
    while queue:
        node = queue.popleft()
        for other in topology[node].neighbours:
            if other not in hops:
                hops[other] = hops[node] + 1
                queue.append(other)
    return hops


class Paths:
    """Finds the routers of one component that have no path to a root, with the radios on given channels.

    A channel of None means that the radio is off the air: parked, or retuning.
    """

    def __init__(
        self, topology: Topology, hops: dict[str, int], channels: dict[str, dict[str, int | None]]
    ) -> None:
        self._topology = topology
        self._hops = hops
        self.channels = channels
        self._linked: dict[str, list[str]] = {}  # kept until a radio of the router or a neighbour moves

    @classmethod
    def as_running(cls, topology: Topology, hops: dict[str, int]) -> "Paths":
        running = {node: {name: at.channel for name, at in topology[node].radios.items()} for node in hops}
        return cls(topology, hops, running)

    def copy(self) -> "Paths":
        channels = {node: dict(radios) for node, radios in self.channels.items()}
        paths = Paths(self._topology, self._hops, channels)
        paths._linked = dict(self._linked)
        return paths

    def put(self, radio_id: RadioId, channel: int | None) -> int | None:
        """Set a radio's channel, and return the one that it had."""
        node, radio = radio_id
        had, self.channels[node][radio] = self.channels[node][radio], channel
        if had != channel:
            router = self._topology[node]
            for each in (node, *router.links, *router.interim):
                self._linked.pop(each, None)
        return had

    def unreachable(self, suspects: Iterable[str] | None = None) -> set[str]:
        """Those of the suspects (by default, all) that have no path, and the routers cut off with them."""
        unreachable: set[str] = set()
        attached: set[str] = set()
        for suspect in self._hops if suspects is None else suspects:
            if suspect in attached or suspect in unreachable:
                continue
            # Heading for the nearest root first finds most paths after a few routers.
            seen, heap = {suspect}, [(self._hops[suspect], suspect)]
            while heap:
                hops, node = heapq.heappop(heap)
                if hops == 0 or node in attached:
                    attached |= seen
                    break
                if (linked := self._linked.get(node)) is None:
                    linked = self._linked[node] = list(self._find_linked(node))
                for other in linked:
                    if other not in seen:
                        seen.add(other)
                        heapq.heappush(heap, (self._hops[other], other))
            else:
                unreachable |= seen
        return unreachable

    def unreachable_around(self, nodes: Iterable[str]) -> set[str]:
        """The routers that a change to these routers' radios may have left without a path."""
        routers = ((node, self._topology[node]) for node in nodes)
        return self.unreachable(each for node, own in routers for each in (node, *own.links, *own.interim))

    def _find_linked(self, node: str) -> Iterator[str]:
        router, own = self._topology[node], self.channels[node]
        yield from router.cables
        for other, reaching in chain(router.links.items(), router.interim.items()):
            theirs = self.channels[other]
            if other in router.facing:
                if any(own[x] == theirs[y] and own[x] in reaching for x, y in router.facing[other]):
                    yield other
            elif not reaching.intersection(own.values()).isdisjoint(theirs.values()):
                yield other

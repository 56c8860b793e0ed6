"""The radar events that routers have reported, and the channels that each router is to avoid for them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from meshtune.daemon.config import DAY_S
from meshtune_agent.common.channels import covered_channels
from meshtune_agent.common.protocol import Report
from meshtune_agent.common.radar import block_of

REMEMBERED_FOR_S = 7 * DAY_S
_KEPT_PER_ROUTER = 32
_ONE_HIT_S = 600.0  # one radar reaches its routers, and their reports the controller, within this time
_REST_GROWTH = 4


@dataclass
class RadarHit:
    """One router's event."""

    node: str
    channels: tuple[int, ...]
    heard: bool  # otherwise the router has only followed its neighbours
    at_s: float
    origin: str  # the agent's boot and clock, by which a repeated report is recognised
    is_over: bool = False  # its rest has ended


class RadarLog:
    """Keeps a week of radar events. Each further one in a block lengthens the rest that follows it."""

    def __init__(self, rest_s: float) -> None:
        self.hits: list[RadarHit] = []
        self.avoided: dict[str, frozenset[int]] = {}  # by router
        self._rest_s = rest_s

    def take(self, node: str, report: Report, now_s: float) -> list[RadarHit]:
        """Returns the events that are new."""
        if not report.radar:
            return []
        own = [hit for hit in self.hits if hit.node == node]
        known, fresh = {(hit.origin, hit.channels) for hit in own}, []
        for event in report.radar:
            origin = f"{report.status.boot} {event.at_s}"
            age_s = min(max(report.status.clock_s - event.at_s, 0.0), DAY_S)
            if (origin, event.channels) not in known:
                fresh.append(RadarHit(node, event.channels, event.heard, now_s - age_s, origin))
        for dropped in (own + fresh)[:-_KEPT_PER_ROUTER]:
            self.hits.remove(dropped)
        self.hits += fresh
        return fresh

    def update(
        self,
        in_earshot: Iterable[tuple[str, str]],
        now_s: float,
        *,
        may_return: bool,
        barred: Iterable[tuple[str, int]] = (),
    ) -> None:
        """A radar that one router has heard is probably near those that hear this router, too.

        `barred` has the channels that routers bar by themselves, which they do for longer after a reboot.
        """
        self.hits = [hit for hit in self.hits if not hit.is_over or now_s < hit.at_s + REMEMBERED_FOR_S]
        near: dict[str, set[str]] = {hit.node: {hit.node} for hit in self.hits if not hit.is_over}
        for pair in in_earshot if near else ():
            for node, other in (pair, pair[::-1]):
                near.get(node, set()).add(other)
        avoided: dict[str, set[int]] = {}
        for node, channel in barred:
            avoided.setdefault(node, set()).update(covered_channels(channel, 80))
        for hit in (each for each in self.hits if not each.is_over):
            hit.is_over = may_return and now_s >= hit.at_s + self._rest_after(hit, near[hit.node])
            for node in () if hit.is_over else near[hit.node] if hit.heard else [hit.node]:
                avoided.setdefault(node, set()).update(_blocks(hit))
        self.avoided = {node: frozenset(channels) for node, channels in avoided.items()}

    def rename(self, old: str, new: str) -> None:
        for hit in self.hits:
            hit.node = new if hit.node == old else hit.node

    def _rest_after(self, hit: RadarHit, near: set[str]) -> float:
        blocks, times, last_s = set(_blocks(hit)), 0, hit.at_s
        earlier = (each for each in self.hits if each.node in near and not blocks.isdisjoint(each.channels))
        for at_s in sorted((each.at_s for each in earlier), reverse=True):
            if at_s < last_s - _ONE_HIT_S:
                times, last_s = times + 1, at_s
        return min(self._rest_s * float(_REST_GROWTH) ** min(times, 8), REMEMBERED_FOR_S)


def _blocks(hit: RadarHit) -> Iterator[int]:
    return (part for block in set(map(block_of, hit.channels)) for part in covered_channels(block, 80))

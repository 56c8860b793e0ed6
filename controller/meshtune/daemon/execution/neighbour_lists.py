"""Telling routers their neighbours, their fallbacks, and their part in passing on news of the gateways."""

import math
from collections import deque

from meshtune.daemon.state.links import pair_of
from meshtune.daemon.state.mesh import MeshState
from meshtune.rollout.machine import Outbox
from meshtune_agent.common.protocol import MAX_NEIGHBOURS, MAX_NEWS_DEPTH, Brief, Neighbour

# Each neighbour list costs the router a write to flash, so only new neighbours and fallbacks go at once.
_REVIEWS_BETWEEN_LISTS = 10


class NeighbourLists:
    """Sends routers their neighbour lists (the `Brief` command) when those are out of date."""

    def __init__(self, mesh: MeshState) -> None:
        self._mesh = mesh
        self._timing = mesh.config.timing
        # For each router: when a list was last sent, and the list that the router had at that time.
        self._list_sent: dict[str, tuple[float, tuple[Neighbour, ...] | None]] = {}

    def due(self, now_s: float) -> Outbox:
        routers, links = self._mesh.inventory.routers, self._mesh.links
        designated: dict[str, list[str]] = {node: [] for node in routers}
        for a, b in links.designated:
            designated[a].append(b)
            designated[b].append(a)
        entry = {
            node: Neighbour(node, tuple(info.mac for info in router.report.radios))
            for node, router in routers.items()
        }
        outbox: Outbox = []
        gateways, online = sorted(self._mesh.gateways()), self._mesh.inventory.online(now_s)
        may_move, several_gateways = self._mesh.config.move_access_points, len(gateways) > 1
        sources = self._news_sources(gateways, online)
        for node, router in routers.items():
            has = router.report.neighbours
            listed = {each.node: each for each in has or ()}
            # Listing a link that has never had a channel would make a healthy mesh look broken to the router.
            wanted = {
                other: entry[other]
                for other in designated[node]
                if other in listed or links.shared_channels(pair_of(node, other))
            }
            # A neighbour that is away stays listed, even if its link has faded. A rescue starts from the
            # lists, and they are all that is left if the database is lost.
            for other in listed.keys() - wanted.keys() - online:
                if other in routers or other not in self._mesh.forgotten:
                    wanted[other] = entry.get(other, listed[other])
            neighbours = tuple(wanted[other] for other in sorted(wanted))[:MAX_NEIGHBOURS]
            has_new_neighbour = not listed.keys() >= wanted.keys()
            # While no path to a router is known, what it was told last is the best guess.
            told = router.report.news_source, router.report.news_depth
            is_source, depth = sources.get(node, told)
            can_use_radar = any(each.check_s for info in router.report.radios for each in info.channels)
            fallbacks = self._mesh.fallbacks if can_use_radar or router.report.fallbacks else ()
            has_other_fallbacks = fallbacks != router.report.fallbacks
            is_outdated = (
                neighbours != has
                or has_other_fallbacks
                or router.report.move_access_points not in (None, may_move)
                or router.report.several_gateways not in (None, several_gateways)
                or (router.report.passes_news and told != (is_source, depth))
            )
            if (
                is_outdated
                and node in online
                and (has_new_neighbour or has_other_fallbacks or self._may_send_list(node, has, now_s))
            ):
                self._list_sent[node] = now_s, has
                brief = Brief(
                    router.status.boot,
                    neighbours,
                    move_access_points=may_move,
                    news_source=is_source,
                    news_depth=depth,
                    fallbacks=fallbacks,
                    several_gateways=several_gateways,
                )
                outbox.append((node, brief))
        return outbox

    def _news_sources(self, gateways: list[str], online: set[str]) -> dict[str, tuple[bool, int]]:
        """For each router with a known path: whether news of a gateway must start there, and its depth.

        News travels only by radio between agents that pass it on. So it starts at each gateway, and again
        behind a cable or an older agent where no such path leads round.
        """
        mesh, routers = self._mesh, self._mesh.inventory.routers
        by_news: dict[str, list[str]] = {node: [] for node in routers}
        otherwise: dict[str, list[str]] = {node: [] for node in routers}
        working = mesh.links.designated - mesh.links.silent
        for pair in sorted(pair for pair in working | mesh.cables() if online.issuperset(pair)):
            carries_news = pair in working and all(routers[node].report.passes_news for node in pair)
            for node, other in (pair, pair[::-1]):
                (by_news if carries_news else otherwise)[node].append(other)
        # What lies behind an unmanaged peer is unknown, so a router that has one may be reached through it.
        behind_unmanaged = sorted(online & mesh.unmanaged_peers.seen_by.keys())
        starts = deque((gateway, 0) for gateway in gateways)
        sources: dict[str, tuple[bool, int]] = {}
        while starts or behind_unmanaged:
            start, depth = starts.popleft() if starts else (behind_unmanaged.pop(), 1)
            if start in sources:
                continue
            sources[start], frontier = (True, depth), [start]
            while frontier:
                node = frontier.pop()
                starts.extend((other, min(depth + 1, MAX_NEWS_DEPTH)) for other in otherwise[node])
                reached = [other for other in by_news[node] if other not in sources]
                sources.update(dict.fromkeys(reached, (False, depth)))
                frontier += reached
        return sources | dict.fromkeys(gateways, (True, 0))

    def _may_send_list(self, node: str, has: tuple[Neighbour, ...] | None, now_s: float) -> bool:
        at_s, had = self._list_sent.get(node, (-math.inf, None))
        last_one_was_lost = has == had
        return now_s >= at_s + self._timing.review_s * (1 if last_one_was_lost else _REVIEWS_BETWEEN_LISTS)

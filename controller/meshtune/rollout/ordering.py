"""Make before break: the order in which radios move, so that routers keep their path to a gateway.

A change becomes waves. In order of preference, the next wave is:

1. Parked radios coming up, which cuts nothing.
2. Every move that is safe even with all the wave's radios off the air at once. Each router then acts alone,
   and any mix of them may finish, fail or go back.
3. A bypass: a spare radio briefly takes a channel that carries the traffic around a radio that must move.
4. The smallest group found that restores every path by switching together. This is the only outage.

A radar check keeps a radio off the air for a minute or more. So no bypass takes a radar channel, and the
routers that such an outage cuts off make their own checks during it.

Radios that end parked go last, since until then they cost nothing and are the best ones for a bypass.
"""

import math
import random
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import zip_longest

from meshtune.rollout.topology import Paths, RadioId, Settings, Topology, components, differences
from meshtune_agent.common.protocol import Setting

MAX_BYPASSES_PER_RADIO = 2  # this limit guarantees that the ordering ends
GROUPS_COMPARED = 12
ATTEMPTS_X_ROUTERS = 400  # small components get several shuffled attempts at an order without outage
MAX_ATTEMPTS = 12

Moves = dict[RadioId, Setting]


@dataclass(frozen=True)
class Group:
    """Radios that switch at one moment, and are confirmed or undone together."""

    moves: Moves
    interrupted: frozenset[str] = frozenset()  # routers without a path while the radios retune


def order_moves(
    topology: Topology, target: Settings, effort: float, most_waves: int | None = None
) -> list[list[Group]]:
    """Waves of groups. Components cannot cut each other off, so theirs run side by side."""
    changes = differences({node: router.radios for node, router in topology.items() if router.online}, target)
    orders = []
    for hops in (hops for hops in components(topology) if changes.keys() & hops):
        order = _best_order(topology, hops, changes, effort)
        if most_waves and len(order) > most_waves:
            order = list(_merged(topology, hops, order, math.ceil(len(order) / most_waves)))
        orders.append(order)
    return [[group for wave in waves if wave for group in wave] for waves in zip_longest(*orders)]


def _merged(
    topology: Topology, hops: dict[str, int], waves: list[list[Group]], at_once: int
) -> Iterator[list[Group]]:
    """Each run of waves as one group. That cuts more routers off, but every path is back after each."""
    paths = Paths.as_running(topology, hops)
    now = {(node, radio): at for node in hops for radio, at in topology[node].radios.items()}
    for first in range(0, len(waves), at_once):
        groups = (group for wave in waves[first : first + at_once] for group in wave)
        ends = {radio_id: at for group in groups for radio_id, at in group.moves.items()}
        moves = {radio_id: at for radio_id, at in ends.items() if at != now[radio_id]}
        already = paths.unreachable()
        for radio_id in moves:
            paths.put(radio_id, None)
        yield [Group(moves, frozenset(paths.unreachable() - already))]
        for radio_id, at in moves.items():
            paths.put(radio_id, at.channel)
        now |= moves


def _best_order(
    topology: Topology, hops: dict[str, int], changes: Settings, effort: float
) -> list[list[Group]]:
    def disruption(waves: list[list[Group]]) -> tuple[int, float]:
        groups = [group for wave in waves for group in wave]
        sizes = [len({node for node, _ in group.moves}) for group in groups if group.interrupted]
        retunes = sum(len(group.moves) for group in groups)
        return max(sizes, default=0), sum(len(group.interrupted) for group in groups) + retunes / 4

    orders = []
    affordable = int(effort * ATTEMPTS_X_ROUTERS) // len(hops)
    for attempt in range(max(2, min(MAX_ATTEMPTS, affordable, len(hops) // 2))):
        # An aggressive ordering also takes radios for a bypass that are on their final channel or were taken
        # before. That avoids more outages, but where it does not it only adds retunes, so both ways are
        # tried.
        ordering = _Ordering(topology, hops, changes, random.Random(attempt), aggressive=attempt % 2 == 1)
        orders.append(ordering.without_detours())
        if disruption(orders[-1])[0] == 0:
            break
    return min(orders, key=disruption)


class _Ordering:
    """Makes one attempt at ordering the moves of one connected component into waves."""

    def __init__(
        self,
        topology: Topology,
        hops: dict[str, int],
        changes: Settings,
        rng: random.Random,
        *,
        aggressive: bool,
    ) -> None:
        self._aggressive = aggressive
        self._topology = topology
        self._rng = rng
        self._now = {(node, radio): at for node in hops for radio, at in topology[node].radios.items()}
        self._goal = {
            radio_id: changes.get(radio_id[0], {}).get(radio_id[1], at) for radio_id, at in self._now.items()
        }
        self._paths = Paths.as_running(topology, hops)
        self._unreachable = self._paths.unreachable()  # already without a path, so no move is blamed for them
        self._bypass_counts: Counter[RadioId] = Counter()

    def without_detours(self) -> list[list[Group]]:
        """The waves, without any run of waves that leaves every radio where it was."""
        waves: list[list[Group]] = []
        states = [list(self._now.values())]
        for wave in self._waves():
            waves.append(wave)
            states.append(list(self._now.values()))
            first = states.index(states[-1])
            del waves[first:], states[first + 1 :]
        return waves

    def _waves(self) -> Iterator[list[Group]]:
        while pending := [radio_id for radio_id, at in self._now.items() if at != self._goal[radio_id]]:
            self._rng.shuffle(pending)
            retuning = [radio_id for radio_id in pending if self._goal[radio_id].channel is not None]
            waking = [radio_id for radio_id in retuning if self._now[radio_id].channel is None]
            if safe := waking or self._safe_together(retuning or pending):
                yield self._apply_singly(self._to_goal(safe))
                continue
            bypasses, freed = self._plan_bypasses(retuning or pending)
            if freed:
                self._bypass_counts.update(bypasses.keys())
                yield self._apply_singly(bypasses)
                yield self._apply_singly(self._to_goal(freed))
            else:
                group = self._smallest_group(retuning or pending, pending)
                self._apply(group.moves)
                yield [group]

    def _safe_together(self, radio_ids: list[RadioId]) -> list[RadioId]:
        paths = self._paths.copy()
        return [radio_id for radio_id in radio_ids if self._take_off_air(paths, radio_id)]

    def _take_off_air(self, paths: Paths, radio_id: RadioId) -> bool:
        """Take the radio off the air if that cuts nobody off."""
        had = paths.put(radio_id, None)
        if had is not None and self._cut(paths, [radio_id]):
            paths.put(radio_id, had)
            return False
        return True

    def _plan_bypasses(self, blocked: list[RadioId]) -> tuple[Moves, list[RadioId]]:
        """The bypass moves for one wave, and the blocked radios that can then move in the next wave."""
        # The channels during each of the two waves.
        bypassing, moving = self._paths.copy(), self._paths.copy()
        bypasses: Moves = {}
        freed: list[RadioId] = []
        for radio_id in blocked:
            if radio_id in bypasses:
                continue
            busy, added = {*bypasses, *freed, radio_id}, {}
            had = moving.put(radio_id, None)
            while (cut := self._cut(moving, [radio_id])) and (
                bypass := self._add_bypass(bypassing, moving, cut, busy)
            ):
                added.update(bypass)
                busy.update(bypass)
            if cut:
                moving.put(radio_id, had)
                self._restore(bypassing, added)
                self._restore(moving, added)
            else:
                bypasses.update(added)
                freed.append(radio_id)
        return bypasses, freed

    def _add_bypass(self, bypassing: Paths, moving: Paths, cut: set[str], busy: set[RadioId]) -> Moves:
        """Find bypass moves that give some of `cut` a path, and apply them to both `Paths`.

        Empty if none do.
        """
        options = [
            bypass
            for inside, outside in self._crossings(cut)
            for bypass in self._bypasses_across(moving, inside, outside, busy)
        ]
        for bypass in sorted(options, key=self._bypass_cost):
            if all(self._take_off_air(bypassing, radio_id) for radio_id in bypass):
                for radio_id, setting in bypass.items():
                    moving.put(radio_id, setting.channel)
                if self._cut(moving, bypass) | (moving.unreachable(cut) - self._unreachable) < cut:
                    return bypass
            self._restore(bypassing, bypass)
            self._restore(moving, bypass)
        return {}

    def _bypasses_across(self, moving: Paths, a: str, b: str, busy: set[RadioId]) -> Iterator[Moves]:
        """Each way to bring up the link: one end joins a channel of the other, or both take a new one."""
        reaching = sorted(self._topology[a].links[b])
        for joiner, host in ((a, b), (b, a)):
            for channel in reaching:
                if channel in moving.channels[host].values():
                    yield from (
                        {radio_id: setting} for radio_id, setting in self._spare_radios(joiner, channel, busy)
                    )
        paired = set()
        for channel in reaching:
            for first, first_setting in self._spare_radios(a, channel, busy):
                for second, second_setting in self._spare_radios(b, channel, busy):
                    if (first, second) not in paired:
                        paired.add((first, second))
                        yield {first: first_setting, second: second_setting}

    def _spare_radios(self, node: str, channel: int, busy: set[RadioId]) -> Iterator[tuple[RadioId, Setting]]:
        router = self._topology[node]
        for radio, choices in router.choices.items():
            radio_id = node, radio
            available = (
                self._bypass_counts[radio_id] < MAX_BYPASSES_PER_RADIO
                if self._aggressive
                else not (self._bypass_counts[radio_id] or self._on_final_channel(radio_id))
            )
            available = available and channel not in router.checks_s
            if available and router.online and channel in choices and radio_id not in busy:
                yield radio_id, choices[channel]

    def _on_final_channel(self, radio_id: RadioId) -> bool:
        """Whether the radio is on its final channel. After a bypass it must move back, and may be blocked."""
        return self._now[radio_id] == self._goal[radio_id] and self._goal[radio_id].channel is not None

    def _bypass_cost(self, bypass: Moves) -> float:
        return (
            sum(
                1 + 2 * self._on_final_channel(radio_id) + 4 * self._bypass_counts[radio_id]
                for radio_id in bypass
            )
            + self._rng.random()
        )

    def _smallest_group(self, blocked: list[RadioId], pending: list[RadioId]) -> Group:
        best: Moves = {}
        by_outage = sorted(blocked, key=lambda radio_id: len(self._interrupted([radio_id])))
        for seed in by_outage[:GROUPS_COMPARED]:
            best = self._group_around([seed], pending, smaller_than=len(best) or len(pending) + 1) or best
        while any(map(self._needs_check, best)):
            cut = self._interrupted(best)
            waiting = [
                each for each in pending if each[0] in cut and each not in best and self._needs_check(each)
            ]
            if not waiting:
                break
            best = self._group_around([*best, *waiting], pending, smaller_than=len(pending) + 1)
        return Group(best, frozenset(self._interrupted(best)))

    def _needs_check(self, radio_id: RadioId) -> bool:
        return self._topology[radio_id[0]].check_s(self._goal[radio_id]) > 0

    def _group_around(self, seeds: list[RadioId], pending: list[RadioId], smaller_than: int) -> Moves:
        """Move the seeds, then keep adding the fewest moves that restore a link to those cut off."""
        paths = self._paths.copy()
        moves: Moves = {}
        more, cut = seeds, set[str]()
        while len(moves) + len(more) < smaller_than:
            for radio_id in more:
                moves[radio_id] = self._goal[radio_id]
                paths.put(radio_id, moves[radio_id].channel)
            cut = self._cut(paths, more) | (paths.unreachable(cut) - self._unreachable)
            if not cut or len(moves) == len(pending):
                return moves
            # A router on an interim link may have no neighbour with a path yet. Then all move at once.
            fixes = (fix for a, b in self._crossings(cut) for fix in self._fixes(paths, a, b))
            more = min(fixes, key=len, default=[]) or [each for each in pending if each not in moves]
        return {}

    def _fixes(self, paths: Paths, a: str, b: str) -> Iterator[list[RadioId]]:
        """Each set of moves to final channels that gives the link a shared channel."""
        for first in ((a, radio) for radio in self._topology[a].radios):
            for second in ((b, radio) for radio in self._topology[b].radios):
                channel = self._goal[first].channel
                if channel == self._goal[second].channel and self._topology[a].reaches(
                    first[1], b, second[1], channel
                ):
                    yield [
                        radio_id
                        for radio_id in (first, second)
                        if paths.channels[radio_id[0]][radio_id[1]] != channel
                    ]

    def _crossings(self, cut: set[str]) -> Iterator[tuple[str, str]]:
        for inside in sorted(cut):
            for outside in self._topology[inside].links:
                if outside not in cut and outside not in self._unreachable:
                    yield inside, outside

    def _interrupted(self, radio_ids: Iterable[RadioId]) -> set[str]:
        had = {radio_id: self._paths.put(radio_id, None) for radio_id in radio_ids}
        cut = self._cut(self._paths, had)
        self._restore(self._paths, had)
        return cut

    def _cut(self, paths: Paths, changed: Iterable[RadioId]) -> set[str]:
        return paths.unreachable_around({node for node, _ in changed}) - self._unreachable

    def _restore(self, paths: Paths, radio_ids: Iterable[RadioId]) -> None:
        for radio_id in radio_ids:
            paths.put(radio_id, self._now[radio_id].channel)

    def _to_goal(self, radio_ids: list[RadioId]) -> Moves:
        return {radio_id: self._goal[radio_id] for radio_id in radio_ids}

    def _apply_singly(self, moves: Moves) -> list[Group]:
        self._apply(moves)
        by_node: dict[str, Moves] = {}
        for radio_id in sorted(moves):
            by_node.setdefault(radio_id[0], {})[radio_id] = moves[radio_id]
        return [Group(own) for own in by_node.values()]

    def _apply(self, moves: Moves) -> None:
        self._now.update(moves)
        self._restore(self._paths, moves)
        self._unreachable = self._paths.unreachable(self._unreachable)

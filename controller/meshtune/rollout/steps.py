"""Turning ordered moves into steps: the radios to retune, the links to test and the neighbours to poll."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from meshtune.rollout.ordering import Group, Moves, order_moves
from meshtune.rollout.topology import Paths, RadioId, Settings, Topology, components, without_dead_channels
from meshtune_agent.common.protocol import Neighbour

# What a proposal allows for: a slow retune on OpenWrt, and a routing protocol with default timers.
SLOWEST_RETUNE_S, SLOWEST_ROUTING_S = 30.0, 60.0
_CONFIRMED_WITHIN_S = 50.0  # once routing has recovered: TCP backs off meanwhile


@dataclass(frozen=True)
class Step:
    """The routers that retune together, and the checks that must pass before their change is confirmed."""

    moves: Settings  # a router with no radio listed only stores the settings that it runs
    before: Settings  # all radios of those routers, as the order assumes them
    prove: dict[str, tuple[Neighbour, ...]]  # the links that each must carry traffic over afterwards
    # The routers that lose a link in this step. If these can still be reached, every router can.
    affected_neighbours: tuple[str, ...]
    interrupted: tuple[str, ...]  # without a path while the radios retune
    # The longest radar checks in its wave, on the way there and on the way back. Its links may wait for any.
    check_s: float = 0.0
    check_back_s: float = 0.0

    def without_proof_of(self, links: Collection[frozenset[str]]) -> "Step":
        prove = {
            node: tuple(each for each in neighbours if frozenset((node, each.node)) not in links)
            for node, neighbours in self.prove.items()
        }
        # Those at the other ends lose a link after all.
        losing = {
            other for link in links if not link.isdisjoint(self.moves) for other in link - self.moves.keys()
        }
        return replace(
            self, prove=prove, affected_neighbours=tuple(sorted({*self.affected_neighbours, *losing}))
        )


# Steps that run side by side.
Wave = tuple[Step, ...]


def order_steps(
    topology: Topology, target: Settings, effort: float = 1.0, most_waves: int | None = None
) -> list[Wave]:
    """The waves that take the mesh to the target. The target must keep every link of the topology.

    `most_waves` limits those that move radios, at the price of larger steps and more outages.
    """
    topology = without_dead_channels(topology, target)
    now = {node: dict(router.radios) for node, router in topology.items()}
    order = order_moves(topology, target, effort, most_waves)
    moving = [{radio: at for group in groups for radio, at in group.moves.items()} for groups in order]
    waves = []
    for number, groups in enumerate(order):
        check_s = max(topology[node].check_s(at) for (node, _), at in moving[number].items())
        check_back_s = max(topology[node].check_s(now[node][radio]) for node, radio in moving[number])
        steps = (_step(topology, now, group, moving[number:]) for group in groups)
        waves.append(tuple(replace(step, check_s=check_s, check_back_s=check_back_s) for step in steps))
        for (node, radio), setting in moving[number].items():
            now[node][radio] = setting
    moved = {node for wave in waves for step in wave for node in step.moves}
    unstored = [node for node, router in topology.items() if router.online and not router.stored]
    if storing := tuple(Step({n: {}}, {n: now[n]}, {n: ()}, (), ()) for n in unstored if n not in moved):
        waves.append(storing)
    return waves


def interrupted_routers(waves: Iterable[Wave]) -> list[str]:
    return sorted({node for wave in waves for step in wave for node in step.interrupted})


def longest_outage_s(waves: Iterable[Wave]) -> float:
    """How long a router that a step cuts off may be without a route."""
    check_s = max((step.check_s for wave in waves for step in wave if step.interrupted), default=0.0)
    return SLOWEST_RETUNE_S + check_s + SLOWEST_ROUTING_S


def radar_checks_s(waves: Iterable[Wave]) -> float:
    return sum(wave[0].check_s for wave in waves)


def longest_duration_s(waves: Sequence[Wave], lead_s: float) -> float:
    """How long the waves may take if no step fails."""
    return len(waves) * (
        lead_s + SLOWEST_RETUNE_S + SLOWEST_ROUTING_S + _CONFIRMED_WITHIN_S
    ) + radar_checks_s(waves)


def disturbs_more(waves: Sequence[Wave], announced: Sequence[Wave]) -> bool:
    return (
        not set(interrupted_routers(waves)) <= set(interrupted_routers(announced))
        or longest_outage_s(waves) > longest_outage_s(announced)
        or radar_checks_s(waves) > radar_checks_s(announced)
    )


def unannounced_outages(topology: Topology, target: Settings, waves: list[Wave]) -> list[str]:
    """The routers that these waves would cut off on a mesh that has changed since, beyond those they name."""
    topology, cut_off = without_dead_channels(topology, target), set[str]()
    for hops in components(topology):
        paths = Paths.as_running(topology, hops)
        for wave in waves:
            moves = {
                (node, radio): setting.channel
                for step in wave
                for node in step.moves.keys() & hops
                for radio, setting in step.moves[node].items()
                if radio in topology[node].radios
            }
            already = paths.unreachable()
            for channels in (dict.fromkeys(moves), moves):  # while the radios retune, and afterwards
                for radio_id, channel in channels.items():
                    paths.put(radio_id, channel)
                cut_off |= paths.unreachable_around({node for node, _ in moves}) - already
    return sorted(cut_off.difference(interrupted_routers(waves)))


def _step(topology: Topology, now: Settings, group: Group, ahead: list[Moves]) -> Step:
    """`ahead` has the moves of this wave, and of each later one."""
    moving, *later = ahead
    moves: Settings = {}
    for (node, radio), setting in group.moves.items():
        moves.setdefault(node, {})[radio] = setting

    def after_wave(node: str) -> dict[str, int | None]:
        """Two steps of one wave may each move one end of a link. Both then wait for that link."""
        return {radio: moving.get((node, radio), setting).channel for radio, setting in now[node].items()}

    def waves_left(ends: tuple[RadioId, RadioId]) -> int:
        return next((at for at, wave in enumerate(later) if not wave.keys().isdisjoint(ends)), len(later))

    def to_prove(node: str) -> Iterable[Neighbour]:
        router, own = topology[node], after_wave(node)
        for other in router.links:
            peerings = [
                ((node, radio), (other, theirs))
                for theirs, at in after_wave(other).items()
                for radio in own
                if at == own[radio] and router.reaches(radio, other, theirs, at)
            ]
            # Make before break: a new peering that will outlast the others is proved while they still work.
            longest = max(map(waves_left, peerings), default=0)
            lasting = [ends for ends in peerings if waves_left(ends) == longest]
            are_new = not any(moving.keys().isdisjoint(ends) for ends in lasting)
            radios = dict.fromkeys(theirs for _, (_, theirs) in (lasting if are_new else peerings))
            if radios and topology[other].online:  # it is the neighbour's agent that answers a probe
                yield Neighbour(other, tuple(topology[other].macs.get(radio, "") for radio in radios))

    def losing_a_link(node: str) -> Iterable[str]:
        left = {now[node][radio].channel for radio in moves[node]} - {None}
        for other in {*topology[node].links, *topology[node].peers} - moves.keys():
            if any(setting.channel in left for setting in now[other].values()):
                yield from _nearest_answering(topology, other)

    return Step(
        moves=moves,
        before={node: dict(now[node]) for node in moves},
        prove={node: tuple(to_prove(node)) for node in moves},
        affected_neighbours=tuple(
            sorted({other for node in moves for other in losing_a_link(node)} - moves.keys())
        ),
        interrupted=tuple(sorted(group.interrupted)),
    )


def _nearest_answering(topology: Topology, node: str) -> list[str]:
    """A router whose agent is silent or unreliable cannot be polled, so its neighbours answer for it."""

    def answers(each: str) -> bool:
        return topology[each].online and topology[each].answers

    return [node] if answers(node) else list(filter(answers, topology[node].links))

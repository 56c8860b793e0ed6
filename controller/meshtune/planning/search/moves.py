"""Moves from one valid plan to another: change a node or a link, then mend the links that this broke."""

from meshtune.planning.compiled import kernel
from meshtune.planning.search.chain import LINK, NEIGHBOUR, Chain, Mesh, set_radio
from meshtune.planning.search.chance import below, uniform
from meshtune.planning.search.objective import Tally


@kernel
def propose(mesh: Mesh, chain: Chain, tally: Tally, link: int) -> bool:
    """Make a random move at the link. If this returns False, what it left half done must be taken back."""
    end = below(chain.random, 2)
    node, peer = mesh.ends[link, end], mesh.ends[link, 1 - end]
    kind = uniform(chain.random)
    if kind < mesh.knobs[0]:
        _shuffle(mesh, chain, node)
    else:
        if kind < mesh.knobs[1]:
            channel = chain.tuned[peer, below(chain.random, mesh.radio_count[peer])]
        elif kind > 0.85 and mesh.move_cost > 0:
            channel = min(mesh.home[node, below(chain.random, mesh.radio_count[node])], mesh.parked)
        else:
            channel = _quiet_channel(mesh, chain, tally, node, peer)
        if not mesh.carries[link, channel]:
            return False
        leaving = chain.tuned[node, below(chain.random, mesh.radio_count[node])]
        for taker in (node, peer):
            if not _take(mesh, chain, taker, channel, leaving):
                return False
    if chain.moved_count[0] == 0 or not _mend(mesh, chain):
        return False
    _park_deserted(mesh, chain)
    return True


@kernel
def _quiet_channel(mesh: Mesh, chain: Chain, tally: Tally, node: int, peer: int) -> int:
    """The least crowded of a few."""
    quietest, least = chain.tuned[node, 0], 1e300
    for _ in range(1 + below(chain.random, int(mesh.knobs[2]))):
        channel = below(chain.random, mesh.parked)
        crowding = max(tally.crowding(node, channel), tally.crowding(peer, channel))
        if crowding < least:
            quietest, least = channel, crowding
    return quietest


@kernel
def _shuffle(mesh: Mesh, chain: Chain, node: int) -> None:
    """Park a radio, or let two trade channels, which can free one that reaches further or bring one home."""
    one, other = below(chain.random, mesh.radio_count[node]), below(chain.random, mesh.radio_count[node])
    first, second = chain.tuned[node, one], chain.tuned[node, other]
    if not chain.free[node]:
        return
    if first == second:
        if first != mesh.parked and mesh.allowed[node, one, mesh.parked]:
            set_radio(chain, node, one, mesh.parked)
    elif mesh.allowed[node, one, second] and mesh.allowed[node, other, first]:
        set_radio(chain, node, one, second)
        set_radio(chain, node, other, first)


@kernel
def _take(mesh: Mesh, chain: Chain, node: int, channel: int, leaving: int) -> bool:
    """Put the node on the channel, by preference with a parked radio or the one that is on `leaving`."""
    if chain.radios_on[node, channel]:
        return True
    if not chain.free[node]:
        return False
    chosen, highest = 0, 0.0
    for radio in range(mesh.radio_count[node]):
        now = chain.tuned[node, radio]
        if now == chain.kept[node, radio] and mesh.allowed[node, radio, channel]:
            appeal = (
                uniform(chain.random)
                + mesh.knobs[3] * (now == leaving)
                + mesh.knobs[4] * (now == mesh.parked)
            )
            if appeal > highest:
                chosen, highest = radio, appeal
    if highest > 0:
        set_radio(chain, node, chosen, channel)
    return highest > 0


@kernel
def _mend(mesh: Mesh, chain: Chain) -> bool:
    """Each neighbour that a retuned radio cut off follows it, or joins another radio of the same node."""
    # Most chains of repairs are cut short, but any length is possible: a whole mesh may have to move as one.
    longest = mesh.knobs[5] / uniform(chain.random) ** 0.5
    following = uniform(chain.random) < mesh.knobs[6]
    step = 0
    while step < chain.moved_count[0]:
        node, radio = chain.moved[step, 0], chain.moved[step, 1]
        step += 1
        left = chain.kept[node, radio]
        if left == mesh.parked:
            continue
        for arc in range(mesh.first_arc[node], mesh.first_arc[node + 1]):
            neighbour, link = mesh.arcs[arc, NEIGHBOUR], mesh.arcs[arc, LINK]
            if _connected(mesh, chain, node, neighbour, link):
                continue
            channel = chain.tuned[node, radio]
            if not following:
                other = chain.tuned[node, below(chain.random, mesh.radio_count[node])]
                channel = other if mesh.carries[link, other] else channel
            if not (mesh.carries[link, channel] and _take(mesh, chain, neighbour, channel, left)):
                return False
        if chain.moved_count[0] > longest:
            return False
    return True


@kernel
def _connected(mesh: Mesh, chain: Chain, node: int, neighbour: int, link: int) -> bool:
    shared = False
    for radio in range(mesh.radio_count[node]):
        channel = chain.tuned[node, radio]
        shared |= mesh.carries[link, channel] & (chain.radios_on[neighbour, channel] > 0)
    return shared


@kernel
def _park_deserted(mesh: Mesh, chain: Chain) -> None:
    """Park the radios that the move left without any neighbour on their channel."""
    for step in range(chain.moved_count[0]):
        node = chain.moved[step, 0]
        left = chain.kept[node, chain.moved[step, 1]]
        if left == mesh.parked:
            continue
        for arc in range(mesh.first_arc[node], mesh.first_arc[node + 1]):
            neighbour = mesh.arcs[arc, NEIGHBOUR]
            if (
                chain.radios_on[neighbour, left]
                and chain.free[neighbour]
                and _alone(mesh, chain, neighbour, left)
            ):
                for radio in range(mesh.radio_count[neighbour]):
                    if (
                        chain.tuned[neighbour, radio] == left == chain.kept[neighbour, radio]
                        and mesh.allowed[neighbour, radio, mesh.parked]
                        and not (mesh.move_cost > 0 and mesh.home[neighbour, radio] == left)
                    ):
                        set_radio(chain, neighbour, radio, mesh.parked)


@kernel
def _alone(mesh: Mesh, chain: Chain, node: int, channel: int) -> bool:
    for arc in range(mesh.first_arc[node], mesh.first_arc[node + 1]):
        if chain.radios_on[mesh.arcs[arc, NEIGHBOUR], channel]:
            return False
    return True

"""Making a proposal that puts one link on the channel that the operator asks for."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product

from meshtune.daemon.config import PlanningConfig
from meshtune.daemon.replanning.edited_plans import Wish, edited_proposal
from meshtune.daemon.replanning.proposals import Proposal
from meshtune.daemon.state.snapshot import Snapshot
from meshtune.errors import InputError, OperationError
from meshtune.model.check import violations
from meshtune.model.mesh import Mesh
from meshtune.planning.recommend import recommend
from meshtune.planning.request import Request
from meshtune.rollout.topology import Settings
from meshtune_agent.common.protocol import Setting

_MOST_SECONDS = 10.0  # an operator waits for the answer

_Ends = dict[tuple[int, int], Setting]  # by router and radio


def moved_link(snapshot: Snapshot, names: tuple[str, str], channel: int, config: PlanningConfig) -> Proposal:
    """Only the link's own radios move if that keeps every link. Otherwise the rest is planned around them."""
    mesh = snapshot.mesh
    ids = [node.id for node in mesh.nodes]
    link = next(
        (at for at, ends in enumerate(mesh.links.tolist()) if {ids[n] for n in ends} == {*names}), None
    )
    if link is None:
        raise OperationError(f"there is no link between {names[0]} and {names[1]}")
    if not (ways := list(_ways(snapshot, link, channel))):
        raise OperationError(f"the radios of {names[0]} and {names[1]} cannot both use channel {channel}")
    plans = (snapshot.plan(_as_settings(mesh, way)) for way in ways)
    if valid := [plan for plan in plans if not violations(mesh, plan.configuration)]:
        return _proposal(
            snapshot, snapshot.target(max(valid, key=lambda plan: plan.value()).configuration), config
        )
    request = Request(objective=snapshot.objective, effort=config.effort, time_limit_s=_MOST_SECONDS)
    for way in ways:
        with suppress(OperationError, InputError):
            found = recommend(_held(mesh, way), "auto", request).plan.configuration
            return _proposal(snapshot, snapshot.target(found), config)
    raise OperationError(f"with {mesh.link_name(link)} on channel {channel}, no plan keeps every link")


def _ways(snapshot: Snapshot, link: int, channel: int) -> Iterator[_Ends]:
    """Each pair of radios that could carry the link there. Those that carry it today come first."""
    mesh, running = snapshot.mesh, snapshot.plan({}).link_setting(link)

    def able(node: int) -> list[tuple[tuple[int, int], Setting]]:
        today = mesh.today[node]
        if there := [((node, radio), at) for radio, at in enumerate(today) if at.channel == channel]:
            return there[:1]
        return [
            ((node, radio), min(settings, key=lambda at: abs(at.width_mhz - running.width_mhz)))
            for radio in sorted(range(len(today)), key=lambda radio: today[radio].channel != running.channel)
            if (settings := [at for at in mesh.choices(node, radio) if at.channel == channel])
        ]

    return (dict(ends) for ends in product(*map(able, mesh.links[link].tolist())))


def _as_settings(mesh: Mesh, way: _Ends) -> Settings:
    return {
        mesh.nodes[node].id: {mesh.nodes[node].radios[radio].name: at} for (node, radio), at in way.items()
    }


def _held(mesh: Mesh, way: _Ends) -> Mesh:
    """The mesh with these radios moved already, and pinned there."""
    nodes = list(mesh.nodes)
    for (node, at), setting in way.items():
        radios = list(nodes[node].radios)
        radios[at] = replace(radios[at], setting=setting, pinned_channel=setting.channel)
        nodes[node] = replace(nodes[node], radios=tuple(radios))
    return replace(mesh, nodes=tuple(nodes))


def _proposal(snapshot: Snapshot, target: Settings, config: PlanningConfig) -> Proposal:
    wishes: list[Wish] = [
        (node, radio, at.channel, at.width_mhz)
        for node, radios in snapshot.moves(target).items()
        for radio, at in radios.items()
    ]
    return edited_proposal(snapshot, wishes, config.effort)

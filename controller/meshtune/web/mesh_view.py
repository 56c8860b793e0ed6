"""Scoring and laying out snapshots and proposals for the API. Both are immutable, so a thread may do it."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

from meshtune.daemon.config import ControllerConfig, TimingConfig
from meshtune.daemon.replanning.proposals import Proposal
from meshtune.daemon.state.links import Pair
from meshtune.daemon.state.performance import LinkFigures, busiest, summarise
from meshtune.daemon.state.snapshot import Snapshot
from meshtune.errors import OperationError
from meshtune.model.evaluation import MeshPlan
from meshtune.model.mesh import Mesh
from meshtune.rollout.steps import (
    SLOWEST_ROUTING_S,
    interrupted_routers,
    longest_duration_s,
    longest_outage_s,
    radar_checks_s,
)
from meshtune.rollout.topology import Settings
from meshtune.web import schema
from meshtune.writers.layout import channel_colours, node_positions, schematic_positions
from meshtune.writers.plan_document import plan_document
from meshtune.writers.plan_tables import channels_in_use, restarting_access_points
from meshtune.writers.site_export import site_document
from meshtune_agent.common.protocol import Setting


@dataclass(frozen=True, eq=False)
class MeshView:
    """The mesh at one moment, scored on its running channels, from which the API's documents are made."""

    measured_at: float
    plan: MeshPlan
    summary: schema.Measures
    nodes: dict[str, schema.Node]
    links: list[schema.RunningLink]  # in the mesh's order
    measured: Mapping[Pair, Mapping[Setting, LinkFigures]]
    figures: schema.MeshFigures

    @cached_property
    def link_index(self) -> dict[frozenset[str], int]:
        return {frozenset((link.a, link.b)): at for at, link in enumerate(self.links)}


def make_mesh_view(
    snapshot: Snapshot,
    nodes: dict[str, schema.Node],
    peered: set[frozenset[str]],
    warnings: dict[frozenset[str], schema.Notice],
    measured: Mapping[Pair, Mapping[Setting, LinkFigures]],
    measured_at: float,
) -> MeshView:
    plan = snapshot.plan({})
    document = plan_document(plan)
    links = []
    for link in document["links"]:
        ends = frozenset((link["a"], link["b"]))
        warning = warnings.get(ends)
        is_up = warning is None or warning.kind != "down"
        # The model scores a router that is away as if it were there, since plans must keep its links.
        link["operative"] &= is_up or all(nodes[end].online for end in ends)
        by_setting = measured.get((link["a"], link["b"]), {})
        found = busiest(
            {at: each for at, each in by_setting.items() if at.channel == link["channel"]} or by_setting
        )
        link["measured"] = found and schema.LinkFigures(**link_figures(*found))
        links.append(
            schema.RunningLink(**link, peered=ends in peered, up=is_up, warnings=[warning] if warning else [])
        )
    summary = document["summary"] | {"operative": sum(link.operative for link in links)}
    figures = schema.MeshFigures(
        **asdict(replace(summarise(measured.values()), router_mbps=plan.router_mbps))
    )
    return MeshView(measured_at, plan, schema.Measures(**summary), nodes, links, measured, figures)


def link_figures(setting: Setting, figures: LinkFigures) -> dict[str, Any]:
    return {"channel": setting.channel, "width_mhz": setting.width_mhz, **vars(figures)}


def bottleneck_of(plan: MeshPlan) -> schema.Bottleneck | None:
    if not (limit := plan.throughput and plan.throughput.bottleneck):
        return None
    node, setting = plan.mesh.nodes[limit.node], plan.configuration[limit.node][limit.radio]
    assert setting.channel is not None
    return schema.Bottleneck(
        node=node.id,
        radio=node.radios[limit.radio].name,
        channel=setting.channel,
        width_mhz=setting.width_mhz,
        routers_carried=limit.routers,
        waiting_share=round(1 - limit.own_share, 3),
    )


def routers_json(mesh_view: MeshView) -> str:
    rates = {route.node: route.path_mbps for route in list_routes(mesh_view.plan)}
    routers = [
        schema.ListedNode(**vars(node), path_mbps=rates.get(name) if node.online else None)
        for name, node in sorted(mesh_view.nodes.items())
    ]
    return schema.Routers(routers=routers).model_dump_json()


def links_json(mesh_view: MeshView) -> str:
    return schema.Links(links=mesh_view.links).model_dump_json()


class Layout:
    """Caches the routers' places on the map, which are slow to compute, until routers or links change."""

    def __init__(self, name: schema.LayoutName) -> None:
        self.name = name
        self._fingerprint: object = None
        self._points: list[list[float]] = []

    def points(self, mesh: Mesh) -> list[list[float]]:
        fingerprint = [(node.id, node.position) for node in mesh.nodes], mesh.links.tolist()
        if fingerprint != self._fingerprint:
            place = node_positions if self.name == "positions" else schematic_positions
            self._points = place(mesh).round(2).tolist()
            self._fingerprint = fingerprint
        return self._points


def mesh_json(layout: Layout, mesh_view: MeshView) -> str:
    mesh = mesh_view.plan.mesh
    return schema.Mesh(
        layout=layout.name,
        measured_at=mesh_view.measured_at,
        sinr_threshold_db=mesh.sinr_threshold_db,
        channels=[
            schema.ChannelColour(channel=channel, colour=colour)
            for channel, colour in channel_colours(
                dict.fromkeys([*mesh.channels, *channels_in_use(mesh_view.plan)])
            ).items()
        ],
        objective=mesh_view.plan.objective,
        summary=mesh_view.summary,
        bottleneck=bottleneck_of(mesh_view.plan),
        routes=list_routes(mesh_view.plan),
        nodes=[
            schema.MappedNode(**vars(mesh_view.nodes[node.id]), x=x, y=y, surveyed=node.position is not None)
            for node, (x, y) in zip(mesh.nodes, layout.points(mesh), strict=True)
        ],
        links=mesh_view.links,
    ).model_dump_json()


def proposal_document(proposal: Proposal, timing: TimingConfig) -> schema.Proposal:
    moved = proposal.snapshot.moves(proposal.target)
    moves = list_moves(proposal.snapshot.settings, moved)
    proposed = plan_document(proposal.plan)
    return schema.Proposal(
        id=proposal.id,
        made_at=proposal.made_at,
        need=proposal.need,
        waiting_for=None,
        objective=proposal.plan.objective,
        running=plan_document(proposal.running)["summary"],
        proposed=proposed["summary"],
        bottleneck=bottleneck_of(proposal.plan),
        radios_moved=len(moves),
        routers_moved=len(moved),
        waves=len(proposal.waves),
        interrupted=interrupted_routers(proposal.waves),
        away=proposal.away,
        longest_outage_s=longest_outage_s(proposal.waves),
        longest_duration_s=longest_duration_s(proposal.waves, timing.lead_s),
        radar_checks_s=radar_checks_s(proposal.waves),
        rerouting_s=SLOWEST_ROUTING_S,
        probation_s=timing.probation_s,
        moves=moves,
        links=proposed["links"],
        routes=list_routes(proposal.plan),
        access_points_restarted=[
            schema.AccessPoint(node=node, radio=radio)
            for node, radio in restarting_access_points(proposal.plan)
        ],
    )


def list_routes(plan: MeshPlan) -> list[schema.Route]:
    return [
        schema.Route(
            node=plan.mesh.nodes[hop.node].id,
            next_hop=plan.mesh.nodes[hop.towards].id,
            channel=hop.setting.channel,
            width_mhz=hop.setting.width_mhz if hop.setting.channel else None,
            routers_carried=hop.routers,
            path_mbps=round(hop.path_mbps, 3),
            fullness=round(hop.fullness, 3),
        )
        for hop in (plan.throughput.hops if plan.throughput else ())
    ]


def list_moves(before: Settings, moves: Settings) -> list[schema.Move]:
    return [
        schema.Move(
            node=node,
            radio=radio,
            from_channel=before[node][radio].channel,
            to_channel=setting.channel,
            from_width_mhz=before[node][radio].width_mhz,
            to_width_mhz=setting.width_mhz,
        )
        for node, radios in moves.items()
        for radio, setting in radios.items()
    ]


def site_json(snapshot: Snapshot, config: ControllerConfig) -> str:
    """Each radio lists the channels that it can use, so that `meshtune plan --channels` can try others."""
    if not snapshot.mesh.nodes:
        raise OperationError("no router has reported yet")
    asked = {"objective": snapshot.objective} if config.planning.objective else {}
    return json.dumps(site_document(snapshot.mesh) | asked)


def network_graph(mesh_view: MeshView, mesh: str, version: str) -> dict[str, Any]:
    """NetJSON. A link is listed while it is peered, so that a watcher of the graph sees it go down."""
    return {
        "type": "NetworkGraph",
        "protocol": "meshtune",
        "version": version,
        "metric": "hop",
        "label": mesh,
        "nodes": [
            {
                "id": node.id,
                "label": node.id,
                "local_addresses": [radio.mac for radio in node.radios],
                "properties": {"gateway": node.gateway, "online": node.online},
            }
            for node in mesh_view.nodes.values()
        ],
        "links": [
            {
                "source": link.a,
                "target": link.b,
                "cost": 1.0,
                "properties": link.model_dump(include={"channel", "sinr_db", "operative", "capacity_mbps"}),
            }
            for link in mesh_view.links
            if link.peered
        ],
    }

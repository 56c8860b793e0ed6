"""A plan as JSON. Scripts rely on these fields: add to them, and never change one."""

import math
from collections.abc import Sequence
from typing import Any

from meshtune.model.evaluation import MeshPlan
from meshtune.model.throughput.estimate import Hop
from meshtune_agent.common.protocol import Setting


def plan_document(plan: MeshPlan, ids: Sequence[str] | None = None) -> dict[str, Any]:
    """If `ids` are given, the plan's nodes go by names for people, which the document adds beside the ids."""
    nodes, links = plan.mesh.nodes, plan.links
    ids = ids or [node.id for node in nodes]
    hops = {hop.node: hop for hop in plan.throughput.hops} if plan.throughput else {}
    routed = {frozenset((hop.node, hop.towards)): hop for hop in hops.values() if hop.setting.channel}
    return {
        "links": [
            {
                "a": ids[a],
                "b": ids[b],
                **_setting(plan.link_setting(link)),
                "sinr_db": _rounded(links.sinr_db[link]),
                "operative": bool(links.operative[link]),
                "capacity_mbps": _rounded(links.capacity_mbps[link]),
                "weight": float(plan.mesh.weights[link]),
                **_load(routed.get(frozenset((a, b)))),
            }
            for link, (a, b) in enumerate(plan.mesh.links.tolist())
        ],
        "nodes": [
            {
                "id": ids[at],
                **({} if node.id == ids[at] else {"name": node.id}),
                "radios": [
                    {"name": radio.name, **_setting(setting)}
                    for radio, setting in zip(node.radios, settings, strict=True)
                ],
                "next_hop": ids[hops[at].towards] if at in hops else None,
            }
            for at, (node, settings) in enumerate(zip(nodes, plan.configuration, strict=True))
        ],
        "summary": plan_summary(plan),
    }


def plan_summary(plan: MeshPlan) -> dict[str, Any]:
    return {
        "links": len(plan.mesh.links),
        **plan_measures(plan),
        "upper_bound": int(plan.links.upper_bound),
        "proven_optimal": bool(plan.links.proven_optimal),
    }


def plan_measures(plan: MeshPlan) -> dict[str, Any]:
    throughput = plan.throughput
    return {
        "router_mbps": plan.router_mbps,
        "typical_router_mbps": throughput and _rounded(throughput.typical_mbps),
        "operative": plan.links.operative_count,
        "mean_capacity_mbps": _rounded(plan.links.mean_capacity_mbps),
        "p10_capacity_mbps": _rounded(plan.links.p10_capacity_mbps),
    }


def _load(hop: Hop | None) -> dict[str, float]:
    return {"routers_carried": hop.routers if hop else 0, "fullness": round(hop.fullness, 3) if hop else 0.0}


def _setting(setting: Setting) -> dict[str, int | None]:
    is_on = setting.channel is not None
    return {"channel": setting.channel, "width_mhz": setting.width_mhz if is_on else None}


def _rounded(value: float) -> float | None:
    return round(float(value), 3) if math.isfinite(value) else None

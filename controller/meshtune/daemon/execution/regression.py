"""Whether a plan has made the mesh clearly worse, by what its links now do.

Both configurations are scored on the same signal levels, each with the bit rates that were measured on its
own channels. Bit rates hardly depend on load, so the verdict holds whether the mesh got busier or quieter.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from meshtune.daemon.state.performance import OLD_AFTER_S, DirectedRate, MeshFigures
from meshtune.daemon.state.snapshot import Snapshot
from meshtune.defaults import Objective
from meshtune.model.capacity import fair_mean_mbps
from meshtune.model.evaluation import MeshPlan
from meshtune.model.mesh import MeasuredRate, Mesh
from meshtune.model.throughput.corrections import rate_factors
from meshtune.planning.recommend import is_better
from meshtune.rollout.topology import Settings
from meshtune_agent.common.protocol import Setting

WORSE_BY = 0.05
_STANDARD_ERRORS = 1.5  # on each side, which makes about two on the difference
_LEAST_LOG_ERROR = 0.03  # rate control stays put for a while, so equal samples prove less than they seem to
_MUCH_BUSIER = 1.5
_IDLE_MBPS = 0.1
_TO_BLAME_BELOW = 0.7


def comparable_retry_share(before: MeshFigures | None, after: MeshFigures) -> float | None:
    """The mesh's share of retries before a plan. None if it has got busier, which means more collisions."""
    if before is None or before.traffic_mbps is None or after.traffic_mbps is None:
        return None
    return (
        before.retry_share if after.traffic_mbps <= _MUCH_BUSIER * before.traffic_mbps + _IDLE_MBPS else None
    )


def regression(
    snapshot: Snapshot,
    before: Settings,
    after: Settings,
    rates: Sequence[DirectedRate],
    usual_retry_share: float | None,
    now_s: float,
) -> str | None:
    """How `after` is worse than `before`, or None if it is not clearly so."""
    index = {node.id: at for at, node in enumerate(snapshot.mesh.nodes)}
    retried = {each[:2]: each.retry_share for each in rates if _runs(before, *each[:3])}
    judged = []
    for tx, rx, setting, rate, retry_share in rates:
        # The benefit of the doubt goes to the new settings.
        side = _runs(after, tx, rx, setting) - _runs(before, tx, rx, setting)
        mbps = rate.mbps * math.exp(side * _STANDARD_ERRORS * max(rate.log_error, _LEAST_LOG_ERROR))
        if (
            side > 0 and usual_retry_share is not None
        ):  # fewer retries are no credit: the model counts that gain
            mbps *= min((1 - retry_share) / max(1 - retried.get((tx, rx), usual_retry_share), 0.01), 1.0)
        judged.append(MeasuredRate(index[tx], index[rx], setting, mbps, now_s > rate.at_s + OLD_AFTER_S))
    mesh = replace(snapshot.mesh, bit_rates=tuple(judged))
    old, new = (MeshPlan(mesh, snapshot.configuration(each), snapshot.objective) for each in (before, after))
    changes = _changes(mesh, before, after)
    blamed = min(changes, key=changes.__getitem__, default=None)
    if blamed is None or changes[blamed] >= _TO_BLAME_BELOW:
        return "the earlier channels measure better" if _scores_worse(new, old) else None
    if not (_scores_worse(new, old) or _is_slower(new, old, changes)):
        return None
    tx, rx = (mesh.nodes[end].id for end in blamed[:2])
    return (
        f"the earlier channels measure better; on {blamed.setting}, {tx} sends to {rx} "
        f"at only {changes[blamed]:.0%} of the rate that was predicted"
    )


def _scores_worse(new: MeshPlan, old: MeshPlan) -> bool:
    # Among operative plans, capacity counts too: a jammed link is worse than a crowded one.
    measures: set[Objective] = {new.objective, "capacity" if new.objective == "operative" else new.objective}
    return not is_better(new, old, 0.0) and any(is_better(old.by(m), new.by(m), WORSE_BY) for m in measures)


def _is_slower(new: MeshPlan, old: MeshPlan, changes: dict[MeasuredRate, float]) -> bool:
    """Only the throughput model takes bit rates, so it has a say in plans for the other objectives."""
    if new.mesh.has_gateway:
        return _scores_worse(new.by("throughput"), old.by("throughput"))
    worst_last = sorted(changes.items(), key=lambda each: -each[1])
    factors = {frozenset(rate[:2]): min(change, 1.0) for rate, change in worst_last}
    new_mbps, old_mbps = (each.by("capacity").links.capacity_mbps for each in (new, old))
    new_mbps = new_mbps * [factors.get(frozenset(ends), 1.0) for ends in new.mesh.links.tolist()]
    new_mean, old_mean = (fair_mean_mbps(each, new.mesh.weights) for each in (new_mbps, old_mbps))
    return bool(new_mean * (1 + WORSE_BY) < old_mean or new_mbps.min() < _TO_BLAME_BELOW * old_mbps.min())


def _changes(mesh: Mesh, before: Settings, after: Settings) -> dict[MeasuredRate, float]:
    """For each rate on a new setting: its factor on the model, over that of its routers before the change."""
    earlier, later = {}, {}
    for rate, factor in rate_factors(mesh).items():
        link = mesh.nodes[rate.tx].id, mesh.nodes[rate.rx].id, rate.setting
        if _runs(before, *link):
            earlier[rate.tx, rate.rx] = factor
        elif _runs(after, *link):
            later[rate] = factor
    return {rate: factor / earlier[rate[:2]] for rate, factor in later.items() if rate[:2] in earlier}


def _runs(settings: Settings, a: str, b: str, setting: Setting) -> bool:
    """Whether the two routers would peer on this channel, at this width."""
    ends = (settings.get(node, {}).values() for node in (a, b))
    widths = (max((at.width_mhz for at in end if at.channel == setting.channel), default=0) for end in ends)
    return min(widths) == setting.width_mhz

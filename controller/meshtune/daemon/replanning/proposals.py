"""Making a proposal from a snapshot, and telling when one is stale. These functions are pure, and slow."""

import threading
from dataclasses import dataclass, replace

from meshtune.daemon.config import ControllerConfig
from meshtune.daemon.replanning.radar_free_path import held_to_radar_free_path
from meshtune.daemon.state.snapshot import Snapshot
from meshtune.errors import NoValidPlanError
from meshtune.model.check import violations
from meshtune.model.evaluation import MeshPlan
from meshtune.planning.advice import Advice, advise
from meshtune.planning.recommend import (
    MODEL_ERROR,
    Recommendation,
    gains,
    is_better,
    reason_to_change,
    recommend,
)
from meshtune.planning.request import Request
from meshtune.rollout.steps import Wave, order_steps, unannounced_outages
from meshtune.rollout.topology import Settings
from meshtune.text import listed
from meshtune_agent.common.protocol import Setting

_BEYOND_DOUBT = 3  # times the least gain


@dataclass(frozen=True, eq=False)
class Proposal:
    """A plan that is made but not yet applied, with its waves and the running settings that it beats."""

    snapshot: Snapshot
    running: MeshPlan
    plan: MeshPlan
    target: Settings
    waves: list[Wave]
    need: str | None  # why the running channels cannot stay, whatever the gain
    urgent: bool  # a link is down
    id: int = 0
    made_at: float = 0.0  # Unix time
    is_edited: bool = False  # the operator wrote it

    @property
    def away(self) -> list[str]:
        """The routers that take no part. One that is just returning may be cut off again."""
        return sorted(self.snapshot.settings.keys() - self.snapshot.online)


@dataclass(frozen=True, eq=False)
class PlanningResult:
    """What one run of the planner found."""

    proposal: Proposal | None  # None if the running channels, or the standing proposal, are good enough
    advice: Advice | None  # if little can be gained, what would help


def propose(
    snapshot: Snapshot,
    config: ControllerConfig,
    stop: threading.Event,
    *,
    with_advice: bool = True,
    standing: Proposal | None = None,
    runs_a_plan: bool = False,
) -> PlanningResult:
    """A checked plan that is needed or gains enough, or else advice.

    An operator may be reading the `standing` proposal, so it is replaced only for a good reason.
    """
    if not len(snapshot.mesh.links):
        return PlanningResult(None, None)
    wanted = config.planning
    request = Request(
        objective=snapshot.objective, time_limit_s=wanted.time_limit_s, effort=wanted.effort, stop=stop
    )
    found = _meeting_locks(snapshot, _recommend(snapshot, config, request))
    if found.plan is found.today:
        with_advice = with_advice and wanted.advice and wanted.solver == "auto"
        return PlanningResult(None, advise(found, request) if with_advice else None)
    if runs_a_plan and not found.need and not _gains_beyond_doubt(found, config.policy.min_gain):
        return PlanningResult(None, None)
    target = snapshot.target(found.plan.configuration)
    urgent = bool(snapshot.check_failures(snapshot.settings))
    if standing and not (
        (urgent and not standing.urgent)
        or (
            not standing.is_edited
            and is_better(found.plan, snapshot.plan(standing.target), config.policy.min_gain)
        )
    ):
        return PlanningResult(None, None)
    waves = order_steps(snapshot.topology, target, wanted.effort)
    return PlanningResult(
        Proposal(snapshot, found.today, found.plan, target, waves, found.need, urgent), None
    )


def _recommend(snapshot: Snapshot, config: ControllerConfig, request: Request) -> Recommendation:
    """A plan that would leave routers to radar's mercy is made again, with their radar-free radios held."""
    solver, min_gain = config.planning.solver, config.policy.min_gain
    found = recommend(snapshot.mesh, solver, request, min_gain)
    if found.plan is found.today or not (held := held_to_radar_free_path(snapshot, found.plan.configuration)):
        return found
    plan = snapshot.plan(snapshot.target(recommend(held, solver, request, min_gain).plan.configuration))
    if problems := violations(snapshot.mesh, plan.configuration):
        raise NoValidPlanError(problems[0])
    is_worthwhile = found.need or is_better(plan, found.today, max(min_gain, MODEL_ERROR))
    return replace(found, plan=plan if is_worthwhile else found.today)


def _meeting_locks(snapshot: Snapshot, found: Recommendation) -> Recommendation:
    """An unmet lock is a need. The planner sees none in a parked radio, which only has to be switched on."""
    if not (unmet := snapshot.broken_lock({})):
        return found
    target = snapshot.target(found.plan.configuration)
    for (node, radio), channel in snapshot.locks.items():
        if target[node][radio].channel != channel:
            target[node][radio] = Setting(channel)
    plan = snapshot.plan(target)
    if problems := violations(snapshot.mesh, plan.configuration):
        raise NoValidPlanError(problems[0])
    return Recommendation(found.today, plan, unmet)


def _gains_beyond_doubt(found: Recommendation, min_gain: float) -> bool:
    """Whether a plan for throughput is worth replacing another with.

    Each search makes the most of the errors in that hour's readings, so on a still mesh one of them would
    sooner or later seem to gain enough. A real gain is large, or remains when the levels are a little off.
    """
    plan, today, min_gain = found.plan, found.today, max(min_gain, MODEL_ERROR)
    if plan.objective != "throughput" or is_better(plan, today, _BEYOND_DOUBT * min_gain):
        return True
    return (plan.cautious_mbps or 0.0) >= (today.cautious_mbps or 0.0) * (1 + min_gain)


def stale_reason(proposal: Proposal, now: Snapshot) -> str | None:
    """Why the proposal no longer fits the mesh, or None."""
    then = proposal.snapshot
    if then.settings.keys() != now.settings.keys():
        return "routers have come or gone"
    linked = {then.mesh.nodes[at].id for at in then.mesh.links.flat}
    if any(then.settings[node] != now.settings[node] for node in linked):
        return "radios have moved"
    plan = now.plan(proposal.target)
    if problems := violations(now.mesh, plan.configuration):
        return problems[0]
    if more := unannounced_outages(now.topology, proposal.target, proposal.waves):
        return f"it would now cut off {listed(more)} too"
    if broken := now.broken_lock(proposal.target):
        return broken
    is_needed = proposal.is_edited or now.broken_lock({}) or reason_to_change(now.mesh)
    if not is_needed and not gains(plan, now.plan({}), 0.0, jammed=True):
        return "it is no longer better than the running channels"
    return None

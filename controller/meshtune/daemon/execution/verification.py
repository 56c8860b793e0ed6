"""Judging a rollout once its last wave is confirmed."""

from dataclasses import dataclass, replace

from meshtune.daemon.execution.catch_up import destination
from meshtune.daemon.execution.regression import comparable_retry_share, regression
from meshtune.daemon.state.mesh import MeshState
from meshtune.daemon.state.modelling import take_snapshot
from meshtune.daemon.state.performance import MeshFigures
from meshtune.daemon.storage.records import Rollout, RolloutState
from meshtune.model.evaluation import MeshPlan
from meshtune.rollout.topology import Settings, differences
from meshtune.text import listed


@dataclass(frozen=True)
class Verdict:
    state: RolloutState
    outcome: str | None = None


class Verification:
    """Waits to hear from every router again, and for a plan also measures the mesh."""

    def __init__(self, rollout: Rollout, mesh: MeshState, now_s: float) -> None:
        self._rollout = rollout
        self._mesh = mesh
        self._timing = timing = mesh.config.timing
        self._began_s = now_s
        self._due_s = now_s + (timing.verify_s if rollout.kind == "plan" else 0.0)

    def postpone(self, now_s: float) -> None:
        """Call while the controller is held, since it may not be hearing from the routers."""
        self._due_s = max(self._due_s, now_s + self._mesh.report_cycle_s())

    def verdict(self, now_s: float) -> Verdict | None:
        """None while it is too early to tell."""
        if now_s < self._due_s:
            return None
        rollout, routers = self._rollout, self._mesh.inventory.routers
        silent = [
            node
            for node in rollout.online_before
            if node in routers and not routers[node].has_just_reported(now_s, since_s=self._began_s)
        ]
        # A router may only be restarting, or finding its way back, so it gets some time.
        is_patient = now_s < self._due_s + self._timing.probation_s
        wanted = rollout.target
        if rollout.kind != "plan":
            wanted = destination(self._mesh, rollout.kind, wanted, now_s)
        if cut_off := [node for node in silent if self._lost_a_channel(node, wanted)]:
            state: RolloutState = "worse" if rollout.kind in ("plan", "rescue") else "failed"
            return None if is_patient else Verdict(state, f"{listed(cut_off)} fell silent")
        if silent and now_s < self._due_s + self._mesh.report_cycle_s():
            return None
        if rollout.awaited and not has_reached_anyone(rollout, self._mesh, now_s):
            is_waiting = now_s < self._due_s + self._timing.rescue_after_s
            return None if is_waiting else Verdict("failed", f"{listed(rollout.awaited)} did not come back")
        if rollout.kind == "plan" and (harm := self._measure(now_s)):
            return Verdict("worse", harm)
        behind = sorted(differences(self._mesh.inventory.settings(), wanted))
        return Verdict("confirmed", f"{listed(behind)} did not follow yet" if behind else None)

    def _lost_a_channel(self, node: str, target: Settings) -> bool:
        """Whether the rollout changed the router, or took a channel from it and a router that it hears."""
        before = self._rollout.before
        if differences({node: before.get(node, {})}, target):
            return True
        near = (
            tx if rx == node else rx
            for tx, rx in self._mesh.measurements.signals.strongest
            if node in (tx, rx)
        )
        own = _channels(before, node)
        running = self._mesh.inventory.settings()  # a router that was cut off may have left the target again
        return any(
            (own & _channels(before, other)) - (_channels(target, other) & _channels(running, other))
            for other in near
            if other in target
        )

    def _measure(self, now_s: float) -> str | None:
        """Record a plan's figures. Returns how it made the mesh worse, or None if it did not."""
        rollout, mesh = self._rollout, self._mesh
        mesh.review(now_s)
        snapshot = take_snapshot(mesh, now_s, rollout.target)
        after = rollout.figures_after = figures_with_estimate(mesh, snapshot.plan({}), now_s)
        moved = differences(rollout.before, rollout.target)
        for pair in sorted(mesh.links.silent - set(rollout.silent_before)):
            if not moved.keys().isdisjoint(pair):
                return f"link {' - '.join(pair)} carries no traffic"
        if not rollout.optional or snapshot.check_failures(rollout.before):
            return None  # there is nothing better to go back to
        rates, retry_share = (
            mesh.performance.rates(now_s),
            comparable_retry_share(rollout.figures_before, after),
        )
        return regression(snapshot, rollout.before, rollout.target, rates, retry_share, now_s)


def has_reached_anyone(rollout: Rollout, mesh: MeshState, now_s: float) -> bool:
    """Whether a router that a rescue awaits is back."""
    awaited = (mesh.inventory.node_of_mac.get(each, each) for each in rollout.awaited)
    return not mesh.inventory.online(now_s).isdisjoint(awaited)


def figures_with_estimate(mesh: MeshState, running: MeshPlan, now_s: float) -> MeshFigures:
    return replace(mesh.figures(now_s), router_mbps=running.router_mbps)


def _channels(settings: Settings, node: str) -> set[int]:
    return {each.channel for each in settings.get(node, {}).values() if each.channel}

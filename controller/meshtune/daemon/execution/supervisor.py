"""The life of a rollout.

    running --all waves confirmed--> verifying --every router reports, and it measures no worse--> confirmed
    running --a router fails three times--> failed
    verifying --a router is missing, or it measures worse--> worse
    running or verifying --rollback--> cancelled, and a rollback begins
    running --a rescue falls due during a plan or a catch-up--> cancelled, and the rescue begins

A plan or a rescue that ends badly is reverted. If the steps of any other rollout fail, the target is dropped
and planning starts from where the radios are. A router found away from the target starts a catch-up, and one
that is heard but stays cut off starts a rescue.
"""

import logging
import math
import random
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

from meshtune.daemon.execution.catch_up import CatchUpBackoff, destination, fitting_target
from meshtune.daemon.execution.executor import RolloutExecutor
from meshtune.daemon.execution.rescue import Rescue, Rescuer
from meshtune.daemon.execution.verification import (
    Verdict,
    Verification,
    figures_with_estimate,
    has_reached_anyone,
)
from meshtune.daemon.replanning.proposals import Proposal
from meshtune.daemon.state.mesh import MeshState
from meshtune.daemon.state.missing import AWAITED_FOR_S
from meshtune.daemon.state.modelling import take_snapshot
from meshtune.daemon.storage.journal import Journal
from meshtune.daemon.storage.records import Rollout, RolloutKind, RolloutState
from meshtune.errors import OperationError
from meshtune.rollout.machine import Outbox, WaveRunner
from meshtune.rollout.steps import Wave
from meshtune.rollout.topology import Settings
from meshtune.text import listed
from meshtune_agent.common.protocol import Status

_MOST_DOUBLINGS = 4


class Supervisor:
    """Starts rollouts, verifies their results, and reverts a plan that fails or measures worse."""

    def __init__(
        self, mesh: MeshState, journal: Journal, background: Executor, rng: random.Random, now_s: float
    ) -> None:
        self.rollout = next(iter(journal.database.rollouts(1)), None)  # the latest, active or not
        self.runner: WaveRunner | None = None  # the latest waves, kept for display
        self._mesh = mesh
        self._config = mesh.config
        self._journal = journal
        self._desired = journal.desired_state
        self._background = background
        self._rng = rng
        self._catch_up_backoff = CatchUpBackoff(mesh.inventory, mesh.config.timing.review_s)
        self._executor: RolloutExecutor | None = None
        self._verification: Verification | None = None
        self._rescuer = Rescuer(mesh)
        self._first_serial = self._desired.serial
        self._heard_from: set[str] = set()  # since the controller started
        self._has_new_target = False  # one that was made since then, and so comes from no backup
        # The hold-down is the time after a plan in which no optional plan is applied automatically. Its
        # stored end is clamped, so that a wrong wall clock cannot lengthen it.
        self.hold_down_until_s = now_s + min(
            self._desired.rest_until - journal.wall_clock(), self._hold_down_s()
        )
        self.retry_at_s = now_s
        self._went_back_at_s = -math.inf  # when a rescue or a revert last ended
        self._resumed = self.rollout if self.active else None
        if self.rollout and self.rollout.active:
            journal.note(
                "resumed", f"Carrying on with rollout {self.rollout.id} after a restart.", self.rollout
            )
            self._execute(self.rollout, now_s)

    @property
    def active(self) -> bool:
        return self.rollout is not None and self.rollout.active

    @property
    def in_a_wave(self) -> bool:
        return self.runner is not None and self.runner.busy

    @property
    def allows_scans(self) -> bool:
        """Scans would spoil the proofs of a wave, and the measuring of a plan."""
        if self.rollout is None or not self.active or self.in_a_wave:
            return False
        return not (self.rollout.kind == "plan" and self._verification)

    @property
    def ignores_pause(self) -> bool:
        return self.rollout is not None and self.rollout.active and self.rollout.ignores_pause

    def awaits_lost_routers(self, now_s: float) -> bool:
        """Routers that are looking for the mesh could not catch up with one that moves on."""
        missing, wait_s = self._mesh.missing, self._config.timing.rescue_after_s
        if not (missing.sightings and wait_s):
            return False
        return now_s < self._went_back_at_s + wait_s or any(
            now_s < missing.sightings[node].since_s + AWAITED_FOR_S for node in missing.lost
        )

    def heed_pause(self) -> None:
        if self.rollout and self.ignores_pause:
            self.rollout.ignores_pause = False
            self._journal.save(self.rollout)

    @property
    def way_back(self) -> Settings | None:
        """Where a rollback would lead. While the mesh is going back already, it is the same place."""
        if self.rollout and self.rollout.active and self.rollout.kind in ("plan", "revert", "rollback"):
            return self.rollout.before if self.rollout.kind == "plan" else self.rollout.target
        return self._desired.previous

    def apply(self, proposal: Proposal, reason: str, now_s: float) -> None:
        self._desired.rehearsed = bool(self._mesh.in_dry_run(now_s))
        rollout = self._new("plan", reason, proposal.snapshot.settings, proposal.target, now_s, proposal.id)
        rollout.optional, rollout.predicted_mbps = proposal.need is None, proposal.plan.router_mbps
        rollout.figures_before = figures_with_estimate(self._mesh, proposal.running, now_s)
        self._begin(rollout, now_s, proposed=proposal.waves)

    def roll_back(self, now_s: float) -> None:
        if (earlier := self.way_back) is None:
            raise OperationError("there is no plan to roll back")
        snapshot = take_snapshot(self._mesh, now_s, earlier, spare_links_may_go=True)
        if check_failures := snapshot.check_failures(destination(self._mesh, "rollback", earlier, now_s)):
            raise OperationError(f"the earlier channels no longer fit the mesh: {check_failures[0]}")
        ended = [self._end("cancelled", "rolled back by the operator", now_s)] if self.active else []
        self.interrupt("rolled back", now_s)
        self._desired.by_hand = True
        if earlier is self._desired.previous:
            self._desired.previous = None
        rollout = self._new("rollback", "asked for by the operator", snapshot.settings, earlier, now_s)
        self._begin(replace(rollout, ignores_pause=True), now_s, ended=ended)

    def rename(self, old: str, new: str) -> None:
        rollouts = [self.rollout] if self.rollout and self.rollout.active else []
        recorded = [settings for each in rollouts for settings in (each.before, each.target)]
        for settings in (self._desired.target, self._desired.previous, *recorded):
            if settings and old in settings:
                settings[new] = settings.pop(old)
        if self._executor and rollouts:
            self._executor.order_again()
        self._journal.save(*rollouts)

    def interrupt(self, reason: str, now_s: float) -> None:
        if self.runner:
            self.runner.abort(reason, now_s)

    def on_status(self, node: str, status: Status, now_s: float) -> None:
        if status.change > self._desired.issued.get(node, self._first_serial):
            self._note_unknown_change(node, status.change, now_s)
        self._heard_from.add(node)
        if self.runner:
            self.runner.on_status(node, status, now_s)

    def review(self, now_s: float) -> None:
        """Start a catch-up or a rescue, if one is due."""
        target, mesh = self._desired.target, self._mesh
        if self.active or now_s < self.retry_at_s:
            return
        if target and self._desired.rehearsed and not mesh.in_dry_run(now_s) and mesh.inventory.online(now_s):
            # The target was approved for a dry run only, so real radios must not be moved to it.
            self._desired.target = self._desired.previous = None
            self._journal.save()
        elif rescue := self._rescuer.next_rescue(target, now_s):
            self._begin_rescue(rescue, now_s)
        elif due := self._catch_up_backoff.take_due(
            destination(mesh, "catch-up", target or {}, now_s), mesh.quarantined, now_s
        ):
            reason = f"bringing {listed(due)} up to date"
            fitting = fitting_target(mesh, target or {}, now_s)
            self._begin(self._new("catch-up", reason, mesh.inventory.settings(), fitting, now_s), now_s)

    def poll(self, now_s: float, *, held: bool) -> Outbox:
        # The steps of a cancelled rollout must finish before the next rollout orders its own.
        winding_down = self.in_a_wave
        outbox = self.runner.poll(now_s) if self.runner else []
        if self.rollout and self._executor and self._executor.is_between_waves and not (winding_down or held):
            self._give_way_to_rescue(self.rollout, now_s)
        if self.rollout and self._executor and not winding_down:
            self._executor.advance(now_s, held=held)
            self.runner = self._executor.runner or self.runner
            if self._executor.gave_up:
                # An old backup can show a finished plan as under way, and radar is no reason to undo that.
                stays = self._executor.was_struck and self.rollout is self._resumed
                self._fail(
                    Verdict("failed", self._executor.gave_up), now_s, keep_target=stays, undo=not stays
                )
            elif self._executor.arrived:
                self._executor, self._verification = None, Verification(self.rollout, self._mesh, now_s)
                self.rollout.state = "verifying"
                self._journal.save(self.rollout)
        elif self.rollout and self._verification:
            if held:
                self._verification.postpone(now_s)
            elif verdict := self._verification.verdict(now_s):
                self._conclude(self.rollout, verdict, now_s)
        return outbox

    def _give_way_to_rescue(self, rollout: Rollout, now_s: float) -> None:
        """A rollout can take an hour. One that goes back hurries instead, to channels that worked."""
        is_plan = rollout.kind == "plan"
        if not (is_plan or rollout.kind == "catch-up"):
            return
        if not (rescue := self._rescuer.next_rescue(None if is_plan else rollout.target, now_s)):
            return
        if is_plan:
            self._desired.previous = rollout.before
            # The plan may be what lost the router. It is then undone if the rescue fails.
            if set(rescue.lost) & set(rollout.online_before) and not self._may_be_long_over(rollout, now_s):
                rescue = replace(rescue, before=rollout.before)
        ended = self._end("cancelled", f"the rescue of {listed(rescue.lost)} cannot wait", now_s)
        self._begin_rescue(rescue, now_s, ended=[ended])

    def _begin_rescue(self, rescue: Rescue, now_s: float, *, ended: Sequence[Rollout] = ()) -> None:
        reason = f"reaching back for {listed(rescue.lost)}"
        rollout = self._new("rescue", reason, rescue.before, rescue.target, now_s)
        self._begin(replace(rollout, awaited=rescue.lost), now_s, ended=ended)

    def _note_unknown_change(self, node: str, change: int, now_s: float) -> None:
        """The router has had a change that this database never gave it, so the target may be out of date."""
        self._desired.issued[node] = change
        ended = []
        # A router that returns late still tells of the changes from before the restart.
        is_old_news = self._has_new_target and node not in self._heard_from
        if node in (self._desired.target or {}) and not is_old_news:
            why = f"{node} has seen a change that the database does not know, so it may be an old backup"
            ended = [self._end("cancelled", why, now_s)] if self.active else []
            self.interrupt("the database is out of date", now_s)
            self._desired.target = self._desired.previous = None
            self._journal.note(
                "outdated", f"Leaving the radios where they are: {why}.", level=logging.WARNING
            )
        self._journal.save(*ended)

    def _new(
        self,
        kind: RolloutKind,
        reason: str,
        before: Settings,
        target: Settings,
        now_s: float,
        number: int = 0,
    ) -> Rollout:
        if not number:
            number = self._desired.serial = self._desired.serial + 1
        return Rollout(
            id=number,
            kind=kind,
            reason=reason,
            before=dict(before),
            target=dict(target),
            started_at=self._journal.wall_clock(),
            silent_before=tuple(sorted(self._mesh.links.silent)),
            online_before=tuple(sorted(self._mesh.inventory.online(now_s))),
        )

    def _begin(
        self,
        rollout: Rollout,
        now_s: float,
        *,
        ended: Sequence[Rollout] = (),
        proposed: list[Wave] | None = None,
    ) -> None:
        self.rollout, self._desired.target = rollout, rollout.target
        self._has_new_target = self._has_new_target or rollout.kind in ("plan", "rescue")
        self._journal.save_mesh(self._mesh, now_s)
        self._journal.save(*ended, rollout)
        self._journal.note(
            "started", f"Rollout {rollout.id} ({rollout.kind}) started: {rollout.reason}.", rollout
        )
        self._execute(rollout, now_s, proposed)

    def _execute(self, rollout: Rollout, now_s: float, proposed: list[Wave] | None = None) -> None:
        rollout.state = "running"
        self._executor = RolloutExecutor(
            rollout, self._mesh, self._journal, self._background, self._rng, now_s, proposed
        )
        if not self.in_a_wave:
            self.runner = None

    def _conclude(self, rollout: Rollout, verdict: Verdict, now_s: float) -> None:
        if verdict.state != "confirmed":
            self._fail(verdict, now_s, keep_target=True)
            return
        if rollout.kind == "plan":
            self._desired.previous, self._desired.failures = rollout.before, 0
        self._journal.save(self._end("confirmed", verdict.outcome, now_s))

    def _fail(self, verdict: Verdict, now_s: float, *, keep_target: bool, undo: bool = True) -> None:
        self._desired.failures += 1
        doublings = min(self._desired.failures - 1, _MOST_DOUBLINGS)
        self.retry_at_s = now_s + self._config.timing.review_s * 2**doublings
        failed = self._end(verdict.state, verdict.outcome, now_s)
        undo = undo and not (keep_target and self._may_be_long_over(failed, now_s))
        if verdict.state == "failed" and has_reached_anyone(failed, self._mesh, now_s):
            undo = False  # the waves that did pass have brought a router back
        if undo and failed.kind in ("plan", "rescue"):
            running = self._mesh.inventory.settings()
            revert = self._new("revert", f"undoing rollout {failed.id}", running, failed.before, now_s)
            self._begin(revert, now_s, ended=[failed])
        else:
            self._desired.target = self._desired.target if keep_target else None
            self._journal.save(failed)

    def _may_be_long_over(self, rollout: Rollout, now_s: float) -> bool:
        """An old backup can show a finished plan as under way. That must bring back no withdrawn channel.

        A router that the plan has lost is then left to a rescue.
        """
        if rollout is not self._resumed or rollout.kind != "plan":
            return False
        return bool(take_snapshot(self._mesh, now_s).onto_withdrawn_channels(rollout.before))

    def _end(self, state: RolloutState, outcome: str | None, now_s: float) -> Rollout:
        """End the rollout and return it. The caller saves it in one transaction with what follows from it."""
        rollout = self.rollout
        assert rollout is not None
        rollout.state, rollout.outcome, rollout.ended_at = state, outcome, self._journal.wall_clock()
        self._executor = self._verification = None
        if rollout.kind == "plan":
            self.hold_down_until_s = now_s + self._hold_down_s()
            self._desired.rest_until = rollout.ended_at + self._hold_down_s()
        elif rollout.kind in ("rescue", "revert"):
            self._went_back_at_s = now_s
        verb = "measures worse" if state == "worse" else state
        text = f"Rollout {rollout.id} ({rollout.kind}) {verb}{f': {outcome}' if outcome else ''}."
        text += _gain_in_words(rollout)
        self._journal.note(state, text, rollout, level=logging.WARNING if outcome else logging.INFO)
        return rollout

    def _hold_down_s(self) -> float:
        """The minimum interval between plans, doubled for each consecutive failure."""
        return self._config.policy.min_interval_s * 2.0 ** min(self._desired.failures, _MOST_DOUBLINGS)


def _gain_in_words(rollout: Rollout) -> str:
    before, after = rollout.figures_before, rollout.figures_after
    if not (before and after and after.bit_rate_mbps and before.router_mbps and after.router_mbps):
        return ""
    return (
        f" By the measured bit rates, every router gets {after.router_mbps:.1f} Mbit/s, against "
        f"{before.router_mbps:.1f} before and {rollout.predicted_mbps or 0:.1f} predicted."
    )

"""The controller without its I/O. It takes messages, operator's orders and the time, and returns commands."""

import logging
import math
import random
import time
from collections.abc import Callable
from concurrent.futures import Executor

from meshtune.daemon.config import ControllerConfig
from meshtune.daemon.daily_tasks import DailyTasks
from meshtune.daemon.execution.neighbour_lists import NeighbourLists
from meshtune.daemon.execution.scans import Scans
from meshtune.daemon.execution.supervisor import Supervisor
from meshtune.daemon.leadership import Leadership
from meshtune.daemon.membership import Membership
from meshtune.daemon.presence import PresenceLog
from meshtune.daemon.radar_watch import RadarWatch
from meshtune.daemon.replanning.locks import Locks
from meshtune.daemon.replanning.proposals import Proposal
from meshtune.daemon.replanning.scheduler import PlanScheduler, describe
from meshtune.daemon.sampling import Sampler
from meshtune.daemon.state.mesh import MeshState
from meshtune.daemon.state.regulations import tells_more
from meshtune.daemon.storage.database import Database
from meshtune.daemon.storage.journal import Journal
from meshtune.errors import OperationError
from meshtune.rollout.machine import Outbox
from meshtune_agent.common.protocol import Report, Status

log = logging.getLogger(__name__)

SAVE_EVERY_S = 600.0
_ANNOUNCE_EVERY_S = 3600.0
# The kinds of event that the operator is notified of, each with its subject.
_ALARMS = {
    "radar": "radar was heard",
    "router-lost": "a router is lost",
    "failed": "a rollout failed",
    "worse": "a rollout failed",
}


class Controller:
    """Runs the control loop: takes in reports, has plans made, and starts rollouts.

    Call `tick` once the clock reaches `wake_at_s`, and send the commands that it returns.
    """

    def __init__(
        self,
        config: ControllerConfig,
        database: Database,
        background: Executor,
        now_s: float,
        *,
        dry_run: bool = False,
        wall_clock: Callable[[], float] = time.time,
        rng: random.Random | None = None,
    ) -> None:
        rng = rng or random.Random()
        self.config = config
        self.dry_run = dry_run
        self.mesh = MeshState(config)
        database.load_mesh(self.mesh, now_s)
        self.journal = Journal(database, wall_clock)
        self.leadership = Leadership(f"{rng.getrandbits(48):012x}", config.timing.beacon_s)
        self.scheduler = PlanScheduler(self.mesh, self.journal, background, now_s)
        self.supervisor = Supervisor(self.mesh, self.journal, background, rng, now_s)
        self.membership = Membership(self.mesh, self.journal, self.supervisor)
        self.notify: Callable[[str, str], None] = lambda subject, text: None  # must not block
        self.journal.on_note = self._on_note
        self.wake_at_s = now_s
        self._presence = PresenceLog(self.mesh, self.journal, now_s)
        self.tasks = DailyTasks(
            self.mesh,
            self.journal,
            self.scheduler,
            self.membership,
            self._presence,
            Locks(self.mesh, self.journal, self.scheduler),
            self._require_rest,
            self._wake,
            self._wake_to_review,
        )
        self._announced_plan, self._announced_at_s = 0, -math.inf
        self._neighbour_lists = NeighbourLists(self.mesh)
        self._radar = RadarWatch(self.mesh, self.journal)
        self._scans = Scans(self.mesh)
        self._sampler = Sampler(self.mesh, self.journal, background)
        self._connected_at_s = math.inf
        self._review_at_s = now_s
        self._save_at_s = now_s + SAVE_EVERY_S
        self._settling_since_s: float | None = None
        self._had_rival = False
        self._shared_mac: str | None = None

    # From the broker

    def on_broker(self, connected: bool, now_s: float) -> None:
        self.leadership.on_broker(connected, now_s)
        self._connected_at_s = now_s if connected else math.inf
        self._wake(now_s)

    def receive(self, login: str, message: Report | Status, now_s: float) -> None:
        if (node := self.membership.sender(login, message)) is None:
            return
        if isinstance(message, Status):
            status, taken = message, self.mesh.inventory.take_status(node, message, now_s)
        else:
            known = self.mesh.inventory.routers.get(node)
            is_new, is_upgrade = known is None, known is not None and tells_more(known.report, message)
            status, taken = message.status, self.mesh.take_report(node, message, now_s)
            if taken:
                self._radar.take(node, message, now_s)
            if is_new and taken:
                log.info("%s reports for the first time", node)
            if is_upgrade and taken and not self.journal.desired_state.upgraded:
                self.journal.desired_state.upgraded = True
                self.journal.save()
        if taken:
            self.supervisor.on_status(node, status, now_s)

    # From the operator. Each raises OperationError with the reason if it cannot be done.

    def approve(self, now_s: float, proposal_id: int | None = None) -> None:
        proposal = self._current_proposal(proposal_id)
        if hold := self.hold(now_s):
            raise OperationError(f"plan {proposal.id} cannot be applied now: {hold}")
        if why := self._apply(proposal, "approved by the operator", now_s):
            raise OperationError(f"the mesh has outgrown plan {proposal.id}: {why}; a new one will follow")

    def reject(self, now_s: float, proposal_id: int | None = None) -> None:
        self.journal.note(
            "rejected", f"Plan {self._current_proposal(proposal_id).id} rejected by the operator."
        )
        self.scheduler.reject(now_s)

    def rollback(self, now_s: float) -> None:
        if reason := self._cannot_command(now_s):
            raise OperationError(f"cannot roll back now: {reason}")
        if self.mesh.locks and not self.supervisor.active and (earlier := self.supervisor.way_back):
            snapshot = self.scheduler.snapshot(now_s)
            if broken := snapshot.broken_lock(earlier):
                raise OperationError(f"cannot roll back while {broken}; unlock it first")
        self.supervisor.roll_back(now_s)
        self.scheduler.start_over()
        self._wake(now_s)

    def pause(self) -> None:
        self.supervisor.heed_pause()
        self.journal.desired_state.paused = True
        self.journal.save()
        self.journal.note("paused", "Paused by the operator.")

    def resume(self) -> None:
        self.journal.desired_state.paused = self.journal.desired_state.by_hand = False
        self.journal.save()
        self.journal.note("resumed", "Resumed by the operator.")

    def _require_rest(self, now_s: float) -> None:
        """Daily tasks need a current picture of the mesh, and must not change it under a rollout."""
        if self.supervisor.active or self.supervisor.in_a_wave:
            raise OperationError("a rollout is under way; wait for its end, or roll it back")
        if not self._has_heard_everyone(now_s):
            why = "has only just connected to" if self.leadership.connected else "cannot reach"
            raise OperationError(f"the controller {why} its broker, so it has not heard from every router")
        self.mesh.review(now_s)

    def _wake(self, now_s: float) -> None:
        self.wake_at_s = now_s

    def _wake_to_review(self, now_s: float) -> None:
        self._review_at_s = self.wake_at_s = now_s

    # The controller's status

    def hold(self, now_s: float) -> str | None:
        """The reason why no radio may be moved now, or None if radios may be moved."""
        paused = self.journal.desired_state.paused and not self.supervisor.ignores_pause
        # Links cannot be told apart, or proved, while two routers share an address.
        own = self.journal.fault or ("the controller is paused" if paused else self._shared_mac)
        return self._cannot_command(now_s) or own

    def waiting_for(self, proposal: Proposal, now_s: float) -> str | None:
        """The reason why the proposal is not applied automatically, or None if it can be applied now."""
        if hold := self.hold(now_s):
            return hold
        if self.config.mode != "auto" or self.journal.desired_state.by_hand or proposal.is_edited:
            return "it needs approval"
        if self.journal.desired_state.upgraded:
            return "the first plan after an upgrade needs approval"
        if proposal.urgent:
            return "the last change failed a moment ago" if now_s < self.supervisor.retry_at_s else None
        if now_s < self.supervisor.hold_down_until_s:
            return "the minimum interval since the last change is not over"
        if not self.config.policy.window_is_open(self.journal.local_time()):
            return f"the maintenance window {self.config.policy.window} is closed"
        return None

    def settling(self, now_s: float) -> bool:
        """Whether planning waits for a new router's measurements, or for a missing radio to come up.

        The wait ends after three settling times.
        """
        since_s, settle_s = self._settling_since_s, self.config.timing.settle_s
        return since_s is not None and now_s < since_s + 3 * settle_s

    # Time

    def tick(self, now_s: float) -> Outbox:
        self._watch_for_rivals(now_s)
        outbox: Outbox = []
        if now_s >= self._review_at_s:
            self._review_at_s = now_s + self.config.timing.review_s
            outbox += self._review(now_s)
        if self.supervisor.active or self.supervisor.runner:
            outbox += self._drive_rollout(now_s)
        if self.journal.saved_serial != self.journal.desired_state.serial and self.supervisor.active:
            self._stop_unsaved_wave(now_s)
        if self.scheduler.asked:
            self.scheduler.review(now_s)
        self.scheduler.collect(now_s)
        if (proposal := self.scheduler.proposal) and not self.waiting_for(proposal, now_s):
            self._apply(proposal, "applied automatically", now_s)
        elif proposal:
            self._announce(proposal, now_s)
        if not self.supervisor.active and not self.hold(now_s):
            outbox += self._scans.due(now_s)
        under_way = self.supervisor.rollout if self.supervisor.active else self.scheduler.proposal
        self.mesh.pending = under_way.target if under_way else None
        timing = self.config.timing
        if self.supervisor.active or self.scheduler.planning or self.scheduler.asked:
            self.wake_at_s = now_s + timing.lead_s / 6
        else:
            idle_s = timing.scan_interval_s if self.leadership.leading else timing.beacon_s
            self.wake_at_s = min(self._review_at_s, now_s + (idle_s or math.inf))
        if self.dry_run or not self.leadership.leading:
            return []
        return [(self.membership.login_of(node), command) for node, command in outbox]

    def save(self, now_s: float) -> None:
        self._save_at_s = now_s + SAVE_EVERY_S
        self.journal.save_mesh(self.mesh, now_s)

    def _drive_rollout(self, now_s: float) -> Outbox:
        held = self.hold(now_s) is not None
        scans = self._scans.between_waves(now_s) if self.supervisor.allows_scans and not held else []
        return scans if self._scans.is_listening(now_s) else self.supervisor.poll(now_s, held=held)

    def _stop_unsaved_wave(self, now_s: float) -> None:
        """After a restart, its change number would be given out again."""
        if max(self.journal.desired_state.issued.values(), default=0) > self.journal.saved_serial:
            self.supervisor.interrupt("the database cannot be written", now_s)

    def _announce(self, proposal: Proposal, now_s: float) -> None:
        """On a restless mesh one proposal soon replaces another, which is seldom worth a message."""
        is_due = proposal.urgent or now_s >= self._announced_at_s + _ANNOUNCE_EVERY_S
        if is_due and proposal.id != self._announced_plan:
            self._announced_plan, self._announced_at_s = proposal.id, now_s
            why = self.waiting_for(proposal, now_s)
            self.notify("a plan waits", f"{describe(proposal)} Not applied yet: {why}.")

    def _on_note(self, kind: str, text: str) -> None:
        if kind in _ALARMS:
            self.notify(_ALARMS[kind], text)

    def _review(self, now_s: float) -> Outbox:
        if self.journal.fault:
            self.journal.retry()
        if not self._has_heard_everyone(now_s):
            # Just after the controller connects, routers look offline only because they have not reported
            # yet.
            return []
        self.membership.review(now_s)
        self._shared_mac = next(
            (f"{a} and {b} both use the address {mac}" for a, b, mac in self.mesh.inventory.shared_macs()),
            None,
        )
        self._radar.review(now_s)
        self.mesh.review(now_s)
        self._presence.review(now_s, is_retuning=self.supervisor.active)
        self._sampler.review(now_s, is_retuning=self.supervisor.active)
        if now_s >= self._save_at_s:
            self.save(now_s)
        routers = self.mesh.inventory.routers.values()
        newest_s = max((max(each.joined_at_s, each.lost_radio_at_s) for each in routers), default=-math.inf)
        if now_s >= newest_s + self.config.timing.settle_s:
            self._settling_since_s = None
        elif self._settling_since_s is None:
            self._settling_since_s = now_s
        if not self.hold(now_s):
            self.supervisor.review(now_s)
        if self.supervisor.active:
            self.scheduler.start_over()
        elif not (
            self.settling(now_s)
            or self._awaits_earlier_change(now_s)
            or self.supervisor.awaits_lost_routers(now_s)
        ):
            self.scheduler.review(now_s)
        return [] if self._cannot_command(now_s) else self._neighbour_lists.due(now_s)

    def _awaits_earlier_change(self, now_s: float) -> bool:
        """A router in a change from before a restart is about to go back, which would spoil any plan."""
        is_early = now_s < self._connected_at_s + 2 * self.config.timing.probation_s
        routers = self.mesh.inventory.routers.values() if is_early else ()
        return any(router.online(now_s) and not router.is_at_rest for router in routers)

    def _apply(self, proposal: Proposal, reason: str, now_s: float) -> str | None:
        """Start the proposal's rollout, or return the reason why the proposal no longer fits the mesh."""
        self.mesh.review(now_s)
        if why := self.scheduler.withdraw_if_stale(now_s):
            return why
        self.journal.desired_state.by_hand = self.journal.desired_state.upgraded = False
        self.supervisor.apply(proposal, reason, now_s)
        self.scheduler.start_over()
        self._wake(now_s)
        return None

    def _current_proposal(self, proposal_id: int | None) -> Proposal:
        proposal = self.scheduler.proposal
        if proposal is None:
            raise OperationError("no plan is proposed")
        if proposal_id not in (None, proposal.id):
            raise OperationError(f"plan {proposal_id} is not the one proposed; plan {proposal.id} is")
        return proposal

    def _cannot_command(self, now_s: float) -> str | None:
        if self.dry_run:
            return "the controller runs with --dry-run"
        if not self.leadership.connected:
            return "the broker cannot be reached"
        if not self.leadership.leading:
            rival = self.leadership.rivals
            return (
                "another controller is running this mesh"
                if rival
                else "listening for other controllers first"
            )
        if not self._has_heard_everyone(now_s):
            return "waiting to hear from every router"
        dry_run_routers = self.mesh.in_dry_run(now_s)
        if dry_run_routers and dry_run_routers != self.mesh.inventory.online(now_s):
            return (
                f"the agent on {min(dry_run_routers)} runs with --dry-run, while others would really retune"
            )
        return None

    def _has_heard_everyone(self, now_s: float) -> bool:
        return now_s >= self._connected_at_s + self.mesh.report_cycle_s()

    def _watch_for_rivals(self, now_s: float) -> None:
        self.leadership.update(now_s)
        if not self.leadership.leading:
            self.supervisor.interrupt("the controller lost the right to command", now_s)
        has_rival = self.leadership.rivals > 0 and not self.dry_run
        if has_rival and not self._had_rival:
            role = (
                "this one keeps the lead" if self.leadership.leading else "this one sends nothing meanwhile"
            )
            self.journal.note("rival", f"Another controller is on this mesh; {role}.", level=logging.WARNING)
        self._had_rival = has_rival

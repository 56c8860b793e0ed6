"""Deciding when to plan again, and keeping the current proposal."""

import logging
import math
import threading
from concurrent.futures import Executor, Future
from dataclasses import replace

from meshtune.daemon.replanning.proposals import PlanningResult, Proposal, propose, stale_reason
from meshtune.daemon.state.mesh import MeshState
from meshtune.daemon.state.modelling import take_snapshot
from meshtune.daemon.state.snapshot import Snapshot
from meshtune.daemon.storage.journal import Journal
from meshtune.errors import InputError, OperationError
from meshtune.planning.advice import Advice
from meshtune.rollout.steps import interrupted_routers, radar_checks_s
from meshtune.text import counted, listed
from meshtune.writers.plan_tables import gain_in_words, restarting_access_points

log = logging.getLogger(__name__)

# Limits planning to a small share of a core on a mesh whose measurements keep changing.
_COOLDOWN_PER_SECOND_PLANNED = 20
_MAX_COOLDOWN_S = 1800.0


class PlanScheduler:
    """Runs the planner in the background when the mesh changes, and holds the resulting proposal."""

    def __init__(self, mesh: MeshState, journal: Journal, background: Executor, now_s: float) -> None:
        self.proposal: Proposal | None = None
        self.problem: str | None = None  # why no plan can be made
        self.advice: Advice | None = None  # what would help, while no plan gains enough
        self.unmet_need: str | None = None  # why a change is needed, while a rejection keeps it back
        self.asked = False  # the operator waits for a plan
        self.plans_made = 0
        self.stop = threading.Event()  # of the latest search
        self._mesh = mesh
        self._config = mesh.config
        self._journal = journal
        self._background = background
        self._planning: Future[PlanningResult] | None = None
        self._planned_revision = -1
        self._planned_at_s = self._advised_at_s = -math.inf
        self._cooldown_until_s = -math.inf
        self._abandoned: Future[PlanningResult] | None = None
        # The stored end is clamped, so that a wrong wall clock cannot lengthen it.
        rejected_for_s = journal.desired_state.rejected_until - journal.wall_clock()
        self._rejected_until_s = now_s + min(rejected_for_s, self._config.policy.min_interval_s)

    @property
    def planning(self) -> bool:
        return self._planning is not None

    def review(self, now_s: float) -> None:
        """Start planning if the mesh has changed or the period is up."""
        changed = self._mesh.revision != self._planned_revision
        due = now_s >= self._planned_at_s + self._config.policy.period_s
        if self.planning or not (changed or due):
            return
        if self.proposal:
            self.withdraw_if_stale(now_s)
        if self._abandoned and not self._abandoned.done():  # the other thread is for ordering steps
            return
        is_settling = self._mesh.measurements.busy.is_settling(self._config.timing.settle_s, now_s)
        if self.asked or (now_s >= self._cooldown_until_s and not is_settling) or self._a_link_is_down(now_s):
            self.stop = threading.Event()
            self._planned_revision, self._planned_at_s = self._mesh.revision, now_s
            # Advice takes several more searches, and changes slowly.
            with_advice = self.advice is None or now_s >= self._advised_at_s + self._config.policy.period_s
            self._planning = self._background.submit(
                propose,
                self.snapshot(now_s),
                self._config,
                self.stop,
                with_advice=with_advice,
                standing=self.proposal,
                runs_a_plan=self._journal.desired_state.previous is not None,
            )

    def collect(self, now_s: float) -> None:
        """If the planner has finished, take its result and decide whether to propose it."""
        if not self._planning or not self._planning.done():
            return
        finished, self._planning = self._planning, None
        was_asked, self.asked = self.asked, False
        self.plans_made += 1
        self._cooldown_until_s = now_s + min(
            (now_s - self._planned_at_s) * _COOLDOWN_PER_SECOND_PLANNED, _MAX_COOLDOWN_S
        )
        try:
            result = finished.result()
        except (OperationError, InputError) as error:
            self._cannot_plan(str(error))
            return
        except Exception as error:
            # A bug in the planner must not stop the controller, which keeps routers reachable.
            log.exception("planning failed")
            self._cannot_plan(f"the planner failed with {error!r}; please report this")
            return
        fresh, self.problem = result.proposal, None
        if fresh or result.advice:
            self.advice, self._advised_at_s = result.advice, now_s
        self.unmet_need = fresh.need if fresh else None
        if fresh and (fresh.urgent or now_s >= self._rejected_until_s):
            self.offer(fresh)
        elif was_asked:
            self._journal.note(
                "no-gain", "Planned again, and no plan gains enough over the running channels."
            )

    def offer(self, fresh: Proposal) -> None:
        self.proposal = replace(fresh, id=self._journal.next_serial(), made_at=self._journal.wall_clock())
        self.problem = self.unmet_need = None
        self._journal.note("proposed", describe(self.proposal))
        for node, radios in fresh.snapshot.moves(fresh.target).items():
            for radio, setting in radios.items():
                was = fresh.snapshot.settings[node][radio]
                log.info("plan %d would move %s %s: %s -> %s", self.proposal.id, node, radio, was, setting)

    def withdraw(self, why: str) -> None:
        if self.proposal:
            self._journal.note("withdrawn", f"Plan {self.proposal.id} withdrawn: {why}.")
        self.start_over()

    def plan_now(self, why: str, now_s: float) -> None:
        """Withdraw the proposal for this reason, and plan without waiting out a rejection or a cooldown."""
        self.withdraw(why)
        self.asked, self._rejected_until_s = True, now_s
        self._journal.desired_state.rejected_until = 0.0
        self._journal.save()
        self.review(now_s)

    def withdraw_if_stale(self, now_s: float) -> str | None:
        assert self.proposal is not None
        why = stale_reason(self.proposal, self.snapshot(now_s))
        if why:
            self.withdraw(why)
        return why

    def reject(self, now_s: float) -> None:
        """Nothing more is proposed for the minimum interval, unless a link is down."""
        self.unmet_need = self.proposal.need if self.proposal and not self.proposal.is_edited else None
        self.proposal = None
        self._rejected_until_s = now_s + self._config.policy.min_interval_s
        self._journal.desired_state.rejected_until = (
            self._journal.wall_clock() + self._config.policy.min_interval_s
        )
        self._journal.save()

    def start_over(self) -> None:
        if self._planning:
            self.stop.set()
            self._abandoned = self._planning
        self.proposal = self.advice = self._planning = self.unmet_need = None
        self.asked = False
        self._planned_revision, self._cooldown_until_s = -1, -math.inf

    def snapshot(self, now_s: float) -> Snapshot:
        return take_snapshot(self._mesh, now_s, self._journal.desired_state.target)

    def _a_link_is_down(self, now_s: float) -> bool:
        """Whether a link is down, with no urgent proposal for it yet and no finding that planning fails."""
        links, online = self._mesh.links, self._mesh.inventory.online(now_s)
        down = (
            pair for pair in links.designated if online.issuperset(pair) and not links.shared_channels(pair)
        )
        answered = self.problem is not None or (self.proposal is not None and self.proposal.urgent)
        return not answered and any(down)

    def _cannot_plan(self, problem: str) -> None:
        # Retrying blocked channels and quarantined routers is better than having no plan.
        self._mesh.blocked_channels.clear()
        self._mesh.quarantined.clear()
        if locked := [f"{node} {radio}" for node, own in self._mesh.locks.items() for radio in own]:
            problem += f" (locked: {listed(locked)})"
        if problem != self.problem:
            self._journal.note("no-plan", f"Changing nothing: {problem}", level=logging.WARNING)
        self.problem = problem


def describe(proposal: Proposal) -> str:
    interrupted = len(interrupted_routers(proposal.waves))
    checks_s = radar_checks_s(proposal.waves)
    restarts = len(restarting_access_points(proposal.plan))
    return (
        f"Plan {proposal.id} proposed{f' because {proposal.need}' if proposal.need else ''}: "
        f"{gain_in_words(proposal.running, proposal.plan)}, "
        f"moving {counted(len(proposal.plan.moved), 'radio')} in {counted(len(proposal.waves), 'wave')}; "
        f"{counted(interrupted, 'router')} cut off for a while"
        + (f", radar checks of {checks_s:.0f} s in all" if checks_s else "")
        + (f", {counted(restarts, 'access point')} restarted." if restarts else ".")
    )

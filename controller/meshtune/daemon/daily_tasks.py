"""The operator's daily tasks: retiring and renaming routers, locking radios, and asking for plans."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from meshtune.daemon.membership import Membership
from meshtune.daemon.presence import PresenceLog
from meshtune.daemon.replanning.edited_plans import Wish, edited_proposal
from meshtune.daemon.replanning.locks import Locks
from meshtune.daemon.replanning.moved_links import moved_link
from meshtune.daemon.replanning.proposals import Proposal, stale_reason
from meshtune.daemon.replanning.scheduler import PlanScheduler
from meshtune.daemon.state.mesh import MeshState
from meshtune.daemon.storage.journal import Journal
from meshtune.errors import OperationError


@dataclass(frozen=True)
class DailyTasks:
    """Carries out a task, or raises OperationError with the reason why it cannot be done."""

    mesh: MeshState
    journal: Journal
    scheduler: PlanScheduler
    membership: Membership
    presence: PresenceLog
    locks: Locks
    require_rest: Callable[[float], None]  # refuses during a rollout, or before every router was heard
    wake: Callable[[float], None]  # has the control loop run at once
    wake_to_review: Callable[[float], None]  # the same, with a review of the whole mesh

    def forget(self, node: str, now_s: float) -> str:
        self.require_rest(now_s)
        answer = self.membership.forget(node, now_s)
        self._after_change_of_routers(now_s)
        return answer

    def rename(self, old: str, new: str, now_s: float) -> None:
        self.require_rest(now_s)
        self.membership.rename(old, new, now_s)
        self.presence.known_as(new, now_s)
        self._after_change_of_routers(now_s)

    def lock_trial(self, node: str, radio: str, channel: int | None, now_s: float) -> Callable[[], int]:
        """Work for a thread, which returns the channel to give to `lock`."""
        self.require_rest(now_s)
        return self.locks.trial(self.membership.known(node), radio, channel, now_s)

    def lock(self, node: str, radio: str, channel: int, now_s: float) -> str:
        self.require_rest(now_s)
        answer = self.locks.lock(self.membership.known(node), radio, channel)
        self._plan_now("a radio has been locked", now_s)
        return answer

    def unlock(self, node: str, radio: str, now_s: float) -> str:
        answer = self.locks.unlock(self.membership.known(node), radio)
        self.scheduler.withdraw("a radio has been unlocked")
        self.wake_to_review(now_s)
        return answer

    def replan(self, now_s: float) -> None:
        self.require_rest(now_s)
        self.journal.note("replan", "The operator asked for a new plan.")
        self._plan_now("the operator asked for a new one", now_s)

    def plan_trial(self, wishes: list[Wish], now_s: float) -> Callable[[], Proposal]:
        """Work for a thread, which returns the proposal to give to `propose`."""
        self.require_rest(now_s)
        effort = self.mesh.config.planning.effort
        return partial(edited_proposal, self.scheduler.snapshot(now_s), wishes, effort)

    def link_trial(self, a: str, b: str, channel: int, now_s: float) -> Callable[[], Proposal]:
        """Likewise, for a plan that has this link on this channel."""
        self.require_rest(now_s)
        ends = self.membership.known(a), self.membership.known(b)
        return partial(moved_link, self.scheduler.snapshot(now_s), ends, channel, self.mesh.config.planning)

    def propose(self, edited: Proposal, now_s: float) -> None:
        self.require_rest(now_s)
        if why := stale_reason(edited, self.scheduler.snapshot(now_s)):
            raise OperationError(f"the mesh changed while the plan was checked: {why}")
        self.scheduler.withdraw("the operator proposed another")
        self.scheduler.offer(edited)
        self.wake(now_s)

    def _plan_now(self, why: str, now_s: float) -> None:
        self.scheduler.plan_now(why, now_s)
        self.wake(now_s)

    def _after_change_of_routers(self, now_s: float) -> None:
        self.mesh.review(now_s)
        if self.scheduler.proposal:
            self.scheduler.withdraw_if_stale(now_s)
        else:
            self.scheduler.start_over()
        self.wake_to_review(now_s)

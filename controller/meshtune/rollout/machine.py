"""The controller's state machines for one step (StepMachine) and for a rollout's waves (WaveRunner).

Both take routers' statuses and the time, and return commands. A step goes through these stages:

    PREPARING --all prepared--> SWITCHING --all in probation--> CHECKING
    CHECKING --all affected neighbours answer--> CONFIRMING --all confirmed--> CONFIRMED

A refusal, a timeout or a restart in PREPARING leads to FAILED before any radio has moved. In SWITCHING and
CHECKING it leads through ABORTING, which waits for the routers to come back. CONFIRMING is never aborted,
since some routers may have stored the change; it ends in FAILED if a router reverted instead.

Every command is repeated until it is answered. A router stays safe even if every command is lost, because
it reverts by itself unless it is confirmed.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import StrEnum

from meshtune.rollout.steps import Step, Wave
from meshtune_agent.common.protocol import (
    MAX_PROBATION_S,
    NO_TRAFFIC,
    TOO_LOSSY,
    Abort,
    Command,
    Confirm,
    Phase,
    Poll,
    Prepare,
    Status,
    Switch,
)

Outbox = list[tuple[str, Command]]


_UNREACHABLE = "could not be reached after the switch"


class Stage(StrEnum):
    PREPARING = "preparing"
    SWITCHING = "switching"
    CHECKING = "checking"
    CONFIRMING = "confirming"
    ABORTING = "aborting"
    CONFIRMED = "confirmed"
    FAILED = "failed"


@dataclass(frozen=True)
class Timing:
    """The timeouts of a step, all derived from the lead time and the probation time."""

    lead_s: float  # from the Switch command to the switch
    probation_s: float

    @property
    def retry_s(self) -> float:
        return self.lead_s / 3

    @property
    def answer_s(self) -> float:
        return self.probation_s / 6


@dataclass(frozen=True)
class Failure:
    """Why a step failed, and which router and radio caused it."""

    node: str | None  # None where no router is to blame
    reason: str
    radio: str | None = None
    silent: bool = False

    @property
    def is_failed_proof(self) -> bool:
        return self.reason.startswith((NO_TRAFFIC, TOO_LOSSY))

    @property
    def has_lost_a_link(self) -> bool:
        return self.is_failed_proof or self.reason == _UNREACHABLE

    @property
    def unproved(self) -> list[str]:
        """The neighbours to which the proof failed."""
        names = self.reason.removeprefix(NO_TRAFFIC).removeprefix(TOO_LOSSY)
        return names.replace(",", " ").split() if self.is_failed_proof else []

    def __str__(self) -> str:
        return f"{self.node}: {self.reason}" if self.node else self.reason


class StepMachine:
    """Takes the routers of one step through prepare, switch and confirm, and aborts if any of them fails."""

    def __init__(
        self,
        step: Step,
        latest: Callable[[str], Status],
        *,
        change: int,
        token: int,
        timing: Timing,
        now_s: float,
    ) -> None:
        self.step = step
        self.stage = Stage.PREPARING
        self.failure: Failure | None = None
        self._latest = latest
        self._token = token
        self._timing = timing
        self._probation_s = min(timing.probation_s + step.check_s, MAX_PROBATION_S)
        self._boot = {node: latest(node).boot for node in step.moves}
        # Change numbers are kept per router, so that a huge number from one router cannot use up the others'
        # range.
        self.changes = {node: max(change, latest(node).change + 1) for node in step.moves}
        self._clock_offset_s: dict[str, float] = {}
        self._waiting = set(step.moves)
        self._unarmed: set[str] = set()
        self._switch_at_s = 0.0
        self._deadline_s = now_s + timing.answer_s
        self._send_at_s = now_s
        self._final_aborts: Outbox = []

    @property
    def done(self) -> bool:
        return self.stage in (Stage.CONFIRMED, Stage.FAILED)

    def on_status(self, node: str, status: Status, now_s: float) -> None:
        if node in self.step.moves and not self.done:
            self._on_moving_router_status(node, status, now_s)
        elif self.stage is Stage.CHECKING and status.token == self._token:
            self._waiting.discard(node)
        while not self._waiting and not self.done:
            self._advance(now_s)

    def abort(self, failure: Failure, now_s: float) -> None:
        if self.stage is Stage.PREPARING:
            self.failure, self.stage = failure, Stage.FAILED
            self._final_aborts = [
                (node, Abort(boot, self.changes[node])) for node, boot in self._boot.items()
            ]
        elif self.stage in (Stage.SWITCHING, Stage.CHECKING):
            self.failure = failure
            self._enter(Stage.ABORTING, self.step.moves, self._all_back_at_s(), now_s)

    def poll(self, now_s: float) -> Outbox:
        """Act on the time, and return the commands that are due."""
        if self.stage is Stage.SWITCHING and self._unarmed and now_s >= self._switch_at_s:
            self.abort(Failure(min(self._unarmed), "did not acknowledge the switch"), now_s)
        if not self.done and now_s >= self._deadline_s:
            self._time_out(now_s)
        if self.done:
            final_aborts, self._final_aborts = self._final_aborts, []
            return final_aborts
        if now_s < self._send_at_s:
            return []
        self._send_at_s = now_s + self._timing.retry_s
        return [(node, self._command(node)) for node in sorted(self._waiting)]

    def _on_moving_router_status(self, node: str, status: Status, now_s: float) -> None:
        change = self.changes[node]
        if self.stage is Stage.CONFIRMING and status.confirmed == change:
            self._waiting.discard(node)
        elif status.boot != self._boot[node]:
            self._drop_router(Failure(node, "restarted"), now_s)
        elif status.change > change:
            self._drop_router(Failure(node, "has seen a later change"), now_s)
        elif status.change < change:
            return
        elif status.phase is Phase.IDLE:
            self._drop_router(Failure(node, status.problem or "went back", status.failed_radio), now_s)
        elif status.phase is Phase.REVERTING:
            self.abort(Failure(node, status.problem or "went back", status.failed_radio), now_s)
        elif self.stage is Stage.PREPARING and status.phase is Phase.PREPARED:
            if status.radios != self.step.before[node]:
                self.abort(Failure(node, "its radios are not where the order assumed"), now_s)
            # A late answer makes the offset too small, and so the switch early or void, but never late.
            self._clock_offset_s[node] = status.clock_s - now_s
            self._waiting.discard(node)
        elif self.stage is Stage.SWITCHING and status.phase is not Phase.PREPARED:
            self._unarmed.discard(node)
            if status.phase is Phase.PROBATION:
                self._waiting.discard(node)

    def _drop_router(self, failure: Failure, now_s: float) -> None:
        """Fail the step because a router has left it, and stop waiting for that router."""
        self.abort(failure, now_s)
        self.failure = self.failure or failure
        self._waiting.discard(failure.node or "")

    def _advance(self, now_s: float) -> None:
        if self.stage is Stage.PREPARING:
            self._switch_at_s = now_s + self._timing.lead_s
            self._unarmed = set(self.step.moves)
            # Stop in good time, so that a lost Confirm can be repeated before any probation ends.
            decide_by_s = self._switch_at_s + self._probation_s - self._timing.probation_s / 4
            self._enter(Stage.SWITCHING, self.step.moves, decide_by_s, now_s)
        elif self.stage is Stage.SWITCHING:
            self._enter(Stage.CHECKING, self.step.affected_neighbours, self._deadline_s, now_s)
        elif self.stage is Stage.CHECKING:
            self._enter(Stage.CONFIRMING, self.step.moves, self._all_back_at_s(), now_s)
        else:
            self.stage = Stage.FAILED if self.failure else Stage.CONFIRMED

    def _time_out(self, now_s: float) -> None:
        node = min(self._waiting)
        if self.stage in (Stage.CONFIRMING, Stage.ABORTING):
            self.failure = self.failure or Failure(node, "did not acknowledge the confirmation", silent=True)
            self.stage = Stage.FAILED
        elif self.stage is Stage.PREPARING:
            self.abort(Failure(node, "did not answer", silent=True), now_s)
        else:
            self.abort(Failure(node, _UNREACHABLE), now_s)

    def _enter(self, stage: Stage, waiting_for: Iterable[str], deadline_s: float, now_s: float) -> None:
        self.stage, self._waiting, self._deadline_s, self._send_at_s = (
            stage,
            set(waiting_for),
            deadline_s,
            now_s,
        )

    def _all_back_at_s(self) -> float:
        return self._switch_at_s + self._probation_s + self.step.check_back_s + self._timing.answer_s

    def _command(self, node: str) -> Command:
        if self.stage is Stage.CHECKING:
            return Poll(self._latest(node).boot, self._token)
        boot, change, radios = self._boot[node], self.changes[node], self.step.moves[node]
        if self.stage is Stage.PREPARING:
            return Prepare(boot, change, radios)
        if self.stage is Stage.SWITCHING:
            at_s = self._switch_at_s + self._clock_offset_s[node]
            prove, check_s = self.step.prove[node], self.step.check_s
            return Switch(boot, change, radios, at_s, self._probation_s, prove, check_s=check_s)
        return Confirm(boot, change) if self.stage is Stage.CONFIRMING else Abort(boot, change)


class WaveRunner:
    """Runs a rollout's waves one at a time, with a StepMachine for each step of the current wave."""

    def __init__(self, waves: list[Wave]) -> None:
        self.waves = waves
        self.started: list[list[StepMachine]] = []
        self._involving: dict[str, list[StepMachine]] = {}

    @property
    def current(self) -> list[StepMachine]:
        return self.started[-1] if self.started else []

    @property
    def busy(self) -> bool:
        return not all(machine.done for machine in self.current)

    @property
    def failed(self) -> list[StepMachine]:
        return [machine for machine in self.current if machine.stage is Stage.FAILED]

    @property
    def exhausted(self) -> bool:
        return len(self.started) == len(self.waves)

    def start_next(self, make: Callable[[Step], StepMachine]) -> None:
        self.started.append([make(step) for step in self.waves[len(self.started)]])
        self._involving = {}
        for machine in self.current:
            for node in (*machine.step.moves, *machine.step.affected_neighbours):
                self._involving.setdefault(node, []).append(machine)

    def on_status(self, node: str, status: Status, now_s: float) -> None:
        for machine in self._involving.get(node, ()):
            machine.on_status(node, status, now_s)

    def poll(self, now_s: float) -> Outbox:
        return [command for machine in self.current for command in machine.poll(now_s)]

    def abort(self, reason: str, now_s: float) -> None:
        for machine in self.current:
            machine.abort(Failure(None, reason), now_s)

"""Running an order: one wave after another, the steps of a wave side by side, stopping at a failure."""

from collections.abc import Callable

from meshtune.rollout.machine import Failure, Outbox, Stage, StepMachine
from meshtune.rollout.steps import Step, Wave
from meshtune_agent.protocol import Status


class WaveRunner:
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
            for node in (*machine.step.moves, *machine.step.witnesses):
                self._involving.setdefault(node, []).append(machine)

    def on_status(self, node: str, status: Status, now_s: float) -> None:
        for machine in self._involving.get(node, ()):
            machine.on_status(node, status, now_s)

    def poll(self, now_s: float) -> Outbox:
        return [command for machine in self.current for command in machine.poll(now_s)]

    def abort(self, reason: str, now_s: float) -> None:
        for machine in self.current:
            machine.abort(Failure(None, reason), now_s)

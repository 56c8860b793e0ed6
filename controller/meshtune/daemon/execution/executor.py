"""Moving the radios to a target: order the steps, run them, and order them again after a failure."""

import logging
import random
from collections import Counter
from concurrent.futures import Executor, Future

from meshtune.daemon.config import DAY_S
from meshtune.daemon.execution.catch_up import destination
from meshtune.daemon.state.channel_faults import ChannelFault, channel_fault
from meshtune.daemon.state.fallbacks import avoided_in
from meshtune.daemon.state.links import pair_of
from meshtune.daemon.state.mesh import MeshState
from meshtune.daemon.state.missing import AWAITED_FOR_S
from meshtune.daemon.state.modelling import take_snapshot
from meshtune.daemon.storage.journal import Journal
from meshtune.daemon.storage.records import Rollout
from meshtune.rollout.machine import Failure, StepMachine, Timing, WaveRunner
from meshtune.rollout.steps import Step, Wave, disturbs_more, order_steps
from meshtune.text import counted
from meshtune_agent.common.protocol import LEFT_FOR_RADAR, Phase

log = logging.getLogger(__name__)

MAX_FAILURES_PER_ROUTER = 3
MAX_FAILED_WAVES = 20
MAX_HURRIED_WAVES = 3  # a lost router is without a path all the while
BLOCK_FOR_S = 7 * DAY_S


class RolloutExecutor:
    """Runs one rollout, wave by wave, and retries after a failed wave.

    It ends with `arrived` set, or with the reason for stopping in `gave_up`.
    """

    def __init__(
        self,
        rollout: Rollout,
        mesh: MeshState,
        journal: Journal,
        background: Executor,
        rng: random.Random,
        now_s: float,
        proposed: list[Wave] | None = None,
    ) -> None:
        """`proposed` is the order whose outages the operator was shown."""
        self.runner: WaveRunner | None = None
        self.arrived = False
        self.gave_up: str | None = None
        self.was_struck = False  # it gave up for radar, which says nothing against its target
        self._rollout = rollout
        self._mesh = mesh
        self._journal = journal
        self._background = background
        self._rng = rng
        self._timing = Timing(mesh.config.timing.lead_s, mesh.config.timing.probation_s)
        self._ordering: Future[list[Wave]] | None = None
        self._failures: Counter[str] = Counter()
        self._failed_waves = 0
        # A rescue gives up a link that has failed its proof. Every router must still answer afterwards.
        self._waived: set[frozenset[str]] = set()
        self._proposed = proposed
        self._is_hurried = False  # as the order has assumed
        self._avoided = mesh.radar.avoided  # as the order has assumed
        self._wait(now_s, 0.0)

    @property
    def busy(self) -> bool:
        return self.runner is not None and self.runner.busy

    @property
    def is_between_waves(self) -> bool:
        """Whether more waves are to come, and the outcome of the last one has been taken in."""
        return self.runner is None or not (self.runner.busy or self.runner.failed or self.runner.exhausted)

    def advance(self, now_s: float, *, held: bool) -> None:
        """Take the rollout's next action. While `held`, a running wave finishes but no new wave starts."""
        if self.busy:
            return
        if self._mesh.radar.avoided != self._avoided:
            self._heed_radar(now_s)
        elif self.runner and self.runner.failed:
            self._count_failures(self.runner.failed, now_s)
            self._wait(now_s, self._timing.answer_s)
        elif self.runner and self.runner.exhausted:
            self.arrived = True
        elif held or (self.runner and not self._is_hurried and self._must_hurry(now_s)):
            self._wait(now_s, 0.0)
        elif self.runner:
            self._start_wave(self.runner, now_s)
        elif self._ordering:
            if self._ordering.done():
                self._take_order(self._ordering)
        elif now_s >= self._order_at_s:
            self._order(now_s)

    def order_again(self) -> None:
        """Drop the remaining waves, which name routers that are gone. Call between waves."""
        self.runner = self._ordering = self._proposed = None

    def _heed_radar(self, now_s: float) -> None:
        """Groups have gone to their fallbacks, or soon will. No router is to blame for a step that failed."""
        self._avoided, self._proposed = self._mesh.radar.avoided, None
        self._wait(now_s, self._timing.answer_s)

    def _wait(self, now_s: float, pause_s: float) -> None:
        self.runner = self._ordering = None
        self._order_at_s = now_s + pause_s
        # The grace period is long enough for a router to finish the probation of an earlier change.
        self._grace_until_s = self._order_at_s + self._timing.probation_s + self._timing.answer_s

    def _order(self, now_s: float) -> None:
        in_grace_period = now_s < self._grace_until_s
        if in_grace_period and not self._routers_are_ready(now_s):
            return
        is_plan = self._rollout.kind == "plan"
        if is_plan and (struck := self._struck_by_radar()):
            self.gave_up, self.was_struck = struck, True
            return
        wanted = destination(self._mesh, self._rollout.kind, self._rollout.target, now_s)
        snapshot = take_snapshot(self._mesh, now_s, wanted, spare_links_may_go=not is_plan)
        if is_plan and (withdrawn := snapshot.onto_withdrawn_channels(wanted)):
            node, radio = withdrawn[0]
            self.gave_up = f"channel {wanted[node][radio].channel} is no longer on offer"
        elif not (check_failures := snapshot.check_failures(wanted)):
            needed = {peer for router in snapshot.topology.values() for peer in router.peers | router.cables}
            skipped = self._mesh.quarantined.keys() - needed
            topology = {node: router for node, router in snapshot.topology.items() if node not in skipped}
            effort = self._mesh.config.planning.effort
            self._is_hurried = self._must_hurry(now_s)
            most_waves = MAX_HURRIED_WAVES if self._is_hurried else None
            self._ordering = self._background.submit(
                order_steps, topology, snapshot.completed(wanted), effort, most_waves
            )
        elif in_grace_period:
            # A router that is reverting can briefly look like one that cannot be moved.
            self._order_at_s = now_s + self._timing.answer_s
        else:
            self.gave_up = f"the plan no longer fits the mesh: {check_failures[0]}"

    def _must_hurry(self, now_s: float) -> bool:
        """Whether a missing router may be waiting for this rollout. A step's own outage is shorter."""
        if self._rollout.kind not in ("revert", "rollback"):
            return self._rollout.kind == "rescue"
        return any(
            self._timing.probation_s <= now_s - seen.since_s <= AWAITED_FOR_S
            for node, seen in self._mesh.missing.sightings.items()
            if node in self._mesh.inventory.routers
        )

    def _struck_by_radar(self) -> str | None:
        """A radio that the plan leaves where it is does not count. A catch-up moves it later."""
        rollout, routers = self._rollout, self._mesh.inventory.routers
        for node, radio in avoided_in(self._mesh, rollout.target):
            at = rollout.target[node][radio]
            if not at == routers[node].settings[radio] == rollout.before.get(node, {}).get(radio):
                return f"{node} has to avoid channel {at.channel} for radar"
        return None

    def _take_order(self, ordering: Future[list[Wave]]) -> None:
        self._ordering = None
        try:
            waves, proposed, self._proposed = ordering.result(), self._proposed, None
            # A fresh order knows the latest links, but may disturb no more than the operator was told.
            if proposed and disturbs_more(waves, proposed):
                waves = proposed
            self.runner = WaveRunner(waves)
        except Exception as error:  # a bug in the ordering must not stop the controller
            log.exception("ordering failed")
            self.gave_up = f"ordering the steps failed with {error!r}; please report this"

    def _routers_are_ready(self, now_s: float) -> bool:
        inventory = self._mesh.inventory
        online = inventory.online(now_s)
        all_idle = all(
            inventory.routers[node].status.phase in (Phase.IDLE, Phase.PREPARED) for node in online
        )
        # A router that a failed step has cut off needs time to reconnect. A plan must not go on without it.
        awaited = self._rollout.online_before if self._rollout.kind == "plan" else ()
        all_back = online.issuperset(inventory.routers.keys() & awaited)
        return all_idle and all_back and online.isdisjoint(self._mesh.lacking_neighbour_list())

    def _start_wave(self, runner: WaveRunner, now_s: float) -> None:
        desired, routers = self._journal.desired_state, self._mesh.inventory.routers
        change = desired.serial + 1
        runner.start_next(
            lambda step: StepMachine(
                step.without_proof_of(self._waived),
                lambda node: routers[node].status,
                change=change,
                token=self._rng.getrandbits(48),
                timing=self._timing,
                now_s=now_s,
            )
        )
        for machine in runner.current:
            desired.issued |= machine.changes
        self._journal.next_serial()  # saves both, before any command goes out
        nodes = [node for machine in runner.current for node in machine.step.moves]
        names = ", ".join(nodes) if len(nodes) <= 8 else counted(len(nodes), "router")
        self._journal.note(
            "wave", f"Wave {len(runner.started)} of {len(runner.waves)}: {names}.", self._rollout
        )

    def _count_failures(self, failed: list[StepMachine], now_s: float) -> None:
        self._failed_waves += 1
        blamed = {m.failure.node: (m, m.failure) for m in failed if m.failure and m.failure.node}
        # A link cannot pass its proof if the step at its other end has failed for a reason of its own.
        has_other_cause = not all(failure.is_failed_proof for _, failure in blamed.values())
        for node, (machine, failure) in blamed.items():
            self._journal.note(
                "step-failed", self._describe(machine.step, failure), self._rollout, level=logging.WARNING
            )
            if failure.reason == LEFT_FOR_RADAR or (failure.is_failed_proof and has_other_cause):
                continue
            # The next order must not count on these channels, not even for a bypass.
            tried = {at.channel for at in machine.step.moves.get(node, {}).values() if at.channel}
            for other in failure.unproved:
                self._mesh.links.dead_channels.setdefault(pair_of(node, other), set()).update(tried)
                if self._rollout.kind == "rescue":
                    self._waived.add(frozenset((node, other)))
            # A failed proof costs minutes, and seldom goes better the next time.
            self._failures[node] += 2 if failure.is_failed_proof else 1
            if self._waived and failure.has_lost_a_link and not failure.is_failed_proof:
                self.gave_up = str(failure)  # a link that the rescue gave up was needed after all
            if failure.silent:
                self._mesh.inventory.routers[node].silent = True
            if self._failures[node] >= MAX_FAILURES_PER_ROUTER:
                self._give_up_on(machine.step, node, failure, now_s)
        if self._failed_waves >= MAX_FAILED_WAVES:
            self.gave_up = self.gave_up or f"{MAX_FAILED_WAVES} waves failed"

    def _describe(self, step: Step, failure: Failure) -> str:
        routers = self._mesh.inventory.routers
        fault = self._channel_fault(step, failure)
        cause = f"{failure}; probably {fault}" if fault else str(failure)
        at_rest = [node for node in step.moves if routers[node].is_at_rest]
        if stayed := [node for node in at_rest if routers[node].settings != step.before[node]]:
            return f"Step failed, and {', '.join(stayed)} did not go back. {cause}"
        return f"Step undone. {cause}"

    def _channel_fault(self, step: Step, failure: Failure) -> ChannelFault | None:
        if not failure.node or not failure.has_lost_a_link:
            return None
        # A router that cannot be reached may lie anywhere behind the link that was lost.
        suspects = [failure.node, *failure.unproved] if failure.is_failed_proof else list(step.moves)
        return channel_fault(self._mesh, step.before, step.moves, suspects)

    def _give_up_on(self, step: Step, node: str, failure: Failure, now_s: float) -> None:
        """Block the channel or quarantine the router, so that later plans avoid the fault.

        This rollout can continue only if the router has no link to keep.
        """
        if fault := self._channel_fault(step, failure):
            self._mesh.blocked_channels |= dict.fromkeys(fault.to_block, now_s + BLOCK_FOR_S)
            self.gave_up = str(fault)
            return
        linked = any(node in pair for pair in self._mesh.links.designated)
        at_fault = [
            (node, radio, setting.channel)
            for radio, setting in step.moves.get(node, {}).items()
            if setting.channel and (radio == failure.radio or failure.is_failed_proof)
        ]
        if linked and at_fault:
            self._mesh.blocked_channels |= dict.fromkeys(at_fault, now_s + BLOCK_FOR_S)
        else:
            self._mesh.quarantined[node] = now_s + BLOCK_FOR_S
        if linked or self._failures[node] > MAX_FAILURES_PER_ROUTER:
            self.gave_up = str(failure)

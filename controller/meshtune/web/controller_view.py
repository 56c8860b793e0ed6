"""The controller as the API shows it. Call everything on the event loop; what is slow is cached."""

import asyncio
import json
from collections.abc import Callable
from functools import partial
from typing import get_args

from meshtune.daemon.controller import Controller
from meshtune.daemon.ingest.intake import Intake
from meshtune.rollout.machine import Failure, Stage
from meshtune.rollout.steps import Step
from meshtune.text import counted
from meshtune.web import schema
from meshtune.web.caches import CpuBudgetCache, LastResultCache
from meshtune.web.diagnosis import Diagnosis
from meshtune.web.mesh_view import (
    Layout,
    MeshView,
    bottleneck_of,
    links_json,
    list_moves,
    make_mesh_view,
    mesh_json,
    network_graph,
    proposal_document,
    routers_json,
    site_json,
)
from meshtune.web.metrics import ControllerMetrics, controller_metrics, mesh_metrics
from meshtune.web.past import Past, past_rollout
from meshtune.web.routers import (
    describe_routers,
    link_signals,
    link_warnings,
    peered_links,
    shared_warnings,
    unknown_names,
)
from meshtune_agent import __version__

_KEEP_MESH_VIEW_S = 0.5
_DOING = {
    "catch-up": "Bringing routers up to date",
    "revert": "Undoing a plan that did not hold",
    "rollback": "Rolling back",
    "rescue": "Reaching back for a lost router",
}


class ControllerView:
    """Builds the API's documents from the controller's state, and caches those that are slow to make."""

    def __init__(self, controller: Controller, intake: Intake, clock: Callable[[], float]) -> None:
        self._controller = controller
        self._intake = intake
        self._clock = clock
        self.past = Past(controller.journal.database)
        self._mesh_view = CpuBudgetCache(self._prepare_mesh_view, clock, _KEEP_MESH_VIEW_S)
        self._site = CpuBudgetCache(self._prepare_site, clock)
        self._rollout = CpuBudgetCache(self._prepare_rollout, clock)
        self._series = LastResultCache(mesh_metrics)
        self._routers = LastResultCache(routers_json)
        self._links = LastResultCache(links_json)
        self._maps = {
            name: LastResultCache[MeshView, str](partial(mesh_json, Layout(name)))
            for name in get_args(schema.LayoutName)
        }
        self._graph = LastResultCache[MeshView, str](
            lambda mesh_view: json.dumps(network_graph(mesh_view, controller.config.mesh, __version__))
        )
        self._proposal = LastResultCache(partial(proposal_document, timing=controller.config.timing))

    def expire(self) -> None:
        self._mesh_view.expire()
        self._site.expire()

    async def status(self) -> schema.Status:
        mesh_view, proposal = await self._mesh_view.get(), await self.proposal()
        controller, now_s = self._controller, self._clock()
        inventory, desired_state, rollout = (
            controller.mesh.inventory,
            controller.journal.desired_state,
            self.rollout_summary(),
        )
        activity, summary = self._activity(proposal, rollout, now_s)
        return schema.Status(
            version=__version__,
            mesh=controller.config.mesh,
            now=controller.journal.wall_clock(),
            mode=controller.config.mode,
            activity=activity,
            summary=summary,
            paused=desired_state.paused,
            dry_run=controller.dry_run,
            hold=controller.hold(now_s),
            routers=len(inventory.routers),
            offline=sorted(inventory.routers.keys() - inventory.online(now_s)),
            links_down=sum(not link.up for link in mesh_view.links),
            routers_with_warnings=sum(bool(node.warnings) for node in mesh_view.nodes.values()),
            warnings=[*unknown_names(controller.mesh), *shared_warnings(mesh_view.nodes.values())],
            measured_at=mesh_view.measured_at,
            objective=mesh_view.plan.objective,
            running=mesh_view.summary,
            bottleneck=bottleneck_of(mesh_view.plan),
            measured=mesh_view.figures,
            advice=controller.scheduler.advice.sentences() if controller.scheduler.advice else [],
            proposal=proposal and schema.ProposalSummary(**vars(proposal)),
            rollout=rollout,
            can_roll_back=controller.supervisor.way_back is not None,
            last_event=next((event.id for event in controller.journal.database.events(1)), 0),
        )

    def health(self) -> schema.Health:
        """A second controller that stands by is healthy, and so is one that is paused."""
        connected = self._controller.leadership.connected
        problem = self._controller.journal.fault if connected else "the broker cannot be reached"
        return schema.Health(healthy=problem is None, problem=problem)

    async def proposal(self) -> schema.Proposal | None:
        scheduler = self._controller.scheduler
        while current := scheduler.proposal:
            document = await self._proposal.of(current)
            if current is scheduler.proposal:  # it may have been replaced while we waited
                waiting_for = self._controller.waiting_for(current, self._clock())
                return document.model_copy(update={"waiting_for": waiting_for})
        return None

    async def mesh_json(self, layout: schema.LayoutName) -> str:
        return await self._maps[layout].of(await self._mesh_view.get())

    async def routers_json(self) -> str:
        return await self._routers.of(await self._mesh_view.get())

    async def links_json(self) -> str:
        return await self._links.of(await self._mesh_view.get())

    async def graph_json(self) -> str:
        return await self._graph.of(await self._mesh_view.get())

    async def site_json(self) -> str:
        return await self._site.get()

    async def rollout_json(self) -> str | None:
        return await self._rollout.get() if self._controller.supervisor.rollout else None

    async def metrics(self) -> bytes:
        series = await self._series.of(await self._mesh_view.get())
        return controller_metrics(self._controller_metrics()) + series

    async def link(self, a: str, b: str) -> schema.LinkDetail | None:
        mesh_view = await self._mesh_view.get()
        if (link := mesh_view.link_index.get(frozenset((a, b)))) is None:
            return None
        signals = link_signals(self._controller.mesh, a, b, self._clock())
        return await asyncio.to_thread(lambda: Diagnosis(mesh_view, link).document(signals))

    def now(self) -> float:
        return self._controller.journal.wall_clock()

    def history(self, limit: int) -> schema.History:
        events = self._controller.journal.database.events(limit)
        return schema.History(events=[schema.Event(**vars(event)) for event in events])

    def rollout_summary(self) -> schema.RolloutSummary | None:
        rollout, runner = self._controller.supervisor.rollout, self._controller.supervisor.runner
        if rollout is None:
            return None
        waves, started = (runner.waves, runner.started) if runner else ([], [])
        return schema.RolloutSummary(
            **vars(past_rollout(rollout)),
            wave=len(started),
            wave_count=len(waves),
            steps_confirmed=sum(machine.stage is Stage.CONFIRMED for wave in started for machine in wave),
            step_count=sum(map(len, waves)),
        )

    def _activity(
        self, proposal: schema.Proposal | None, rollout: schema.RolloutSummary | None, now_s: float
    ) -> tuple[schema.Activity, str]:
        controller, scheduler = self._controller, self._controller.scheduler
        if rollout and rollout.active:
            doing = f"Rolling out plan {rollout.id}" if rollout.kind == "plan" else _DOING[rollout.kind]
            if rollout.state == "verifying" and rollout.kind != "plan":
                return "rolling-out", f"{doing}: waiting for the routers to report."
            if rollout.state == "verifying":
                return "rolling-out", f"Plan {rollout.id} is in place. Checking that the mesh is no worse."
            wave = f"wave {rollout.wave} of {rollout.wave_count}" if rollout.wave else "ordering the steps"
            return "rolling-out", f"{doing}: {wave}."
        if proposal:
            return "proposed", f"Plan {proposal.id} is proposed."
        if not (routers := controller.mesh.inventory.routers):
            return "waiting", "No router has reported yet."
        if controller.supervisor.awaits_lost_routers(now_s):
            return "measuring", "Giving missing routers time to find the mesh, before planning."
        if scheduler.problem:
            return "no-plan", f"No plan is possible: {scheduler.problem}"
        if controller.settling(now_s) or not (scheduler.plans_made or scheduler.planning):
            return "measuring", f"Measuring {counted(len(routers), 'router')} before planning."
        if scheduler.planning:
            return "planning", "Looking for a better plan."
        if need := scheduler.unmet_need:
            return (
                "steady",
                f"A change is needed, because {need}, but the last plan was rejected. Replan to get another.",
            )
        return "steady", "No change is proposed."

    def _prepare_mesh_view(self) -> Callable[[], MeshView]:
        controller, now_s, now = self._controller, self._clock(), self._controller.journal.wall_clock()
        return partial(
            make_mesh_view,
            controller.scheduler.snapshot(now_s),
            describe_routers(
                controller.mesh,
                self._intake.muted(now_s),
                now_s,
                now,
                controller.journal.desired_state.logins,
            ),
            peered_links(controller.mesh, now_s),
            link_warnings(controller.mesh, now_s),
            {
                pair: controller.mesh.performance.of_link(*pair, now_s)
                for pair in controller.mesh.links.designated
            },
            now,
        )

    def _prepare_site(self) -> Callable[[], str]:
        controller = self._controller
        return partial(site_json, controller.scheduler.snapshot(self._clock()), controller.config)

    def _prepare_rollout(self) -> Callable[[], str]:
        summary, runner = self.rollout_summary(), self._controller.supervisor.runner
        waves: list[list[tuple[Step, str, Failure | None]]] = []
        if runner:
            waves += [
                [(each.step, each.stage.value, each.failure) for each in wave] for wave in runner.started
            ]
            waves += [[(step, "waiting", None) for step in wave] for wave in runner.waves[len(waves) :]]
        return lambda: schema.Rollout(
            **vars(summary), waves=[[_step_document(*each) for each in wave] for wave in waves]
        ).model_dump_json()

    def _controller_metrics(self) -> ControllerMetrics:
        controller = self._controller
        return ControllerMetrics(
            mesh=controller.config.mesh,
            broker_connected=controller.leadership.connected,
            rivals=controller.leadership.rivals,
            paused=controller.journal.desired_state.paused,
            held=controller.hold(self._clock()) is not None,
            no_plan=controller.scheduler.problem is not None,
            proposed=controller.scheduler.proposal is not None,
            rolling_out=controller.supervisor.active,
            failures=controller.journal.desired_state.failures,
            plans_made=controller.scheduler.plans_made,
            messages=self._intake.counts,
        )


def _step_document(step: Step, stage: str, failure: Failure | None) -> schema.Step:
    return schema.Step(
        stage=stage,
        routers=list(step.moves),
        moves=list_moves(step.before, step.moves),
        interrupted=list(step.interrupted),
        failure=str(failure) if failure else None,
    )

"""The whole loop in one process: a broker, the real controller, and real agents on simulated radios."""

import asyncio
import contextlib
import resource
import secrets
import tempfile
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, replace
from pathlib import Path

from meshtune.daemon.config import ControllerConfig, LinksConfig, PlanningConfig, PolicyConfig, TimingConfig
from meshtune.daemon.service import Daemon
from meshtune.daemon.storage.database import Database
from meshtune.daemon.storage.records import Event
from meshtune.defaults import Objective
from meshtune.errors import InputError, NoValidPlanError, OperationError
from meshtune.model.mesh import Mesh
from meshtune.simulation.embedded_broker import embedded_broker
from meshtune.simulation.fleet import Fleet
from meshtune.simulation.truth import node_names
from meshtune_agent.common.broker import BrokerConfig
from meshtune_agent.common.service import run_together

MAX_ROUTERS = 1000
_CONNECT_WITHIN_S = 8.0
_READING_ERROR_DB = 3.0


@dataclass(frozen=True)
class Demo:
    """Runs the controller and a simulated fleet together, and follows what the controller does."""

    mesh: Mesh  # the ground truth, with a gateway in every component
    daemon: Daemon
    fleet: Fleet

    def stranded(self) -> list[str]:
        names = zip(self.mesh.nodes, node_names(self.mesh), strict=True)
        return [node.id for node, name in names if not self.fleet.air.has_path(name)]

    async def run(self) -> None:
        await run_together(self.daemon.run(), self.fleet.run())

    async def watch(self, tell: Callable[[Event], None], *, until_settled: bool) -> None:
        """Pass on the controller's history; optionally return once it has nothing more to do."""
        controller, told, began_s = self.daemon.controller, 0, time.monotonic()
        while True:
            await asyncio.sleep(0.1)
            for event in reversed(controller.journal.database.events(50)):
                if event.id > told:
                    told = event.id
                    tell(event)
            if not controller.mesh.inventory.routers and time.monotonic() > began_s + _CONNECT_WITHIN_S:
                raise OperationError(f"no report came through the broker at {controller.config.broker.url}")
            scheduler, supervisor = controller.scheduler, controller.supervisor
            if until_settled and scheduler.problem:
                raise NoValidPlanError(scheduler.problem)
            nothing_to_gain = scheduler.plans_made and not scheduler.proposal and not scheduler.planning
            if until_settled and not supervisor.active and (supervisor.rollout or nothing_to_gain):
                return


@contextlib.asynccontextmanager
async def set_up(
    mesh: Mesh,
    *,
    link_threshold_dbm: float | None,
    objective: Objective,
    broker: BrokerConfig | None = None,
    wait_for_approval: bool = False,
    seed: int = 0,
) -> AsyncIterator[Demo]:
    """Build the demo. Without a threshold the site lists its links, and they become `links.keep`."""
    if len(mesh.nodes) > MAX_ROUTERS:
        raise InputError(
            f"the demo runs up to {MAX_ROUTERS} routers, not {len(mesh.nodes)}; try `meshtune plan`"
        )
    _allow_open_files(4 * len(mesh.nodes) + 256)
    async with contextlib.AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="meshtune-demo-")))
        broker = broker or BrokerConfig(await stack.enter_async_context(embedded_broker()))
        config = replace(
            _controller_config(mesh, link_threshold_dbm, objective),
            mesh=f"demo-{secrets.token_hex(4)}",  # never an operator's mesh, on a broker that has one
            mode="propose" if wait_for_approval else "auto",
            broker=broker,
        )
        fleet = Fleet(
            mesh,
            broker,
            mesh=config.mesh,
            folder=folder,
            report_interval_s=config.timing.review_s,
            seed=seed,
        )
        yield Demo(mesh, Daemon(config, stack.enter_context(contextlib.closing(Database()))), fleet)


def _controller_config(
    mesh: Mesh, link_threshold_dbm: float | None, objective: Objective
) -> ControllerConfig:
    names = node_names(mesh)
    if link_threshold_dbm is None:
        links = LinksConfig(discover=False, keep=tuple((names[a], names[b]) for a, b in mesh.links))
    else:
        # Readings are noisy, so a link right at the threshold needs some room.
        links = LinksConfig(max(link_threshold_dbm - _READING_ERROR_DB, -130), 2 * _READING_ERROR_DB)
    pace = max(1.0, len(mesh.nodes) / 25)  # a large fleet in one process needs slower clocks
    return ControllerConfig(
        channels=mesh.primaries(mesh.width_mhz) if mesh.width_mhz else None,  # the radios offer no others
        width_mhz=mesh.width_mhz,
        allow_radar=True,
        move_access_points=not any(
            radio.held_by_access_point for node in mesh.nodes for radio in node.radios
        ),
        links=replace(links, cables=tuple((names[a], names[b]) for a, b in mesh.cables)),
        planning=PlanningConfig(
            objective=objective,
            routing=mesh.routing,
            upload_share=mesh.upload_share,
            sinr_threshold_db=mesh.sinr_threshold_db,
        ),
        policy=PolicyConfig(min_gain=0.02, min_interval_s=60),
        timing=TimingConfig(
            settle_s=2.5 * pace,
            review_s=0.6 * pace,
            scan_interval_s=0.15,
            lead_s=0.6 * pace,
            probation_s=30 * pace,
            verify_s=1.5 * pace,
            beacon_s=0.25 * pace,
            sample_s=3 * pace,
        ),
    )


def _allow_open_files(count: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < count:
        if 0 <= hard < count:
            raise OperationError(
                f"this demo needs {count} open files, and the limit is {hard}; see `ulimit -n`"
            )
        resource.setrlimit(resource.RLIMIT_NOFILE, (count, hard))

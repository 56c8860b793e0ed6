"""The daemon on a router: runs the state machine against the radios, the broker and the clock."""

import asyncio
import logging
import math
import random
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

from meshtune_agent.change.actions import Action, Announce, Listen, Notify, Persist, Prove, Store, Tune
from meshtune_agent.change.machine import NodeMachine
from meshtune_agent.change.state_file import StoredState, load_state
from meshtune_agent.common.agent_config import AgentConfig
from meshtune_agent.common.broker import BrokerLink
from meshtune_agent.common.codec import RecordError, encode
from meshtune_agent.common.files import write_atomically
from meshtune_agent.common.protocol import Heard, Phase, node_topic
from meshtune_agent.common.service import run_together
from meshtune_agent.links.echoes import Departure
from meshtune_agent.links.monitor import BURST
from meshtune_agent.links.proof import Proof
from meshtune_agent.links.scan_guard import (
    PAUSE_S,
    BarScans,
    EchoPeers,
    Pause,
    Procedure,
    RejoinMesh,
    ScanChannels,
    Step,
)
from meshtune_agent.messages import decode_command, encode_report, make_report
from meshtune_agent.radios.interface import RadioBackend
from meshtune_agent.radios.radio_set import Opener, RadioSet
from meshtune_agent.routing.view import RoutingView

log = logging.getLogger(__name__)

STALE_PEER_CHECK_S = 3.0

RadioWork = Tune | Prove | Listen | Persist | Notify
Result = TypeVar("Result")


class Agent:
    """Carries out the state machine's actions on the radios, and sends reports to the controller."""

    def __init__(
        self,
        config: AgentConfig,
        radios: Sequence[RadioBackend],
        *,
        missing: Mapping[str, Opener] | None = None,
        dry_run: bool = False,
        has_path: Callable[[], bool] | None = None,
        read_routing: Callable[[], RoutingView] = RoutingView,
    ) -> None:
        """A dry run neither reads nor writes the state file."""
        self._config = config
        self._radios = RadioSet(radios, missing)
        self._dry_run = dry_run
        self._read_routing = read_routing
        self._state_path = Path(config.state_dir) / "state.json"
        stored = StoredState() if dry_run else load_state(self._state_path)
        self.machine = NodeMachine(config, stored, random.Random())
        self._link = BrokerLink(
            config.broker,
            f"meshtune-{config.mesh}-{config.node}",
            [node_topic(config.mesh, config.node, "command")],
            on_message=self._on_message,
            on_state=self._on_broker,
            has_path=has_path,
        )
        self._work: list[RadioWork] = []
        self._wake = asyncio.Event()
        self._timer: asyncio.TimerHandle | None = None
        self._report_at_s = 0.0
        self._scanned: list[Heard] = []
        self._logged_phase = Phase.IDLE
        self._has_radar_news = False
        self._radios.watch_radar(self._on_radar_news, self._on_notice)

    async def run(self) -> None:
        try:
            await self._observe()
            self._act(self.machine.start(time.monotonic()))
            await run_together(self._link.run(), self._work_the_radios())
        finally:
            if self._timer:
                self._timer.cancel()
            await self._radios.close()

    def _on_broker(self, online: bool) -> None:
        self._report_at_s = 0.0
        self._wake.set()
        self._act(self.machine.on_broker(online, time.monotonic()))

    def _on_message(self, _topic: str, payload: bytes) -> None:
        try:
            command = decode_command(payload)
        except RecordError as error:
            log.warning("dropped a malformed command: %s", error)
        else:
            permitted = self.machine.move_access_points
            self._act(self.machine.on_command(command, time.monotonic()))
            if self.machine.move_access_points != permitted:  # only a report tells which radios are pinned
                self._report_at_s = 0.0
                self._wake.set()

    def _on_radar_news(self) -> None:
        self._has_radar_news = True
        self._wake.set()

    def _on_notice(self, sender: str, notice: Departure) -> None:
        self.machine.radar.take_notice(sender, notice, time.monotonic())
        if notice.to_fallback and self.machine.radar.is_watching:
            self._on_radar_news()

    def _act(self, actions: list[Action]) -> None:
        for action in actions:
            if isinstance(action, Announce):
                self._announce()
            elif isinstance(action, Store):
                self._store(action.state)
            elif action not in self._work:
                self._work.append(action)
                self._wake.set()
        if self._timer:
            self._timer.cancel()
        if self.machine.deadline_s < math.inf:
            self._timer = asyncio.get_running_loop().call_later(
                self.machine.deadline_s - time.monotonic(),
                lambda: self._act(self.machine.on_deadline(time.monotonic())),
            )

    def _announce(self) -> None:
        status = self.machine.status(time.monotonic())
        if status.phase is not self._logged_phase:
            self._logged_phase = status.phase
            why = f" ({status.problem})" if status.problem else ""
            log.info("%s, change %d%s", status.phase, status.change, why)
        self._publish("status", encode(status))

    def _store(self, state: StoredState) -> None:
        try:
            if not self._dry_run:
                write_atomically(self._state_path, state)
        except OSError as error:
            log.error("cannot write %s: %s", self._state_path, error.strerror)
            self._act(self.machine.on_store_failed(str(error.strerror), time.monotonic()))

    def _publish(self, kind: str, payload: bytes) -> None:
        self._link.publish(node_topic(self._config.mesh, self._config.node, kind), payload)

    async def _work_the_radios(self) -> None:
        """The only task that touches the radios, so that no reading is taken in the middle of a retune."""
        tidy_at_s, echoed_at_s = 0.0, -math.inf
        while True:
            self._wake.clear()
            now_s = time.monotonic()
            echo_at_s = echoed_at_s + self.machine.echo_interval_s(now_s)
            if self._work:
                self._act(await self._do(self._work.pop(0)))
            elif self._has_radar_news:
                await self._review_radar()
            elif now_s >= self._report_at_s:
                self._report_at_s = now_s + self._config.report_interval_s
                await self._report()
            elif now_s >= echo_at_s:
                await self._exchange_echoes()
                echoed_at_s = time.monotonic()
            elif now_s >= tidy_at_s:
                tidy_at_s = now_s + STALE_PEER_CHECK_S
                await self._radios.clear_stale_peers()
            else:
                pause_s = min(self._report_at_s, echo_at_s, tidy_at_s) - now_s
                alarm = asyncio.get_running_loop().call_later(pause_s, self._wake.set)
                await self._wake.wait()
                alarm.cancel()

    async def _do(self, work: RadioWork) -> list[Action]:
        match work:
            case Tune():
                for name, setting in work.settings.items():
                    log.info("%s: going to %s", name, setting)
                errors = await self._radios.tune(work.settings)
                for error in errors.values():
                    log.warning("could not retune %s", error)
                await self._observe()
                return self.machine.on_tuned(work.ticket, errors, time.monotonic())
            case Prove():
                proof, until_s = Proof(work.neighbours, work.usual), time.monotonic() + work.within_s
                await self._radios.prove(proof, partial(self._keeps_proving, until_s))
                return self.machine.on_proved(work.ticket, proof.failure(), time.monotonic())
            case Listen():
                self._scanned = await self._follow(self.machine.scan_guard.scan(work.orders))
                await self._observe()
                self._report_at_s = 0.0
                return self.machine.on_scanned(work.ticket, self._scanned, time.monotonic())
            case Persist():
                await self._radios.persist()
            case Notify():
                await self._radios.notify(work.notice, work.radios)
        return []

    async def _keeps_proving(self, until_s: float) -> bool:
        if self._has_radar_news:
            await self._review_radar()
        return self.machine.phase is Phase.PROVING and time.monotonic() < until_s

    async def _review_radar(self) -> None:
        self._has_radar_news, known = False, self.machine.radar.events
        await self._observe()
        self._act(self.machine.review_radar(time.monotonic()))
        for event in (each for each in self.machine.radar.events if each not in known):
            what = "heard radar on" if event.heard else "following its neighbours away from"
            log.warning("%s channel %s", what, ", ".join(map(str, event.channels)))
            self._report_at_s = 0.0

    async def _follow(self, procedure: Procedure[Result]) -> Result:
        outcome = None
        while True:
            try:
                step = procedure.send(outcome)
            except StopIteration as end:
                result: Result = end.value
                return result
            outcome = await self._take_step(step)

    async def _take_step(self, step: Step) -> object:
        match step:
            case EchoPeers():
                peers = [h for h in await self._radios.stations() if h.peered and h.radio == step.radio]
                replies = await self._radios.echo(dict.fromkeys(peers, BURST))
                return {peer.mac: replies[peer].answered if peer in replies else 0 for peer in peers}
            case ScanChannels():
                return await self._radios.scan(step.radio, step.channels)
            case Pause():
                await self._radios.clear_stale_peers()
                await asyncio.sleep(PAUSE_S)
            case RejoinMesh():
                log.warning("%s: its peers are silent; rejoining the mesh", step.radio)
                await self._radios.rejoin(step.radio)
            case BarScans():
                if actions := self.machine.on_scan_harm(step.radio):
                    log.warning("%s: a scan stopped its traffic, so it will not scan again", step.radio)
                    self._act(actions)
        return None

    async def _exchange_echoes(self) -> None:
        machine = self.machine
        if machine.phase is not Phase.ARMED:  # waiting for a lost echo would delay the switch
            stations = await self._radios.stations()
            results = await self._radios.echo(machine.echoes_due(stations, time.monotonic()))
            machine.links.take(results, time.monotonic())
        self._radios.tell(machine.news(time.monotonic()))
        await self._follow(machine.scan_upkeep(time.monotonic()))
        if machine.radar.is_watching:
            self._has_radar_news = True

    async def _observe(self) -> list[Heard]:
        radios, stations = await self._radios.describe(), await self._radios.stations()
        self.machine.observe(radios, stations)
        return stations

    async def _report(self) -> None:
        await self._radios.retry_saving()
        heard = await self._observe() + self._scanned
        self._act(self.machine.restore_late_radios(time.monotonic()))
        noise = await self._radios.survey()
        self._scanned = []
        view = self._read_routing()
        report = make_report(
            self._config,
            self.machine,
            heard,
            noise,
            time.monotonic(),
            dry_run=self._dry_run,
            routing=view.routing,
            wired=view.wired,
            warnings=self._radios.warnings,
        )
        self._publish("report", encode_report(report))

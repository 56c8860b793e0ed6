"""A router in virtual time: the real state machine, on simulated radios, flash and a broker session."""

import math
import random
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from meshtune.simulation.virtual.environment import Environment
from meshtune.simulation.virtual.session import Session
from meshtune_agent.change.actions import Action, Announce, Listen, Notify, Persist, Prove, Store, Tune
from meshtune_agent.change.machine import NodeMachine
from meshtune_agent.change.state_file import StoredState
from meshtune_agent.common.agent_config import AgentConfig
from meshtune_agent.common.broker import TIMEOUT_S, backoff_s
from meshtune_agent.common.protocol import PARKED, Command, Heard, Phase, Setting
from meshtune_agent.links.echoes import Departure, EchoReplies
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
)
from meshtune_agent.messages import make_report
from meshtune_agent.radios.simulated.radio import SCAN_S, Hardware

_PROBE_S = 1.0
_LOST_ECHO_S = 1.5
_TIMER_LAG_S = 1e-6
_EVENT_LAG_S = 0.5


class VirtualRouter:
    """Stands in for the agent and its hardware in virtual time, around the real NodeMachine."""

    def __init__(
        self, world: Environment, config: AgentConfig, hardware: list[Hardware], rng: random.Random
    ) -> None:
        self.name = config.node  # in the world, whatever its agent is called later
        self.config = config
        self.radios = {each.info.name: each for each in hardware}
        self.machine: NodeMachine | None = None  # None while the agent is not running
        self.powered = True
        self.session: Session | None = None
        self.flash = StoredState()
        self.writes = 0
        self.retunes = 0
        self.repairs = 0  # rejoins after a scan
        self.clock_offset_s = 0.0
        self._world = world
        self._rng = rng
        # OpenWrt boots with the last confirmed channels; plain Linux with those that it was installed with.
        self._persists = rng.random() < 0.5
        self.first_settings = self._boot_settings = self.settings()
        # None stands for the upkeep after a round of echoes.
        self._work: list[Tune | Prove | Listen | Notify | None] = []
        self._scanned: list[Heard] = []
        self._timer_for_s = math.inf
        self._echo_round = 0
        self._has_radar_news = False

    @property
    def clock_s(self) -> float:
        return self._world.now_s + self.clock_offset_s

    @property
    def connected(self) -> bool:
        return self.session is not None

    def settings(self) -> dict[str, Setting]:
        return {name: radio.info.setting for name, radio in self.radios.items()}

    # Starting and stopping

    def start_agent(self) -> None:
        if self.machine or not self.powered:
            return
        self.machine = machine = NodeMachine(self.config, self.flash, random.Random(self._rng.random()))
        self._work, self._scanned, self._timer_for_s = [], [], math.inf
        self._observe(machine)
        self._act(machine, machine.start(self.clock_s))
        self._later(machine, 0.1, self._connect, 0)
        self._later(machine, self.config.report_interval_s * self._rng.random(), self._report_regularly)
        self._start_echoes(machine)

    def kill_agent(self) -> None:
        self.machine = None
        self._close_session()

    def power_off(self) -> None:
        self.kill_agent()
        self.powered = False
        self._world.air.unpowered.add(self.name)
        for radio in self.radios.values():
            radio.kernel.reboot()
        self._set(dict.fromkeys(self.radios, PARKED))

    def power_on(self) -> None:
        if not self.powered:
            self.powered, self.clock_offset_s = True, -self._world.now_s
            self._world.air.unpowered.discard(self.name)
            self._set(self._boot_settings)
            self._world.after(5.0, self.start_agent)

    def reset(self) -> None:
        """Wipe the flash of a router that is off. It will boot as it was first installed."""
        self.flash, self._boot_settings = StoredState(), self.first_settings
        self._world.air_changed()

    def jump_clock(self, by_s: float) -> None:
        self.clock_offset_s += by_s
        if self.machine:
            self._timer_for_s = math.inf
            self._act(self.machine, [])

    # Radar

    def radio_changed(self, radio: Hardware) -> None:
        """Call when a radio has done something that the agent has not asked for."""
        self._await_check(radio)
        self._world.air_changed()
        self._note_radar_news()

    def take_notice(self, sender: str, notice: Departure) -> None:
        if self.machine:
            self.machine.radar.take_notice(sender, notice, self.clock_s)
            self._note_radar_news()

    def _await_check(self, radio: Hardware) -> None:
        if radio.check_ends_s < math.inf:
            self._world.after(radio.check_ends_s - self._world.now_s + _TIMER_LAG_S, self._end_check, radio)

    def _end_check(self, radio: Hardware) -> None:
        if radio.catch_up():
            self.radio_changed(radio)

    def _note_radar_news(self) -> None:
        self._has_radar_news = True
        if self.machine:
            self._later(self.machine, _EVENT_LAG_S, self._review_radar)

    def _review_radar(self, machine: NodeMachine) -> None:
        """As in the agent, other work on the radios comes first, except for a proof."""
        if self._has_radar_news and (not self._work or isinstance(self._work[0], Prove)):
            self._has_radar_news, usual_s = False, machine.echo_interval_s(self.clock_s)
            self._observe(machine)
            self._act(machine, machine.review_radar(self.clock_s))
            if machine.echo_interval_s(self.clock_s) < usual_s:
                self._start_echoes(machine)

    # The broker

    def receive(self, command: Command) -> None:
        if self.machine:
            self._act(self.machine, self.machine.on_command(command, self.clock_s))

    def disconnect(self) -> None:
        if self.machine and self.connected:
            self._close_session()
            self._act(self.machine, self.machine.on_broker(False, self.clock_s))
            self._later(self.machine, backoff_s(0, self._rng), self._connect, 1)

    def _close_session(self) -> None:
        if self.session:
            self.session.is_open, self.session = False, None

    def _connect(self, machine: NodeMachine, failures: int) -> None:
        delivery = partial(self._world.delivery_to_broker, self.name)
        if self._rng.random() >= delivery():
            # A refusal comes at once, but without a route the attempt has to time out.
            wait_s = backoff_s(failures, self._rng) + (
                0 if self._world.routing.delivery(self.name) else TIMEOUT_S
            )
            self._later(machine, wait_s, self._connect, failures + 1)
            return
        self.session = Session(self._world, delivery, self.disconnect, self._rng)
        self._act(machine, machine.on_broker(True, self.clock_s))
        self._report(machine)

    def _report_regularly(self, machine: NodeMachine) -> None:
        self._later(machine, self.config.report_interval_s, self._report_regularly)
        if self.session and not self._work:
            self._report(machine)
        elif self.session:
            self.session.send(lambda: None)  # MQTT's ping

    def _report(self, machine: NodeMachine) -> None:
        heard, self._scanned = self._observe(machine, Hardware.stations_with_stats) + self._scanned, []
        if self.connected:
            noise = [reading for radio in self.radios.values() for reading in radio.survey()]
            self._world.send_up(self.name, make_report(self.config, machine, heard, noise, self.clock_s))

    # Echoes

    def _echo_regularly(self, machine: NodeMachine, turn: int) -> None:
        if turn != self._echo_round:
            return
        if not self._work:
            counts = machine.echoes_due(self._listen(Hardware.stations), self.clock_s)
            machine.links.take(self._echo(counts), self.clock_s)
            self._world.air.tell(self.name, machine.news(self.clock_s), self._world.now_s)
            self._work.append(None)
            self._has_radar_news = self._has_radar_news or machine.radar.is_watching
            self._follow(machine, machine.scan_upkeep(self.clock_s), lambda _: self._finish_work(machine, []))
        self._later(machine, machine.echo_interval_s(self.clock_s), self._echo_regularly, turn)

    def _echo(self, counts: dict[Heard, int]) -> dict[Heard, EchoReplies]:
        return {peer: self._world.echo(self.name, peer, count) for peer, count in counts.items()}

    def _start_echoes(self, machine: NodeMachine) -> None:
        """Begin the rounds afresh, as the agent does when their interval may have changed."""
        self._echo_round += 1
        self._later(machine, _PROBE_S, self._echo_regularly, self._echo_round)

    # The machine's actions

    def _act(self, machine: NodeMachine, actions: list[Action]) -> None:
        for action in actions:
            match action:
                case Announce():
                    self._world.send_up(self.name, machine.status(self.clock_s))
                    self._world.faults.on_phase(self.name, machine.phase)
                    self._world.on_phase(self.name, machine.phase)
                case Store():
                    self.flash = action.state
                    self.writes += 1
                case Persist():
                    self._boot_settings = self.settings() if self._persists else self._boot_settings
                case _:
                    self._work.append(action)
                    if len(self._work) == 1:
                        self._begin_work(machine)
        if machine.deadline_s != self._timer_for_s and machine.deadline_s < math.inf:
            self._timer_for_s = machine.deadline_s
            self._later(machine, machine.deadline_s - self.clock_s + _TIMER_LAG_S, self._check_deadline)

    def _check_deadline(self, machine: NodeMachine) -> None:
        if self.clock_s >= machine.deadline_s:
            self._timer_for_s = math.inf
            self._act(machine, machine.on_deadline(self.clock_s))

    def _begin_work(self, machine: NodeMachine) -> None:
        work = self._work[0]
        if isinstance(work, Tune):
            moving = [
                name for name, wanted in work.settings.items() if self.radios[name].info.setting != wanted
            ]
            self._set(dict.fromkeys(moving, PARKED))
            self.retunes += len(moving)
            conditions = self._world.conditions
            retune_s = conditions.retune_s * (1 - conditions.retune_spread * self._rng.random())
            self._later(machine, retune_s if moving else 0.0, self._finish_tuning, work, moving)
        elif isinstance(work, Prove):
            proof = Proof(work.neighbours, work.usual)
            self._later(machine, _PROBE_S, self._prove, work, proof, self._world.now_s + work.within_s)
        elif isinstance(work, Notify):
            for name in work.radios:
                self._world.notify(self.radios[name], work.notice)
            self._later(machine, 0.1, self._finish_work, [])
        elif isinstance(work, Listen):
            self._later(
                machine,
                0.0,
                self._follow,
                machine.scan_guard.scan(work.orders),
                partial(self._finish_scan, machine, work),
            )

    def _finish_tuning(self, machine: NodeMachine, work: Tune, moving: list[str]) -> None:
        errors, landed = {}, {}
        for name in moving:
            if (landing := self._world.faults.tune_result(self.radios[name], work.settings[name])) is None:
                errors[name] = f"{name} refused {work.settings[name]}"
            landed[name] = landing or PARKED
        self._set(landed)
        self._observe(machine)
        self._start_echoes(machine)
        self._finish_work(machine, machine.on_tuned(work.ticket, errors, self.clock_s))

    def _prove(self, machine: NodeMachine, work: Prove, proof: Proof, until_s: float) -> None:
        proof.take(self._echo(proof.due(self._listen(Hardware.stations))))
        if not proof.is_complete and self._world.now_s < until_s and machine.phase is Phase.PROVING:
            self._later(machine, 2 * _PROBE_S, self._prove, work, proof, until_s)
        else:
            self._finish_work(machine, machine.on_proved(work.ticket, proof.failure(), self.clock_s))

    def _finish_scan(self, machine: NodeMachine, work: Listen, scanned: list[Heard]) -> None:
        self._scanned = scanned
        self._report(machine)
        self._finish_work(machine, machine.on_scanned(work.ticket, scanned, self.clock_s))

    def _follow(
        self,
        machine: NodeMachine,
        procedure: Procedure[Any],
        done: Callable[[Any], None],
        outcome: object = None,
    ) -> None:
        """Take the next step of one of the scan guard's procedures."""
        try:
            step = procedure.send(outcome)
        except StopIteration as end:
            done(end.value)
            return

        def then(delay_s: float, result: Callable[[], object] = lambda: None) -> None:
            self._later(machine, delay_s, lambda _: self._follow(machine, procedure, done, result()))

        match step:
            case EchoPeers(name):
                peers = [h for h in self._listen(Hardware.stations) if h.peered and h.radio == name]
                answers = {
                    peer.mac: each.answered for peer, each in self._echo(dict.fromkeys(peers, BURST)).items()
                }
                then(0.0 if all(answers.values()) else _LOST_ECHO_S, lambda: answers)
            case ScanChannels(name, channels):
                then(SCAN_S, partial(self._scan, name, channels))
            case Pause():
                then(PAUSE_S)
            case RejoinMesh(name):
                setting = self.radios[name].info.setting
                self.repairs += 1
                self._set({name: PARKED})
                then(self._world.conditions.retune_s, partial(self._set, {name: setting}))
            case BarScans(name):
                self._act(machine, machine.on_scan_harm(name))
                then(0.0)

    def _scan(self, name: str, channels: tuple[int, ...]) -> list[Heard]:
        heard = [replace(each, radio=name) for each in self.radios[name].scan(channels)]
        if self.radios[name].info.mac in self._world.air.dead:
            self._world.air_changed()
        return heard

    def _finish_work(self, machine: NodeMachine, actions: list[Action]) -> None:
        del self._work[0]
        if self._work:
            self._begin_work(machine)
        self._act(machine, actions)
        if self._has_radar_news:
            self._later(machine, 0.0, self._review_radar)

    def _observe(
        self, machine: NodeMachine, read: Callable[[Hardware], list[Heard]] = Hardware.stations
    ) -> list[Heard]:
        for radio in self.radios.values():
            self._end_check(radio)
        stations = self._listen(read)
        machine.observe([radio.info for radio in self.radios.values()], stations)
        return stations

    def _listen(self, read: Callable[[Hardware], list[Heard]]) -> list[Heard]:
        """Every radio's readings, each with that radio's name, as the real agent reports them."""
        return [
            Heard(
                each.mac, each.channel, each.rss_dbm, each.peered, each.traffic_bytes, name, None, each.stats
            )
            for name, radio in self.radios.items()
            for each in read(radio)
        ]

    def _set(self, settings: dict[str, Setting]) -> None:
        for name, setting in settings.items():
            self.radios[name].set(setting)
            self._await_check(self.radios[name])
        if settings:
            self._world.air_changed()

    def _later(
        self, machine: NodeMachine, delay_s: float, happen: Callable[..., None], *arguments: Any
    ) -> None:
        self._world.after(delay_s, self._if_still_running, machine, happen, arguments)

    def _if_still_running(
        self, machine: NodeMachine, happen: Callable[..., None], arguments: tuple[Any, ...]
    ) -> None:
        if machine is self.machine:
            happen(machine, *arguments)

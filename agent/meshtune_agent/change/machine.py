"""The router's state machine: events and a time in, actions out. No I/O and no clock.

A change, led by the controller:

    IDLE --Prepare--> PREPARED --Switch--> ARMED --at_s--> SWITCHING --read back--> PROVING
    PROVING --traffic crosses--> PROBATION --Confirm--> IDLE, and only now is flash written

Until ARMED ends, an Abort or a time-out leads back to IDLE. After that, an Abort, any failure or the end of
the probation leads through REVERTING to IDLE. So does starting up with radios that differ from the state
file, which covers crashes and power cuts, and so does each radio that comes up later. A radio that would not
go back is tried again every few minutes.

Rejoining, led by the router after `lost_after_s` without the broker:

    IDLE --cut off, or a neighbour is missing--> SCANNING --evidence--> VISITING --broker answers--> IDLE

A visit that brings the broker back leaves the radio there, and any other ends through REVERTING. `rejoin.py`
has the rules. A scan that the controller asks for also passes through SCANNING, and never leads to a visit.

A radar check is the end of a retune, in whichever phase. A radio that has to leave a radar channel ends any
change or visit, and goes to its fallback through REVERTING. `radar_guard.py` has the rules.
"""

import math
import random
from collections.abc import Mapping, Sequence
from dataclasses import replace

from meshtune_agent.change.actions import Action, Announce, Listen, Persist, Prove, Tune
from meshtune_agent.change.radar_guard import RadarGuard
from meshtune_agent.change.rejoin import Rejoin
from meshtune_agent.change.scan_policy import ScanPolicy
from meshtune_agent.change.settings import RadioSettings
from meshtune_agent.change.state_file import StoredState
from meshtune_agent.common.agent_config import AgentConfig
from meshtune_agent.common.protocol import (
    LEFT_FOR_RADAR,
    MAX_NEWS_DEPTH,
    MAX_PROBATION_S,
    Abort,
    Brief,
    Command,
    Confirm,
    Heard,
    Phase,
    Poll,
    Prepare,
    RadioInfo,
    Scan,
    Setting,
    Status,
    Switch,
)
from meshtune_agent.links.echoes import UplinkNews
from meshtune_agent.links.monitor import LinkMonitor
from meshtune_agent.links.scan_guard import Procedure, ScanGuard, ScanOrder

PREPARED_FOR_S = 120.0
LATE_BY_S = 1.0  # the controller has called off a step whose Switch arrives later than this
REVERT_TRIES = 3
REVERT_RETRY_S = 10.0
RESTORE_AFTER_S = 180.0
LONGEST_ECHO_INTERVAL_S = 30.0
_QUICK_ECHO_INTERVAL_S = 5.0  # while a decision waits for news
_CHECK_SLACK_S = 15.0
_PROOF_SHARE = 1 / 3  # of the probation
# A busy router's timer fires late. The rest of its group has switched by then, and waits for it to follow.
_STALL_SHARE = 1 / 6  # of the probation

_NOT_MOVED = (Phase.PREPARED, Phase.ARMED)
_ON_TRIAL = (Phase.SWITCHING, Phase.PROVING, Phase.PROBATION)
_AWAY = (*_ON_TRIAL, Phase.VISITING, Phase.REVERTING)


class NodeMachine:
    """Decides when a router retunes, confirms, reverts or searches for its neighbours.

    Call `on_deadline` once the clock reaches `deadline_s`, and `observe` whenever the radios are read. Send
    the `echoes_due` at every `echo_interval_s`, give the results to `links`, and then tell peers the `news`.
    After that, carry out `scan_upkeep`. While `radar.is_watching`, end each round with `observe` and
    `review_radar`, and do the same as soon as a radio or a peer has news of radar.
    """

    def __init__(self, config: AgentConfig, stored: StoredState, rng: random.Random) -> None:
        self.boot = f"{rng.getrandbits(64):016x}"
        self.phase = Phase.IDLE
        self.deadline_s = math.inf
        self.links = LinkMonitor()
        self.scan_guard = ScanGuard(self.links)
        self._scan_policy = ScanPolicy(config, stored.harmed_by_scans, self.links)
        self._settings = RadioSettings(config, stored)
        self.radar = RadarGuard(self._settings, self._scan_policy, self.links)
        self._config = config
        self._rng = rng
        self._stations: Sequence[Heard] = ()
        self._online = self._was_online = False
        self._rejoin: Rejoin | None = None
        self._change = stored.confirmed
        self._token = 0
        self._problem: str | None = None
        self._failed_radio: str | None = None
        self._wanted: dict[str, Setting] = {}  # what is prepared, or being tuned
        self._revert_to: dict[str, Setting] = {}
        self._switch: Switch | None = None
        self._ticket = 0
        self._is_tuning = False
        self._checked_by_s: float | None = None  # while a retune waits for a radar check
        self._revert_tries = 0
        self._restore_at_s = math.inf
        self._usual: dict[str, float] = {}  # the delivery to each neighbour, before the switch
        self._visit_began_s = math.inf  # infinite until the radio is tuned
        self._echoed_at_s = -math.inf
        self.links.depth = self._news_depth

    @property
    def stored(self) -> StoredState:
        return self._settings.stored

    @property
    def move_access_points(self) -> bool:
        return self._settings.move_access_points

    @property
    def radios(self) -> dict[str, RadioInfo]:
        return self._settings.radios

    @property
    def reported_radios(self) -> tuple[RadioInfo, ...]:
        return tuple(map(self._scan_policy.described, self.radios.values()))

    @property
    def warnings(self) -> list[str]:
        misplaced = [
            f"{radio.name} is outdoors on {radio.setting}, which is for indoor use only."
            for radio in self._settings.found.values()
            if radio.outdoor and radio.is_indoor_only(radio.setting)
        ]
        return [*misplaced, *self._scan_policy.warnings(self._settings.found.values())]

    def status(self, now_s: float) -> Status:
        return Status(
            boot=self.boot,
            clock_s=now_s,
            phase=self.phase,
            radios=self._settings.running,
            change=self._change,
            confirmed=self.stored.confirmed,
            stored=not self._settings.drifted(),
            problem=self._problem,
            failed_radio=self._failed_radio,
            token=self._token,
        )

    # Echoes

    def echo_interval_s(self, now_s: float) -> float:
        usual_s = min(self._config.report_interval_s, LONGEST_ECHO_INTERVAL_S)
        silent_s = now_s - self.links.gateway_news_at_s
        awaits_news = not (self._online or self._is_news_source) and silent_s < 2 * self._config.lost_after_s
        is_waiting = self.phase is Phase.VISITING or (awaits_news and self.links.informant is None)
        is_waiting = is_waiting or self._checked_by_s is not None or self.radar.is_in_a_hurry
        return min(usual_s, _QUICK_ECHO_INTERVAL_S) if is_waiting else usual_s

    def echoes_due(self, stations: Sequence[Heard], now_s: float) -> dict[Heard, int]:
        had_news = self._is_news_source or self.links.gateway_news_at_s >= self._echoed_at_s
        self._stations, self._echoed_at_s = stations, now_s
        everyone = self.phase is Phase.VISITING or not (had_news or self._online)
        return self.links.due(stations, everyone=everyone)

    def news(self, now_s: float) -> UplinkNews:
        return self.links.news(now_s, has_broker=self._online, is_source=self._is_news_source)

    def scan_upkeep(self, now_s: float) -> Procedure[None]:
        """Proofs of earlier scans that had to wait for a peer, and probes for a peer's beacon."""
        if self.phase is Phase.IDLE:
            yield from self.radar.upkeep(self.scan_guard, self._stations, now_s)
        if self.phase is Phase.IDLE:
            yield from self.scan_guard.late_proof(self._stations)
        if self.phase is Phase.IDLE and any(radio.scan_barred for radio in self._settings.found.values()):
            probes = self._scan_policy.probes(self.radios.values(), self._stations, now_s)
            yield from self.scan_guard.scan(probes)

    # Events

    def observe(self, radios: Sequence[RadioInfo], stations: Sequence[Heard]) -> None:
        self._settings.observe(radios)
        self.radar.observe(radios)
        self._stations = stations

    def start(self, now_s: float) -> list[Action]:
        """Call once, after the first `observe`."""
        self.links.gateway_news_at_s = now_s
        return self.restore_late_radios(now_s) or self._go_idle(now_s)

    def restore_late_radios(self, now_s: float) -> list[Action]:
        """Call after each routine `observe`."""
        if self.phase is not Phase.IDLE:
            return []
        self._revert_to = self._settings.take_arrivals(now_s)
        return self._revert() if self._revert_to else []

    def review_radar(self, now_s: float) -> list[Action]:
        if self._is_tuning or not self.radar.is_watching:
            return []
        alarm = self.radar.review(self._stations, now_s)
        ways_back = self._revert_to if self.phase in _AWAY else {}
        self._revert_to = self.radar.redirected(alarm.dragged | alarm.leaving | ways_back, alarm.channels)
        actions = self.radar.store(alarm, on_trial=ways_back)
        if alarm.leaving or alarm.dragged:
            if self.phase in _NOT_MOVED + _ON_TRIAL:
                self._problem, self._failed_radio = LEFT_FOR_RADAR, None
            return [*actions, *self.radar.notices(alarm), *self._revert()]
        if self._checked_by_s is not None and (now_s > self._checked_by_s or not self._checking_for_s()):
            return [*actions, *self._end_retune({}, now_s)]
        return actions

    def on_broker(self, online: bool, now_s: float) -> list[Action]:
        if online == self._online:
            return []
        self._online, self._was_online = online, True
        self._rejoin = None
        if not online:  # few peers were asked for news while the broker answered
            self.links.gateway_news_at_s = now_s
        if self.phase is Phase.VISITING and self.deadline_s < math.inf:
            return self._keep_visit(now_s)
        return self._go_idle(now_s) if self.phase is Phase.IDLE else []

    def on_command(self, command: Command, now_s: float) -> list[Action]:
        """Handle a command. Even an ignored one is answered with the status, which updates the controller."""
        actions = self._handle_command(command, now_s) if command.boot == self.boot else []
        return actions if Announce() in actions else [*actions, Announce()]

    def on_deadline(self, now_s: float) -> list[Action]:
        match self.phase:
            case Phase.IDLE:
                return (
                    self._restore(now_s)
                    if self._online or now_s >= self._restore_at_s
                    else self._search(now_s)
                )
            case Phase.PREPARED:
                return self._give_up("no switch followed", now_s)
            case Phase.ARMED:
                return self._switch_now(now_s)
            case Phase.SWITCHING | Phase.PROVING | Phase.PROBATION:
                return self._give_up("no confirmation came in time", now_s)
            case Phase.VISITING:
                return self._weigh_visit(now_s)
            case Phase.REVERTING:
                return self._tune_back()
            case Phase.SCANNING:
                return self._go_idle(now_s)

    def on_tuned(self, ticket: int, errors: Mapping[str, str], now_s: float) -> list[Action]:
        if ticket != self._ticket:
            return []
        self._is_tuning = False
        if not errors and (check_s := self._checking_for_s()):
            self._checked_by_s = now_s + check_s + _CHECK_SLACK_S
            return self.review_radar(now_s)
        return [*self._end_retune(errors, now_s), *self.review_radar(now_s)]

    def _end_retune(self, errors: Mapping[str, str], now_s: float) -> list[Action]:
        faults = {name: errors.get(name) or self._readback_error(name) for name in self._wanted}
        radio, fault = next(((name, fault) for name, fault in faults.items() if fault), (None, None))
        if self.phase is Phase.SWITCHING:
            return self._give_up(fault, now_s, radio) if fault else self._prove()
        if self.phase is Phase.VISITING:
            if self._online:
                return self._keep_visit(now_s)
            self._visit_began_s = now_s
            stay_s = self._rejoin.first_stay_s if self._rejoin else self._config.visit_s
            return self._revert() if fault else self._enter(Phase.VISITING, now_s + stay_s)
        self._revert_tries += 1
        if fault and self._revert_tries < REVERT_TRIES:
            return self._enter(Phase.REVERTING, now_s + REVERT_RETRY_S)
        if fault:
            self._problem = f"could not go back: {fault}"
        # The radios are back on their confirmed settings, so any change that the system has staged can be
        # saved.
        return self._go_idle(now_s) if self._settings.drifted() else [Persist(), *self._go_idle(now_s)]

    def on_proved(self, ticket: int, failure: str | None, now_s: float) -> list[Action]:
        if ticket != self._ticket:
            return []
        if failure:
            return self._give_up(failure, now_s)
        return self._enter(Phase.PROBATION, self.deadline_s)

    def on_scanned(self, ticket: int, scanned: Sequence[Heard], now_s: float) -> list[Action]:
        if ticket != self._ticket:
            return []
        radios, harmed = list(self.radios.values()), self._scan_policy.harmed
        visit = self._rejoin and self._rejoin.choose(radios, self._stations, scanned, now_s, harmed)
        if not visit:
            return self._go_idle(now_s)
        self._revert_to = {name: self.radios[name].setting for name in visit}
        return self._tune(Phase.VISITING, visit)

    def on_scan_harm(self, radio: str) -> list[Action]:
        self._scan_policy.harmed.add(radio)
        harmed = tuple(sorted(self._scan_policy.harmed))
        return self._settings.store(replace(self.stored, harmed_by_scans=harmed))

    def on_store_failed(self, reason: str, now_s: float) -> list[Action]:
        self._settings.note_store_failed()
        self._problem = f"cannot write the state file: {reason}"
        return self._go_idle(now_s) if self.phase is Phase.PREPARED else []

    # Commands

    def _handle_command(self, command: Command, now_s: float) -> list[Action]:
        match command:
            case Prepare() if command.change > self._change and self.phase in (Phase.IDLE, Phase.PREPARED):
                return self._prepare(command, now_s)
            case Switch() if command.change == self._change and self.phase is Phase.PREPARED:
                return self._arm(command, now_s)
            case Confirm() if command.change == self._change and self.phase is Phase.PROBATION:
                return [*self._settings.confirm(self._change), *self._go_idle(now_s)]
            case Abort() if command.change == self._change and self.phase in _NOT_MOVED + _ON_TRIAL:
                return self._give_up("called off by the controller", now_s)
            case Poll():
                self._token = command.token
            case Brief():
                return self._brief(command, now_s)
            case Scan() if self.phase is Phase.IDLE and now_s <= command.before_s:
                orders = self._scan_policy.on_request(command, self.radios.values(), self.stored.radar_blocks)
                return self._scan(orders) if orders else []
        return []

    def _brief(self, command: Brief, now_s: float) -> list[Action]:
        withdrawn = self.move_access_points and not command.move_access_points
        stored = self._settings.take_brief(command, is_idle=self.phase is Phase.IDLE, is_online=self._online)
        self.links.depth = self._news_depth
        return [*stored, *self._refuse_wanted(now_s)] if withdrawn and self.phase in _NOT_MOVED else stored

    def _prepare(self, command: Prepare, now_s: float) -> list[Action]:
        self._change, self._wanted = command.change, command.radios
        self._problem = self._failed_radio = None
        self.phase = Phase.PREPARED
        if refused := self._refuse_wanted(now_s):
            return refused
        return [*self._settings.remember(), *self._enter(Phase.PREPARED, now_s + PREPARED_FOR_S)]

    def _refuse_wanted(self, now_s: float) -> list[Action]:
        """Give up the prepared change if a radio cannot take its part of it."""
        for name, setting in self._wanted.items():
            radio = self.radios.get(name)
            if radio is None:
                return self._give_up(f"there is no radio {name}", now_s, name)
            if refusal := radio.refusal(setting) or self.radar.refusal(radio, setting):
                return self._give_up(refusal, now_s, name)
        return []

    def _arm(self, command: Switch, now_s: float) -> list[Action]:
        if command.radios != self._wanted or not 0 < command.probation_s <= MAX_PROBATION_S:
            return self._give_up("the switch does not match what was prepared", now_s)
        if command.at_s > now_s + PREPARED_FOR_S:
            return self._give_up("the switch is too far ahead", now_s)
        if now_s > command.at_s + LATE_BY_S:
            return self._give_up("the moment to switch had passed", now_s)
        self._switch = command
        return self._enter(Phase.ARMED, command.at_s)

    # Transitions

    def _switch_now(self, now_s: float) -> list[Action]:
        assert self._switch is not None
        if now_s > self._switch.at_s + max(LATE_BY_S, self._switch.probation_s * _STALL_SHARE):
            return self._give_up("the moment to switch had passed", now_s)
        self._revert_to = {name: self.radios[name].setting for name in self._wanted}
        # The listed addresses are only those that should peer afterwards, and the list has all of them.
        macs = {each.node: each.macs for each in self.stored.neighbours or ()}
        self._usual = {
            each.node: self.links.usual_delivery(each.macs + macs.get(each.node, ()))
            for each in self._switch.prove
        }
        return self._tune(Phase.SWITCHING, self._wanted, self._switch.at_s + self._switch.probation_s)

    def _prove(self) -> list[Action]:
        assert self._switch is not None
        announced = self._enter(Phase.PROVING, self.deadline_s)
        within_s = self._switch.probation_s * _PROOF_SHARE + self._switch.check_s * (1 - _PROOF_SHARE)
        return [*announced, Prove(self._ticket, self._switch.prove, within_s, self._usual)]

    def _give_up(self, problem: str, now_s: float, radio: str | None = None) -> list[Action]:
        self._problem, self._failed_radio = problem, radio
        return self._go_idle(now_s) if self.phase in _NOT_MOVED else self._revert()

    def _revert(self) -> list[Action]:
        self._revert_tries = 0
        return self._tune_back()

    def _tune_back(self) -> list[Action]:
        self._revert_to = self.radar.redirected(self._revert_to)
        return self._tune(Phase.REVERTING, self._revert_to)

    def _restore(self, now_s: float) -> list[Action]:
        self._revert_to, self._restore_at_s = self._settings.to_restore(), math.inf
        return self._revert() if self._revert_to else self._go_idle(now_s)

    def _search(self, now_s: float) -> list[Action]:
        self._rejoin = self._rejoin or Rejoin(
            self._config, self.stored, self.links, self._rng, now_s, was_online=self._was_online
        )
        if not self._rejoin.worth_a_scan(self._stations, now_s):
            return self._go_idle(now_s)
        if self._rejoin.has_waited(now_s) and self.radar.abandon_if_deaf():
            return self.review_radar(now_s)
        if self._rejoin.has_waited(now_s) and (places := self.radar.places_to_scan_from()):
            self._revert_to = places
            return [*self._settings.keep_visit({}), *self._revert()]
        expendable = self._rejoin.expendable_radios(self._stations, now_s)
        return self._scan(self._scan_policy.when_lost(self.radios.values(), expendable))

    def _weigh_visit(self, now_s: float) -> list[Action]:
        # The broker may have come and gone while the radio retuned, and the search with it.
        verdict = self._rejoin and self._rejoin.verdict(self._stations, now_s - self._visit_began_s, now_s)
        if verdict == "wait":
            return self._enter(Phase.VISITING, now_s + self._config.visit_s / 3)
        if verdict == "stay":
            return self._keep_visit(now_s)
        further = self._rejoin and self._rejoin.look_further(now_s)
        return self._tune(Phase.VISITING, further) if further else self._revert()

    def _keep_visit(self, now_s: float) -> list[Action]:
        return [*self._settings.keep_visit(self._revert_to), *self._go_idle(now_s)]

    def _scan(self, orders: tuple[ScanOrder, ...]) -> list[Action]:
        return [*self._enter(Phase.SCANNING), Listen(self._ticket, orders)]

    def _go_idle(self, now_s: float) -> list[Action]:
        # Scans and refused changes also end here, and must not postpone the next attempt to restore a radio.
        due_s = min(self._restore_at_s, now_s + RESTORE_AFTER_S)
        deadline_s = self._restore_at_s = due_s if self._settings.to_restore() else math.inf
        if not self._online:
            first_wait_s = self._config.lost_after_s * self._rng.uniform(1.0, 1.5)
            wait_s = self._rejoin.wait_s(self._stations, now_s) if self._rejoin else first_wait_s
            deadline_s = min(deadline_s, now_s + wait_s)
        return [
            *self._enter(Phase.IDLE, deadline_s),
            *self._settings.settle(self.stored, is_online=self._online),
        ]

    def _tune(self, phase: Phase, settings: dict[str, Setting], deadline_s: float = math.inf) -> list[Action]:
        self._wanted = settings
        moving = [name for name, at in settings.items() if at != self._settings.found[name].setting]
        self.scan_guard.note_retune(moving)
        goodbyes = self.radar.note_retune(moving)
        # A visitor leaves without a word, so hosts that cannot scan go to the fallback, and can be met there.
        if self.phase is Phase.VISITING:
            goodbyes = []
        if phase is not Phase.REVERTING:
            self._settings.note_move(settings)
        announced = self._enter(phase, deadline_s)
        self._is_tuning = True
        return [*announced, *goodbyes, Tune(self._ticket, settings)]

    def _enter(self, phase: Phase, deadline_s: float = math.inf) -> list[Action]:
        self.phase, self.deadline_s = phase, deadline_s
        self._is_tuning, self._checked_by_s = False, None
        self._ticket += 1  # results of work asked for earlier no longer count
        return [Announce()]

    # Derived from the config, the state file and the radios

    @property
    def _is_news_source(self) -> bool:
        return self._config.gateway or bool(self.stored.news_source)

    @property
    def _news_depth(self) -> int:
        if self._config.gateway:
            return 0
        is_told = self.stored.news_source is not None and 0 <= self.stored.news_depth <= MAX_NEWS_DEPTH
        return self.stored.news_depth if is_told else MAX_NEWS_DEPTH

    def _checking_for_s(self) -> float:
        """The longest radar check that a radio of the present retune is making."""
        radios = [(self._settings.found[name], wanted) for name, wanted in self._wanted.items()]
        return max(
            (r.check_s(wanted) for r, wanted in radios if r.checking and r.setting == wanted), default=0.0
        )

    def _readback_error(self, name: str) -> str | None:
        radio, wanted = self._settings.found[name], self._wanted[name]
        if radio.setting != wanted:
            return f"{name} reads back as {radio.setting}, not {wanted}"
        return f"the radar check of {name} did not end" if radio.checking else None

"""What can go wrong in a virtual world. `fired` counts the faults that really happened."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from meshtune.daemon.config import DAY_S
from meshtune.simulation.stress.meshes import OFFERED
from meshtune.simulation.stress.operator import Operator
from meshtune.simulation.stress.radar import radar_channels_in_use
from meshtune.simulation.stress.rules import Rules
from meshtune.simulation.virtual.environment import LATENCY_S, NoFaults
from meshtune.simulation.virtual.medium import Impairment
from meshtune.simulation.virtual.router import VirtualRouter
from meshtune.simulation.virtual.world import World
from meshtune_agent.common.protocol import Command, Confirm, Phase, Report, Setting, Status
from meshtune_agent.radios.simulated.radio import Hardware

LONGEST_DOWNTIME_S = 120.0
LONG_OUTAGE_S = 600.0
_LONGEST_DELAY_S = {"late_message": 200.0, "repeated_message": 300.0, "reordered_message": 3.0}

KINDS = (
    "lost_message",
    *_LONGEST_DELAY_S,
    "lost_confirmation",
    "agent_crash",
    "power_cut",
    "controller_restart",
    "broker_restart",
    "lost_database",
    "radio_refuses",
    "wrong_channel",
    "clock_jump",
    "router_off",
    "new_router",
    # These strike at any time, and most of them last.
    "router_dies",
    "uplink_dies",
    "dead_link",
    "dead_on_channel",
    "lossy_link",
    "fade",
    "distortion",
    "router_renamed",
    "router_reset",
    "router_replaced",
    "broker_outage",
    "rollback",
    "old_backup",
)
# A false alarm strikes one router once. A real radar stays for a while, at one router or at many.
RADAR_KINDS = ("false_alarm", "radar_at_one", "radar_at_many")
_SWEEP_S, _MOST_SWEEPS = 12.0, 50
_RADAR_WAITS_S = 90.0  # and then looks again for a radio to strike


class Faults(NoFaults):
    """Injects faults into a world. Passing ones end by `until_s`, and lasting ones begin by twice that."""

    def __init__(self, world: World, rules: Rules, operator: Operator, until_s: float) -> None:
        self.fired: Counter[str] = Counter()
        self.until_s = until_s
        self.last_at_s = 0.0  # when the last fault that is known of strikes or ends
        self._world = world
        self._rules = rules
        self._operator = operator
        self._rng = world.rng
        self._message_rates: dict[str, float] = {}
        self._unconfirmed: set[str] = set()
        self._bad_radios: dict[str, tuple[str, float]] = {}  # by router: the fault and its rate
        self._at_phase: list[tuple[Phase, int, Callable[[VirtualRouter], None]]] = []

    def inject(self, kind: str) -> None:
        world, rng = self._world, self._rng
        victim = rng.choice(list(world.routers.values()))
        match kind:
            case "lost_confirmation":
                self._unconfirmed.add(victim.name)
            case "radio_refuses" | "wrong_channel":
                self._bad_radios[victim.name] = kind, rng.choice((0.3, 1.0))
            case "agent_crash" | "power_cut":
                phase = rng.choice(list(Phase))
                self._schedule_at_phase(phase, partial(self._stop_router, kind))
            case "controller_restart" | "lost_database" | "broker_restart" | "clock_jump":
                phase = rng.choice((Phase.PREPARED, Phase.ARMED, Phase.PROVING, Phase.PROBATION))
                self._schedule_at_phase(phase, partial(self._fail_infrastructure, kind))
            case "router_off":
                self._keep_away(kind, victim, from_s=world.config.timing.settle_s - 1)
            case "new_router":
                self._keep_away(kind, victim, from_s=0.0)
            case "lost_message" | "late_message" | "repeated_message" | "reordered_message":
                self._message_rates[kind] = rng.uniform(0.02, 0.3)
            case "dead_link" | "dead_on_channel" | "lossy_link" | "fade" | "distortion":
                self._later(rng.choice((0.0, rng.uniform(0, 2 * self.until_s))), self._impair, kind)
            case "false_alarm" | "radar_at_one" | "radar_at_many":
                self._later(rng.uniform(0, 2 * self.until_s), self._begin_radar, kind)
            case "old_backup":
                backup_s, restore_s = sorted(rng.uniform(0, 2 * self.until_s) for _ in range(2))
                world.after(backup_s, self._operator.order, "backup")
                self._later(restore_s, self._strike, kind, victim)
            case _:
                self._later(rng.uniform(0, 2 * self.until_s), self._strike, kind, victim)

    # Asked by the world

    def delays_s(self, node: str, message: Report | Status | Command) -> list[float]:
        left_s = self.until_s - self._world.now_s
        if left_s <= 0:
            return [LATENCY_S]
        if isinstance(message, Confirm) and node in self._unconfirmed:
            self._fire("lost_confirmation")
            return []
        for kind, rate in self._message_rates.items():
            if self._rng.random() < rate:
                self._fire(kind)
                if kind == "lost_message":
                    return []
                delay_s = self._rng.uniform(0, min(left_s, _LONGEST_DELAY_S[kind]))
                return [LATENCY_S, delay_s] if kind == "repeated_message" else [delay_s]
        return [LATENCY_S]

    def tune_result(self, radio: Hardware, wanted: Setting) -> Setting | None:
        kind, rate = self._bad_radios.get(radio.node, ("", 0.0))
        if self._world.now_s >= self.until_s or self._rng.random() >= rate:
            return wanted
        self._fire(kind)
        return None if kind == "radio_refuses" else Setting(self._rng.choice(radio.info.channels).channel)

    def on_phase(self, node: str, phase: Phase) -> None:
        if self._world.now_s >= self.until_s - LONGEST_DOWNTIME_S - 10:
            return
        router, waiting = self._world.routers[node], []
        for wanted, skip, strike in self._at_phase:
            if wanted is phase and skip == 0:
                self._world.after(
                    self._rng.uniform(0, 0.03 if phase is Phase.PROBATION else 1.0), strike, router
                )
            else:
                waiting.append((wanted, skip - (wanted is phase), strike))
        self._at_phase = waiting

    # The faults themselves

    def _schedule_at_phase(self, phase: Phase, strike: Callable[[VirtualRouter], None]) -> None:
        """Strike just after some router announces this phase."""
        rare = phase in (Phase.REVERTING, Phase.VISITING)
        self._at_phase.append((phase, 0 if rare else self._rng.randrange(8), strike))

    def _stop_router(self, kind: str, router: VirtualRouter) -> None:
        if router.machine is None:
            return
        self._fire(f"{kind}_{router.machine.phase}")
        stop, start = (
            (router.kill_agent, router.start_agent)
            if kind == "agent_crash"
            else (router.power_off, router.power_on)
        )
        stop()
        self._later(self._downtime_s(), start)

    def _fail_infrastructure(self, kind: str, router: VirtualRouter) -> None:
        world = self._world
        self._fire(kind)
        if kind == "broker_restart":
            world.set_broker(False)
            self._later(self._downtime_s(), world.set_broker, True)
        elif kind == "clock_jump":
            world.wall_offset_s += self._rng.uniform(-1000, 1000) * DAY_S
            router.jump_clock(self._rng.choice((5.0, 100.0, DAY_S)))  # a monotonic clock jumps on resume
        else:
            world.kill_controller(lose_database=kind == "lost_database")
            self._later(self._downtime_s(), world.start_controller)

    def _keep_away(self, kind: str, router: VirtualRouter, from_s: float) -> None:
        self._fire(kind)
        if from_s:
            self._later(from_s, router.power_off)
        else:
            router.power_off()
        self._later(self.until_s - 5, router.power_on)

    def _impair(self, kind: str) -> None:
        world, rng = self._world, self._rng
        links = sorted(link for link in world.air.links(world.air.on_air()) if link.channel)
        if not links:
            return
        self._fire(kind)
        a, b, now_on = rng.choice(links)
        channels: list[int | None] = [now_on] if rng.random() < 0.3 else [*rng.sample(OFFERED, 4)]
        if kind == "dead_link" or (kind != "dead_on_channel" and rng.random() < 0.4):
            channels = [None]
        fade_db = rng.uniform(3, 25) if kind == "fade" else 0.0
        distortion_db = rng.uniform(5, 30) if kind == "distortion" else 0.0
        delivery = {"fade": 1.0, "distortion": 1.0, "lossy_link": rng.choice((0.05, 0.5, 0.8))}.get(kind, 0.0)
        for channel in channels:
            world.impair(a, b, Impairment(channel, fade_db, delivery, distortion_db))

    def _begin_radar(self, kind: str) -> None:
        world, rng = self._world, self._rng
        if not (in_use := radar_channels_in_use(world)):
            if world.now_s < 2 * self.until_s - _RADAR_WAITS_S:
                self._later(rng.uniform(0, _RADAR_WAITS_S), self._begin_radar, kind)
            return
        self._fire(kind)
        node, channel = rng.choice(in_use)
        nodes = [node]
        if kind == "radar_at_many":
            nodes += rng.choice((list(world.air.places[node].hears_dbm["5"]), list(world.routers)))
        for sweep in range(1 if kind == "false_alarm" else rng.randint(1, _MOST_SWEEPS)):
            world.after(sweep * _SWEEP_S, self._sweep, sorted(set(nodes)), channel)

    def _sweep(self, nodes: list[str], channel: int) -> None:
        if self._world.radar(nodes, channel):
            self.last_at_s = max(self.last_at_s, self._world.now_s)
            self._rules.note_fault()

    def _strike(self, kind: str, router: VirtualRouter) -> None:
        world = self._world
        self._fire(kind)
        if kind == "router_dies":
            router.power_off()
        elif kind == "uplink_dies":
            world.cut_uplink(
                self._rng.choice([node for node, place in world.air.places.items() if place.gateway])
            )
        elif kind == "broker_outage":
            world.set_broker(False)
            self._later(LONG_OUTAGE_S, world.set_broker, True)
        elif kind == "rollback":
            self._operator.order("rollback")
        elif kind == "old_backup":
            self._operator.restart(database="backup")
        elif kind == "router_renamed":
            router.kill_agent()
            router.config = replace(router.config, node=f"{router.config.node}-renamed")
            self._later(self._downtime_s(), router.start_agent)
        else:
            router.power_off()
            router.reset()
            if kind == "router_replaced":
                world.replace_radios(router.name)
            self._later(self._downtime_s(), router.power_on)

    def _fire(self, kind: str) -> None:
        self.fired[kind] += 1
        self.last_at_s = max(self.last_at_s, self._world.now_s)
        self._rules.note_fault()

    def _later(self, delay_s: float, happen: Callable[..., None], *arguments: object) -> None:
        self.last_at_s = max(self.last_at_s, self._world.now_s + delay_s)
        self._world.after(delay_s, self._rules.note_fault)
        self._world.after(delay_s, happen, *arguments)

    def _downtime_s(self) -> float:
        return self._rng.choice((1.0, self._rng.uniform(1.0, LONGEST_DOWNTIME_S)))

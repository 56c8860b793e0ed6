"""A mesh and its controller in virtual time. Control traffic follows the simulated links."""

import math
import random
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

from meshtune.daemon.config import ControllerConfig
from meshtune.daemon.controller import Controller
from meshtune.daemon.storage.database import Database
from meshtune.model.mesh import Mesh
from meshtune.model.network import Assignment
from meshtune.simulation.truth import node_names, places, radio_infos
from meshtune.simulation.virtual.environment import LATENCY_S, Conditions, Environment
from meshtune.simulation.virtual.medium import Impairment, Medium
from meshtune.simulation.virtual.router import VirtualRouter
from meshtune.simulation.virtual.timeline import InlineExecutor
from meshtune_agent.common.agent_config import AgentConfig, RadioConfig
from meshtune_agent.common.protocol import Command, Heard, Report, Setting, Status
from meshtune_agent.links.echoes import Departure, EchoReplies
from meshtune_agent.radios.simulated.air import simulated_mac
from meshtune_agent.radios.simulated.dfs import RadarKernel
from meshtune_agent.radios.simulated.drivers import DRIVERS
from meshtune_agent.radios.simulated.radio import Hardware

_SWITCH_FOLLOWED_AFTER_S = 3.0
_NOTICED_SHARE = 0.9
_NOTICE_COPIES = 3


class World(Environment):
    """Runs the real controller and one virtual router for each node, and carries messages between them."""

    def __init__(
        self,
        mesh: Mesh,
        config: ControllerConfig,
        *,
        seed: int,
        noise_db: float = 1.0,
        report_interval_s: float = 10.0,
        conditions: Conditions | None = None,
    ) -> None:
        """The radios start on the mesh's present settings. It needs a gateway in every connected part."""
        conditions = conditions or Conditions()
        air = Medium(places(mesh), noise_db=noise_db, spread_db=conditions.channel_spread_db, seed=seed)
        super().__init__(air, conditions)
        self.mesh = mesh
        self.config = config
        self.rng = random.Random(seed)
        self.wall_offset_s = 1.8e9
        self.database = Database()
        self.controller: Controller | None = None
        self.on_tick: Callable[[Controller], None] = lambda _: None
        self.on_radar: Callable[[Hardware], None] = lambda _: None  # before the radio reacts
        self._tick_for_s = math.inf
        self._owners: dict[str, str] = {}  # by MAC address
        habits = DRIVERS[conditions.driver] if conditions.driver else None
        self.routers = {}
        for name, infos in radio_infos(mesh).items():
            agent = AgentConfig(  # as `meshtune enrol` writes it
                name,
                tuple(RadioConfig(info.name) for info in infos),
                gateway=self.air.places[name].gateway,
                report_interval_s=report_interval_s,
                move_access_points=config.move_access_points,
                outdoor=any(info.outdoor for info in infos),
            )
            kernel = RadarKernel(conditions.radar_region)
            self.routers[name] = VirtualRouter(
                self,
                agent,
                [Hardware(self.air, name, info, habits, kernel) for info in infos],
                random.Random(self.rng.random()),
            )
            self._owners |= {info.mac: name for info in infos}
            self.after(0.0, self.routers[name].start_agent)
        self.routing.start()
        self.after(0.0, self.start_controller)

    # The verdict, from the ground truth alone

    def read_back(self) -> Assignment:
        return tuple(tuple(s.channel for s in router.settings().values()) for router in self.routers.values())

    def stranded(self) -> list[str]:
        """Powered routers that cannot reach the controller, and links between them with no shared channel."""
        powered = {name for name, router in self.routers.items() if router.powered}
        found = [name for name in sorted(powered) if not self.reaches_controller(name)]
        names = node_names(self.mesh)
        for a, b in ((names[a], names[b]) for a, b in self.mesh.links):
            if {a, b} <= powered and b not in dict(self.air.peers(a)):
                found.append(f"{a} - {b}")
        return found

    def reaches_controller(self, node: str) -> bool:
        return self.routers[node].connected and self.delivery_to_broker(node) > 0

    # What can happen to the mesh

    def impair(self, a: str, b: str, impairment: Impairment) -> None:
        self.air.impair(a, b, impairment)
        self.air_changed()

    def cut_uplink(self, gateway: str) -> None:
        self.air.without_uplink.add(gateway)
        self.air_changed()

    def radar(self, nodes: Iterable[str], channel: int) -> int:
        """Radar at these routers. Returns how many radios cover the channel, and so hear it."""
        hearing = [
            radio
            for node in nodes
            for radio in self.routers[node].radios.values()
            if channel in radio.info.setting.covered
        ]
        for radio in hearing:
            self.on_radar(radio)
        for radio in (each for each in hearing if not each.info.radar_refusal):  # the others keep sending
            peers, left = self._peer_radios(radio), radio.info.setting
            if announced := radio.hear_radar():
                self.after(_SWITCH_FOLLOWED_AFTER_S, self._follow_switch, peers, left, announced)
            self.routers[radio.node].radio_changed(radio)
        return len(hearing)

    def _follow_switch(self, radios: list[Hardware], left: Setting, announced: Setting) -> None:
        """The announcement floods the group, and each kernel that gets it switches without its agent."""
        while radios:
            radio = radios.pop()
            can_follow = announced.channel and not radio.info.channel_refusal(announced.channel, 20)
            if radio.is_sending and radio.info.setting.channel == left.channel and can_follow:
                radios += self._peer_radios(radio)
                radio.set(Setting(announced.channel))
                self.routers[radio.node].radio_changed(radio)

    def _peer_radios(self, radio: Hardware) -> list[Hardware]:
        """The radios that a short message from this one reaches. Some miss it, also over a good link."""
        return [
            other
            for peer in radio.stations()
            for other in self.routers[self._owners[peer.mac]].radios.values()
            if peer.peered and other.info.mac == peer.mac
            if self.rng.random()
            < _NOTICED_SHARE * self.air.delivery(radio.node, other.node, peer.channel) ** 0.5
        ]

    def replace_radios(self, node: str) -> None:
        """Give a router that is off new radios of the same kind."""
        for name, radio in self.routers[node].radios.items():
            radio.info = replace(radio.info, mac=simulated_mac(radio.info.mac, name))
            self._owners[radio.info.mac] = node

    # The controller and the broker

    def start_controller(self) -> None:
        if self.controller:
            return
        self.controller = Controller(
            self.config,
            self.database,
            InlineExecutor(),
            self.now_s,
            wall_clock=lambda: self.now_s + self.wall_offset_s,
            rng=random.Random(self.rng.random()),
        )
        self.controller.on_broker(self.broker_up, self.now_s)
        self._tick_for_s = math.inf
        self.wake_controller()

    def kill_controller(self, *, lose_database: bool = False) -> None:
        self.controller = None
        if lose_database:
            self.restore_database(Database())

    def restore_database(self, backup: Database) -> None:
        """Call while the controller is down."""
        self.database.close()
        self.database = backup

    def set_broker(self, up: bool) -> None:
        self.broker_up = up
        if not up:
            for router in self.routers.values():
                router.disconnect()
        if self.controller:
            self.controller.on_broker(up, self.now_s)
            self.wake_controller()

    def wake_controller(self) -> None:
        if self.controller and self.controller.wake_at_s < self._tick_for_s:
            self._tick_for_s = self.controller.wake_at_s
            self.after(self._tick_for_s - self.now_s, self._tick, self._tick_for_s)

    def _tick(self, for_s: float) -> None:
        if self.controller and for_s == self._tick_for_s:
            self._tick_for_s = math.inf
            for agent, command in self.controller.tick(max(self.now_s, for_s)):
                self._send_down(agent, command)
            self.on_tick(self.controller)
            self.wake_controller()

    # Messages

    def echo(self, node: str, peer: Heard, count: int) -> EchoReplies:
        other = self._owners[peer.mac]
        delivery = self.air.delivery(node, other, peer.channel) if self.routers[other].machine else 0.0
        if self.air.dead & {peer.mac, self.routers[node].radios[peer.radio or ""].info.mac}:
            delivery = 0.0
        answered = count if delivery == 1 else sum(self.rng.random() < delivery for _ in range(count))
        return EchoReplies(count, answered, self.air.news_of(other, self.now_s) if answered else None)

    def notify(self, sender: Hardware, notice: Departure) -> None:
        reached = (other.node for _ in range(_NOTICE_COPIES) for other in self._peer_radios(sender))
        for node in dict.fromkeys(reached):
            self.after(LATENCY_S, self.routers[node].take_notice, sender.info.mac, notice)

    def send_up(self, node: str, message: Report | Status) -> None:
        router = self.routers[node]
        if router.session:
            router.session.send(partial(self._pass_on, node, message, self._deliver_up, router.config.node))

    def _send_down(self, agent: str, command: Command) -> None:
        router = self.routers.get(agent)
        if router is None or router.config.node != agent:  # it has been renamed
            router = next((each for each in self.routers.values() if each.config.node == agent), None)
        if router and router.session:
            router.session.send(partial(self._pass_on, router.name, command, self._deliver_down, router.name))

    def _pass_on(
        self, node: str, message: Report | Status | Command, deliver: Callable[..., None], name: str
    ) -> None:
        for delay_s in self.faults.delays_s(node, message):
            self.after(delay_s, deliver, name, message)

    def _deliver_up(self, agent: str, message: Report | Status) -> None:
        if self.controller and self.broker_up:
            self.controller.receive(agent, message, self.now_s)

    def _deliver_down(self, node: str, command: Command) -> None:
        if self.reaches_controller(node):
            self.routers[node].receive(command)

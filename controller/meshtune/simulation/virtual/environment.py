"""What a virtual router runs in: the air, the broker, the other routers, and whatever goes wrong."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from meshtune.simulation.virtual.medium import Medium
from meshtune.simulation.virtual.routing import SlowRouting
from meshtune.simulation.virtual.timeline import Timeline
from meshtune_agent.common.protocol import Command, Heard, Phase, Report, Setting, Status
from meshtune_agent.links.echoes import Departure, EchoReplies
from meshtune_agent.radios.simulated.dfs import Region
from meshtune_agent.radios.simulated.radio import RETUNE_S, Hardware

LATENCY_S = 0.02


@dataclass(frozen=True)
class Conditions:
    """How unkind a world is. The defaults are kinder than any real mesh."""

    routing_s: float = 0.0  # to use a new link, or to replace a broken route
    retune_s: float = RETUNE_S
    retune_spread: float = 0.0  # each retune is shorter by up to this share
    channel_spread_db: float = 0.0
    driver: str | None = None  # a key of the simulated radios' DRIVERS; None: an ideal one
    radar_region: Region = "ETSI"


class NoFaults:
    """The hooks through which faults enter a simulation. This base class injects none."""

    def delays_s(self, node: str, message: Report | Status | Command) -> list[float]:
        """When each copy of a message arrives."""
        return [LATENCY_S]

    def tune_result(self, radio: Hardware, wanted: Setting) -> Setting | None:
        """Where a retuning radio ends up. None if it refuses, and stays off the air."""
        return wanted

    def on_phase(self, node: str, phase: Phase) -> None:
        """Called when a router announces a phase, so that a fault can be timed to it."""


class Environment(Timeline, ABC):
    """The part of a simulated world that a router can see."""

    def __init__(self, air: Medium, conditions: Conditions) -> None:
        super().__init__()
        self.air = air
        air.clock = lambda: self.now_s
        self.conditions = conditions
        self.routing = SlowRouting(self, air, conditions.routing_s)
        self.faults = NoFaults()
        self.broker_up = True
        self.on_phase: Callable[[str, Phase], None] = lambda _node, _phase: None
        self.on_air_changed: Callable[[], None] = lambda: None

    def air_changed(self) -> None:
        self.air.changed()
        self.routing.update()
        self.on_air_changed()

    def delivery_to_broker(self, node: str) -> float:
        return self.routing.delivery(node) if self.broker_up else 0.0

    @abstractmethod
    def send_up(self, node: str, message: Report | Status) -> None: ...

    @abstractmethod
    def echo(self, node: str, peer: Heard, count: int) -> EchoReplies: ...

    @abstractmethod
    def notify(self, sender: Hardware, notice: Departure) -> None: ...

"""The seven rules that every run must keep. docs/rollout.md states them.

The watch takes the links, the paths and the radios from the simulated world. From the controller it takes
only what an operator would read: the designated links, proposals, and how each rollout began and ended.
"""

import math
from dataclasses import dataclass, field
from functools import partial

from meshtune.daemon.controller import Controller
from meshtune.daemon.replanning.proposals import Proposal
from meshtune.daemon.state.links import Pair
from meshtune.daemon.storage.records import Rollout
from meshtune.rollout.steps import (
    SLOWEST_ROUTING_S,
    interrupted_routers,
    longest_duration_s,
    longest_outage_s,
)
from meshtune.rollout.topology import Settings, differences
from meshtune.simulation.stress.radar import Law
from meshtune.simulation.virtual.medium import Impairment, OnAir
from meshtune.simulation.virtual.world import World
from meshtune_agent.common.protocol import Phase, Setting

RECOVERY_S = 1800.0
_CHECK_EVERY_S = 60.0
_NOTICED_WITHIN_S = 90.0  # no controller can know of a loss that is more recent
_AS_GOOD_SHARE = 0.4  # of a link's earlier delivery; a short proof cannot tell finer differences
_HEALTHY_FOR_S = 300.0


@dataclass
class _Watched:
    """A rollout, and the world as it was when the rollout began."""

    rollout: Rollout
    began_s: float
    settings: Settings
    with_path: set[str]
    delivery: dict[Pair, float]  # of the designated links
    impairments: dict[Pair, tuple[Impairment, ...]]
    announced: set[str] | None  # for a plan, the routers that its proposal said would be cut off
    announced_outage_s: float = SLOWEST_ROUTING_S
    announced_duration_s: float = math.inf
    first_wave_s: float = math.inf
    duration_s: float = 0.0
    has_moved: bool = False  # until then, an outage is the doing of an earlier rollout
    cut_off: set[str] = field(default_factory=set)
    longest_outage_s: float = 0.0


class Rules:
    """Watches a world from its start, and collects every breach in words."""

    def __init__(self, world: World) -> None:
        self.breaches: list[str] = []
        self.plans_confirmed = 0
        self._world = world
        self._disturbed_at_s = -math.inf
        self._unhealthy_at_s = 0.0
        self._watched: _Watched | None = None
        self._proposal: Proposal | None = None
        self._allowed: dict[tuple[str, str], set[Setting]] = {}
        self._pathless_since_s: dict[str, float] = {}
        self._unrouted_since_s: dict[str, float] = {}
        self._unheard_since_s: dict[str, float] = {}  # running agents that do not reach a running broker
        self._overdue_since_s: dict[tuple[int, str], float] = {}  # by rule and router
        self._anyone_lost_at_s = -math.inf
        self._law = Law(world, partial(self._breach, 7))
        world.on_tick, world.on_air_changed = self._on_tick, self._on_air_changed
        world.routing.on_updated, world.on_phase = self._on_routes, self._on_phase
        world.after(_CHECK_EVERY_S, self._check_regularly)

    def note_fault(self) -> None:
        """Call when something goes wrong, or right again. The time for recovery starts anew."""
        self._disturbed_at_s = self._world.now_s
        self._overdue_since_s.clear()

    def note_order(self, controller: Controller) -> None:
        """Call just after the operator has approved a plan or asked for a rollback."""
        rollout = controller.supervisor.rollout
        assert rollout is not None
        self._allowed = {}
        self._allow(rollout)
        self._on_tick(controller)

    def stranded(self) -> list[str]:
        """Routers that cannot reach the controller, although they could if no radio had ever moved."""
        world = self._world
        would = world.air.with_path(self._on_air({n: r.first_settings for n, r in world.routers.items()}))
        # A router that has a path may be between two connections, but not for long.
        unheard = {node for node, at_s in self._unheard_since_s.items() if world.now_s > at_s + RECOVERY_S}
        return sorted(node for node in would if node in unheard or not world.air.has_path(node))

    # Following the world

    def _on_air_changed(self) -> None:
        world = self._world
        pathless = [node for node, r in world.routers.items() if r.powered and not world.air.has_path(node)]
        self._pathless_since_s = {node: self._pathless_since_s.get(node, world.now_s) for node in pathless}
        self._unhealthy_at_s = world.now_s
        self._law.watch()
        if self._watched and self._watched.has_moved:
            self._watched.cut_off.update(self._watched.with_path.intersection(pathless))

    def _on_routes(self) -> None:
        world, earlier = self._world, self._unrouted_since_s
        unrouted = (node for node in world.routers if not world.routing.delivery(node))
        self._unrouted_since_s = {node: earlier.get(node, world.now_s) for node in unrouted}
        if (watched := self._watched) and watched.has_moved:
            for node in (earlier.keys() - self._unrouted_since_s.keys()) & watched.with_path:
                outage_s = world.now_s - max(earlier[node], watched.began_s)
                watched.longest_outage_s = max(watched.longest_outage_s, outage_s)

    def _on_phase(self, node: str, phase: Phase) -> None:
        world = self._world
        if phase is Phase.ARMED and self._watched:
            self._watched.has_moved = True
            self._watched.first_wave_s = min(self._watched.first_wave_s, world.now_s)
            if world.config.mode == "propose":
                self._check_permission(self._watched, node)
        is_settled = world.now_s > max(self._unhealthy_at_s, self._disturbed_at_s) + _HEALTHY_FOR_S
        if phase is Phase.VISITING and not world.broker_up and is_settled and self._is_healthy():
            self._breach(3, f"{node} moved a radio, although only the broker was down")

    def _on_tick(self, controller: Controller) -> None:
        rollout, watched = controller.supervisor.rollout, self._watched
        if watched and (rollout is not watched.rollout or not rollout.active):
            self._watched = None
            if watched.rollout.state == "confirmed":
                self._check_confirmed(watched)
        if rollout and rollout.active and not self._watched:
            self._begin(rollout, controller)
        if self._watched and self._watched.rollout.state == "running":
            self._watched.duration_s = self._world.now_s - self._watched.first_wave_s
        self._proposal = controller.scheduler.proposal

    def _begin(self, rollout: Rollout, controller: Controller) -> None:
        world, settings = self._world, self._settings()
        proposal = self._proposal if self._proposal and self._proposal.id == rollout.id else None
        with_path = {node for node in world.routers if world.air.has_path(node)}
        delivery = self._deliveries(controller.mesh.links.designated, settings)
        known_as = {router.config.node: node for node, router in world.routers.items()}
        named = [*interrupted_routers(proposal.waves), *proposal.away] if proposal else []
        announced = {known_as.get(node, node) for node in named} if proposal else None
        impairments = {pair: world.air.impairments(*pair) for pair in delivery}
        self._watched = _Watched(rollout, world.now_s, settings, with_path, delivery, impairments, announced)
        # A gateway cannot tell that its uplink is dead, so no proposal can know whom that leaves on the mesh.
        trusted = {known_as.get(node, node) for node in controller.mesh.trusted_gateways(world.now_s)}
        if not trusted.isdisjoint(world.air.without_uplink):
            self._watched.announced = None
        if proposal and proposal.waves:
            self._watched.announced_duration_s = longest_duration_s(
                proposal.waves, world.config.timing.lead_s
            )
            if interrupted_routers(proposal.waves):
                self._watched.announced_outage_s = longest_outage_s(proposal.waves)

    # The rules

    def _check_permission(self, watched: _Watched, node: str) -> None:
        """A radio may pass through other channels, so what counts is where the rollout takes it."""
        rollout = watched.rollout
        if rollout.kind == "rescue" and watched.began_s < self._anyone_lost_at_s + RECOVERY_S:
            self._allow(rollout)
        for radio, setting in self._own(rollout.target, node).items():
            is_move = watched.settings.get(node, {}).get(radio, setting) != setting
            if is_move and setting not in self._allowed.get((node, radio), ()):
                self._breach(5, f"{node} {radio} was sent to {setting} without approval")

    def _allow(self, rollout: Rollout) -> None:
        """Radios may go to the rollout's target, and back to where it found them."""
        for node in self._world.routers:
            for settings in (rollout.target, rollout.before):
                for radio, setting in self._own(settings, node).items():
                    self._allowed.setdefault((node, radio), set()).add(setting)

    def _check_confirmed(self, watched: _Watched) -> None:
        world, rollout, now = self._world, watched.rollout, self._settings()
        name = f"rollout {rollout.id}"
        would = world.air.with_path(self._on_air(watched.settings)) & watched.with_path
        for node, since_s in self._pathless_since_s.items() if watched.has_moved else ():
            if node in would and node in rollout.online_before and world.now_s > since_s + _NOTICED_WITHIN_S:
                self._breach(2, f"{name} was confirmed while {node} was cut off")
        if rollout.kind != "plan":
            return
        self.plans_confirmed += 1
        for (node, radio), allowed in self._allowed.items():  # there is no going back from it by itself
            allowed &= {self._own(rollout.target, node).get(radio)}
        behind = differences(now, {node: self._own(rollout.target, node) for node in now}).keys()
        took_part = {node for node in rollout.online_before if node not in behind}
        for pair, delivery in self._deliveries(set(watched.delivery), now).items():
            is_our_doing = (
                took_part.issuperset(pair) and world.air.impairments(*pair) == watched.impairments[pair]
            )
            if is_our_doing and delivery < _AS_GOOD_SHARE * watched.delivery[pair]:
                self._breach(1, f"{name} moved the link {' - '.join(pair)} to where it hardly works")
        if self._disturbed_at_s >= watched.began_s - _NOTICED_WITHIN_S:
            return  # no proposal can foresee a fault
        to_move = differences(watched.settings, rollout.target).keys()
        if not rollout.outcome and (unmentioned := (behind & to_move) - self._pathless_since_s.keys()):
            self._breach(6, f"{name} was confirmed, but {min(unmentioned)} has not followed")
        had_trouble = any(each.kind == "step-failed" for each in world.database.events(200))
        if watched.announced is not None and not had_trouble:
            if unannounced := watched.cut_off - watched.announced:
                self._breach(6, f"{name} cut off {min(unannounced)}, which its proposal did not say")
            if watched.longest_outage_s > watched.announced_outage_s + 1:
                self._breach(6, f"an outage in {name} took {watched.longest_outage_s:.0f} s")
            if watched.duration_s > watched.announced_duration_s:
                self._breach(
                    6, f"{name} took {watched.duration_s:.0f} s, which is longer than its proposal said"
                )

    def _check_regularly(self) -> None:
        world = self._world
        world.after(_CHECK_EVERY_S, self._check_regularly)
        lost = [node for node, r in world.routers.items() if r.powered and not world.reaches_controller(node)]
        if lost:
            self._anyone_lost_at_s = world.now_s
        self._unheard_since_s = {
            node: self._unheard_since_s.get(node, world.now_s)
            for node in lost
            if world.broker_up and world.routers[node].machine and world.air.has_path(node)
        }
        overdue = []
        if self._pathless_since_s and world.broker_up:
            overdue = [(3, node) for node in self._pathless_since_s if self._could_join(node)]
            overdue += [(4, node) for node in self.stranded()]
        self._overdue_since_s = {key: self._overdue_since_s.get(key, world.now_s) for key in overdue}
        for (rule, node), since_s in self._overdue_since_s.items():
            if world.now_s >= since_s + RECOVERY_S - _CHECK_EVERY_S:
                why = (
                    "one radio would have joined it to the mesh"
                    if rule == 3
                    else "its first channels had one"
                )
                self._breach(rule, f"{node} had no path for half an hour, although {why}")

    # The ground truth

    def _could_join(self, node: str) -> bool:
        world, router = self._world, self._world.routers[node]
        usable = {
            each.channel
            for radio in router.radios.values()
            if not radio.info.pinned
            for each in radio.info.channels
            if not (each.channel in router.flash.barred or self._law.is_barred(node, each.channel))
        }
        on_air = world.air.on_air()
        return router.machine is not None and any(
            channel in usable and world.air.delivery(node, other, channel) >= 0.5
            for other in world.routers
            if world.air.has_path(other)
            for channel, _ in on_air[other]
        )

    def _is_healthy(self) -> bool:
        world = self._world
        if self._pathless_since_s or not all(router.machine for router in world.routers.values()):
            return False
        listed = {(n, each.node) for n, r in world.routers.items() for each in r.flash.neighbours or ()}
        is_briefed = all(router.flash.neighbours for router in world.routers.values())
        return is_briefed and all(self._deliveries(listed, self._settings()).values())

    def _deliveries(self, pairs: set[Pair], settings: Settings) -> dict[Pair, float]:
        def best(a: str, b: str) -> float:
            shared = {at.channel for at in settings[a].values()} & {at.channel for at in settings[b].values()}
            return max(
                (self._world.air.delivery(a, b, channel) for channel in shared if channel), default=0.0
            )

        return {(a, b): best(a, b) for a, b in sorted(pairs) if a in settings and b in settings}

    def _own(self, settings: Settings, node: str) -> dict[str, Setting]:
        """The controller knows a renamed router by its old name at first."""
        return settings.get(self._world.routers[node].config.node) or settings.get(node, {})

    def _settings(self) -> Settings:
        return {node: router.settings() for node, router in self._world.routers.items() if router.powered}

    def _on_air(self, settings: Settings) -> OnAir:
        return {
            node: [(at.channel, router.radios[name].info.mac) for name, at in own.items() if at.channel]
            for node, router in self._world.routers.items()
            for own in [settings.get(node, router.settings())]
        }

    def _breach(self, rule: int, text: str) -> None:
        if (line := f"rule {rule}: {text}") not in self.breaches:
            self.breaches.append(line)

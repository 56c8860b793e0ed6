"""Radar in a virtual world, and the watch on the law: rule 7 of docs/rollout.md."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from meshtune.simulation.virtual.router import VirtualRouter
from meshtune.simulation.virtual.world import World
from meshtune_agent.common.protocol import Setting
from meshtune_agent.radios.simulated.dfs import NON_OCCUPANCY_S
from meshtune_agent.radios.simulated.radio import Hardware

MOVE_TIME_S = 10.0
_STORED_WITHIN_S = 60.0  # an agent may first have to finish a retune
_TOLERANCE_S = 1e-3


def radar_channels_in_use(world: World) -> list[tuple[str, int]]:
    """Each router that has a radio on a radar channel, with that channel."""
    return [
        (node, at.channel)
        for node, router in world.routers.items()
        for radio in router.radios.values()
        if (at := radio.info.setting).channel and radio.info.check_s(at)
    ]


def make_deaf(router: VirtualRouter) -> None:
    """Its supplicant ignores radar, as Debian's does by default. Its kernel would still let it send there."""
    for radio in router.radios.values():
        clear = tuple(each for each in radio.info.channels if not each.radar)
        if clear != radio.info.channels:
            radio.info = replace(radio.info, channels=clear, radar_refusal="its supplicant ignores radar")


@dataclass
class _Record:
    """What one router has listened to and heard, by 20 MHz channel."""

    checked: set[int] = field(default_factory=set)
    radar_at_s: dict[int, float] = field(default_factory=dict)
    could_store: bool = False  # an agent ran for long enough after the latest radar


class Law:
    """Keeps its own record of checks and radar. It trusts neither the agents nor the simulated kernels."""

    def __init__(self, world: World, on_breach: Callable[[str], None]) -> None:
        self._world = world
        self._on_breach = on_breach
        radios = (radio for router in world.routers.values() for radio in router.radios.values())
        self._checks_s = {
            each.channel: each.check_s for r in radios for each in r.info.channels if each.check_s
        }
        self._records = {node: _Record() for node in world.routers}
        # For each radio on a radar channel: its setting, and since when it has listened there. Minus infinity
        # stands for a check that it has passed.
        self._stays: dict[Hardware, tuple[Setting, float]] = {
            radio: (radio.info.setting, -math.inf)
            for router in world.routers.values()
            for radio in router.radios.values()
            if self._covered(radio)
        }
        world.on_radar = self._note_radar
        self.watch()

    def is_barred(self, node: str, channel: int) -> bool:
        return self._world.now_s < self._records[node].radar_at_s.get(channel, -math.inf) + NON_OCCUPANCY_S

    def watch(self) -> None:
        """Call whenever the air has changed."""
        for node, router in self._world.routers.items() if self._checks_s else ():
            if not router.powered:
                self._note_power_cut(router)
            for name, radio in router.radios.items():
                for offence in self._offences(radio):
                    self._on_breach(f"{node} {name} sent on {radio.info.setting} {offence}")

    def _offences(self, radio: Hardware) -> Iterator[str]:
        now_s, record, setting = self._world.now_s, self._records[radio.node], radio.info.setting
        if not (covered := self._covered(radio)):
            self._stays.pop(radio, None)
            return
        if self._stays.get(radio, (None,))[0] != setting:
            self._stays[radio] = setting, now_s
        if now_s >= self._stays[radio][1] + max(self._checks_s[each] for each in covered) - _TOLERANCE_S:
            if self._world.conditions.radar_region == "ETSI":
                record.checked.update(covered)
            self._stays[radio] = setting, -math.inf
        elif radio.is_sending and record.checked.issuperset(covered):
            self._stays[radio] = setting, -math.inf
        elif radio.is_sending:
            yield "before its check"
        heard_at_s = max(record.radar_at_s.get(each, -math.inf) for each in covered)
        if radio.is_sending and MOVE_TIME_S <= now_s - heard_at_s + _TOLERANCE_S < NON_OCCUPANCY_S:
            yield "after radar"

    def _note_radar(self, radio: Hardware) -> None:
        record = self._records[radio.node]
        record.radar_at_s |= dict.fromkeys(self._covered(radio), self._world.now_s)
        record.checked.difference_update(self._covered(radio))
        record.could_store, agent = False, self._world.routers[radio.node].machine
        self._world.after(MOVE_TIME_S, self.watch)
        self._world.after(_STORED_WITHIN_S, self._note_stored, radio.node, agent)

    def _note_stored(self, node: str, agent: object) -> None:
        if agent and self._world.routers[node].machine is agent:
            self._records[node].could_store = True

    def _note_power_cut(self, router: VirtualRouter) -> None:
        """A router cannot know of radar that no agent had the time to store, or after its flash is wiped."""
        record = self._records[router.name]
        record.checked.clear()
        if not record.could_store or router.flash.neighbours is None:
            record.radar_at_s.clear()

    def _covered(self, radio: Hardware) -> list[int]:
        return [channel for channel in radio.info.setting.covered if channel in self._checks_s]

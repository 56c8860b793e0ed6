"""The settings that a router's radios run, against those that its state file holds.

A Brief may permit moving access points. Withdrawing that bars new changes and visits at once, but the state
file keeps the permission until the router is at rest, so that a restart still undoes a change under way.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from meshtune_agent.change.access_points import under_permission
from meshtune_agent.change.actions import Action, Persist, Store
from meshtune_agent.change.late_radios import LateRadios
from meshtune_agent.change.state_file import StoredState
from meshtune_agent.common.agent_config import AgentConfig
from meshtune_agent.common.protocol import MAX_FALLBACKS, PARKED, Brief, RadioInfo, Setting
from meshtune_agent.common.radar import block_of

_RADAR_NOT_ALLOWED = "it is on a radar channel, and the controller has not allowed those"


class RadioSettings:
    """Knows which radios are away from their confirmed settings, and decides what the state file holds.

    A method that changes `stored` returns the actions that write it.
    """

    def __init__(self, config: AgentConfig, stored: StoredState) -> None:
        if stored.neighbours is None and config.move_access_points:  # or a new router could not find its mesh
            stored = replace(stored, move_access_points=True)
        self.stored = self._on_disk = stored
        self.found: dict[str, RadioInfo] = {}  # as the back ends describe them
        self._config = config
        self._late = LateRadios(stored.radios)
        self._briefed_to_move = stored.move_access_points
        self._moved: set[str] = set()  # since the agent started
        self._has_kept_visit = False  # since the last confirmed change

    # The radios as last read

    def observe(self, radios: Sequence[RadioInfo]) -> None:
        self.found = {radio.name: self._as_known_here(radio) for radio in radios}

    def _as_known_here(self, radio: RadioInfo) -> RadioInfo:
        if self._config.outdoor:
            radio = replace(radio, outdoor=True)
        if self.stored.barred:
            radio = replace(radio, barred=tuple(sorted({*radio.barred, *self.stored.barred})))
        if radio.check_s(radio.setting) and not radio.pinned and self._is_operators_radar_channel(radio):
            radio = replace(radio, pinned=_RADAR_NOT_ALLOWED)
        return radio

    def _is_operators_radar_channel(self, radio: RadioInfo) -> bool:
        """Without `allow_radar`, a radio that the operator has put on a radar channel is left alone."""
        stored, setting = self.stored, radio.setting
        return (
            radio.name not in self._moved
            and all(each.get(radio.name, setting) == setting for each in (stored.radios, stored.home))
            and all(each.block != block_of(setting.channel or 0) for each in stored.fallbacks)
        )

    @property
    def move_access_points(self) -> bool:
        """The permission counts only once it is stored, or a crash could leave a radio on trial for good."""
        return self._briefed_to_move and self.stored.move_access_points

    @property
    def radios(self) -> dict[str, RadioInfo]:
        """As a new change or a visit must treat them."""
        permitted = self.move_access_points
        return {name: under_permission(radio, self._config, permitted) for name, radio in self.found.items()}

    @property
    def running(self) -> dict[str, Setting]:
        return {name: radio.setting for name, radio in self.found.items()}

    def drifted(self) -> dict[str, Setting]:
        """The stored setting of each radio that is somewhere else.

        A radio that was stored as parked, and serves an access point by now, is left on the air.
        """
        stored = self.stored.radios
        return {
            name: stored[name]
            for name, now in self.movable().items()
            if stored.get(name, now) != now
            and not (stored[name] == PARKED and self.found[name].access_points)
        }

    def to_restore(self) -> dict[str, Setting]:
        """The stored settings of the radios that a failure left elsewhere.

        A router's path to the broker may hang on a drifted radio that is on the air, so only parked radios
        count. A gateway has its own path, unless it has needed a visit.
        """
        is_free = self._config.gateway and not self._has_kept_visit
        return {
            name: at for name, at in self.drifted().items() if is_free or self.found[name].setting == PARKED
        }

    def take_arrivals(self, now_s: float) -> dict[str, Setting]:
        """The stored settings of the radios that have come up elsewhere since the last call."""
        due = self._late.arrivals(self.found, self.movable(), now_s)
        return {name: at for name, at in self.drifted().items() if name in due}

    def note_move(self, radios: Iterable[str]) -> None:
        """A radio that a change or a visit has moved is no longer waiting to be restored."""
        self._moved.update(radios)
        self._late.awaited -= self._moved

    # The state file

    def remember(self) -> list[Action]:
        """Store each radio's setting from before its first move, to restore it after a crash."""
        return self._remember(self.movable())

    def keep_visit(self, came_from: dict[str, Setting]) -> list[Action]:
        """With its earlier setting stored, the radio shows as unsaved, and the controller has it saved."""
        self._has_kept_visit = True
        return self._remember(self.movable() | came_from)

    def confirm(self, change: int) -> list[Action]:
        # A radio that has not come up yet keeps the setting that was confirmed for it earlier.
        late = {name: at for name, at in self.stored.radios.items() if name in self._late.awaited}
        confirmed = replace(
            self.stored,
            confirmed=change,
            radios=self.movable() | late,
            move_access_points=self.move_access_points,
        )
        self._has_kept_visit = False
        return [*self.store(confirmed), Persist()]

    def take_brief(self, brief: Brief, *, is_idle: bool, is_online: bool) -> list[Action]:
        self._briefed_to_move = brief.move_access_points
        state = replace(
            self.stored,
            neighbours=brief.neighbours,
            news_source=brief.news_source,
            news_depth=brief.news_depth,
            fallbacks=brief.fallbacks[:MAX_FALLBACKS],
            several_gateways=brief.several_gateways,
        )
        if brief.move_access_points and not state.move_access_points:
            # The operator may have retuned a held radio since its setting was stored, and it must stay there.
            # A radio that cannot be read now may be such a radio too.
            current = {
                name: setting
                for name, setting in state.radios.items()
                if (radio := self.found.get(name))
                and not (radio.held_by_access_point or (radio.pinned and radio.access_points))
            }
            state = replace(state, radios=current, move_access_points=True)
        return self.settle(state, is_online=is_online) if is_idle else self.store(state)

    def settle(self, state: StoredState, *, is_online: bool) -> list[Action]:
        """Store an idle router's state, without a withdrawn permission that no radio needs any longer."""
        if self._briefed_to_move or not state.move_access_points:
            return self.store(state)
        away = [self.found[name] for name in self.drifted() if self.found[name].access_points]
        if not all(is_online and radio.setting != PARKED for radio in away):
            return self.store(state)
        # A visit may have left such a radio where the broker answers. It could not get there again after a
        # reboot, so the system must boot with it there.
        must_save = is_online and any(radio.access_points for radio in self.found.values())
        return [*self.store(replace(state, move_access_points=False)), *([Persist()] if must_save else [])]

    def store(self, state: StoredState) -> list[Action]:
        if state == self.stored:
            return []
        self._on_disk, self.stored = self.stored, state
        return [Store(state)]

    def note_store_failed(self) -> None:
        self.stored = self._on_disk

    def _remember(self, settings: dict[str, Setting]) -> list[Action]:
        radios = settings | self.stored.radios
        return self.store(replace(self.stored, radios=radios, home=radios | self.stored.home))

    def movable(self) -> dict[str, Setting]:
        """The present setting of each radio that the agent answers for, and so restores.

        After radar, wpa_supplicant may have left a radio on a setting that pins it.
        """
        return {
            name: radio.setting
            for name, radio in self.found.items()
            if not radio.pinned
            or (radio.held_by_access_point and self.stored.move_access_points)
            or radio.is_barred(self.stored.radios.get(name, PARKED))
        }

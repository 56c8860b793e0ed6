"""When a radio has to leave a radar channel, and where it goes. No I/O and no clock.

wpa_supplicant takes a radio off the air when it hears radar, but then picks a channel at random, and may
lose its mesh on the way. So the radio's group has a fallback, and a radio goes there when:

- its router has heard radar on the channel, or the radio has moved without being asked to;
- a peer gives notice that the group is going;
- a neighbour falls silent on the channel. If a radio can scan the fallback, it must hear it there;
- its router is lost, and cannot scan from where it is.

Each radio that goes gives notice in turn, so the whole group follows. There it is read back for a while,
because a late announcement of wpa_supplicant's own choice can drag it off again.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from meshtune_agent.change.actions import Action, Notify
from meshtune_agent.change.company import Company
from meshtune_agent.change.scan_policy import ScanPolicy
from meshtune_agent.change.settings import RadioSettings
from meshtune_agent.common.channels import band_of
from meshtune_agent.common.protocol import (
    LISTENS_FOR_RADAR,
    MAX_RADAR_EVENTS,
    PARKED,
    Heard,
    RadarEvent,
    RadioInfo,
    Setting,
)
from meshtune_agent.common.radar import BARRED_FOR_S, fallback_for
from meshtune_agent.links.echoes import Departure
from meshtune_agent.links.monitor import LinkMonitor
from meshtune_agent.links.scan_guard import Procedure, RejoinMesh, ScanGuard, ScanOrder

_SILENT_FOR_S = 10.0  # a neighbour's scan takes less
_LOOKED_FOR_S = 90.0  # a neighbour's retune takes less
_PROVED_WITHIN_S = 20.0
_REPORTED_FOR_S = 86_400.0


@dataclass(frozen=True)
class Alarm:
    """What one review has found."""

    channels: Collection[int] = ()  # the primary channels whose groups are leaving
    leaving: dict[str, Setting] = field(default_factory=dict)  # the radios on them, and where they rested
    dragged: dict[str, Setting] = field(default_factory=dict)  # radios that belong on these settings again


class RadarGuard:
    """Watches the radios that are on radar channels, and keeps the bars on channels with radar."""

    def __init__(self, settings: RadioSettings, scans: ScanPolicy, links: LinkMonitor) -> None:
        self.events: tuple[RadarEvent, ...] = ()
        self._settings = settings
        self._scans = scans
        self._links = links
        self._company = Company()
        self._resting: dict[str, Setting] = {}
        self._abandoned: set[int] = set()  # primary channels, since the last review
        self._heard: set[int] = set()  # the channels that the back ends bar
        self._heard_before: set[int] = set()
        # Nothing tells how long the agent was stopped, so the stored bars begin again at the first review.
        self._barred_until_s = dict.fromkeys(settings.stored.barred, math.inf)
        self._prove_at_s: dict[str, float] = {}  # radios that radar has moved; infinite until they send
        self._landed: dict[str, Setting] = {}  # where each of those has been read back

    @property
    def is_watching(self) -> bool:
        """Whether a review could find anything."""
        is_busy = self._resting or self._abandoned or self._prove_at_s or self.events
        return bool(is_busy) or any(r.barred or r.check_s(r.setting) for r in self._settings.found.values())

    @property
    def is_in_a_hurry(self) -> bool:
        return bool(self._prove_at_s) or any(map(self._company.missed, self._resting))

    def observe(self, radios: Sequence[RadioInfo]) -> None:
        """Takes the radios as the back ends describe them, without the stored bars."""
        self._heard = {channel for radio in radios for channel in radio.barred}

    def refusal(self, radio: RadioInfo, setting: Setting) -> str | None:
        """A bar on the fallback passes, and must not stop a radio from going back with its group."""
        is_new_risk = radio.check_s(setting) and setting != radio.setting
        if is_new_risk and not self._agreed(replace(radio, barred=()), setting):
            return f"{radio.name} has no fallback from {setting}, which is a radar channel"
        return None

    # What calls a group away

    def take_notice(self, sender: str, notice: Departure, now_s: float) -> None:
        if not notice.to_fallback:
            self._company.excuse(sender, now_s)
            return
        stored = self._settings.stored.radios
        for radio in self._settings.found.values():
            for at in radio.setting, stored.get(radio.name, PARKED):  # a radio on trial may go back there
                if at.channel == notice.channel and radio.check_s(at):
                    self._abandoned.add(notice.channel)

    def abandon_if_deaf(self) -> bool:
        """For a lost router. Returns whether the next review will move a radio."""
        deaf = [name for name in self._resting if not (self._look(name) or self._leads_to_radar(name))]
        self._abandoned.update(filter(None, (self._resting[name].channel for name in deaf)))
        return bool(deaf)

    def places_to_scan_from(self) -> dict[str, Setting]:
        """For a lost router's radios that could scan neither where they are, nor on their fallback."""
        found = self._settings.found
        return {
            name: clear
            for name in self._resting
            if found[name].scan_barred == LISTENS_FOR_RADAR and not found[name].checking
            if self._leads_to_radar(name) and (clear := self._without_radar(found[name])) != PARKED
        }

    def upkeep(self, guard: ScanGuard, stations: Sequence[Heard], now_s: float) -> Procedure[None]:
        """Look for silent neighbours on the fallback, and repair a radio that has found no peer there."""
        for name, at in list(self._resting.items()):
            if at.channel and (missed := self._company.missed(name)) and (order := self._look(name)):
                heard = yield from guard.scan([order])
                if any(each.mac in missed for each in heard):
                    self._abandoned.add(at.channel)
        for name in [name for name, at_s in self._prove_at_s.items() if now_s >= at_s]:
            del self._prove_at_s[name]
            self._landed.pop(name, None)
            has_peer = any(self._links.delivery(heard) for heard in stations if heard.radio == name)
            if self._settings.found[name].setting.channel and not has_peer:
                yield RejoinMesh(name)

    def review(self, stations: Sequence[Heard], now_s: float) -> Alarm:
        """Call with fresh readings, and never while a radio is being retuned."""
        found, stored = self._settings.found, self._settings.stored
        self._update_bars(now_s)
        for name, setting in self._settings.movable().items():
            if found[name].check_s(setting):
                self._resting.setdefault(name, setting)
            if self._prove_at_s.get(name) == math.inf and not found[name].checking:
                self._prove_at_s[name] = now_s + _PROVED_WITHIN_S + found[name].check_s(setting)
                self._landed[name] = setting
        self._company.update(self._resting, stations, stored.neighbours or (), now_s)
        for name, at in self._resting.items():
            radio = found[name]
            has_strayed = radio.channels and radio.setting != at  # one that cannot be read has no channels
            if at.channel and (radio.is_barred(at) or has_strayed or self._follows_silence(name, now_s)):
                self._abandoned.add(at.channel)
        channels, self._abandoned = self._abandoned, set()
        leaving = {name: at for name, at in self._resting.items() if at.channel in channels}
        for name, at in leaving.items():
            del self._resting[name]
            self._landed.pop(name, None)
            if self._company.forget(name) or found[name].setting != at:
                self._prove_at_s[name] = math.inf
            if not found[name].is_barred(at):
                self._record(at.covered, now_s, heard=False)
        dragged = {
            name: at
            for name, at in self._landed.items()
            if name not in leaving and found[name].channels and found[name].setting != at
        }
        self._prove_at_s |= dict.fromkeys(dragged, math.inf)
        return Alarm(channels, leaving, dragged)

    # What follows from it

    def redirected(
        self, settings: Mapping[str, Setting], abandoned: Collection[int] = ()
    ) -> dict[str, Setting]:
        """The settings, with a fallback for each one that is barred or abandoned."""
        found = self._settings.found
        return {
            name: self._way_out(radio, at)
            if (radio := found.get(name))
            and radio.check_s(at)
            and (at.channel in abandoned or radio.is_barred(at))
            else at
            for name, at in settings.items()
        }

    def store(self, alarm: Alarm, on_trial: Collection[str]) -> list[Action]:
        """A fallback counts as confirmed at once, so that a reboot leads to where the group is."""
        stored = self._settings.stored
        settled = {name: at for name, at in alarm.leaving.items() if name not in on_trial}
        radios = self.redirected(stored.radios | settled, alarm.channels)
        return self._settings.store(
            replace(stored, radios=radios, barred=tuple(sorted(self._barred_until_s)))
        )

    def notices(self, alarm: Alarm) -> list[Action]:
        """They go out on every radio that may send, which is never the one that has heard the radar."""
        senders = tuple(
            name
            for name, radio in self._settings.found.items()
            if radio.setting == alarm.leaving.get(name, radio.setting)
            and not (radio.checking or radio.is_barred(radio.setting))
        )
        channels = sorted({at.channel for at in alarm.leaving.values() if at.channel})
        return [Notify(Departure(channel, to_fallback=True), senders) for channel in channels]

    def note_retune(self, radios: Collection[str]) -> list[Action]:
        """Returns the notices that keep the peers of these radios from following."""
        goodbyes: list[Action] = []
        for name in radios:
            self._company.forget(name)
            self._landed.pop(name, None)
            if (at := self._resting.pop(name, None)) and at.channel:
                self._prove_at_s.pop(name, None)
                goodbyes.append(Notify(Departure(at.channel, to_fallback=False), (name,)))
        return goodbyes

    def _update_bars(self, now_s: float) -> None:
        bars = self._barred_until_s
        fresh = self._heard - self._heard_before
        if unknown := {channel for channel in fresh if bars.get(channel) != math.inf}:
            self._record(tuple(sorted(unknown)), now_s, heard=True)
            # The agent may have been stopped while wpa_supplicant restarted a mesh, and broke it.
            movable, found = self._settings.movable(), self._settings.found
            self._prove_at_s |= {
                name: math.inf for name in movable if any(c.radar for c in found[name].channels)
            }
        bars |= dict.fromkeys(fresh, math.inf)
        self._heard_before = self._heard
        self._barred_until_s = {
            c: min(at_s, now_s + BARRED_FOR_S) for c, at_s in bars.items() if at_s > now_s
        }
        self.events = tuple(each for each in self.events if now_s < each.at_s + _REPORTED_FOR_S)

    def _record(self, channels: tuple[int, ...], now_s: float, *, heard: bool) -> None:
        self.events = (*self.events, RadarEvent(channels, heard, now_s))[-MAX_RADAR_EVENTS:]

    def _follows_silence(self, radio: str, now_s: float) -> bool:
        missed = self._company.missed(radio)
        if missed and not self._look(radio):
            return now_s >= min(missed.values()) + _SILENT_FOR_S
        self._company.give_up(mac for mac, at_s in missed.items() if now_s > at_s + _LOOKED_FOR_S)
        return False

    def _look(self, name: str) -> ScanOrder | None:
        radios = self._settings.radios
        fallback = self._way_out(radios[name], self._resting[name])
        return self._scans.look(radios.values(), fallback.channel) if fallback.channel else None

    def _agreed(self, radio: RadioInfo, setting: Setting) -> Setting | None:
        return fallback_for(radio, setting, self._settings.stored.fallbacks)

    def _leads_to_radar(self, name: str) -> bool:
        radio = self._settings.found[name]
        return radio.check_s(self._way_out(radio, self._resting[name])) > 0

    def _way_out(self, radio: RadioInfo, setting: Setting) -> Setting:
        """A router that has only just found its mesh knows no fallback, and takes a channel without radar."""
        return self._agreed(radio, setting) or self._without_radar(radio)

    def _without_radar(self, radio: RadioInfo) -> Setting:
        home = self._settings.stored.home.get(radio.name, PARKED).channel
        clear = (
            each.channel
            for each in radio.channels
            if not (each.radar or radio.channel_refusal(each.channel, 20))
        )
        return Setting(min(clear, key=lambda c: (c != home, band_of(c) != "5", c), default=None))

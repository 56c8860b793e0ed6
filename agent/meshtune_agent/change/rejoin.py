"""How a router without the broker decides whether to move a radio, where, and for how long.

Losing the broker proves nothing: it may be dead, and the mesh healthy. So a visit needs evidence, which is
one of these:

- A listed neighbour is no peer, and is heard on a channel that this router is not on.
- No news of a gateway comes any more, or the router has no peer at all. It is then cut off, and tries every
  router of its mesh that it hears.
- The mesh has several gateways, and the news may come from one whose uplink is dead. A gateway that has lost
  a listed neighbour then acts as if it were cut off, for half an hour. So does any router that has lost
  one since it last had the broker.

A radio that scans have harmed hears nothing beyond its own channel. If the router is cut off, that radio
looks into one channel after another instead, and leaves at once where it finds no peer.
"""

import math
import random
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Literal

from meshtune_agent.change.signals import signals
from meshtune_agent.change.state_file import StoredState
from meshtune_agent.common.agent_config import AgentConfig
from meshtune_agent.common.channels import band_of
from meshtune_agent.common.protocol import Heard, RadioInfo, Setting
from meshtune_agent.common.radar import block_of
from meshtune_agent.links.monitor import LinkMonitor

# An unlisted router heard more weakly than this is unlikely to carry traffic.
UNKNOWN_PEER_FLOOR_DBM = -85.0
LONGEST_VISIT_S = 300.0
_FRESH_BROKER_NEWS_S = 45.0
_HURRY_FOR_S = 1800.0
_DOUBTFUL_SIGNALS = 2
_NOTICED_WITHIN_PERIODS = 4  # from the last echo over a link that dies, to the search
_SIGNAL_AFTER_PERIODS, _NEW_GATEWAY_WAITS_PERIODS = 4, 8  # of `lost_after_s`
# The wait before a channel's next visit doubles this often: while in a hurry, later, and with little hope.
# There is little for a signal that nobody has answered, and for a router that has never met a controller.
_HURRIED_DOUBLINGS, _MOST_DOUBLINGS, _PATIENT_DOUBLINGS = 1, 3, 6
_BLIND_LOOK_S = 10.0  # enough to peer, also with SAE
_DOUBTFUL_LOOK_AFTER_PERIODS = 240  # six hours by default
_USUAL_AT_2_4_GHZ = (1, 6, 11)


class Rejoin:
    """Leads one period without the broker. It remembers what was tried, so every channel gets its turn."""

    def __init__(
        self,
        config: AgentConfig,
        stored: StoredState,
        links: LinkMonitor,
        rng: random.Random,
        now_s: float,
        *,
        was_online: bool = True,
    ) -> None:
        """`was_online` says whether the agent has had the broker since it started."""
        self._may_have_missed_change = bool(stored.home) or not was_online
        self._config = config
        self._stored = stored
        self._links = links
        self._rng = rng
        self._node_of = {mac: each.node for each in stored.neighbours or () for mac in each.macs}
        self._began_s, self._hurry_until_s = now_s, now_s + _HURRY_FOR_S
        self._tries: Counter[object] = Counter()  # by channel, and by radio and channel
        self._tried_at_s: dict[int, float] = {}
        self._tried_macs: set[tuple[str, int]] = set()
        self._channel, self._is_signal, self._is_blind = 0, False, False  # of the present visit
        self._signals_given = 0
        self._further_looks: list[tuple[RadioInfo, int]] = []

    @property
    def first_stay_s(self) -> float:
        """How long the present visit lasts before its first `verdict`."""
        return min(_BLIND_LOOK_S, self._config.visit_s) if self._is_blind else self._config.visit_s

    def wait_s(self, stations: Sequence[Heard], now_s: float) -> float:
        """The time until the next scan. Its jitter keeps two lost neighbours from chasing each other."""
        is_urgent = now_s < self._hurry_until_s and (self._lacks_news(now_s, 1) or not self._peers(stations))
        return self._config.lost_after_s * (0.2 if is_urgent else 1) * self._rng.uniform(1.0, 1.5)

    def worth_a_scan(self, stations: Sequence[Heard], now_s: float) -> bool:
        """Scans disturb traffic, so a router that has all its neighbours and their news makes none."""
        if self._hears_of_broker(now_s):  # it is only waiting for routing
            return False
        return self._is_cut_off(stations, now_s) or bool(set(self._node_of.values()) - self._peers(stations))

    def has_waited(self, now_s: float) -> bool:
        """Whether the outage has outlasted any that a step causes, with a radar check and routing."""
        return now_s >= self._began_s + self._config.lost_after_s

    def expendable_radios(self, stations: Sequence[Heard], now_s: float) -> set[str]:
        """The radios that have nothing to lose if none of their peers answers echoes.

        A peer without an agent is silent too, and carries traffic. But a listed neighbour has an agent, and
        a router without news has no path worth keeping.
        """
        lacks_news = self._lacks_news(now_s, 2)
        return {h.radio for h in stations if h.radio and h.peered and (lacks_news or h.mac in self._node_of)}

    def choose(
        self,
        radios: Sequence[RadioInfo],
        stations: Sequence[Heard],
        scanned: Sequence[Heard],
        now_s: float,
        blind: Collection[str] = (),
    ) -> dict[str, Setting]:
        """The radio to move and its setting; nothing without evidence. `blind` radios may not scan."""
        own = {radio.setting.channel for radio in radios}
        candidates = self._candidates([h for h in scanned if h.channel not in own], stations, now_s)
        options = [(radio, channel) for channel in sorted(candidates) for radio in radios]
        if self._should_signal(stations, now_s):
            dead = {each.channel for each in stations if self._links.is_dead(each)}
            has_lost_a_neighbour = bool(self._lost_neighbours(stations))
            options += signals(radios, stations, self._stored.home, dead, has_lost_a_neighbour)

        def rank(option: tuple[RadioInfo, int]) -> tuple[float, ...]:
            radio, channel = option
            heard = candidates.get(channel, [])
            kept = {other.setting.channel for other in radios if other is not radio}
            return (
                self._tries[channel],
                not any(each.mac in self._node_of for each in heard),
                -max((each.rss_dbm or UNKNOWN_PEER_FLOOR_DBM for each in heard), default=-math.inf),
                self._tries[radio.name, channel],
                bool(radio.access_points),  # a visit restarts them twice
                -len(self._peers([each for each in stations if each.channel in kept])),
                self._rng.random(),
            )

        options = [
            (radio, channel)
            for radio, channel in options
            if not radio.refusal(Setting(channel))
            and self._is_due(channel, candidates.get(channel, []), now_s)
        ]
        if self._hears_of_broker(now_s):
            return {}
        has_evidence = any(channel in candidates for _, channel in options)
        if not has_evidence and (looks := self._blind_looks(radios, blind, stations, now_s)):
            self._further_looks = [look for look in looks[1:] if look[0] is looks[0][0]]
            return self._begin_visit(*looks[0], now_s, is_blind=True)
        if not options:
            return {}
        radio, channel = min(options, key=rank)
        self._tried_macs |= {(each.mac, channel) for each in candidates.get(channel, [])}
        return self._begin_visit(radio, channel, now_s, is_signal=channel not in candidates)

    def look_further(self, now_s: float) -> dict[str, Setting]:
        """The same radio's next look, after one that led nowhere. It does not go back in between."""
        if not (self._is_blind and self._further_looks):
            return {}
        return self._begin_visit(*self._further_looks.pop(0), now_s, is_blind=True)

    def verdict(
        self, stations: Sequence[Heard], visited_s: float, now_s: float
    ) -> Literal["wait", "stay", "leave"]:
        """What to do about a visit that has lasted `visit_s` or more without reaching the broker."""
        links, tries = self._links, self._tries[self._channel]
        if self._is_blind and visited_s < self._config.visit_s:
            return "wait" if any(h.peered and h.channel == self._channel for h in stations) else "leave"
        if visited_s < LONGEST_VISIT_S and (self._is_signal or self._hears_of_broker(now_s)):
            return "wait"
        # A rescue may answer a signal in its last moments, and routing then needs its time as in any visit.
        if self._is_signal and visited_s < 2 * LONGEST_VISIT_S and self._hears_of_broker(now_s):
            return "wait"
        # An older agent gives no news, so only waiting can show whether routing finds a path through it.
        is_unclear = any(
            h.peered and h.channel == self._channel and not links.passes_news(h) for h in stations
        )
        if is_unclear and visited_s < min(self._config.visit_s * tries, LONGEST_VISIT_S):
            return "wait"
        # No channel has led to the broker in a whole round, so a gateway is the best that can be had.
        from_here = links.informant is not None and links.informant[1] == self._channel
        has_news = now_s - links.gateway_news_at_s < self._config.visit_s / 2
        return "stay" if tries > 1 and self._expects_news and from_here and has_news else "leave"

    def _begin_visit(
        self, radio: RadioInfo, channel: int, now_s: float, *, is_signal: bool = False, is_blind: bool = False
    ) -> dict[str, Setting]:
        self._channel, self._is_signal, self._is_blind = channel, is_signal, is_blind
        self._signals_given += is_signal
        self._tries.update([channel, (radio.name, channel)])
        self._tried_at_s[channel] = now_s
        return {radio.name: Setting(channel)}  # 20 MHz peers with any width on the same primary channel

    def _candidates(
        self, apart: Sequence[Heard], stations: Sequence[Heard], now_s: float
    ) -> dict[int, list[Heard]]:
        """The radios that are worth a visit, by their channel."""
        is_cut_off = self._is_cut_off(stations, now_s)
        met = self._live_peers(stations) if is_cut_off else self._peers(stations)
        found: dict[int, list[Heard]] = {}
        for heard in apart:
            is_worth_it = heard.mac in self._node_of or (
                is_cut_off and (heard.rss_dbm is None or heard.rss_dbm >= UNKNOWN_PEER_FLOOR_DBM)
            )
            if is_worth_it and self._name(heard) not in met:
                found.setdefault(heard.channel, []).append(heard)
        return found

    def _should_signal(self, stations: Sequence[Heard], now_s: float) -> bool:
        if self._lacks_news(now_s, _SIGNAL_AFTER_PERIODS):
            return True
        if now_s < self._began_s + _SIGNAL_AFTER_PERIODS * self._config.lost_after_s:
            return False
        is_new = self._config.joining and self._stored.neighbours is None
        # A neighbour that has vanished may share the broker's power supply, and a signal is a long outage.
        suspects = self._suspects(stations, now_s)
        is_in_doubt = is_new or bool(suspects if self._is_gateway else suspects & self._peers(stations))
        return not self._peers(stations) or (is_in_doubt and self._signals_given < _DOUBTFUL_SIGNALS)

    def _blind_looks(
        self,
        radios: Sequence[RadioInfo],
        blind: Collection[str],
        stations: Sequence[Heard],
        now_s: float,
    ) -> list[tuple[RadioInfo, int]]:
        """The channels that are due for a look, the likeliest first.

        A look costs a radio's peers their traffic, and a dead gateway cuts routers off too. So a radio with
        peers waits long, unless the router has taken part in a change or has only just started. It also
        soon looks less often.
        """
        is_only_new = self._peers(stations) and not self._lacks_news(now_s, 2)
        if not blind or is_only_new or not self._is_cut_off(stations, now_s):
            return []
        may_leave_peers = self._lacks_news(
            now_s, 2 if self._may_have_missed_change else _DOUBTFUL_LOOK_AFTER_PERIODS
        )
        with_peers = {heard.channel for heard in stations if heard.peered}
        own = {radio.setting.channel for radio in radios}
        homes = {at.channel for at in self._stored.home.values()}
        radar_blocks = self._stored.radar_blocks
        most = _PATIENT_DOUBLINGS if with_peers or self._stored.neighbours is None else _MOST_DOUBLINGS

        def is_due(channel: int) -> bool:
            wait_s: float = self._config.lost_after_s * 2 ** min(2 * self._tries[channel], most)
            return channel not in own and now_s >= self._tried_at_s.get(channel, -math.inf) + wait_s

        def rank(look: tuple[RadioInfo, int]) -> tuple[int, ...]:
            radio, channel = look
            is_unusual = band_of(channel) == "2.4" and channel not in _USUAL_AT_2_4_GHZ
            is_unusual = is_unusual or radio.check_s(Setting(channel)) > 0
            return self._tries[channel], channel not in homes, is_unusual, radio.setting.channel in with_peers

        looks = [
            (radio, each.channel)
            for radio in radios
            if radio.name in blind and (may_leave_peers or radio.setting.channel not in with_peers)
            for each in radio.channels
            if is_due(each.channel) and not radio.refusal(Setting(each.channel))
            if not each.check_s or block_of(each.channel) in radar_blocks
        ]
        return sorted(looks, key=rank)

    def _is_due(self, channel: int, heard: Sequence[Heard], now_s: float) -> bool:
        if channel not in self._tried_at_s or any((h.mac, channel) not in self._tried_macs for h in heard):
            return True
        if self._stored.neighbours is not None and now_s < self._hurry_until_s:
            most = _HURRIED_DOUBLINGS
        else:
            most = _MOST_DOUBLINGS if heard and self._stored.neighbours is not None else _PATIENT_DOUBLINGS
        doublings = min(self._tries[channel], most)
        signal_s = 0 if heard else LONGEST_VISIT_S
        return bool(now_s >= self._tried_at_s[channel] + signal_s + self._config.lost_after_s * 2**doublings)

    def _is_cut_off(self, stations: Sequence[Heard], now_s: float) -> bool:
        if self._config.gateway and not self._node_of:
            # Nothing suggests that it ever had a second way, and its visits would interrupt the whole mesh.
            waited_s = now_s - self._began_s
            return self._config.joining and waited_s >= _NEW_GATEWAY_WAITS_PERIODS * self._config.lost_after_s
        # A router with peers but no neighbour list cannot tell a cut-off island from a mesh planned by hand,
        # so the config's `joining` decides.
        is_new = self._config.joining and not self._node_of
        is_alone = not self._peers(stations)
        return is_new or is_alone or self._lacks_news(now_s, 2) or bool(self._suspects(stations, now_s))

    def _suspects(self, stations: Sequence[Heard], now_s: float) -> set[str]:
        """The lost neighbours that may have been the way to another gateway, if this one's uplink is dead."""
        if not (self._stored.several_gateways and self.has_waited(now_s) and now_s < self._hurry_until_s):
            return set()
        lost = self._lost_neighbours(stations)
        if self._is_gateway:
            return lost
        since_s = self._began_s - _NOTICED_WITHIN_PERIODS * self._config.lost_after_s
        return {
            each.node
            for each in self._stored.neighbours or ()
            if each.node in lost and self._links.answered_at_s(each.macs) >= since_s
        }

    def _lost_neighbours(self, stations: Sequence[Heard]) -> set[str]:
        return set(self._node_of.values()) - self._live_peers(stations)

    @property
    def _is_gateway(self) -> bool:
        """As the controller sees it, which may know of more gateways than their configs do."""
        return bool(self._stored.news_source) and not self._stored.news_depth

    @property
    def _expects_news(self) -> bool:
        return self._stored.news_source is False and not self._config.gateway

    def _lacks_news(self, now_s: float, periods: float) -> bool:
        silent_s = now_s - self._links.gateway_news_at_s
        return self._expects_news and silent_s >= periods * self._config.lost_after_s

    def _hears_of_broker(self, now_s: float) -> bool:
        return now_s - self._links.broker_at_s < _FRESH_BROKER_NEWS_S

    def _peers(self, stations: Sequence[Heard]) -> set[str]:
        return {self._name(heard) for heard in stations if heard.peered}

    def _live_peers(self, stations: Sequence[Heard]) -> set[str]:
        return self._peers([heard for heard in stations if not self._links.is_dead(heard)])

    def _name(self, heard: Heard) -> str:
        return self._node_of.get(heard.mac, heard.mac)

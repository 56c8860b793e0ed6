"""The routine echoes. They measure each peering, and carry news of the gateways from router to router.

A router without the broker cannot tell a dead broker from a broken path. But a gateway's agent keeps saying
that it is alive, and every agent passes that on. While such news keeps coming, the mesh is whole.
"""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from meshtune_agent.common.protocol import DEAD_BELOW, MAX_NEWS_DEPTH, Heard
from meshtune_agent.links.echoes import EchoReplies, UplinkNews

BURST = 8  # echoes at once to a peer that is new or has just lost one
_HISTORY = 16
_ROUTINE_PEERS = 3  # in each round, so that a dense mesh spends little airtime on echoes
_REMEMBERED_FOR_S = 3600.0
_HOP_S = 1.0  # added to the age of news at each hop, so that news which runs in a loop never gets fresher
_TRUSTED_FROM = 0.35  # news over a worse link says nothing about a path that routing would use


@dataclass
class _Peering:
    """The latest echoes to one radio on one channel."""

    answered: deque[bool] = field(default_factory=lambda: deque(maxlen=_HISTORY))
    tested_at_s: float = -math.inf
    answered_at_s: float = -math.inf

    @property
    def delivery(self) -> float | None:
        return sum(self.answered) / len(self.answered) if len(self.answered) >= BURST else None

    @property
    def is_dead(self) -> bool:
        return (delivery := self.delivery) is not None and delivery < DEAD_BELOW


class LinkMonitor:
    """Chooses the peers for each round of echoes, and keeps what their replies have shown."""

    def __init__(self) -> None:
        self.broker_at_s = -math.inf  # when some router within reach last had the broker
        self.gateway_news_at_s = 0.0  # when fresher news of a gateway last came
        self.informant: tuple[str, int] | None = None  # the MAC and the channel that it came from
        # News that started again farther from the gateways says nothing of this router's own path.
        self.depth = MAX_NEWS_DEPTH
        self._gateway_at_s, self._gateway_depth = -math.inf, 0
        self._peerings: dict[tuple[str, int], _Peering] = {}
        self._with_news: set[str] = set()

    def due(self, stations: Iterable[Heard], *, everyone: bool) -> dict[Heard, int]:
        """How many echoes to send to each peer now."""
        counts, waiting = {}, []
        for heard in stations:
            if not heard.peered:
                continue
            key = heard.mac, heard.channel
            peering = self._peerings.get(key)
            if peering is None or peering.delivery is None or not (peering.answered[-1] or peering.is_dead):
                counts[heard] = BURST
            elif everyone or key == self.informant or not peering.answered[-1]:
                counts[heard] = 1
            else:
                waiting.append((peering.tested_at_s, key, heard))
        waiting.sort(key=lambda each: each[:2])
        return counts | {heard: 1 for _, _, heard in waiting[:_ROUTINE_PEERS]}

    def take(self, results: Mapping[Heard, EchoReplies], now_s: float) -> None:
        for heard, replies in results.items():
            key = heard.mac, heard.channel
            if (peering := self._peerings.get(key)) is None or (peering.is_dead and replies.answered):
                peering = self._peerings[key] = _Peering()
            lost = replies.sent - replies.answered
            peering.answered.extend([True] * replies.answered + [False] * lost)
            peering.tested_at_s = now_s
            if replies.answered:
                peering.answered_at_s = now_s
            if replies.news:
                self._with_news.add(heard.mac)
                if (peering.delivery or 0) >= _TRUSTED_FROM:
                    self._take_news(key, replies.news, now_s)
        if any(now_s > each.tested_at_s + _REMEMBERED_FOR_S for each in self._peerings.values()):
            kept = self._peerings.items()
            self._peerings = {k: each for k, each in kept if now_s <= each.tested_at_s + _REMEMBERED_FOR_S}
            self._with_news &= {mac for mac, _ in self._peerings}

    def delivery(self, heard: Heard) -> float | None:
        """The share of the latest echoes that came back, once there are enough to tell."""
        peering = self._peerings.get((heard.mac, heard.channel))
        return peering.delivery if peering and heard.peered else None

    def is_dead(self, heard: Heard) -> bool:
        peering = self._peerings.get((heard.mac, heard.channel))
        return heard.peered and peering is not None and peering.is_dead

    def answered_at_s(self, macs: Sequence[str]) -> float:
        """When any of these radios last answered an echo."""
        times_s = (peering.answered_at_s for (mac, _), peering in self._peerings.items() if mac in macs)
        return max(times_s, default=-math.inf)

    def passes_news(self, heard: Heard) -> bool:
        return heard.mac in self._with_news and not self.is_dead(heard)

    def usual_delivery(self, macs: Sequence[str]) -> float:
        """What the best recent peering with any of these radios has delivered, less the sample's error."""
        return max(
            (
                delivery - 1.5 * math.sqrt(delivery * (1 - delivery) / len(peering.answered))
                for (mac, _), peering in self._peerings.items()
                if mac in macs and (delivery := peering.delivery) is not None
            ),
            default=0.0,
        )

    def news(self, now_s: float, *, has_broker: bool, is_source: bool) -> UplinkNews:
        broker_age_s = 0.0 if has_broker else now_s - self.broker_at_s
        if is_source:
            return UplinkNews(broker_age_s, 0.0, self.depth)
        return UplinkNews(broker_age_s, now_s - self._gateway_at_s, self._gateway_depth)

    def _take_news(self, key: tuple[str, int], news: UplinkNews, now_s: float) -> None:
        self.broker_at_s = max(self.broker_at_s, now_s - news.broker_age_s - _HOP_S)
        gateway_at_s = now_s - news.gateway_age_s - _HOP_S
        if news.depth <= self.depth and gateway_at_s > self._gateway_at_s:
            self._gateway_at_s, self._gateway_depth = gateway_at_s, news.depth
            self.gateway_news_at_s, self.informant = now_s, key

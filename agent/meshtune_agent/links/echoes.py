"""What agents tell each other directly: in an echo's reply, or in a notice."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class UplinkNews:
    """What a router says in each echo reply: how old its latest news of the broker and of a gateway is."""

    broker_age_s: float = math.inf
    gateway_age_s: float = math.inf
    depth: int = 0  # how often the gateway's news had to start again, behind a cable or an older agent

    def aged(self, by_s: float) -> "UplinkNews":
        return UplinkNews(self.broker_age_s + by_s, self.gateway_age_s + by_s, self.depth)


@dataclass(frozen=True, slots=True)
class EchoReplies:
    """What came back from one peer."""

    sent: int
    answered: int
    news: UplinkNews | None = None  # None from an agent that passes on no news
    former_macs: tuple[str, ...] = ()  # a restart may give a radio another address


@dataclass(frozen=True, slots=True)
class Departure:
    """A notice to a router's peers that one of its radios is leaving a radar channel."""

    channel: int
    to_fallback: bool  # the whole group is to go there. Otherwise only the sender leaves, and on purpose.

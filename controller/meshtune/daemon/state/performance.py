"""What the links really do, from the agents' statistics: bit rates, retries, loss, delay and busy time."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from statistics import fmean, median
from typing import NamedTuple

from meshtune.daemon.config import DAY_S
from meshtune.daemon.state.inventory import Inventory
from meshtune_agent.common.protocol import Heard, PeerStats, Report, Setting

KEPT_FOR_S = 7 * DAY_S
OLD_AFTER_S = 3600.0
RATE_MEMORY = 32  # samples
_LEAST_RATE_SAMPLES = 3
# Rate control learns from traffic. On an idle link, a driver reports its first guess or a rate of long ago.
_LEAST_PACKETS_PER_S = 2.0
_LOAD_MEMORY_S = 45.0  # short, so that little from before a rollout is left when it is verified
_NOTABLE_FACTOR = 1.25
_MOST_MBPS, _MOST_RTT_MS = 50_000.0, 10_000.0
_MOST_SETTINGS = 8  # remembered for one peer


@dataclass(slots=True)
class RateFilter:
    """A running geometric mean of bit rates, which knows how far it may be off."""

    log_mbps: float = 0.0
    log_variance: float = 0.0
    samples: int = 0
    at_s: float = -math.inf
    _noted_log_mbps: float = -math.inf

    @property
    def mbps(self) -> float:
        return math.exp(self.log_mbps)

    @property
    def log_error(self) -> float:
        return math.sqrt(self.log_variance / max(self.samples - 1, 1))

    def add(self, mbps: float, now_s: float) -> bool:
        """True if the mean has moved by so much since this last returned True that plans should know."""
        self.samples = 1 if now_s > self.at_s + OLD_AFTER_S else min(self.samples + 1, RATE_MEMORY)
        self.at_s, error = now_s, math.log(mbps) - self.log_mbps
        self.log_mbps += error / self.samples
        self.log_variance = (1 - 1 / self.samples) * (self.log_variance + error**2 / self.samples)
        is_notable = abs(self.log_mbps - self._noted_log_mbps) >= math.log(_NOTABLE_FACTOR)
        if is_notable := is_notable and self.samples >= _LEAST_RATE_SAMPLES:
            self._noted_log_mbps = self.log_mbps
        return is_notable


@dataclass(slots=True)
class Peering:
    """One router's view of one peer on one setting."""

    tx: RateFilter = field(default_factory=RateFilter)
    rx: RateFilter = field(default_factory=RateFilter)
    retry_share: float | None = None  # of this router's attempts to send
    loss_share: float | None = None  # of full-size echoes
    rtt_ms: float | None = None
    busy_share: float | None = None  # of the channel, at this router
    traffic_mbps: float | None = None  # both ways
    at_s: float = -math.inf
    _last: Heard | None = None
    _reports: int = 0

    def take(self, heard: Heard, stats: PeerStats, busy_share: float | None, now_s: float) -> bool:
        """True if a bit rate has changed notably."""
        last, elapsed_s = self._last, now_s - self.at_s
        self._last, self.at_s = heard, now_s
        goes_on = last and last.stats and stats.tx_packets >= last.stats.tx_packets
        self._reports = self._reports + 1 if goes_on and elapsed_s < OLD_AFTER_S else 0
        weight = max(-math.expm1(-elapsed_s / _LOAD_MEMORY_S), 1 / max(self._reports, 1))
        if heard.delivery is not None and 0 <= heard.delivery <= 1:
            self.loss_share = 1 - heard.delivery  # the agent has averaged it
        if stats.rtt_ms is not None and 0 <= stats.rtt_ms <= _MOST_RTT_MS:
            self.rtt_ms = _blended(self.rtt_ms, stats.rtt_ms, weight)
        if busy_share is not None and 0 <= busy_share <= 1:
            self.busy_share = _blended(self.busy_share, busy_share, weight)
        if not (self._reports and last and last.stats and elapsed_s > 0):
            return False
        if 0 <= (mbps := (heard.traffic_bytes - last.traffic_bytes) * 8e-6 / elapsed_s) <= _MOST_MBPS:
            self.traffic_mbps = _blended(self.traffic_mbps, mbps, weight)
        sent, received = stats.tx_packets - last.stats.tx_packets, stats.rx_packets - last.stats.rx_packets
        enough, changed = _LEAST_PACKETS_PER_S * elapsed_s, False
        if sent >= enough and stats.tx_retries is not None and last.stats.tx_retries is not None:
            retries = max(stats.tx_retries - last.stats.tx_retries, 0)
            self.retry_share = _blended(self.retry_share, retries / (sent + retries), weight)
        for rate, rate_mbps, packets in ((self.tx, stats.tx_mbps, sent), (self.rx, stats.rx_mbps, received)):
            if rate_mbps is not None and 0.1 <= rate_mbps <= _MOST_MBPS and packets >= enough:
                changed |= rate.add(rate_mbps, now_s)
        return changed


_UNREPORTED = Peering()


class DirectedRate(NamedTuple):
    """What one router has got when sending to another on one setting."""

    tx: str
    rx: str
    setting: Setting
    rate: RateFilter
    retry_share: float


@dataclass(frozen=True)
class LinkFigures:
    """One link on its present setting. None where no agent tells, or the link is too idle to."""

    forward_mbps: float | None  # the bit rate from the first router to the second
    reverse_mbps: float | None
    retry_share: float | None  # this and the next three are the worse end's
    loss_share: float | None
    rtt_ms: float | None
    busy_share: float | None
    traffic_mbps: float | None

    @property
    def bit_rate_mbps(self) -> float | None:
        """In the slower direction."""
        return min(filter(None, (self.forward_mbps, self.reverse_mbps)), default=None)


@dataclass(frozen=True)
class MeshFigures:
    """All links together. Rollouts store these, so a field that is added needs a default."""

    links: int = 0  # of which something is measured
    bit_rate_mbps: float | None = None  # the median link's
    retry_share: float | None = None  # the mean
    loss_share: float | None = None  # the mean
    rtt_ms: float | None = None  # the median
    busy_share: float | None = None  # the greatest
    traffic_mbps: float | None = None  # the sum, so relayed traffic counts once for each hop
    router_mbps: float | None = None  # the model's estimate, from the measured bit rates


class LinkPerformance:
    """Keeps each peering's figures on its present setting, and its bit rates on earlier ones."""

    def __init__(self, inventory: Inventory) -> None:
        self._peerings: dict[str, dict[str, dict[Setting, Peering]]] = {}  # by the reporter, then its peer
        self.revision = 0  # rises when a bit rate has changed enough to plan again
        self._inventory = inventory

    def take(self, node: str, report: Report, now_s: float) -> None:
        inventory, own = self._inventory, self._peerings.setdefault(node, {})
        running = {radio.setting.channel: radio.setting for radio in report.radios}
        busy_shares = {
            each.channel: each.total_share for each in report.noise if each.total_share is not None
        }
        for heard in report.heard:
            if (
                not (heard.peered and heard.stats)
                or (peer := inventory.node_of_mac.get(heard.mac, node)) == node
            ):
                continue
            ours = running.get(heard.channel)
            theirs = inventory.routers[peer].settings.get(inventory.radio_of_mac[heard.mac].name)
            if ours and theirs and theirs.channel == ours.channel:
                by_setting = own.setdefault(peer, {})
                setting = ours if ours.width_mhz <= theirs.width_mhz else theirs
                by_setting[setting] = peering = by_setting.pop(setting, None) or Peering()
                self.revision += peering.take(heard, heard.stats, busy_shares.get(heard.channel), now_s)
                if len(by_setting) > _MOST_SETTINGS:
                    del by_setting[next(iter(by_setting))]

    def rates(self, now_s: float) -> list[DirectedRate]:
        """Every bit rate of the last week that has enough samples, the latest last."""
        found = []

        def add(tx: str, rx: str, setting: Setting, sending: Peering, hearing: Peering) -> None:
            rate = _believed(sending.tx, hearing.rx)
            if rate.samples >= _LEAST_RATE_SAMPLES and rate.at_s > now_s - KEPT_FOR_S:
                found.append(DirectedRate(tx, rx, setting, rate, sending.retry_share or 0.0))

        for node, own in self._peerings.items():
            for peer, by_setting in own.items():
                theirs = self._between(peer, node)
                for setting, peering in by_setting.items():
                    other_end = theirs.get(setting, _UNREPORTED)
                    add(node, peer, setting, peering, other_end)
                    if other_end is _UNREPORTED:
                        add(peer, node, setting, other_end, peering)
        return sorted(found, key=lambda each: each.rate.at_s)

    def of_link(self, a: str, b: str, now_s: float) -> dict[Setting, LinkFigures]:
        """The link's figures on each setting where it runs now."""
        first, second = self._current(a, b, now_s), self._current(b, a, now_s)
        found = {}
        for setting in first | second:
            x, y = first.get(setting, _UNREPORTED), second.get(setting, _UNREPORTED)
            rates = _believed(x.tx, y.rx), _believed(y.tx, x.rx)
            forward, reverse = (round(r.mbps, 1) if r.at_s > now_s - OLD_AFTER_S else None for r in rates)
            found[setting] = LinkFigures(
                forward,
                reverse,
                _greater(x.retry_share, y.retry_share),
                _greater(x.loss_share, y.loss_share),
                _greater(x.rtt_ms, y.rtt_ms),
                _greater(x.busy_share, y.busy_share),
                _greater(x.traffic_mbps, y.traffic_mbps),
            )
        return found

    def restore(self, saved: DirectedRate) -> None:
        by_setting = self._peerings.setdefault(saved.tx, {}).setdefault(saved.rx, {})
        by_setting[saved.setting] = Peering(tx=saved.rate, retry_share=saved.retry_share)

    def rename(self, old: str, new: str) -> None:
        self._peerings[new] = self._peerings.pop(old, {})
        for own in self._peerings.values():
            if old in own:
                own[new] = own.pop(old)

    def forget(self, node: str) -> None:
        self._peerings.pop(node, None)
        for own in self._peerings.values():
            own.pop(node, None)

    def _between(self, node: str, peer: str) -> Mapping[Setting, Peering]:
        return self._peerings.get(node, {}).get(peer, {})

    def _current(self, node: str, peer: str, now_s: float) -> dict[Setting, Peering]:
        """The peerings in the router's latest report, unless that is out of date."""
        router = self._inventory.routers[node]
        known = self._between(node, peer) if router.online(now_s) else {}
        return {setting: each for setting, each in known.items() if each.at_s == router.reported_at_s}


def _believed(sent: RateFilter, received: RateFilter) -> RateFilter:
    """Some drivers always claim to send at the lowest rate, so the faster of the two ends is believed."""
    if abs(sent.at_s - received.at_s) < OLD_AFTER_S:
        return sent if sent.log_mbps >= received.log_mbps else received
    return sent if sent.at_s > received.at_s else received


def busiest(by_setting: Mapping[Setting, LinkFigures]) -> tuple[Setting, LinkFigures] | None:
    """Of a link that runs in several bands, the setting that carries the most."""
    return max(
        by_setting.items(),
        key=lambda each: (each[1].traffic_mbps or 0, each[1].bit_rate_mbps or 0, each[0].channel or 0),
        default=None,
    )


def summarise(links: Iterable[Mapping[Setting, LinkFigures]]) -> MeshFigures:
    measured = [each for each in links if each]
    chosen = [found[1] for each in measured if (found := busiest(each))]
    everywhere = [figures for each in measured for figures in each.values()]
    return MeshFigures(
        links=len(measured),
        bit_rate_mbps=_combined(median, (each.bit_rate_mbps for each in chosen)),
        retry_share=_combined(fmean, (each.retry_share for each in chosen)),
        loss_share=_combined(fmean, (each.loss_share for each in chosen)),
        rtt_ms=_combined(median, (each.rtt_ms for each in chosen)),
        busy_share=_combined(max, (each.busy_share for each in everywhere)),
        traffic_mbps=_combined(sum, (each.traffic_mbps for each in everywhere)),
    )


def _blended(mean: float | None, sample: float, weight: float) -> float:
    return sample if mean is None else mean + (sample - mean) * weight


def _greater(first: float | None, second: float | None) -> float | None:
    greater = second if first is None or (second is not None and second > first) else first
    return greater and round(greater, 3)


def _combined(combine: Callable[[list[float]], float], values: Iterable[float | None]) -> float | None:
    known = [each for each in values if each is not None]
    return round(combine(known), 3) if known else None

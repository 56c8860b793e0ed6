"""Taking the samples for the console's charts."""

import logging
import math
from concurrent.futures import Executor, Future

from meshtune.daemon.state.links import Pair
from meshtune.daemon.state.mesh import MeshState
from meshtune.daemon.state.modelling import take_snapshot
from meshtune.daemon.state.performance import LinkFigures, busiest, summarise
from meshtune.daemon.storage.journal import Journal
from meshtune.daemon.storage.samples import KEPT_LINK_SAMPLES, WEEK_S, LinkSample, MeshSample
from meshtune_agent.common.channels import band_of
from meshtune_agent.common.protocol import Setting

log = logging.getLogger(__name__)

_Taken = tuple[MeshSample, list[tuple[Pair, LinkSample]], Future[float | None]]


class Sampler:
    """Samples the mesh at a fixed interval, and its links as often as a week of them fits into the store."""

    def __init__(self, mesh: MeshState, journal: Journal, background: Executor) -> None:
        self._mesh = mesh
        self._journal = journal
        self._background = background
        self._due_s = self._links_due_s = -math.inf
        self._taken: _Taken | None = None  # a sample that waits for the model's estimate
        # The worst since the last sample, so that a short outage leaves a trace.
        self._fewest_online, self._most_down = math.inf, 0
        self._been_down: set[Pair] = set()

    def review(self, now_s: float, *, is_retuning: bool) -> None:
        mesh, online = self._mesh, self._mesh.inventory.online(now_s)
        if not (mesh.inventory.routers and mesh.config.timing.sample_s):
            return
        self._fewest_online = min(self._fewest_online, len(online))
        if not is_retuning:  # a rollout breaks links for moments, and is marked in the charts
            down = mesh.links.designated - mesh.links.up(online)
            self._most_down, self._been_down = max(self._most_down, len(down)), self._been_down | down
        if self._taken is None and now_s >= self._due_s:
            self._due_s = now_s + mesh.config.timing.sample_s
            self._taken = self._take(now_s)
        if self._taken and self._taken[2].done():
            (sample, links, estimate), self._taken = self._taken, None
            if error := estimate.exception():
                log.error("could not estimate the throughput for the charts: %r", error)
            self._journal.add_samples(
                sample._replace(router_mbps=None if error else estimate.result()), links
            )

    def _take(self, now_s: float) -> _Taken:
        mesh, at = self._mesh, round(self._journal.wall_clock(), 1)
        measured = {pair: mesh.performance.of_link(*pair, now_s) for pair in sorted(mesh.links.designated)}
        whole = summarise(measured.values())
        sample = MeshSample(
            at,
            len(mesh.inventory.routers),
            int(self._fewest_online),
            self._most_down,
            None,
            whole.traffic_mbps,
            whole.busy_share,
            whole.retry_share,
            whole.rtt_ms,
        )
        self._fewest_online, self._most_down, links = math.inf, 0, []
        if now_s >= self._links_due_s:
            self._links_due_s = now_s + WEEK_S * len(measured) / KEPT_LINK_SAMPLES
            links = [(pair, self._link_sample(pair, each, at)) for pair, each in measured.items()]
            self._been_down = set()
        running = take_snapshot(mesh, now_s).plan({})
        return sample, links, self._background.submit(lambda: running.router_mbps)

    def _link_sample(self, pair: Pair, measured: dict[Setting, LinkFigures], at: float) -> LinkSample:
        links, found = self._mesh.links, busiest(measured)
        channel = found[0].channel if found else max(links.shared_channels(pair), default=None)
        rss_dbm = links.strength_dbm(pair).get(band_of(channel)) if channel else None
        sample = LinkSample(at, pair not in self._been_down, channel, None, rss_dbm and round(rss_dbm, 1))
        if not found:
            return sample
        setting, figures = found
        return sample._replace(
            width_mhz=setting.width_mhz,
            bit_rate_mbps=figures.bit_rate_mbps,
            traffic_mbps=figures.traffic_mbps,
            busy_share=figures.busy_share,
            retry_share=figures.retry_share,
            rtt_ms=figures.rtt_ms,
        )

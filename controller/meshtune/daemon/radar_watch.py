"""Recording radar in the history, and keeping the mesh's fallbacks and avoided channels up to date."""

import logging

from meshtune.daemon.state.fallbacks import choose_fallbacks
from meshtune.daemon.state.mesh import MeshState
from meshtune.daemon.state.radar_log import RadarHit
from meshtune.daemon.storage.journal import Journal
from meshtune.text import channel_ranges, listed
from meshtune_agent.common.protocol import Report


class RadarWatch:
    """Takes radar events from the reports. They count at once, and are noted and saved at the next review."""

    def __init__(self, mesh: MeshState, journal: Journal) -> None:
        self._mesh = mesh
        self._journal = journal
        self._unnoted: list[RadarHit] = []

    def take(self, node: str, report: Report, now_s: float) -> None:
        if fresh := self._mesh.radar.take(node, report, now_s):
            self._unnoted += fresh
            self._update(now_s, may_return=False)

    def review(self, now_s: float) -> None:
        """A return costs an outage, so it waits for the maintenance window."""
        self._update(now_s, may_return=self._mesh.config.policy.window_is_open(self._journal.local_time()))
        self._mesh.fallbacks = choose_fallbacks(self._mesh)
        hits, self._unnoted = self._unnoted, []
        for heard, channels in sorted({(hit.heard, hit.channels) for hit in hits}, reverse=True):
            nodes = listed(
                sorted({hit.node for hit in hits if (hit.heard, hit.channels) == (heard, channels)})
            )
            if heard:
                text = f"Radar on {channel_ranges(channels)}, heard by {nodes}."
            else:
                text = (
                    f"Left {channel_ranges(channels)} for the fallback, to stay with the neighbours: {nodes}."
                )
            self._journal.note("radar" if heard else "fallback", text, level=logging.WARNING)
        if hits:
            self._journal.save_mesh(self._mesh, now_s)

    def _update(self, now_s: float, *, may_return: bool) -> None:
        mesh = self._mesh
        barred = (
            (node, channel)
            for node, router in mesh.inventory.routers.items()
            for info in router.report.radios
            for channel in info.barred
            if router.online(now_s)
        )
        mesh.radar.update(mesh.measurements.signals.strongest, now_s, may_return=may_return, barred=barred)

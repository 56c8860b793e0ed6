"""Which radios may scan, and on which channels. `links/scan_guard.py` then makes each scan safe.

A radio does not scan if a scan has harmed it, or if it could not be repaired. One that serves an access point
needs the operator's permission, because its clients lose it meanwhile. The permission to move that access
point is enough for the search for a lost router: without that search, no move would be safe.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from meshtune_agent.common.agent_config import AgentConfig
from meshtune_agent.common.protocol import AWAITS_BEACON, SERVES_ACCESS_POINT, Heard, RadioInfo, Scan, Setting
from meshtune_agent.common.radar import block_of
from meshtune_agent.links.monitor import LinkMonitor
from meshtune_agent.links.scan_guard import ScanOrder

PROBE_EVERY_S = 10.0
_HARMED = "a scan once stopped its traffic"


class ScanPolicy:
    """Turns the wish for a scan into orders for the radios that may make it."""

    def __init__(self, config: AgentConfig, harmed: Iterable[str], links: LinkMonitor) -> None:
        self.harmed = set(harmed)
        self._config = config
        self._links = links
        self._is_permitted_by_controller = False  # by its latest Scan
        self._probe_at_s = -math.inf

    def described(self, radio: RadioInfo) -> RadioInfo:
        """The radio with the reason why it makes no routine scans, if there is one."""
        reason = radio.scan_barred
        if radio.name in self.harmed:
            reason = _HARMED
        elif not reason and not self._config.scan:
            reason = "the agent's config says scan = false"
        elif not reason and self._spares_access_points(radio):
            reason = SERVES_ACCESS_POINT
        return radio if reason == radio.scan_barred else replace(radio, scan_barred=reason)

    def warnings(self, radios: Iterable[RadioInfo]) -> list[str]:
        return [
            f"A scan stopped the traffic of {radio.name}, so it rejoined its mesh and will not scan again. "
            "Its driver may need an update."
            for radio in radios
            if radio.name in self.harmed
        ]

    def on_request(
        self, command: Scan, radios: Iterable[RadioInfo], radar_blocks: Collection[int]
    ) -> tuple[ScanOrder, ...]:
        self._is_permitted_by_controller = command.scan_access_points
        if not self._config.scan:
            return ()
        return tuple(
            self._order(r, command.for_rescue, radar_blocks)
            for r in radios
            if self._may_scan(r, command.for_rescue)
        )

    def when_lost(self, radios: Iterable[RadioInfo], expendable: Collection[str]) -> tuple[ScanOrder, ...]:
        """`expendable` radios scan even if none of their peers answers echoes."""
        searching = (radio for radio in radios if self._may_scan(radio, is_search=True))
        return tuple(self._order(radio, radio.name in expendable, is_lost=True) for radio in searching)

    def look(self, radios: Iterable[RadioInfo], channel: int) -> ScanOrder | None:
        """A scan that would surely hear a neighbour on this channel, if any radio may make one."""
        setting = Setting(channel)
        able = (
            ScanOrder(radio.name, (channel,), is_search=True)
            for radio in radios
            if self._may_scan(radio, is_search=True)
            and not (radio.channel_refusal(channel, setting.width_mhz) or radio.check_s(setting))
        )
        return next(able, None)

    def probes(self, radios: Iterable[RadioInfo], stations: Sequence[Heard], now_s: float) -> list[ScanOrder]:
        """Scans of their own channels, for the radios that must learn their mesh from a peer's beacon."""
        if now_s < self._probe_at_s:
            return []
        answering = {heard.radio for heard in stations if self._links.delivery(heard)}
        orders = [
            ScanOrder(radio.name, (radio.setting.channel,))
            for radio in radios
            if radio.scan_barred == AWAITS_BEACON
            and radio.setting.channel
            and radio.name in answering - self.harmed
            and not (radio.pinned and self._spares_access_points(radio))
        ]
        if orders:
            self._probe_at_s = now_s + PROBE_EVERY_S
        return orders

    def _may_scan(self, radio: RadioInfo, is_search: bool) -> bool:
        learns_as_it_scans = is_search and radio.scan_barred == AWAITS_BEACON
        if (radio.scan_barred and not learns_as_it_scans) or radio.name in self.harmed:
            return False
        return not self._spares_access_points(radio) or (is_search and not radio.pinned)

    def _spares_access_points(self, radio: RadioInfo) -> bool:
        is_permitted = self._config.scan_access_points or self._is_permitted_by_controller
        return bool(radio.access_points) and not is_permitted

    def _order(
        self, radio: RadioInfo, is_search: bool, radar_blocks: Collection[int] = (), *, is_lost: bool = False
    ) -> ScanOrder:
        """A scan sends probe requests, so outdoors it leaves out indoor channels, but for the radio's own.

        A lost router listens on every radar channel, since the mesh may have been allowed them meanwhile.
        """
        scanned = [
            each
            for each in radio.channels
            if not (radio.outdoor and each.indoor_only) or each.channel == radio.setting.channel
            if is_lost or not each.check_s or block_of(each.channel) in radar_blocks
        ]
        passive = tuple(each.channel for each in scanned if each.check_s and is_lost)
        return ScanOrder(radio.name, tuple(each.channel for each in scanned), is_search, passive)

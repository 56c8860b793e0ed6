"""Asking routers to scan: all of them in turn, and more often those that might hear a missing one."""

import math

from meshtune.daemon.state.inventory import RouterState
from meshtune.daemon.state.mesh import MeshState
from meshtune.daemon.state.missing import WORTH_A_TRY_DBM
from meshtune.rollout.machine import Outbox
from meshtune_agent.common.protocol import SERVES_ACCESS_POINT, Phase, Scan

_SCAN_WITHIN_S = 30.0
_SCAN_BEGINS_S, _SCAN_ENDS_S = 3.0, 60.0  # how long a rollout waits for either
# Routers that could reach a missing one listen for it: often at first, and then now and again.
_SEARCH_FOR_S, _EAGER_SCAN_S, _PATIENT_SCAN_S = 1200.0, 110.0, 600.0
_FOLLOW_VISITOR_FOR_S = 300.0


class Scans:
    """Chooses the router that scans next."""

    def __init__(self, mesh: MeshState) -> None:
        self._mesh = mesh
        self._timing = mesh.config.timing
        self._scan_at_s = -math.inf
        self._listening_since_s = -math.inf

    def due(self, now_s: float) -> Outbox:
        """Ask one idle router to scan: one that might hear a missing router, or else the one longest due."""
        listeners = self._listeners(now_s)
        if not self._timing.scan_interval_s or (now_s < self._scan_at_s and not listeners):
            return []
        idle = [
            (node not in listeners, router.scanned_at_s, -router.joined_at_s, node)
            for node, router in self._mesh.inventory.routers.items()
            if self._can_scan(router, now_s, for_rescue=node in listeners)
        ]
        if not idle or (now_s < self._scan_at_s and min(idle)[0]):
            return []
        node = min(idle)[-1]
        if node not in listeners:
            self._scan_at_s = now_s + self._timing.scan_interval_s
        return [(node, self._ask(node, now_s, for_rescue=node in listeners))]

    def between_waves(self, now_s: float) -> Outbox:
        """Ask those that might hear a missing router, and all at once, because a rollout waits for them."""
        # In a large mesh some listener is always due, and the rollout would never get its turn.
        if not self._timing.scan_interval_s or now_s < self._listening_since_s + _EAGER_SCAN_S:
            return []
        routers, listeners = self._mesh.inventory.routers, sorted(self._listeners(now_s))
        able = [node for node in listeners if self._can_scan(routers[node], now_s, for_rescue=True)]
        if able:
            self._listening_since_s = now_s
        return [(node, self._ask(node, now_s, for_rescue=True)) for node in able]

    def is_listening(self, now_s: float) -> bool:
        """Whether the next wave has to wait. A router that scans can neither prepare nor answer a proof."""
        waited_s, routers = now_s - self._listening_since_s, self._mesh.inventory.routers.values()
        return waited_s < _SCAN_BEGINS_S or (
            waited_s < _SCAN_ENDS_S and any(router.status.phase is Phase.SCANNING for router in routers)
        )

    def _ask(self, node: str, now_s: float, *, for_rescue: bool) -> Scan:
        router = self._mesh.inventory.routers[node]
        router.scanned_at_s = now_s
        its_clock_s = router.status.clock_s + now_s - router.heard_at_s
        return Scan(
            router.status.boot,
            its_clock_s + _SCAN_WITHIN_S,
            scan_access_points=self._mesh.config.scan_access_points,
            for_rescue=for_rescue,
        )

    def _can_scan(self, router: RouterState, now_s: float, *, for_rescue: bool) -> bool:
        """A router none of whose radios would scan takes no turn from the others."""
        if not (router.online(now_s) and router.status.phase is Phase.IDLE):
            return False
        is_permitted = self._mesh.config.scan_access_points
        return any(
            radio.scan_barred is None
            or (
                radio.scan_barred == SERVES_ACCESS_POINT
                and (is_permitted or (for_rescue and not radio.pinned))
            )
            for radio in router.report.radios
        )

    def _listeners(self, now_s: float) -> set[str]:
        """The routers that are due to listen for a missing one."""
        routers, missing = self._mesh.inventory.routers, self._mesh.missing.sightings
        if not missing or not self._timing.rescue_after_s:
            return set()
        near = [
            (hearer, lost)
            for (tx, rx), levels in self._mesh.measurements.signals.strongest.items()
            for hearer, lost in ((tx, rx), (rx, tx))
            if lost in missing and any(level.dbm >= WORTH_A_TRY_DBM for level in levels.values())
        ]
        near += [(node, each.node) for node, own in routers.items() for each in own.report.neighbours or ()]
        # A visitor may be anybody's, so it gets few scans until it has shown itself to be lost.
        near += [
            (host, mac)
            for mac, visitor in self._mesh.visitors.seen.items()
            for host in visitor.hosts
            if mac in missing
            and (now_s < missing[mac].since_s + _FOLLOW_VISITOR_FOR_S or missing[mac].first_s < math.inf)
        ]

        def is_due(hearer: str, lost: str) -> bool:
            seen = missing[lost]
            is_eager = any(at_s <= now_s < at_s + _SEARCH_FOR_S for at_s in (seen.since_s, seen.first_s))
            interval_s = _EAGER_SCAN_S if is_eager else _PATIENT_SCAN_S
            return now_s >= max(routers[hearer].scanned_at_s + interval_s, seen.since_s + _EAGER_SCAN_S / 4)

        return {hearer for hearer, lost in near if lost in missing and is_due(hearer, lost)}

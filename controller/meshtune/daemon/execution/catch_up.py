"""Finding drifted routers: those that are reachable, but are not on the target or have not stored it."""

from collections.abc import Collection

from meshtune.daemon.config import DAY_S
from meshtune.daemon.state.fallbacks import with_fallbacks
from meshtune.daemon.state.inventory import Inventory, RouterState
from meshtune.daemon.state.mesh import MeshState
from meshtune.daemon.state.modelling import take_snapshot
from meshtune.daemon.storage.records import RolloutKind
from meshtune.rollout.topology import Settings
from meshtune_agent.common.protocol import Setting

_MOST_DOUBLINGS = 10


class CatchUpBackoff:
    """Decides when each drifted router is due for a catch-up.

    A router that keeps drifting waits twice as long each time, because something else is moving its radios.
    """

    def __init__(self, inventory: Inventory, first_wait_s: float) -> None:
        self._routers = inventory.routers
        self._first_wait_s = first_wait_s
        # For each router: the number of catch-ups in a row, and the time of the last one.
        self._caught_up: dict[str, tuple[int, float]] = {}

    def take_due(self, target: Settings, quarantined: Collection[str], now_s: float) -> list[str]:
        # A drifted router may have followed neighbours that are on trial, and that are about to go back.
        if any(router.online(now_s) and router.is_on_trial for router in self._routers.values()):
            return []
        due = []
        for node, router in self._routers.items():
            # It must be known which of its links work before it is moved, which takes a few reports.
            is_settled = router.reported_at_s > router.retuned_at_s + 3 * router.report.interval_s
            can_follow = router.online(now_s) and router.is_at_rest and is_settled and node not in quarantined
            if can_follow and _drifted(router, target.get(node, {})):
                times, last_s = self._caught_up.get(node, (0, now_s))
                if now_s - last_s > DAY_S:
                    times = 0
                if not times or now_s >= last_s + self._first_wait_s * 2 ** min(times, _MOST_DOUBLINGS):
                    self._caught_up[node] = times + 1, now_s
                    due.append(node)
        return due


def destination(mesh: MeshState, kind: RolloutKind, target: Settings, now_s: float) -> Settings:
    """Where a rollout takes the radios just now. Its target keeps the radar channels, for a later return."""
    away = mesh.inventory.routers.keys() - mesh.inventory.online(now_s) if kind == "catch-up" else ()
    return with_fallbacks(mesh, target, away=away)


def fitting_target(mesh: MeshState, target: Settings, now_s: float) -> Settings:
    """The target, as far as it may still be followed. Elsewhere, the radios are to stay as they are.

    A lost router may have found the mesh over a link that the target lacks, and the config may have withdrawn
    a channel since.
    """
    snapshot = take_snapshot(mesh, now_s, target, spare_links_may_go=True)
    withdrawn = set(snapshot.onto_withdrawn_channels(target))
    fitting = {
        node: {radio: setting for radio, setting in radios.items() if (node, radio) not in withdrawn}
        for node, radios in target.items()
    }
    wanted = destination(mesh, "catch-up", fitting, now_s)
    if wanted != target:
        snapshot = take_snapshot(mesh, now_s, wanted, spare_links_may_go=True)
    return {} if snapshot.check_failures(wanted) else fitting


def _drifted(router: RouterState, wanted: dict[str, Setting]) -> bool:
    if not router.status.stored:
        return True
    return wanted != router.settings and any(
        wanted.get(info.name, router.settings[info.name]) != router.settings[info.name]
        for info in router.report.radios
        if info.channels and not info.pinned
    )

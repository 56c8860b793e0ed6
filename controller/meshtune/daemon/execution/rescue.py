"""Reaching back for routers that are alive but cut off, and have not found the mesh by themselves.

The routers that hear a lost one go to channels where it can meet them. Those are the channels that both had
before meshtune moved anything, where the link is known to have worked, or the ones that the lost router is
on. Their neighbours follow as far as links require.

Radios that cannot scan from their radar channel would never hear a lost router, so they go back unprompted.
"""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass

from meshtune.daemon.config import DAY_S
from meshtune.daemon.state.links import pair_of
from meshtune.daemon.state.mesh import MeshState
from meshtune.daemon.state.missing import AWAITED_FOR_S, WORTH_A_TRY_DBM
from meshtune.daemon.state.modelling import take_snapshot
from meshtune.daemon.state.snapshot import Snapshot
from meshtune.rollout.topology import RadioId, Settings
from meshtune_agent.common.channels import band_of
from meshtune_agent.common.protocol import LISTENS_FOR_RADAR, Setting

_RETRY_AFTER_S = DAY_S
_ANY_VISITOR = ""  # anybody can make up addresses, so all visitors share one try of each meeting

# A router that reports, and a channel for it to go to.
Meeting = tuple[str, int]


@dataclass(frozen=True)
class Rescue:
    lost: tuple[str, ...]
    before: Settings
    target: Settings


class Rescuer:
    """Chooses the next way to reach lost routers. It tries each meeting once a day at most."""

    def __init__(self, mesh: MeshState) -> None:
        self._mesh = mesh
        self._retry_at_s: dict[tuple[str, Meeting], float] = {}

    def next_rescue(self, target: Settings | None, now_s: float) -> Rescue | None:
        mesh, wait_s = self._mesh, self._mesh.config.timing.rescue_after_s
        self._retry_at_s = {key: at_s for key, at_s in self._retry_at_s.items() if now_s < at_s}
        heard = {
            node
            for node in mesh.missing.lost
            if wait_s and now_s >= mesh.missing.sightings[node].first_s + wait_s
        }
        unheard = self._beyond_deaf_neighbours(now_s) if wait_s else {}
        online = mesh.inventory.online(now_s) if heard or unheard else set()
        due = sorted({*heard, *unheard} - online)  # a router counts as missing until the next review
        if not all(mesh.inventory.routers[node].is_at_rest for node in online):
            return None
        snapshot: Snapshot | None = None
        agreed: list[Meeting] = []
        rescue = None
        # A rescue takes minutes, so each one reaches for all whom it can. Those tried least choose first.
        for node in sorted(due, key=Counter(lost for lost, _ in self._retry_at_s).__getitem__):
            tried_for = _ANY_VISITOR if node in mesh.visitors.seen else node
            attempts = list(self._attempts(node, online, now_s)) if node in heard else []
            for meetings in [*attempts, unheard[node]] if node in unheard else attempts:
                if all((tried_for, each) in self._retry_at_s for each in meetings):
                    continue
                snapshot = snapshot or take_snapshot(mesh, now_s, target)
                wanted = self._target_for(agreed + meetings, snapshot, due, now_s)
                is_met = wanted is not None and any(_is_held(each, wanted) for each in meetings)
                if is_met or not agreed:  # otherwise it may only have clashed with another router's meetings
                    # What the mesh does not allow now, it may soon.
                    retry_at_s = now_s + (_RETRY_AFTER_S if is_met else wait_s)
                    self._retry_at_s = {(tried_for, each): retry_at_s for each in meetings} | self._retry_at_s
                if wanted and is_met:
                    agreed, rescue = agreed + meetings, Rescue(tuple(due), snapshot.settings, wanted)
                if is_met or agreed:
                    break
        return rescue

    def _beyond_deaf_neighbours(self, now_s: float) -> dict[str, list[Meeting]]:
        """Each router that has lately gone missing where nobody can listen, with meetings at home.

        It may just as well be off, so it gets one try.
        """
        mesh, routers, found = self._mesh, self._mesh.inventory.routers, {}
        listed_by: dict[str, set[str]] = {
            node: set()
            for node, seen in mesh.missing.sightings.items()
            if 0 <= now_s - seen.since_s - mesh.config.timing.rescue_after_s <= AWAITED_FOR_S
        }
        for other in mesh.inventory.online(now_s) if listed_by else ():
            for each in routers[other].report.neighbours or ():
                if each.node in listed_by:
                    listed_by[each.node].add(other)
        for node, near in listed_by.items():
            radios = [info for other in near for info in routers[other].report.radios]
            if radios and all(info.scan_barred == LISTENS_FOR_RADAR for info in radios):
                found[node] = [
                    (other, channel)
                    for other in sorted(near)
                    for channel in sorted(routers[other].home_channels)
                    if node not in routers or channel in routers[node].home_channels
                ]
        return found

    def _target_for(
        self, meetings: list[Meeting], snapshot: Snapshot, lost: list[str], now_s: float
    ) -> Settings | None:
        """The checked settings for these meetings. A lost router is to stay wherever it finds the mesh."""
        wanted = {
            node: own for node, own in self._settings_for(meetings, snapshot).items() if node not in lost
        }
        check = take_snapshot(self._mesh, now_s, wanted, spare_links_may_go=True)
        return wanted if snapshot.moves(wanted) and not check.check_failures(wanted) else None

    def _attempts(self, lost: str, online: set[str], now_s: float) -> Iterator[list[Meeting]]:
        """The meetings to try together, the most promising first."""
        routers = self._mesh.inventory.routers
        seen = self._mesh.missing.sightings[lost].by
        level_dbm = {key: heard.rss_dbm or WORTH_A_TRY_DBM for key, heard in seen.items()}
        loud = [key for key in seen if key[0] in online and level_dbm[key] >= WORTH_A_TRY_DBM]
        loud.sort(key=lambda key: (-level_dbm[key], key))
        known = routers.get(lost)
        at_home = [
            (hearer, channel)
            for hearer, band in dict.fromkeys((hearer, band_of(channel)) for hearer, channel in loud)
            for channel in sorted(routers[hearer].home_channels)
            if band_of(channel) == band and (known is None or channel in known.home_channels)
        ]
        # A router that lacks news of the gateways searches, so it is heard on channels that it only visits.
        searches = known is not None and known.report.news_source is False
        where_it_is = [
            [(hearer, channel)]
            for hearer, channel in loud
            if not (known and searches) or channel in known.channels
            if not seen[hearer, channel].peered  # a peering that brought no report is dead
        ]
        # Routers that have just gone home must stay until it has had the time to find them.
        since_s = now_s - self._mesh.config.timing.rescue_after_s
        are_home = all(channel in routers[hearer].channels for hearer, channel in at_home)
        is_awaited = are_home and any(routers[hearer].retuned_at_s > since_s for hearer, _ in at_home)
        if is_awaited or lost in self._mesh.visitors.seen:  # a stranger must not choose the mesh's channel
            where_it_is = []
        for meetings in (
            [at_home, *where_it_is] if searches else [*where_it_is[:1], at_home, *where_it_is[1:]]
        ):
            if any(channel not in routers[hearer].channels for hearer, channel in meetings):
                yield meetings

    def _settings_for(self, meetings: list[Meeting], snapshot: Snapshot) -> Settings:
        wanted = {node: dict(radios) for node, radios in snapshot.settings.items()}
        placed: set[RadioId] = set()
        moved = deque(
            node for node, channel in meetings if self._place(node, {channel}, wanted, placed, snapshot)
        )
        while moved:
            node = moved.popleft()
            for other in sorted(snapshot.topology[node].links):
                bands = self._mesh.links.bands(pair_of(node, other))
                reaching = {
                    at.channel for at in wanted[node].values() if at.channel and band_of(at.channel) in bands
                }
                if self._place(other, reaching, wanted, placed, snapshot):
                    moved.append(other)
        return wanted

    def _place(
        self, node: str, channels: set[int], wanted: Settings, placed: set[RadioId], snapshot: Snapshot
    ) -> bool:
        """Have a radio of the router on one of these channels. True if that takes a move."""
        if there := [name for name, at in wanted[node].items() if at.channel in channels]:
            placed.add((node, there[0]))
            return False
        home = self._mesh.inventory.routers[node].report.home
        linked = {at.channel for other in snapshot.topology[node].links for at in wanted[other].values()}

        def is_home(name: str, channel: int) -> bool:
            return name in home and home[name].channel == channel

        def cost(option: tuple[str, int]) -> tuple[bool, bool, int, str]:
            name, channel = option
            running = wanted[node][name].channel
            return not is_home(name, channel), running is not None and running in linked, channel, name

        options = [
            (radio.name, channel)
            for radio in snapshot.hardware[node]
            if (node, radio.name) not in placed and radio.pinned_channel is None
            for channel in channels
            if radio.allows(channel) and snapshot.is_legal(node, radio, Setting(channel))
            if channel not in self._mesh.radar.avoided.get(node, ())
        ]
        if not options:
            return False
        name, channel = min(options, key=cost)
        wanted[node][name] = home[name] if is_home(name, channel) else Setting(channel)
        placed.add((node, name))
        return True


def _is_held(meeting: Meeting, target: Settings) -> bool:
    hearer, channel = meeting
    return any(at.channel == channel for at in target[hearer].values())

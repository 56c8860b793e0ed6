"""The kernel's side of radar: its events, what keeps them from wpa_supplicant, and the last resort."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable

from pyroute2.netlink.exceptions import NetlinkError
from pyroute2.netlink.nl80211 import AsyncNL80211

from meshtune_agent.radios.interface import RadioError
from meshtune_agent.radios.nl80211.netlink import Message, Nl80211Socket
from meshtune_agent.radios.nl80211.phy import NOT_THE_SUPPLICANTS, P2P_DEVICE, Phy

log = logging.getLogger(__name__)

_RADAR = "NL80211_CMD_RADAR_DETECT"
_SWITCH_BEGUN, _SWITCH_ENDED = "NL80211_CMD_CH_SWITCH_STARTED_NOTIFY", "NL80211_CMD_CH_SWITCH_NOTIFY"
LONGEST_SWITCH_S = 7.0  # five beacons, a second apart
_REOPEN_AFTER_S = 1.0
_REFUSAL_CACHE_S = 60.0
_GRACE_S = 4.0  # twice over, of the ten seconds that the law allows for leaving


async def _no_owner() -> str | None:
    return "nothing is known to react to radar on it"


class RadarSupport:
    """Establishes whether one radio would react to radar."""

    def __init__(self, kernel: Nl80211Socket) -> None:
        # The back end that retunes says why the interface's owner might not react.
        self.owners_refusal: Callable[[], Awaitable[str | None]] = _no_owner
        self._kernel = kernel
        self._refusal: str | None = None
        self._found_at_s = -math.inf

    async def refusal(self, phy: Phy, phy_index: int, own_index: int) -> str | None:
        """Why that is not certain, and how to fix it. None also for a radio without radar channels."""
        if not phy.has_radar_channels:
            return None
        if time.monotonic() > self._found_at_s + _REFUSAL_CACHE_S:
            self._refusal = await self.owners_refusal() or await self._kernels(phy, phy_index, own_index)
            self._found_at_s = time.monotonic()
        return self._refusal

    def forget(self) -> None:
        self._found_at_s = -math.inf

    async def _kernels(self, phy: Phy, phy_index: int, own_index: int) -> str | None:
        if not phy.radar.widths_mhz:
            return "its driver detects no radar for a mesh; see `radar detect widths` in `iw list`"
        if not phy.radar.region:
            return "its country's rules name no radar patterns; see `iw reg get`"
        # A radar event names only the radio, and wpa_supplicant gives it to its first interface there.
        for other in await self._kernel.dump("list the Wi-Fi interfaces", "GET_INTERFACE", WIPHY=phy_index):
            kind, name = other.get_attr("IFTYPE"), other.get_attr("IFNAME")
            if kind == P2P_DEVICE:
                return "wpa_supplicant would give radar to its P2P device; set p2p_disabled=1, and restart it"
            if kind not in NOT_THE_SUPPLICANTS and other.get_attr("IFINDEX") != own_index:
                return f"wpa_supplicant might give radar to {name}; remove that interface"
        return None


class RadarEvents:
    """Calls back whenever the kernel tells of radar, of a check, or of a change of channel."""

    def __init__(self, name: str, on_event: Callable[[], None]) -> None:
        self._name = name
        self._on_event = on_event
        self._switch_begun_s: dict[int, float] = {}  # by interface index
        self._task: asyncio.Task[None] | None = None

    def is_switching(self, index: int) -> bool:
        return time.monotonic() < self._switch_begun_s.get(index, -math.inf) + LONGEST_SWITCH_S

    def take_unfinished_switch(self, index: int) -> bool:
        """Whether a switch has begun and not ended since the last call."""
        return self._switch_begun_s.pop(index, None) is not None

    def start(self) -> None:
        self._task = self._task or asyncio.create_task(self._listen())

    def close(self) -> None:
        if self._task:
            self._task.cancel()
            self._task = None

    async def _listen(self) -> None:
        while True:
            try:
                async with AsyncNL80211() as events:
                    await events.bind()
                    events.add_membership("mlme")
                    self._on_event()  # for whatever has happened before now
                    while True:
                        async for event in events.get():
                            self._take(event)
            except (OSError, NetlinkError) as error:
                log.debug("%s: lost the kernel's radar events: %s", self._name, error)
            await asyncio.sleep(_REOPEN_AFTER_S)

    def _take(self, event: Message) -> None:
        kind = event.get("event")
        if kind == _SWITCH_BEGUN:
            self._switch_begun_s[event.get_attr("IFINDEX")] = time.monotonic()
        elif kind == _SWITCH_ENDED:
            self._switch_begun_s.pop(event.get_attr("IFINDEX"), None)
        if kind in (_RADAR, _SWITCH_ENDED):
            self._on_event()


class Silencer:
    """The last resort, for when neither the owner nor the agent's retune has left a channel with radar."""

    def __init__(
        self,
        name: str,
        is_on_barred_channel: Callable[[], Awaitable[bool]],
        leave: Callable[[], Awaitable[None]],
    ) -> None:
        self._name = name
        self._is_on_barred_channel = is_on_barred_channel
        self._leave = leave
        self._is_armed = False
        self._task: asyncio.Task[None] | None = None

    def arm(self) -> None:
        """Call at each event of the kernel."""
        self._is_armed = True
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._look())

    def close(self) -> None:
        if self._task:
            self._task.cancel()

    async def _look(self) -> None:
        while self._is_armed:
            self._is_armed = False
            try:
                if await self._stays() and await self._stays():
                    log.error("%s: is still on its channel after radar, so it leaves its mesh", self._name)
                    await self._leave()
            except RadioError as error:
                log.warning("could not look for radar: %s", error)

    async def _stays(self) -> bool:
        await asyncio.sleep(_GRACE_S)
        return await self._is_on_barred_channel()

"""The kernel's side of radar: its events, what keeps them from wpa_supplicant, and aborting a check."""

import asyncio
import fcntl
import logging
import socket
import struct
from collections.abc import Callable

from pyroute2.netlink.exceptions import NetlinkError
from pyroute2.netlink.nl80211 import AsyncNL80211

from meshtune_agent.radios.interface import RadioError
from meshtune_agent.radios.nl80211.netlink import Nl80211Socket
from meshtune_agent.radios.nl80211.phy import Phy

log = logging.getLogger(__name__)

_EVENTS = ("NL80211_CMD_RADAR_DETECT", "NL80211_CMD_CH_SWITCH_NOTIFY")
_REOPEN_AFTER_S = 1.0
_NOT_THE_SUPPLICANTS = (3, 4, 6)  # enum nl80211_iftype: access points, their VLANs, and monitors
_P2P_DEVICE = 10
_INTERFACE_FLAGS = struct.Struct("16sH22x")  # struct ifreq
_GET_FLAGS, _SET_FLAGS, _UP = 0x8913, 0x8914, 1


async def kernel_refusal(kernel: Nl80211Socket, phy: Phy, phy_index: int, own_index: int) -> str | None:
    """Why a supplicant on this interface might never learn of radar, and how to fix that."""
    if not phy.radar.widths_mhz:
        return "its driver detects no radar for a mesh; see `radar detect widths` in `iw list`"
    if not phy.radar.region:
        return "its country's rules name no radar patterns; see `iw reg get`"
    # A radar event names only the radio, and wpa_supplicant gives it to its first interface there.
    for other in await kernel.dump("list the Wi-Fi interfaces", "GET_INTERFACE", WIPHY=phy_index):
        if other.get_attr("IFTYPE") == _P2P_DEVICE:
            return "wpa_supplicant would give radar to its P2P device; set p2p_disabled=1, and restart it"
        if other.get_attr("IFTYPE") not in _NOT_THE_SUPPLICANTS and other.get_attr("IFINDEX") != own_index:
            return f"wpa_supplicant might give radar to {other.get_attr('IFNAME')}; remove that interface"
    return None


def restart_link(name: str) -> None:
    """Take the interface down and up. Nothing else ends a check, whose timer would silence the next mesh."""
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as control:
            answer = fcntl.ioctl(control, _GET_FLAGS, _INTERFACE_FLAGS.pack(name.encode(), 0))
            _, flags = _INTERFACE_FLAGS.unpack(answer)
            for wanted in flags & ~_UP, flags | _UP:
                fcntl.ioctl(control, _SET_FLAGS, _INTERFACE_FLAGS.pack(name.encode(), wanted))
    except OSError as error:
        raise RadioError(f"{name}: cannot take the interface down and up: {error.strerror}") from None


class RadarEvents:
    """Calls back whenever the kernel tells of radar, of a check, or of a change of channel."""

    def __init__(self, name: str, on_event: Callable[[], None]) -> None:
        self._name = name
        self._on_event = on_event
        self._task: asyncio.Task[None] | None = None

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
                            if event.get("event") in _EVENTS:
                                self._on_event()
            except (OSError, NetlinkError) as error:
                log.debug("%s: lost the kernel's radar events: %s", self._name, error)
            await asyncio.sleep(_REOPEN_AFTER_S)

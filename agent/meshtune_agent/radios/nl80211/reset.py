"""Clearing what radar leaves behind in the kernel, and what leaving the mesh does not clear."""

import fcntl
import socket
import struct
from contextlib import suppress

from meshtune_agent.radios.interface import RadioError
from meshtune_agent.radios.nl80211.netlink import KernelRefusal, Nl80211Socket
from meshtune_agent.radios.nl80211.phy import ACCESS_POINT, MESH_POINT

_INTERFACE_FLAGS = struct.Struct("16sH22x")  # struct ifreq
_GET_FLAGS, _SET_FLAGS, _UP = 0x8913, 0x8914, 1


def restart_link(name: str) -> None:
    """Take the interface down and up. Nothing else ends a check, whose timer would silence the next mesh."""
    _set_link(name, up=False)
    _set_link(name, up=True)


async def renew_interface(kernel: Nl80211Socket, name: str, index: int) -> None:
    """End a check, and make the kernel forget a channel switch that its mesh did not live to finish.

    Until the interface has been down, the kernel ends each new mesh after a few beacons. Until its type has
    changed, those beacons announce the switch, and draw peers away. A port of a bridge may not be a client,
    so the other type is an access point's.
    """
    _set_link(name, up=False)
    try:
        with suppress(KernelRefusal):  # a driver may lack that type
            await kernel.request("renew the interface", "SET_INTERFACE", IFINDEX=index, IFTYPE=ACCESS_POINT)
        await kernel.request("renew the interface", "SET_INTERFACE", IFINDEX=index, IFTYPE=MESH_POINT)
    finally:
        _set_link(name, up=True)


def _set_link(name: str, *, up: bool) -> None:
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as control:
            answer = fcntl.ioctl(control, _GET_FLAGS, _INTERFACE_FLAGS.pack(name.encode(), 0))
            _, flags = _INTERFACE_FLAGS.unpack(answer)
            wanted = flags | _UP if up else flags & ~_UP
            fcntl.ioctl(control, _SET_FLAGS, _INTERFACE_FLAGS.pack(name.encode(), wanted))
    except OSError as error:
        raise RadioError(f"{name}: cannot take the interface down and up: {error.strerror}") from None

"""Requests to the kernel's nl80211, each with a time-out and with refusals put into words."""

import asyncio
import errno
import os
import struct
import sys
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from typing import Any

from pyroute2.netlink import NLM_F_ACK, NLM_F_DUMP, NLM_F_REQUEST
from pyroute2.netlink.exceptions import NetlinkDumpInterrupted, NetlinkError
from pyroute2.netlink.nl80211 import NL80211_NAMES, AsyncNL80211, nl80211cmd

from meshtune_agent.radios.interface import RadioError

Message = Any  # an nl80211cmd; pyroute2 has no types

REQUEST_TIMEOUT_S = 5.0
SCAN_TIMEOUT_S = 15.0

_ATTRIBUTE_HEADER = struct.Struct("HH")
_ATTRIBUTE_TYPE_MASK = 0x3FFF

_ADVICE = {
    errno.EPERM: "the agent lacks CAP_NET_ADMIN; run it as root or grant that capability",
    errno.ENODEV: "the interface is gone; see `iw dev`",
    errno.ENETDOWN: "the interface is down; bring it up with `ip link set {name} up`",
    errno.EBUSY: "the radio is busy with a scan or a radar check, or another interface holds its channel",
    errno.EALREADY: "another program has just joined a mesh on it; let one program manage the interface",
    errno.EINVAL: "the driver or the country's rules do not allow it; see `iw reg get` and `dmesg`",
    errno.EOPNOTSUPP: "the driver does not support it on this interface; see `iw dev {name} info`",
    errno.ERFKILL: "the radio is switched off; see `rfkill list`",
}


class KernelRefusal(RadioError):
    """The kernel rejected a request. The message gives advice, and `code` is the errno."""

    def __init__(self, name: str, purpose: str, code: int) -> None:
        advice = _ADVICE.get(code, f"{os.strerror(code)}; see `dmesg`").format(name=name)
        super().__init__(f"{name}: cannot {purpose}: {advice}")
        self.code = code


class Nl80211Socket:
    """Sends one radio's nl80211 requests, one at a time.

    The socket opens on first use, and is opened again after a request that did not finish.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._socket: Any = None
        self._turn = asyncio.Lock()  # a second dump on one socket gets EBUSY

    async def request(self, purpose: str, command: str, **attributes: object) -> list[Message]:
        """`purpose` completes "cannot ..." in an error. Names go without their NL80211_ prefixes."""
        return await self._exchange(purpose, command, NLM_F_ACK, attributes)

    async def dump(self, purpose: str, command: str, **attributes: object) -> list[Message]:
        try:
            return await self._exchange(purpose, command, NLM_F_DUMP, attributes)
        except KernelRefusal as refusal:
            if refusal.code != errno.EINTR:
                raise
        return await self._exchange(purpose, command, NLM_F_DUMP, attributes)

    async def scan(self, index: int, **attributes: object) -> list[Message]:
        """Scan and return what was found. pyroute2's own scan() never returns from an aborted one."""
        async with self._explained("scan", SCAN_TIMEOUT_S), AsyncNL80211() as events:
            await events.bind()
            events.add_membership("scan")
            await self.request("scan", "TRIGGER_SCAN", IFINDEX=index, **attributes)
            outcome = None
            while outcome not in ("NL80211_CMD_NEW_SCAN_RESULTS", "NL80211_CMD_SCAN_ABORTED"):
                async for event in events.get():
                    if event.get_attr("IFINDEX") == index:
                        outcome = event["event"]
        if outcome == "NL80211_CMD_SCAN_ABORTED":
            raise RadioError(f"{self._name}: the driver aborted the scan; if this recurs, set scan = false")
        return await self.dump("read the scan", "GET_SCAN", IFINDEX=index)

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None

    async def _exchange(
        self, purpose: str, command: str, flags: int, attributes: Mapping[str, object]
    ) -> list[Message]:
        message = nl80211cmd()
        message["cmd"] = NL80211_NAMES[f"NL80211_CMD_{command}"]
        message["attrs"] = [[f"NL80211_ATTR_{key}", value] for key, value in attributes.items()]
        async with self._explained(purpose, REQUEST_TIMEOUT_S), self._turn:
            try:
                if self._socket is None:
                    self._socket = AsyncNL80211()
                    await self._bind()
                replies = await self._socket.nlm_request(message, self._socket.prid, NLM_F_REQUEST | flags)
                return [reply async for reply in replies]
            except BaseException:
                self.close()  # what is left of the answer would be taken for the next one
                raise

    async def _bind(self) -> None:
        try:
            await self._socket.bind()
        except NetlinkError:
            raise RadioError(f"{self._name}: this kernel has no nl80211; load the Wi-Fi driver") from None

    @asynccontextmanager
    async def _explained(self, purpose: str, timeout_s: float) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(timeout_s):
                yield
        except TimeoutError:
            cause = f"no answer from the driver in {timeout_s:g} s; see `dmesg`"
            raise RadioError(f"{self._name}: cannot {purpose}: {cause}") from None
        except NetlinkDumpInterrupted:
            raise KernelRefusal(self._name, purpose, errno.EINTR) from None
        except NetlinkError as error:
            raise KernelRefusal(self._name, purpose, error.code) from None
        except OSError as error:
            raise KernelRefusal(self._name, purpose, error.errno or errno.EIO) from None


def nested(message: Message, name: str) -> dict[int, bytes]:
    """A nested attribute's parts, undecoded.

    pyroute2 drops a beacon's Mesh ID, reads noise as unsigned and knows no mesh parameters, and it builds
    an object for every counter of every station, which a router's CPU would notice.
    """
    return unpack_attributes(raw(message, name))


def raw(message: Message, name: str) -> bytes:
    for slot in message["attrs"]:
        if slot.name == f"NL80211_ATTR_{name}":
            part = slot.cell[1]
            return bytes(part.data[part.offset + 4 : part.offset + part.length])
    return b""


def unpack_attributes(data: bytes) -> dict[int, bytes]:
    attributes = {}
    offset = 0
    while offset + 4 <= len(data):
        length, kind = _ATTRIBUTE_HEADER.unpack_from(data, offset)
        attributes[kind & _ATTRIBUTE_TYPE_MASK] = data[offset + 4 : offset + length]
        offset += max(4, length + -length % 4)
    return attributes


def pack_attributes(attributes: Mapping[int, bytes]) -> bytes:
    return b"".join(
        _ATTRIBUTE_HEADER.pack(4 + len(value), kind) + value + bytes(-len(value) % 4)
        for kind, value in attributes.items()
    )


def u32(number: int) -> bytes:
    return struct.pack("I", number)


def number(attributes: Mapping[int, bytes], kind: int, *, signed: bool = False) -> int | None:
    """An integer attribute of any size, in this CPU's byte order."""
    value = attributes.get(kind)
    return int.from_bytes(value, sys.byteorder, signed=signed) if value else None

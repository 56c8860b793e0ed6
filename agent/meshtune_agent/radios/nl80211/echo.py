"""An Ethernet echo between agents: proof that full-size unicast frames cross a link, both ways.

It needs no IP address and passes below batman-adv and Babel, so no route can stand in for the link.
Acknowledgements and ESTAB prove nothing: both go on while the peer drops every data frame.
"""

import asyncio
import errno
import math
import os
import socket
import struct
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import astuple

from meshtune_agent.links.echoes import Departure, EchoReplies, UplinkNews
from meshtune_agent.radios.interface import RadioError

ETHERTYPE = 0x88B5  # IEEE 802 local experimental
_HEADER = struct.Struct("!6s6sH9sB8s")  # to, from, EtherType, magic, kind, token
# A reply is as long as its request, and begins with news if there is room. Older agents send only the header.
_NEWS = struct.Struct("!4sffB")
_FORMER = struct.Struct("!6s6s6s6s")  # then the radio's former addresses, or zeros
_MAGIC, _NEWS_MAGIC = b"meshtune1", b"news"
_REQUEST, _REPLY, _DEPARTURE = 0, 1, 2
_NOTICE = struct.Struct("!H?5x")  # in the place of the token: the channel, and whether to the fallback
_NOTICE_COPIES, _NOTICE_SIZE = 3, 60
_FULL_SIZE, _SMALLEST_SIZE, _SIZE_STEP = 1514, 514, 100  # with the Ethernet header

WAIT_S = 1.5
_AT_ONCE = 8  # more would overrun a slow router's socket buffers, and count as loss
_PAUSE_S = 0.02
_TIMED_FOR_S = 300.0


class Echo:
    """Sends echo requests to test one radio's links, and answers the requests of other agents."""

    def __init__(self, name: str) -> None:
        self.on_notice: Callable[[str, Departure], None] = lambda _sender, _notice: None
        self._name = name
        self._own_address = self._former_addresses = b""
        self._socket: socket.socket | None = None
        self._size = _FULL_SIZE
        self._news, self._news_at_s = UplinkNews(), 0.0
        # By address and token. Each future gets the reply's time of arrival, and its body.
        self._awaited: dict[tuple[bytes, bytes], asyncio.Future[tuple[float, bytes]]] = {}
        self._round_trips_s: dict[str, tuple[float, float]] = {}  # by address, with the time of measuring

    def listen(self, own_mac: str) -> None:
        """Answer echoes to this address from now on."""
        if (address := _address(own_mac)) != self._own_address:
            self._former_addresses = (self._own_address + self._former_addresses)[: _FORMER.size]
            self._own_address = address
        if self._socket is None:
            # Bound to no interface: ours may be recreated, and a bridge delivers its ports' frames itself.
            try:
                self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ETHERTYPE))
            except OSError as error:
                raise RadioError(
                    f"{self._name}: cannot test links ({error.strerror}); "
                    "run the agent as root, or grant it CAP_NET_RAW and AF_PACKET"
                ) from None
            self._socket.setblocking(False)
            asyncio.get_running_loop().add_reader(self._socket, self._receive, self._socket)

    def tell(self, news: UplinkNews) -> None:
        self._news, self._news_at_s = news, time.monotonic()

    def round_trip_ms(self, mac: str) -> float | None:
        """The quickest echo of the latest exchange, since the others have queued behind each other."""
        return round(1000 * self._round_trips_s[mac][0], 1) if mac in self._round_trips_s else None

    async def exchange(self, counts: Mapping[str, int]) -> dict[str, EchoReplies]:
        """Send this many requests to each MAC address, and count the replies."""
        loop = asyncio.get_running_loop()
        requests = [(mac, (_address(mac), os.urandom(8))) for mac in counts for _ in range(counts[mac])]
        futures = {key: loop.create_future() for _, key in requests}
        self._awaited |= futures
        sent_at_s = {}
        try:
            for sent, (key, future) in enumerate(futures.items(), start=1):
                sent_at_s[key] = time.monotonic()
                self._request(*key)
                if sent % _AT_ONCE == 0:
                    await asyncio.wait([future], timeout=_PAUSE_S)
            if futures:
                await asyncio.wait(futures.values(), timeout=WAIT_S)
        finally:
            self._awaited = {key: future for key, future in self._awaited.items() if key not in futures}
        replies: dict[str, list[tuple[float, bytes]]] = {mac: [] for mac in counts}
        for mac, key in requests:
            if futures[key].done():
                arrived_at_s, body = futures[key].result()
                replies[mac].append((arrived_at_s - sent_at_s[key], body))
        self._note_round_trips({mac: min(got)[0] for mac, got in replies.items() if got})
        return {
            mac: EchoReplies(counts[mac], len(got), *_read_body(got[-1][1] if got else b""))
            for mac, got in replies.items()
        }

    async def notify(self, macs: Iterable[str], notice: Departure) -> None:
        """Nothing is acknowledged. The pauses also let the frames leave before the radio does."""
        receivers, token = list(map(_address, macs)), _NOTICE.pack(notice.channel, notice.to_fallback)
        for _ in range(_NOTICE_COPIES if receivers else 0):
            for receiver in receivers:
                with suppress(OSError):
                    self._send(_DEPARTURE, receiver, token, b"", _NOTICE_SIZE)
            await asyncio.sleep(2 * _PAUSE_S)

    def close(self) -> None:
        if self._socket is not None:
            asyncio.get_running_loop().remove_reader(self._socket)
            self._socket.close()
            self._socket = None

    def _note_round_trips(self, round_trips_s: Mapping[str, float]) -> None:
        now_s = time.monotonic()
        recent = {mac: each for mac, each in self._round_trips_s.items() if now_s < each[1] + _TIMED_FOR_S}
        self._round_trips_s = recent | {mac: (each_s, now_s) for mac, each_s in round_trips_s.items()}

    def _receive(self, source: socket.socket) -> None:
        for _ in range(4 * _AT_ONCE):  # a flood must not keep the event loop from its timers
            try:
                frame = source.recv(_FULL_SIZE)
            except OSError:
                return
            if len(frame) >= _HEADER.size:
                self._take(frame)

    def _take(self, frame: bytes) -> None:
        receiver, sender, _, magic, kind, token = _HEADER.unpack_from(frame)
        if receiver != self._own_address or magic != _MAGIC or sender[0] & 1:
            return
        if kind == _REQUEST:
            news = astuple(self._news.aged(time.monotonic() - self._news_at_s))
            body = _NEWS.pack(_NEWS_MAGIC, *news) + self._former_addresses
            with suppress(OSError):  # down, gone or congested: the same as a lost frame
                self._send(_REPLY, sender, token, body, min(len(frame), self._size))
        elif kind == _REPLY and (future := self._awaited.pop((sender, token), None)):
            future.set_result((time.monotonic(), frame[_HEADER.size :]))
        elif kind == _DEPARTURE:
            self.on_notice(sender.hex(":"), Departure(*_NOTICE.unpack(token)))

    def _request(self, receiver: bytes, token: bytes) -> None:
        try:
            self._send(_REQUEST, receiver, token, b"", self._size)
        except OSError as error:
            if error.errno == errno.EMSGSIZE and self._size > _SMALLEST_SIZE:  # the interface has a lower MTU
                self._size -= _SIZE_STEP
                self._request(receiver, token)

    def _send(self, kind: int, receiver: bytes, token: bytes, body: bytes, size: int) -> None:
        if self._socket is not None:
            frame = _HEADER.pack(receiver, self._own_address, ETHERTYPE, _MAGIC, kind, token) + body
            self._socket.sendto(frame.ljust(size, b"\0")[:size], (self._name, ETHERTYPE))


def _read_body(body: bytes) -> tuple[UplinkNews | None, tuple[str, ...]]:
    if len(body) < _NEWS.size + _FORMER.size or not body.startswith(_NEWS_MAGIC):
        return None, ()
    _, *ages_s, depth = _NEWS.unpack_from(body)
    broker_age_s, gateway_age_s = (age if age >= 0 else math.inf for age in ages_s)
    former = tuple(address.hex(":") for address in _FORMER.unpack_from(body, _NEWS.size) if any(address))
    return UplinkNews(broker_age_s, gateway_age_s, depth), former


def _address(mac: str) -> bytes:
    return bytes.fromhex(mac.replace(":", ""))

"""Scanning without harm. No I/O and no clock, so that virtual time runs the same rules.

With some drivers a scan leaves the mesh peered but dead, until the radio joins it afresh. So every scan goes:

    echo the peers -> scan -> echo them again -> if they stay silent: rejoin, and bar the radio from scanning

A procedure here is a generator. It yields one step at a time, and is sent that step's result.
"""

from collections.abc import Collection, Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

from meshtune_agent.common.protocol import Heard
from meshtune_agent.links.monitor import LinkMonitor

Result = TypeVar("Result")

PAUSE_S = 1.0
# A peer that answers fewer of a burst proves nothing, because its silence afterwards could be chance.
_WITNESS_ANSWERS = 3
_PROOF_ROUNDS = 6  # each is a burst and a pause, which together take 1 to 2.5 s
# A radio may not probe on a radar channel, and one stay there catches a beacon a second one time in six.
_PASSIVE_REPEATS = 4
_REPAIR_ROUNDS = 15  # the peers must first drop their stale entries for this radio


@dataclass(frozen=True, slots=True)
class ScanOrder:
    radio: str
    channels: tuple[int, ...]
    is_search: bool = False  # somebody is lost, so the scan is worth making although it cannot be proved
    passive: tuple[int, ...] = ()  # radar channels to scan several times


@dataclass(frozen=True, slots=True)
class EchoPeers:
    """Send `BURST` echoes to each of the radio's peers. The result is the answers by MAC address."""

    radio: str


@dataclass(frozen=True, slots=True)
class ScanChannels:
    """The result is the mesh radios that were heard."""

    radio: str
    channels: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Pause:
    """Clear stale peers, and wait for `PAUSE_S`."""


@dataclass(frozen=True, slots=True)
class RejoinMesh:
    radio: str


@dataclass(frozen=True, slots=True)
class BarScans:
    """Tell the state machine that scans harm this radio."""

    radio: str


Step = EchoPeers | ScanChannels | Pause | RejoinMesh | BarScans
Procedure: TypeAlias = Generator[Step, Any, Result]


class ScanGuard:
    """Leads each scan through its proof, and through the repair if the proof fails."""

    def __init__(self, links: LinkMonitor) -> None:
        self._links = links
        # Radios that scanned without a witness, each with the peers that were silent even before that.
        self._unproved: dict[str, set[str]] = {}

    def scan(self, orders: Iterable[ScanOrder]) -> Procedure[list[Heard]]:
        """One radio after another, so that traffic pauses on one at a time."""
        heard: list[Heard] = []
        for order in orders:
            heard += yield from self._scan(order)
        return heard

    def note_retune(self, radios: Iterable[str]) -> None:
        """A retune joins afresh, which repairs whatever a scan has done."""
        for radio in radios:
            self._unproved.pop(radio, None)

    def late_proof(self, stations: Sequence[Heard]) -> Procedure[None]:
        """Finish the proof of each radio that scanned without a witness, and has found a peer since.

        Call it after each round of routine echoes.
        """
        for radio, silent_before in list(self._unproved.items()):
            peers = [heard for heard in stations if heard.radio == radio and heard.peered]
            newcomers = {h.mac for h in peers if self._links.delivery(h) is not None} - silent_before
            # While an earlier radio was being proved, a scan or a retune may have settled this one.
            if newcomers and self._unproved.pop(radio, None) is not None:
                after = yield from _await_answers(radio, newcomers)
                if after and not any(after.values()):
                    yield from _repair(radio, after.keys())

    def _scan(self, order: ScanOrder) -> Procedure[list[Heard]]:
        radio = order.radio
        before: dict[str, int] = yield EchoPeers(radio)
        witnesses = {mac for mac, answered in before.items() if answered >= _WITNESS_ANSWERS}
        if before and not witnesses and not order.is_search:
            return []  # peers that run no agent answer no echo, and may carry traffic all the same
        heard: list[Heard] = yield ScanChannels(radio, order.channels)
        for _ in range(_PASSIVE_REPEATS if order.passive else 0):
            heard += yield ScanChannels(radio, order.passive)
        if witnesses:
            self._unproved.pop(radio, None)
            yield from _prove(radio, witnesses)
        else:
            self._unproved.setdefault(radio, {mac for mac, answered in before.items() if not answered})
        return heard


def _prove(radio: str, witnesses: set[str]) -> Procedure[None]:
    after = yield from _await_answers(radio, witnesses)
    silent = {mac for mac in witnesses if not after.get(mac)}
    peered_but_dead = silent & after.keys()
    if silent == witnesses and peered_but_dead:
        yield BarScans(radio)  # first, in case the rejoin takes the whole router down
    # A witness that is no longer peered while others answer has left by itself.
    if silent == witnesses or peered_but_dead:
        yield from _repair(radio, silent)


def _repair(radio: str, silent: Collection[str]) -> Procedure[None]:
    """If a rejoin brings a silent peer back, the fault was in this radio."""
    yield RejoinMesh(radio)
    for _ in range(_REPAIR_ROUNDS):
        yield Pause()
        answers: Mapping[str, int] = yield EchoPeers(radio)
        if any(answers.get(mac) for mac in silent):
            yield BarScans(radio)
            return


def _await_answers(radio: str, awaited: set[str]) -> Procedure[dict[str, int]]:
    """Echo until all the awaited peers have answered.

    The result has the answers of every peer that gave any, and 0 for a silent one that is still peered.
    """
    answered: dict[str, int] = {}
    latest: dict[str, int] = {}
    for turn in range(_PROOF_ROUNDS):
        if turn:
            yield Pause()
        latest = yield EchoPeers(radio)
        answered |= {mac: count for mac, count in latest.items() if count}
        if awaited <= answered.keys():
            break
    return latest | answered

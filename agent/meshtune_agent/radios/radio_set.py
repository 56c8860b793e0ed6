"""A router's radios, worked together. One radio's failure never hides the others."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Protocol, TypeVar, runtime_checkable

from meshtune_agent.common.protocol import PARKED, ChannelNoise, Heard, RadioInfo, Setting
from meshtune_agent.links.echoes import Departure, EchoReplies, UplinkNews
from meshtune_agent.links.proof import Proof
from meshtune_agent.radios.interface import RadioBackend, RadioError, TellsOfRadar

log = logging.getLogger(__name__)

Result = TypeVar("Result")
Opener = Callable[[], Awaitable[RadioBackend]]

_PROBE_PAUSE_S = 0.2
_READ, _SAVE = "read", "save the setting of"


@runtime_checkable
class SavesLater(Protocol):
    """A back end that can make up for a persist() that failed."""

    async def retry_saving(self) -> None:
        """Raises RadioError for as long as the setting is unsaved. Called for every report, so cheap."""


class RadioSet:
    """Runs each operation on all of a router's radios, and logs the ones that fail.

    Make one call at a time, as the agent's radio task does.
    """

    def __init__(self, radios: Sequence[RadioBackend], missing: Mapping[str, Opener] | None = None) -> None:
        """`missing` has the radios that could not be opened yet. Each describe() tries them again."""
        self._radios = {radio.name: radio for radio in radios}
        self._missing = dict(missing or {})
        self._known: dict[str, RadioInfo] = {}
        self._last_errors: dict[tuple[str, str], str] = {}
        self._watch: Callable[[TellsOfRadar], None] = lambda _: None

    @property
    def warnings(self) -> list[str]:
        """A sentence for each radio that is missing, and for each that would boot on another setting."""
        openings = {_READ: "Radio {} is missing", _SAVE: "The setting of radio {} is not saved"}
        return [
            f"{openings[verb].format(name)}: {error.removeprefix(f'{name}: ')}."
            for (name, verb), error in self._last_errors.items()
            if verb in openings
        ]

    async def describe(self) -> tuple[RadioInfo, ...]:
        """A radio that can no longer be read is reported as off the air, with no channel to offer.

        One that has never been read is left out, because its address is unknown.
        """
        await self._open_missing()
        found = await self._each(_READ, lambda radio: radio.describe())
        lost = {name: replace(info, setting=PARKED, channels=()) for name, info in self._known.items()}
        self._known = lost | found
        return tuple(self._known.values())

    async def stations(self) -> list[Heard]:
        return _labelled(await self._each("list the stations of", lambda radio: radio.stations()))

    async def survey(self) -> list[ChannelNoise]:
        return _joined(await self._each("survey with", lambda radio: radio.survey()))

    async def scan(self, name: str, channels: Collection[int] | None = None) -> list[Heard]:
        own = {info.mac for info in self._known.values()}
        found = _labelled(await self._each("scan with", lambda radio: radio.scan(channels), only=name))
        return [heard for heard in found if heard.mac not in own]

    async def rejoin(self, name: str) -> None:
        await self._each("repair", lambda radio: radio.rejoin(), only=name)

    async def tune(self, settings: Mapping[str, Setting]) -> dict[str, str]:
        """Retune side by side. Returns the error of each radio that failed."""
        errors = {}

        async def tune_one(name: str, setting: Setting) -> None:
            try:
                await self._radios[name].tune(setting)
            except RadioError as error:
                errors[name] = str(error)

        await asyncio.gather(*(tune_one(name, setting) for name, setting in settings.items()))
        return errors

    async def echo(self, counts: Mapping[Heard, int]) -> dict[Heard, EchoReplies]:
        """Send each peer its echoes, from the radio that has heard it."""

        async def from_one(radio: RadioBackend) -> dict[Heard, EchoReplies]:
            own = {heard.mac: heard for heard in counts if heard.radio == radio.name}
            replies = await radio.echo({mac: counts[heard] for mac, heard in own.items()}) if own else {}
            return {own[mac]: each for mac, each in replies.items()}

        results = await self._each("send echoes with", from_one)
        return {heard: replies for of_radio in results.values() for heard, replies in of_radio.items()}

    def tell(self, news: UplinkNews) -> None:
        for radio in self._radios.values():
            radio.tell(news)

    def watch_radar(self, on_event: Callable[[], None], on_notice: Callable[[str, Departure], None]) -> None:
        self._watch = lambda radio: radio.watch_radar(on_event, on_notice)
        for radio in self._radios.values():
            if isinstance(radio, TellsOfRadar):
                self._watch(radio)

    async def notify(self, notice: Departure, names: Collection[str]) -> None:
        async def from_one(radio: RadioBackend) -> None:
            if radio.name in names and isinstance(radio, TellsOfRadar):
                await radio.notify(notice)

        await self._each("give notice with", from_one)

    async def prove(self, proof: Proof, keep_trying: Callable[[], Awaitable[bool]]) -> None:
        while not proof.is_complete and await keep_trying():
            proof.take(await self.echo(proof.due(await self.stations())))
            if not proof.is_complete:
                await self.clear_stale_peers()
                await asyncio.sleep(_PROBE_PAUSE_S)

    async def persist(self) -> None:
        await self._each(_SAVE, lambda radio: radio.persist())

    async def retry_saving(self) -> None:
        async def retry(radio: RadioBackend) -> None:
            if isinstance(radio, SavesLater):
                await radio.retry_saving()

        await self._each(_SAVE, retry)

    async def clear_stale_peers(self) -> None:
        await self._each("clear stale peers of", lambda radio: radio.clear_stale_peers())

    async def close(self) -> None:
        await self._each("close", lambda radio: radio.close())

    async def _open_missing(self) -> None:
        for name, opener in list(self._missing.items()):
            try:
                radio = self._radios[name] = await opener()
            except RadioError as error:
                self._note_error(name, _READ, error)
            else:
                del self._missing[name]
                if isinstance(radio, TellsOfRadar):
                    self._watch(radio)
                log.info("%s has come up", name)

    async def _each(
        self, verb: str, call: Callable[[RadioBackend], Awaitable[Result]], *, only: str | None = None
    ) -> dict[str, Result]:
        results = {}
        for name, radio in self._radios.items():
            if only not in (None, name):
                continue
            try:
                results[name] = await call(radio)
                self._last_errors.pop((name, verb), None)
            except RadioError as error:
                self._note_error(name, verb, error)
        return results

    def _note_error(self, name: str, verb: str, error: RadioError) -> None:
        # A repeated error is logged once, because a router's log is small.
        if self._last_errors.get((name, verb)) != str(error):
            log.warning("could not %s %s: %s", verb, name, error)
        self._last_errors[name, verb] = str(error)


def _labelled(readings: Mapping[str, list[Heard]]) -> list[Heard]:
    return [replace(heard, radio=name) for name, of_radio in readings.items() for heard in of_radio]


def _joined(lists: Mapping[str, list[Result]]) -> list[Result]:
    return [item for items in lists.values() for item in items]

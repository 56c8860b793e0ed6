"""What the agent needs of a radio."""

from collections.abc import Callable, Collection, Mapping
from typing import Protocol, runtime_checkable

from meshtune_agent.common.protocol import ChannelNoise, Heard, RadioInfo, Setting
from meshtune_agent.links.echoes import Departure, EchoReplies, UplinkNews

PINNED_IN_CONFIG = "pinned in the agent's config"


def beyond_repair(cause: str | None) -> str | None:
    """The `RadioInfo.scan_barred` of a radio whose rejoin() would fail for this cause, if there is one."""
    return cause and f"it could not rejoin its mesh if a scan broke it: {cause}"


class RadioError(Exception):
    """A radio could not do as asked. The message is a sentence that an operator can act on."""


class RadioBackend(Protocol):
    """One mesh interface. Every call ends within its own time-out, and raises RadioError only.

    The agent makes one call at a time on each radio; calls on different radios may overlap.
    """

    @property
    def name(self) -> str: ...

    async def describe(self) -> RadioInfo:
        """What the radio can do, and its setting as read back now.

        A radio that only access points hold is reported as `held_by` them if tune() would move them with it.
        tune() does not refuse such a radio, because the caller knows whether the operator permits it.
        A radio in a mesh that rejoin() could not bring back has `scan_barred` set.
        """

    async def stations(self) -> list[Heard]:
        """Mesh radios heard lately on the radio's own channel, without stale entries or false levels."""

    async def survey(self) -> list[ChannelNoise]:
        """Fresh readings only: the radio's own channel, and the others once after a scan."""

    async def scan(self, channels: Collection[int] | None = None) -> list[Heard]:
        """Radios with our mesh ID on these channels, or on every usable one. Works while parked.

        It pauses traffic, and some drivers never resume it. The agent scans through `links/scan_guard.py`.
        """

    async def rejoin(self) -> None:
        """Leave the mesh and join it again on the same setting, also if pinned. Writes nothing to flash."""

    async def tune(self, setting: Setting) -> None:
        """Retune, park or unpark, keeping mesh ID, parameters and encryption. Writes nothing to flash.

        It returns once a radar check has begun, and aborts one that is under way.
        """

    async def echo(self, counts: Mapping[str, int]) -> dict[str, EchoReplies]:
        """Send this many full-size frames straight to each peer's agent. Takes about two seconds at most."""

    def tell(self, news: UplinkNews) -> None:
        """Put this news into the replies to other agents' echoes."""

    async def persist(self) -> None:
        """Make the present setting the one that the system boots with, where the system stores one."""

    async def clear_stale_peers(self) -> None:
        """Drop peerings that look established but carry nothing. Called every few seconds, so cheap."""

    async def close(self) -> None: ...


@runtime_checkable
class TellsOfRadar(Protocol):
    """A back end that passes on news of radar: the kernel's, and that between agents."""

    def watch_radar(self, on_event: Callable[[], None], on_notice: Callable[[str, Departure], None]) -> None:
        """`on_event` says that describe() may have news. `on_notice` gets the sender's address too."""

    async def notify(self, notice: Departure) -> None:
        """Send the notice to each peer's agent."""

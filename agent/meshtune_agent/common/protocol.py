"""Every MQTT message, defined once. docs/api.md explains the exchange.

The agent decodes these classes with `common/codec.py`; the controller validates them with pydantic.
A field added later needs a default, since a fleet is upgraded one router at a time.
"""

import re
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal

from meshtune_agent.common.channels import RADAR_CHANNELS, bonded_channels, covered_channels
from meshtune_agent.common.codec import sparse

MAX_NEIGHBOURS = 256
MAX_NEWS_DEPTH = 255
MAX_PROBATION_S = 3600.0

MAC_PATTERN = re.compile(r"[0-9a-f]{2}(:[0-9a-f]{2}){5}")


MAX_RADIOS = 16
MAX_STREAMS = 8
MAX_ACCESS_POINTS = 32  # on one radio
MAX_WIRED_PORTS = 64
MAX_WARNINGS = 64
MAX_FALLBACKS = 8
MAX_RADAR_EVENTS = 8  # in one report; the agent keeps the latest
MAX_NETWORKS = 8  # on one primary channel; the agent keeps the busiest and the loudest


MAX_MESSAGE_BYTES = 128 * 1024
MAX_HEARD = 512  # readings in one report; the agent keeps the strongest
DEAD_BELOW = 0.2  # a link that returns a smaller share of echoes is of no use to routing

# Names become topic levels, file names and broker logins.
NAME_PATTERN = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,62}")
NAME_RULE = "1 to 63 letters, digits, dots, dashes or underscores, starting with a letter or digit"


Standard = Literal["n", "ac", "ax"]
# What routing minimises: airtime (BATMAN V, OLSRv2, HWMP), or hops and loss (BATMAN IV, Babel).
Routing = Literal["airtime", "hops"]
# How `RadioInfo.pinned` begins when an access point is all that holds the radio.
HELD_BY_ACCESS_POINT = "shared with access point"
# The `RadioInfo.scan_barred` of a radio that could rejoin its mesh once it has heard a peer's beacon.
AWAITS_BEACON = "it has not yet learnt its mesh from a peer's beacon"
# The `RadioInfo.scan_barred` of a radio that lacks only the operator's permission.
SERVES_ACCESS_POINT = "it serves an access point, and scan_access_points is not set"
# The `RadioInfo.scan_barred` of a radio that the kernel holds on its radar channel.
LISTENS_FOR_RADAR = "it has to listen for radar without a pause"
# How `Status.problem` begins when a link has failed its proof.
NO_TRAFFIC, TOO_LOSSY = "no traffic crossed to", "too many frames were lost to"
# The whole of it when a change has ended because a group has gone to its fallback.
LEFT_FOR_RADAR = "radar, or a neighbour's silence, made a radio leave its channel"


def held_by(access_points: tuple[str, ...]) -> str | None:
    """The `RadioInfo.pinned` of a radio that nothing holds but these access points, if there are any."""
    return f"{HELD_BY_ACCESS_POINT} {access_points[0]}" if access_points else None


def node_topic(mesh: str, node: str, kind: str) -> str:
    """`kind` is "report" or "status" from a router, and "command" to it."""
    return f"meshtune/v1/{mesh}/nodes/{node}/{kind}"


def controller_topic(mesh: str) -> str:
    """Where controllers announce themselves to each other. Routers have no access to it."""
    return f"meshtune/v1/{mesh}/controller"


# What a radio says of itself and of the air.


@dataclass(frozen=True, slots=True)
class Setting:
    """Where a radio is tuned. Without a channel it is parked: in no mesh, and silent."""

    channel: int | None = None
    width_mhz: int = 20

    @property
    def covered(self) -> tuple[int, ...]:
        """The 20 MHz channels that it takes up; none while parked."""
        return covered_channels(self.channel, self.width_mhz) if self.channel else ()

    def __str__(self) -> str:
        return "parked" if self.channel is None else f"channel {self.channel} at {self.width_mhz} MHz"


PARKED = Setting()


@dataclass(frozen=True, slots=True)
class UsableChannel:
    """A channel on which the radio may start a mesh: neither disabled nor listen-only."""

    channel: int
    max_width_mhz: int = 20  # what both the hardware and the country's rules allow with this primary channel
    radar: bool = False
    indoor_only: bool = sparse(False)  # the kernel flags this, and does not enforce it
    max_power_dbm: float | None = sparse(None)  # the country's limit, as the kernel applies it to this radio
    check_s: float = sparse(0.0)  # how long a radio must listen for radar before it sends here


@dataclass(frozen=True, slots=True)
class RadioInfo:
    """Describes one radio: its setting, the channels that it can use, and whether it is pinned."""

    name: str  # the mesh interface
    mac: str  # lower case, with colons
    setting: Setting
    channels: tuple[UsableChannel, ...] = ()
    pinned: str | None = None  # why it must stay as it is, such as "shared with access point wlan0"
    owner: str = "kernel"  # or "wpa_supplicant", "openwrt", "simulated"
    country: str | None = None
    streams: int | None = None
    standards: dict[str, Standard] = field(default_factory=dict)  # by band: what its mesh would run there
    directional: bool = False
    access_points: tuple[str, ...] = ()  # those on the same radio, which restart when it is retuned
    tx_power_dbm: float | None = sparse(None)  # on its present channel; below the limit if it was turned down
    outdoor: bool = sparse(False)  # `Report.outdoor` is true, so `refusal` bars indoor channels
    scan_barred: str | None = sparse(None)  # why it makes no routine scans, and so knows its own channel only
    radar_refusal: str | None = sparse(None)  # why it offers no radar channel, although its band has some
    checking: bool = sparse(False)  # it is on `setting`, but only listens for radar so far
    barred: tuple[int, ...] = sparse(())  # the channels on which its router has lately heard radar

    @property
    def held_by_access_point(self) -> bool:
        """Whether the operator's permission to move access points would release the radio."""
        return self.pinned is not None and self.pinned.startswith(HELD_BY_ACCESS_POINT)

    def refusal(self, setting: Setting) -> str | None:
        """Why the radio cannot take a setting, if it cannot."""
        if setting == self.setting:
            return None
        if self.pinned:
            return f"{self.name} is pinned: {self.pinned}"
        if setting.channel is None:
            if self.access_points:
                return f"{self.name} cannot be parked: it serves access point {self.access_points[0]}"
            return None
        return self.channel_refusal(setting.channel, setting.width_mhz)

    def channel_refusal(self, channel: int, width_mhz: int) -> str | None:
        """Why the hardware or the law keeps the radio off a channel, if it does."""
        setting = Setting(channel, width_mhz)
        widest = next((each.max_width_mhz for each in self.channels if each.channel == channel), 0)
        if width_mhz > widest or not bonded_channels(channel, width_mhz):
            return f"{self.name} cannot use {setting}"
        if self.outdoor and self.is_indoor_only(setting):
            return f"{self.name} is outdoors, and {setting} is for indoor use only"
        if self.is_barred(setting):
            return f"{self.name} may not use {setting} for now, because radar was heard there"
        return None

    def check_s(self, setting: Setting) -> float:
        """How long the radio may have to listen for radar before it sends on this setting."""
        if setting.channel is None or setting.channel not in RADAR_CHANNELS:
            return 0.0
        covered = setting.covered
        return max((each.check_s for each in self.channels if each.channel in covered), default=0.0)

    def is_barred(self, setting: Setting) -> bool:
        return bool(self.barred) and any(channel in self.barred for channel in setting.covered)

    def is_indoor_only(self, setting: Setting) -> bool:
        """Whether the setting takes up any channel that is for indoor use only."""
        covered = setting.covered
        return any(each.indoor_only and each.channel in covered for each in self.channels)


@dataclass(frozen=True, slots=True)
class PeerStats:
    """What a peering really does. The counters start again with each peering. None where a driver is mute."""

    tx_packets: int = 0
    rx_packets: int = 0
    tx_retries: int | None = sparse(None)
    tx_mbps: float | None = sparse(None)  # the bit rate of the latest data frame to the peer
    rx_mbps: float | None = sparse(None)
    rtt_ms: float | None = sparse(None)  # of the latest full-size echo, both agents' delay included


@dataclass(frozen=True, slots=True)
class Heard:
    """A radio of our own mesh, heard as a station or in a scan."""

    mac: str
    channel: int
    rss_dbm: float | None  # None if the driver gives no credible level; in MQTT that is sent as 0
    peered: bool = False  # a live, established peer link
    traffic_bytes: int = 0  # sent and received since the peering began
    radio: str | None = None  # which of this router's radios heard it
    delivery: float | None = None  # the share of recent full-size echoes that the peer's agent answered
    stats: PeerStats | None = sparse(None)  # of a peer


@dataclass(frozen=True, slots=True)
class ForeignNetwork:
    """Somebody else's access point or mesh radio, heard in a scan."""

    covers: tuple[int, ...]  # the 20 MHz channels that it takes up at its true width
    rss_dbm: float | None = None
    airtime: float | None = sparse(None)  # 0 to 1, where its beacons tell

    @property
    def width_mhz(self) -> int:
        return 20 * len(self.covers)


@dataclass(frozen=True, slots=True)
class ChannelNoise:
    """What other people's networks do to one 20 MHz channel. None where the driver does not say."""

    channel: int
    # The noise floor, which is always there. An agent that sends no `networks` adds the loudest of them.
    noise_dbm: float | None = None
    busy_share: float | None = None  # airtime, 0 to 1, that senders outside the mesh have certainly taken
    # No driver can tell the frames between two other routers of the mesh from a stranger's. The controller
    # can: it takes the `sending_share` of the routers within earshot from `others_share`.
    others_share: float | None = sparse(None)  # airtime taken by everyone but this radio
    sending_share: float | None = sparse(None)  # airtime taken by this radio; on its own channel only
    total_share: float | None = sparse(None)  # airtime taken by anyone at all; on its own channel only
    # Those with this primary channel, once after each scan of it. None in every other report.
    networks: tuple[ForeignNetwork, ...] | None = sparse(None)


@dataclass(frozen=True, slots=True)
class WiredPort:
    """An interface other than Wi-Fi on which the routing protocol runs: a cable or a tunnel."""

    mac: str
    peers: tuple[str, ...] = ()  # the addresses of the neighbours on it


@dataclass(frozen=True, slots=True)
class Neighbour:
    node: str
    macs: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Fallback:
    """Where the radios in one block of radar channels go when they have to leave it."""

    block: int  # the first channel of the 80 MHz block
    channel: int
    max_width_mhz: int = 20


@dataclass(frozen=True, slots=True)
class RadarEvent:
    """A router has heard radar on these channels, or has left them to stay with its neighbours."""

    channels: tuple[int, ...]
    heard: bool
    at_s: float  # on the router's clock


# Router to controller.


class Phase(StrEnum):
    IDLE = "idle"
    PREPARED = "prepared"
    ARMED = "armed"
    SWITCHING = "switching"
    PROVING = "proving"
    PROBATION = "probation"
    REVERTING = "reverting"
    SCANNING = "scanning"
    VISITING = "visiting"


@dataclass(frozen=True, slots=True)
class Status:
    """The router's state. Sent on every change of phase, and in answer to every command."""

    boot: str  # new each time the agent starts
    clock_s: float  # monotonic, and meaningful within one boot only
    phase: Phase
    radios: dict[str, Setting]  # as read back
    change: int = 0  # the highest change number seen
    confirmed: int = 0  # the last one confirmed
    stored: bool = True  # whether a restart would come back to these settings
    problem: str | None = None  # why `change` was refused or undone
    failed_radio: str | None = None  # the radio at fault, if one was
    token: int = 0  # from the last Poll


@dataclass(frozen=True, slots=True)
class Report:
    """The heartbeat: inventory and measurements."""

    status: Status
    radios: tuple[RadioInfo, ...]
    heard: tuple[Heard, ...] = ()
    noise: tuple[ChannelNoise, ...] = ()
    # The last neighbour list received. The controller relearns the links from these if it loses its database.
    neighbours: tuple[Neighbour, ...] | None = None
    interval_s: float = 10.0
    gateway: bool = False
    position: tuple[float, float] | None = None  # metres
    dry_run: bool = False
    version: str = ""
    routing: Routing | None = None  # None where the agent cannot tell
    wired: tuple[WiredPort, ...] = ()
    move_access_points: bool | None = None  # from the last Brief; None from an agent that cannot move them
    passes_news: bool = False  # whether the agent tells its peers of the gateways and the broker
    news_source: bool | None = None  # from the last Brief
    news_depth: int = 0  # likewise
    home: dict[str, Setting] = field(default_factory=dict)  # each radio's setting before its first change
    outdoor: bool | None = sparse(None)  # None until somebody has said
    warnings: tuple[str, ...] = sparse(())  # sentences for the operator, repeated for as long as they hold
    location: tuple[float, float] | None = sparse(None)  # latitude and longitude, in place of `position`
    fallbacks: tuple[Fallback, ...] = sparse(())  # from the last Brief
    radar: tuple[RadarEvent, ...] = sparse(())  # those of the last day, since the agent started
    several_gateways: bool | None = sparse(None)  # from the last Brief; None from an agent that ignores it


# Controller to router. Each names the boot that it is meant for, so a retained or replayed one does nothing.


@dataclass(frozen=True, slots=True)
class Prepare:
    """Check these settings and answer; move nothing."""

    boot: str
    change: int
    radios: dict[str, Setting]
    type: Literal["prepare"] = "prepare"


@dataclass(frozen=True, slots=True)
class Switch:
    """Retune at `at_s` on your own clock, prove the links, and go back unless confirmed in `probation_s`."""

    boot: str
    change: int
    radios: dict[str, Setting]
    at_s: float
    probation_s: float
    prove: tuple[Neighbour, ...] = ()
    type: Literal["switch"] = "switch"
    check_s: float = sparse(0.0)  # the part of `probation_s` that is for radar checks, here or at a neighbour


@dataclass(frozen=True, slots=True)
class Confirm:
    boot: str
    change: int
    type: Literal["confirm"] = "confirm"


@dataclass(frozen=True, slots=True)
class Abort:
    boot: str
    change: int
    type: Literal["abort"] = "abort"


@dataclass(frozen=True, slots=True)
class Poll:
    """Show that you can still be reached, by repeating the token."""

    boot: str
    token: int
    type: Literal["poll"] = "poll"


@dataclass(frozen=True, slots=True)
class Brief:
    """The router's neighbour list: the routers to share a channel with, and to search for when lost."""

    boot: str
    neighbours: tuple[Neighbour, ...]
    type: Literal["brief"] = "brief"
    move_access_points: bool = False  # whether a radio may be retuned although it serves an access point
    # True: news of a gateway starts here. False: such news should reach the router, so its absence means that
    # the router is cut off. None: the controller cannot tell.
    news_source: bool | None = None
    news_depth: int = 0  # how often the news has to start again between a gateway and this router
    fallbacks: tuple[Fallback, ...] = sparse(())  # no change may take a radio into a radar block without one
    several_gateways: bool = sparse(False)  # the mesh has them, so a gateway may depend on another


@dataclass(frozen=True, slots=True)
class Scan:
    """Listen on every channel once, unless your clock is past `before_s`."""

    boot: str
    before_s: float
    type: Literal["scan"] = "scan"
    scan_access_points: bool = sparse(False)  # the operator permits it with radios that serve access points
    for_rescue: bool = sparse(False)  # a router is missing, and this one may be able to hear it


Command = Prepare | Switch | Confirm | Abort | Poll | Brief | Scan


@dataclass(frozen=True, slots=True)
class ControllerBeacon:
    """From each controller to any other on the same mesh."""

    instance: str
    leading: bool

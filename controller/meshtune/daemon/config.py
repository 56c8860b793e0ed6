"""The controller's config. docs/configuration.md describes each key."""

import re
from dataclasses import dataclass, field
from datetime import time
from itertools import combinations
from typing import Literal

from meshtune.defaults import DEFAULT_LINK_THRESHOLD_DBM, DEFAULT_UPLOAD_SHARE, Objective, SolverName
from meshtune_agent.common.broker import BrokerConfig
from meshtune_agent.common.channels import RADAR_CHANNELS, WIDTHS_MHZ, bonded_channels, overlap, width_in_band
from meshtune_agent.common.config_file import require_name, require_range
from meshtune_agent.common.protocol import Routing
from meshtune_agent.common.radar import BARRED_FOR_S

DAY_S = 86_400.0
_WINDOW = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)-([01]?\d|2[0-3]):([0-5]\d)")


@dataclass(frozen=True)
class HttpConfig:
    """The `[http]` table: where the console and the API listen."""

    listen: str = "127.0.0.1:8642"
    token_file: str | None = None
    read_token_file: str | None = None

    def __post_init__(self) -> None:
        if self.read_token_file and not self.token_file:
            raise ValueError("read_token_file needs token_file too, since without that anyone here may act")


@dataclass(frozen=True)
class NotifyConfig:
    """The `[notify]` table: where notifications go."""

    urls_file: str | None = None  # a file, since such URLs hold passwords


@dataclass(frozen=True)
class LinksConfig:
    """The `[links]` table: which pairs of routers count as links that every plan must keep."""

    threshold_dbm: float = DEFAULT_LINK_THRESHOLD_DBM
    hysteresis_db: float = 3.0
    discover: bool = True
    keep_strangers: bool = True  # "strangers" is the config's word for unmanaged peers
    keep: tuple[tuple[str, str], ...] = ()
    ignore: tuple[tuple[str, str], ...] = ()
    cables: tuple[tuple[str, str], ...] = ()

    def __post_init__(self) -> None:
        require_range(self, threshold_dbm=(-130, 0), hysteresis_db=(0, 30))
        ignored = {frozenset(pair) for pair in self.ignore}
        for a, b in (*self.keep, *self.ignore, *self.cables):
            require_name("node", a)
            require_name("node", b)
            if a == b:
                raise ValueError(f"{a!r} cannot have a link to itself")
        if both := [pair for pair in self.keep if frozenset(pair) in ignored]:
            raise ValueError(f"{' - '.join(both[0])} is in both keep and ignore")


@dataclass(frozen=True)
class PlanningConfig:
    """The `[planning]` table: which solver runs, what it maximises, and for how long."""

    solver: SolverName = "auto"
    objective: Objective | None = None  # None: throughput, or capacity while no gateway is known
    routing: Routing | None = None  # None: what the agents report
    demand: Literal["equal", "traffic"] = "equal"
    upload_share: float = DEFAULT_UPLOAD_SHARE
    weights: Literal["equal", "routes", "traffic"] = "equal"
    sinr_threshold_db: float = 1.0
    time_limit_s: float | None = None
    effort: float = 1.0
    advice: bool = True

    def __post_init__(self) -> None:
        require_range(self, sinr_threshold_db=(-20, 60), effort=(0.0001, 100), upload_share=(0, 1))
        if self.objective == "throughput" and self.solver != "auto":
            raise ValueError(f"the {self.solver} solver cannot plan for throughput; use the auto solver")
        if self.time_limit_s is not None:
            require_range(self, time_limit_s=(0.01, 3600))


@dataclass(frozen=True)
class PolicyConfig:
    """The `[policy]` table: how much a plan must gain, and when it may be applied."""

    min_gain: float = 0.1
    min_interval_s: float = 6 * 3600.0
    period_s: float = 3600.0
    window: str | None = None

    def __post_init__(self) -> None:
        require_range(self, min_gain=(0, 10), min_interval_s=(0, 365 * DAY_S), period_s=(1, 365 * DAY_S))
        if self.window is not None and not _WINDOW.fullmatch(self.window):
            raise ValueError(f'window must look like "02:00-05:00", not {self.window!r}')

    def window_is_open(self, local: time) -> bool:
        if not (parts := _WINDOW.fullmatch(self.window or "")):
            return True
        opens, closes = time(int(parts[1]), int(parts[2])), time(int(parts[3]), int(parts[4]))
        return opens <= local < closes if opens < closes else local >= opens or local < closes


@dataclass(frozen=True)
class TimingConfig:
    """The `[timing]` table: the controller's intervals and timeouts."""

    settle_s: float = 300.0
    review_s: float = 30.0
    scan_interval_s: float = 120.0  # 0 turns scans off
    lead_s: float = 6.0
    probation_s: float = 240.0
    verify_s: float = 120.0
    beacon_s: float = 5.0
    forget_after_s: float = 30 * DAY_S
    rescue_after_s: float = 420.0  # 0 turns rescues off
    radar_rest_s: float = 7200.0  # before a return to a channel that radar has cleared
    sample_s: float = 300.0  # for the charts; 0 turns them off

    def __post_init__(self) -> None:
        require_range(
            self,
            settle_s=(0, DAY_S),
            review_s=(0.05, 3600),
            scan_interval_s=(0, 365 * DAY_S),
            lead_s=(0.1, 60),
            probation_s=(1, 3600),
            verify_s=(0, DAY_S),
            beacon_s=(0.05, 60),
            rescue_after_s=(0, DAY_S),
            radar_rest_s=(BARRED_FOR_S, 7 * DAY_S),
            sample_s=(0, DAY_S),
            forget_after_s=(60, 3650 * DAY_S),
        )


@dataclass(frozen=True)
class ControllerConfig:
    """The controller's whole config file, checked as it is built."""

    mesh: str = "default"
    mode: Literal["propose", "auto"] = "propose"
    channels: tuple[int, ...] | None = None
    width_mhz: int | None = None  # None: plans choose the widths
    allow_radar: bool = False
    move_access_points: bool = False
    scan_access_points: bool = False
    gateways: tuple[str, ...] = ()
    outdoor: tuple[str, ...] = ()  # for routers whose agents are too old to say so
    state_dir: str = "/var/lib/meshtune"
    broker: BrokerConfig = field(default_factory=BrokerConfig)
    http: HttpConfig = field(default_factory=HttpConfig)
    links: LinksConfig = field(default_factory=LinksConfig)
    planning: PlanningConfig = field(default_factory=PlanningConfig)
    policy: PolicyConfig = field(default_factory=PolicyConfig)
    timing: TimingConfig = field(default_factory=TimingConfig)
    notify: NotifyConfig = field(default_factory=NotifyConfig)

    def __post_init__(self) -> None:
        require_name("mesh", self.mesh)
        for gateway in self.gateways:
            require_name("gateway", gateway)
        for node in self.outdoor:
            require_name("outdoor", node)
        if self.width_mhz not in (None, *WIDTHS_MHZ):
            raise ValueError(f"width_mhz must be 20, 40 or 80, not {self.width_mhz}")
        if self.channels == ():
            raise ValueError("channels is empty; leave it out to use all that the radios allow")
        width_mhz = self.width_mhz or 20
        for channel in self.channels or ():
            if not bonded_channels(channel, width_in_band(channel, width_mhz)):
                raise ValueError(f"channels: there is no channel {channel} of {width_mhz} MHz")
            if channel in RADAR_CHANNELS and not self.allow_radar:
                raise ValueError(f"channels: {channel} is a radar channel; drop it or set allow_radar")
        for first, second in combinations(self.channels or (), 2):
            if overlap(first, second, width_mhz):
                raise ValueError(f"channels: {first} and {second} overlap at {width_mhz} MHz")

    def named_routers(self) -> dict[str, set[str]]:
        """The routers that each key names."""
        pairs = {"keep": self.links.keep, "ignore": self.links.ignore, "cables": self.links.cables}
        in_pairs = {f"links.{key}": {node for pair in own for node in pair} for key, own in pairs.items()}
        return {"gateways": set(self.gateways), "outdoor": set(self.outdoor), **in_pairs}

    def secret_files(self) -> list[str]:
        broker, http = self.broker, self.http
        named = (
            broker.password_file,
            broker.ca_file,
            http.token_file,
            http.read_token_file,
            self.notify.urls_file,
        )
        return [path for path in named if path]

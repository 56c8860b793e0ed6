"""The documents of API version 1. Scripts rely on these fields: add to them, and never change one."""

from typing import Annotated, Generic, Literal, TypeVar

from pydantic import BaseModel, Field, StrictInt

from meshtune.defaults import Objective

Sample = TypeVar("Sample")
UnixTime = Annotated[float, Field(description="Seconds since 1970, on the controller's clock.")]
Channel = Annotated[int | None, Field(description="Null for a parked radio, or a link that has no channel.")]
Fullness = Annotated[
    float,
    Field(description="The predicted share of airtime that its busier radio needs, when the mesh is full."),
]
LayoutName = Literal["positions", "links"]
Activity = Literal["waiting", "measuring", "planning", "no-plan", "proposed", "rolling-out", "steady"]


class Problem(BaseModel):
    detail: str


class Done(BaseModel):
    message: str


class Health(BaseModel):
    healthy: bool
    problem: str | None


class Measures(BaseModel):
    links: int
    router_mbps: float | None = Field(
        description="A model's estimate of what every router gets at once, to and from its gateway. "
        "Null if no router has a route to a gateway."
    )
    typical_router_mbps: float | None = Field(description="The geometric mean of the routes' `path_mbps`.")
    operative: int
    mean_capacity_mbps: float = Field(description="A model's estimate; the weighted geometric mean.")
    p10_capacity_mbps: float


class Link(BaseModel):
    a: str
    b: str
    channel: Channel
    width_mhz: int | None
    sinr_db: float | None = Field(description="In the worse direction, with every radio sending.")
    operative: bool
    capacity_mbps: float
    routers_carried: int = Field(description="How many routers' traffic routing is predicted to put on it.")
    fullness: Fullness


class Route(BaseModel):
    """A router's predicted first hop towards its gateway. It may use a peering that is no designated link."""

    node: str
    next_hop: str
    channel: int | None = Field(description="Null for a cable.")
    width_mhz: int | None
    routers_carried: int
    path_mbps: float = Field(description="The rate for every router at which this router's path is full.")
    fullness: Fullness


class Bottleneck(BaseModel):
    """The radio that is predicted to run out of airtime first, and so sets `router_mbps`."""

    node: str
    radio: str
    channel: int
    width_mhz: int
    routers_carried: int
    waiting_share: float = Field(description="Of its time, lost to other senders.")


class AccessPoint(BaseModel):
    node: str
    radio: str


class Notice(BaseModel):
    kind: str
    text: str


class LinkFigures(BaseModel):
    """What the agents measure on one of a link's channels. Null where they do not tell."""

    channel: int
    width_mhz: int
    forward_mbps: float | None = Field(description="The bit rate from a to b. Null while the link is idle.")
    reverse_mbps: float | None
    retry_share: float | None = Field(description="Of the attempts to send, at the worse end.")
    loss_share: float | None = Field(description="Of full-size echoes, there and back.")
    rtt_ms: float | None
    busy_share: float | None = Field(description="The channel's busy time, at the busier end.")
    traffic_mbps: float | None = Field(description="Both ways together.")


class RunningLink(Link):
    measured: LinkFigures | None = Field(
        description="On its `channel`, or else on the one that carries the most."
    )
    peered: bool = Field(description="Whether a router that is online reports the peering.")
    up: bool = Field(description="Whether it is peered and carries traffic.")
    warnings: list[Notice]


class Links(BaseModel):
    links: list[RunningLink]


class Radio(BaseModel):
    name: str
    mac: str
    channel: Channel
    width_mhz: int
    pinned: str | None = Field(description="Why it must stay as it is.")
    locked: int | None = Field(description="The channel on which the operator has locked it.")
    owner: str
    country: str | None
    scan_barred: str | None = Field(description="Why it makes no routine scans.")


class SharedNotice(Notice):
    routers: list[str]


class Node(BaseModel):
    id: str
    login: str = Field(description="The name in its agent's config. It differs from `id` after a rename.")
    gateway: bool
    online: bool
    heard_at: UnixTime
    version: str
    outdoor: bool | None = Field(description="Null while nobody has said.")
    radios: list[Radio]
    warnings: list[Notice]


class ListedNode(Node):
    path_mbps: float | None = Field(description="As in its route. Null if it has none, or is offline.")


class Routers(BaseModel):
    routers: list[ListedNode]


class MappedNode(Node):
    x: float = Field(description="Metres east.")
    y: float = Field(description="Metres north.")
    surveyed: bool = Field(description="False if it gives no position, and is placed by its links.")


class ChannelColour(BaseModel):
    channel: int
    colour: str


class Mesh(BaseModel):
    layout: LayoutName = Field(description="By links, x and y are schematic for every router.")
    measured_at: UnixTime
    sinr_threshold_db: float
    channels: list[ChannelColour]
    objective: Objective
    summary: Measures
    bottleneck: Bottleneck | None
    routes: list[Route]
    nodes: list[MappedNode]
    links: list[RunningLink]


class Signal(BaseModel):
    tx: str
    rx: str
    band: str
    rss_dbm: float
    age_s: float


class Reception(BaseModel):
    """One end of a link, on the link's channel."""

    node: str
    sinr_db: float | None
    noise_dbm: float
    busy_share: float = Field(description="Airtime that other people's networks take.")


class Interferer(BaseModel):
    node: str
    heard_by: str
    rss_dbm: float
    share: float = Field(description="Of all the interference and noise at that end.")


class LinkChannel(LinkFigures):
    expected_forward_mbps: float | None = Field(description="The model's bit rate, from the signal alone.")
    expected_reverse_mbps: float | None


class BetterChannel(BaseModel):
    channel: int
    width_mhz: int


class LinkDetail(RunningLink):
    channels: list[LinkChannel] = Field(description="The measured figures on each channel that it runs.")
    signals: list[Signal]
    ends: list[Reception]
    interferers: list[Interferer] = Field(description="The loudest at the worse end, loudest first.")
    advice: list[str]
    better_channel: BetterChannel | None = Field(description="The one that the advice names, to move it to.")


class Move(BaseModel):
    node: str
    radio: str
    from_channel: Channel
    to_channel: Channel
    from_width_mhz: int
    to_width_mhz: int


class ProposalSummary(BaseModel):
    id: int
    made_at: UnixTime
    need: str | None = Field(description="Why the running channels cannot stay, whatever the gain.")
    waiting_for: str | None = Field(description="Why it is not being applied by itself.")
    objective: Objective
    running: Measures
    proposed: Measures
    bottleneck: Bottleneck | None = Field(description="As proposed.")
    radios_moved: int
    routers_moved: int
    waves: int
    interrupted: list[str] = Field(description="Routers that have no path to a gateway while radios retune.")
    away: list[str] = Field(description="Routers that do not report, and may have to find the mesh again.")
    longest_outage_s: float = Field(description="How long each such outage may last, routing time included.")
    longest_duration_s: float = Field(description="How long all the waves may take, if no step fails.")
    radar_checks_s: float = Field(description="The part of that in which radios listen for radar.")
    rerouting_s: float = Field(description="How long routing may take to replace a route that a step breaks.")
    access_points_restarted: list[AccessPoint]
    probation_s: float = Field(description="After this long, a step that is not confirmed undoes itself.")


class Proposal(ProposalSummary):
    moves: list[Move]
    links: list[Link]
    routes: list[Route]


class EditedRadio(BaseModel):
    name: str
    channel: StrictInt | None = Field(description="Null parks it.")
    width_mhz: StrictInt | None = Field(None, description="Null keeps its present width.")


class EditedNode(BaseModel):
    id: str
    radios: list[EditedRadio]


class EditedPlan(BaseModel):
    """As `meshtune plan --json` writes it. Other fields are ignored, and radios that are left out stay."""

    nodes: list[EditedNode]


class Step(BaseModel):
    stage: str = Field(
        description="waiting, preparing, switching, checking, confirming, confirmed, aborting or failed."
    )
    routers: list[str]
    moves: list[Move]
    interrupted: list[str]
    failure: str | None


class MeshFigures(BaseModel):
    """What the agents measure, over all links. Null where they do not tell."""

    links: int = Field(description="How many links are measured.")
    router_mbps: float | None = Field(description="The model's estimate, from the measured bit rates.")
    bit_rate_mbps: float | None = Field(description="The median link's, in its slower direction.")
    retry_share: float | None = Field(description="The mean.")
    loss_share: float | None = Field(description="The mean.")
    rtt_ms: float | None = Field(description="The median.")
    busy_share: float | None = Field(description="Of the busiest channel, anywhere.")
    traffic_mbps: float | None = Field(description="The sum over the links.")


class Measured(BaseModel):
    before: MeshFigures
    after: MeshFigures
    predicted_router_mbps: float | None


class PastRollout(BaseModel):
    id: int
    kind: str = Field(description="plan, catch-up, revert, rollback or rescue.")
    state: str = Field(description="running, verifying, confirmed, failed, worse or cancelled.")
    active: bool
    reason: str
    outcome: str | None
    started_at: UnixTime
    ended_at: UnixTime | None
    measured: Measured | None = Field(description="Only of a plan whose steps have all been made.")


class Rollouts(BaseModel):
    rollouts: list[PastRollout] = Field(description="Newest first.")


class RolloutSummary(PastRollout):
    wave: int = Field(
        description="Waves begun. After a failed step the rest is ordered, and counted, afresh."
    )
    wave_count: int
    steps_confirmed: int
    step_count: int


class Rollout(RolloutSummary):
    waves: list[list[Step]] = Field(description="The steps of a wave run side by side.")


class MeshSample(BaseModel):
    at: UnixTime
    routers: int
    routers_online: int = Field(description="The fewest since the sample before.")
    links_down: int = Field(description="The most since the sample before.")
    router_mbps: float | None
    traffic_mbps: float | None
    busy_share: float | None
    retry_share: float | None
    rtt_ms: float | None


class LinkSample(BaseModel):
    at: UnixTime
    up: bool = Field(description="Whether it has been up all the time since the sample before.")
    channel: Channel
    width_mhz: int | None
    rss_dbm: float | None = Field(description="In the weaker direction.")
    bit_rate_mbps: float | None = Field(description="In the slower direction.")
    traffic_mbps: float | None
    busy_share: float | None
    retry_share: float | None
    rtt_ms: float | None


class Change(BaseModel):
    at: UnixTime
    rollout: int
    kind: str
    state: str


class Series(BaseModel, Generic[Sample]):
    samples: list[Sample] = Field(description="Of the last week, oldest first.")
    changes: list[Change] = Field(
        description="The rollouts in that time; for a link, those that moved an end."
    )


class Event(BaseModel):
    id: int
    at: UnixTime
    kind: str
    text: str
    rollout: int | None
    by: str | None = Field(description="Who gave the order, if the event follows from one.")


class History(BaseModel):
    events: list[Event] = Field(description="Newest first.")


class Status(BaseModel):
    version: str
    mesh: str
    now: UnixTime
    mode: Literal["propose", "auto"]
    activity: Activity
    summary: str = Field(description="The activity, as a sentence.")
    paused: bool
    dry_run: bool
    hold: str | None = Field(description="Why no radio may be moved now.")
    routers: int
    offline: list[str]
    links_down: int
    routers_with_warnings: int
    warnings: list[SharedNotice] = Field(
        description="The agents' own warnings, and questions of regulation, each with the routers that "
        "have it. At most 20, the commonest first; each router lists all of its own."
    )
    measured_at: UnixTime
    objective: Objective
    running: Measures
    bottleneck: Bottleneck | None
    measured: MeshFigures
    advice: list[str] = Field(description="While no plan gains enough: the bottleneck, and what would help.")
    proposal: ProposalSummary | None
    rollout: RolloutSummary | None = Field(description="The latest, active or not.")
    can_roll_back: bool
    last_event: int = Field(description="The id of the newest event in the history, or 0.")

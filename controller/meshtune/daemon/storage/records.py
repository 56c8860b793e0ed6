"""The records that the controller saves, so that it can resume after being killed at any instant."""

from dataclasses import dataclass, field
from typing import Literal

from meshtune.daemon.state.performance import MeshFigures
from meshtune.rollout.topology import Settings

# A "plan" applies a proposal, and a "catch-up" brings drifted routers to the target. A "revert" undoes a plan
# automatically, and a "rollback" undoes one at the operator's request. A "rescue" reaches back for a lost
# router.
RolloutKind = Literal["plan", "catch-up", "revert", "rollback", "rescue"]
RolloutState = Literal["running", "verifying", "confirmed", "failed", "worse", "cancelled"]


# The events of routers and links going and coming. They have their own share of the history.
PRESENCE_KINDS = ("router-lost", "router-back", "router-new", "link-down", "link-up", "flapping")


@dataclass
class Rollout:
    """The saved record of one rollout: the settings before it, its target, and how it ended."""

    id: int
    kind: RolloutKind
    reason: str
    before: Settings
    target: Settings
    started_at: float  # Unix time
    state: RolloutState = "running"
    outcome: str | None = None
    ended_at: float | None = None
    optional: bool = False  # the plan was made only for its gain, so it is reverted if it measures worse
    silent_before: tuple[tuple[str, str], ...] = ()
    online_before: tuple[str, ...] = ()
    awaited: tuple[str, ...] = ()  # a rescue succeeds if one of these comes back, by name or MAC address
    ignores_pause: bool = False  # the operator asked for it while the controller was paused
    # Only a plan has these, and it has the last once it has been verified.
    predicted_mbps: float | None = None  # for every router at once
    figures_before: MeshFigures | None = None
    figures_after: MeshFigures | None = None

    @property
    def active(self) -> bool:
        return self.state in ("running", "verifying")


@dataclass
class DesiredState:
    """What the operator and the policy have decided."""

    serial: int = 0  # numbers proposals, rollouts and changes
    target: Settings | None = None  # where the radios should be
    previous: Settings | None = None  # where `rollback` leads
    rehearsed: bool = False  # the target was applied in a dry run; this name is stored in the database
    paused: bool = False
    by_hand: bool = False  # after a rollback, even auto mode waits for approval
    upgraded: bool = False  # no plan has been approved since an upgrade, so auto mode waits for one
    failures: int = 0  # consecutive rollouts that failed or measured worse
    rest_until: float = 0.0  # Unix time before which auto mode makes no optional change
    rejected_until: float = 0.0  # Unix time before which nothing optional is proposed
    # The highest change number that each router has been given. A higher one betrays an old backup.
    issued: dict[str, int] = field(default_factory=dict)
    locks: dict[str, dict[str, int]] = field(default_factory=dict)  # a channel, by router and radio
    logins: dict[str, str] = field(default_factory=dict)  # of the routers that have been renamed, by name
    leaving: dict[str, float] = field(default_factory=dict)  # to be forgotten if silent by this Unix time
    forgotten: dict[str, tuple[str, ...]] = field(default_factory=dict)  # each with its MAC addresses


@dataclass(frozen=True)
class Event:
    """One line of the history that operators read."""

    id: int
    at: float  # Unix time
    kind: str
    text: str
    rollout: int | None
    by: str | None = None  # who gave the order

"""What the router's state machine asks its runtime to do.

Work on the radios is done in the order asked. Its result comes back with the same ticket.
"""

from dataclasses import dataclass

from meshtune_agent.change.state_file import StoredState
from meshtune_agent.common.protocol import Neighbour, Setting
from meshtune_agent.links.echoes import Departure
from meshtune_agent.links.scan_guard import ScanOrder


@dataclass(frozen=True, slots=True)
class Announce:
    """Publish the status."""


@dataclass(frozen=True, slots=True)
class Store:
    """Write the state file before any later action; call `on_store_failed` if that fails."""

    state: StoredState


@dataclass(frozen=True, slots=True)
class Persist:
    """Make the radios' settings the ones that the system boots with."""


@dataclass(frozen=True, slots=True)
class Tune:
    """Retune, read back, then call `on_tuned`. A radar check need only have begun."""

    ticket: int
    settings: dict[str, Setting]


@dataclass(frozen=True, slots=True)
class Prove:
    """Exchange traffic with each neighbour, then call `on_proved`."""

    ticket: int
    neighbours: tuple[Neighbour, ...]
    within_s: float
    usual: dict[str, float]  # the delivery to each neighbour before the change


@dataclass(frozen=True, slots=True)
class Listen:
    """Scan through the machine's `scan_guard`, keep the findings for the next report, call `on_scanned`."""

    ticket: int
    orders: tuple[ScanOrder, ...] = ()


@dataclass(frozen=True, slots=True)
class Notify:
    """Send the notice to the peers of these radios."""

    notice: Departure
    radios: tuple[str, ...]


Action = Announce | Store | Persist | Tune | Prove | Listen | Notify

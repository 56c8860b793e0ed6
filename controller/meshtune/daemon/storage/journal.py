"""The controller's persistent record: the desired state, and the history that operators read."""

import logging
import sqlite3
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime, time

from meshtune.daemon.state.mesh import MeshState
from meshtune.daemon.storage.database import Database
from meshtune.daemon.storage.records import Rollout
from meshtune.daemon.storage.samples import LinkSample, MeshSample
from meshtune.text import printable

log = logging.getLogger(__name__)

_MOST_UNSAVED_EVENTS = 1000


class Journal:
    """Writes the desired state, rollouts and events to the database, and logs each event.

    A write that fails sets `fault`, and waits in memory until `retry` succeeds.
    """

    def __init__(self, database: Database, wall_clock: Callable[[], float]) -> None:
        self.database = database
        self.wall_clock = wall_clock
        self.desired_state = database.desired_state()
        self.saved_serial = self.desired_state.serial
        self.fault: str | None = None
        self.on_note: Callable[[str, str], None] = lambda kind, text: None
        self._operator: str | None = None
        self._unsaved_rollouts: dict[int, Rollout] = {}
        self._unsaved_events: deque[tuple[float, str, str, int | None, str | None]] = deque(
            maxlen=_MOST_UNSAVED_EVENTS
        )

    def local_time(self) -> time:
        return datetime.fromtimestamp(self.wall_clock()).time()

    def save(self, *rollouts: Rollout) -> None:
        self._unsaved_rollouts |= {rollout.id: rollout for rollout in rollouts}
        with self._writing():
            self.database.save(self.desired_state, *self._unsaved_rollouts.values())
            self._unsaved_rollouts.clear()
            self.saved_serial = self.desired_state.serial

    def save_mesh(self, mesh: MeshState, now_s: float) -> None:
        with self._writing():
            self.database.save_mesh(mesh, now_s)

    def add_samples(self, mesh: MeshSample, links: Iterable[tuple[tuple[str, str], LinkSample]]) -> None:
        with self._writing():
            self.database.samples.add(mesh, links)

    def rename_samples(self, old: str, new: str) -> None:
        with self._writing():
            self.database.samples.rename(old, new)

    def next_serial(self) -> int:
        """A new serial number. It is saved before it is used, so that a restart cannot reuse it."""
        self.desired_state.serial += 1
        self.save()
        return self.desired_state.serial

    def note(
        self, kind: str, text: str, rollout: Rollout | None = None, *, level: int = logging.INFO
    ) -> None:
        text = printable(text)
        log.log(level, "%s%s", text, f" ({self._operator})" if self._operator else "")
        self._unsaved_events.append(
            (self.wall_clock(), kind, text, rollout.id if rollout else None, self._operator)
        )
        self._save_events()
        self.on_note(kind, text)

    @contextmanager
    def ordered_by(self, operator: str) -> Iterator[None]:
        """Put the operator's name to the events in this block, which must not await anything."""
        self._operator = printable(operator)
        try:
            yield
        finally:
            self._operator = None

    def retry(self) -> None:
        """Find out whether the database can be written now, and save whatever has waited."""
        with self._writing():
            self.database.try_writing()
            had_fault, self.fault = self.fault, None
            if had_fault:
                self.save()
                self._save_events()

    def _save_events(self) -> None:
        with self._writing():
            while self._unsaved_events:
                self.database.add_event(*self._unsaved_events[0])
                self._unsaved_events.popleft()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            is_new, self.fault = not self.fault, f"the controller cannot write its database ({error})"
            if is_new:
                log.error("%s; no radio moves until it can", self.fault)

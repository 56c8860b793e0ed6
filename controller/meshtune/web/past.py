"""The API's documents of the past: finished rollouts, and the week's samples. For the event loop only."""

from dataclasses import asdict

from meshtune.daemon.storage.database import KEPT_ROLLOUTS, Database
from meshtune.daemon.storage.records import Rollout
from meshtune.daemon.storage.samples import WEEK_S
from meshtune.rollout.topology import differences
from meshtune.web import schema


def past_rollout(rollout: Rollout) -> schema.PastRollout:
    before, after, measured = rollout.figures_before, rollout.figures_after, None
    if before and after:
        measured = schema.Measured(
            before=schema.MeshFigures(**asdict(before)),
            after=schema.MeshFigures(**asdict(after)),
            predicted_router_mbps=rollout.predicted_mbps,
        )
    return schema.PastRollout(
        id=rollout.id,
        kind=rollout.kind,
        state=rollout.state,
        active=rollout.active,
        reason=rollout.reason,
        outcome=rollout.outcome,
        started_at=rollout.started_at,
        ended_at=rollout.ended_at,
        measured=measured,
    )


class Past:
    """Reads the stored rollouts and samples."""

    def __init__(self, database: Database) -> None:
        self._database = database
        # A large mesh's rollout is slow to read, and never changes once it has ended.
        self._ended: dict[int, tuple[schema.PastRollout, frozenset[str]]] = {}

    def rollouts(self, limit: int) -> schema.Rollouts:
        return schema.Rollouts(rollouts=[rollout for rollout, _ in self._rollouts(limit)])

    def of_mesh(self, now: float) -> schema.Series[schema.MeshSample]:
        samples = [schema.MeshSample(**each._asdict()) for each in self._database.samples.of_mesh(now)]
        return schema.Series[schema.MeshSample](samples=samples, changes=self._changes(now, None))

    def of_link(self, a: str, b: str, now: float) -> schema.Series[schema.LinkSample]:
        samples = [schema.LinkSample(**each._asdict()) for each in self._database.samples.of_link(a, b, now)]
        return schema.Series[schema.LinkSample](samples=samples, changes=self._changes(now, {a, b}))

    def _changes(self, now: float, routers: set[str] | None) -> list[schema.Change]:
        return [
            schema.Change(at=rollout.started_at, rollout=rollout.id, kind=rollout.kind, state=rollout.state)
            for rollout, moved in reversed(self._rollouts(KEPT_ROLLOUTS))
            if now - WEEK_S <= rollout.started_at <= now and (moved if routers is None else moved & routers)
        ]

    def _rollouts(self, limit: int) -> list[tuple[schema.PastRollout, frozenset[str]]]:
        """Newest first, each with the routers that it moves."""
        numbers = self._database.rollout_ids()
        found = {number: self._ended.get(number) or self._read(number) for number in numbers[:limit]}
        known = self._ended | found
        self._ended = {n: known[n] for n in numbers if n in known and not known[n][0].active}
        return list(found.values())

    def _read(self, number: int) -> tuple[schema.PastRollout, frozenset[str]]:
        rollout = self._database.rollout(number)
        return past_rollout(rollout), frozenset(differences(rollout.before, rollout.target))

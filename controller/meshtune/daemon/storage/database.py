"""The controller's SQLite file: measurements, rollouts with their plans, and a bounded journal."""

import logging
import sqlite3
from dataclasses import astuple, replace
from pathlib import Path

from meshtune.daemon.config import ControllerConfig
from meshtune.daemon.ingest.messages import decode_report
from meshtune.daemon.state.mesh import MeshState
from meshtune.daemon.state.performance import DirectedRate, RateFilter
from meshtune.daemon.state.radar_log import RadarHit
from meshtune.daemon.state.signals import RssFilter
from meshtune.daemon.storage.records import PRESENCE_KINDS, DesiredState, Event, Rollout
from meshtune.daemon.storage.samples import SAMPLE_TABLES, Samples
from meshtune.errors import InputError
from meshtune_agent.common.codec import build, encode, parse_json
from meshtune_agent.common.files import set_aside
from meshtune_agent.common.protocol import Setting

log = logging.getLogger(__name__)

DATABASE_FILE, LOCK_FILE = "controller.sqlite", "controller.lock"
KEPT_EVENTS = 10_000
KEPT_PRESENCE_EVENTS = 5000
KEPT_ROLLOUTS = 100

# Ages count the controller's running time only, so that a wrong clock cannot make it forget the mesh. The
# table `intent` holds the DesiredState, `strangers` holds the unmanaged peers, and the column `lifeline`
# marks a fallback link.
_FORMAT_1 = """
CREATE TABLE intent (id INTEGER PRIMARY KEY CHECK (id = 1), json BLOB NOT NULL);
CREATE TABLE rollouts (id INTEGER PRIMARY KEY, json BLOB NOT NULL);
CREATE TABLE events (id INTEGER PRIMARY KEY, at REAL, kind TEXT, text TEXT, rollout INTEGER);
CREATE TABLE routers (node TEXT NOT NULL, report BLOB NOT NULL, age_s REAL NOT NULL);
CREATE TABLE links (a TEXT NOT NULL, b TEXT NOT NULL, lifeline INTEGER NOT NULL, silent INTEGER NOT NULL);
CREATE TABLE signal (tx TEXT, rx TEXT, band TEXT, dbm REAL NOT NULL, samples INTEGER NOT NULL, age_s REAL);
CREATE TABLE noise (node TEXT, channel INTEGER, dbm REAL NOT NULL, samples INTEGER NOT NULL, age_s REAL);
CREATE TABLE busy (node TEXT, channel INTEGER, share REAL NOT NULL);
CREATE TABLE traffic (peer TEXT, node TEXT, bytes_per_s REAL NOT NULL);
CREATE TABLE strangers (node TEXT, mac TEXT, channel INTEGER, dbm REAL NOT NULL, age_s REAL);
"""
# A path whose `dbm` is NULL shares the filter in the table `signal`. Format 2 came with plans for throughput,
# so its first plan waits for the operator.
_TO_FORMAT_2 = """
CREATE TABLE signal_paths (
    tx TEXT, rx TEXT, band TEXT, tx_radio TEXT, rx_radio TEXT, dbm REAL, samples INTEGER, age_s REAL
);
INSERT OR IGNORE INTO intent SELECT 1, '{}' FROM routers;
UPDATE intent SET json = CAST(json_set(CAST(json AS TEXT), '$.upgraded', json('true')) AS BLOB);
"""
# Format 3 also has locks and logins in the DesiredState, which an earlier release would ignore.
_TO_FORMAT_3 = "ALTER TABLE events ADD COLUMN operator TEXT;"
_TO_FORMAT_4 = f"""
CREATE TABLE bit_rates (
    tx TEXT, rx TEXT, channel INTEGER, width_mhz INTEGER,
    log_mbps REAL NOT NULL, log_variance REAL NOT NULL, samples INTEGER NOT NULL, age_s REAL, retry_share REAL
);
{SAMPLE_TABLES}
"""
_TO_FORMAT_5 = """
CREATE TABLE radar (
    node TEXT, channels BLOB NOT NULL, heard INTEGER, age_s REAL NOT NULL, origin TEXT, is_over INTEGER
);
"""
# Each leads from the format of its index to the next.
_MIGRATIONS = (_FORMAT_1, _TO_FORMAT_2, _TO_FORMAT_3, _TO_FORMAT_4, _TO_FORMAT_5)
DATABASE_VERSION = len(_MIGRATIONS)


class Database:
    """Saves and loads the controller's state in SQLite, so that the state survives a restart."""

    def __init__(self, path: Path | None = None) -> None:
        """Without a path, the database is kept in memory."""
        # The event loop is the only user, but need not be the thread that opened it.
        self._db = sqlite3.connect(path or ":memory:", check_same_thread=False)
        self.samples = Samples(self._db)
        try:
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version > DATABASE_VERSION:
                raise InputError(f"{path}: written by a later release (format {version}); upgrade meshtune")
            if version < DATABASE_VERSION:
                steps = "".join(_MIGRATIONS[version:])
                self._db.executescript(f"BEGIN; {steps} PRAGMA user_version = {DATABASE_VERSION}; COMMIT;")
        except BaseException:
            self._db.close()
            raise

    @classmethod
    def open(cls, path: Path) -> "Database":
        """Open and read through a file. A corrupt one is set aside, and the mesh is learnt afresh."""
        database = None
        try:
            database = cls(path)
            database.read_everything()
            return database
        except (sqlite3.DatabaseError, ValueError, TypeError, KeyError) as error:
            if database:
                database.close()
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
            damaged = code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
            if isinstance(error, InputError) or not damaged:
                raise
            log.error(
                "%s is corrupt (%s); kept as %s. Learning the mesh again.", path, error, set_aside(path)
            )
            return cls(path)

    def copy(self) -> "Database":
        """A copy in memory, of what has been saved so far."""
        copy = Database()
        self._db.backup(copy._db)
        return copy

    def as_bytes(self) -> bytes:
        return self._db.serialize()

    def try_writing(self) -> None:
        """Raises sqlite3.Error unless there is room for an order. The contents stay as they are."""
        with self._db:
            added = self._db.execute("INSERT INTO events (text) VALUES (zeroblob(65536))")
            self._db.execute("DELETE FROM events WHERE id = ?", (added.lastrowid,))

    def close(self) -> None:
        self._db.close()

    def save(self, desired_state: DesiredState, *rollouts: Rollout) -> None:
        """One transaction, so that the target and the rollout towards it never disagree."""
        with self._db:
            self._db.execute("REPLACE INTO intent VALUES (1, ?)", (encode(desired_state),))
            for rollout in rollouts:
                self._db.execute("REPLACE INTO rollouts VALUES (?, ?)", (rollout.id, encode(rollout)))
                self._db.execute(
                    "DELETE FROM rollouts WHERE id NOT IN (SELECT id FROM rollouts ORDER BY id DESC LIMIT ?)",
                    (KEPT_ROLLOUTS,),
                )

    def desired_state(self) -> DesiredState:
        row = self._db.execute("SELECT json FROM intent").fetchone()
        return build(DesiredState, parse_json(row[0])) if row else DesiredState()

    def rollouts(self, limit: int) -> list[Rollout]:
        """Newest first."""
        return [self.rollout(number) for number in self.rollout_ids()[:limit]]

    def rollout_ids(self) -> list[int]:
        """Newest first."""
        return [number for (number,) in self._db.execute("SELECT id FROM rollouts ORDER BY id DESC")]

    def rollout(self, number: int) -> Rollout:
        (document,) = self._db.execute("SELECT json FROM rollouts WHERE id = ?", (number,)).fetchone()
        return build(Rollout, parse_json(document))

    def add_event(self, at: float, kind: str, text: str, rollout: int | None, by: str | None = None) -> None:
        """However many routers come and go, they push no order or rollout out of the history."""
        is_presence = kind in PRESENCE_KINDS
        alike = f"(kind IN ({', '.join('?' * len(PRESENCE_KINDS))})) = ?"
        with self._db:
            self._db.execute("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?)", (at, kind, text, rollout, by))
            self._db.execute(
                f"DELETE FROM events WHERE id IN (SELECT id FROM events WHERE {alike} "
                "ORDER BY id DESC LIMIT -1 OFFSET ?)",
                (*PRESENCE_KINDS, is_presence, KEPT_PRESENCE_EVENTS if is_presence else KEPT_EVENTS),
            )

    def events(self, limit: int) -> list[Event]:
        """Newest first."""
        return [
            Event(*row) for row in self._db.execute("SELECT * FROM events ORDER BY id DESC LIMIT ?", (limit,))
        ]

    def save_mesh(self, mesh: MeshState, now_s: float) -> None:
        measured, links = mesh.measurements, mesh.links
        reports = (
            (
                node,
                router,
                tuple(replace(info, setting=router.settings[info.name]) for info in router.report.radios),
            )
            for node, router in mesh.inventory.routers.items()
        )
        tables = {
            "routers (?, ?, ?)": (
                (
                    node,
                    encode(replace(router.report, status=router.status, radios=radios, heard=(), noise=())),
                    now_s - router.heard_at_s,
                )
                for node, router, radios in reports
            ),
            "links (?, ?, ?, ?)": (
                (*pair, pair in links.fallback_links, pair in links.silent) for pair in links.designated
            ),
            "signal (?, ?, ?, ?, ?, ?)": (
                (*way, band, level.dbm, level.samples, now_s - level.at_s)
                for way, levels in measured.signals.strongest.items()
                for band, level in levels.items()
            ),
            "signal_paths (?, ?, ?, ?, ?, ?, ?, ?)": (
                (*way, *path, None, None, None)
                if level is measured.signals.strongest[way][path[0]]
                else (*way, *path, level.dbm, level.samples, now_s - level.at_s)
                for way, paths in measured.signals.paths.items()
                for path in paths
                for level in [measured.signals.level(way, path)]
            ),
            "noise (?, ?, ?, ?, ?)": (
                (*key, level.dbm, level.samples, now_s - level.at_s) for key, level in measured.noise.items()
            ),
            "strangers (?, ?, ?, ?, ?)": (
                (node, *key, dbm, now_s - at_s)
                for node, seen in mesh.unmanaged_peers.seen_by.items()
                for key, (dbm, at_s) in seen.items()
            ),
            "bit_rates (?, ?, ?, ?, ?, ?, ?, ?, ?)": (
                (
                    tx,
                    rx,
                    *astuple(at),
                    rate.log_mbps,
                    rate.log_variance,
                    rate.samples,
                    now_s - rate.at_s,
                    retries,
                )
                for tx, rx, at, rate, retries in mesh.performance.rates(now_s)
            ),
            "radar (?, ?, ?, ?, ?, ?)": (
                (hit.node, encode(hit.channels), hit.heard, now_s - hit.at_s, hit.origin, hit.is_over)
                for hit in mesh.radar.hits
            ),
            "busy (?, ?, ?)": ((*key, share) for key, share in measured.busy.measured.items()),
            "traffic (?, ?, ?)": ((*key, rate) for key, rate in measured.bytes_per_s.items()),
        }
        with self._db:
            for layout, rows in tables.items():
                table, marks = layout.split(" ", 1)
                self._db.execute(f"DELETE FROM {table}")
                self._db.executemany(f"INSERT INTO {table} VALUES {marks}", rows)

    def load_mesh(self, mesh: MeshState, now_s: float) -> None:
        measured, links, rows = mesh.measurements, mesh.links, self._db.execute
        for node, report, age_s in rows("SELECT * FROM routers"):
            mesh.restore(node, decode_report(report), now_s - age_s)
        for a, b, is_fallback, silent in rows("SELECT * FROM links"):
            (links.fallback_links if is_fallback else links.strong).add((a, b))
            if silent:
                links.silent.add((a, b))
        for tx, rx, band, dbm, samples, age_s in rows("SELECT * FROM signal"):
            measured.signals.strongest.setdefault((tx, rx), {})[band] = RssFilter(dbm, now_s - age_s, samples)
        for tx, rx, band, tx_radio, rx_radio, dbm, samples, age_s in rows("SELECT * FROM signal_paths"):
            shared = measured.signals.strongest[tx, rx][band]
            level = shared if dbm is None else RssFilter(dbm, now_s - age_s, samples)
            measured.signals.paths.setdefault((tx, rx), {})[band, tx_radio, rx_radio] = level
        for node, channel, dbm, samples, age_s in rows("SELECT * FROM noise"):
            measured.noise[node, channel] = RssFilter(dbm, now_s - age_s, samples)
        for node, mac, channel, dbm, age_s in rows("SELECT * FROM strangers"):
            mesh.unmanaged_peers.seen_by.setdefault(node, {})[mac, channel] = dbm, now_s - age_s
        for tx, rx, channel, width_mhz, mean, variance, samples, age_s, retries in rows(
            "SELECT * FROM bit_rates"
        ):
            rate = RateFilter(mean, variance, samples, now_s - age_s)
            mesh.performance.restore(DirectedRate(tx, rx, Setting(channel, width_mhz), rate, retries))
        mesh.radar.hits = [
            RadarHit(node, tuple(parse_json(channels)), bool(heard), now_s - age_s, origin, bool(is_over))
            for node, channels, heard, age_s, origin, is_over in rows("SELECT * FROM radar")
        ]
        mesh.radar.update(measured.signals.strongest, now_s, may_return=False)
        measured.busy.measured = {
            (node, channel): share for node, channel, share in rows("SELECT * FROM busy")
        }
        measured.bytes_per_s = {(peer, node): rate for peer, node, rate in rows("SELECT * FROM traffic")}

    def read_everything(self) -> None:
        (verdict,) = self._db.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise sqlite3.DatabaseError(verdict)
        self.desired_state()
        self.rollouts(KEPT_ROLLOUTS)
        self.load_mesh(MeshState(ControllerConfig()), 0.0)

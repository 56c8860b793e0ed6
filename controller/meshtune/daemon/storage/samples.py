"""The samples behind the console's charts.

Both tables are rings of a fixed number of rows. They are not cut by age, so a wrong clock cannot empty them.
"""

import sqlite3
from collections.abc import Iterable
from typing import NamedTuple

WEEK_S = 7 * 86_400.0
KEPT_MESH_SAMPLES = 2500
KEPT_LINK_SAMPLES = 200_000

SAMPLE_TABLES = """
CREATE TABLE mesh_samples (
    at REAL, routers INTEGER, routers_online INTEGER, links_down INTEGER,
    router_mbps REAL, traffic_mbps REAL, busy_share REAL, retry_share REAL, rtt_ms REAL
);
CREATE TABLE link_samples (
    a TEXT, b TEXT, at REAL, up INTEGER, channel INTEGER, width_mhz INTEGER, rss_dbm REAL,
    bit_rate_mbps REAL, traffic_mbps REAL, busy_share REAL, retry_share REAL, rtt_ms REAL
);
CREATE INDEX link_samples_by_link ON link_samples (a, b);
"""


class MeshSample(NamedTuple):
    at: float  # Unix time
    routers: int
    routers_online: int  # the fewest since the last sample
    links_down: int  # the most
    router_mbps: float | None
    traffic_mbps: float | None
    busy_share: float | None
    retry_share: float | None
    rtt_ms: float | None


class LinkSample(NamedTuple):
    at: float
    up: bool  # all the time since the last sample
    channel: int | None = None
    width_mhz: int | None = None
    rss_dbm: float | None = None
    bit_rate_mbps: float | None = None
    traffic_mbps: float | None = None
    busy_share: float | None = None
    retry_share: float | None = None
    rtt_ms: float | None = None


class Samples:
    """Reads and writes the two tables of samples."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def add(self, mesh: MeshSample, links: Iterable[tuple[tuple[str, str], LinkSample]]) -> None:
        with self._db:
            self._db.execute("INSERT INTO mesh_samples VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", mesh)
            self._db.executemany(
                "INSERT INTO link_samples VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                ((*pair, *sample) for pair, sample in links),
            )
            for table, kept in (("mesh_samples", KEPT_MESH_SAMPLES), ("link_samples", KEPT_LINK_SAMPLES)):
                self._db.execute(
                    f"DELETE FROM {table} WHERE rowid <= (SELECT max(rowid) FROM {table}) - ?", (kept,)
                )

    def of_mesh(self, until: float) -> list[MeshSample]:
        """The week up to this Unix time, oldest first."""
        rows = self._db.execute(
            "SELECT * FROM mesh_samples WHERE at BETWEEN ? AND ? ORDER BY at", (until - WEEK_S, until)
        )
        return [MeshSample(*row) for row in rows]

    def of_link(self, a: str, b: str, until: float) -> list[LinkSample]:
        rows = self._db.execute(
            "SELECT * FROM link_samples WHERE (a = ? AND b = ? OR a = ? AND b = ?) AND at BETWEEN ? AND ? "
            "ORDER BY at",
            (a, b, b, a, until - WEEK_S, until),
        )
        return [LinkSample(at, bool(up), *rest) for _, _, at, up, *rest in rows]

    def rename(self, old: str, new: str) -> None:
        with self._db:
            for end in ("a", "b"):
                self._db.execute(f"UPDATE link_samples SET {end} = ? WHERE {end} = ?", (new, old))

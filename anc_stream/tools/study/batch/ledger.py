"""Keep a batch's state in SQLite, with a row per input and algorithm, so memory stays flat."""

import json
import os
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from anc_stream.errors import AncError
from anc_stream.files import versions

Row = dict[str, Any]
_APPLICATION = 0x414E4353  # "ANCS"
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {versions.BATCH};
CREATE TABLE runs (
    input BLOB NOT NULL,         -- relative to the inputs' common folder
    algo TEXT NOT NULL,
    fingerprint TEXT NOT NULL,   -- of the input's size and time, and of the settings
    wanted INTEGER NOT NULL,     -- 1 if the latest command includes it
    status TEXT NOT NULL,        -- pending, ok or failed
    total_db REAL,
    details TEXT,                -- JSON: the other columns of summary.csv
    PRIMARY KEY (input, algo)
) WITHOUT ROWID;
COMMIT;
"""


class Ledger:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._db = database

    def start_scan(self) -> None:
        self._db.execute("UPDATE runs SET wanted = 0")
        self._db.execute("CREATE TEMP TABLE inputs (identity TEXT PRIMARY KEY) WITHOUT ROWID")

    def note_input(self, status: os.stat_result) -> None:
        self._db.execute(
            "INSERT OR IGNORE INTO inputs VALUES (?)", (f"{status.st_dev} {status.st_ino}",)
        )

    def is_input(self, status: os.stat_result) -> bool:
        query = "SELECT 1 FROM inputs WHERE identity = ?"
        return self._db.execute(query, (f"{status.st_dev} {status.st_ino}",)).fetchone() is not None

    def want(self, relative: Path, algo: str, fingerprint: str, intact: bool) -> None:
        """Note a wanted run.

        It stays finished if nothing has changed and its files are `intact`.
        """
        self._db.execute(
            """INSERT INTO runs VALUES (?, ?, ?, 1, 'pending', NULL, NULL)
            ON CONFLICT (input, algo) DO UPDATE SET wanted = 1, fingerprint = excluded.fingerprint,
            status = CASE WHEN status = 'ok' AND fingerprint = excluded.fingerprint AND ?
                THEN 'ok' ELSE 'pending' END""",
            (os.fsencode(relative), algo, fingerprint, intact),
        )

    def table_digests(self) -> list[str]:
        """Return those of every summary.csv that the batch has written."""
        return [digest for (digest,) in self._db.execute("SELECT digest FROM tables")]

    def note_table(self, digest: str) -> None:
        self._db.execute("INSERT OR IGNORE INTO tables VALUES (?)", (digest,))
        self._db.commit()

    def commit(self) -> None:
        self._db.commit()

    def count(self, status: str) -> int:
        query = "SELECT count(*) FROM runs WHERE wanted AND status = ?"
        return int(self._db.execute(query, (status,)).fetchone()[0])

    def walk(self, status: str) -> Iterator[tuple[Path, str, dict[str, Any]]]:
        """Yield each such run with its details. The ledger may be written meanwhile."""
        query = """SELECT input, algo, details FROM runs WHERE wanted AND status = ?
            AND (input, algo) > (?, ?) ORDER BY input, algo LIMIT 256"""
        last = (b"", "")
        while page := self._db.execute(query, (status, *last)).fetchall():
            for name, algo, details in page:
                yield Path(os.fsdecode(name)), algo, json.loads(details or "{}")
            last = page[-1][:2]

    def finish(self, relative: Path, algo: str, details: dict[str, Any]) -> None:
        self._db.execute(
            "UPDATE runs SET status = ?, total_db = ?, details = ? WHERE input = ? AND algo = ?",
            (
                "failed" if "reason" in details else "ok",
                details.get("total_db"),
                json.dumps(details),
                os.fsencode(relative),
                algo,
            ),
        )
        self._db.commit()

    def rows(
        self, status: str = "%", *, key: Callable[[Row], float] | None = None, limit: int = -1
    ) -> Iterator[Row]:
        """Yield the rows by their names, or with the highest `key` first."""
        order = "sort_key(details) DESC, input" if key else "input, algo"
        if key:
            self._db.create_function("sort_key", 1, lambda text: key(json.loads(text or "{}")))
        query = f"""SELECT input, algo, status, details FROM runs
            WHERE wanted AND status LIKE ? ORDER BY {order} LIMIT ?"""
        for name, algo, found, details in self._db.execute(query, (status, limit)):
            yield {
                "input": os.fsdecode(name),
                "algo": algo,
                "status": found,
                **json.loads(details or "{}"),
            }


@contextmanager
def open_ledger(path: Path) -> Iterator[Ledger]:
    database = None
    try:
        database = sqlite3.connect(path, timeout=0.5)
        # Exclusive, which keeps a second batch out and lets the log work on network file systems.
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        if database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0] == 0:
            database.executescript(_SCHEMA)
        if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
            raise AncError(f"{path} is not a batch's state. Move it away, or choose another -o.")
        (version,) = database.execute("PRAGMA user_version").fetchone()
        versions.check_version(path, version, versions.BATCH)
        database.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA cache_size = -512"
        )
        database.execute("CREATE TABLE IF NOT EXISTS tables (digest TEXT PRIMARY KEY)")
        yield Ledger(database)
    except sqlite3.Error as error:
        if "locked" in str(error):
            raise AncError(
                f"{path.parent} is being written by another batch. "
                "Wait for it, or choose another -o."
            ) from None
        raise AncError(
            f"Cannot use {path}: {error}. Check the free space, or delete it to start afresh."
        ) from None
    finally:
        if database is not None:
            database.close()

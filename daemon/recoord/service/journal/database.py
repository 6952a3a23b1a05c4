"""Stores the journal in SQLite: each decision with its inputs, commands and read-backs, and the state for a restart."""

import json
import secrets
import sqlite3
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from recoord.control.actions import Decision
from recoord.control.events import RelayReport
from recoord.control.persistence.kinds import Key
from recoord.control.stored_settings import further_json
from recoord.formats.errors import InputError
from recoord.formats.messages.problem_json import feeder_to_json
from recoord.formats.messages.results import feeder_json, finite, settings_json, violation_json
from recoord.protection.settings import Setting

FILE_NAME = "journal.sqlite3"

# Script N takes a journal from format N to N + 1. A released script is never edited: add the next.
MIGRATIONS = (
    """
    CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE decisions (
        id INTEGER PRIMARY KEY AUTOINCREMENT, ts REAL NOT NULL, kind TEXT NOT NULL, feeder TEXT, plan TEXT,
        alarm INTEGER NOT NULL, reason TEXT NOT NULL, details TEXT NOT NULL
    );
    CREATE INDEX decisions_by_plan ON decisions (plan);
    CREATE TABLE commands (
        decision INTEGER NOT NULL REFERENCES decisions ON DELETE CASCADE, relay TEXT NOT NULL,
        revision INTEGER NOT NULL, expires REAL NOT NULL, pickup_a REAL NOT NULL, tds REAL NOT NULL, curve TEXT NOT NULL
    );
    CREATE INDEX commands_by_decision ON commands (decision);
    CREATE TABLE readbacks (
        id INTEGER PRIMARY KEY, ts REAL NOT NULL, relay TEXT NOT NULL, revision INTEGER NOT NULL,
        pickup_a REAL NOT NULL, tds REAL NOT NULL, curve TEXT NOT NULL, picked_up INTEGER NOT NULL, error TEXT
    );
    CREATE INDEX readbacks_by_command ON readbacks (relay, revision);
    CREATE TABLE state (kind TEXT NOT NULL, name TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (kind, name));
    """,
    "",  # Format 2 has the same tables. Their JSON may have the rules of study format 2, and further kinds of state.
    # Format 3 has the earth and high-set elements of a setting, as JSON. Its state and details may have them too.
    "ALTER TABLE commands ADD COLUMN further TEXT; ALTER TABLE readbacks ADD COLUMN further TEXT;",
    "",  # Format 4 has the same tables. A rejection in its state names the form of its digest.
)
_PRUNE_ROWS = 500


class Entry(NamedTuple):
    """One decision, and the time by the wall clock at which it was noted."""

    ts: float
    decision: Decision


def open_database(path: Path, *, read_only: bool) -> sqlite3.Connection:
    """Open a journal, and bring it to today's format unless it is only to be read.

    Raise `InputError` if a later release wrote it, and `sqlite3.Error` for other trouble.
    """
    uri = f"{path.absolute().as_uri()}?mode={'ro' if read_only else 'rwc'}"
    db = sqlite3.connect(uri, uri=True, timeout=0.5, check_same_thread=False)
    try:
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if version > len(MIGRATIONS):
            raise InputError(path, f"has format {version}; this release reads up to {len(MIGRATIONS)}")
        if not read_only:
            db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON;")
            for number, script in enumerate(MIGRATIONS[version:], version + 1):
                db.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")
    except (InputError, sqlite3.Error):
        db.close()
        raise
    return db


class Journal:
    """Writes and prunes one area's journal, and loads its saved state.

    Only one thread may use it at a time. Its methods raise `sqlite3.Error` or `OSError` if the journal cannot be used.
    """

    def __init__(self, path: Path, area: str) -> None:
        self._path, self._db = path, open_database(path, read_only=False)
        self._inode = path.stat().st_ino
        with self._db:
            self._db.executemany(
                "INSERT OR IGNORE INTO meta VALUES (?, ?)", [("id", secrets.token_hex(8)), ("area", area)]
            )
        meta = dict(self._db.execute("SELECT key, value FROM meta"))
        self.id: str = meta["id"]
        if meta["area"] != area:
            self.close()
            raise InputError(path, f"belongs to the area {meta['area']!r}; give {area!r} a state_dir of its own")

    def close(self) -> None:
        self._db.close()

    def load_state(self) -> dict[Key, Any]:
        return {(kind, name): json.loads(value) for kind, name, value in self._db.execute("SELECT * FROM state")}

    def write(self, entries: Sequence[Entry], readbacks: Sequence[RelayReport], state: Mapping[Key, Any]) -> None:
        """Write all of this or none of it, and return once it is on disk. A state of None is deleted."""
        if self._path.stat().st_ino != self._inode:  # SQLite would go on writing to a file that has no name.
            raise OSError(f"{self._path} has been replaced")
        with self._db as db:
            for ts, decision in entries:
                row = (ts, decision.kind, decision.feeder, decision.plan, decision.alarm, decision.reason)
                cursor = db.execute(
                    "INSERT INTO decisions VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", (*row, _details(decision))
                )
                commands = [(cursor.lastrowid, *x[:3], *x.setting, _further(x.setting)) for x in decision.commands]
                db.executemany("INSERT INTO commands VALUES (?, ?, ?, ?, ?, ?, ?, ?)", commands)
            reports = [
                (r.ts, r.relay, r.revision, *r.setting, r.picked_up, r.error, _further(r.setting)) for r in readbacks
            ]
            db.executemany("INSERT INTO readbacks VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)", reports)
            kept = [(*key, json.dumps(value)) for key, value in state.items() if value is not None]
            db.executemany("INSERT OR REPLACE INTO state VALUES (?, ?, ?)", kept)
            gone = [key for key, value in state.items() if value is None]
            db.executemany("DELETE FROM state WHERE kind = ? AND name = ?", gone)

    def prune(self, before: float, max_bytes: float) -> bool:
        """Drop a batch of the oldest history, and never the state. Returns whether there may be more to drop."""
        pages, free, size = (
            self._db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count", "page_size")
        )
        if (pages - free) * size > max_bytes:
            times = [
                [ts for (ts,) in self._db.execute(f"SELECT ts FROM {table} ORDER BY id LIMIT {_PRUNE_ROWS // 10}")]
                for table in ("decisions", "readbacks")
            ]
            before = max(before, min((oldest[-1] + 1e-6 for oldest in times if oldest), default=before))
        with self._db as db:
            oldest = "DELETE FROM {0} WHERE id IN (SELECT id FROM {0} ORDER BY id LIMIT ?) AND ts < ?"
            dropped = [
                db.execute(oldest.format(table), (_PRUNE_ROWS, before)).rowcount for table in ("decisions", "readbacks")
            ]
        return any(dropped)


def _further(setting: Setting) -> str | None:
    return json.dumps(further_json(setting), separators=(",", ":")) if setting.further or setting.group else None


def _details(decision: Decision) -> str:
    details: dict[str, Any] = {
        key: finite(value) if isinstance(value, float) else value for key, value in decision.details.items()
    }
    if decision.inputs is not None and decision.result is not None:
        details |= feeder_json(decision.result) | {
            "inputs": feeder_to_json(decision.inputs),
            "settings": settings_json(decision.result.settings),
            "active": settings_json(details["active"]),
            "violations": [violation_json(violation) for violation in details["violations"]],
        }
    return json.dumps(details, separators=(",", ":"))

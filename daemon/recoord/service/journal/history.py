"""Reads the journal, while the daemon runs or not, and checks past plans again."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from recoord.control.stored_settings import setting_from_json, setting_from_row
from recoord.formats.errors import InputError
from recoord.formats.messages.problem_json import feeder_from_json
from recoord.protection.checker import Violation, check_feeder
from recoord.protection.steps import StepChecker
from recoord.service.journal.database import FILE_NAME, open_database

_COMMANDS = """
    SELECT relay, revision, expires, pickup_a, tds, curve, {further} AS further,
        (SELECT min(ts) FROM readbacks r WHERE (r.relay, r.revision, r.curve) = (c.relay, c.revision, c.curve)
            AND r.pickup_a = c.pickup_a AND r.tds = c.tds {same_further}) AS confirmed
    FROM commands c WHERE decision = ?
"""


def read_history(state_dir: Path, limit: int, plan: str | None = None) -> list[dict[str, Any]]:
    """Return the latest decisions, with the oldest first.

    With `plan`, return all those of that plan and of the earlier plans that it includes.
    """
    path = state_dir / FILE_NAME
    if not path.exists():
        raise InputError(path, "there is no journal; has the daemon run with this state_dir?")
    try:
        with closing(open_database(path, read_only=True)) as db:
            has_further = db.execute("PRAGMA user_version").fetchone()[0] >= 3
            commands = _COMMANDS.format(
                further="further" if has_further else "NULL", same_further="AND r.further IS c.further" * has_further
            )
            db.row_factory = sqlite3.Row
            if plan is None:
                rows = db.execute("SELECT * FROM decisions ORDER BY id DESC LIMIT ?", (limit,)).fetchall()[::-1]
            else:
                rows = _of_plan(db, plan)
                included = (json.loads(row["details"]).get("includes", ()) for row in rows if row["kind"] == "plan")
                earlier = [row for numbers in included for number in numbers for row in _of_plan(db, number)]
                rows = sorted([*rows, *earlier], key=lambda row: row["id"])
            return [
                dict(row)
                | {"alarm": bool(row["alarm"]), "details": json.loads(row["details"])}
                | {"commands": [_command(dict(command)) for command in db.execute(commands, (row["id"],))]}
                for row in rows
            ]
    except sqlite3.Error as error:
        raise InputError(path, f"cannot be read: {error}") from None


def _command(row: dict[str, Any]) -> dict[str, Any]:
    further: dict[str, Any] = json.loads(row.pop("further") or "{}")
    return row | further


def _of_plan(db: sqlite3.Connection, plan: str) -> list[Any]:
    return db.execute("SELECT * FROM decisions WHERE plan = ? ORDER BY id", (plan,)).fetchall()


def check_again(decisions: list[dict[str, Any]]) -> list[Violation] | None:
    """Run the checker over one plan's settings and each of its waves. Return None if there is no such plan."""
    checkers: dict[str, StepChecker] = {}
    violations: list[Violation] = []
    for decision in decisions:
        details = decision["details"]
        if decision["kind"] == "plan" and "inputs" in details:
            checker = checkers[decision["plan"]] = StepChecker(feeder_from_json(details["inputs"]))
            if details["settings"]:
                settings = {name: setting_from_json(entry) for name, entry in details["settings"].items()}
                violations += check_feeder(checker.feeder, settings).violations
        elif decision["kind"] == "wave" and decision["plan"] in checkers:
            before = {name: tuple(x and setting_from_row(x) for x in each) for name, each in details["before"].items()}
            wave = {c["relay"]: setting_from_json(c) for c in decision["commands"]}
            violations += checkers[decision["plan"]].check_wave(before, wave)
    return violations if any(decision["kind"] == "plan" for decision in decisions) else None

"""The steady times in saved state. They are saved by the wall clock, as the next process has a steady clock of its own.

Stamps and expiries that are part of a message stay as they were written.
"""

from collections.abc import Mapping
from typing import Any

Key = tuple[str, str]
RELAY_TIMES = ("at", "written_at", "given_up_until", "doubt_until", "picked_up_at", "picked_up_since")
_NAMED = {"relay": RELAY_TIMES, "track": ("at", "arrived"), "feed": ("heard_at", "saved_at")}
_COLUMN = {"peak": 0, "past": 0, "prepared": 3}


def shifted(values: Mapping[Key, Any], by_s: float) -> dict[Key, Any]:
    return {key: _shifted(key[0], value, by_s) if value and by_s else value for key, value in values.items()}


def _shifted(kind: str, value: Any, by_s: float) -> Any:
    if kind in _NAMED:
        return value | {name: value[name] + by_s for name in _NAMED[kind] if name in value}
    if (column := _COLUMN.get(kind)) is not None:
        return [(*row[:column], row[column] + by_s, *row[column + 1 :]) for row in value]
    if kind == "orders":
        return value | {"recent": {name: (at + by_s, action) for name, (at, action) in value["recent"].items()}}
    return value


def in_steady_time(values: Mapping[Key, Any], now: float, wall: float) -> dict[Key, Any]:
    """State that was saved later than it is now shows that the clock has been put back. It counts as just saved."""
    whole = _with_steady_times(values)
    saved_at = (whole.get(("feed", "")) or {}).get("saved_at", wall)
    return shifted(whole, now - max(wall, saved_at))


def _with_steady_times(values: Mapping[Key, Any]) -> dict[Key, Any]:
    """Journal format 1 has only the messages' own stamps."""
    whole, stamps = dict(values), []
    for (kind, name), value in values.items():
        if kind == "relay" and value and value["report"] and "at" not in value:
            whole[kind, name] = value | {"at": value["report"][1]}
            stamps.append(value["report"][1])
        elif kind in ("switch", "topology") and value and not values.get(("track", name)):
            whole["track", name] = {"at": value[kind == "switch"], "accepted": [], "refused": [], "doubt": None}
    if (feed := values.get(("feed", ""))) and "saved_at" not in feed:
        whole["feed", ""] = feed | {"saved_at": max([feed["heard_at"], *stamps])}
    return whole

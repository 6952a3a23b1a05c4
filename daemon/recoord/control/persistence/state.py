"""Turns a controller's state into JSON values by key, and back, for the journal to keep across restarts.

This module treats all kinds of state alike. kinds.py says what they are. Times are saved by the wall clock, because
the next process has a steady clock of its own.
"""

from collections.abc import Iterable
from typing import Any

from recoord.control.controller import Controller
from recoord.control.persistence.kinds import KINDS, Key, State

_NEVER = object()
_PROGRESS = ("feed", "")


class Unsaved:
    """Finds what has changed since it was last saved, by comparing each value's mark with the one it had then."""

    def __init__(self) -> None:
        self._saved: dict[Key, object] = {}
        self._seen: dict[Key, object] = {}
        self._saved_for: tuple[Controller, float] | None = None

    def keys(self, controller: Controller) -> list[Key]:
        """Return the keys that need a write. For a new controller or after a clock's step, that is all of them."""
        if self._saved_for != (present := (controller, controller.area.clock.offset_s)):
            self._saved_for, self._saved = present, {}
        self._seen, saved = _marks(controller), self._saved
        return [key for key, mark in self._seen.items() if saved.get(key, _NEVER) != mark]

    def mark_saved(self, keys: Iterable[Key]) -> None:
        """Note that these values have been written, as they stood at the last call of `keys`."""
        self._saved |= {key: self._seen[key] for key in keys if key in self._seen}


def all_keys(controller: Controller) -> set[Key]:
    return set(_marks(controller))


def export_state(controller: Controller, keys: Iterable[Key], now: float) -> dict[Key, Any]:
    """Return the values of these keys. None stands for a key that is to be deleted."""
    values = {key: KINDS[key[0]].export(controller, key[1]) for key in (_PROGRESS, *keys)}
    values[_PROGRESS]["saved_at"] = now
    return _shifted(values, controller.area.clock.offset_s)


def restore_state(controller: Controller, values: State, now: float) -> None:
    """Put saved state into a new controller.

    State that was saved later than it is now shows that the clock has been put back. It counts as just saved.
    """
    values, wall = _with_times_for_format_1(values), controller.area.clock.wall(now)
    values = _shifted(values, now - max(wall, (values.get(_PROGRESS) or {}).get("saved_at", wall)))
    for own, kind in KINDS.items():
        kind.restore(controller, {name: x for (key, name), x in values.items() if key == own and x is not None}, now)


def merge_states(saved: State, heard: State) -> dict[Key, Any]:
    """Join the journal's state with what a daemon has heard while it could not read it, and so commanded nothing."""
    return {**saved, **{key: value for key in heard if (value := KINDS[key[0]].merged(key, saved, heard))}}


def _marks(controller: Controller) -> dict[Key, object]:
    return {(key, name): mark for key, kind in KINDS.items() for name, mark in kind.marks(controller).items()}


def _shifted(values: State, by_s: float) -> dict[Key, Any]:
    return {key: KINDS[key[0]].shifted(x, by_s) if x and by_s and key[0] in KINDS else x for key, x in values.items()}


def _with_times_for_format_1(values: State) -> dict[Key, Any]:
    """Add the times that journal format 1 lacks. The messages' own stamps stand in for them."""
    whole, stamps = dict(values), []
    for (kind, name), value in values.items():
        if kind == "relay" and value and value["report"] and "at" not in value:
            whole[kind, name] = value | {"at": value["report"][1]}
            stamps.append(value["report"][1])
        elif kind in ("switch", "topology") and value and not values.get(("track", name)):
            whole["track", name] = {"at": value[kind == "switch"], "accepted": [], "refused": [], "doubt": None}
    if (progress := values.get(_PROGRESS)) and "saved_at" not in progress:
        whole[_PROGRESS] = progress | {"saved_at": max([progress["heard_at"], *stamps])}
    return whole

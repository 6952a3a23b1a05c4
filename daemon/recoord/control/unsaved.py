"""What has changed since it was last saved, found by comparing the state with a mark of it as it then was."""

from collections.abc import Iterable
from operator import attrgetter

from recoord.control.controller import Controller
from recoord.control.relay_view import RelayView
from recoord.control.saved_times import Key

_NEVER = object()
_PASSING = ("report", "open_commands", "at", "spoke_at")
_lasting = attrgetter(*(name for name in vars(RelayView()) if name not in _PASSING))


class Unsaved:
    def __init__(self) -> None:
        self._saved: dict[Key, object] = {}
        self._seen: dict[Key, object] = {}
        self._offset_s = 0.0

    def keys(self, controller: Controller) -> list[Key]:
        if self._offset_s != controller.area.clock.offset_s:  # Times are saved by the wall clock.
            self._offset_s, self._saved = controller.area.clock.offset_s, {}
        self._seen, saved = _marks(controller), self._saved
        return [key for key, mark in self._seen.items() if saved.get(key, _NEVER) != mark]

    def mark_saved(self, keys: Iterable[Key]) -> None:
        """As they stood at the last call of `keys`."""
        self._saved |= {key: self._seen[key] for key in keys if key in self._seen}


def _marks(controller: Controller) -> dict[Key, object]:
    """Each is cheap to make and to compare, and differs whenever the saved value should."""
    area, conditions = controller.area, controller.area.conditions
    standing = area.foresight.preparations.standing.values()
    marks: dict[Key, object] = {
        ("topology", ""): conditions.topology or conditions.misfit,
        ("underived", ""): conditions.derivation.behind,
        ("orders", ""): (area.holds.get("paused"), tuple(controller.orders.recent)),
        ("rejected", ""): dict(area.rejections),
        ("prepared", ""): [(preparation.id, preparation.was_ready) for preparation in standing],
    }
    for name, view in area.views.items():
        marks["relay", name] = _mark_of(view)
        marks["peak", name] = conditions.peaks[name].version
        marks["goal", name] = area.goals.get(name)
        marks["past", name] = conditions.past.of.get(name)
    marks |= {("switch", name): position for name, position in conditions.switches.items()}
    marks |= {("track", name): (x.arrived, x.doubt, x.refused) for name, x in conditions.tracks.items()}
    return marks


def _mark_of(view: RelayView) -> object:
    """All but the times of a heartbeat, which are not worth a write each."""
    return view.report and view.report[2:], view.held is None, tuple(view.open_commands), _lasting(view)

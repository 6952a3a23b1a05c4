"""Everything that outlasts a restart. `KINDS`, at the end, is the one list of it.

To save something new, add a subclass of `Kind` there. The kinds' keys and the shapes of their values are part of the
journal's format, so a released shape has to stay readable.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from operator import attrgetter
from typing import Any, TypeAlias

from recoord.control import events as e
from recoord.control import reasons as r
from recoord.control.actions import Command, Decision
from recoord.control.area.plans import Goal
from recoord.control.area.rejections.standing import Rejection
from recoord.control.controller import Controller
from recoord.control.readiness.preparations import Preparation
from recoord.control.relays.relay_view import RelayView, can_be_sent
from recoord.control.stored_settings import setting_from_row, setting_row
from recoord.control.telemetry.conditions import TOPOLOGY
from recoord.control.telemetry.past import PastConditions
from recoord.control.telemetry.topology_rows import fingerprint_of
from recoord.control.telemetry.track import Track
from recoord.control.wording import words
from recoord.network.transfers.next_states import Switching
from recoord.protection.readiness import Duty

Key: TypeAlias = tuple[str, str]
"""A kind's key in `KINDS`, and the id of a relay or a switch. The id is empty where an area has one such value."""
State: TypeAlias = Mapping[Key, Any]
ByName: TypeAlias = Mapping[str, Any]


class Kind(ABC):
    """One kind of saved state: how to tell that it has changed, write it as JSON values, and read it back."""

    time_keys: tuple[str, ...] = ()
    """If a value is a dictionary, the keys of its steady times. A stamp that is part of a message is not one."""
    time_column: int | None = None
    """If a value is a list of rows, the place of the steady time in each."""

    def marks(self, controller: Controller) -> ByName:
        """Return a mark for each value, by name. It is cheap to make and compare, and changes when a write is needed.

        By default, an area has one value of the kind, and that is its own mark.
        """
        return {"": self.export(controller, "")}

    @abstractmethod
    def export(self, controller: Controller, name: str) -> Any:
        """Return one value, or None to have it deleted. It must share nothing changeable with the controller."""

    @abstractmethod
    def restore(self, controller: Controller, saved: ByName, now: float) -> None:
        """Put the saved values into a new controller, and pass over those that the study has no place for."""

    def shifted(self, value: Any, by_s: float) -> Any:
        """Return the value with its times moved, from the steady clock to the wall clock or back."""
        if (column := self.time_column) is not None:
            return [(*row[:column], row[column] + by_s, *row[column + 1 :]) for row in value]
        return value | {x: value[x] + by_s for x in self.time_keys if x in value} if self.time_keys else value

    def merged(self, key: Key, saved: State, heard: State) -> Any:
        """Return the value to go on with, when the journal could be read only after the daemon had heard things."""
        old, new = saved.get(key), heard.get(key)
        return self.joined(old, new) if old and new else new or old

    def joined(self, old: Any, new: Any) -> Any:
        """Return one value for the two that `merged` has found. By default, rows add up, and otherwise the new wins."""
        return new if self.time_column is None else [*old, *new]


class _Switches(Kind):
    """The last position that was accepted for each switch."""

    def marks(self, controller: Controller) -> ByName:
        return controller.area.conditions.switches

    def export(self, controller: Controller, name: str) -> Any:
        return controller.area.conditions.switches[name]

    def restore(self, controller: Controller, saved: ByName, now: float) -> None:
        known = _switches_of(controller)
        controller.area.conditions.switches |= {x: e.SwitchPosition(*row) for x, row in saved.items() if x in known}

    def joined(self, old: Any, new: Any) -> Any:
        return old if old[1] > new[1] else new  # The later stamp wins.


class _Tracks(Kind):
    """The recent messages about each switch or the topology, and any doubt that they have left."""

    time_keys = ("at", "arrived")

    def marks(self, controller: Controller) -> ByName:
        return {name: (x.arrived, x.doubt, x.refused) for name, x in controller.area.conditions.tracks.items()}

    def export(self, controller: Controller, name: str) -> Any:
        track = controller.area.conditions.tracks[name]
        return {key: value for key, value in vars(track).items() if value != -math.inf}

    def restore(self, controller: Controller, saved: ByName, now: float) -> None:
        conditions = controller.area.conditions
        known = {TOPOLOGY} if conditions.study.network is None else _switches_of(controller)
        for name, value in ((name, value) for name, value in saved.items() if name in known):
            messages = {key: [(ts, content) for ts, content in value[key]] for key in ("accepted", "refused")}
            track = conditions.tracks[name] = Track(**value | messages)
            if (position := conditions.switches.get(name)) is not None:
                track.accepted = track.accepted or [(position.ts, position.closed)]
            if name != TOPOLOGY:
                conditions.place_switch(name, now if track.doubt else track.at)

    def merged(self, key: Key, saved: State, heard: State) -> Any:
        """A track goes with the message that has won. A doubt that has arisen since the start is kept either way."""
        message = ("switch" if key[1] else "topology", key[1])
        if saved.get(key) and KINDS[message[0]].merged(message, saved, heard) is saved.get(message):
            return saved[key] | {"doubt": heard[key]["doubt"] or saved[key]["doubt"]}
        return heard[key]


class _Topology(Kind):
    """The last topology of a table study, even if the study has since changed so that it does not fit."""

    def export(self, controller: Controller, name: str) -> Any:
        return controller.area.conditions.topology or controller.area.conditions.misfit

    def restore(self, controller: Controller, saved: ByName, now: float) -> None:
        conditions, is_table = controller.area.conditions, controller.area.conditions.study.network is None
        for ts, values in saved.values():
            rows = (e.Row(*row) for row in values)
            last = e.Topology(ts, tuple(x._replace(earth=e.EarthRow(*x.earth)) if x.earth else x for x in rows))
            try:
                if not is_table:
                    raise e.BadMessageError("wrong_study_kind", "a network study takes no topology")
                track = conditions.tracks[TOPOLOGY]
                conditions.place_topology(last, track.at)
                track.accepted = track.accepted or [fingerprint_of(last)]
            except e.BadMessageError as error:
                # A table's own topology is then known to be out of date, so it must not be acted on.
                conditions.misfit = last if is_table else None
                controller.area.outbox.add(Decision("service", r.SavedTopologyMisfits(str(error)), alarm=True))

    def joined(self, old: Any, new: Any) -> Any:
        return old if old[0] > new[0] else new  # The later stamp wins.


class _Underived(Kind):
    """The earlier positions of the switches whose new zones had not yet been derived."""

    def export(self, controller: Controller, name: str) -> Any:
        return controller.area.conditions.derivation.behind or None

    def restore(self, controller: Controller, saved: ByName, now: float) -> None:
        """Derive the zones as they were. Those switchings are then gone through again, which notes their way back."""
        controller.area.conditions.derive_now(saved.get("", {}), now)


class _Relays(Kind):
    """What each relay last reported, and the commands that it may have taken since."""

    time_keys = ("at", "written_at", "given_up_until", "doubt_until", "picked_up_at", "picked_up_since")
    # Every heartbeat renews the report's stamp, `at` and `spoke_at`. That is not worth a write.
    _lasting = attrgetter(*vars(RelayView()).keys() - {"report", "open_commands", "at", "spoke_at"})

    def marks(self, controller: Controller) -> ByName:
        views, lasting = controller.area.views.items(), self._lasting
        return {
            n: (x.report and x.report[2:], x.in_force is None, tuple(x.open_commands), lasting(x)) for n, x in views
        }

    def export(self, controller: Controller, name: str) -> Any:
        view = controller.area.views[name]
        return {key: time for key in self.time_keys if (time := getattr(view, key)) > -math.inf} | {
            "report": view.report and (*view.report[:3], setting_row(view.report.setting), *view.report[4:]),
            "open_commands": tuple((*command[:3], setting_row(command.setting)) for command in view.open_commands),
            "awaited": view.awaited,
            "revision": view.revision,
            "failures": view.failures,
            "before_panel": setting_row(view.before_panel),
        }

    def restore(self, controller: Controller, saved: ByName, now: float) -> None:
        for name, value in _of_known_relays(controller, saved):
            times = {key: value[key] for key in self.time_keys if key in value}
            view = RelayView(awaited=value["awaited"], revision=value["revision"], failures=value["failures"], **times)
            if value["report"] is not None:
                report = e.RelayReport(*value["report"])
                view.report = report._replace(setting=setting_from_row(report.setting))
            view.open_commands = [Command(a, b, c, setting_from_row(row)) for a, b, c, row in value["open_commands"]]
            view.before_panel = value["before_panel"] and setting_from_row(value["before_panel"])
            view.follow_study(controller.area.conditions.study.by_id[name])
            controller.area.views[name] = view

    def merged(self, key: Key, saved: State, heard: State) -> Any:
        """Only the journal knows of the commands that may be in flight. The relays will report again."""
        return saved.get(key)


class _Peaks(Kind):
    """The readings that are, or may yet become, each relay's peak load."""

    time_column = 0

    def marks(self, controller: Controller) -> ByName:
        return {name: peak.version for name, peak in controller.area.conditions.peaks.items()}

    def export(self, controller: Controller, name: str) -> Any:
        return controller.area.conditions.peaks[name].readings or None

    def restore(self, controller: Controller, saved: ByName, now: float) -> None:
        for name, readings in _of_known_relays(controller, saved):
            peak = controller.area.conditions.peaks[name]
            for ts, current_a in readings:
                peak.add(ts, current_a)
            peak.last_a = None  # The latest reading is not among them.

    def joined(self, old: Any, new: Any) -> Any:
        return sorted(map(tuple, [*old, *new]))


class _Goals(Kind):
    """The settings that the rollouts under way are heading for."""

    def marks(self, controller: Controller) -> ByName:
        return dict.fromkeys(controller.area.views) | controller.area.goals

    def export(self, controller: Controller, name: str) -> Any:
        return (goal := controller.area.goals.get(name)) and (setting_row(goal.setting), goal.approved)

    def restore(self, controller: Controller, saved: ByName, now: float) -> None:
        for name, (row, approved) in _of_known_relays(controller, saved):
            if can_be_sent(controller.area.conditions.study.by_id[name], setting := setting_from_row(row)):
                controller.area.goals[name] = Goal(setting, approved)


class _Pasts(Kind):
    """The conditions that each relay has lately left, which are its way back."""

    time_column = 0

    def marks(self, controller: Controller) -> ByName:
        return dict.fromkeys(controller.area.views) | controller.area.conditions.past.of

    def export(self, controller: Controller, name: str) -> Any:
        return tuple(controller.area.conditions.past.of.get(name, ())) or None

    def restore(self, controller: Controller, saved: ByName, now: float) -> None:
        past = controller.area.conditions.past
        past.of.clear()  # Coming from the study's state to the saved one was no switching.
        for name, rows in _of_known_relays(controller, saved) if controller.area.conditions.keeps_past else ():
            for left in (PastConditions(*row) for row in rows):
                past.add(name, left._replace(buses=tuple(left.buses), earth=left.earth and Duty(*left.earth)))


class _Preparations(Kind):
    """The switchings that operators have announced."""

    time_column = 3

    def marks(self, controller: Controller) -> ByName:
        return {"": [(x.id, x.was_ready) for x in controller.area.next_states.preparations.standing.values()]}

    def export(self, controller: Controller, name: str) -> Any:
        standing = controller.area.next_states.preparations.standing.values()
        return [(x.id, *x.switching, x.expires, x.was_ready) for x in standing] or None

    def restore(self, controller: Controller, saved: ByName, now: float) -> None:
        standing = controller.area.next_states.preparations.standing
        for name, closing, opening, expires, was_ready in saved.get("", ()):
            switching = Switching(tuple(closing), tuple(opening))
            if switching.positions.keys() <= _switches_of(controller).keys():
                standing[name] = Preparation(name, switching, expires, was_ready)
            else:
                controller.area.outbox.add(Decision("service", r.PreparationDropped(switching), alarm=True))


class _Rejections(Kind):
    """The rejections that stand, by feeder."""

    def export(self, controller: Controller, name: str) -> Any:
        return {feeder: rejection._asdict() for feeder, rejection in controller.area.rejections.items()} or None

    def restore(self, controller: Controller, saved: ByName, now: float) -> None:
        for feeder, x in saved.get("", {}).items():  # In journal format 3, each is a list, and in form 1.
            rejection = Rejection(**x) if isinstance(x, dict) else Rejection(x[0], x[1], 1, *x[2])
            controller.area.rejections[feeder] = rejection

    def joined(self, old: Any, new: Any) -> Any:
        return old | new


class _Progress(Kind):
    """The latest plan's number, and when telemetry last came. It has no mark, because it goes with every write."""

    time_keys = ("heard_at", "saved_at")

    def marks(self, controller: Controller) -> ByName:
        return {}

    def export(self, controller: Controller, name: str) -> Any:
        return {"heard_at": controller.area.conditions.heard_at, "plan": controller.area.plans.latest}

    def restore(self, controller: Controller, saved: ByName, now: float) -> None:
        for value in saved.values():
            controller.area.conditions.heard_at = min(now, value["heard_at"])
            controller.area.plans.go_on_from(value["plan"])


class _Orders(Kind):
    """The pause, which is saved in its words, and the orders that are recent enough to arrive again."""

    def marks(self, controller: Controller) -> ByName:
        return {"": (controller.area.holds.get("paused"), tuple(controller.orders.recent))}

    def export(self, controller: Controller, name: str) -> Any:
        paused = controller.area.holds.get("paused")
        return {"paused": paused and words(paused), "recent": dict(controller.orders.recent)}

    def restore(self, controller: Controller, saved: ByName, now: float) -> None:
        for value in saved.values():
            controller.orders.recent = {name: (at, action) for name, (at, action) in value["recent"].items()}
            if value["paused"]:
                controller.set_hold("paused", r.Paused(value["paused"].removeprefix("paused by ")), now)

    def shifted(self, value: Any, by_s: float) -> Any:
        return value | {"recent": {name: (at + by_s, action) for name, (at, action) in value["recent"].items()}}

    def joined(self, old: Any, new: Any) -> Any:
        return new | {"paused": new["paused"] or old["paused"]}


def _switches_of(controller: Controller) -> Mapping[str, bool]:
    network = controller.area.conditions.study.network
    return {} if network is None else network.normal_positions


def _of_known_relays(controller: Controller, saved: ByName) -> list[tuple[str, Any]]:
    return [(name, value) for name, value in saved.items() if name in controller.area.views]


KINDS: dict[str, Kind] = {
    "switch": _Switches(), "track": _Tracks(), "topology": _Topology(), "underived": _Underived(),
    "relay": _Relays(), "peak": _Peaks(), "goal": _Goals(), "past": _Pasts(),
    "prepared": _Preparations(), "rejected": _Rejections(), "feed": _Progress(), "orders": _Orders(),
}  # fmt: skip
"""By their keys in the journal, in the order in which they are restored.

The first four rebuild the layout, each from those before it. That counts as a switching, which drops peaks and adds to
the past, so those two have to come later.
"""

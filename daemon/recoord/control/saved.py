"""The controller's state as JSON values by key, for the journal to keep across restarts."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from recoord.control import reasons as r
from recoord.control.actions import Command, Decision
from recoord.control.area import Area
from recoord.control.conditions import TOPOLOGY
from recoord.control.controller import Controller
from recoord.control.events import EarthRow, RejectedError, RelayReport, Row, SwitchPosition, Topology
from recoord.control.past import Left
from recoord.control.plans import Goal
from recoord.control.preparations import Preparation
from recoord.control.rejection import Rejection
from recoord.control.relay_view import RelayView, can_be_sent
from recoord.control.rows import word_of
from recoord.control.saved_times import RELAY_TIMES, Key, in_steady_time, shifted
from recoord.control.stored_settings import setting_from_row, setting_row
from recoord.control.track import Track
from recoord.control.wording import words
from recoord.network.next_states import Switching
from recoord.protection.readiness import Duty


def all_keys(controller: Controller) -> set[Key]:
    area = controller.area
    keys = {(kind, name) for kind in ("relay", "peak", "goal", "past") for name in area.views}
    return (
        keys
        | {("switch", name) for name in area.conditions.switches}
        | {("track", name) for name in area.conditions.tracks}
        | {("topology", ""), ("orders", ""), ("prepared", ""), ("underived", ""), ("rejected", "")}
    )


def export_state(controller: Controller, keys: Iterable[Key], now: float) -> dict[Key, Any]:
    """None stands for a key that is to be deleted. The values share nothing that can change with the controller."""
    area, conditions = controller.area, controller.area.conditions
    feed = {"heard_at": conditions.heard_at, "plan": area.plans.latest, "saved_at": now}
    values: dict[Key, Any] = {("feed", ""): feed}
    for key in keys:
        kind, name = key
        if kind == "relay":
            values[key] = _export_view(area.views[name])
        elif kind == "peak":
            values[key] = conditions.peaks[name].readings or None
        elif kind == "goal":
            values[key] = (goal := area.goals.get(name)) and (setting_row(goal.setting), goal.approved)
        elif kind == "past":
            values[key] = tuple(conditions.past.of.get(name, ())) or None
        elif kind == "prepared":
            standing = area.foresight.preparations.standing.values()
            values[key] = [(x.id, *x.switching, x.expires, x.was_ready) for x in standing] or None
        elif kind == "rejected":
            values[key] = {feeder: own._asdict() for feeder, own in area.rejections.items()} or None
        elif kind == "switch":
            values[key] = conditions.switches[name]
        elif kind == "track":
            values[key] = {field: value for field, value in vars(conditions.tracks[name]).items() if value != -math.inf}
        elif kind == "underived":
            values[key] = conditions.derivation.behind or None
        elif kind == "topology":
            values[key] = conditions.topology or conditions.misfit
        else:
            paused = area.holds.get("paused")
            values[key] = {"paused": paused and words(paused), "recent": dict(controller.orders.recent)}
    return shifted(values, area.clock.offset_s)


def restore_state(controller: Controller, values: Mapping[Key, Any], now: float) -> None:
    """Into a new controller. What the study no longer has is passed over."""
    area, conditions = controller.area, controller.area.conditions
    values = in_steady_time(values, now, area.clock.wall(now))
    _restore_topology(area, values, now)
    # A switching whose zones were not yet derived is gone through again, so that the way back from it is noted.
    conditions.derive_now(values.get(("underived", "")) or {}, now)
    conditions.past.of.clear()  # Coming from the study's state to the saved one was no switching.
    for (kind, name), value in values.items():
        if name not in area.views or value is None:
            continue
        if kind == "relay":
            area.views[name] = _restore_view(value)
            area.views[name].follow_study(conditions.study.by_id[name])
        elif kind == "peak":
            for ts, current_a in value:
                conditions.peaks[name].add(ts, current_a)
            conditions.peaks[name].last_a = None  # The latest reading is not among them.
        elif kind == "goal":
            goal = Goal(setting_from_row(value[0]), value[1])
            if can_be_sent(conditions.study.by_id[name], goal.setting):
                area.goals.set(name, goal)
        elif kind == "past":
            for left in (Left(*row) for row in (value if conditions.keeps_past else ())):
                conditions.past.add(
                    name, left._replace(buses=tuple(left.buses), earth=left.earth and Duty(*left.earth))
                )
    switches = {} if conditions.study.network is None else conditions.study.network.normal_positions
    for name, closing, opening, expires, was_ready in values.get(("prepared", "")) or ():
        switching = Switching(tuple(closing), tuple(opening))
        if switching.positions.keys() <= switches.keys():
            area.foresight.preparations.standing[name] = Preparation(name, switching, expires, was_ready)
        else:
            area.outbox.add(Decision("service", r.PreparationDropped(switching), alarm=True))
    for name, own in (values.get(("rejected", "")) or {}).items():
        # Journal format 3 has a list, and only form 1.
        area.rejections.add(name, Rejection(**own) if isinstance(own, dict) else Rejection(own[0], own[1], 1, *own[2]))
    if (feed := values.get(("feed", ""))) is not None:
        conditions.heard_at = min(now, feed["heard_at"])
        area.plans.go_on_from(feed["plan"])
    if (orders := values.get(("orders", ""))) is not None:
        controller.orders.recent = {name: (ts, action) for name, (ts, action) in orders["recent"].items()}
        if orders["paused"]:  # It is saved in its words.
            controller.set_hold("paused", r.Paused(orders["paused"].removeprefix("paused by ")), now)


def _restore_topology(area: Area, values: Mapping[Key, Any], now: float) -> None:
    conditions, network = area.conditions, area.conditions.study.network
    known = {TOPOLOGY} if network is None else network.normal_positions
    for (kind, name), value in values.items():
        if kind == "track" and name in known:
            words_of = {key: [(ts, content) for ts, content in value[key]] for key in ("accepted", "refused")}
            track = conditions.tracks[name] = Track(**value | words_of)
            if (position := values.get(("switch", name))) is not None:
                conditions.switches[name] = SwitchPosition(*position)
                track.accepted = track.accepted or [(position[1], position[2])]
            if name != TOPOLOGY:
                conditions.place_switch(name, now if track.doubt else track.at)
    if (topology := values.get(("topology", ""))) is not None:
        rows = (Row(*row) for row in topology[1])
        last = Topology(topology[0], tuple(x._replace(earth=EarthRow(*x.earth)) if x.earth else x for x in rows))
        try:
            if network is not None:
                raise RejectedError("wrong_study_kind", "a network study takes no topology")
            track = conditions.tracks[TOPOLOGY]
            conditions.place_topology(last, track.at)
            track.accepted = track.accepted or [word_of(last)]
        except RejectedError as error:
            # A table's own topology is then known to be out of date, so it must not be acted on.
            conditions.misfit = last if network is None else None
            area.outbox.add(Decision("service", r.SavedTopologyMisfits(str(error)), alarm=True))


def merge_states(saved: Mapping[Key, Any], heard: Mapping[Key, Any]) -> dict[Key, Any]:
    """The journal's state, with what a daemon that could not read it, and so commanded nothing, has heard since."""
    merged = {**saved, **{key: value for key, value in heard.items() if value and key[0] != "relay"}}
    for key in saved.keys() & heard.keys():
        if key[0] == "peak" and heard[key]:
            merged[key] = sorted(map(tuple, [*saved[key], *heard[key]]))
        elif key[0] in ("past", "prepared") and heard[key]:
            merged[key] = [*saved[key], *heard[key]]
        elif key[0] == "rejected" and heard[key]:
            merged[key] = saved[key] | heard[key]
        elif key[0] == "orders":
            merged[key] = heard[key] | {"paused": heard[key]["paused"] or saved[key]["paused"]}
        elif key[0] in ("topology", "switch") and heard[key]:
            merged[key] = max(heard[key], saved[key], key=lambda value: value[key[0] == "switch"])
    for key, own in heard.items():
        message = ("switch" if key[1] else "topology", key[1])
        if key[0] == "track" and saved.get(key) and merged.get(message) is saved.get(message):
            merged[key] = saved[key] | {"doubt": own["doubt"] or saved[key]["doubt"]}
    return merged


def _export_view(view: RelayView) -> dict[str, Any]:
    times = {name: time for name in RELAY_TIMES if (time := getattr(view, name)) > -math.inf}
    return times | {
        "report": view.report and (*view.report[:3], setting_row(view.report.setting), *view.report[4:]),
        "open_commands": tuple((*command[:3], setting_row(command.setting)) for command in view.open_commands),
        "awaited": view.awaited,
        "revision": view.revision,
        "failures": view.failures,
        "before_panel": setting_row(view.before_panel),
    }


def _restore_view(saved: Mapping[str, Any]) -> RelayView:
    view = RelayView(awaited=saved["awaited"], revision=saved["revision"], failures=saved["failures"])
    for name in RELAY_TIMES:
        setattr(view, name, saved.get(name, -math.inf))
    if saved["report"] is not None:
        report = RelayReport(*saved["report"])
        view.report = report._replace(setting=setting_from_row(report.setting))
    view.open_commands = [Command(a, b, c, setting_from_row(setting)) for a, b, c, setting in saved["open_commands"]]
    view.before_panel = saved["before_panel"] and setting_from_row(saved["before_panel"])
    return view

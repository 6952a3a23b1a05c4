"""The controller's state as JSON values by key, for the journal to keep across restarts."""

import contextlib
import math
from collections.abc import Iterable, Mapping
from typing import Any

from recoord.control import reasons as r
from recoord.control.area import Goal
from recoord.control.controller import Controller
from recoord.control.events import Command, Decision, RejectedError, RelayReport, Row, SwitchPosition, Topology
from recoord.control.past import Left
from recoord.control.preparations import Preparation
from recoord.control.relay_view import RelayView
from recoord.control.wording import words
from recoord.network.next_states import Switching
from recoord.protection.settings import Setting

Key = tuple[str, str]
_TIMES = ("written_at", "given_up_until", "doubt_until", "picked_up_at", "picked_up_since")


def all_keys(controller: Controller) -> set[Key]:
    area = controller.area
    keys = {(kind, name) for kind in ("relay", "peak", "goal", "past") for name in area.views}
    return (
        keys
        | {("switch", name) for name in area.conditions.switches}
        | {("topology", ""), ("orders", ""), ("prepared", "")}
    )


def export_state(controller: Controller, keys: Iterable[Key]) -> dict[Key, Any]:
    """None stands for a key that is to be deleted. The values share nothing that can change with the controller."""
    area, conditions = controller.area, controller.area.conditions
    values: dict[Key, Any] = {("feed", ""): {"heard_at": conditions.heard_at, "plan": area.plan_number}}
    for key in keys:
        kind, name = key
        if kind == "relay":
            values[key] = _export_view(area.views[name])
        elif kind == "peak":
            values[key] = conditions.peaks[name].readings or None
        elif kind == "goal":
            values[key] = area.goals.get(name)
        elif kind == "past":
            values[key] = tuple(conditions.past.of.get(name, ())) or None
        elif kind == "prepared":
            standing = area.foresight.preparations.standing.values()
            values[key] = [(x.id, *x.switching, x.expires, x.was_ready) for x in standing] or None
        elif kind == "switch":
            values[key] = conditions.switches[name]
        elif kind == "topology":
            values[key] = conditions.topology or conditions.misfit
        else:
            paused = area.holds.get("paused")
            values[key] = {"paused": paused and words(paused), "recent": dict(area.orders)}
    return values


def restore_state(controller: Controller, values: Mapping[Key, Any], now: float) -> None:
    """Into a new controller. What the study no longer has is passed over."""
    area, conditions = controller.area, controller.area.conditions
    if (topology := values.get(("topology", ""))) is not None:
        last = Topology(topology[0], tuple(Row(*row) for row in topology[1]))
        try:
            conditions.accept_topology(last, math.inf)
        except RejectedError as error:
            # A table's own topology is then known to be out of date, so it must not be acted on.
            conditions.misfit = last if conditions.study.network is None else None
            area.actions.append(Decision("service", r.SavedTopologyMisfits(str(error)), alarm=True))
    for (kind, _), value in values.items():
        if kind == "switch" and value is not None:
            with contextlib.suppress(RejectedError):
                conditions.accept_switch(SwitchPosition(*value), math.inf)
    conditions.layout()
    conditions.past.of.clear()  # Coming from the study's state to the saved one was no switching.
    for (kind, name), value in values.items():
        if name not in area.views or value is None:
            continue
        if kind == "relay":
            area.views[name] = _restore_view(value)
        elif kind == "peak":
            for ts, current_a in value:
                conditions.peaks[name].add(ts, current_a)
        elif kind == "goal":
            area.goals[name] = Goal(Setting(*value[0]), value[1])
        elif kind == "past":
            for at, load_a, fault_min_a, surplus_mva, buses in value if conditions.keeps_past else ():
                conditions.past.add(name, Left(at, load_a, fault_min_a, surplus_mva, tuple(buses)))
    switches = {} if conditions.study.network is None else conditions.study.network.normal_positions
    for name, closing, opening, expires, was_ready in values.get(("prepared", "")) or ():
        switching = Switching(tuple(closing), tuple(opening))
        if switching.positions.keys() <= switches.keys():
            area.foresight.preparations.standing[name] = Preparation(name, switching, expires, was_ready)
        else:
            area.actions.append(Decision("service", r.PreparationDropped(switching), alarm=True))
    if (feed := values.get(("feed", ""))) is not None:
        conditions.heard_at, area.plan_number = min(now, feed["heard_at"]), feed["plan"]
        area.outdated_through = area.plan_number
    if (orders := values.get(("orders", ""))) is not None:
        area.orders = {name: (ts, action) for name, (ts, action) in orders["recent"].items()}
        if orders["paused"]:  # It is saved in its words.
            controller.set_hold("paused", r.Paused(orders["paused"].removeprefix("paused by ")), now)


def merge_states(saved: Mapping[Key, Any], heard: Mapping[Key, Any]) -> dict[Key, Any]:
    """The journal's state, with what a daemon that could not read it, and so commanded nothing, has heard since."""
    merged = {**saved, **{key: value for key, value in heard.items() if value and key[0] != "relay"}}
    for key in saved.keys() & heard.keys():
        if key[0] == "peak" and heard[key]:
            merged[key] = sorted(map(tuple, [*saved[key], *heard[key]]))
        elif key[0] in ("past", "prepared") and heard[key]:
            merged[key] = [*saved[key], *heard[key]]
        elif key[0] == "orders":
            merged[key] = heard[key] | {"paused": heard[key]["paused"] or saved[key]["paused"]}
        elif key[0] in ("topology", "switch") and heard[key]:
            merged[key] = max(heard[key], saved[key], key=lambda value: value[key[0] == "switch"])
    return merged


def _export_view(view: RelayView) -> dict[str, Any]:
    times = {name: time for name in _TIMES if (time := getattr(view, name)) > -math.inf}
    return times | {
        "report": view.report,
        "open_commands": tuple(view.open_commands),
        "awaited": view.awaited,
        "revision": view.revision,
        "failures": view.failures,
        "before_panel": view.before_panel,
    }


def _restore_view(saved: Mapping[str, Any]) -> RelayView:
    view = RelayView(awaited=saved["awaited"], revision=saved["revision"], failures=saved["failures"])
    for name in _TIMES:
        setattr(view, name, saved.get(name, -math.inf))
    if saved["report"] is not None:
        report = RelayReport(*saved["report"])
        view.report = report._replace(setting=Setting(*report.setting))
    view.open_commands = [Command(a, b, c, Setting(*setting)) for a, b, c, setting in saved["open_commands"]]
    view.before_panel = saved["before_panel"] and Setting(*saved["before_panel"])
    return view

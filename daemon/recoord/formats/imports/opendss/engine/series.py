"""Finds which shapes the elements of a circuit follow in OpenDSS's daily, yearly and duty modes."""

from collections import Counter
from typing import NamedTuple

from recoord.formats.imports.opendss.engine.elements import Elements, number_of
from recoord.formats.imports.opendss.script.commands import Script
from recoord.formats.imports.opendss.script.files import UnavailableError
from recoord.formats.imports.opendss.script.shapes import Shape
from recoord.formats.imports.opendss.script.syntax import ScriptError
from recoord.protection.names import listed

_FOLLOWERS = ("load", "indmach012", "generator", "pvsystem", "storage", "vsource")
_MODES = ("daily", "yearly", "duty")


class Series(NamedTuple):
    """The shapes that are in use in one of OpenDSS's modes, and the elements that follow them."""

    shapes: dict[str, Shape]
    load_kw: dict[str, float]
    """For each shape that loads follow, this is the load that a value of 1 stands for."""
    followed: dict[tuple[str, str], Shape]
    """This gives the shape of each element, by the element's class and name."""


def series_of(elements: Elements, script: Script, notes: Counter[str]) -> dict[str, Series]:
    """Return the series of each mode that has shapes of its own. Raise `ScriptError` for a faulty shape in use."""
    load_shapes, growth_shapes = script.shapes.by_class["loadshape"], script.shapes.by_class["growthshape"]
    series = {mode: Series({}, {}, {}) for mode in _MODES}
    modes, used = {"yearly"} if script.solves_yearly else set(), list[Shape]()
    for kind in _FOLLOWERS:
        for name, element in elements.each(kind):
            own = {mode: element.Properties(mode).Val.lower() for mode in _MODES}
            modes |= {mode for mode, shape in own.items() if shape and (mode == "daily" or shape != own["daily"])}
            own["duty"] = own["duty"] or own["daily"]
            is_fixed = kind in ("load", "generator") and element.Properties("status").Val.lower() == "fixed"
            for mode, shape_name in own.items():
                if is_fixed or (shape := load_shapes.get(shape_name)) is None:
                    continue
                shapes, load_kw, followed = series[mode]
                shapes[shape_name] = followed[kind, name] = shape
                if kind == "load":
                    kw = 1.0 if shape.actual else number_of(element, "kw")
                    load_kw[shape_name] = load_kw.get(shape_name, 0.0) + kw
            if kind == "load":
                if (curve := element.Properties("cvrcurve").Val.lower()) in load_shapes:
                    series["yearly"].shapes[curve] = load_shapes[curve]
                if (growth := element.Properties("growth").Val.lower()) in growth_shapes:
                    used.append(growth_shapes[growth])
    _check([*used, *(shape for own in series.values() for shape in own.shapes.values())], notes)
    return {mode: own for mode, own in series.items() if mode in modes}


def _check(used: list[Shape], notes: Counter[str]) -> None:
    """Refuse a faulty shape, and note one whose file cannot be had.

    Without its multipliers a load still has its own kW. A missing shape in kW leaves nothing to go by, and is refused.
    """
    unread: dict[str, None] = {}
    for shape in used:
        for fault in shape.faults.values():
            if not isinstance(fault, UnavailableError):
                raise fault
            if shape.actual:
                raise ScriptError(f"{fault}, and it holds the kW of a load or a generator")
            unread[str(fault)] = None
    text = "THE LOAD MAY BE UNDERSTATED: a shape that is in use could not be read, and is taken as 1"
    notes[f"{text}: {listed(unread)}"] = len(unread)

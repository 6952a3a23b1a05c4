"""Draws the time-current curves of a path as SVG (the paper's Fig. 7)."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from recoord.protection.checker import required_margin_s, usable_settings
from recoord.protection.parts import Member, Part
from recoord.protection.rules import Rules
from recoord.protection.settings import Setting
from recoord.protection.timing import Characteristic, characteristic, lowest_margin, margin_in_zone
from recoord.report.lettering import COLOURS, shortened, width_em
from recoord.report.plots.figures import FONT_PT, INK, styled, svg_of
from recoord.report.plots.log_paper import BOTTOM_PT, LEFT_PT, LINE_PT, RIGHT_PT, TOP_PT, LogPaper, Point, Scale
from recoord.report.plots.paths import Path

_SHORTEST_S, _LONGEST_S = 0.001, 100.0
_BROKEN = "#b3261e"
_DASHED, _DOTTED, _CHAIN = (0, (4, 2)), (0, (1, 1.5)), (0, (7, 2, 1, 2))
_LOAD: dict[str, Any] = {"marker": "^", "markersize": 5.5}
_SURGE: dict[str, Any] = {"marker": "x", "markersize": 5.5, "markeredgewidth": 1.4}
_INFEED: dict[str, Any] = {"marker": "D", "markersize": 4.5, "markerfacecolor": "white"}
_RANGES_PT = BOTTOM_PT + 40.0
_RANGE_PT = 12.0


class _Device(NamedTuple):
    """Holds what is needed to draw the curves of one relay or fuse."""

    relay: Member
    scale: float
    colour: str
    setting: Setting | None
    other: Setting | None
    top_a: float
    """The most that a fault on the path drives through it. Its curve ends there."""

    @property
    def curves(self) -> list[Characteristic]:
        element = self.relay.element
        if element.fuse is not None:
            return [characteristic(element, None), characteristic(element, None, as_backup=True)]
        return [characteristic(element, setting) for setting in (self.setting, self.other) if setting is not None]

    @property
    def name(self) -> str:
        return shortened(self.relay.id, 9.0)


class _Tightest(NamedTuple):
    """Says at which current a pair's margin is lowest, and whether it is enough."""

    slack_s: float
    margin_s: float
    current_a: float
    from_s: float
    holds: bool


def time_current_svg(path: Path) -> str:
    """Return the plot of a path. Currents are referred to the last relay, so curves across a transformer line up."""
    relays, rules = path.part.members, path.part.rules
    passed_a = [max(span.backup_max_a for span in pair.spans) for pair in path.part.gradings] + [0.0]
    tops_a = [max(relay.currents.fault_max_a, current_a) for relay, current_a in zip(relays, passed_a, strict=True)]
    rows = zip(relays, path.scales, COLOURS, path.settings, path.others, tops_a, strict=False)
    devices = [_Device(*row) for row in rows]
    with styled():
        paper = LogPaper(*_extent(rules, devices))
        lines = [_draw_curves(paper, device) for device in devices]
        notes = [note for device in devices for note in _draw_limits(paper, rules, device)]
        notes += _draw_ratings(paper, devices)
        for place, device in enumerate(devices):
            _add_to_key(paper, path, place, device)
            _draw_range(paper, device, _RANGES_PT + place * _RANGE_PT)
        _explain_marks(paper, path, devices)
        _draw_margins(paper, path, devices)
        for device, along in zip(devices, lines, strict=True):
            paper.label(device.name, device.colour, along[6::2] + along[:6], on_line=True)
        for text, colour, anchors in notes:
            paper.label(text, colour, anchors)
        paper.write((LEFT_PT + RIGHT_PT) / 2, BOTTOM_PT + 22.0, _current_axis(path), "center")
        return svg_of(paper.figure(_RANGES_PT + len(devices) * _RANGE_PT))


def _current_axis(path: Path) -> str:
    what = "Phase current" if path.measures == "phase" else "Earth current"
    return f"{what} (A) at {path.kv[-1]:.4g} kV" if path.kv else f"{what} (primary A), all at one voltage"


def _extent(rules: Rules, devices: Sequence[_Device]) -> tuple[Scale, Scale]:
    currents_a, times_s = [], [0.1]
    for device in devices:
        relay, surges = device.relay, device.relay.currents.surges(rules)
        own_a = [relay.currents.fault_min_a, device.top_a, relay.element.rating_a or 0.0, *(a for a, _ in surges)]
        own_a += [curve.start_a for curve in device.curves if curve.start_a < device.top_a]
        currents_a += [device.scale * current_a for current_a in own_a if current_a > 0]
        times_s += [curve.time_s(device.top_a) for curve in device.curves] + [s for _, s in surges if s]
    # A load of next to nothing would squeeze the curves into a corner.
    loads_a = [a for x in devices if (a := x.scale * x.relay.currents.load_a) > min(currents_a) / 30]
    currents = Scale.round(min([*currents_a, *loads_a]) / 1.15, max(currents_a) * 1.15, (1, 2, 5))
    return currents, Scale.round(max(_SHORTEST_S, min(0.01, min(times_s) / 1.2)), _LONGEST_S, [1])


def _points(paper: LogPaper, curve: Characteristic, scale: float, low_a: float, high_a: float) -> list[Point]:
    """Return the points of a curve, from where it enters the grid.

    It rises upright at its pickup, and drops upright at its high-set stage.
    """
    begins_a = curve.start_a * (1 + 1e-9)
    if (low_a := max(low_a, begins_a, paper.currents_a.low / scale)) > high_a:
        return []
    corners_a = (curve.stage_a, curve.stage_a * (1 + 1e-9), *curve.points[:, 0])
    currents_a = low_a * (high_a / low_a) ** (np.linspace(0, 1, 90) ** 2.5)
    currents_a = np.sort(np.append(currents_a, [a for a in corners_a if low_a < a < high_a]))
    points = [(paper.x(current_a * scale), paper.y(curve.time_s(current_a))) for current_a in currents_a]
    entry = max((place for place, (_, y) in enumerate(points) if y <= TOP_PT), default=None)
    if entry is None:
        return [(points[0][0], TOP_PT), *points] if low_a == begins_a else points
    return points[entry:]


def _draw_curves(paper: LogPaper, device: _Device) -> list[Point]:
    """Draw a device's curves, and return the places where its name may go."""
    relay, colour, along = device.relay, device.colour, list[Point]()
    is_second = [False, True] if relay.element.fuse is not None or device.setting is not None else [True]
    for curve, second in zip(device.curves, is_second, strict=False):
        dashes = "-" if not second else _DOTTED if relay.element.fuse is not None else _DASHED
        whole = _points(paper, curve, device.scale, 0.0, device.top_a)
        own = paper.trace(whole, color=colour, linestyle=dashes, linewidth=1.2)
        along = along or own
        if not second:
            zone = _points(paper, curve, device.scale, relay.currents.fault_min_a, relay.currents.fault_max_a)
            paper.draw(zone, color=colour, linewidth=3.2, solid_capstyle="butt")
    return along


def _draw_limits(paper: LogPaper, rules: Rules, device: _Device) -> list[tuple[str, str, list[Point]]]:
    """Draw what a device must outwait, and its limit of heat. Return the labels, each with its colour and places."""
    relay, scale, colour = device.relay, device.scale, device.colour
    points = [(*surge, _SURGE) for surge in relay.currents.surges(rules)]
    points.append((relay.currents.reverse_a, rules.reverse_wait_s, _INFEED))
    for current_a, time_s, style in points:
        if paper.holds(current_a * scale, time_s):
            paper.mark((paper.x(current_a * scale), paper.y(time_s)), color=colour, **style)
    labels = []
    if relay.element.i2t_a2s:
        heat = relay.element.i2t_a2s * scale**2
        low_a = max(paper.currents_a.low, math.sqrt(heat / paper.times_s.high))
        high_a = min(paper.currents_a.high, math.sqrt(heat / paper.times_s.low))
        ends = [(paper.x(a), paper.y(heat / a**2)) for a in (low_a, high_a) if low_a < high_a]
        along = paper.trace(ends, color=colour, linestyle=_CHAIN, linewidth=1.0)
        labels.append((f"{device.name} I\u00b2t limit", colour, along[4::2]))
    return labels


def _draw_ratings(paper: LogPaper, devices: Sequence[_Device]) -> list[tuple[str, str, list[Point]]]:
    """Draw the conductors' ratings, and return their labels. Equal ratings share a line and a label."""
    colours: dict[tuple[float, float], str] = {}
    for device in devices:
        if rating_a := device.relay.element.rating_a:
            colours[rating_a, device.scale] = INK if (rating_a, device.scale) in colours else device.colour
    labels = []
    for (rating_a, scale), colour in colours.items():
        x = paper.x(rating_a * scale)
        along = paper.trace([(x, TOP_PT), (x, paper.y(20.0))], color=colour, linestyle=_CHAIN, linewidth=1.0)
        labels.append((f"rating {rating_a:.0f} A", colour, along[::-1]))
    return labels


def _draw_range(paper: LogPaper, device: _Device, y: float) -> None:
    """Draw a device's load and its range of faults under the grid, labelled in the device's own amperes."""
    currents, colour = device.relay.currents, device.colour
    paper.write(LEFT_PT - 4.0, y, shortened(device.relay.id, (LEFT_PT - 5.0) / FONT_PT), "right", color=colour)
    low, high = paper.x(currents.fault_min_a * device.scale), paper.x(currents.fault_max_a * device.scale)
    paper.draw([(low, y), (max(high, low + 1.5), y)], color=colour, linewidth=4.5, solid_capstyle="butt")
    small_pt, taken_to = FONT_PT - 1.5, LEFT_PT
    if paper.holds(currents.load_a * device.scale, 1.0):
        x = paper.x(currents.load_a * device.scale)
        text = f"{currents.load_a:.3g}" if currents.load_a < 100 else f"{currents.load_a:.0f}"
        paper.draw([(x, y)], color=colour, **_LOAD)
        taken_to = x + 6.0 + small_pt * width_em(text)
        if taken_to < low:
            paper.write(x + 5.0, y, text, fontsize=small_pt)
    least, most = f"{currents.fault_min_a:.0f}", f"{currents.fault_max_a:.0f}"
    if low - 4.0 - small_pt * width_em(least) > taken_to:
        paper.write(low - 3.0, y, least, "right", fontsize=small_pt)
    if high + 3.0 + small_pt * width_em(most) < RIGHT_PT + LINE_PT:
        paper.write(high + 3.0, y, most, fontsize=small_pt)
    else:
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        paper.write(high, y, most, "right", fontsize=small_pt, bbox=backing)


def _add_to_key(paper: LogPaper, path: Path, place: int, device: _Device) -> None:
    relay, colour = device.relay, device.colour
    paper.key(relay.id + ", fixed" * (relay.fixed is not None and not relay.pinned), heading=colour)
    if abs(device.scale - 1.0) > 0.005:
        paper.key((f"at {path.kv[place]:.4g} kV, " if path.kv else "") + f"drawn \u00d7 {device.scale:.3g}")
    if relay.guest and relay.element.fuse is None:
        paper.key("by its phase element")
    if relay.element.fuse is not None:
        paper.key("recloser" if relay.element.fuse.recloser else "fuse, clearing", color=colour, linewidth=1.2)
        if not relay.element.fuse.recloser:
            paper.key("melting", color=colour, linewidth=1.2, linestyle=_DOTTED)
    elif device.setting is None:
        paper.key(f"{path.words[0] or 'setting'}: none")
    drawn = [(x, dashes) for x, dashes in ((device.setting, "-"), (device.other, _DASHED)) if x is not None]
    for setting, dashes in drawn:
        paper.key(str(Setting(*setting)), color=colour, linewidth=1.2, linestyle=dashes)
        if any(x.high_set for x, _ in drawn):
            paper.key(f"high-set {setting.high_set or 'off'}")
    paper.key_gap()


def _explain_marks(paper: LogPaper, path: Path, devices: Sequence[_Device]) -> None:
    relays, rules = path.part.members, path.part.rules
    paper.key("fault range of its own zone", color=INK, linewidth=3.2)
    paper.key("load" if path.measures == "phase" else "unbalance", color=INK, **_LOAD)
    if any(relay.currents.surges(rules) for relay in relays):
        paper.key("to ride through", color=INK, **_SURGE)
    if any(paper.holds(x.relay.currents.reverse_a * x.scale, rules.reverse_wait_s) for x in devices):
        paper.key("reverse infeed to outwait", color=INK, **_INFEED)
    if any(relay.element.rating_a or relay.element.i2t_a2s for relay in relays):
        paper.key("conductor's limit", color=INK, linewidth=1.0, linestyle=_CHAIN)


def _draw_margins(paper: LogPaper, path: Path, devices: Sequence[_Device]) -> None:
    """Draw the tightest margin of the solid curves. That of the dashed ones is only stated in the key."""
    compares = any(path.others)
    for word, dashes in zip(path.words, ("-", _DASHED), strict=True) if compares else [("", "-")]:
        is_first = dashes == "-"
        given = {x.relay.id: x.setting if is_first else x.other or x.setting for x in devices}
        paper.key_gap()
        if word:
            paper.key(word, color=INK, linewidth=1.2, linestyle=dashes)
        tightest = _tightest(path.part, devices, {name: x for name, x in given.items() if x is not None})
        if tightest is None:
            continue
        colour = INK if tightest.holds else _BROKEN
        style: dict[str, Any] = {"color": colour, "marker": "_", "markersize": 7, "markeredgewidth": 1.2}
        sample: dict[str, Any] = style | {"marker": "|"} if is_first else {}
        paper.key(f"tightest margin: {tightest.margin_s:.3f} s", **sample)
        paper.key(f"at {tightest.current_a:.0f} A" + ("" if tightest.holds else ", and not selective"))
        if is_first and paper.holds(tightest.current_a, tightest.from_s):
            x, ends_s = paper.x(tightest.current_a), (tightest.from_s, tightest.from_s + tightest.margin_s)
            along = paper.trace([(x, paper.y(time_s)) for time_s in ends_s], linewidth=1.2, zorder=4, **style)
            paper.label(f"{tightest.margin_s:.3f} s", colour, along[len(along) // 2 :] + along)


def _tightest(part: Part, devices: Sequence[_Device], settings: dict[str, Setting]) -> _Tightest | None:
    found, rules, known = [], part.rules, usable_settings(part, settings)
    for pair, device in zip(part.gradings, devices[1:], strict=True):
        if pair.faster.id in known and pair.slower.id in known:
            faster, slower = known[pair.faster.id], known[pair.slower.id]
            lowest = lowest_margin(rules, pair, faster, slower)
            holds = lowest.margin_s >= required_margin_s(rules, pair)
            if lowest.margin_s == -math.inf:
                lowest = margin_in_zone(rules, pair, faster, slower)
            if math.isfinite(lowest.margin_s):
                from_s = characteristic(pair.faster.element, faster).time_s(lowest.current_a)
                at_a = lowest.current_a * device.scale
                found.append(_Tightest(lowest.margin_s - pair.cti_s, lowest.margin_s, at_a, from_s, holds))
    return min(found, default=None)

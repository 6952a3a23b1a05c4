"""Finds the place of each part of a sheet and the way of each conductor. graphlay lays them out from left to right."""

from collections import Counter
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import graphlay

from recoord.protection.joining import Groups
from recoord.report.diagram.paging import Sheet
from recoord.report.diagram.parts import COLUMN_GAP_PX, Part

Point: TypeAlias = tuple[float, float]

_SYMBOL_PX = 20.0
_LABEL_PX = 17.0
"""Labels lie above and below a part's box, in the gaps that the layout leaves."""
_ROW_GAP_PX = 2 * _LABEL_PX + 7
_ROW_PX = _SYMBOL_PX + _ROW_GAP_PX
_REACH_PX = _SYMBOL_PX / 2 + _LABEL_PX
"""This is the distance from a conductor to the far side of a label."""
_MARGIN_PX = 4.0
_OPTIONS = {
    "spacing": {
        "layer_gap": COLUMN_GAP_PX, "node_gap": _ROW_GAP_PX, "isolated_gap": _ROW_GAP_PX,
        "dummy_gap": _LABEL_PX + 6, "stub": 6.0, "port_gap": 20.0,
    },
    "routing": {"port_sides": "facing_only", "bundle_parallel": False},
    # A search from random orders would shuffle feeders that do not cross in the study's own order.
    "tuning": {"order": {"seeds": 1, "kick_rounds": 0, "balance_rounds": 0}},
}  # fmt: skip


class Place(NamedTuple):
    """Says where a part is. It reaches down from the first conductor that meets it to the last."""

    x: float
    top: float
    bottom: float

    @property
    def y(self) -> float:
        return (self.top + self.bottom) / 2


class _Box(NamedTuple):
    """Marks a rectangle that a part, a label or a conductor takes up."""

    left: float
    top: float
    right: float
    bottom: float

    @staticmethod
    def round(one: Point, other: Point, margin: float) -> "_Box":
        (left, right), (top, bottom) = sorted((one[0], other[0])), sorted((one[1], other[1]))
        return _Box(left - margin, top - margin, right + margin, bottom + margin)

    def meets(self, other: "_Box") -> bool:
        return (
            self.left < other.right and other.left < self.right and self.top < other.bottom and other.top < self.bottom
        )


class Placed(NamedTuple):
    """Holds the layout of a sheet: the place of each part, the way of each link, and the size of the whole."""

    places: list[Place]
    ways: list[list[Point]]
    width: float
    height: float


def place(sheet: Sheet) -> Placed:
    """Lay out a sheet. Drawings that no conductor joins go one under the other, in the order in which they are read."""
    groups = Groups(len(sheet.parts))
    for link in sheet.links:
        groups.join(link.start, link.end)
    places: dict[int, Place] = {}
    ways: dict[int, list[Point]] = {}
    width = height = 0.0
    for group in dict.fromkeys(map(groups.find, range(len(sheet.parts)))):
        members = [number for number in range(len(sheet.parts)) if groups.find(number) == group]
        links = {number: link for number, link in enumerate(sheet.links) if groups.find(link.start) == group}
        own = [x._replace(start=members.index(x.start), end=members.index(x.end)) for x in links.values()]
        own_places, own_ways, own_width = _place_joined(Sheet([sheet.parts[number] for number in members], own))
        heights = [y for at in own_places for y in (at.top - _REACH_PX, at.bottom + _REACH_PX)]
        heights += [y for way in own_ways for _, y in way]
        down = height + _MARGIN_PX - min(heights)
        for number, at in zip(members, own_places, strict=True):
            places[number] = Place(at.x, at.top + down, at.bottom + down)
        for number, way in zip(links, own_ways, strict=True):
            ways[number] = [(x, round(y + down, 1)) for x, y in way]
        width, height = max(width, own_width), round(max(heights) + down + 2 * _MARGIN_PX)
    return Placed([places[number] for number in sorted(places)], [ways[x] for x in sorted(ways)], width, height)


def _place_joined(sheet: Sheet) -> tuple[list[Place], list[list[Point]], float]:
    """Lay out parts that all hang together. Return their places, the ways of their links, and the width."""
    graph = graphlay.Graph()
    leaving, arriving = Counter(link.start for link in sheet.links), Counter(link.end for link in sheet.links)
    for number, part in enumerate(sheet.parts):
        graph.node(number, width=part.width_px, height=_height(part, max(leaving[number], arriving[number])))
    for link in sheet.links:
        ports = {"source_port": _port("right", leaving[link.start]), "target_port": _port("left", arriving[link.end])}
        graph.edge(link.start, link.end, weight=1.0, **ports)
    layout = graphlay.layout(graph, options=_OPTIONS)
    left = layout.bounds["min"]["x"] - _MARGIN_PX

    def point(given: dict[str, float]) -> Point:
        return round(given["x"] - left, 1), round(given["y"], 1)

    ways = [[point(corner) for corner in edge["points"]] for edge in layout.edges]
    heights: list[list[float]] = [[] for _ in sheet.parts]
    for link, way in zip(sheet.links, ways, strict=True):
        heights[link.start].append(way[0][1])
        heights[link.end].append(way[-1][1])
    centres = (point(node["center"]) for node in layout.nodes)
    places = [Place(x, min(own or [y]), max(own or [y])) for (x, y), own in zip(centres, heights, strict=True)]
    for number, part in enumerate(sheet.parts):
        if part.kind in ("bus", "run"):
            _stretch(number, sheet, places, ways)
    for link, way in zip(sheet.links, ways, strict=True):
        way[:0] = reversed(_into(sheet.parts[link.start], places[link.start], way[0]))
        way += _into(sheet.parts[link.end], places[link.end], way[-1])
    return places, ways, round(layout.bounds["max"]["x"] - left + _MARGIN_PX)


def _stretch(bus: int, sheet: Sheet, places: list[Place], ways: list[list[Point]]) -> None:
    """Make a bus longer in place of the first bends of its lines, as a busbar is drawn, if nothing is in the way."""
    own = {number: link.end == bus for number, link in enumerate(sheet.links) if bus in link[:2]}
    outward = {number: ways[number][::-1] if arrives else ways[number] for number, arrives in own.items()}
    bent = {number: way for number, way in outward.items() if len(way) >= 4}
    if len(own) < 3 or not bent:
        return
    straight = outward | {number: [(way[0][0], way[2][1]), *way[3:]] for number, way in bent.items()}
    heights = [way[0][1] for way in straight.values()]
    at = Place(places[bus].x, min(heights), max(heights))
    lanes = [_Box.round(straight[number][0], way[2], 3.0) for number, way in bent.items()]
    wanted = [_box_of(sheet.parts[bus], at), *lanes]
    taken = [_box_of(sheet.parts[number], other) for number, other in enumerate(places) if number != bus]
    taken += [_Box.round(*leg, 1.0) for number, way in enumerate(ways) if number not in own for leg in pairwise(way)]
    if not any(one.meets(other) for one in wanted for other in taken):
        places[bus] = at
        for number, way in straight.items():
            ways[number] = way[::-1] if own[number] else way


def _box_of(part: Part, at: Place) -> _Box:
    """Return the room that a part takes with its labels."""
    return _Box(at.x - part.width_px / 2, at.top - _REACH_PX, at.x + part.width_px / 2, at.bottom + _REACH_PX)


def _height(part: Part, conductors: int) -> float:
    """Return a part's height. A bus is long enough for its lines to leave it straight."""
    return _SYMBOL_PX + max(0, conductors - 1) * (_ROW_PX if part.kind in ("bus", "run") else 24.0)


def _port(side: str, conductors: int) -> dict[str, object]:
    return {"side": side} if conductors > 1 else {"offset": {"side": side, "t": 0.0}}


def _into(part: Part, at: Place, port: Point) -> list[Point]:
    """Return the rest of a conductor's way, from the edge of a part's box to its symbol."""
    return [(at.x, port[1])] if part.kind in ("bus", "run") else [(at.x, port[1]), (at.x, at.y)]

"""Draws the sheets of a network's diagram in any state of its switches."""

from collections.abc import Callable, Mapping
from functools import cache, lru_cache, partial
from typing import NamedTuple

from markupsafe import Markup

from recoord.network.model import Network
from recoord.network.state import NORMAL_STATE, NetworkState
from recoord.report.diagram.folding import fold
from recoord.report.diagram.paging import Sheet, paged
from recoord.report.diagram.parts import FONT_PX, Part
from recoord.report.diagram.placing import place
from recoord.report.diagram.scene import Scene
from recoord.report.diagram.supply import Supply, supply_in
from recoord.report.html import templates
from recoord.report.lettering import COLOURS, shortened

_UNGUARDED = "#39424e"
_WORDS = {True: "closed", False: "open", None: "unknown"}


class Paint(NamedTuple):
    """Says how a part or a conductor is drawn."""

    state: str
    """This is `live`, `dead` or `unknown`, or else `partly` for a run of which only some is known to be live."""
    colour: str = ""


class Atlas:
    """Holds the sheets of one network. Each is laid out only once, however often it is drawn."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.sheets = paged(*fold(network))
        self._placed = cache(lambda number: place(self.sheets[number - 1]))
        self._supply = lru_cache(2)(partial(supply_in, network))
        heads = set(self._supply(NORMAL_STATE).live.values())
        # The heads of the normal state come first, so that neighbouring feeders differ and each keeps its colour.
        relays = sorted(network.devices, key=lambda name: name not in heads)
        self._colours = {name: COLOURS[number % len(COLOURS)] for number, name in enumerate(relays)}
        self.sheet_of: dict[str, int] = {}
        """This has the number of the first sheet that shows each relay."""
        for number, sheet in reversed(list(enumerate(self.sheets, 1))):
            self.sheet_of |= {part.relay: number for part in sheet.parts if part.relay}

    def figure(
        self, number: int, scene: Scene, to_sheet: Callable[[int], str], to_relay: Callable[[str], str]
    ) -> Markup:
        """Return the HTML of one sheet with its key. The two functions give the addresses that its links lead to."""
        sheet, supply = self.sheets[number - 1], self._supply(scene.state)
        painter = _Painter(supply, dict(scene.feeder_of), self._colours)
        paints = [painter.of_part(part) for part in sheet.parts]
        wires = [painter.of_node(link.node) for link in sheet.links]
        names = dict.fromkeys(name for part in sheet.parts for name in _switches_of(part))
        positions = {name: _WORDS[scene.state.position_of(self._network, name)] for name in names}
        abnormal = {name: word for name, word in positions.items() if name in scene.state.moved}

        unsupplied = (part for part, paint in zip(sheet.parts, paints, strict=True) if paint.state != "live")
        generates_when_dead = any(part.has_generator for part in unsupplied)

        def within(part: Part) -> str:
            own = [f"{name} {abnormal[name]}" for name in part.folded if name in abnormal]
            return shortened(f"{len(own)} switches" if len(own) > 1 else "".join(own), part.width_px / FONT_PX / 1.12)

        html = templates().get_template("diagram.html").render(
            sheet=sheet, number=number, count=len(self.sheets), placed=self._placed(number), paints=paints, wires=wires,
            positions=positions, abnormal=abnormal, within=within, generates_when_dead=generates_when_dead,
            feeders=painter.feeders, marks=dict(scene.marks), to_sheet=to_sheet, to_relay=to_relay,
        )  # fmt: skip
        return Markup(html)

    def remarks(self, scene: Scene) -> list[str]:
        """Return, for each sheet, a word for the gravest thing that it shows, or an empty text."""
        marks = dict(scene.marks)
        return [self._remark(sheet, scene.state, marks) for sheet in self.sheets]

    def _remark(self, sheet: Sheet, state: NetworkState, marks: Mapping[str, str]) -> str:
        supply, moved = self._supply(state), state.moved
        positions = [moved[name] for part in sheet.parts for name in _switches_of(part) if name in moved]
        nodes = {node for part in sheet.parts if part.kind in ("bus", "run") for node in part.nodes}
        own = {marks.get(part.relay) for part in sheet.parts if part.relay}
        found = {
            "unknown": None in positions or not nodes.isdisjoint(supply.perhaps),
            "trouble": "trouble" in own,
            "dead": bool(moved) and any(node not in supply.live for node in nodes),
            "changes": "changes" in own,
            "switched": bool(positions),
        }
        return next((word for word, holds in found.items() if holds), "")


class _Painter:
    """Chooses the paint of each part and conductor, by its supply and its feeder."""

    def __init__(self, supply: Supply, feeder_of: Mapping[str, str], colours: Mapping[str, str]) -> None:
        self._supply, self._feeder_of, self._colours = supply, feeder_of, colours
        self.feeders: dict[str, str] = {}
        """This has the colour of each feeder that has been painted so far."""

    def of_node(self, node: int) -> Paint:
        if node not in self._supply.live:
            return Paint("unknown" if node in self._supply.perhaps else "dead")
        if (head := self._supply.live[node]) is None:
            return Paint("live", _UNGUARDED)
        feeder = self._feeder_of.get(head, head)
        return Paint("live", self.feeders.setdefault(feeder, self._colours[feeder]))

    def of_part(self, part: Part) -> Paint:
        """Return a part's paint. A switch at the head of a feeder has that feeder's colour."""
        paints = list(dict.fromkeys(map(self.of_node, part.nodes)))
        live = sorted((paint for paint in paints if paint.state == "live"), key=lambda x: x.colour == _UNGUARDED)
        if not live:
            return max(paints, key=lambda paint: paint.state == "unknown", default=Paint("live", _UNGUARDED))
        return Paint("partly", live[0].colour) if part.kind == "run" and len(live) < len(paints) else live[0]


def _switches_of(part: Part) -> tuple[str, ...]:
    return (part.name,) if part.kind == "switch" else part.folded

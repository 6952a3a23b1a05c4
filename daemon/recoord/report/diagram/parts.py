"""Describes what a one-line diagram is made of, and how much room each part takes. Lengths are in pixels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

from recoord.report.lettering import shortened, width_em

Kind: TypeAlias = Literal["source", "bus", "run", "switch", "transformer", "pointer"]
"""A run is several buses drawn as one. A pointer says on which sheet a line goes on."""

FONT_PX = 12.0
COLUMN_GAP_PX = 16.0
_LONGEST_LABEL_EM = 10.0
_BOLD = 1.12
_SYMBOL_PX: dict[Kind, float] = {"source": 26, "bus": 18, "run": 36, "switch": 22, "transformer": 34, "pointer": 22}
_MARK_PX = 14.0
_ROOM_FOR_A_SWITCH_PX = 76.0


@dataclass(frozen=True)
class Part:
    """Describes one symbol of the diagram, with its labels."""

    kind: Kind
    name: str
    note: str = ""
    """This is written under the symbol."""
    detail: str = ""
    """This is shown when the pointer rests on the symbol."""
    nodes: tuple[int, ...] = ()
    """These are the nodes of the network's graph that the part stands for, or that it lies between."""
    relay: str | None = None
    device: str = "relay"
    normally_open: bool = False
    folded: tuple[str, ...] = ()
    """These switches lie within a run, and are not drawn."""
    buses: int = 0
    has_load: bool = False
    has_generator: bool = False

    @cached_property
    def label(self) -> str:
        return shortened(self.name, _LONGEST_LABEL_EM)

    @cached_property
    def footnote(self) -> str:
        return shortened(self.relay or self.note, _LONGEST_LABEL_EM)

    @cached_property
    def footnote_px(self) -> float:
        """The width of the footnote, with the marks for load and generation beside it or a relay's frame round it."""
        text_px = FONT_PX * width_em(self.footnote)
        return _BOLD * text_px + 8 if self.relay else text_px + _MARK_PX * (self.has_load + self.has_generator)

    @cached_property
    def width_px(self) -> float:
        least_px = _ROOM_FOR_A_SWITCH_PX if self.folded else _SYMBOL_PX[self.kind]
        return round(max(least_px, FONT_PX * width_em(self.label), self.footnote_px))


class Link(NamedTuple):
    """Joins two parts by a conductor, and names them by their places in a list. It runs away from the normal supply."""

    start: int
    end: int
    node: int
    """This is a node of the network's graph that the conductor is joined to in every state."""
    line: str = ""

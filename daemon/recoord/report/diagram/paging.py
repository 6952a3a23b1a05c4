"""Cuts a diagram into sheets that can be read on a screen and on a page. Feeders stay whole where they can."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from recoord.network.topology.walks import adjacency
from recoord.report.diagram.parts import COLUMN_GAP_PX, Link, Part

_MOST_ROWS = 16
_MOST_WIDTH_PX = 1250.0
_POINTER_PX = 70.0
_STRETCH = 1.25
"""A sheet may be this much larger if the whole network then fits on it."""


@dataclass
class Sheet:
    """Holds the parts and links that are drawn on one sheet."""

    parts: list[Part] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    turns_to: dict[int, int] = field(default_factory=dict)
    """This has, for each pointer among the parts, the number of the sheet that it points to."""

    @property
    def title(self) -> str:
        """The name of the bus that the most lines leave."""
        leaving = Counter(link.start for link in self.links if self.parts[link.start].kind in ("bus", "run"))
        return self.parts[leaving.most_common(1)[0][0] if leaving else 0].name

    def add(self, part: Part) -> int:
        self.parts.append(part)
        return len(self.parts) - 1

    def add_pointer(self, name: str, number: int) -> int:
        place = self.add(Part("pointer", name, f"sheet {number}"))
        self.turns_to[place] = number
        return place


class _Forest:
    """Arranges the parts as trees.

    They follow the normal supply from the sources, and then take in what lies beyond open switches or is joined to no
    source.
    """

    def __init__(self, parts: Sequence[Part], links: Sequence[Link]) -> None:
        self.below: list[list[Link]] = [[] for _ in parts]
        self.above: dict[int, Link] = {}
        self.roots = [place for place, part in enumerate(parts) if part.kind == "source"]
        self.ties: list[Link] = []
        """These links close a ring, whether or not through an open switch."""
        self._parts, self._links = parts, dict(enumerate(links))
        self._meeting = adjacency(len(parts), links, range(len(links)))
        self._seen, self._order = set(self.roots), list[int]()
        self._grow(self.roots)
        for place in sorted(range(len(parts)), key=lambda place: parts[place].kind == "switch"):
            if place not in self._seen:
                self._seen.add(place)
                self.roots.append(place)
                self._grow([place])
        # A column is as wide as its widest part, so a narrow one seldom saves room.
        usual_px = sorted(part.width_px for part in parts)[len(parts) * 4 // 5]
        self.steps_px = [max(part.width_px, usual_px) + COLUMN_GAP_PX for part in parts]
        tied = Counter(place for link in self.ties for place in link[:2])
        self.rows, self.reach_px = [0] * len(parts), [0.0] * len(parts)
        """These say how much room each part takes with all that lies beyond it."""
        for place in reversed(self._order):
            below = [link.end for link in self.below[place]]
            self.rows[place] = max(1, sum(self.rows[end] for end in below) + tied[place])
            beyond_px = max((self.reach_px[end] for end in below), default=_POINTER_PX * bool(tied[place]))
            self.reach_px[place] = self.steps_px[place] + beyond_px

    def beyond(self, links: Sequence[Link]) -> list[Link]:
        """Return these links, and all those that they lead to."""
        found = list(links)
        for link in found:
            found += self.below[link.end]
        return found

    def _grow(self, roots: Sequence[int]) -> None:
        closed, opened = deque(roots), deque[int]()
        while closed or opened:
            self._order.append(place := (closed or opened).popleft())
            for number, other in self._meeting[place]:
                if (link := self._links.pop(number, None)) is None:
                    continue
                link = link._replace(start=place, end=other)
                if link.end in self._seen:
                    self.ties.append(link)
                    continue
                self._seen.add(link.end)
                self.below[place].append(link)
                self.above[link.end] = link
                (opened if self._parts[link.end].normally_open else closed).append(link.end)


@dataclass
class _Piece:
    """Holds some of what lies beyond one part. If it goes on from another piece, that part is drawn in both."""

    root: int
    branches: Sequence[Link]
    origin: "_Piece | None" = None
    links: list[Link] = field(default_factory=list)
    rows: int = 0
    sheet: int = 0
    places: dict[int, int] = field(default_factory=dict)
    """This says where each of its parts is among those of its sheet."""


class _Home(NamedTuple):
    """Says on which sheet a part is first drawn, and at which place among that sheet's parts."""

    sheet: int
    place: int


def paged(parts: Sequence[Part], links: Sequence[Link]) -> list[Sheet]:
    """Return the sheets of a diagram. Their numbers begin at 1."""
    forest = _Forest(parts, links)
    sheets, rows, turns = [Sheet()], 0, count()
    homes: dict[int, _Home] = {}
    for piece, rows_wanted in _pieces(forest):
        if rows and rows + rows_wanted > _MOST_ROWS:
            sheets.append(Sheet())
            rows = 0
        rows, piece.sheet, sheet = rows + piece.rows, len(sheets), sheets[-1]
        for part in (piece.root, *(link.end for link in piece.links)):
            piece.places[part] = sheet.add(parts[part])
            homes.setdefault(part, _Home(piece.sheet, piece.places[part]))
        sheet.links += [x._replace(start=piece.places[x.start], end=piece.places[x.end]) for x in piece.links]
        if (origin := piece.origin) is not None:
            name, node, before = _letters(next(turns)), piece.branches[0].node, sheets[origin.sheet - 1]
            before.links.append(Link(origin.places[piece.root], before.add_pointer(name, piece.sheet), node))
            back = forest.above[piece.root].node if piece.root in forest.above else node
            sheet.links.append(Link(sheet.add_pointer(name, origin.sheet), piece.places[piece.root], back))
    for tie in forest.ties:
        _draw_tie(tie, forest, parts, sheets, homes)
    return sheets


def _letters(number: int) -> str:
    """Return A, B and so on to Z, and then AA. These letters mark the two ends of a line that is cut."""
    return (_letters(number // 26 - 1) if number >= 26 else "") + chr(ord("A") + number % 26)


def _pieces(forest: _Forest) -> Iterator[tuple[_Piece, int]]:
    """Yield each piece with the rows that it wants.

    A source's first piece asks for the rows of all its pieces, to keep them together.
    """
    rows, reach_px = sum(forest.rows[x] for x in forest.roots), max(forest.reach_px[x] for x in forest.roots)
    if rows <= _STRETCH * _MOST_ROWS and reach_px <= _STRETCH * _MOST_WIDTH_PX:
        yield from ((_Piece(root, (), links=forest.beyond(forest.below[root])), 0) for root in forest.roots)
        return
    for root in forest.roots:
        pieces, waiting = [], [_Piece(root, forest.below[root])]
        while waiting:
            pieces.append(piece := waiting.pop())
            x_px = forest.steps_px[piece.root] + (_POINTER_PX if piece.origin else 0.0)
            waiting += reversed(_fill(piece, forest, piece.branches, x_px))
        yield pieces[0], sum(piece.rows for piece in pieces)
        yield from ((piece, piece.rows) for piece in pieces[1:])


def _fill(piece: _Piece, forest: _Forest, branches: Sequence[Link], x_px: float) -> list[_Piece]:
    """Take as many of one part's branches as there is room for, and return the pieces that go on from this one."""
    left: list[Link] = []
    further: list[_Piece] = []
    for link in branches:
        rows, reach_px, onward_px = forest.rows[link.end], forest.reach_px[link.end], x_px + forest.steps_px[link.end]
        fits_alone = rows <= _MOST_ROWS and reach_px <= _MOST_WIDTH_PX - 2 * _POINTER_PX
        can_begin = piece.rows + min(rows, _MOST_ROWS // 2) <= _MOST_ROWS and onward_px < _MOST_WIDTH_PX - _POINTER_PX
        if piece.rows + rows <= _MOST_ROWS and x_px + reach_px <= _MOST_WIDTH_PX:
            piece.links += forest.beyond([link])
            piece.rows += rows
        elif not piece.links or (can_begin and not fits_alone):
            piece.links.append(link)
            piece.rows += not forest.below[link.end]
            further += _fill(piece, forest, forest.below[link.end], onward_px)
        else:
            left.append(link)
    piece.rows = max(1, piece.rows + bool(left))
    return [*further, _Piece(left[0].start, left, piece)] if left else further


def _draw_tie(
    tie: Link, forest: _Forest, parts: Sequence[Part], sheets: Sequence[Sheet], homes: dict[int, _Home]
) -> None:
    """Add a tie to the sheets. Between two sheets it ends in a pointer on each, and an open switch is shown on both."""
    start, end = homes[tie.start], homes[tie.end]
    if start.sheet == end.sheet:
        sheets[start.sheet - 1].links.append(tie._replace(start=start.place, end=end.place))
        return
    for here, far in ((start, tie.end), (end, tie.start)):
        sheet, link, number = sheets[here.sheet - 1], tie._replace(start=here.place), homes[far].sheet
        if parts[far].normally_open and far in forest.above:
            sheet.links.append(link._replace(end=(copy := sheet.add(parts[far]))))
            link, far = forest.above[far]._replace(start=copy), forest.above[far].start
        sheet.links.append(link._replace(end=sheet.add_pointer(f"to {parts[far].name}", number)))

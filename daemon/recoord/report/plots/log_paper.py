"""Draws log-log paper with a key beside it, on which labels find room for themselves. Lengths are in points."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from matplotlib.figure import Figure

from recoord.report.lettering import shortened, width_em
from recoord.report.plots.figures import FONT_PT, INK

Point: TypeAlias = tuple[float, float]

WIDTH_PT = 604.0
LEFT_PT, RIGHT_PT = 62.0, 412.0
TOP_PT, BOTTOM_PT = 8.0, 308.0
"""These are the top and the bottom of the grid. Heights are counted down from the top of the figure."""
LINE_PT = 10.5
_KEY_PT = RIGHT_PT + 12.0
_SAMPLE_PT = 20.0
_KEY_FONT_PT = 8.0
_BOLD = 1.12
_COST_OF_A_CROSSING = 4.0


class Scale(NamedTuple):
    """Gives the range of a logarithmic axis. It spans whole decades, or runs from one line of the grid to another."""

    low: float
    high: float

    @staticmethod
    def round(low: float, high: float, steps: Sequence[int]) -> "Scale":
        lines = _lines(low / 10, high * 10, steps)
        return Scale(max(x for x in lines if x <= low), min(x for x in lines if x >= high))

    def share(self, value: float) -> float:
        return math.log(value / self.low) / math.log(self.high / self.low)


def _lines(low: float, high: float, steps: Iterable[int]) -> list[float]:
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    values = (float(f"{step}e{decade}") for step in steps for decade in decades)
    return sorted(value for value in values if low <= value <= high)


def _tick(value: float) -> str:
    return f"{value / 1000:g}k" if value >= 1000 else f"{value:g}"


class LogPaper:
    """Draws curves, marks and labels on one plot, and remembers where they are so that later labels avoid them."""

    def __init__(self, currents_a: Scale, times_s: Scale) -> None:
        self.currents_a, self.times_s = currents_a, times_s
        self._figure = Figure()
        # matplotlib's own log axes make an object of every tick, which takes most of a second for a full grid.
        self._axes = self._figure.add_axes((0.0, 0.0, 1.0, 1.0))
        self._axes.set_axis_off()
        self._boxes: list[tuple[float, float, float, float]] = []
        self._inked: list[Point] = []
        self._key_pt = TOP_PT + 5.0
        self._grid()

    def x(self, current_a: float) -> float:
        return LEFT_PT + self.currents_a.share(current_a) * (RIGHT_PT - LEFT_PT)

    def y(self, time_s: float) -> float:
        """Return the height of a time. One beyond the grid lies on its edge."""
        share = self.times_s.share(min(max(time_s, self.times_s.low), self.times_s.high))
        return BOTTOM_PT - share * (BOTTOM_PT - TOP_PT)

    def holds(self, current_a: float, time_s: float) -> bool:
        currents_a, times_s = self.currents_a, self.times_s
        return currents_a.low <= current_a <= currents_a.high and times_s.low <= time_s <= times_s.high

    def draw(self, points: Sequence[Point], **style: Any) -> None:
        if points:
            self._axes.plot(*zip(*points, strict=True), scalex=False, scaley=False, **style)

    def trace(self, points: Sequence[Point], **style: Any) -> list[Point]:
        """Draw a line that labels should keep off, and return points at even steps along it."""
        if len(points) < 2:
            return []
        self.draw(points, solid_capstyle="butt", **style)
        xs, ys = np.array(points).T
        lengths = np.concatenate(([0.0], np.cumsum(np.hypot(np.diff(xs), np.diff(ys)))))
        steps = np.arange(0.0, lengths[-1] + 1e-9, 3.0)
        along = list(zip(np.interp(steps, lengths, xs).tolist(), np.interp(steps, lengths, ys).tolist(), strict=True))
        self._inked += along
        return along

    def mark(self, point: Point, **style: Any) -> None:
        self.draw([point], linestyle="", zorder=4, **style)
        self._boxes.append((point[0] - 3.5, point[1] - 3.5, point[0] + 3.5, point[1] + 3.5))

    def write(self, x: float, y: float, text: str, align: str = "left", **style: Any) -> None:
        self._axes.text(x, y, text, ha=align, va="center_baseline", **style)

    def label(self, text: str, colour: str, anchors: Sequence[Point], *, on_line: bool = False) -> None:
        """Write a label at one of these places, where it hides no other label and the least of any line.

        The earlier places are preferred.
        """
        width = FONT_PT * width_em(text) * (_BOLD if on_line else 1.0) + 3.0
        inked = np.array(self._inked or [(0.0, 0.0)]).T
        # A curve's own name interrupts it, so that there is no doubt which of several close curves it belongs to.
        shifts = [(-width / 2, 0.0)] if on_line else [(4.0, 0.0), (-width - 4.0, 0.0), (3.0, -8.0), (-width - 3.0, 8.0)]
        best: tuple[float, float, float] | None = None
        for rank, (at_x, at_y) in enumerate(anchors):
            for x, y in ((at_x + dx, at_y + dy) for dx, dy in shifts):
                x = min(max(x, LEFT_PT + 1.0), RIGHT_PT - width - 1.0) if on_line else x
                left, top, right, bottom = x, y - LINE_PT / 2, x + width, y + LINE_PT / 2
                inside = left >= LEFT_PT and right <= RIGHT_PT and top >= TOP_PT and bottom <= BOTTOM_PT
                if inside and not any(left < c and a < right and top < d and b < bottom for a, b, c, d in self._boxes):
                    crossed = (left < inked[0]) & (inked[0] < right) & (top < inked[1]) & (inked[1] < bottom)
                    found = (_COST_OF_A_CROSSING * float(crossed.sum()) + rank / 4, x, y)
                    best = min(best or found, found)
        if best is not None:
            _, x, y = best
            self._boxes.append((x - 1.0, y - LINE_PT / 2 - 1.0, x + width + 1.0, y + LINE_PT / 2 + 1.0))
            frame = {"boxstyle": "square,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.9}
            weight = "bold" if on_line else "normal"
            self.write(x + width / 2, y, text, "center", color=colour, fontweight=weight, bbox=frame, zorder=5)

    def key(self, text: str, *, heading: str | None = None, **sample: Any) -> None:
        """Add a line to the key, after a sample of a line or a mark. With `heading`, it is a heading in that colour."""
        left, y = _KEY_PT + (0.0 if heading else _SAMPLE_PT + 4.0), self._key_pt
        if "marker" in sample:
            self.draw([(_KEY_PT + _SAMPLE_PT / 2, y)], **sample)
        elif sample:
            self.draw([(_KEY_PT, y), (_KEY_PT + _SAMPLE_PT, y)], solid_capstyle="butt", **sample)
        text = shortened(text, (WIDTH_PT - left) / _KEY_FONT_PT / (_BOLD if heading else 1.0))
        self.write(left, y, text, fontsize=_KEY_FONT_PT, color=heading or INK, fontweight="bold" if heading else None)
        self._key_pt += LINE_PT

    def key_gap(self) -> None:
        self._key_pt += 4.0

    def figure(self, height_pt: float) -> Figure:
        height_pt = max(height_pt, self._key_pt)
        self._figure.set_size_inches(WIDTH_PT / 72, height_pt / 72)
        self._axes.set(xlim=(0.0, WIDTH_PT), ylim=(height_pt, 0.0))
        return self._figure

    def _grid(self) -> None:
        for steps, colour, width in ((range(2, 10), "#dde1e7", 0.45), ([1], "#a9b1bc", 0.7)):
            upright = [((x, TOP_PT), (x, BOTTOM_PT)) for x in map(self.x, _lines(*self.currents_a, steps))]
            level = [((LEFT_PT, y), (RIGHT_PT, y)) for y in map(self.y, _lines(*self.times_s, steps))]
            points = [point for line in upright + level for point in (*line, (math.nan, math.nan))]
            self.draw(points, color=colour, linewidth=width, zorder=0)
        corners = [(LEFT_PT, TOP_PT), (RIGHT_PT, TOP_PT), (RIGHT_PT, BOTTOM_PT), (LEFT_PT, BOTTOM_PT)]
        self.draw([*corners, corners[0]], color=INK, linewidth=0.8)
        is_long = self.currents_a.high > 1e4 * self.currents_a.low
        for current_a in _lines(*self.currents_a, [1] if is_long else [1, 2, 5]):
            self.write(self.x(current_a), BOTTOM_PT + 9.0, _tick(current_a), "center")
        for time_s in _lines(*self.times_s, [1, 2, 5]):
            self.write(LEFT_PT - 4.0, self.y(time_s), f"{time_s:g}", "right")
        self.write(LEFT_PT - 38.0, (TOP_PT + BOTTOM_PT) / 2, "Time (s)", "center", rotation=90)

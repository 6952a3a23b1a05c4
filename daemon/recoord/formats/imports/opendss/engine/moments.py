"""Chooses the moments of a time series at which a load flow is solved, as a year has too many to solve them all."""

import math
from collections.abc import Mapping
from itertools import permutations
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from recoord.formats.imports.opendss.script.shapes import Shape

Moment: TypeAlias = dict[str, complex]
"""A moment gives the value of each shape, as P + jQ."""

_MOST_STEPS = 50_000


def moments_of(shapes: Mapping[str, Shape], load_kw: Mapping[str, float], most: int) -> list[Moment]:
    """Return about `most` moments, from the heaviest to the lightest. Each shape is at its peak in one of them.

    `load_kw` is the load that a value of 1 in each shape stands for. Where more peaks lie apart than there are moments,
    those at a similar total load are moved into one moment.
    """
    steady = {name: complex(shape.points()[0]) for name, shape in shapes.items()}
    varying = {name: shape for name, shape in shapes.items() if (shape.points() != steady[name]).any()}
    if not varying:
        return [steady]
    span_h = max(shape.hours()[-1] for shape in varying.values())
    step_h = min(np.abs(np.diff(shape.hours())).min() for shape in varying.values())
    count = round(span_h / max(step_h, span_h / _MOST_STEPS))
    hours = np.arange(1.0, count + 1) * span_h / count
    total_kw = np.zeros(count)
    for name, shape in varying.items():
        total_kw += load_kw.get(name, 0.0) * shape.at(hours).real
    hours = hours[np.argsort(-total_kw, kind="stable")]

    peaks: dict[int, Moment] = {}
    for name, shape in varying.items():
        series = shape.at(hours)
        for peak in _peaks(shape, is_load=name in load_kw):
            peaks.setdefault(int(np.abs(series - peak).argmin()), {})[name] = peak
    # A quarter of the moments is kept for the range of the total load, with more of them at its heavy end.
    groups = np.array_split(sorted(peaks), min(len(peaks), most - most // 4))
    moved = {int(group[0]): {name: x for step in group for name, x in peaks[step].items()} for group in groups}
    spread = np.rint((count - 1) * np.linspace(0.0, 1.0, most - len(moved)) ** 3).astype(int).tolist()
    uneven = _uneven_steps([(own, load_kw[name]) for name, own in varying.items() if name in load_kw], hours, most // 4)
    steps = list(range(count)) if count <= most else sorted({*moved, *spread, *uneven})
    values = {name: shape.at(hours[steps]).tolist() for name, shape in varying.items()}
    return [
        steady | {name: own[place] for name, own in values.items()} | moved.get(step, {})
        for place, step in enumerate(steps)
    ]


def _uneven_steps(shapes: list[tuple[Shape, float]], hours: NDArray[np.float64], most: int) -> list[int]:
    """Return up to `most` steps at which one load shape is farthest above another, beginning with the heaviest shapes.

    The earth current peaks at such a step if the loads of those shapes are on different phases.
    """
    heaviest = sorted(shapes, key=lambda entry: -entry[1])[: math.isqrt(most) + 1]
    series = [shape.at(hours).real / max(1e-9, np.abs(shape.points().real).max()) for shape, _ in heaviest]
    return [int((one - other).argmax()) for one, other in permutations(series, 2)][:most]


def extremes_of(shapes: Mapping[str, Shape]) -> list[Moment]:
    """Make up the moments with every shape at its highest P and Q, at its lowest, and at its least Q for its P."""
    points = {name: shape.points() for name, shape in shapes.items()}
    extremes = [{name: complex(pick(x.real), pick(x.imag)) for name, x in points.items()} for pick in (np.max, np.min)]
    if any(len(shape.q) for shape in shapes.values()):
        shortfalls = {name: x.imag.max() * x.real - x.real.max() * x.imag for name, x in points.items()}
        extremes.append({name: complex(x[shortfalls[name].argmax()]) for name, x in points.items()})
    return extremes


def _peaks(shape: Shape, *, is_load: bool) -> list[complex]:
    """Return the points of a shape with the most Q and the most P.

    Its lowest point counts too where a load then exports, or where the shape may be a source's voltage.
    """
    points = shape.points()
    places = [np.abs(points.imag).argmax() if len(shape.q) else points.real.argmax(), points.real.argmax()]
    if not is_load or points.real.min() < 0:
        places.append(points.real.argmin())
    return [complex(points[place]) for place in dict.fromkeys(places)]

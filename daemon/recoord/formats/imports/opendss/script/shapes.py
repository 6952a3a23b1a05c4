"""Keeps a script's load shapes and growth shapes, as the engine may not open the files that hold their data.

The engine is given each load shape as a single point. That is its peak while the script runs, as OpenDSS sets a load's
kW from the peak of a shape in kW. Later, each load flow puts the value of one moment there.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recoord.formats.imports.opendss.script.files import UnavailableError
from recoord.formats.imports.opendss.script.shape_files import ShapeFiles
from recoord.formats.imports.opendss.script.syntax import ScriptError, bare, by_prefix, number, parameters

SHAPE_CLASSES = {
    "loadshape": ("npts", "interval", "mult", "hour", "mean", "stddev", "csvfile", "sngfile", "dblfile", "action",
                  "qmult", "useactual", "pmax", "qmax", "sinterval", "minterval", "pbase", "qbase", "pmult",
                  "pqcsvfile", "memorymapping", "interpolation", "like"),
    "growthshape": ("npts", "year", "mult", "csvfile", "sngfile", "dblfile", "like"),
}  # fmt: skip
"""The properties of each class are in OpenDSS's order, which gives a value without a name its meaning."""

_MEANINGS = {kind: by_prefix(names) for kind, names in SHAPE_CLASSES.items()}
_ARRAYS = {"mult": "p", "pmult": "p", "qmult": "q", "hour": "times", "year": "times"}
_HOURS_PER_UNIT = {"interval": 1.0, "minterval": 1 / 60, "sinterval": 1 / 3600}
_BINARY = {"sngfile": "<f4", "dblfile": "<f8"}
_FILE_KINDS = by_prefix(("file", *_BINARY))
_DEFAULT_GROWTH = 1.025


@dataclass
class Shape:
    """A load shape or a growth shape, which is a series of values over time, as the script has defined it so far."""

    npts: int | None = None
    interval_h: float = 1.0
    """This is the time between two points, or 0 where each point has its own time."""
    times: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))
    """The times are in hours, or in years for a growth shape."""
    p: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))
    q: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))
    actual: bool = False
    """If this is set, its values are kW and kvar, and not multipliers."""
    pbase: float = 0.0
    qbase: float = 0.0
    qmax: float | None = None
    faults: dict[str, ScriptError] = field(default_factory=dict)
    """These say why a property could not be read, which matters only if the shape is used."""

    def points(self) -> NDArray[np.complex128]:
        """Return its values as P + jQ. A shape without data is 1 throughout."""
        p = self.p if len(self.p) else np.ones(1)
        without_q = np.zeros(len(p)) if self.actual else p
        return p + 1j * (_fitted(self.q, len(p)) if len(self.q) else without_q)

    def hours(self) -> NDArray[np.float64]:
        """Return the time of each point. After the last, the shape begins again."""
        count = max(1, len(self.p))
        if self.interval_h <= 0 and len(self.times) >= count and self.times[count - 1] > 0:
            return self.times[:count]
        return np.arange(1.0, count + 1) * (self.interval_h if self.interval_h > 0 else 1.0)

    def at(self, hours: NDArray[np.float64]) -> NDArray[np.complex128]:
        points = self.points()
        if self.interval_h > 0:
            return points[(np.rint(hours / self.interval_h).astype(np.int64) - 1) % len(points)]
        own = self.hours()
        return np.asarray(np.interp(np.where(hours > own[-1], hours % own[-1], hours), own, points))


class Shapes:
    """Carries out a script's commands on shapes, in place of the engine."""

    def __init__(self, variables: Mapping[str, str]) -> None:
        self._variables, self._files = variables, ShapeFiles()
        self.clear()

    def clear(self) -> None:
        """Go back to OpenDSS's one default shape of each class. Its load shape peaks at 1, and is taken to be flat."""
        growth = Shape(interval_h=0.0, times=np.ones(1), p=np.full(1, _DEFAULT_GROWTH))
        self.by_class = {"loadshape": {"default": Shape()}, "growthshape": {"default": growth}}
        self._kind, self._verb, self._name = "loadshape", "edit", "default"

    def choose(self, verb: str, kind: str, name: str) -> None:
        """Name the shape that `edit` changes. For the verb `batchedit`, the name is a regular expression."""
        self._kind, self._verb, self._name = kind, verb, name if verb == "batchedit" else name.lower()

    def edit(self, properties: str, folder: Path, place: str) -> Iterator[str]:
        """Set the properties of the chosen shapes, and yield the commands that tell the engine."""
        shapes, is_new = self.by_class[self._kind], False
        if self._verb == "new" and self._name not in shapes:
            shapes[self._name], is_new = Shape(interval_h=float(self._kind == "loadshape")), True
        for name in self._chosen(place) if is_new or properties.strip() else ():
            for key, value in self._named(properties):
                if key == "like" and value.lower() in shapes:
                    shapes[name] = replace(shapes[value.lower()], faults=dict(shapes[value.lower()].faults))
                    continue
                # New data take the place of those that could not be read, wherever those were to come from.
                part = "p" if key.endswith("file") else _ARRAYS.get(key, key)
                try:
                    shapes[name].faults.pop(part, None)
                    self._set(shapes[name], key, value, folder)
                except ScriptError as fault:
                    where = f"{self._kind}.{name}: {key}"
                    where = where if isinstance(fault, UnavailableError) else f"{place}: {where}"
                    shapes[name].faults[part] = type(fault)(f"{where}: {fault}")
            yield f'{"new" if is_new else "edit"} "{self._kind}.{name}" {self._for_engine(shapes[name])}'

    def _chosen(self, place: str) -> list[str]:
        shapes = self.by_class[self._kind]
        if self._verb != "batchedit":
            return [self._name] if self._name in shapes else []
        try:
            return [name for name in shapes if re.search(self._name, name, re.IGNORECASE)]
        except re.error as error:
            raise ScriptError(f"{place}: {self._name[:40]!r} is not a regular expression: {error}") from None

    def _named(self, properties: str) -> Iterator[tuple[str, str]]:
        """Yield each property's full name and its value. One that OpenDSS does not have keeps its name as written."""
        names, position = SHAPE_CLASSES[self._kind], -1
        for parameter in parameters(properties):
            if written := parameter["name"]:
                key = _MEANINGS[self._kind].get(written.lower(), written)
            else:
                key = names[min(position + 1, len(names) - 1)]
            position = names.index(key) if key in names else position
            yield key, self._value(parameter["value"])

    def _value(self, written: str) -> str:
        return self._variables.get(bare(written).lower(), bare(written))

    def _set(self, shape: Shape, key: str, value: str, folder: Path) -> None:
        if key == "npts":
            shape.npts = count = max(0, round(number(value))) or None
            shape.p = shape.p[:count]
        elif key in _HOURS_PER_UNIT:
            shape.interval_h = number(value) * _HOURS_PER_UNIT[key]
        elif key in _ARRAYS:
            setattr(shape, _ARRAYS[key], self._array(value, folder, shape.npts))
            shape.interval_h = 0.0 if key == "hour" else shape.interval_h
        elif key in ("csvfile", "pqcsvfile", *_BINARY):
            parts = ["times"] * (shape.interval_h == 0) + ["p"] + ["q"] * (key == "pqcsvfile")
            if key in _BINARY:
                rows = self._files.binary(folder, value, _BINARY[key], len(parts))[: shape.npts]
            else:
                rows = self._files.text(folder, value, list(range(1, len(parts) + 1)), most_rows=shape.npts)
            for part, column in zip(parts, rows.T, strict=True):
                setattr(shape, part, column)
        elif key in ("pbase", "qbase", "qmax"):
            setattr(shape, key, number(value))
        elif key == "useactual":
            shape.actual = _is_yes(value)
        elif key == "action" and value.lower().startswith("n"):
            shape.p, shape.q = _normalized(shape.p, shape.pbase), _normalized(shape.q, shape.qbase)
            shape.actual = False
        elif key == "like":
            raise ScriptError(f"there is no {self._kind} {value[:40]!r}")
        elif key not in SHAPE_CLASSES[self._kind]:
            raise ScriptError("OpenDSS has no such property")

    def _array(self, text: str, folder: Path, npts: int | None) -> NDArray[np.float64]:
        """Read numbers from the script itself, or from a file with options such as `file=day.csv col=2 header=yes`."""
        if "=" not in text:
            words = text.replace(",", " ").split()[:npts]
            return np.array([number(self._value(word)) for word in words])
        (kind, name), *others = [((x["name"] or "").lower(), self._value(x["value"])) for x in parameters(text)]
        if kind not in _FILE_KINDS:
            raise ScriptError(f"{text[:40]!r} should be numbers, or name a file, a sngfile or a dblfile")
        if _FILE_KINDS[kind] in _BINARY:
            return self._files.binary(folder, name, _BINARY[_FILE_KINDS[kind]], 1)[:npts, 0]
        options = {key[:1]: value for key, value in others}
        column, header = round(number(options.get("c", "1"))), _is_yes(options.get("h", "no"))
        return self._files.text(folder, name, [column], header=header, most_rows=npts)[:, 0]

    def _for_engine(self, shape: Shape) -> str:
        if self._kind == "growthshape":
            count = min(len(shape.times), len(shape.p))
            years, growth = (shape.times[:count].tolist(), shape.p[:count].tolist()) if count else ([1], [1])
            return f"npts={len(years)} year={years} mult={growth}"
        points = shape.points()
        peak = complex(points[np.abs(points.real).argmax()])
        qmax = "" if shape.qmax is None else f" qmax={shape.qmax}"
        return f"npts=1 mult=[{peak.real}] qmult=[{peak.imag}] useactual={shape.actual}{qmax}"


def put_points(engine: Any, points: Mapping[str, complex]) -> None:
    """Set the single point that the engine has of each of these load shapes."""
    for name, point in points.items():
        engine.Text.Command = f'edit "loadshape.{name}" npts=1 mult=[{point.real}] qmult=[{point.imag}]'


def _is_yes(text: str) -> bool:
    return text.lower().startswith(("y", "t"))


def _fitted(values: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    return np.pad(values[:count], (0, max(0, count - len(values))))


def _normalized(values: NDArray[np.float64], base: float) -> NDArray[np.float64]:
    return values / (base if base > 0 else float(np.abs(values).max(initial=0.0)) or 1.0)

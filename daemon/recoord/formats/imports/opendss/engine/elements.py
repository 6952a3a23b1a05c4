"""Goes through the elements that OpenDSS's engine holds, and reads their properties."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from recoord.formats.imports.opendss import circuit as c


class Elements:
    """Gives access to the elements of the engine's circuit by their class, such as `load` or `line`."""

    def __init__(self, engine: Any) -> None:
        self.engine, self.circuit = engine, engine.ActiveCircuit
        self._names: dict[str, list[str]] = {}
        for name in self.circuit.AllElementNames:
            kind, _, own = name.lower().partition(".")
            self._names.setdefault(kind, []).append(own)

    def each(self, kind: str, *, disabled_too: bool = False) -> Iterator[tuple[str, Any]]:
        """Make each enabled element of a class the engine's active one in turn, and yield it with its name."""
        for name in self._names.get(kind, ()):
            if (element := self.activate(kind, name)).Enabled or disabled_too:
                yield name, element

    def activate(self, kind: str, name: str) -> Any:
        """Make this element the engine's active one and return it. The result is valid until another is activated."""
        self.circuit.SetActiveElement(f"{kind}.{name}")
        return self.circuit.ActiveCktElement

    def properties(self) -> dict[str, Any]:
        """Return all the properties of the engine's active object, by their names in lower case."""
        return {key.lower(): value for key, value in json.loads(self.circuit.ActiveDSSElement.ToJSON(1)).items()}

    @contextmanager
    def without(self, *kinds: str) -> Iterator[None]:
        """Disable the elements of these classes while the block runs."""
        names = [f"{kind}.{name}" for kind in kinds for name, _ in self.each(kind)]
        for name in names:
            self.circuit.Disable(name)
        yield
        for name in names:
            self.circuit.Enable(name)


def is_delta(element: Any) -> bool:
    return bool(element.Properties("conn").Val.lower().startswith(("d", "ll")))


def terminals_of(element: Any) -> list[c.Terminal]:
    nodes, count = element.NodeOrder.tolist(), element.NumConductors
    buses = [name.partition(".")[0].lower() for name in element.BusNames]
    return [c.Terminal(bus=bus, nodes=nodes[end * count : (end + 1) * count]) for end, bus in enumerate(buses)]


def numbers_of(element: Any, key: str) -> list[float]:
    return [float(word) for word in element.Properties(key).Val.strip("[]() ").replace(",", " ").split()]


def number_of(element: Any, key: str) -> float:
    return numbers_of(element, key)[0]

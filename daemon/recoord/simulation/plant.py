"""Simulates the network: its switches and loads, the currents that follow, and what a control centre would see."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from recoord.control.events import LoadReading, Row, SwitchPosition, Topology
from recoord.control.telemetry.topology_rows import message_row, table_row
from recoord.formats.tables.timeline import Change
from recoord.network.loads.loadflow import LoadFlow
from recoord.network.model import Network
from recoord.network.state import NORMAL_STATE, NetworkState
from recoord.protection.cases import Currents
from recoord.study.layout import Layout
from recoord.study.study import Study

_SAG = 0.8
"""Where the network cannot carry its load, loads take this share of their power, at as much less voltage."""


class Plant(ABC):
    """Holds the true state of a simulated network. A breaker that has tripped stays open until a change closes it."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.tripped: set[str] = set()
        """These relays and fuses have tripped, and have not been closed again."""

    @abstractmethod
    def apply(self, change: Change) -> None: ...

    @abstractmethod
    def currents_a(self, *, with_trips: bool = True) -> dict[str, float]:
        """Return the current through every relay and fuse, or without the trips, as if no breaker had tripped."""

    @abstractmethod
    def layout(self) -> Layout:
        """Return the present layout. It is the same object for as long as nothing is switched."""

    @abstractmethod
    def news(self, now: float) -> list[SwitchPosition | Topology]:
        """Return messages on what has been switched since the last call."""

    @property
    @abstractmethod
    def is_normal(self) -> bool: ...

    def readings(self, now: float, currents_a: dict[str, float]) -> list[LoadReading]:
        in_service = self.layout().in_service
        return [LoadReading(name, now, round(own_a, 2)) for name, own_a in currents_a.items() if name in in_service]


def plant_of(study: Study) -> Plant:
    return _TablePlant(study) if study.network is None else _NetworkPlant(study, study.network)


class _NetworkPlant(Plant):
    """Simulates a network study, with currents from a load flow.

    At first the loads are the study's, and the generators are off.
    """

    def __init__(self, study: Study, network: Network) -> None:
        super().__init__(study)
        self._network, self._flow = network, LoadFlow(network)
        self._operated = self._told = NORMAL_STATE
        """The state that the changes have led to, apart from any trips, and the state that `news` last told of."""
        self._switch_of = {placement.device.id: placement.switch for placement in network.placements}
        self._load_mva, self._generated_mw = self._flow.load_mva.copy(), np.zeros(len(network.generators))
        self._load_place = {part.id: place for place, part in enumerate(network.loads)}
        self._generator_place = {part.id: place for place, part in enumerate(network.generators)}
        self._places = lru_cache(maxsize=1024)(self._places_of)
        self._layout_for = lru_cache(maxsize=256)(study.layout_in)

    def apply(self, change: Change) -> None:
        kind, names, value, _ = change
        if kind in ("close", "open"):
            self._operated = self._operated.switched(self._network, {names[0]: kind == "close"})
            self.tripped -= {relay for relay in self.tripped if self._switch_of[relay] == names[0]}
        elif kind in ("load", "scale", "scale_mvar", "generate"):
            places = self._places(names, kind == "generate")
            if kind == "generate":
                self._generated_mw[places] = value * self._flow.generator_mva[places]
                return
            own = self._flow.load_mva[places]
            if kind == "scale":
                self._load_mva[places] = value * own
            elif kind == "scale_mvar":
                self._load_mva.imag[places] = value * own.imag
            else:
                self._load_mva[places] = value * np.divide(own, own.real, np.ones_like(own), where=own.real > 0)

    def currents_a(self, *, with_trips: bool = True) -> dict[str, float]:
        state, share = self._standing() if with_trips else self._operated, 1.0
        while not (flows := self._flow.run([state], share * self._load_mva, share * self._generated_mw)).stable[0]:
            if (share := share * _SAG) < 1e-9:
                raise ValueError("the load flow does not converge, even without load")
        return dict(zip(self._switch_of, (flows.relay_a[0] / share).tolist(), strict=True))

    def layout(self) -> Layout:
        return self._layout_for(self._standing())

    def news(self, now: float) -> list[SwitchPosition | Topology]:
        told, self._told = self._told, self._standing()
        if not (changed := told.differences(self._told)):
            return []
        opened = self._told.open_switches(self._network)
        return [SwitchPosition(x, now, x not in opened) for x in self._network.normal_positions if x in changed]

    @property
    def is_normal(self) -> bool:
        return self._standing() == NORMAL_STATE

    def _standing(self) -> NetworkState:
        """Return the true state, in which the breakers that have tripped are open."""
        return self._operated.switched(self._network, {self._switch_of[name]: False for name in self.tripped})

    def _places_of(self, names: Iterable[str], generators: bool) -> list[int]:
        place_of = self._generator_place if generators else self._load_place
        return [place_of[name] for name in names]


class _TablePlant(Plant):
    """Simulates a table study, which has no impedances.

    Each relay carries what it is told to, unless a breaker above it is open.
    """

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._relays, self._open = dict(study.table), set[str]()
        self._loads_a = {name: row.phase.load_a for name, row in study.table.items()}
        self._normal = self._told = self._rows(set())
        self._layout_for = lru_cache(maxsize=256)(self._layout_of)

    def apply(self, change: Change) -> None:
        kind, names, value, backup = change
        for own in map(self.study.table.__getitem__, names):
            if kind in ("load", "scale"):
                self._loads_a[own.id] = value * (own.phase.load_a if kind == "scale" else 1.0)
            elif kind == "faults":
                phase, earth = _with_faults(own.phase, value), own.earth and _with_faults(own.earth, value)
                self._relays[own.id] = self._relays[own.id]._replace(phase=phase, earth=earth)
            elif kind == "backup":
                self._relays[own.id] = self._relays[own.id]._replace(backup=backup)
            elif kind == "open":
                self._open.add(own.id)
            else:
                self._open.discard(own.id)
                self.tripped.discard(own.id)

    def currents_a(self, *, with_trips: bool = True) -> dict[str, float]:
        live = {row.id for row in self._rows(self._open | self.tripped if with_trips else self._open)}
        return {name: load_a if name in live else 0.0 for name, load_a in self._loads_a.items()}

    def layout(self) -> Layout:
        return self._layout_for(self._rows(self._open | self.tripped))

    def news(self, now: float) -> list[SwitchPosition | Topology]:
        told, self._told = self._told, self._rows(self._open | self.tripped)
        return [] if told == self._told else [Topology(now, self._told)]

    @property
    def is_normal(self) -> bool:
        return self._rows(self._open | self.tripped) == self._normal

    def _rows(self, opened: set[str]) -> tuple[Row, ...]:
        def is_live(name: str | None) -> bool:
            while name is not None and name not in opened:
                name = self._relays[name].backup
            return name is None

        return tuple(message_row(relay) for relay in self._relays.values() if not opened or is_live(relay.id))

    def _layout_of(self, rows: tuple[Row, ...]) -> Layout:
        return self.study.layout_of(table_row(self.study, row) for row in rows)


def _with_faults(currents: Currents, share: float) -> Currents:
    low_a, high_a = (round(share * fault_a, 1) for fault_a in (currents.fault_min_a, currents.fault_max_a))
    return currents._replace(fault_min_a=low_a, fault_max_a=high_a)

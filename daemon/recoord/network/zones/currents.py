"""Gives each energised device its backups, its load and its fault currents."""

from functools import cached_property

import numpy as np

from recoord.network.faults.transformers import turns_into_earth_current
from recoord.network.loads.demand import beyond_each, carried_mva, demands_of, rows_beyond
from recoord.network.loads.unbalance import PhaseDemands, Unbalance
from recoord.network.model import Network, Placement
from recoord.network.plant import amperes
from recoord.network.topology.tracing import Trace
from recoord.network.zones.balanced_faults import ZoneFaults
from recoord.network.zones.element_faults import ElementFaults, Extremes
from recoord.network.zones.element_spans import ZoneElements
from recoord.protection.cases import Currents, Pair, Role, Span
from recoord.protection.devices import ElementId
from recoord.protection.jit import Floats, Ints
from recoord.protection.settings import Measured

_HIGHEST_TAP = 1.1


class ZoneCurrents:
    """Combines the loads and the faults of one state into the role of each energised device."""

    def __init__(self, network: Network, found: Trace) -> None:
        self._network, self._found, self._faults = network, found, ElementFaults(network, found)
        self._load_mva, self.serves = beyond_each(network, found)

    def role(self, placement: Placement) -> Role:
        """Return a device's currents and pairs. Those of earth faults count only if some relay has further elements."""
        name, network = placement.device.id, self._network
        # The solver fits the primaries under the first backup, so one that cannot be moved goes first.
        guards = self._found.supply[self._found.seats[name].upstream].guards
        backups = sorted(guards, key=lambda guard: network.devices[guard].settable)
        pairs = [Pair(ElementId(name), ElementId(backup), self._graded(name, backup)) for backup in backups]
        own = self.spans(name, name)
        phase = Currents(
            self._load_a(name), min(span.min_a for span in own), max(span.max_a for span in own),
            reverse_a=0.0 if placement.directional else self._reverse_a(name), kv=self._kv(name),
            beyond_a=self._past_a(name, self._beyond[name].phase_a) if placement.device.phase.has_stage else 0.0,
        )  # fmt: skip
        if not network.has_further_elements or (earth := self.earth(placement)) is None:
            return Role(phase, None, tuple(pairs))
        for backup, spans in () if earth.idle else self._elements.earth_backups(name):
            faster, slower = placement.device.acting_on("earth"), network.devices[backup].acting_on("earth")
            pairs.append(Pair(faster, slower, self._in_service(name, backup, spans, "earth")))
        return Role(phase, earth, tuple(pairs))

    def earth(self, placement: Placement) -> Currents | None:
        """Return the earth currents through a device, or None if the network has no data for those."""
        name, element, network = placement.device.id, placement.device.earth, self._network
        if not network.method.earth_faults:
            return None
        (_, earth_mva, dip_mva, _), kv = self._unbalance[name], self._kv(name)
        assumed_a = max(network.unbalances_a[name], network.method.unbalance_share * self._load_a(name))
        unbalance_a = round(max(assumed_a, amperes(float(earth_mva[0]), kv)), 2)
        earth = self._elements.earth_faults(name)._replace(load_a=unbalance_a, kv=kv)
        if element is None or earth.idle:
            return earth
        reverse_a = 0.0 if placement.directional else self._behind_a.get(name, (0.0, 0.0))[1]
        return earth._replace(
            dip_a=round(amperes(float(dip_mva[0]), kv), 1), reverse_a=reverse_a if reverse_a >= 1.0 else 0.0,
            beyond_a=self._past_a(name, self._beyond[name].earth_a) if element.has_stage else 0.0,
        )  # fmt: skip

    def spans(self, primary: str, backup: str) -> tuple[Span, ...]:
        """Return the spans of the faults that the phase elements have to see. The first is with the generators off."""
        if self._network.method.by_phase:
            return self._elements.phase_spans(primary, backup)
        delta_wye = primary != backup and self._found.supply[self._found.seats[primary].upstream].delta_wye
        return self.balanced.spans(primary, backup, delta_wye)

    def _reverse_a(self, name: str) -> float:
        """Return the most that flows backward through a relay's phases, to a fault behind it.

        Besides the generators, an earthed neutral beyond the relay feeds an earth fault. That counts only if it is
        above the load.
        """
        generated_a = self.balanced.reverse_a(name) if self._network.generators else 0.0
        earthed_a = self._behind_a.get(name, (0.0, 0.0))[0]
        return max(generated_a, earthed_a if earthed_a > max(1.0, self._load_a(name)) else 0.0)

    def _graded(self, primary: str, backup: str) -> tuple[Span, ...]:
        """Return all the spans on which the phase elements of this pair are graded."""
        network = self._network
        every_kind = network.method.by_phase or (network.method.earth_faults and network.has_further_elements)
        others = self._elements.other_phase_spans(primary, backup) if every_kind else ()
        return self._in_service(primary, backup, (*self.spans(primary, backup), *others), "phase")

    def _in_service(self, primary: str, backup: str, spans: tuple[Span, ...], measured: Measured) -> tuple[Span, ...]:
        """Return the spans and, on a network that is calculated by phase, one more for what they leave out.

        A backup also carries the load of its other branches, which on a weak feeder can be a third of a fault. And each
        regulator between the two may raise its current.
        """
        network, seats, supply = self._network, self._found.seats, self._found.supply
        if not network.method.by_phase:
            return spans
        others = self._demand_of(backup, np.setdiff1d(self._rows[backup], self._rows[primary], assume_unique=True))
        on_earth = measured == "earth" and network.devices[backup].earth is not None
        load_a = amperes(float((others.earth_mva if on_earth else others.phase_mva)[0]), self._kv(backup))
        regulators = supply[seats[primary].upstream].regulators - supply[seats[backup].upstream].regulators
        if not (load_a >= 1.0 or regulators):
            return spans
        share = max(max(x.backup_min_a / x.min_a, x.backup_max_a / x.max_a) for x in spans) * _HIGHEST_TAP**regulators
        settable = network.devices[primary].settable and network.devices[backup].settable
        below = network.method.below_zones and settable and network.devices[primary].element(measured) is not None
        low_a, high_a = 0.0 if below else min(span.min_a for span in spans), max(span.max_a for span in spans)
        return *spans, Span(low_a, high_a, round(share * low_a + load_a, 3), round(share * high_a + load_a, 3), False)

    def _demand_of(self, name: str, rows: Ints) -> Unbalance:
        return self._demands.beyond(name, rows, np.ones((1, len(rows)), np.bool_))

    def _past_a(self, name: str, faults_a: Floats) -> float:
        """Return the highest of these faults past the zone, and of those behind any service transformer."""
        through_a = amperes(float(self._unbalance[name].through_fault_mva[0]), self._kv(name))
        return float(faults_a.max(initial=round(through_a, 3)))

    def _kv(self, name: str) -> float:
        return self._network.graph.kv[self._found.seats[name].upstream]

    def _load_a(self, name: str) -> float:
        load_mva = self._load_mva[name]
        if self._network.method.by_phase:
            load_mva = max(load_mva, float(carried_mva(self._found, name, self._unbalance[name].phase_mva)[0]))
        return round(amperes(load_mva, self._kv(name)) + self._network.extra_loads_a[name], 2)

    @cached_property
    def balanced(self) -> ZoneFaults:
        return ZoneFaults(self._network, self._found)

    @cached_property
    def _elements(self) -> ZoneElements:
        return ZoneElements(self._faults)

    @cached_property
    def _demands(self) -> PhaseDemands:
        return PhaseDemands(self._network, self._found)

    @cached_property
    def _rows(self) -> dict[str, Ints]:
        beyond = rows_beyond(self._found, demands_of(self._network).nodes)
        return {name: np.array(rows, np.int64) for name, rows in beyond.items()}

    @cached_property
    def _unbalance(self) -> dict[str, Unbalance]:
        return {name: self._demand_of(name, rows) for name, rows in self._rows.items()}

    @cached_property
    def _beyond(self) -> dict[str, Extremes]:
        """The faults past each zone that no pair tells of.

        They lie behind the transformers that it stops at, or at a device that its earth element is not graded with.
        """
        found, outer = self._found, self._faults.outer_nodes

        def is_unpaired(name: str, node: int) -> bool:
            return node not in found.inside or turns_into_earth_current(found.transformers_between(name, node))

        return self._faults.highest({name: [x for x in outer[name] if is_unpaired(name, x)] for name in found.seats})

    @cached_property
    def _behind_a(self) -> dict[str, tuple[float, float]]:
        wanted = self._network.method.earth_faults and self._network.has_further_elements
        return self._faults.behind_a(self._found.seats if wanted else ())

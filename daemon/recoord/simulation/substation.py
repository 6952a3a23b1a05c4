"""Puts simulated relays into a simulated network. They carry its currents, and open its breakers when they trip."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from recoord.control.events import LoadReading, RelayReport, SwitchPosition, Topology
from recoord.formats.tables.timeline import Change
from recoord.protection.devices import Device
from recoord.protection.rules import FORMAT_2
from recoord.protection.settings import Measured, Setting, from_parts
from recoord.simulation.plant import plant_of
from recoord.simulation.score import Score
from recoord.simulation.simulator import SimulatedRelay
from recoord.simulation.timers import Timers, earth_currents_a
from recoord.solver.engine import Solver
from recoord.solver.result import Solution
from recoord.study.assessment import Assessment
from recoord.study.study import Study

Message = LoadReading | RelayReport | SwitchPosition | Topology

_COMMISSIONING_S = 60.0


def commission(study: Study, solver: Solver | None = None) -> Solution:
    """Return the study's best settings. Every de-energised relay gets one too, even if the study asks for none."""
    assessment = Assessment(study)
    solution = assessment.solve(solver or Solver(), _COMMISSIONING_S)
    dead = [relay for relay in study.devices if relay.settable and relay.id not in assessment.layout.in_service]
    deenergised = solution.deenergised
    if dead and not study.rules.transfer_margin:
        ready = replace(study, rules=replace(study.rules, transfer_margin=FORMAT_2.transfer_margin))
        deenergised = Assessment(ready).deenergised_settings({})
    settings = {relay.id: deenergised.get(relay.id) or _as_delivered(relay) for relay in dead}
    return replace(solution, deenergised=settings)


def _as_delivered(relay: Device) -> Setting:
    """Return a setting for a relay that no credible next state brings into service."""
    if relay.groups:
        return relay.groups[0]
    parts: dict[Measured, Setting | None] = {}
    for own in relay.elements:
        curve, dial = own.capability.dials[0]
        parts[own.name] = Setting(own.capability.pickup_ct.max * own.ct_a, dial.min, curve)
    return from_parts(parts, relay.element_names)


class Substation:
    """Moves a network and its relays forward in time together, and keeps the score."""

    def __init__(self, study: Study, relays: Mapping[str, SimulatedRelay], now: float) -> None:
        self.plant, self.relays = plant_of(study), relays
        self._settings = self._in_force()
        self.score, self._timers = Score(self.plant, self._settings, now), Timers(study.by_id)
        self.currents_a: dict[str, float] = {}
        self._picked_up: set[str] = set()

    @property
    def next_trip_at(self) -> float:
        return self._timers.due_at

    def advance(self, now: float, changes: Iterable[Change] = ()) -> list[Message]:
        """Let time pass, take in these changes and the relays' settings, and return what there is to report."""
        moved, messages = not self.currents_a, list[Message]()
        if (trip := self._timers.take_trip(now)) is not None:
            self.score.adaptive.trips.append(trip)
            self.plant.tripped.add(trip.relay)
            moved = True
        for change in changes:
            self.plant.apply(change)
            moved = True
        if moved:
            self.currents_a = self.plant.currents_a()
            messages += [*self.plant.news(now), *self.plant.readings(now, self.currents_a)]
        settings = self._in_force()
        if moved or settings != self._settings:
            self.score.writes.update(name for name, setting in settings.items() if setting != self._settings[name])
            self._settings = settings
            self._timers.carry(now, self.currents_a, settings, earth_currents_a(self.plant.layout(), self.currents_a))
            self.score.note(now, self.currents_a, settings)
            before, self._picked_up = self._picked_up, self._timers.picked_up & self.relays.keys()
            for name in sorted(before ^ self._picked_up):
                self.relays[name].picked_up = name in self._picked_up
                messages.append(self.relays[name].report(now))
        return messages

    def tally(self, now: float) -> Score:
        """Return the score, counted up to now."""
        self.score.note(now, self.currents_a, self._settings)
        return self.score

    def _in_force(self) -> dict[str, Setting]:
        return {name: relay.setting for name, relay in self.relays.items()}

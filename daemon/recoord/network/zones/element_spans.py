"""Turns the faults that are calculated phase by phase into each element's range, and the spans it is graded on."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from recoord.network.faults import fault_kinds as kinds
from recoord.network.faults.fault_kinds import Carried
from recoord.network.zones.balanced_faults import LEAST_A
from recoord.network.zones.element_faults import ElementFaults, most
from recoord.protection.cases import Currents, EarthLoop, Span
from recoord.protection.jit import Floats

_WITH_EARTH = (kinds.TO_EARTH, kinds.TWO_TO_EARTH, kinds.THREE_TO_EARTH)
_NO_CURRENT_A = 1.0


class _View(NamedTuple):
    """Holds one zone's lowest and highest faults as one relay carries them, with an entry for each case."""

    low: list[Carried]
    high: list[Carried]


class ZoneElements:
    """Finds the spans of the phase elements, and the earth side of each device, in one state of a network."""

    def __init__(self, faults: ElementFaults) -> None:
        self._faults, self._found, self._devices = faults, faults.found, faults.network.devices
        seats = self._found.seats
        self._earth_backups = {name: dict(self._earth_guards(name, seat.upstream)) for name, seat in seats.items()}
        views = [
            (name, relay)
            for name, seat in seats.items()
            for relay in dict.fromkeys((name, *self._found.supply[seat.upstream].guards, *self._earth_backups[name]))
        ]
        low = faults.carried("min", [(relay, faults.far_nodes[name]) for name, relay in views])
        self._near_nodes = {name: faults.near_nodes(name) for name in seats}
        high = faults.carried("max", [(relay, self._near_nodes[name]) for name, relay in views])
        self._views = dict(zip(views, map(_View, low, high), strict=True))

    def phase_spans(self, primary: str, backup: str) -> tuple[Span, ...]:
        """Return the spans of the faults that the primary's phase element has to see.

        The first span is with the generators off.
        """
        faults, nodes = self._faults, self._faults.far_nodes[primary]

        def ranges_a(relay: str) -> Iterator[tuple[float, float]]:
            for low, high in zip(*self._views[primary, relay], strict=True):
                low_a = faults.phase_faults(primary, nodes, low.phase_a)
                yield _range_a(low_a, faults.phase_faults(primary, self._near_nodes[primary], high.phase_a))

        # On a line of one phase all faults are to earth, which are for the backup's earth element to see.
        one_phase = not most(self._views[primary, primary].high[0].phase_a[0, kinds.BETWEEN_PHASES])
        to_reach = not (one_phase and self._earth_backups[primary].get(backup))
        spans = (Span(*own, *other, to_reach) for own, other in zip(ranges_a(primary), ranges_a(backup), strict=True))
        return tuple(dict.fromkeys(spans))

    def other_phase_spans(self, primary: str, backup: str) -> tuple[Span, ...]:
        """Return the spans of the kinds of fault that `phase_spans` and the balanced circuit leave out.

        The phase elements are graded on these, but need not see them.
        """
        between = (kinds.TWO_PHASES, kinds.THREE_PHASES) if self._faults.network.method.by_phase else ()
        return self._graded(primary, backup, (False, False), (*between, *_WITH_EARTH))

    def earth_faults(self, name: str) -> Currents:
        """Return the range of a device's earth faults, or why it has none that overcurrent protection applies to."""
        if idle := self._faults.why_idle(name, self._views[name, name].high[0]):
            return Currents(0.0, 0.0, 0.0, idle=idle)
        lows_a, highs_a = zip(*self._earth_ranges_a(name, name), strict=True)
        return Currents(0.0, min(lows_a), max(highs_a), loop=self._loop(name))

    def earth_backups(self, name: str) -> list[tuple[str, tuple[Span, ...]]]:
        """Return each device that has to be slower than this one for earth faults, with those faults."""
        return [(backup, spans) for backup in self._earth_backups[name] if (spans := self._earth_spans(name, backup))]

    def _earth_guards(self, name: str, node: int, is_next: bool = True) -> Iterator[tuple[str, bool]]:
        """Yield the nearest earth elements toward the source, and whether each has to see this device's zone.

        A fuse right above an earth element is graded with it too. It comes first, as it cannot be moved.
        """
        seats, islands = self._found.seats, self._faults.islands
        for guard in self._found.supply[node].guards:
            device = self._devices[guard]
            if islands.of(seats[guard].upstream) != islands.of(node):
                continue
            if device.earth or (is_next and device.fuse and self._devices[name].earth):
                yield guard, is_next and device.earth is not None
            if not device.earth:
                yield from self._earth_guards(name, seats[guard].upstream, is_next=False)

    def _earth_ranges_a(self, zone: str, relay: str) -> Iterator[tuple[float, float]]:
        """Yield, for each case, the range of a zone's faults from one phase to earth as this relay sees them.

        A device without an earth element feels the phase current.
        """
        nodes, on_earth = self._faults.far_nodes[zone], relay == zone or self._devices[relay].earth is not None
        for low, high in zip(*self._views[zone, relay], strict=True):
            low_a = self._faults.earth_faults(zone, nodes, low.of(on_earth))
            yield _range_a(low_a[:, kinds.TO_EARTH], high.of(on_earth)[:, kinds.TO_EARTH])

    def _earth_spans(self, primary: str, backup: str) -> tuple[Span, ...]:
        own, other = (self._devices[name].earth is not None for name in (primary, backup))
        # Where several phases are faulted, it is for the phase element to be quicker than a fuse above.
        groups = _WITH_EARTH if not own else _WITH_EARTH[:2] if other else _WITH_EARTH[:1]
        spans = self._graded(primary, backup, (own, other), groups)
        if self._earth_backups[primary][backup]:
            ranges_a = zip(self._earth_ranges_a(primary, primary), self._earth_ranges_a(primary, backup), strict=True)
            spans = (*(Span(*own_a, *other_a) for own_a, other_a in ranges_a), *spans)
        return tuple(dict.fromkeys(spans))

    def _graded(
        self, primary: str, backup: str, on_earth: tuple[bool, bool], groups: tuple[slice, ...]
    ) -> tuple[Span, ...]:
        """Return a span for each group of kinds of fault.

        It has the primary's range, and the highest share of that which the backup ever carries.
        """
        spans = []
        own, other = self._views[primary, primary], self._views[primary, backup]
        for case in range(len(own.low)):
            own_a, other_a = (
                np.vstack([view.low[case].of(earth), view.high[case].of(earth)])
                for view, earth in zip((own, other), on_earth, strict=True)
            )
            for group in groups:
                flows = (own_a[:, group] >= _NO_CURRENT_A) & (other_a[:, group] >= _NO_CURRENT_A)
                if flows.any():
                    currents_a = own_a[:, group][flows]
                    share = float((other_a[:, group][flows] / currents_a).max())
                    ends_a = (float(currents_a.min()), float(currents_a.max()))
                    low_a, high_a, low_backup_a, high_backup_a = (round(k * a, 3) for k in (1.0, share) for a in ends_a)
                    spans.append(Span(low_a, high_a, low_backup_a, high_backup_a, False))
        return tuple(spans)

    def _loop(self, name: str) -> EarthLoop | None:
        """Return the voltage and the impedance behind the least earth fault in a relay's zone, if it has any."""
        nodes, cases = self._faults.far_nodes[name], self._views[name, name].low
        currents_a = np.array([self._faults.earth_faults(name, nodes, x.earth_a)[:, kinds.TO_EARTH] for x in cases])
        if np.isnan(currents_a).all():
            return None
        case, node, phase = np.unravel_index(np.nanargmin(currents_a), currents_a.shape)
        z_ohm = complex(cases[case].loop_ohm[node, phase])
        volts = float(currents_a[case, node, phase]) * abs(z_ohm + self._faults.network.method.fault_resistance_ohm)
        return EarthLoop(round(volts, 1), round(z_ohm.real, 4), round(z_ohm.imag, 4))


def _range_a(low_a: Floats, high_a: Floats) -> tuple[float, float]:
    least_a = float(np.fmin.reduce(low_a, axis=None, initial=math.inf))
    ends_a = sorted(max(LEAST_A, round(a, 3)) for a in (least_a if least_a < math.inf else 0.0, most(high_a)))
    return ends_a[0], ends_a[1]

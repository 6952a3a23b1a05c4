"""The currents that the relays see, for faults in and around their zones."""

import math
from collections.abc import Iterable

import numpy as np

from recoord.network.faults import Case, FaultStudy
from recoord.network.model import Network
from recoord.network.tracing import Trace
from recoord.protection.jit import Floats
from recoord.protection.problem import Span

TWO_PHASE = math.sqrt(3) / 2
"""A two-phase fault over a three-phase one, where the negative-sequence impedance equals the positive."""

_LEAST_A = 0.001


class ZoneFaults:
    """The current through each relay for each fault that matters, with the generators off and on."""

    def __init__(self, network: Network, found: Trace, least_at: Iterable[int] | None = None) -> None:
        """With `least_at`, only `least_a` can be asked for, and only at those nodes."""
        self._found = found
        every = {seat.downstream for seat in found.seats.values()}.union(*found.zone_ends.values())
        nodes = every if least_at is None else set(least_at)
        cases: tuple[Case, ...] = ("min", "max") if least_at is None else ("min",)
        self._row = {node: row for row, node in enumerate(sorted(nodes))}
        self._column = {name: column for column, name in enumerate(found.seats)}
        study = FaultStudy(network, found, list(self._row))
        self._shared = {fed for fed in found.supply.values() if len(fed.guards) > 1}
        self._generating = bool(study.machines or study.inverters)
        graph = network.graph
        above = [found.supply[graph.node_of[inverter.bus]].above for inverter in study.inverters]
        beyond = np.array([[name in relays for name in found.seats] for relays in above]).reshape(-1, len(found.seats))
        per_mva_a = np.array([1e3 / (math.sqrt(3) * graph.kv[seat.upstream]) for seat in found.seats.values()])
        infeed_a = np.outer([inverter.mva * inverter.fault_pu for inverter in study.inverters], per_mva_a)
        self._off: dict[Case, Floats] = {}
        self._on: dict[Case, Floats] = {}
        self._inverters: dict[Case, Floats] = {}
        for case in cases:
            off = study.currents(case, machines_on=False)
            on = study.currents(case, machines_on=True) if study.machines else off
            self._off[case], self._on[case] = off.relay_a, on.relay_a
            # An inverter on the source side of a relay adds to its current, and one beyond it takes some away.
            added_a = on.inverter_share @ (infeed_a * (1 - beyond))
            self._inverters[case] = added_a - on.inverter_back_share @ (infeed_a * beyond)
        self._reverse_a = on.relay_a + on.inverter_share @ (infeed_a * beyond)

    def least_a(self, name: str, nodes: list[int]) -> Floats:
        """The least current through a relay for a two-phase fault at each node, with the generators off or on."""
        cells = ([self._row[node] for node in nodes], self._column[name])
        on_a = TWO_PHASE * self._on["min"][cells] + self._inverters["min"][cells]
        return np.maximum(_LEAST_A, np.minimum(TWO_PHASE * self._off["min"][cells], on_a).round(3))

    def spans(self, primary: str, backup: str, delta_wye: bool) -> tuple[Span, ...]:
        """The first is with the generators off."""
        near = self._row[self._found.seats[primary].downstream]
        far = [self._row[node] for node in self._found.zone_ends.get(primary, ())] or [near]
        columns = (self._column[primary], self._column[backup])

        def span(low: Floats, high: Floats) -> Span:
            (min_a, max_a), (backup_min_a, backup_max_a) = (
                sorted(
                    max(_LEAST_A, round(float(a), 3))
                    for a in (min(low[row, column] for row in far), high[near, column])
                )
                for column in columns
            )
            return Span(min_a, max_a, backup_min_a, backup_max_a)

        spans = [span(TWO_PHASE * self._off["min"], self._off["max"])]
        for case in self._on if self._generating else ():
            on_a, inverters_a = self._on[case], self._inverters[case]
            spans.append(span(TWO_PHASE * on_a + inverters_a, on_a + inverters_a))
        if delta_wye:
            # Above a delta-wye transformer, one phase carries the full three-phase current of a two-phase fault below.
            spans += [Span(a, max(a, TWO_PHASE * b), c / TWO_PHASE, max(c / TWO_PHASE, d)) for a, b, c, d in spans]
        return tuple(dict.fromkeys(spans))

    def reverse_a(self, name: str) -> float:
        """The worst is a fault just beyond a relay that is neither above this one nor below it."""
        if not self._generating:
            return 0.0
        supply, seats = self._found.supply, self._found.seats
        # Its own backups, and the relays in parallel with it, clear faults that it is not expected to ride through.
        above = supply[seats[name].downstream].above.union(*(fed.above for fed in self._shared if name in fed.guards))
        rows = [
            self._row[seat.downstream]
            for other, seat in seats.items()
            if other not in above and name not in supply[seat.downstream].above
        ]
        worst_a = float(self._reverse_a[rows, self._column[name]].max(initial=0.0))
        return round(worst_a, 1) if worst_a >= 1.0 else 0.0

"""Follows an OpenDSS circuit from its sources, to find each bus's voltage and the buses that are folded into a load."""

import math
from collections import defaultdict
from collections.abc import Collection
from typing import TypeAlias

from recoord.formats.imports.opendss.circuit import Branch, Circuit, Source, Transformer, Winding
from recoord.formats.imports.opendss.rows.single_units import line_kv, why_no_bank

_LOW_VOLTAGE_KV = 1.0
_UNEARTHED_OHM = 1e6
_SAME_KV = 0.05


Service: TypeAlias = dict[str, tuple[Transformer, Winding]]
"""A service is the single-phase transformers that feed one low-voltage network, by name and each with its primary."""


class Supply:
    """Follows the lines and transformers from the sources. Open switches are passed too, but last.

    A single-phase transformer to low voltage is folded into a load, with all that is behind it. It is kept if it forms
    a bank with units on other phases, or if one of `relay_lines` lies behind it.
    """

    def __init__(self, circuit: Circuit, relay_lines: Collection[str] = ()) -> None:
        self.kv: dict[str, float] = {}
        """This has the nominal voltage of each bus that the study keeps, in order from the sources."""
        self.service_of: dict[str, Service] = {}
        """Each bus that is folded into a load has the service transformers that feed it."""
        self.sources: list[Source] = []
        self.machines: list[Source] = []
        """These are further voltage sources that have no earthed neutral, and run in parallel with the first."""
        self.parts_at: defaultdict[str, list[Branch | Transformer]] = defaultdict(list)
        """This lists the lines and transformers that end at each bus."""
        parts: list[Branch | Transformer] = [*circuit.branches, *circuit.transformers]
        for part in parts:
            for bus in dict.fromkeys(end.bus for end in part.ends):
                self.parts_at[bus].append(part)
        self._kept = _units_in_banks(circuit)
        """These are the names of the single-phase transformers that are not folded."""
        self._follow(circuit)
        buses = (branch.ends[0].bus for branch in circuit.branches if branch.name in relay_lines)
        if with_relays := {name for bus in buses if bus in self.service_of for name in self.service_of[bus]}:
            self._kept |= with_relays
            self._follow(circuit)

    def _follow(self, circuit: Circuit) -> None:
        self.kv, self.service_of, self.sources, self.machines = {}, {}, [], []
        for source in circuit.sources:
            is_machine = source.bus in self.kv and math.hypot(*source.z0_ohm) > _UNEARTHED_OHM
            (self.machines if is_machine else self.sources).append(source)
            if source.bus not in self.kv:
                self.kv[source.bus] = source.kv
                self._spread([source.bus], through_open=False)
        self._spread(list(self.kv), through_open=True)

    def _spread(self, queue: list[str], *, through_open: bool) -> None:
        for bus in queue:
            for part in self.parts_at[bus]:
                if through_open or not is_open(part):
                    queue += [end.bus for end in part.ends if end.bus != bus and self._reach(part, bus, end.bus)]

    def _reach(self, part: Branch | Transformer, bus: str, other: str) -> bool:
        """Give the bus `other` its voltage or its service through this part, and say whether it was newly reached."""
        if other in self.kv:
            return False
        service, kv = self.service_of.get(bus), self.kv.get(bus, 0.0)
        if isinstance(part, Transformer) and service is None:
            near, far = (next(x for x in part.windings if x.bus == name) for name in (bus, other))
            if _is_service(part, far) and part.name not in self._kept:
                service = self.service_of.get(other, {})
                service[part.name] = (part, near)
            elif not is_regulator(part):
                kv = float(f"{line_kv(part, other):.5g}")
        if other in self.service_of:
            return False
        if service is None:
            self.kv[other] = kv
        else:
            self.service_of[other] = service
        return True


def _is_service(unit: Transformer, secondary: Winding) -> bool:
    return unit.phases == 1 and secondary.kv <= _LOW_VOLTAGE_KV and not is_regulator(unit)


def _units_in_banks(circuit: Circuit) -> set[str]:
    """Return the names of the single-phase transformers that feed one bus from different phases of another."""
    between: defaultdict[frozenset[str], list[Transformer]] = defaultdict(list)
    for unit in (unit for unit in circuit.transformers if unit.phases == 1):
        between[frozenset(winding.bus for winding in unit.windings)].append(unit)
    kept: set[str] = set()
    for units in between.values():
        primaries = {tuple(phase_nodes(max(unit.windings, key=lambda x: x.kv).nodes)) for unit in units}
        if len(primaries) > 1 and why_no_bank(units) is None:
            kept.update(unit.name for unit in units)
    return kept


def is_open(part: Branch | Transformer) -> bool:
    return any(end.open for end in part.ends)


def is_regulator(unit: Transformer) -> bool:
    """Say whether a transformer has just two windings, of the same voltage and connected alike."""
    one, *others = unit.windings
    if len(others) != 1 or not math.isclose(one.kv, others[0].kv, rel_tol=_SAME_KV):
        return False
    if unit.phases == 1:
        return phase_nodes(one.nodes) == phase_nodes(others[0].nodes)
    return one.delta == others[0].delta


def phase_nodes(nodes: list[int]) -> list[int]:
    return sorted({node for node in nodes if 1 <= node <= 3})

"""Follows an OpenDSS circuit from its sources: each bus's voltage, and which buses are folded into a load."""

import math
from collections import defaultdict
from typing import NamedTuple

from recoord.formats.imports.opendss.circuit import Branch, Circuit, Source, Transformer, Winding

_LOW_VOLTAGE_KV = 1.0
_UNEARTHED_OHM = 1e6
_SAME_KV = 0.05


class Service(NamedTuple):
    """The single-phase transformers that feed one low-voltage network. All that is behind them is taken at these."""

    units: dict[str, tuple[Transformer, Winding]]
    """By name, each with its primary."""


class Supply:
    """Open switches are passed too, but last."""

    def __init__(self, circuit: Circuit) -> None:
        self.kv: dict[str, float] = {}
        """Of the buses that are kept, in order from the sources."""
        self.service_of: dict[str, Service] = {}
        self.sources: list[Source] = []
        self.machines: list[Source] = []
        """Further voltage sources that have no earthed neutral, and run in parallel with the first."""
        self._at: defaultdict[str, list[Branch | Transformer]] = defaultdict(list)
        for branch in circuit.branches:
            for end in branch.ends:
                self._at[end.bus].append(branch)
        for unit in circuit.transformers:
            for bus in dict.fromkeys(winding.bus for winding in unit.windings):
                self._at[bus].append(unit)
        for source in circuit.sources:
            is_machine = source.bus in self.kv and math.hypot(*source.z0_ohm) > _UNEARTHED_OHM
            (self.machines if is_machine else self.sources).append(source)
            if source.bus not in self.kv:
                self.kv[source.bus] = source.kv
                self._spread([source.bus], through_open=False)
        self._spread(list(self.kv), through_open=True)

    def _spread(self, queue: list[str], *, through_open: bool) -> None:
        for bus in queue:
            for part in self._at[bus]:
                ends = part.ends if isinstance(part, Branch) else part.windings
                if through_open or not any(end.open for end in ends):
                    queue += [end.bus for end in ends if end.bus != bus and self._reach(part, bus, end.bus)]

    def _reach(self, part: Branch | Transformer, bus: str, other: str) -> bool:
        if other in self.kv:
            return False
        service, kv = self.service_of.get(bus), self.kv.get(bus, 0.0)
        if isinstance(part, Transformer) and service is None:
            near, far = (next(x for x in part.windings if x.bus == name) for name in (bus, other))
            if part.phases == 1 and far.kv <= _LOW_VOLTAGE_KV and not is_regulator(part):
                service = self.service_of.get(other) or Service({})
                service.units[part.name] = (part, near)
            elif not is_regulator(part):
                kv = float(f"{line_kv(part, far):.5g}")
        if other in self.service_of:
            return False
        if service is None:
            self.kv[other] = kv
        else:
            self.service_of[other] = service
        return True


def is_regulator(unit: Transformer) -> bool:
    one, *others = unit.windings
    return len(others) == 1 and one.delta == others[0].delta and math.isclose(one.kv, others[0].kv, rel_tol=_SAME_KV)


def phase_nodes(nodes: list[int]) -> list[int]:
    return sorted({node for node in nodes if 1 <= node <= 3})


def line_kv(unit: Transformer, winding: Winding) -> float:
    """OpenDSS rates a single winding by the voltage across it."""
    return winding.kv * (math.sqrt(3) if unit.phases == 1 and len(phase_nodes(winding.nodes)) == 1 else 1.0)

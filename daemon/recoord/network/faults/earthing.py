"""Models the zero sequence, which decides where earth current can pass and how each part of a network is earthed."""

from collections import defaultdict
from typing import NamedTuple

from recoord.network.faults.banks import nominal_bank_pu
from recoord.network.model import Network
from recoord.network.plant import Bank, Line, Transformer, Winding, Windings
from recoord.network.topology.tracing import Trace
from recoord.protection.joining import Groups

_TUNED_WITHIN = 2.0
"""A reactor whose current is within this factor of the lines' capacitive current is an arc suppression coil."""
_NEGLIGIBLE_PU = 1e-4


class ZeroSequence(NamedTuple):
    """Holds a transformer's zero-sequence admittances, in per unit of 1 MVA and of its rated voltages."""

    hv_to_earth: complex = 0j
    lv_to_earth: complex = 0j
    through: complex = 0j


def windings_of(unit: Transformer) -> Windings:
    """Return a transformer's windings, or assumed ones if its vector group is not given.

    The assumed ones pass no earth current. They earth the low-voltage side if the transformer is delta-wye.
    """
    if unit.windings is not None:
        return unit.windings
    lv = Winding("y", 0j) if unit.delta_wye else Winding("d")
    return Windings(Winding("d"), lv, int(unit.delta_wye), unit.z_pu, unit.corrected_z_pu)


def zero_sequence(unit: Transformer, *, corrected: bool) -> ZeroSequence:
    """Return a transformer's zero-sequence admittances.

    The correction K_T does not apply to the neutral's impedance, nor to the magnetising branch.
    """
    if unit.bank is not None:
        return _of_bank(unit.bank)
    own = windings_of(unit)
    z0_pu = (own.corrected_z0_pu if corrected else own.z0_pu) / unit.mva
    magnetising_pu = None if own.magnetising_pu is None else own.magnetising_pu / unit.mva
    hv_pu, lv_pu = (
        None if isinstance(winding.neutral, str) else 3 * winding.neutral / kv**2
        for winding, kv in ((own.hv, unit.hv_kv), (own.lv, unit.lv_kv))
    )
    if hv_pu is not None and lv_pu is not None and own.hv.connection == own.lv.connection == "y":
        hv_pu, lv_pu = hv_pu + own.hv_share * z0_pu, lv_pu + (1 - own.hv_share) * z0_pu
        if magnetising_pu is None:
            return ZeroSequence(through=1 / (hv_pu + lv_pu))
        products = hv_pu * lv_pu + (hv_pu + lv_pu) * magnetising_pu
        return ZeroSequence(lv_pu / products, hv_pu / products, magnetising_pu / products)

    def to_earth(winding: Winding, neutral_pu: complex | None, other: Winding) -> complex:
        """A zigzag balances its own ampere-turns, and a delta those of a star. Any other star has only the core."""
        if neutral_pu is None:
            return 0j
        if winding.connection == "z" or other.connection == "d":
            return 1 / (z0_pu + neutral_pu)
        return 0j if magnetising_pu is None else 1 / (z0_pu + neutral_pu + magnetising_pu)

    return ZeroSequence(to_earth(own.hv, hv_pu, own.lv), to_earth(own.lv, lv_pu, own.hv))


def _of_bank(bank: Bank) -> ZeroSequence:
    """Return what the bank draws when all the phases of one side have the same voltage."""
    matrix = nominal_bank_pu(bank)
    sums = matrix.reshape(2, 3, 2, 3).sum(axis=(1, 3)) / 3
    (hv_pu, between_pu), (_, lv_pu) = (sums * (abs(sums) > _NEGLIGIBLE_PU)).tolist()
    return ZeroSequence(through=-between_pu) if between_pu else ZeroSequence(hv_pu, lv_pu)


class Islands:
    """Finds the parts of a network that earth current stays within, and how each of them is earthed."""

    def __init__(self, network: Network, found: Trace) -> None:
        graph = network.graph
        self._groups = Groups(len(graph.kv))
        to_earth: list[tuple[int, complex]] = []
        coils, charged = [], []
        for start, end, part, _ in map(graph.edges.__getitem__, found.closed_edges):
            if isinstance(part, Transformer):
                zero, own = zero_sequence(part, corrected=False), windings_of(part)
                to_earth += [(start, zero.hv_to_earth), (end, zero.lv_to_earth)]
                coils += [node for node, x in ((start, own.hv), (end, own.lv)) if x.neutral == "compensated"]
                if not zero.through:
                    continue
            elif isinstance(part, Line):
                charged.append((start, 1e-6 * part.b0_us * graph.kv[start] ** 2))
            self._groups.join(start, end)
        for source in network.sources:
            node = graph.node_of[source.bus]
            to_earth += [(node, source.fault_max_mva / source.x0x_max)] if source.neutral == "earthed" else []
            coils += [node] if source.neutral == "compensated" else []
        to_earth += [(graph.node_of[x.bus], network.bus_kv[x.bus] ** 2 / x.z0_ohm) for x in network.earthings]
        self._coils = set(map(self.of, coils))
        self._earthing_pu: defaultdict[int, complex] = defaultdict(complex)
        self._capacitive_pu: defaultdict[int, float] = defaultdict(float)
        for node, y_pu in to_earth:
            self._earthing_pu[self.of(node)] += y_pu
        for node, b_pu in charged:
            self._capacitive_pu[self.of(node)] += b_pu

    def of(self, node: int) -> int:
        """Return a number that is the same for all the nodes of one part."""
        return self._groups.find(node)

    def why_unearthed(self, node: int) -> str | None:
        """Return why an overcurrent element cannot detect an earth fault at this node, or None if it can."""
        y_pu, b_pu = self._earthing_pu[island := self.of(node)], self._capacitive_pu[island]
        tuned = y_pu.real < b_pu / _TUNED_WITHIN < -y_pu.imag < b_pu * _TUNED_WITHIN
        if tuned or (not y_pu and island in self._coils):
            return "the neutral is compensated"
        return None if y_pu else "the neutral is isolated"

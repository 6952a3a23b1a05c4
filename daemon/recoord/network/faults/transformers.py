"""Models a transformer phase by phase, by its admittance matrix and by the voltages that it passes on.

Matrices are in per unit of 1 MVA and of each bus's nominal voltage. Their rows are the phases a, b and c of the
high-voltage side, and then those of the low-voltage side.
"""

import cmath
import math
from functools import lru_cache

import numpy as np

from recoord.network.faults.banks import bank_pu, nominal_bank_pu
from recoord.network.faults.circuit import Complexes
from recoord.network.faults.earthing import windings_of, zero_sequence
from recoord.network.plant import PHASES, Transformer
from recoord.network.topology.tracing import Crossing

BALANCED = np.exp(-2j * np.pi / 3 * np.arange(3))
"""These are the three phasors of the positive sequence."""
SEQUENCES = [np.outer(own, own.conj()) / 3 for own in (np.ones(3, np.complex128), BALANCED, BALANCED.conj())]
"""The projections on the zero, the positive and the negative sequence."""
LEAK_PU = 1e-5
"""This small admittance to earth gives a defined voltage to a part that has no earthed neutral."""

_NEGLIGIBLE = 1e-5


def passages(transformer: Transformer) -> list[tuple[str, str]]:
    """Return the ways through a transformer, each as some phases of the high-voltage side and some of the other.

    If all those phases of one side are live, then so are those of the other.
    """
    if transformer.bank is None:
        return [(PHASES, PHASES)]
    return [(unit.hv.replace("n", ""), unit.lv.replace("n", "")) for unit in transformer.bank.units]


def admittances_pu(
    transformer: Transformer, buses_kv: tuple[float, float], live: tuple[str, str], *, corrected: bool
) -> Complexes:
    """Return a transformer's admittance matrix.

    `live` has the energised phases of each side. A winding that lacks one of its phases carries nothing.
    """
    working = [set(hv) <= set(live[0]) and set(lv) <= set(live[1]) for hv, lv in passages(transformer)]
    if not any(working):
        return np.zeros((6, 6), np.complex128)
    leaks_pu = LEAK_PU * np.kron(np.eye(2), SEQUENCES[0])
    if (bank := transformer.bank) is not None:
        units = [unit for unit, works in zip(bank.units, working, strict=True) if works]
        correction = transformer.z_pu / transformer.corrected_z_pu if corrected else 1.0
        return np.asarray(correction * bank_pu(bank, units, buses_kv) + leaks_pu, np.complex128)
    ratios = np.repeat([buses_kv[0] / transformer.hv_kv, buses_kv[1] / transformer.lv_kv], 3)
    matrix = _rated_pu(transformer, corrected=corrected) * np.outer(ratios, ratios)
    is_earthed_through = bool(zero_sequence(transformer, corrected=corrected).through)
    return np.asarray(matrix if is_earthed_through else matrix + leaks_pu, np.complex128)


@lru_cache(4096)
def voltage_transfer(crossings: tuple[Crossing, ...]) -> Complexes:
    """Return the matrix that gives the phase voltages beyond these transformers from those before them.

    It holds without load and at nominal ratios. Its conjugate transpose gives the currents before them from those
    beyond, since no power is lost on the way.
    """
    if not crossings:
        return np.eye(3, dtype=np.complex128)
    (transformer, downward), before = crossings[-1], voltage_transfer(crossings[:-1])
    bank = transformer.bank
    matrix = _rated_pu(transformer, corrected=False) if bank is None else nominal_bank_pu(bank)
    near, far = (slice(0, 3), slice(3, 6)) if downward else (slice(3, 6), slice(0, 3))
    transfer = -np.linalg.pinv(matrix[far, far], _NEGLIGIBLE) @ matrix[far, near]
    # A phase that this bank lacks may be supplied by a unit beside it, which has a row of its own in the study.
    transfer += np.diag(np.abs(transfer).sum(axis=1) < _NEGLIGIBLE)
    return np.asarray(transfer @ before, np.complex128)


@lru_cache(4096)
def turns_into_earth_current(crossings: tuple[Crossing, ...]) -> bool:
    """Whether a fault between phases beyond these transformers draws earth current before them.

    It does through a bank in open wye, whose units take their current from one phase and the neutral.
    """
    for crossing in crossings:
        transformer, downward = crossing
        if not zero_sequence(transformer, corrected=False).through:
            far_phases = transformer.phases_at(transformer.lv_bus if downward else transformer.hv_bus)
            common = voltage_transfer((crossing,)).sum(axis=1)
            return any(abs(common[PHASES.index(phase)]) > 0.01 for phase in far_phases)
    return False


def _rated_pu(transformer: Transformer, *, corrected: bool) -> Complexes:
    """Return the matrix of a three-phase transformer, in per unit of its rated voltages.

    Its low-voltage side lags by the clock number of its vector group.
    """
    y_pu = transformer.mva / (transformer.corrected_z_pu if corrected else transformer.z_pu)
    hv_pu, lv_pu, through_pu = zero_sequence(transformer, corrected=corrected)
    shift = cmath.rect(1.0, windings_of(transformer).clock * math.pi / 6)
    ports = [[[hv_pu + through_pu, -through_pu], [-through_pu, lv_pu + through_pu]]]
    ports += [[[y_pu, -y_pu * turn], [-y_pu / turn, y_pu]] for turn in (shift, shift.conjugate())]
    return np.asarray(np.einsum("sij,skl->ikjl", np.array(ports), np.array(SEQUENCES)).reshape(6, 6), np.complex128)

"""Builds the admittance matrix of a bank of single-phase transformers, from the conductors that each winding joins.

The matrix is in per unit of 1 MVA and of each bus's nominal voltage. Its rows are the phases a, b and c of the
high-voltage side, and then those of the low-voltage side.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from recoord.network.faults.circuit import Complexes
from recoord.network.plant import Bank, Unit
from recoord.protection.jit import Floats

_ROWS = ({"a": 0, "b": 1, "c": 2, "n": 6}, {"a": 3, "b": 4, "c": 5, "n": 7})
"""For each side, the row of each conductor. Those of the two star points are eliminated in the end."""
_FLOATING_PU = 1e-7
"""This small admittance to earth gives a defined voltage to a star point that is not earthed."""


def bank_pu(bank: Bank, units: Sequence[Unit], buses_kv: tuple[float, float]) -> Complexes:
    """Return the matrix of these units of the bank, between buses of these nominal voltages."""
    matrix = np.zeros((8, 8), np.complex128)
    for unit in units:
        # Each row of `drops` gives the voltage that the unit loses on the way to one part of its low-voltage winding.
        hv = _across(unit.hv[0], unit.hv[1], side=0) * buses_kv[0] / math.sqrt(3) / unit.hv_kv
        parts = [_across(first, last, side=1) for first, last in pairwise(unit.lv)]
        drops = hv - np.array(parts) * buses_kv[1] / math.sqrt(3) / (unit.lv_kv / len(parts))
        matrix += 3 * unit.mva * drops.T @ np.linalg.inv(_impedances_pu(unit)) @ drops
    for star, neutral, kv in ((7, bank.lv_neutral, buses_kv[1]), (6, bank.hv_neutral, buses_kv[0])):
        if neutral != 0:
            to_earth_pu = _FLOATING_PU if isinstance(neutral, str) else kv**2 / neutral
            matrix -= np.outer(matrix[:, star], matrix[star]) / (matrix[star, star] + to_earth_pu)
    return matrix[:6, :6]


def nominal_bank_pu(bank: Bank) -> Complexes:
    """Return the matrix that the bank would have if each winding were rated for the voltage of its conductors."""
    units = [unit._replace(hv_kv=nominal_share(unit.hv), lv_kv=nominal_share(unit.lv)) for unit in bank.units]
    return bank_pu(bank, units, (1.0, 1.0))


def nominal_share(conductors: str) -> float:
    """Return the voltage across a winding on these conductors, as a share of that between two phases."""
    return 1 / math.sqrt(3) if "n" in (conductors[0], conductors[-1]) else 1.0


def _impedances_pu(unit: Unit) -> Complexes:
    """Return the own and mutual impedances of the parts of the low-voltage winding. A centre tap makes two parts."""
    if not unit.halves_z_pu:
        return np.array([[unit.z_pu]], np.complex128)
    first, second = unit.halves_z_pu
    mutual = 2 * unit.z_pu - (first + second) / 2
    return np.array([[first, mutual], [mutual, second]], np.complex128)


def _across(first: str, last: str, side: int) -> Floats:
    """Return the weights that give the voltage from one conductor to another."""
    weights = np.zeros(8)
    weights[_ROWS[side][first]], weights[_ROWS[side][last]] = 1.0, -1.0
    return weights

"""Builds the input arrays of power-grid-model, the library that calculates the load flows."""

import math
from typing import Any

import numpy as np
from power_grid_model import ComponentType, DatasetType, initialize_array

from recoord.network.plant import Transformer


class Ids:
    """Hands out consecutive ids, since power-grid-model needs a different one for every component."""

    def __init__(self, first: int) -> None:
        self.next = first

    def take(self, count: int) -> Any:
        self.next += count
        return np.arange(self.next - count, self.next)


def component_array(kind: str, ids: Any, **columns: Any) -> Any:
    array = initialize_array(DatasetType.input, ComponentType(kind), len(ids))
    array["id"] = ids
    for name, values in columns.items():
        array[name] = values
    return array


def branch_array(kind: str, ids: Ids, ends: list[tuple[int, int]], **columns: Any) -> Any:
    starts, stops = [start for start, _ in ends], [stop for _, stop in ends]
    return component_array(
        kind, ids.take(len(ends)), from_node=starts, to_node=stops, from_status=1, to_status=1, **columns
    )


def transformer_array(ids: Ids, units: list[tuple[int, int, Transformer]]) -> Any:
    """Return the array for these transformers, with nominal taps and no magnetising branch."""
    columns = np.array(
        [(x.hv_kv, x.lv_kv, x.mva, math.copysign(abs(x.z_pu), x.z_pu.imag), x.z_pu.real) for _, _, x in units]
    )
    hv_kv, lv_kv, mva, uk, ur = columns.reshape(-1, 5).T
    return branch_array(
        "transformer", ids, [unit[:2] for unit in units], u1=hv_kv * 1e3, u2=lv_kv * 1e3, sn=mva * 1e6,
        uk=uk, pk=ur * mva * 1e6, i0=0.0, p0=0.0, winding_from=1, winding_to=1, clock=0,
        tap_side=0, tap_pos=0, tap_min=0, tap_max=0, tap_nom=0, tap_size=0.0,
    )  # fmt: skip

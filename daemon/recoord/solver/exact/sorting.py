"""Provides sorting and bisection that kernels can call."""

import math

import numpy as np

from recoord.protection.jit import Floats, Ints, inner_kernel, leaf_kernel


@leaf_kernel
def count_below(ascending: Floats, limit: float) -> int:
    """Return how many of these sorted values are below the limit."""
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ascending[middle] < limit else (low, middle)
    return low


@inner_kernel
def ranked(keys: Floats) -> Ints:
    """Return the indices of the finite keys, with the lowest key first.

    This is a Shell sort, since numba's argsort takes seconds to compile.
    """
    order, in_order, count = np.empty(len(keys), np.int64), np.empty(len(keys)), 0
    for index in range(len(keys)):
        if keys[index] < math.inf:
            order[count], in_order[count] = index, keys[index]
            count += 1
    gap = 1
    while gap < count // 4:
        gap = 3 * gap + 1
    while gap:
        for end in range(gap, count):
            moving, key, slot = order[end], in_order[end], end
            while slot >= gap and in_order[slot - gap] > key:
                order[slot], in_order[slot] = order[slot - gap], in_order[slot - gap]
                slot -= gap
            order[slot], in_order[slot] = moving, key
        gap //= 3
    return order[:count]

"""The decorators behind every compiled kernel."""

from collections.abc import Callable
from typing import TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., object])


def _compile(function: _Function, **options: bool) -> _Function:
    return cast(_Function, numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function))


def kernel(function: _Function) -> _Function:
    """Called from Python: compiled on first use, cached on disk, and run without the GIL.

    numba renews its cache only when the kernel's own file changes, and not when one that it calls does. Installing
    a release changes every file; in a checkout, the Makefile clears the cache.
    """
    try:
        return _compile(function, cache=True, nogil=True)
    except RuntimeError:  # There is no folder that the cache may be written to.
        return _compile(function, nogil=True)


def inner_kernel(function: _Function) -> _Function:
    """Called from other kernels only. Leaving out the wrapper for Python saves much of the compile time."""
    return _compile(function, no_cpython_wrapper=True)


def leaf_kernel(function: _Function) -> _Function:
    """An inner kernel that creates no array, and so can do without reference counting.

    numba otherwise counts every array argument atomically on every call, which costs more than the arithmetic
    in the solver's inner loops.
    """
    return _compile(function, no_cpython_wrapper=True, _nrt=False)


def inline_kernel(function: _Function) -> _Function:
    """A leaf kernel so small that passing it a tuple of arrays would cost more than running it."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False, forceinline=True)

"""Provides a deadline that compiled code can read, and that another thread can cancel."""

import time
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from recoord.protection.jit import Floats, leaf_kernel

_CLOCK = time.CLOCK_MONOTONIC


def _declare_clock(_typing_context: Any) -> Any:
    # Bound by symbol name: a ctypes pointer would keep every kernel that reads the clock out of numba's cache.
    def generate(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        int32, int64, double = ir.IntType(32), ir.IntType(64), ir.DoubleType()
        timespec = ir.LiteralStructType([int64, int64])
        signature = ir.FunctionType(int32, [int32, timespec.as_pointer()])
        slot = cgutils.alloca_once(builder, timespec)
        builder.call(cgutils.get_or_insert_function(builder.module, signature, "clock_gettime"), [int32(_CLOCK), slot])
        seconds, nanos = (builder.sitofp(builder.extract_value(builder.load(slot), k), double) for k in (0, 1))
        return builder.fadd(seconds, builder.fmul(nanos, double(1e-9)))

    return types.float64(), generate


monotonic_s = cast(Callable[[], float], intrinsic(_declare_clock))
"""Reads the same clock as `now_s`, from inside a kernel."""


def now_s() -> float:
    return time.clock_gettime(_CLOCK)


class Deadline:
    """A deadline is a moment on the monotonic clock. Those made from it by `before` are cancelled along with it."""

    def __init__(self, at_s: float, cancelled: Floats | None = None) -> None:
        self.at_s = at_s
        self._cancelled = np.zeros(1) if cancelled is None else cancelled

    @classmethod
    def after(cls, seconds: float) -> "Deadline":
        return cls(now_s() + seconds)

    @property
    def left_s(self) -> float:
        return 0.0 if self._cancelled[0] else max(0.0, self.at_s - now_s())

    @property
    def packed(self) -> tuple[float, Floats]:
        """The deadline in the form that kernels pass to `expired`."""
        return float(self.at_s), self._cancelled

    def before(self, *, share: float = 1.0, reserve_s: float = 0.0) -> "Deadline":
        """Return the moment at which `share` of the time that is left, less a reserve, will have gone."""
        start_s = now_s()
        return Deadline(start_s + min(1.0, share) * (self.at_s - reserve_s - start_s), self._cancelled)

    def cancel(self) -> None:
        self._cancelled[0] = 1.0


@leaf_kernel
def expired(deadline: tuple[float, Floats]) -> bool:
    return bool(deadline[1][0] != 0.0 or monotonic_s() >= deadline[0])

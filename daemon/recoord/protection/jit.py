"""Provides the decorators that compile the kernels, which are the functions that numba turns into machine code."""

from collections.abc import Callable, Iterator
from functools import cache
from hashlib import sha256
from importlib.resources import files
from importlib.resources.abc import Traversable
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


def _sources_in(folder: Traversable) -> Iterator[bytes]:
    for entry in folder.iterdir():
        if entry.name.endswith(".py"):
            yield entry.read_bytes()
        elif entry.is_dir() and entry.name != "__pycache__":
            yield from _sources_in(entry)


@cache
def _sources_digest() -> str:
    """Return a digest of the source of every module that has to do with kernels."""
    sources = (source for name in ("protection", "solver") for source in _sources_in(files("recoord") / name))
    return sha256(b"".join(sorted(source for source in sources if b"protection.jit" in source))).hexdigest()[:10]


def _for_python(function: _Function, *, nogil: bool) -> _Function:
    # numba renews a cached kernel when its own file changes, but not when a kernel that it calls does. After an
    # upgrade that would leave the checker on old curves, so the name in the cache depends on all the sources.
    function.__qualname__ += f"_{_sources_digest()}"
    try:
        return _compile(function, cache=True, nogil=nogil)
    except RuntimeError:  # There is no folder that the cache may be written to.
        return _compile(function, nogil=nogil)


def kernel(function: _Function) -> _Function:
    """Mark a kernel that Python calls. It is compiled on first use, cached on disk, and run without the GIL."""
    return _for_python(function, nogil=True)


def brief_kernel(function: _Function) -> _Function:
    """Mark a kernel that Python calls, and that takes only microseconds.

    It keeps the GIL, since getting that back from a busy thread takes milliseconds.
    """
    return _for_python(function, nogil=False)


def inner_kernel(function: _Function) -> _Function:
    """Mark a kernel that only other kernels call. It has no wrapper for Python, which saves much time in compiling."""
    return _compile(function, no_cpython_wrapper=True)


def leaf_kernel(function: _Function) -> _Function:
    """Mark an inner kernel that creates no array, and so can do without reference counting.

    numba otherwise counts every array argument atomically on every call, which costs more than the arithmetic in the
    solver's inner loops.
    """
    return _compile(function, no_cpython_wrapper=True, _nrt=False)


def inline_kernel(function: _Function) -> _Function:
    """Mark a leaf kernel that is so small that passing it a tuple of arrays would cost more than running it."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False, forceinline=True)

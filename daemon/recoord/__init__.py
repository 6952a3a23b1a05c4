"""recoord keeps the overcurrent relays of radial distribution feeders coordinated.

The names in `__all__` are the whole public Python API; docs/python.md describes them. Everything in the
subpackages may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Setting",
    "Solution",
    "Violation",
    "__version__",
    "check",
    "load_study",
    "setting_from_json",
    "setting_to_json",
    "solve",
]

if TYPE_CHECKING:
    from recoord._api import (
        InputError,
        Setting,
        Solution,
        Violation,
        check,
        load_study,
        setting_from_json,
        setting_to_json,
        solve,
    )


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `recoord --help` does not wait for numba.
    if name in __all__:
        return getattr(import_module("recoord._api"), name)
    raise AttributeError(f"module 'recoord' has no attribute {name!r}")

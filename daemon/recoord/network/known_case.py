"""Checks the calculations on a network small enough to work out by hand, so that a faulty library is noticed.

It has a grid at 110 kV that feeds a 20 kV line through a transformer, and apart from that a 400 V source with a
coupler, a line and a load. The machine at the far end of the first line must change nothing that its relay sees.
"""

import math
from functools import cache
from importlib.metadata import version

from recoord.network.loads.loadflow import LoadFlow
from recoord.network.model import Network, Placement
from recoord.network.plant import Generator, Line, Load, Source, Switch, Transformer, with_k_t
from recoord.network.state import NORMAL_STATE
from recoord.network.zones.derivation import derive_zones
from recoord.protection.devices import Device, Element

_TOLERANCE = 1e-3
_NETWORK = Network(
    bus_kv={"grid": 110.0, "mv": 20.0, "mv end": 20.0, "lv": 0.4, "lv bay": 0.4, "lv end": 0.4},
    lines=(Line("mv", "mv", "mv end", 1.0, 2.0, 145.0), Line("lv", "lv bay", "lv end", 0.02, 0.01, 145.0)),
    transformers=(Transformer("t", "grid", "mv", 40.0, 110.0, 20.0, 0.1j, with_k_t(0.1j)),),
    sources=(Source("hv", "grid", 1000.0, 500.0, 0.0, 0.0), Source("lv", "lv", 16.0, 8.0, 0.0, 0.0)),
    loads=(Load("l", "lv end", 0.5, 0.25),),
    generators=(Generator("g", "mv end", "synchronous", 5.0, 20.0, 0.2),),
    switches=(Switch("mv", "mv", "line", "mv", True), Switch("lv", "lv", "bus", "lv bay", True)),
    placements=tuple(Placement(Device(name, (Element("phase", 100.0),)), name) for name in ("mv", "lv")),
)


def _by_hand_a() -> list[float]:
    """Return the currents of the known case, with the faults worked out by IEC 60909.

    The transformer has 1 ohm, and the lines' resistance is half as high again when they are hot.
    """

    def current_a(c: float, kv: float, source_mva: float, beyond_ohm: complex) -> float:
        return c * kv * 1e3 / math.sqrt(3) / abs(1j * c * kv**2 / source_mva + beyond_ohm)

    # The load has the line's angle, so its voltage U solves U (Un - U) = |S| |Z|.
    mva, ohm = math.hypot(0.5, 0.25), math.hypot(0.02, 0.01)
    load_kv = (0.4 + math.sqrt(0.4**2 - 4 * mva * ohm)) / 2
    return [
        current_a(1.1, 20.0, 1000.0, 1j * 0.95 * 1.1 / 1.06),
        current_a(1.0, 20.0, 500.0, 1.5 + 3j) * math.sqrt(3) / 2,
        current_a(1.1, 0.4, 16.0, 0.0),
        current_a(0.9, 0.4, 8.0, 0.03 + 0.01j) * math.sqrt(3) / 2,
        mva * 1e3 / (math.sqrt(3) * load_kv),
    ]


@cache
def miscalculation() -> str | None:
    """Return why the currents that this installation calculates cannot be trusted, or None if they can."""
    phases = [role.phase for role in derive_zones(_NETWORK, NORMAL_STATE).case.roles.values()]
    found = [("numpy", fault_a) for phase in phases for fault_a in (phase.fault_max_a, phase.fault_min_a)]
    found.append(("power-grid-model", LoadFlow(_NETWORK).run([NORMAL_STATE]).relay_a[0, 1]))
    for (library, found_a), right_a in zip(found, _by_hand_a(), strict=True):
        if not math.isclose(found_a, right_a, rel_tol=_TOLERANCE):
            return (
                f"{library} {version(library)} gives {found_a:.0f} A for a known case of {right_a:.0f} A, so no "
                "current is derived; install the version in recoord's constraints.txt"
            )
    return None

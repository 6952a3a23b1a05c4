"""A network small enough to work out by hand, so that a change in the library stops recoord rather than misleads it.

It has a grid at 110 kV that feeds a 20 kV line through a transformer, and apart from that a 400 V source with a line.
The machine at the far end of the first line must change nothing that its relay sees.
"""

import math
from functools import cache
from importlib.metadata import version

from recoord.network.model import Generator, Line, Network, Placement, Source, Switch, Transformer
from recoord.network.zones import derive_zones
from recoord.protection.problem import Relay

_TOLERANCE = 1e-3
_NETWORK = Network(
    bus_kv={"grid": 110.0, "mv": 20.0, "mv end": 20.0, "lv": 0.4, "lv end": 0.4},
    lines=(Line("mv", "mv", "mv end", 1.0, 2.0, 145.0), Line("lv", "lv", "lv end", 0.02, 0.01, 145.0)),
    transformers=(Transformer("t", "grid", "mv", 40.0, 110.0, 20.0, 10.0, 0.0),),
    sources=(Source("hv", "grid", 1000.0, 500.0, 0.0, 0.0), Source("lv", "lv", 16.0, 8.0, 0.0, 0.0)),
    loads=(),
    generators=(Generator("g", "mv end", "synchronous", 5.0, 20.0, 0.2),),
    switches=tuple(Switch(name, name, "line", name, True) for name in ("mv", "lv")),
    placements=tuple(Placement(Relay(name, None, 100.0, 0.0, 1.0, 1.0), name) for name in ("mv", "lv")),
)


def _by_hand_a() -> dict[tuple[str, str], float]:
    """By IEC 60909. The transformer has 1 ohm, and the lines' resistance is half as high again when they are hot."""

    def current_a(c: float, kv: float, source_mva: float, beyond_ohm: complex) -> float:
        return c * kv * 1e3 / math.sqrt(3) / abs(1j * c * kv**2 / source_mva + beyond_ohm)

    return {
        ("mv", "fault_max_a"): current_a(1.1, 20.0, 1000.0, 1j * 0.95 * 1.1 / 1.06),
        ("mv", "fault_min_a"): current_a(1.0, 20.0, 500.0, 1.5 + 3j) * math.sqrt(3) / 2,
        ("lv", "fault_max_a"): current_a(1.1, 0.4, 16.0, 0.0),
        ("lv", "fault_min_a"): current_a(0.9, 0.4, 8.0, 0.03 + 0.01j) * math.sqrt(3) / 2,
    }


@cache
def miscalculation() -> str | None:
    """Why the fault currents of this installation cannot be trusted, if they cannot."""
    relays = {relay.id: relay for relay in derive_zones(_NETWORK, _NETWORK.normal_positions).relays}
    for (name, field), right_a in _by_hand_a().items():
        if not math.isclose(found_a := getattr(relays[name], field), right_a, rel_tol=_TOLERANCE):
            return (
                f"power-grid-model {version('power-grid-model')} gives {found_a:.0f} A for a known case of "
                f"{right_a:.0f} A, so no fault current is derived; install the version in recoord's constraints.txt"
            )
    return None

"""Checks that a network study has the zero-sequence data that its relays' earth faults depend on."""

from collections.abc import Iterator, Sequence

from recoord.formats.studies.network import NetworkTables, PlacedRelay
from recoord.protection.names import listed


def missing_earth_data(tables: NetworkTables, relays: Sequence[PlacedRelay]) -> Iterator[str]:
    """Yield a fault for each table that lacks zero-sequence data.

    They are needed for all plant at the voltage of one of these relays, and at any voltage that its earth current can
    pass on to.
    """
    kv, bus_of = {bus.id: bus.kv for bus in tables.buses}, {switch.id: switch.bus for switch in tables.switches}
    levels = {kv[bus_of[relay.switch]] for relay in relays}
    units = [*tables.transformers, *tables.three_winding_transformers] if levels else []
    for unit in sorted(units, key=lambda unit: kv[unit.hv_bus]):
        if len(earthed := {kv[bus] for bus in unit.earthed_buses}) > 1 and earthed & (levels - {kv[unit.hv_bus]}):
            levels |= earthed
    lacking = {
        ("lines", "r0_ohm_per_km and x0_ohm_per_km"): [
            x.id for x in tables.lines if kv[x.from_bus] in levels and x.x0_ohm_per_km is None and x.x_matrix is None
        ],
        ("transformers", "vector_group"): [
            x.id
            for x in units
            if x.vector_group is None and any(kv[bus] in levels for side, (bus, _) in x.sides.items() if side != "hv")
        ],
        ("sources", "x0x_max, or neutral"): [
            x.id for x in tables.sources if kv[x.bus] in levels and x.x0x_max is None and x.neutral == "earthed"
        ],
    }
    for (table, keys), names in lacking.items():
        if names:
            yield f"{table}[{listed(names)}]: {keys}: missing, which earth elements need; see docs/elements.md"

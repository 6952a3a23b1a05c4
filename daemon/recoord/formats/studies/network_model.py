"""Builds the network that the calculations use from the tables of a study."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, cast

from recoord.formats.studies.earth_data import missing_earth_data
from recoord.formats.studies.network import (
    WINDING_PAIRS,
    BankRow,
    GeneratorRow,
    LineRow,
    LoadRow,
    NetworkTables,
    NeutralTable,
    PlacedRelay,
    ShuntRow,
    SourceRow,
    ThreeWindingRow,
    TransformerRow,
)
from recoord.network.faults.banks import nominal_share
from recoord.network.faults.circuit import at_angle
from recoord.network.model import Method, Network, Placement
from recoord.network.plant import (
    Bank,
    Earthing,
    Generator,
    Line,
    Load,
    Neutral,
    Shunt,
    Source,
    Transformer,
    Unit,
    Winding,
    Windings,
    with_k_t,
)
from recoord.protection.devices import Device
from recoord.protection.rules import Rules

_LEAST_LEG_PU = 1e-6


def build_network(tables: NetworkTables, devices: Sequence[Device], rules: Rules, no_load: bool) -> Network:
    kv = {bus.id: bus.kv for bus in tables.buses}
    transformers = [*(_transformer(row, kv) for row in tables.transformers), *map(_bank, tables.banks)]
    leg_at: dict[tuple[str, str], str] = {}
    for row in tables.three_winding_transformers:
        kv[row.inner_ids["star"]] = kv[row.hv_bus]
        transformers += _legs(row, kv)
        leg_at |= {(row.id, bus): row.inner_ids[side] for side, (bus, _) in row.sides.items()}
    switches = (
        replace(row.switch, element=leg_at[key]) if (key := (row.transformer or "", row.bus)) in leg_at else row.switch
        for row in tables.switches
    )
    return Network(
        kv,
        tuple(_line(row, kv[row.from_bus]) for row in tables.lines),
        tuple(transformers),
        tuple(map(_source, tables.sources)),
        tuple(Load(**_wired(x)) for x in tables.loads),
        tuple(Generator(**_wired(x.model_copy(update={"kv": x.kv or kv[x.bus]}))) for x in tables.generators),
        tuple(switches),
        tuple(map(_placement, devices, tables.relays)),
        tuple(Shunt(**_wired(x)) for x in tables.shunts),
        tuple(
            Earthing(x.id, x.bus, complex(x.r0_ohm, x.x0_ohm) + 3 * complex(x.neutral.r_ohm, x.neutral.x_ohm))
            for x in tables.earthing_transformers
        ),
        _method(tables, devices, rules, no_load),
    )


def _method(tables: NetworkTables, devices: Sequence[Device], rules: Rules, no_load: bool) -> Method:
    wired = (tables.lines, tables.transformers, tables.loads, tables.shunts, tables.generators)
    unbalanced = bool(tables.banks) or any(len(row.phases) < 3 for rows in wired for row in rows)
    unbalanced = unbalanced or any(x.x_matrix for x in tables.lines) or any(x.taps for x in tables.transformers)
    has_data = any(x.earth for x in devices) or not any(missing_earth_data(tables, tables.relays))
    assumed = (rules.fault_resistance_ohm, rules.unbalance_share, rules.selectivity == "full")
    return Method(unbalanced or no_load, no_load, has_data, *assumed)


def _wired(row: LoadRow | ShuntRow | GeneratorRow) -> dict[str, Any]:
    """Return a row's values. What has only one phase always lies between that phase and the neutral."""
    return row.model_dump(exclude_none=True) | {"to_earth": row.to_earth or len(row.phases) == 1}


def _source(row: SourceRow) -> Source:
    x0x = row.x0x_max or 1.0
    r0x0 = row.rx_max if row.r0x0_max is None else row.r0x0_max
    defaults: dict[str, Any] = {"x0x_max": x0x, "x0x_min": x0x, "r0x0_max": r0x0, "r0x0_min": r0x0}
    return Source(**defaults | row.model_dump(exclude_none=True))


def _placement(device: Device, row: PlacedRelay) -> Placement:
    return Placement(device, row.switch, row.directional, row.unbalance_a, row.extra_load_a)


def _line(row: LineRow, kv: float) -> Line:
    km, rating_a = row.length_km / row.parallel, (row.rating_a or math.inf) * row.parallel
    charging_mvar = row.b_us_per_km * 1e-6 * row.length_km * row.parallel * kv**2
    count, matrix = len(row.phases), None
    z_ohm = complex((row.r_ohm_per_km or 0.0) * km, (row.x_ohm_per_km or 0.0) * km)
    z0_ohm = None if row.x0_ohm_per_km is None else km * complex(row.r0_ohm_per_km or 0.0, row.x0_ohm_per_km)
    if row.r_matrix is not None and row.x_matrix is not None:
        rows = zip(row.r_matrix, row.x_matrix, strict=True)
        matrix = tuple(tuple(km * complex(r, x) for r, x in zip(*own, strict=True)) for own in rows)
    elif count < 3:
        mutual = (2 * z_ohm if z0_ohm is None else z0_ohm - z_ohm) / 3
        matrix = tuple(tuple(mutual + z_ohm * (i == j) for j in range(count)) for i in range(count))
    if matrix is not None:
        # Balanced currents in two or three phases induce half of each mutual impedance, against their own.
        own_ohm, every_ohm = sum(matrix[i][i] for i in range(count)), sum(map(sum, matrix))
        z_ohm = (own_ohm - (every_ohm - own_ohm) / 2) * 3 / count**2
    return Line(
        row.id, row.from_bus, row.to_bus, max(0.0, z_ohm.real), max(0.0, z_ohm.imag),
        row.end_temp_c, rating_a, charging_mvar * count / 3,
        z0_ohm, row.b0_us_per_km * row.length_km * row.parallel, row.phases, matrix,
    )  # fmt: skip


def _winding(row: TransformerRow | ThreeWindingRow, side: str) -> Winding:
    letters, table = row.group[side][0], getattr(row, f"{side}_neutral") or NeutralTable()
    neutral: Neutral = "compensated" if isinstance(table, str) else complex(table.r_ohm, table.x_ohm)
    return Winding(cast('Literal["d", "y", "z"]', letters[0]), neutral if letters.endswith("n") else "isolated")


def _is_delta_wye(row: TransformerRow | ThreeWindingRow) -> bool:
    return any(clock % 2 for _, clock in row.group.values()) if row.vector_group else row.delta_wye


def _z0_pu(row: TransformerRow | ThreeWindingRow, pair: str = "") -> complex:
    """Return the zero-sequence impedance. A value that is not given is as in the positive sequence."""
    uk, ur, uk0, ur0 = (getattr(row, f"{key}{pair}_percent") for key in ("uk", "ur", "uk0", "ur0"))
    return _z_pu(uk0 or uk, min(uk0 or uk, ur if ur0 is None else ur0))


def _z_pu(uk_percent: float, ur_percent: float) -> complex:
    return complex(ur_percent, math.sqrt(uk_percent**2 - ur_percent**2)) / 100


def _transformer(row: TransformerRow, kv: Mapping[str, float]) -> Transformer:
    z_pu = _z_pu(row.uk_percent, row.ur_percent)
    corrected_pu, windings = with_k_t(z_pu) if row.k_t else z_pu, None
    if row.vector_group:
        z0_pu, size_pu = _z0_pu(row), row.magnetising0_percent and row.magnetising0_percent / 100
        windings = Windings(
            _winding(row, "hv"), _winding(row, "lv"), row.group["lv"][1], z0_pu, z0_pu * abs(corrected_pu / z_pu),
            at_angle(size_pu, row.magnetising0_rx) if size_pu else None, row.hv_share0,
        )  # fmt: skip
    hv_kv, lv_kv, bank = row.hv_kv or kv[row.hv_bus], row.lv_kv or kv[row.lv_bus], None
    if windings is not None and _is_a_unit_on_each_phase(windings, z_pu):
        taps = row.taps or [1.0] * len(row.phases)
        units = (
            Unit(f"{phase}n", f"{phase}n", row.mva / 3, hv_kv / math.sqrt(3), tap * lv_kv / math.sqrt(3), z_pu)
            for phase, tap in zip(row.phases, taps, strict=True)
        )
        windings, bank = None, Bank(tuple(units))
    return Transformer(
        row.id, row.hv_bus, row.lv_bus, row.mva, hv_kv, lv_kv, z_pu, corrected_pu, row.rating_mva, _is_delta_wye(row),
        row.zone_reaches_through, False, windings, bank,
    )  # fmt: skip


def _is_a_unit_on_each_phase(windings: Windings, z_pu: complex) -> bool:
    """Return whether both sides are solidly earthed stars whose phases do not act on each other."""
    stars = windings.hv == windings.lv == Winding("y", 0j)
    return stars and not windings.clock and windings.z0_pu == z_pu and windings.magnetising_pu is None


def _bank(row: BankRow) -> Transformer:
    units = tuple(
        Unit(
            x.hv, x.lv, x.mva, x.hv_kv, x.lv_kv, _z_pu(x.uk_percent, x.ur_percent),
            tuple(_z_pu(*half) for half in x.halves_percent),
        )
        for x in row.units
    )  # fmt: skip
    hv_neutral, lv_neutral = (
        own if isinstance(own, str) else complex(own.r_ohm, own.x_ohm) for own in (row.hv_neutral, row.lv_neutral)
    )
    mva = sum(unit.mva for unit in units)
    hv_kv = sum(unit.mva * unit.hv_kv / nominal_share(unit.hv) for unit in units) / mva
    lv_kv = sum(unit.mva * unit.lv_kv / nominal_share(unit.lv) for unit in units) / mva
    z_pu = mva / sum(unit.mva / unit.z_pu for unit in units)
    return Transformer(
        row.id, row.hv_bus, row.lv_bus, mva, hv_kv, lv_kv, z_pu, with_k_t(z_pu), row.rating_mva,
        zone_reaches_through=row.zone_reaches_through, bank=Bank(units, hv_neutral, lv_neutral),
    )  # fmt: skip


def _legs(row: ThreeWindingRow, kv: Mapping[str, float]) -> Iterator[Transformer]:
    """Yield the three two-winding transformers that stand for one with three windings.

    As in IEC 60909, the impedance between each two windings is corrected first, and the three are then turned into a
    star.
    """
    mva = {side: getattr(row, f"{side}_mva") for side in row.sides}
    between = {}
    for pair in WINDING_PAIRS:
        z_pu = _z_pu(getattr(row, f"uk_{pair}_percent"), getattr(row, f"ur_{pair}_percent"))
        smaller_mva = min(mva[side] for side in pair.split("_"))
        z0_pu = _z0_pu(row, f"_{pair}")
        between[pair] = [z / smaller_mva for z in (z_pu, with_k_t(z_pu), z0_pu, z0_pu * abs(with_k_t(z_pu) / z_pu))]
    star, hv_kv = row.inner_ids["star"], row.hv_kv or kv[row.hv_bus]
    for side, (bus, rated_kv) in row.sides.items():
        legs_pu = (
            mva[side] / 2 * sum(z[n] if side in pair else -z[n] for pair, z in between.items()) for n in range(4)
        )
        z_pu, corrected_pu, z0_pu, corrected_z0_pu = (
            z if abs(z) > _LEAST_LEG_PU else 1j * _LEAST_LEG_PU for z in legs_pu
        )
        to_star, windings = side == "hv", None
        if row.vector_group:
            # The star stands for the core, and acts as an earthed star winding. A leg shifts by its clock against that.
            core, own, turn = Winding("y", 0j), _winding(row, side), int(row.group["hv"][0][0] != "y")
            ends, clock = ((own, core), turn) if to_star else ((core, own), (row.group[side][1] - turn) % 12)
            windings = Windings(*ends, clock, z0_pu, corrected_z0_pu)
        yield Transformer(
            row.inner_ids[side], bus if to_star else star, star if to_star else bus, mva[side], hv_kv,
            rated_kv or kv[bus], z_pu, corrected_pu, None, _is_delta_wye(row), row.zone_reaches_through, to_star,
            windings,
        )  # fmt: skip

"""The network that a study's tables describe."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from recoord.formats.studies.network import WINDING_PAIRS, LineRow, NetworkTables, ThreeWindingRow, TransformerRow
from recoord.network.model import Generator, Line, Load, Network, Placement, Shunt, Source, Transformer, with_k_t
from recoord.protection.problem import Relay

_LEAST_LEG_PU = 1e-6


def build_network(tables: NetworkTables, devices: Sequence[Relay]) -> Network:
    kv = {bus.id: bus.kv for bus in tables.buses}
    transformers = [_transformer(row, kv) for row in tables.transformers]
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
        tuple(Source(**x.model_dump()) for x in tables.sources),
        tuple(Load(**x.model_dump()) for x in tables.loads),
        tuple(
            Generator(**x.model_dump(exclude_none=True, exclude={"kv"}), kv=x.kv or kv[x.bus])
            for x in tables.generators
        ),
        tuple(switches),
        tuple(Placement(device, x.switch, x.directional) for device, x in zip(devices, tables.relays, strict=True)),
        tuple(Shunt(**x.model_dump()) for x in tables.shunts),
    )


def _line(row: LineRow, kv: float) -> Line:
    km, rating_a = row.length_km / row.parallel, (row.rating_a or math.inf) * row.parallel
    charging_mvar = row.b_us_per_km * 1e-6 * row.length_km * row.parallel * kv**2
    r_ohm, x_ohm = row.r_ohm_per_km * km, row.x_ohm_per_km * km
    return Line(row.id, row.from_bus, row.to_bus, r_ohm, x_ohm, row.end_temp_c, rating_a, charging_mvar)


def _z_pu(uk_percent: float, ur_percent: float) -> complex:
    return complex(ur_percent, math.sqrt(uk_percent**2 - ur_percent**2)) / 100


def _transformer(row: TransformerRow, kv: Mapping[str, float]) -> Transformer:
    z_pu = _z_pu(row.uk_percent, row.ur_percent)
    return Transformer(
        row.id, row.hv_bus, row.lv_bus, row.mva, row.hv_kv or kv[row.hv_bus], row.lv_kv or kv[row.lv_bus], z_pu,
        with_k_t(z_pu) if row.k_t else z_pu, row.rating_mva, row.delta_wye, row.zone_reaches_through,
    )  # fmt: skip


def _legs(row: ThreeWindingRow, kv: Mapping[str, float]) -> Iterator[Transformer]:
    """IEC 60909 corrects the impedance between each two windings, and then turns the three into a star."""
    mva = {side: getattr(row, f"{side}_mva") for side in row.sides}
    between = {}
    for pair in WINDING_PAIRS:
        z_pu = _z_pu(getattr(row, f"uk_{pair}_percent"), getattr(row, f"ur_{pair}_percent"))
        smaller_mva = min(mva[side] for side in pair.split("_"))
        between[pair] = (z_pu / smaller_mva, with_k_t(z_pu) / smaller_mva)
    star, hv_kv = row.inner_ids["star"], row.hv_kv or kv[row.hv_bus]
    for side, (bus, rated_kv) in row.sides.items():
        legs_pu = (mva[side] / 2 * sum(z[n] if side in pair else -z[n] for pair, z in between.items()) for n in (0, 1))
        z_pu, corrected_pu = (z if abs(z) > _LEAST_LEG_PU else 1j * _LEAST_LEG_PU for z in legs_pu)
        to_star = side == "hv"
        yield Transformer(
            row.inner_ids[side], bus if to_star else star, star if to_star else bus, mva[side], hv_kv,
            rated_kv or kv[bus], z_pu, corrected_pu, None, row.delta_wye, row.zone_reaches_through, to_star,
        )  # fmt: skip

"""The tables of a network study."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal, Self, TypeVar

from pydantic import Field, model_validator

from recoord.control.policy import Section
from recoord.formats.errors import suggestion
from recoord.formats.fields import Name
from recoord.formats.studies.devices import Device
from recoord.network.model import Generator, Line, Load, Network, Placement, Source, Switch, Transformer
from recoord.protection.problem import Relay

MAX_ELEMENTS = 50_000

_Row = TypeVar("_Row")
_Rows = Annotated[list[_Row], Field(max_length=MAX_ELEMENTS)]
_Positive = Annotated[float, Field(ge=1e-6, le=1e7)]
_Size = Annotated[float, Field(ge=0, le=1e6)]


class BusRow(Section):
    id: Name
    kv: _Positive


class LineRow(Section):
    id: Name
    from_bus: Name = Field(alias="from")
    to_bus: Name = Field(alias="to")
    length_km: _Size
    r_ohm_per_km: _Size
    x_ohm_per_km: _Size
    end_temp_c: float = Field(250.0, ge=20, le=1000)
    parallel: int = Field(1, ge=1, le=100)
    rating_a: _Positive | None = None


class TransformerRow(Section):
    id: Name
    hv_bus: Name
    lv_bus: Name
    mva: _Positive
    uk_percent: float = Field(gt=0, le=50)
    ur_percent: float = Field(0.0, ge=0, le=50)
    hv_kv: _Positive | None = None
    lv_kv: _Positive | None = None
    delta_wye: bool = True
    zone_reaches_through: bool = False

    @model_validator(mode="after")
    def _physical(self) -> Self:
        if self.ur_percent >= self.uk_percent:
            raise ValueError("ur_percent should be below uk_percent")
        return self


class SourceRow(Section):
    id: Name
    bus: Name
    fault_max_mva: _Positive
    fault_min_mva: _Positive
    rx_max: _Size = 0.1
    rx_min: _Size = 0.1

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.fault_min_mva > self.fault_max_mva:
            raise ValueError("fault_min_mva is above fault_max_mva")
        return self


class LoadRow(Section):
    id: Name
    bus: Name
    mw: _Size
    mvar: float = Field(0.0, ge=-1e6, le=1e6)


class GeneratorRow(Section):
    id: Name
    bus: Name
    kind: Literal["synchronous", "induction", "inverter"]
    mva: _Positive
    kv: _Positive | None = None
    xd_pu: float | None = Field(None, gt=0, le=10)
    rx: _Size = 0.1
    cos_phi: float = Field(0.85, gt=0, le=1)
    fault_pu: float = Field(1.2, ge=0, le=10)

    @model_validator(mode="after")
    def _machine(self) -> Self:
        if self.kind != "inverter" and self.xd_pu is None:
            raise ValueError("xd_pu is missing")
        return self


class SwitchRow(Section):
    id: Name
    bus: Name
    line: Name | None = None
    transformer: Name | None = None
    to_bus: Name | None = None
    closed: bool = True

    @model_validator(mode="after")
    def _one_element(self) -> Self:
        if [self.line, self.transformer, self.to_bus].count(None) != 2:
            raise ValueError("give exactly one of line, transformer and to_bus")
        return self

    @property
    def switch(self) -> Switch:
        kind: Literal["line", "transformer", "bus"] = "line" if self.line else "bus" if self.to_bus else "transformer"
        return Switch(self.id, self.bus, kind, self.line or self.transformer or self.to_bus or "", self.closed)


class PlacedRelay(Device):
    switch: Name
    directional: bool = False


class NetworkTables(Section):
    buses: Annotated[_Rows[BusRow], Field(min_length=1)]
    sources: Annotated[_Rows[SourceRow], Field(min_length=1)]
    lines: _Rows[LineRow] = Field(default_factory=list)
    transformers: _Rows[TransformerRow] = Field(default_factory=list)
    loads: _Rows[LoadRow] = Field(default_factory=list)
    generators: _Rows[GeneratorRow] = Field(default_factory=list)
    switches: _Rows[SwitchRow] = Field(default_factory=list)
    relays: _Rows[PlacedRelay] = Field(default_factory=list)


def network_problems(tables: NetworkTables) -> Iterator[str]:
    """What is wrong between the tables."""
    for table in NetworkTables.model_fields:
        counts = Counter(row.id for row in getattr(tables, table))
        yield from (f"{table}[{name}].id: appears more than once" for name, count in counts.items() if count > 1)
    kv = {bus.id: bus.kv for bus in tables.buses}
    known = {"line": {x.id for x in tables.lines}, "transformer": {x.id for x in tables.transformers}}
    known |= {"switch": {x.id for x in tables.switches}, "bus": set(kv)}
    dangling = False
    for table in NetworkTables.model_fields:
        for row in getattr(tables, table):
            for key, field in type(row).model_fields.items():
                kind, name = key.rpartition("_")[2], getattr(row, key)
                if kind in known and name is not None and name not in known[kind]:
                    hint, dangling = "" if dangling else suggestion(name, known[kind]), True
                    yield f"{table}[{row.id}].{field.alias or key}: there is no {kind} {name!r}{hint}"
    if not dangling:
        yield from _mismatches(tables, kv)


def _mismatches(tables: NetworkTables, kv: dict[str, float]) -> Iterator[str]:
    ends = {("line", x.id): (x.from_bus, x.to_bus) for x in tables.lines}
    joined = {f"lines[{x.id}]": (x.from_bus, x.to_bus) for x in tables.lines}
    joined |= {f"switches[{x.id}]": (x.bus, x.to_bus) for x in tables.switches if x.to_bus}
    for place, (one, other) in joined.items():
        if one == other:
            yield f"{place}: both ends are on the bus {one}"
        elif kv[one] != kv[other]:
            yield f"{place}: joins {one} at {kv[one]:g} kV to {other} at {kv[other]:g} kV"
    for x in tables.transformers:
        ends["transformer", x.id] = (x.hv_bus, x.lv_bus)
        if x.hv_bus == x.lv_bus or kv[x.hv_bus] < kv[x.lv_bus]:
            yield f"transformers[{x.id}].hv_bus: should be another bus than lv_bus, and of no lower voltage"
        for key, rated, bus in (("hv_kv", x.hv_kv, x.hv_bus), ("lv_kv", x.lv_kv, x.lv_bus)):
            if rated is not None and not 0.75 < rated / kv[bus] < 1.25:
                yield f"transformers[{x.id}].{key}: {rated:g} kV does not suit the bus {bus} at {kv[bus]:g} kV"
    for switch in (row.switch for row in tables.switches if not row.to_bus):
        if switch.bus not in ends[switch.kind, switch.element]:
            yield f"switches[{switch.id}].bus: {switch.bus} is at neither end of the {switch.kind} {switch.element}"
    counts = Counter(relay.switch for relay in tables.relays)
    yield from (f"switches[{name}]: carries more than one relay" for name, count in counts.items() if count > 1)


def build_network(tables: NetworkTables, devices: Sequence[Relay]) -> Network:
    kv = {bus.id: bus.kv for bus in tables.buses}
    lines = []
    for x in tables.lines:
        km, rating_a = x.length_km / x.parallel, (x.rating_a or math.inf) * x.parallel
        r_ohm, x_ohm = x.r_ohm_per_km * km, x.x_ohm_per_km * km
        lines.append(Line(x.id, x.from_bus, x.to_bus, r_ohm, x_ohm, x.end_temp_c, rating_a))
    return Network(
        kv,
        tuple(lines),
        tuple(
            Transformer(
                **x.model_dump(exclude={"hv_kv", "lv_kv"}), hv_kv=x.hv_kv or kv[x.hv_bus], lv_kv=x.lv_kv or kv[x.lv_bus]
            )
            for x in tables.transformers
        ),
        tuple(Source(**x.model_dump()) for x in tables.sources),
        tuple(Load(**x.model_dump()) for x in tables.loads),
        tuple(
            Generator(**x.model_dump(exclude_none=True, exclude={"kv"}), kv=x.kv or kv[x.bus])
            for x in tables.generators
        ),
        tuple(x.switch for x in tables.switches),
        tuple(Placement(device, x.switch, x.directional) for device, x in zip(devices, tables.relays, strict=True)),
    )

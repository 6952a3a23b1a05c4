"""The tables of a network study."""

from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Literal, Self, TypeVar

from pydantic import Field, model_validator

from recoord.control.policy import Section
from recoord.formats.errors import suggestion
from recoord.formats.fields import Name
from recoord.formats.studies.devices import Device
from recoord.network.model import Switch

MAX_ELEMENTS = 50_000
WINDING_PAIRS = ("hv_mv", "mv_lv", "hv_lv")

_Row = TypeVar("_Row")
_Rows = Annotated[list[_Row], Field(max_length=MAX_ELEMENTS)]
_Positive = Annotated[float, Field(ge=1e-6, le=1e7)]
_Size = Annotated[float, Field(ge=0, le=1e6)]
_Uk = Annotated[float, Field(gt=0, le=50)]
_Ur = Annotated[float, Field(ge=0, le=50)]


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
    b_us_per_km: _Size = 0.0


class TransformerRow(Section):
    id: Name
    hv_bus: Name
    lv_bus: Name
    mva: _Positive
    uk_percent: _Uk
    ur_percent: _Ur = 0.0
    hv_kv: _Positive | None = None
    lv_kv: _Positive | None = None
    rating_mva: _Positive | None = None
    k_t: bool = True
    delta_wye: bool = True
    zone_reaches_through: bool = False

    @model_validator(mode="after")
    def _physical(self) -> Self:
        if self.ur_percent >= self.uk_percent:
            raise ValueError("ur_percent should be below uk_percent")
        return self

    @property
    def sides(self) -> dict[str, tuple[str, float | None]]:
        return {"hv": (self.hv_bus, self.hv_kv), "lv": (self.lv_bus, self.lv_kv)}


class ThreeWindingRow(Section):
    """Each impedance is of the smaller rating of its two windings."""

    id: Name
    hv_bus: Name
    mv_bus: Name
    lv_bus: Name
    hv_mva: _Positive
    mv_mva: _Positive
    lv_mva: _Positive
    uk_hv_mv_percent: _Uk
    uk_mv_lv_percent: _Uk
    uk_hv_lv_percent: _Uk
    ur_hv_mv_percent: _Ur = 0.0
    ur_mv_lv_percent: _Ur = 0.0
    ur_hv_lv_percent: _Ur = 0.0
    hv_kv: _Positive | None = None
    mv_kv: _Positive | None = None
    lv_kv: _Positive | None = None
    delta_wye: bool = True
    zone_reaches_through: bool = False

    @model_validator(mode="after")
    def _physical(self) -> Self:
        for pair in WINDING_PAIRS:
            if getattr(self, f"ur_{pair}_percent") >= getattr(self, f"uk_{pair}_percent"):
                raise ValueError(f"ur_{pair}_percent should be below uk_{pair}_percent")
        return self

    @property
    def sides(self) -> dict[str, tuple[str, float | None]]:
        return {"hv": (self.hv_bus, self.hv_kv), "mv": (self.mv_bus, self.mv_kv), "lv": (self.lv_bus, self.lv_kv)}

    @property
    def inner_ids(self) -> dict[str, str]:
        """Of the bus and the three transformers that stand for it."""
        return {part: f"{self.id}/{part}" for part in ("star", *self.sides)}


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
    voltage_pu: float = Field(1.0, ge=0.1, le=2)


class ShuntRow(Section):
    id: Name
    bus: Name
    mvar: float = Field(ge=-1e6, le=1e6)


class GeneratorRow(Section):
    id: Name
    bus: Name
    kind: Literal["synchronous", "induction", "inverter"]
    mva: _Positive
    kv: _Positive | None = None
    xd_pu: float | None = Field(None, gt=0, le=10)
    rx: _Size = 0.1
    cos_phi: float = Field(0.85, gt=0, le=1)
    pg_percent: float = Field(0.0, ge=-50, le=50)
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
    three_winding_transformers: _Rows[ThreeWindingRow] = Field(default_factory=list)
    loads: _Rows[LoadRow] = Field(default_factory=list)
    shunts: _Rows[ShuntRow] = Field(default_factory=list)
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
    for unit in tables.three_winding_transformers:
        if taken := [
            x for x in (unit.id, *unit.inner_ids.values()) if x in known["transformer"] or (x in kv and x != unit.id)
        ]:
            yield f"three_winding_transformers[{unit.id}].id: another transformer or a bus is called {taken[0]}"
    known["transformer"] |= {x.id for x in tables.three_winding_transformers}
    dangling = False
    for table in NetworkTables.model_fields:
        rows = getattr(tables, table)
        fields = type(rows[0]).model_fields.items() if rows else ()
        links = [(key, field.alias or key, kind) for key, field in fields if (kind := key.rpartition("_")[2]) in known]
        for row in rows:
            for key, written, kind in links:
                if (name := getattr(row, key)) is not None and name not in known[kind]:
                    hint, dangling = "" if dangling else suggestion(name, known[kind]), True
                    yield f"{table}[{row.id}].{written}: there is no {kind} {name!r}{hint}"
    if not dangling:
        yield from _mismatches(tables, kv)


def _mismatches(tables: NetworkTables, kv: dict[str, float]) -> Iterator[str]:
    ends: dict[tuple[str, str], tuple[str, ...]] = {("line", x.id): (x.from_bus, x.to_bus) for x in tables.lines}
    joined = {f"lines[{x.id}]": (x.from_bus, x.to_bus) for x in tables.lines}
    joined |= {f"switches[{x.id}]": (x.bus, x.to_bus) for x in tables.switches if x.to_bus}
    for place, (one, other) in joined.items():
        if one == other:
            yield f"{place}: both ends are on the bus {one}"
        elif kv[one] != kv[other]:
            yield f"{place}: joins {one} at {kv[one]:g} kV to {other} at {kv[other]:g} kV"
    for table in ("transformers", "three_winding_transformers"):
        for x in getattr(tables, table):
            ends["transformer", x.id] = buses = tuple(bus for bus, _ in x.sides.values())
            if len(set(buses)) < len(buses) or any(kv[x.hv_bus] < kv[bus] for bus in buses):
                others = " and ".join(f"{side}_bus" for side in list(x.sides)[1:])
                yield f"{table}[{x.id}].hv_bus: should be another bus than {others}, and of no lower voltage"
            for side, (bus, rated) in x.sides.items():
                if rated is not None and not 0.75 < rated / kv[bus] < 1.25:
                    yield f"{table}[{x.id}].{side}_kv: {rated:g} kV does not suit the bus {bus} at {kv[bus]:g} kV"
    for switch in (row.switch for row in tables.switches if not row.to_bus):
        if switch.bus not in ends[switch.kind, switch.element]:
            yield f"switches[{switch.id}].bus: {switch.bus} is at neither end of the {switch.kind} {switch.element}"
    counts = Counter(relay.switch for relay in tables.relays)
    yield from (f"switches[{name}]: carries more than one relay" for name, count in counts.items() if count > 1)

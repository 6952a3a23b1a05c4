"""Defines the tables of a network study, and checks each row by itself. docs/networks.md describes the keys."""

import re
from typing import Annotated, Literal, Self, TypeVar

from pydantic import AfterValidator, Field, model_validator

from recoord.control.policy import Section
from recoord.formats.errors import shown
from recoord.formats.fields import Amperes, Name
from recoord.formats.studies.devices import DeviceTable
from recoord.network.plant import PHASES, Switch

MAX_ELEMENTS = 50_000
_MOST_UNITS = 24
WINDING_PAIRS = ("hv_mv", "mv_lv", "hv_lv")

_Row = TypeVar("_Row")
_Rows = Annotated[list[_Row], Field(max_length=MAX_ELEMENTS)]
_Positive = Annotated[float, Field(ge=1e-6, le=1e7)]
_Size = Annotated[float, Field(ge=0, le=1e6)]
_Uk = Annotated[float, Field(gt=0, le=50)]
_Ur = Annotated[float, Field(ge=0, le=50)]


def _phases(text: str) -> str:
    if not text or len(set(text)) < len(text) or set(text) - set(PHASES):
        raise ValueError(f'should be some of a, b and c, such as "ac", not {shown(text)}')
    return text


def _conductors(text: str) -> str:
    if len(text) not in (2, 3) or len(set(text)) < len(text) or set(text) - set("abcn"):
        raise ValueError(
            f'should be the conductors of a winding: "ab" between two phases, "an" to the star point, or "anb" with a '
            f"centre tap; not {shown(text)}"
        )
    return text


_Conductors = Annotated[str, AfterValidator(str.lower), AfterValidator(_conductors)]
_Phases = Annotated[str, AfterValidator(str.lower), AfterValidator(_phases)]
_Ohm = Annotated[float, Field(ge=-1e6, le=1e6)]
_Matrix = Annotated[list[Annotated[list[_Ohm], Field(max_length=3)]], Field(max_length=3)]
_Ratio = Annotated[float, Field(gt=0, le=1e9)]


class BusRow(Section):
    """Describes a bus and its nominal voltage."""

    id: Name
    kv: _Positive


class LineRow(Section):
    """Describes a line or a cable between two buses, by its sequence impedances or by its phase matrices."""

    id: Name
    from_bus: Name = Field(alias="from")
    to_bus: Name = Field(alias="to")
    length_km: _Size
    r_ohm_per_km: _Size | None = None
    x_ohm_per_km: _Size | None = None
    end_temp_c: float = Field(250.0, ge=20, le=1000)
    parallel: int = Field(1, ge=1, le=100)
    rating_a: _Positive | None = None
    b_us_per_km: _Size = 0.0
    r0_ohm_per_km: _Size | None = None
    x0_ohm_per_km: _Size | None = None
    b0_us_per_km: _Size = 0.0
    phases: _Phases = PHASES
    r_matrix: _Matrix | None = None
    x_matrix: _Matrix | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.r_matrix is None and self.x_matrix is None:
            for key in ("r_ohm_per_km", "x_ohm_per_km"):
                if getattr(self, key) is None:
                    raise ValueError(f"{key} is missing")
            if (self.r0_ohm_per_km is None) != (self.x0_ohm_per_km is None):
                raise ValueError("r0_ohm_per_km and x0_ohm_per_km go together")
            return self
        if given := [key for key in self.model_fields_set if key.endswith("_ohm_per_km")]:
            raise ValueError(f"{min(given)} and the matrices exclude each other")
        count = len(self.phases)
        for key, matrix in (("r_matrix", self.r_matrix), ("x_matrix", self.x_matrix)):
            if matrix is None or [len(row) for row in matrix] != [count] * count:
                raise ValueError(f"{key} should have {count} rows of {count}, one for each of the phases {self.phases}")
            cells = [(matrix[i][j], matrix[j][i], matrix[i][i]) for i in range(count) for j in range(count)]
            if any(abs(one - other) > 1e-3 * own + 1e-9 or own < 0 for one, other, own in cells):
                raise ValueError(f"{key} should be symmetric, with no negative entry on the diagonal")
        return self


class NeutralTable(Section):
    """Gives the impedance between a star point and earth. By default the star point is solidly earthed."""

    r_ohm: _Size = 0.0
    x_ohm: _Size = 0.0


class _Wound(Section):
    """Holds the keys that transformers of two and of three windings share."""

    id: Name
    hv_bus: Name
    vector_group: str | None = Field(None, max_length=16)
    hv_neutral: NeutralTable | Literal["compensated"] | None = None
    lv_neutral: NeutralTable | Literal["compensated"] | None = None

    @property
    def sides(self) -> dict[str, tuple[str, float | None]]:
        raise NotImplementedError

    @property
    def group(self) -> dict[str, tuple[str, int]]:
        """Return each side's letters, in lower case, and its clock number. It is empty without a vector group."""
        text = (self.vector_group or "").lower().replace(" ", "")
        found = re.findall(r"(d|[yz]n?)(1[01]|\d|)", text)
        if text and (len(found) != len(self.sides) or "".join(map("".join, found)) != text):
            example = "Dyn11" if len(self.sides) == 2 else "YNyn0d5"
            raise ValueError(f"vector_group: should be such as {example}, not {shown(self.vector_group)}")
        odd = [(letters[0] == "y") != (found[0][0][0] == "y") for letters, _ in found]
        clocks = [int(clock or is_odd) for (_, clock), is_odd in zip(found, odd, strict=True)]
        if any(clock % 2 != is_odd for clock, is_odd in zip(clocks, odd, strict=True)):
            raise ValueError(f"vector_group: no such windings give the clock of {self.vector_group}")
        return {side: (letters, clock) for side, (letters, _), clock in zip(self.sides, found, clocks, strict=False)}

    @property
    def earthed_buses(self) -> list[str]:
        return [self.sides[side][0] for side, (letters, _) in self.group.items() if letters == "yn"]

    @model_validator(mode="after")
    def _wound(self) -> Self:
        group = self.group
        for side in self.sides:
            if getattr(self, f"{side}_neutral") is not None and not group.get(side, ("",))[0].endswith("n"):
                raise ValueError(f"{side}_neutral: the vector_group has no neutral on that side")
        return self


class TransformerRow(_Wound):
    """Describes a transformer with two windings."""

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
    uk0_percent: Annotated[float, Field(gt=0, le=1e4)] | None = None
    ur0_percent: Annotated[float, Field(ge=0, le=1e4)] | None = None
    magnetising0_percent: _Positive | None = None
    magnetising0_rx: _Size = 0.0
    hv_share0: float = Field(0.5, ge=0, le=1)
    phases: _Phases = PHASES
    taps: list[Annotated[float, Field(ge=0.5, le=2)]] = Field(default_factory=list, max_length=3)

    @model_validator(mode="after")
    def _physical(self) -> Self:
        if self.ur_percent >= self.uk_percent:
            raise ValueError("ur_percent should be below uk_percent")
        if (self.ur_percent if self.ur0_percent is None else self.ur0_percent) > (self.uk0_percent or self.uk_percent):
            raise ValueError("ur0_percent should not be above uk0_percent")
        if len(self.phases) < 3 or self.taps:
            further = (self.hv_neutral, self.lv_neutral, self.uk0_percent, self.ur0_percent, self.magnetising0_percent)
            if set(self.group.values()) != {("yn", 0)} or any(key is not None for key in further):
                raise ValueError('phases and taps are for a bank of single units: vector_group "YNyn0" and no more')
            if len(self.taps) not in (0, len(self.phases)):
                raise ValueError(f"taps should have one ratio for each of the phases {self.phases}")
        return self

    @property
    def sides(self) -> dict[str, tuple[str, float | None]]:
        return {"hv": (self.hv_bus, self.hv_kv), "lv": (self.lv_bus, self.lv_kv)}


class ThreeWindingRow(_Wound):
    """Describes a transformer with three windings. Each impedance refers to the smaller rating of its two windings."""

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
    mv_neutral: NeutralTable | Literal["compensated"] | None = None
    uk0_hv_mv_percent: _Uk | None = None
    uk0_mv_lv_percent: _Uk | None = None
    uk0_hv_lv_percent: _Uk | None = None
    ur0_hv_mv_percent: _Ur | None = None
    ur0_mv_lv_percent: _Ur | None = None
    ur0_hv_lv_percent: _Ur | None = None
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
        """Return the ids of the star bus and the three two-winding transformers that stand for this one."""
        return {part: f"{self.id}/{part}" for part in ("star", *self.sides)}


class UnitRow(Section):
    """Describes one single-phase transformer of a bank. Its voltages are those across its whole windings."""

    hv: _Conductors
    lv: _Conductors
    mva: _Positive
    hv_kv: _Positive
    lv_kv: _Positive
    uk_percent: _Uk
    ur_percent: _Ur = 0.0
    halves_uk_percent: list[_Uk] = Field(default_factory=list, max_length=2)
    halves_ur_percent: list[_Ur] = Field(default_factory=list, max_length=2)

    @model_validator(mode="after")
    def _physical(self) -> Self:
        if self.ur_percent >= self.uk_percent:
            raise ValueError("ur_percent should be below uk_percent")
        if len(self.hv) > 2:
            raise ValueError("hv: only the low-voltage winding can have a centre tap")
        halves = 2 * (len(self.lv) > 2)
        if len(self.halves_uk_percent) != halves or len(self.halves_ur_percent) not in (0, halves):
            raise ValueError('a winding with a centre tap, such as lv = "anb", has two halves_uk_percent, and no other')
        if halves and max(self.halves_uk_percent) <= self.uk_percent:
            raise ValueError("halves_uk_percent should be above uk_percent, as they are of the whole rating too")
        if any(ur >= uk for uk, ur in self.halves_percent):
            raise ValueError("halves_ur_percent should be below halves_uk_percent")
        return self

    @property
    def halves_percent(self) -> list[tuple[float, float]]:
        """Return the uk and the ur of each half of a winding with a centre tap."""
        return list(zip(self.halves_uk_percent, self.halves_ur_percent or [self.ur_percent] * 2, strict=False))


class BankRow(Section):
    """Describes single-phase transformers between the same two buses, which may be connected in any way."""

    id: Name
    hv_bus: Name
    lv_bus: Name
    units: list[UnitRow] = Field(min_length=1, max_length=_MOST_UNITS)
    hv_neutral: NeutralTable | Literal["isolated"] = NeutralTable()
    lv_neutral: NeutralTable | Literal["isolated"] = NeutralTable()
    rating_mva: _Positive | None = None
    zone_reaches_through: bool = False

    @property
    def sides(self) -> dict[str, tuple[str, float | None]]:
        """Return the bus of each side. A bank has no rated voltages, as each of its units states its own."""
        return {"hv": (self.hv_bus, None), "lv": (self.lv_bus, None)}


class SourceRow(Section):
    """Describes an infeed from the grid above, by its highest and lowest fault levels and its earthing."""

    id: Name
    bus: Name
    fault_max_mva: _Positive
    fault_min_mva: _Positive
    rx_max: _Size = 0.1
    rx_min: _Size = 0.1
    x0x_max: _Ratio | None = None
    x0x_min: _Ratio | None = None
    r0x0_max: _Size | None = None
    r0x0_min: _Size | None = None
    neutral: Literal["earthed", "isolated", "compensated"] = "earthed"
    voltage_pu: float = Field(1.0, ge=0.5, le=1.5)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.fault_min_mva > self.fault_max_mva:
            raise ValueError("fault_min_mva is above fault_max_mva")
        return self


class EarthingRow(Section):
    """Describes an earthing transformer, which gives a bus a path for earth current."""

    id: Name
    bus: Name
    r0_ohm: _Size = 0.0
    x0_ohm: _Positive
    neutral: NeutralTable = NeutralTable()


class _Connected(Section):
    """Holds the keys that say where a load, a shunt or a generator is connected, and to which phases."""

    phases: _Phases = PHASES
    to_earth: bool = False
    id: Name
    bus: Name


class LoadRow(_Connected):
    """Describes a load on a bus."""

    mw: _Size
    mvar: float = Field(0.0, ge=-1e6, le=1e6)
    voltage_pu: float = Field(1.0, ge=0.1, le=2)
    through_fault_mva: _Size = 0.0


class ShuntRow(_Connected):
    """Describes a reactor on a bus, or a capacitor if `mvar` is negative."""

    mvar: float = Field(ge=-1e6, le=1e6)


class GeneratorRow(_Connected):
    """Describes a machine or an inverter that feeds current into a fault."""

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
    """Describes a switch between a bus and a line, a transformer or another bus, with its normal position."""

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


class PlacedRelay(DeviceTable):
    """Describes a device in a network study, and names the switch at which it sits."""

    switch: Name
    directional: bool = False
    extra_load_a: Amperes = 0.0
    unbalance_a: Amperes = 0.0


class NetworkTables(Section):
    """Holds all the tables that describe a network and its relays."""

    buses: Annotated[_Rows[BusRow], Field(min_length=1)]
    sources: Annotated[_Rows[SourceRow], Field(min_length=1)]
    lines: _Rows[LineRow] = Field(default_factory=list)
    transformers: _Rows[TransformerRow] = Field(default_factory=list)
    three_winding_transformers: _Rows[ThreeWindingRow] = Field(default_factory=list)
    banks: _Rows[BankRow] = Field(default_factory=list)
    loads: _Rows[LoadRow] = Field(default_factory=list)
    shunts: _Rows[ShuntRow] = Field(default_factory=list)
    earthing_transformers: _Rows[EarthingRow] = Field(default_factory=list)
    generators: _Rows[GeneratorRow] = Field(default_factory=list)
    switches: _Rows[SwitchRow] = Field(default_factory=list)
    relays: _Rows[PlacedRelay] = Field(default_factory=list)

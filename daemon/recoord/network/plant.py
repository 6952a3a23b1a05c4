"""The parts of a distribution network: lines, transformers, sources, loads, generators and switches."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias

from recoord.network.weakest_points import Cable

C_MAX = 1.1
"""The voltage factor of IEC 60909 for the highest fault currents."""


def amperes(mva: float, kv: float) -> float:
    return mva * 1e3 / (math.sqrt(3) * kv)


def with_k_t(z_pu: complex) -> complex:
    """A transformer's impedance as IEC 60909 corrects it for the highest fault currents."""
    return z_pu * 0.95 * C_MAX / (1.0 + 0.6 * z_pu.imag)


Neutral: TypeAlias = complex | Literal["isolated", "compensated"]
"""How a star point is earthed: through this many ohms, or not so that an overcurrent element could tell."""
PHASES = "abc"


class Winding(NamedTuple):
    connection: Literal["d", "y", "z"]
    neutral: Neutral = "isolated"


class Windings(NamedTuple):
    """What a transformer does to unbalanced currents. Impedances are of the zero sequence, and of its own rating."""

    hv: Winding
    lv: Winding
    clock: int
    z0_pu: complex
    corrected_z0_pu: complex
    magnetising_pu: complex | None = None
    hv_share: float = 0.5
    """Of `z0_pu`, the part on the high-voltage side of the magnetising branch."""


class Unit(NamedTuple):
    """A single-phase transformer. A winding is named by its conductors, such as "ab", or "an" with the star point."""

    hv: str
    lv: str
    """A winding with a centre tap has three conductors, such as "anb"."""
    mva: float
    hv_kv: float
    lv_kv: float
    """Across the whole winding, as is `hv_kv`."""
    z_pu: complex
    halves_z_pu: tuple[complex, ...] = ()
    """With a centre tap: the impedance to each half of the winding, of the whole rating."""


class Bank(NamedTuple):
    """Single-phase transformers between the same two buses, and how the star point of each side is earthed."""

    units: tuple[Unit, ...]
    hv_neutral: Neutral = 0j
    lv_neutral: Neutral = 0j


@dataclass(frozen=True)
class Line:
    id: str
    from_bus: str
    to_bus: str
    r_ohm: float
    """At 20 °C."""
    x_ohm: float
    end_temp_c: float
    """The conductor's temperature at the end of a fault, for the minimum current."""
    rating_a: float = math.inf
    charging_mvar: float = 0.0
    z0_ohm: complex | None = None
    b0_us: float = 0.0
    phases: str = PHASES
    matrix_ohm: tuple[tuple[complex, ...], ...] | None = None
    """Between its phases. With it, `r_ohm` and `x_ohm` are those of a balanced line with the same drop in voltage."""

    @property
    def branch(self) -> tuple[str, str]:
        return "line", self.id

    @property
    def cable(self) -> Cable:
        """The line as one of several in parallel."""
        zero_ohm = 3 * complex(self.r_ohm, self.x_ohm) if self.z0_ohm is None else self.z0_ohm
        if self.matrix_ohm is not None:
            zero_ohm = 3 * sum(map(sum, self.matrix_ohm)) / len(self.phases) ** 2
        return Cable(self.phases, math.hypot(self.r_ohm, self.x_ohm), abs(zero_ohm))

    def section(self, share: float) -> "Line":
        """A part of the line that has this share of its length."""
        if share == 1.0:
            return self
        matrix_ohm = self.matrix_ohm and tuple(tuple(share * z for z in row) for row in self.matrix_ohm)
        return replace(
            self, r_ohm=share * self.r_ohm, x_ohm=share * self.x_ohm, charging_mvar=share * self.charging_mvar,
            z0_ohm=self.z0_ohm and share * self.z0_ohm, b0_us=share * self.b0_us, matrix_ohm=matrix_ohm,
        )  # fmt: skip


@dataclass(frozen=True)
class Transformer:
    """With two windings, one leg of the star that stands for three, or a bank of single-phase units.

    The rating, voltages and impedance of a bank are those of a three-phase transformer with the same drop in voltage.
    """

    id: str
    hv_bus: str
    lv_bus: str
    mva: float
    hv_kv: float
    lv_kv: float
    z_pu: complex
    """Of its own rating. That of a leg may be negative."""
    corrected_z_pu: complex
    """For the highest fault currents."""
    rating_mva: float | None = None
    """The most that it is ever made to carry, if that is stated."""
    delta_wye: bool = True
    zone_reaches_through: bool = False
    to_star: bool = False
    """It is the leg of the highest voltage, which changes no voltage."""
    windings: Windings | None = None
    bank: Bank | None = None
    """It takes the place of `windings`."""

    @property
    def branch(self) -> tuple[str, str]:
        return "transformer", self.id

    def phases_at(self, bus: str) -> str:
        if self.bank is None:
            return PHASES
        conductors = "".join(unit.hv if bus == self.hv_bus else unit.lv for unit in self.bank.units)
        return "".join(phase for phase in PHASES if phase in conductors)


@dataclass(frozen=True)
class Source:
    id: str
    bus: str
    fault_max_mva: float
    fault_min_mva: float
    rx_max: float
    rx_min: float
    x0x_max: float = 1.0
    x0x_min: float = 1.0
    r0x0_max: float = 0.1
    r0x0_min: float = 0.1
    neutral: Literal["earthed", "isolated", "compensated"] = "earthed"
    voltage_pu: float = 1.0


@dataclass(frozen=True)
class Earthing:
    """An earthing transformer, with its neutral's impedance three times over."""

    id: str
    bus: str
    z0_ohm: complex


@dataclass(frozen=True)
class Load:
    id: str
    bus: str
    mw: float
    mvar: float
    voltage_pu: float = 1.0
    """At which its current is counted. A load flow finds its own."""
    phases: str = PHASES
    to_earth: bool = False
    """It lies between each of its phases and the neutral, and not between phases."""
    through_fault_mva: float = 0.0
    """Where it stands for a service transformer: the most that this lets through to a fault behind it."""


@dataclass(frozen=True)
class Shunt:
    """Reactive power that may be in or out. A capacitor's is negative."""

    id: str
    bus: str
    mvar: float
    phases: str = PHASES
    to_earth: bool = False


@dataclass(frozen=True)
class Generator:
    id: str
    bus: str
    kind: Literal["synchronous", "induction", "inverter"]
    mva: float
    kv: float
    xd_pu: float = 0.0
    """Subtransient reactance, of a machine."""
    rx: float = 0.1
    cos_phi: float = 0.85
    pg_percent: float = 0.0
    """How far a synchronous machine's voltage is kept above its rated one."""
    fault_pu: float = 1.2
    """Fault current over rated current, of an inverter."""
    phases: str = PHASES
    to_earth: bool = False


@dataclass(frozen=True)
class Switch:
    """Sits between a bus and one end of a line or a transformer, or between two buses."""

    id: str
    bus: str
    kind: Literal["line", "transformer", "bus"]
    element: str
    closed: bool

    @property
    def branch(self) -> tuple[str, str]:
        """The line or transformer that it is on. Between two buses, it is a branch by itself."""
        return self.kind, self.id if self.kind == "bus" else self.element

"""Describes the parts of a distribution network: lines, transformers, sources, loads, generators and switches."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias

from recoord.network.weakest_points import Cable

C_MAX = 1.1
"""The voltage factor of IEC 60909 for the highest fault currents."""


def amperes(mva: float, kv: float) -> float:
    """Return the current of a balanced three-phase power at this voltage between phases."""
    return mva * 1e3 / (math.sqrt(3) * kv)


def with_k_t(z_pu: complex) -> complex:
    """Return a transformer's impedance as IEC 60909 corrects it for the highest fault currents."""
    return z_pu * 0.95 * C_MAX / (1.0 + 0.6 * z_pu.imag)


Neutral: TypeAlias = complex | Literal["isolated", "compensated"]
"""A star point is earthed through this many ohms, or else so weakly that an overcurrent element cannot tell."""
PHASES = "abc"


class Winding(NamedTuple):
    """Says how one side of a transformer is connected (delta, star or zigzag), and how its star point is earthed."""

    connection: Literal["d", "y", "z"]
    neutral: Neutral = "isolated"


class Windings(NamedTuple):
    """Says what a transformer does to unbalanced currents.

    The impedances are those of the zero sequence, in per unit of the transformer's own rating.
    """

    hv: Winding
    lv: Winding
    clock: int
    z0_pu: complex
    corrected_z0_pu: complex
    magnetising_pu: complex | None = None
    hv_share: float = 0.5
    """This share of `z0_pu` lies on the high-voltage side of the magnetising branch."""


class Unit(NamedTuple):
    """Describes a single-phase transformer.

    A winding is named by its conductors, such as "ab", or "an" if one end is on the star point.
    """

    hv: str
    lv: str
    """A winding with a centre tap has three conductors, such as "anb"."""
    mva: float
    hv_kv: float
    lv_kv: float
    """This is the voltage across the whole winding, as is `hv_kv`."""
    z_pu: complex
    halves_z_pu: tuple[complex, ...] = ()
    """With a centre tap, these are the impedances to each half of the winding, in per unit of the whole rating."""


class Bank(NamedTuple):
    """Holds single-phase transformers between the same two buses, and how the star point of each side is earthed."""

    units: tuple[Unit, ...]
    hv_neutral: Neutral = 0j
    lv_neutral: Neutral = 0j


@dataclass(frozen=True)
class Line:
    """Describes an overhead line or a cable between two buses. Its impedances are those of its whole length."""

    id: str
    from_bus: str
    to_bus: str
    r_ohm: float
    """This is the resistance at 20 °C."""
    x_ohm: float
    end_temp_c: float
    """The conductor's temperature at the end of a fault, for the minimum current."""
    rating_a: float = math.inf
    charging_mvar: float = 0.0
    z0_ohm: complex | None = None
    b0_us: float = 0.0
    phases: str = PHASES
    matrix_ohm: tuple[tuple[complex, ...], ...] | None = None
    """These are the own and mutual impedances of its phases, if they are known.

    `r_ohm` and `x_ohm` are then those of a balanced line with the same drop in voltage.
    """

    @property
    def branch(self) -> tuple[str, str]:
        return "line", self.id

    @property
    def cable(self) -> Cable:
        """What `weakest_points` needs to know of the line, if it is one of several in parallel."""
        zero_ohm = 3 * complex(self.r_ohm, self.x_ohm) if self.z0_ohm is None else self.z0_ohm
        if self.matrix_ohm is not None:
            zero_ohm = 3 * sum(map(sum, self.matrix_ohm)) / len(self.phases) ** 2
        return Cable(self.phases, math.hypot(self.r_ohm, self.x_ohm), abs(zero_ohm))

    def section(self, share: float) -> "Line":
        """Return a part of the line that has this share of its length."""
        if share == 1.0:
            return self
        matrix_ohm = self.matrix_ohm and tuple(tuple(share * z for z in row) for row in self.matrix_ohm)
        return replace(
            self, r_ohm=share * self.r_ohm, x_ohm=share * self.x_ohm, charging_mvar=share * self.charging_mvar,
            z0_ohm=self.z0_ohm and share * self.z0_ohm, b0_us=share * self.b0_us, matrix_ohm=matrix_ohm,
        )  # fmt: skip


@dataclass(frozen=True)
class Transformer:
    """Describes a two-winding transformer, one leg of a three-winding one, or a bank of single-phase units.

    A three-winding transformer is modelled as three legs that meet at a star. The rating, voltages and impedance of a
    bank are those of a three-phase transformer with the same drop in voltage.
    """

    id: str
    hv_bus: str
    lv_bus: str
    mva: float
    hv_kv: float
    lv_kv: float
    z_pu: complex
    """This is in per unit of its own rating. The impedance of a leg may be negative."""
    corrected_z_pu: complex
    """This impedance is used for the highest fault currents."""
    rating_mva: float | None = None
    """The most that it is ever made to carry, if that is stated."""
    delta_wye: bool = True
    zone_reaches_through: bool = False
    to_star: bool = False
    """Whether this is the leg from the highest voltage to the star, which changes no voltage."""
    windings: Windings | None = None
    bank: Bank | None = None
    """If it is a bank of single-phase units, this takes the place of `windings`."""

    @property
    def branch(self) -> tuple[str, str]:
        return "transformer", self.id

    def phases_at(self, bus: str) -> str:
        """Return the phases that it is connected to at this one of its two buses."""
        if self.bank is None:
            return PHASES
        conductors = "".join(unit.hv if bus == self.hv_bus else unit.lv for unit in self.bank.units)
        return "".join(phase for phase in PHASES if phase in conductors)


@dataclass(frozen=True)
class Source:
    """Describes the grid that supplies a bus, by its highest and its lowest fault level and the ratios of each."""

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
    """Describes an earthing transformer. Its zero-sequence impedance includes three times that of its neutral."""

    id: str
    bus: str
    z0_ohm: complex


@dataclass(frozen=True)
class Load:
    """Describes the power that consumers draw at a bus."""

    id: str
    bus: str
    mw: float
    mvar: float
    voltage_pu: float = 1.0
    """Its current is counted at this voltage, except in a load flow, which finds the voltage itself."""
    phases: str = PHASES
    to_earth: bool = False
    """Whether it lies between each of its phases and the neutral, and not between phases."""
    through_fault_mva: float = 0.0
    """If the load stands for a service transformer, this is the most that a fault behind that can draw."""


@dataclass(frozen=True)
class Shunt:
    """Describes a reactor or a capacitor that may be switched in or out. A capacitor's `mvar` is negative."""

    id: str
    bus: str
    mvar: float
    phases: str = PHASES
    to_earth: bool = False


@dataclass(frozen=True)
class Generator:
    """Describes a machine or an inverter, which may or may not be running."""

    id: str
    bus: str
    kind: Literal["synchronous", "induction", "inverter"]
    mva: float
    kv: float
    xd_pu: float = 0.0
    """This is the subtransient reactance of a machine."""
    rx: float = 0.1
    cos_phi: float = 0.85
    pg_percent: float = 0.0
    """How far a synchronous machine's voltage is kept above its rated one."""
    fault_pu: float = 1.2
    """This is an inverter's fault current, as a multiple of its rated current."""
    phases: str = PHASES
    to_earth: bool = False


@dataclass(frozen=True)
class Switch:
    """Describes a switch between a bus and one end of a line or a transformer, or between two buses.

    `element` is the id of that line, transformer or second bus. `closed` is the normal position.
    """

    id: str
    bus: str
    kind: Literal["line", "transformer", "bus"]
    element: str
    closed: bool

    @property
    def branch(self) -> tuple[str, str]:
        """The line or transformer that it is on. Between two buses, it is a branch by itself."""
        return self.kind, self.id if self.kind == "bus" else self.element

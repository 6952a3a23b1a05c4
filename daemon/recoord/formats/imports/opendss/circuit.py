"""Describes a circuit as OpenDSS's engine has built it, in records that the engine's process sends back as JSON.

Impedances are in ohms, and names are in lower case.
"""

from typing import Literal

from pydantic import BaseModel, ConfigDict


class _Record(BaseModel):
    """The base of all these records, which lets infinite and undefined numbers pass through JSON."""

    model_config = ConfigDict(ser_json_inf_nan="constants")


class Terminal(_Record):
    """The place where an element is connected to a bus, and whether it is open there."""

    bus: str
    nodes: list[int]
    """Each conductor is on one node: 1 to 3 are the phases, 0 is earth, and any other is a neutral."""
    open: bool = False


class Source(_Record):
    """A voltage source, with its positive-sequence and zero-sequence impedances as resistance and reactance."""

    name: str
    bus: str
    kv: float
    pu: float
    z1_ohm: tuple[float, float]
    z0_ohm: tuple[float, float]


class Branch(_Record):
    """A line, or a reactor that is in series between two buses."""

    name: str
    ends: list[Terminal]
    r_ohm: list[list[float]]
    x_ohm: list[list[float]]
    """Both matrices are between the conductors of `ends`, with the neutrals reduced away."""
    b_us: float = 0.0
    km: float = 1.0
    rating_a: float = 0.0
    is_line: bool = True
    is_switch: bool = False


class Winding(Terminal):
    """One winding of a transformer, with its connection, its rating and its tap."""

    kv: float
    kva: float
    r_percent: float
    tap: float
    delta: bool
    neutral_ohm: tuple[float, float] | None
    """This is the impedance that earths the star point. It is None if there is no earthed star point."""


class Transformer(_Record):
    """A transformer or a regulator, with any number of phases and windings."""

    name: str
    phases: int
    windings: list[Winding]
    x_percent: list[float]
    """These are the reactances from winding 1 to 2, from 1 to 3 and from 2 to 3, on the first one's rating."""
    leads: bool

    @property
    def ends(self) -> list[Winding]:
        """Return the windings under the name that a `Branch` has for its ends, so that both can be followed alike."""
        return self.windings


class Power(_Record):
    """A load, a shunt or a generator, which takes or gives power at one terminal."""

    name: str
    kind: Literal["load", "shunt", "machine", "inverter"]
    at: Terminal
    delta: bool
    kw: float = 0.0
    kvar: float = 0.0
    kv: float = 0.0
    """A shunt or a load has its power at this voltage, as OpenDSS rates it. 0 stands for the voltage of its bus."""
    xd_pu: float = 0.0
    current_kva: float = 0.0
    """This is its highest current in the load flows, times the voltage that it has with no load in the circuit.

    Reckoned in this way, a current is the same on both sides of a transformer, whatever the taps.
    """


class Voltages(_Record):
    """The extremes of a bus's voltage between phases, over all the load flows."""

    highest_kv: float
    least_idle_kv: float
    most_idle_kv: float
    """The idle voltages are those with no load, on the taps that the load flows came to."""


class Device(_Record):
    """A relay, a recloser or a fuse of the script. The last two have curves, as points of amperes and seconds."""

    name: str
    kind: Literal["relay", "recloser", "fuse"]
    on: str
    """This is the class and the name of the element whose current it measures, such as `line.l1`."""
    terminal: int
    phase: list[tuple[float, float]] = []
    earth: list[tuple[float, float]] = []


class Circuit(_Record):
    """All that the import learns from the engine, with notes on what was assumed and the problems that were found."""

    name: str = ""
    sources: list[Source] = []
    branches: list[Branch] = []
    transformers: list[Transformer] = []
    powers: list[Power] = []
    devices: list[Device] = []
    voltages: dict[str, Voltages] = {}
    """Only the buses that are live have an entry."""
    peaks_a: dict[str, tuple[float, float]] = {}
    """Each line has its highest phase current and its highest earth current in the load flows."""
    notes: dict[str, int] = {}
    problems: list[str] = []

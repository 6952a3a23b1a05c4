"""A circuit as OpenDSS's engine has built it. Impedances are in ohms, and names in lower case."""

from typing import Literal

from pydantic import BaseModel, ConfigDict


class _Record(BaseModel):
    model_config = ConfigDict(ser_json_inf_nan="constants")


class Terminal(_Record):
    bus: str
    nodes: list[int]
    """One for each conductor: 1 to 3 are the phases, 0 is earth, and any other is a neutral."""
    open: bool = False


class Source(_Record):
    name: str
    bus: str
    kv: float
    pu: float
    z1_ohm: tuple[float, float]
    z0_ohm: tuple[float, float]


class Branch(_Record):
    """A line, or a reactor in series."""

    name: str
    ends: list[Terminal]
    r_ohm: list[list[float]]
    x_ohm: list[list[float]]
    """Between the conductors of `ends`, with the neutrals reduced away."""
    b_us: float = 0.0
    km: float = 1.0
    rating_a: float = 0.0
    is_line: bool = True
    is_switch: bool = False


class Winding(Terminal):
    kv: float
    kva: float
    r_percent: float
    tap: float
    delta: bool
    neutral_ohm: tuple[float, float] | None
    """None where its star point is not earthed, or it has none."""


class Transformer(_Record):
    name: str
    phases: int
    windings: list[Winding]
    x_percent: list[float]
    """From the first winding to the second, to the third, and between those two; of the first one's rating."""
    leads: bool

    @property
    def ends(self) -> list[Winding]:
        """Its windings under the name that a `Branch` has for its terminals, so that both can be followed alike."""
        return self.windings


class Power(_Record):
    """What takes or gives power at one terminal."""

    name: str
    kind: Literal["load", "shunt", "machine", "inverter"]
    at: Terminal
    delta: bool
    kw: float = 0.0
    kvar: float = 0.0
    kv: float = 0.0
    """At which a shunt or a load has its power, as OpenDSS rates it, or 0 for the voltage of its bus."""
    xd_pu: float = 0.0
    current_kva: float = 0.0
    """Its highest current in the load flows, times the voltage that it would have had with no load in the circuit.

    So reckoned, a current is the same on both sides of a transformer, whatever the taps.
    """


class Voltages(_Record):
    """Of a bus, between phases, over all the load flows."""

    highest_kv: float
    least_idle_kv: float
    most_idle_kv: float
    """With no load, on the taps that the load flows came to."""


class Device(_Record):
    name: str
    kind: Literal["relay", "recloser", "fuse"]
    on: str
    """The class and the name of the element that it measures."""
    terminal: int
    phase: list[tuple[float, float]] = []
    earth: list[tuple[float, float]] = []


class Circuit(_Record):
    name: str = ""
    sources: list[Source] = []
    branches: list[Branch] = []
    transformers: list[Transformer] = []
    powers: list[Power] = []
    devices: list[Device] = []
    voltages: dict[str, Voltages] = {}
    """Of each bus that is live."""
    peaks_a: dict[str, tuple[float, float]] = {}
    """The highest phase current and the highest earth current of each line in the load flows."""
    notes: dict[str, int] = {}
    problems: list[str] = []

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


class Power(_Record):
    """What takes or gives power at one terminal."""

    name: str
    kind: Literal["load", "shunt", "machine", "inverter"]
    at: Terminal
    delta: bool
    kw: float = 0.0
    kvar: float = 0.0
    kv: float = 0.0
    """At which a shunt has its kvar."""
    xd_pu: float = 0.0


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
    volts: dict[str, dict[int, float]] = {}
    """To earth, by bus and node, under load and with no control acting. Empty if the load flow has no solution."""
    notes: dict[str, int] = {}
    problems: list[str] = []

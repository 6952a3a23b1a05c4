"""Describes the protective hardware: relays, reclosers and fuses, and their elements.

Nothing here depends on the state of the network. The currents that a device carries are in `cases.py`.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from recoord.protection.settings import STAGE_OF, Capability, ElementName, Fuse, Grid, Measured, Setting

STRICT_A = 1e-7
"""A pickup that has to be above or below a current is so by at least this much."""
_CONTINUOUS_STEP_CT = 1e-4


class ElementId(NamedTuple):
    """Names one element of one device."""

    device: str
    name: Measured = "phase"


@dataclass(frozen=True, slots=True)
class Element:
    """An element is one time-current curve of a device, with the high-set stage that may go with it."""

    name: Measured
    ct_a: float
    capability: Capability = field(default_factory=Capability)
    fuse: Fuse | None = None
    """Its curve as points, if it belongs to a fuse or a recloser. It then takes no setting."""
    rating_a: float | None = None
    """The highest pickup that the protected line allows."""
    i2t_a2s: float | None = None
    """The most heat that it may let through to the protected line."""

    @property
    def has_stage(self) -> bool:
        return self.capability.high_set is not None

    @property
    def kind(self) -> str:
        return "relay" if self.fuse is None else "recloser" if self.fuse.recloser else "fuse"

    @property
    def load_word(self) -> str:
        """The word, in a message, for the current that it carries in normal service."""
        return "load" if self.name == "phase" else "unbalance"

    def offering(self, **changes: Any) -> "Element":
        """Return the element with these fields of its capability changed."""
        return replace(self, capability=replace(self.capability, **changes))

    def steps_from(self, grid: Grid, lowest_a: float) -> tuple[float, float, int]:
        """Lay out a grid of CT multiples in amperes: its start, its step, and how many steps reach `lowest_a`."""
        start_a, step_a = grid.min * self.ct_a, (grid.step or _CONTINUOUS_STEP_CT) * self.ct_a
        return start_a, step_a, max(0, math.ceil((lowest_a - start_a) / step_a))


@dataclass(frozen=True, slots=True)
class Device:
    """A device is a relay, a recloser or a fuse. It opens as soon as any one of its elements trips."""

    id: str
    elements: tuple[Element, ...]
    """Every device has a phase element, which comes first."""
    fixed: Setting | None = None
    """The setting of all its elements, if recoord may not change it."""
    cti_s: float | None = None
    """The interval by which its backups must be slower, where that differs from the rule."""

    def element(self, name: Measured) -> Element | None:
        for element in self.elements:
            if element.name == name:
                return element
        return None

    def acting_on(self, measured: Measured) -> ElementId:
        """Name the element that meets this current. A device without an earth element meets both with its phase one."""
        return ElementId(self.id, measured if self.element(measured) else "phase")

    @property
    def phase(self) -> Element:
        return self.elements[0]

    @property
    def earth(self) -> Element | None:
        return self.element("earth")

    @property
    def ct_a(self) -> float:
        return self.elements[0].ct_a

    @property
    def fuse(self) -> Fuse | None:
        return self.elements[0].fuse

    @property
    def settable(self) -> bool:
        return self.fixed is None and self.elements[0].fuse is None

    @property
    def groups(self) -> tuple[Setting, ...]:
        """The approved settings that recoord chooses among. A device whose setting is fixed has none."""
        return self.elements[0].capability.groups if self.fixed is None else ()

    @property
    def element_names(self) -> tuple[ElementName, ...]:
        """The names that a study lists under `elements`, where a high-set stage has a name of its own."""
        return (*(x.name for x in self.elements), *(STAGE_OF[x.name] for x in self.elements if x.has_stage))

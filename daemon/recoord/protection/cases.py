"""A case: one state of the network, as its protection sees it.

A case gives the currents through each energised device, and the pairs of elements in which one has to be faster than
the other. It says nothing of switches or lines. `network` derives a case from those, and `tables.py` from a table.
Currents are in primary amperes.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from recoord.protection.devices import ElementId
from recoord.protection.rules import Rules
from recoord.protection.settings import Measured


class Span(NamedTuple):
    """A span is a range of faults, given as the currents that they drive through the two elements of a pair.

    `min_a` and `max_a` flow through the faster element, and the other two through its backup. Between the ends, the
    backup's current is linear in the faster one's. A span that begins at 0 A also says what the backup carries for
    currents below the zone's faults.
    """

    min_a: float
    max_a: float
    backup_min_a: float
    backup_max_a: float
    to_reach: bool = True
    """Whether the backup has to see these faults. If that is for another element, the two are only graded on them."""

    def at(self, share: float) -> tuple[float, float]:
        """Return the two currents at this share of the way from the least fault to the highest."""
        min_a, backup_min_a = self.min_a, self.backup_min_a
        return min_a + share * (self.max_a - min_a), backup_min_a + share * (self.backup_max_a - backup_min_a)


class EarthLoop(NamedTuple):
    """Describes the least earth fault of a zone as a source that drives the relay's current through an impedance."""

    volts: float
    r_ohm: float
    x_ohm: float

    def resistance_at(self, current_a: float) -> float:
        """Return the fault resistance that leaves this current."""
        return max(0.0, math.sqrt(max(0.0, (self.volts / current_a) ** 2 - self.x_ohm**2)) - self.r_ohm)


class Currents(NamedTuple):
    """Gives the values that one current through a device can take: either that in its phases, or that to earth.

    The defaults ask nothing of the device. It carries no load, and there is no least fault that it has to see.
    """

    load_a: float = 0.0
    """The most that flows in normal service. To earth, that is the standing unbalance."""
    fault_min_a: float = math.inf
    fault_max_a: float = math.inf
    reverse_a: float = 0.0
    """The most that generation drives through the device to a fault that is not its own."""
    beyond_a: float = 0.0
    """The most that flows for a fault past the end of its zone. Its pairs may tell of more: see `Part.beyond_a`."""
    dip_a: float = 0.0
    """The earth current of its healthy loads while a fault elsewhere unbalances the voltage."""
    kv: float = 1.0
    """The voltage at which these currents flow. All the devices of a table study share one."""
    transfer_load_a: float | None = None
    """The most load that a transfer can put on the device, if a table states that."""
    loop: EarthLoop | None = None
    idle: str | None = None
    """Why overcurrent protection does not apply to this current, such as a neutral that is not earthed."""
    estimated: bool = False
    """Whether a table left these currents out, so that they were estimated from the relay above."""

    def joined(self, other: "Currents") -> "Currents":
        """Return currents that ask all that either of the two asks."""
        if self.idle or other.idle:
            return self if other.idle else other
        return self._replace(
            load_a=max(self.load_a, other.load_a),
            fault_min_a=min(self.fault_min_a, other.fault_min_a),
            fault_max_a=max(self.fault_max_a, other.fault_max_a),
            reverse_a=max(self.reverse_a, other.reverse_a),
            beyond_a=max(self.beyond_a, other.beyond_a),
            dip_a=max(self.dip_a, other.dip_a),
        )

    def surges(self, rules: Rules) -> list[tuple[float, float]]:
        """Return each surge of load or dip in voltage that has to be outwaited, as its current and its time."""
        surges = [(multiple * self.load_a, wait_s) for multiple, wait_s in rules.ride_through if self.load_a]
        return [*surges, (self.dip_a, rules.wait_on_dip_s)] if self.dip_a else surges

    def shared(self, *, to_reach: bool = True) -> Span:
        """Return the range of faults as a span in which the backup carries the same current."""
        return Span(self.fault_min_a, self.fault_max_a, self.fault_min_a, self.fault_max_a, to_reach)


def grown_unbalance_a(unbalance_a: float, load_a: float, new_load_a: float, share: float) -> float:
    """Return the unbalance at a new load. It grows in proportion, or is `share` of the load where there was none."""
    return unbalance_a * (new_load_a / load_a) if load_a else max(unbalance_a, share * new_load_a)


class Pair(NamedTuple):
    """Names two elements of which one has to trip before the other, for the faults in `spans`.

    The two need not have the same name. A device without an earth element meets an earth fault with its phase element,
    and that is then paired with the earth element above it.
    """

    faster: ElementId
    slower: ElementId
    spans: tuple[Span, ...]

    @property
    def measures(self) -> Measured:
        """The current that the pair is graded on. It is the earth current if either element measures that."""
        return "earth" if self.slower.name == "earth" else self.faster.name


class Role(NamedTuple):
    """A role is what one case asks of one device: its currents, and the pairs in which it has to be the faster."""

    phase: Currents
    earth: Currents | None = None
    """A device may have earth currents without an earth element, since earth faults flow through it all the same."""
    pairs: tuple[Pair, ...] = ()
    """Among the pairs on one current, one whose slower element cannot be set comes first. The solver relies on that."""

    @property
    def backups(self) -> tuple[str, ...]:
        """The next devices toward the source. There are several under transformers in parallel."""
        return tuple([pair.slower.device for pair in self.pairs if pair.faster.name == pair.slower.name == "phase"])

    @property
    def backup(self) -> str | None:
        """The first of its backups, under which it is listed, or None at the head of a feeder."""
        return next(iter(self.backups), None)

    def of(self, measured: Measured) -> Currents | None:
        """Return one of its currents, or None if it has none that overcurrent protection applies to."""
        currents = self.phase if measured == "phase" else self.earth
        return None if currents is None or currents.idle else currents

    def with_load(self, load_a: float, unbalance_share: float) -> "Role":
        """Return the role with another load. The unbalance grows with it."""
        old_a, earth = self.phase.load_a, self.earth
        if earth is not None:
            unbalance_a = grown_unbalance_a(earth.load_a, old_a, load_a, unbalance_share)
            earth = earth._replace(load_a=unbalance_a, dip_a=grown_unbalance_a(earth.dip_a, old_a, load_a, 0.0))
        return Role(self.phase._replace(load_a=load_a), earth, self.pairs)

    def joined(self, other: "Role") -> "Role":
        """Return a role that asks all that either of the two asks."""
        spans: dict[tuple[ElementId, ElementId], tuple[Span, ...]] = {}
        for faster, slower, own in (*self.pairs, *other.pairs):
            spans[faster, slower] = tuple(dict.fromkeys((*spans.get((faster, slower), ()), *own)))
        earth = self.earth.joined(other.earth) if self.earth and other.earth else self.earth or other.earth
        return Role(self.phase.joined(other.phase), earth, tuple(Pair(*ends, own) for ends, own in spans.items()))


@dataclass(frozen=True)
class Case:
    """A case is one state of the network. It gives the role of each device that is energised, by the device's id."""

    roles: Mapping[str, Role] = field(default_factory=dict)

    def __hash__(self) -> int:
        return hash(frozenset(self.roles.items()))

    def joined(self, other: "Case") -> "Case":
        """Return a case that asks all that either of the two asks."""
        own = self.roles
        return Case({**own, **{name: own[name].joined(x) if name in own else x for name, x in other.roles.items()}})

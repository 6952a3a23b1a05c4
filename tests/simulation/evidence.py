"""What the judge is given of a feeder: plain values, with no pair that the product derived from a table."""

from dataclasses import dataclass

from recoord.protection.problem import Problem
from recoord.protection.rules import Rules
from tests.support.relays import FlatRelay, flat_relays
from tests.support.table_studies import stated_relays


@dataclass(frozen=True)
class Evidence:
    """One feeder, as its rules and its flat relays."""

    id: str
    rules: Rules
    relays: tuple[FlatRelay, ...]
    problem: Problem
    """The world hands this to the solver. The judge must not read it."""


def evidence_of(feeder, rows=None):
    """Describe a feeder. With the `rows` of a table, the judge is left to work out the pairs for itself."""
    relays = tuple(flat_relays(feeder).values()) if rows is None else stated_relays(feeder, rows)
    return Evidence(feeder.id, feeder.rules, relays, feeder)


def hardware_of(device):
    """Describe the phase element of a device, with no currents."""
    return FlatRelay(device.id, None, device.ct_a, 0.0, 0.0, 0.0, device.phase.capability, device.fixed, device.fuse)

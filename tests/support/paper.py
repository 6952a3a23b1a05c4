"""Figures from the paper, and the EHA on its own."""

from dataclasses import replace

from recoord.protection.settings import Grid, Setting
from tests.support.relays import with_each
from tests.support.studies import solved

EXAMPLE = {
    name: Setting(pickup_a, tds, "iec-si")
    for name, pickup_a, tds in (
        ("R1", 375, 0.25),
        ("R2", 375, 0.15),
        ("R3", 200, 0.15),
        ("R4", 160, 0.1),
        ("R5", 80, 0.1),
    )
}
"""Section 7.1, with Ip5 as the paper's own arithmetic has it."""


def with_shapes(feeder, settings, dial_step=None):
    """Each relay left with one curve and one pickup, so that the HPHA has nothing to do but the EHA."""

    def narrowed(relay):
        pickup_a, _, curve = settings[relay.id]
        dial = relay.capability.dial_of[curve]
        dials = ((curve, dial if dial_step is None else dial._replace(step=dial_step)),)
        pickup_ct = Grid(pickup_a / relay.ct_a, pickup_a / relay.ct_a, 0.05)
        return replace(relay, capability=replace(relay.capability, dials=dials, pickup_ct=pickup_ct))

    return with_each(feeder, narrowed)


def eha(feeder, settings, dial_step=None):
    return solved(with_shapes(feeder, settings, dial_step), "hpha")

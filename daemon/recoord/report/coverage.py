"""Works out how much of its zone each element of a relay covers."""

from recoord.protection.parts import Member
from recoord.protection.settings import Setting


def inverse_coverage(relay: Member, setting: Setting) -> str:
    """Say in words how well an inverse-time element sees its zone. `setting` is that element's own."""
    start_a = setting.pickup_a * relay.element.capability.start_multiple
    text = f"the least fault is {relay.currents.fault_min_a / setting.pickup_a:.1f} x its pickup"
    if (loop := relay.currents.loop) is not None:
        text += f"; it sees a fault resistance of up to {loop.resistance_at(start_a):.0f} \u03a9 all over its zone"
    return text


def stage_coverage(relay: Member, setting: Setting) -> float:
    """Return the share of the zone's impedance, from the relay outward, in which the highest faults exceed the stage.

    It is an estimate from the two ends of the fault range.
    """
    low_a, high_a = relay.currents.fault_min_a, relay.currents.fault_max_a
    if setting.high_set is None or (pickup_a := setting.high_set.pickup_a) >= high_a:
        return 0.0
    return 1.0 if pickup_a <= low_a else (1 / pickup_a - 1 / high_a) / (1 / low_a - 1 / high_a)

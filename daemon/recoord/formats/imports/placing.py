"""What every import gives the relays that it places, and what it says of them."""

import math

from recoord.study.study import Study

DEFAULTS = {"curves": ["iec"], "pickup_ct": {"min": 0.1, "max": 2.5, "step": 0.025}}
DEFAULTS_NOTE = "The rules are the defaults. Relays offer the IEC curves, and pickups from 0.1 to 2.5 x CT."

_MOST_HOLDS = 20
CT_SIZES_A = (50, 75, 100, 150, 200, 300, 400, 500, 600, 800, 1000, 1200, 1500, 2000, 2500, 3000, 4000, 5000)


def ct_for(needed_a: float) -> int:
    return next((size for size in CT_SIZES_A if size >= needed_a), math.ceil(needed_a / 1000) * 1000)


def hold_notes(study: Study) -> list[str]:
    reasons = dict.fromkeys(study.layout().zones.held.values())
    advice = (
        "Open the loop, or leave out the relays on it and above it with --relays. Cables in parallel are no loop if "
        "each is one line between the same two buses."
    )
    return [f"Some feeders will get no settings, as {why}. {advice}" for why in list(reasons)[:_MOST_HOLDS]]

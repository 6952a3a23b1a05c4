"""Holds what both importers need to place relays: default ranges, CT sizes, common breakers and notes on loops."""

import math
from collections.abc import Collection, Iterable, Mapping

from recoord.formats.imports.findings import Row
from recoord.formats.imports.ids import as_id, numbered
from recoord.study.study import Study

DEFAULTS = {"curves": ["iec"], "pickup_ct": {"min": 0.1, "max": 2.5, "step": 0.025}}
DEFAULTS_NOTE = "The rules are the defaults. Relays offer the IEC curves, and pickups from 0.1 to 2.5 x CT."

_MOST_HOLDS = 20
CT_SIZES_A = (50, 75, 100, 150, 200, 300, 400, 500, 600, 800, 1000, 1200, 1500, 2000, 2500, 3000, 4000, 5000)


def ct_for(needed_a: float) -> int:
    """Return the smallest standard CT rating for this current, or whole kiloamperes above the largest standard size."""
    return next((size for size in CT_SIZES_A if size >= needed_a), math.ceil(needed_a / 1000) * 1000)


def put_behind_breaker(
    name: str, bus: str, cables: Collection[str], tables: Mapping[str, list[Row]], switches: Iterable[Row]
) -> Row:
    """Move cables in parallel from `bus` to a new bus, and return the row of the breaker that joins the two buses.

    A relay on only one of the cables could clear no fault, so they share the breaker `name`. The new bus is added to
    `tables`, and those of the `switches` that are on the cables at `bus` move along with them.
    """
    kv = {row["id"]: row["kv"] for row in tables["buses"]}
    bay = next(x for x in numbered(as_id(f"{name}-bay")) if x not in kv)
    tables["buses"].append({"id": bay, "kv": kv[bus]})
    for row in tables["lines"]:
        if row["id"] in cables:
            row["from" if row["from"] == bus else "to"] = bay
    for row in switches:
        if row.get("line") in cables and row["bus"] == bus:
            row["bus"] = bay
    return {"id": name, "bus": bus, "to_bus": bay}


def hold_notes(study: Study) -> list[str]:
    """Return a note for each reason why some feeders of the study will get no settings."""
    reasons = dict.fromkeys(study.layout().zones.held.values())
    advice = (
        "Open the loop, or leave out the relays on it and above it with --relays. Cables in parallel are no loop if "
        "each is one line between the same two buses."
    )
    return [f"Some feeders will get no settings, as {why}. {advice}" for why in list(reasons)[:_MOST_HOLDS]]

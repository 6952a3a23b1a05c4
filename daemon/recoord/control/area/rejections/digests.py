"""The numbered forms in which a journal keeps a rejection's situation: a digest, and a text for each thing it lacks.

A rejection is always compared in the form in which it was made, so a released form is never edited. Add the next one.
This module sees plain values only, and must import nothing from the rest of recoord.
"""

import json
from collections.abc import Mapping
from hashlib import sha256
from typing import Any

LATEST_FORM = 2

# Journal format 3 hashed Python's `repr` of the classes of its day. These were their names and their fields.
_FORM_1_RECORDS = {
    "Rules": "cti_s selectivity fault_levels max_trip_s max_backup_trip_s load_growth sensitivity pickup_grading "
    "ride_through transfer_margin one_curve_family backup_reach fuse_ratio high_set_factor inrush_multiple dip_wait_s "
    "unbalance_share fault_resistance_ohm",
    "Relay": "id backup ct_a load_a fault_min_a fault_max_a capability fixed fuse cti_s rating_a i2t_a2s reverse_a "
    "spans parallel_backups kv transfer_load_a ready pinned out_of_reach_of beyond_a earth measures borrowed traced "
    "dip_a idle loop",
    "Capability": "dials pickup_ct min_trip_s max_multiple max_current_ct start_multiple high_set groups",
    "Grid": "min max step",
    "StageRange": "pickup_ct delay_s",
    "Fuse": "melt clear recloser",
    "Span": "min_a max_a backup_min_a backup_max_a to_reach",
    "Band": "above_a below_a stage_above_a earth",
    "EarthLoop": "volts r_ohm x_ohm",
    "Setting": "pickup_a tds curve",
    "Stage": "pickup_a delay_s",
}
_FORM_1_ELEMENTS = ("earth", "high_set", "earth_high_set")


def digest_in(form: int, exact: Mapping[str, Any]) -> str:
    """Return the digest of a situation's exact values, as this form has it."""
    return sha256({1: _form_1, 2: _form_2}[form](exact).encode()).hexdigest()


def lack_in(form: int, lack: tuple[Any, ...]) -> str:
    """Return the text for one broken rule or missed next state, as this form has it."""
    return repr(lack) if form == 1 else _form_2(lack)


def _form_2(values: object) -> str:
    """Write JSON in which neither the order of the keys nor the difference between 5 and 5.0 matters."""
    return json.dumps(json.loads(json.dumps(values), parse_int=float), sort_keys=True)


def _form_1(exact: Mapping[str, Any]) -> str:
    settings = []
    for name, setting in exact["held"].items():
        further = {key: setting[key] for key in (*_FORM_1_ELEMENTS, "group") if key in setting}
        settings.append((name, setting["pickup_a"], setting["tds"], setting["curve"], *([further] if further else [])))
    return f"({_as_repr(exact['rules'])}, {_as_repr(exact['relays'])}, {settings!r})"


def _as_repr(value: Any) -> str:
    """Write a dictionary as the class that had exactly its keys. One with a newer key matches no digest of form 1."""
    if isinstance(value, tuple):
        return f"({', '.join(map(_as_repr, value))}{',' if len(value) == 1 else ''})"
    if not isinstance(value, dict):
        return repr(value)
    if "tds" in value and value.keys() & {*_FORM_1_ELEMENTS, "group"}:
        text = _as_repr({key: own for key, own in value.items() if key not in (*_FORM_1_ELEMENTS, "group")})
        if elements := [f"{key}={_as_repr(value[key])}" for key in _FORM_1_ELEMENTS if key in value]:
            text += f".with_elements({', '.join(elements)})"
        return f"{text}.in_group({value['group']})" if "group" in value else text
    for name, fields in _FORM_1_RECORDS.items():
        if value.keys() == set(fields.split()):
            return f"{name}({', '.join(f'{key}={_as_repr(value[key])}' for key in fields.split())})"
    return repr(value)

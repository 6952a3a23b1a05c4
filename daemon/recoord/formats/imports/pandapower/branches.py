"""Turns pandapower's lines, transformers, impedances and switches into rows of a study."""

import math
import re

from recoord.formats.imports.findings import Findings, Row
from recoord.formats.imports.pandapower.element import Element

SWITCHED = {
    "l": ("line", "line"),
    "t": ("trafo", "transformer"),
    "t3": ("trafo3w", "transformer"),
    "b": ("bus", "to_bus"),
}
"""For each kind of switch, this gives pandapower's table of its element and the study's key for that element."""

_UNRATED_A = 1e5
UNRATED_MVA = 1e6
_PAIRS = {"hv": "hv_mv", "mv": "mv_lv", "lv": "hv_lv"}


def line_row(row: Element, hz: float, switches_a: float, findings: Findings) -> Row:
    """Return the row of a line, where `switches_a` is the lowest rating of a switch on it."""
    line: Row = {"id": row.id, "from": row.bus("from_bus"), "to": row.bus("to_bus")}
    line |= {key: row.need(key) for key in ("length_km", "r_ohm_per_km", "x_ohm_per_km")}
    end_temp_c = row.get("endtemp_degree") or None  # CGMES exports have 0 for what is not known.
    line["end_temp_c"] = findings.given(end_temp_c, row.place("endtemp_degree"), "end_temp_c", 250.0)
    parallel = int(row.get("parallel") or 1)
    rating_a = (row.get("max_i_ka") or math.inf) * (row.get("df") or 1.0) * 1e3
    findings.assume(
        "A line is rated at the in_ka of a switch on it, where that is less", switches_a < rating_a * parallel
    )
    if 0 < (rating_a := min(rating_a, switches_a / parallel)) < _UNRATED_A:
        line["rating_a"] = rating_a
    else:
        findings.assume("A line without a real max_i_ka has no rating, so no transfer overloads it")
    if (nf_per_km := row.get_or("c_nf_per_km", 0.0)) > 0:
        line["b_us_per_km"] = round(2 * math.pi * hz * nf_per_km / 1e3, 3)
    if (x0 := row.get_or("x0_ohm_per_km", 0.0)) > 0:
        line |= {"r0_ohm_per_km": row.need("r0_ohm_per_km"), "x0_ohm_per_km": x0}
        if (nf_per_km := row.get_or("c0_nf_per_km", 0.0)) > 0:
            line["b0_us_per_km"] = 2 * math.pi * hz * nf_per_km / 1e3
    return line | ({"parallel": parallel} if parallel > 1 else {})


def transformer_row(row: Element, findings: Findings) -> Row:
    mva = row.need("sn_mva") * (row.get("parallel") or 1)
    return {
        "id": row.id, "hv_bus": row.bus("hv_bus"), "lv_bus": row.bus("lv_bus"), "mva": mva,
        "hv_kv": row.need("vn_hv_kv"), "lv_kv": row.need("vn_lv_kv"), "uk_percent": row.need("vk_percent"),
        "ur_percent": row.need("vkr_percent"), "delta_wye": _is_delta_wye(row, ["shift_degree"], findings),
        "rating_mva": mva * (row.get("df") or 1.0),
    } | _zero_sequence(row, findings)  # fmt: skip


def tap_ratio(row: Element) -> float:
    """Return the factor by which a transformer's tap, as the file has it, raises the low voltage."""
    steps = row.get_or("tap_pos", neutral := row.get_or("tap_neutral", 0.0)) - neutral
    ratio = min(2.0, max(0.5, 1 + steps * row.get_or("tap_step_percent", 0.0) / 100))
    return 1 / ratio if row.values.get("tap_side") == "hv" else ratio


def _zero_sequence(row: Element, findings: Findings) -> Row:
    """Return a transformer's vector group and its data for earth faults, or nothing without a usable group.

    pandapower puts the neutral's impedance on the high-voltage side if that is earthed.
    """
    if not (group := _group(row, ["shift_degree"], findings)):
        return {}
    unit: Row = {"vector_group": group}
    hv, lv = re.findall("d|[yz]n?", group.lower())
    share = row.get_or("si0_hv_partial", 0.5)
    if uk0 := row.get_or("vk0_percent", 0.0):
        own = share if hv == "zn" else 1.0
        unit |= {
            "uk0_percent": own * uk0,
            "ur0_percent": own * (row.get_or("vkr0_percent", 0.0) or row.need("vkr_percent")),
        }
    if hv[0] == lv[0] == "y" and (percent := row.get_or("mag0_percent", 0.0)):
        size = percent / 100 * (uk0 or row.need("vk_percent"))
        unit |= {"magnetising0_percent": size, "magnetising0_rx": row.get_or("mag0_rx", 0.0), "hv_share0": share}
    neutral = {"r_ohm": row.get_or("rn_ohm", 0.0), "x_ohm": row.get_or("xn_ohm", 0.0)}
    if any(neutral.values()) and "n" in hv + lv:
        unit["hv_neutral" if "n" in hv else "lv_neutral"] = neutral
    return unit


def _group(row: Element, shift_columns: list[str], findings: Findings) -> str | None:
    """Return a transformer's vector group, with the clock of each winding's shift if that fits, or None if unusable."""
    text = row.values.get("vector_group")
    letters = re.findall("d|[yz]n?", text.lower()) if isinstance(text, str) else []
    if len(letters) != 1 + len(shift_columns):
        findings.assume("Left out: a vector_group that names other windings than its transformer has", bool(letters))
        return None
    clocks = [round(row.get_or(column, 0.0) / 30) % 12 for column in shift_columns]
    odd = [(own[0] == "y") != (letters[0][0] == "y") for own in letters[1:]]
    if any(clock % 2 and not is_odd for clock, is_odd in zip(clocks, odd, strict=True)):
        findings.assume("Left out: a vector_group that cannot give its transformer's shift_degree")
        return None
    fitting = (clock if clock % 2 == is_odd else "" for clock, is_odd in zip(clocks, odd, strict=True))
    return str(letters[0]).upper() + "".join(f"{own}{clock}" for own, clock in zip(letters[1:], fitting, strict=True))


def three_winding_row(row: Element, findings: Findings) -> Row:
    unit: Row = {"id": row.id}
    for side, pair in _PAIRS.items():
        unit |= {
            f"{side}_bus": row.bus(f"{side}_bus"),
            f"{side}_mva": row.need(f"sn_{side}_mva"),
            f"{side}_kv": row.need(f"vn_{side}_kv"),
            f"uk_{pair}_percent": row.need(f"vk_{side}_percent"),
            f"ur_{pair}_percent": row.need(f"vkr_{side}_percent"),
        }
        if uk0 := row.get_or(f"vk0_{side}_percent", 0.0):
            unit |= {f"uk0_{pair}_percent": uk0, f"ur0_{pair}_percent": row.get_or(f"vkr0_{side}_percent", 0.0)}
    shifts = ["shift_mv_degree", "shift_lv_degree"]
    unit |= {"vector_group": group} if (group := _group(row, shifts, findings)) else {}
    return unit | {"delta_wye": _is_delta_wye(row, shifts, findings)}


def _is_delta_wye(row: Element, shift_columns: list[str], findings: Findings) -> bool:
    shifts, group = [row.get_or(x, 0.0) for x in shift_columns], str(row.values.get("vector_group") or "").lower()
    unknown = not (any(shifts) or group)
    findings.assume("Taps are at their nominal position, as IEC 60909 has it")
    findings.assume("A transformer of unknown vector group is delta-wye, the worse case", unknown)
    return (
        unknown or any(round(shift / 30) % 2 for shift in shifts) or ("y" in group and ("d" in group or "z" in group))
    )


def impedance_row(row: Element, kv: dict[str, float], findings: Findings) -> tuple[str, Row]:
    """Return the study's table and row for an impedance: a line, or a transformer if it joins two voltages."""
    start, end = sorted((row.bus("from_bus"), row.bus("to_bus")), key=lambda bus: -kv[bus])
    z_pu = complex(row.need("rft_pu"), row.need("xft_pu"))
    back_pu = complex(row.get_or("rtf_pu", z_pu.real), row.get_or("xtf_pu", z_pu.imag))
    if abs(z_pu - back_pu) > 0.01 * abs(z_pu) or min(z_pu.real, z_pu.imag) < 0:
        raise ValueError(f"impedance {row.number}: rft_pu, xft_pu: should be the same both ways, and not negative")
    z_pu /= row.need("sn_mva")
    if kv[start] == kv[end]:
        findings.assume("An impedance is a line that does not heat up")
        z0_ohm = complex(row.get_or("rft0_pu", 0.0), row.get_or("xft0_pu", 0.0)) / row.need("sn_mva") * kv[start] ** 2
        return "lines", _fixed_line(row.id, start, end, z_pu * kv[start] ** 2, z0_ohm)
    findings.assume("An impedance between two voltages is a transformer without K_T, which zones reach through")
    return "transformers", {
        "id": row.guest_id, "hv_bus": start, "lv_bus": end, "mva": 0.1 / abs(z_pu), "uk_percent": 10.0,
        "ur_percent": min(9.9999, 10 * z_pu.real / abs(z_pu)), "rating_mva": UNRATED_MVA, "k_t": False,
        "delta_wye": False, "zone_reaches_through": True,
    }  # fmt: skip


def switch_rows(row: Element, findings: Findings) -> tuple[Row, list[Row]]:
    """Return the row of a switch, and the line that stands for its impedance if it has one."""
    table, key = SWITCHED[row.values["et"]]
    switch: Row = {"id": row.id, "bus": row.bus()}
    closed = {} if row.need("closed") else {"closed": False}
    if table != "bus" or not row.get("z_ohm"):
        return switch | {key: row.id_at("element", table)} | closed, []
    findings.assume("A switch with z_ohm between two buses is a switch on a line of that impedance, at R/X 2")
    z_ohm = (2 + 1j) * row.need("z_ohm") / math.sqrt(5)
    line = _fixed_line(f"{row.id}-z", row.bus(), row.bus("element"), z_ohm, z_ohm)
    return switch | {"line": line["id"]} | closed, [line]


def _fixed_line(name: str, start: str, end: str, z_ohm: complex, z0_ohm: complex) -> Row:
    line = {"id": name, "from": start, "to": end, "length_km": 1.0}
    line |= {"r0_ohm_per_km": z0_ohm.real, "x0_ohm_per_km": z0_ohm.imag} if z0_ohm else {}
    return line | {"r_ohm_per_km": z_ohm.real, "x_ohm_per_km": z_ohm.imag, "end_temp_c": 20.0}

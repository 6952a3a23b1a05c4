"""Turns a pandapower network into a network study, and says what it assumed on the way."""

import json
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from recoord.formats.errors import InputError
from recoord.formats.imports.pandapower_file import Element, NetworkFile
from recoord.formats.studies.study import study_from_data
from recoord.protection.names import listed

_CT_SIZES_A = (50, 75, 100, 150, 200, 300, 400, 500, 600, 800, 1000, 1200, 1500, 2000, 2500, 3000, 4000, 5000)
_UNRATED_A = 1e5
_UNSUPPORTED = ("trafo3w", "impedance", "ward", "xward", "dcline", "tcsc", "vsc")
_IGNORED = {"shunt": "shunts", "motor": "motors' fault infeed", "svc": "compensators", "ssc": "compensators"}
_Row = dict[str, Any]


@dataclass(frozen=True)
class Supplied:
    """Data that the file may lack. Each is the flag of the same name, and is used only where the file has none."""

    fault_max_mva: float | None = None
    fault_min_mva: float | None = None
    source_rx: float | None = None
    end_temp_c: float | None = None
    generator_xd_pu: float | None = None
    inverter_fault_pu: float | None = None
    ct_a: float | None = None


class Imported(NamedTuple):
    toml: str
    assumptions: list[str]


def import_pandapower(path: Path, relays: Sequence[int] | None, supplied: Supplied) -> Imported:
    """`relays` are switch numbers; None puts a relay on each circuit breaker."""
    importer = _Importer(NetworkFile(path), supplied)
    try:
        data = importer.convert(relays)
    except InputError:
        raise
    except (ValueError, OverflowError, ZeroDivisionError) as error:
        raise InputError(path, [*importer.problems(), str(error)]) from None
    if problems := importer.problems():
        raise InputError(path, problems)
    study_from_data(f"{path} (as a study)", data)
    return Imported(_as_toml(data), data["assumptions"])


class _Importer:
    def __init__(self, file: NetworkFile, supplied: Supplied) -> None:
        self._file, self._supplied = file, supplied
        self._assumed: Counter[str] = Counter()
        self._missing: dict[tuple[str, str, str], list[int]] = {}
        self._faults: list[str] = []
        self._kv: dict[int, float] = {}
        self._live: dict[str, dict[int, Element]] = {}

    def problems(self) -> list[str]:
        return self._faults + [
            f"{table} {listed(map(str, numbers), 8)}: {column}: is missing; give it with {flag}"
            for (table, column, flag), numbers in self._missing.items()
        ]

    def convert(self, relays: Sequence[int] | None) -> dict[str, Any]:
        self._kv = {bus.number: bus.need("vn_kv") for bus in self._rows("bus")}
        for table in _UNSUPPORTED:
            if numbers := [str(row.number) for row in self._file.table(table) if row.in_service]:
                self._faults.append(
                    f"{table} {listed(numbers, 8)}: cannot be imported; replace it, or take it out of service"
                )
        for table, what in _IGNORED.items():
            self._assumed[f"Left out: {what}"] += len(self._rows(table, "bus"))
        tables = {
            "buses": [{"id": f"bus{number}", "kv": kv} for number, kv in self._kv.items()],
            "sources": [self._source(row) for row in self._rows("ext_grid", "bus")],
            "transformers": [self._transformer(row) for row in self._rows("trafo", "hv_bus", "lv_bus")],
            "lines": [self._line(row) for row in self._rows("line", "from_bus", "to_bus")],
            "loads": self._loads(),
            "generators": [
                self._generator(row) for table in ("gen", "sgen", "storage") for row in self._rows(table, "bus")
            ],
        }
        switches = {row.number: row for row in self._rows("switch", "bus") if self._has_element(row)}
        tables["switches"] = [_switch(row) for row in switches.values()]
        tables["lines"] += [self._switch_impedance(row) for row in switches.values() if _has_impedance(row)]
        taken_mva = sum(math.hypot(load["mw"], load["mvar"]) for load in tables["loads"])
        total_mva = max(taken_mva, sum(unit["mva"] for unit in tables["generators"]))
        tables["relays"] = [self._relay(row, total_mva) for row in self._breakers(switches, relays)]
        notes = [f"{text} ({count} in all)." for text, count in self._assumed.items() if count]
        notes.append("The rules are the defaults. Relays offer the IEC curves, and pickups from 0.1 to 2.5 x CT.")
        defaults = {"curves": ["iec"], "pickup_ct": {"min": 0.1, "max": 2.5, "step": 0.025}}
        return {"format": 2, "name": self._file.name, "assumptions": notes, **tables, "relay_defaults": defaults}

    def _rows(self, table: str, *bus_columns: str) -> list[Element]:
        rows = self._file.table(table)
        live = [row for row in rows if row.in_service and all(row.ref(column) in self._kv for column in bus_columns)]
        self._assumed[f"Left out: each {table} that is out of service, or on a bus that is"] += len(rows) - len(live)
        self._live[table] = {row.number: row for row in live}
        return live

    def _has_element(self, switch: Element) -> bool:
        table = {"l": "line", "t": "trafo", "b": "bus"}.get(str(switch.values.get("et")), "")
        return switch.ref("element") in self._live.get(table, ())

    def _given(self, row: Element, column: str, flag: str, default: float | None = None) -> float:
        """From the file, or else the flag, or else a cautious default."""
        option, supplied = f"--{flag.replace('_', '-')}", getattr(self._supplied, flag)
        if (value := row.get(column)) is not None:
            self._assumed[f"{option} is not used where the file has its own {column}"] += supplied is not None
            return value
        value = default if supplied is None else supplied
        if value is None:
            self._missing.setdefault((row.table, column, option), []).append(row.number)
            return 1.0
        origin = f"set it with {option}" if supplied is None else f"from {option}"
        self._assumed[f"Each {row.table} without {column} is given {value:g}; {origin}"] += 1
        return float(value)

    def _source(self, row: Element) -> _Row:
        return _at_bus("source", row) | {
            "fault_max_mva": self._given(row, "s_sc_max_mva", "fault_max_mva"),
            "fault_min_mva": self._given(row, "s_sc_min_mva", "fault_min_mva"),
            "rx_max": self._given(row, "rx_max", "source_rx", 0.1),
            "rx_min": self._given(row, "rx_min", "source_rx", 0.1),
        }

    def _line(self, row: Element) -> _Row:
        line = {"id": f"line{row.number}", "from": f"bus{row.ref('from_bus')}", "to": f"bus{row.ref('to_bus')}"}
        values: _Row = {key: row.need(key) for key in ("length_km", "r_ohm_per_km", "x_ohm_per_km")}
        values["end_temp_c"] = self._given(row, "endtemp_degree", "end_temp_c", 250.0)
        rating_a = (row.get("max_i_ka") or math.inf) * (row.get("df") or 1.0) * 1e3
        if 0 < rating_a < _UNRATED_A:
            values["rating_a"] = rating_a
        else:
            self._assumed["A line without a real max_i_ka has no rating, so no transfer overloads it"] += 1
        parallel = int(row.get("parallel") or 1)
        return line | values | ({"parallel": parallel} if parallel > 1 else {})

    def _switch_impedance(self, row: Element) -> _Row:
        self._assumed["A switch with z_ohm between two buses is a switch on a line of that impedance, at R/X 2"] += 1
        x_ohm = row.need("z_ohm") / math.sqrt(5)
        line = {"id": f"sw{row.number}-z", "from": f"bus{row.ref('bus')}", "to": f"bus{row.ref('element')}"}
        return line | {"length_km": 1.0, "r_ohm_per_km": 2 * x_ohm, "x_ohm_per_km": x_ohm, "end_temp_c": 20.0}

    def _transformer(self, row: Element) -> _Row:
        shift = row.get("shift_degree") or 0.0
        group = str(row.values.get("vector_group") or "").lower()
        delta_wye = (
            round(shift / 30) % 2 == 1 or not (shift or group) or ("y" in group and ("d" in group or "z" in group))
        )
        self._assumed["Taps are at their nominal position, as IEC 60909 has it"] += 1
        self._assumed["A transformer of unknown vector group is delta-wye, the worse case"] += not (shift or group)
        return {
            "id": f"trafo{row.number}", "hv_bus": f"bus{row.ref('hv_bus')}", "lv_bus": f"bus{row.ref('lv_bus')}",
            "mva": row.need("sn_mva") * (row.get("parallel") or 1), "hv_kv": row.need("vn_hv_kv"),
            "lv_kv": row.need("vn_lv_kv"), "uk_percent": row.need("vk_percent"), "ur_percent": row.need("vkr_percent"),
            "delta_wye": delta_wye,
        }  # fmt: skip

    def _loads(self) -> list[_Row]:
        loads = []
        for table in ("load", "asymmetric_load", "motor"):
            for row in self._live["motor"].values() if table == "motor" else self._rows(table, "bus"):
                if table == "motor":
                    mw = row.need("pn_mech_mw") / row.need("efficiency_percent") * 100
                    mvar = mw * math.tan(math.acos(row.need("cos_phi")))
                elif table == "load":
                    mw, mvar = row.need("p_mw"), row.get("q_mvar") or 0.0
                else:
                    mw, mvar = (3 * max(row.need(form.format(x)) for x in "abc") for form in ("p_{}_mw", "q_{}_mvar"))
                scaling = 1.0 if (given := row.get("scaling")) is None else given
                self._assumed["Loads are taken with their scaling factor"] += scaling != 1.0
                loads.append(_at_bus(table, row) | {"mw": mw * scaling, "mvar": mvar * scaling})
        return loads

    def _generator(self, row: Element) -> _Row:
        mva = row.get("sn_mva")
        if not mva:
            mva = max(abs(row.need("p_mw")), 1e-6)
            self._assumed[f"Each {row.table} without sn_mva is rated at its p_mw"] += 1
        unit = _at_bus(row.table, row)
        if row.table == "gen":
            kv, xd_pu = row.get("vn_kv") or self._kv[row.ref("bus")], self._given(row, "xdss_pu", "generator_xd_pu")
            r_ohm, cos_phi = row.get("rdss_ohm"), row.get("cos_phi")
            self._assumed["Each gen without rdss_ohm has an R/X of 0.1"] += r_ohm is None
            self._assumed["Each gen without cos_phi is given 0.85"] += cos_phi is None
            rx = 0.1 if r_ohm is None else r_ohm / (xd_pu * kv**2 / mva)
            return unit | {
                "kind": "synchronous",
                "mva": mva,
                "kv": kv,
                "xd_pu": xd_pu,
                "rx": rx,
                "cos_phi": cos_phi or 0.85,
            }
        kind, ratio = row.values.get("generator_type"), None
        if kind == "async_doubly_fed":  # IEC 60909-0 gives its impedance by its peak current.
            rated_ka = mva / (math.sqrt(3) * self._kv[row.ref("bus")])
            ratio = row.need("max_ik_ka") / (math.sqrt(2) * row.need("kappa") * rated_ka)
        elif kind == "async" or row.values.get("current_source") is False:
            ratio = row.get("lrc_pu") or row.get("k") or row.need("lrc_pu")
        if ratio is not None:
            rx = 0.1 if (given := row.get("rx")) is None else given
            return unit | {"kind": "induction", "mva": mva, "xd_pu": 1 / ratio / math.hypot(1, rx), "rx": rx}
        self._assumed[f"Each {row.table} is an inverter that may run at its rating, whatever its scaling"] += 1
        return unit | {"kind": "inverter", "mva": mva, "fault_pu": self._given(row, "k", "inverter_fault_pu", 1.2)}

    def _breakers(self, switches: dict[int, Element], relays: Sequence[int] | None) -> list[Element]:
        if relays is not None:
            self._faults += [f"--relays: there is no switch {n} in service" for n in relays if n not in switches]
            return [switches[number] for number in dict.fromkeys(relays) if number in switches]
        breakers = [row for row in switches.values() if str(row.values.get("type")).upper() == "CB"]
        self._assumed["Each circuit breaker has a relay; choose others with --relays"] += len(breakers)
        self._assumed[
            "No switch is a circuit breaker, so there is no relay; place some with --relays, or by hand"
        ] += not breakers
        return breakers

    def _relay(self, switch: Element, total_mva: float) -> _Row:
        ct_a = self._supplied.ct_a
        if ct_a is None:
            per_mva_a = 1e3 / (math.sqrt(3) * self._kv[switch.ref("bus")])
            kind, rated_a = switch.values.get("et"), math.inf
            if kind == "l":
                line = self._live["line"][switch.ref("element")]
                rated_a = (line.get("max_i_ka") or math.inf) * (line.get("parallel") or 1) * 1e3
            elif kind == "t":
                trafo = self._live["trafo"][switch.ref("element")]
                rated_a = trafo.need("sn_mva") * (trafo.get("parallel") or 1) * per_mva_a
            rated_a = rated_a if rated_a <= _CT_SIZES_A[-1] or kind == "t" else total_mva * per_mva_a
            ct_a = next((size for size in _CT_SIZES_A if size >= rated_a), math.ceil(rated_a / 1000) * 1000)
            self._assumed["Each CT is the next standard size above its branch's rating; set them with --ct-a"] += 1
        return {"id": f"sw{switch.number}", "switch": f"sw{switch.number}", "ct_a": ct_a}


def _at_bus(kind: str, row: Element) -> _Row:
    return {"id": f"{kind}{row.number}", "bus": f"bus{row.ref('bus')}"}


def _switch(row: Element) -> _Row:
    key, prefix = {"l": ("line", "line"), "t": ("transformer", "trafo"), "b": ("to_bus", "bus")}[row.values["et"]]
    closed = {} if row.need("closed") else {"closed": False}
    element = {"line": f"sw{row.number}-z"} if _has_impedance(row) else {key: f"{prefix}{row.ref('element')}"}
    return _at_bus("sw", row) | element | closed


def _has_impedance(switch: Element) -> bool:
    return switch.values["et"] == "b" and bool(switch.get("z_ohm"))


def _as_toml(data: dict[str, Any]) -> str:
    """One element to a line, which general TOML writers do not keep to."""
    lines = []
    for key, value in data.items():
        if isinstance(value, list):
            lines += ["", f"{key} = [", *(f"  {_inline(row)}," for row in value), "]"] if value else []
        elif isinstance(value, dict):
            lines += ["", f"[{key}]", *(f"{name} = {_inline(inner)}" for name, inner in value.items())]
        else:
            lines.append(f"{key} = {_inline(value)}")
    return "\n".join(lines) + "\n"


def _inline(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_inline(inner)}' for key, inner in value.items())} }}"
    if isinstance(value, str):
        value = "".join(character if character.isprintable() else " " for character in value)
    return json.dumps(float(f"{value:.9g}") if isinstance(value, float) else value, ensure_ascii=False)

"""Turns a pandapower network into a network study, and says what it assumed on the way."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from recoord.control.study import Study
from recoord.formats.errors import InputError
from recoord.formats.imports.findings import Findings, Imported, Row, Supplied
from recoord.formats.imports.pandapower.branches import (
    SWITCHED,
    impedance_row,
    line_row,
    switch_rows,
    tap_ratio,
    three_winding_row,
    transformer_row,
)
from recoord.formats.imports.pandapower.coverage import note_the_rest
from recoord.formats.imports.pandapower.file import Element, NetworkFile
from recoord.formats.imports.pandapower.load_voltages import Taps, add_load_voltages
from recoord.formats.imports.pandapower.powers import PowerRows
from recoord.formats.imports.pandapower.siting import add_head_breakers, relay_rows, without_loop_breakers
from recoord.formats.imports.placing import DEFAULTS, DEFAULTS_NOTE, hold_notes
from recoord.formats.imports.study_toml import as_toml
from recoord.formats.studies.study import study_from_data


def import_pandapower(
    path: Path, relays: Sequence[str | int] | None, supplied: Supplied, ids: Literal["index", "name"] = "index"
) -> Imported:
    """`relays` are switch numbers. None puts a relay on each circuit breaker, and at the head of each feeder."""
    file, findings = NetworkFile(path), Findings(supplied)
    importer = _Importer(file, findings)
    try:
        tables = importer.convert()
        breakers = importer.breakers(None if relays is None else _switch_numbers(relays))
    except InputError:
        raise
    except (ValueError, OverflowError, ZeroDivisionError) as error:
        raise InputError(path, [*findings.problems, str(error)]) from None
    if findings.problems:
        raise InputError(path, findings.problems)

    def study() -> Study:
        return study_from_data(f"{path} (as a study)", {"format": 2, **tables})

    bare = study()
    add_load_voltages(bare.regions, tables["loads"], importer.sources_pu, importer.taps, findings)
    if relays is None:
        breakers = without_loop_breakers(bare.need_network(), breakers, findings)
        breakers += add_head_breakers(bare.need_network(), set(breakers), tables["switches"], findings)
    tables["relays"] = relay_rows(study().need_network(), breakers, importer.switch_ratings_a, findings)
    notes = [*findings.assumptions, DEFAULTS_NOTE]
    data: dict[str, Any] = {"format": 2, "name": file.name, "assumptions": notes, **tables, "relay_defaults": DEFAULTS}
    if not tables["relays"]:
        notes.append("No relay is placed, so there is nothing to solve. Open any closed loop, or give --relays.")
    imported = study_from_data(f"{path} (as a study)", data)
    if imported.relays and imported.need_network().method.earth_faults:
        notes.append('The file has the data for earth faults; add "earth" to the elements of the relays that have one.')
    notes += hold_notes(imported)
    return Imported(as_toml(data), notes)


def _switch_numbers(words: Sequence[str | int]) -> list[int]:
    try:
        return [int(text.removeprefix("sw")) for word in words if (text := str(word).strip())]
    except ValueError:
        typed = ",".join(map(str, words))
        raise InputError("--relays", f"should be switch numbers with commas between, not {typed!r}") from None


class _Importer:
    def __init__(self, file: NetworkFile, findings: Findings) -> None:
        self._file, self._findings = file, findings
        self._live: dict[str, dict[int, Element]] = {}
        self._switches: dict[int, Element] = {}
        self.switch_ratings_a: dict[str, float] = {}
        self.sources_pu: dict[str, float] = {}
        self.taps = Taps({}, False)

    def convert(self) -> dict[str, list[Row]]:
        findings = self._findings
        kv = {bus.id: bus.need("vn_kv") for bus in self._rows("bus")}
        note_the_rest(self._file, findings)
        sources, lines = self._rows("ext_grid", "bus"), self._rows("line", "from_bus", "to_bus")
        if not sources:
            findings.faults.append("ext_grid: none is in service; add one where the grid supplies the network")
        units = self._rows("trafo", "hv_bus", "lv_bus"), self._rows("trafo3w", "hv_bus", "mv_bus", "lv_bus")
        self._switches = {row.number: row for row in self._rows("switch", "bus") if self._has_element(row)}
        self.switch_ratings_a = {
            row.id: 1e3 * ka for row in self._switches.values() if (ka := row.get_or("in_ka", 0)) > 0
        }
        least_a: dict[int, float] = {}
        for row in self._switches.values():
            if row.values["et"] == "l" and row.id in self.switch_ratings_a:
                least_a[row.ref("element")] = min(
                    self.switch_ratings_a[row.id], least_a.get(row.ref("element"), math.inf)
                )
        tables = {
            "buses": [{"id": name, "kv": value} for name, value in kv.items()],
            "sources": [self._source(row) for row in sources],
            "transformers": [transformer_row(row, findings) for row in units[0]],
            "three_winding_transformers": [three_winding_row(row, findings) for row in units[1]],
            "lines": [line_row(row, self._file.hz, least_a.get(row.number, math.inf), findings) for row in lines],
        }
        for row in self._rows("impedance", "from_bus", "to_bus"):
            table, branch = impedance_row(row, kv, findings)
            tables[table].append(branch)
        power = PowerRows(kv, findings)
        for table, read in power.readers.items():
            for row in self._rows(table, "bus"):
                read(row)
        self.taps = Taps({row.id: tap_ratio(row) for row in units[0]}, power.is_light)
        tables |= power.tables | {"switches": []}
        for row in self._switches.values():
            switch, own_lines = switch_rows(row, findings)
            tables["switches"].append(switch)
            tables["lines"] += own_lines
        return tables

    def breakers(self, chosen: Sequence[int] | None) -> list[str]:
        switches, findings = self._switches, self._findings
        if chosen is not None:
            findings.faults += [f"--relays: there is no switch {n} in service" for n in chosen if n not in switches]
            return [switches[number].id for number in dict.fromkeys(chosen) if number in switches]
        # pandapower's own protection module has CB_DTOC, CB_IDMT, CB_IDTOC and CB_non_dir.
        breakers = [row.id for row in switches.values() if str(row.values.get("type")).strip().upper().startswith("CB")]
        findings.assume("Each circuit breaker has a relay; choose others with --relays", len(breakers))
        fuses = sum("fuse" in str(row.values.get("type")).lower() for row in switches.values())
        findings.assume("A fuse is a plain switch; give its curve in the study's relays", fuses)
        return breakers

    def _rows(self, table: str, *bus_columns: str) -> list[Element]:
        rows, buses = self._file.table(table), self._live.get("bus", {})
        live = [row for row in rows if row.in_service and all(row.ref(column) in buses for column in bus_columns)]
        self._findings.assume(
            f"Left out: each {table} that is out of service, or on a bus that is", len(rows) - len(live)
        )
        self._live[table] = {row.number: row for row in live}
        return live

    def _has_element(self, switch: Element) -> bool:
        if (kind := str(switch.values.get("et"))) not in SWITCHED:
            raise ValueError(f"switch {switch.number}: et: should be one of {', '.join(SWITCHED)}, not {kind[:20]!r}")
        return switch.ref("element") in self._live[SWITCHED[kind][0]]

    def _source(self, row: Element) -> Row:
        def given(column: str, flag: str, default: float | None = None) -> float:
            return self._findings.given(row.get(column), row.place(column), flag, default)

        self.sources_pu[name := f"source{row.number}"] = row.get_or("vm_pu", 1.0)
        return {
            "id": name,
            "bus": row.bus(),
            "fault_max_mva": given("s_sc_max_mva", "fault_max_mva"),
            "fault_min_mva": given("s_sc_min_mva", "fault_min_mva"),
            "rx_max": given("rx_max", "source_rx", 0.1),
            "rx_min": given("rx_min", "source_rx", 0.1),
        } | {key: row.need(key) for key in ("x0x_max", "x0x_min", "r0x0_max", "r0x0_min") if row.get_or(key, 0.0) > 0}

"""Turns a pandapower network into a network study, and says what it assumed on the way."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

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
from recoord.formats.imports.pandapower.choosing import chosen_switches, is_breaker
from recoord.formats.imports.pandapower.coverage import note_the_rest
from recoord.formats.imports.pandapower.ct_sizes import relay_rows
from recoord.formats.imports.pandapower.element import Element, Key
from recoord.formats.imports.pandapower.file import NetworkFile
from recoord.formats.imports.pandapower.load_voltages import Taps, add_load_voltages
from recoord.formats.imports.pandapower.naming import ids_from_names
from recoord.formats.imports.pandapower.powers import PowerRows
from recoord.formats.imports.pandapower.siting import (
    add_head_breakers,
    unprotected_loop_notes,
    with_relays,
    without_loop_breakers,
)
from recoord.formats.imports.placing import DEFAULTS, DEFAULTS_NOTE, hold_notes
from recoord.formats.imports.study_toml import as_toml
from recoord.formats.studies.study import study_from_data
from recoord.study.study import Study


def import_pandapower(
    path: Path, relays: Sequence[str | int] | None, supplied: Supplied, ids: Literal["index", "name"] = "index"
) -> Imported:
    """Convert the JSON or xlsx file at `path`. `ids` says what the ids of the study are made from.

    `relays` are the words of --relays. None puts a relay on each circuit breaker, and at the head of each feeder.
    """
    file, findings = NetworkFile(path), Findings(supplied)
    try:
        importer = _Importer(file, ids_from_names(file, findings) if ids == "name" else {}, findings)
        tables = importer.convert()
        breakers = {row.id for row in importer.switches if is_breaker(row)}
        chosen = chosen_switches(relays, importer.switches, findings, by_name=ids == "name")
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
        chosen = without_loop_breakers(bare.need_network(), chosen, findings)
        chosen += add_head_breakers(bare.need_network(), set(chosen), breakers, tables, findings)
    network = with_relays(study().need_network(), chosen)
    tables["relays"] = relay_rows(network, importer.switch_ratings_a, breakers, findings)
    notes = [*findings.assumptions, DEFAULTS_NOTE]
    data: dict[str, Any] = {"format": 2, "name": file.name, "assumptions": notes, **tables, "relay_defaults": DEFAULTS}
    if not tables["relays"]:
        notes.append("No relay is placed, so there is nothing to solve. Open any closed loop, or give --relays.")
    imported = study_from_data(f"{path} (as a study)", data)
    if imported.devices and imported.need_network().method.earth_faults:
        notes.append('The file has the data for earth faults; add "earth" to the elements of the relays that have one.')
    notes += hold_notes(imported)
    if relays is None:
        notes += unprotected_loop_notes(network)
    return Imported(as_toml(data), notes)


def _is_grid(row: Element) -> bool:
    """Say whether a generator is really a connection to the grid. cim2pp makes one of each but its slack."""
    return row.values.get("origin_class") == "ExternalNetworkInjection"


class _Importer:
    """Converts the elements that are in service into a study's tables, and keeps what later steps need of them."""

    def __init__(self, file: NetworkFile, names: Mapping[Key, str], findings: Findings) -> None:
        self._file, self._names, self._findings = file, names, findings
        self._live: dict[str, dict[int, Element]] = {}
        self.switches: list[Element] = []
        self.switch_ratings_a: dict[str, float] = {}
        self.sources_pu: dict[str, float] = {}
        self.taps = Taps({}, False)

    def convert(self) -> dict[str, list[Row]]:
        findings = self._findings
        kv = {bus.id: bus.need("vn_kv") for bus in self._rows("bus")}
        note_the_rest(self._file, findings)
        sources, lines = self._rows("ext_grid", "bus"), self._rows("line", "from_bus", "to_bus")
        generators = {table: self._rows(table, "bus") for table in ("gen", "sgen")}
        if grids := [row for rows in generators.values() for row in rows if _is_grid(row)]:
            findings.assume("A gen or an sgen that was an ExternalNetworkInjection is a source", len(grids))
            sources += grids
        if not sources:
            findings.faults.append("ext_grid: none is in service; add one where the grid supplies the network")
        units = self._rows("trafo", "hv_bus", "lv_bus"), self._rows("trafo3w", "hv_bus", "mv_bus", "lv_bus")
        self.switches = list({x.number: x for x in self._rows("switch", "bus") if self._has_element(x)}.values())
        self.switch_ratings_a = {row.id: 1e3 * ka for row in self.switches if (ka := row.get_or("in_ka", 0)) > 0}
        least_a: dict[int, float] = {}
        for row in self.switches:
            if row.values["et"] == "l" and (rating_a := self.switch_ratings_a.get(row.id)):
                least_a[row.ref("element")] = min(rating_a, least_a.get(row.ref("element"), math.inf))
        findings.assume("A file without f_hz is at 50 Hz", self._file.hz is None)
        hz = self._file.hz or 50.0
        tables = {
            "buses": [{"id": name, "kv": value} for name, value in kv.items()],
            "sources": [self._source(row) for row in sources],
            "transformers": [transformer_row(row, findings) for row in units[0]],
            "three_winding_transformers": [three_winding_row(row, findings) for row in units[1]],
            "lines": [line_row(row, hz, least_a.get(row.number, math.inf), findings) for row in lines],
        }
        for row in self._rows("impedance", "from_bus", "to_bus"):
            table, branch = impedance_row(row, kv, findings)
            tables[table].append(branch)
        power = PowerRows(kv, findings)
        for table, read in power.readers.items():
            for row in generators[table] if table in generators else self._rows(table, "bus"):
                if not _is_grid(row):
                    read(row)
        self.taps = Taps({row.id: tap_ratio(row) for row in units[0]}, power.is_light)
        tables |= power.tables | {"switches": []}
        for row in self.switches:
            switch, own_lines = switch_rows(row, findings)
            tables["switches"].append(switch)
            tables["lines"] += own_lines
        return tables

    def _rows(self, table: str, *bus_columns: str) -> list[Element]:
        """Return and remember the rows of a table that are in service, as are the buses in these columns."""
        rows, buses = self._file.table(table), self._live.get("bus", {})
        live = [
            row._replace(names=self._names)
            for row in rows
            if row.in_service and all(row.ref(column) in buses for column in bus_columns)
        ]
        self._findings.assume(
            f"Left out: each {table} that is out of service, or on a bus that is", len(rows) - len(live)
        )
        self._live[table] = {row.number: row for row in live}
        return live

    def _has_element(self, switch: Element) -> bool:
        """Say whether a switch is on an element that is in service, and does not join a bus to itself."""
        if (kind := str(switch.values.get("et"))) not in SWITCHED:
            raise ValueError(f"switch {switch.number}: et: should be one of {', '.join(SWITCHED)}, not {kind[:20]!r}")
        if kind == "b" and switch.ref("element") == switch.ref("bus"):
            self._findings.assume("Left out: each switch that has both ends on one bus")
            return False
        return switch.ref("element") in self._live[SWITCHED[kind][0]]

    def _source(self, row: Element) -> Row:
        def given(column: str, flag: str, default: float | None = None) -> float:
            value = row.get(column)
            if value == 0 and default is None:  # CGMES exports have 0 for a fault level that is not known.
                value = None
            return self._findings.given(value, row.place(column), flag, default)

        name = row.id if row.table == "ext_grid" else row.guest_id
        self.sources_pu[name] = row.get_or("vm_pu", 1.0)
        return {
            "id": name,
            "bus": row.bus(),
            "fault_max_mva": given("s_sc_max_mva", "fault_max_mva"),
            "fault_min_mva": given("s_sc_min_mva", "fault_min_mva"),
            "rx_max": given("rx_max", "source_rx", 0.1),
            "rx_min": given("rx_min", "source_rx", 0.1),
        } | {key: row.need(key) for key in ("x0x_max", "x0x_min", "r0x0_max", "r0x0_min") if row.get_or(key, 0.0) > 0}

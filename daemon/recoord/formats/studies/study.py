"""Reads a study of either kind, from TOML or from a relay table. docs/studies.md describes the format."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, TypeAdapter, ValidationError, model_validator

from recoord.control.policy import Section
from recoord.formats.errors import InputError, shown, suggestion
from recoord.formats.fields import MAX_RELAYS, Amperes, Name, OneOrTwo, PositiveAmperes
from recoord.formats.reading import read_toml, validate
from recoord.formats.studies.device_builder import DeviceBuilder
from recoord.formats.studies.devices import DeviceTable, Profile, RelayDefaults
from recoord.formats.studies.earth_data import missing_earth_data
from recoord.formats.studies.element_tables import idle_tables, slow_stages
from recoord.formats.studies.nameplates import nameplates
from recoord.formats.studies.network import NetworkTables
from recoord.formats.studies.network_links import network_problems
from recoord.formats.studies.network_model import build_network
from recoord.formats.studies.rules import RulesTable
from recoord.formats.tables.columns import is_table
from recoord.formats.tables.headers.column_map import column_map, flag_for
from recoord.formats.tables.relay_table import read_relay_table
from recoord.formats.tables.schedules.schedule_reader import TableFile
from recoord.formats.tables.sheets import MAX_COLUMNS
from recoord.network.known_case import miscalculation
from recoord.protection.cases import Currents
from recoord.protection.devices import Device
from recoord.protection.linking import TopologyError, linked_groups
from recoord.protection.names import listed
from recoord.protection.tables import TableRow
from recoord.study.study import Study, TableReading

_Backup = Annotated[Name | None, BeforeValidator(lambda value: None if value == "" else value)]
_LINKS = TypeAdapter(tuple[Name, _Backup])


class TableRelay(DeviceTable):
    """Describes a device in a table study, with its backup, its load and the fault currents of its zone."""

    backup: _Backup = None
    load_a: Amperes
    fault_min_a: PositiveAmperes
    fault_max_a: PositiveAmperes
    transfer_load_a: Amperes | None = None
    earth_min_a: PositiveAmperes | None = None
    earth_max_a: PositiveAmperes | None = None
    unbalance_a: Amperes | None = None
    neutral: Literal["earthed", "isolated", "compensated"] = "earthed"

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.fault_min_a > self.fault_max_a:
            raise ValueError(f"fault_min_a {self.fault_min_a:g} is above fault_max_a {self.fault_max_a:g}")
        if (self.earth_min_a is None) != (self.earth_max_a is None):
            raise ValueError("earth_min_a and earth_max_a go together")
        if self.earth_min_a and self.earth_max_a and self.earth_min_a > self.earth_max_a:
            raise ValueError(f"earth_min_a {self.earth_min_a:g} is above earth_max_a {self.earth_max_a:g}")
        return self


class _Common(Section):
    """Holds the keys that studies of both kinds have."""

    format: OneOrTwo
    name: str | None = Field(None, max_length=200)
    assumptions: list[str] = Field(default_factory=list, max_length=200)
    rules: RulesTable = RulesTable()
    relay_defaults: RelayDefaults = RelayDefaults()
    models: dict[str, Profile] = Field(default_factory=dict, max_length=1000)
    columns: dict[str, str] = Field(default_factory=dict, max_length=MAX_COLUMNS)


class TableStudy(_Common):
    """A table study states each relay's backup and currents, in `relays` or in the file that `relay_table` names."""

    # By the time this validates, the rows of a relay_table have been put in `relays`.
    model_config = ConfigDict(
        json_schema_extra={"required": ["format"], "oneOf": [{"required": ["relays"]}, {"required": ["relay_table"]}]}
    )

    relays: list[TableRelay] = Field(min_length=1, max_length=MAX_RELAYS)
    relay_table: str | None = None
    relay_table_encoding: str | None = None
    relay_table_sheet: str | None = None


class NetworkStudy(_Common, NetworkTables):
    """A network study describes the network itself, from which each relay's backup and currents are calculated."""

    fault_method: Literal["iec60909", "no_load"] = "iec60909"


def load_study(
    path: Path | str,
    rules: Path | str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
) -> Study:
    """Read a TOML study, or a CSV or xlsx relay table with all else from the TOML file `rules`.

    `columns` gives headers their keys, before the file's own `[columns]`, and `sheet` names the sheet of a workbook,
    before its `relay_table_sheet`. Raises `InputError` with every fault found.
    """
    path = Path(path)
    data, notes, source, table = _read_beside_table(path, rules)
    if table is None and sheet is not None:
        raise InputError(path, f"has no relay table, so it has no sheet {shown(sheet)}")
    declared, flags, in_file = data.get("relay_table_encoding"), columns or {}, data.get("columns", {})
    encoding, mapped = encoding or (declared if isinstance(declared, str) else None), column_map(flags, in_file, source)
    if table is not None:
        data["relays"], table_notes = read_relay_table(
            TableFile(table, encoding, sheet or _declared_sheet(data), mapped)
        )
        notes += table_notes
    problems: list[str] = []
    study = _study_from(data, path.stem, notes, problems)
    if study is not None and not study.devices:
        raise InputError(path, "relays: there are none; place one on a switch, as in docs/networks.md")
    if study is None:
        in_table = {x for x in problems if table is not None and x.startswith("relay") and "_" not in x[:6]}
        lines = [f"{table if text in in_table else source}: {text}" for text in problems]
        if any("].model: " in text for text in in_table):
            lines.append(f"{table}: to take its models as mere names, give {flag_for('model', 'relay_type')}")
        raise InputError(None, lines)
    reading = TableReading(None if table is None else str(table), encoding, (*flags.items(),), (*in_file.items(),))
    return replace(study, reading=reading)


def relay_table_of(path: Path, rules: Path | None) -> tuple[Path | None, str | None]:
    """Return the table that `load_study` would read the relays from, and the sheet that the TOML file names.

    A pipe can be read only once, so one is left for `load_study`, and counts here as naming neither.
    """
    toml = rules if is_table(path) else path
    if toml is not None and toml.exists() and not toml.is_file():
        return path if is_table(path) else None, None
    data, _, _, table = _read_beside_table(path, rules)
    return table, _declared_sheet(data)


def _read_beside_table(path: Path, rules: Path | str | None) -> tuple[dict[str, Any], list[str], Path, Path | None]:
    """Return what the study or the rules file holds, notes on reading it, its path, and that of the relay table."""
    if is_table(path):
        data, notes = ({}, []) if rules is None else read_toml(Path(rules))
        data = {"format": 1} | {key: value for key, value in data.items() if key not in ("relays", "relay_table")}
        return data, notes, Path(rules or path), path
    if rules is not None:
        raise InputError(path, "a TOML study has its own rules; --rules goes with a CSV or xlsx relay table")
    data, notes = read_toml(path)
    if not isinstance(data.get("relay_table"), str):
        return data, notes, path, None
    if "relays" in data:
        raise InputError(path, "relay_table: give either this or [[relays]], not both")
    return data, notes, path, path.parent / data["relay_table"].replace("\\", "/")


def _declared_sheet(data: dict[str, Any]) -> str | None:
    """Return the sheet that the study names. A value that is not text is reported later, with the other faults."""
    return sheet if isinstance(sheet := data.get("relay_table_sheet"), str) else None


def study_from_data(source: object, data: dict[str, Any]) -> Study:
    """Make a study from what a TOML file would hold, or raise `InputError`. `source` names it in the messages."""
    problems: list[str] = []
    study = _study_from(data, "study", [], problems)
    if study is None:
        raise InputError(source, problems)
    return study


def _study_from(data: dict[str, Any], name: str, notes: list[str], problems: list[str]) -> Study | None:
    for key, rows in data.items():
        if isinstance(rows, list) and len(rows) > MAX_RELAYS:
            problems.append(f"{key}: has more than the limit of {MAX_RELAYS} entries")
            return None
    file: NetworkStudy | TableStudy | None
    if data.keys() & {"buses", "lines", "switches", "sources"}:
        file = validate(NetworkStudy, data, problems)
        problems += [] if file is None else network_problems(file)
    else:
        file = validate(TableStudy, data, problems)
        problems += _link_problems(data.get("relays"))
    if file is None:
        return None
    builder = DeviceBuilder(file.relay_defaults, file.models)
    devices = _devices(builder, file.relays, problems)
    if problems:
        return None
    notes += [
        f"The profile of {model} is yet to be confirmed against its manual." for model in sorted(builder.shipped_in_use)
    ]
    rules = file.rules.in_format(file.format, with_elements=any(len(device.element_names) > 1 for device in devices))
    problems += slow_stages(builder, file.relays, devices, rules.max_trip_s)
    notes += idle_tables(builder, file.relays, devices)
    study = Study(file.name or name, rules, devices, None, tuple(file.assumptions), tuple(notes))
    study = replace(study, nameplates=nameplates(file.relay_defaults, file.relays))
    if isinstance(file, NetworkStudy):
        if (wrong := miscalculation()) is not None:
            problems.append(wrong)
            return None
        if odd := [unit.id for unit in file.transformers if unit.uk_percent < 1 and unit.vector_group is None]:
            study = replace(study, notes=(*notes, f"uk_percent of {listed(odd)} is under 1; is it in per unit?"))
        problems += missing_earth_data(file, [row for row, x in zip(file.relays, devices, strict=True) if x.earth])
        no_load = file.fault_method == "no_load"
        return None if problems else replace(study, network=build_network(file, devices, rules, no_load))
    return _with_table(study, file.relays, problems)


def _with_table(study: Study, rows: Sequence[TableRelay], problems: list[str]) -> Study | None:
    rules, table = study.rules, {}
    if rules.fault_resistance_ohm:
        problems.append("rules.fault_resistance_ohm: a table has no impedances; let its earth_min_a allow for it")
    graded = any(len(device.element_names) > 1 for device in study.devices)
    for device, row in zip(study.devices, rows, strict=True):
        earth = None
        if device.earth or (graded and row.earth_min_a):
            idle = None if row.neutral == "earthed" else f"the neutral is {row.neutral}"
            if not (idle or row.earth_min_a):
                problems.append(
                    f"relays[{row.id}].earth_min_a: is missing, as is earth_max_a; its earth element needs both"
                )
            unbalance_a = rules.unbalance_share * row.load_a if row.unbalance_a is None else row.unbalance_a
            earth = Currents(unbalance_a, row.earth_min_a or 0.0, row.earth_max_a or 0.0, idle=idle)
        phase = Currents(row.load_a, row.fault_min_a, row.fault_max_a, transfer_load_a=row.transfer_load_a)
        table[row.id] = TableRow(row.id, row.backup, phase, earth)
    if problems:
        return None
    study = replace(study, table=table)
    roles = study.layout().roles if graded else {}
    if guessed := [name for name, role in roles.items() if role.earth and role.earth.estimated]:
        text = f"No earth currents are given for {listed(guessed)}, so they are estimated from the relay above."
        text += " With earth_min_a and earth_max_a its stages can cover more."
        return replace(study, notes=(*study.notes, text))
    return study


def _devices(builder: DeviceBuilder, rows: Sequence[DeviceTable], problems: list[str]) -> tuple[Device, ...]:
    devices = []
    for row in rows:
        try:
            devices.append(builder.build(row))
        except ValueError as error:
            problems.append(f"relays[{row.id}].{error}")
    return tuple(devices)


def _link_problems(rows: object) -> list[str]:
    """Return the faults in the tree of backups.

    They are found from the raw rows, so that they are reported along with the faults of other fields.
    """
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        return []
    try:
        links = [_LINKS.validate_python((row.get("id"), row.get("backup"))) for row in rows]
        linked_groups((name, () if backup is None else (backup,)) for name, backup in links)
    except ValidationError:
        return []
    except TopologyError as error:
        names, few = {name for name, _ in links}, error.cause == "unknown_id" and len(error.problems) < 20
        hints = [suggestion(backup, names) for _, backup in links if few and backup and backup not in names]
        return [problem + hint for problem, hint in zip_longest(error.problems, hints, fillvalue="")]
    return []

"""A problem as one flat record for each device, which is the shape in which journals keep it.

The keys are part of the journal's format, and so do not follow the classes of `protection` when those change. A record
has the device, its phase element and its phase currents. Under `earth` it has a second record for the earth current.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from recoord.protection.bands import ANY_PICKUP, Band
from recoord.protection.cases import Case, Currents, Pair, Role
from recoord.protection.devices import Device, Element
from recoord.protection.problem import Problem
from recoord.protection.rules import Rules
from recoord.protection.settings import Capability, Measured
from recoord.protection.tables import TableRow, table_problems

Record: TypeAlias = dict[str, Any]

BLANK: Record = {
    "capability": Capability(), "fixed": None, "fuse": None, "cti_s": None, "rating_a": None, "i2t_a2s": None,
    "reverse_a": 0.0, "spans": (), "parallel_backups": (), "kv": 1.0, "ready": ANY_PICKUP, "pinned": False,
    "beyond_a": 0.0, "earth": None, "measures": "phase", "borrowed": False, "traced": False, "dip_a": 0.0, "idle": None,
    "loop": None, "estimated": False, "transfer_load_a": None,
}  # fmt: skip
"""The value of each key that a stored record may leave out.

`borrowed` marks the earth currents of a device without an earth element. `traced` says that the earth record names its
own backups. Without it, all pairs follow from the phase record's `backup`, as they do in a table.
"""
_OF_ELEMENT = ("ct_a", "capability", "fuse", "rating_a", "i2t_a2s")


def records_of(feeder: Problem) -> list[Record]:
    """Return a record for each device. It has what all the problem's cases ask together."""
    records = []
    for device in feeder.devices:
        role, band = feeder.roles[device.id], feeder.ready.get(device.id, ANY_PICKUP)
        record = _side(device, "phase", role.phase, role, band)
        record |= {"fixed": device.fixed, "cti_s": device.cti_s, "pinned": device.id in feeder.pins}
        record |= {"spans": ()} if record["spans"] == (role.phase.shared(),) else {}
        records.append(record | {"earth": role.earth and _side(device, "earth", role.earth, role, band)})
    return records


def _side(device: Device, measured: Measured, currents: Currents, role: Role, band: Band) -> Record:
    element = device.element(measured)
    backups = [(pair.slower.device, pair.spans) for pair in role.pairs if pair.measures == measured]
    backup, spans = backups[0] if backups else (None, ())
    return {
        **BLANK, **currents._asdict(), "id": device.id, "ct_a": device.ct_a,
        **({key: getattr(element, key) for key in _OF_ELEMENT} if element else {}),
        "backup": backup, "spans": spans, "parallel_backups": tuple(backups[1:]), "ready": band.of(measured),
        "measures": measured, "borrowed": element is None, "traced": measured == "earth",
    }  # fmt: skip


def problem_from(rules: Rules, records: Sequence[Record]) -> Problem:
    """Return the problem that whole records stand for."""
    devices = {record["id"]: _device(record) for record in records}
    if any(record["earth"] and not record["earth"]["traced"] for record in records):
        rows = [TableRow(x["id"], x["backup"], _currents(x), x["earth"] and _currents(x["earth"])) for x in records]
        cases = table_problems(rules, devices, rows)[0].cases
    else:
        cases = (Case({record["id"]: _role(record, devices) for record in records}),)
    pins = frozenset(record["id"] for record in records if record["pinned"])
    ready = {record["id"]: band for record in records if (band := _band(record)) != ANY_PICKUP}
    return Problem(rules, tuple(devices.values()), cases, pins, ready)


def _device(record: Record) -> Device:
    sides = (side for side in (record, record["earth"]) if side and not side["borrowed"])
    elements = tuple(Element(side["measures"], *(side[key] for key in _OF_ELEMENT)) for side in sides)
    return Device(record["id"], elements, record["fixed"], record["cti_s"])


def _currents(side: Record) -> Currents:
    return Currents(*(side[key] for key in Currents._fields))


def _role(record: Record, devices: Mapping[str, Device]) -> Role:
    pairs = []
    for side in filter(None, (record, record["earth"])):
        faster, measured = devices[record["id"]], side["measures"]
        first = [] if side["backup"] is None else [(side["backup"], side["spans"] or (_currents(side).shared(),))]
        for backup, spans in (*first, *side["parallel_backups"]):
            pairs.append(Pair(faster.acting_on(measured), devices[backup].acting_on(measured), spans))
    return Role(_currents(record), record["earth"] and _currents(record["earth"]), tuple(pairs))


def _band(record: Record) -> Band:
    band: Band = record["ready"]
    on_earth = record["earth"]["ready"] if record["earth"] else ANY_PICKUP
    return band if on_earth == ANY_PICKUP else band.within(Band(earth=on_earth))

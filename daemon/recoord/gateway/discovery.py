"""Writes the gateway's entry for a relay, from the relay itself or from its SCL file. Nothing is written to it."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from os.path import commonprefix
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from open61850.mms import MmsClient
from open61850.server import IedModel, MmsServer

from recoord.formats.configs.gateway import STANDARD_CURVES
from recoord.formats.errors import InputError, printable
from recoord.formats.reading import read_bytes
from recoord.formats.studies.devices import MAX_GROUPS
from recoord.gateway.attributes import CURVE, DELAY, DIAL, PICKUP, shown_under
from recoord.gateway.device import LINK_ERRORS
from recoord.gateway.model import AMPERES, NO_UNIT, Attribute, RelayModel
from recoord.gateway.node_names import Measured, is_high_stage, is_overcurrent, measured_by, preference
from recoord.gateway.scl_file import MMS_PORT, Address, Ied, ieds_in
from recoord.protection.curves import family_of
from recoord.protection.names import listed

MAX_SCL_BYTES = 256 * 2**20
_SCL_SUFFIXES = (".scd", ".cid", ".icd", ".iid", ".sed", ".xml")
_TIMEOUT_S = 20.0
_READING_ERRORS = (*LINK_ERRORS, OverflowError)


class _Found(NamedTuple):
    """Names an overcurrent node that was found in a relay, and says which kind of element it is."""

    device: str
    node: str
    is_inverse: bool
    measured: Measured

    def at(self, path: str) -> Attribute:
        return Attribute(self.device, self.node, path)


@dataclass
class _Findings:
    """Collects the entries that discovery writes, and the reasons for those that it leaves out."""

    lines: list[str] = field(default_factory=list)
    """These are the lines of the entries, as TOML."""
    omissions: list[str] = field(default_factory=list)
    """This has a sentence on each IED, or part of one, that has no entry."""

    def leave_out(self, what: str, why: str) -> None:
        self.omissions.append(printable(f"{what} is left out: {why}."))


def discover(target: str, note: Callable[[str], None] = lambda _: None) -> list[str]:
    """Return lines of TOML for `target`, which is an SCL file, or a host with or without a port.

    What is left out is named in a comment, and to `note`. Raises `InputError` if nothing is found.
    """
    findings = _Findings()
    if Path(target).is_file() or target.lower().endswith(_SCL_SUFFIXES):
        _read_scl(Path(target), findings)
    else:
        found = re.fullmatch(r"(?:\[(.+)\]|([^:]+))(?::(\d{1,5}))?", target)
        address = Address(found[1] or found[2], int(found[3] or MMS_PORT)) if found else Address(target)
        try:
            _read_server(address, None, findings)
        except _READING_ERRORS as error:
            raise InputError(target, f"cannot be read over MMS: {error}") from None
    if not findings.lines:
        lacking = "has no inverse-time overcurrent element under a setting-group control block"
        raise InputError(target, [lacking, *findings.omissions])
    for text in findings.omissions:
        note(text)
    return [*(f"# {text}" for text in findings.omissions), *findings.lines]


def _read_scl(path: Path, findings: _Findings) -> None:
    content = read_bytes(path, MAX_SCL_BYTES)
    with TemporaryDirectory() as folder:
        (copy := Path(folder) / "station.scd").write_bytes(content)
        for ied in ieds_in(path, content):
            if not ied.addresses:
                findings.leave_out(ied.name, "it has no server with a logical device")
                continue
            try:
                _read_ied(copy, ied, findings)
            except (*_READING_ERRORS, LookupError, RecursionError) as error:
                findings.leave_out(ied.name, f"its data model cannot be read: {error}")


def _read_ied(path: Path, ied: Ied, findings: _Findings) -> None:
    """The IED is served on loopback for a moment, and so is read exactly as the real one would be."""
    server = MmsServer(IedModel.from_scl(path, ied.name), host="127.0.0.1", port=0)
    server.start()
    try:
        _read_server(Address("127.0.0.1", server.port), ied, findings)
    finally:
        server.stop()


def _read_server(address: Address, ied: Ied | None, findings: _Findings) -> None:
    """`ied` is what an SCL file says of the server, or None if it is the relay itself."""
    with closing(MmsClient.connect(*address, timeout=_TIMEOUT_S)) as client:
        model, lines = RelayModel(client), list[str]()
        # The names of a relay's logical devices all begin with its own.
        ied_name = ied.name if ied else commonprefix(model.devices)  # noqa: RUF071
        blocks, unusable = _by_block(model, ied_name)
        for elements in blocks.values():
            phase = min(filter(_is_phase_element, elements), key=lambda x: preference(x.node))
            lines += _entry(model, phase, elements, ied.addresses.get(phase.device) if ied else address)
    findings.lines += lines
    name = ied.name if ied else "The relay"
    for why, nodes in unusable.items():
        names = listed(f"{x.device}/{x.node}" for x in nodes)
        findings.leave_out(f"Part of {name if ied else 'the relay'}" if lines else name, f"{why} ({names})")
    if not lines and ied and ied.undefined_types:
        findings.leave_out(name, f"the file does not define its node types {listed(ied.undefined_types)}")
    elif not lines and not unusable:
        findings.leave_out(name, "it has no overcurrent node, PTOC or PIOC")


def _by_block(model: RelayModel, ied_name: str) -> tuple[dict[str, list[_Found]], dict[str, list[_Found]]]:
    """Return the elements of each control block that can have an entry, and the other nodes by the reason why not.

    One control block serves one entry. Where no settings are in its groups, any element that times will do.
    """
    settable: dict[str, list[_Found]] = {}
    others: dict[str, list[_Found]] = {}
    unusable: dict[str, list[_Found]] = {}
    for device in model.devices:
        own_name = device.removeprefix(ied_name)  # A station may well have `Ground` or `EF` in its name.
        for node in filter(is_overcurrent, model.nodes(device, "SG")):
            inverse = all(model.has(Attribute(device, node, path), "SG") for path in (DIAL, CURVE))
            if (block := model.block_of(device)) and model.has(Attribute(device, node, PICKUP), "SG"):
                settable.setdefault(block, []).append(_Found(device, node, inverse, measured_by(own_name, node)))
        for node in filter(is_overcurrent, model.nodes(device, "ST")):
            times = model.has(Attribute(device, node, "Str.general"), "ST")
            is_stage = "PIOC" in node or _is_definite(model, device, node)
            found = _Found(device, node, times and not is_stage, measured_by(own_name, node))
            if block := model.any_block_of(device):
                others.setdefault(block, []).append(found)
            else:
                unusable.setdefault(_why_no_block(model, device), []).append(found)
    usable = {block: own for by in (others, settable) for block, own in by.items() if any(map(_is_phase_element, own))}
    for own in (own for block, own in others.items() if block not in usable):
        why = "none of these nodes is an inverse-time element that shows its start"
        if any(x.is_inverse for x in own):
            why = "by their names, none of these nodes is an inverse-time phase element"
        unusable.setdefault(why, []).extend(own)
    return usable, unusable


def _is_phase_element(found: _Found) -> bool:
    return found.is_inverse and found.measured == "phase"


def _why_no_block(model: RelayModel, device: str) -> str:
    if not model.blocks:
        return "it has no setting-group control block for its overcurrent nodes"
    if reference := model.parent_of(device):
        return f"the GrRef {reference!r} of these nodes leads to no setting-group control block"
    return f"no GrRef says which of the setting-group control blocks in {listed(model.blocks)} serves these nodes"


def _is_definite(model: RelayModel, device: str, node: str) -> bool:
    shows = {path: shown_under(model, Attribute(device, node, path)) for path in (DELAY, DIAL)}
    return bool(shows[DELAY] and not shows[DIAL])


def _entry(model: RelayModel, phase: _Found, elements: list[_Found], address: Address | None) -> Iterator[str]:
    count, active = model.group_state(model.any_block_of(phase.device) or phase.device)
    has_editable_settings = all(model.has(phase.at(path), "SE") for path in (PICKUP, DIAL, CURVE))
    editable = has_editable_settings and model.block_of(phase.device) is not None
    yield from ("[[relays]]", f"id = {_text(phase.device)}  # Put in its id in the study.")
    if address is None:
        yield 'host = "127.0.0.1"  # The file has no address; put in the relay\'s.'
    else:
        yield f"host = {_text(address.host)}"
    yield f"port = {address.port if address else MMS_PORT}"
    yield from (f"logical_device = {_text(phase.device)}", f"logical_node = {_text(phase.node)}")
    yield from _units(model, phase) if shown_under(model, phase.at(PICKUP)) else ()
    if not editable:
        why = "Its settings cannot be edited over MMS"
        if has_editable_settings:
            why = "No GrRef leads to its control block"
        yield f"# {why}, so it has its groups selected."
        yield f"fallback_group = {active}"
        yield from _groups(model, phase, count, active)
    else:
        yield from ("fallback_group = 1", "work_groups = [2, 3]")
    if editable and count < 3:
        yield f"# It has only {count} groups in use, and being set takes three. Add one, or drop work_groups for this:"
        yield from (f"# {line}" for line in _groups(model, phase, count, active))
    for other in (x for x in elements if x != phase and x.measured != "other"):
        is_stage = not other.is_inverse or is_high_stage(other.node)
        names = ("high_set", "earth_high_set") if is_stage else ("another phase element", "earth")
        keys = f"logical_device = {_text(other.device)}, logical_node = {_text(other.node)}"
        if editable and is_stage:
            unit, factor, limits = model.published(other.at(PICKUP))
            keys += f", off_a = {limits[1] * factor:g}" if limits and unit != NO_UNIT else ""
            keys += ", timed = true" * model.has(other.at(DELAY), "SG")
        yield f"# {names[other.measured == 'earth']} = {{ {keys} }}"
    yield ""


def _units(model: RelayModel, phase: _Found) -> Iterator[str]:
    unit, _, limits = model.published(phase.at(PICKUP))
    theirs = {AMPERES: "in amperes", NO_UNIT: "per unit"}.get(unit or 0, "without a unit")
    span = f", from {limits[0]:g} to {limits[1]:g}" if limits else ""
    units = "per_unit" if unit == NO_UNIT else "primary"
    yield f'units = "{units}"  # It has its pickup {theirs}{span}. Compare with its panel.'
    yield from ["# ct_a = 400  # Put in the CT's primary rating."] * (unit == NO_UNIT)


def _groups(model: RelayModel, phase: _Found, count: int, active: int) -> Iterator[str]:
    """Only the active group's values can be read. They are put in if they need no CT and no scale."""
    read = {
        path: getattr(model.leaves(phase.device, phase.node, constraint).get(phase.at(path)), "value", None)
        for path in (PICKUP, DIAL, CURVE)
        if (constraint := shown_under(model, phase.at(path)))
    }
    curve = next((name for name, number in STANDARD_CURVES.items() if number == read.get(CURVE)), "")
    unit, factor, _ = model.published(phase.at(PICKUP))
    pickup_a, tds = factor * (read.get(PICKUP) or 0.0), read.get(DIAL) or 0.0
    is_known = unit != NO_UNIT and family_of(curve) == "iec" and pickup_a > 0 and tds > 0
    yield "groups = [  # Put in each approved group, as the study has it."
    for number in range(1, min(count, MAX_GROUPS) + 1):
        if number == active and is_known:
            values = f'pickup_a = {pickup_a:.7g}, tds = {tds:.7g}, curve = "{curve}"'
            yield f"    {{ number = {number}, {values} }},  # As it reads now."
        else:
            yield f'    # {{ number = {number}, pickup_a = ?, tds = ?, curve = "?" }},'
    yield "]"


def _text(value: str) -> str:
    return json.dumps(printable(value))

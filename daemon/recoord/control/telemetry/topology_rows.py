"""Converts between the rows of a table study's topology message and the rows of the study."""

import zlib

from recoord.control.events import EarthRow, Row, Topology
from recoord.control.telemetry.track import Fingerprint
from recoord.protection.cases import Currents, grown_unbalance_a
from recoord.protection.tables import TableRow
from recoord.study.study import Study


def message_row(row: TableRow) -> Row:
    """Return a row of the study as a topology message would state it."""
    phase, earth = row.phase, row.earth
    on_earth = None if earth is None or earth.idle else EarthRow(earth.fault_min_a, earth.fault_max_a, earth.load_a)
    return Row(row.id, row.backup, phase.load_a, phase.fault_min_a, phase.fault_max_a, on_earth)


def table_row(study: Study, row: Row) -> TableRow:
    """Return the study's row for a relay, with the backup and the currents that a message gives it.

    If the message leaves out an earth current, the study's is taken, and widened in proportion to the phase currents.
    """
    _, _, own, earth = study.table[row.id]
    min_a, max_a, unbalance_a = row.earth or EarthRow(None, None, None)
    if earth is None:
        earth = None if min_a is None or max_a is None else Currents(0.0, min_a, max_a)
    else:
        if unbalance_a is None:
            share = study.rules.unbalance_share
            unbalance_a = grown_unbalance_a(earth.load_a, own.load_a, max(own.load_a, row.load_a), share)
        if min_a is None or max_a is None:
            min_a = earth.fault_min_a * min(1.0, row.fault_min_a / own.fault_min_a)
            max_a = earth.fault_max_a * max(1.0, row.fault_max_a / own.fault_max_a)
        earth = earth._replace(load_a=unbalance_a, fault_min_a=min_a, fault_max_a=max_a)
    phase = own._replace(load_a=row.load_a, fault_min_a=row.fault_min_a, fault_max_a=row.fault_max_a)
    return TableRow(row.id, row.backup, phase, earth)


def fingerprint_of(topology: Topology) -> Fingerprint:
    """Return a topology's stamp and a checksum of its rows.

    The checksum is saved, so it is the same in every process.
    """
    total = sum(n * (x.load_a + 3 * x.fault_min_a + 7 * x.fault_max_a) for n, x in enumerate(topology.rows, 1))
    tree = "\0".join([f"{row.id}\0{row.backup}{_earth_text(row.earth)}" for row in topology.rows])
    return topology.ts, zlib.crc32(f"{total!r}{tree}".encode(errors="replace"))


def _earth_text(earth: EarthRow | None) -> str:
    """Journals keep checksums of this text, so it stays as it is even if the class changes."""
    return "EarthRow(earth_min_a={!r}, earth_max_a={!r}, unbalance_a={!r})".format(*earth) if earth else ""

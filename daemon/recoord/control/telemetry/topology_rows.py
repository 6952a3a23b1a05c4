"""Converts between the rows of a table study's topology message and the relays that they describe."""

import zlib
from dataclasses import replace

from recoord.control.events import EarthRow, Row, Topology
from recoord.control.telemetry.track import Fingerprint
from recoord.protection.problem import Relay, Rules, grown_unbalance_a


def row_of(relay: Relay) -> Row:
    earth = None
    if (own := relay.earth) is not None and not own.idle:
        earth = EarthRow(own.fault_min_a, own.fault_max_a, own.load_a)
    return Row(relay.id, relay.backup, relay.load_a, relay.fault_min_a, relay.fault_max_a, earth)


def relay_of(rules: Rules, own: Relay, row: Row) -> Relay:
    """Return the study's relay with the backup and the currents of a row.

    If the row leaves out an earth current, the study's is taken, and widened in proportion to the phase currents.
    """
    relay = replace(own, backup=row.backup, load_a=row.load_a, fault_min_a=row.fault_min_a, fault_max_a=row.fault_max_a)
    min_a, max_a, unbalance_a = row.earth or EarthRow(None, None, None)
    if (earth := own.earth) is None:
        if min_a is None or max_a is None:
            return relay
        return replace(relay, earth=own.borrowed_earth(min_a, max_a))
    if unbalance_a is None:
        unbalance_a = grown_unbalance_a(earth.load_a, own.load_a, max(own.load_a, row.load_a), rules.unbalance_share)
    if min_a is None or max_a is None:
        min_a = earth.fault_min_a * min(1.0, row.fault_min_a / own.fault_min_a)
        max_a = earth.fault_max_a * max(1.0, row.fault_max_a / own.fault_max_a)
    return replace(relay, earth=replace(earth, load_a=unbalance_a, fault_min_a=min_a, fault_max_a=max_a))


def fingerprint_of(topology: Topology) -> Fingerprint:
    """Return a topology's stamp and a checksum of its rows.

    The checksum is saved, so it is the same in every process.
    """
    total = sum(n * (x.load_a + 3 * x.fault_min_a + 7 * x.fault_max_a) for n, x in enumerate(topology.rows, 1))
    tree = "\0".join([f"{row.id}\0{row.backup}{_earth_text(row.earth)}" for row in topology.rows])
    return topology.ts, zlib.crc32(f"{total!r}{tree}".encode(errors="replace"))


def _earth_text(earth: EarthRow | None) -> str:
    """Journals hold checksums of this text, so it stays as it is even if the class changes."""
    return "EarthRow(earth_min_a={!r}, earth_max_a={!r}, unbalance_a={!r})".format(*earth) if earth else ""

"""A relay with its backup and its currents in one flat value, from which tests build problems and read them back.

The product keeps hardware, currents and pairs apart. A test is easier to write, and its own reference solvers stay
independent of that model, with everything about one relay in one place.
"""

from dataclasses import dataclass, field, fields, replace

from recoord.control.flat_records import problem_from, records_of
from recoord.protection.bands import ANY_PICKUP, Band
from recoord.protection.cases import EarthLoop, Span
from recoord.protection.linking import linked_groups
from recoord.protection.settings import Capability, Fuse, Setting
from recoord.protection.tables import TableRow
from recoord.study.study import Study


@dataclass(frozen=True)
class FlatRelay:
    """Its fields are the keys of a journal's record, which `control/flat_records.py` explains."""

    id: str
    backup: str | None
    ct_a: float
    load_a: float
    fault_min_a: float
    fault_max_a: float
    capability: Capability = field(default_factory=Capability)
    fixed: Setting | None = None
    fuse: Fuse | None = None
    cti_s: float | None = None
    rating_a: float | None = None
    i2t_a2s: float | None = None
    reverse_a: float = 0.0
    spans: tuple[Span, ...] = ()
    """Empty where the backup carries the same current as the relay."""
    parallel_backups: tuple[tuple[str, tuple[Span, ...]], ...] = ()
    kv: float = 1.0
    ready: Band = ANY_PICKUP
    pinned: bool = False
    beyond_a: float = 0.0
    earth: "FlatRelay | None" = None
    measures: str = "phase"
    borrowed: bool = False
    traced: bool = False
    dip_a: float = 0.0
    idle: str | None = None
    loop: EarthLoop | None = None
    estimated: bool = False
    transfer_load_a: float | None = None

    @property
    def settable(self):
        return self.fixed is None and self.fuse is None

    @property
    def own_earth(self):
        return None if self.earth is None or self.earth.borrowed else self.earth

    @property
    def backup_spans(self):
        return self.spans or (Span(self.fault_min_a, self.fault_max_a, self.fault_min_a, self.fault_max_a),)

    @property
    def backups(self):
        return () if self.backup is None else ((self.backup, self.backup_spans), *self.parallel_backups)


def feeders_of(rules, relays):
    """Return one problem for each feeder that these relays form."""
    relays = list(relays)
    by_id = {relay.id: relay for relay in relays}
    groups = linked_groups((relay.id, [name for name, _ in relay.backups]) for relay in relays)
    return tuple(problem_from(rules, [_record(by_id[name]) for name in names]) for names in groups)


def feeder_with(rules, *relays):
    (feeder,) = feeders_of(rules, relays)
    return feeder


def flat_relays(*feeders):
    """Return the relays of these problems by id, each backup before its primaries."""
    return {record["id"]: _relay(record) for feeder in feeders for record in records_of(feeder)}


def with_each(feeder, change):
    """Return the problem with each relay replaced by what `change` makes of it."""
    return feeder_with(feeder.rules, *map(change, flat_relays(feeder).values()))


def changed(feeder, name, **values):
    """Return the problem with other values for one relay."""
    return with_each(feeder, lambda relay: replace(relay, **values) if relay.id == name else relay)


def table_study(name, rules, relays):
    """Return a table study of these relays."""
    feeders = feeders_of(rules, relays := list(relays))
    devices = {device.id: device for feeder in feeders for device in feeder.devices}
    roles = {key: role for feeder in feeders for key, role in feeder.roles.items()}
    table = {x.id: TableRow(x.id, x.backup, roles[x.id].phase, x.earth and roles[x.id].earth) for x in relays}
    return Study(name, rules, tuple(devices[key] for key in table), table=table)


def _record(relay):
    return {x.name: getattr(relay, x.name) for x in fields(relay)} | {"earth": relay.earth and _record(relay.earth)}


def _relay(record):
    return FlatRelay(**record | {"earth": record["earth"] and _relay(record["earth"])})

"""Turns a table, which gives each device one backup and its currents, into problems with explicit pairs."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from recoord.protection.cases import Case, Currents, Pair, Role
from recoord.protection.devices import Device, ElementId
from recoord.protection.linking import linked_groups
from recoord.protection.problem import Problem
from recoord.protection.rules import Rules


class TableRow(NamedTuple):
    """A row is what a table study, or a topology message, says of one device. Its backup carries the same currents."""

    id: str
    backup: str | None
    phase: Currents
    earth: Currents | None = None


def table_problems(rules: Rules, devices: Mapping[str, Device], rows: Sequence[TableRow]) -> tuple[Problem, ...]:
    """Return one problem for each feeder of the table, or raise `TopologyError`."""
    feeders = linked_groups((row.id, () if row.backup is None else (row.backup,)) for row in rows)
    table = _Table(devices, {row.id: row for row in rows})
    return tuple(
        Problem(rules, tuple([devices[name] for name in names]), (Case({name: table.role(name) for name in names}),))
        for names in feeders
    )


class _Table:
    """Works out the role of each device from the rows of a table whose backups are known to form feeders."""

    def __init__(self, devices: Mapping[str, Device], rows: Mapping[str, TableRow]) -> None:
        self._devices, self._rows = devices, rows
        self._has_earth = any(row.earth for row in rows.values())

    def role(self, name: str) -> Role:
        _, backup, phase, earth = row = self._rows[name]
        if backup is None:
            return Role(phase, earth)
        earth = earth or (self._estimated_earth(row) if self._has_earth else None)
        ends = ElementId(name), ElementId(backup)
        if earth is None or earth.idle:
            return Role(phase, earth, (Pair(*ends, (phase.shared(),)),))
        # Earth faults flow in a phase too, so the phase elements are graded on those currents as well.
        on_phase = Pair(*ends, (phase.shared(), earth.shared(to_reach=False)))
        return Role(phase, earth, (on_phase, *self._earth_pairs(row, earth)))

    def _estimated_earth(self, row: TableRow) -> Currents | None:
        """Estimate the earth faults of a device from those of the nearest earth element above it, if there is one.

        Its highest fault is taken to be as high as that relay's. Its least is in the same proportion as its least
        phase fault.
        """
        above = next((x for x in self._above(row) if self._devices[x.id].earth), None)
        if above is None or above.earth is None or above.earth.idle:
            return None
        least_a = above.earth.fault_min_a * min(1.0, row.phase.fault_min_a / above.phase.fault_min_a)
        return Currents(0.0, least_a, above.earth.fault_max_a, estimated=True)

    def _earth_pairs(self, row: TableRow, earth: Currents) -> Iterator[Pair]:
        """Pair a device with the nearest earth element above it, however many other devices lie between.

        A fuse right above an earth element is graded with it too.
        """
        faster = self._devices[row.id].acting_on("earth")
        for above in self._above(row):
            device, is_next = self._devices[above.id], above.id == row.backup
            if device.earth:
                yield Pair(faster, ElementId(above.id, "earth"), (earth.shared(to_reach=is_next),))
                return
            if is_next and device.fuse and faster.name == "earth":
                yield Pair(faster, ElementId(above.id), (earth.shared(to_reach=False),))

    def _above(self, row: TableRow) -> Iterator[TableRow]:
        while row.backup is not None:
            yield (row := self._rows[row.backup])

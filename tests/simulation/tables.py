"""A world with a table study, whose control centre sends whole topologies."""

from dataclasses import replace

from recoord.control.events import LoadReading, Topology
from recoord.control.telemetry.topology_rows import message_row, table_row
from recoord.protection.curves import CURVES
from recoord.protection.rules import Rules
from tests.simulation.evidence import evidence_of
from tests.simulation.world import World
from tests.support.elements import with_elements
from tests.support.relays import table_study
from tests.support.studies import capability, iec_capability, random_tree, with_properties
from tests.support.table_studies import with_transfer_loads


class TableWorld(World):
    def __init__(self, seed, rules: Rules, verbose=False, elements=False):
        self.rules = rules
        super().__init__(seed, verbose, elements)

    def make_study(self):
        rng = self.rng
        can = capability(CURVES, pickup=(0.5, 2.5, 0.25)) if rng.random() < 0.4 else iec_capability()
        relays = [r for name in "AB"[: rng.randint(1, 2)] for r in random_tree(rng, rng.randint(2, 6), can, name)]
        if rng.random() < 0.4:
            relays = [replace(relay, spans=()) for relay in with_properties(rng, relays)]
        transfers_a = {}
        if self.rules.transfer_margin:
            transfers_a = {r.id: rng.choice([None, r.load_a * rng.uniform(1.3, 2.2)]) for r in relays}
        relays = with_elements(rng, relays, rng.choice([0.8, 1.0])) if self.has_elements else relays
        rules = replace(self.rules, one_curve_family=self.rules.selectivity == "full" and rng.random() < 0.2)
        return with_transfer_loads(table_study("simulated", rules, relays), transfers_a)

    def begin(self):
        self.rows = self.base_rows = tuple(map(message_row, self.study.table.values()))
        self.past_rows = [self.rows]
        self.forget()

    def forget(self):
        self.known_rows, self.peaks, self.heard = self.base_rows, {}, False
        self.foreseen_a = {r.id: max(r.phase.load_a, r.phase.transfer_load_a or 0.0) for r in self.study.table.values()}

    def hear(self, event):
        """Returns whether the conditions that the daemon knows have changed."""
        if isinstance(event, LoadReading):
            self.peaks[event.relay] = max(event.current_a, self.peaks.get(event.relay, 0.0))
            return True
        before, self.known_rows, self.heard = self.known_rows, event.rows, True
        self.foreseen_a |= {row.id: max(row.load_a, self.foreseen_a[row.id]) for row in event.rows}
        return before != event.rows

    def doubt(self, _switch):
        return False

    def has_heard_of(self, _switch):
        return self.heard

    def other_news(self, ts):
        return Topology(ts, self._new_rows())

    def telemetry(self):
        return [Topology(self.wall, self.rows)]

    def flows_a(self):
        return {row.id: row.load_a for row in self.rows}

    def change_load(self, name):
        current_a = self.study.table[name].phase.load_a * self.rng.uniform(0.9, 1.4)
        if self.controller.area.views[name].report is not None:
            self.send([LoadReading(name, self.wall, min(current_a, 0.99 * self.relays[name].setting.pickup_a))])

    def switch(self, back, not_ready):
        """Returns the new state's name, if the daemon has called it ready."""
        in_step = self.rules.transfer_margin and self.known_rows == self.rows and not_ready == set()
        self.rows = self.rng.choice(self.past_rows) if back else self._new_rows()
        self.past_rows.append(self.rows)
        self.send(self.telemetry())
        foreseen = all(row.load_a <= self.foreseen_a[row.id] for row in self.rows)
        return "a topology with loads that were foreseen" if in_step and foreseen else None

    def _new_rows(self):
        rng = self.rng
        faults, loads = rng.uniform(0.7, 1.2), rng.choice([(0.7, 1.3), (0.2, 0.6), None])

        def load_a(row):
            return (
                row.load_a * rng.uniform(*loads)
                if loads
                else self.study.table[row.id].phase.transfer_load_a or row.load_a
            )

        rows = [
            r._replace(load_a=load_a(r), fault_min_a=r.fault_min_a * faults, fault_max_a=r.fault_max_a * faults)
            for r in self.base_rows
        ]
        rows = [row._replace(earth=None) for row in rows]  # The daemon then scales the study's.
        moved = rng.randrange(1, len(rows))
        hosts = [row.id for row in rows[:moved] if self.study.by_id[row.id].fuse is None]
        if rng.random() < 0.5 and rows[moved].backup is not None:
            rows[moved] = rows[moved]._replace(backup=rng.choice(hosts))
        elif rng.random() < 0.2 and all(row.backup != rows[moved].id for row in rows):
            del rows[moved]
        return tuple(rows)

    def known_feeders(self):
        rows = {row.id: table_row(self.study, row) for row in self.known_rows}
        return [evidence_of(self.loaded(feeder), rows) for feeder in self.study.layout_of(rows.values()).feeders]

    def with_all_peaks(self, feeder):
        return feeder

    def is_known_dead(self, name):
        return all(row.id != name for row in self.known_rows)

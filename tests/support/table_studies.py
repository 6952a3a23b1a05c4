"""Reads a table study back as flat relays, and makes new table studies from those."""

from dataclasses import replace

from tests.support.relays import flat_relays, table_study


def stated_relays(feeder, rows):
    """Return a feeder's relays as the rows of its table state them, without the pairs that the product derives."""

    def stated(relay):
        row, underived = rows[relay.id], {"spans": (), "parallel_backups": ()}
        earth = row.earth and replace(relay.earth, backup=None, traced=False, **underived)
        return replace(relay, backup=row.backup, earth=earth, **underived)

    return tuple(map(stated, flat_relays(feeder).values()))


def relays_of(study):
    """Return the relays of a table study, in the order of its rows."""
    by_id = {relay.id: relay for feeder in study.layout().feeders for relay in stated_relays(feeder, study.table)}
    return [by_id[name] for name in study.table]


def study_of(name, feeder):
    """Return the table study that has just this feeder."""
    return table_study(name, feeder.rules, flat_relays(feeder).values())


def with_relay(study, name, **values):
    """Return the table study with other values for one relay."""
    relays = (replace(relay, **values) if relay.id == name else relay for relay in relays_of(study))
    return table_study(study.name, study.rules, relays)


def with_transfer_loads(study, loads_a):
    """Return the table study in which these relays have these transfer loads."""
    rows = {
        name: row._replace(phase=row.phase._replace(transfer_load_a=loads_a[name]))
        for name, row in study.table.items()
        if name in loads_a
    }
    return replace(study, table={**study.table, **rows})

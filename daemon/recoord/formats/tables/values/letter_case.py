"""Matches a name that was typed in another letter case to the relay that it means."""

from collections.abc import Collection, Sequence

from recoord.formats.tables.values.column_reader import ColumnReader
from recoord.protection.names import listed


def matched_names(
    reader: ColumnReader, key: str, typed: Sequence[str | None], relays: Collection[str]
) -> list[str | None]:
    """Return each name of a column spelt as the one relay that it fits. A name that fits several is a fault."""
    exact, schedule = set(relays), reader.schedule
    by_folded: dict[str, list[str]] = {}
    for relay in dict.fromkeys(relays):
        by_folded.setdefault(relay.casefold(), []).append(relay)
    names, changed = list(typed), {}
    for index, name in enumerate(typed):
        fitting = [] if not name or name in exact else by_folded.get(name.casefold(), [])
        if len(fitting) == 1:
            names[index] = changed[name] = fitting[0]
        elif fitting:
            cause = (
                f"{name!r} may be {listed(map(repr, fitting), between=' or ')}; write it in that relay's letter case"
            )
            reader.fault(schedule.columns[key][0], index, cause)
    if changed:
        read = listed(f"{name!r} as {relay!r}" for name, relay in changed.items())
        schedule.notes.append(f"In {schedule.path.name}, read the {key} {read}.")
    return names

"""Merges three versions of a study: what the export has changed is taken, unless the user has changed it too."""

from typing import Any, Literal, NamedTuple

from recoord.formats.imports.findings import Row
from recoord.formats.imports.study_toml import inline
from recoord.formats.imports.updating.exports import Export
from recoord.formats.imports.updating.renames import in_the_same_place, users_renames
from recoord.formats.imports.updating.rows import (
    PLANT_TABLES,
    TABLES,
    Data,
    by_id,
    ids_in,
    links_of,
    place_of,
    renamed,
    repeated_ids,
)

_FOLLOWED_KEYS = ("name", "fault_method")
"""The other keys beside the tables, such as `format` and `relay_defaults`, are the user's after the first import."""
_DEVICE_DATA = ("fuse", "recloser")


class Change(NamedTuple):
    """One line of the report on an update, which says what happened to a row or a value."""

    kind: Literal["added", "removed", "changed", "renamed", "left out", "kept", "conflict"]
    text: str


class Merge:
    """Merges a new export into the user's study when it is constructed. The result holds only without `problems`."""

    def __init__(self, last: Data, study: Data, export: Export, *, new_cts: bool) -> None:
        """`new_cts` lets the import replace the CTs that the user has not edited."""
        self.changes: list[Change] = []
        self.problems: list[str] = []
        self.edited: Data = dict(study)
        """This is the study with each row in its old position, None for a removed row, and new rows at the end."""
        self._study, self._export, self._new_cts = study, export, new_cts
        self._take_users_ids(last)
        self.problems += [f"{row}: the export has another of this id; rename yours" for row in repeated_ids(self._new)]
        self._merge_relays()
        self._keep_made_up_switches()
        for table in PLANT_TABLES:
            self._merge_plant(table)
        self._merge_top()
        self._find_loose_ends()

    @property
    def data(self) -> Data:
        tables = (table for table in TABLES if table in self.edited)
        return self.edited | {table: [row for row in self.edited[table] if row is not None] for table in tables}

    def _take_users_ids(self, last: Data) -> None:
        """Rename rows so that all three versions call the same plant by the id that the user has given it."""
        renames = users_renames(last, self._study)
        self._last, new = renamed(last, renames), renamed(self._export.data, renames)
        self._made_up = {
            renames.get(("switch", row["id"]), row["id"])
            for row in last.get("switches", ())
            if self._export.is_named_for_its_branch(row)
        }
        # The export may now have a switch where the user, or an import, had to make one up for a relay.
        before, own, after = (by_id(data, "switches") for data in (self._last, self._study, new))
        made_up = (
            row for name, row in own.items() if name not in after and (name not in before or name in self._made_up)
        )
        arrived = (row for name, row in after.items() if name not in before and name not in own)
        self._new = renamed(new, in_the_same_place("switches", arrived, made_up))

    def _merge_relays(self) -> None:
        """Merge the relays, each of which is known by its switch, whatever its id."""
        last, new = ({row["switch"]: row for row in data.get("relays", ())} for data in (self._last, self._new))
        rows: list[Row | None] = []
        for own in self._study.get("relays", ()):
            place, old, arrived = f"relays[{own['id']}]", last.get(own["switch"]), new.get(own["switch"])
            if old is not None and arrived is not None:
                rows.append(self._merged_relay(place, old, own, arrived))
            elif own == old:
                rows.append(None)
                self.changes.append(Change("removed", f"{place}: {inline(own)}"))
            else:
                rows.append(own)
                if old is not None:
                    self.changes.append(Change("kept", f"{place}, which you edited; the import no longer places it"))
        guarded = {row["switch"] for row in self._study.get("relays", ())}
        for row in (row for switch, row in new.items() if switch not in guarded):
            if row["switch"] in last:
                self.changes.append(Change("left out", f"relays[{row['id']}], which the study did not have"))
            else:
                rows.append(row)
                self.changes.append(Change("added", f"relays[{row['id']}]: {inline(row)}"))
        self._set_rows("relays", rows)

    def _merged_relay(self, place: str, last: Row, own: Row, new: Row) -> Row:
        """Merge one relay, but keep its id and its CT.

        Point lists and journals know a relay by its id, and its CT does not change because a load has grown.
        """
        new = new | {"id": last["id"]}
        if not self._new_cts and "ct_a" in last and new.get("ct_a", last["ct_a"]) != last["ct_a"]:
            if own.get("ct_a") == last["ct_a"]:
                self.changes.append(Change("kept", f"{place}.ct_a = {own['ct_a']}; a new import has {new['ct_a']}"))
            new["ct_a"] = last["ct_a"]
        if any(key in last and key not in own for key in _DEVICE_DATA):
            return own  # The user has made it another kind of device.
        return self._merged_row(f"{place}.", last, own, new, reported=(*_DEVICE_DATA, "extra_load_a", "unbalance_a"))

    def _keep_made_up_switches(self) -> None:
        """Keep the made-up switches that the user still needs, though the importer no longer puts a relay there."""
        guarded = {row["switch"] for row in self.edited.get("relays", ()) if row is not None}
        plant, before, own = ids_in(self._new), by_id(self._last, "switches"), by_id(self._study, "switches")
        wanted = self._made_up & (guarded | {name for name, row in own.items() if row != before.get(name)})
        needed = [
            {key: value for key, value in row.items() if key != "closed"}
            for name, row in before.items()
            if name in wanted and ("switch", name) not in plant and plant.issuperset(links_of(row))
        ]
        self._new = self._new | {"switches": [*self._new.get("switches", ()), *needed]}

    def _merge_plant(self, table: str) -> None:
        last, study, new = (by_id(data, table) for data in (self._last, self._study, self._new))
        rows = [self._merged_plant_row(table, last.get(name), own, new.get(name)) for name, own in study.items()]
        for name, row in ((name, row) for name, row in new.items() if name not in study):
            # Without a switch that has been opened, the study would supply what is dead.
            if name not in last or (last[name].get("closed", True) and not row.get("closed", True)):
                rows.append(row)
                self.changes.append(Change("added", f"{table}[{name}]: {inline(row)}"))
            else:
                self.changes.append(Change("left out", f"{table}[{name}], which the study did not have"))
        self._set_rows(table, rows)

    def _merged_plant_row(self, table: str, last: Row | None, own: Row, new: Row | None) -> Row | None:
        place = f"{table}[{own['id']}]"
        if new is not None and last is not None:
            return self._merged_row(f"{place}.", last, own, new)
        if new is not None:
            if place_of(new) != place_of(own):
                self.problems.append(f"{place}: is yours, and the export now has this id elsewhere; rename yours")
            return self._merged_row(f"{place}.", {}, own, new)
        if last is None:
            self.changes.append(Change("kept", f"{place}, which is not in the export"))
            return own
        if own != last:
            keys = ", ".join(key for key in own | last if own.get(key) != last.get(key))
            self.problems.append(
                f"{place}: is gone from the export, but you edited its {keys}; remove it from the study"
            )
        self.changes.append(Change("removed", f"{place}: {inline(own)}"))
        return None

    def _merged_row(self, prefix: str, last: Row, own: Row, new: Row, reported: tuple[str, ...] | None = None) -> Row:
        """Merge one row key by key.

        The user's values that differ from the export's are reported for the keys `reported`, or else for all.
        """
        if own == new:
            return own
        row = dict(own)
        for key in own | new:
            before, ours, after = last.get(key), own.get(key), new.get(key)
            if ours == after:
                continue
            if ours == before:
                row[key] = after
                self.changes.append(Change("changed", f"{prefix}{key}: {_shown(before)} -> {_shown(after)}"))
            elif after != before:
                text = f"your {_shown(ours)} stays, though the export went from {_shown(before)} to {_shown(after)}"
                self.changes.append(Change("conflict", f"{prefix}{key}: {text}"))
            elif reported is None or key in reported:
                self.changes.append(Change("kept", f"{prefix}{key} = {_shown(ours)}; the export has {_shown(after)}"))
        return {key: value for key, value in row.items() if value is not None}

    def _merge_top(self) -> None:
        last, own, new = (
            {key: data[key] for key in _FOLLOWED_KEYS if key in data} for data in (self._last, self._study, self._new)
        )
        others = {key: value for key, value in self.edited.items() if key not in _FOLLOWED_KEYS}
        self.edited = others | self._merged_row("", last, own, new, reported=())
        before, notes, after = (data.get("assumptions", []) for data in (self._last, self._study, self._new))
        if "assumptions" in self._study:
            outdated = [note for note in notes if note in before and note not in after]
            fresh = [note for note in after if note not in before and note not in notes]
            self.edited["assumptions"] = [note for note in notes if note not in outdated] + fresh
            if outdated or fresh:
                self.changes.append(Change("changed", f"assumptions: {len(outdated)} dropped, and {len(fresh)} new"))

    def _set_rows(self, table: str, rows: list[Row | None]) -> None:
        if rows:
            self.edited[table] = rows

    def _find_loose_ends(self) -> None:
        """Add a problem for each reference to a row that the merged study does not have."""
        data = self.data
        present, were_there, exported = ids_in(data), ids_in(self._study), ids_in(self._new)
        for table in TABLES:
            for row in data.get(table, ()):
                for kind, name in (link for link in links_of(row) if link not in present):
                    if (kind, name) in exported:
                        cause = "was removed from the study; put that back"
                    else:
                        gone = "is gone from the export" if (kind, name) in were_there else "does not exist"
                        cause = f"{gone}; move or remove {row['id']} in the study"
                    self.problems.append(f"{table}[{row['id']}]: its {kind} {name} {cause}")


def _shown(value: Any) -> str:
    return "none" if value is None else inline(value)

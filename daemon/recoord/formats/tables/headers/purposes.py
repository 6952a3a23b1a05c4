"""Describes the two things that a schedule is read for, a study and its settings, and how the first release read each.

A table which that release took must keep its result, so its headers are set down here and never change.
"""

from collections.abc import Sequence
from difflib import get_close_matches
from typing import NamedTuple

from recoord.formats.tables.columns import Columns, folded
from recoord.formats.tables.headers.header_words import SETTING_KEYS, STUDY_KEYS
from recoord.formats.tables.sheets import Cell


class Purpose(NamedTuple):
    """What a schedule is read for, which decides the columns that it needs and those that it may have."""

    keys: frozenset[str]
    """These are the keys of the columns that it may use."""
    released: Columns
    """These are the headers that the first release read."""
    guarded: Columns
    """A header that is only close to one of these is taken for a misspelling."""
    sheet_option: str
    """With this option the user names its sheet in a workbook."""

    @property
    def required(self) -> tuple[str, ...]:
        return self.released.required

    def released_columns(self, header: Sequence[Cell]) -> list[int]:
        """Return the columns that the first release read, and none if it refused this header."""
        known = self.released.by_folded
        found = {column: known[folded(cell)] for column, cell in enumerate(header) if folded(cell) in known}
        keys = set(found.values())
        if len(keys) < len(found) or not keys >= set(self.required):
            return []
        others = (folded(cell) for column, cell in enumerate(header) if column not in found)
        return [] if any(get_close_matches(text, known, n=1, cutoff=0.8) for text in others) else list(found)


_SHARED = ("id", "ct_a", "ct_secondary_a", "curve", "curve_family")
_STUDY_REQUIRED = ("id", "backup", "ct_a", "load_a", "fault_min_a", "fault_max_a")
_STUDY_OPTIONAL = ("model", "curves", "cti_s", "rating_a", "i2t_a2s", "min_trip_s", "max_multiple")
_STUDY_ALIASES = {"relay": "id", "relayid": "id", "upstream": "backup", "ctratio": "ct_a", "curve": "curves"}
_SETTING_REQUIRED = ("id", "pickup_a", "tds", "curve")
_SETTING_ALIASES = {"relay": "id", "dial": "tds", "timedial": "tds"}
_OFTEN_MISSPELT = {
    f"{element}{header}": key
    for header in ("instpickup", "instantaneous", "instantaneouspickup", "highsetpickup")
    for element, key in (("", "high_set_a"), *((x, "earth_high_set_a") for x in ("earth", "gnd", "ground")))
}
_FURTHER = tuple(key for key in SETTING_KEYS if key.startswith(("earth_", "high_set")) and key != "earth_ct_a")

STUDY = Purpose(
    frozenset((*_SHARED, *STUDY_KEYS)),
    Columns(_STUDY_REQUIRED, _STUDY_OPTIONAL, _STUDY_ALIASES),
    Columns(_STUDY_REQUIRED, (*_STUDY_OPTIONAL, "transfer_load_a"), _STUDY_ALIASES),
    "--sheet or relay_table_sheet",
)
SETTINGS = Purpose(
    frozenset((*_SHARED, *SETTING_KEYS, "delay_s")),
    Columns(_SETTING_REQUIRED, ("backup", "ct_a", "pickup_ct"), _SETTING_ALIASES),
    Columns(_SETTING_REQUIRED, _FURTHER, _SETTING_ALIASES | _OFTEN_MISSPELT),
    "--sheet or --settings-sheet",
)

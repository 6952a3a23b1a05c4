"""Writes a setting with all its elements as JSON values, and reads it back.

Messages and journals depend on these forms.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from recoord.protection.settings import ELEMENTS, STAGE_OF, Setting, Stage, whole


def further_json(setting: Setting) -> dict[str, Any]:
    """Return all of a setting but its phase element: the further elements, and the number of its group."""
    elements: dict[str, Any] = {name: own and own._asdict() for name, own in setting.further.items()}
    return elements if setting.group is None else elements | {"group": setting.group}


def setting_json(setting: Setting) -> dict[str, Any]:
    """Return a setting as an object, as messages and settings files have it."""
    return setting._asdict() | further_json(setting)


def setting_from_json(entry: Mapping[str, Any]) -> Setting:
    kinds = {name: Stage if name in STAGE_OF.values() else Setting for name in ELEMENTS[1:] if name in entry}
    further: Any = {name: entry[name] and kind(**entry[name]) for name, kind in kinds.items()}
    return whole(Setting(entry["pickup_a"], entry["tds"], entry["curve"]), further, entry.get("group"))


def setting_row(setting: Setting | None) -> tuple[Any, ...] | None:
    """Return a setting as a row, as saved state has it. A fourth entry has any further elements and the group."""
    return setting and ((*setting, further_json(setting)) if setting.further or setting.group else setting)


def setting_from_row(row: Sequence[Any]) -> Setting:
    return setting_from_json(Setting(*row[:3])._asdict() | (row[3] if len(row) > 3 else {}))

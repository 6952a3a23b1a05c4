"""Runs an importer on an export, and says what can be told from the ids that it gives."""

import re
import tomllib
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal, Self, TypeAlias

from recoord.formats.imports.findings import Imported, Row, Supplied
from recoord.formats.imports.ids import as_id
from recoord.formats.imports.pandapower.element import index_id
from recoord.formats.imports.pandapower.file import NetworkFile
from recoord.formats.imports.pandapower.naming import OWN_TABLES
from recoord.formats.imports.updating.rows import Data, unambiguous

Tool: TypeAlias = Literal["pandapower", "opendss"]
Ids: TypeAlias = Literal["index", "name"]

_INDEX_PREFIXES = {table: index_id(table) for tables in OWN_TABLES.values() for table in tables}
"""For each of pandapower's tables, this word stands before the index in the ids of its rows."""
_INDEX_ID = re.compile(rf"(?:cb-)?(?:{'|'.join(_INDEX_PREFIXES.values())})\d+(?:-[clz]|-bus\d+)?(?:-bay)?")


@dataclass(frozen=True)
class Flags:
    """The flags that an import is given beside its file. None stands for a flag that is not given."""

    ids: Ids | None = None
    relays: tuple[str, ...] | None = None
    supplied: Supplied = field(default_factory=Supplied)

    def over(self, earlier: Self) -> Self:
        """Return these flags, with the earlier ones where these are not given."""
        given = {key: value for key, value in vars(self.supplied).items() if value is not None}
        relays = earlier.relays if self.relays is None else self.relays
        return type(self)(self.ids or earlier.ids, relays, replace(earlier.supplied, **given))

    def as_typed(self) -> dict[str, str]:
        """Return each flag that is given, with its value as it would be typed."""
        typed = {"--ids": self.ids, "--relays": None if self.relays is None else ",".join(self.relays)}
        for key, value in vars(self.supplied).items():
            typed[f"--{key.replace('_', '-')}"] = None if value is None else f"{value:.9g}"
        return {flag: value for flag, value in typed.items() if value is not None}


@dataclass(frozen=True)
class Export:
    """Another tool's file as an import has read it, with the flags that were used."""

    tool: Tool
    flags: Flags
    imported: Imported
    names: dict[str, str]
    """For each index id of a pandapower file, this is the name or else the mRID that only that element has."""

    @cached_property
    def data(self) -> Data:
        return tomllib.loads(self.imported.toml)

    @cached_property
    def _own_names(self) -> set[str]:
        return set(self.names.values()) if self.flags.ids == "name" else set()

    def is_index_id(self, name: str) -> bool:
        """Say whether an id comes from an index. Even with `--ids name`, that of a nameless element may do so."""
        return self.tool == "pandapower" and looks_like_index_id(name) and name not in self._own_names

    def is_named_for_its_branch(self, switch: Row) -> bool:
        """Say whether this is a switch such as the importer makes up to carry a relay, and not the file's own."""
        if (behind := switch.get("to_bus")) is not None:  # The common breaker of cables in parallel has its own bus.
            return bool(behind == f"{switch['id']}-bay")
        branch = switch.get("line") or switch.get("transformer")
        if self.tool == "opendss":
            return bool(switch["id"] == branch)
        return switch["id"] in (f"cb-{branch}", f"cb-{branch}-{switch.get('bus')}")


def looks_like_index_id(name: str) -> bool:
    return _INDEX_ID.fullmatch(name) is not None


def read_export(tool: Tool, path: Path, flags: Flags) -> Export:
    if tool == "opendss":
        from recoord.formats.imports.opendss.conversion import import_opendss

        return Export(tool, replace(flags, ids="name"), import_opendss(path, flags.relays, flags.supplied), {})
    from recoord.formats.imports.pandapower.conversion import import_pandapower

    ids = flags.ids or "index"
    imported = import_pandapower(path, flags.relays, flags.supplied, ids)
    return Export(tool, replace(flags, ids=ids), imported, _pandapower_names(path))


def _pandapower_names(path: Path) -> dict[str, str]:
    if not path.is_file():  # A pipe cannot be read a second time.
        return {}
    file = NetworkFile(path)
    names: dict[str, str] = {}
    for table in _INDEX_PREFIXES:
        for column in ("origin_id", "name"):
            texts = ((text, row.id) for row in file.table(table) if (text := as_id(row.values.get(column))))
            names |= {name: text for text, name in unambiguous(texts).items()}
    return names

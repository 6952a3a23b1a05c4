"""Reads a network that `pandapower.to_json` has saved."""

import json
from pathlib import Path
from typing import Any

from recoord.formats.errors import InputError
from recoord.formats.imports.pandapower.element import Element
from recoord.formats.reading import read_json


class JsonFile:
    """The tables of a network in a JSON file. Each table is parsed only when its rows are asked for."""

    def __init__(self, path: Path, most_bytes: int) -> None:
        content = read_json(path, most_bytes)
        tables = _inner(path, "the network", content.get("_object", content)) if isinstance(content, dict) else None
        if not isinstance(tables, dict) or "bus" not in tables:
            raise InputError(path, "is not a network saved by pandapower.to_json: it has no bus table")
        self._path = path
        self.parameters: dict[str, Any] = tables
        """This holds all that the network has, with its tables among it."""
        self.table_names = [
            name for name, x in tables.items() if isinstance(x, dict) and x.get("_class") == "DataFrame"
        ]

    def rows(self, name: str) -> list[Element]:
        entry = self.parameters.get(name)
        if entry is None:
            return []
        try:
            frame = _inner(self._path, name, entry["_object"])
            columns = list(map(str, frame["columns"]))
            return [
                Element(name, int(number), dict(zip(columns, row, strict=True)))
                for number, row in zip(frame["index"], frame["data"], strict=True)
            ]
        except (KeyError, TypeError, ValueError, OverflowError):
            raise InputError(self._path, f"{name}: is not a table with columns, an index and data") from None


def _inner(path: Path, name: str, text: object) -> Any:
    """Parse a value that is JSON within a text, which is how pandapower keeps each table."""
    try:
        return json.loads(text) if isinstance(text, str) else text
    except (ValueError, RecursionError):
        raise InputError(path, f"{name}: is not valid JSON") from None

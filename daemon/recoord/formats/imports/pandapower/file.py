"""Reads the tables of a pandapower JSON file as plain data.

pandapower's own reader imports the modules and builds the classes that a file names. This one never does.
"""

import json
import math
from pathlib import Path
from typing import Any, NamedTuple

from recoord.formats.errors import InputError, shown
from recoord.formats.reading import read_json

MAX_NETWORK_BYTES = 128 * 2**20


class Element(NamedTuple):
    table: str
    number: int
    values: dict[str, Any]

    def get(self, column: str) -> float | None:
        """None where the column is absent or empty. Raises ValueError if it is no number."""
        value = self.values.get(column)
        if value is None:
            return None
        if not isinstance(value, int | float):
            raise ValueError(f"{self.table} {self.number}: {column}: should be a number, not {shown(value)}")
        return None if math.isnan(value) else float(value)

    def need(self, column: str) -> float:
        value = self.get(column)
        if value is None or math.isinf(value):
            raise ValueError(f"{self.table} {self.number}: {column}: is missing")
        return value

    def get_or(self, column: str, default: float) -> float:
        value = self.get(column)
        return default if value is None or math.isinf(value) else value

    def ref(self, column: str) -> int:
        return int(self.need(column))

    def bus(self, column: str = "bus") -> str:
        """Its id in the study."""
        return f"bus{self.ref(column)}"

    def place(self, column: str) -> tuple[str, int, str]:
        return self.table, self.number, column

    @property
    def id(self) -> str:
        """In the study."""
        return f"{'sw' if self.table == 'switch' else self.table}{self.number}"

    @property
    def in_service(self) -> bool:
        return "in_service" not in self.values or bool(self.get("in_service"))


class NetworkFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        content = read_json(path, MAX_NETWORK_BYTES)
        tables = content.get("_object", content) if isinstance(content, dict) else None
        if isinstance(tables, str):
            tables = self._inner("the network", tables)
        if not isinstance(tables, dict) or "bus" not in tables:
            raise InputError(path, "is not a network saved by pandapower.to_json: it has no bus table")
        self._tables: dict[str, Any] = tables
        self._read: dict[str, list[Element]] = {}

    @property
    def name(self) -> str:
        name = self._tables.get("name")
        return name[:200] if isinstance(name, str) and name else self.path.stem

    @property
    def hz(self) -> float:
        value = self._tables.get("f_hz")
        return float(value) if isinstance(value, int | float) and 0 < value < 1000 else 50.0

    @property
    def table_names(self) -> list[str]:
        return [name for name, x in self._tables.items() if isinstance(x, dict) and x.get("_class") == "DataFrame"]

    def has_rows(self, name: str) -> bool:
        """A table of an unknown kind may have any shape."""
        try:
            return bool(self.table(name))
        except InputError:
            return True

    def table(self, name: str) -> list[Element]:
        if name not in self._read:
            self._read[name] = self._rows(name)
        return self._read[name]

    def _rows(self, name: str) -> list[Element]:
        entry = self._tables.get(name)
        if entry is None:
            return []
        try:
            frame = self._inner(name, entry["_object"])
            columns = list(map(str, frame["columns"]))
            return [
                Element(name, int(number), dict(zip(columns, row, strict=True)))
                for number, row in zip(frame["index"], frame["data"], strict=True)
            ]
        except (KeyError, TypeError, ValueError, OverflowError):
            raise InputError(self.path, f"{name}: is not a table with columns, an index and data") from None

    def _inner(self, name: str, text: object) -> Any:
        try:
            return json.loads(text) if isinstance(text, str) else text
        except (ValueError, RecursionError):
            raise InputError(self.path, f"{name}: is not valid JSON") from None

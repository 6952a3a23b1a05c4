"""Reads the values in a row of one of pandapower's tables, and gives the row its id in the study."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

from recoord.formats.errors import shown

Key: TypeAlias = tuple[str, int]
"""An element is known by its table and its index there."""

_ID_PREFIXES = {"switch": "sw", "ext_grid": "source"}


def index_id(table: str, number: int | str = "") -> str:
    """Return the id that an element has by its index, or without a `number` the word that such ids begin with."""
    return f"{_ID_PREFIXES.get(table, table)}{number}"


class Element(NamedTuple):
    """One row of one of pandapower's tables. Its methods raise ValueError for a value that will not do."""

    table: str
    number: int
    values: dict[str, Any]
    names: Mapping[Key, str] = MappingProxyType({})
    """These are the ids of all the network's elements, if they go by their names and not by their indices."""

    def get(self, column: str) -> float | None:
        """Return the number in a column, or None if the column is absent or empty."""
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

    def id_at(self, column: str, table: str) -> str:
        """Return the id in the study of the element that this column refers to."""
        key = table, self.ref(column)
        return self.names.get(key) or index_id(*key)

    def bus(self, column: str = "bus") -> str:
        return self.id_at(column, "bus")

    def place(self, column: str) -> tuple[str, int, str]:
        return self.table, self.number, column

    @property
    def id(self) -> str:
        """Return the element's id in the study."""
        return self.names.get(self.key) or index_id(*self.key)

    @property
    def guest_id(self) -> str:
        """Return its id in a table of the study that is mainly for other elements, which may have the same name."""
        return f"{self.id}-{self.table}" if self.names else self.id

    @property
    def key(self) -> Key:
        return self.table, self.number

    @property
    def in_service(self) -> bool:
        return "in_service" not in self.values or bool(self.get("in_service"))

"""A row of one of pandapower's tables, and its id in the study."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

from recoord.formats.errors import shown

Key: TypeAlias = tuple[str, int]
"""An element's table, and its index there."""

_ID_PREFIXES = {"switch": "sw", "ext_grid": "source"}


def index_id(table: str, number: int | str = "") -> str:
    """The id that an element has by its index. Without one, the word that such ids begin with."""
    return f"{_ID_PREFIXES.get(table, table)}{number}"


class Element(NamedTuple):
    table: str
    number: int
    values: dict[str, Any]
    names: Mapping[Key, str] = MappingProxyType({})
    """The ids of all the network's elements, if they go by their names and not by their indices."""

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

    def id_at(self, column: str, table: str) -> str:
        """The id in the study of the element that this column refers to."""
        key = table, self.ref(column)
        return self.names.get(key) or index_id(*key)

    def bus(self, column: str = "bus") -> str:
        return self.id_at(column, "bus")

    def place(self, column: str) -> tuple[str, int, str]:
        return self.table, self.number, column

    @property
    def id(self) -> str:
        """In the study."""
        return self.names.get(self.key) or index_id(*self.key)

    @property
    def guest_id(self) -> str:
        """In a table of the study that is mainly for other elements, one of which may have the same name."""
        return f"{self.id}-{self.table}" if self.names else self.id

    @property
    def key(self) -> Key:
        return self.table, self.number

    @property
    def in_service(self) -> bool:
        return "in_service" not in self.values or bool(self.get("in_service"))

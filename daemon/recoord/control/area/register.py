"""A base for state that many read and one class changes."""

from collections.abc import Iterator, Mapping
from typing import TypeVar

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class Register(Mapping[_Key, _Value]):
    """A mapping that anyone may read. Only the methods of the subclass change it."""

    def __init__(self) -> None:
        self._entries: dict[_Key, _Value] = {}

    def __getitem__(self, key: _Key) -> _Value:
        return self._entries[key]

    def __contains__(self, key: object) -> bool:
        return key in self._entries

    def __iter__(self) -> Iterator[_Key]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

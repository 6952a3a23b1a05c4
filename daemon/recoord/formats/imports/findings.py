"""Holds the values that the user gives an import, and collects the faults and assumptions that the import reports."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from recoord.protection.names import listed

Row: TypeAlias = dict[str, Any]
"""A row of one of a study's tables, as the keys and values that its TOML file has."""


@dataclass(frozen=True)
class Supplied:
    """The values that the user gives for data that the file may lack. Each comes from the flag of the same name."""

    fault_max_mva: float | None = None
    fault_min_mva: float | None = None
    source_rx: float | None = None
    end_temp_c: float | None = None
    generator_xd_pu: float | None = None
    inverter_fault_pu: float | None = None
    ct_a: float | None = None
    load_scaling: float | None = None


class Imported(NamedTuple):
    """The result of an import: the text of the study, and the sentences that say what was assumed."""

    toml: str
    assumptions: list[str]


class Findings:
    """Collects what an import has to tell the user: the faults that stop it, and the assumptions that it makes."""

    def __init__(self, supplied: Supplied) -> None:
        self.supplied = supplied
        self.faults: list[str] = []
        self._assumed: Counter[str] = Counter()
        self._missing: dict[tuple[str, str, str], list[str]] = {}

    def assume(self, text: str, count: int = 1) -> None:
        """Note that this assumption was made `count` more times. One whose count stays at 0 is never shown."""
        self._assumed[text] += count

    def given(self, value: float | None, place: tuple[str, object, str], flag: str, default: float | None) -> float:
        """Return the file's value at this table, row and column, or else the flag's, or else the default.

        Without any of the three, the value is recorded as missing. Then 1 is returned, so that the import can go on and
        find its other faults.
        """
        table, row, column = place
        option, supplied = f"--{flag.replace('_', '-')}", getattr(self.supplied, flag)
        if value is not None:
            self.assume(f"{option} is not used where the file has its own {column}", supplied is not None)
            return value
        value = default if supplied is None else supplied
        if value is None:
            self._missing.setdefault((table, column, option), []).append(str(row))
            return 1.0
        origin = f"set it with {option}" if supplied is None else f"from {option}"
        self.assume(f"Each {table} without {column} is given {value:g}; {origin}")
        return float(value)

    @property
    def assumptions(self) -> list[str]:
        return [f"{text} ({count} in all)." for text, count in self._assumed.items() if count]

    @property
    def problems(self) -> list[str]:
        return self.faults + [
            f"{table} {listed(rows, 8)}: {column}: is missing; give it with {flag}"
            for (table, column, flag), rows in self._missing.items()
        ]

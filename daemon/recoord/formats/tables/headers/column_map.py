"""Reads what the user says that columns hold, with `--column` or in `[columns]`."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from recoord.formats.errors import InputError, shown, suggestion
from recoord.formats.tables.headers.header_words import KINDS, Meaning, Rank, bracketed_marks, meaning_of
from recoord.formats.tables.headers.headings import Heading
from recoord.formats.tables.sheets import cell_name
from recoord.formats.tables.units import NO_MARKS, Marks, marks_of, unit_for, units_of, words_of

FLAG = "--column"
_IGNORE = "ignore"
_TELLING_MARKS = {"kA", "ms", "primary", "secondary", "sec", "%"}


class Mapped(NamedTuple):
    """One statement by the user of what the column with a certain header holds."""

    header: str
    meaning: Meaning | None
    """This is None for a column that is to be ignored."""
    by_flag: bool

    def names(self, heading: Heading) -> bool:
        """Say whether this entry names a heading, by its text or, since two headers may be alike, as `column D`."""
        texts = (heading.name, heading.whole, f"{heading.whole} {heading.unit}")
        letters = cell_name(0, heading.column).removesuffix("1")
        return plain(self.header) in map(plain, (*texts, f"column {letters}"))

    def meaning_for(self, heading: Heading) -> Meaning | None:
        """Return the meaning for this heading. If the user states no unit, that of the heading still holds."""
        if self.meaning is None or self.meaning.marks or KINDS[self.meaning.key] == "text":
            return self.meaning
        marks = _marks_in(heading.whole) | heading.marks_below
        if self.meaning.key == "ct_secondary_a":
            marks -= {"sec", "secondary"}
        return self.meaning._replace(marks=marks)


def plain(header: str) -> str:
    return "".join(words_of(header)).replace("/", "")


def _marks_in(header: str) -> Marks:
    """Return the units in a header whose other words are not known."""
    name, marks = bracketed_marks(header)
    words = words_of(name)
    endings = (marks_of(" ".join(words[start:])) for start in range(1, len(words)))
    anywhere = {mark for word in words for mark in marks_of(word) or () if mark in _TELLING_MARKS}
    return marks | next(filter(None, endings), NO_MARKS) | anywhere


def _meaning(key: str) -> Meaning | None:
    """Read the key that the user gives a column, or raise ValueError. `ignore` gives None.

    A key is written as a header is, but the `_a` of `fault_max_a` states no unit.
    """
    if key.strip().lower() == _IGNORE:
        return None
    name, _, unit = (part.strip() for part in key.replace("[", "(").replace(":", "(").partition("("))
    marks = marks_of(unit)
    found = Meaning(name.lower(), marks or NO_MARKS) if name.lower() in KINDS else meaning_of(name, marks or NO_MARKS)
    if found is None or found.key not in KINDS:
        hint = suggestion(name, [*KINDS, _IGNORE]) or "; docs/schedules.md lists the keys"
        raise ValueError(f"there is no key {shown(name)}{hint}")
    if marks is None or unit_for(KINDS[found.key], found.marks) is None:
        raise ValueError(f"{shown(key)} has no unit that {found.key} takes: {units_of(KINDS[found.key])}")
    return found._replace(rank=Rank.MAPPED)


def column_map(flags: Mapping[str, str], in_file: object, source: object) -> tuple[Mapped, ...]:
    """Return the user's entries. The flags come first, and so override the `[columns]` of the file `source`."""
    if not isinstance(in_file, dict):
        raise InputError(source, "columns: should be a table of headers and their keys")
    found, problems = [], []
    for by_flag, entries in ((True, flags), (False, in_file)):
        for header, key in entries.items():
            try:
                if not isinstance(key, str):
                    raise ValueError(f"should be a key in quotes, not {shown(key)}; quote a header with a dot too")
                found.append(Mapped(header, _meaning(key), by_flag))
            except ValueError as error:
                problems.append(f"{FLAG} {header!r}: {error}" if by_flag else f"{source}: columns.{header}: {error}")
    if problems:
        raise InputError(None, problems)
    return tuple(found)


def entry_for(heading: Heading, entries: Sequence[Mapped]) -> Mapped | None:
    return next((entry for entry in entries if entry.names(heading)), None)


def flag_for(header: str, key: str) -> str:
    """Return the flag that gives this header a key, as the user would type it."""
    harmless = re.sub(r'["$`!\\]', "", " ".join(header.split())[:120])  # A shell would act on these marks.
    return f'{FLAG} "{harmless}={key}"'


def refusal(source: object, problems: Sequence[str]) -> InputError:
    """Return the error for these problems. If one offers a flag, a last line says how a file can state the same."""
    other_way = 'in place of a flag, a rules file or a study takes "HEADER" = "KEY" under [columns]'
    return InputError(source, [*problems, *([other_way] if any(FLAG in text for text in problems) else [])])

"""Tells a table with a row for each element from one with a row for each relay, and knows its further headers."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from recoord.formats.tables.cells import NOTHING
from recoord.formats.tables.columns import folded
from recoord.formats.tables.headers.column_map import Mapped, entry_for
from recoord.formats.tables.headers.element_names import OTHER, element_named
from recoord.formats.tables.headers.header_words import Meaning, Rank, bracketed_marks, meaning_of
from recoord.formats.tables.headers.headings import Heading
from recoord.formats.tables.schedules.schedule import Row
from recoord.formats.tables.sheets import text_of
from recoord.formats.tables.units import NO_MARKS, words_of

DITTO = {"", '"', "''", "\u201d", "\u3003", "do", "do.", "-do-", "ditto"}
"""A relay's further rows may have one of these, in any letter case, in place of its name."""

_ELEMENT_HEADER = re.compile(
    "(relay|device)?((function|element|stage|ansi|protection)s?)+(device)?(type|code|no|number)?"
)
_MAY_NAME_ELEMENTS = ("id", "relay_type", "elements", "neutral")
_DELAY = re.compile(
    r"(op|operate|operating|trip|tripping|def|definite|dt)?(t|time|delay|timedelay|delaytime)s?(setting)?"
)
_STAGE_NUMBER = re.compile(r"(stage|step)? ?[1-4]", re.IGNORECASE)


def element_columns(
    headings: Sequence[Heading], body: Sequence[Row], entries: Sequence[Mapped], *, for_settings: bool
) -> list[Heading]:
    """Return the columns that say which element a row holds. There are none in a table with a row for each relay.

    Their cells decide and not their headers, because `Protection` or `Device` heads a relay's name just as often.
    """
    mapped = {heading: entry for heading in headings if (entry := entry_for(heading, entries))}
    meanings = {x: mapped[x].meaning if x in mapped else x.meaning()[1] for x in headings}
    keys = {heading: meaning.key for heading, meaning in meanings.items() if meaning is not None}
    if named := [heading for heading in mapped if keys.get(heading) == "element"]:
        return named
    ids = sorted((meaning.rank, x) for x, meaning in meanings.items() if meaning is not None and meaning.key == "id")
    is_wide = any(key.startswith(("earth_p", "earth_high_set", "high_set")) for key in keys.values())
    found, numbering = [], []
    for heading in headings:
        if heading in mapped or keys.get(heading, "id") not in _MAY_NAME_ELEMENTS or meanings_by_row(heading):
            continue
        texts = [text for text in _texts(heading, body) if text.lower() not in NOTHING]
        is_headed_so = bool(_ELEMENT_HEADER.fullmatch(folded(heading.name)))
        if is_headed_so and texts and all(map(_STAGE_NUMBER.fullmatch, texts)):
            numbering.append(heading)
        names = next((x for _, x in ids if x != heading), None)
        could_be_the_names = bool(ids) and ids[0][1] == heading and len(set(texts)) == len(texts)
        if names is None or could_be_the_names:
            continue
        if _has_further_rows(_texts(names, body)):
            if _name_elements(texts, is_headed_so=is_headed_so):
                found.append(heading)
        # Even with one row for each relay, the settings of a row marked 51N must not pass for those of a phase element.
        elif for_settings and is_headed_so and not is_wide and keys.get(heading) != "elements":
            found += [heading] if _marks_single_elements(texts) else []
    return found + numbering if found else []


def _texts(heading: Heading, body: Sequence[Row]) -> list[str]:
    return [text_of(row.cell(heading.column)) for row in body]


def _name_elements(texts: Sequence[str], *, is_headed_so: bool) -> bool:
    """Say whether most cells name an overcurrent element, and they do not all name the same phase element.

    Under a header that does not speak of elements it takes two different ones, since a column of numbers may well have
    a 50 in it.
    """
    counts = Counter(map(element_named, texts))
    overcurrent = [count for name, count in counts.items() if name not in (None, OTHER)]
    if not is_headed_so:
        return len(overcurrent) > 1 and 2 * sum(overcurrent) >= len(texts)
    is_mixed = len(counts) > 1 or any(map(_is_further_element, set(texts)))
    return is_mixed and 0 < len(texts) - counts[OTHER] <= 2 * sum(overcurrent)


def _marks_single_elements(texts: Sequence[str]) -> bool:
    """Say whether the cells name the element that each row sets, and some are no phase element.

    A column with `50/51/51N` or `O/C & E/F` in it lists the functions that each relay has, and says nothing of the row.
    """
    names = [name for name in map(element_named, texts) if name is not None]
    lists_functions = any(name.measures == "both" for name in names)
    return 2 * len(names) >= len(texts) and not lists_functions and any(map(_is_further_element, set(texts)))


def _is_further_element(text: str) -> bool:
    """Say whether the text names an earth element or a high-set stage."""
    name = element_named(text)
    return name is not None and (name.measures == "earth" or name.is_stage)


def _has_further_rows(names: Sequence[str]) -> bool:
    return len(set(names)) < len(names) or any(name.lower() in DITTO for name in names)


def meanings_by_row(heading: Heading, given: Collection[str] = ()) -> list[Meaning]:
    """Return the meanings of a header that says nothing until a row names its element, such as `TMS / Delay`.

    `given` are the keys that other columns hold.
    """
    name, marks = bracketed_marks(heading.name)
    marks |= heading.marks_below
    words = words_of(name)
    if len(words) > 1 and words[-1] in ("s", "sec", "ms"):
        words, marks = words[:-1], marks | {words[-1]}
    if words in (["setting"], ["settings"]):
        return [] if "pickup_a" in given else [Meaning("pickup_a", marks)]
    if words == ["time", "setting"] and not marks and "tds" not in given:
        return [Meaning("delay_s"), Meaning("tds")]
    parts = [part.strip() for part in re.split(r"/|\bor\b", " ".join(words))]
    dials = [part for part in parts if (meaning := meaning_of(part)) and meaning.key == "tds"]
    delays = [part for part in parts if _DELAY.fullmatch(part.replace(" ", ""))]
    if not delays or len(dials) + len(delays) < len(parts):
        return []
    # An `Operating time` beside a `Delay` is more likely one that was calculated.
    delay = Meaning("delay_s", marks, Rank.USUAL if "delay" in words or dials else Rank.LOOSE)
    return [delay, Meaning("tds", NO_MARKS)] if dials else [delay]

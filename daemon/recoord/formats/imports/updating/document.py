"""Edits the text of a study, and leaves its comments, its layout and all values that do not change as they were."""

import re
from collections.abc import MutableMapping, MutableSequence
from typing import Any

import tomlrt

from recoord.formats.imports.findings import Row
from recoord.formats.imports.updating.rows import TABLES, Data

_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^\\]|\\.)*?"{3,5}' r"|'''.*?'{3,5}" r'|"(?:[^"\\]|\\.)*"' r"|'[^']*'" r"|(?P<comment>#[^\n]*)", re.DOTALL
)
_NEXT_CONTENT = re.compile(r"^[ \t]*([^#\s].*)", re.MULTILINE)
_ORPHANS_HEADING = "# An update removed what these comments stood beside:"


def rewritten(text: str, before: Data, after: Data) -> tuple[str, list[str]]:
    """Edit a study's text, whose content is `before`, so that its content is `after`.

    The tables of `after` keep their rows' positions, with None for a removed row. Return the new text, and the comments
    whose row or key is gone, which now stand at the end of the text.
    """
    # tomlrt drops a comment along with its row. Each is replaced by its number meanwhile, to see which ones those are.
    comments: list[re.Match[str]] = []

    def number(found: re.Match[str]) -> str:
        if not found["comment"]:
            return found[0]
        comments.append(found)
        return f"# {len(comments) - 1}"

    document = tomlrt.loads(_STRING_OR_COMMENT.sub(number, text))
    _edit_document(document, before, after)
    unplaced = dict(enumerate(comments))
    result = _STRING_OR_COMMENT.sub(
        lambda found: unplaced.pop(int(found[0][1:]))[0] if found["comment"] else found[0], tomlrt.dumps(document)
    )
    if unplaced:
        lines = [_ORPHANS_HEADING, *(_with_its_line(text, comment) for comment in unplaced.values())]
        result = result.rstrip("\n") + "\n\n" + "\n".join(lines) + "\n"
    return result, [comment[0] for comment in unplaced.values()]


def _with_its_line(text: str, comment: re.Match[str]) -> str:
    """Return the comment together with the line that it was about, which is made a comment too."""
    if beside := text[text.rfind("\n", 0, comment.start()) + 1 : comment.start()].strip():
        return f"# {beside}  {comment[0]}"
    below = _NEXT_CONTENT.search(text, comment.end())
    is_directly_above = below is not None and below.start() == comment.end() + 1
    return f"{comment[0]}\n# {below[1]}" if below and is_directly_above else comment[0]


def _edit_document(document: tomlrt.Document, before: Data, after: Data) -> None:
    lists = (*TABLES, "assumptions")
    _edit_keys(document, *({key: data[key] for key in data if key not in lists} for data in (before, after)))
    for table in (table for table in TABLES if table in after):
        if not before.get(table) and after[table]:
            document[table] = tomlrt.Array(after[table], multiline=True, indent=2)
        else:
            _edit_rows(document[table], before[table], after[table])
    if (notes := after.get("assumptions")) is not None:
        old = before["assumptions"]
        _edit_rows(
            document["assumptions"], old, [x if x in notes else None for x in old] + [x for x in notes if x not in old]
        )


def _edit_rows(rows: MutableSequence[Any], before: list[Any], after: list[Any]) -> None:
    rows.extend(after[len(before) :])
    for position in reversed(range(len(before))):
        if after[position] is None:
            del rows[position]
        elif after[position] != before[position]:
            _edit_keys(rows[position], before[position], after[position])


def _edit_keys(table: MutableMapping[str, Any], before: Row, after: Row) -> None:
    for key, value in after.items():
        if isinstance(value, dict) and isinstance(before.get(key), dict):
            _edit_keys(table[key], before[key], value)
        elif value is not before.get(key) and value != before.get(key):
            table[key] = value
    for key in before.keys() - after.keys():
        del table[key]

"""Makes ids that a study and an MQTT topic accept out of the names in another tool's file."""

import re
import unicodedata
from collections.abc import Iterator
from hashlib import sha256
from itertools import count

_LONGEST_ID = 100
"""A study takes 128 characters, which leaves room for the endings that the import adds."""
_NO_NAME = ("nan", "None", "<NA>")
"""What becomes of an empty cell when pandas turns a column into text."""


def as_id(name: object) -> str:
    """The name as a study and an MQTT topic can take it. It is empty if there is no name."""
    if isinstance(name, float) and name.is_integer():
        name = int(name)
    if isinstance(name, bool) or not isinstance(name, str | int | float) or str(name) in _NO_NAME:
        return ""
    text = "".join(x if x.isprintable() else " " for x in str(name))
    text = re.sub("[/+#]", "_", unicodedata.normalize("NFC", text).strip())
    if len(text) > _LONGEST_ID:
        return f"{text[: _LONGEST_ID - 9]}-{sha256(text.encode()).hexdigest()[:8]}"
    return text


def numbered(name: str) -> Iterator[str]:
    """The name, and then the name with -2, -3 and so on."""
    yield name
    yield from (as_id(f"{name}-{number}") for number in count(2))

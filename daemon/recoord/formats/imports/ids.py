"""Makes ids that a study and an MQTT topic accept out of the names in another tool's file."""

import re
import unicodedata
from collections.abc import Iterator
from hashlib import sha256
from itertools import count

_LONGEST_ID = 100
"""A study takes ids of 128 characters, so this leaves room for the endings that the import adds."""
_NO_NAME = ("nan", "None", "<NA>")
"""An empty cell becomes one of these when pandas turns a column into text."""


def as_id(name: object) -> str:
    """Return the name in a form that a study and an MQTT topic can take, or an empty text if there is no name."""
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
    """Yield the name, and then the name with -2, -3 and so on."""
    yield name
    yield from (as_id(f"{name}-{number}") for number in count(2))

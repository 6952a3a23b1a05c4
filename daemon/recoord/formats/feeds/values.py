"""Turns a reading's value into a code or a current, and limits the size of messages, for feeds of either format."""

import math
import re
import zlib

from recoord.control.events import BadMessageError
from recoord.formats.errors import shown
from recoord.formats.fields import MAX_CURRENT_A

MAX_FEED_BYTES = 4 * 2**20
MAX_READINGS = 50_000

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_ZLIB_OR_GZIP = 32 + zlib.MAX_WBITS
_MOST_PHASES = 4


def token(value: object) -> str | float | None:
    """Return a code, such as a position or a quality, in the form in which it is compared. True is not 1."""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        return value
    if isinstance(value, str):
        text = value.strip()
        return float(text) if len(text) < 40 and _NUMBER.fullmatch(text) else text.casefold()
    return None


def current_a(value: object, scale: float) -> float:
    """Return a current's magnitude in amperes, or the largest if there is one for each phase.

    Raise `BadMessageError` if the value is no current.
    """
    if isinstance(value, list | tuple) and 0 < len(value) <= _MOST_PHASES:
        return max(_magnitude_a(phase, scale) for phase in value)
    return _magnitude_a(value, scale)


def _magnitude_a(value: object, scale: float) -> float:
    number = value if type(value) is float else token(value)
    if isinstance(number, str) or number is None or number != number:
        hint = "; write decimals with a point" if isinstance(value, str) and re.search(r"\d,\d", value[:40]) else ""
        raise BadMessageError("invalid_value", f"value: should be a number, not {shown(value)}{hint}")
    try:
        magnitude_a = abs(number * scale)
    except OverflowError:
        magnitude_a = math.inf
    if magnitude_a > MAX_CURRENT_A:
        raise BadMessageError("invalid_value", f"value: {magnitude_a:g} A is above the limit of {MAX_CURRENT_A:g} A")
    return magnitude_a


def check_count(readings: int) -> None:
    if readings > MAX_READINGS:
        raise BadMessageError("oversized", f"{readings} readings; the limit is {MAX_READINGS}")


def inflate(packed: bytes) -> bytes:
    """Decompress gzip or zlib data. It stops at the limit of size, however much more there would be."""
    inflater = zlib.decompressobj(_ZLIB_OR_GZIP)
    try:
        payload = inflater.decompress(packed, MAX_FEED_BYTES + 1)
    except zlib.error as error:
        raise BadMessageError("malformed", f"it cannot be decompressed: {error}") from None
    if len(payload) > MAX_FEED_BYTES:
        raise BadMessageError("oversized", f"it decompresses to more than the limit of {MAX_FEED_BYTES} bytes")
    if not inflater.eof:
        raise BadMessageError("malformed", "it cannot be decompressed: it is cut short")
    return payload

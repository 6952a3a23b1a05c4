"""Fits users' text into a page, a drawing or a workbook, and holds the colours that the drawings share."""

import re
import unicodedata

from recoord.formats.errors import printable

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#b5508c", "#5b3fb5", "#7a5c1e", "#2f9fd6", "#882255", "#6b8e00", "#0b6b6b")

_SPACE = re.compile(r"\s", re.ASCII)
_WIDTHS_EM = {
    **dict.fromkeys("ijl.,:;'|! ", 0.32),
    **dict.fromkeys("frtI-()[]/\\", 0.42),
    **dict.fromkeys("mwMW@%\u2026\u2192", 1.0),
    **dict.fromkeys("<>=+&#~^", 0.84),
}


def visible(text: str) -> str:
    """Return the text with its control characters made visible.

    XML and xlsx cannot hold them, and those that turn the writing round could disguise a value.
    """
    return text if text.isprintable() else printable(_SPACE.sub(" ", text).replace("\u00a0", " "))


def width_em(text: str) -> float:
    """Estimate the width of a text, which the browser will set.

    The estimate is on the wide side, as in DejaVu Sans, so that labels keep clear of each other in any font.
    """
    return sum(map(_character_em, text))


def shortened(text: str, most_em: float) -> str:
    """Shorten a text to this width. The middle is left out, as names tend to differ at their ends."""
    if width_em(text) <= most_em:
        return text
    kept = min(len(text) - 1, int(most_em / _WIDTHS_EM[" "]))
    while width_em(short := f"{text[: kept // 2]}\u2026{text[len(text) - (kept + 1) // 2 :]}") > most_em and kept > 1:
        kept -= 1
    return short


def _character_em(character: str) -> float:
    if character in _WIDTHS_EM:
        return _WIDTHS_EM[character]
    if unicodedata.east_asian_width(character) in "WF":
        return 1.05
    return 0.77 if character.isupper() else 0.64

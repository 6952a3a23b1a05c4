"""Reads numbers as people type them into a table. What could mean two values is refused."""

import math
import re
from collections.abc import Iterable

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[,. '])\d{3}((?P=group)\d{3})*(?P<rest>(?!(?P=group))[.,]\d+)?", re.ASCII
)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)


_FULL_WIDTH = {0xFEE0 + code: code for code in b"0123456789.,+-"}


def _bare(text: str) -> str:
    text = text.translate(_FULL_WIDTH)
    text = re.sub("[\u00a0\u202f\u2009]", " ", text).replace("\u2019", "'").replace("\u2212", "-")
    return re.sub(r"^'|^=\"|\"$|(?<=\d) ?[As]$", "", text.strip())


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """Return the marks that these numbers use, beyond doubt, for decimals."""
    bare = (_bare(text) for text in texts)
    sure = (text for text in bare if _PLAIN.fullmatch(text) and not _EITHER.fullmatch(text))
    return {mark for text in sure for mark in ".," if mark in text}


def parse_number(text: str, decimal_mark: str | None) -> float:
    """Read a number, or raise ValueError. `decimal_mark` settles one such as 1.510, if the mark is known."""
    bare = _bare(text)
    if _EITHER.fullmatch(bare) and bare[-4] != decimal_mark:
        whole, decimal = re.sub("[.,]", "", bare), bare.replace(",", ".")
        raise ValueError(f"{text!r} is ambiguous: write {whole} without a separator, or {decimal}0 for the decimal")
    if not _PLAIN.fullmatch(bare) and (grouped := _GROUPED.fullmatch(bare)):
        bare = bare.replace(grouped["group"], "")
    if bare.lower() == "inf":
        return math.inf
    if not _PLAIN.fullmatch(bare):
        raise ValueError(f"{text[:40]!r} is not a number")
    return float(bare.replace(",", "."))

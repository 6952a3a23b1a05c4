"""Recognises curves by the names that manuals and schedules give them.

Each phrase of a name fits some curves, and the name stands for those that all its phrases fit. Nothing is matched by
likeness, because one letter is all that tells one curve from another.
"""

import re
from functools import lru_cache

from recoord.formats.errors import shown
from recoord.formats.phrases import senses_of, vocabulary
from recoord.protection.curves import CURVES, FAMILIES, family_of

_FAMILY_WORDS = vocabulary(
    {
        "iec": "iec iec60255 iec60255151 iec602553 iec255 bs bs142 uk",
        "ieee": "ieee ansi c37112 ansiieee ieeeansi",
        "iac": "iac geiac",
        "us": "us",
    }
)
# One letter is a shape only before `inverse`, since IEC 60255-151 gives the letter E to IEEE's very inverse curve.
_SHAPES = {
    "iec-si": "ni ninv ninverse norm normal normally std standard sinv sinverse",
    "iec-si iac-si": "si",
    "iec-vi ieee-vi iac-vi us-u3": "vi vinv vinverse very",
    "iec-ei ieee-ei iac-ei us-u4": "ei einv einverse ext extr extreme extremely",
    "ieee-mi us-u1": "mi minv minverse mod moderate moderately",
    "iec-lti": "lt lti long longtime",
    "iac-si us-u5": "st sti short shorttime",
}
_CODES = {"c1": "iec-si", "c2": "iec-vi", "c3": "iec-ei", "c4": "iec-lti"} | {x[3:]: x for x in FAMILIES["us"]}
_LETTERS = {"a": "iec-si", "b": "iec-vi", "c": "iec-ei", "i": "iac-i"}
_PLAIN_INVERSE = ("iec-si", "iac-i", "us-u2")
_GLUED = re.compile(r"^(iec|ieee|ansi|iac|us)(?=[a-z])|(?<=[a-z])(?=inv)")
_MENU_NUMBER = re.compile(r"^\(\d\d?\)")

# A sense is a kind of phrase, and the curves that it fits.
_PHRASES = (
    {word: ("family", FAMILIES[family]) for word, family in _FAMILY_WORDS.items()}
    | {word: ("shape", tuple(curves.split())) for word, curves in vocabulary(_SHAPES).items()}
    | {word: ("code", (curve,)) for word, curve in _CODES.items()}
    | {word: ("letter", (curve,)) for word, curve in _LETTERS.items()}
    | dict.fromkeys(("inv", "inverse"), ("inverse", CURVES))
    | dict.fromkeys(("curve", "class", "type", "time", "idmt", "idmtl", "sel"), ("filler", CURVES))
)
_SHARED_NAMES = {
    "iec-lti": ({"family", "code"}, "is also the name of an ANSI curve that recoord lacks; if IEC's, write iec-lti"),
    "us-u5": ({"code"}, "is also the name of the CO2 curve, which recoord lacks; if SEL's is meant, write U5"),
}
"""Some makers give these curves' names to another formula.

Each has the kinds of phrase that leave no doubt, and the message for a name without them.
"""
_LACKING = {
    r"\bc5\b|\biec (st|sti|short)": "recoord lacks IEC's short-time inverse curve",
    r"\b(ansi|ieee) (n|ni|norm\w*|lt|lti|long\w*|st|sti|short\w*|inv\w*)\b": "IEEE C37.112 has no such curve, and each "
    "maker has a formula of its own",
    r"\b(dt|def|definite)\b": "recoord lacks definite time, other than as a high-set stage",
    r"\bco ?\d+\b": "makers differ in their formulas and dials for the CO curves",
    r"\b[sve]it\b": "Sepam relays may set these by a time and not a multiplier; if yours has a TMS, use IEC's name",
}


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", _GLUED.sub(r"\g<0> ", _MENU_NUMBER.sub("", name.strip().lower()[:200])))


def family_named(name: str) -> str | None:
    return _FAMILY_WORDS.get("".join(word for word in _words(name) if word not in ("curve", "curves")))


def _fitting(name: str, family: str | None) -> tuple[list[str], set[str]]:
    """Return the curves that a name fits, and the kinds of phrase that the name is made of."""
    senses = senses_of(_words(name), _PHRASES) or ()
    kinds, fits = {kind for kind, _ in senses}, [curves for _, curves in senses]
    if family is not None and not kinds & {"family", "code"}:
        kinds.add("family")
        fits.append(FAMILIES[family])
    if not kinds & {"shape", "code"}:
        if "inverse" in kinds and "letter" not in kinds:
            fits.append(_PLAIN_INVERSE)
        elif not kinds >= {"letter", "family"}:  # Reclosers and miniature breakers have curves A, B and C too.
            return [], kinds
    found = [curve for curve in CURVES if all(curve in curves for curves in fits)]
    # Without a family, SI is the standard inverse curve wherever it is written, and not IAC's short inverse.
    return ["iec-si"] if found == ["iec-si", "iac-si"] else found, kinds


class SeveralFamiliesError(ValueError):
    """A name fits curves of several families, and would be clear if it stated its family."""


@lru_cache(maxsize=1024)
def curve_named(name: str, family: str | None = None) -> str:
    """Return recoord's name for a curve, or raise `ValueError`. `family` applies if the name states none."""
    if name.strip().lower() in CURVES:
        return name.strip().lower()
    found, kinds = _fitting(name, family)
    if len(found) > 1:
        raise SeveralFamiliesError(f"{shown(name)} fits several families: {', '.join(found)}; name the family too")
    if not found:
        raise ValueError(f"there is no curve {shown(name)}; {_why_not(_words(name), family)}")
    if found[0] in _SHARED_NAMES and not kinds & _SHARED_NAMES[found[0]][0]:
        raise ValueError(f"{shown(name)} {_SHARED_NAMES[found[0]][1]}")
    return found[0]


def _why_not(words: list[str], family: str | None) -> str:
    stated = next((_FAMILY_WORDS[word] for word in words if word in _FAMILY_WORDS), None)
    text = " ".join([family, *words] if family and not stated else words)
    reasons = [reason for pattern, reason in _LACKING.items() if re.search(pattern, text)][:1]
    family = stated or family
    known = f"the {family} curves are {', '.join(FAMILIES[family])}" if family else f"there are {', '.join(CURVES)}"
    return "; ".join([*reasons, known])


def curves_of(name: str, family: str | None = None) -> tuple[str, ...]:
    """Return the one curve that a name stands for, or all those of a family. Raise `ValueError` if it is neither."""
    whole = family_named(name)
    return FAMILIES[whole] if whole else (curve_named(name, family),)


def curves_listed(text: str, family: str | None = None) -> tuple[str, ...]:
    """Return the curves that one cell names, singly or by family. Raise `ValueError` for an unclear name."""
    joined = re.sub(r"\b(iec|ieee|iac|us)[ _]+(?!iec|ieee|iac|us)(?=\w)", r"\1-", text.lower())
    names = re.split(r"[\s,;|]+", joined)
    if not all(name in CURVES or name in FAMILIES for name in names):
        is_one = len(_fitting(text, family)[0]) == 1
        names = [text] if is_one else [name for part in re.split(r"[,;|]", text) for name in _apart(part.strip())]
    return tuple(dict.fromkeys(curve for name in names or [text] for curve in curves_of(name, family)))


def _apart(text: str) -> list[str]:
    """Split a text into the names of curves. In `C1 C2` each word is one, but in `IEC NI` it takes both."""
    words = re.findall(r"[^\s/]+", text)
    each = [_fitting(word, None)[0] for word in words]
    if all(len(found) == 1 for found in each) and len({family_of(found[0]) for found in each}) <= 1:
        return words
    return [text]

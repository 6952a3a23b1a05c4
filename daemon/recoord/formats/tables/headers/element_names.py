"""Works out which protection element a cell such as `51N`, `I>>` or `Earth fault` names."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple

from recoord.formats.phrases import senses_of, vocabulary
from recoord.formats.tables.units import words_of


class RowMeaning(NamedTuple):
    """The protection element that a row of a table is about, as far as its name tells."""

    measures: Literal["phase", "earth", "both", "other"]
    """`other` stands for a function that recoord does not model, such as undervoltage, or for a third stage."""
    is_stage: bool = False
    """This is set for the high-set stage, and not for the inverse-time element."""
    number: int = 1
    """A relay may have several elements of a kind, and `51P-2` is the second."""
    is_directional: bool = False

    @property
    def is_further(self) -> bool:
        """Say whether it gives way where the relay has another row for the same element."""
        return self.number > 1 or self.is_directional


OTHER = RowMeaning("other")

_PHASE_SYMBOLS = ("i", "3i", "ip", "iph")
_EARTH_SYMBOLS = ("ie", "in", "ig", "io", "i0", "3i0", "3io", "in1", "in2")
_SENSES = vocabulary(
    {
        "phase": "phase phases p ph phs 3ph 3phase threephase pf",
        "earth": "earth e n g ground gnd grd residual neutral",
        "overcurrent": "oc o/c ocr overcurrent",
        "earth ef": "ef e/f efr gf g/f gfr",
        "inverse": "idmt idmtl inverse inversetime toc timeovercurrent timeoc timed low lowset lowstage",
        "inverse 51": "51",
        "inverse phase": "51p phlptoc " + " ".join(f"{symbol}>" for symbol in _PHASE_SYMBOLS),
        "inverse earth 51n": "51n 51g",
        "inverse earth": "eflptoc " + " ".join(f"{symbol}>" for symbol in _EARTH_SYMBOLS),
        "stage": "inst instant instantaneous ioc high highset hiset hs highstage "
        "dt dmt dtl definite definitetime deftime",
        "stage 50": "50",
        "stage phase": "50p phhptoc " + " ".join(f"{symbol}>>" for symbol in _PHASE_SYMBOLS),
        "stage earth 50n": "50n 50g",
        "stage earth": "efhptoc " + " ".join(f"{symbol}>>" for symbol in _EARTH_SYMBOLS),
        "directional": "directional dir",
        "directional 67": "67",
        "directional overcurrent": "doc",
        "directional phase": "67p",
        "directional earth": "def",
        "directional earth 67n": "67n 67g",
        "and": "and",
        "": "fault faults element protection relay stage step set time current ansi nondirectional nondir /",
    }
)
_PHASE_WITH_EARTH = (
    {"phase", "earth"},
    {"51", "51n"},
    {"50", "50n"},
    {"67", "67n"},
    {"51", "67n"},
    {"overcurrent", "ef"},
    {"overcurrent", "and", "earth"},
    {"51", "and", "50n"},
)
"""These senses together name two elements, as in `51/51N` and `O/C & E/F`. `50/51N` and `Earth O/C` name one."""
_OTHER_WORDS = re.compile(
    r">>>|<|\bi ?2 ?>|\b(3 ?)?[uvf] ?[eno0]? ?>|\b5[01] ?(bf|v|n ?s|g ?s|q|lr|hs)\b|\b(ph|ef)iptoc"
    r"|\b(sef|s ?/ ?e ?/ ?f|sensitive|ref|restricted|sbef|standby|nps|negative|unbalance|broken|thermal|overload)\b"
    r"|\b(cbf|breaker|ar|arc|sotf|inrush|cold|buchholz|distance)\b"
    r"|volt|freq|reclos|differential|synch"
)
_DEVICE_NUMBER = re.compile(r"(?:ansi )?(\d\d)(?!\d)")
_NUMBERED = re.compile(r"[1-4]")


@lru_cache(maxsize=1024)
def element_named(text: str) -> RowMeaning | None:
    """Return the element that a text names. An unknown word gives None, since it may change what the others mean."""
    words = words_of(re.sub("[&+]", " and ", text))
    spaced = " ".join(words).replace(" >", ">") + "<" * ("<" in text)
    device = _DEVICE_NUMBER.match(spaced)
    if _OTHER_WORDS.search(spaced) or (device and device[1] not in ("50", "51", "67")):
        return OTHER
    found, number = senses_of(words, _SENSES), 1
    for place in reversed(range(len(words))):
        if found is None and _NUMBERED.fullmatch(words[place]):
            found, number = senses_of(words[:place] + words[place + 1 :], _SENSES), int(words[place])
    senses = {sense for phrase in found or () for sense in phrase.split()}
    if not senses - {"and"}:
        return None
    is_stage = "stage" in senses and "inverse" not in senses
    is_both = any(pair <= senses for pair in _PHASE_WITH_EARTH)
    return RowMeaning(
        "both" if is_both else "earth" if "earth" in senses else "phase", is_stage, number, "directional" in senses
    )


def is_definite_time(text: str) -> bool:
    """Say whether a cell in a column of curves asks for definite time, and so for no curve."""
    pattern = r"(iec|ansi|ieee)?(dt|dmt|dtl|def|definite|definiteminimum|inst|instant|instantaneous)(time)?(delay)?"
    return bool(re.fullmatch(pattern, "".join(words_of(text))))

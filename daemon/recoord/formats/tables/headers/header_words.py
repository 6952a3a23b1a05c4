"""Works out what a header of a relay schedule means.

A header is split into phrases, and the set of their senses decides, so their order does not matter. A header with one
unknown word means nothing: `Proposed pickup` is not the pickup.
"""

import re
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from recoord.formats.phrases import senses_of, vocabulary
from recoord.formats.tables.columns import folded, without_unit
from recoord.formats.tables.units import FOREIGN, MARK_WORDS, NO_MARKS, Kind, Marks, by_word_set, marks_of, words_of

STUDY_KEYS: dict[str, Kind] = {
    "backup": "text",
    **dict.fromkeys(("load_a", "fault_min_a", "fault_max_a", "rating_a", "transfer_load_a"), "current"),
    **dict.fromkeys(("earth_min_a", "earth_max_a", "unbalance_a"), "current"),
    **dict.fromkeys(("model", "relay_type", "elements", "neutral"), "text"),
    **dict.fromkeys(("cti_s", "min_trip_s"), "time"),
    "curves": "curve",
    "i2t_a2s": "i2t",
    "max_multiple": "multiple",
}
SETTING_KEYS: dict[str, Kind] = {
    **dict.fromkeys(("pickup_a", "earth_pickup_a", "high_set_a", "earth_high_set_a"), "pickup"),
    **dict.fromkeys(("tds", "earth_tds"), "dial"),
    **dict.fromkeys(("curve", "curve_in_service", "earth_curve"), "curve"),
    **dict.fromkeys(("high_set_delay_s", "earth_high_set_delay_s"), "time"),
    "curve_family": "text",
    "earth_ct_a": "ct",
    "group": "text",
}
ROW_KEYS: dict[str, Kind] = {"element": "text", "delay_s": "time"}
"""These have a meaning only in a table with a row for each element."""
KINDS: dict[str, Kind] = {
    "id": "text",
    "ct_a": "ct",
    "ct_secondary_a": "ct_secondary",
    **STUDY_KEYS,
    **SETTING_KEYS,
    **ROW_KEYS,
}
SOME_FAULT = "fault"
"""This is the key of a fault current whose header says neither lowest nor highest."""


class Rank(IntEnum):
    """How surely a header means its key. Of several columns for one key, the first in this order counts."""

    MAPPED = 0
    OWN = 1
    USUAL = 2
    LOOSE = 3
    PLURAL = 4
    """Beside `Max load`, a column `Loads` may well say who is supplied. So it counts only where there is no other."""


class Meaning(NamedTuple):
    """What a header says of its column: the key that it holds, the marks of its unit, and how sure that is."""

    key: str
    marks: Marks = NO_MARKS
    rank: Rank = Rank.USUAL
    needs_unit: bool = False
    """A bare number under this header has more than one common meaning."""


_OWN = {
    **{folded(x): Meaning(k, rank=Rank.OWN) for k in KINDS if k not in ROW_KEYS for x in (k, without_unit(k))},
    **dict.fromkeys(("relay", "relayid"), Meaning("id", rank=Rank.OWN)),
    **dict.fromkeys(("dial", "timedial"), Meaning("tds", rank=Rank.OWN)),
    **dict.fromkeys(("settinggroup", "activegroup", "activesettinggroup"), Meaning("group")),
    "upstream": Meaning("backup", rank=Rank.OWN),
    "ctratio": Meaning("ct_a", rank=Rank.OWN, needs_unit=True),
    "pickupct": Meaning("pickup_a", frozenset({"xIn"}), Rank.OWN),
}
_SENSES = vocabulary(
    MARK_WORDS
    | {
        "relay": "relay device protection ied",
        "name": "id name tag ref reference no number designation identifier label",
        "place": "feeder circuit bay breaker cb panel location",
        "backup": "backup upstream parent fedfrom fedby suppliedfrom suppliedby backedupby sourceside upline",
        "ct": "ct cts currenttransformer",
        "ct ratio": "ctr",
        "ct earth": "cbct nct",
        "ct earth ratio": "ctrn",
        "ratio": "ratio turns",
        "rated": "rating rated nominal",
        "load": "load iload il ib demand fullload flc fla loading",
        "transfer": "transfer",
        "fault": "fault faults ifault",
        "short": "ik ikk ikss isc icc if sc scc shortcircuit ik3 isc3 pscc",
        "short two": "ik2 isc2",
        "short earth": "ik1 isc1 slg",
        "min": "min minimum lowest",
        "max": "max maximum highest",
        "peak": "peak",
        "earth": "earth ground gnd ef residual neutral ie io i0 3i0 3io ig 1ph 1phase singlephase lg",
        "inverse": "51 51p 51p1 toc idmt idmtl oc overcurrent lowset inversetime timeovercurrent",
        "inverse earth": "51n 51g 51n1 51g1",
        "inverse arrow": "i> >",
        "inverse arrow earth": "in>",
        "inverse pickup": "51pp 51p1p",
        "inverse pickup earth": "51gp 51g1p 51np 51n1p",
        "inverse curve": "51pc 51p1c",
        "inverse curve earth": "51gc 51g1c 51nc 51n1c",
        "stage": "50 50p 50p1 50p1p inst iinst instantaneous highset hiset ioc i>> >>",
        "stage earth": "50n 50g 50n1 50g1 50n1p 50g1p in>>",
        "stage delay": "t>> ti>> 50p1d",
        "stage delay earth": "te>> tn>> tg>> t0>> to>> tie>> tin>> tig>> ti0>> tio>> 50n1d 50g1d",
        "pickup": "pickup ipickup startvalue startcurrent iset currentsetting settingcurrent threshold",
        "pickup plug": "plug plugsetting ps",
        "setting": "setting settings set",
        "dial": "tds tms tsm td tdm dial timedial timemultiplier timemult timelever timesettingmultiplier",
        "curve": "curve characteristic char curvetype curveshape operatingcurve trippingcurve tripcurve tcc",
        "family": "family standard",
        "delay": "delay time timedelay operatedelaytime",
        "cti": "cti",
        "i2t": "i2t",
        "unbalance": "unbalance imbalance",
        "type": "type model make makeandmodel makemodel",
        "today": "existing present inservice asfound",
        "two": "2ph 2phase twophase",
        "": "current currents level value phase ph 3ph 3phase threephase element of prospective",
    }
)
_ALONE = {"is": "pickup", "k": "dial", "multiplier": "dial", "tap": "pickup plug"}


_OF_THE_STUDY = by_word_set(
    {
        "id": "relay,relay name",
        "relay_type": "relay type",
        "ct_a": "ct,ct rated,ct ratio,ct relay,ct ratio relay",
        "earth_ct_a": "ct earth,ct earth rated,ct earth ratio",
        "load_a": "load,load max,load peak,load max peak",
        "transfer_load_a": "transfer load,transfer load max",
        "fault_min_a": "fault min",
        "fault_max_a": "fault max",
        SOME_FAULT: "fault",
        "earth_min_a": "earth min,earth fault min",
        "earth_max_a": "earth max,earth fault max",
        "unbalance_a": "unbalance,unbalance max",
        "cti_s": "cti",
        "i2t_a2s": "i2t",
        "curve_family": "curve family",
    }
)
_LOOSE_IDS = by_word_set({"id": "name,place,place name,place relay,place relay name"})
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")


def _setting(senses: set[str], marks: Marks) -> str | None:
    """Return the key of the setting that these senses name, or None.

    In `Earth fault pickup` and `I> curve`, the words before the last say only which element is meant.
    """
    earth = "earth_" if "earth" in senses else ""
    what = senses - {"earth", "fault", "inverse", "arrow", "setting", "plug", "relay"}
    if what - {"pickup"} == {"stage"} and "arrow" not in senses:
        return f"{earth}high_set_a"
    if what == {"stage", "delay"} and "arrow" not in senses:
        return f"{earth}high_set_delay_s"
    if what == {"dial"}:
        return f"{earth}tds"
    if what == {"curve"}:
        return f"{earth}curve"
    # `51N` or `OC setting` alone might be any setting, until a unit of current shows it to be the pickup.
    implied = "arrow" in senses or bool(senses & {"inverse", "setting"} and marks & {"A", "kA", "xIn", "%"})
    return f"{earth}pickup_a" if what == {"pickup"} or (not what and implied) else None


def _named(words: list[str], marks: Marks) -> Meaning | None:
    name = "".join(words).replace("/", "")
    if name in _OWN and _OWN[name].key != "ct_a":
        return _OWN[name]._replace(marks=marks | _OWN[name].marks, rank=Rank.USUAL)
    found = (_ALONE[name],) if name in _ALONE else senses_of(name, _SENSES)
    if not found or ">>>" in name:
        return None
    senses = {sense for phrase in found for sense in phrase.split()}
    # Beside a plain header, one with these words may hold another thing: an old pickup, or a two-phase fault.
    rank = Rank.LOOSE if senses & {"today", "two", "plug"} or name in _ALONE else Rank.USUAL
    is_today = "today" in senses
    marks, senses = marks | (senses & MARK_WORDS.keys()), senses - MARK_WORDS.keys() - {"today", "two"}
    of_study = frozenset("fault" if sense == "short" else sense for sense in senses)
    if "backup" in senses and senses <= {"backup", "relay", "name", "place"}:
        return Meaning("backup")
    if of_study in _LOOSE_IDS:
        return Meaning("id", rank=Rank.LOOSE)
    key = _OF_THE_STUDY.get(of_study) or _setting(senses, marks)
    if key == "ct_a" and marks & {"sec", "secondary"} and "primary" not in marks:
        return Meaning("ct_secondary_a", marks - {"sec", "secondary"})
    key = "curve_in_service" if key == "curve" and is_today else key
    return None if key is None else Meaning(key, marks, rank, needs_unit=bool(senses & {"ratio", "plug"}))


def bracketed_marks(text: str) -> tuple[str, Marks]:
    """Return the text without its units in brackets, and those units."""
    marks = NO_MARKS
    for group in _BRACKETS.finditer(text):
        if (own := marks_of(group[1])) is not None:
            text, marks = text.replace(group[0], " "), marks | own
    return text, marks


def _own(text: str) -> Meaning | None:
    """Return the meaning of a header in recoord's own words, which match whatever their punctuation.

    Only a key that is written as such says that its amperes are primary.
    """
    own = _OWN.get(folded(text))
    if own is None or {">", "%"} & set(words_of(text)):
        return None
    if own.key.endswith("_a") and folded(text) == folded(own.key):
        as_key = text.strip().lower() == own.key and KINDS[own.key] == "pickup"
        return own._replace(marks=frozenset({"A", "primary"} if as_key else {"A"}))
    return own._replace(marks=frozenset({"s"})) if own.key.endswith("_s") and folded(text) == folded(own.key) else own


@lru_cache(maxsize=4096)
def meaning_of(text: str, below: Marks = NO_MARKS) -> Meaning | None:
    """Return what a header means, or None. `below` is the unit that a row of units gives the column."""
    if (found := _meaning_as_written(text, below)) is not None:
        if KINDS.get(found.key) == "curve" and found.marks == {"s"}:  # In `Characteristic(s)`, the s is no unit.
            return found._replace(marks=NO_MARKS, rank=Rank.PLURAL)
        return found
    singular = re.sub(r"[^\W\d_]{2,}s\b", lambda word: _singular(word[0]), text[:120].replace("_", " "), flags=re.I)
    found = _meaning_as_written(singular, below)
    # `Setting groups` says how many a relay has, and not which of them is active.
    return None if found is None or found.key == "group" else found._replace(rank=Rank.PLURAL)


def _singular(word: str) -> str:
    """Return the singular of a word. One that is known as it stands, such as `TMS` or `amps`, is no plural."""
    if word.lower() in _SENSES or marks_of(word) is not None:
        return word
    return word[:-3] + "y" if word.lower().endswith("ies") else word[:-1]


def _meaning_as_written(text: str, below: Marks) -> Meaning | None:
    if (own := _own(text)) is not None and not (below and KINDS[own.key] == "ct"):
        return own._replace(marks=own.marks | below)
    name, marks = bracketed_marks(text[:120])
    words = words_of(name)
    for end in range(len(words), 0, -1):
        trailing = marks_of(" ".join(words[end:]))
        # `50 kA` is a current, and not the device number 50 with a unit.
        if trailing is None or (trailing and words[:end] == ["50"]):
            continue
        if (found := _named(words[:end], marks | below | trailing)) is not None:
            return found._replace(rank=own.rank) if own is not None else found
    # What is left in brackets may be a unit that is not known here, so the column must not be read without it.
    found = _named(words_of(_BRACKETS.sub(" ", name)), marks | below) if _BRACKETS.search(name) else None
    return None if found is None else found._replace(marks=found.marks | {FOREIGN}, rank=Rank.LOOSE)

"""The headers that engineers give the columns of a settings table, in lower case and without punctuation but `>`."""

from collections.abc import Iterable
from itertools import product

from recoord.formats.tables.relay_table import Columns
from recoord.formats.tables.setting_columns import FURTHER_COLUMNS


def _joined(*parts: Iterable[str]) -> list[str]:
    return ["".join(words) for words in product(*parts)]


_STAGE_WORDS = ("inst", "instantaneous", "highset", "ioc")
_EARTH_WORDS = ("earth", "earthfault", "ef", "ground", "gnd", "neutral", "residual")
_EARTH_SIGNS = ("e", "n", "g", "0", "o")
_STAGE_NAMES = {
    "high_set": [*_joined(("", "phase"), _STAGE_WORDS), "50p", "50p1", "i>>"],
    "earth_high_set": [
        *_joined(_EARTH_WORDS, (*_STAGE_WORDS, "i>>")),
        *_joined(_STAGE_WORDS, _EARTH_WORDS),
        *_joined(("50n", "50g"), ("", "1")),
        *_joined(("i",), _EARTH_SIGNS, (">>",)),
        "3i0>>",
    ],
}
_PICKUPS = {f"{stage}_a": _joined(names, ("", "pickup")) for stage, names in _STAGE_NAMES.items()}
_PICKUPS["high_set_a"] += ["50pickup"]
_PICKUPS["earth_high_set_a"] += ["earthpickup>>"]
_DELAYS = {f"{stage}_delay_s": _joined(names, ("delay", "time", "timedelay")) for stage, names in _STAGE_NAMES.items()}
_DELAYS["high_set_delay_s"] += ["50delay", "t>>", "ti>>"]
_DELAYS["earth_high_set_delay_s"] += _joined(("t", "ti"), _EARTH_SIGNS, (">>",))

# The inverse-time elements are named too, since `51N pickup` is only one character away from a stage.
_INVERSE_EARTH = ("51n", "51g", "ground", "gnd")
_INVERSE_PICKUPS = {
    "pickup_a": _joined(("51", "51p", "toc"), ("pickup",)),
    "earth_pickup_a": _joined(_INVERSE_EARTH, ("pickup",)),
}
_WITHOUT_UNIT = {
    "earth_tds": _joined((*_INVERSE_EARTH, "earth"), ("tds", "dial", "timedial")),
    "earth_curve": _joined(_INVERSE_EARTH, ("curve",)),
    "high_set_a": ["50"],
}
_OFTEN_MISSPELT = ("instpickup", "instantaneous", "instantaneouspickup", "highsetpickup")


def _in_units(headers: dict[str, list[str]], *units: str) -> dict[str, str]:
    return {header: column for column, own in headers.items() for header in _joined(own, units)}


SETTING_COLUMNS = Columns(
    ("id", "pickup_a", "tds", "curve"),
    ("backup", "ct_a", "pickup_ct", *FURTHER_COLUMNS),
    {"relay": "id", "dial": "tds", "timedial": "tds"}
    | dict.fromkeys(_OFTEN_MISSPELT, "high_set_a")
    | dict.fromkeys(_joined(("earth",), _OFTEN_MISSPELT), "earth_high_set_a"),
    exact_aliases=_in_units(_PICKUPS, "", "a", "amps")
    | _in_units(_DELAYS, "", "s", "sec")
    | _in_units(_INVERSE_PICKUPS, "", "a")
    | _in_units(_WITHOUT_UNIT, ""),
    in_other_units=_in_units(_PICKUPS, "ka", "in", "xin", "xct", "pu", "asec", "secondary")
    | _in_units(_DELAYS, "ms", "msec", "cyc", "cycles"),
)

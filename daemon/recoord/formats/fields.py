"""Defines the kinds of value that several formats share, such as names and currents, with their limits."""

import unicodedata
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from recoord.formats.curve_names import curve_named
from recoord.formats.errors import shown

MAX_RELAYS = 50_000
MAX_CURRENT_A = 1e7


def as_name(value: object) -> object:
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, str):
        value = unicodedata.normalize("NFC", value.replace("\u00a0", " ").strip())
        if not 0 < len(value) <= 128 or not value.isprintable():
            raise ValueError(f"should be 1 to 128 printable characters, not {shown(value)}")
    return value


def known_curve(name: str) -> str:
    """Call `curve_named` with one argument. Pydantic would pass a value of its own as the second."""
    return curve_named(name)


def _version(known: tuple[int, ...], value: object) -> object:
    if value not in known or isinstance(value, bool):
        raise ValueError(f"this release reads format {' or '.join(map(str, known))}, not {shown(value)}")
    return known[known.index(value)]


def topic_level(name: str) -> str:
    if set(name) & set("/+#"):
        raise ValueError(f"{name!r} has one of / + #, so it cannot be a level of an MQTT topic")
    return name


Name = Annotated[str, BeforeValidator(as_name)]
TopicName = Annotated[Name, AfterValidator(topic_level)]
CurveName = Annotated[str, AfterValidator(known_curve)]
Version = Annotated[int, BeforeValidator(lambda value: _version((1,), value))]
OneOrTwo = Annotated[int, BeforeValidator(lambda value: _version((1, 2), value))]
Amperes = Annotated[float, Field(ge=0, le=MAX_CURRENT_A)]
PositiveAmperes = Annotated[float, Field(gt=0, le=MAX_CURRENT_A)]
Dial = Annotated[float, Field(ge=0, le=1e5)]
GroupNumber = Annotated[int, Field(ge=1, le=255)]
Delay = Annotated[float, Field(ge=0, le=1e4)]

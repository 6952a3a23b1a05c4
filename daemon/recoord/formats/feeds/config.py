"""Defines and checks the keys of a `[[feeds]]` table in the daemon's config."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from recoord.control.policy import Section
from recoord.formats.feeds.expressions import checked
from recoord.formats.fields import TopicName
from recoord.formats.paths import File

MAX_FEEDS = 100
PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}

_KEYS = {
    "sparkplug": ("group", "rebirth", "probe_s"),
    "json": ("topic", "each", "tag", "value", "time", "time_unit", "quality", "good", "will", "max_age_s"),
}


def _topic_filter(text: str) -> str:
    levels = text.split("/")
    if not text.isprintable() or "#" in levels[:-1] or any(len(x) > 1 and set(x) & set("+#") for x in levels):
        raise ValueError("is no MQTT topic filter: + and # stand for whole levels, and # comes last")
    return text


def _one_topic(text: str) -> str:
    if set(_topic_filter(text)) & set("+#"):
        raise ValueError("should be one topic, without + or #")
    return text


def matches(topic_filter: str, topic: str) -> bool:
    wanted, levels = topic_filter.split("/"), topic.split("/")
    if wanted[-1] == "#":
        wanted, levels = wanted[:-1], levels[: len(wanted) - 1]
    return len(wanted) == len(levels) and all(x in ("+", level) for x, level in zip(wanted, levels, strict=True))


_Text = Annotated[str, Field(min_length=1, max_length=1000)]
Expression = Annotated[_Text, AfterValidator(checked)]
Codes = Annotated[list[bool | float | str], Field(min_length=1, max_length=100)]


class Will(Section):
    """Names the topic on which a gateway says that it is connected, and on which the broker publishes its will."""

    topic: Annotated[_Text, AfterValidator(_one_topic)]
    value: Expression = "@"
    online: Codes


class FeedTable(Section):
    """An entry of `[[feeds]]` says where one feed's messages arrive, how to read them, and which point list it has."""

    kind: Literal["sparkplug", "json"]
    points: File
    points_sheet: _Text | None = None
    travel_s: float = Field(3.0, ge=0, le=60)

    group: TopicName | None = None
    rebirth: bool = True
    probe_s: float = Field(300.0, ge=0)

    topic: Annotated[_Text, AfterValidator(_topic_filter)] | None = None
    each: Expression | None = None
    tag: Expression | None = None
    value: Expression = "@"
    time: Expression | None = None
    time_unit: Literal["s", "ms", "us", "ns"] = "s"
    quality: Expression | None = None
    good: Codes | None = None
    will: Will | None = None
    max_age_s: float | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        others = (key for kind, keys in _KEYS.items() if kind != self.kind for key in keys)
        if foreign := [key for key in others if key in self.model_fields_set]:
            raise ValueError(f"a {self.kind} feed takes no {', '.join(foreign)}")
        if getattr(self, needed := _KEYS[self.kind][0]) is None:
            raise ValueError(f"a {self.kind} feed needs its {needed}")
        if (self.quality is None) != (self.good is None):
            raise ValueError("quality and good go together")
        if "time_unit" in self.model_fields_set and self.time is None:
            raise ValueError("time_unit needs time")
        if "probe_s" in self.model_fields_set and self.probe_s and not self.rebirth:
            raise ValueError("probe_s asks for a birth, so it needs rebirth")
        return self

    @property
    def name(self) -> str:
        return self.group or self.topic or ""

"""The template engine, which escapes everything that is not marked otherwise."""

import math
from datetime import UTC, datetime
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from recoord import __version__


def number(value: float | None, digits: int = 3) -> str:
    if value is None or math.isnan(value):
        return "\u2013"
    return f"{value:.{digits}f}" if math.isfinite(value) else "no trip" if value > 0 else "backup first"


def clock(ts: float) -> str:
    return datetime.fromtimestamp(ts, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


@cache
def templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("recoord.report"), autoescape=True, undefined=StrictUndefined, auto_reload=False,
        trim_blocks=True, lstrip_blocks=True,
    )  # fmt: skip
    environment.filters |= {"number": number, "clock": clock}
    environment.globals["version"] = __version__
    return environment

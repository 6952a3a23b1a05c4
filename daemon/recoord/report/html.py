"""Sets up the template engine, which escapes everything that is not marked otherwise."""

import math
from datetime import UTC, datetime
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from recoord import __version__
from recoord.protection.names import listed
from recoord.report.lettering import visible


def number(value: float | None, digits: int = 3) -> str:
    if value is None or math.isnan(value):
        return "\u2013"
    return f"{value:.{digits}f}" if math.isfinite(value) else "no trip" if value > 0 else "backup first"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def clock(ts: float) -> str:
    return datetime.fromtimestamp(ts, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def _as_text(value: object) -> object:
    """Make the control characters of a plain string visible. Markup is left alone, as it has been through this."""
    return visible(value) if type(value) is str else value


@cache
def templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("recoord.report"), autoescape=True, undefined=StrictUndefined, auto_reload=False,
        trim_blocks=True, lstrip_blocks=True, finalize=_as_text,
    )  # fmt: skip
    environment.filters |= {"number": number, "clock": clock, "counted": counted, "listed": listed}
    environment.globals["version"] = __version__
    return environment

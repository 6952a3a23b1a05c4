"""Splits a line of an OpenDSS script into its parameters, and reads their values."""

import math
import operator
import re
from collections.abc import Callable, Iterator, Sequence

VALUE = r"""(?:"[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|\{[^}]*\}|(?:(?!//)[^\s,=!])+)"""
PARAMETER = re.compile(rf"[\s,]*(?:(?P<name>{VALUE})\s*=\s*)?(?P<value>{VALUE})")
_OPERATIONS: dict[str, tuple[int, Callable[..., float]]] = {
    "+": (2, operator.add), "-": (2, operator.sub), "*": (2, operator.mul), "/": (2, operator.truediv),
    "^": (2, math.pow), "sqr": (1, lambda x: x * x), "sqrt": (1, math.sqrt), "inv": (1, lambda x: 1 / x),
}  # fmt: skip
"""These operations may appear in a calculation. Each is listed with the count of its operands."""


class ScriptError(Exception):
    """A fault in a script or in a file that it names. The message that reaches the user says where it is."""


def by_prefix(names: Sequence[str]) -> dict[str, str]:
    """Map each name and each abbreviation to the name. Of two names that begin alike, OpenDSS takes the earlier."""
    lower = [name.lower() for name in names]
    return {name[:end]: name for name in reversed(lower) for end in range(1, len(name))} | {x: x for x in lower}


def parameters(text: str) -> Iterator[re.Match[str]]:
    end = 0
    while found := PARAMETER.match(text, end):
        end = found.end()
        yield found


def bare(value: str) -> str:
    """Return the value without its quotes or brackets."""
    return value[1:-1].strip() if value[0] in "\"'([{" and len(value) > 1 else value


def number(text: str) -> float:
    """Read a number, or a calculation in reverse Polish notation such as `1 60 /`."""
    stack: list[float] = []
    try:
        for word in text.lower().split():
            if word in _OPERATIONS:
                count, operation = _OPERATIONS[word]
                stack[-count:] = [operation(*stack[-count:])]
            else:
                stack.append(float(word))
    except (ValueError, TypeError, ArithmeticError):
        stack = []
    if len(stack) != 1 or not math.isfinite(stack[0]):
        raise ScriptError(f"{text[:40]!r} should be a number")
    return stack[0]

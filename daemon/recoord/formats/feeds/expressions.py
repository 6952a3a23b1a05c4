"""Checks and compiles the JMESPath expressions of a JSON feed.

They may use two more functions: `entries` and `topic`.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import jmespath
from jmespath import functions
from jmespath.exceptions import JMESPathError
from jmespath.visitor import TreeInterpreter

from recoord.control.events import BadMessageError

Search: TypeAlias = Callable[[Any], Any]
"""This is a compiled expression. It raises `BadMessageError` where a function does not fit the data."""


class Functions(functions.Functions):
    """Adds the functions `entries` and `topic` to those of JMESPath."""

    topic = ""
    """This is the topic of the message that is being read."""

    @functions.signature({"types": []}, {"types": []})
    def _func_entries(self, table: object, owner: object) -> list[dict[str, object]] | None:
        """List an object's keys, each with its value and with `owner`.

        Plain JMESPath cannot pair keys with their values, nor look up from a value to what holds it.
        """
        if not isinstance(table, dict):
            return None
        return [{"key": key, "value": value, "of": owner} for key, value in table.items()]

    @functions.signature()
    def _func_topic(self) -> str:
        return self.topic


def checked(expression: str) -> str:
    """Return the expression unchanged, or raise `ValueError` if it could never work."""
    try:
        nodes: list[Any] = [jmespath.compile(expression).parsed]
    except (JMESPathError, RecursionError) as error:
        quote = "; put a key with other characters than letters, digits and _ in double quotes"
        raise ValueError(f"is no JMESPath: {str(error).splitlines()[0].rstrip(':')}{quote}") from None
    while nodes:
        node = nodes.pop()
        nodes += [child for child in node["children"] if isinstance(child, dict)]
        if node["type"] == "function_expression":
            if (function := Functions.FUNCTION_TABLE.get(node["value"])) is None:
                raise ValueError(f"there is no function {node['value']}()")
            wanted, given = function["signature"], len(node["children"])
            if given < len(wanted) or (given > len(wanted) and not (wanted and wanted[-1].get("variadic"))):
                raise ValueError(f"{node['value']}() takes {len(wanted)} arguments, not {given}")
    return expression


def compile_search(key: str, expression: str, own: Functions) -> Search:
    """Compile an expression. `key` is its key in the config, by which error messages name it."""
    tree = jmespath.compile(expression).parsed
    if (path := _plain_path(tree)) is not None:
        return _follow(path)
    interpreter = TreeInterpreter(jmespath.Options(custom_functions=own))

    def search(data: Any) -> Any:
        try:
            return interpreter.visit(tree, data)
        except (ValueError, TypeError, ArithmeticError) as error:
            raise BadMessageError("invalid_value", f"{key}: {str(error)[-200:]}") from None

    return search


def _plain_path(node: Any) -> list[str] | None:
    """Return the keys of an expression such as `a.b`, or None if it does more than follow keys."""
    if node["type"] in ("field", "current"):
        return [node["value"]] if node["type"] == "field" else []
    paths = [_plain_path(child) for child in node["children"]] if node["type"] == "subexpression" else [None]
    return None if None in paths else [key for path in paths for key in path or ()]


def _follow(path: list[str]) -> Search:
    """Return a search that follows these keys.

    Most expressions do no more, and the interpreter would spend most of a reading's time on them.
    """

    def search(data: Any) -> Any:
        for key in path:
            data = data.get(key) if type(data) is dict else None
        return data

    return search

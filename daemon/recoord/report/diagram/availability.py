"""Says whether diagrams can be drawn. They need graphlay, which only the extra `diagram` installs."""

from functools import cache
from importlib.util import find_spec


@cache
def why_no_diagram() -> str | None:
    """Return the words to show in place of a diagram, or None if one can be drawn."""
    if find_spec("graphlay") is not None:
        return None
    return "The one-line diagram needs graphlay: install recoord with its extra, as in pip install '.[diagram]'."

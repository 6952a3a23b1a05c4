"""Writes the data of an imported study as TOML text."""

import json
from typing import Any


def as_toml(data: dict[str, Any]) -> str:
    """Return the study's text with one element to a line, which general TOML writers do not keep to."""
    lines = []
    for key, value in sorted(data.items(), key=lambda entry: isinstance(entry[1], dict)):  # A table takes all after it.
        if isinstance(value, list):
            lines += ["", f"{key} = [", *(f"  {inline(row)}," for row in value), "]"] if value else []
        elif isinstance(value, dict):
            lines += ["", f"[{key}]", *(f"{name} = {inline(inner)}" for name, inner in value.items())]
        else:
            lines.append(f"{key} = {inline(value)}")
    return "\n".join(lines) + "\n"


def inline(value: object) -> str:
    """Return a value as it stands on one line of a study."""
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {inline(inner)}' for key, inner in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(inline, value))}]"
    if isinstance(value, str):
        value = "".join(character if character.isprintable() else " " for character in value)
    return json.dumps(float(f"{value:.9g}") if isinstance(value, float) else value, ensure_ascii=False, default=str)

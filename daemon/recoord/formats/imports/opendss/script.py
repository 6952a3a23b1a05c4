"""Reads an OpenDSS script with all that it redirects to, and keeps only the commands that describe the circuit.

The engine never opens a file itself. Whatever would solve, show, save or start something is left out here.
"""

import codecs
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

MAX_SCRIPT_BYTES = 200 * 2**20
MAX_LINES = 2_000_000
MAX_DEPTH = 32
SOLVE = "solve"
"""It marks where the script solves, as switch controls act there. It is not for the engine."""

_ON_OBJECTS = ("new", "edit", "select", "batchedit", "enable", "disable", "open", "close")
_CONTINUING = ("more", "m", "~")
_PLAIN = ("clear", "var", "calcvoltagebases", "setkvbase", "makebuslist", "reprocessbuses", "setloadandgenkv",
          "allocateloads", "reconductor", "remove")  # fmt: skip
_UNSUPPORTED = ("makeposseq", "rephase", "distribute")
_OPTIONS = ("defaultbasefrequency", "basefrequency", "voltagebases", "loadmult", "allocationfactors", "cfactors",
            "numallociterations", "earthmodel", "longlinecorrection", "allowduplicates", "%normal",
            "controlmode")  # fmt: skip
_WITHOUT_BEARING = ("monitor", "sensor", "fault", "regcontrol", "capcontrol", "invcontrol", "expcontrol",
                    "gendispatcher", "storagecontroller", "upfccontrol", "espvlcontrol")  # fmt: skip
_SHAPES = {
    "loadshape": "npts=1 mult=[1]", "tshape": "npts=1 temp=[25]", "priceshape": "npts=1 price=[1]",
    "growthshape": "npts=1 year=[1] mult=[1]", "xycurve": "npts=2 xarray=[0 1000] yarray=[1 1]",
    "spectrum": "numharm=1 harmonic=[1] %mag=[100] angle=[0]",
}  # fmt: skip
"""Others refer to these by name, so each is kept as a flat one. Their data are often in further files."""

_VALUE = r"""(?:"[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|\{[^}]*\}|(?:(?!//)[^\s,=!])+)"""
_PARAMETER = re.compile(rf"[\s,]*(?:(?P<name>{_VALUE})\s*=\s*)?(?P<value>{_VALUE})")
_OUTWARD = re.compile(
    rf"(?i)(?<=[\s,])(?:debugtrace|user(?:model|data)|shaft(?:model|data)|dyna(?:dll|data))\s*=\s*{_VALUE}"
)
_ACTION = re.compile(rf"(?i)(?<=[\s,])action\s*=\s*{_VALUE}")


class ScriptError(Exception):
    """It names the file and the line."""


class Command(NamedTuple):
    place: str
    text: str


class Script:
    def __init__(self, commands: Sequence[str], options: Sequence[str]) -> None:
        """The engine's names for both, in its order, which settles what an abbreviation means."""
        self._commands, self._options = _by_prefix(commands), _by_prefix(options)
        self.passed_over: Counter[str] = Counter()
        self._folder, self._open = Path(), list[Path]()
        self._bytes = self._lines = 0
        self._kind, self._variables = "", dict[str, str]()

    def read(self, path: Path) -> Iterator[Command]:
        self._folder = path.parent
        self._open.append(path.resolve())
        in_comment = False
        for number, line in enumerate(re.split(r"\r\n|\r|\n", self._text(path)), 1):
            self._lines += 1
            if self._lines > MAX_LINES:
                raise ScriptError(
                    f"{path}: the script has more than the limit of {MAX_LINES} lines, with its redirects"
                )
            if in_comment or line.lstrip().startswith("/*"):
                in_comment = "*/" not in line
            else:
                yield from self._commands_of(f"{path}: line {number}", line.strip(" \t\x1a\x0c\xa0\ufeff"))
        self._open.pop()

    def _text(self, path: Path) -> str:
        try:
            if path.is_dir():
                raise ScriptError(f"{path}: is a directory; give the master file in it, which has `New Circuit`")
            if path.exists() and not path.is_file():
                raise ScriptError(f"{path}: is not a regular file")
            if not path.is_file():
                raise ScriptError(f"{path}: there is no such file")
            self._bytes += path.stat().st_size
            if self._bytes > MAX_SCRIPT_BYTES:
                raise ScriptError(
                    f"{path}: the script is over the limit of {MAX_SCRIPT_BYTES >> 20} MB, with its redirects"
                )
            content = path.read_bytes()
        except OSError as error:
            raise ScriptError(f"{path}: cannot be read: {error.strerror}") from None
        try:
            text = content.decode("utf-16" if content.startswith((codecs.BOM_LE, codecs.BOM_BE)) else "utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
        if text.rstrip("\0").count("\0") > len(text) / 10:  # Some tools leave a stray one behind a value.
            raise ScriptError(f"{path}: is not text; save it as UTF-8")
        return text.replace("\0", " ")

    def _commands_of(self, place: str, line: str) -> Iterator[Command]:
        if (first := _PARAMETER.match(line)) is None:
            return
        if first["name"] is not None:  # Such as Load.one.kW=5, or kW=5 for the object last named.
            names = _bare(first["name"]).lower().split(".")
            self._kind = names[0] if len(names) > 2 else self._kind
            yield from self._on_object(place, " " + line)
            return
        word, rest = self._commands.get(_bare(first["value"]).lower()), line[first.end() :]
        argument = _bare(found["value"]) if (found := _PARAMETER.match(rest)) else ""
        if word is None:
            raise ScriptError(f"{place}: OpenDSS has no command {first['value'][:40]!r}")
        if word in ("redirect", "compile"):
            yield from self._redirect(
                place, self._variables.get(argument.lower(), argument), returns=word == "redirect"
            )
        elif word == "cd":
            self._change_folder(argument)
        elif word == "set":
            yield from self._set(place, rest)
        elif word in ("solve", "solveall"):
            yield from self._set(place, rest)
            yield Command(place, SOLVE)
            self.passed_over[word] += 1
        elif word in _ON_OBJECTS or word in _CONTINUING:
            if word in _ON_OBJECTS:
                self._turn_to(argument)
            if word == "new" and self._kind in _SHAPES and found:
                yield Command(place, f"new {found['value']} {_SHAPES[self._kind]}")
            yield from self._on_object(place, word + rest)
        elif word in _PLAIN or word == "clearall":
            if word == "var":
                self._variables |= {x["name"].lower(): _bare(x["value"]) for x in _parameters(rest) if x["name"]}
            yield Command(place, word.removesuffix("all") + rest)
        elif word in _UNSUPPORTED:
            raise ScriptError(f"{place}: {word} cannot be imported; save the circuit after it, and import that")
        else:
            self.passed_over[word] += 1

    def _turn_to(self, name: str) -> None:
        """An object that is named without its class is of the class last named."""
        kind, dot, _ = self._variables.get(name.lower(), name).partition(".")
        self._kind = kind.lower() if dot else self._kind

    def _on_object(self, place: str, text: str) -> Iterator[Command]:
        text = _OUTWARD.sub("", _ACTION.sub("", text) if self._kind == "energymeter" else text).strip()
        if text and self._kind not in _WITHOUT_BEARING and self._kind not in _SHAPES:
            yield Command(place, text)

    def _set(self, place: str, rest: str) -> Iterator[Command]:
        for parameter in _parameters(rest):
            name = self._options.get((parameter["name"] or "").lower())
            if name in _OPTIONS:
                yield Command(place, f"set {name}={parameter['value']}")
            elif name in ("object", "element"):
                self._turn_to(_bare(parameter["value"]))
                yield from self._on_object(place, f"set object={parameter['value']}")
            elif name in ("class", "type"):
                self._kind = _bare(parameter["value"]).lower()
                yield from self._on_object(place, f"set class={parameter['value']}")
            elif name == "datapath":
                self._change_folder(_bare(parameter["value"]))

    def _change_folder(self, name: str) -> None:
        """One that is on its author's machine only is passed over."""
        found = _find(self._folder, name)
        self._folder = found[0] if found and found[0].is_dir() else self._folder

    def _redirect(self, place: str, name: str, *, returns: bool) -> Iterator[Command]:
        found = [x for x in _find(self._folder, name) or _find(self._folder, f"{name}.dss") if not x.is_dir()]
        if len(found) != 1:
            what = f"fits both {found[0]} and {found[1]}" if found else f"is not in {self._folder}, in any case"
            raise ScriptError(f"{place}: the file {name[:200]!r} {what}")
        if found[0].resolve() in self._open:
            raise ScriptError(f"{place}: redirects to {found[0].name} while that is being read, which would never end")
        if len(self._open) >= MAX_DEPTH:
            raise ScriptError(f"{place}: redirects are nested more than {MAX_DEPTH} deep")
        before = self._folder
        yield from self.read(found[0])
        self._folder = before if returns else found[0].parent


def _by_prefix(names: Sequence[str]) -> dict[str, str]:
    lower = [name.lower() for name in names]
    return {name[:end]: name for name in reversed(lower) for end in range(1, len(name))} | {x: x for x in lower}


def _parameters(text: str) -> Iterator[re.Match[str]]:
    end = 0
    while found := _PARAMETER.match(text, end):
        end = found.end()
        yield found


def _bare(value: str) -> str:
    return value[1:-1].strip() if value[0] in "\"'([{" and len(value) > 1 else value


def _find(folder: Path, name: str) -> list[Path]:
    """As Windows would. Of a path from another machine, the longest end that is found in `folder` counts."""
    parts = [part for part in re.split(r"[\\/]", name) if part]
    starts = [(Path("/") if name.startswith("/") else folder, parts)]
    if re.match(r"[A-Za-z]:|[\\/]", name):
        starts += [(folder, parts[first:]) for first in range(1, len(parts))]
    for start, steps in starts if parts else ():
        found = [start]
        for step in steps:
            found = [inner for outer in found for inner in _entries(outer, step)]
        if found:
            return found
    return []


def _entries(folder: Path, name: str) -> list[Path]:
    try:
        if (folder / name).exists():
            return [folder / name]
        return sorted(entry for entry in folder.iterdir() if entry.name.casefold() == name.casefold())
    except (OSError, ValueError):
        return []

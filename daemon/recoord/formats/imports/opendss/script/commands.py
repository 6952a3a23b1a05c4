"""Reads an OpenDSS script with all that it redirects to, and keeps only the commands that describe the circuit.

The engine never opens a file itself. Whatever would solve, show, save or start something is left out here.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from recoord.formats.imports.opendss.script.files import Files, find
from recoord.formats.imports.opendss.script.shapes import SHAPE_CLASSES, Shapes
from recoord.formats.imports.opendss.script.syntax import PARAMETER, VALUE, ScriptError, bare, by_prefix, parameters

MAX_LINES = 2_000_000
MAX_DEPTH = 32
SOLVE = "solve"
"""This marks where the script solves, as switch controls act there. It is not passed to the engine."""

_ON_OBJECTS = ("new", "edit", "select", "batchedit", "enable", "disable", "open", "close")
_CONTINUING = ("more", "m", "~")
_PLAIN = ("clear", "clearall", "var", "calcvoltagebases", "setkvbase", "makebuslist", "reprocessbuses",
          "setloadandgenkv", "allocateloads", "reconductor", "remove")  # fmt: skip
_UNSUPPORTED = ("makeposseq", "rephase", "distribute")
_OPTIONS = ("defaultbasefrequency", "basefrequency", "voltagebases", "loadmult", "allocationfactors", "cfactors",
            "numallociterations", "earthmodel", "longlinecorrection", "allowduplicates", "%normal",
            "controlmode", "genmult", "year", "%growth")  # fmt: skip
_WITHOUT_BEARING = ("monitor", "fault", "invcontrol", "expcontrol", "gendispatcher", "storagecontroller",
                    "upfccontrol", "espvlcontrol")  # fmt: skip
_VOLTAGE_CONTROLS = ("regcontrol", "capcontrol")
_FLAT_CURVES = {
    "tshape": "npts=1 temp=[25]", "priceshape": "npts=1 price=[1]", "xycurve": "npts=2 xarray=[0 1000] yarray=[1 1]",
    "spectrum": "numharm=1 harmonic=[1] %mag=[100] angle=[0]",
}  # fmt: skip
"""Others refer to these by name, so each is kept as a flat one. Their data are often in further files."""

_OUTWARD = re.compile(
    rf"(?i)(?<=[\s,])(?:debugtrace|user(?:model|data)|shaft(?:model|data)|dyna(?:dll|data))\s*=\s*{VALUE}"
)
_ACTION = re.compile(rf"(?i)(?<=[\s,])action\s*=\s*{VALUE}")


class Command(NamedTuple):
    """A command for the engine, with the file and the line that it came from."""

    place: str
    text: str


class Script:
    """Reads a script into the commands that the engine is given, and keeps its shapes and voltage controls apart."""

    def __init__(self, commands: Sequence[str], options: Sequence[str]) -> None:
        """Take the engine's names of commands and options in its order, which settles what an abbreviation means."""
        self._commands, self._options = by_prefix(commands), by_prefix(options)
        self.passed_over: Counter[str] = Counter()
        self._folder, self._open = Path(), list[Path]()
        self._files, self._lines = Files("the script, with its redirects,"), 0
        self._kind, self._variables = "", dict[str, str]()
        self.shapes = Shapes(self._variables)
        self.voltage_controls: list[Command] = []
        """These commands set up the controls of regulators and capacitors. They are held back, as they move taps."""
        self.solves_yearly = False

    def read(self, path: Path) -> Iterator[Command]:
        if path.is_dir():
            raise ScriptError(f"{path}: is a directory; give the master file in it, which has `New Circuit`")
        self._folder = path.parent
        self._open.append(path.resolve())
        in_comment = False
        for number, line in enumerate(self._files.lines(path), 1):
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

    def _commands_of(self, place: str, line: str) -> Iterator[Command]:
        if (first := PARAMETER.match(line)) is None:
            return
        if first["name"] is not None:  # Such as Load.one.kW=5, or kW=5 for the object last named.
            names = bare(first["name"]).lower().split(".")
            self._kind = names[0] if len(names) > 2 else self._kind
            if self._kind in SHAPE_CLASSES and len(names) > 1:
                self.shapes.choose("edit", self._kind, ".".join(names[len(names) > 2 : -1]))
                line = names[-1] + line[first.end("name") :]
            yield from self._on_object(place, " " + line, line)
            return
        word, rest = self._commands.get(bare(first["value"]).lower()), line[first.end() :]
        argument = bare(found["value"]) if (found := PARAMETER.match(rest)) else ""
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
            properties = rest
            if word in _ON_OBJECTS and found:
                self._turn_to(argument, word)
                properties = rest[found.end() :] if word in ("new", "edit", "batchedit") else ""
            if word == "new" and self._kind in _FLAT_CURVES and found:
                yield Command(place, f"new {found['value']} {_FLAT_CURVES[self._kind]}")
            yield from self._on_object(place, word + rest, properties)
        elif word in _PLAIN:
            if word == "var":
                self._variables |= {x["name"].lower(): bare(x["value"]) for x in parameters(rest) if x["name"]}
            elif word in ("clear", "clearall"):
                self.shapes.clear()
                self.voltage_controls.clear()
            yield Command(place, word.removesuffix("all") + rest)
        elif word in _UNSUPPORTED:
            raise ScriptError(f"{place}: {word} cannot be imported; save the circuit after it, and import that")
        else:
            self.passed_over[word] += 1

    def _turn_to(self, name: str, verb: str = "select") -> None:
        """Make this the object that further commands edit. If its class is not given, it is the class last named."""
        kind, dot, own = self._variables.get(name.lower(), name).partition(".")
        self._kind = kind.lower() if dot else self._kind
        if self._kind in SHAPE_CLASSES:
            self.shapes.choose(verb, self._kind, own if dot else kind)

    def _on_object(self, place: str, text: str, properties: str = "") -> Iterator[Command]:
        """Pass on, hold back or drop a command on the present object. `properties` is the part that sets properties."""
        if self._kind in SHAPE_CLASSES:
            yield from (Command(place, own) for own in self.shapes.edit(properties, self._folder, place))
            return
        text = _OUTWARD.sub("", _ACTION.sub("", text) if self._kind == "energymeter" else text).strip()
        if text and self._kind in _VOLTAGE_CONTROLS:
            self.voltage_controls.append(Command(place, text))
        elif text and self._kind not in _WITHOUT_BEARING and self._kind not in _FLAT_CURVES:
            yield Command(place, text)

    def _set(self, place: str, rest: str) -> Iterator[Command]:
        for parameter in parameters(rest):
            name = self._options.get((parameter["name"] or "").lower())
            if name in _OPTIONS:
                yield Command(place, f"set {name}={parameter['value']}")
            elif name in ("object", "element"):
                self._turn_to(bare(parameter["value"]))
                yield from self._on_object(place, f"set object={parameter['value']}")
            elif name in ("class", "type"):
                self._kind = bare(parameter["value"]).lower()
                yield from self._on_object(place, f"set class={parameter['value']}")
            elif name == "mode":
                self.solves_yearly |= bare(parameter["value"]).lower().startswith("y")
            elif name == "datapath":
                self._change_folder(bare(parameter["value"]))

    def _change_folder(self, name: str) -> None:
        """Change to this folder, unless it exists only on the machine of the script's author."""
        found = find(self._folder, name)
        self._folder = found[0] if found and found[0].is_dir() else self._folder

    def _redirect(self, place: str, name: str, *, returns: bool) -> Iterator[Command]:
        found = [x for x in find(self._folder, name) or find(self._folder, f"{name}.dss") if not x.is_dir()]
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

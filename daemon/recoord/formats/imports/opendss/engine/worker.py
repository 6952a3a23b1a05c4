"""Runs OpenDSS's engine in a process of its own, which can open no file, and whose crash is only an error."""

import importlib.util
import os
import resource
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

from recoord.formats.errors import InputError
from recoord.formats.imports.opendss.circuit import Circuit
from recoord.formats.imports.opendss.engine.peaks import Scaling
from recoord.formats.imports.opendss.engine.readout import Reader
from recoord.formats.imports.opendss.engine.switching import operate_switches
from recoord.formats.imports.opendss.script.commands import SOLVE, Script
from recoord.formats.imports.opendss.script.syntax import ScriptError

MAX_SECONDS = 300
MAX_MEMORY_BYTES = 4 * 2**30
_DEFINED_TWICE = 266


def read_circuit(path: Path) -> Circuit:
    """Build the script's circuit in a process of its own and return it, or raise `InputError`."""
    if importlib.util.find_spec("dss") is None:
        raise InputError(path, "this import needs OpenDSS's engine: pip install 'recoord[opendss]'")
    # With -P, a Python file beside the script is not taken for a module.
    command = [sys.executable, "-B", "-P", "-m", __name__, str(path)]
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=MAX_SECONDS, check=False,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )  # fmt: skip
    except subprocess.TimeoutExpired:
        raise InputError(path, f"OpenDSS did not finish it within the limit of {MAX_SECONDS} s") from None
    if done.returncode:
        last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:300]
        how = signal.strsignal(-done.returncode) if done.returncode < 0 else last
        raise InputError(path, f"OpenDSS crashed on it: {how}")
    circuit = Circuit.model_validate_json(done.stdout)
    if circuit.problems:
        raise InputError(None, circuit.problems)
    return circuit


def _build(path: Path) -> Circuit:
    dss: Any = importlib.import_module("dss")
    engine, names = dss.DSS, dss.DSS.Executive
    engine.AllowForms = engine.AllowEditor = engine.AllowChangeDir = engine.AllowDOScmd = False
    script = Script(
        [names.Command(number + 1) for number in range(names.NumCommands)],
        [names.Option(number + 1) for number in range(names.NumOptions)],
    )
    commands, place, scaling = list(script.read(path)), str(path), Scaling()
    # A property can be abbreviated, or given by its position. So one that names a trace file or a library may have
    # passed the script's filter, and this is what stops it.
    resource.setrlimit(resource.RLIMIT_NOFILE, (0, 0))
    try:
        for place, text in commands:  # noqa: B007
            if text == SOLVE:
                operate_switches(engine)
                scaling = scaling.raised_to(engine)
                continue
            try:
                engine.Text.Command = text
            except dss.DSSException as error:
                if error.args[0] != _DEFINED_TWICE:
                    raise
                engine.Text.Command = "edit" + text.removeprefix("new")
            if not engine.NumCircuits:
                scaling = Scaling()
        place = str(path)
        if not engine.NumCircuits:
            raise ScriptError(f"{path}: defines no circuit; import the master file, which has `New Circuit`")
        operate_switches(engine)
        circuit = Reader(engine).read(script, scaling.raised_to(engine))
    except dss.DSSException as error:
        raise ScriptError(f"{place}: OpenDSS says: {' '.join(str(error.args[-1]).split())[:300]}") from None
    circuit.problems = [f"{path}: {text}" for text in circuit.problems]
    if script.passed_over:
        circuit.notes[f"Not carried out: {', '.join(script.passed_over)}"] = script.passed_over.total()
    return circuit


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_DATA, (MAX_MEMORY_BYTES, MAX_MEMORY_BYTES))
    with os.fdopen(os.dup(1), "w", encoding="utf-8") as answer:
        os.dup2(2, 1)  # The engine prints its warnings.
        try:
            answer.write(_build(Path(sys.argv[1])).model_dump_json())
        except ScriptError as fault:
            answer.write(Circuit(problems=[str(fault).encode(errors="replace").decode()]).model_dump_json())

"""Lets OpenDSS's switch controls act as they do in a solve, without solving."""

from typing import Any

from recoord.formats.imports.opendss.engine.elements import Elements

CONTROLS_OFF = -1
"""In this control mode of the engine, no control acts."""


def operate_switches(engine: Any) -> None:
    """Let the switch controls act. Relays, reclosers and fuses are held back, as they have no currents to measure."""
    if not engine.NumCircuits:
        return
    circuit = engine.ActiveCircuit
    if not circuit.SwtControls.Count or circuit.Solution.ControlMode == CONTROLS_OFF:
        return
    active = circuit.ActiveDSSElement.Name
    with Elements(engine).without("relay", "recloser", "fuse"):
        circuit.Solution.SampleControlDevices()
        circuit.CtrlQueue.DoAllQueue()
    engine.Text.Command = f'set object="{active}"'  # The script may go on editing it with `~`.

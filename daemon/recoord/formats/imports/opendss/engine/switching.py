"""Lets OpenDSS's switch controls act as they do in a solve, without solving."""

from typing import Any

_CONTROLS_OFF = -1


def operate_switches(engine: Any) -> None:
    """Relays, reclosers and fuses are held back meanwhile, as there are no currents for them to measure."""
    if not engine.NumCircuits:
        return
    circuit = engine.ActiveCircuit
    if not circuit.SwtControls.Count or circuit.Solution.ControlMode == _CONTROLS_OFF:
        return
    kinds = {"relay": circuit.Relays, "recloser": circuit.Reclosers, "fuse": circuit.Fuses}
    active = circuit.ActiveDSSElement.Name
    held = [f"{kind}.{device.Name}" for kind, devices in kinds.items() for device in devices]
    for name in held:
        circuit.Disable(name)
    circuit.Solution.SampleControlDevices()
    circuit.CtrlQueue.DoAllQueue()
    for name in held:
        circuit.Enable(name)
    engine.Text.Command = f'set object="{active}"'  # The script may go on editing it with `~`.

"""What each single transfer, closing one switch and opening another, would do to the protection."""

from collections.abc import Mapping
from typing import NamedTuple

from recoord.control.study import Study
from recoord.network.model import Network
from recoord.network.tracing import trace
from recoord.protection.checker import Violation, check_feeder
from recoord.protection.settings import Setting
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver
from recoord.solver.result import Solution


class Transfer(NamedTuple):
    close: str
    open: str


class Outcome(NamedTuple):
    transfer: Transfer
    solution: Solution
    violations: tuple[Violation, ...]
    """Of the present settings. A relay that the transfer brings into service may have none."""
    held: tuple[str, ...]

    @property
    def status(self) -> str:
        return "held" if self.held else self.solution.status

    @property
    def solvable(self) -> bool:
        return self.solution.solved and not self.held

    @property
    def survives(self) -> bool:
        return not self.violations and not self.held


def transfers(network: Network) -> list[Transfer]:
    """Each open switch that closes a loop, with each switch that opens that loop again."""
    normal, edges = network.normal_positions, network.graph.edges
    meshed = {switch.id for mesh in trace(network, normal).meshes for switch in mesh.switches(edges)}
    return [
        Transfer(tie, switch.id)
        for tie, closed in normal.items()
        if not closed
        for mesh in trace(network, normal | {tie: True}).meshes
        for switch in mesh.switches(edges)
        if switch.id != tie and switch.id not in meshed
    ]


def assess(
    study: Study, transfer: Transfer, present: Mapping[str, Setting], solver: Solver, budget_s: float
) -> Outcome:
    layout = study.layout({transfer.close: True, transfer.open: False})
    feeders = layout.radial_feeders
    violations = tuple(v for feeder in feeders for v in check_feeder(feeder, present).violations)
    held = tuple(dict.fromkeys(layout.zones.held.values()))
    return Outcome(transfer, solver.solve(feeders, Deadline.after(budget_s)), violations, held)

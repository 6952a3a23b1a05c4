"""What each single transfer, closing one switch and opening another, would do to the protection."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from recoord.control.study import Study
from recoord.network.model import Network, Switch
from recoord.network.next_states import Surveyor, Switching
from recoord.network.tracing import trace
from recoord.protection.checker import Violation, check_feeder
from recoord.protection.readiness import Duty, NextState, Shortfall, shortfalls
from recoord.protection.settings import Setting
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver
from recoord.solver.result import Solution


class Transfer(NamedTuple):
    close: str
    open: str | None
    """None where closing restores a dead section."""

    @property
    def switching(self) -> Switching:
        return Switching((self.close,), () if self.open is None else (self.open,))


class Outcome(NamedTuple):
    transfer: Transfer
    solution: Solution
    violations: tuple[Violation, ...]
    """Of the present settings. A relay that the transfer brings into service may have none."""
    held: tuple[str, ...]
    credible: bool
    stable: bool
    """The network can carry its load at all."""
    shortfalls: list[Shortfall]

    @property
    def status(self) -> str:
        return "held" if self.held else self.solution.status

    @property
    def solvable(self) -> bool:
        return self.solution.solved and not self.held

    @property
    def survives(self) -> bool:
        return not self.violations and not self.held

    @property
    def ready(self) -> bool:
        return self.stable and not self.held and not self.shortfalls

    @property
    def trips(self) -> list[str]:
        return [shortfall.duty.relay for shortfall in self.shortfalls if shortfall.kind == "trips"]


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


def restorations(network: Network) -> list[Transfer]:
    """Each open switch with a dead section behind it."""
    supply = trace(network, network.normal_positions).supply
    switches = (edge for edge in network.graph.edges if isinstance(edge.part, Switch))
    return [Transfer(x.part.id, None) for x in switches if (x.start in supply) != (x.end in supply)]


def assess(
    study: Study, network: Network, moves: Iterable[Transfer], present: Mapping[str, Setting], budget_s: float
) -> Iterator[Outcome]:
    """Each state is derived whole, and so is a check on the daemon's quicker look ahead."""
    solver, surveyor = Solver(), Surveyor(network, network.normal_positions)
    possible: dict[str, Sequence[Setting]] = {name: [setting] for name, setting in present.items()}
    for transfer in moves:
        layout, (loading,) = study.layout(transfer.switching.positions), surveyor.loadings([transfer.switching])
        feeders, held = layout.radial_feeders, tuple(dict.fromkeys(layout.zones.held.values()))
        violations = tuple(v for feeder in feeders for v in check_feeder(feeder, present).violations)
        flows_a = dict(
            zip((placement.device.id for placement in network.placements), loading.relay_a.tolist(), strict=True)
        )
        duties = tuple(
            Duty(x.id, x.load_a, x.fault_min_a, round(flows_a[x.id], 2)) for feeder in feeders for x in feeder.relays
        )
        short = shortfalls(study.rules, study.by_id, NextState(str(transfer.switching), "transfer", duties), possible)
        solution = solver.solve(feeders, Deadline.after(budget_s))
        yield Outcome(transfer, solution, violations, held, loading.credible and not held, loading.stable, short)

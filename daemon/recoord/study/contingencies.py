"""Works out what each single transfer, which closes one switch and opens another, would do to the protection."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from itertools import groupby, islice
from typing import NamedTuple

from recoord.network.model import Network
from recoord.network.plant import Switch
from recoord.network.state import NORMAL_STATE, NetworkState
from recoord.network.topology.regions import Region, Regions, joined
from recoord.network.topology.tracing import trace
from recoord.network.transfers.next_states import Loading, Surveyor, Switching
from recoord.network.transfers.splicing import Splicer
from recoord.protection.checker import Violation, check_feeder
from recoord.protection.harm import HARMS, Harm, harm_of
from recoord.protection.problem import Problem, problems_of
from recoord.protection.readiness import NextState, Shortfall, duties_of, shortfalls
from recoord.protection.settings import Setting
from recoord.solver.deadline import Deadline, now_s
from recoord.solver.engine import Solver
from recoord.solver.result import FeederResult, Solution
from recoord.study.study import Study

_BATCH = 64
_REMEMBERED_REGIONS, _REMEMBERED_FEEDERS = 16, 1024
_HARM_OF_SHORTFALL: dict[str, Harm] = {"trips": "trips", "unset": "unfit"}


class Transfer(NamedTuple):
    """One switch to close, and one to open."""

    close: str
    open: str | None
    """The switch to open. It is None where the closing restores a dead section."""

    @property
    def switching(self) -> Switching:
        return Switching((self.close,), () if self.open is None else (self.open,))


class Fault(NamedTuple):
    """One thing that would be wrong with the present settings after a transfer. It is not a fault in the network."""

    harm: Harm
    relay: str
    message: str


class Outcome(NamedTuple):
    """What one transfer leads to: the best settings for that state, and how the present ones would fare in it."""

    transfer: Transfer
    solution: Solution
    violations: tuple[Violation, ...]
    """The rules that the present settings would break. A relay that the transfer energises may have no setting."""
    held: tuple[str, ...]
    """These are the reasons why any feeders would have to be left alone in that state."""
    credible: bool
    stable: bool
    """Whether the network can carry its load at all."""
    shortfalls: list[Shortfall]
    faults: list[Fault]
    """This lists all that is wrong with the present settings there, the worst first."""

    @property
    def harm(self) -> Harm | None:
        return next((harm for harm, _, _ in self.faults), None)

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
    """Return each open switch that closes a loop, paired with each switch that opens that loop again."""
    regions, opened = Regions(network), dict[str, list[str]]()
    for region, ties in regions.ties(regions.split()).items():
        part = regions.network_of(region.cells)
        meshed = set(_looped(part, NORMAL_STATE)) if ties else set()
        for tie in ties:
            looped = _looped(part, NORMAL_STATE.switched(part, {tie: True}))
            opened[tie] = [x for x in looped if x != tie and x not in meshed]
    return [Transfer(tie, name) for tie in network.normal_positions for name in opened.get(tie, ())]


def _looped(network: Network, state: NetworkState) -> list[str]:
    parts = (network.graph.edges[index].part for index in sorted(trace(network, state).on_cycles))
    return [part.id for part in parts if isinstance(part, Switch)]


def restorations(network: Network) -> list[Transfer]:
    """Return the closing of each open switch that has a dead section behind it."""
    supply = trace(network).supply
    switches = (edge for edge in network.graph.edges if isinstance(edge.part, Switch))
    return [Transfer(x.part.id, None) for x in switches if (x.start in supply) != (x.end in supply)]


class _Judged(NamedTuple):
    """One feeder in one state, with its best settings and the verdict on the present ones."""

    feeder: Problem
    result: FeederResult
    violations: tuple[Violation, ...]
    faults: list[Fault]
    """This has the harm of each violation."""
    shortfalls: list[Shortfall]
    """Where the present settings are not ready for this state. This is empty until the load flow is known."""


def assess(
    study: Study, moves: Iterable[Transfer], present: Mapping[str, Setting], budget_s: float
) -> Iterator[Outcome]:
    """Yield the outcome of each transfer.

    Each state gets all its zones and currents, so this is also a check on the daemon's quicker look ahead.
    """
    assessor = _Assessor(study, present, budget_s)
    for region, own in groupby(moves, assessor.region_of):
        while batch := list(islice(own, _BATCH)):
            yield from assessor.outcomes(region, batch)


class _Assessor:
    """Works out the outcomes of transfers.

    The feeders in regions that a transfer does not touch are judged only once.
    """

    def __init__(self, study: Study, present: Mapping[str, Setting], budget_s: float) -> None:
        self._study, self._present, self._budget_s = study, present, budget_s
        self._regions, self._normal = study.regions, study.regions.split()
        self._possible = {name: [setting] for name, setting in present.items()}
        self._place = {name: place for place, name in enumerate(study.need_network().devices)}
        self._solvers, self._layout = (Solver("exact"), Solver()), study.layout()
        self._tools, self._as_normal = lru_cache(_REMEMBERED_REGIONS)(self._new_tools), cache(self._judged_as_normal)
        self._solved = lru_cache(_REMEMBERED_FEEDERS)(self._solve)

    def region_of(self, transfer: Transfer) -> Region:
        return joined(self._regions.touched(self._normal, transfer.switching.positions))

    def outcomes(self, region: Region, moves: Sequence[Transfer]) -> Iterator[Outcome]:
        others = [x for own in self._normal if own.cells.isdisjoint(region.cells) for x in self._as_normal(own)]
        surveyor, _ = self._tools(region)
        with ThreadPoolExecutor(1) as helper:  # Load flows need no GIL.
            loadings = helper.submit(surveyor.loadings, [transfer.switching for transfer in moves])
            states = [self._after(region, transfer) for transfer in moves]
        for transfer, (solved, held, solve_s), loading in zip(moves, states, loadings.result(), strict=True):
            judged = sorted(others + self._judged(region, solved, loading), key=lambda x: self._place[x.feeder.id])
            short = [shortfall for x in judged for shortfall in x.shortfalls]
            faults = [Fault(_HARM_OF_SHORTFALL.get(x.kind, "thin"), x.duty.relay, str(x)) for x in short]
            faults += (fault for x in judged for fault in x.faults)
            yield Outcome(
                transfer, Solution(tuple(x.result for x in judged), solve_s),
                tuple(violation for x in judged for violation in x.violations), held, loading.credible and not held,
                loading.stable, short, sorted(faults, key=lambda fault: HARMS.index(fault.harm)),
            )  # fmt: skip

    def _new_tools(self, region: Region) -> tuple[Surveyor, Splicer]:
        network = self._regions.network_of(region.cells)
        return Surveyor(network), Splicer(network)

    def _after(self, region: Region, transfer: Transfer) -> tuple[list[_Judged], tuple[str, ...], float]:
        began_s, (feeders, held) = now_s(), self._feeders_after(region, transfer)
        return self._solved_in(region, feeders), held, now_s() - began_s

    def _feeders_after(self, region: Region, transfer: Transfer) -> tuple[Iterable[Problem], tuple[str, ...]]:
        """Return the radial feeders after a transfer, at least those of the region, and why any others are held."""
        (tie, opened), is_normal = transfer, self._study.state == NORMAL_STATE and not self._layout.zones.held
        if opened is not None and is_normal and (case := self._tools(region)[1].case_after(tie, opened)):
            return problems_of(self._study.rules, map(self._study.by_id.__getitem__, case.roles), case), ()
        layout = self._study.layout(transfer.switching.positions)
        return layout.radial_feeders, tuple(dict.fromkeys(layout.zones.held.values()))

    def _judged_as_normal(self, region: Region) -> list[_Judged]:
        if not (solved := self._solved_in(region, self._layout.radial_feeders)):
            return []
        return self._judged(region, solved, self._new_tools(region)[0].loadings([Switching()])[0])

    def _solved_in(self, region: Region, feeders: Iterable[Problem]) -> list[_Judged]:
        devices = self._regions.network_of(region.cells).devices
        return [self._solved(feeder) for feeder in feeders if feeder.id in devices]

    def _judged(self, region: Region, solved: Iterable[_Judged], loading: Loading) -> list[_Judged]:
        study, judged = self._study, []
        flows_a = dict(zip(self._regions.network_of(region.cells).devices, loading.relay_a.tolist(), strict=True))
        for one in solved:
            duties = tuple(x._replace(flow_a=round(flows_a[x.relay], 2)) for x in duties_of(one.feeder).values())
            short = shortfalls(study.rules, study.by_id, NextState("", "transfer", duties), self._possible)
            judged.append(one._replace(shortfalls=short))
        return judged

    def _solve(self, feeder: Problem) -> _Judged:
        """Solve a feeder by the exact search. The HPHA is tried only if that runs out of time."""
        for solver in self._solvers:
            (result,) = solver.solve([feeder], Deadline.after(self._budget_s)).feeders
            if result.status != "unknown":
                break
        broken = check_feeder(feeder, self._present).violations
        faults = [Fault(harm_of(feeder, x, self._present), x.relays[0], x.message) for x in broken]
        return _Judged(feeder, result, broken, faults, [])

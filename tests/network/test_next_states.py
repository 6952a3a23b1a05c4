import random
import warnings
from dataclasses import replace

import pandapower
import pytest

from recoord.network.loads.loadflow import LoadFlow
from recoord.network.state import NORMAL_STATE, NetworkState
from recoord.network.transfers.next_states import Surveyor, Switching
from recoord.protection.readiness import shortfalls
from recoord.solver.engine import Solver
from recoord.study.assessment import Assessment
from recoord.study.contingencies import transfers
from recoord.study.outlook import Look, NextStateFinder
from tests.support.bench import Bench
from tests.support.grids import grid, random_grid, two_feeders
from tests.support.networks import as_study, line_switches, published
from tests.support.simbench_grids import semiurban


def phase_currents(zones):
    return {name: role.phase for name, role in zones.case.roles.items()}


def prospects(network, moved=None):
    state = NORMAL_STATE.switched(network, moved or {})
    return {p.switching: p for p in Surveyor(network, state).prospects(state.open_switches(network))}


@pytest.mark.parametrize("seed", range(40))
def test_the_quick_look_asks_at_least_what_deriving_every_state_does(seed):
    """Every pair of a closing and an opening is tried, from a state with a dead section in half of the cases."""
    rng = random.Random(seed)
    study = random_grid(rng, generators=seed % 3 == 0)
    network, normal = study.network, study.network.normal_positions
    moved = {rng.choice([x for x in normal if normal[x]]): False} if seed % 2 else {}
    now, found = normal | moved, prospects(network, moved)
    present = phase_currents(study.layout(moved).zones)
    heaviest_a = {name: relay.load_a for name, relay in present.items()}
    weakest_a = {name: relay.fault_min_a for name, relay in present.items()}
    for duty in (duty for prospect in found.values() for duty in prospect.duties):
        heaviest_a[duty.relay] = max(duty.load_a, heaviest_a.get(duty.relay, 0.0))
        weakest_a[duty.relay] = min(duty.fault_min_a, weakest_a.get(duty.relay, 1e9))
    slack = 1.03 if network.generators else 1.00001  # Generators that move change other feeders' faults a little.
    openings = [(), *((x,) for x in now if now[x])]
    every = [Switching((tie,), opened) for tie in now if not now[tie] for opened in openings]
    for switching, loading in zip(every, Surveyor(network, study.switched(now).state).loadings(every), strict=True):
        zones = study.layout(now | switching.positions).zones
        assert switching not in found or (loading.credible and not zones.held)
        relays = phase_currents(zones) if loading.credible and not zones.held else {}
        for name, relay in relays.items():
            assert heaviest_a[name] >= relay.load_a - 0.011 and weakest_a[name] <= relay.fault_min_a * slack
        for duty in found[switching].duties if switching in found else ():
            assert duty.load_a == pytest.approx(relays[duty.relay].load_a, abs=0.011)
            assert network.generators or duty.fault_min_a == pytest.approx(relays[duty.relay].fault_min_a, rel=1e-5)


def test_a_transfer_that_overloads_a_line_is_not_credible():
    assert [len(prospects(two_feeders(rating_a=rating_a).network)) for rating_a in (None, 210, 200)] == [2, 2, 0]


def test_a_line_that_is_overloaded_already_rules_out_only_what_adds_to_it():
    feeders = {"A": [(1, 1)], "B": [(1, 1)], "C": [(1, 9)]}
    study = grid(feeders, [("A1", "B1"), ("B1", "C1")], relays=["QA1", "QB1", "QC1"], rating_a=200)
    assert {str(switching) for switching in prospects(study.network)} == {
        "closing QA1-B1 and opening QA1",
        "closing QA1-B1 and opening QB1",
    }


def test_a_dead_section_that_is_too_much_can_be_restored_in_part():
    study = grid({"A": [(1, 1)], "B": [(1, 6), (1, 2)]}, [("A1", "B2")], relays=["QA1", "QB1"], rating_a=220)
    found = prospects(study.network, {"QB1": False})
    assert Switching(("QA1-B2",)) not in found
    assert found[Switching(("QA1-B2",), ("QB2",))].duties[0].load_a == pytest.approx(88.3, abs=0.1)


def test_a_switching_costs_only_its_own_regions_next_states():
    one, other = two_feeders().network, grid({"C": [(1, 1)], "D": [(1, 1)]}, [("C1", "D1")], relays=["QC1"]).network
    both = _side_by_side(one, other)
    steps = []
    finder = NextStateFinder(both, lambda: steps.append(None))
    counts = []
    for look in (Look(), Look(), Look(NetworkState.of({"QD1": False}))):
        steps.clear()
        assert "closing QA1-B1 and opening QA1" in {state.name for state in finder.look(look).states}
        counts.append(len(steps))
    assert counts[1] == 0 < counts[2] < counts[0]


def _side_by_side(one, other):
    def moved(part, *keys):
        return replace(part, **{key: "bar2" for key in keys if getattr(part, key) == "bar"})

    return replace(
        one,
        bus_kv=one.bus_kv | {"bar2": 20.0} | other.bus_kv,
        lines=(*one.lines, *(moved(line, "from_bus") for line in other.lines)),
        sources=(*one.sources, *(moved(source, "bus") for source in other.sources)),
        loads=one.loads + other.loads,
        switches=(*one.switches, *(moved(switch, "bus") for switch in other.switches)),
        placements=one.placements + other.placements,
    )


def with_mid_feeder_relays(name):
    if name == "semiurban":
        return semiurban()
    net = published(name)
    placed = line_switches(net)
    if name == "case33bw":
        return net, [switch for switch, (line, _, _) in placed.items() if line in (0, 2, 5, 10, 17, 21, 24, 28)]
    heads = [int(switch) for switch in net.switch.index[net.switch.type == "CB"]]
    return net, heads + random.Random(2).sample(sorted(placed.keys() - set(heads)), 14)


def pandapower_currents_a(net, relays, positions):
    """Through each relay, with the generators off. None if there is no solution."""
    net.switch["closed"] = [positions[f"sw{number}"] for number in net.switch.index]
    net.sgen["in_service"] = False
    try:
        with warnings.catch_warnings(action="ignore"):
            pandapower.runpp(net, numba=False, max_iteration=30)
    except pandapower.LoadflowNotConverged:
        return None
    lines = net.switch.element[relays].to_numpy()
    at_from = net.line.from_bus[lines].to_numpy() == net.switch.bus[relays].to_numpy()
    ends_ka = net.res_line.loc[lines].fillna(0.0)
    return dict(zip((f"sw{n}" for n in relays), 1e3 * ends_ka.i_from_ka.where(at_from, ends_ka.i_to_ka), strict=True))


def test_the_load_flow_is_pandapowers(tmp_path):
    net, relays = with_mid_feeder_relays("case33bw")
    network = as_study(net, relays, tmp_path).network
    states = [network.normal_positions | transfer.switching.positions for transfer in transfers(network)[::5]]
    flows = LoadFlow(network).run([NORMAL_STATE.switched(network, positions) for positions in states])
    for positions, ours_a, stable in zip(states, flows.relay_a, flows.stable, strict=True):
        theirs_a = pandapower_currents_a(net, relays, positions)
        assert stable == (theirs_a is not None)
        assert not stable or ours_a.tolist() == pytest.approx([*theirs_a.values()], rel=1e-3, abs=0.01)


@pytest.mark.parametrize(
    ("name", "every"),
    [
        ("case33bw", 4),
        *(pytest.param(name, 1, marks=pytest.mark.slow) for name in ("case33bw", "mv_oberrhein", "semiurban")),
    ],
)
def test_no_transfer_that_is_called_ready_puts_a_relay_above_its_pickup_out_or_back(name, every, tmp_path):
    """The daemon follows each transfer, and changes for any gain. pandapower judges both ways."""
    net, relays = with_mid_feeder_relays(name)
    study = as_study(net, relays, tmp_path)
    normal, assessment = study.network.normal_positions, Assessment(study)
    first = assessment.solve(Solver(), 600).settings
    possible = {relay: [setting] for relay, setting in first.items()}
    ready = {x.name for x in assessment.outlook.states if not shortfalls(study.rules, study.by_id, x, possible)}
    credible = [switching for switching in prospects(study.network) if switching.open]
    chosen = [switching for switching in credible if str(switching) in ready]
    assert len(chosen) >= 0.95 * len(credible) > 40
    finder = NextStateFinder(study.network)
    normal_a, nearest = pandapower_currents_a(net, relays, normal), 0.0
    for switching in chosen[::every]:
        moved_a = pandapower_currents_a(net, relays, normal | switching.positions)
        bench = Bench(study, first=first, finder=finder, min_gain=0.0, min_interval_s=0.0, change_cost_s=0.0)
        for switch, closed in switching.positions.items():
            bench.switch(switch, closed)
        back = bench.controller.readiness.summary()
        assert back.unknown is None
        shares = [moved_a[relay] / first[relay].pickup_a for relay in first]
        shares += [moved_a[command.relay] / command.setting.pickup_a for command in bench.commands]
        assert "the normal state" not in back.not_ready
        shares += [normal_a[relay] / setting.pickup_a for relay, setting in bench.in_force.items()]
        nearest = max(nearest, *shares)
    print(f"{name}: ready for {len(chosen)} of {len(credible)}; at most {nearest:.1%} of a pickup")
    assert 0.6 < nearest < 1

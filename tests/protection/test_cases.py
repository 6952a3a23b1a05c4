"""Problems with several cases, in which one set of settings has to serve every state of the network."""

import random
import re
from dataclasses import replace

import pytest

from recoord.protection.cases import Case
from recoord.protection.checker import check_feeder
from recoord.protection.linking import TopologyError
from recoord.protection.problem import problems_of
from recoord.protection.rules import FORMAT_2, Rules
from tests.support.elements import random_whole_feeder, with_elements
from tests.support.relays import FlatRelay, feeders_of, flat_relays
from tests.support.studies import iec_capability, random_feeder, random_tree, solved, with_new_rules

CAN = iec_capability()
SEEDS = range(30)


def joint(rules, *states):
    """Return the one problem that has a case for each of these lists of relays."""
    every = [feeders_of(rules, relays) for relays in states]
    devices = {device.id: device for feeders in every for feeder in feeders for device in feeder.devices}
    cases = [Case({name: role for feeder in feeders for name, role in feeder.roles.items()}) for feeders in every]
    (problem,) = problems_of(rules, devices.values(), *cases)
    return problem


def broken_alone(problem, settings):
    """Return the violations that are found when each of the problem's cases is checked by itself."""
    feeders = (feeder for case in problem.cases for feeder in problems_of(problem.rules, problem.devices, case))
    return [violation for feeder in feeders for violation in check_feeder(feeder, settings).violations]


def random_state(seed):
    """Return rules and relays. By turns they have unusual properties, full selectivity, or further elements."""
    if seed % 3 == 2:
        feeder = random_whole_feeder(seed, 5)
    else:
        feeder = with_new_rules(random_feeder(seed, 5), seed) if seed % 3 else random_feeder(seed, 5)
    # Under "where_possible" the cases would not be held to the same rules alone as together.
    return replace(feeder.rules, backup_reach="required"), list(flat_relays(feeder).values())


def with_other_currents(rng, relays):
    """Every fault current changes by one factor, and each relay's load by a factor of its own."""
    factor = rng.uniform(0.8, 1.25)

    def shifted(side):
        spans = tuple(span._make((*(factor * a for a in span[:4]), span.to_reach)) for span in side.spans)
        return replace(
            side, load_a=side.load_a * rng.uniform(0.7, 1.2), fault_min_a=side.fault_min_a * factor,
            fault_max_a=side.fault_max_a * factor, spans=spans, earth=side.earth and shifted(side.earth),
        )  # fmt: skip

    return [shifted(relay) for relay in relays]


def with_a_transfer(rng, relays):
    """The last relay, which backs up no other, is fed through another relay."""
    *others, last = relays
    hosts = [relay.id for relay in others if relay.id != last.backup and relay.fuse is None]
    earth = last.earth and replace(last.earth, traced=False)
    return [*others, replace(last, backup=rng.choice(hosts or [last.backup]), spans=(), earth=earth)]


def with_one_off(rng, relays):
    """The last relay is de-energised, and the others carry other currents."""
    return with_other_currents(rng, relays[:-1])


def random_problem(seed, change):
    rng, (rules, relays) = random.Random(seed), random_state(seed)
    return joint(rules, *rng.sample([relays, change(rng, relays)], 2))


CHANGES = pytest.mark.parametrize("change", [with_other_currents, with_a_transfer, with_one_off])


@CHANGES
def test_the_solvers_settings_hold_in_each_case_alone(change):
    count = 0
    for seed in SEEDS:
        result = solved(problem := random_problem(seed, change))
        if result.solved:
            count += 1
            assert set(result.settings) == {device.id for device in problem.devices if device.settable}, seed
            assert not broken_alone(problem, result.settings), seed
    assert count >= len(SEEDS) / 2


@CHANGES
def test_settings_that_break_a_rule_in_one_case_break_it_in_the_joint_problem(change):
    """The best settings for one case are tried, with those for the other where that case leaves a relay out."""
    count = 0
    for seed in SEEDS:
        problem = random_problem(seed, change)
        first, second = (solved(*problems_of(problem.rules, problem.devices, case)).settings for case in problem.cases)
        for settings in (first | second, second | first) if first and second else ():
            alone, together = broken_alone(problem, settings), check_feeder(problem, settings).violations
            count += bool(alone)
            assert {(x.rule, x.element, x.relays[0]) for x in alone} <= {
                (x.rule, x.element, x.relays[0]) for x in together
            }, seed
    assert count >= 10


@pytest.mark.parametrize("seed", range(9))
def test_a_case_that_is_given_twice_changes_nothing(seed):
    rules, relays = random_state(seed)
    once, twice = solved(joint(rules, relays)), solved(joint(rules, relays, relays))
    assert (twice.status, twice.settings, twice.objective_s) == (once.status, once.settings, once.objective_s)


def relay(name, backup=None, load_a=60.0, faults_a=(1500.0, 3000.0)):
    return FlatRelay(name, backup, 200.0, load_a, *faults_a, CAN)


@pytest.mark.parametrize("engine", ["exact", "auto", "hpha"])
@pytest.mark.parametrize("rules", [Rules(), FORMAT_2], ids=["format 1", "format 2"])
def test_a_transfer_joins_two_feeders_and_grades_the_relay_under_both_backups(rules, engine):
    heads = [relay(name, None, 120.0, (2500.0, 6000.0)) for name in "AB"]
    usual, transferred = [*heads, relay("C", "A")], [*heads, relay("C", "B", faults_a=(1200.0, 2400.0))]
    problem = joint(rules, usual, transferred)
    assert problem.roles["C"].backups == ("A", "B")
    result = solved(problem, engine)
    assert result.solved and not broken_alone(problem, result.settings)
    unprepared = {name: own for feeder in feeders_of(rules, usual) for name, own in solved(feeder).settings.items()}
    assert ("selectivity", ("C", "B")) in {(x.rule, x.relays) for x in check_feeder(problem, unprepared).violations}


def test_a_device_that_is_energised_in_only_one_case_is_set_and_graded():
    head = relay("A", None, 120.0, (2500.0, 6000.0))
    problem = joint(Rules(), [head], [head, relay("B", "A")])
    assert [list(case.roles) for case in problem.cases] == [["A"], ["A", "B"]]
    assert solved(problem).settings == solved(joint(Rules(), [head, relay("B", "A")])).settings
    (violation,) = check_feeder(problem, {"A": solved(problem).settings["A"]}).violations
    assert violation.message == "B has no setting"


def test_a_device_that_is_energised_in_no_case_is_left_out():
    whole, head = joint(Rules(), [relay("A"), relay("B", "A")]), joint(Rules(), [relay("A")])
    (problem,) = problems_of(Rules(), whole.devices, *head.cases, *head.cases)
    assert list(problem.by_id) == ["A"]


@pytest.mark.parametrize("seed", range(10))
def test_two_cases_that_pair_two_devices_in_opposite_ways_are_refused(seed):
    rng = random.Random(seed)
    relays = random_tree(rng, 6, CAN)
    lower = rng.choice(relays[1:])
    backfed = [replace(lower, backup=None), *(replace(x, backup=lower.id) for x in relays if x.id == lower.backup)]
    with pytest.raises(TopologyError) as caught:
        joint(Rules(), relays, backfed)
    assert caught.value.cause == "loop" and lower.id in str(caught.value) and lower.backup in str(caught.value)


@pytest.mark.parametrize("name", ["A", "B", "C"])
@pytest.mark.parametrize("rules", [Rules(), FORMAT_2], ids=["format 1", "format 2"])
def test_an_earth_element_that_is_pinned_while_off_is_reported_in_words(rules, name):
    chain = [relay("A", None, 120.0, (2500.0, 6000.0)), relay("B", "A"), relay("C", "B", 30.0, (1000.0, 2000.0))]
    feeder = joint(rules, with_elements(random.Random(0), chain, share=1.0))
    settings = solved(feeder).settings
    off = {name: settings[name].with_elements(earth=None, earth_high_set=None)}
    violations = check_feeder(feeder.pinned(off), settings | off).violations
    assert ("setting", "earth", f"earth element: {name} has no setting") in {
        (x.rule, x.element, x.message) for x in violations
    }
    result = solved(feeder.pinned(off))
    assert result.status == "infeasible" and name in result.explanation.relays
    assert "it is off" in str(result.explanation)
    for text in (str(result.explanation), *(x.message for x in violations)):
        assert not re.search(r"\de\+\d|\d{7}|\b(inf|nan)\b", text), text

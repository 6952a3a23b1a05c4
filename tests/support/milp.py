"""The problem as a MILP and as an LP, on HiGHS: an oracle that shares no search code with the solvers.

Each shape of each relay has a binary that selects it and an integer count of dial steps, bounded by that binary.
This disaggregated form needs no big M, and so has the tightest relaxation of the usual ones.
"""

import math

import highspy

from recoord.protection.settings import Setting
from recoord.protection.timing import characteristic


def _levels(rules, relay):
    count, low_a, high_a = rules.fault_levels, relay.currents.fault_min_a, relay.currents.fault_max_a
    return [low_a + (high_a - low_a) * k / (count - 1) for k in range(count)]


def _k(relay, curve, pickup_a, current_a):
    return characteristic(relay.element, Setting(pickup_a, 1.0, curve)).time_s(current_a)


def _model():
    model = highspy.Highs()
    model.silent()
    return model


def milp_optimum(feeder, time_limit_s=math.inf):
    """(best objective, lower bound, proven), for selectivity at levels and relays without a minimum trip time."""
    rules, (part,), model, shapes = feeder.rules, feeder.parts, _model(), {}
    model.setOptionValue("mip_rel_gap", 1e-7)
    model.setOptionValue("time_limit", time_limit_s)
    for relay in part.members:
        can, currents = relay.element.capability, relay.currents
        grid, shapes[relay.id] = can.pickup_ct, []
        lowest_a = min([currents.fault_min_a, *(pair.faster.currents.fault_min_a for pair in part.below[relay.id])])
        for step in range(round((grid.max - grid.min) / grid.step) + 1):
            pickup_a = round((grid.min + step * grid.step) * relay.element.ct_a, 6)
            reach = max(rules.sensitivity, can.start_multiple)
            if rules.load_growth * currents.load_a + 1e-7 < pickup_a < lowest_a / reach - 1e-7:
                for curve, dial in can.dials:
                    top = min(dial.max, rules.max_trip_s / _k(relay, curve, pickup_a, currents.fault_min_a))
                    if (most := math.floor((top - dial.min) / dial.step + 1e-9)) >= 0:
                        chosen, steps = model.addBinary(), model.addIntegral(0, most)
                        model.addConstr(steps <= most * chosen)
                        shapes[relay.id].append((curve, pickup_a, chosen, dial.min * chosen + dial.step * steps))
        if not shapes[relay.id]:
            return math.inf, math.inf, True
        model.addConstr(model.qsum(chosen for _, _, chosen, _ in shapes[relay.id]) == 1)

    def time_s(relay, current_a):
        return model.qsum(_k(relay, curve, pickup_a, current_a) * dial for curve, pickup_a, _, dial in shapes[relay.id])

    _minimise(model, part, time_s)
    if model.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return math.inf, math.inf, True
    info = model.getInfo()
    return (
        info.objective_function_value,
        info.mip_dual_bound,
        model.getModelStatus() == highspy.HighsModelStatus.kOptimal,
    )


def lp_model(feeder, settings):
    """The best continuous dials for these curves and pickups, solved; and their variables."""
    model, (part,) = _model(), feeder.parts
    dials = {r.id: model.addVariable(*r.element.capability.dial_of[settings[r.id].curve][:2]) for r in part.members}
    _minimise(model, part, lambda r, a: _k(r, settings[r.id].curve, settings[r.id].pickup_a, a) * dials[r.id])
    return model, dials


def _minimise(model, part, time_s):
    rules = part.rules
    for pair in part.gradings:
        for current_a in _levels(rules, pair.faster):
            model.addConstr(time_s(pair.slower, current_a) - time_s(pair.faster, current_a) >= pair.cti_s)
    model.minimize(model.qsum(time_s(r, a) * (1 / rules.fault_levels) for r in part.members for a in _levels(rules, r)))

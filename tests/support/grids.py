"""Small made-up network studies."""

from itertools import pairwise

from recoord.formats.studies.study import study_from_data


def grid(feeders, ties, *, relays, version=2, rating_a=None, ct_a=200, generators=(), elements=(), edit=None, **rules):
    """`feeders` has each feeder's sections as (km, MW). Section A1 ends at bus A1, and its switch is QA1.

    A tie is a pair of buses. `relays` are the switches that have one, named with R for Q. `edit` may change the data.
    """
    buses, lines, loads, switches = [{"id": "bar", "kv": 20}], [], [], []
    line = {"r_ohm_per_km": 0.25, "x_ohm_per_km": 0.35} | ({"rating_a": rating_a} if rating_a else {})
    line |= {"r0_ohm_per_km": 0.6, "x0_ohm_per_km": 1.2} if elements else {}
    for name, sections in feeders.items():
        for place, (km, mw) in enumerate(sections, 1):
            bus, before = f"{name}{place}", f"{name}{place - 1}" if place > 1 else "bar"
            buses.append({"id": bus, "kv": 20})
            lines.append({"id": bus, "from": before, "to": bus, "length_km": km} | line)
            loads.append({"id": bus, "bus": bus, "mw": mw, "mvar": 0.2 * mw})
            switches.append({"id": f"Q{bus}", "bus": before, "line": bus})
    switches += [{"id": f"Q{one}-{other}", "bus": one, "to_bus": other, "closed": False} for one, other in ties]
    source = {"id": "grid", "bus": "bar", "fault_max_mva": 250, "fault_min_mva": 180}
    data = {
        "format": version,
        "rules": rules,
        "relay_defaults": {"pickup_ct": {"min": 0.2, "max": 3.0, "step": 0.1}, "elements": elements or ["phase"]},
        "buses": buses,
        "sources": [source | ({"x0x_max": 0.8} if elements else {})],
        "lines": lines,
        "loads": loads,
        "generators": list(generators),
        "switches": switches,
        "relays": [{"id": f"R{switch[1:]}", "switch": switch, "ct_a": ct_a} for switch in relays],
    }
    if edit:
        edit(data)
    return study_from_data("a made-up grid", data)


def two_feeders(**keys):
    """A carries 88 A and B 118 A, each with a relay at its head. QA1-B1 ties their ends."""
    return grid({"A": [(3, 3)], "B": [(3, 4)]}, [("A1", "B1")], **{"relays": ["QA1", "QB1"]} | keys)


def random_grid(rng, generators=False, elements=()):
    names = "ABC"[: rng.randint(2, 3)]
    feeders = {x: [(rng.uniform(1, 4), rng.uniform(0.2, 1.8)) for _ in range(rng.randint(2, 3))] for x in names}
    buses = {name: [f"{name}{place + 1}" for place in range(len(sections))] for name, sections in feeders.items()}
    ties = [(rng.choice(buses[one]), rng.choice(buses[other])) for one, other in pairwise(names)]
    every = [bus for own in buses.values() for bus in own]
    relays = [f"Q{bus}" for bus in every if bus.endswith("1") or rng.random() < 0.5]
    relays += [f"Q{one}-{other}" for one, other in ties if rng.random() < 0.4]
    kinds = [{"kind": "inverter"}, {"kind": "synchronous", "xd_pu": 0.2}]
    units = [
        {"id": bus, "bus": bus, "mva": rng.uniform(0.5, 2)} | rng.choice(kinds)
        for bus in rng.sample(every, 2 * generators)
    ]
    return grid(
        feeders,
        ties,
        relays=relays,
        rating_a=rng.choice([None, 200]),
        ct_a=rng.choice([100, 200]),
        generators=units,
        elements=elements,
    )

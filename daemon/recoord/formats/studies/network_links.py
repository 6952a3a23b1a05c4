"""Checks the tables of a network study against each other, for repeated or unknown ids and voltages that do not fit."""

from collections import Counter
from collections.abc import Iterator

from recoord.formats.errors import suggestion
from recoord.formats.studies.network import BankRow, NetworkTables
from recoord.network.faults.banks import nominal_share


def network_problems(tables: NetworkTables) -> Iterator[str]:
    for table in NetworkTables.model_fields:
        counts = Counter(row.id for row in getattr(tables, table))
        yield from (f"{table}[{name}].id: appears more than once" for name, count in counts.items() if count > 1)
    kv = {bus.id: bus.kv for bus in tables.buses}
    known = {"line": {x.id for x in tables.lines}, "transformer": {x.id for x in tables.transformers}}
    known |= {"switch": {x.id for x in tables.switches}, "bus": set(kv)}
    for unit in tables.three_winding_transformers:
        if taken := [
            x for x in (unit.id, *unit.inner_ids.values()) if x in known["transformer"] or (x in kv and x != unit.id)
        ]:
            yield f"three_winding_transformers[{unit.id}].id: another transformer or a bus is called {taken[0]}"
    known["transformer"] |= {x.id for x in tables.three_winding_transformers}
    for bank in (bank for bank in tables.banks if bank.id in known["transformer"]):
        yield f"banks[{bank.id}].id: a transformer has the same id"
    known["transformer"] |= {x.id for x in tables.banks}
    dangling = False
    for table in NetworkTables.model_fields:
        rows = getattr(tables, table)
        fields = type(rows[0]).model_fields.items() if rows else ()
        links = [(key, field.alias or key, kind) for key, field in fields if (kind := key.rpartition("_")[2]) in known]
        for row in rows:
            for key, written, kind in links:
                if (name := getattr(row, key)) is not None and name not in known[kind]:
                    hint, dangling = "" if dangling else suggestion(name, known[kind]), True
                    yield f"{table}[{row.id}].{written}: there is no {kind} {name!r}{hint}"
    if not dangling:
        yield from _mismatches(tables, kv)


def _mismatches(tables: NetworkTables, kv: dict[str, float]) -> Iterator[str]:
    ends: dict[tuple[str, str], tuple[str, ...]] = {("line", x.id): (x.from_bus, x.to_bus) for x in tables.lines}
    joined = {f"lines[{x.id}]": (x.from_bus, x.to_bus) for x in tables.lines}
    joined |= {f"switches[{x.id}]": (x.bus, x.to_bus) for x in tables.switches if x.to_bus}
    for place, (one, other) in joined.items():
        if one == other:
            yield f"{place}: both ends are on the bus {one}"
        elif kv[one] != kv[other]:
            yield f"{place}: joins {one} at {kv[one]:g} kV to {other} at {kv[other]:g} kV"
    for table in ("transformers", "three_winding_transformers", "banks"):
        for x in getattr(tables, table):
            ends["transformer", x.id] = buses = tuple(bus for bus, _ in x.sides.values())
            if len(set(buses)) < len(buses) or any(kv[x.hv_bus] < kv[bus] for bus in buses):
                others = " and ".join(f"{side}_bus" for side in list(x.sides)[1:])
                yield f"{table}[{x.id}].hv_bus: should be another bus than {others}, and of no lower voltage"
            for side, (bus, rated) in x.sides.items():
                if rated is not None and not 0.75 < rated / kv[bus] < 1.25:
                    yield f"{table}[{x.id}].{side}_kv: {rated:g} kV does not suit the bus {bus} at {kv[bus]:g} kV"
    yield from _odd_banks(tables.banks, kv)
    for switch in (row.switch for row in tables.switches if not row.to_bus):
        if switch.bus not in ends[switch.kind, switch.element]:
            yield f"switches[{switch.id}].bus: {switch.bus} is at neither end of the {switch.kind} {switch.element}"
    counts = Counter(relay.switch for relay in tables.relays)
    yield from (f"switches[{name}]: carries more than one relay" for name, count in counts.items() if count > 1)


def _odd_banks(banks: list[BankRow], kv: dict[str, float]) -> Iterator[str]:
    """Yield a fault for each unit whose voltage does not suit its bus, and for unlike banks in parallel."""
    first_between: dict[tuple[str, str], BankRow] = {}
    for bank in banks:
        first = first_between.setdefault((bank.hv_bus, bank.lv_bus), bank)
        if {(unit.hv, unit.lv) for unit in first.units} != {(unit.hv, unit.lv) for unit in bank.units}:
            yield f"banks[{bank.id}]: lies beside {first.id}, but on other conductors; give all their units in one bank"
        for number, unit in enumerate(bank.units, 1):
            for side, (bus, _) in bank.sides.items():
                conductors, rated = getattr(unit, side), getattr(unit, f"{side}_kv")
                if not 0.75 < rated / (across_kv := kv[bus] * nominal_share(conductors)) < 1.25:
                    text = f"{rated:g} kV does not suit the bus {bus}, which has {across_kv:.4g} kV on {conductors}"
                    yield f"banks[{bank.id}].units[{number}].{side}_kv: {text}"

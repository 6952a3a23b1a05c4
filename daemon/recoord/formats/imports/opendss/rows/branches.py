"""Turns OpenDSS's lines, regulators and transformers into rows of a study.

A study has one branch for all the phases between two buses, so OpenDSS's separate ones are joined.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from recoord.formats.imports.findings import Findings, Row
from recoord.formats.imports.opendss.circuit import Branch, Circuit, Terminal, Transformer, Winding
from recoord.formats.imports.opendss.rows.single_units import bank_row, line_kv, percents, why_no_bank
from recoord.formats.imports.opendss.rows.supply import Supply, is_open, is_regulator, phase_nodes
from recoord.formats.imports.placing import put_behind_breaker
from recoord.protection.names import listed


class BranchRows:
    """Builds the study's tables of buses, lines and transformers, and records where a device can sit on each."""

    def __init__(self, circuit: Circuit, supply: Supply, findings: Findings) -> None:
        self._kv, self._findings = supply.kv, findings
        self._rank = {bus: rank for rank, bus in enumerate(supply.kv)}
        self.tables = {name: list[Row]() for name in ("transformers", "three_winding_transformers", "banks", "lines")}
        self.tables["buses"] = [{"id": bus, "kv": kv} for bus, kv in supply.kv.items()]
        self.switches: dict[str, Row] = {}
        self.places: dict[str, Row] = {}
        """For each element, by its class and name, this has the switch that would carry a device on it.

        That switch is at the open end of the element's branch, or else at the end nearer to the source.
        """
        self.joined: set[str] = set()
        """These lines share one row with the lines of other phases."""
        self.feeder_lines: list[Row] = []
        """These are the places on OpenDSS's own lines, without those on reactors and regulators."""
        between: defaultdict[frozenset[str], tuple[list[Branch], list[Transformer]]] = defaultdict(lambda: ([], []))
        for branch in circuit.branches:
            between[frozenset(end.bus for end in branch.ends)][0].append(branch)
        for unit in circuit.transformers:
            between[frozenset(winding.bus for winding in unit.windings)][1].append(unit)
        unreached: list[str] = []
        for buses, (branches, units) in between.items():
            if buses <= self._kv.keys():
                self._add(branches, units)
            elif not any(bus in supply.service_of for bus in buses):
                names = [*(branch.name for branch in branches), *(f"transformer-{unit.name}" for unit in units)]
                unreached += [f"{name} between {' and '.join(sorted(buses))}" for name in names]
        text = f"Left out: each line or transformer that no source can reach: {listed(unreached)}"
        findings.assume(text, len(unreached))
        opened = [name for name, switch in self.switches.items() if not switch.get("closed", True)]
        findings.assume(f"Open at the end of the script, and so in the study: {listed(opened, 20)}", len(opened))

    def add_common_breaker(self, bus: str, names: list[str]) -> str:
        """Put these cables in parallel behind one new breaker at `bus`, and return the breaker's id."""
        self._findings.assume("Added: one breaker for the cables in parallel that get a relay, named after one of them")
        name = f"cb-{first}" if (first := min(names)) in self.switches else first
        spans = [{row["from"], row["to"]} for row in self.tables["lines"] if row["id"] in names]
        cables = [row["id"] for row in self.tables["lines"] if {row["from"], row["to"]} in spans]  # A spare cable too.
        breaker = put_behind_breaker(name, bus, cables, self.tables, self.places.values())
        self.switches[name] = self.places[f"breaker.{name}"] = breaker
        return name

    def _add(self, branches: list[Branch], units: list[Transformer]) -> None:
        """Add the rows for all the lines and transformers that lie between one set of buses."""
        singles = [unit for unit in units if unit.phases != 3]
        for unit in (unit for unit in units if unit.phases == 3):
            self._add_three_phase(unit)
        if branches and all(unit.phases == 1 and is_regulator(unit) for unit in singles):
            text = "A regulator with a line beside it, as in open delta, is a line at its neutral tap"
            self._findings.assume(text, len(singles))
            self._add_lines([*branches, *map(_as_series, singles)])
        elif singles:
            self._add_singles(singles)
            self._add_lines(branches)

    def _add_singles(self, units: list[Transformer]) -> None:
        if closed := [unit for unit in units if not is_open(unit)]:
            self._findings.assume("Left out: each open unit of a bank that has closed ones", len(units) - len(closed))
            units = closed
        if (why := why_no_bank(units)) is not None:
            self._findings.faults.append(why)
        elif _are_equal_and_in_star(units) and all(self._by_voltage(unit)[0].tap == 1 for unit in units):
            self._add_star_bank(units)
        else:
            units = sorted(units, key=lambda unit: unit.name)  # Its id must not depend on the order of the script.
            buses = dict.fromkeys(winding.bus for winding in self._by_voltage(units[0]))
            self.tables["banks"].append(bank_row(units, *buses) | self._reach_through(units))
            self._place("transformer", [unit.name for unit in units], units[0].windings)

    def _add_lines(self, branches: list[Branch]) -> None:
        groups: list[list[Branch]] = []
        for branch in branches:
            one, other = branch.ends
            if (why := self._why_no_line(one, other)) is not None:
                self._findings.faults.append(f"line.{branch.name}: {why}")
                continue
            alike = (group for group in groups if is_open(group[0]) == is_open(branch))
            fits = (group for group in alike if all(set(one.nodes).isdisjoint(x.ends[0].nodes) for x in group))
            if (group := next(fits, None)) is None:
                groups.append([branch])
            else:
                group.append(branch)
                self.joined.update(member.name for member in group)
                self._findings.assume(
                    "Single-phase lines between the same two buses are one, with the first one's name"
                )
        for group in groups:
            self._add_line(group)

    def _why_no_line(self, one: Terminal, other: Terminal) -> str | None:
        if one.nodes != other.nodes:
            nodes = " and ".join(".".join(map(str, (end.bus, *end.nodes))) for end in (one, other))
            return f"its two ends should have the same phases in the same order, but are {nodes}"
        if self._kv[one.bus] != self._kv[other.bus]:
            voltages = " and ".join(f"{end.bus} has {self._kv[end.bus]:g} kV" for end in (one, other))
            return f"its two ends should have the same voltage, but by the transformers that feed them {voltages}"
        return None

    def _add_line(self, group: list[Branch]) -> None:
        first, nodes = group[0], sorted(node for branch in group for node in branch.ends[0].nodes)
        z_ohm = np.zeros((len(nodes), len(nodes)), np.complex128)
        for branch in group:
            places = [nodes.index(node) for node in branch.ends[0].nodes]
            z_ohm[np.ix_(places, places)] = np.array(branch.r_ohm) + 1j * np.array(branch.x_ohm)
        per_km = (z_ohm + z_ohm.T) / 2 / first.km
        row: Row = {"id": first.name, "from": first.ends[0].bus, "to": first.ends[1].bus, "length_km": first.km}
        row |= {"phases": letters(nodes)} if len(nodes) < 3 else {}
        row |= {"r_matrix": _rounded(per_km.real), "x_matrix": _rounded(per_km.imag), "end_temp_c": 20}
        row |= {"rating_a": first.rating_a} if first.rating_a > 0 else {}
        row |= {"b_us_per_km": b_us} if (b_us := round(first.b_us / first.km, 3)) > 0 and not first.is_switch else {}
        self.tables["lines"].append(row)
        place = self._place("line", [branch.name for branch in group], first.ends)
        if any(branch.is_switch for branch in group):
            self.switches.setdefault(first.name, place)
        self.feeder_lines += [place] if all(branch.is_line for branch in group) else []

    def _place(self, kind: str, names: list[str], ends: list[Terminal] | list[Winding]) -> Row:
        """Record and return the place of a switch for these elements. If an end is open, the switch is there."""
        end = min(ends, key=lambda end: (not end.open, self._rank[end.bus]))
        name = names[0] if kind == "line" else f"transformer-{names[0]}"
        place: Row = {"id": name, "bus": end.bus, kind: names[0]}
        if end.open:
            self.switches[name] = place = place | {"closed": False}
        self.places |= {f"{kind}.{own}": place for own in names}
        return place

    def _add_star_bank(self, units: list[Transformer]) -> None:
        units = sorted(units, key=lambda unit: unit.windings[0].nodes[0])
        first = units[0]
        high, low = self._by_voltage(first)
        row = self._two_windings(first, high, low, 3 * first.windings[0].kva) | {"vector_group": "YNyn0"}
        ratios = [own.tap for _, own in map(self._by_voltage, units)]
        row |= {"phases": letters([unit.windings[0].nodes[0] for unit in units])} if len(units) < 3 else {}
        self.tables["transformers"].append(row | ({"taps": ratios} if set(ratios) != {1.0} else {}))
        self._place("transformer", [unit.name for unit in units], first.windings)

    def _by_voltage(self, unit: Transformer) -> list[Winding]:
        return sorted(unit.windings, key=lambda winding: (-self._kv[winding.bus], self._rank[winding.bus]))

    def _two_windings(self, unit: Transformer, high: Winding, low: Winding, kva: float) -> Row:
        uk, ur = percents(unit.x_percent[0], high.r_percent + low.r_percent)
        row: Row = {"id": unit.name, "hv_bus": high.bus, "lv_bus": low.bus, "mva": kva / 1e3}
        row |= {"hv_kv": line_kv(unit, high.bus), "lv_kv": line_kv(unit, low.bus), "uk_percent": uk, "ur_percent": ur}
        return row | self._reach_through([unit])

    def _reach_through(self, units: list[Transformer]) -> Row:
        """Return the key that lets a zone pass these units if they are regulators, and otherwise nothing."""
        if not all(map(is_regulator, units)):
            return {}
        self._findings.assume("Each regulator stays on the tap that the script gives it, and zones reach through it")
        return {"zone_reaches_through": True}

    def _add_three_phase(self, unit: Transformer) -> None:
        windings = self._by_voltage(unit)
        if (why := _why_no_transformer(windings)) is not None:
            self._findings.faults.append(f"transformer.{unit.name}: {why}")
            return
        sides = dict(zip(("hv", "lv") if len(windings) == 2 else ("hv", "mv", "lv"), windings, strict=True))
        if len(sides) == 2:
            table, row = "transformers", self._two_windings(unit, windings[0], windings[1], unit.windings[0].kva)
        else:
            table, row = "three_winding_transformers", _three_windings(unit, sides)
        group = ""
        for side, winding in sides.items():
            own = "d" if winding.delta else "y" if winding.neutral_ohm is None else "yn"
            clock = 0 if winding.delta == windings[0].delta else 11 if unit.leads else 1
            group += own.upper() if side == "hv" else f"{own}{clock}"
            row[f"{side}_kv"] = winding.kv * winding.tap
            if own == "yn" and winding.neutral_ohm and any(winding.neutral_ohm):
                row[f"{side}_neutral"] = dict(zip(("r_ohm", "x_ohm"), winding.neutral_ohm, strict=True))
        self.tables[table].append(row | {"vector_group": group})
        self._place("transformer", [unit.name], unit.windings)


def letters(nodes: list[int]) -> str:
    return "".join("abc"[node - 1] for node in nodes)


def _why_no_transformer(windings: list[Winding]) -> str | None:
    if len(windings) > 3:
        return f"has {len(windings)} windings, and a study takes two or three"
    if len({winding.bus for winding in windings}) < len(windings):
        return "each of its windings should be on a bus of its own"
    if any(winding.nodes[:3] != [1, 2, 3] for winding in windings):
        return "its windings should be on the phases 1.2.3, in that order"
    return None


def _three_windings(unit: Transformer, sides: dict[str, Winding]) -> Row:
    row: Row = {"id": unit.name}
    for side, winding in sides.items():
        row |= {f"{side}_bus": winding.bus, f"{side}_mva": winding.kva / 1e3}
    for one, other in (("hv", "mv"), ("mv", "lv"), ("hv", "lv")):
        pair = (sides[one], sides[other])
        x_percent = unit.x_percent[sum(map(unit.windings.index, pair)) - 1]
        share = min(winding.kva for winding in pair) / unit.windings[0].kva
        uk, ur = percents(share * x_percent, share * sum(winding.r_percent for winding in pair))
        row |= {f"uk_{one}_{other}_percent": uk, f"ur_{one}_{other}_percent": ur}
    return row


def _are_equal_and_in_star(units: list[Transformer]) -> bool:
    def rating(unit: Transformer) -> tuple[object, ...]:
        return unit.x_percent[0], *((x.bus, x.kv, x.kva, x.r_percent, x.open) for x in unit.windings)

    in_star = all(
        len(unit.windings) == 2 and all(x.nodes == [unit.windings[0].nodes[0], 0] for x in unit.windings)
        for unit in units
    )
    return in_star and len(set(map(rating, units))) == 1 and len({x.windings[0].nodes[0] for x in units}) == len(units)


def _as_series(unit: Transformer) -> Branch:
    """Return a single-phase regulator as the series impedance that it is at its neutral tap.

    If it lies between two phases, it acts on the first. The second is common to both sides.
    """
    one, other = unit.windings
    base_ohm = one.kv**2 / one.kva * 10
    ends = [Terminal(bus=x.bus, nodes=phase_nodes(x.nodes[:1]), open=x.open) for x in unit.windings]
    r_ohm, x_ohm = (one.r_percent + other.r_percent) * base_ohm, unit.x_percent[0] * base_ohm
    return Branch(name=f"regulator-{unit.name}", ends=ends, r_ohm=[[r_ohm]], x_ohm=[[x_ohm]], is_line=False)


def _rounded(matrix: Any) -> list[list[float]]:
    """Round a matrix to six digits. A value that is next to nothing is the noise of an inversion, and becomes 0."""
    return [[float(f"{value:.6g}") if abs(value) > 1e-9 else 0.0 for value in row] for row in matrix.tolist()]

"""Works out how a transformer's star point is earthed, from all that is connected to its node."""

from collections import defaultdict
from typing import Any, TypeAlias

from recoord.formats.imports.opendss.circuit import Circuit, Terminal
from recoord.protection.names import listed

_Node: TypeAlias = tuple[str, int]
_EARTH: _Node = ("", 0)
_SOLID_OHM = 0.1
_LEAST_OHM = 1e-6
_NO_PATH_TO_EARTH = ("load.", "generator.", "pvsystem.", "storage.", "indmach012.")
"""The study leaves these out of the earth-fault path, wherever their neutrals are."""


class Neutrals:
    """Collects what is connected to each neutral node, and then tells the impedance that earths a star point."""

    def __init__(self, found: Circuit) -> None:
        """What cannot be imported is added to the problems of `found`."""
        self._found = found
        self.notes: list[str] = []
        self._siemens: defaultdict[_Node, complex] = defaultdict(complex)
        self._joined: defaultdict[_Node, set[_Node]] = defaultdict(set)
        self._carried: defaultdict[_Node, list[str]] = defaultdict(list)
        """For each node, these are the lines that have a neutral conductor on it beside their phases."""
        self._others: defaultdict[_Node, list[str]] = defaultdict(list)

    def add_branch(self, name: str, ends: list[Terminal], y: Any) -> None:
        """Record a line or a reactor, where `y` is its primitive admittance matrix."""
        if any(end.open for end in ends):
            return
        if len(ends) != 2:
            self.add_other(name, ends)
            return
        one, other = ([(end.bus, node) if node else _EARTH for node in end.nodes] for end in ends)
        pairs = list(zip(one, other, strict=True))
        has_phases = any(_is_phase(near) and _is_phase(far) for near, far in pairs)
        for place, pair in enumerate(pairs):
            for near, far in (pair, pair[::-1]):
                if near[1] <= 3:
                    continue
                self._joined[near].add(far)
                if has_phases:
                    self._carried[near].append(name)
                elif far == _EARTH:
                    self._siemens[near] -= sum(y[place, len(pairs) + k] for k, x in enumerate(pairs) if x == pair)
                else:
                    self._others[near].append(name)

    def add_other(self, name: str, ends: list[Terminal]) -> None:
        for node in {(end.bus, node) for end in ends for node in end.nodes if node > 3}:
            self._others[node].append(name)

    def earthing_ohm(self, unit: str, winding: Terminal, own_ohm: complex) -> complex | None:
        """Return the impedance that earths the star point of a three-phase winding, or None if it is isolated.

        `own_ohm` is the winding's Rneut and Xneut, and is open if Rneut is negative.
        """
        node = (winding.bus, winding.nodes[-1])
        if node[1] == 0 or own_ohm == 0:
            return 0j
        where = f"{winding.bus}.{node[1]}"
        if _is_phase(node):
            self._found.problems.append(f"{unit}: its star point is on the phase {where}; put it on node 0 or 4")
        siemens = complex(self._siemens[node]) + (1 / own_ohm if own_ohm.real >= 0 else 0)
        ohm = 1 / siemens if siemens else None
        others, carried = [name for name in self._others[node] if name != unit], self._carried[node]
        if ohm is None and carried and self._reaches_earth(node):
            self.notes.append(f"The star point of {unit} is taken to be solidly earthed, through {listed(carried)}")
            ohm, carried = 0j, []
        paths = [name for name in others if not name.startswith(_NO_PATH_TO_EARTH)]
        if paths and (ohm is None or abs(ohm) > _SOLID_OHM):
            self._found.problems.append(
                f"{unit}: its star point {where} is also connected to {listed(dict.fromkeys(paths))}; "
                "earth it on its own, by Rneut and Xneut or by a reactor or a line to node 0"
            )
        elif names := dict.fromkeys([*others, *carried]):
            self.notes.append(f"Left out of the earthing of {unit}: what else is on {where}, which is {listed(names)}")
        return ohm

    def add_unit(self, winding: Terminal, own_ohm: complex) -> None:
        """Record a single-phase transformer's winding in star, whose Rneut and Xneut earth its second node."""
        if winding.nodes[-1] > 3 and own_ohm.real >= 0:
            self._siemens[winding.bus, winding.nodes[-1]] += 1 / (own_ohm or _LEAST_OHM)

    def shared_earthing_ohm(self, winding: Terminal) -> complex | None:
        """Return the impedance that earths the star point of single-phase transformers, or None if it is isolated.

        All the units must have been added before.
        """
        node = (winding.bus, max(winding.nodes))
        if siemens := complex(self._siemens[node]):
            return 1 / siemens
        return 0j if self._reaches_earth(node) else None

    def _reaches_earth(self, start: _Node) -> bool:
        queue, seen = [start], {start}
        for node in queue:
            queue += (further := self._joined[node] - seen)
            seen |= further
        return _EARTH in seen


def _is_phase(node: _Node) -> bool:
    return 1 <= node[1] <= 3

"""Cuts a circuit into a tree of small pieces, and solves each against exact equivalents of all the others.

A circuit's impedance matrix has the square of its size, and the pieces' matrices together only a multiple of it. A cut
goes through a branch that lies on no loop. All that is on one side of it acts on the other as one admittance and one
source of current, by Norton's theorem. A mesh is therefore never cut.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from recoord.network.faults.circuit import Branch, Circuit, Complexes
from recoord.network.topology.walks import adjacency, steps_outward
from recoord.protection.jit import Floats
from recoord.protection.joining import Groups

MAX_MESH_POINTS = 3000
_PIECE_POINTS = 32
_SWITCH_PU = 1e-12
"""Relays' switches that form a loop by themselves need some impedance to share a current."""


class MeshTooLargeError(ValueError):
    """More points are meshed with each other than `MAX_MESH_POINTS` allows in one matrix."""


@dataclass(eq=False)
class Piece:
    """Holds a small part of a circuit, and its response with all the other parts attached.

    The first index of each array is the case. The currents of inverters add up in magnitude, as their angles are not
    known.
    """

    points: list[int]
    """If the piece has a parent, the first of these points is where it hangs from that."""
    branches: list[Branch] = field(default_factory=list)
    parent: "Piece | None" = None
    place: int = 0
    """This is the place of its first point among the points of its parent."""
    row_of: dict[str, int] = field(init=False)
    """Each relay's row of `response`."""
    response: Complexes = field(init=False)
    """This has the voltage of each point and the current of each relay, when a current of 1 is fed into a point.

    It is indexed by [case, row, place of the point that is fed].
    """
    infeed_pu: Floats = field(init=False)
    """This is the current of the inverters at each point, and in the other pieces that meet this one there.

    It is indexed by [case, place].
    """
    own_infeed_pu: Floats = field(init=False)
    """What it and its children add to its parent's `infeed_pu`."""


def solve_pieces(circuit: Circuit, wanted: Iterable[int]) -> list[Piece]:
    """Return the solved pieces of a circuit, each after its parent.

    Branches that lead to no wanted point and to no generator are left out.
    """
    pieces = _cut(circuit, wanted)
    children = children_of(pieces)
    matrices: dict[Piece, Complexes] = {}
    admittances_pu: dict[Piece, Complexes] = {}
    for piece in reversed(pieces):
        matrix = matrices[piece] = _own_matrix(circuit, piece)
        for child in children[piece]:
            matrix[:, child.place, child.place] += admittances_pu[child]
            piece.infeed_pu[:, child.place] += child.own_infeed_pu
        if piece.parent is not None:
            # The voltages for 1 at the first point are also, by reciprocity, the shares of infeed that reach it.
            rest = np.linalg.solve(matrix[:, 1:, 1:], -matrix[:, 1:, :1])[:, :, 0]
            admittances_pu[piece] = matrix[:, 0, 0] + (matrix[:, 0, 1:] * rest).sum(axis=1)
            piece.own_infeed_pu = (np.abs(rest[:, : len(piece.points) - 1]) * piece.infeed_pu[:, 1:]).sum(axis=1)
    for piece in pieces:
        matrix = matrices.pop(piece)
        if (parent := piece.parent) is not None:
            voltages = parent.response[:, : len(parent.points), piece.place]
            driving_pu = voltages[:, piece.place]
            matrix[:, 0, 0] += 1 / driving_pu - admittances_pu[piece]
            every_pu = (np.abs(voltages) * parent.infeed_pu).sum(axis=1) / np.abs(driving_pu)
            piece.infeed_pu[:, 0] = np.maximum(0.0, every_pu - piece.own_infeed_pu)
        piece.response = np.asarray(np.linalg.inv(matrix)[:, :, : len(piece.points)], np.complex128)
    return pieces


def children_of(pieces: list[Piece]) -> dict[Piece, list[Piece]]:
    """Return the pieces that hang from each piece.

    A piece does not hold them itself, as the cycle would keep its arrays until the next garbage collection.
    """
    children: dict[Piece, list[Piece]] = {piece: [] for piece in pieces}
    for piece in pieces:
        if piece.parent is not None:
            children[piece.parent].append(piece)
    return children


def _own_matrix(circuit: Circuit, piece: Piece) -> Complexes:
    """Return the matrix of a piece by itself, and fill in the piece's rows and its infeed.

    This is modified nodal analysis, in which the currents of the relays are unknowns too.
    """
    place_of = {point: place for place, point in enumerate(piece.points)}
    switches = [branch for branch in piece.branches if branch.relay is not None]
    others = [branch for branch in piece.branches if branch.relay is None]
    count, cases = len(piece.points), len(circuit.cases)
    matrix = np.zeros((cases, count + len(switches), count + len(switches)), np.complex128)
    if others:
        starts, ends = [place_of[x.start] for x in others], [place_of[x.end] for x in others]
        y = 1 / np.array([[x.max_pu if case.level == "max" else x.min_pu for x in others] for case in circuit.cases])
        ratio = np.array([x.ratio for x in others])
        cells: Any = (slice(None), starts + ends + starts + ends, starts + ends + ends + starts)
        np.add.at(matrix, cells, np.hstack([y / ratio**2, y, -y / ratio, -y / ratio]))
    piece.row_of = {}
    for row, (start, end, relay, *_) in enumerate(switches, count):
        piece.row_of[relay or ""], matrix[:, row, row] = row, -_SWITCH_PU
        if start != end:
            matrix[:, row, place_of[start]] = matrix[:, place_of[start], row] = 1.0
            matrix[:, row, place_of[end]] = matrix[:, place_of[end], row] = -1.0
    own = np.arange(piece.parent is not None, count)
    points = piece.points[count - len(own) :]
    matrix[:, own, own] += circuit.shunts_pu[:, points]
    piece.infeed_pu = np.zeros((cases, count))
    piece.infeed_pu[:, own] = circuit.inverters_pu[points]
    return matrix


def _cut(circuit: Circuit, wanted: Iterable[int]) -> list[Piece]:
    """Cut the circuit into pieces of about `_PIECE_POINTS` points, keeping each mesh whole."""
    order, reached_by, chords = _spanning_tree(circuit)
    parent_of = {point: branch.start + branch.end - point for point, branch in reached_by.items()}
    meshes = _meshes(order, parent_of, chords)
    kept = {*wanted, *np.flatnonzero(circuit.shunts_pu.any(axis=0) | (circuit.inverters_pu > 0)).tolist()}
    for point in reversed(order):
        if point in kept and point in parent_of:
            kept.add(parent_of[point])
    if chords:  # A mesh is kept whole if current flows past its entry, and otherwise it is left out like any branch.
        entered = {meshes.find(point) for point in kept if meshes.find(point) != point}
        kept.update(point for point in order if meshes.find(point) in entered)
    order = [point for point in order if point in kept]
    mesh_of = {point: meshes.find(point) for point in order}
    size = Counter(mesh_of.values())
    if (largest := max(size.values(), default=0)) > MAX_MESH_POINTS:
        raise MeshTooLargeError(f"{largest} buses are meshed with each other; the limit is {MAX_MESH_POINTS}")
    cuts = set()
    for point in reversed(order):
        if point in parent_of and (above := mesh_of[parent_of[point]]) != mesh_of[point]:
            if size[above] + size[mesh_of[point]] > _PIECE_POINTS:
                cuts.add(point)
            else:
                size[above] += size[mesh_of[point]]
    pieces: list[Piece] = []
    at_root: dict[int, Piece] = {}
    home: dict[int, tuple[Piece, int]] = {}
    for point in order:
        if point in cuts:
            parent, place = home[parent_of[point]]
            pieces.append(piece := Piece([parent_of[point]], parent=parent, place=place))
        elif point in parent_of:
            piece = home[parent_of[point]][0]
        elif mesh_of[point] in at_root:
            piece = at_root[mesh_of[point]]
        else:
            pieces.append(piece := at_root.setdefault(mesh_of[point], Piece([])))
        home[point] = (piece, len(piece.points))
        piece.points.append(point)
        if point in reached_by:
            piece.branches.append(reached_by[point])
    for chord in (chord for chord in chords if chord.start in kept and chord.end in kept):
        home[chord.start][0].branches.append(chord)
    return pieces


def _spanning_tree(circuit: Circuit) -> tuple[list[int], dict[int, Branch], list[Branch]]:
    """Return the points from the sources outward, the branch that leads to each, and those that close loops."""
    branches = circuit.branches
    adjacent = adjacency(len(circuit.above), branches, range(len(branches)))
    steps = steps_outward(adjacent, circuit.roots)
    reached_by, in_tree = {point: branches[index] for index, _, point in steps}, {index for index, _, _ in steps}
    order = [*dict.fromkeys(circuit.roots), *reached_by]
    chords = dict.fromkeys(index for point in order for index, _ in adjacent[point] if index not in in_tree)
    return order, reached_by, [branches[index] for index in chords]


def _meshes(order: list[int], parent_of: dict[int, int], chords: list[Branch]) -> Groups:
    """Return the groups of points that loops tie together. Each group is led by its point nearest to a source."""
    rank, groups = {point: rank for rank, point in enumerate(order)}, Groups(len(order))
    for chord in chords:
        one, other = groups.find(chord.start), groups.find(chord.end)
        while one != other:
            far, near = (one, other) if rank[one] > rank[other] else (other, one)
            groups.join(parent_of.get(far, near), far)  # A loop through two sources closes through the earth.
            one, other = groups.find(one), groups.find(other)
    return groups

"""Describes what a drawing depends on besides the network, as plain data that can be sent to the process that draws."""

from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple, TypeAlias

from recoord.network.state import NORMAL_STATE, NetworkState
from recoord.protection.problem import Problem

Mark: TypeAlias = Literal["changes", "trouble"]


class Scene(NamedTuple):
    """Holds the state of the network that is to be drawn, and the marks on its relays."""

    state: NetworkState = NORMAL_STATE
    feeder_of: tuple[tuple[str, str], ...] = ()
    """Each head that shares a feeder with another, as under transformers in parallel, is paired with that feeder."""
    marks: tuple[tuple[str, Mark], ...] = ()
    """Each relay that has a mark is paired with it."""


def scene_of(state: NetworkState, feeders: Iterable[Problem], marks: Mapping[str, Mark]) -> Scene:
    heads = ((x.id, feeder.id) for feeder in feeders for x in feeder.devices[1:] if not feeder.roles[x.id].backups)
    return Scene(state, tuple(heads), tuple(sorted(marks.items())))

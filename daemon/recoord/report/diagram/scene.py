"""All that a drawing depends on beside the network, as plain data that can be sent to be drawn."""

from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple, TypeAlias

from recoord.network.state import NORMAL_STATE, NetworkState
from recoord.protection.problem import Problem

Mark: TypeAlias = Literal["changes", "trouble"]


class Scene(NamedTuple):
    state: NetworkState = NORMAL_STATE
    feeder_of: tuple[tuple[str, str], ...] = ()
    """The heads that share a feeder with another, as those of transformers in parallel do."""
    marks: tuple[tuple[str, Mark], ...] = ()
    """By relay."""


def scene_of(state: NetworkState, feeders: Iterable[Problem], marks: Mapping[str, Mark]) -> Scene:
    heads = ((x.id, feeder.id) for feeder in feeders for x in feeder.devices[1:] if not feeder.roles[x.id].backups)
    return Scene(state, tuple(heads), tuple(sorted(marks.items())))

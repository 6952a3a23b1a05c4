"""Finds out whether an element would trip at all.

One that is off or blocked still shows its settings as if it would.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from recoord.gateway.model import Attribute, RelayModel

_OFF = "switched off"
_MODES = {2: "blocked", 3: "in test mode", 4: "blocked for a test", 5: _OFF}
_ALARM = 3


class _Sign(NamedTuple):
    """Describes an attribute that can show that an element is not protecting, and what its values mean."""

    constraint: str
    path: str
    meaning: Callable[[Any], str | None]
    is_certain: bool = True
    """If this is false, the sign only means that nobody can tell whether the element would trip."""


def _bad_quality(bits: bytes) -> str | None:
    return "reported with bad quality" if bits and bits[0] >> 6 else None


_SIGNS = (
    _Sign("ST", "Beh.stVal", _MODES.get),
    _Sign("ST", "Mod.stVal", _MODES.get),
    _Sign("SG", "Mode.setVal", _MODES.get),  # SIPROTEC 5 has this and BlkOp in each group.
    _Sign("ST", "Blk.stVal", {True: "blocked"}.get),
    _Sign("SG", "BlkOp.setVal", {True: "blocked"}.get),
    _Sign("ST", "Health.stVal", {_ALARM: "faulty"}.get, is_certain=False),
    *(_Sign("ST", f"{name}.q", _bad_quality, is_certain=False) for name in ("Beh", "Mod", "Str", "Op", "Health")),
)


class Lapse(NamedTuple):
    """Says why an element is not protecting, or why it may not be."""

    why: str
    is_certain: bool
    is_switched_off: bool


class Vigilance:
    """Watches the signs that a relay offers for one element. Those of its logical device count for it too."""

    def __init__(self, model: RelayModel, device: str, node: str) -> None:
        every = [(Attribute(device, node, sign.path), sign) for sign in _SIGNS]
        every += [(Attribute(device, "LLN0", sign.path), sign) for sign in _SIGNS[:2]]
        self._node, self._signs = node, {own: sign for own, sign in every if model.has(own, sign.constraint)}
        self.watched = {attribute: sign.constraint for attribute, sign in self._signs.items()}

    def lapse(self, values: Mapping[Attribute, Any]) -> Lapse | None:
        for attribute, sign in self._signs.items():
            if meaning := sign.meaning(values[attribute]):
                why = f"{self._node} is {meaning} ({attribute.node}.{attribute.path})"
                return Lapse(why, sign.is_certain, meaning == _OFF)
        return None

"""Tells from the makers' names which kind of element an overcurrent node is.

IEC 61850 has one class, PTOC, for phase, earth and negative-sequence elements, so only the names of the node and of
its logical device tell them apart. ABB's 670 and 650 series have the functions OC4, EF4 and NS4. Its 615 series has
PHLPTOC, EFLPTOC and NSPTOC, where L, H and I stand for the low, the high and the instantaneous stage.
"""

import re
from typing import Literal, TypeAlias

Measured: TypeAlias = Literal["phase", "earth", "other"]

_OVERCURRENT = re.compile(r"P[TI]OC\d*$")
# These patterns are searched in `device/node`, where the device's name does not have that of its IED before it.
_OTHER = re.compile(
    r"(?:^|[/_])(?:PD|M|LC|F|D)?NS(?:\d|P[TI]OC|_)|(?:^|/)BRC"
    r"|/Q[1-9]"  # Q0 is the usual name of a bay's breaker.
    r"|Neg|(?<![A-Za-z])(?i:neg)|(?i:negseq|ngc|ngseq)"  # A place such as Donegal is no negative sequence.
)
_EARTH = re.compile(
    r"(?i:gnd|earth|ground|neutral)|5[01][NG]|/[NG]5[01]"
    r"|(?:^|[/_])(?:F?[DS]?|HA)EF|(?:^|/)LCZS"
    r"|/(?:[NG]\w*|Ef[dm]|SenEft|nd|hse)P[TI]OC"
)
_HIGH_STAGE = re.compile(r"(?:PH|EF)[HI]PTOC")
_DIRECTIONAL = re.compile(r"F?D(?:PH|EF)")


def is_overcurrent(node: str) -> bool:
    return bool(_OVERCURRENT.search(node))


def measured_by(device: str, node: str) -> Measured:
    """Return which current a node works on. `other` is a negative-sequence current or a broken conductor."""
    name = f"{device}/{node}"
    return "other" if _OTHER.search(name) else "earth" if _EARTH.search(name) else "phase"


def is_high_stage(node: str) -> bool:
    """Return whether a node is meant as a high-set stage, although it may be able to follow a curve."""
    return bool(_HIGH_STAGE.search(node))


def preference(node: str) -> tuple[bool, ...]:
    """Return a key that sorts first the node that is most likely the relay's main inverse-time element."""
    return is_high_stage(node), "51" not in node, bool(_DIRECTIONAL.match(node))

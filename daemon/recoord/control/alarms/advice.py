"""How dangerous each kind of alarm is, and what an operator should do about it."""

from enum import IntEnum, auto
from typing import TypeAlias

from recoord.control import reasons as r
from recoord.control.area.holds import Hold, HoldCause
from recoord.control.reasons import Reason
from recoord.protection.checker import Violation
from recoord.protection.harm import Harm
from recoord.protection.names import listed


class Danger(IntEnum):
    """The ranks of alarms, from the worst to the mildest."""

    TRIPPING = auto()
    """A relay is timing on load, and there are seconds to act."""
    UNCLEARED = auto()
    TRIPS = auto()
    WRONG_BREAKER = auto()
    BLIND = auto()
    """The daemon does not know the network or the relays, so any of the above may be so."""
    STUCK = auto()
    """The daemon knows what is wrong, and cannot mend it."""
    THIN = auto()
    NOTICE = auto()


Advice: TypeAlias = tuple[Danger, str]

_CHECK_FEED = "Check the control centre's link; `recoord watch` shows what it sends."
_CHECK_POSITION = "Have the control centre send how the switch stands. Until then, do not switch near it."
_CHECK_LINK = "Check the link to the relay, the gateway's log and the broker's ACL."

ON_REASON: dict[type[Reason], Advice] = {
    r.Overload: (Danger.TRIPPING, "Take load off it, or undo the last switching, at once."),
    r.NotProtecting: (
        Danger.UNCLEARED,
        "Put the element back in service at the relay, on approved values. Until then, count only on its backup.",
    ),
    r.FeedTrouble: (Danger.BLIND, _CHECK_FEED),
    r.FeedsBehind: (Danger.BLIND, "Have the control centre send less often, or split the area."),
    r.PositionUnknown: (Danger.BLIND, _CHECK_POSITION),
    r.PositionLost: (Danger.BLIND, _CHECK_POSITION),
    r.LoadedThoughDead: (Danger.BLIND, "Find the switch that stands otherwise than reported, or the wrong reading."),
    r.Stray: (Danger.BLIND, "Make the control centre's message fit the study, or the study fit the network."),
    r.HighReading: (Danger.BLIND, "Look for a fault or an overload there. If there is none, mend the reading's scale."),
    r.UngradedElements: (Danger.BLIND, "Add the element to the study and reload, or switch it off at the relay."),
    r.NoLongerReady: (Danger.STUCK, "Do not switch. Mend the cause, or end it with `recoord prepare --cancel`."),
    r.ReloadRefused: (Danger.NOTICE, "Mend what `recoord check-config` names, and reload again."),
}
ON_RELAYS: dict[str, Advice] = {
    "silent": (Danger.BLIND, _CHECK_LINK),
    "uncertain": (Danger.BLIND, "Wait for its next report. If none comes, check its link."),
    "refusing": (Danger.STUCK, "Mend the cause that `recoord history` gives. `recoord resume` then tries again."),
    "panel": (Danger.NOTICE, "Find out who and why. Make it a fixed relay in the study, or send `recoord resume`."),
}
ON_HOLD: dict[HoldCause, Advice] = {
    "feed_silent": (Danger.BLIND, _CHECK_FEED),
    "topology_unknown": (Danger.BLIND, "Have the control centre send the topology again. The log says what failed."),
    "not_radial": (Danger.BLIND, "Open the loop, or have the unknown position reported."),
    "relay_unknown": (Danger.BLIND, _CHECK_LINK),
    "journal": (Danger.STUCK, "Free space in the state folder, or mend its permissions."),
    "no_settings": (
        Danger.STUCK,
        "Undo the switching or take load off. Else have an engineer relax a limit and reload.",
    ),
    "no_safe_path": (Danger.STUCK, "Undo the switching, or have an engineer set the plan by hand in an outage."),
}
_UNFINISHED_SEARCHES = (r.Plain.NO_TIME_FOR_BRIDGES, r.Plain.NO_TIME_FOR_DEENERGISED, r.Plain.SEARCH_FAILED)
_ON_HARM: dict[Harm, Advice] = {
    "uncleared": (Danger.UNCLEARED, "If that takes long, undo the switching: a fault past {relay} could burn on."),
    "trips": (Danger.TRIPS, "Until then, keep the load at {relay} below its pickup."),
    "wrong_breaker": (Danger.WRONG_BREAKER, "Until then, a fault past {relay} may cut off more than its own zone."),
    "unfit": (Danger.THIN, ""),
    "thin": (Danger.THIN, ""),
}
_TO_MEND: dict[HoldCause, str] = {
    "approval": "Read `recoord review`, and approve its plan.",
    "rejected": "Set the relays by hand, or have a plan proposed again with `recoord reject --cancel`.",
    "paused": "Send `recoord resume`, so that the repair can go out.",
    "picked_up": "The repair goes out once no relay is picked up.",
}


def advise(why: Reason) -> Advice:
    if isinstance(why, r.RelaysAre):
        return ON_RELAYS[why.state]
    return ON_REASON.get(type(why), (Danger.NOTICE, "Read the log."))


def advise_on_hold(hold: Hold) -> Advice:
    if isinstance(hold.why, r.Infeasible) and hold.why.stuck:
        return Danger.STUCK, f"Get {listed(hold.why.stuck)} back in reach first. The study's limits may well be right."
    if hold.why in _UNFINISHED_SEARCHES:
        return Danger.STUCK, "Wait for the next try. If this lasts, read the log and check the load on the machine."
    return ON_HOLD[hold.cause]


def advise_on_harm(harm: Harm, worst: Violation, hold: Hold | None) -> Advice:
    """Advise on a broken rule.

    Say first how it gets mended, which depends on what holds its feeder, and then what to do meanwhile.
    """
    if hold is None:
        mend = "A repair is on its way; see that this alarm clears."
    elif hold.alarm:
        mend = advise_on_hold(hold)[1]
    else:
        mend = _TO_MEND.get(hold.cause, "The repair goes out when the feeder's hold ends.")
    danger, meanwhile = _ON_HARM[harm]
    return danger, f"{mend} {meanwhile.format(relay=worst.relays[0])}".rstrip()

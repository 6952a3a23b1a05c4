"""Which setting is known to be in force in a relay, and which others may be.

A command may be in force from the moment it is sent. It is ruled out only by the relay's own word: a report of a
later revision, or any report stamped after the command expired. A timeout alone rules out nothing. The expiry
is compared with the stamp as the relay wrote it, since its own clock is what the relay goes by.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, get_args

from recoord.control.actions import Command
from recoord.control.clock import Clock
from recoord.control.events import BadMessageError, RelayReport
from recoord.control.policy import Policy
from recoord.protection.checker import is_usable
from recoord.protection.curves import CURVES
from recoord.protection.devices import Device
from recoord.protection.groups import group_numbered, group_of, why_not_approved
from recoord.protection.settings import ElementName, Setting, whole

RelayState: TypeAlias = Literal[
    "confirmed", "pending", "uncertain", "refusing", "silent", "panel", "unknown", "not_protecting"
]
RELAY_STATES: tuple[RelayState, ...] = get_args(RelayState)
UNAVAILABLE: tuple[RelayState, ...] = ("silent", "refusing", "not_protecting")
"""The states in which a relay cannot be set, so that its feeder is planned around it."""
ReportEffect: TypeAlias = Literal["first", "applied", "refused", "timeout", "panel", "settled", "none"]
"""What a report has shown. With "settled", it has only ruled out a command that might have been in force."""

_LONGEST_BACKOFF = 32


@dataclass
class RelayView:
    """The daemon's knowledge of one relay: its last report, the commands that may be in force, and its failures."""

    report: RelayReport | None = None
    at: float = -math.inf
    """The steady time of `report`, by its stamp."""
    open_commands: list[Command] = field(default_factory=list)
    """The commands that were sent, and are neither confirmed nor ruled out. The last is the newest."""
    awaited: bool = False
    """Whether the newest command has yet to be answered or to time out."""
    revision: int = 0
    """The highest revision that was sent or seen."""
    written_at: float = -math.inf
    failures: int = 0
    given_up_until: float = -math.inf
    before_panel: Setting | None = None
    """The setting that was in force before someone else changed it, or None if nobody has."""
    doubt_until: float = -math.inf
    """Only a report from after this time is believed.

    Until then unknown commands may be in force, or the relay has reported a setting that cannot be used.
    """
    picked_up_at: float = -math.inf
    picked_up_since: float = -math.inf
    """When the relay last began to time, by the stamp of its report."""
    spoke_at: float = -math.inf

    @property
    def in_force(self) -> Setting | None:
        """The setting that the relay last reported, or None if that cannot be relied on."""
        return self.report.setting if self.report is not None and self.at > self.doubt_until else None

    @property
    def expected(self) -> Setting | None:
        """The setting of the awaited command if there is one, and otherwise the setting in force."""
        return self.open_commands[-1].setting if self.awaited else self.in_force

    @property
    def possible(self) -> tuple[Setting, ...]:
        """Every setting that may be in force, now or later: the last reported, and those of open commands."""
        in_force = () if self.in_force is None else (self.in_force,)
        return tuple(dict.fromkeys((*in_force, *(command.setting for command in self.open_commands))))

    def state(self, policy: Policy, now: float) -> RelayState:
        if self.report is None or self.in_force is None:
            return "unknown"
        if now - self.at > policy.relay_silence_s:
            return "silent"
        if self.report.not_protecting:
            return "not_protecting"
        if now < self.given_up_until:
            return "refusing"
        if self.open_commands:
            return "pending" if self.awaited else "uncertain"
        return "confirmed" if self.before_panel is None else "panel"

    def sees_a_fault(self, policy: Policy, now: float) -> bool:
        """Whether the relay is picked up, or was a moment ago.

        If it has gone silent since, that counts only for a limited time.
        """
        picked_up = self.report is not None and self.report.picked_up and now - self.at <= policy.relay_silence_s
        return picked_up or now < self.picked_up_at + policy.pickup_hold_s

    def command(self, relay: str, setting: Setting, policy: Policy, now: float, wall: float) -> Command:
        """Make a command for this relay, and count it as possibly in force from now on."""
        # From the clock, so that revisions keep growing when the journal and the relays' reports are both lost.
        self.revision = max(self.revision + 1, int(max(now, wall) * 1000))
        command = Command(relay, self.revision, round(wall + policy.command_ttl_s, 3), setting)
        self.open_commands.append(command)
        self.awaited, self.written_at = True, now
        return command

    def take_back(self) -> None:
        """Let the relay be set again, whatever it refused and whoever changed it. An operator has asked for that."""
        self.before_panel, self.failures, self.given_up_until = None, 0, -math.inf

    def withdraw(self, command: Command) -> None:
        """Forget a command that never left the process."""
        if command in self.open_commands:
            self.awaited &= command != self.open_commands[-1]
            self.open_commands.remove(command)

    def timed_out(self, policy: Policy, now: float) -> bool:
        """Stop waiting for a command that has expired. Return True only on the call at which that happens."""
        if not self.awaited or now < self.written_at + policy.command_ttl_s:
            return False
        self._fail(policy, now, for_good=False)
        return True

    def follow_study(self, relay: Device) -> None:
        """Fit saved knowledge to a study that may have changed.

        If the relay has gained an element, its setting is unknown until it reports again.
        """
        elements = relay.element_names
        if (report := self.report) is not None:
            self.report = self.with_group(report._replace(setting=only(report.setting, elements)), relay)
            self.doubt_until = max(self.doubt_until, self.at if _lacking(report.setting, elements) else -math.inf)
        sent = ((x, only(x.setting, elements)) for x in self.open_commands)
        self.open_commands = [x._replace(setting=own if relay.groups else own.in_group(None)) for x, own in sent]
        if self.before_panel is not None and not can_be_sent(relay, self.before_panel):
            self.before_panel = None

    def with_group(self, report: RelayReport, relay: Device) -> RelayReport:
        """Return the report with the number of the study's group that its setting belongs to.

        If the relay's active group has other values than the approved ones, it counts as not protecting, since its
        other groups may differ too.
        """
        setting = report.setting
        if not relay.groups:
            return report if setting.group is None else report._replace(setting=setting.in_group(None))
        own = only(setting, relay.element_names)
        if not is_usable(own) or _lacking(own, relay.element_names):
            return report
        if setting.group is None:
            known = (x for x in reversed(self.possible) if x.group and x.matches(own.in_group(x.group)))
            group = next(known, None) or group_of(relay, own)
            return report._replace(setting=setting.in_group(group.group if group else None))
        if group_numbered(relay, setting.group) is None:
            return report
        return report._replace(not_protecting=report.not_protecting or why_not_approved(relay, own))

    def accept(
        self,
        report: RelayReport,
        clock: Clock,
        policy: Policy,
        now: float,
        elements: Sequence[ElementName] = ("phase",),
    ) -> ReportEffect:
        """Take in a report and return what it has shown, or raise `BadMessageError`.

        `elements` are those that the study gives the relay.
        """
        report = report._replace(setting=only(report.setting, elements)) if report.setting.further else report
        at = clock.not_in_future(report.ts, now)
        self.spoke_at, last = now, self.report
        if last is not None and report.revision <= last.revision:
            if (at, report.revision) < (self.at, last.revision):
                raise BadMessageError("out_of_order", f"ts: {self.at - at:.3f} s before the last one accepted")
            if report == last._replace(setting=report.setting) and report.setting.matches(last.setting):
                raise BadMessageError("duplicate", "the same as the last one accepted")
        if not is_usable(report.setting):
            self.doubt_until = max(self.doubt_until, at)
            own = report.setting
            key, curve = ("earth.curve", own.earth.curve) if own.earth and own.curve in CURVES else ("curve", own.curve)
            raise BadMessageError("invalid_value", f"{key}: no trip time is known for {curve!r}")
        if lacking := _lacking(report.setting, elements):
            self.doubt_until = max(self.doubt_until, at)
            raise BadMessageError(
                "invalid_value", f"{lacking[0]}: is missing, and the study gives the relay this element"
            )
        was_in_force, was_possible = self.in_force, self.possible
        known = [*([] if last is None else [last.setting]), *(command.setting for command in self.open_commands)]
        ours = next((setting for setting in reversed(known) if setting.matches(report.setting)), None)
        self.report = report = report._replace(setting=ours or report.setting.without_noise())
        self.at, self.revision = at, max(self.revision, report.revision)
        if report.picked_up and (last is None or not last.picked_up):
            self.picked_up_since = at
        if report.picked_up or (last is not None and last.picked_up):
            self.picked_up_at = now
        # One that was stamped just before the clocks went back says nothing of a command that was sent since.
        ts = report.ts if at > self.written_at else min(report.ts, clock.wall(at))
        change = self._resolve(report._replace(ts=ts), policy, now)
        if ours is None and last is not None and (was_in_force is not None or report.revision == last.revision):
            self.before_panel = None if self.before_panel == report.setting else self.before_panel or last.setting
            return "panel"
        if was_in_force is None:
            return "none" if self.in_force is None else "first"
        return "settled" if change == "none" and self.possible != was_possible else change

    def _resolve(self, report: RelayReport, policy: Policy, now: float) -> ReportEffect:
        """Settle the open commands that this report confirms or rules out."""
        if not self.open_commands:
            return "none"
        newest = self.open_commands[-1]
        change: ReportEffect = "none"
        if report.revision >= newest.revision and report.setting == newest.setting:
            change, self.awaited, self.failures, self.before_panel = "applied", False, 0, None
            self.given_up_until = -math.inf
        elif self.awaited and (report.error or report.revision > newest.revision):
            change = "refused"
            self._fail(policy, now, for_good=not report.picked_up)
        elif self.awaited and report.ts > newest.expires:
            change = "timeout"
            self._fail(policy, now, for_good=False)
        self.open_commands = [command for command in self.open_commands if _may_yet_apply(command, report)]
        self.awaited &= bool(self.open_commands)
        return change

    def _fail(self, policy: Policy, now: float, *, for_good: bool) -> None:
        self.awaited = False
        self.failures = max(self.failures + 1, policy.attempts if for_good else 0)
        if self.failures >= policy.attempts:
            backoff = min(_LONGEST_BACKOFF, 2 ** min(self.failures - policy.attempts, 10))
            self.given_up_until = now + policy.retry_after_s * backoff


def only(setting: Setting, elements: Sequence[ElementName]) -> Setting:
    """Return the setting without the elements that are not among these."""
    return whole(setting, {name: own for name, own in setting.further.items() if name in elements}, setting.group)


def can_be_sent(relay: Device, setting: Setting) -> bool:
    """Whether a setting has the form that the study now gives the relay: its elements, and a group if it has groups."""
    return tuple(setting.further) == relay.element_names[1:] and (setting.group is not None) == bool(relay.groups)


def _lacking(setting: Setting, elements: Sequence[ElementName]) -> list[ElementName]:
    return [name for name in elements[1:] if name not in setting.further]


def _may_yet_apply(command: Command, report: RelayReport) -> bool:
    if report.ts > command.expires or report.revision > command.revision:
        return False
    return report.revision < command.revision or not (report.setting == command.setting or report.error)

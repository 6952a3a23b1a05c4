"""Reads a relay's active setting over MMS, and changes it by editing an inactive setting group."""

import contextlib
import math
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from open61850.data import BitStringData, BoolData, FloatData, IECData, IntData, UIntData
from open61850.mms import DataAccessError, MmsClient, MmsError, ObjectName
from open61850.mms.sgcb import confirm_edit_sg_values, select_active_sg, select_edit_sg

from recoord.formats.configs.gateway import GatewayRelay
from recoord.gateway.attributes import Attributes, RefusedError
from recoord.gateway.model import Attribute, RelayModel
from recoord.protection.names import listed
from recoord.protection.settings import Setting

LINK_ERRORS = (MmsError, OSError, ValueError)
"""The client raises these when a device is gone, slow, or says something unexpected."""

Permit: TypeAlias = Callable[[], AbstractContextManager[object]]
_Values: TypeAlias = dict[Attribute, IECData]


class Reading(NamedTuple):
    """Holds what one poll found in a relay: its active group, its setting, and whether it is picked up."""

    ts: float
    """This time is from before the request, so the relay had these values then or later."""
    group: int
    setting: Setting
    picked_up: bool
    not_protecting: str | None
    values: dict[Attribute, Any]


class PickedUpError(RefusedError):
    """The command was refused because an element of the relay is picked up."""

    def __init__(self, reading: Reading) -> None:
        super().__init__("the element is picked up, so its group is not switched")
        self.reading = reading


class _SwitchedError(ValueError):
    """The relay changed its active group while it was being read."""


class Device:
    """Holds the MMS connection to one relay, and makes the requests that read and change its setting."""

    def __init__(self, config: GatewayRelay, timeout_s: float, every: Sequence[GatewayRelay] = ()) -> None:
        """`every` has all the gateway's relays, as others may be on the same device."""
        self._config = config
        self._neighbours = [x for x in every if (x.host, x.port) == (config.host, config.port) and x.id != config.id]
        self._client = MmsClient.connect(config.host, config.port, timeout=timeout_s)
        self._model = RelayModel(self._client)
        self.activating = False
        """The request to switch groups has gone out, and has not been seen to take effect."""

    @cached_property
    def attributes(self) -> Attributes:
        for own in self._config.elements.values():
            if self._block_of(device := own.logical_device or self._config.logical_device) != self._ld:
                raise ValueError(f"{device} does not follow the setting groups of {self._ld}")
        return Attributes(self._config, self._model)

    @cached_property
    def _ld(self) -> str:
        """Return the logical device that has the setting-group control block."""
        if (block := self._block_of(self._config.logical_device)) is None:
            raise ValueError(f"{self._config.logical_device} has no setting-group control block, nor a GrRef to one")
        return block

    def _block_of(self, device: str) -> str | None:
        return self._model.block_of(device)

    def close(self) -> None:
        self._client.close()

    def read(self) -> Reading:
        """Read the relay in one request. The group is read first and last, so that all values are of one group."""
        group, own = ObjectName("LLN0$SP$SGCB$ActSG", self._ld), self.attributes
        names = [group, *(attribute.under(constraint) for attribute, constraint in own.watched.items()), group]
        ts = time.time()
        found: list[Any] = []
        for name, result in zip(names, self._client.read_many(names), strict=True):
            is_number = isinstance(result, FloatData | IntData | UIntData | BoolData) and math.isfinite(result.value)
            if not (is_number or (isinstance(result, BitStringData) and name.item.endswith("$q"))):
                raise ValueError(f"{name.domain}/{name.item} cannot be read: {result}")
            found.append(getattr(result, "value", None))
        before, *between, after = found
        if before != after:
            raise _SwitchedError("the active group changed during a read")
        values = dict(zip(own.watched, between, strict=True))
        picked_up = any(values[start] for start in own.starts)
        setting, doubt = self._setting_in(int(before), values)
        return Reading(ts, int(before), setting, picked_up, own.why_not_protecting(values) or doubt, values)

    def _setting_in(self, _group: int, values: dict[Attribute, Any]) -> tuple[Setting, str | None]:
        """Return the setting that these values stand for, and any reason to doubt it."""
        return self.attributes.setting_of(values), None

    def rehearse(self, reading: Reading, setting: Setting | None) -> str:
        """Say what a command for this setting would do, or raise `RefusedError`. Nothing is written."""
        group = self.group_to_edit(reading)
        values = self.attributes.values_for(setting or reading.setting, reading.values)
        count = self._model.group_state(self._ld)[0]
        few = sum(number <= count for number in self._config.work_groups) < 2
        remark = f"; the relay has only {count} groups, so a second change would be refused" * few
        if setting is not None and setting.matches(reading.setting):
            return f"the plan is in force, so nothing would be written{remark}"
        writes = ", ".join(f"{self.attributes.named(x)} = {getattr(v, 'value', v):g}" for x, v in values.items())
        what = "with no plan for it, its own setting would be" if setting is None else "would write"
        return f"{what} {writes} in group {group}{remark}"

    def _require_its_own_block(self) -> None:
        known = (x for x in self._neighbours if x.logical_device in self._model.devices)
        if sharing := [x.id for x in known if self._block_of(x.logical_device) == self._ld]:
            raise RefusedError(f"it shares the setting groups of {self._ld} with {listed(sharing)}")

    def group_to_edit(self, reading: Reading) -> int:
        config = self._config
        self._require_its_own_block()
        if reading.group != config.fallback_group and reading.group not in config.work_groups:
            raise RefusedError(f"group {reading.group} is active, which is neither a work group nor the fallback")
        if (count := self._model.group_state(self._ld)[0]) < config.fallback_group:
            raise RefusedError(f"the relay has {count} groups, and so no fallback_group {config.fallback_group}")
        if not (free := [group for group in config.work_groups if group != reading.group and group <= count]):
            raise RefusedError(f"the relay has {count} groups, which leaves no work group to edit")
        return free[0]

    def change(self, setting: Setting, permit: Permit) -> None:
        """Edit, verify, confirm, activate. Only the last step changes what protects the feeder, and it is one write.

        `permit` raises `RefusedError` once the command may no longer be carried out.
        """
        before = self._read_at_rest()
        values, group = self.attributes.values_for(setting, before.values), self.group_to_edit(before)
        step = f"selecting group {group} for editing"
        try:
            with permit():
                select_edit_sg(self._client, self._ld, group)
            active = self._all_values("SG")
            self._require_same(active, self._all_values("SE"), f"groups {before.group} and {group} differ")
            for attribute, value in values.items():
                step = f"writing {self.attributes.named(attribute)}"
                self._client.write(attribute.under("SE"), value)
            step = "verifying the staged values"
            self._verify(setting, active, before)
            step = "confirming the edit"
            self._require_undisturbed(before)
            confirm_edit_sg_values(self._client, self._ld)
            step = f"activating group {group}"
            self._require_same(active, self._all_values("SG"), "the active group was edited meanwhile")
            self._require_undisturbed(before)
            with permit():
                self.activating = True
                select_active_sg(self._client, self._ld, group)
        except (DataAccessError, RefusedError) as error:
            self.activating = False
            with contextlib.suppress(DataAccessError):
                select_edit_sg(self._client, self._ld, 0)
            if isinstance(error, RefusedError):
                raise
            raise RefusedError(f"the relay rejected {step}: {error}") from None
        with contextlib.suppress(DataAccessError):
            select_edit_sg(self._client, self._ld, 0)  # Some relays keep the reservation after a confirmation.

    def fall_back(self) -> None:
        self._read_at_rest()
        select_active_sg(self._client, self._ld, self._config.fallback_group)

    def settled(self, group: int, before: Reading, settle_s: float, poll_s: float) -> Reading:
        """Return the reading once a group that was just selected shows. Its values may lag behind its number."""
        until = time.monotonic() + settle_s
        while self._is_switching(reading := self._read_through_a_switch(), group, before) and time.monotonic() < until:
            time.sleep(poll_s)
        self.activating = False
        if reading.group != group:
            raise RefusedError(f"group {reading.group} is still active")
        return reading

    def _read_through_a_switch(self) -> Reading:
        try:
            return self.read()
        except _SwitchedError:
            return self.read()

    def _is_switching(self, reading: Reading, group: int, before: Reading) -> bool:
        shows_old_values = all(reading.values[x] == before.values[x] for x in self.attributes.settings)
        is_unexpected = reading.not_protecting not in (None, before.not_protecting)
        return reading.group != group or (shows_old_values and is_unexpected)

    def _read_at_rest(self) -> Reading:
        reading = self.read()
        if reading.picked_up:
            raise PickedUpError(reading)
        return reading

    def _require_undisturbed(self, before: Reading) -> None:
        now = self._read_at_rest()
        if (now.group, now.setting) != (before.group, before.setting):
            raise RefusedError("the relay was changed by someone else meanwhile")

    def _verify(self, setting: Setting, active: _Values, before: Reading) -> None:
        staged = self._all_values("SE")
        self._require_same(active, staged, "writing changed other settings")
        values = {key: getattr(staged.get(key), "value", math.nan) for key in self.attributes.settings}
        found = self.attributes.setting_of(before.values | values)
        if not found.matches(setting):
            raise RefusedError(f"the relay staged {found} instead of {setting}")

    def _require_same(self, active: _Values, other: _Values, what: str) -> None:
        """Some relays have settings that can be read and not edited. Those of another group cannot be seen."""
        own = self.attributes.settings
        if differing := [key for key, value in active.items() if key not in own and other.get(key, value) != value]:
            raise RefusedError(f"{what} in {listed(map(str, differing), 3)}")

    def _all_values(self, constraint: str) -> _Values:
        """Read every setting that switches along with this relay's group."""
        nodes = self._model.grouped(self._ld)
        return {key: value for node in nodes for key, value in self._model.leaves(*node, constraint).items()}

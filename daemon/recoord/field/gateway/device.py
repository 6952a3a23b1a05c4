"""One relay over MMS: reading its active setting, and changing it through an inactive setting group."""

import contextlib
import math
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from open61850.data import BitStringData, BoolData, FloatData, IECData, IntData, UIntData
from open61850.mms import DataAccessError, MmsClient, MmsError, ObjectName
from open61850.mms.sgcb import confirm_edit_sg_values, read_sgcb, select_active_sg, select_edit_sg

from recoord.field.gateway.attributes import Attributes, RefusedError
from recoord.field.gateway.model import Attribute, RelayModel
from recoord.formats.configs.gateway import GatewayRelay
from recoord.protection.names import listed
from recoord.protection.settings import Setting

LINK_ERRORS = (MmsError, OSError, ValueError)
"""Whatever the client raises when a device is gone, slow, or says something unexpected."""

_Values: TypeAlias = dict[Attribute, IECData]


class Reading(NamedTuple):
    ts: float
    """From before the request, so that the relay held this at that time or later."""
    group: int
    setting: Setting
    picked_up: bool
    not_protecting: str | None
    values: dict[Attribute, Any]


class PickedUpError(RefusedError):
    def __init__(self, reading: Reading) -> None:
        super().__init__("the element is picked up, so its group is not switched")
        self.reading = reading


class Device:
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
        for attribute in (found := Attributes(self._config, self._model)).settings:
            if self._model.block_of(attribute.device) != self._ld:
                raise ValueError(f"{attribute.device} does not follow the setting groups of {self._ld}")
        return found

    @cached_property
    def _ld(self) -> str:
        """The logical device with the setting-group control block."""
        if (block := self._model.block_of(self._config.logical_device)) is None:
            raise ValueError(f"{self._config.logical_device} has no setting-group control block, nor a GrRef to one")
        return block

    def close(self) -> None:
        self._client.close()

    def read(self) -> Reading:
        """In one request, with the group before and after, so that the values are of one group."""
        group, own = ObjectName("LLN0$SP$SGCB$ActSG", self._ld), self.attributes
        names = [group, *(attribute.under(constraint) for attribute, constraint in own.watched.items()), group]
        ts = time.time()
        found: list[Any] = []
        for name, result in zip(names, self._client.read_many(names), strict=True):
            is_number = isinstance(result, FloatData | IntData | UIntData | BoolData) and math.isfinite(result.value)
            if not (is_number or (isinstance(result, BitStringData) and name.item.endswith("$q"))):
                raise ValueError(f"{name.domain}/{name.item} cannot be read: {result}")
            found.append(getattr(result, "value", None))
        before, *held, after = found
        if before != after:
            raise ValueError("the active group changed during a read")
        values = dict(zip(own.watched, held, strict=True))
        picked_up = any(values[start] for start in own.starts)
        return Reading(ts, int(before), own.setting_of(values), picked_up, own.why_not_protecting(values), values)

    def group_to_edit(self, reading: Reading) -> int:
        config, model = self._config, self._model
        known = (x for x in self._neighbours if x.logical_device in model.devices)
        if sharing := [x.id for x in known if model.block_of(x.logical_device) == self._ld]:
            raise RefusedError(f"it shares the setting groups of {self._ld} with {listed(sharing)}")
        if reading.group != config.fallback_group and reading.group not in config.work_groups:
            raise RefusedError(f"group {reading.group} is active, which is neither a work group nor the fallback")
        count = read_sgcb(self._client, self._ld).num_of_sg
        if not (free := [group for group in config.work_groups if group != reading.group and group <= count]):
            raise RefusedError(f"the relay has {count} groups, which leaves no work group to edit")
        return free[0]

    def change(self, setting: Setting, permit: Callable[[], AbstractContextManager[object]]) -> None:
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
        held = self.attributes.setting_of(before.values | values)
        if not held.matches(setting):
            raise RefusedError(f"the relay staged {held} instead of {setting}")

    def _require_same(self, active: _Values, other: _Values, what: str) -> None:
        """Some relays have settings that can be read and not edited. Those of another group cannot be seen."""
        own = self.attributes.settings
        if differing := [key for key, value in active.items() if key not in own and other.get(key, value) != value]:
            raise RefusedError(f"{what} in {listed(map(str, differing), 3)}")

    def _all_values(self, constraint: str) -> _Values:
        """Every setting that switches along with this relay's group."""
        nodes = self._model.grouped(self._ld)
        return {key: value for node in nodes for key, value in self._model.leaves(*node, constraint).items()}

"""One relay over MMS: reading its active setting, and changing it through an inactive setting group."""

import contextlib
import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple, TypeAlias

from open61850.data import BoolData, FloatData, IECData, IntData, UIntData
from open61850.mms import DataAccessError, MmsClient, MmsError, ObjectName
from open61850.mms.sgcb import confirm_edit_sg_values, select_active_sg, select_edit_sg
from open61850.mms.types import MmsType, label

from recoord.field.gateway.attributes import Attribute, Attributes, RefusedError
from recoord.formats.configs.gateway import GatewayRelay
from recoord.protection.names import listed
from recoord.protection.settings import Setting

LINK_ERRORS = (MmsError, OSError, ValueError)
"""Whatever the client raises when a device is gone, slow, or says something unexpected."""

_VARIABLES, _DOMAINS = 0, 9
_Values: TypeAlias = dict[str, IECData]


class Reading(NamedTuple):
    ts: float
    """From before the request, so that the relay held this at that time or later."""
    group: int
    setting: Setting
    picked_up: bool


class PickedUpError(RefusedError):
    def __init__(self, reading: Reading) -> None:
        super().__init__("the element is picked up, so its group is not switched")
        self.reading = reading


class Device:
    def __init__(self, config: GatewayRelay, timeout_s: float) -> None:
        self._config, self._ld = config, config.logical_device
        self.attributes = Attributes(config)
        self._client = MmsClient.connect(config.host, config.port, timeout=timeout_s)
        self._grouped: list[tuple[str, str, MmsType, MmsType]] | None = None
        self.activating = False
        """The request to switch groups has gone out, and has not been seen to take effect."""

    def close(self) -> None:
        self._client.close()

    def read(self) -> Reading:
        """In one request, with the group before and after, so that the values are of one group."""
        group, own = ObjectName("LLN0$SP$SGCB$ActSG", self._ld), self.attributes
        names = [group, *(self._name("SG", x) for x in own.every), *(self._name("ST", x) for x in own.starts), group]
        ts = time.time()
        values = []
        for name, result in zip(names, self._client.read_many(names), strict=True):
            if not isinstance(result, FloatData | IntData | UIntData | BoolData) or not math.isfinite(result.value):
                raise ValueError(f"{name.domain}/{name.item} cannot be read: {result}")
            values.append(result.value)
        before, *held, after = values
        if before != after:
            raise ValueError("the active group changed during a read")
        setting = own.setting_of(dict(zip(own.every, held, strict=False)))
        return Reading(ts, int(before), setting, any(held[len(own.every) :]))

    def group_to_edit(self, reading: Reading) -> int:
        config = self._config
        if reading.group != config.fallback_group and reading.group not in config.work_groups:
            raise RefusedError(f"group {reading.group} is active, which is neither a work group nor the fallback")
        return next(group for group in config.work_groups if group != reading.group)

    def change(self, setting: Setting, permit: Callable[[], AbstractContextManager[object]]) -> None:
        """Edit, verify, confirm, activate. Only the last step changes what protects the feeder, and it is one write.

        `permit` raises `RefusedError` once the command may no longer be carried out.
        """
        values, before = self.attributes.values_for(setting), self._read_at_rest()
        group = self.group_to_edit(before)
        step = f"selecting group {group} for editing"
        try:
            with permit():
                select_edit_sg(self._client, self._ld, group)
            active = self._all_values("SG")
            self._require_same(active, self._all_values("SE"), f"groups {before.group} and {group} differ")
            for attribute, value in values.items():
                step = f"writing {self.attributes.named(attribute)}"
                self._client.write(self._name("SE", attribute), value)
            step = "verifying the staged values"
            self._verify(setting, active)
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

    def _name(self, constraint: str, attribute: Attribute) -> ObjectName:
        return ObjectName(f"{attribute.node}${constraint}${attribute.path.replace('.', '$')}", self._ld)

    def _read_at_rest(self) -> Reading:
        reading = self.read()
        if reading.picked_up:
            raise PickedUpError(reading)
        return reading

    def _require_undisturbed(self, before: Reading) -> None:
        now = self._read_at_rest()
        if (now.group, now.setting) != (before.group, before.setting):
            raise RefusedError("the relay was changed by someone else meanwhile")

    def _verify(self, setting: Setting, active: _Values) -> None:
        staged = self._all_values("SE")
        self._require_same(active, staged, "writing changed other settings")
        values = {own: getattr(staged[key], "value", math.nan) for key, own in self._own_keys().items()}
        held = self.attributes.setting_of(values)
        if not held.matches(setting):
            raise RefusedError(f"the relay staged {held} instead of {setting}")

    def _own_keys(self) -> dict[str, Attribute]:
        return {f"{self._ld}/{attribute}": attribute for attribute in self.attributes.every}

    def _require_same(self, active: _Values, other: _Values, what: str) -> None:
        own = self._own_keys()
        if differing := [key for key, value in active.items() if key not in own and other.get(key) != value]:
            raise RefusedError(f"{what} in {listed(differing, 3)}")

    def _all_values(self, constraint: str) -> _Values:
        """Every setting that switches along with this relay's group."""
        if self._grouped is None:
            self._grouped = self._find_grouped()
        values: _Values = {}
        for device, node, active_type, edit_type in self._grouped:
            data = self._client.read(ObjectName(f"{node}${constraint}", device))
            leaves = label(data, active_type if constraint == "SG" else edit_type)
            values |= {f"{device}/{node}.{path}": value for path, value in leaves}
        return values

    def _find_grouped(self) -> list[tuple[str, str, MmsType, MmsType]]:
        """A logical device with no control block of its own follows that of the device above it."""
        found = []
        for device in self._client.get_name_list(_DOMAINS):
            names = self._client.get_name_list(_VARIABLES, device)
            if device == self._ld or "LLN0$SP$SGCB" not in names:
                for node in dict.fromkeys(name.partition("$")[0] for name in names if name.split("$")[1:2] == ["SG"]):
                    types = [self._client.get_type(ObjectName(f"{node}${fc}", device)) for fc in ("SG", "SE")]
                    found.append((device, node, types[0], types[1]))
        return found

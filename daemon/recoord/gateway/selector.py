"""Changes the setting of a relay that has approved groups.

No value is written to it: one write selects the group, which is then read back.
"""

from typing import Any

from open61850.mms import DataAccessError
from open61850.mms.sgcb import select_active_sg

from recoord.formats.configs.gateway import GatewayConfig, GatewayRelay
from recoord.gateway.attributes import UNKNOWN, RefusedError
from recoord.gateway.device import Device, Permit, Reading
from recoord.gateway.model import Attribute
from recoord.protection.names import listed
from recoord.protection.settings import Setting, whole


class Selector(Device):
    """Stands for a relay whose setting is changed only by selecting one of its approved groups."""

    def __init__(self, config: GatewayConfig, relay: GatewayRelay, spoilt: dict[int, str]) -> None:
        """`spoilt` outlasts the connection. It says how each group differs that was found not to be as approved."""
        super().__init__(relay, config.timeout_s, config.relays)
        self._approved, self._spoilt = relay.approved, spoilt
        self._settle_s, self._poll_s = config.settle_s, config.poll_s

    def change(self, setting: Setting, permit: Permit) -> None:
        """A group's values can be seen only once it is active. If they are wrong, the relay is put back at once."""
        before = self._read_at_rest()
        if before.not_protecting:
            raise RefusedError(before.not_protecting)
        group = self._group_to_select(before, setting)
        if group == before.group:
            return
        after = self._select(group, before, permit)
        if not after.not_protecting:
            return
        self._spoilt[group] = after.not_protecting
        try:
            self._select(before.group, self._read_at_rest(), permit)
        except RefusedError as error:
            raise RefusedError(f"{after.not_protecting}; it was not put back, as {error}") from None
        raise RefusedError(f"{after.not_protecting}; group {before.group} is active again")

    def rehearse(self, reading: Reading, setting: Setting | None) -> str:
        group = self._group_to_select(reading, setting or reading.setting)
        text = "the plan is in force, so nothing would be written" if group == reading.group else None
        text = "there is no plan for it" if setting is None else text or f"would select group {group}"
        unseen = [self.attributes.named(attribute) for attribute in self.attributes.unseen]
        unseen += [name for name in reading.setting.further if name not in self._config.elements]
        return text + (f"; not compared, as the relay does not show it: {listed(unseen, 12)}" if unseen else "")

    def _block_of(self, device: str) -> str | None:
        return self._model.any_block_of(device)

    def _setting_in(self, group: int, values: dict[Attribute, Any]) -> tuple[Setting, str | None]:
        if (approved := self._approved.get(group)) is None:
            return self._unlisted(group, values), None
        setting = self.attributes.setting_of(values, approved).in_group(group)
        try:
            self.attributes.require_comparable(approved)
        except RefusedError as error:
            return setting, f"group {group} cannot be compared with its approved values: {error}"
        if not setting.matches(approved):
            return setting, f"group {group} holds {setting.in_group(None)}, not the approved {approved.in_group(None)}"
        if not self.attributes.why_not_protecting(values):
            self._spoilt.pop(group, None)
        return approved, None

    def _unlisted(self, group: int, values: dict[Attribute, Any]) -> Setting:
        """Someone has activated a group that the config does not have. Only what can be read is known of it."""
        further = self._approved[self._config.fallback_group].further
        if self.attributes.unseen or not further.keys() <= self._config.elements.keys():
            return whole(UNKNOWN._replace(curve=f"unknown-in-group-{group}"), dict.fromkeys(further), group or None)
        return self.attributes.setting_of(values).in_group(group or None)

    def _group_to_select(self, reading: Reading, setting: Setting) -> int:
        self._require_its_own_block()
        if reading.group not in self._approved:
            raise RefusedError(f"group {reading.group} is active, which is not among its groups")
        if (count := self._model.group_state(self._ld)[0]) < max(self._approved):
            raise RefusedError(f"the relay has {count} groups, and so no group {max(self._approved)}")
        if (group := setting.group) is None:
            raise RefusedError("the command names no group, and the relay takes no values; the study needs its groups")
        if (approved := self._approved.get(group)) is None:
            raise RefusedError(f"group {group} is not among its groups in the gateway's config")
        if not setting.matches(approved):
            raise RefusedError(f"the command has {setting}, and the gateway's config has {approved}")
        if group in self._spoilt:
            raise RefusedError(f"when last selected, {self._spoilt[group]}; restart the gateway once that is mended")
        return group

    def _select(self, group: int, before: Reading, permit: Permit) -> Reading:
        """Activate a group, and return the reading in it."""
        try:
            with permit():
                self.activating = True
                select_active_sg(self._client, self._ld, group)
        except DataAccessError as error:
            self.activating = False
            raise RefusedError(f"the relay rejected activating group {group}: {error}") from None
        return self.settled(group, before, self._settle_s, self._poll_s)


def connect(config: GatewayConfig, relay: GatewayRelay, spoilt: dict[int, str] | None = None) -> Device:
    """Connect to a relay, as one that is written to or as one whose groups are only selected."""
    if relay.groups is None:
        return Device(relay, config.timeout_s, config.relays)
    return Selector(config, relay, {} if spoilt is None else spoilt)

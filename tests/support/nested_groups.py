"""Makes the MMS server switch the settings of every logical device with the one control block, as SIPROTEC 5 does.

The server by itself gives groups only to the device that has the block.
"""

from open61850.data import BoolData, UIntData
from open61850.server.model import SettingGroups, group_key
from open61850.server.settings import SettingGroupEngine


class NestedGroups(SettingGroupEngine):
    def __init__(self, server):
        """Before the server starts."""
        model = server.model
        ((self.owner, groups),) = model.setting_groups.items()
        for device, nodes in model.logical_devices.items():
            leaves = [leaf for node in nodes.values() if node.child("SG") for leaf in node.child("SG").leaves()]
            values = {group: {group_key(x): x.value for x in leaves} for group in range(1, groups.count + 1)}
            model.setting_groups.setdefault(device, SettingGroups(groups.count, groups.resv_tms, values))
        super().__init__(server)
        self.count, server.setting_groups = groups.count, self
        self.on_active = self._pass_on(self._write_active, UIntData)
        self.on_edit = self._pass_on(self._write_edit, UIntData)
        self.on_confirm = self._pass_on(self._write_confirm, lambda _group: BoolData(True))

    def _pass_on(self, write, value_of):
        def handler(connection, device, group):
            for block in self.blocks.values() if device == self.owner else ():
                if block.domain != self.owner:
                    assert write(connection, block, value_of(group)) is True

        return handler

    def _uint(self, _device, attribute):
        return super()._uint(self.owner, attribute)

    def _release(self, block):
        for own in self.blocks.values() if block.domain == self.owner else [block]:
            super()._release(own)

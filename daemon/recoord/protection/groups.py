"""Works out which of a relay's approved groups a setting is, or why it is none of them."""

from recoord.protection.devices import Device, Element
from recoord.protection.names import listed
from recoord.protection.settings import Setting


def group_numbered(relay: Device, number: int | None) -> Setting | None:
    return next((group for group in relay.phase.capability.groups if group.group == number), None)


def group_of(relay: Device, setting: Setting) -> Setting | None:
    """Return the approved group that has all of the setting's values, and its number too if it states one."""
    groups = (group for group in relay.phase.capability.groups if setting.group in (None, group.group))
    return next((group for group in groups if group.matches(setting.in_group(group.group))), None)


def numbers_of(element: Element) -> str:
    """List the numbers of an element's groups for a message."""
    return listed([str(group.group) for group in element.capability.groups], 12)


def why_not_approved(relay: Device, setting: Setting) -> str | None:
    """Say why a setting is none of the relay's groups. Return None if it is one, or if neither has a group at all."""
    if not relay.phase.capability.groups:
        return None if setting.group is None else f"{relay.id} is given group {setting.group}, but has no groups"
    if group_of(relay, setting) is not None:
        return None
    values = setting.in_group(None)
    if (approved := group_numbered(relay, setting.group)) is not None:
        return f"group {setting.group} of {relay.id} is approved as {approved.in_group(None)}, not {values}"
    what = values if setting.group is None else f"group {setting.group}"
    return f"{relay.id}: {what} is not among its approved groups, {numbers_of(relay.phase)}"

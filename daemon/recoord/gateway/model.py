"""Asks a relay's own data model where its setting groups are controlled, and what each setting may be."""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any, NamedTuple

from open61850.data import IECData
from open61850.mms import MmsClient, ObjectName
from open61850.mms.types import label

_VARIABLES, _DOMAINS = 0, 9
_BLOCK, _PARENT = "LLN0$SP$SGCB", "LLN0$SP$GrRef$setSrcRef"
AMPERES, NO_UNIT = 5, 1
"""These are values of SIUnit in IEC 61850-7-3."""


class Attribute(NamedTuple):
    """Names one value in a relay, by its logical device, its logical node and its path within that node."""

    device: str
    node: str
    path: str

    def __str__(self) -> str:
        return f"{self.device}/{self.node}.{self.path}"

    def under(self, constraint: str) -> ObjectName:
        return ObjectName(f"{self.node}${constraint}${self.path.replace('.', '$')}", self.device)


class Published(NamedTuple):
    """Holds the unit and the limits that a relay states for one value. Each is None if the relay does not say."""

    unit: int | None
    factor: float
    """This is the factor of the unit's prefix, such as 1000 for kA."""
    limits: tuple[float, float] | None


class RelayModel:
    """Answers questions about a relay's data model. It asks the relay each of them once for each connection."""

    def __init__(self, client: MmsClient) -> None:
        self._client = client
        self.names = cache(lambda device: dict.fromkeys(client.get_name_list(_VARIABLES, device)))
        self.block_of = cache(self._block_of)
        self.parent_of = cache(self._parent_of)
        self._type = cache(lambda device, item: client.get_type(ObjectName(item, device)))
        self._described = cache(lambda device, node: self.leaves(device, node, "CF"))

    @cached_property
    def devices(self) -> list[str]:
        return self._client.get_name_list(_DOMAINS)

    @cached_property
    def blocks(self) -> list[str]:
        """Return the logical devices that have a setting-group control block."""
        return [device for device in self.devices if _BLOCK in self.names(device)]

    def has(self, attribute: Attribute, constraint: str) -> bool:
        return attribute.under(constraint).item in self.names(attribute.device)

    def require_node(self, device: str, node: str) -> None:
        self.block_of(device)
        if not any(name.startswith(f"{node}$") for name in self.names(device)):
            raise ValueError(f"{device} has no logical node {node}; `recoord gateway --discover` lists its own")

    def group_state(self, block: str) -> tuple[int, int]:
        """Return the number of groups, and the active one.

        A relay that only selects groups may lack the rest of the block.
        """
        names = [ObjectName(f"{_BLOCK}${key}", block) for key in ("NumOfSG", "ActSG")]
        count, active = (getattr(data, "value", None) for data in self._client.read_many(names))
        if not (isinstance(count, int) and isinstance(active, int)):
            raise ValueError(f"the setting-group control block of {block} cannot be read")
        return count, active

    def nodes(self, device: str, constraint: str) -> list[str]:
        return [name.partition("$")[0] for name in self.names(device) if name.split("$")[1:] == [constraint]]

    def leaves(self, device: str, node: str, constraint: str) -> dict[Attribute, IECData]:
        if (item := f"{node}${constraint}") not in self.names(device):
            return {}
        found = label(self._client.read(ObjectName(item, device)), self._type(device, item))
        return {Attribute(device, node, path): value for path, value in found}

    def grouped(self, block: str) -> Iterator[tuple[str, str]]:
        """Yield the logical nodes whose settings switch with a control block.

        A device that names no block may follow any, so its nodes are included.
        """
        for device in self.devices:
            if self.block_of(device) in (block, None):
                yield from ((device, node) for node in self.nodes(device, "SG"))

    def published(self, attribute: Attribute) -> Published:
        device, node, path = attribute
        own = path.partition(".")[0]

        def value(*paths: str) -> Any:
            found = (self._described(device, node).get(Attribute(device, node, f"{own}.{x}")) for x in paths)
            return next((getattr(data, "value", None) for data in found if data is not None), None)

        low, high = (value(f"{end}.f", end) for end in ("minVal", "maxVal"))
        limits = (low or 0.0, high) if high else None
        return Published(value("units.SIUnit") or None, 10.0 ** (value("units.multiplier") or 0), limits)

    def any_block_of(self, device: str) -> str | None:
        """Do as `block_of`, but fall back on the relay's only control block if the device has no GrRef.

        A relay that only selects groups is often built that way.
        """
        if (block := self.block_of(device)) is not None:
            return block
        return self.blocks[0] if len(self.blocks) == 1 and not self.parent_of(device) else None

    def _parent_of(self, device: str) -> str:
        """Return the logical device that this one's GrRef names, or an empty text if it names none."""
        if _PARENT not in self.names(device):
            return ""
        reference = getattr(self._client.read(ObjectName(_PARENT, device)), "value", None)
        # One that cannot be read may name any device, so it must not pass for an empty one.
        return reference.strip().partition("/")[0] if isinstance(reference, str) else "(unreadable)"

    def _block_of(self, device: str) -> str | None:
        """Return the logical device with the control block for this one. GrRef leads there in one step or several."""
        if device not in self.devices:
            raise ValueError(f"the relay has no logical device {device}; `recoord gateway --discover` lists its own")
        passed = []
        while _BLOCK not in self.names(device):
            if device in passed:
                return None
            passed.append(device)
            # After @ comes a device's name without that of its IED, with which all its devices' names begin.
            own = self.parent_of(device).removeprefix("@")
            fitting = [x for x in self.devices if own and x.endswith(own) and device.startswith(x.removesuffix(own))]
            if not fitting:
                return None
            device = min(fitting, key=len)
        return device

"""Reads the IEDs of an SCL file, and the address at which each of their logical devices is served."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from recoord.formats.errors import InputError

MMS_PORT = 102


class Address(NamedTuple):
    """Says where an MMS server listens."""

    host: str
    port: int = MMS_PORT


class Ied(NamedTuple):
    """Describes one intelligent electronic device (IED), as an SCL file has it."""

    name: str
    addresses: dict[str, Address | None]
    """This has the address of each logical device by its MMS name, or None where the file gives none."""
    undefined_types: list[str]
    """These types are used by its logical nodes and not defined in the file. Such a node cannot be served."""


def ieds_in(path: Path, content: bytes) -> list[Ied]:
    """Raises `InputError` if the content of the file at `path` is not SCL."""
    try:
        root = ElementTree.fromstring(content, forbid_dtd=True)
    except (ParseError, DefusedXmlException, LookupError, ValueError) as error:
        raise InputError(path, f"is not an SCL file that can be read: {error}") from None
    if root.tag.rpartition("}")[2] != "SCL":
        raise InputError(path, "is not an SCL file that can be read: its outermost element is not SCL")
    connected = dict(_connected_access_points(root))
    types = {element.get("id", "") for element in root.iterfind("{*}DataTypeTemplates/{*}LNodeType")}
    return [_ied(element, connected, types) for element in root.iterfind("{*}IED")]


def _connected_access_points(root: Element) -> Iterator[tuple[tuple[str, str], Address]]:
    """For each access point that has an address, yield the names of its IED and of itself, and that address."""
    for point in root.iterfind("{*}Communication/{*}SubNetwork/{*}ConnectedAP"):
        stated = {entry.get("type"): (entry.text or "").strip() for entry in point.iterfind("{*}Address/{*}P")}
        host, port = stated.get("IP") or stated.get("IPv6"), stated.get("MMS-Port", "")
        if host and host != "0.0.0.0":  # Tools write this for an address that has not been assigned.
            address = Address(host, int(port) if port.isdecimal() and len(port) <= 5 else MMS_PORT)
            yield (point.get("iedName", ""), point.get("apName", "")), address


def _ied(element: Element, connected: dict[tuple[str, str], Address], types: set[str]) -> Ied:
    """A server is reached at its own access point, or else at one that refers to it with `ServerAt`."""
    name, points = element.get("name", ""), element.findall("{*}AccessPoint")
    addresses = {}
    for point in points:
        referring = [
            other for other in points if any(x.get("apName") == point.get("name") for x in other.findall("{*}ServerAt"))
        ]
        address = next(filter(None, (connected.get((name, x.get("name", ""))) for x in (point, *referring))), None)
        for device in point.iterfind("{*}Server/{*}LDevice"):
            addresses[device.get("ldName") or name + device.get("inst", "")] = address
    used = {node.get("lnType", "") for node in element.iterfind("{*}AccessPoint/{*}Server/{*}LDevice/{*}LN")}
    return Ied(name, addresses, sorted(used - types))

"""Draws the live page's diagram, in the process that draws.

It keeps the layout of the last network that it was sent.
"""

import pickle
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import fields
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import urlencode

from recoord.network.model import Network
from recoord.report.diagram.scene import Scene
from recoord.report.html import templates

if TYPE_CHECKING:
    from recoord.report.diagram.atlas import Atlas

_ROWS_IN_A_PARCEL = 200


class View(NamedTuple):
    """Says which sheet of the diagram a browser asks for, and in which state of the network."""

    scene: Scene
    relay: str
    """The sheet with this relay is shown, unless `sheet` is the number of one."""
    sheet: int


def parcels(network: Network) -> Iterator[bytes]:
    """A large network in one pickle would hold the GIL for a tenth of a second. Each of these takes a millisecond."""
    tables = {field.name: getattr(network, field.name) for field in fields(network)}
    yield pickle.dumps(("method", [tables.pop("method")]))
    for name, rows in (tables | {"bus_kv": tuple(network.bus_kv.items())}).items():
        for first in range(0, max(1, len(rows)), _ROWS_IN_A_PARCEL):
            yield pickle.dumps((name, rows[first : first + _ROWS_IN_A_PARCEL]))


@cache
def _kept() -> list["Atlas"]:
    return []


def take_network(sent: Sequence[bytes]) -> None:
    """Of `parcels`, from the daemon that started this process."""
    from recoord.report.diagram.atlas import Atlas

    rows: defaultdict[str, list[Any]] = defaultdict(list)
    for name, some in map(pickle.loads, sent):
        rows[name] += some
    bus_kv, (method,) = dict(rows.pop("bus_kv")), rows.pop("method")
    _kept()[:] = [Atlas(Network(bus_kv=bus_kv, method=method, **{name: tuple(own) for name, own in rows.items()}))]


def draw_view(view: View) -> str:
    """HTML: the sheets to choose from, and one of them."""
    (atlas,) = _kept()
    number = view.sheet if 0 < view.sheet <= len(atlas.sheets) else atlas.sheet_of.get(view.relay, 1)
    figure = atlas.figure(number, view.scene, "?sheet={}".format, lambda name: f"?{urlencode({'relay': name})}")
    sheets = list(zip(atlas.sheets, atlas.remarks(view.scene), strict=True))
    return templates().get_template("live_diagram.html").render(figure=figure, sheets=sheets, number=number)

"""Draws the live page's diagram, in the process that draws.

It keeps the layout of the last network that it was sent.
"""

import pickle
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import urlencode

from recoord.network.model import Network
from recoord.report.diagram.scene import Scene
from recoord.report.html import templates

if TYPE_CHECKING:
    from recoord.report.diagram.atlas import Atlas

_ROWS_IN_A_PARCEL = 200
_kept: list["Atlas"] = []
"""This has the atlas of the last network that was sent."""


class View(NamedTuple):
    """Says which sheet of the diagram a browser asks for, and in which state of the network."""

    scene: Scene
    relay: str
    """The sheet with this relay is shown, unless `sheet` is the number of one."""
    sheet: int


def parcels(network: Network) -> Iterator[bytes]:
    """Yield a network as small pickles, each of which takes a millisecond to make.

    A large network in one pickle would hold the GIL for a tenth of a second.
    """
    tables = {field.name: getattr(network, field.name) for field in fields(network)}
    yield pickle.dumps(("method", [tables.pop("method")]))
    for name, rows in (tables | {"bus_kv": tuple(network.bus_kv.items())}).items():
        for first in range(0, max(1, len(rows)), _ROWS_IN_A_PARCEL):
            yield pickle.dumps((name, rows[first : first + _ROWS_IN_A_PARCEL]))


def take_network(sent: Sequence[bytes]) -> None:
    """Put a network together from the `parcels` that the daemon has sent to this process, and keep its atlas."""
    from recoord.report.diagram.atlas import Atlas

    rows: defaultdict[str, list[Any]] = defaultdict(list)
    for name, some in map(pickle.loads, sent):
        rows[name] += some
    bus_kv, (method,) = dict(rows.pop("bus_kv")), rows.pop("method")
    _kept[:] = [Atlas(Network(bus_kv=bus_kv, method=method, **{name: tuple(own) for name, own in rows.items()}))]


def draw_view(view: View) -> str:
    """Return the HTML of the list of sheets to choose from, and of the sheet that is asked for."""
    (atlas,) = _kept
    number = view.sheet if 0 < view.sheet <= len(atlas.sheets) else atlas.sheet_of.get(view.relay, 1)
    figure = atlas.figure(number, view.scene, "?sheet={}".format, lambda name: f"?{urlencode({'relay': name})}")
    sheets = list(zip(atlas.sheets, atlas.remarks(view.scene), strict=True))
    return templates().get_template("live_diagram.html").render(figure=figure, sheets=sheets, number=number)

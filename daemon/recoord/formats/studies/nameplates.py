"""Collects what a study says of its relays only for their setting sheets: the type, and the CT's secondary rating."""

from collections.abc import Sequence

from recoord.formats.studies.devices import DeviceTable, RelayDefaults
from recoord.study.study import Nameplate


def nameplates(defaults: RelayDefaults, rows: Sequence[DeviceTable]) -> dict[str, Nameplate]:
    """Return the nameplate of each relay that has one.

    A relay's own keys count before the defaults, and `relay_type` before the name of a profile.
    """
    plates = {
        row.id: Nameplate(
            row.relay_type or row.model or defaults.relay_type or defaults.model,
            row.ct_secondary_a or defaults.ct_secondary_a,
        )
        for row in rows
        if row.fuse is None and row.recloser is None
    }
    return {name: plate for name, plate in plates.items() if plate != Nameplate()}

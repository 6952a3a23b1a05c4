"""Turns pandapower's loads, generators, storage and shunts into rows of a study.

A file holds one moment, and a study the most that can flow either way. So each element becomes a load for the most that
it can take, a generator for the most that it can give, and a shunt for reactive power that it may or may not have.
"""

import math

from recoord.formats.imports.findings import Findings, Row
from recoord.formats.imports.pandapower.element import Element
from recoord.formats.imports.pandapower.naming import OWN_TABLES

_LIGHT_SCALING = 0.5
"""A factor of coincidence at peak load is above this. Up to it, a scaling describes a time of light load."""


class PowerRows:
    """Builds the study's tables of loads, shunts and generators. `readers` has a method for each pandapower table."""

    def __init__(self, kv: dict[str, float], findings: Findings) -> None:
        self._kv, self._findings = kv, findings
        self.tables: dict[str, list[Row]] = {"loads": [], "shunts": [], "generators": []}
        self.is_light = False
        """This is set if the loads' scaling shows that the file holds a time of light load."""
        self.readers = {
            "load": self._load,
            "asymmetric_load": self._asymmetric_load,
            "motor": self._motor,
            "shunt": self._shunt,
            "gen": self._gen,
            "sgen": self._sgen,
            "asymmetric_sgen": self._asymmetric_sgen,
            "storage": self._storage,
        }

    def _add(self, table: str, row: Element, suffix: str = "", **keys: object) -> None:
        name = row.id if row.table in OWN_TABLES[table] else row.guest_id
        self.tables[table].append({"id": name + suffix, "bus": row.bus(), **keys})

    def _add_shunts(self, row: Element, *mvars: float) -> None:
        """Add a reactor for the most reactive power that an element takes, and a capacitor for the most it gives."""
        for suffix, mvar in (("-l", max(0.0, *mvars)), ("-c", min(0.0, *mvars))):
            if mvar:
                self._add("shunts", row, suffix, mvar=mvar)

    def _add_inverter(self, row: Element, mva: float) -> None:
        fault_pu = self._findings.given(row.get("k"), row.place("k"), "inverter_fault_pu", 1.2)
        self._add("generators", row, kind="inverter", mva=max(mva, 1e-6), fault_pu=fault_pu)

    def _scaling(self, row: Element) -> float:
        findings, scaling = self._findings, row.get_or("scaling", 1.0)
        if (supplied := findings.supplied.load_scaling) is not None:
            findings.assume(f"Each load is scaled by {supplied:g}; from --load-scaling")
            return supplied
        if abs(scaling) <= _LIGHT_SCALING:
            text = f"A scaling of {_LIGHT_SCALING:g} or less is no peak, so such a load is taken in full"
            findings.assume(f"{text}; set it with --load-scaling")
            self.is_light |= scaling != 0
            return math.copysign(1.0, scaling)
        text = "A load's scaling is taken to be that of the peak; if it is not, give --load-scaling"
        findings.assume(text, scaling != 1.0)
        return scaling

    def _add_load(self, row: Element, mva: complex) -> None:
        if mva.real >= 0:
            self._add("loads", row, mw=mva.real, mvar=mva.imag)
        else:
            self._findings.assume(f"Each {row.table} with a negative power is an inverter")
            self._add_inverter(row, abs(mva))
            self._add_shunts(row, mva.imag)

    def _load(self, row: Element) -> None:
        own_mva, scaling = complex(row.need("p_mw"), row.get_or("q_mvar", 0.0)), self._scaling(row)
        # What a load gives is generation, which is never scaled down.
        mva = own_mva * (math.copysign(max(1.0, abs(scaling)), scaling) if own_mva.real * scaling < 0 else scaling)
        if (most_mw := row.get_or("max_p_mw", 0.0)) > 1.001 * max(mva.real, 0.0) and row.values.get("controllable"):
            self._findings.assume("A controllable load is taken at its max_p_mw")
            mva = mva * most_mw / mva.real if mva.real > 0 else complex(most_mw, mva.imag)
        self._add_load(row, mva)

    def _asymmetric_load(self, row: Element) -> None:
        self._findings.assume("Each asymmetric_load is taken on all three phases as on its heaviest")
        phases = [3 * self._scaling(row) * mva for mva in _phases_mva(row)]
        if taking := [mva for mva in phases if mva.real >= 0]:
            self._add("loads", row, mw=max(x.real for x in taking), mvar=max((x.imag for x in taking), key=abs))
        if giving := [mva for mva in phases if mva.real < 0]:
            self._add_load(row, max(giving, key=abs))

    def _motor(self, row: Element) -> None:
        loading = max(1.0, row.get_or("loading_percent", 100.0) / 100)
        self._findings.assume("Each motor is taken at its rated power, or at its loading_percent if that is more")
        mw = row.need("pn_mech_mw") * loading / row.need("efficiency_percent") * 100 * abs(_at_least_whole(row))
        if not 0 < (cos_phi := row.need("cos_phi")) <= 1:
            raise ValueError(f"motor {row.number}: cos_phi: should be above 0 and at most 1, not {cos_phi:g}")
        self._add_load(row, complex(mw, mw * math.tan(math.acos(cos_phi))))

    def _shunt(self, row: Element) -> None:
        self._findings.assume("Each shunt may be out, or in with all its steps")
        kv = self._kv[row.bus()]
        share = max(row.get_or("step", 1.0), row.get_or("max_step", 1.0)) * (kv / (row.get("vn_kv") or kv)) ** 2
        self._add_shunts(row, row.need("q_mvar") * share)
        if mw := row.get_or("p_mw", 0.0) * share:
            self._add_load(row, mw)

    def _rated_mva(self, row: Element, *powers_mva: complex) -> float:
        """Return an element's rating, or the highest of these powers if it runs or may run above its rating."""
        rated_mva, most_mva = row.get_or("sn_mva", 0.0), max(1e-6, *map(abs, powers_mva))
        self._findings.assume(f"Each {row.table} without sn_mva is rated at its power", not rated_mva)
        text = f"Each {row.table} whose power is above its sn_mva is rated at that power"
        self._findings.assume(text, 0 < rated_mva < most_mva / 1.001)
        return rated_mva if rated_mva >= most_mva / 1.001 else most_mva

    def _generating(self, row: Element) -> float:
        """Add the load and the shunts that a gen or an sgen may be at times, and return its rating."""
        mva = complex(row.need("p_mw"), row.get_or("q_mvar", 0.0)) * _at_least_whole(row)
        free = row.table == "gen" or row.values.get("controllable")
        least_mw, most_mw = (row.get_or(key, 0.0) if free else 0.0 for key in ("min_p_mw", "max_p_mw"))
        rated_mva = self._rated_mva(row, mva, most_mw)
        if (taken_mw := min(rated_mva, max(-mva.real, -least_mw))) > 0:
            self._findings.assume(f"Each {row.table} with a negative power is also a load")
            self._add("loads", row, mw=taken_mw)
        limits = (row.get_or(key, 0.0) for key in ("min_q_mvar", "max_q_mvar") if free)
        self._add_shunts(row, -mva.imag, *(-math.copysign(min(abs(mvar), rated_mva), mvar) for mvar in limits))
        return rated_mva

    def _gen(self, row: Element) -> None:
        findings, mva = self._findings, self._generating(row)
        kv, r_ohm, cos_phi = row.get("vn_kv") or self._kv[row.bus()], row.get("rdss_ohm"), row.get("cos_phi")
        xd_pu = findings.given(row.get("xdss_pu") or None, row.place("xdss_pu"), "generator_xd_pu", None)
        xd_pu *= mva / (row.get("sn_mva") or mva)  # It keeps its ohms if it is rated higher.
        findings.assume(f"Each {row.table} without rdss_ohm has an R/X of 0.1", r_ohm is None)
        findings.assume(f"Each {row.table} without cos_phi is given 0.85", cos_phi is None)
        rx = 0.1 if r_ohm is None else r_ohm / (xd_pu * kv**2 / mva)
        range_percent = {"pg_percent": value} if (value := row.get_or("pg_percent", 0.0)) else {}
        keys = {"kv": kv, "xd_pu": xd_pu, "rx": rx, "cos_phi": cos_phi or 0.85, **range_percent}
        self._add("generators", row, "", kind="synchronous", mva=mva, **keys)

    def _sgen(self, row: Element) -> None:
        # cim2pp makes a current source of each synchronous machine that does not control its voltage.
        if row.values.get("origin_class") == "SynchronousMachine":
            if row.get("xdss_pu"):
                self._findings.assume("An sgen that was a SynchronousMachine with xdss_pu is a synchronous generator")
                self._gen(row)
                return
            self._findings.assume("An sgen that was a SynchronousMachine has no xdss_pu, and is taken for an inverter")
        mva, kind = self._generating(row), row.values.get("generator_type")
        if kind == "async_doubly_fed":  # IEC 60909-0 gives its impedance by its peak current.
            rated_ka = mva / (math.sqrt(3) * self._kv[row.bus()])
            ratio = row.need("max_ik_ka") / (math.sqrt(2) * row.need("kappa") * rated_ka)
        elif kind == "async" or row.values.get("current_source") is False:
            ratio = (row.get("lrc_pu") or row.get("k") or row.need("lrc_pu")) * (row.get("sn_mva") or mva) / mva
        else:
            self._findings.assume("Each sgen is an inverter that may run at its rating, whatever its scaling")
            self._add_inverter(row, mva)
            return
        rx = row.get_or("rx", 0.1)
        self._add("generators", row, kind="induction", mva=mva, xd_pu=1 / ratio / math.hypot(1, rx), rx=rx)

    def _asymmetric_sgen(self, row: Element) -> None:
        self._findings.assume("Each asymmetric_sgen is an inverter on all three phases as on its heaviest")
        phases = [3 * _at_least_whole(row) * mva for mva in _phases_mva(row)]
        self._add_inverter(row, self._rated_mva(row, *phases, *(3 * row.get_or(f"sn_{x}_mva", 0.0) for x in "abc")))
        self._add_shunts(row, *(-mva.imag for mva in phases))
        if (taken_mw := max(-mva.real for mva in phases)) > 0:
            self._add("loads", row, mw=taken_mw)

    def _storage(self, row: Element) -> None:
        self._findings.assume(
            "Each storage is an inverter at its rating, and a load of its max_p_mw or else its rating"
        )
        mva = complex(row.need("p_mw"), row.get_or("q_mvar", 0.0)) * _at_least_whole(row)
        rated_mva = self._rated_mva(row, mva, row.get_or("min_p_mw", 0.0), row.get_or("max_p_mw", 0.0))
        self._add_inverter(row, rated_mva)
        self._add_shunts(row, mva.imag)
        if (charging_mw := max(mva.real, row.get_or("max_p_mw", rated_mva))) > 0:
            self._add("loads", row, mw=charging_mw)


def _at_least_whole(row: Element) -> float:
    """Return an element's scaling with its sign, but never one that would scale the element down."""
    scaling = row.get_or("scaling", 1.0)
    return math.copysign(max(1.0, abs(scaling)), scaling)


def _phases_mva(row: Element) -> list[complex]:
    return [complex(row.need(f"p_{x}_mw"), row.get_or(f"q_{x}_mvar", 0.0)) for x in "abc"]

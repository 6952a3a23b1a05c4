"""A rejection outlasts an upgrade. The journals of format 3 are what the second release wrote, and are never redone."""

import dataclasses
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from recoord.control.area.rejections.digests import LATEST_FORM, digest_in
from recoord.control.area.rejections.situation import situation_of
from recoord.control.events import EarthRow, Row, Topology
from recoord.control.telemetry.topology_rows import fingerprint_of
from recoord.formats.messages.review_json import review_json
from recoord.protection.bands import Band
from recoord.protection.cases import Currents, EarthLoop, Pair, Role, Span
from recoord.protection.devices import Device, Element, ElementId
from recoord.protection.problem import Problem
from recoord.protection.rules import Rules
from recoord.protection.settings import Capability, Setting
from recoord.service.journal.database import FILE_NAME, Journal
from tests.support.bench import Bench
from tests.support.elements import FOUR
from tests.support.grids import grid
from tests.support.rejections import STUDIES
from tests.support.relays import flat_relays
from tests.support.studies import FUSE
from tests.support.table_studies import stated_relays

JOURNALS = [
    ("journal-format-3-rejected-devices.sql", "devices", ["incomer"]),
    ("journal-format-3-rejected-transformers.sql", "transformers", ["RT1"]),
    ("journal-format-3-rejected-tie.sql", "tie", ["RA1", "RB1"]),
    ("journal-format-4.sql", "tie", ["RA1", "RB1"]),
]


def started_from(folder, dump, study):
    with closing(sqlite3.connect(folder / FILE_NAME)) as db:
        db.executescript(Path(__file__).with_name(dump).read_text())
    bench = Bench(STUDIES[study](), automatic=False)
    bench.now += 10
    with closing(Journal(folder / FILE_NAME, "north")) as journal:
        bench.start(journal.load_state())
    bench.wait(3)
    return bench


def rejected_feeders(bench):
    return list(review_json(bench.controller, bench.now)["rejected"])


@pytest.mark.parametrize(("dump", "study", "feeders"), JOURNALS)
def test_a_saved_rejection_stands_through_further_restarts(tmp_path, dump, study, feeders):
    bench = started_from(tmp_path, dump, study)
    for _ in range(2):
        assert rejected_feeders(bench) == feeders and "rejected" in bench.holds
        assert not review_json(bench.controller, bench.now)["feeders"] and not bench.commands
        bench.restart()
        bench.wait(3)


@pytest.mark.parametrize(("dump", "study", "feeders"), JOURNALS)
def test_a_saved_rejection_ends_when_a_relay_holds_another_setting(tmp_path, dump, study, feeders):
    bench = started_from(tmp_path, dump, study)
    relay = bench.relays["feeder" if study == "devices" else "RA1"]
    relay.setting = relay.setting._replace(tds=relay.setting.tds + 0.01)
    bench.wait(3)
    assert rejected_feeders(bench) == feeders[1:]


def exact_values(study, feeder=None):
    feeder = feeder or study.layout().feeders[0]
    return situation_of(study, feeder, feeder, {}, (), ()).exact


def fields_of(kind):
    return set(getattr(kind, "_fields", None) or [field.name for field in dataclasses.fields(kind)])


def records_in(source, values):
    """Yield each record within `source`, however deep it lies, with the values that stand for it in a situation."""
    if isinstance(values, dict):
        fields = fields_of(source)
        yield type(source).__name__, fields, values
        for name in values.keys() & fields:
            yield from records_in(getattr(source, name), values[name])
    elif isinstance(values, tuple):
        for entry, own in zip(source, values, strict=True):
            yield from records_in(entry, own)


def test_the_situation_leaves_out_no_field_of_the_rules_or_of_a_value_within_a_device():
    """If this fails, a change in a new field would not end a rejection. situation.py says how to add one."""
    seen = set()
    for study in (make() for make in STUDIES.values()):
        feeder, exact = study.layout().feeders[0], exact_values(study)
        relays = stated_relays(feeder, study.table) if study.table else flat_relays(feeder).values()
        for name, fields, values in records_in((feeder.rules, relays), (exact["rules"], exact["relays"])):
            assert name == "FlatRelay" or fields <= values.keys(), name
            seen.add(name)
    assert seen >= {"Rules", "Capability", "Grid", "StageRange", "Fuse", "Span", "Band", "EarthLoop"}


FIXED = Setting(123.0, 0.5, "iec-si")
OTHER_VALUES = {
    Problem: {
        "rules": Rules(cti_s=0.123), "pins": frozenset({"RA2"}), "ready": {"RA2": Band(earth=Band(5.0))},
        "excused": frozenset({("earth", "RA2", "RA1")}),
    },
    Device: {"fixed": FIXED, "cti_s": 0.123},
    Element: {"ct_a": 123.0, "capability": Capability(min_trip_s=0.123), "fuse": FUSE, "rating_a": 1.0, "i2t_a2s": 1.0},
    Role: {"phase": Currents(1.0, 2.0, 3.0), "earth": None, "pairs": ()},
    Currents: {
        **dict.fromkeys(("load_a", "fault_min_a", "fault_max_a", "reverse_a", "beyond_a", "dip_a", "kv"), 1.23),
        "loop": EarthLoop(1.0, 2.0, 3.0), "idle": "the neutral is not earthed", "estimated": True,
        "transfer_load_a": 1.23,
    },
    Pair: {"slower": ElementId("RB1"), "spans": (Span(1.0, 2.0, 3.0, 4.0),)},
}  # fmt: skip
"""For each field of the model, a value that the relay RA2 does not have."""
STRUCTURE = {Problem: {"devices", "cases"}, Device: {"id", "elements"}, Element: {"name"}, Pair: {"faster"}}
"""These fields only hold the other objects, or say whose those are."""


@pytest.mark.parametrize("kind", OTHER_VALUES)
def test_every_field_of_the_model_is_tried(kind):
    """If this fails, put the new field into the situation as situation.py says, and give it a value above."""
    assert fields_of(kind) == OTHER_VALUES[kind].keys() | STRUCTURE.get(kind, set())


def variants_of(feeder, kind, change):
    """Yield the feeder with this change made to each object of this kind that belongs to RA2, one at a time."""
    device, role = feeder.by_id["RA2"], feeder.roles["RA2"]

    def each_changed(entries, change_one):
        return [tuple(change_one(x, **change) if x is own else x for x in entries) for own in entries]

    def with_device(new):
        return replace(feeder, devices=tuple(new if x is device else x for x in feeder.devices))

    if kind is Problem:
        yield replace(feeder, **change)
    elif kind is Device:
        yield with_device(replace(device, **change))
    elif kind is Element:
        yield from (with_device(replace(device, elements=x)) for x in each_changed(device.elements, replace))
    elif kind is Role:
        yield feeder.with_roles({"RA2": role._replace(**change)})
    elif kind is Currents:
        yield from (feeder.with_roles({"RA2": Role(*x, role.pairs)}) for x in each_changed(role[:2], Currents._replace))
    else:
        yield from (feeder.with_roles({"RA2": role._replace(pairs=x)}) for x in each_changed(role.pairs, Pair._replace))


@pytest.mark.parametrize(("kind", "name"), [(kind, name) for kind, values in OTHER_VALUES.items() for name in values])
def test_a_change_in_any_field_of_the_model_changes_the_situation(kind, name):
    study = grid({"A": [(3, 1.0), (3, 0.5)]}, [], relays=["QA1", "QA2"], elements=FOUR)
    (feeder,) = study.layout().feeders
    variants = list(variants_of(feeder, kind, {name: OTHER_VALUES[kind][name]}))
    assert len(variants) == (2 if kind in (Element, Currents, Pair) else 1)
    assert all(exact_values(study, variant) != exact_values(study) for variant in variants)


@pytest.mark.parametrize("form", range(1, LATEST_FORM + 1))
def test_a_fact_that_is_newer_than_a_rejection_ends_it(form):
    exact = exact_values(STUDIES["tie"]())
    assert digest_in(form, exact | {"rules": exact["rules"] | {"newer": 1.0}}) != digest_in(form, exact)


def test_the_latest_form_does_not_depend_on_the_order_of_keys_or_the_type_of_a_number():
    exact = exact_values(STUDIES["tie"]())
    rules = dict(reversed(exact["rules"].items())) | {"max_trip_s": 5}
    assert digest_in(LATEST_FORM, exact | {"rules": rules}) == digest_in(LATEST_FORM, exact)


def test_a_topology_has_the_checksum_that_the_second_release_saved():
    rows = (Row("R1", None, 100.0, 900.0, 4000.0, EarthRow(300.0, 800.0, None)), Row("R2", "R1", 50.0, 700.0, 2000.0))
    assert fingerprint_of(Topology(1.0, rows)) == (1.0, 248560623)

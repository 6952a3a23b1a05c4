"""A rejection outlasts an upgrade. The journals of format 3 are what the second release wrote, and are never redone."""

import dataclasses
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from recoord.control.area.rejections.digests import LATEST_FORM, digest_in
from recoord.control.area.rejections.situation import situation_of
from recoord.control.events import EarthRow, Row, Topology
from recoord.control.telemetry.topology_rows import fingerprint_of
from recoord.formats.messages.review_json import review_json
from recoord.service.journal.database import FILE_NAME, Journal
from tests.support.bench import Bench
from tests.support.rejections import STUDIES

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


def exact_values(study):
    feeder = STUDIES[study]().layout().feeders[0]
    return feeder, situation_of(feeder, feeder, {}, (), ()).exact


def records_in(source, values):
    """Yield each record within `source`, however deep it lies, with the values that stand for it in a situation."""
    if isinstance(values, dict):
        fields = getattr(source, "_fields", None) or [field.name for field in dataclasses.fields(source)]
        yield type(source).__name__, set(fields), values
        for name in values.keys() & fields:
            yield from records_in(getattr(source, name), values[name])
    elif isinstance(values, tuple):
        for entry, own in zip(source, values, strict=True):
            yield from records_in(entry, own)


def test_the_situation_leaves_out_no_field_of_the_rules_or_a_relay():
    """If this fails, a change in a new field would not end a rejection. situation.py says how to add one."""
    seen = set()
    for feeder, exact in map(exact_values, STUDIES):
        for name, fields, values in records_in((feeder.rules, feeder.relays), (exact["rules"], exact["relays"])):
            assert fields <= values.keys(), name
            seen.add(name)
    assert seen >= {"Rules", "Relay", "Capability", "Grid", "StageRange", "Fuse", "Span", "Band", "EarthLoop"}


@pytest.mark.parametrize("form", range(1, LATEST_FORM + 1))
def test_a_fact_that_is_newer_than_a_rejection_ends_it(form):
    _, exact = exact_values("tie")
    assert digest_in(form, exact | {"rules": exact["rules"] | {"newer": 1.0}}) != digest_in(form, exact)


def test_the_latest_form_does_not_depend_on_the_order_of_keys_or_the_type_of_a_number():
    _, exact = exact_values("tie")
    rules = dict(reversed(exact["rules"].items())) | {"max_trip_s": 5}
    assert digest_in(LATEST_FORM, exact | {"rules": rules}) == digest_in(LATEST_FORM, exact)


def test_a_topology_has_the_checksum_that_the_second_release_saved():
    rows = (Row("R1", None, 100.0, 900.0, 4000.0, EarthRow(300.0, 800.0, None)), Row("R2", "R1", 50.0, 700.0, 2000.0))
    assert fingerprint_of(Topology(1.0, rows)) == (1.0, 248560623)

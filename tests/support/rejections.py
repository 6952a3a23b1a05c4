"""The situations in which the journals in tests/service had a plan rejected. Those files depend on every figure."""

from recoord.formats.messages.review_json import review_json
from tests.support.bench import Bench
from tests.support.elements import FOUR
from tests.support.grids import two_feeders
from tests.support.studies import case


def _feed_by_two_transformers(data):
    data["buses"].append({"id": "hv", "kv": 110})
    data["sources"] = [{"id": "grid", "bus": "hv", "fault_max_mva": 2000, "fault_min_mva": 1500}]
    data["transformers"] = [
        {"id": x, "hv_bus": "hv", "lv_bus": "bar", "mva": 25, "uk_percent": 12} for x in ("T1", "T2")
    ]
    data["switches"] += [{"id": f"Q{x}", "bus": "bar", "transformer": x} for x in ("T1", "T2")]


STUDIES = {
    "devices": lambda: case("every-device"),
    "transformers": lambda: two_feeders(relays=["QT1", "QT2", "QA1"], ct_a=400, edit=_feed_by_two_transformers),
    "tie": lambda: two_feeders(elements=FOUR, relays=["QA1", "QB1", "QA1-B1"]),
}


def rejected(name):
    """Return a bench on which a high load has broken a rule, and an operator has rejected all that was proposed."""
    bench = Bench(STUDIES[name](), automatic=False)
    relay = "feeder" if name == "devices" else "RA1"
    bench.load(relay, 0.95 * bench.in_force[relay].pickup_a)
    bench.wait(2)
    assert bench.order("reject", review_json(bench.controller, bench.now)["plan"], by="ann").accepted
    bench.wait(2)
    return bench

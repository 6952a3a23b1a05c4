"""Defines the daemon's Prometheus metrics. docs/monitoring.md lists them."""

import math
import platform
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TypeVar, get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from recoord import __version__
from recoord.control.actions import Timing
from recoord.control.alarms.standing import holds_of, not_protecting, relay_states
from recoord.control.area.holds import HOLD_CAUSES
from recoord.control.controller import Controller
from recoord.control.events import CAUSES
from recoord.control.relays.relay_view import RELAY_STATES
from recoord.formats.messages.area_json import area_solution, count_each, feeder_counts
from recoord.protection.settings import Setting
from recoord.service.logs import log
from recoord.solver.result import Solution, Status

_Metric = TypeVar("_Metric", Counter, Histogram)
_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)
_STAGES = ("wait", "solve", "look_up", "journal", "rollout")


class Registry(CollectorRegistry):
    """Keeps the metrics of one process, and makes new ones whose names begin with `prefix`."""

    def __init__(self, prefix: str) -> None:
        super().__init__()
        self._prefix = prefix
        disable_created_metrics()  # type: ignore[no-untyped-call]
        ProcessCollector(registry=self)
        build = Gauge("recoord_build_info", "Always 1.", ["version", "python"], registry=self)
        build.labels(__version__, platform.python_version()).set(1)

    def counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"{self._prefix}_{name}_total", text, labels, registry=self)

    def gauge(self, name: str, text: str, *labels: str) -> Gauge:
        return Gauge(f"{self._prefix}_{name}", text, labels, registry=self)

    def histogram(self, name: str, text: str, *labels: str) -> Histogram:
        return Histogram(f"{self._prefix}_{name}_seconds", text, labels, registry=self, buckets=_BUCKETS_S)


def with_series(metric: _Metric, values: Iterable[str]) -> dict[str, _Metric]:
    """Make a series for each value of the label at start-up, so that its first event shows as an increase."""
    return {value: metric.labels(value) for value in values}


class Metrics:
    """Keeps the counters, gauges and histograms that the parts of the daemon update as things happen."""

    def __init__(
        self, controller: Callable[[], Controller], now: Callable[[], float], per_relay: Callable[[], bool]
    ) -> None:
        self.registry = registry = Registry("recoord")
        counter, gauge, histogram = registry.counter, registry.gauge, registry.histogram
        self._whole = histogram("recoordination", "From the telemetry's arrival to the last relay's read-back.")
        self._stages = with_series(histogram("stage", "The time in each stage of a recoordination.", "stage"), _STAGES)
        self.look_ahead = histogram("look_ahead", "The time to find the next states and what they ask of the relays.")
        self.overruns = counter("budget_overruns", "Solves that took more than their budget + 10% + 10 ms.")
        self._solves = counter("solves", "Feeders solved, by whose answer was used.", "engine", "status")
        for status in get_args(Status):
            for engine in ("hpha", "exact") if status in ("optimal", "feasible") else ("none",):
                self._solves.labels(engine, status)
        self.messages = counter("messages", "MQTT messages received.")
        self.rejected = with_series(counter("messages_rejected", "Messages that changed nothing.", "cause"), CAUSES)
        self.shed = counter("messages_shed", "Load readings passed over for a newer one, above max_load_rate.")
        self.feed_readings = with_series(
            counter("feed_readings", "Readings in the feeds' messages.", "outcome"),
            ("used", "unmapped", "historical", "refused"),
        )
        self.rebirths = counter("feed_rebirth_requests", "Requests to Sparkplug nodes for their births.")
        self.commands = counter("commands", "Commands sent to relays.")
        self.relay_events = with_series(
            counter("relay_events", "Commands that failed, changes made by others, and unexpected currents.", "event"),
            ("timeout", "refused", "panel", "overload", "dead_load", "not_protecting"),
        )
        self.rule_broken = counter("rule_broken_seconds", "Time during which settings in force broke a rule.")
        self.journal_errors = counter("journal_errors", "Failed attempts to use the journal.")
        self._faults = counter("internal_errors", "Faults in recoord itself, each with a traceback in the log.")
        self.disconnects = counter("mqtt_disconnects", "Connections to the broker that were lost or refused.")
        self.connected = gauge("mqtt_connected", "1 while connected to the broker.")
        self.reload_failures = counter("config_reload_failures", "Reloads that were refused.")
        self.reload_ok = gauge("config_last_reload_successful", "0 if the last reload was refused.")
        self.reload_ok.set(1)
        registry.register(_AreaCollector(controller, now, per_relay))

    def internal_error(self, event: str, **fields: object) -> None:
        """Count the exception that is being handled as a fault in recoord itself, and log its traceback."""
        self._faults.inc()
        log.exception(event, **fields)

    def observe(self, timing: Timing) -> None:
        (self._whole if timing.stage == "whole" else self._stages[timing.stage]).observe(max(0.0, timing.seconds))

    def observe_solve(self, solution: Solution, budget_s: float) -> None:
        self.overruns.inc(solution.solve_s > 1.1 * budget_s + 0.010)
        for result in solution.feeders:
            self._solves.labels(result.engine or "none", result.status).inc()


class _AreaCollector(Collector):
    """Reads the area's gauges from the controller at each scrape, so that they cannot fall out of step with it."""

    def __init__(
        self, controller: Callable[[], Controller], now: Callable[[], float], per_relay: Callable[[], bool]
    ) -> None:
        self._controller, self._now, self._per_relay = controller, now, per_relay

    def collect(self) -> Iterator[GaugeMetricFamily]:
        controller, now = self._controller(), self._now()
        area, solution, states = controller.area, area_solution(controller), relay_states(controller, now)
        verdicts = [verdict for control in controller.feeders.values() if (verdict := control.verdict) is not None]
        objective_s = sum(result.objective_s or 0.0 for result in solution.feeders)
        worst_s = min((verdict.worst_margin_s for verdict in verdicts), default=math.inf)
        doubts, preparations = controller.evidence.against_the_model, area.next_states.preparations
        next_states, not_ready, unknown = controller.readiness.summary()
        for name, text, value in (
            ("objective_seconds", "The sum of mean trip times, over the feeders that have a plan.", objective_s),
            ("optimality_gap_ratio", "How far the plan may be above the optimum.", solution.gap or 0.0),
            ("worst_margin_seconds", "The lowest margin in force.", worst_s if worst_s < math.inf else math.nan),
            ("cti_seconds", "The study's coordination time interval.", area.conditions.study.rules.cti_s),
            ("violations", "Rules broken by the settings in force.", sum(len(v.violations) for v in verdicts)),
            ("telemetry_age_seconds", "The age of the newest telemetry.", now - area.conditions.heard_at),
            ("next_states_known", "0 while there may be next states that are not counted.", float(unknown is None)),
            ("picked_up_on_load", "Relays that are timing on what looks like load.", len(controller.overloads(now))),
            ("not_protecting", "Energised relays that are off, blocked or in doubt.", len(not_protecting(controller))),
            ("model_doubts", "Signs that the network is not as it is taken to be.", len(doubts)),
            ("feed_troubles", "Feeds and nodes that cannot be relied on.", len(area.conditions.feeds.troubles)),
            ("automatic", "1 in automatic mode, 0 in advisory.", float(area.automatic)),
        ):
            yield GaugeMetricFamily(f"recoord_{name}", text, value)
        tripping = sum(short[0].kind == "trips" for short in not_ready.values())
        counts = {"ready": next_states - len(not_ready), "not_ready": len(not_ready) - tripping, "trips": tripping}
        yield _by("next_states", "Next states, by whether the settings in force are ready.", "readiness", counts)
        foreseen = controller.idle_plans.counts
        yield _by("foreseen_states", "Next states, by whether idle time has solved them yet.", "state", foreseen)
        prepared = count_each(("waiting", "ready", "impossible"), (x.state for x in preparations.standing.values()))
        yield _by("prepared", "Announced switchings.", "state", prepared)
        yield _by("feeders", "Feeders by state.", "state", feeder_counts(controller))
        causes = count_each(HOLD_CAUSES, (hold.cause for _, hold in holds_of(controller)))
        yield _by("holds", "Holds on the area or a feeder.", "cause", causes)
        yield _by("relays", "Energised relays by state.", "state", count_each(RELAY_STATES, states.values()))
        used = count_each(("hpha", "exact"), (result.engine for result in solution.feeders))
        yield _by("plan_feeders", "Feeders by the engine whose answer is in the plan.", "engine", used)
        if self._per_relay():
            in_force = {name: setting for name in states if (setting := area.views[name].in_force) is not None}
            loads = {name: controller.feeder_of[name].view.load_a(name, now) for name in states}
            pickups_a = {name: setting.pickup_a for name, setting in in_force.items()}
            yield _by("relay_pickup_amperes", "The pickup in force.", "relay", pickups_a)
            yield _by("relay_time_dial", "The time dial in force.", "relay", {n: s.tds for n, s in in_force.items()})
            yield from _further_elements(in_force)
            yield _by("relay_load_amperes", "The load that the settings must carry.", "relay", loads)


def _further_elements(in_force: Mapping[str, Setting]) -> Iterator[GaugeMetricFamily]:
    """Yield the gauges of the earth and high-set elements.

    They have names of their own, because queries on the phase element's gauges expect one series for each relay.
    """
    pickups, dials = (
        GaugeMetricFamily(f"recoord_relay_element_{name}", text, labels=["relay", "element"])
        for name, text in (
            ("pickup_amperes", "The pickup of an earth or high-set element in force. Infinite where it is off."),
            ("time_dial", "The time dial of an earth element in force."),
        )
    )
    for name, setting in in_force.items():
        for element, own in setting.further.items():
            pickups.add_metric([name, element], math.inf if own is None else own.pickup_a)
            if isinstance(own, Setting):
                dials.add_metric([name, element], own.tds)
    yield from (family for family in (pickups, dials) if family.samples)


def _by(name: str, text: str, label: str, values: Mapping[str, float]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"recoord_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family

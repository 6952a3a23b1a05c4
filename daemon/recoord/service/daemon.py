"""Runs the daemon, which carries messages and the time to the controller, and carries out what it decides."""

import asyncio
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from recoord.control import reasons as r
from recoord.control.actions import Action, CutShort, Decision, Derive, DeriveAhead, Job, Reply, SolveAhead, Timing
from recoord.control.controller import Controller
from recoord.control.persistence.kinds import Key
from recoord.control.persistence.state import all_keys, export_state, merge_states, restore_state
from recoord.control.reasons import Plain
from recoord.control.solving.jobs import Answer
from recoord.formats.configs.daemon import Config, Setup, load_setup
from recoord.formats.errors import InputError
from recoord.formats.messages.contract import Topics
from recoord.mqtt.tasks import first_to_end, signalled
from recoord.service.broker.context import Context
from recoord.service.broker.feeding import Feeding
from recoord.service.broker.inbox import Inbox
from recoord.service.broker.link import Link
from recoord.service.collector import collect_everything, keep_pauses_short
from recoord.service.http import STALLED_AFTER_S, serve_http
from recoord.service.journal.database import Entry
from recoord.service.journal.recorder import JournalError, Recorder
from recoord.service.logs import configure_logs, log
from recoord.service.metrics import Metrics
from recoord.service.page import Page
from recoord.service.systemd import Watchdog, notify, notify_reloading
from recoord.service.timekeeper import Timekeeper
from recoord.service.workers.deriving import DeriverThread
from recoord.service.workers.kernels import prepare_kernels
from recoord.service.workers.looking import LookAheadThread
from recoord.service.workers.solving import SolverThread
from recoord.study.outlook import Look, Outlook
from recoord.study.study import Study

_Request = TypeVar("_Request")
_Result = TypeVar("_Result")
_TICK_S = 0.25
_SAVE_EVERY_S = 0.5
_SLOW_JOURNAL_S = 1.0
_SENDING_S = 0.002
_NEEDS_RESTART = ("area", "state_dir", "mqtt", "http")


class Daemon:
    """Owns the controller and the parts around it, and runs the control loop, the saving of state and reloads."""

    def __init__(self, path: Path, setup: Setup) -> None:
        self._path, self._setup = path, setup
        config, topics = setup.config, Topics(setup.config.area)
        self._time = Timekeeper(self._current, self._clock_stepped)
        self.controller = _new_controller(setup, {}, *self._time.read())
        self._woken = asyncio.Event()
        self._recent: deque[Entry] = deque(maxlen=50)
        self._advanced_at: float | None = None
        self._metrics = Metrics(self._current, self._time.now, lambda: self._setup.config.metrics.per_relay)
        self._recorder = recorder = Recorder(config)
        self._solver = SolverThread(config.solver, self._metrics)
        self._deriver, self._look_ahead = DeriverThread(self._metrics), LookAheadThread(config.solver, self._metrics)
        context = Context(topics, self._current, self._time.now, self._metrics, self._woken.set)
        self._inbox = Inbox(context, recorder.readbacks.append)
        self._feeding = Feeding(setup.feeds, context)
        self._link = Link(config.mqtt, context, lambda: recorder.journal_id, self._inbox, self._feeding)
        self._page = Page(config.area, self._current, self._time.now, self._recent)

    async def run(self) -> None:
        """Run until SIGTERM or SIGINT.

        Raise `InputError` if the state folder is taken, and `BusyError` if the port is.
        """
        self._stop, self._reload = signalled(signal.SIGTERM, signal.SIGINT), signalled(signal.SIGHUP)
        config = self._setup.config
        try:
            await self._open_journal()
            registry = self._metrics.registry
            async with serve_http(config.http, registry, self._healthy, lambda: self._link.ready, self._page.routes):
                await first_to_end(self._stop.wait(), _compile())
                if not self._stop.is_set():
                    await self._serve()
        finally:
            self._page.close()
            self._solver.close()
            self._deriver.close()
            self._look_ahead.close()
            self._recorder.close()
        log.info("stopped")

    def _current(self) -> Controller:
        return self.controller

    def _whole_state(self) -> dict[Key, Any]:
        return export_state(self.controller, all_keys(self.controller), self._time.now())

    def _clock_stepped(self) -> None:
        """Read the retained messages again, as a position that was refused for its stamp may be good now."""
        self._link.read_retained_again()
        self._woken.set()

    def _healthy(self) -> bool:
        return self._advanced_at is None or time.monotonic() - self._advanced_at < STALLED_AFTER_S

    async def _serve(self) -> None:
        sys.setswitchinterval(0.001)
        config, study, _ = self._setup
        notify("READY=1", f"STATUS={config.mode}, {len(study.devices)} relays")
        self._note(Decision("service", r.Started(config.mode, len(study.devices))))

        async def work_then_say_goodbye() -> None:
            await first_to_end(self._stop.wait(), self._control(), self._save(), self._reload_on_signal())
            notify("STOPPING=1")
            self._note(Decision("service", Plain.STOPPING))
            await self._flush(everything=True)
            await self._link.say_goodbye()

        await first_to_end(keep_pauses_short(), self._link.run(), work_then_say_goodbye())

    async def _control(self) -> None:
        loop, watchdog, ticked_at = asyncio.get_running_loop(), Watchdog(), time.monotonic()
        while True:
            self._woken.clear()
            controller, now = self.controller, self._time.now()
            if (elapsed_s := time.monotonic() - ticked_at) >= _TICK_S:
                ticked_at += elapsed_s
                self._inbox.tick()
                if self._inbox.take_burst():
                    self._link.read_retained_again()
                controller.tick(now)
                if any(control.is_broken for control in controller.feeders.values()):
                    self._metrics.rule_broken.inc(elapsed_s)
            self._link.update_holds(now)
            await self._carry_out(controller, controller.step(now))
            if not (self._solver.stuck or self._deriver.stuck):
                self._advanced_at = time.monotonic()
                watchdog.feed()
            timer = loop.call_later(ticked_at + _TICK_S - time.monotonic(), self._woken.set)
            await self._woken.wait()
            timer.cancel()

    async def _carry_out(self, controller: Controller, actions: list[Action]) -> None:
        """Carry out the actions of one step.

        Commands are journalled before they are sent. Work that can wait begins only once they are out, as its threads
        would delay them.
        """
        decisions, replies, unhurried = [], [], []
        for action in actions:
            match action:
                case Job(urgent=True) | Derive():
                    self._link.hurry()
                    self._look_ahead.give_way()
                    self._start(controller, action)
                case Job() | Look() | DeriveAhead() | SolveAhead():
                    unhurried.append(action)
                case CutShort():
                    self._solver.cut_short()
                case Timing():
                    self._metrics.observe(action)
                case Reply():
                    replies.append(action)
                case Decision():
                    decisions.append(action)
        for decision in decisions:
            self._note(decision)
        commands = [command for decision in decisions for command in decision.commands]
        if commands or replies:
            began = time.monotonic()
            self._look_ahead.give_way()
            written = await self._flush()
            if commands:
                self._metrics.observe(Timing("journal", time.monotonic() - began))
                self._link.update_holds(self._time.now())
                if (took_s := time.monotonic() - began) > _SLOW_JOURNAL_S:
                    self._journal_failed(JournalError(f"a write took {took_s:.1f} s"))
                if written and controller is self.controller and controller.may_send(commands, self._time.now()):
                    self._link.send(commands)
                else:
                    self.controller.withdraw(commands)
                    self._note(Decision("service", r.NotSent(tuple(command.relay for command in commands))))
                    self._woken.set()
            for reply in replies:
                lost = reply.accepted and not (written or reply.with_review)
                warning = " (not journalled, so it would not survive a restart)" if lost else ""
                self._link.reply(reply._replace(reason=reply.reason + warning))
        if commands and unhurried:
            await asyncio.sleep(_SENDING_S)
        for action in unhurried:
            self._start(controller, action)
        if decisions:
            self._link.announce()

    def _start(self, controller: Controller, action: Job | Derive | Look | DeriveAhead | SolveAhead) -> None:
        study = controller.area.conditions.study
        match action:
            case Job():
                self._solver.start(action, partial(self._solved, controller))
            case Derive():
                self._deriver.start(study, action, partial(self._hand_over, controller.derived))
            case Look():
                self._look_ahead.start(study, action, partial(self._looked, controller))
            case DeriveAhead():
                self._look_ahead.derive(study, action, partial(self._hand_over, controller.derived_ahead))
            case SolveAhead():
                self._look_ahead.solve(action, partial(self._hand_over, controller.solved_ahead))

    def _solved(self, controller: Controller, answer: Answer) -> None:
        if controller is self.controller:
            controller.solved(answer, self._time.now())
            self._woken.set()

    def _looked(self, controller: Controller, look: Look, outlook: Outlook) -> None:
        self._hand_over(controller.looked, look, outlook)
        self._link.announce()

    def _hand_over(self, take: Callable[[_Request, _Result], object], request: _Request, result: _Result) -> None:
        """Give the controller the result of work that it asked for, and have it take a step."""
        take(request, result)
        self._woken.set()

    def _note(self, decision: Decision) -> None:
        entry = Entry(time.time(), decision)
        self._recent.append(entry)
        self._recorder.entries.append(entry)
        if decision.kind == "relay":
            self._metrics.relay_events[decision.details["event"]].inc()
        fields = {key: value for key in ("feeder", "plan", "reason") if (value := getattr(decision, key))}
        (log.warning if decision.alarm else log.info)(decision.kind, **fields)

    async def _flush(self, *, everything: bool = False) -> bool:
        try:
            await self._recorder.flush(self.controller, self._time.now(), everything=everything)
        except JournalError as error:
            self._journal_failed(error)
            return False
        self.controller.set_hold("journal", None, self._time.now())
        return True

    def _journal_failed(self, error: Exception) -> None:
        self._metrics.journal_errors.inc()
        if "journal" not in self.controller.area.holds:
            self.controller.set_hold("journal", r.JournalUnwritable(str(error)), self._time.now())

    async def _open_journal(self) -> None:
        try:
            saved = await self._recorder.load()
        except JournalError as error:
            self._journal_failed(error)
            return
        if self._advanced_at is not None:  # It has come back late, and the daemon has heard things meanwhile.
            saved = merge_states(saved, self._whole_state())
        self._replace_controller(saved, reread_relays=True)

    async def _save(self) -> None:
        while True:
            await asyncio.sleep(_SAVE_EVERY_S)
            try:
                if self._recorder.journal_id is None:
                    await self._open_journal()
                elif self._recorder.has_work(self.controller) or "journal" in self.controller.area.holds:
                    await self._flush()
                await self._recorder.prune()
            except (JournalError, InputError) as error:
                self._journal_failed(error)

    def _replace_controller(self, saved: Mapping[Key, Any], *, reread_relays: bool) -> None:
        old, self.controller = self.controller, _new_controller(self._setup, saved, *self._time.read())
        self.controller.take_over_from(old, self._time.now(), reread_relays=reread_relays)
        self._solver.configure(self._setup.config.solver)
        self._look_ahead.configure(self._setup.config.solver)
        self._woken.set()

    async def _reload_on_signal(self) -> None:
        while await self._reload.wait():
            self._reload.clear()
            notify_reloading()
            try:
                setup = await asyncio.to_thread(load_setup, self._path)
                _check_reloadable(self._path, self._setup.config, setup.config)
                await asyncio.to_thread(_derive_ahead, setup.study, dict(self.controller.area.conditions.moved))
            except InputError as error:
                self._metrics.reload_failures.inc()
                self._metrics.reload_ok.set(0)
                self.controller.reload_refused(r.ReloadRefused(tuple(error.problems)))
                self._woken.set()
            else:
                self._setup, self._recorder.config = setup, setup.config
                configure_logs(setup.config.log)
                self._replace_controller(self._whole_state(), reread_relays=False)
                self._feeding.configure(setup.feeds)
                collect_everything()  # A controller is full of cycles, and would stay for a day.
                self._metrics.reload_ok.set(1)
                stands = self.controller.area.conditions.topology is not None
                self._note(Decision("service", r.Reloaded(setup.config.mode, len(setup.study.devices), stands)))
            notify("READY=1")


def _new_controller(setup: Setup, saved: Mapping[Key, Any], now: float, wall: float) -> Controller:
    config = setup.config
    controller = Controller(
        setup.study, config.policy, config.telemetry, automatic=config.mode == "automatic", now=now, wall=wall,
        job_relays=round(config.solver.budget_ms), foreseen_states=config.solver.foreseen_states,
    )  # fmt: skip
    restore_state(controller, saved, now)
    return controller


def _derive_ahead(study: Study, moved: Mapping[str, bool | None]) -> None:
    """Derive the zones of a reloaded study. The study remembers them, so the new controller finds them ready."""
    if study.network is not None:
        study.layout()
        study.layout({name: moved[name] for name in moved.keys() & study.network.normal_positions})


def _check_reloadable(path: Path, old: Config, new: Config) -> None:
    if changed := [key for key in _NEEDS_RESTART if getattr(old, key) != getattr(new, key)]:
        raise InputError(path, [f"{key}: a change here needs a restart" for key in changed])


async def _compile() -> None:
    """Get the kernels ready on a thread that the process does not wait for, so that SIGTERM is obeyed meanwhile."""
    done: Future[None] = Future()

    def compiling() -> None:
        log.info("compiling the solver for this machine; this takes up to a minute, once")
        notify("STATUS=compiling the solver")

    def work() -> None:
        done.set_running_or_notify_cancel()
        try:
            prepare_kernels(compiling)
            done.set_result(None)
        except Exception as error:
            done.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    await asyncio.wrap_future(done)

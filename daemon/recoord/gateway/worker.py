"""Gives each relay a thread of its own, so that a slow or dead one delays no other."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Literal, TypeAlias

from recoord.control.actions import Command
from recoord.control.events import RelayReport
from recoord.formats.configs.gateway import GatewayConfig, GatewayRelay
from recoord.gateway.attributes import RefusedError
from recoord.gateway.device import LINK_ERRORS, Device, PickedUpError, Reading
from recoord.gateway.ledger import Ledger
from recoord.gateway.selector import connect
from recoord.service.logs import Throttle, log

Outcome: TypeAlias = Literal["applied", "refused", "ignored", "interrupted"]

_HEARTBEAT_S = 5.0
_RETRY_S = 1.0


class Worker(threading.Thread):
    """Polls one relay and carries out its commands.

    It reports only what it has just read, so a relay that cannot be read falls silent.
    """

    def __init__(
        self,
        config: GatewayConfig,
        relay: GatewayRelay,
        ledger: Ledger,
        publish: Callable[[RelayReport], None],
        count: Callable[[Outcome, float], None],
    ) -> None:
        super().__init__(name=f"relay {relay.id}", daemon=True)
        self._config, self._relay, self._ledger, self._publish, self._count = config, relay, ledger, publish, count
        self._record = ledger.load(relay.id)
        self._waiting: Command | None = None
        self._news = threading.Condition()
        self._stopping = False
        self._last: RelayReport | None = None
        self._error: str | None = None
        # A switch of groups that was under way when the link or the process ended may yet take effect.
        self._unsure_until = time.monotonic() + config.settle_s if self._record.intent else 0.0
        self._throttle = Throttle(burst=1, period_s=60.0)
        self._spoilt_groups: dict[int, str] = {}
        self.reachable = False

    def offer(self, command: Command) -> None:
        with self._news:
            if self._waiting is None or command.revision > self._waiting.revision:
                self._waiting = command
                self._news.notify()

    def stop(self) -> None:
        with self._news:
            self._stopping = True
            self._news.notify()

    def run(self) -> None:
        while not self._stopping:
            try:
                with closing(connect(self._config, self._relay, self._spoilt_groups)) as device:
                    self._serve(device)
            except LINK_ERRORS as error:
                self._throttle.warn("link", "the relay cannot be read", relay=self._relay.id, cause=str(error))
            except Exception:
                log.exception("the relay's worker failed", relay=self._relay.id)
            self.reachable = False
            with self._news:
                self._news.wait_for(lambda: self._stopping, _RETRY_S)

    def _serve(self, device: Device) -> None:
        while not self._stopping:
            self._observe(device.read())
            self.reachable = True
            with self._news:
                self._news.wait_for(lambda: self._stopping or (self._waiting and not self._unsure), self._config.poll_s)
                command = None if self._unsure or self._stopping else self._waiting
                self._waiting = None if command else self._waiting
            if command is not None:
                self._carry_out(device, command)

    @property
    def _unsure(self) -> bool:
        return self._record.intent is not None and time.monotonic() < self._unsure_until

    def _observe(self, reading: Reading) -> None:
        record = self._record
        if record.intent is not None and reading.setting.matches(record.intent):
            self._remember(revision=record.taken, applied=record.intent, intent=None)
            log.info("applied", relay=self._relay.id, setting=str(record.intent), group=reading.group)
        elif self._unsure:
            return
        elif record.intent is not None:
            self._remember(intent=None)
        record, last = self._record, self._last
        setting = record.applied if record.applied and record.applied.matches(reading.setting) else reading.setting
        report = RelayReport(self._relay.id, reading.ts, record.revision, setting, reading.picked_up, self._error)
        report = report._replace(not_protecting=reading.not_protecting)
        if last is None or last[2:] != report[2:] or not 0 <= report.ts - last.ts < _HEARTBEAT_S:
            self._last = report
            self._publish(report)

    def _carry_out(self, device: Device, command: Command) -> None:
        began = time.monotonic()
        outcome: Outcome = "interrupted"
        try:
            if command.revision <= self._record.taken or time.time() >= command.expires:
                outcome = "ignored"
                log.info("ignored an old or expired command", relay=command.relay, revision=command.revision)
                return
            self._error = None
            if self._last is not None:
                self._last = self._last._replace(ts=0.0)  # Every command that is taken gets an answer.
            if not self._remember(taken=command.revision, intent=command.setting):
                raise RefusedError("the gateway cannot record the command in its state_dir")
            if not device.read().setting.matches(command.setting):
                device.change(command.setting, lambda: self._permit(command))
            outcome = "applied"
        except RefusedError as error:
            outcome, self._error = "refused", str(error)
            log.warning("refused", relay=command.relay, revision=command.revision, reason=self._error)
            if isinstance(error, PickedUpError):
                self._observe(error.reading)  # It may have reset by the next poll, and the daemon has to know.
        finally:
            if device.activating:
                self._unsure_until, device.activating = time.monotonic() + self._config.settle_s, False
            self._count(outcome, time.monotonic() - began)

    @contextmanager
    def _permit(self, command: Command) -> Iterator[None]:
        with self._ledger.steady():
            if self._ledger.fallen_back:
                raise RefusedError("the fallback is in force; `recoord gateway --resume` ends it")
            if time.time() >= command.expires:
                raise RefusedError("the command expired before its group could be activated")
            yield

    def _remember(self, **changes: object) -> bool:
        self._record = self._record.model_copy(update=changes)
        try:
            self._ledger.save(self._relay.id, self._record)
        except OSError as error:
            self._throttle.warn("ledger", "the state cannot be saved", relay=self._relay.id, cause=str(error))
            return False
        return True

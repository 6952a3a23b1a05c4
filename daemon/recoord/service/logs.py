"""Sets up the structured log on stderr. By default it is plain text on a terminal, and JSON elsewhere."""

import logging
import sys
import time
from collections.abc import MutableMapping
from typing import Any

import structlog

from recoord.formats.configs.daemon import Log
from recoord.formats.errors import printable

log: structlog.typing.FilteringBoundLogger = structlog.get_logger()


def configure_logs(config: Log) -> None:
    shared: list[Any] = [structlog.processors.add_log_level, structlog.processors.TimeStamper(fmt="iso")]
    render: list[Any] = [structlog.processors.format_exc_info]  # Plain tracebacks: the rich ones show local variables.
    if config.format == "json" or (config.format == "auto" and not sys.stderr.isatty()):
        render.append(structlog.processors.JSONRenderer())
    else:
        render += [_tame, structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty())]
    structlog.configure(
        processors=[*shared, *render],
        wrapper_class=structlog.make_filtering_bound_logger(config.level),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
    )
    handler = logging.StreamHandler()
    formatter = structlog.stdlib.ProcessorFormatter
    handler.setFormatter(formatter(foreign_pre_chain=shared, processors=[formatter.remove_processors_meta, *render]))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)


def _tame(_logger: object, _method: str, event: MutableMapping[str, Any]) -> MutableMapping[str, Any]:
    return {key: printable(x) if isinstance(x, str) and key != "exception" else x for key, x in event.items()}


class Throttle:
    """Logs only so many warnings of each kind in each period, so that a flood of faults cannot fill the disk."""

    def __init__(self, burst: int = 20, period_s: float = 10.0) -> None:
        self._burst, self._period_s = burst, period_s
        self._windows: dict[str, tuple[float, int]] = {}

    def warn(self, kind: str, event: str, **fields: object) -> None:
        started, count = self._windows.get(kind, (0.0, 0))
        if time.monotonic() - started > self._period_s:
            fields |= {"not_logged_before_this": count - self._burst} if count > self._burst else {}
            started, count = time.monotonic(), 0
        self._windows[kind] = (started, count + 1)
        if count < self._burst:
            log.warning(event, **fields)

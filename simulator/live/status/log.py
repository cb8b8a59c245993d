"""What an operator sees of a running controller: its status and its log."""

import json
import logging
import sys
import threading
import time
import traceback
from collections import Counter, deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from market.stages import Reserve
from simulator.live.control.overrides import Overrides
from simulator.live.control.progress import Interval
from simulator.live.control.set_points import called_mw
from simulator.live.modbus.readings import Reading, SetPoints

_LOG_BYTES, _OLD_LOGS = 20_000_000, 9
_logger = logging.getLogger("pvbess")


@dataclass
class Status:
    """The controller writes it, and the terminal and the endpoint read it from other threads.

    `mode` is starting, waiting (for the period), following, safe or stopped. `problems` has what
    is wrong now, by kind. `recent` has the latest intervals, each with its position in MWh.
    `grid_mw` are the limits of the moment on export and on import. `waiting` says, by round, which
    bids await approval. `due_at` is when the next cycle begins, in monotonic seconds.
    """

    timezone: str = "UTC"
    strategy: str = ""
    energy_mwh: float = 0.0
    dry_run: bool = False
    mode: str = "starting"
    endpoint: str | None = None
    link: str | None = None
    now: float | None = None
    reading: Reading | None = None
    sent: SetPoints | None = None
    grid_mw: tuple[float, float] | None = None
    position_mw: float | None = None
    reserve_mw: Mapping[Reserve, float] = field(default_factory=dict)
    price_da: float | None = None
    last_bid: str | None = None
    problems: dict[str, str] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    recent: deque[tuple[Interval, float]] = field(default_factory=lambda: deque(maxlen=96))
    messages: deque[tuple[int, str]] = field(default_factory=lambda: deque(maxlen=200))
    overrides: Overrides = field(default_factory=Overrides)
    waiting: dict[str, str] = field(default_factory=dict)
    short_of_reserve_mw: float = 0.0
    due_at: float = float("inf")
    overdue_at: float = float("inf")
    log_trouble: str | None = None
    failure: str | None = None
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @property
    def all_problems(self) -> dict[str, str]:
        return self.problems | ({"log": self.log_trouble} if self.log_trouble else {})

    @property
    def called_mw(self) -> float:
        return called_mw(self.reserve_mw, self.reading.calls if self.reading else {})

    @property
    def imbalance_mw(self) -> float | None:
        if self.reading is None or self.position_mw is None:
            return None
        return self.reading.meter_mw - self.position_mw - self.called_mw

    @property
    def uncovered_mw(self) -> float:
        """In the safe state, no call is answered."""
        following = self.mode == "following"
        return self.short_of_reserve_mw if following else sum(self.reserve_mw.values())

    @property
    def is_overdue(self) -> bool:
        return time.monotonic() >= self.overdue_at

    @property
    def healthy(self) -> bool:
        running = self.mode not in ("starting", "stopped") and not self.is_overdue
        return running and not self.all_problems

    def log(self, event: str, message: str = "", /, warning: bool = False, **fields: Any) -> None:
        """Log an event. One with a message is also shown to the operator."""
        clock = {} if self.now is None else {"plant_time": iso_utc(self.now)}
        level = logging.WARNING if warning else logging.INFO
        _logger.log(level, "%s", message, extra={"fields": {**clock, "event": event, **fields}})
        if message:
            self.show(message)

    def show(self, message: str) -> None:
        """In the terminal alone."""
        when = "" if self.now is None else f"{local_time(self.now, self.timezone)}  "
        with self._lock:
            self.counts["messages"] += 1
            self.messages.append((self.counts["messages"], when + message))

    def failed(self, event: str, error: BaseException) -> None:
        """Log what ends the run. The command line shows it, so the terminal need not."""
        fields = {"event": event, "traceback": "".join(traceback.format_exception(error))}
        self.failure = f"The controller has stopped with an error: {error}"
        _logger.error("%s: %s", type(error).__name__, error, extra={"fields": fields})

    def problem(self, kind: str, message: str | None) -> None:
        """Say what is wrong of one kind, or with None that nothing is. Only changes are logged."""
        with self._lock:
            if message == self.problems.get(kind):
                return
            others = {name: text for name, text in self.problems.items() if name != kind}
            self.problems = others | ({kind: message} if message else {})
        if message:
            self.log("problem", message, warning=True, kind=kind)
        else:
            self.log("recovered", f"This alarm is over: {kind.replace('_', ' ')}.", kind=kind)


def local_time(instant: float, timezone: str) -> str:
    return f"{datetime.fromtimestamp(instant, ZoneInfo(timezone)):%Y-%m-%d %H:%M %Z}"


def iso_utc(instant: float) -> str:
    return f"{datetime.fromtimestamp(instant, UTC):%Y-%m-%dT%H:%M:%SZ}"


@contextmanager
def json_log(path: Path, status: Status) -> Iterator[None]:
    """Append everything that pvbess logs to a file, one JSON object a line."""
    handler = _LogFile(path, status)
    handler.setFormatter(_JsonLines())
    level = _logger.level
    _logger.addHandler(handler)
    _logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        _logger.setLevel(level)
        _logger.removeHandler(handler)
        with suppress(OSError):
            handler.close()


class _LogFile(RotatingFileHandler):
    """A log that cannot be written is a problem to show, and no reason to stop."""

    def __init__(self, path: Path, status: Status) -> None:
        super().__init__(path, "a", _LOG_BYTES, _OLD_LOGS, "utf-8")
        self._status = status

    def emit(self, record: logging.LogRecord) -> None:
        self._status.log_trouble = None
        super().emit(record)

    def handleError(self, record: logging.LogRecord) -> None:
        self._status.log_trouble = f"{self.baseFilename} cannot be written: {sys.exc_info()[1]}"


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {"format": 1, "time": iso_utc(record.created), "level": record.levelname.lower()}
        line |= getattr(record, "fields", {"event": "note"})
        if message := record.getMessage():
            line["message"] = message
        return json.dumps(line, default=str)

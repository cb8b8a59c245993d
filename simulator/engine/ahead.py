"""Forecasts made ahead of the event loop, on the other cores.

Every process writes to one disk cache, where the loop finds its work. Whatever is missing there,
the loop makes itself, so nothing that happens here can change a result.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from forecasting.fitting.disk_cache import Folder
from forecasting.settings import ForecastSettings
from forecasting.track_record import ERROR_DAYS
from market.calendar import DAY, days
from market.known import Record
from simulator.data.inputs import Inputs
from simulator.engine.forecasts import Forecasts, Part
from simulator.engine.processes import new_process

_BATCH_DAYS = 7
# Less work than this is done in the time that a process takes to start.
_LEAST_BATCHES = 12


class _Batch(NamedTuple):
    part: Part
    week: int
    days: tuple[date, ...]
    first_day: date  # of the run: before it, only the gates' forecasts are needed

    def make(self, forecasts: Forecasts, record: Record) -> None:
        for day in self.days:
            forecasts.models(self.part.paper).prepare(
                self.part.kind, record, day, day < self.first_day
            )
        forecasts.disk_cache.get(*self._receipt(forecasts, record), bool)

    def is_made(self, forecasts: Forecasts, record: Record) -> bool:
        return forecasts.disk_cache.has(*self._receipt(forecasts, record))

    def _receipt(self, forecasts: Forecasts, record: Record) -> tuple[Any, Any]:
        midnight = record.timeline.calendar.instant(self.days[-1] + DAY)
        key = (forecasts.settings, self.part, self.days, max(self.first_day, self.days[0]))
        return record.as_of(midnight), key


class _Queue:
    """Hands out batches, the earliest first. A part's go one at a time, as each uses the last."""

    def __init__(self, batches: Sequence[_Batch]) -> None:
        self._left = {
            part: deque(batch for batch in batches if batch.part == part)
            for part in dict.fromkeys(batch.part for batch in batches)
        }
        self._taken: set[Part] = set()
        self._changed = threading.Condition()

    def work(self, make: Callable[[_Batch], object], until_week: float = float("inf")) -> None:
        """Make batches, or wait for those who do, until none is left up to that week."""
        while batch := self._take(until_week):
            try:
                make(batch)
            finally:
                with self._changed:
                    self._taken.discard(batch.part)
                    if left := self._left.get(batch.part):
                        left.popleft()
                    self._changed.notify_all()

    def clear(self) -> None:
        with self._changed:
            self._left = {}
            self._changed.notify_all()

    def _take(self, until_week: float) -> _Batch | None:
        with self._changed:
            while True:
                heads = [left[0] for left in self._left.values() if left]
                if all(head.week > until_week for head in heads):
                    return None
                ready = [
                    head
                    for head in heads
                    if head.part not in self._taken
                    and not any(head.part.needs(o.part) and o.week <= head.week for o in heads)
                ]
                if ready:
                    batch = min(ready, key=lambda head: head.week)
                    self._taken.add(batch.part)
                    return batch
                self._changed.wait()


@contextmanager
def forecasts_ahead(
    inputs: Inputs, forecasts: Forecasts, parts: Sequence[Part], cores: int
) -> Iterator[Callable[[date], None]]:
    """Gives a function that returns once the forecasts up to a day are made, and lends a hand."""
    record, store = inputs.record, forecasts.disk_cache.store
    batches = (
        [batch for batch in _batches(inputs, parts) if not batch.is_made(forecasts, record)]
        if cores > 1
        else []
    )
    with ExitStack() as stack:
        if len(batches) >= _LEAST_BATCHES and store.folder is None:
            with suppress(OSError):
                lent = stack.enter_context(TemporaryDirectory(ignore_cleanup_errors=True))
                store.folder = Folder(Path(lent))
                stack.callback(setattr, store, "folder", None)
        if len(batches) < _LEAST_BATCHES or store.folder is None:
            yield lambda day: None
            return
        queue = _Queue(batches)
        for _ in range(min(cores - 1, len(parts))):
            stack.enter_context(_helper(queue, forecasts.settings, store.folder, record))

        def make(batch: _Batch) -> None:
            with suppress(Exception):  # If it matters, the loop will meet it too.
                batch.make(forecasts, record)

        yield lambda day: queue.work(make, _week(day))


def _batches(inputs: Inputs, parts: Sequence[Part]) -> Iterator[_Batch]:
    first = inputs.first_day
    history = max(first - ERROR_DAYS * DAY, inputs.timeline.day_of(0))
    for part in parts:
        weeks: dict[int, list[date]] = {}
        for day in days(history if part.has_history else first, inputs.last_day):
            weeks.setdefault(_week(day), []).append(day)
        yield from (_Batch(part, week, tuple(dates), first) for week, dates in weeks.items())


def _week(day: date) -> int:
    return day.toordinal() // _BATCH_DAYS


@contextmanager
def _helper(
    queue: _Queue, settings: ForecastSettings, folder: Folder, record: Record
) -> Iterator[None]:
    """A process that works on the queue. If it cannot start, or dies, the others do its share."""

    def feed() -> None:
        with suppress(Exception):
            begun.result()
            queue.work(lambda batch: process.submit(_make, batch).result())

    try:
        process = new_process()
        begun = process.submit(_begin, settings, folder, record)
    except (OSError, AssertionError, NotImplementedError):  # Not every process may have children.
        yield
        return
    feeder = threading.Thread(target=feed, daemon=True)
    feeder.start()
    try:
        yield
    finally:
        queue.clear()
        process.shutdown(kill_workers=True)
        feeder.join()


_own: list[Any] = []  # in a helper: its forecasts and its record


def _begin(settings: ForecastSettings, folder: Folder, record: Record) -> None:
    _own[:] = Forecasts(settings), record
    _own[0].disk_cache.store.folder = folder


def _make(batch: _Batch) -> None:
    with threadpool_limits(1):
        batch.make(*_own)

"""The plant's cycle: read, keep, steer. It goes on while a strategy is thinking."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import replace

from simulator.live.control.alarms import Alarms
from simulator.live.control.cover import uncovered_mw, uncovered_now
from simulator.live.control.meter_check import MeterCheck
from simulator.live.control.metering import Metering, is_dark
from simulator.live.control.shift import Shift
from simulator.live.control.steering import RunningCommand, Steering
from simulator.live.control.stopping import Stopped
from simulator.live.modbus.clock import PROOF_S
from simulator.live.modbus.connection import Connection
from simulator.live.modbus.equipment import Equipment
from simulator.live.modbus.readings import BadData, PlantError
from simulator.live.state.journal import Journal
from simulator.live.state.rewinding import can_rewind, mark_leap
from simulator.live.status.log import Status

_NAP_S = 0.2
# An interval's command serves this long into the next, if that one's is still being computed.
_OVERRUN_S = 120
# After this long with no look at the clock, the state is marked in case the clock is wrong.
_LEAP_S = 600


class ClockPutRight(Exception):
    """The clock is back from a leap that was believed, so the controller must start again."""


class Follower:
    """Cycles run inside `run_until`, and between its calls on a thread. One runs at a time."""

    def __init__(
        self,
        connection: Connection,
        metering: Metering,
        journal: Journal,
        status: Status,
        cycle_s: int,
        first_delivery: int,
        stopped: Callable[[], bool],
    ) -> None:
        self.shift = Shift(journal, status)
        self._connection, self._metering, self._journal = connection, metering, journal
        self._status, self._stopped, self._first_delivery = status, stopped, first_delivery
        self._cycle_s, self._revert_s = cycle_s, int(metering.gap_s)
        self._steering = Steering(connection, journal, status, cycle_s, self._revert_s)
        self._latest = journal.last_instant() or math.inf
        self._alarms, self._lock = Alarms(metering), threading.Lock()
        self._meter_check, self._identity = MeterCheck(), connection.identity
        self.progress, self.now = journal.progress(), -math.inf
        self._running: RunningCommand | None = None
        self._due, self._to_steer, self._trusted = -math.inf, False, False
        self._attended = False
        self._crash: Exception | None = None

    def follow(self, running: RunningCommand) -> None:
        with self._lock:
            self._running, self._to_steer = running, True

    def run_until(self, instant: int, woken: Callable[[], bool] = lambda: False) -> None:
        """Return once the clock has reached `instant`, and a reading has been tried there.

        If it is `woken`, it returns as soon as the plant has been steered.
        """
        self._attended = True
        try:
            while True:
                with self._lock:
                    if self._crash or self._stopped():
                        raise self._crash or Stopped()
                    if self.now >= instant or (woken() and not self._to_steer):
                        return
                    nap_s = self._cycle(instant)
                time.sleep(nap_s)
        finally:
            self._attended = False

    @contextmanager
    def running(self) -> Iterator[None]:
        """Keep the cycle going within the block, and leave the plant safe however that ends."""
        done = threading.Event()
        keeper = threading.Thread(target=self._keep_going, args=(done,), daemon=True)
        keeper.start()
        try:
            yield
        finally:
            done.set()
            keeper.join()
            self._leave_safe()

    def _keep_going(self, done: threading.Event) -> None:
        try:
            while not done.wait(_NAP_S):
                with self._lock:
                    if self._stopped():
                        self._leave_safe()
                        return
                    if not self._attended:
                        self._cycle(None)
        except Exception as error:
            self._crash = error

    def _cycle(self, until: int | None) -> float:
        """Do what is due, stopping short at the instant `until`. Returns the seconds to sleep."""
        connection, status = self._connection, self._status
        status.overdue_at = time.monotonic() + max(self._revert_s, 60)
        try:
            before = self.now
            self.now = self._look_at_clock()
            self.shift.expire(self.now)
            if (overrides := status.overrides) is not self._steering.overrides:
                self._steering.overrides, self._due = overrides, -math.inf
            if self.now >= min(self._due, until or math.inf) or self.now < before - 1:
                self._schedule()
                self._measure()
            if until is not None and self.now >= until:
                return 0.0
            if until is None and connection.speed > 1:
                # A fast mock's clock stands still for as long as the strategy thinks.
                self._beat(self.now)
                return _NAP_S
            wake = min(self._due, until or math.inf)
            if self._to_steer:
                self._to_steer = False
                self._steer()
                self._beat(wake if connection.speed > 1 else self.now)
                return 0.0
            if connection.speed > 1:
                self._beat(wake)
            else:
                status.due_at = time.monotonic() + wake - self.now
            return min(max((wake - self.now) / connection.speed, 0.001), _NAP_S)
        except PlantError as error:
            self._lose_link(error)
            return _NAP_S

    def _look_at_clock(self) -> float:
        now, leap_s = self._connection.now(), self._connection.clock.leap_s
        self._status.now = now
        message = (
            f"The clock has leapt by {(leap_s or 0) / 3600:+.2f} hours. Time is counted on as "
            f"before, unless it stays there for {PROOF_S // 60} minutes."
        )
        self._status.problem("clock", message if leap_s else None)
        if now - self._latest > max(_LEAP_S, self._revert_s):
            mark_leap(self._journal, now)
        elif now < self._latest - 1 and can_rewind(self._journal, now):
            raise ClockPutRight
        self._latest = now
        return now

    def _schedule(self) -> None:
        timeline = self._metering.timeline
        ends = [override.end for override in self._steering.overrides.values()]
        ends.append(timeline.start(timeline.row_at(int(self.now)) + 1))
        self._due = min(self.now + self._cycle_s, *ends)
        self._to_steer, self._trusted = False, False

    def _measure(self) -> None:
        status, equipment = self._status, self._connection.equipment()
        expected_mw = self._metering.expected_mw(self._metering.timeline.row_at(int(self.now)))
        try:
            reading = equipment.read(self.now, is_dark(self._metering.site, expected_mw))
            if self.progress and self.now < self.progress.reading.instant:
                raise BadData("the clock has gone back behind the last reading")
            self._alarms.check_fresh(reading, equipment.heartbeats())
        except BadData as error:
            status.counts["plant_errors"] += 1
            status.problem("data", f"The plant is held safe: {error}.")
        else:
            self._take_in(equipment)
            # A copy, so that other threads never see half a step.
            progress = deepcopy(self.progress) or self._metering.begin(
                reading, self._first_delivery
            )
            ended = self._metering.take(progress, reading)
            progress.running.note_limits(reading)
            books = {
                "meter_doubted": self._meter_check.warning(self._metering, progress),
                "uncounted": self._alarms.counters(progress),
            }
            for mark, message in (self._alarms.battery(progress) | books).items():
                status.problem(mark, message)
                if message:
                    progress.running.mark(mark)
            self._journal.keep_progress(progress, ended)
            self.progress, self._trusted, status.reading = progress, True, reading
            status.counts["cycles"] += 1
            status.problem("data", None)
        self._to_steer = True
        status.problem("link", None)

    def _take_in(self, equipment: Equipment) -> None:
        """What only shows once a device answers: it may have been away or asleep at the start."""
        if (resolution := equipment.resolution) != self._metering.resolution:
            self._metering = self._alarms.metering = replace(self._metering, resolution=resolution)
        if (identity := self._connection.identity) != self._identity:
            self._journal.keep("plant", self._journal.fact("plant") | {"identity": identity})
            self._identity = identity

    def _steer(self) -> None:
        running, progress, status = self._running, self.progress, self._status
        running = running if running and self.now < running.end + _OVERRUN_S else None
        if running and progress and self._trusted:
            status.mode = "following"
            self._steering.follow(self._metering, progress, running)
            held = self._metering, progress, running.reserve_mw, self._steering.overrides
            status.problem("reserve", uncovered_now(*held))
            status.short_of_reserve_mw = uncovered_mw(*held)
        else:
            status.mode = "waiting" if self.now < self._first_delivery else "safe"
            self._steering.hold_safe(self._metering, self.now, progress, self._trusted)

    def _beat(self, instant: float) -> None:
        if not self._status.dry_run:
            with suppress(BadData):
                self._connection.beat(instant)

    def _lose_link(self, error: PlantError) -> None:
        self._connection.close()
        self._trusted, self._to_steer, self._status.mode = False, False, "safe"
        if self._connection.on_plant_clock:
            self._due = -math.inf
        self._status.counts["plant_errors"] += 1
        if "link" not in self._status.problems:
            self._status.problem("link", f"The link is down, so the plant will revert: {error}.")

    def _leave_safe(self) -> None:
        self._steering.leave_safe(self._metering, self._status.now or 0.0)

"""The plant's cycle: read, keep, steer. It goes on while a strategy is thinking."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

from controller.plant.site import Command
from market.stages import Reserve
from simulator.live.control.alarms import Alarms
from simulator.live.control.meter_check import MeterCheck
from simulator.live.control.metering import Metering, is_dark
from simulator.live.control.set_points import called_mw, set_points
from simulator.live.control.stopping import Stopped
from simulator.live.modbus.connection import Connection
from simulator.live.modbus.equipment import Equipment
from simulator.live.modbus.readings import BadData, LinkDown, PlantError, SetPoints
from simulator.live.state.journal import Journal
from simulator.live.status.log import Status

_NAP_S = 0.2
# An interval's command serves this long into the next, if that one's is still being computed.
_OVERRUN_S = 120


class RunningCommand(NamedTuple):
    """A command, the instant at which its interval ends, the day's draw at its start, and the
    reserve held in it."""

    command: Command
    end: int
    drawn_today_mwh: float
    reserve_mw: Mapping[Reserve, float]


class Follower:
    """Cycles run inside `run_until`, and between its calls on a thread. One runs at a time.

    Set-points are in the journal before they are written; only the parting safe state is not.
    """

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
        self._connection, self._metering, self._journal = connection, metering, journal
        self._status, self._stopped, self._first_delivery = status, stopped, first_delivery
        self._cycle_s, self._revert_s = cycle_s, int(metering.gap_s)
        self._alarms, self._lock = Alarms(metering), threading.Lock()
        self._meter_check, self._identity = MeterCheck(), connection.identity
        self.progress, self.now = journal.progress(), -math.inf
        self._order: RunningCommand | None = None
        self._due, self._to_steer, self._trusted = -math.inf, False, False
        self._attended = False
        self._crash: Exception | None = None

    def follow(self, order: RunningCommand) -> None:
        with self._lock:
            self._order, self._to_steer = order, True

    def run_until(self, instant: int) -> None:
        """Return once the clock has reached `instant`, and a reading has been tried there."""
        self._attended = True
        try:
            while True:
                with self._lock:
                    if self._crash or self._stopped():
                        raise self._crash or Stopped()
                    if self.now >= instant:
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
            before, self.now = self.now, connection.now()
            status.now = self.now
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
            return min(max((wake - self.now) / connection.speed, 0.001), _NAP_S)
        except PlantError as error:
            self._lose_link(error)
            return _NAP_S

    def _schedule(self) -> None:
        timeline = self._metering.timeline
        self._due = min(
            self.now + self._cycle_s, timeline.start(timeline.row_at(int(self.now)) + 1)
        )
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
            meter = {"meter_doubted": self._meter_check.warning(self._metering, reading)}
            for mark, message in (self._alarms.battery(progress) | meter).items():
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
        order, progress, status = self._order, self.progress, self._status
        points, status.mode = self._connection.equipment().safe, "safe"
        answered_mw = 0.0
        if self.now < self._first_delivery:
            status.mode = "waiting"
        elif self._trusted and progress and order and self.now < order.end + _OVERRUN_S:
            points = set_points(
                self._metering,
                progress,
                order.command,
                order.drawn_today_mwh,
                self._cycle_s,
                order.reserve_mw,
            )
            calls, by_plant = progress.reading.calls, self._connection.answered_by_plant
            answered_mw = called_mw(order.reserve_mw, {n: calls[n] for n in by_plant if n in calls})
            status.mode = "following"
        try:
            self._send(points, answered_mw)
            status.problem("writing", None)
        except BadData as error:
            status.counts["plant_errors"] += 1
            status.problem("writing", f"A set-point failed, so the plant is held safe: {error}.")
            status.mode = "safe"
            with suppress(BadData):
                self._send(self._connection.equipment().safe)

    def _send(self, points: SetPoints, answered_mw: float = 0.0) -> None:
        """`answered_mw` is the part of the battery's power that the plant adds by itself."""
        status, progress = self._status, self.progress
        rated_mw = self._connection.equipment().pv.rated_mw
        shown = SetPoints(points.battery_mw, min(points.pv_limit_mw, rated_mw))
        if status.sent is None or math.dist(shown, status.sent) > 1e-6:
            status.log("set_points", dry_run=status.dry_run, **shown._asdict())
        status.sent = shown
        if status.dry_run:
            return
        if progress:
            if status.mode == "safe":
                progress.running.mark("safe_state")
            # Without fresh readings, the gap began under the set-points that came before.
            progress.sent = points if self._trusted else progress.sent
            self._journal.keep_progress(progress, [])
        written = points._replace(battery_mw=points.battery_mw - answered_mw)
        foreign = self._connection.equipment().write(written, self._revert_s)
        message = "Something else has changed a set-point. Is a second controller running?"
        status.problem("second_controller", message if foreign else None)

    def _beat(self, instant: float) -> None:
        if not self._status.dry_run:
            with suppress(BadData):
                self._connection.equipment().beat(instant)

    def _lose_link(self, error: PlantError) -> None:
        self._connection.close()
        self._trusted, self._to_steer, self._status.mode = False, False, "safe"
        if self._connection.on_plant_clock:
            self._due = -math.inf
        self._status.counts["plant_errors"] += 1
        if "link" not in self._status.problems:
            self._status.problem("link", f"The link is down, so the plant will revert: {error}.")

    def _write_safe(self) -> None:
        equipment = self._connection.equipment()
        self._status.sent = equipment.safe
        equipment.write(equipment.safe, self._revert_s)

    def _leave_safe(self) -> None:
        status = self._status
        if status.mode == "stopped":
            return
        status.mode = "stopped"
        try:
            if status.dry_run:
                status.log("stopped", "Stopped. Nothing was written to the plant.")
                return
            try:
                self._write_safe()
            except LinkDown:
                self._connection.close()
                self._write_safe()
            status.log(
                "stopped", "Stopped, with the battery at rest and PV within the export limit."
            )
        except PlantError as error:
            message = f"Stopped, leaving the plant to revert by its own timers: {error}."
            status.log("stopped", message, warning=True)

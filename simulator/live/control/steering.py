"""Writing to the plant: the set-points for a command, or else the safe state."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from typing import NamedTuple

from controller.plant.site import Command
from market.stages import Reserve
from simulator.live.control.limits import under
from simulator.live.control.metering import Metering
from simulator.live.control.progress import Progress
from simulator.live.control.set_points import called_mw, set_points
from simulator.live.modbus.connection import Connection
from simulator.live.modbus.readings import BadData, LinkDown, PlantError, SetPoints
from simulator.live.state.journal import Journal
from simulator.live.status.log import Status


class RunningCommand(NamedTuple):
    """A command, the instant at which its interval ends, the day's draw at its start, and the
    reserve held in it."""

    command: Command
    end: int
    drawn_today_mwh: float
    reserve_mw: Mapping[Reserve, float]


class Steering:
    """Set-points are in the journal before they are written."""

    def __init__(
        self, connection: Connection, journal: Journal, status: Status, cycle_s: int, revert_s: int
    ) -> None:
        self._connection, self._journal, self._status = connection, journal, status
        self._cycle_s, self._revert_s = cycle_s, revert_s
        self.overrides = status.overrides  # as of the cycle's start

    def follow(self, metering: Metering, progress: Progress, running: RunningCommand) -> None:
        """From a reading that was just taken."""
        self._keep_to_limits(metering, progress.reading.instant)
        (command, _, drawn_today_mwh, reserve_mw), overrides = running, self.overrides
        calls, by_plant = progress.reading.calls, self._connection.answered_by_plant
        if overrides.battery_mw is not None:
            # We add no call to the operator's power, and do not work against the plant's own.
            reserve_mw = {stage: mw for stage, mw in reserve_mw.items() if stage.name in by_plant}
        points = set_points(
            metering, progress, command, drawn_today_mwh, self._cycle_s, reserve_mw, overrides
        )
        answered_mw = called_mw(reserve_mw, {n: calls[n] for n in by_plant if n in calls})
        self._try(points, progress, True, answered_mw)

    def hold_safe(
        self, metering: Metering, now: float, progress: Progress | None, is_fresh: bool
    ) -> None:
        self._keep_to_limits(metering, now)
        self._try(self._connection.equipment().safe, progress, is_fresh)

    def leave_safe(self, metering: Metering, now: float) -> None:
        status = self._status
        if status.mode == "stopped":
            return
        status.mode = "stopped"
        try:
            if status.dry_run:
                status.log("stopped", "Stopped. Nothing was written to the plant.")
                return
            try:
                self._write_safe(metering, now)
            except LinkDown:
                self._connection.close()
                self._write_safe(metering, now)
            status.log(
                "stopped", "Stopped, with the battery at rest and PV within the export limit."
            )
        except PlantError as error:
            message = f"Stopped, leaving the plant to revert by its own timers: {error}."
            status.log("stopped", message, warning=True)

    def _keep_to_limits(self, metering: Metering, now: float) -> None:
        """The safe state, and what the plant falls back to, are within the limit of the moment."""
        equipment, status = self._connection.equipment(), self._status
        filed = metering.filed_limits(metering.timeline.row_at(int(now)))
        import_mw, export_mw = map(
            float, metering.site.ratings_mw(under(equipment.orders_mw, filed))[2:]
        )
        equipment.pv.export_mw = min(export_mw, self.overrides.export_mw)
        usual_mw = metering.site.export_limit_mw, metering.site.import_limit_mw
        if (export_mw, import_mw) != (status.grid_mw or usual_mw):
            message = f"The grid takes {export_mw:g} MW now, and gives {import_mw:g} MW."
            status.log("grid_limits", message, export_mw=export_mw, import_mw=import_mw)
        status.grid_mw = export_mw, import_mw
        theirs_mw = equipment.pv.their_limit_mw
        status.problem(
            "pv_limit",
            None
            if theirs_mw is None
            else f"Someone else has limited PV to {theirs_mw:g} MW. That is taken as an order on "
            "all export, and stands until they, or you, set the limit back to 100 % at the plant.",
        )

    def _try(
        self, points: SetPoints, progress: Progress | None, is_fresh: bool, answered_mw: float = 0.0
    ) -> None:
        status = self._status
        try:
            self._send(points, progress, is_fresh, answered_mw)
            status.problem("writing", None)
        except BadData as error:
            status.counts["plant_errors"] += 1
            status.problem("writing", f"A set-point failed, so the plant is held safe: {error}.")
            status.mode = "safe"
            with suppress(BadData):
                self._send(self._connection.equipment().safe, progress, is_fresh, 0.0)

    def _send(
        self, points: SetPoints, progress: Progress | None, is_fresh: bool, answered_mw: float
    ) -> None:
        """`answered_mw` is the part of the battery's power that the plant adds by itself."""
        status, equipment = self._status, self._connection.equipment()
        shown = SetPoints(points.battery_mw, min(points.pv_limit_mw, equipment.pv.rated_mw))
        if status.sent is None or math.dist(shown, status.sent) > 1e-6:
            status.log("set_points", dry_run=status.dry_run, **shown._asdict())
        status.sent = shown
        if status.dry_run:
            return
        if progress and status.mode == "safe":
            progress.running.mark("safe_state")
        # Without fresh readings, the gap began under the set-points that came before.
        if progress and is_fresh:
            self.overrides.mark(progress.running)
            progress.sent = points
        written = points._replace(battery_mw=points.battery_mw - answered_mw)
        equipment.intend(written)
        self._keep(progress)
        foreign = equipment.write(written, self._revert_s)
        message = "Something else has changed a set-point. Is a second controller running?"
        status.problem("second_controller", message if foreign else None)

    def _write_safe(self, metering: Metering, now: float) -> None:
        equipment = self._connection.equipment()
        equipment.look_at_limits()
        self._keep_to_limits(metering, now)
        self._status.sent = equipment.safe
        equipment.intend(equipment.safe)
        with suppress(OSError):  # A full disk is no reason to leave the plant running.
            self._keep(None)
        equipment.write(equipment.safe, self._revert_s)

    def _keep(self, progress: Progress | None) -> None:
        records = {unit: asdict(record) for unit, record in self._connection.records.items()}
        self._journal.keep("pv_limits", records, progress)

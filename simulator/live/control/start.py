"""A controller's start, first or again: reaching the plant, and taking up the period."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date

from market.calendar import DAY, Timeline
from market.errors import InputError
from market.stages import DAY_AHEAD
from simulator.config.root import Config
from simulator.live.control.cycle import Follower
from simulator.live.control.metering import Metering, is_dark
from simulator.live.control.progress import Progress
from simulator.live.control.stopping import Stopped
from simulator.live.exchange.rounds import bid_deadline
from simulator.live.modbus.connection import Connection
from simulator.live.modbus.equipment import Equipment
from simulator.live.modbus.readings import BadData, LinkDown, Misfit, PlantError, Resolution
from simulator.live.state.feed import Feed
from simulator.live.state.fit import for_period, plant_facts
from simulator.live.state.journal import Journal
from simulator.live.state.rewinding import can_rewind, rewind
from simulator.live.status.log import Status, local_time

# With no period.end, it runs until it is stopped, or for this long.
_LONGEST = 3653 * DAY


@dataclass(frozen=True)
class Start:
    """Its steps are `reach`, `begin` and `follower`, in that order."""

    config: Config
    feed: Feed
    journal: Journal
    connection: Connection
    status: Status
    stopped: Callable[[], bool]

    def reach(self) -> Equipment | None:
        """The plant, which must be there at the first start. Later, bids go on while it is away."""
        connection, status, kept = self.connection, self.status, self.journal.fact("plant")
        while True:
            try:
                found = connection.open()
                now = status.now = connection.now()
                expected_mw = self.feed.expected_mw(self.feed.timeline.row_at(int(now)))
                if found.pv.silence and not kept and not is_dark(self.config.site(), expected_mw):
                    raise found.pv.silence
                if not kept or status.dry_run:
                    for line in found.finder.checked_map():
                        status.log("map", line)
            except PlantError as error:
                connection.close()
                if not kept or isinstance(error, BadData if status.dry_run else Misfit):
                    raise InputError(_cure(connection, error)) from None
                status.problem("link", f"The plant is out of reach: {error}.")
            else:
                return found
            if not (kept["mock"] and self.config.scada.clock == "auto"):
                status.now = time.time()
                return None
            # Without the mock there is no time, and so nothing to do.
            if self.stopped():
                raise Stopped
            time.sleep(0.3)

    def begin(self, found: Equipment | None) -> tuple[Config, tuple[date, date]]:
        """Put the plant on record. Returns the config to run, and its period."""
        config = self.config
        journal = self.journal
        connection = self.connection
        status = self.status
        now, kept = status.now or 0, journal.fact("plant") or {}
        if can_rewind(journal, now):
            message = "The clock had leapt ahead and is right again, so what it booked is undone."
            if made := rewind(journal):
                message += f" The bids made meanwhile still count: {', '.join(made)}."
            status.log("rewound", message, warning=True)
        progress = journal.progress()
        if now < (journal.last_instant() or 0) - 60:
            raise InputError(
                f"The clock says {local_time(now, status.timezone)}, which is before the last "
                f"reading in {journal.path}. Set it right, or give --out another folder."
            )
        period = self._period(now, kept.get("first_day"))
        settled = for_period(self.feed, *period)
        facts = (
            {"began": now} | kept | plant_facts(config, self.feed) | {"first_day": str(period[0])}
        )
        facts |= {
            "identity": connection.identity,
            "dry_run": status.dry_run,
            "counters": "as named",
        }
        if found:
            facts |= {"resolution_mw": found.resolution.power_mw, "mock": found.is_mock}
        if progress and "counters" not in kept and config.scada.meter_positive == "import":
            _swap_counters_back(progress)
        journal.keep("plant", facts, progress)
        verb = "Resuming" if kept else "Starting"
        message = f"{verb} {status.strategy} at {connection.where}, for delivery from {period[0]}."
        status.log("started", message, plant=connection.identity, dry_run=status.dry_run)
        cautions = self.feed.inputs.warnings + (found.cautions if found else [])
        if not (facts["mock"] or config.retail) and config.market.volume_tick_mw is None:
            cautions.append(
                "Bids are on no volume tick. For an exchange, set market.volume_tick_mw."
            )
        for caution in cautions:
            status.log("caution", caution, warning=True)
        return settled, period

    def follower(self, settled: Config, first_day: date) -> Follower:
        journal, connection, timeline = self.journal, self.connection, self.feed.timeline
        # The first reading brings the whole resolution.
        resolution = Resolution(journal.fact("plant")["resolution_mw"], 0.0)
        cycle_s, revert_s = settled.scada.timing(timeline.step_s, connection.speed)
        metering = Metering(
            settled.site(),
            timeline,
            resolution,
            revert_s,
            self.feed.expected_mw,
            self.feed.limits,
            self.feed.has_load,
        )
        first_delivery = timeline.start(timeline.rows(first_day).start)
        return Follower(
            connection, metering, journal, self.status, cycle_s, first_delivery, self.stopped
        )

    def _period(self, now: float, begun_on: str | None) -> tuple[date, date]:
        config, feed = self.config, self.feed
        first_day = (
            date.fromisoformat(begun_on) if begun_on else _first_day(config, feed.timeline, now)
        )
        last_day = config.period.end or first_day + _LONGEST
        if self.connection.on_plant_clock and not config.period.end:
            last_day = feed.inputs.last_day
        if last_day < first_day:
            raise InputError(
                f"The period ended on {last_day}, and it is now "
                f"{local_time(now, self.status.timezone)}. "
                "Change or remove period.end, or add --mock to replay it."
            )
        return first_day, last_day


def _cure(connection: Connection, error: PlantError) -> str:
    if isinstance(error, LinkDown):
        return f"There is {error}. Check scada.host and scada.port, or add --mock to try a mock."
    misfit = f"The plant at {connection.where} does not fit the config: {error}."
    if str(error).startswith("scada.map"):
        return misfit
    return (
        f"{misfit} Check scada.units or scada.map, and the points in docs/operate.md. "
        "For another plant, use another folder."
    )


def _swap_counters_back(progress: Progress) -> None:
    """A state of format 1 has the meter's counters swapped if its power counts import."""
    names = {"exported": "imported", "imported": "exported"}
    counters = {names.get(name, name): mwh for name, mwh in progress.reading.counters_mwh.items()}
    progress.reading = replace(progress.reading, counters_mwh=counters)


def _first_day(config: Config, timeline: Timeline, now: float) -> date:
    """The period's start, but not before today; with none, the next day that can still be bid."""
    day = timeline.calendar.day_of(int(now))
    if config.period.start:
        return max(config.period.start, day)
    if config.retail:
        return day + DAY
    while bid_deadline(config, DAY_AHEAD.round(timeline, day)) < now:
        day += DAY
    return day

"""Whether the reserve that is held can be given, by the battery and through the grid."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from controller.plant.envelope import Availability
from controller.plant.site import Site
from controller.reserve import COVERED, cover, held_by, oversold
from market.arrays import Floats
from market.calendar import Timeline
from market.stages import Reserve
from simulator.live.control.limits import under
from simulator.live.control.metering import Metering
from simulator.live.control.overrides import Overrides
from simulator.live.control.progress import Progress
from simulator.live.status.log import local_time


def oversold_message(
    site: Site,
    timeline: Timeline,
    rows: range,
    reserve_mw: Mapping[Reserve, Floats],
    limits: Availability,
) -> str | None:
    """About the first of some intervals that is `oversold`, if any is."""
    if not np.any(found := oversold(site, reserve_mw, limits)):
        return None
    first = int(np.argmax(found))
    held_mw = {stage: float(mw[first]) for stage, mw in reserve_mw.items()}
    # The block's start, so that the message stays the same while the block runs.
    starts = (
        s.product_starts(timeline, timeline.rows(timeline.day_of(rows[first]))) for s in held_mw
    )
    row = max(row for each in starts for row in each if row <= rows[first])
    when = local_time(timeline.start(row), timeline.calendar.shown_timezone)
    return (
        f"Reserve cannot be covered in the block from {when}: {_holding(held_mw)} is more than "
        f"{_short_of(site, held_mw, limits.at(first))} allows. Tell the grid operator."
    )


def _short_of(site: Site, reserve_mw: Mapping[Reserve, float], limits: Availability) -> str:
    unbound = replace(site, export_limit_mw=np.inf, import_limit_mw=np.inf)
    too_small = oversold(unbound, reserve_mw, Availability(limits.battery))
    return "the battery" if too_small else "the grid's limit"


def _holding(reserve_mw: Mapping[Reserve, float]) -> str:
    return " and ".join(f"{mw:g} MW of {stage.name}" for stage, mw in reserve_mw.items() if mw)


def uncovered_mw(
    metering: Metering, progress: Progress, reserve_mw: Mapping[Reserve, float], by: Overrides
) -> float:
    """Of the reserve of the moment, by the energy, the battery's power and the grid's limits."""
    site, reading, held = metering.site, progress.reading, held_by(reserve_mw)
    if by.battery_mw is not None or not any(reserve_mw.values()):
        return sum(reserve_mw.values())
    filed = metering.filed_limits(metering.timeline.row_at(progress.running.start))
    charge_mw, discharge_mw, import_mw, export_mw = site.ratings_mw(under(reading.orders_mw, filed))
    up = min(discharge_mw, reading.discharge_mw, export_mw, by.export_mw) / max(held.up_mw, 1e-9)
    down = min(charge_mw, reading.charge_mw, import_mw) / max(held.down_mw, 1e-9)
    stored_mwh, total_mw = np.array([progress.running.stored_mwh]), 0.0
    for stage, mw in reserve_mw.items():
        parts = [cover(site.battery, stage, held, stored_mwh)[0], *[up] * stage.up]
        total_mw += mw * (1 - float(min(parts + [down] * stage.down)))
    return total_mw


def uncovered_now(
    metering: Metering, progress: Progress, reserve_mw: Mapping[Reserve, float], by: Overrides
) -> str | None:
    """What keeps the reserve of the moment from being covered, if anything."""
    site, reading = metering.site, progress.reading
    if not (reserve_mw := {stage: mw for stage, mw in reserve_mw.items() if mw}):
        return None
    held, stored_mwh = held_by(reserve_mw), np.array([progress.running.stored_mwh])
    filed = metering.filed_limits(metering.timeline.row_at(progress.running.start))
    limits = under(reading.orders_mw, filed)
    if by.battery_mw is not None or COVERED * held.up_mw > by.export_mw:
        why = "an override is in the way"
    elif oversold(site, reserve_mw, limits):
        why = f"that is more than {_short_of(site, reserve_mw, limits)} allows"
    elif COVERED * held.up_mw > reading.discharge_mw or COVERED * held.down_mw > reading.charge_mw:
        why = "the battery lacks the power"
    elif min(cover(site.battery, stage, held, stored_mwh)[0] for stage in reserve_mw) < COVERED:
        why = "the battery is too near to empty or to full"
    else:
        return None
    return f"Reserve is not covered now: it is {_holding(reserve_mw)}, and {why}."

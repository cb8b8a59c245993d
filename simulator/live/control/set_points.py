"""Following the meter: from an interval's command to the set-points of this moment."""

import math
from collections.abc import Mapping
from copy import deepcopy

from controller.plant.site import Command
from controller.reserve import held_by
from market.stages import Reserve
from simulator.live.control.limits import under, usual_limits_mw
from simulator.live.control.metering import Metering
from simulator.live.control.overrides import NO_OVERRIDES, Overrides
from simulator.live.control.progress import Progress
from simulator.live.modbus.readings import SetPoints

# A shortfall is made up over at least this long, so that noise cannot jolt the battery.
_CATCH_UP_H = 1 / 60
# Where available power is hidden behind the ceiling, this share of capacity more is tried.
_PROBE = 0.05


def called_mw(reserve_mw: Mapping[Reserve, float], calls: Mapping[str, float]) -> float:
    """From the MW held of each product, and the part of each that is called."""
    return sum((mw * calls.get(stage.name, 0.0) for stage, mw in reserve_mw.items()), 0.0)


def set_points(
    metering: Metering,
    progress: Progress,
    command: Command,
    drawn_today_mwh: float,
    cycle_s: float,
    reserve_mw: Mapping[Reserve, float],
    overrides: Overrides = NO_OVERRIDES,
) -> SetPoints:
    """Steer to what `Site.respond` would make of the interval, if all stays as it is now.

    `drawn_today_mwh` is as at the interval's start. The battery's own flow is paced, and leaves the
    reserve free; the call of the moment comes on top. `overrides` yield to every limit.
    """
    site, reading, running = metering.site, progress.reading, progress.running
    step_h, elapsed_h = metering.timeline.step_h, (reading.instant - running.start) / 3600
    left_h, loss_mw = step_h - elapsed_h, metering.loss_mw(reading)
    hidden = reading.available_mw is None and metering.is_limited(reading.pv_mw, progress.sent)
    sure_mw = reading.pv_mw if reading.available_mw is None else reading.available_mw
    theirs_mw = math.inf if reading.their_limit_mw is None else reading.their_limit_mw
    sun_mw = min(sure_mw + hidden * _PROBE * site.capacity_mw, theirs_mw) - loss_mw
    sure_mw = min(sure_mw, theirs_mw) - loss_mw
    held, call_mw = held_by(reserve_mw), called_mw(reserve_mw, reading.calls)
    filed = metering.filed_limits(metering.timeline.row_at(running.start))
    now = overrides.capping(under(reading.orders_mw, filed))
    load_mw = metering.load_mw(reading)
    least_mw, most_mw = site.envelope(1.0, held, now, load_mw or None)[2:4]
    import_mw, export_mw = site.ratings_mw(now)[2:]
    produced_mwh = running.produced_mwh - progress.unsteered_pv_mwh
    flowed_mwh = running.battery_mwh - progress.unsteered_battery_mwh

    def pace_mw(total_mwh: float, so_far_mwh: float) -> float:
        behind_mwh = total_mwh * elapsed_h / step_h - so_far_mwh
        return total_mwh / step_h + behind_mwh / max(left_h, _CATCH_UP_H)

    # What was curtailed is gone, so it no longer counts as available.
    sun_mwh = max(produced_mwh + sun_mw * left_h, 0.0)
    answered_mwh = called_mw(reserve_mw, running.calls) * step_h
    called_mwh = answered_mwh + call_mw * left_h
    mean = under(_mean_orders_mw(metering, progress, left_h / step_h), filed)
    command = overrides.applied(command, left_h, flowed_mwh - answered_mwh)
    so_far, load_mwh = (running.opening_mwh, step_h, drawn_today_mwh), running.load_mwh
    load_mwh = max(load_mwh + load_mw * left_h, 0.0)
    aim = site.respond(command, sun_mwh, *so_far, held, called_mwh, mean, load_mwh)
    own_mw = pace_mw(aim.battery_mwh - called_mwh, flowed_mwh - answered_mwh)
    ceiling_mw = math.inf
    if aim.curtailed_mwh > 0:
        ceiling_mw = max(pace_mw(sun_mwh - aim.curtailed_mwh, produced_mwh), 0.0)
    # Limits hold at every moment, so room left under a cloud cannot be used later.
    room_mw, pv_mw = most_mw + load_mw - min(sun_mw, ceiling_mw), max(min(sure_mw, ceiling_mw), 0.0)
    own_mw = min(own_mw, max(room_mw, min(command.absorb_mwh, 0.0) / step_h))
    own_mw = own_mw if overrides.battery_mw is None else overrides.battery_mw
    own_mw = min(own_mw, max(reading.discharge_mw - held.up_mw, 0.0))
    own_mw = max(
        own_mw,
        min(held.down_mw - reading.charge_mw, 0.0),
        min(least_mw + load_mw - pv_mw, max(least_mw, 0.0)),
    )

    drawn_today_mwh += max(running.opening_mwh - running.stored_mwh, 0.0)
    hours = min(cycle_s / 3600, left_h)

    def allowed_mw(stored_mwh: float) -> float:
        """As much of the battery's power as every limit allows until the next cycle."""
        own, sun, call = Command.set_point(own_mw * hours), pv_mw * hours, call_mw * hours
        done = site.respond(
            own,
            sun,
            stored_mwh,
            hours,
            drawn_today_mwh,
            called_mwh=call,
            availability=now,
            load_mwh=load_mw * hours,
        )
        return min(max(done.battery_mwh / hours, -reading.charge_mw), reading.discharge_mw)

    # While the state of charge is in doubt, both figures for it must stay within the band.
    stored = [running.stored_mwh, *([reading.stored_mwh] if progress.doubted_since else [])]
    battery_mw = min(map(allowed_mw, stored), key=abs)
    sent_mw = max(min(most_mw + call_mw, export_mw), -import_mw)
    limit_mw = max(min(ceiling_mw, sent_mw + load_mw - battery_mw) + loss_mw, 0.0)
    return SetPoints(float(battery_mw), float(min(limit_mw, theirs_mw)))


def _mean_orders_mw(metering: Metering, progress: Progress, left: float) -> dict[str, float]:
    """Over the running interval, if those of now last for the part of it that is `left`."""
    whole, usual_mw = deepcopy(progress.running), usual_limits_mw(metering.site)
    for column, limit_mw in progress.reading.orders_mw.items():
        whole.note_order(column, limit_mw, left)
    return {column: whole.mean_limit_mw(column, usual_mw[column]) for column in whole.orders}

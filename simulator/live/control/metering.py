"""From readings to the energy of each interval, across gaps and restarts."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from controller.plant.envelope import Availability
from controller.plant.site import Site
from market.arrays import Floats
from market.calendar import Timeline
from simulator.live.control.counters import SLOWEST_S, Booked, Step, Tally
from simulator.live.control.limits import no_limits
from simulator.live.control.progress import ESTIMATED, MISSED, Interval, Progress
from simulator.live.modbus.readings import Reading, Resolution, SetPoints

# A state of charge is doubted when it is further from the energy counted than this share of the
# battery, plus a tenth of the energy that has just moved. After a day it is believed again.
_SOC_JUMP, _DOUBT_S = 0.05, 86400
_NEAR_S = 30
# An inverter may sleep while no more than this share of capacity is expected.
_DARK = 0.05
# A flow under this share of the plant's power may be a sensor's offset.
_QUIET = 0.005
# By place, the counters of what leaves it and of what enters.
_COUNTERS = {"battery": ("discharged", "charged"), "meter": ("exported", "imported"), "pv": ("pv",)}


def is_dark(site: Site, expected_mw: float) -> bool:
    return expected_mw <= _DARK * site.capacity_mw


@dataclass(frozen=True)
class Metering:
    """`expected_mw` guesses a row's available power, and `filed_limits` are the files' for it.

    Readings over `gap_s` apart leave a gap. With `has_load`, all that the meter and the devices
    leave is the site's load; otherwise it is a loss of PV.
    """

    site: Site
    timeline: Timeline
    resolution: Resolution
    gap_s: float
    expected_mw: Callable[[int], float]
    filed_limits: Callable[[int], Availability] = no_limits
    has_load: bool = False

    def begin(self, reading: Reading, first_delivery: int) -> Progress:
        """The progress to `take` a first reading from. Time before it counts as missed."""
        start = min(self.timeline.start(self.timeline.row_at(int(reading.instant))), first_delivery)
        stored_mwh = self._agreed(self.site.battery.initial_mwh, reading)
        before = replace(reading, instant=start, battery_mw=0.0, counters_mwh={})
        return Progress(
            before if start < reading.instant else reading, Interval(start, stored_mwh, stored_mwh)
        )

    def take(self, progress: Progress, reading: Reading) -> list[Interval]:
        """Move `progress` on to a reading. Returns the intervals that have ended."""
        last, timeline = progress.reading, self.timeline
        if reading.instant <= last.instant:
            return []
        rows = range(timeline.row_at(int(last.instant)), timeline.row_at(int(reading.instant)) + 1)
        edges = np.array([last.instant, *map(timeline.start, rows[1:]), reading.instant], float)
        hours, gap = np.diff(edges) / 3600, _is_gap(edges, self.gap_s)
        flow, drawn_mwh = self._battery(progress, reading, gap)
        shape = self._shape(rows, hours, gap)
        if self.has_load:
            output, load_mwh = self._beside_load(progress, reading, flow, float(shape.sum()), gap)
        else:
            output, load_mwh = self._produced(progress, reading, flow, float(shape.sum()), gap), 0.0
        shape = shape if shape.any() else hours
        flow_mwh, pv_shares = flow.mwh, shape / shape.sum()
        produced = output.mwh * pv_shares
        shares = _battery_shares(edges, flow_mwh, progress.sent if gap else None)
        ended = []
        for n, row in enumerate(rows):
            running = progress.running
            running.produced_mwh += float(produced[n])
            running.load_mwh += load_mwh * float(hours[n] / hours.sum())
            running.battery_mwh += flow_mwh * float(shares[n])
            running.stored_mwh -= drawn_mwh * float(shares[n])
            progress.unsteered_pv_mwh += output.unsteered_mwh * float(pv_shares[n])
            progress.unsteered_battery_mwh += flow.unsteered_mwh * float(shares[n])
            for column, limit_mw in _orders_mw(last, reading, gap).items() if hours[n] else ():
                running.note_order(column, limit_mw, float(hours[n]) / timeline.step_h)
            if gap and hours[n]:
                running.mark(MISSED)
            elif hours[n]:
                self._add_curtailment(progress, reading, row, float(produced[n]), float(hours[n]))
                for name, part in last.calls.items():
                    so_far = running.calls.get(name, 0.0)
                    running.calls[name] = so_far + part * float(hours[n]) / timeline.step_h
            # A reading at an interval's very end also settles that interval's stored energy.
            if hours[n] and not hours[n + 1 :].any():
                self._reconcile(progress, reading, abs(flow_mwh))
            if row != rows[-1]:
                ended.append(running)
                stored_mwh = running.stored_mwh
                progress.running = Interval(timeline.start(row + 1), stored_mwh, stored_mwh)
                progress.unsteered_pv_mwh = progress.unsteered_battery_mwh = 0.0
        progress.reading = reading
        return ended

    def loss_mw(self, reading: Reading) -> float:
        """What is lost or used between the inverters and the meter, if it is more than rounding."""
        loss_mw = reading.pv_mw + reading.battery_mw - reading.meter_mw
        return loss_mw if abs(loss_mw) > 2 * self.resolution.power_mw and not self.has_load else 0.0

    def load_mw(self, reading: Reading) -> float:
        return max(reading.pv_mw + reading.battery_mw - reading.meter_mw, 0.0) * self.has_load

    def is_limited(self, pv_mw: float, sent: SetPoints | None) -> bool:
        """Whether PV stands at its ceiling, so that more may be available."""
        limit_mw = sent.pv_limit_mw if sent else math.inf
        return limit_mw < self.site.capacity_mw and pv_mw >= limit_mw - 3 * self.resolution.power_mw

    def counted(self, last: Reading, reading: Reading, behind_s: float = 0) -> dict[str, float]:
        """How far each kind of counter has moved, unless one of them was reset or has leapt.

        At the `last` reading, they may have been `behind_s` out of date.
        """
        site = self.site
        most_mw = 2 * (
            site.capacity_mw + site.battery.power_mw + self.has_load * site.import_limit_mw
        )
        most_mwh = most_mw * (reading.instant - last.instant + behind_s + 60) / 3600
        moved: dict[str, float] = defaultdict(float)
        for name in sorted(last.counters_mwh.keys() | reading.counters_mwh.keys()):
            then_mwh, now_mwh = (r.counters_mwh.get(name, math.nan) for r in (last, reading))
            change_mwh = now_mwh - then_mwh
            change_mwh += self.resolution.wraps_mwh.get(name, 0.0) if change_mwh < 0 else 0.0
            moved[name.partition(":")[0]] += change_mwh if 0 <= change_mwh <= most_mwh else math.nan
        return {name: mwh for name, mwh in moved.items() if not math.isnan(mwh)}

    def _booked(
        self,
        progress: Progress,
        reading: Reading,
        place: str,
        estimates_mwh: tuple[float, float],
        power_mw: float,
        gap: bool,
    ) -> Booked | None:
        """From a `Step`'s two estimates; None if the place has no counters."""
        last, timeline = progress.reading, self.timeline
        tally = progress.tallies.get(place, Tally())
        counted = self.counted(last, reading, tally.slow * (SLOWEST_S + tally.flowing_s))
        if not set(_COUNTERS[place]) <= counted.keys():
            progress.tallies.pop(place, None)
            return None
        out_mwh, *in_mwh = moved = [counted[name] for name in _COUNTERS[place]]
        net_mwh = out_mwh - sum(in_mwh) if any(moved) else None
        seconds = reading.instant - last.instant
        inside_s = reading.instant - timeline.start(timeline.row_at(int(last.instant)))
        quiet_mw = _QUIET * max(self.site.capacity_mw, self.site.battery.power_mw)
        step = Step(net_mwh, *estimates_mwh, power_mw, seconds, inside_s, gap)
        return progress.tallies.setdefault(place, tally).take(
            step, 3 * self.resolution.power_mw, quiet_mw
        )

    def _battery(self, progress: Progress, reading: Reading, gap: bool) -> tuple[Booked, float]:
        """The battery's net AC flow, and the fall in stored energy."""
        battery, last, sent = self.site.battery, progress.reading, progress.sent
        drawn_mwh = last.stored_mwh - reading.stored_mwh
        hours = (reading.instant - last.instant) / 3600
        # Set-points change just after a reading, so the later one shows the power in between.
        flow_mwh = battery.flow_mwh(drawn_mwh) if gap else reading.battery_mw * hours
        told_mwh = (sent or last).battery_mw * hours
        if sent and not gap:
            # If it has left its set-point, the state of charge may tell how long it kept to it.
            least, most = sorted((flow_mwh, told_mwh))
            low, high = (
                battery.flow_mwh(drawn_mwh + n * self.resolution.stored_mwh) for n in (-1, 1)
            )
            flow_mwh = min(max(min(max(flow_mwh, low), high), least), most)
        estimates_mwh = flow_mwh, told_mwh
        flow = self._booked(progress, reading, "battery", estimates_mwh, reading.battery_mw, gap)
        if flow is None or progress.tallies["battery"].slow:
            flow = flow or Booked(flow_mwh)
            return flow, battery.drawn_mwh(flow.mwh)
        # Counters that keep up also show what went in and out again, and was partly lost.
        both_mwh = min(self.counted(last, reading).get(name, 0.0) for name in _COUNTERS["battery"])
        return flow, sum(map(battery.drawn_mwh, (flow.mwh, both_mwh, -both_mwh)))

    def _shape(self, rows: range, hours: Floats, gap: bool) -> Floats:
        """How PV's energy divides among the rows. Over a gap, it is the MWh that were expected."""
        if not gap:
            return hours
        limits_mw = [self.site.ratings_mw(self.filed_limits(row))[3] for row in rows]
        return np.asarray(hours * np.minimum([self.expected_mw(row) for row in rows], limits_mw))

    def _produced(
        self, progress: Progress, reading: Reading, flow: Booked, gap_mwh: float, gap: bool
    ) -> Booked:
        """PV's energy at the meter, beside the battery's `flow`. `gap_mwh` is a gap's guess."""
        last, hours = progress.reading, (reading.instant - progress.reading.instant) / 3600
        pv_mw = _as_steered(reading.meter_mw - reading.battery_mw, progress, reading)
        pv_mwh = gap_mwh if gap else pv_mw * hours
        expected_mwh = (last.meter_mw - last.battery_mw) * hours
        for place, power_mw, beside in (
            ("meter", reading.meter_mw, flow),
            ("pv", reading.pv_mw, Booked(self.loss_mw(reading) * hours)),
        ):
            estimates_mwh = pv_mwh + beside.mwh, expected_mwh + beside.mwh
            if both := self._booked(progress, reading, place, estimates_mwh, power_mw, gap):
                return Booked(both.mwh - beside.mwh, both.unsteered_mwh - beside.unsteered_mwh)
        return Booked(pv_mwh)

    def _beside_load(
        self, progress: Progress, reading: Reading, flow: Booked, gap_mwh: float, gap: bool
    ) -> tuple[Booked, float]:
        """PV's energy as the inverters have it, and the load's. The meter decides their balance."""
        last, hours = progress.reading, (reading.instant - progress.reading.instant) / 3600
        pv_mwh = gap_mwh if gap else _as_steered(reading.pv_mw, progress, reading) * hours
        estimates_mwh = pv_mwh, last.pv_mw * hours
        pv = self._booked(progress, reading, "pv", estimates_mwh, reading.pv_mw, gap) or Booked(
            pv_mwh
        )
        made_mwh, (before, after) = pv.mwh + flow.mwh, map(self.load_mw, (last, reading))
        estimates_mwh = made_mwh - before * hours, made_mwh - after * hours
        net = self._booked(progress, reading, "meter", estimates_mwh, reading.meter_mw, gap)
        net = net or Booked(estimates_mwh[0], flow.unsteered_mwh)
        return Booked(pv.mwh, net.unsteered_mwh - flow.unsteered_mwh), made_mwh - net.mwh

    def _add_curtailment(
        self, progress: Progress, reading: Reading, row: int, produced_mwh: float, hours: float
    ) -> None:
        last, sent = progress.reading, progress.sent
        pv_mw = produced_mwh / hours + self.loss_mw(last)
        if last.available_mw is not None:
            # With no set-points of ours, as in a dry run, someone else may be curtailing.
            ceiling_mw = sent.pv_limit_mw if sent else last.pv_mw + 2 * self.resolution.power_mw
            if last.available_mw > ceiling_mw:
                progress.running.curtailed_mwh += max(last.available_mw - pv_mw, 0.0) * hours
        elif self.is_limited(max(pv_mw, 0.0), sent):
            progress.running.curtailed_mwh += max(self.expected_mw(row) - pv_mw, 0.0) * hours
            progress.running.mark(ESTIMATED)

    def _reconcile(self, progress: Progress, reading: Reading, moved_mwh: float) -> None:
        running = progress.running
        allowed_mwh = _SOC_JUMP * self.site.battery.energy_mwh + moved_mwh / 10
        if abs(reading.stored_mwh - running.stored_mwh) > allowed_mwh:
            progress.doubted_since = progress.doubted_since or reading.instant
            if reading.instant - progress.doubted_since < _DOUBT_S:
                return
        elif progress.doubted_since and not self._has_recovered(progress, reading):
            return
        progress.doubted_since = None
        running.stored_mwh = self._agreed(running.stored_mwh, reading)

    def _has_recovered(self, progress: Progress, reading: Reading) -> bool:
        """A reading stuck at empty or full passes for right as the battery nears that end."""
        inside = 0 < reading.stored_mwh < self.site.battery.energy_mwh
        apart_mwh = abs(reading.stored_mwh - progress.running.stored_mwh)
        return inside or apart_mwh <= self.resolution.stored_mwh

    def _agreed(self, counted_mwh: float, reading: Reading) -> float:
        """The plant's stored energy, with the counted energy supplying the digits that it lacks."""
        half_mwh = self.resolution.stored_mwh / 2
        return min(max(counted_mwh, reading.stored_mwh - half_mwh), reading.stored_mwh + half_mwh)


def _as_steered(pv_mw: float, progress: Progress, reading: Reading) -> float:
    """Like a call, the sun counts as it was when the set-points were made."""
    last, sent = progress.reading, progress.sent
    if sent and last.available_mw is not None and reading.available_mw is not None:
        pv_mw += min(last.available_mw, sent.pv_limit_mw)
        pv_mw -= min(reading.available_mw, sent.pv_limit_mw)
    return pv_mw


def _is_gap(edges: Floats, gap_s: float) -> bool:
    """Two readings too far apart, or with an interval's end between them that neither is near."""
    unread_s = np.minimum(edges - edges[0], edges[-1] - edges).max()
    return bool(edges[-1] - edges[0] > gap_s or unread_s > _NEAR_S)


def _orders_mw(last: Reading, reading: Reading, gap: bool) -> dict[str, float]:
    """Those between two readings. Over a gap, only as far as both bear them out."""
    after_mw = reading.orders_mw if gap else last.orders_mw
    return {c: max(mw, after_mw[c]) for c, mw in last.orders_mw.items() if c in after_mw}


def _battery_shares(edges: Floats, flow_mwh: float, unrefreshed: SetPoints | None) -> Floats:
    """How the battery's flow divides among the rows. In a gap, it ran on until it reverted."""
    lasted_s = edges[-1] - edges[0]
    if unrefreshed and flow_mwh * unrefreshed.battery_mw > 0:
        lasted_s = min(3600 * flow_mwh / unrefreshed.battery_mw, lasted_s)
    return np.diff(np.minimum(edges - edges[0], lasted_s)) / lasted_s

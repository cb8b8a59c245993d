"""From readings to the energy of each interval, across gaps and restarts."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from controller.plant.site import Delivery, Site
from market.arrays import Floats
from market.calendar import Timeline
from simulator.live.modbus.readings import Reading, Resolution, SetPoints

MISSED, ESTIMATED = "missed", "estimated"
# A state of charge is doubted when it is further from the energy counted than this share of the
# battery, plus a tenth of the energy that has just moved. After a day it is believed again.
_SOC_JUMP, _DOUBT_S = 0.05, 86400
_NEAR_S = 30
# An inverter may sleep while no more than this share of capacity is expected.
_DARK = 0.05


def is_dark(site: Site, expected_mw: float) -> bool:
    return expected_mw <= _DARK * site.capacity_mw


@dataclass
class Interval:
    """What was measured in one interval, or so far. PV is as it reaches the meter.

    `calls` has the part of each reserve product that was called, as a mean over the whole interval.
    `charge_mw` and `discharge_mw` are the least that the battery could do at any of its readings.
    """

    start: int
    opening_mwh: float
    stored_mwh: float
    produced_mwh: float = 0.0
    curtailed_mwh: float = 0.0
    battery_mwh: float = 0.0
    marks: list[str] = field(default_factory=list)
    calls: dict[str, float] = field(default_factory=dict)
    charge_mw: float | None = None
    discharge_mw: float | None = None

    @property
    def delivery(self) -> Delivery:
        available_mwh = self.produced_mwh + self.curtailed_mwh
        return Delivery(available_mwh, self.curtailed_mwh, self.battery_mwh, self.stored_mwh)

    def mark(self, name: str) -> None:
        self.marks = sorted({*self.marks, name})

    def note_limits(self, reading: Reading) -> None:
        if self.charge_mw is None or reading.charge_mw < self.charge_mw:
            self.charge_mw = reading.charge_mw
        if self.discharge_mw is None or reading.discharge_mw < self.discharge_mw:
            self.discharge_mw = reading.discharge_mw


@dataclass
class Progress:
    """All that metering needs to go on: the last good reading, and the set-points since then."""

    reading: Reading
    running: Interval
    sent: SetPoints | None = None
    doubted_since: float | None = None

    def plain(self) -> dict[str, Any]:
        return asdict(self) | {"sent": self.sent and self.sent._asdict()}

    @classmethod
    def from_plain(cls, kept: dict[str, Any]) -> "Progress":
        sent = kept["sent"] and SetPoints(**kept["sent"])
        reading, running = Reading(**kept["reading"]), Interval(**kept["running"])
        nested: dict[str, Any] = {"reading": reading, "running": running, "sent": sent}
        return cls(**kept | nested)


@dataclass(frozen=True)
class Metering:
    """`expected_mw` guesses a row's available power. Readings over `gap_s` apart leave a gap."""

    site: Site
    timeline: Timeline
    resolution: Resolution
    gap_s: float
    expected_mw: Callable[[int], float]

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
        counted = self.counted(last, reading)
        flow_mwh, drawn_mwh = self._battery(progress, reading, counted, gap)
        produced = self._produced(progress, reading, counted, flow_mwh, rows, hours, gap)
        shares = _battery_shares(edges, flow_mwh, progress.sent if gap else None)
        ended = []
        for n, row in enumerate(rows):
            running = progress.running
            running.produced_mwh += float(produced[n])
            running.battery_mwh += flow_mwh * float(shares[n])
            running.stored_mwh -= drawn_mwh * float(shares[n])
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
        progress.reading = reading
        return ended

    def loss_mw(self, reading: Reading) -> float:
        """What is lost or used between the inverters and the meter, if it is more than rounding."""
        loss_mw = reading.pv_mw + reading.battery_mw - reading.meter_mw
        return loss_mw if abs(loss_mw) > 2 * self.resolution.power_mw else 0.0

    def is_limited(self, pv_mw: float, sent: SetPoints | None) -> bool:
        """Whether PV stands at its ceiling, so that more may be available."""
        limit_mw = sent.pv_limit_mw if sent else math.inf
        return limit_mw < self.site.capacity_mw and pv_mw >= limit_mw - 3 * self.resolution.power_mw

    def counted(self, last: Reading, reading: Reading) -> dict[str, float]:
        """How far each kind of counter has moved, unless one of them was reset or has leapt."""
        most_mw = 2 * (self.site.capacity_mw + self.site.battery.power_mw)
        most_mwh = most_mw * (reading.instant - last.instant + 60) / 3600
        moved: dict[str, float] = defaultdict(float)
        for name in sorted(last.counters_mwh.keys() | reading.counters_mwh.keys()):
            then_mwh, now_mwh = (r.counters_mwh.get(name, math.nan) for r in (last, reading))
            change_mwh = now_mwh - then_mwh
            change_mwh += self.resolution.wraps_mwh.get(name, 0.0) if change_mwh < 0 else 0.0
            moved[name.partition(":")[0]] += change_mwh if 0 <= change_mwh <= most_mwh else math.nan
        return {name: mwh for name, mwh in moved.items() if not math.isnan(mwh)}

    def _battery(
        self, progress: Progress, reading: Reading, counted: dict[str, float], gap: bool
    ) -> tuple[float, float]:
        """The battery's net AC flow since the last reading, and the fall in stored energy."""
        battery, last = self.site.battery, progress.reading
        if {"discharged", "charged"} <= counted.keys():
            out_mwh, in_mwh = counted["discharged"], counted["charged"]
            return out_mwh - in_mwh, battery.drawn_mwh(out_mwh) + battery.drawn_mwh(-in_mwh)
        drawn_mwh = last.stored_mwh - reading.stored_mwh
        if gap:
            return battery.flow_mwh(drawn_mwh), drawn_mwh
        # Set-points change just after a reading, so the later one shows the power in between.
        hours = (reading.instant - last.instant) / 3600
        flow_mwh = reading.battery_mw * hours
        if progress.sent:
            # If it has left its set-point, the state of charge may tell how long it kept to it.
            least, most = sorted((flow_mwh, progress.sent.battery_mw * hours))
            low, high = (
                battery.flow_mwh(drawn_mwh + n * self.resolution.stored_mwh) for n in (-1, 1)
            )
            flow_mwh = min(max(min(max(flow_mwh, low), high), least), most)
        return flow_mwh, battery.drawn_mwh(flow_mwh)

    def _produced(
        self,
        progress: Progress,
        reading: Reading,
        counted: dict[str, float],
        flow_mwh: float,
        rows: range,
        hours: Floats,
        gap: bool,
    ) -> Floats:
        """PV energy in each row. Over a gap, the counted total takes the expected shape."""
        shape = hours
        if gap:
            expected_mw = [self.expected_mw(row) for row in rows]
            shape = hours * np.minimum(expected_mw, self.site.export_limit_mw)
        if {"exported", "imported"} <= counted.keys():
            total_mwh = counted["exported"] - counted["imported"] - flow_mwh
        elif "pv" in counted:
            total_mwh = counted["pv"] - self.loss_mw(reading) * hours.sum()
        elif gap:
            return shape
        else:
            total_mwh = (reading.meter_mw - reading.battery_mw) * hours.sum()
        shape = shape if shape.any() else hours
        return np.asarray(total_mwh * shape / shape.sum())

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


def _is_gap(edges: Floats, gap_s: float) -> bool:
    """Two readings too far apart, or with an interval's end between them that neither is near."""
    unread_s = np.minimum(edges - edges[0], edges[-1] - edges).max()
    return bool(edges[-1] - edges[0] > gap_s or unread_s > _NEAR_S)


def _battery_shares(edges: Floats, flow_mwh: float, unrefreshed: SetPoints | None) -> Floats:
    """How the battery's flow divides among the rows. In a gap, it ran on until it reverted."""
    lasted_s = edges[-1] - edges[0]
    if unrefreshed and flow_mwh * unrefreshed.battery_mw > 0:
        lasted_s = min(3600 * flow_mwh / unrefreshed.battery_mw, lasted_s)
    return np.diff(np.minimum(edges - edges[0], lasted_s)) / lasted_s

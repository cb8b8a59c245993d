"""The mock plant: recorded sunshine and the backtest's physics, behind Modbus registers."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

from controller.plant.site import Command, Site
from market.arrays import Floats
from market.calendar import Timeline
from market.known import ORDERS
from simulator.config.scada import ScadaSection
from simulator.live.mock import habits, units
from simulator.live.mock.clock import Clock
from simulator.live.mock.devices import COUNTER_START_WH, MockBattery, MockInverter
from simulator.live.mock.faults import Fault
from simulator.live.mock.units import MockUnit
from simulator.live.modbus.points import BASES, EPOCH
from simulator.live.modbus.readings import CALL_STEP

_Key = TypeVar("_Key")


@dataclass(frozen=True)
class Script:
    """All that a mock plays. `power_mw` is the available power in each row of the timeline.

    `calls` has, by reserve product, the part that is called in each row, and `orders_mw`, by
    column, a grid operator's orders. It only signals these, and leaves them to the controller.
    """

    site: Site
    timeline: Timeline
    power_mw: Floats
    settings: ScadaSection
    start: int
    first_delivery: int
    end: int
    speed: float = 1.0
    patience_s: float = 10.0
    faults: tuple[Fault, ...] = ()
    reports_available: bool = True
    habits: frozenset[str] = frozenset()
    calls: Mapping[str, Floats] = field(default_factory=dict)
    orders_mw: Mapping[str, Floats] = field(default_factory=dict)
    load_mw: Floats | None = None  # the site's own, behind the meter


class Stretch(NamedTuple):
    """A time of steady flows: what the plant was told to do, and what it did."""

    start: int
    end: int
    set_mw: float
    limit_mw: float
    available_mw: float
    pv_mw: float
    battery_mw: float
    stored_mwh: float


class _Flows(NamedTuple):
    """A stretch, and each device's power in it."""

    whole: Stretch
    pv_mw: dict[MockInverter, float]
    battery_mw: dict[MockBattery | None, float]


class MockPlant:
    """`watch` is told of every stretch of time that passes, and `tell` of every revert."""

    def __init__(
        self,
        script: Script,
        tell: Callable[[int, str], None] | None = None,
        watch: Callable[[Stretch], None] | None = None,
    ) -> None:
        self.script, self._tell, self._watch = script, tell, watch
        self.clock = Clock(
            script.start, script.end, script.speed, script.patience_s, script.first_delivery
        )
        self.units: dict[int, MockUnit] = {}
        self._build()
        self.functions = [device.function for device in self._inverters]
        self.functions += [device.function for device in self._batteries]
        self.now, self._drawn_today_mwh = script.start, 0.0
        self._exported_wh = self._imported_wh = COUNTER_START_WH
        self._count()
        self._meddle()
        self._measure()
        self._publish()

    @property
    def stored_mwh(self) -> float:
        return sum(battery.stored_mwh for battery in self._batteries)

    def sleeps(self, unit: MockUnit | None) -> bool:
        """Whether it is a PV inverter that has the habit, and there is no sun."""
        sleepy = not self.script.habits.isdisjoint(habits.SLEEPS) and not self._available_mw()
        return sleepy and any(i.unit is unit and not i.battery for i in self._inverters)

    def fault(self, kind: str) -> Fault | None:
        now = self.now
        return next(
            (f for f in self.script.faults if f.kind == kind and f.start <= now < f.end), None
        )

    def catch_up(self) -> None:
        """Run the physics and the revert timers up to the clock's time."""
        until, timeline = self.clock.now(), self.script.timeline
        if until <= self.now:
            return
        edges = [edge for fault in self.script.faults for edge in (fault.start, fault.end)]
        slow = habits.SLOW_COUNTERS in self.script.habits
        while self.now < until:
            refresh = habits.next_refresh(self.now) if slow else until
            stops = [until, refresh, timeline.start(timeline.row_at(self.now) + 1)]
            stops += [edge for edge in edges if edge > self.now]
            halted = self.fault("stuck") or self.fault("freeze")
            self._run(int(min(*stops, *(f.expires for f in self.functions))))
            if (self.now == refresh or not slow) and not (halted and self.now < halted.end):
                self._count()
            for control in self.functions:
                if control.expires <= self.now:
                    control.revert()
                    if self._tell:
                        self._tell(self.now, f"{control.name} was not refreshed and has reverted.")
            self._meddle()
            if any(f.kind == "freeze" and f.start == self.now for f in self.script.faults):
                self._measure()
        self._publish()

    def write(self, unit: MockUnit, values: Mapping[str, float]) -> None:
        """Take values that the unit has checked."""
        for name, value in values.items():
            unit[name] = value
        if "715.ControllerHb" in values:
            self.clock.allow(EPOCH + values["715.ControllerHb"])
            return
        for function in self.functions:
            for name in values if function.unit is unit else ():
                function.written(name, self.now)
        self._publish()

    def flows(self, seconds: int = 1) -> Stretch:
        """What the plant does from now on."""
        return self._flows(seconds).whole

    def _build(self) -> None:
        script, site, ids = self.script, self.script.site, self.script.settings.units
        revert_s = script.settings.timing(script.timeline.step_s, script.speed)[1]
        base = BASES[2] if habits.BASE_50000 in script.habits else BASES[0]
        make, suns = units.Make(base, revert_s, f"speed {script.speed:g}"), _shares(ids.inverters)
        batteries = {}
        for place, (unit_id, share) in enumerate(_shares(ids.batteries).items()):
            whole = site.battery
            part = replace(
                whole, energy_mwh=share * whole.energy_mwh, power_mw=share * whole.power_mw
            )
            if unit_id in suns or habits.MODEL_124 in script.habits:
                own_mw = suns[unit_id] * site.capacity_mw if unit_id in suns else None
                self.units[unit_id] = units.older_unit(make, place, part, own_mw)
            else:
                self.units[unit_id] = units.battery_unit(make, place, part)
            batteries[unit_id] = MockBattery(self.units[unit_id], part)
        for place, (unit_id, share) in enumerate(suns.items()):
            if unit_id not in batteries:
                sizes_mw = (share * site.capacity_mw, share * site.export_limit_mw)
                self.units[unit_id] = units.pv_unit(make, place, *sizes_mw)
        self._batteries = list(batteries.values())
        self._inverters = [MockInverter(self.units[n], suns[n], batteries.get(n)) for n in suns]
        load_mw = 0.0 if script.load_mw is None else float(script.load_mw.max())
        self._meter = units.meter_unit(make, site, load_mw, self.units.get(ids.meter or 0))
        self.units[ids.spare] = units.clock_unit(make, list(script.calls))
        if ids.meter:
            self.units[ids.meter] = self._meter

    def _available_mw(self) -> float:
        return self._playing(self.script.power_mw)

    def _metered_mw(self, stretch: Stretch) -> float:
        return stretch.pv_mw + stretch.battery_mw - self._playing(self.script.load_mw)

    def _playing(self, values: Floats | None, otherwise: float = 0.0) -> float:
        row = self.script.timeline.row_at(self.now)
        return float(values[row]) if values is not None and 0 <= row < len(values) else otherwise

    def _able(self, battery: MockBattery) -> tuple[float, float]:
        """The shares of its power at which it can charge and discharge, unless it has tripped."""
        share = derated.value if (derated := self.fault("derate")) else 1.0
        tapers = habits.TAPER in self.script.habits
        return min(share, habits.tapered(battery.soc)) if tapers else share, share

    def _flows(self, seconds: int) -> _Flows:
        """Each device does what it can, and then the site's own limits cut them all alike."""
        hours, available_mw = seconds / 3600, self._available_mw()
        wanted_mw: dict[MockBattery | None, float] = {}
        for one in self._batteries:
            power_mw = 0.0 if self.fault("trip") else one.battery.power_mw
            (charge, discharge), reach = self._able(one), one.battery.reach_mwh(one.stored_mwh)
            least_mw = max(-charge * power_mw, reach[0] / hours)
            wanted_mw[one] = min(max(one.set_mw, least_mw), discharge * power_mw, reach[1] / hours)
        limits_mw = {
            i: 0.0 if self.sleeps(i.unit) else i.limit_mw(wanted_mw.get(i.battery, 0.0))
            for i in self._inverters
        }
        offered_mw = {i: min(i.share * available_mw, limit_mw) for i, limit_mw in limits_mw.items()}
        done = self.script.site.respond(
            Command.set_point(sum(wanted_mw.values()) * hours),
            sum(offered_mw.values()) * hours,
            self.stored_mwh,
            hours,
            self._drawn_today_mwh,
            load_mwh=self._playing(self.script.load_mw) * hours,
        )
        pv_mw = (done.available_mwh - done.curtailed_mwh) / hours
        battery_mw, set_mw = done.battery_mwh / hours, sum(one.set_mw for one in self._batteries)
        told = (self.now, self.now + seconds, set_mw, sum(limits_mw.values()))
        whole = Stretch(*told, available_mw, pv_mw, battery_mw, done.stored_mwh)
        return _Flows(whole, _scaled(offered_mw, pv_mw), _scaled(wanted_mw, battery_mw))

    def _run(self, until: int) -> None:
        flows, hours = self._flows(until - self.now), (until - self.now) / 3600
        stretch, calendar = flows.whole, self.script.timeline.calendar
        metered_wh = 1e6 * hours * self._metered_mw(stretch)
        self._exported_wh += max(metered_wh, 0.0)
        self._imported_wh += max(-metered_wh, 0.0)
        self._drawn_today_mwh += max(self.stored_mwh - stretch.stored_mwh, 0.0)
        for inverter in self._inverters:
            inverter.made_wh += 1e6 * hours * flows.pv_mw[inverter]
        for battery in self._batteries:
            battery.run(hours * flows.battery_mw[battery])
        if calendar.day_of(until) != calendar.day_of(self.now):
            self._drawn_today_mwh = 0.0
        self.now = until
        if self._watch:
            self._watch(stretch)

    def _publish(self) -> None:
        clock, leap = self.units[self.script.settings.units.spare], self.fault("leap")
        self._show_time("122.Tms", self.now + 3600 * (leap.value if leap else 0))
        clock["715.DERHb"] = self.now - EPOCH
        for column in ORDERS:
            limits_mw = [self._playing(self.script.orders_mw.get(column), math.inf)]
            limits_mw += (
                [order.value] if column == ORDERS[0] and (order := self.fault("order")) else []
            )
            clock[column] = None if min(limits_mw) == math.inf else 1e6 * min(limits_mw)
        for name, parts in self.script.calls.items():
            clock[f"call.{name}"] = self._playing(parts) / CALL_STEP
        for function in self.functions:
            function.show(self.now)
        if not self.fault("freeze"):
            self._measure()

    def _meddle(self) -> None:
        """Another client limits PV when the fault begins, and lifts that when it ends."""
        faults = [f for f in self.script.faults if f.kind == "limit"]
        if any(self.now in (max(f.start, self.script.start), f.end) for f in faults):
            for inverter in self._inverters:
                inverter.limit_to(limit.value if (limit := self.fault("limit")) else 1.0, self.now)

    def _count(self) -> None:
        for inverter in self._inverters:
            inverter.shown_wh = inverter.made_wh
        for battery in self._batteries:
            battery.show_counters()
        swapped = habits.SWAPPED_COUNTERS in self.script.habits
        for way, wh in zip(
            ("Exp", "Imp")[:: -1 if swapped else 1],
            (self._exported_wh, self._imported_wh),
            strict=True,
        ):
            self._meter[f"203.TotWh{way}"] = wh

    def _show_time(self, name: str, instant: float) -> None:
        for unit in self.units.values():
            if name in unit:
                unit[name] = instant - EPOCH

    def _measure(self) -> None:
        script, (whole, pv_mw, battery_mw) = self.script, self._flows(1)
        self._show_time("715.DERHb", self.now)
        for inverter in self._inverters:
            available_mw = inverter.share * whole.available_mw
            inverter.show(pv_mw[inverter], available_mw, battery_mw.get(inverter.battery, 0.0))
            if script.reports_available:
                inverter.unit["122.WAval"] = 1e6 * available_mw
            if self.sleeps(inverter.unit):
                inverter.show_nothing()
        error, tripped = self.fault("soc"), bool(self.fault("trip"))
        for battery in self._batteries:
            soc = min(max(battery.soc + (error.value if error else 0.0), 0.0), 1.0)
            battery.show(battery_mw[battery], soc, self._able(battery), tripped)
        meter, sign = self._meter, 1 if script.settings.meter_positive == "export" else -1
        meter["203.W"] = sign * 1e6 * self._metered_mw(whole)


def _shares(ids: tuple[int, ...]) -> dict[int, float]:
    """Unequal, so that a controller that takes them as equal is found out: of three, 3 : 2 : 1."""
    count = len(ids)
    return {unit_id: 2 * (count - n) / (count * (count + 1)) for n, unit_id in enumerate(ids)}


def _scaled(parts: dict[_Key, float], total: float) -> dict[_Key, float]:
    whole = sum(parts.values())
    return {key: part * total / whole if whole else part for key, part in parts.items()}

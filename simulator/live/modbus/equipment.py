"""A plant's SunSpec devices as one thing that gives readings and takes set-points."""

import math
from collections.abc import Sequence

from controller.plant.site import Site
from market.stages import Reserve
from simulator.config.scada import ScadaSection
from simulator.live.modbus.batteries import Batteries
from simulator.live.modbus.calls import CallSignal
from simulator.live.modbus.controls import needed
from simulator.live.modbus.inverters import Inverters
from simulator.live.modbus.link import Device, Link
from simulator.live.modbus.points import EPOCH, MOCK_MAKER, Point
from simulator.live.modbus.readings import (
    BadData,
    Misfit,
    PlantError,
    Reading,
    Resolution,
    SetPoints,
)
from simulator.live.modbus.roster import Roster
from simulator.live.modbus.units import Inverter, Meter, Storage, Unit


class Equipment:
    """Scans the units, and raises a `PlantError` if they do not fit the site or the roster."""

    def __init__(
        self,
        link: Link,
        settings: ScadaSection,
        site: Site,
        roster: Roster,
        reserves: Sequence[Reserve],
    ) -> None:
        ids, battery = settings.units, site.battery
        self._sign = 1 if settings.meter_positive == "export" else -1
        self._most_mw = 2 * (site.capacity_mw + battery.power_mw) + site.import_limit_mw
        self._sent = SetPoints(0.0, math.inf)
        pv_ids, storages = ids.inverters if site.capacity_mw else (), {}
        for unit in ids.batteries if battery.energy_mwh and battery.power_mw else ():
            from_outside = battery.grid_charging or pv_ids != (unit,)
            storages[unit] = Storage(Device(link, unit), unit in pv_ids, from_outside)
        self._meter = Meter(Device(link, ids.meter)) if ids.meter else None
        others: list[Unit] = [s for unit, s in storages.items() if unit not in pv_ids]
        others += [self._meter] if self._meter else []
        roster.expect(len(pv_ids) + len(others))
        for place, other in enumerate(others, len(pv_ids)):
            roster.recognise(place, other.device)
        self._batteries = Batteries(battery, storages)
        self.pv = Inverters(link, pv_ids, site, storages, roster, self._most_mw)
        if not (awake := self._awake):
            raise self.pv.silence or Misfit("there is neither PV nor a battery to control")
        self.is_mock = awake[0].device.text("1.Mn") == MOCK_MAKER
        self._clock = Device(link, ids.spare) if self.is_mock else None
        self.speed = float(self._clock.text("1.Opt").split()[-1]) if self._clock else 1.0
        self._calls = CallSignal(link, reserves, settings.calls, self._clock)
        self._calls.read()

    @property
    def safe(self) -> SetPoints:
        """The battery at rest, and PV held to what the grid takes."""
        return SetPoints(0.0, self.pv.safe_mw)

    @property
    def resolution(self) -> Resolution:
        """As of the last good reading."""
        inverters, storages = self.pv.awake, self._batteries.all
        steps_w = [sum(inverter.step(role) for inverter in inverters) for role in ("w", "sun_w")]
        steps_w += [
            sum(storage.step("w") for storage in storages),
            self._meter.step("w") if self._meter else 0.0,
        ]
        return Resolution(
            max(1e-4 * self.pv.rated_mw, *(step / 1e6 for step in steps_w)),
            self._batteries.step_mwh,
            {
                name: 2.0 ** (16 * point.size) * device.step(point) / 1e6
                for name, (device, point) in self._counters().items()
                if point.kind == "acc32"
            },
        )

    @property
    def cautions(self) -> list[str]:
        inverters, cautions = self.pv.seen.values(), []
        if silence := self.pv.silence:
            cautions.append(f"PV is taken to be asleep, and is checked when it wakes: {silence}.")
        if not all(inverter.has("sun_w") for inverter in inverters):
            cautions.append(
                "The plant does not report available power (122 WAval), so curtailed intervals "
                "are estimated, marked and not learned from."
            )
        limited = self.pv.safe_mw < self.pv.rated_mw
        if limited and not all(inverter.control.has_fallback for inverter in inverters):
            cautions.append(
                "The PV limit has no fallback value and lifts when it reverts. "
                "The plant's own controller must hold the export limit."
            )
        if not all(storage.control.has_fallback for storage in self._batteries.all):
            cautions.append(
                "The battery's set-point has no fallback value. Check what it does when it reverts."
            )
        return cautions

    def read(self, instant: float, dark: bool) -> Reading:
        """In the `dark`, inverters may sleep."""
        batteries, most_mw = self._batteries, self._most_mw
        battery_mw, metered_mw = batteries.read_mw(most_mw), None
        if self._meter:
            self._meter.refresh()
            metered_mw = self._sign * self._meter.within("w", -most_mw, most_mw)
        metered_pv_mw = None if metered_mw is None else metered_mw - battery_mw
        pv_mw = self.pv.read_mw(instant, dark, metered_pv_mw)
        return Reading(
            instant,
            pv_mw,
            self.pv.available_mw,
            battery_mw,
            pv_mw + battery_mw if metered_mw is None else metered_mw,
            batteries.stored_mwh,
            batteries.able_mw("charge_w"),
            batteries.able_mw("discharge_w"),
            {
                name: wh / 1e6
                for name, (device, point) in self._counters().items()
                if (wh := device.value(point)) is not None
            },
            self._calls.read(),
        )

    def heartbeats(self) -> list[float | None]:
        """As of the last reading, for each device that has one and no cause to doze."""
        alert = [u for u in self._awake if not (isinstance(u, Inverter) and self.pv.may_sleep(u))]
        return [unit.value("beat") for unit in alert if unit.has("beat")]

    def write(self, points: SetPoints, revert_s: int) -> bool:
        """True if another controller had changed a set-point since the last call."""
        pv, batteries, is_safe = self.pv, self._batteries, points == self.safe
        flows_mw: dict[Storage | None, float] = dict(
            zip(batteries.all, batteries.parts_mw(points.battery_mw), strict=True)
        )
        parts_mw = map(pv.safe_part_mw, pv.awake) if is_safe else pv.parts_mw(points.pv_limit_mw)
        steps: list[tuple[Inverter | Storage, float]] = [
            (i, min(max(mw + flows_mw.get(i.storage, 0.0), 0.0), i.rated_mw))
            for i, mw in zip(pv.awake, parts_mw, strict=True)
        ]
        steps += [(storage, flows_mw[storage]) for storage in batteries.all]
        # Whichever lowers the export goes first, so that the limit also holds in between.
        if points.battery_mw < self._sent.battery_mw:
            steps.reverse()
        self._sent, foreign, refusal = points, False, None
        for unit, power_mw in steps:
            try:
                foreign |= unit.control.put(power_mw, revert_s)
            except PlantError as error:
                if isinstance(unit, Inverter) and self.pv.may_sleep(unit):
                    self.pv.fell_asleep(unit.device.unit, error)
                elif is_safe and isinstance(error, BadData):
                    # One device's refusal must not keep the safe state from the others.
                    refusal = error
                else:
                    raise
        if refusal:
            raise refusal
        return foreign

    def clock(self) -> int:
        """The mock's time."""
        if self._clock is None:
            raise BadData("the plant is not the mock, whose clock was followed")
        point = needed(self._clock, "122.Tms")
        self._clock.refresh([point])
        return EPOCH + int(self._clock.value(point) or 0)

    def beat(self, instant: float) -> None:
        """Send the heartbeat, which counts seconds. A fast mock lets its clock run up to it."""
        for device in [self._clock] if self._clock else {unit.device for unit in self._awake}:
            if point := device.find("715.ControllerHb"):
                device.write(point, int(instant) - EPOCH)

    @property
    def _awake(self) -> list[Unit]:
        meters = [self._meter] if self._meter else []
        return [*self.pv.awake, *self._batteries.all, *meters]

    def _counters(self) -> dict[str, tuple[Device, Point]]:
        """Those that every device of a kind has, named as `Reading` says."""
        kinds: list[Sequence[Unit]] = [self.pv.counted, self._batteries.all]
        kinds += [[self._meter]] if self._meter else []
        return {
            f"{role}:{place}" if place else role: (unit.device, point)
            for units in kinds
            if all(unit.counters for unit in units)
            for place, unit in enumerate(units)
            for role, point in unit.counters.items()
        }

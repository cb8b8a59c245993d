"""A plant's devices as one thing that gives readings and takes set-points."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from controller.plant.site import Site
from market.known import ORDERS
from market.stages import Reserve
from simulator.config.scada import ScadaSection
from simulator.live.modbus.batteries import Batteries
from simulator.live.modbus.device import Device
from simulator.live.modbus.finder import Finder
from simulator.live.modbus.inverters import Inverters
from simulator.live.modbus.link import Link
from simulator.live.modbus.points import EPOCH, Point
from simulator.live.modbus.readings import (
    BadData,
    LimitRecord,
    Misfit,
    PlantError,
    Reading,
    Resolution,
    SetPoints,
)
from simulator.live.modbus.roster import Roster
from simulator.live.modbus.signals import CallSignal, read_orders
from simulator.live.modbus.units import Inverter, Meter, Storage, Unit

# A watchdog's count starts again here, which any register can hold.
_MOST_COUNT = 2**15 - 1


class Equipment:
    """Scans the units, and raises a `PlantError` if they do not fit the site or the roster."""

    def __init__(
        self,
        link: Link,
        settings: ScadaSection,
        site: Site,
        roster: Roster,
        records: dict[str, LimitRecord],
        reserves: Sequence[Reserve],
    ) -> None:
        ids, battery, self._site = settings.units, site.battery, site
        self._sign = 1 if settings.meter_positive == "export" else -1
        self._most_mw = 2 * (site.capacity_mw + battery.power_mw) + site.import_limit_mw
        self._sent, self._instant = SetPoints(0.0, math.inf), -math.inf
        self.finder = finder = Finder(link, settings, site, roster)
        pv_ids, storages = ids.inverters if site.capacity_mw else (), {}
        shared = () if settings.maps("pv") or settings.maps("battery") else pv_ids
        for unit in ids.batteries if battery.energy_mwh and battery.power_mw else ():
            from_outside = battery.grid_charging or shared != (unit,)
            storages[unit] = Storage(finder.device("battery", unit), unit in shared, from_outside)
        hybrids = {unit: storage for unit, storage in storages.items() if unit in shared}
        self._meter = Meter(finder.device("meter", ids.meter)) if ids.meter else None
        others: list[Unit] = [s for unit, s in storages.items() if unit not in hybrids]
        others += [self._meter] if self._meter else []
        roster.expect(len(pv_ids) + len(others))
        for place, other in enumerate(others, len(pv_ids)):
            roster.recognise(place, other.device)
        self._batteries, pv = Batteries(battery, storages), partial(finder.device, "pv")
        self.pv = Inverters(pv, pv_ids, site, hybrids, roster, records, self._most_mw)
        if not self._awake:
            raise self.pv.silence or Misfit("there is neither PV nor a battery to control")
        self._clock = finder.mock_clock()
        self.is_mock = self._clock is not None
        self.speed = float(self._clock.text("1.Opt").split()[-1]) if self._clock else 1.0
        self._grid, self._watchdog = finder.grid(self._clock), finder.mapped("watchdog")
        self._heartbeat = finder.mapped("heartbeat")
        self._signalled_mw = read_orders(self._grid, site) if self._grid else {}
        self._calls = CallSignal(link, reserves, settings.calls, self._clock)
        self._calls.read()

    @property
    def orders_mw(self) -> dict[str, float]:
        """As last read. Someone else's limit on PV is taken to be meant for the battery too."""
        orders_mw, theirs_mw = dict(self._signalled_mw), self.pv.their_limit_mw
        if theirs_mw is not None and theirs_mw < orders_mw.get(
            ORDERS[0], self._site.export_limit_mw
        ):
            orders_mw[ORDERS[0]] = theirs_mw
        return orders_mw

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
                if point.kind in ("acc16", "acc32")
            },
        )

    @property
    def cautions(self) -> list[str]:
        inverters, cautions = self.pv.seen.values(), []
        if silence := self.pv.silence:
            cautions.append(f"PV is taken to be asleep, and is checked when it wakes: {silence}.")
        if not all(inverter.has("sun_w") for inverter in inverters):
            cautions.append(
                "The plant does not report available power (122 WAval, or a map's pv_available), "
                "so curtailed intervals are estimated, marked and not learned from."
            )
        limited = self._grid or self._site.export_limit_mw < self.pv.rated_mw
        if limited and not all(inverter.limit.control.has_fallback for inverter in inverters):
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
        batteries, most_mw, self._instant = self._batteries, self._most_mw, instant
        # First, since the safe state keeps to an order too.
        self._signalled_mw = read_orders(self._grid, self._site) if self._grid else {}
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
            self.orders_mw,
            self.pv.their_limit_mw,
        )

    def heartbeats(self) -> list[float | None]:
        """Just after a reading, for each device that has one and no cause to doze."""
        alert = [u for u in self._awake if not (isinstance(u, Inverter) and self.pv.may_sleep(u))]
        beats = [unit.value("beat") for unit in alert if unit.has("beat")]
        if mapped := self._heartbeat:
            mapped.refresh(mapped.points.values())
            beats += map(mapped.value, mapped.points.values())
        return beats

    def look_at_limits(self) -> None:
        """Before a write that follows no reading. An inverter that fails will fail the write."""
        for inverter in self.pv.awake:
            with suppress(PlantError):
                inverter.limit.control.refresh()
                inverter.limit.look(self._instant)

    def intend(self, points: SetPoints) -> None:
        """Say what will be written. The inverters' records then need keeping first."""
        pv, flows_mw = self.pv, self._flows_mw(points)
        safe_mw = list(map(pv.safe_part_mw, pv.awake))
        parts_mw = safe_mw if points == self.safe else pv.parts_mw(points.pv_limit_mw)
        for inverter, part_mw, safe in zip(pv.awake, parts_mw, safe_mw, strict=True):
            part_mw += flows_mw[inverter.storage] if inverter.storage else 0.0
            inverter.limit.intend(min(max(part_mw, 0.0), inverter.rated_mw), safe)

    def write(self, points: SetPoints, revert_s: int) -> bool:
        """After `intend`. True if another controller had changed a set-point since the last."""
        flows_mw = self._flows_mw(points)
        units: list[Inverter | Storage] = [*self.pv.awake, *flows_mw]
        # Whichever lowers the export goes first, so that the limit also holds in between.
        if points.battery_mw < self._sent.battery_mw:
            units.reverse()
        self._sent, foreign, refusal = points, False, None
        for unit in units:
            try:
                if isinstance(unit, Inverter):
                    foreign |= unit.limit.put(self._instant, revert_s)
                else:
                    foreign |= unit.control.put(flows_mw[unit], revert_s)
            except PlantError as error:
                if isinstance(unit, Inverter) and self.pv.may_sleep(unit):
                    self.pv.fell_asleep(unit, error)
                elif points == self.safe and isinstance(error, BadData):
                    # One device's refusal must not keep the safe state from the others.
                    refusal = error
                else:
                    raise
        if refusal:
            raise refusal
        self._feed_watchdog(revert_s)
        return foreign

    def clock(self) -> tuple[int, int]:
        """The mock's time as it shows it, and as it has really passed."""
        if (clock := self._clock) is None:
            raise BadData("the plant is not the mock, whose clock was followed")
        clock.fetch(points := [clock.needed("122.Tms"), clock.needed("715.DERHb")])
        shown, steady = (EPOCH + int(clock.value(point) or 0) for point in points)
        return shown, steady

    def beat(self, instant: float) -> None:
        """Send the heartbeat, which counts seconds. A fast mock lets its clock run up to it."""
        for device in [self._clock] if self._clock else {unit.device for unit in self._awake}:
            if point := device.find("715.ControllerHb"):
                device.write(point, int(instant) - EPOCH)

    def _flows_mw(self, points: SetPoints) -> dict[Storage, float]:
        batteries = self._batteries
        return dict(zip(batteries.all, batteries.parts_mw(points.battery_mw), strict=True))

    def _feed_watchdog(self, revert_s: int) -> None:
        """Only once every set-point is in, so that it never keeps a stale one alive."""
        if (watchdog := self._watchdog) is None:
            return
        if timeout := watchdog.find("timeout"):
            watchdog.write(timeout, revert_s)
        if count := watchdog.find("count"):
            watchdog.refresh([count])
            watchdog.write(count, (watchdog.value(count) or 0) % _MOST_COUNT + 1)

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

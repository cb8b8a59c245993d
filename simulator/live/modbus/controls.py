"""Writing a set-point so that the device falls back to a safe one when it is not refreshed."""

import math
import time
from dataclasses import dataclass, field

from simulator.live.modbus.device import Device
from simulator.live.modbus.points import Point
from simulator.live.modbus.readings import BadData

# SunSpec lets a written value take this long to show.
_READ_BACK_S = 1.0
# Model 124's mode in which both of its rates count.
_BOTH_RATES = 3


@dataclass
class Control:
    """One function of a device. `per_mw` converts MW to the unit of `value`.

    `standing` are the points that stay as they are set: the mode, and what holds after a revert.
    A map may have no `enable`, and has a watchdog for the whole plant in place of the `timer`.
    """

    device: Device
    value: Point
    enable: Point | None
    timer: Point | None
    per_mw: float
    standing: dict[Point, float] = field(default_factory=dict)
    fallback: Point | None = None
    _last: float | None = None

    @property
    def has_fallback(self) -> bool:
        return self.fallback is not None

    @property
    def held_mw(self) -> float | None:
        """As last read: infinite while the function is off, and None with no value."""
        if self.enable and self.device.value(self.enable) == 0:
            return math.inf
        value = self.device.value(self.value)
        return None if value is None else value / self.per_mw

    @property
    def step_mw(self) -> float:
        return self.device.step(self.value) / self.per_mw

    def stands_at(self, power_mw: float) -> bool:
        written = self.device.nearest(self.value, power_mw * self.per_mw)
        return self.held_mw != math.inf and self._holds(self.value, written)

    def fall_back_to(self, power_mw: float) -> None:
        if self.fallback:
            self.standing[self.fallback] = power_mw * self.per_mw

    def refresh(self) -> None:
        self.device.refresh([*self.standing, *self._needs()])

    def put(self, power_mw: float, revert_s: int) -> bool:
        self.refresh()
        return self.send(power_mw, revert_s)

    def send(self, power_mw: float, revert_s: int) -> bool:
        """Write, refresh the timer and read back. True if someone else had changed the value."""
        device = self.device
        ours = (self._last, *self.standing.values())
        foreign = self._last is not None and not any(self._holds(self.value, v) for v in ours)
        self._last = None
        changed = {p: value for p, value in self.standing.items() if not self._holds(p, value)}
        wanted = changed | self._every_cycle(power_mw, revert_s)
        sent = {point: device.write(point, value) for point, value in wanted.items() if point}
        for wait_s in (0.0, _READ_BACK_S):
            time.sleep(wait_s)
            device.refresh(sent)
            if not (lost := [point for point in sent if not self._holds(point, sent[point])]):
                self._last = sent[self.value]
                return foreign
        unit = device.unit_of(lost[0])
        raise BadData(f"unit {unit} acknowledged {lost[0].name} but did not take it")

    def _needs(self) -> list[Point | None]:
        return [self.value, self.timer, self.enable]

    def _every_cycle(self, power_mw: float, revert_s: int) -> dict[Point | None, float]:
        # Devices differ on which write restarts the timer. The enable must come after its value.
        return {self.value: power_mw * self.per_mw, self.timer: revert_s, self.enable: 1}

    def _holds(self, point: Point, value: float | None) -> bool:
        held = self.device.value(point)
        if held is None or value is None:
            return False
        return abs(held - value) < 0.999 * self.device.step(point)


class _Window(Control):
    """Model 124 has no set-point, but bounds on discharge and on charge, which may be negative.

    They are closed to one value. Both are shares of `WChaMax`, which the device may change.
    """

    def __init__(self, device: Device, from_outside: bool) -> None:
        names = ("OutWRte", "StorCtl_Mod", "InOutWRte_RvrtTms", "InWRte", "WChaMax")
        value, mode, timer, self._charge, self._base = (device.needed(f"124.{n}") for n in names)
        grid = device.find("124.ChaGriSet") if from_outside else None
        super().__init__(device, value, mode, timer, 0.0, {grid: 1} if grid else {})

    def _needs(self) -> list[Point | None]:
        return [*super()._needs(), self._charge, self._base]

    def _every_cycle(self, power_mw: float, revert_s: int) -> dict[Point | None, float]:
        base_w = self.device.value(self._base)
        percent = min(max(1e8 * power_mw / base_w, -100), 100) if base_w else 0.0
        bounds = [(self.value, percent), (self._charge, -percent)]
        # The bounds must not cross on the way, so the one that gives way goes first.
        if percent < -(self.device.value(self._charge) or 0.0):
            bounds.reverse()
        return dict(bounds) | {self.timer: revert_s, self.enable: _BOTH_RATES}


@dataclass
class _Either:
    """Watts, unless the device takes one register at a time: half of a `WSet` is a wild value."""

    watts: Control
    percent: Control

    @property
    def has_fallback(self) -> bool:
        return self.watts.has_fallback

    def put(self, power_mw: float, revert_s: int) -> bool:
        device = self.watts.device
        if device.takes_several is None and self.watts.timer:
            device.write(self.watts.timer, revert_s)
        return (self.watts if device.takes_several else self.percent).put(power_mw, revert_s)


def pv_limit(device: Device, rated_mw: float) -> Control:
    """The ceiling on PV power, by model 704 or else by model 123, which has no fallback value."""
    if device.find("704.WMaxLimPct") or not device.find("123.WMaxLimPct"):
        names = ("704.WMaxLimPct", "704.WMaxLimPctEna", "704.WMaxLimPctRvrtTms")
        standing = {"704.WMaxLimPctRvrt": 0.0, "704.WMaxLimPctEnaRvrt": 1}
        return _control(device, names, 100 / rated_mw, standing)
    names = ("123.WMaxLimPct", "123.WMaxLim_Ena", "123.WMaxLimPct_RvrtTms")
    return _control(device, names, 100 / rated_mw, {})


def battery_power(
    device: Device, rated_mw: float, hybrid: bool, from_outside: bool
) -> Control | _Either:
    """The battery's set-point, by model 704 or else by model 124.

    In a `hybrid` inverter, 704 would set PV and battery together. `from_outside` says that the
    battery is to charge from more than its own inverter's PV.
    """
    watts, percent = device.find("704.WSet"), device.find("704.WSetPct")
    if hybrid or not (watts or percent):
        if not hybrid:
            device.needed("704.WSet", "704.WSetPct", "124.OutWRte")
        return _Window(device, from_outside)

    def by(name: str, mode: int, per_mw: float) -> Control:
        standing = {"704.WSetRvrt": 0.0, "704.WSetPctRvrt": 0, "704.WSetEnaRvrt": 1}
        names = (name, "704.WSetEna", "704.WSetRvrtTms")
        return _control(device, names, per_mw, standing | {"704.WSetMod": mode})

    ways = [by("704.WSet", 1, 1e6)] if watts else []
    ways += [by("704.WSetPct", 0, 100 / rated_mw)] if percent else []
    return _Either(*ways) if watts and percent else ways[0]


def _control(
    device: Device, names: tuple[str, str, str], per_mw: float, standing: dict[str, float]
) -> Control:
    enable, timer = map(device.find if device.is_mapped else device.needed, names[1:])
    value = device.needed(names[0])
    found = {point: standing[name] for name in standing if (point := device.find(name))}
    return Control(device, value, enable, timer, per_mw, found, device.find(f"{names[0]}Rvrt"))

"""What one device is to the plant: an inverter, a battery or the meter."""

import math

from simulator.live.modbus.controls import battery_power, pv_limit
from simulator.live.modbus.device import Device
from simulator.live.modbus.points import Point, text_of
from simulator.live.modbus.pv_limit import PvLimit
from simulator.live.modbus.readings import BadData, LimitRecord
from simulator.live.modbus.sunspec import INVERTERS, METERS

_POWER = ("701.W", *(f"{model}.W" for model in INVERTERS))
_RATING = ("702.WMax", "702.WMaxRtg", "121.WMax", "120.WRtg")
_SOC = ("713.SoC", "802.SoC", "124.ChaState")
# The values of each point that mean that the battery will not follow a set-point.
_UNABLE = {"701.InvSt": (0, 5, 6), "701.ConnSt": (0,), "713.Sta": (2,), "715.LocRemCtl": (1,)}
_UNABLE |= {f"{model}.St": (7,) for model in INVERTERS}


class Unit:
    """A device, and the points that are read from it by their roles."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self._points: dict[str, Point] = {}
        self.counters: dict[str, Point] = {}

    def refresh(self) -> None:
        self.device.refresh([*self._points.values(), *self.counters.values()])

    def has(self, role: str) -> bool:
        return role in self._points

    def value(self, role: str) -> float | None:
        return self.device.value(self._points.get(role))

    def step(self, role: str) -> float:
        return self.device.step(self._points[role]) if self.has(role) else 0.0

    def within(self, role: str, least: float, most: float, factor: float = 1e-6) -> float:
        if (value := self.value(role)) is None or not least <= value * factor <= most + 1e-9:
            shown = "no value" if value is None else f"the impossible value {value:g}"
            point = self._points[role]
            raise BadData(f"unit {self.device.unit_of(point)} gives {shown} for {point.name}")
        return value * factor

    def _add(self, role: str, *names: str, required: bool = False) -> None:
        if point := self.device.needed(*names) if required else self.device.find(*names):
            self._points[role] = point

    def _add_counters(self, **names: tuple[str, ...]) -> None:
        """All of them or none."""
        device = self.device
        found = {role: point for role in names if (point := device.find(*names[role]))}
        # An accumulator that is not implemented reads zero for ever.
        unused = all(p.kind.startswith("acc") and not device.value(p) for p in found.values())
        if len(found) == len(names) and (device.is_mapped or not unused):
            self.counters = found


class Storage(Unit):
    """A battery. In a `hybrid` inverter, whose `W` includes PV, its flow is read on the DC side."""

    def __init__(self, device: Device, hybrid: bool, from_outside: bool) -> None:
        super().__init__(device)
        self._add("soc", *_SOC, required=True)
        if hybrid:
            back = _charge_input(device)
            out = back + 1
            self._add("w", f"160.DCW:{out}", required=True)
            self._add("back_w", f"160.DCW:{back}", required=True)
            self._add_counters(discharged=(f"160.DCWH:{out}",), charged=(f"160.DCWH:{back}",))
        else:
            self._add("w", *_POWER, required=True)
            self._add_counters(discharged=("701.TotWhInj",), charged=("701.TotWhAbs",))
        self._add("beat", "715.DERHb")
        self._add("charge_w", "702.WChaRteMax", "702.WChaRteMaxRtg", "124.WChaMax")
        self._add("discharge_w", "702.WDisChaRteMax", "702.WDisChaRteMaxRtg", "124.WChaMax")
        for name in _UNABLE:
            self._add(name, name)
        self.rated_mw = _rating_mw(device, *(("124.WChaMax",) if hybrid else _RATING))
        self.rated_mwh = (device.value(device.find("713.WHRtg", "802.WHRtg")) or 0.0) / 1e6
        self.control = battery_power(device, self.rated_mw, hybrid, from_outside)

    def power_mw(self, most_mw: float) -> float:
        back_mw = self.within("back_w", 0, most_mw) if self.has("back_w") else 0.0
        return self.within("w", -most_mw, most_mw) - back_mw

    @property
    def soc(self) -> float:
        return self.within("soc", 0, 1, 0.01)

    def able_mw(self, role: str) -> float:
        if any(self.value(name) in states for name, states in _UNABLE.items()):
            return 0.0
        limit_w = self.value(role)
        # SunSpec devices leave an unused setting at zero.
        unused = limit_w is None or not (limit_w or self.device.is_mapped)
        return min(math.inf if unused else abs(limit_w or 0.0) / 1e6, self.rated_mw)


class Inverter(Unit):
    """A PV inverter. A hybrid one has a `storage`, which its power and its limit include."""

    def __init__(self, device: Device, storage: Storage | None, record: LimitRecord) -> None:
        super().__init__(device)
        self.storage, self.pv_mw = storage, 0.0
        self._add("w", *_POWER, required=True)
        self._add("sun_w", "122.WAval")
        self._add("beat", "715.DERHb")
        if not storage:
            self._add_counters(pv=("701.TotWhInj", *(f"{model}.WH" for model in INVERTERS)))
        self.rated_mw = _rating_mw(device, *_RATING)
        self.limit = PvLimit(control := pv_limit(device, self.rated_mw), record, self.rated_mw)
        self._points |= {"limit": control.value} | (
            {"on": control.enable} if control.enable else {}
        )

    def measure(self, most_mw: float) -> None:
        """After its storage has been refreshed."""
        self.refresh()
        own_mw = self.within("w", -most_mw, 1.2 * self.rated_mw)
        self.pv_mw = own_mw - (self.storage.power_mw(most_mw) if self.storage else 0.0)

    @property
    def available_mw(self) -> float | None:
        sun_w = self.value("sun_w")
        return None if sun_w is None else min(sun_w / 1e6, 1.2 * self.rated_mw)


class Meter(Unit):
    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self._add("w", *(f"{model}.W" for model in METERS), required=True)
        # The counters mean what their names say, whichever sign W has.
        outward, inward = (tuple(f"{m}.TotWh{way}" for m in METERS) for way in ("Exp", "Imp"))
        self._add_counters(exported=outward, imported=inward)


def _charge_input(device: Device) -> int:
    """The number of the DC input that shows charging. The next one shows discharging."""
    number = 1
    while label := device.points.get(f"160.IDStr:{number}"):
        if text_of(device.registers(label)).startswith("StCha"):
            return number
        number += 1
    raise BadData(
        f"unit {device.unit} is both PV and battery, but has no input StCha in model 160 "
        "to tell them apart"
    )


def _rating_mw(device: Device, *names: str) -> float:
    device.needed(*names)
    return max(next(filter(None, (device.value(device.find(n)) for n in names)), 0), 1) / 1e6

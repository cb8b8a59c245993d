"""The mock's SunSpec devices: their registers, and which writes they accept."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from controller.plant.battery import Battery
from controller.plant.site import Site
from simulator.live.modbus.points import (
    DC_INPUTS,
    END_OF_MODELS,
    MARKER,
    MOCK_CALLS,
    MOCK_MAKER,
    Point,
    blank,
    layout,
)
from simulator.live.modbus.register_map import mock_orders

_LONGEST_TIMER_S = 0xFFFFFFFE
_Values = Mapping[str, float | str]
_Ranges = Mapping[str, tuple[float, float]]
# A hybrid inverter's DC inputs: its PV, and then its battery once for each way.
_INPUTS, _INPUTS_LENGTH = ("MPPT 1", "StCha 2", "StDisCha 3"), 68
CHARGE_INPUT, DISCHARGE_INPUT = 2, 3
_HEARTBEAT = {"715.ControllerHb": (0, _LONGEST_TIMER_S)}


class Make(NamedTuple):
    """What all units of a mock share: their first register, timers, and model 1's `Opt`."""

    base: int
    revert_s: int
    option: str


class MockUnit:
    """One Modbus unit. Points go by names such as `701.W`, and values are in SunSpec's units.

    Only the points in `ranges` can be written.
    """

    def __init__(self, base: int, models: Mapping[int, _Values], ranges: _Ranges) -> None:
        self.base, self.registers, self._ranges = base, [*MARKER, END_OF_MODELS, 0], ranges
        self._high_words: dict[int, int] = {}
        self._points: dict[str, Point] = {}
        self.extend(models)
        self._writable = {self._points[name].address: name for name in ranges}

    def extend(self, models: Mapping[int, _Values]) -> None:
        """Put these at the end of its chain of models."""
        del self.registers[-2:]
        for model_id, values in models.items():
            length = _INPUTS_LENGTH if model_id == DC_INPUTS else 0
            points = layout(model_id, self.base + len(self.registers), length)
            self._points |= {f"{model_id}.{name}": point for name, point in points.items()}
            self.registers += blank(model_id, length)
            for name in sorted(values, key=lambda name: not name.endswith("_SF")):
                self[f"{model_id}.{name}"] = values[name]
        self.registers += [END_OF_MODELS, 0]

    def __contains__(self, name: str) -> bool:
        return name in self._points

    def __getitem__(self, name: str) -> float:
        point = self._points[name]
        return self._raw(point) * self._step(point)

    def __setitem__(self, name: str, value: float | str | None) -> None:
        point = self._points[name]
        raw = value if isinstance(value, str | None) else point.fitted(value / self._step(point))
        first = point.address - self.base
        self.registers[first : first + point.size] = point.encode(raw)

    def add(self, point: Point) -> None:
        """One past the end of the models."""
        self._points[point.name] = point
        self.registers += [0] * (point.address + point.size - self.base - len(self.registers))

    def value(self, name: str) -> float | None:
        """None if it is not implemented."""
        point = self._points[name]
        first = point.address - self.base
        return (
            None if point.decode(self.registers[first : first + point.size]) is None else self[name]
        )

    def allows(self, name: str, value: float) -> bool:
        least, most = self._ranges[name]
        return least <= round(value, 6) <= most

    def checked(self, address: int, registers: Sequence[int]) -> dict[str, float]:
        """What a write would set. Raises KeyError unless it covers whole writable points, and
        ValueError for a value out of range."""
        values, done = {}, 0
        while done < len(registers):
            name = self._writable[address + done]
            point = self._points[name]
            if done + point.size > len(registers):
                raise KeyError(name)
            raw = point.decode(registers[done : done + point.size])
            if raw is None or not self.allows(name, raw * self._step(point)):
                raise ValueError(name)
            values[name], done = raw * self._step(point), done + point.size
        rates = [
            values.get(name, self[name]) for name in ("124.InWRte", "124.OutWRte") if name in self
        ]
        if sum(rates) < 0:
            raise ValueError("the bounds on charge and discharge cross")
        return values

    def joined(self, address: int, register: int) -> tuple[int, list[int]]:
        """A write of one register as one of whole points: a high word waits for its low word."""
        for first, name in self._writable.items():
            if self._points[name].size == 2 and address == first:
                self._high_words[first] = register
                return first, []
            if self._points[name].size == 2 and address == first + 1:
                return first, [
                    self._high_words.pop(first, self.registers[first - self.base]),
                    register,
                ]
        return address, [register]

    def _raw(self, point: Point) -> float:
        first = point.address - self.base
        return point.decode(self.registers[first : first + point.size]) or 0

    def _step(self, point: Point) -> float:
        return 10.0 ** self._raw(point.scale) if point.scale else 1.0


def pv_unit(make: Make, place: int, capacity_mw: float, safe_mw: float) -> MockUnit:
    (rated_w, scale), revert_s = _rating(capacity_mw), make.revert_s
    safe_pct = min(math.floor(1e10 * safe_mw / rated_w + 1e-6) / 100, 100)
    limit = {"WMaxLimPct_SF": -2, "WMaxLimPct": 100, "WMaxLimPctEna": 0}
    limit |= {"WMaxLimPctEnaRvrt": 1, "WMaxLimPctRvrtTms": revert_s, "WMaxLimPctRvrtRem": 0}
    models: dict[int, _Values] = {
        1: _identity(make, "PV", place),
        701: _inverter(scale),
        702: {"W_SF": scale, "WMaxRtg": rated_w, "WMax": rated_w},
        704: {**limit, "WMaxLimPctRvrt": safe_pct},
        715: {"LocRemCtl": 0, "ControllerHb": 0},
        122: {"WAval_SF": _scale(rated_w, 0xFFFE), "PVConn": 7, "ECPConn": 1},
    }
    ranges = dict.fromkeys(("704.WMaxLimPct", "704.WMaxLimPctRvrt"), (0, 100))
    ranges |= dict.fromkeys(("704.WMaxLimPctEna", "704.WMaxLimPctEnaRvrt"), (0, 1))
    ranges |= dict.fromkeys(("704.WMaxLimPctRvrtTms", "715.ControllerHb"), (0, _LONGEST_TIMER_S))
    return MockUnit(make.base, models, ranges)


def battery_unit(make: Make, place: int, battery: Battery) -> MockUnit:
    (rated_w, scale), revert_s = _rating(battery.power_mw), make.revert_s
    energy_wh = 1e6 * battery.energy_mwh
    ratings = ("WMaxRtg", "WMax", "WChaRteMaxRtg", "WDisChaRteMaxRtg")
    zeros = ("WSetEna", "WSet", "WSetRvrt", "WSetPct", "WSetPctRvrt", "WSetRvrtRem")
    # A step of 10 W, not 1 W, so that a client that ignores the scale factor is found out.
    control = {"WSet_SF": 1, "WSetPct_SF": -2, "WSetMod": 1, "WSetEnaRvrt": 1}
    models: dict[int, _Values] = {
        1: _identity(make, "Battery", place),
        701: _inverter(scale),
        702: {"W_SF": scale, **dict.fromkeys(ratings, rated_w)},
        704: {**control, "WSetRvrtTms": revert_s, **dict.fromkeys(zeros, 0)},
        713: {"WH_SF": _scale(energy_wh, 0xFFFE), "Pct_SF": -2, "WHRtg": energy_wh, "SoH": 100},
        715: {"LocRemCtl": 0, "ControllerHb": 0},
    }
    ranges = dict.fromkeys(("704.WSet", "704.WSetRvrt"), (-rated_w, rated_w))
    ranges |= dict.fromkeys(("704.WSetPct", "704.WSetPctRvrt"), (-100, 100))
    ranges |= dict.fromkeys(("704.WSetEna", "704.WSetEnaRvrt", "704.WSetMod"), (0, 1))
    ranges |= dict.fromkeys(("704.WSetRvrtTms", "715.ControllerHb"), (0, _LONGEST_TIMER_S))
    return MockUnit(make.base, models, ranges)


def older_unit(make: Make, place: int, battery: Battery, capacity_mw: float | None) -> MockUnit:
    """A battery that is controlled through model 124; with a capacity, a hybrid inverter."""
    rated_w, scale = _rating(battery.power_mw + (capacity_mw or 0.0))
    base_w, base_scale = _rating(battery.power_mw)
    storage = {"WChaMax_SF": base_scale, "ChaState_SF": -2, "InOutWRte_SF": -2, "WChaMax": base_w}
    storage |= {"StorCtl_Mod": 0, "OutWRte": 100, "InWRte": 100, "ChaGriSet": 0}
    models: dict[int, _Values] = {
        1: _identity(make, "Battery" if capacity_mw is None else "Hybrid", place),
        103: {"W_SF": scale},
        120: {"WRtg_SF": scale, "WRtg": rated_w},
        124: {**storage, "InOutWRte_RvrtTms": make.revert_s},
    }
    ranges = dict.fromkeys(("124.OutWRte", "124.InWRte"), (-100, 100))
    ranges |= {"124.StorCtl_Mod": (0, 3), "124.ChaGriSet": (0, 1)}
    ranges["124.InOutWRte_RvrtTms"] = (0, 28800)
    if capacity_mw is not None:
        limit = {"WMaxLimPct_SF": -2, "WMaxLimPct": 100, "WMaxLim_Ena": 0}
        labels = {f"IDStr:{number}": label for number, label in enumerate(_INPUTS, 1)}
        counting = _scale(744 * rated_w, 0xFFFFFFFF)
        models[122] = {"WAval_SF": scale, "PVConn": 7, "ECPConn": 1}
        models[123] = {**limit, "WMaxLimPct_RvrtTms": make.revert_s}
        models[DC_INPUTS] = {"DCW_SF": scale, "DCWH_SF": counting, "N": len(_INPUTS), **labels}
        ranges |= {"123.WMaxLimPct": (0, 100), "123.WMaxLim_Ena": (0, 1)}
        ranges["123.WMaxLimPct_RvrtTms"] = (0, 28800)
    return MockUnit(make.base, dict(sorted(models.items())), ranges)


def clock_unit(make: Make, reserves: Sequence[str]) -> MockUnit:
    """No real plant has one. It keeps the time while the others sleep, and has the signals."""
    models: dict[int, _Values] = {1: _identity(make, "Clock"), 122: {}, 715: {"ControllerHb": 0}}
    unit = MockUnit(make.base, models, _HEARTBEAT)
    for place, name in enumerate(reserves):
        unit.add(Point(f"call.{name}", make.base + MOCK_CALLS + place, 1, "int16"))
    for point in mock_orders(make.base).values():
        unit.add(point)
    return unit


def meter_unit(make: Make, site: Site, load_mw: float, shared: MockUnit | None) -> MockUnit:
    """A unit of its own, or the one that it has `shared` with another device."""
    most_w = 1e6 * (max(site.capacity_mw, load_mw) + site.battery.power_mw)
    # The counters take a month at full power to wrap.
    scales = {"W_SF": _scale(most_w, 0x7FFF), "TotWh_SF": _scale(744 * most_w, 0xFFFFFFFF)}
    unit = shared or MockUnit(make.base, {1: _identity(make, "Meter")}, {})
    unit.extend({203: {**scales, "Hz_SF": -2, "Hz": 50}})
    return unit


def _identity(make: Make, name: str, place: int = 0) -> _Values:
    serial = f"mock-{name.lower()}" + (f"-{place + 1}" if place else "")
    return {"Mn": MOCK_MAKER, "Md": name, "Opt": make.option, "Vr": "1", "SN": serial}


def _inverter(scale: int) -> _Values:
    return {"ACType": 2, "St": 1, "ConnSt": 1, "Alrm": 0, "W_SF": scale, "TotWh_SF": 0}


def _rating(power_mw: float) -> tuple[float, int]:
    """The rating in W, rounded up to a step of its register, and that register's scale factor."""
    scale = _scale(1e6 * power_mw, 0x7FFF)
    return max(math.ceil(power_mw * 10.0 ** (6 - scale) - 1e-9), 1) * 10.0**scale, scale


def _scale(largest: float, most_raw: int) -> int:
    """The least scale factor, from 0 up, that holds a value with a fifth to spare."""
    return math.ceil(math.log10(max(1.2 * largest / most_raw, 1)))

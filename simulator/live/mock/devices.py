"""The mock's inverters and batteries: what their registers tell them, and what they show."""

import math
from dataclasses import dataclass

from controller.plant.battery import Battery
from simulator.live.mock.units import CHARGE_INPUT, DISCHARGE_INPUT, MockUnit

# SunSpec reads an accumulator at zero as not implemented.
COUNTER_START_WH = 1e6
_RUNNING, _THROTTLED, _FAULT = 3, 4, 6


@dataclass
class Function:
    """One function of a unit, and its revert timer. `reverts` gives each point's twin, if any."""

    unit: MockUnit
    name: str
    points: tuple[str, ...]
    enable: str
    timer: str
    reverts: dict[str, str | None]
    expires: float = math.inf

    @classmethod
    def of_704(cls, unit: MockUnit, name: str, *values: str) -> "Function":
        stem = f"704.{name}"
        twins: dict[str, str | None] = {stem + v: f"{stem}{v}Rvrt" for v in (*values, "Ena")}
        return cls(unit, name, (stem,), f"{stem}Ena", f"{stem}RvrtTms", twins)

    @property
    def is_on(self) -> bool:
        return bool(self.unit[self.enable])

    def written(self, name: str, now: int) -> None:
        """Any write to a function restarts its timer."""
        if name.startswith(self.points):
            timeout_s = self.unit[self.timer]
            self.expires = now + timeout_s if self.is_on and timeout_s else math.inf

    def revert(self) -> None:
        for name, twin in self.reverts.items():
            self.unit[name] = self.unit[twin] if twin else 0
        self.expires = math.inf

    def show(self, now: int) -> None:
        if (left := f"704.{self.name}RvrtRem") in self.unit:
            self.unit[left] = self.expires - now if self.expires < math.inf else 0


class MockBattery:
    def __init__(self, unit: MockUnit, battery: Battery) -> None:
        self.unit, self.battery, self.stored_mwh = unit, battery, battery.initial_mwh
        self.out_wh = self.in_wh = 0.0
        if "704.WSet" in unit:
            self.function = Function.of_704(unit, "WSet", "", "Pct")
        else:
            mode, timer = "124.StorCtl_Mod", "124.InOutWRte_RvrtTms"
            self.function = Function(unit, "InOutWRte", ("124.",), mode, timer, {mode: None})

    @property
    def soc(self) -> float:
        return self.stored_mwh / self.battery.energy_mwh if self.battery.energy_mwh else 0.0

    @property
    def set_mw(self) -> float:
        unit = self.unit
        if not self.function.is_on:
            return 0.0
        if "704.WSet" in unit:
            share_w = unit["704.WSetPct"] / 100 * unit["702.WMax"]
            return (unit["704.WSet"] if unit["704.WSetMod"] else share_w) / 1e6
        # Left to itself it rests, so it goes to the nearest power within its bounds.
        mode = int(unit["124.StorCtl_Mod"])
        least = -unit["124.InWRte"] if mode & 1 else -100
        most = unit["124.OutWRte"] if mode & 2 else 100
        if not unit["124.ChaGriSet"] and "160.N" not in unit:
            return max(least, 0) / 1e8 * unit["124.WChaMax"]
        return min(max(0, least), most) / 1e8 * unit["124.WChaMax"]

    def run(self, flow_mwh: float) -> None:
        self.stored_mwh -= self.battery.drawn_mwh(flow_mwh)
        self.out_wh += 1e6 * max(flow_mwh, 0.0)
        self.in_wh += 1e6 * max(-flow_mwh, 0.0)

    def show_counters(self) -> None:
        if "704.WSet" in self.unit:
            self.unit["701.TotWhInj"], self.unit["701.TotWhAbs"] = self.out_wh, self.in_wh
        elif "160.N" in self.unit:
            for number, wh in ((DISCHARGE_INPUT, self.out_wh), (CHARGE_INPUT, self.in_wh)):
                self.unit[f"160.DCWH:{number}"] = COUNTER_START_WH + wh

    def show(self, power_mw: float, soc: float, able: tuple[float, float], tripped: bool) -> None:
        """`able` are the shares of its rating at which it can charge and discharge."""
        unit, power_w = self.unit, 1e6 * power_mw
        if "704.WSet" in unit:
            unit["701.W"], unit["701.ConnSt"] = power_w, not tripped
            unit["701.InvSt"], unit["713.Sta"] = (_FAULT, 2) if tripped else (_RUNNING, 0)
            unit["702.WChaRteMax"], unit["702.WDisChaRteMax"] = (
                share * unit["702.WMaxRtg"] for share in able
            )
            unit["713.SoC"], unit["713.WHAvail"] = 100 * soc, 1e6 * soc * self.battery.energy_mwh
            return
        unit["124.ChaState"], unit["103.St"] = 100 * soc, 1 + (_FAULT if tripped else _RUNNING)
        if "160.N" not in unit:
            unit["103.W"] = power_w
            return
        for number, sign in ((DISCHARGE_INPUT, 1), (CHARGE_INPUT, -1)):
            unit[f"160.DCW:{number}"] = max(sign * power_w, 0.0)


class MockInverter:
    """It has this `share` of the sun. A hybrid one has a `battery`, which its limit includes."""

    def __init__(self, unit: MockUnit, share: float, battery: MockBattery | None) -> None:
        self.unit, self.share, self.battery = unit, share, battery
        self.made_wh = self.shown_wh = 0.0
        if battery:
            enable, timer = "123.WMaxLim_Ena", "123.WMaxLimPct_RvrtTms"
            self.function = Function(unit, "WMaxLimPct", ("123.",), enable, timer, {enable: None})
        else:
            self.function = Function.of_704(unit, "WMaxLimPct", "")

    def limit_mw(self, battery_mw: float) -> float:
        """The ceiling on its PV, while its own battery gives this much."""
        if not self.function.is_on:
            return math.inf
        model, rating = ("123", "120.WRtg") if self.battery else ("704", "702.WMax")
        return max(self.unit[f"{model}.WMaxLimPct"] / 1e8 * self.unit[rating] - battery_mw, 0.0)

    def limit_to(self, share: float, now: int) -> None:
        """As another client would: the value and its enable, and nothing else."""
        function = self.function
        self.unit[f"{123 if self.battery else 704}.WMaxLimPct"] = 100 * share
        self.unit[function.enable] = 1
        function.written(function.enable, now)

    def show(self, pv_mw: float, available_mw: float, battery_mw: float) -> None:
        unit = self.unit
        if self.battery:
            unit["103.W"], unit["160.DCW:1"] = 1e6 * (pv_mw + battery_mw), 1e6 * pv_mw
            return
        unit["701.W"], unit["701.TotWhInj"], unit["701.TotWhAbs"] = 1e6 * pv_mw, self.shown_wh, 0
        unit["701.InvSt"] = _THROTTLED if pv_mw < available_mw - 1e-6 else _RUNNING

    def show_nothing(self) -> None:
        for name in (
            "701.W",
            "701.TotWhInj",
            "701.TotWhAbs",
            "701.InvSt",
            "122.WAval",
            "715.DERHb",
        ):
            self.unit[name] = None

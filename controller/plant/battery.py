"""The battery: its limits, its losses and the price of its life."""

from dataclasses import dataclass
from functools import cached_property


@dataclass(frozen=True)
class Battery:
    """Power is on the AC side, discharge positive. A state of charge is a fraction."""

    energy_mwh: float
    power_mw: float
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    soc_min: float = 0.0
    soc_max: float = 1.0
    soc_initial: float = 0.0
    grid_charging: bool = False
    cost_per_kwh: float = 0.0
    cycle_life: float = 8000.0
    depth_exponent: float = 1.0
    calendar_life_years: float = 20.0
    max_cycles_per_day: float | None = None
    wear_cost_per_kwh: float | None = None
    max_charge_mw: float | None = None
    max_discharge_mw: float | None = None
    max_cycles_per_year: float | None = None
    auxiliary_kw_per_mwh: float = 0.0
    shadow_price: float = 0.0  # of the yearly cycle budget: plans pay it on each MWh drawn

    @cached_property
    def charge_mw(self) -> float:
        return min(self.power_mw, self.max_charge_mw or self.power_mw) if self.energy_mwh else 0.0

    @cached_property
    def discharge_mw(self) -> float:
        rated_mw = min(self.power_mw, self.max_discharge_mw or self.power_mw)
        return rated_mw if self.energy_mwh else 0.0

    @property
    def auxiliary_mw(self) -> float:
        return self.auxiliary_kw_per_mwh * self.energy_mwh / 1000

    @cached_property
    def min_mwh(self) -> float:
        return self.soc_min * self.energy_mwh

    @cached_property
    def max_mwh(self) -> float:
        return self.soc_max * self.energy_mwh

    @property
    def initial_mwh(self) -> float:
        return self.soc_initial * self.energy_mwh

    @property
    def usable_mwh(self) -> float:
        return self.max_mwh - self.min_mwh

    @property
    def cost(self) -> float:
        return self.cost_per_kwh * 1000 * self.energy_mwh

    @property
    def wear_cost(self) -> float:
        """What optimisers take a whole cycling life to be worth. The accounts charge `cost`."""
        if self.wear_cost_per_kwh is None:
            return self.cost
        return self.wear_cost_per_kwh * 1000 * self.energy_mwh

    @cached_property
    def daily_draw_mwh(self) -> float:
        """The most that may be drawn from storage in one delivery day."""
        if self.max_cycles_per_day is None:
            return float("inf")
        return self.max_cycles_per_day * self.energy_mwh

    def drawn_mwh(self, battery_mwh: float) -> float:
        """How far stored energy falls when `battery_mwh` flows on the AC side."""
        if battery_mwh > 0:
            return battery_mwh / self.discharge_efficiency
        return battery_mwh * self.charge_efficiency

    def flow_mwh(self, drawn_mwh: float) -> float:
        """The inverse of `drawn_mwh`."""
        if drawn_mwh > 0:
            return drawn_mwh * self.discharge_efficiency
        return drawn_mwh / self.charge_efficiency

    def reach_mwh(self, stored_mwh: float) -> tuple[float, float]:
        """The AC flows that fill it and that empty it. Outside its band, it can only move back."""
        room_mwh = max(self.max_mwh - stored_mwh, 0.0)
        left_mwh = max(stored_mwh - self.min_mwh, 0.0)
        return self.flow_mwh(-room_mwh), self.flow_mwh(left_mwh)

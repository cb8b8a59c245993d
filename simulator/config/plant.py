"""The sections that describe the period, the plant and its battery. See docs/config.md."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from market.generators import Kind
from simulator.config.section import (
    Day,
    Fraction,
    NonNegative,
    Number,
    Positive,
    Section,
)


class PeriodSection(Section):
    start: Day | None = None
    end: Day | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"start ({self.start}) is after end ({self.end}); swap them")
        return self


class PlantSection(Section):
    kind: Kind = "solar"
    capacity_mw: NonNegative
    generators_mw: dict[Kind, Positive] | None = None
    power_scale: NonNegative = 1.0
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[Number, Field(ge=-180, le=180)] | None = None
    export_limit_mw: NonNegative | None = None
    import_limit_mw: NonNegative = 0.0
    curtailment: bool = True
    inverter_mw: Positive | None = None
    coupling: Literal["ac", "dc"] = "ac"
    inverter_efficiency: Annotated[Fraction, Field(ge=0.5)] = 1.0

    @property
    def most_mw(self) -> float:
        """The most that is available: an inverter of the plant's own clips before all else."""
        own_mw = self.inverter_mw if self.coupling == "ac" else None
        return min(self.capacity_mw, own_mw or self.capacity_mw)

    @property
    def grid_mw(self) -> float:
        return self.capacity_mw if self.export_limit_mw is None else self.export_limit_mw

    @model_validator(mode="before")
    @classmethod
    def _hybrid(cls, keys: Any) -> Any:
        parts = keys.get("generators_mw") if isinstance(keys, dict) else None
        if not isinstance(parts, dict):
            return keys
        if len(parts) < 2:
            raise ValueError("generators_mw is for two kinds or more; for one, give `kind`")
        if keys.get("kind", "other") != "other":
            raise ValueError("a plant with generators_mw is of several kinds; leave `kind` out")
        return {**keys, "kind": "other"}

    @model_validator(mode="after")
    def _whole_position(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither")
        return self

    @model_validator(mode="after")
    def _inverter(self) -> Self:
        if self.coupling == "dc" and self.inverter_mw is None:
            raise ValueError("coupling: dc needs inverter_mw, the shared inverter's AC rating")
        if self.inverter_mw and self.kind != "solar":
            raise ValueError("inverter_mw is for a solar plant; use export_limit_mw for others")
        return self


class BatterySection(Section):
    energy_mwh: NonNegative = 0.0
    power_mw: NonNegative = 0.0
    charge_efficiency: Annotated[Fraction, Field(ge=0.1)] = 0.95
    discharge_efficiency: Annotated[Fraction, Field(ge=0.1)] = 0.95
    soc_min: Fraction = 0.05
    soc_max: Fraction = 0.95
    soc_initial: Fraction | None = None
    soc_final: Fraction | None = None
    grid_charging: bool = False
    cost_per_kwh: NonNegative = 200.0
    wear_cost_per_kwh: NonNegative | None = None
    cycle_life: Positive = 8000.0
    depth_exponent: Annotated[Positive, Field(le=5)] = 1.5
    calendar_life_years: Positive = 20.0
    max_cycles_per_day: NonNegative | None = None
    max_cycles_per_year: NonNegative | None = None
    max_charge_mw: Positive | None = None
    max_discharge_mw: Positive | None = None
    auxiliary_kw_per_mwh: Annotated[NonNegative, Field(le=100)] = 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.soc_min >= self.soc_max:
            raise ValueError(f"soc_min ({self.soc_min}) must be below soc_max ({self.soc_max})")
        if self.energy_mwh and "power_mw" not in self.model_fields_set:
            raise ValueError("power_mw is missing; give the battery's AC power limit")
        return self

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
    """The first day. By default, the data's first 28 days (at most a third of it) are kept as
    history."""
    end: Day | None = None
    """The last day, which is included. The default is the data's last whole day."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"start ({self.start}) is after end ({self.end}); swap them")
        return self


class PlantSection(Section):
    kind: Kind = "solar"
    """What generates the power."""
    capacity_mw: NonNegative
    """Available power is clipped to this. Use 0 for a battery alone."""
    generators_mw: dict[Kind, Positive] | None = None
    """A [hybrid plant's](forecasts.md#wind-and-hybrids) capacity by kind, as in `{solar: 30, wind:
    50}`."""
    power_scale: NonNegative = 1.0
    """Multiplies the data's power and its forecasts."""
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    """Degrees north. The position improves solar forecasts and lets the checks find a wrong time
    zone."""
    longitude: Annotated[Number, Field(ge=-180, le=180)] | None = None
    """Degrees east."""
    export_limit_mw: NonNegative | None = None
    """The limit on exports and on sales. The default is `capacity_mw`."""
    import_limit_mw: NonNegative = 0.0
    """The limit on imports and on purchases. Grid charging needs it above 0."""
    curtailment: bool = True
    """Whether a strategy may curtail by choice. The export limit forces curtailment regardless."""
    inverter_mw: Positive | None = None
    """The AC rating of the solar inverter."""
    coupling: Literal["ac", "dc"] = "ac"
    """With [`dc`](plant.md#coupling), the battery shares the solar inverter."""
    inverter_efficiency: Annotated[Fraction, Field(ge=0.5)] = 1.0
    """The shared inverter's one-way efficiency, under DC coupling."""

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
    """Nameplate energy. Zero means no battery."""
    power_mw: NonNegative = 0.0
    """The AC power limit in both directions. A battery requires it."""
    charge_efficiency: Annotated[Fraction, Field(ge=0.1)] = 0.95
    """From the AC side to the cells."""
    discharge_efficiency: Annotated[Fraction, Field(ge=0.1)] = 0.95
    """From the cells to the AC side."""
    soc_min: Fraction = 0.05
    """The lowest state of charge, as a fraction of `energy_mwh`."""
    soc_max: Fraction = 0.95
    """The highest state of charge."""
    soc_initial: Fraction | None = None
    """The state of charge at the start. The default is `soc_min`."""
    soc_final: Fraction | None = None
    """A state of charge to aim for at the period's end. A miss is reported."""
    grid_charging: bool = False
    """Whether the battery may charge from the grid as well as from the plant."""
    cost_per_kwh: NonNegative = 200.0
    """The price of the cells, at which the accounts charge wear. The default is in EUR."""
    wear_cost_per_kwh: NonNegative | None = None
    """The cell price that strategies use when they weigh wear. The default is `cost_per_kwh`, but
    [`size` chooses its own](finance.md#fade-and-wear)."""
    cycle_life: Positive = 8000.0
    """The number of full cycles that the cells last."""
    depth_exponent: Annotated[Positive, Field(le=5)] = 1.5
    """A cycle of depth d wears as much as d to this power full cycles. Below 1, plans assume linear
    wear."""
    calendar_life_years: Positive = 20.0
    """How long the cells last if unused."""
    max_cycles_per_day: NonNegative | None = None
    """A [cap](plant.md#cycles) on the energy drawn from storage in a delivery day, in multiples of
    `energy_mwh`."""
    max_cycles_per_year: NonNegative | None = None
    """The same cap for a year."""
    max_charge_mw: Positive | None = None
    """A lower AC limit for charging, which also binds reserve."""
    max_discharge_mw: Positive | None = None
    """The same for discharging."""
    auxiliary_kw_per_mwh: Annotated[NonNegative, Field(le=100)] = 0.0
    """[Standing load](plant.md#auxiliary-load), such as cooling, per MWh of nameplate energy."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.soc_min >= self.soc_max:
            raise ValueError(f"soc_min ({self.soc_min}) must be below soc_max ({self.soc_max})")
        if self.energy_mwh and "power_mw" not in self.model_fields_set:
            raise ValueError("power_mw is missing; give the battery's AC power limit")
        return self

"""The sections that describe a plant, its market and its controller. See docs/config.md."""

import difflib
from datetime import time
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator, model_validator

from market.generators import Kind
from simulator.config.markets import (
    MOST_RESERVES,
    IntradaySection,
    ReserveMarketSection,
    check_names,
    with_european,
)
from simulator.config.section import (
    UNQUOTED,
    Clock,
    Count,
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


class PublishedSection(Section):
    """When a column comes out. `"18:00"` is short for `{at: "18:00"}`."""

    at: Clock | None = None
    days_before: Annotated[int, Field(ge=-366, le=14)] = 1
    delay_hours: Annotated[NonNegative, Field(le=8784)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_clock(cls, value: Any) -> Any:
        return {"at": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if (self.at is None) == (self.delay_hours is None):
            raise ValueError("give either `at` (a clock time) or `delay_hours`")
        return self


class PremiumSection(Section):
    per_mwh: NonNegative = 0.0
    negative_hours: NonNegative | None = 0.0


class MarketSection(Section):
    timezone: str = "UTC"
    currency: Annotated[str, Field(min_length=1, max_length=8)] = "EUR"
    gate_closure: Clock = time(12)
    results_at: Clock = time(13)
    product_minutes: Annotated[Literal[5, 6, 10, 12, 15, 20, 30, 60], UNQUOTED] | None = None
    imbalance_delay_hours: Annotated[NonNegative, Field(le=8784)] = 1.0
    assumed_imbalance_spread: NonNegative | None = None
    deliberate_imbalance: bool = False
    imbalance_margin_per_mwh: NonNegative = 0.0
    volume_tick_mw: Annotated[Number, Field(ge=1e-6)] | None = None
    price_tick: Annotated[Number, Field(ge=1e-4)] = 0.01
    fee_per_mwh: NonNegative = 0.0
    intraday: dict[str, IntradaySection] | None = None
    reserve: Annotated[dict[str, ReserveMarketSection], Field(max_length=MOST_RESERVES)] | None = (
        None
    )
    premium: PremiumSection = PremiumSection()
    published: dict[str, PublishedSection] = Field(default_factory=dict)
    max_hole_hours: Annotated[NonNegative, Field(le=24)] = 3.0
    price_scale: NonNegative = 1.0
    spread_scale: NonNegative = 1.0

    @property
    def ticks(self) -> tuple[float, float] | None:
        return (self.volume_tick_mw, self.price_tick) if self.volume_tick_mw else None

    @property
    def goes_beyond_format_1(self) -> bool:
        return bool(self.fee_per_mwh or self.intraday or self.reserve)

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        keys = dict(keys)
        if "intraday" in keys:
            keys["intraday"] = with_european(keys["intraday"], keys.get("timezone"))
        for kind in ("intraday", "reserve"):
            if isinstance(keys.get(kind), dict):  # Setting one market to null leaves it out.
                keys[kind] = {name: it for name, it in keys[kind].items() if it is not None}
        return keys

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            near = difflib.get_close_matches(name, sorted(available_timezones()), 1, 0.4)
            example = near[0] if near else "Europe/Berlin"
            raise ValueError(f"is not a time zone; use a name such as {example}") from None
        return name

    @model_validator(mode="after")
    def _results_follow_gate(self) -> Self:
        if self.results_at <= self.gate_closure:
            raise ValueError("results_at must be later than gate_closure, or bids would see prices")
        check_names([*(self.intraday or ()), *(self.reserve or ())])
        return self


class ForecastSection(Section):
    power: Literal["auto", "analog", "boosted", "curve"] = "auto"
    price: Literal["auto", "svr", "ensemble"] = "auto"


class ControllerSection(Section):
    engine: Literal["fast", "cvxpy"] = "fast"
    scenarios: Annotated[Count, Field(le=200)] = 10
    terminal: Literal["sdp", "none"] = "sdp"
    objective: Literal["mean", "median"] = "mean"
    cvar_weight: Fraction = 0.0
    cvar_level: Annotated[Number, Field(ge=0.5, le=0.99)] = 0.9

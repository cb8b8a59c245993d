"""Settings of the three further studies. See docs/hedge.md, income-loss.md and system.md."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from simulator.config.section import Count, Fraction, NonNegative, Number, Positive, Section

Name = Annotated[str, Field(min_length=1, max_length=80)]
Hour = Annotated[int, Field(ge=0, le=24)]


class HedgeSection(Section):
    charge_hours: tuple[Hour, Hour] = (11, 16)
    discharge_hours: tuple[Hour, Hour] = (18, 23)
    stored_share: Fraction = 1.0
    low_price_quantile: Fraction = 0.25
    tree_depth: Annotated[Count, Field(le=10)] = 4
    deficit_threshold: Fraction = 0.8
    option_days: Annotated[Count, Field(le=28)] = 4
    risk_level: Annotated[Number, Field(ge=0.5, le=0.99)] = 0.95
    installed_mw: dict[int, Positive] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _charge_then_discharge(self) -> Self:
        (first, second), (third, fourth) = self.charge_hours, self.discharge_hours
        if not first < second <= third < fourth:
            raise ValueError(
                "charge_hours and discharge_hours are each [from, until] and must follow one "
                "another, as in [11, 16] and [18, 23]"
            )
        return self


class TurbineSection(Section):
    name: Name
    cut_in_ms: NonNegative = 3.0
    rated_ms: Positive = 12.0
    cut_out_ms: Positive = 25.0

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if not self.cut_in_ms < self.rated_ms <= self.cut_out_ms:
            raise ValueError("cut_in_ms, rated_ms and cut_out_ms must rise in that order")
        return self


class SizeSection(Section):
    energy_mwh: Positive
    power_mw: Positive
    grid_charging: bool | None = None


class IncomeLossSection(Section):
    turbines: Annotated[tuple[TurbineSection, ...], Field(max_length=20)] = ()
    power_curves: Path | None = None
    wind_scale: Annotated[Positive, Field(le=10)] = 1.0
    sizes: Annotated[tuple[SizeSection, ...], Field(max_length=20)] = ()
    paths: Annotated[Count, Field(ge=30, le=2000)] = 100
    levels: Annotated[Count, Field(ge=2, le=500)] = 100
    plant_cost_per_kw: NonNegative | None = None
    plant_running_cost_fraction: Fraction = 0.025

    @field_validator("power_curves")
    @classmethod
    def _beside_config(cls, path: Path | None, info: ValidationInfo) -> Path | None:
        return path and ((info.context or {}).get("folder", Path()) / path).resolve()

    @model_validator(mode="after")
    def _named_once(self) -> Self:
        _refuse_twins("turbines", [turbine.name for turbine in self.turbines])
        if self.power_curves and not self.turbines:
            raise ValueError("power_curves is given but no turbines; name some from that file")
        return self


class TechnologySection(Section):
    name: Name
    cost_per_kw: NonNegative
    cost_per_mwh: NonNegative


class ChainSection(Section):
    load_mw: Annotated[tuple[Number, ...], Field(min_length=2, max_length=200)]
    transitions: tuple[tuple[Fraction, ...], ...]

    @model_validator(mode="after")
    def _stochastic(self) -> Self:
        count = len(self.load_mw)
        if sorted(set(self.load_mw)) != list(self.load_mw):
            raise ValueError("load_mw must rise from each state to the next")
        if [len(row) for row in self.transitions] != [count] * count:
            raise ValueError(f"transitions must have {count} rows of {count}, one for each load")
        for position, row in enumerate(self.transitions, 1):
            if abs(sum(row) - 1) > 1e-3:
                raise ValueError(f"row {position} of transitions sums to {sum(row):g}, not 1")
        return self


# Geske and Green, Table 2.
_TECHNOLOGIES = tuple(
    TechnologySection(name=name, cost_per_kw=fixed, cost_per_mwh=variable)
    for name, fixed, variable in (
        ("Nuclear", 3250, 22),
        ("IGCC", 2500, 25),
        ("Coal", 2000, 27),
        ("Combined cycle", 800, 40),
        ("Gas turbine", 650, 55),
    )
)


class SystemSection(Section):
    load_column: Name = "load_mw"
    renewable_columns: tuple[Name, ...] = ()
    chain: ChainSection | None = None
    step_mw: Positive | None = None
    technologies: Annotated[tuple[TechnologySection, ...], Field(min_length=1, max_length=10)] = (
        _TECHNOLOGIES
    )
    lost_load_per_mwh: Positive | None = None
    years: Annotated[Positive, Field(le=100)] = 40.0
    foresight_paths: Annotated[int, Field(ge=0, le=200)] = 20

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _refuse_twins("technologies", [technology.name for technology in self.technologies])
        _refuse_twins("columns", [self.load_column, *self.renewable_columns])
        if self.value_of_lost_load <= max(kind.cost_per_mwh for kind in self.technologies):
            raise ValueError("lost_load_per_mwh must be above every technology's cost_per_mwh")
        return self

    @property
    def value_of_lost_load(self) -> float:
        return self.lost_load_per_mwh or 100 * max(kind.cost_per_mwh for kind in self.technologies)


def _refuse_twins(what: str, names: list[str]) -> None:
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"two {what} are named {twice[0]}; keep one, or rename it")

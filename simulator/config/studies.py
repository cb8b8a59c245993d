"""Settings of the three further studies. See docs/hedge.md, income-loss.md and system.md."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from simulator.config.section import Count, Fraction, NonNegative, Number, Positive, Section

Name = Annotated[str, Field(min_length=1, max_length=80)]
Hour = Annotated[int, Field(ge=0, le=24)]


class HedgeSection(Section):
    charge_hours: tuple[Hour, Hour] = (11, 16)
    """The local hours from and until which energy is stored."""
    discharge_hours: tuple[Hour, Hour] = (18, 23)
    """The hours in which it is sold."""
    stored_share: Fraction = 1.0
    """The share of forecast output that `price_risk` stores."""
    low_price_quantile: Fraction = 0.25
    """A price is low if it is below this quantile of the month's earlier prices."""
    tree_depth: Annotated[Count, Field(le=10)] = 4
    """The depth of the decision tree."""
    deficit_threshold: Fraction = 0.8
    """A day is in deficit below this share of the month's mean output."""
    option_days: Annotated[Count, Field(le=28)] = 4
    """The life of an American option."""
    risk_level: Annotated[Number, Field(ge=0.5, le=0.99)] = 0.95
    """The level of VaR and CVaR."""
    installed_mw: dict[int, Positive] = Field(default_factory=dict)
    """A growing plant's size by year, as in `{2023: 6, 2024: 10}`. Power is scaled to the period's
    first year."""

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
    """Its name, as in `power_curves` if that is given."""
    cut_in_ms: NonNegative = 3.0
    """The wind speed at which a cube-law curve starts."""
    rated_ms: Positive = 12.0
    """The speed at which it reaches rated power."""
    cut_out_ms: Positive = 25.0
    """The speed at which the turbine stops."""

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if not self.cut_in_ms < self.rated_ms <= self.cut_out_ms:
            raise ValueError("cut_in_ms, rated_ms and cut_out_ms must rise in that order")
        return self


class SizeSection(Section):
    energy_mwh: Positive
    """Nameplate energy."""
    power_mw: Positive
    """AC power."""
    grid_charging: bool | None = None
    """Overrides that of `battery`."""


class IncomeLossSection(Section):
    turbines: Annotated[tuple[TurbineSection, ...], Field(max_length=20)] = ()
    """A list of turbines to compare, each scaled to `plant.capacity_mw`. Without it, the table's
    `power_mw` is used."""
    power_curves: Path | None = None
    """A file with the columns `turbine`, `wind_speed_ms` and `power_kw`, which replaces the cube
    law."""
    wind_scale: Annotated[Positive, Field(le=10)] = 1.0
    """Multiplies wind speeds, to lift them to hub height."""
    sizes: Annotated[tuple[SizeSection, ...], Field(max_length=20)] = ()
    """A list of further batteries, otherwise like `battery`."""
    paths: Annotated[Count, Field(ge=30, le=2000)] = 100
    """How many paths the policy is fitted on. As many more test it."""
    levels: Annotated[Count, Field(ge=2, le=500)] = 100
    """The number of steps from empty to full."""
    plant_cost_per_kw: NonNegative | None = None
    """For LCoE. The default is a round 700 EUR for solar and 1,300 otherwise."""
    plant_running_cost_fraction: Fraction = 0.025
    """Yearly running costs, as a fraction of that cost."""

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
    """Its name in the results."""
    cost_per_kw: NonNegative
    """The fixed cost over its whole life."""
    cost_per_mwh: NonNegative
    """The variable cost."""


class ChainSection(Section):
    load_mw: Annotated[tuple[Number, ...], Field(min_length=2, max_length=200)]
    """The loads, in rising order."""
    transitions: tuple[tuple[Fraction, ...], ...]
    """A row of hourly transition probabilities for each load."""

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
    """The column of load."""
    renewable_columns: tuple[Name, ...] = ()
    """The columns to subtract from it."""
    chain: ChainSection | None = None
    """A Markov chain to use instead of one estimated from `data`."""
    step_mw: Positive | None = None
    """The step of loads and capacities. The default gives 8 to 20 loads, or is a given chain's
    smallest step."""
    technologies: Annotated[tuple[TechnologySection, ...], Field(min_length=1, max_length=10)] = (
        _TECHNOLOGIES
    )
    """A list of kinds of power station. The default is the paper's five, at costs of 2010 in
    EUR."""
    lost_load_per_mwh: Positive | None = None
    """The value of lost load. The default is 100 times the highest variable cost."""
    years: Annotated[Positive, Field(le=100)] = 40.0
    """The life of every power station."""
    foresight_paths: Annotated[int, Field(ge=0, le=200)] = 20
    """How many years are drawn from the chain and solved with foresight."""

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

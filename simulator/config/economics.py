"""What a project costs, how it fades and is paid for, and which prices it is judged on.

See docs/sizing.md and docs/finance.md.
"""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, TypeAdapter, ValidationInfo, field_validator, model_validator

from simulator.config.contracts import Label
from simulator.config.section import ONE_OR_MANY, Count, Fraction, NonNegative, Positive, Section
from simulator.config.sources import Data, anchored

# That may stand for a year. About ten months: any less leaves out most of a season.
LEAST_DAYS = 300
Rate = Annotated[Fraction, Field(le=0.5)]
Years = Annotated[Count, Field(le=100)]
Factor = Annotated[NonNegative, Field(le=10)]
Cover = Annotated[Positive, Field(ge=1, le=10)]
Cycles = Annotated[Positive, Field(le=10_000)]
_BY_YEAR = Field(min_length=1, max_length=100)
Paths = dict[str, Annotated[tuple[Factor, ...], _BY_YEAR, ONE_OR_MANY]]


class PerMwSection(Section):
    """A yearly payment for a `share` of the battery, quoted for one of `hours`."""

    per_mw_year: NonNegative
    share: Fraction = 1.0
    hours: Annotated[Positive, Field(le=100)] = 2.0
    years: Years | None = None


class TollSection(PerMwSection):
    guaranteed_availability: Annotated[Fraction, Field(gt=0)] = 1.0
    cycles_per_year: Cycles = 365.0


class ScenarioSection(Section):
    """Other prices for the chosen battery. `data` is as the config's own."""

    price_scale: Factor = 1.0
    spread_scale: Factor = 1.0
    income_path: Paths = Field(default_factory=dict)
    data: Any = None

    @field_validator("data")
    @classmethod
    def _beside_the_config(cls, value: Any, info: ValidationInfo) -> Any:
        if value is None:
            return None
        adapter: TypeAdapter[Any] = TypeAdapter(Data)
        data = anchored(adapter.validate_python(value), (info.context or {}).get("folder", Path()))
        return adapter.dump_python(data, mode="json", exclude_unset=True)


class EconomicsSection(Section):
    """Costs are in today's prices. The cells' price is `battery.cost_per_kwh`."""

    cost_per_kw: NonNegative = 310.0
    fixed_cost: NonNegative = 0.0
    running_cost_fraction: Fraction = 0.02
    discount_rate: Rate = 0.06
    project_years: Years = 20
    availability: Annotated[Fraction, Field(gt=0)] = 1.0
    capacity_fade: Fraction | None = None
    warranty_capacity: Annotated[tuple[Fraction, ...], _BY_YEAR] | None = None
    warranty_cycles_per_year: Cycles | None = 365.0
    replacement_cost_fraction: Factor = 1.0
    augment_below: Annotated[Fraction, Field(gt=0, lt=1)] | None = None
    income_path: Paths = Field(default_factory=dict)
    price_years: dict[Label, NonNegative] = Field(default_factory=dict)
    scenarios: Annotated[dict[Label, ScenarioSection], Field(max_length=20)] = Field(
        default_factory=dict
    )
    toll: TollSection | None = None
    capacity_payment: PerMwSection | None = None
    plant_cost_per_kw: NonNegative | None = None
    plant_running_cost_fraction: Fraction | None = None
    plant_fade: Annotated[Fraction, Field(le=0.1)] = 0.005
    yield_uncertainty: Rate = 0.08
    tax_rate: Fraction = 0.0
    depreciation_years: Years = 10
    debt_fraction: Annotated[Fraction, Field(lt=1)] = 0.0
    debt_rate: Rate = 0.06
    debt_years: Years | None = None
    target_debt_cover: Cover | None = None
    contracted_debt_cover: Cover | None = None
    replacement_reserve: bool = True
    inflation: Rate = 0.0
    indexed: Annotated[tuple[str, ...], ONE_OR_MANY] = ()
    nominal: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.warranty_capacity and self.capacity_fade is not None:
            raise ValueError("give capacity_fade or warranty_capacity, not both")
        if any(later > earlier for earlier, later in pairwise(self.warranty_capacity or ())):
            raise ValueError("warranty_capacity rises; give what is left at the end of each year")
        if self.debt_years and self.debt_years > self.project_years:
            raise ValueError("the debt would outlast the project; lower debt_years")
        if self.target_debt_cover and not self.debt_fraction:
            raise ValueError("target_debt_cover needs debt_fraction, the most that may be borrowed")
        if self.contracted_debt_cover and not self.target_debt_cover:
            raise ValueError("contracted_debt_cover needs target_debt_cover, for all other income")
        return self

    @property
    def loan_years(self) -> int:
        return self.debt_years or min(10, self.project_years)

    @property
    def plant_running_fraction(self) -> float:
        own = self.plant_running_cost_fraction
        return self.running_cost_fraction if own is None else own

    def investment(self, energy_mwh: float, power_mw: float, cost_per_kwh: float) -> float:
        """What a battery costs on day one. No battery costs nothing."""
        if not energy_mwh:
            return 0.0
        return 1000 * (cost_per_kwh * energy_mwh + self.cost_per_kw * power_mw) + self.fixed_cost

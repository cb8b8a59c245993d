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
    """The yearly fee."""
    share: Fraction = 1.0
    """The part of the battery that is tolled and so earns nothing else, or a capacity payment's
    de-rating factor."""
    hours: Annotated[Positive, Field(le=100)] = 2.0
    """Only the MW that can be sustained this long, within the export limit, are paid."""
    years: Years | None = None
    """The term. The default is the whole project."""


class TollSection(PerMwSection):
    guaranteed_availability: Annotated[Fraction, Field(gt=0)] = 1.0
    """Below this availability, the fee falls in proportion."""
    cycles_per_year: Cycles = 365.0
    """The buyer's use of the battery. It counts if it exceeds the backtest's."""


class ScenarioSection(Section):
    """Other prices for the chosen battery. `data` is as the config's own."""

    price_scale: Factor = 1.0
    """Multiplies day-ahead prices."""
    spread_scale: Factor = 1.0
    """Multiplies imbalance spreads."""
    income_path: Paths = Field(default_factory=dict)
    """As `economics.income_path`. It is the only key here that needs no new backtest."""
    data: Any = None
    """Other data, such as a forward curve."""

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
    """The cost of the inverter and connection. The default is in EUR."""
    fixed_cost: NonNegative = 0.0
    """A cost that is the same for any size."""
    running_cost_fraction: Fraction = 0.02
    """Yearly running costs, as a fraction of the investment."""
    discount_rate: Rate = 0.06
    """A real rate, unless `nominal` is true."""
    project_years: Years = 20
    """The life of the project."""
    availability: Annotated[Fraction, Field(gt=0)] = 1.0
    """Multiplies the gain. Leave it at 1 if the data has outages."""
    capacity_fade: Fraction | None = None
    """Replaces the fade model by a straight line that loses this fraction over the cells' life."""
    warranty_capacity: Annotated[tuple[Fraction, ...], _BY_YEAR] | None = None
    """The capacity left after each year, as in `[0.96, 0.94]`. Later years lose as much as the
    last."""
    warranty_cycles_per_year: Cycles | None = 365.0
    """The use that the warranty assumes. Harder use loses more, but gentler use never less. `null`
    takes the curve as written."""
    replacement_cost_fraction: Factor = 1.0
    """The price of later cells, relative to the first."""
    augment_below: Annotated[Fraction, Field(gt=0, lt=1)] | None = None
    """Cells are added to restore full capacity before a year would fall below this fraction."""
    income_path: Paths = Field(default_factory=dict)
    """[Yearly factors on a source of income](finance.md#price-years). The last factor holds for the
    remaining years."""
    price_years: dict[Label, NonNegative] = Field(default_factory=dict)
    """The weight of each price year, 1 by default. 0 leaves a year out."""
    scenarios: Annotated[dict[Label, ScenarioSection], Field(max_length=20)] = Field(
        default_factory=dict
    )
    """A named case for the chosen battery, with the same loan."""
    toll: TollSection | None = None
    """A tolling agreement."""
    capacity_payment: PerMwSection | None = None
    """A capacity market's payment."""
    plant_cost_per_kw: NonNegative | None = None
    """The plant's cost. Giving it adds figures for the `plant` alone and the whole `project`."""
    plant_running_cost_fraction: Fraction | None = None
    """The plant's yearly running costs. The default is the battery's fraction."""
    plant_fade: Annotated[Fraction, Field(le=0.1)] = 0.005
    """The fraction of its yield that the plant loses each year."""
    yield_uncertainty: Rate = 0.08
    """The standard error of the plant's yield, for its P90."""
    tax_rate: Fraction = 0.0
    """The tax on profit. Losses are carried forward."""
    depreciation_years: Years = 10
    """Purchases are written off evenly over this time."""
    debt_fraction: Annotated[Fraction, Field(lt=1)] = 0.0
    """The part of the investment that is borrowed, as an annuity."""
    debt_rate: Rate = 0.06
    """The interest rate as the bank quotes it."""
    debt_years: Years | None = None
    """The loan's term. The default is 10 years, or the project's life if shorter."""
    target_debt_cover: Cover | None = None
    """Sculpts the loan to this debt service cover ratio at P50, up to `debt_fraction`."""
    contracted_debt_cover: Cover | None = None
    """A separate target for the income that contracts fix."""
    replacement_reserve: bool = True
    """Whether to save evenly, without interest, for cells bought during the loan."""
    inflation: Rate = 0.0
    """Costs and market prices rise at this yearly rate."""
    indexed: Annotated[tuple[str, ...], ONE_OR_MANY] = ()
    """The premiums, strikes, floors and fees per MW that also rise with inflation, as in `[ppa,
    toll]`."""
    nominal: bool = False
    """Whether tables, IRRs and the discount rate are in each year's money."""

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

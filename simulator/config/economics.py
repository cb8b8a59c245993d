"""What a battery costs to own, how it fades and is paid for, and how money is discounted.

See docs/sizing.md.
"""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from simulator.config.section import ONE_OR_MANY, Count, Fraction, NonNegative, Positive, Section

Rate = Annotated[Fraction, Field(le=0.5)]
Years = Annotated[Count, Field(le=100)]
Factor = Annotated[NonNegative, Field(le=10)]
_BY_YEAR = Field(min_length=1, max_length=100)


class EconomicsSection(Section):
    """Money is in today's prices. The cells' price is `battery.cost_per_kwh`."""

    cost_per_kw: NonNegative = 310.0
    fixed_cost: NonNegative = 0.0
    running_cost_fraction: Fraction = 0.02
    discount_rate: Rate = 0.06
    project_years: Years = 20
    capacity_fade: Fraction | None = None
    warranty_capacity: Annotated[tuple[Fraction, ...], _BY_YEAR] | None = None
    warranty_cycles_per_year: Annotated[Positive, Field(le=10_000)] = 365.0
    replacement_cost_fraction: Factor = 1.0
    income_path: dict[str, Annotated[tuple[Factor, ...], _BY_YEAR, ONE_OR_MANY]] = Field(
        default_factory=dict
    )
    tax_rate: Fraction = 0.0
    depreciation_years: Years = 10
    debt_fraction: Annotated[Fraction, Field(lt=1)] = 0.0
    debt_rate: Rate = 0.06
    debt_years: Years | None = None
    inflation: Rate = 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.warranty_capacity and self.capacity_fade is not None:
            raise ValueError("give capacity_fade or warranty_capacity, not both")
        if any(later > earlier for earlier, later in pairwise(self.warranty_capacity or ())):
            raise ValueError("warranty_capacity rises; give what is left at the end of each year")
        if self.debt_years and self.debt_years > self.project_years:
            raise ValueError("the debt would outlast the project; lower debt_years")
        return self

    @property
    def loan_years(self) -> int:
        return self.debt_years or min(10, self.project_years)

    def investment(self, energy_mwh: float, power_mw: float, cost_per_kwh: float) -> float:
        """What is paid on day one. No battery costs nothing."""
        if not energy_mwh:
            return 0.0
        return 1000 * (cost_per_kwh * energy_mwh + self.cost_per_kw * power_mw) + self.fixed_cost

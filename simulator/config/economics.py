"""What a battery costs to own, and how money is discounted. See docs/sizing.md."""

from typing import Annotated

from pydantic import Field

from simulator.config.section import Count, Fraction, NonNegative, Section


class EconomicsSection(Section):
    """Money is in today's prices, before tax. The cells' price is `battery.cost_per_kwh`."""

    cost_per_kw: NonNegative = 100.0
    fixed_cost: NonNegative = 0.0
    running_cost_fraction: Fraction = 0.015
    discount_rate: Annotated[Fraction, Field(le=0.5)] = 0.06
    project_years: Annotated[Count, Field(le=100)] = 20
    capacity_fade: Fraction = 0.2
    replacement_cost_fraction: Annotated[NonNegative, Field(le=10)] = 1.0

    def investment(self, energy_mwh: float, power_mw: float, cost_per_kwh: float) -> float:
        """What is paid on day one. No battery costs nothing."""
        if not energy_mwh:
            return 0.0
        return 1000 * (cost_per_kwh * energy_mwh + self.cost_per_kw * power_mw) + self.fixed_cost

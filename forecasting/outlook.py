"""The forecasts that a strategy sees at one instant."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from market.arrays import Floats


@dataclass(frozen=True, eq=False)
class ScenarioSet:
    """Scenarios of power and all prices together: a row a scenario, a column an interval."""

    weights: Floats
    power_mw: Floats
    price_da: Floats
    surplus_cost: Floats  # day-ahead price − surplus price, as expected in the scenario
    shortfall_cost: Floats  # shortfall price − day-ahead price; either may be negative
    cost_noise: Floats  # how far from those a cost usually falls
    likely_mw: Floats  # two rows: the least and the most power that the day-ahead gate foresaw

    @cached_property
    def mean(self) -> "ScenarioSet":
        """One scenario, with the mean power and costs. It is for a single path of prices."""
        power_mw, below, above = (
            (self.weights @ values)[None]
            for values in (self.power_mw, self.surplus_cost, self.shortfall_cost)
        )
        return ScenarioSet(
            np.ones(1), power_mw, self.price_da, below, above, self.cost_noise, self.likely_mw
        )


@dataclass(frozen=True)
class Outlook:
    """From the current interval to the end of the day being bid for, or of the last cleared day.

    Arrays have a column an interval of `rows`; scenario arrays also have a row a scenario. All
    strategies of a run share them, so change none.
    """

    rows: range
    weights: Floats
    power_mw: Floats  # scenarios
    power_quantiles_mw: Floats  # a row an interval: all of them at the gate, else the first
    price_da: Floats  # the published price, or else its point forecast
    price_surplus: Floats  # expected
    price_shortfall: Floats
    surplus_cost: Floats  # expected regulation costs per MWh, each above zero
    shortfall_cost: Floats
    short_probability: Floats  # that the grid is short
    joint: ScenarioSet | None = None  # left out for the paper's strategies
    fallbacks: tuple[str, ...] = ()

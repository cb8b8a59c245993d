"""A battery's years: what it earns, what it costs, and what one more cycle would cost it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from controller.plant.ageing import expected_life_years
from controller.plant.battery import Battery
from market.arrays import Floats
from simulator.config.contracts import OptimiserSection
from simulator.config.economics import EconomicsSection
from simulator.finance.discounting import npv, present_values
from simulator.finance.fade import mean_capacity
from simulator.finance.funding import funding

INCOME, ESTIMATE = "income_", "_estimate"
# Keeps the count of replacements finite for an absurdly short life.
_SHORTEST_LIFE_YEARS = 0.01
# How far a price of wear may move the battery's use, either way.
_SWAY = 0.25
# With the further markets, these make the revenue that an optimiser shares.
_SHARED = ("day_ahead", "import_charges", "peak_charges")


class Source(NamedTuple):
    """One part of a new battery's gain. `kind` is "intraday" or "reserve" for those markets."""

    name: str
    per_year: float
    kind: str = ""
    estimate: bool = False

    @property
    def column(self) -> str:
        return INCOME + self.name + ESTIMATE * self.estimate


class Flows(NamedTuple):
    """By year from 0. Cells are counted in kWh at today's price, so that the price can vary."""

    capacity: Floats
    income: Floats  # by source and year
    bought: Floats  # 1 in year 0
    running: Floats  # as a part of the investment
    replaced_kwh: Floats
    unused_kwh: Floats


@dataclass(frozen=True)
class Project:
    """Wear is paid for here, as fade and replacements, so no gain may have it deducted."""

    battery: Battery
    terms: EconomicsSection
    sources: Sequence[Source] = (Source("total", 0.0),)
    optimiser: OptimiserSection | None = None

    @property
    def investment(self) -> float:
        battery = self.battery
        return self.terms.investment(battery.energy_mwh, battery.power_mw, battery.cost_per_kwh)

    @cached_property
    def paths(self) -> Floats:
        """By source and year from 1, the factor on its income. A path's last value holds."""
        given, years = self.terms.income_path, np.arange(self.terms.project_years)
        paths = (given.get(s.name) or given.get(s.kind) or (1.0,) for s in self.sources)
        return np.array([np.take(path, years, mode="clip") for path in paths])

    def life_years(self, loss_per_year: float) -> float:
        return max(float(expected_life_years(self.battery, loss_per_year, 1)), _SHORTEST_LIFE_YEARS)

    def cash_flows(self, gain_per_year: float, loss_per_year: float) -> tuple[Floats, Floats]:
        """The yearly flows before tax as `a − b × cost_per_kwh`: returns `a` and `b`."""
        battery, flows = self.battery, self._flows(gain_per_year, loss_per_year)
        owning = flows.bought + flows.running
        rest = self.terms.investment(battery.energy_mwh, battery.power_mw, cost_per_kwh=0.0)
        kwh = 1000 * battery.energy_mwh * owning + flows.replaced_kwh - flows.unused_kwh
        return flows.income.sum(axis=0) - rest * owning, kwh

    def npv(self, gain_per_year: float, loss_per_year: float) -> float:
        before_cells, kwh = self.cash_flows(gain_per_year, loss_per_year)
        return npv(self.terms.discount_rate, before_cells - self.battery.cost_per_kwh * kwh)

    def table(self, gain_per_year: float, loss_per_year: float) -> pd.DataFrame:
        """What cash_flows.csv holds. Money paid out is negative."""
        flows, price = self._flows(gain_per_year, loss_per_year), self.battery.cost_per_kwh
        lines = {s.column: row for s, row in zip(self.sources, flows.income, strict=True)} | {
            "running_cost": -self.investment * flows.running,
            "investment": -self.investment * flows.bought,
            "replacement": -price * flows.replaced_kwh,
            "unused_life": price * flows.unused_kwh,
        }
        total = np.sum(list(lines.values()), axis=0)
        columns = {"capacity": flows.capacity, **lines, "cash_flow": total}
        columns["present_value"] = present_values(self.terms.discount_rate, total)
        bought = -(lines["investment"] + lines["replacement"])
        columns |= funding(self.terms, total + bought, bought)
        return (pd.DataFrame(columns) + 0.0).rename_axis("year").reset_index()

    def break_even_gain(self, loss_per_year: float) -> float:
        """The gain a year at which NPV is zero."""
        slope = self._npv_per_gain(0.0, loss_per_year)
        return -self.npv(0.0, loss_per_year) / slope if slope > 0 else 0.0

    def wear_cost_per_kwh(self, gain_per_year: float, loss_per_year: float) -> float:
        """The price of wear at which a cycle that just pays the controller leaves NPV unchanged.

        That is the NPV lost to more use each year, through fade and earlier replacements, over the
        NPV won by more gain each year. The loss steepens where replacements begin, so it is
        taken across the range of use that the price itself can bring about.
        """
        less, more = (loss_per_year * (1 + sway) for sway in (-_SWAY, _SWAY))
        lost = self.npv(gain_per_year, less) - self.npv(gain_per_year, more)
        kwh_worn = (more - less) * 1000 * self.battery.energy_mwh
        per_price = kwh_worn * self._npv_per_gain(gain_per_year, loss_per_year)
        return max(lost / per_price, 0.0) if per_price > 0 else self.battery.cost_per_kwh

    def _npv_per_gain(self, gain_per_year: float, loss_per_year: float) -> float:
        step = max(self.investment, 1.0)
        higher, base = (self.npv(gain_per_year + more, loss_per_year) for more in (step, 0.0))
        return (higher - base) / step

    def _by_year(self, gains: Floats) -> Floats:
        """Each source along its path. An optimiser takes its part of any rise in what it shares.

        A fall leaves its line as it is, which is cautious: the share would shrink, or a floor pay.
        """
        income = gains[:, None] * self.paths
        if not (contract := self.optimiser):
            return income
        line = [source.name for source in self.sources].index("optimiser")
        shared = [bool(source.kind) or source.name in _SHARED for source in self.sources]
        revenue, share = gains[shared].sum(), contract.share
        rise = np.maximum(income[shared].sum(axis=0) - revenue, 0)
        taken = share * rise
        if contract.floor_per_mw_year is not None:
            floor = contract.floor_per_mw_year * self.battery.power_mw
            # What the line holds beyond the share is the floor's top-up, which a rise replaces.
            top_up = gains[line] + share * (revenue - floor * contract.share_above_floor)
            taken += np.minimum(rise - taken, max(top_up, 0))
        income[line] -= taken * self.paths[line]
        return income

    def _flows(self, gain_per_year: float, loss_per_year: float) -> Flows:
        terms, life_years = self.terms, self.life_years(loss_per_year)
        capacity = mean_capacity(self.battery, terms, loss_per_year, life_years)
        # Where the gain is not the sources' sum, as in a resampled period, they share the rest.
        gains = np.array([source.per_year for source in self.sources])
        weights = np.abs(gains) if gains.any() else np.ones(len(gains))
        gains = gains + (gain_per_year - gains.sum()) * weights / weights.sum()
        income = np.zeros((len(gains), terms.project_years + 1))
        income[:, 1:] = self._by_year(gains) * capacity
        bought = np.append(1.0, np.zeros(terms.project_years))
        set_kwh = 1000 * self.battery.energy_mwh * terms.replacement_cost_fraction
        replaced, unused = _replacements(life_years, terms.project_years)
        running = terms.running_cost_fraction * (1 - bought)
        return Flows(
            np.append(1.0, capacity), income, bought, running, set_kwh * replaced, set_kwh * unused
        )


def _replacements(life_years: float, years: int) -> tuple[Floats, Floats]:
    """By year, the sets of cells bought after the first, and the last one's unused life.

    A purchase between two years' ends is split between them, so NPV has no jump as life varies.
    """
    lives = years / life_years
    count = int(np.ceil(lives - 1e-9)) - 1
    whole, part = np.divmod(np.maximum(life_years * np.arange(1, count + 1), 1), 1)
    replaced, unused = np.zeros(years + 2), np.zeros(years + 1)
    np.add.at(replaced, whole.astype(int), 1 - part)
    np.add.at(replaced, whole.astype(int) + 1, part)
    unused[-1] = max(count + 1 - lives, 0) if count > 0 else 0.0
    return replaced[:-1], unused

"""A project's years: what it earns, what it costs, and what one more cycle would cost it."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from controller.plant.ageing import expected_life_years
from controller.plant.battery import Battery
from market.arrays import Floats
from simulator.config.economics import EconomicsSection, PerMwSection
from simulator.finance.discounting import npv, present_values
from simulator.finance.fade import Cells, cells_by_year, full_cycle_loss
from simulator.finance.funding import Funding, fund
from simulator.finance.income import VARIABLE, Basis, Leg, Source

# Keeps the count of replacements finite for an absurdly short life.
_SHORTEST_LIFE_YEARS = 0.01
# How far a price of wear may move the battery's use, either way.
_SWAY = 0.25


@dataclass(frozen=True)
class Project:
    """A battery's increment or, with `plant_mw` and the plant's sources, the whole site.

    Wear is paid for here, as fade and replacements, so no source may have it deducted. Arrays go by
    year from 0, in the money of the results: today's, unless `terms.nominal`.
    """

    battery: Battery
    terms: EconomicsSection
    sources: Sequence[Source] = (Source("total", 0.0),)
    loss_per_year: float = 0.0
    connection_mw: float = math.inf
    plant_mw: float = 0.0
    income_factor: float = 1.0  # on all income that depends on prices

    @property
    def investment(self) -> float:
        return sum(self._investments)

    @property
    def gain_per_year(self) -> float:
        """What a new battery added in its backtests, before any cost but auxiliary load."""
        return sum(source.per_year for source in self.sources if source.basis != "plant")

    @property
    def life_years(self) -> float:
        return max(float(expected_life_years(self.battery, self._use, 1)), _SHORTEST_LIFE_YEARS)

    @cached_property
    def cells(self) -> Cells:
        return cells_by_year(self.battery, self.terms, self._use, self.life_years)

    @cached_property
    def price_index(self) -> Floats:
        return (1 + self.terms.inflation) ** np.arange(self.terms.project_years + 1.0)

    @cached_property
    def all_sources(self) -> list[Source]:
        """With the payments per MW, which a battery of too few hours gets on fewer MW."""
        battery, sources = self.battery, list(self.sources)
        payments: dict[Basis, PerMwSection | None] = {
            "toll": self.terms.toll,
            "capacity_payment": self.terms.capacity_payment,
        }
        for name, keys in payments.items():
            if keys and battery.energy_mwh:
                mw = min(battery.power_mw, battery.energy_mwh / keys.hours, self.connection_mw)
                fee = Leg(keys.share * mw, keys.per_mw_year)
                sources.append(Source(name, fee.volume * fee.fixed, legs=(fee,), basis=name))
        return sources

    @cached_property
    def paths(self) -> dict[str, Floats]:
        """By source, the factor on its income. A path's last value holds."""
        given, years = self.terms.income_path, np.arange(-1, self.terms.project_years)
        return {
            s.name: np.take(given.get(s.name) or given.get(s.kind) or (1.0,), years, mode="clip")
            for s in self.all_sources
        }

    @cached_property
    def scales(self) -> dict[Basis, Floats]:
        """By a source's basis, the part of its first income that each year has."""
        terms, year = self.terms, np.arange(self.terms.project_years + 1)
        toll, running = terms.toll, 1.0 * (year > 0)
        tolled, paid = self.in_force(toll), self.in_force(terms.capacity_payment)
        kept = min(terms.availability / toll.guaranteed_availability, 1) if toll else 0
        return {
            "battery": self.merchant
            * self.cells.capacity
            * terms.availability
            * self.income_factor,
            "plant": running * (1 - terms.plant_fade) ** (year - 1.0) * self.income_factor,
            "toll": tolled * kept,
            "capacity_payment": paid * terms.availability,
            "flat": running,
        }

    @property
    def merchant(self) -> Floats:
        """The part of the battery that trades for its owner."""
        toll = self.terms.toll
        running = np.arange(self.terms.project_years + 1) > 0
        return running - self.in_force(toll) * (toll.share if toll else 0)

    def in_force(self, payment: PerMwSection | None) -> Floats:
        year = np.arange(self.terms.project_years + 1)
        return 1.0 * ((year > 0) & (year <= ((payment.years or math.inf) if payment else 0)))

    @cached_property
    def income(self) -> list[Floats]:
        """A row for each of `all_sources`."""
        return [s.at(self.paths, self._erosion(s)) * self._along(s) for s in self.all_sources]

    @cached_property
    def variable_income(self) -> Floats:
        return self.income_of(*VARIABLE)

    def income_of(self, *bases: str) -> Floats:
        rows = zip(self.all_sources, self.income, strict=True)
        return sum((row for source, row in rows if source.basis in bases), 0 * self.price_index)

    @cached_property
    def contracted_share(self) -> Floats:
        """The part of each year's income that contracts fix."""
        fixed = sum(s.contracted * self._erosion(s) * self._along(s) for s in self.all_sources)
        income = np.sum(self.income, axis=0)
        return np.asarray(np.clip(fixed / np.where(income > 0, income, np.inf), 0, 1))

    @cached_property
    def costs(self) -> dict[str, Floats]:
        """Money paid out is negative."""
        terms, (battery, plant) = self.terms, self._investments
        running = terms.running_cost_fraction * battery + terms.plant_running_fraction * plant
        cells = self.battery.cost * terms.replacement_cost_fraction * self._money
        return {
            "running_cost": -running * self.scales["flat"] * self._money,
            "investment": -self.investment * (1 - self.scales["flat"]),
            "replacement": -cells * self.cells.replaced,
            "augmentation": -cells * self.cells.added,
            "unused_life": cells * self.cells.unused,
        }

    @cached_property
    def cash_flow(self) -> Floats:
        """Before tax and debt."""
        return np.asarray(np.sum([*self.income, *self.costs.values()], axis=0))

    @property
    def npv(self) -> float:
        return self.present_value(self.cash_flow)

    def present_value(self, by_year: Floats) -> float:
        return npv(self.terms.discount_rate, by_year)

    @property
    def to_nominal(self) -> Floats:
        return self.price_index / self._money

    @cached_property
    def funding(self) -> Funding:
        costs = {name: row * self.to_nominal for name, row in self.costs.items()}
        bought = -(costs["investment"] + costs["replacement"] + costs["augmentation"])
        cash_flow = self.cash_flow * self.to_nominal
        return fund(self.terms, cash_flow, bought, costs["unused_life"], self.contracted_share)

    def lowest_cover_with(self, other: "Project") -> float:
        """Of this project's loan, if income turned out as in the `other`."""
        more = np.sum(other.income, axis=0) - np.sum(self.income, axis=0)
        cover = self.funding.cover(more * self.to_nominal, self.terms.tax_rate)
        return float(pd.Series(cover).min())

    def table(self) -> pd.DataFrame:
        """What cash_flows.csv holds."""
        terms = self.terms
        income: dict[str, Floats] = defaultdict(lambda: 0 * self.price_index)
        for source, row in zip(self.all_sources, self.income, strict=True):
            income[source.column] += row
        columns = {"capacity": self.cells.capacity, **income, **self.costs}
        if not terms.augment_below:
            del columns["augmentation"]
        columns["cash_flow"] = self.cash_flow
        columns["present_value"] = present_values(terms.discount_rate, self.cash_flow)
        columns |= self.funding.columns(terms, self.to_nominal)
        if terms.inflation:
            columns["price_index"] = self.price_index
        return (pd.DataFrame(columns) + 0.0).rename_axis("year").reset_index()

    def with_gain(self, gain_per_year: float) -> "Project":
        """The battery's sources share the difference, by their sizes."""
        own = np.array([source.basis == "battery" for source in self.sources])
        sizes = own * np.abs([source.per_year for source in self.sources])
        shares = sizes / sizes.sum() if sizes.any() else own / own.sum()
        more = (gain_per_year - self.gain_per_year) * shares
        pairs = zip(self.sources, more.tolist(), strict=True)
        return replace(self, sources=[s._replace(per_year=s.per_year + it) for s, it in pairs])

    @property
    def break_even_cost_per_kwh(self) -> float:
        """The price of cells at which NPV is zero, with the dispatch unchanged."""
        terms, cells = self.terms, self.cells
        later = terms.running_cost_fraction * self.scales["flat"]
        later += terms.replacement_cost_fraction * (cells.replaced + cells.added - cells.unused)
        kwh = 1000 * self.battery.energy_mwh * (1 + self.present_value(later * self._money))
        return self.battery.cost_per_kwh + self.npv / kwh if kwh else math.nan

    @property
    def break_even_gain(self) -> float:
        """The gain a year at which NPV is zero."""
        slope = self._npv_per_gain
        return self.gain_per_year - self.npv / slope if slope > 0 else 0.0

    @property
    def wear_cost_per_kwh(self) -> float:
        """The price of wear at which a cycle that just pays the controller leaves NPV unchanged.

        That is the NPV lost to more use each year, through fade and earlier replacements, over the
        NPV won by more gain each year. The loss steepens where replacements begin, so it is
        taken across the range of use that the price itself can bring about.
        """
        less, more = (self.loss_per_year * (1 + sway) for sway in (-_SWAY, _SWAY))
        lost = replace(self, loss_per_year=less).npv - replace(self, loss_per_year=more).npv
        per_price = (more - less) * 1000 * self.battery.energy_mwh * self._npv_per_gain
        return max(lost / per_price, 0.0) if per_price > 0 else self.battery.cost_per_kwh

    @property
    def _npv_per_gain(self) -> float:
        step = max(self.investment, 1.0)
        return (self.with_gain(self.gain_per_year + step).npv - self.npv) / step

    @property
    def _investments(self) -> tuple[float, float]:
        battery, terms = self.battery, self.terms
        own = terms.investment(battery.energy_mwh, battery.power_mw, battery.cost_per_kwh)
        return own, 1000 * self.plant_mw * (terms.plant_cost_per_kw or 0.0)

    @property
    def _use(self) -> float:
        """The life lost in a year. A toll's buyer uses all the cycles that it has paid for."""
        if not ((toll := self.terms.toll) and self.battery.energy_mwh):
            return self.loss_per_year
        beyond = toll.cycles_per_year * full_cycle_loss(self.battery) - self.loss_per_year
        return self.loss_per_year + toll.share * max(beyond, 0)

    @property
    def _money(self) -> Floats:
        """From today's prices to those of the results."""
        return self.price_index ** float(self.terms.nominal)

    def _erosion(self, source: Source) -> Floats | float:
        return 1.0 if source.name in self.terms.indexed else 1 / self.price_index

    def _along(self, source: Source) -> Floats:
        return self.paths[source.name] * self.scales[source.basis] * self._money

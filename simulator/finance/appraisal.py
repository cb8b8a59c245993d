"""From what was earned in some price years to what a project is worth, and how sure that is."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from market.arrays import Floats
from simulator.finance.discounting import DAYS_PER_YEAR, irr, payback_years
from simulator.finance.funding import returns_to_owner
from simulator.finance.income import Source, weighted_sum
from simulator.finance.intervals import Estimate, mean_of_days, mean_of_years, p90_of_one_year
from simulator.finance.project import Project


class PriceYear(NamedTuple):
    """A backtest, scaled to a year. `daily` has the battery's gain by the name of its source."""

    label: str
    weight: float
    sources: Sequence[Source]
    daily: Mapping[str, Floats]
    loss_per_year: float
    one_event: bool = False  # as under a yearly peak charge, where days say nothing of the luck

    @property
    def daily_gain(self) -> Floats:
        return np.asarray(np.sum(list(self.daily.values()), axis=0))


@dataclass(frozen=True)
class Appraisal:
    """`design` is the project but for its income and its use, which the `years` give."""

    design: Project
    years: Sequence[PriceYear]

    @cached_property
    def weights(self) -> Floats:
        weights = np.array([year.weight for year in self.years], float)
        return np.asarray(weights / weights.sum())

    @cached_property
    def project(self) -> Project:
        """On the years' weighted mean."""
        sources = weighted_sum(zip(self.weights, (y.sources for y in self.years), strict=True))
        loss = float(self.weights @ [year.loss_per_year for year in self.years])
        return replace(self.design, sources=sources, loss_per_year=loss)

    @cached_property
    def by_year(self) -> list[Project]:
        """As if every year had the prices of one."""
        return [replace(self.project, sources=year.sources) for year in self.years]

    @cached_property
    def npv(self) -> Estimate:
        project = self.project
        income = mean_of_years(self._incomes, self.weights, project.terms.project_years)
        return income.widened(self._yield_error).plus(project.npv - income.value)

    @cached_property
    def daily_worth(self) -> list[Floats]:
        """For each year's days: the present value of the battery's gain, if all were like it."""
        found = []
        for year, alike in zip(self.years, self.by_year, strict=True):
            factors = _worth_of_sources(alike)
            found.append(
                DAYS_PER_YEAR * sum(factors.get(s, 0) * gain for s, gain in year.daily.items())
            )
        return list(map(np.asarray, found))

    @property
    def bad_year(self) -> Project | None:
        """With the income that a single year exceeds nine times in ten, if that can be told."""
        if len(self.years) == 1:
            return None
        income = p90_of_one_year(self._incomes, self.weights, self._yield_error)
        return self._at_npv(self.project.npv - _variable(self.project) + income)

    def figures(self) -> dict[str, float]:
        """docs/sizing.md defines each."""
        project, terms, npv = self.project, self.design.terms, self.npv
        gains = [self._mean(year.daily_gain * DAYS_PER_YEAR) for year in self.years]
        gain = mean_of_years(gains, self.weights, terms.project_years)
        figures, expected = {"investment": project.investment}, _worth(project, gain.value)
        low = high = dict.fromkeys(expected, math.nan)
        if not math.isnan(npv.error):
            low = _worth(self._at_npv(npv.low), gain.low)
            high = _worth(self._at_npv(npv.high), gain.high)
            low["payback_years"], high["payback_years"] = (
                high["payback_years"],
                low["payback_years"],
            )
        for name, value in expected.items():
            figures |= {name: value, f"{name}_low": low[name], f"{name}_high": high[name]}
        figures["chance_of_profit"] = npv.chance_above(0)
        figures |= returns_to_owner(project.table(), terms.discount_rate)
        if bad_year := self.bad_year:
            figures |= {"gain_p50": gain.value, "gain_p90": gain.p90, "npv_p90": npv.p90}
            figures["gain_p90_one_year"] = p90_of_one_year(gains, self.weights)
            if terms.debt_fraction:
                figures["lowest_debt_cover_p90"] = project.lowest_cover_with(bad_year)
        return figures

    def outcome(self, other: Project) -> dict[str, float]:
        """The figures of `other` prices. The loan stays the one that was raised on ours."""
        figures = {"npv": other.npv, "irr": irr(other.cash_flow)}
        if self.design.terms.debt_fraction:
            figures["lowest_debt_cover"] = self.project.lowest_cover_with(other)
        return figures

    @cached_property
    def _incomes(self) -> list[Estimate]:
        """For each year: the present value of all that depends on prices, if all were like it."""
        pairs = zip(self.daily_worth, self.by_year, strict=True)
        return [self._mean(daily)._replace(value=_variable(alike)) for daily, alike in pairs]

    def _mean(self, daily: Floats) -> Estimate:
        """Where a year is one event, only the differences between years tell how sure it is."""
        if not self.years[0].one_event:
            return mean_of_days(daily)
        return Estimate(float(daily.mean()), 0.0 if self.years[1:] else math.nan)

    @property
    def _yield_error(self) -> float:
        project = self.project
        return project.terms.yield_uncertainty * abs(
            project.present_value(project.income_of("plant"))
        )

    def _at_npv(self, npv: float) -> Project:
        """With all income that depends on prices scaled so as to give that NPV."""
        project, variable = self.project, _variable(self.project)
        factor = 1 + (npv - project.npv) / variable if abs(variable) > 1e-6 else 1.0
        return replace(project, income_factor=factor)


def _variable(project: Project) -> float:
    return project.present_value(project.variable_income)


def _worth(project: Project, gain_per_year: float) -> dict[str, float]:
    return {
        "gain_per_year": gain_per_year,
        "npv": project.npv,
        "irr": irr(project.cash_flow),
        "payback_years": payback_years(project.cash_flow),
        "break_even_cost_per_kwh": project.break_even_cost_per_kwh,
    }


def _worth_of_sources(project: Project) -> dict[str, float]:
    """By the name of each of the battery's sources, the present value of one unit a year."""
    plain = replace(project, sources=[s._replace(per_year=1.0, legs=()) for s in project.sources])
    units = [project.present_value(row) for row in plain.income]
    found = {}
    for source, row, unit in zip(project.sources, project.income, units, strict=False):
        if source.legs and source.per_year:
            # Its own ratio has the prices that it follows, but is wild if its sum is near zero.
            unit = min(max(project.present_value(row) / source.per_year, 0), max(units))
        if source.basis != "plant":
            found[source.name] = unit
    return found

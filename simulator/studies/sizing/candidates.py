"""From backtests at one size, and those with no battery, to what that battery is worth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simulator.config.root import Config
from simulator.data.period import Year
from simulator.finance.appraisal import Appraisal, PriceYear
from simulator.finance.discounting import DAYS_PER_YEAR
from simulator.finance.income import Basis, Source, weighted_sum
from simulator.finance.intervals import mean_of_days
from simulator.finance.project import Project
from simulator.results.reliability import (
    earns_from_imbalance,
    estimated,
    further_markets,
    unreliable,
)
from simulator.studies.sizing.grid import Size
from simulator.studies.sizing.search import Merit
from simulator.sweep.runner import Variant
from simulator.sweep.store import Outcome

# Of its investment: however unsure a year is, more NPV than this is not given up as a tie.
_MOST_FORGONE = 0.02


@dataclass(frozen=True)
class Candidate:
    """A battery under one strategy.

    `plant` is what the site earns without it, in each price year. `objection` says why no
    recommendation may rest on this candidate, if there is a reason.
    """

    size: Size
    strategy: str
    appraisal: Appraisal
    plant: Sequence[Sequence[Source]]
    objection: str

    @property
    def project(self) -> Project:
        return self.appraisal.project

    @property
    def npv(self) -> float:
        return self.project.npv

    @property
    def plant_value(self) -> float:
        """The present value of the plant's own income under this strategy."""
        sources = weighted_sum(zip(self.appraisal.weights, self.plant, strict=True))
        plant = replace(self.project, sources=sources)
        return plant.present_value(plant.income_of("plant"))

    def figures(self) -> dict[str, Any]:
        return self.appraisal.figures() | {"excluded_because": self.objection}

    def merit_at(self, size: Size, gain_per_year: float) -> Merit:
        """Of another size and gain, if it is used as hard as this one."""
        battery = replace(self.project.battery, **size._asdict())
        project = replace(self.project, battery=battery).with_gain(gain_per_year)
        return Merit(project.npv, project.break_even_cost_per_kwh, project.investment)


def design_of(config: Config) -> Project:
    """The config's battery as a project, with no income yet."""
    return Project(config.storage(), config.economics, connection_mw=config.site().export_limit_mw)


def appraised(
    points: Sequence[Variant], alone: Sequence[Variant], weights: Mapping[Year, float]
) -> list[Candidate]:
    """One for each strategy, from a point and one with no battery for each year."""
    if not ((config := points[0].config) and all(point.outcomes for point in points)):
        return []
    found = []
    for name in points[0].outcomes:
        own, bare = ([point.outcomes[name] for point in each] for each in (points, alone))
        found.append(_candidate(config, name, own, bare, weights))
    return found


def highest(candidates: Sequence[Candidate]) -> Candidate:
    """The one with the highest NPV or, if none pays, the one that comes nearest to paying.

    The strategy is the one that makes plant and battery together worth most: a battery looks
    best beside a strategy that is poor without one.
    """
    allowed = [candidate for candidate in candidates if not candidate.objection] or candidates
    strategy = max(allowed, key=lambda c: (c.plant_value + max(c.npv, 0), c.npv)).strategy
    rivals = [candidate for candidate in allowed if candidate.strategy == strategy]
    if paying := [candidate for candidate in rivals if candidate.npv > 0]:
        return max(paying, key=lambda candidate: candidate.npv)
    # A negative break-even cost is no measure of nearness: it shrinks as the battery grows.
    return max(rivals, key=lambda c: (max(c.project.break_even_cost_per_kwh, 0), c.npv))


def rivals_of(best: Candidate, candidates: Sequence[Candidate]) -> list[Candidate]:
    return [c for c in candidates if (c.strategy, c.objection) == (best.strategy, best.objection)]


def tied(candidates: Sequence[Candidate]) -> list[Candidate]:
    """The sizes that pay and that the backtests cannot tell from the highest, the cheapest first.

    They are within one standard error of it (Breiman et al. 1984), by their daily differences.
    """
    top = highest(candidates)

    def ties(other: Candidate) -> bool:
        pairs = zip(top.appraisal.daily_worth, other.appraisal.daily_worth, strict=True)
        errors = np.nan_to_num([mean_of_days(ours - theirs).error for ours, theirs in pairs])
        error = float(np.linalg.norm(top.appraisal.weights * errors))
        return top.npv - other.npv <= min(error, _MOST_FORGONE * top.project.investment) + 0.005

    near = [other for other in rivals_of(top, candidates) if other.npv > 0 and ties(other)]
    return sorted(near, key=lambda c: (c.project.investment, -c.npv)) or [top]


def _candidate(
    config: Config,
    name: str,
    outcomes: Sequence[Outcome],
    alone: Sequence[Outcome],
    weights: Mapping[Year, float],
) -> Candidate:
    years, design = [], design_of(config)
    one_event = bool((retail := config.retail_tariff()) and retail.has_yearly_peak)
    for (year, weight), own, bare in zip(weights.items(), outcomes, alone, strict=True):
        both = ((1, _sources(config, own, "battery")), (-1, _sources(config, bare, "battery")))
        daily = {
            key: np.subtract(cash, bare.income.get(key, 0)) for key, cash in own.income.items()
        }
        loss_per_year = own.figures["life_loss"] * DAYS_PER_YEAR / year.days
        years.append(
            PriceYear(year.label, weight, weighted_sum(both), daily, loss_per_year, one_event)
        )
    allowed = config.market.deliberate_imbalance
    objection = unreliable(name, allowed)
    if not (objection or allowed) and earns_from_imbalance(
        _imbalance(outcomes),
        _imbalance(alone),
        sum(year.daily_gain.sum() for year in years),
        sum(outcome.moved_mwh for outcome in outcomes),
    ):
        objection = "earns from added imbalance"
    size = Size(design.battery.energy_mwh, design.battery.power_mw)
    plant = [_sources(config, outcome, "plant") for outcome in alone]
    return Candidate(size, name, Appraisal(design, years), plant, objection)


def _imbalance(outcomes: Sequence[Outcome]) -> dict[str, float]:
    return {key: sum(it.figures[key] for it in outcomes) for key in ("imbalance_mwh", "penalty")}


def _sources(config: Config, outcome: Outcome, basis: Basis) -> Sequence[Source]:
    """All that a backtest earned, scaled to a year."""
    market = config.market.model_dump()
    kinds, estimates = further_markets(market), estimated(market)
    sources = [
        Source(
            name,
            sum(cash),
            kinds.get(name, ""),
            name in estimates,
            tuple(outcome.legs.get(name, ())),
            # The load stays as it is while the cells fade.
            "flat" if name == "auxiliary" else basis,
        )
        for name, cash in outcome.income.items()
    ]
    return weighted_sum([(DAYS_PER_YEAR / len(next(iter(outcome.income.values()))), sources)])

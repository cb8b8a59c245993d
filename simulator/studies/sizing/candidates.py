"""From a backtest at one size, and one with no battery, to what that battery is worth."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from market.arrays import Floats, Ints
from simulator.config.root import Config
from simulator.finance.appraisal import Appraisal, appraise
from simulator.finance.discounting import DAYS_PER_YEAR, annuity_factor, npv
from simulator.finance.funding import returns_to_owner
from simulator.finance.project import Project, Source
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


@dataclass(frozen=True)
class Candidate:
    """A battery under one strategy.

    `plant_value` is the present value of the plant alone under that strategy. `objection` says why
    no recommendation may rest on this candidate, if there is a reason.
    """

    size: Size
    strategy: str
    appraisal: Appraisal
    plant_value: float
    objection: str
    daily_gain: Floats
    project: Project

    @property
    def npv(self) -> float:
        return self.appraisal.worth.npv

    def figures(self) -> dict[str, Any]:
        appraisal = self.appraisal
        figures: dict[str, Any] = {"investment": self.project.investment}
        for name, value, low, high in zip(
            appraisal.worth._fields, appraisal.worth, appraisal.low, appraisal.high, strict=True
        ):
            figures |= {name: value, f"{name}_low": low, f"{name}_high": high}
        return figures | {
            "chance_of_profit": float(appraisal.chance_of_profit),
            **returns_to_owner(appraisal.years, self.project.terms.discount_rate),
            "excluded_because": self.objection,
        }

    def merit_at(self, size: Size, gain_per_year: float) -> Merit:
        """Of another size and gain, if it is used as hard as this one."""
        battery = replace(self.project.battery, **size._asdict())
        project = replace(self.project, battery=battery)
        flows = project.cash_flows(gain_per_year, self.appraisal.loss_per_year)
        for_cells, kwh = (npv(project.terms.discount_rate, flow) for flow in flows)
        return Merit(for_cells - battery.cost_per_kwh * kwh, for_cells / kwh, project.investment)


def appraised(points: Sequence[Variant], alone: Variant, draws: Ints) -> list[Candidate]:
    return [
        _candidate(point.config, name, outcome, alone.outcomes[name], draws)
        for point in points
        for name, outcome in point.outcomes.items()
        if point.config
    ]


def best_of(candidates: Sequence[Candidate]) -> Candidate:
    """The one to buy or, if none pays, the one that comes nearest to paying.

    The strategy is the one that makes plant and battery together worth most: a battery looks
    best beside a strategy that is poor without one.
    """
    allowed = [candidate for candidate in candidates if not candidate.objection] or candidates
    strategy = max(allowed, key=lambda c: (c.plant_value + max(c.npv, 0), c.npv)).strategy
    rivals = [candidate for candidate in allowed if candidate.strategy == strategy]
    if paying := [candidate for candidate in rivals if candidate.npv > 0]:
        return max(paying, key=lambda candidate: candidate.npv)
    # A negative break-even cost is no measure of nearness: it shrinks as the battery grows.
    return max(rivals, key=lambda c: (max(c.appraisal.worth.break_even_cost_per_kwh, 0), c.npv))


def _candidate(
    config: Config, name: str, outcome: Outcome, alone: Outcome, draws: Ints
) -> Candidate:
    battery, terms = config.storage(), config.economics
    daily_gain = np.subtract(outcome.cash, alone.cash) + outcome.stock_gain / len(outcome.cash)
    # A rainflow cycle can span days; its wear is spread over them by the energy moved.
    moved_mwh = np.array(outcome.moved_mwh)
    daily_life_loss = outcome.figures["life_loss"] * moved_mwh / (moved_mwh.sum() or 1.0)
    project = Project(battery, terms, _sources(config, outcome, alone), config.contracts.optimiser)
    allowed = config.market.deliberate_imbalance
    objection = unreliable(name, allowed)
    if not (objection or allowed) and earns_from_imbalance(
        outcome.figures, alone.figures, daily_gain.sum(), moved_mwh.sum()
    ):
        objection = "earns from added imbalance"
    years = annuity_factor(terms.discount_rate, terms.project_years)
    return Candidate(
        Size(battery.energy_mwh, battery.power_mw),
        name,
        appraise(project, daily_gain, daily_life_loss, draws),
        float(np.mean(alone.cash)) * DAYS_PER_YEAR * years,
        objection,
        daily_gain,
        project,
    )


def _sources(config: Config, outcome: Outcome, alone: Outcome) -> list[Source]:
    market, years = config.market.model_dump(), len(outcome.cash) / DAYS_PER_YEAR
    kinds, estimates = further_markets(market), estimated(market)
    gains = {name: total - alone.income.get(name, 0.0) for name, total in outcome.income.items()}
    gains["day_ahead"] += outcome.stock_gain
    return [
        Source(name, gain / years, kinds.get(name, ""), name in estimates)
        for name, gain in gains.items()
    ]

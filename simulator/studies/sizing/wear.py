"""The price of wear for a sizing's backtests: what a cycle costs the NPV, not the cells' price."""

from dataclasses import replace

from simulator.finance.discounting import DAYS_PER_YEAR
from simulator.finance.fade import full_cycle_loss
from simulator.finance.project import Project

# NPV is flat around the right price, so an error of this part of the cells' price is let stand.
_TOLERANCE = 0.25


def expected_price(project: Project) -> float:
    """Before any backtest: for a battery that cycles once a day and just pays for itself."""
    project = replace(project, loss_per_year=DAYS_PER_YEAR * full_cycle_loss(project.battery))
    return _price(project.with_gain(project.break_even_gain))


def corrected_price(expected: float, first: Project) -> float:
    """At the gain and use that the first backtest showed, if that is far from what was expected."""
    price = _price(first)
    is_far = abs(price - expected) > _TOLERANCE * max(first.battery.cost_per_kwh, expected)
    return price if is_far else expected


def _price(project: Project) -> float:
    """In tenths of the cells' price, so that a small change of the economics keeps the points."""
    step = project.battery.cost_per_kwh / 10 or 1.0
    return round(round(project.wear_cost_per_kwh / step) * step, 6)

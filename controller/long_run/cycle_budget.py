"""Spending a year's cycles on its best days: a shadow price on energy drawn."""

from datetime import date
from typing import NamedTuple

import numpy as np

from controller.dispatch.kernel import schedules
from controller.dispatch.problem import DRAW_COST
from controller.long_run.planner import Terms
from controller.plant.site import Site
from controller.plant.warranty import capped, cycles_left, year_of
from market.known import Known
from market.tariff import Tariff

RECENT_DAYS = 56
# A day's bids may use at most this many days' even share of the cycles left, and at most 1/_BURST
# of them, since the days before it have promises to keep too.
_BURST = 3
_HALVINGS = 10


class Budgeted(NamedTuple):
    """The site as plans see it on one day. Both pay the shadow price."""

    bidding: Site
    delivering: Site


def budgeted(
    site: Site, tariff: Tariff, day: date, drawn_mwh: float, data: Known, sample: range
) -> Budgeted:
    """The site on `day`, with a daily cap and a shadow price from its year's remaining cycles.

    At that price, days like the rows of `sample` would just use up those cycles.
    """
    (first, last), left = year_of(site, day), cycles_left(site, day, drawn_mwh)
    days_left = max((last - max(day, first)).days + 1, 1)
    shadow_price = _shadow_price(
        site, tariff, data, sample, left * site.battery.energy_mwh / days_left
    )
    promised = left / max(days_left / _BURST, min(days_left, _BURST))
    return Budgeted(capped(site, promised, shadow_price), capped(site, left, shadow_price))


def _shadow_price(
    site: Site, tariff: Tariff, data: Known, sample: range, daily_mwh: float
) -> float:
    """The least price at which the day-ahead plan draws `daily_mwh` on average, or less."""
    timeline, battery = data.timeline, site.battery
    price, power_mw = (data.values(column, sample) for column in ("price_da", "power_mw"))
    if not (whole := np.isfinite(price + power_mw)).any():
        return 0.0
    terms = Terms(site, timeline.step_h, tariff.expected(data, range(sample.stop - 1, sample.stop)))
    conditions = terms.conditions(price[None, whole], power_mw[None, whole])
    problem = terms.problem(conditions)
    usual = problem.table[DRAW_COST].copy()
    day = np.arange(whole.sum()) // timeline.rows_per_day

    def overdraws(shadow_price: float) -> bool:
        problem.table[DRAW_COST] = usual + shadow_price
        (stored_mwh,) = schedules(problem).stored_mwh
        drawn_mwh = np.bincount(day, np.maximum(-np.diff(stored_mwh, prepend=battery.min_mwh), 0))
        total_mwh = drawn_mwh.clip(0, battery.daily_draw_mwh).sum()
        return bool(total_mwh > daily_mwh * len(day) / timeline.rows_per_day + 1e-9)

    if not overdraws(0.0):
        return 0.0
    # By ratios, so that one spike in the sample does not coarsen the answer.
    high = 2 * float(np.abs(problem.prices).max()) + 1e-6
    low = high / 1e4
    for _ in range(_HALVINGS):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if overdraws(middle) else (low, middle)
    return float(high)

"""Situations with forecasts given by hand, for testing one bidder or controller alone."""

from dataclasses import replace

import numpy as np

from controller.book import Book, Offer
from controller.dispatch.value_curve import WORTHLESS
from controller.strategy import Situation, State
from forecasting.model import LEVELS
from forecasting.outlook import Outlook, ScenarioSet
from market.bids import Curve
from market.calendar import DAY
from market.stages import DAY_AHEAD
from tests.support import FIRST_DAY, hourly_table, record_of

RECORD = record_of(hourly_table(np.zeros(72), start=f"{FIRST_DAY - DAY}T00:00Z"))


def outlook(first_row, power_mw, price, surplus_cost, shortfall_cost, noise=0.0):
    """Equally likely scenarios, given as rows of `power_mw` or `price`."""
    arrays = np.broadcast_arrays(
        *map(np.atleast_2d, (power_mw, price, surplus_cost, shortfall_cost))
    )
    power_mw, price, below, above = (np.array(values, float) for values in arrays)
    weights = np.full(len(price), 1 / len(price))
    return Outlook(
        range(first_row, first_row + price.shape[1]),
        weights,
        power_mw,
        np.ascontiguousarray(np.quantile(power_mw, LEVELS, axis=0).T),
        *(values.mean(axis=0) for values in (price, price - below, price + above, below, above)),
        np.full(price.shape[1], 0.5),
        ScenarioSet(
            weights,
            power_mw,
            price,
            below,
            above,
            0 * price + noise,
            np.array([power_mw.min(axis=0), power_mw.max(axis=0)]),
        ),
    )


def book_of(day, position_mwh, schedule_mwh=()):
    round_ = DAY_AHEAD.round(RECORD.timeline, day)
    offer = Offer([Curve.fixed(mwh) for mwh in position_mwh], schedule_mwh)
    return Book().offered(round_, offer).cleared(RECORD.timeline, round_, np.zeros(24))


def at_gate(
    site, power_mw, price, surplus_cost=30, shortfall_cost=30, terminal=WORTHLESS, noise=0.0
):
    """The first gate of a run. The arrays cover the 24 hours of the delivery day."""
    arrays = np.broadcast_arrays(
        *map(np.atleast_2d, (power_mw, price, surplus_cost, shortfall_cost))
    )
    made = outlook(12, *(np.pad(values, ((0, 0), (12, 0)), "edge") for values in arrays), noise)
    known = RECORD.as_of(RECORD.timeline.calendar.gate(FIRST_DAY))
    state = State.opening(site.battery.initial_mwh)
    gate = DAY_AHEAD.round(RECORD.timeline, FIRST_DAY)
    return Situation(known, site, state, FIRST_DAY, lambda: made, lambda day: terminal, print, gate)


def in_real_time(
    site,
    position_mwh,
    power_mw,
    price,
    surplus_cost=30,
    shortfall_cost=30,
    schedule_mwh=(),
    terminal=WORTHLESS,
):
    """The last `len(position_mwh)` hours of a day."""
    done = 24 - len(position_mwh)
    made = outlook(
        24 + done, power_mw, price + np.zeros(len(position_mwh)), surplus_cost, shortfall_cost
    )
    schedule_mwh = (0,) * done + tuple(schedule_mwh) if schedule_mwh else ()
    book = book_of(FIRST_DAY, (0,) * done + tuple(position_mwh), schedule_mwh)
    state = replace(State.opening(site.battery.initial_mwh), book=book)
    known = RECORD.as_of(RECORD.timeline.start(24 + done))
    return Situation(known, site, state, FIRST_DAY, lambda: made, lambda day: terminal, print)

"""The reserve products of a valuation, and what each pays."""

from datetime import date
from typing import NamedTuple

import numpy as np

from controller.plant.site import Site
from controller.reserve import room_mw
from forecasting.long_run.seasons import by_day, in_slots
from market.arrays import Floats
from market.calendar import DAY
from market.errors import InputError
from market.markets import Markets
from market.stages import Reserve
from simulator.config.loading import load_config
from simulator.data.inputs import Inputs
from simulator.data.markets import check_prices, check_rules

_CERTAIN = (
    "Reserve prices are taken to be known in advance, every offer to be accepted, and none to be "
    "called. A backtest has to bid for them."
)


class Products(NamedTuple):
    """Prices are per MW and hour, by day and slot, and zero where a market did not take place."""

    prices: dict[Reserve, Floats]
    notes: list[str]


def reserve_for(inputs: Inputs, site: Site, first: date, days: int, slots: int) -> Products:
    """Those of `market.reserve`, or else of `value.reserve`."""
    config, known, last = inputs.config, inputs.record.in_hindsight(), first + (days - 1) * DAY
    columns = config.value.reserve.stages()
    if markets := config.markets().reserves:
        if columns:
            raise InputError("market.reserve and value.reserve both name products; keep one.")
        if config.plant:
            check_rules(
                load_config(config, {"market.intraday": None}), inputs.timeline, first, last
            )
        check_prices(Markets(reserves=markets), inputs.record, first, last)
        columns = {stage: stage.price_column for stage in markets}

    # The hour that a clock change skips repeats the one before it.
    rows = np.ones((1, len(inputs.timeline.span(first, last))))
    exists = np.isfinite(in_slots(inputs.timeline, rows, first, last, slots)).ravel()
    source = np.maximum.accumulate(np.where(exists, np.arange(len(exists)), exists.argmax()))

    def recorded(column: str) -> Floats:
        if column not in known.columns:
            return np.full((days, slots), np.nan)
        values = by_day(known, column, first, last, slots).ravel()
        return np.asarray(values[source]).reshape(days, slots)

    prices, notes = {}, [_CERTAIN] * bool(columns)
    for stage, column in columns.items():
        price = recorded(column)
        if empty := int(np.isnan(price).all(axis=1).sum()):
            notes.append(f"{column} is empty on {empty} of the days, so nothing is sold on them.")
        if stage.lot_mw and not stage.in_lots(room_mw(site, stage, {})) > 0:
            notes.append(f"No {stage.name} is sold: the site has room for less than one lot.")
            price[:] = np.nan
        if stage.pay_as_bid:
            mean = recorded(stage.mean_price_column)
            if (np.isfinite(price) & np.isnan(mean)).any():
                notes.append(
                    f"Where {stage.mean_price_column} is missing, {stage.name} is paid the highest "
                    "accepted bid, which no bidder gets every time."
                )
            price = np.where(np.isnan(mean), price, np.minimum(mean, price))
        prices[stage] = np.nan_to_num(price)
    return Products(prices, notes)

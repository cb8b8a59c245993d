"""What the calls of a reserve product do to a battery, and what they pay, for each MW held."""

from typing import NamedTuple

import numpy as np

from market.known import Known
from market.stages import Reserve

_DAYS, _LEAST_DAYS, _LEVEL, _TAIL = 28, 3, 0.95, 0.005
# As in Germany: one-way reserve is called for 5 % of its MW. Over w hours, 19 spells in 20
# stay within this many times w ** 0.75 MWh for each MW of that mean, and of zero for FCR.
_TYPICAL_PART, _TYPICAL_ONE_WAY_H, _TYPICAL_BOTH_WAYS_H = 0.05, 0.14, 0.065


class Calls(NamedTuple):
    """Parts are of the MW held, upward positive. Hours are MWh for each MW held."""

    mean: float = 0.0
    up_h: float = 0.0  # what calls may draw beyond their mean before a trade can follow
    down_h: float = 0.0  # and put in
    up_part: float = 0.0  # the power that it takes to undo upward calls, their mean included
    down_part: float = 0.0
    swing: float = 0.0  # their mean distance from the mean
    pay: float = 0.0  # per MW and hour, beside `indexed` × `mean` × the day-ahead price
    indexed: float = 0.0


NO_CALLS = Calls()


def expected_calls(known: Known, stage: Reserve, rows_to_trade: int) -> Calls:
    """From the last weeks. With no record, room is kept for typical calls, but none is expected."""
    timeline, column = known.timeline, stage.activation_column
    hours = rows_to_trade * timeline.step_h
    stop = known.count(column) if column in known.columns else 0
    rows = range(max(stop - _DAYS * timeline.rows_per_day, 0), stop)
    if len(rows) < _LEAST_DAYS * timeline.rows_per_day:
        margin_h = _TYPICAL_BOTH_WAYS_H * hours**0.75
        if stage.direction != "both":
            margin_h = _TYPICAL_PART * hours + _TYPICAL_ONE_WAY_H * hours**0.75
        up_h, down_h = margin_h * stage.up, margin_h * stage.down
        return Calls(0.0, up_h, down_h, up_h / hours, down_h / hours)

    part = np.nan_to_num(known.values(column, rows))
    sums = (part - (mean := float(part.mean()))).cumsum() * timeline.step_h
    spells = sums[rows_to_trade:] - sums[:-rows_to_trade]
    down_h, up_h = (np.quantile(spells, [1 - _LEVEL, _LEVEL]) * [-1, 1]).clip(0).tolist()
    parts = max(up_h / hours + mean, 0.0) * stage.up, max(down_h / hours - mean, 0.0) * stage.down
    swing = float(np.abs(part - mean).mean())
    return Calls(mean, up_h, down_h, *parts, swing, *_pay(known, stage, rows))


def _pay(known: Known, stage: Reserve, rows: range) -> tuple[float, float]:
    """`Calls.pay` and `Calls.indexed`, from a regression of the price paid on the day-ahead one."""
    part, price = known.values(stage.activation_column, rows), known.values("price_da", rows)
    paid = np.where(
        part > 0, *(known.values(c, rows) for c in ("price_surplus", "price_shortfall"))
    )
    if stage.energy_price_column in known.columns:
        paid = np.where(np.isnan(own := known.values(stage.energy_price_column, rows)), paid, own)
    if (called := np.isfinite(part + price + paid) & (part != 0)).sum() < 2:
        return 0.0, 1.0
    part, price, paid = part[called], price[called], paid[called]
    # One spike would otherwise set a month's bids.
    paid = paid.clip(*np.quantile(paid, [_TAIL, 1 - _TAIL]))
    (spread, joint), _ = np.cov(price, paid, aweights=np.abs(part), ddof=0)
    indexed = float(np.clip(joint / (spread + 1e-9), 0, 1))
    return float(part @ (paid - indexed * price)) / len(rows), indexed

"""The forecasts at the gates of further markets, as S5 gets them, and the naive ones to beat."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from forecasting.fitting.regression import carried
from forecasting.markets.forecaster import MarketForecaster
from forecasting.markets.intraday import HISTORY_DAYS
from forecasting.model import LEVELS
from forecasting.price.history import by_clock
from market.arrays import Floats
from market.calendar import days
from market.errors import InputError
from market.known import Known, Publication, Record
from market.stages import Reserve, Round, Stage
from market.table import IMBALANCE_PRICES
from simulator.config.loading import load_config
from simulator.data.inputs import Inputs
from simulator.data.markets import check_prices, check_rules
from simulator.engine.forecasts import Forecasts

_NAIVE_REACH_DAYS = 60


@dataclass
class Issued:
    """One column's forecasts over the period. NaN where there was no gate, or no distribution."""

    column: str
    model: str
    point: Floats
    naive: Floats
    quantiles: Floats
    market: str | None = None
    fallbacks: Counter[str] = field(default_factory=Counter)

    @classmethod
    def empty(cls, column: str, model: str, count: int, market: str | None = None) -> "Issued":
        point, naive = np.full((2, count), np.nan)
        return cls(column, model, point, naive, np.full((count, len(LEVELS)), np.nan), market)


def later_forecasts(
    inputs: Inputs,
    forecasts: Forecasts,
    power: Issued | None,
    day_done: Callable[[], None],
) -> dict[str, Issued]:
    """Each further market's price, and power at each intraday gate, by their keys in the scores.

    `power` is the day-ahead forecast.
    """
    record = _with_imbalance_prices(inputs)
    first = inputs.rows.start
    count = len(inputs.rows)
    markets, models = inputs.config.markets(), forecasts.models()
    stages = markets.further
    kinds = {"blocks": markets.reserves, "gap": markets.auctions, "drift": markets.continuous}
    model_of = {stage: model for model, alike in kinds.items() for stage in alike}
    prices = {s: Issued.empty(s.price_column, model_of[s], count, s.name) for s in stages}
    powers = {
        stage: Issued.empty("power_mw", power.model, count, stage.name)
        for stage in markets.intraday
        if power
    }
    for day in days(inputs.first_day, inputs.last_day):
        rounds = (round_ for stage in stages for round_ in stage.rounds(inputs.timeline, day))
        for round_ in sorted(rounds, key=lambda round_: round_.gate):
            known, stage, rows = record.as_of(round_.gate), round_.stage, round_.rows
            part = slice(rows.start - first, rows.stop - first)
            if isinstance(stage, Reserve):
                _reserve(prices[stage], part, models.markets, known, stage, day)
            else:
                _intraday(prices[stage], part, models.markets, known, round_)
            if power and stage in powers:
                outlook = models.outlook(known, day, at_gate=False)
                ahead = np.subtract(rows, outlook.rows.start)
                powers[stage].point[part] = np.quantile(
                    outlook.power_mw[:, ahead],
                    0.5,
                    0,
                    weights=outlook.weights,
                    method="inverted_cdf",
                )
                powers[stage].naive[part] = power.point[part]
        day_done()
    by_key = {issued.column: issued for issued in prices.values()}
    return by_key | {f"power_mw_{stage.name}": issued for stage, issued in powers.items()}


def further_stages(inputs: Inputs) -> Sequence[Stage]:
    """Those of the config, checked against its data."""
    config, period = inputs.config, (inputs.first_day, inputs.last_day)
    if not (stages := config.markets().further):
        return []
    if config.market.intraday and "price_da" not in inputs.record.columns:
        raise InputError(
            "Intraday prices are forecast from price_da, which the data lacks. Add it, or set "
            "market.intraday to null."
        )
    # Whether the plant may sell reserve has no bearing on its price.
    check_rules(load_config(config, {"market.reserve": None}), inputs.timeline, *period)
    check_prices(config.markets(), inputs.record, *period)
    return stages


def _with_imbalance_prices(inputs: Inputs) -> Record:
    """An outlook also has imbalance costs. They are not scored, so their columns may be empty."""
    record = inputs.record
    if not (missing := [column for column in IMBALANCE_PRICES if column not in record.columns]):
        return record
    table = record.table(range(len(inputs.table)))
    publications = record.publications | dict.fromkeys(missing, Publication())
    return Record(table.reindex(columns=[*table, *missing]), inputs.timeline, publications)


def _intraday(
    issued: Issued, part: slice, markets: MarketForecaster, known: Known, round_: Round
) -> None:
    stage, day, rows, *_ = round_
    within = np.subtract(rows, known.timeline.rows(day).start)
    issued.point[part] = markets.expected(known, stage, rows)
    issued.naive[part] = markets.last_price(known, day, before=stage)[within]
    if round_.number:
        return
    deviations = markets.deviations(known, stage, day, 2 * HISTORY_DAYS)
    if deviations is None:
        issued.fallbacks["the last price"] += 1
    if stage.takes_price_limits:  # Otherwise nothing needs its spread.
        spread = 0.0 if deviations is None else np.quantile(deviations[:, within], LEVELS, axis=0).T
        issued.quantiles[part] = issued.point[part, None] + spread


def _reserve(
    issued: Issued, part: slice, markets: MarketForecaster, known: Known, stage: Reserve, day: date
) -> None:
    if (made := markets.reserve(known, stage, day)) is None:
        issued.fallbacks["no forecast"] += 1
        return
    (past,) = by_clock(known, (stage.price_column,), day, _NAIVE_REACH_DAYS)
    issued.point[part], issued.quantiles[part] = made.quantiles[:, 49], made.quantiles
    issued.naive[part] = carried(past)[-1, known.timeline.slots(known.timeline.rows(day))]
    issued.fallbacks.update(filter(None, [made.fallback]))

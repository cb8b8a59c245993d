"""Issue the forecasts of every gate over a period, with no strategy, and score them."""

from collections.abc import Callable
from dataclasses import asdict
from itertools import count

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from forecasting.model import Forecast
from forecasting.scoring import persistence, scored
from market.arrays import Bools, Floats
from market.calendar import DAY, days
from market.errors import InputError
from market.sun import clear_sky
from market.table import LOAD
from simulator.config.root import Config
from simulator.data.inputs import Inputs, prepare
from simulator.data.stand_ins import is_battery_alone
from simulator.engine.forecasts import Forecasts, forecast_settings
from simulator.results.result import Result
from simulator.studies.market_skill import Issued, further_stages, later_forecasts

_NAIVE_DAYS = {"power_mw": 1, "price_da": 7, LOAD: 7}
_DECIMALS = 6


def issue_forecasts(
    config: Config,
    table: pd.DataFrame | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Result:
    """Forecast `power_mw`, `price_da` and the load, where the data has them, and further markets.

    The table `outcomes` sets each forecast beside the naive one and what happened.
    """
    inputs = prepare(config, table, needs=())
    columns, forecasts = _columns_to_forecast(inputs), Forecasts(forecast_settings(config))
    stages, period = further_stages(inputs), days(inputs.first_day, inputs.last_day)
    steps, done = len(period) * (len(columns) + bool(stages)), count(1)

    def day_done() -> None:
        if progress:
            progress(next(done), steps)

    with threadpool_limits(1):
        issued = {column: _day_ahead(inputs, forecasts, column, day_done) for column in columns}
        if stages:
            power = None if is_battery_alone(config) else issued.get("power_mw")
            issued |= later_forecasts(inputs, forecasts, power, day_done)
    times, warnings = inputs.timeline.times(inputs.rows), list(inputs.warnings)
    outcomes: dict[str, Floats] = {}
    tables, scores = {}, {}
    for key, made in issued.items():
        actual, quantiles = inputs.record.values(made.column, inputs.rows), made.quantiles
        actual[np.isnan(made.point)] = np.nan
        uncertain = np.isfinite(quantiles[:, 0])
        if key in ("power_mw", LOAD):
            uncertain = uncertain if key == LOAD else _uncertain(inputs, actual)
            levels = [f"q{n:02d}" for n in range(1, 100)]
            tables[key.removesuffix("_mw")] = pd.DataFrame(quantiles, times, levels)
        elif key == "price_da":
            tables[key] = pd.DataFrame({"forecast": made.point}, times)
        figures = asdict(scored(Forecast(made.point, quantiles), actual, made.naive, uncertain))
        scores[key] = {"model": made.model, **figures, "fallback_days": dict(made.fallbacks)}
        scores[key] |= {"market": made.market} if made.market else {}
        outcomes |= {
            key: actual,
            f"{key}_point": made.point,
            f"{key}_q10": quantiles[:, 9],
            f"{key}_q90": quantiles[:, 89],
            f"{key}_naive": made.naive,
        }
        warnings += _warnings(key, made, actual)
    tables["outcomes"] = pd.DataFrame(outcomes, times)
    figures = {"scores": scores, "warnings": warnings}
    return Result("forecast", inputs, figures, tables, dict.fromkeys(tables, _DECIMALS))


def _columns_to_forecast(inputs: Inputs) -> list[str]:
    table, timeline = inputs.table, inputs.timeline
    columns = [column for column in _NAIVE_DAYS if column in table]
    if not columns:
        raise InputError(
            f"The data has neither power_mw nor price_da; it has {', '.join(table) or 'nothing'}. "
            "Rename the column to forecast, or map it under `data` (see docs/data.md)."
        )
    first, last = timeline.day_of(0), timeline.day_of(len(table) - 1)
    if inputs.first_day < first or inputs.last_day > last + DAY:
        raise InputError(
            f"The period is {inputs.first_day} to {inputs.last_day}, but the data runs from "
            f"{first} to {last}. Set period.start and period.end within it, or to the day after."
        )
    return columns


def _day_ahead(
    inputs: Inputs, forecasts: Forecasts, column: str, day_done: Callable[[], None]
) -> Issued:
    models, is_power = forecasts.models(), column != "price_da"
    record, name = {
        "power_mw": (models.forecaster.power, models.names[0]),
        "price_da": (models.forecaster.price, models.names[1]),
        LOAD: (models.load, inputs.config.forecast.load.replace("auto", "profile")),
    }[column]
    issued = Issued.empty(column, name, len(inputs.rows))
    for day in days(inputs.first_day, inputs.last_day):
        known = inputs.record.as_of(inputs.timeline.calendar.gate(day))
        made = record.at_gate(known, day)
        part = np.subtract(inputs.timeline.rows(day), inputs.rows.start)
        issued.point[part] = made.quantiles[:, 49] if is_power else made.point
        issued.quantiles[part] = made.quantiles
        issued.naive[part] = persistence(known, column, day, _NAIVE_DAYS[column])
        issued.fallbacks.update(filter(None, [made.fallback]))
        day_done()
    return issued


def _uncertain(inputs: Inputs, power_mw: Floats) -> Bools:
    """Always, but at a solar plant: when the sun is up or, with no position, when it produced."""
    if inputs.config.plant and inputs.config.plant.kind != "solar":
        return np.ones(len(power_mw), bool)
    if (position := inputs.config.position()) is None:
        return power_mw > 0
    return clear_sky(inputs.timeline.times(inputs.rows), inputs.timeline.step_s, *position) > 0


def _warnings(key: str, issued: Issued, actual: Floats) -> list[str]:
    found = [
        f"{key}: the model had too little to learn from on {times} of the days, and gave {rule}."
        for rule, times in issued.fallbacks.items()
    ]
    forecast = np.isfinite(issued.point)
    if key == issued.column and (missing := int(np.isnan(actual[forecast]).sum())):
        found.append(
            f"{key} is empty in {missing:,} of the period's {forecast.sum():,} intervals. "
            "They are forecast but not scored."
        )
    return found

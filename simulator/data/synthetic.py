"""A made-up market and plant: clouds, forecast errors, evening peaks and negative noons."""

import math
from datetime import date

import numpy as np
import pandas as pd
import scipy
from scipy.special import expit

from market.arrays import Floats
from market.calendar import DAY, Timeline
from market.errors import InputError
from market.generators import Kind
from market.sun import clear_sky
from simulator.config.root import Config
from simulator.data.synthetic_markets import market_columns

_HISTORY_DAYS = 60
_FIRST_DAY, _DAYS = date(2025, 5, 1), 28
_MOST_YEARS, _MOST_INTERVALS = 30, 1_100_000
_POSITION = (50.5, 10.5)


def synthetic_table(config: Config) -> pd.DataFrame:
    """Data for the config's period and plant, with two months of history, drawn from its seed."""
    first = config.period.start or min(_FIRST_DAY, config.period.end or _FIRST_DAY)
    last = config.period.end or first + (_DAYS - 1) * DAY
    calendar, plant = config.calendar(), config.plant
    step_s = 60 * math.gcd(60, *config.market.product_lengths.values())
    most_days = min(round(_MOST_YEARS * 365.25), _MOST_INTERVALS * step_s // 86400)
    if (last - first).days > most_days:
        raise InputError(
            f"The period is {first} to {last}, but synthetic data has a limit of {_MOST_YEARS} "
            f"years and {_MOST_INTERVALS:,} intervals. End it by {first + most_days * DAY}."
        )
    timeline = Timeline(calendar, calendar.instant(first - _HISTORY_DAYS * DAY), step_s)
    rows = range(timeline.rows(last).stop)
    position = config.position() or _POSITION
    sun = clear_sky(timeline.times(rows), step_s, *position) / 1000
    columns, by_kind = _draw(timeline, rows, sun, config)
    for each in config.generators():
        peak_mw = (each.capacity_mw or 0.0) / (plant.power_scale or 1) if plant else 10.0
        for name, share in zip(
            (each.column, each.forecast_column), by_kind[each.kind], strict=True
        ):
            columns[name] = peak_mw * share.clip(0, 1)
    return pd.DataFrame(columns, index=timeline.times(rows)).round(3)


def _draw(
    timeline: Timeline, rows: range, sun: Floats, config: Config
) -> tuple[dict[str, Floats], dict[Kind, tuple[Floats, Floats]]]:
    """The market's columns, and each kind's output and forecast as shares of its capacity."""
    streams = np.random.default_rng(config.seed)

    def drift(memory_h: float) -> Floats:
        """Standard normal noise that forgets over `memory_h`, the same however long it runs."""
        keep = np.exp(-timeline.step_h / memory_h)
        shocks = streams.spawn(1)[0].standard_normal(len(rows))
        return np.asarray(scipy.signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], shocks))

    def output(clearness: Floats) -> Floats:
        return sun * (0.12 + 0.88 * expit(clearness))

    local = timeline.local_times(rows)
    hour = local.hour.to_numpy() + local.minute.to_numpy() / 60

    def peak(at_h: float, width_h: float) -> Floats:
        return np.exp(-0.5 * ((hour - at_h) / width_h) ** 2)

    sky, surprise = 0.7 + 1.5 * drift(30), drift(7)
    local_sky = sky + 0.4 * drift(12)
    solar_forecast_mw = 52_000 * output(0.6 * sky + 0.3)
    solar_error_mw = 52_000 * output(0.6 * sky + 0.3 + 0.2 * surprise) - solar_forecast_mw
    windiness = drift(40)
    wind_mw = 42_000 * expit(1.1 * windiness - 0.9)
    load_mw = 42_000 + 14_000 * peak(11, 4) + 13_000 * peak(19, 2.5) + 900 * drift(60)
    load_mw *= np.where(local.day_of_week >= 5, 0.86, 1.0)

    residual_gw = (load_mw - solar_forecast_mw - wind_mw) / 1000
    scarcity = 2.5 * np.maximum(residual_gw - 38, 0) ** 1.25
    price = 3.0 * residual_gw + scarcity - 8 + 18 * peak(20, 1.5) + 8 * drift(20) + 5 * drift(2)
    price = np.where(price < 0, 0.6 * price, price)
    shortage = drift(2.5) - solar_error_mw / 1500
    spread = 24 * shortage + 2 * shortage**3
    solar = output(local_sky + 0.55 * surprise + 0.45 * drift(1)), 1.04 * output(local_sky)
    expected_ms = 7.5 * np.exp(0.36 * windiness + 0.2 * drift(14))
    speed_ms = expected_ms + 1.2 * drift(7) + 0.5 * drift(1)
    # Run-of-river, with a little storage for the evening.
    flow = 0.55 + 0.15 * drift(300) + 0.2 * peak(19, 2.5)
    by_kind: dict[Kind, tuple[Floats, Floats]] = {
        "solar": solar,
        "wind": (_farm_share(speed_ms), 1.04 * _farm_share(expected_ms)),
        "other": (flow + 0.04 * drift(10), flow),
    }
    columns = {
        "price_da": price,
        "price_surplus": price + np.minimum(spread, 0),
        "price_shortfall": price + np.maximum(spread, 0),
        "load_forecast_mw": load_mw,
        "solar_forecast_mw": solar_forecast_mw,
        "wind_forecast_mw": wind_mw,
    }
    return columns | market_columns(config.stages(), timeline, columns, drift), by_kind


def _farm_share(speed_ms: Floats) -> Floats:
    """A farm's power curve: nothing below about 3 m/s, and all that it has from about 13."""
    return np.asarray((1.06 * expit(0.7 * (speed_ms - 8.3)) - 0.03).clip(0, 1))

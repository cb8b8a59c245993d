"""Small tables and configs that many tests build on."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from market.calendar import Calendar, Timeline
from market.known import Record, usual_publication
from simulator.config.loading import load_config
from simulator.data.inputs import prepare
from simulator.engine.backtest import simulate

FIRST_DAY = date(2024, 1, 10)

PLAIN = {
    "plant": {"capacity_mw": 10, "export_limit_mw": 10, "import_limit_mw": 10},
    "battery": {
        "energy_mwh": 2,
        "power_mw": 1,
        "charge_efficiency": 1,
        "discharge_efficiency": 1,
        "soc_min": 0,
        "soc_max": 1,
        "soc_initial": 0,
        "grid_charging": True,
        "cost_per_kwh": 0,
    },
    "market": {"timezone": "UTC"},
    "controller": {"terminal": "none"},
    "strategies": ["oracle"],
}

SYNTHETIC = {
    "synthetic": True,
    "period": {"start": "2025-05-01", "end": "2025-05-03"},
    "plant": {"capacity_mw": 10, "latitude": 50.5, "longitude": 10.5},
    "battery": {"energy_mwh": 10, "power_mw": 5},
    "market": {"timezone": "Europe/Berlin"},
    "controller": {"scenarios": 5},
}


def hourly_table(prices, power_mw=0.0, spread=1000.0, minutes=60, start=f"{FIRST_DAY}T00:00Z"):
    """Hourly values, repeated at a shorter step if asked. Imbalance costs `spread` either way."""
    prices = np.asarray(prices, float)
    columns = {
        "power_mw": np.broadcast_to(power_mw, prices.shape),
        "price_da": prices,
        "price_surplus": prices - spread,
        "price_shortfall": prices + spread,
    }
    columns = {name: np.repeat(values, 60 // minutes) for name, values in columns.items()}
    times = pd.date_range(
        start, periods=len(columns["price_da"]), freq=f"{minutes}min", name="time"
    )
    return pd.DataFrame(columns, index=times, dtype=float)


def backtest(table, overrides=None, own=None):
    """The oracle on a lossless, wear-free battery of 2 MWh and 1 MW, unless overridden."""
    last = FIRST_DAY + timedelta((table.index[-1].date() - FIRST_DAY).days)
    period = {"period": {"start": FIRST_DAY, "end": last}}
    return simulate(prepare(load_config(PLAIN | period, overrides), table), own=own)


def synthetic_inputs(overrides=None, table=None):
    return prepare(load_config(SYNTHETIC, overrides), table)


def record_of(table, timezone="UTC"):
    calendar = Calendar(timezone)
    step_s = int((table.index[1] - table.index[0]).total_seconds())
    timeline = Timeline(calendar, int(table.index[0].timestamp()), step_s)
    return Record(table, timeline, {name: usual_publication(name, calendar, 1) for name in table})


def reward_of(revenue, delivered_mwh):
    """The area under a `Revenue`'s prices, from no delivery to this one."""
    bends = (
        drop * (np.minimum(delivered_mwh, at) - np.minimum(0, at)) for at, drop in revenue.kinks
    )
    return revenue.price * delivered_mwh + sum(bends)


def issues_of(power_mw, error_per_hour=0.01):
    """Rows of a vendor who forecasts two days ahead every six hours, worse with the lead."""
    first = power_mw.index[0].floor("D") - pd.Timedelta("22h 50min")
    issued, lead_h = np.meshgrid(range(len(power_mw) // 6 + 4), range(1, 49), indexing="ij")
    issued = first + pd.to_timedelta(6 * issued.ravel(), "h")
    times = issued.floor("h") + pd.to_timedelta(lead_h.ravel(), "h")
    error = np.random.default_rng(1).normal(0, error_per_hour * lead_h.ravel())
    values = (power_mw.reindex(times).to_numpy() * (1 + error)).clip(0).round(4)
    return pd.DataFrame({"issued": issued, "time": times, "power_forecast_mw": values}).dropna()

"""A made-up factory with solar on its roof, and a config for it."""

import numpy as np
import pandas as pd

from market.sun import clear_sky
from simulator.config.loading import load_config
from simulator.data.inputs import prepare
from simulator.engine.backtest import simulate

ZONE = "Europe/Berlin"
KEYS = {
    "period": {"start": "2025-03-29", "end": "2025-04-02"},
    "plant": {"capacity_mw": 0.2, "import_limit_mw": 0.8, "latitude": 50.5, "longitude": 10.5},
    "battery": {"energy_mwh": 0.3, "power_mw": 0.15, "grid_charging": True, "soc_initial": 0.5},
    "market": {"timezone": ZONE},
    "retail": {
        "import": {"spot": 1, "per_mwh": 60},
        "export": {"spot": 1},
        "peaks": [{"per_mw": 12000, "period": "month"}],
    },
}
IN_MARKETS = {"retail": None, "market.assumed_imbalance_spread": 30}


def factory(first="2025-03-01", stop="2025-04-05", minutes=60):
    """It takes 0.1 MW, and 0.3 on weekdays from 07:00 to 17:00, with 0.1 more at 08:00."""
    local = pd.date_range(first, stop, freq=f"{minutes}min", tz=ZONE, inclusive="left")
    random, hour, times = np.random.default_rng(3), local.hour, local.tz_convert("UTC")
    working = (local.day_of_week < 5) * (0.2 * ((hour >= 7) & (hour < 17)) + 0.1 * (hour == 8))
    price = 80 + 50 * np.cos((hour - 19) * np.pi / 6) + random.normal(0, 10, len(local))
    cloud = random.uniform(0.2, 1, 400)[local.day_of_year]
    sun = clear_sky(times, 60 * minutes, 50.5, 10.5)
    columns = {
        "site_load_mw": (0.1 + working + random.normal(0, 0.008, len(local))).round(3),
        "power_mw": (0.2 * cloud * sun / sun.max()).round(3),
        "price_da": np.round(price, 2),
    }
    return pd.DataFrame({k: np.asarray(v) for k, v in columns.items()}, times.rename("time"))


def site_inputs(overrides=None, table=None):
    return prepare(load_config(KEYS, overrides), factory() if table is None else table)


def run_site(overrides=None, table=None):
    return simulate(site_inputs(overrides, table))

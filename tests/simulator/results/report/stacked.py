"""One day of a battery in four markets, to be worked by hand.

At noon it sells 3 MWh day-ahead at 50, buys 2 back at 40, and 1 at an index of 45 with a fee of 1.
Reserve clears at 10. It wins 1 MW of the 2 that it offers for the morning, and loses the afternoon.
At 03:00, half of that MW is called, and paid 80.
"""

import pandas as pd

from controller.book import Offer
from controller.plant.site import Command
from controller.strategy import Strategy
from market.bids import Curve
from simulator.engine.backtest import backtest

_NOON_MW = {"day_ahead": 3, "early": -2, "index": -1}
_CONFIG = {
    "period": {"start": "2025-05-05", "end": "2025-05-05"},
    "plant": {"capacity_mw": 0, "export_limit_mw": 5, "import_limit_mw": 5},
    "battery": {
        "energy_mwh": 10,
        "power_mw": 5,
        "soc_min": 0,
        "soc_initial": 0.5,
        "discharge_efficiency": 1,
        "cost_per_kwh": 0,
        "grid_charging": True,
    },
    "market": {
        "timezone": "UTC",
        "intraday": {"index": {"lead_minutes": 60, "fee_per_mwh": 1}, "early": {"gate": "15:00"}},
        "reserve": {"up": {"gate": "09:00", "direction": "up", "block_hours": 12}},
    },
    "strategies": ["S0"],
}


class _Trader:
    def bid(self, situation):
        if situation.stage == "up":
            return Offer([Curve((5, 20), (1, 2)), Curve((20,), (1,))])
        noon_mw = _NOON_MW[situation.stage]
        return Offer([Curve.fixed(noon_mw * (rows[0] % 24 == 12)) for rows in situation.products])

    def command(self, situation):
        return Command()


def write_stacked(folder, overrides=None, calls=True):
    times = pd.date_range("2025-05-01", periods=5 * 24, freq="h", tz="UTC", name="time")
    prices = {"da": 50, "surplus": 30, "shortfall": 70, "early": 40, "index": 45}
    prices |= {"up": 10, "up_energy": 80}
    table = pd.DataFrame({f"price_{name}": float(price) for name, price in prices.items()}, times)
    if calls:
        table["activation_up"] = 0.5 * (times.hour == 3)
    trader = _Trader()
    own = Strategy(trader, trader, bidders=dict.fromkeys(("early", "index", "up"), trader))
    backtest(_CONFIG, table, own={"own": own}, overrides=overrides).write(folder)

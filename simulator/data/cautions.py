"""Settings and data that are allowed, but change what the figures mean."""

import pandas as pd

from market.table import LOAD, PRICES
from simulator.config.currency import CELLS, euro_costs
from simulator.config.root import Config

# Australia, New Zealand, Singapore, the Philippines and Alberta.
_REAL_TIME_ONLY = (
    "Australia/",
    "Etc/GMT-10",
    "Pacific/Auckland",
    "Asia/Singapore",
    "Asia/Manila",
    "America/Edmonton",
)


def no_auction(timezone: str) -> str:
    """A caution, where prices are set only as the power is dispatched."""
    if not timezone.startswith(_REAL_TIME_ONLY):
        return ""
    return (
        f"The market in {timezone} has no day-ahead auction, but price_da is taken as known on the "
        "day before. If it holds real-time prices, strategies foresee them, and earn more than any "
        "real battery there can."
    )


def cautions_about(config: Config, table: pd.DataFrame, is_backtest: bool) -> list[str]:
    market, cautions = config.market, []
    if "price_da" in table and (lacking := no_auction(market.timezone)):
        cautions.append(lacking)
    if market.price_scale != 1 or market.spread_scale != 1:
        cautions.append(
            f"These are what-if prices: day-ahead prices are multiplied by {market.price_scale:g} "
            f"and imbalance spreads by {market.spread_scale:g}. table.csv holds them as scaled."
        )
    if all(name in table and table[name].equals(table.get("price_da")) for name in PRICES):
        cautions.append(
            "Imbalance prices equal day-ahead prices, so forecast errors cost nothing. "
            "Results are higher than a real market would allow."
        )
    if config.battery.energy_mwh and (in_euros := euro_costs(config, CELLS)):
        cautions.append(in_euros)
    charges = config.value.charges
    if is_backtest and (charges.grid_per_mwh or charges.renewable_per_mwh):
        cautions.append("value.charges counts in `pvbess value` only. These figures leave it out.")
    if config.plant and config.battery.energy_mwh:
        if config.battery.grid_charging and not config.plant.import_limit_mw:
            cautions.append("battery.grid_charging has no effect while plant.import_limit_mw is 0.")
        if not config.site().export_limit_mw and LOAD not in table:
            cautions.append("Nothing can be exported. Set plant.export_limit_mw above 0.")
    return cautions

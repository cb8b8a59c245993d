"""Intraday and reserve markets on German prices: `python -m benchmarks.markets PART [CASE ...]`.

adds    S5 as one market after another is added, checked by the reference data's audit
calls   S5 under made-up calls of aFRR
index   the oracle beside the ISEA Battery Revenue Index, month by month, on that index's battery
"""

import sys
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import DATA, audited, case
from simulator.config.further_markets import EUROPEAN_AUCTIONS
from simulator.data.inputs import prepare
from simulator.engine.backtest import simulate

AUCTIONS = {name: keys | {"fee_per_mwh": 0.1} for name, keys in EUROPEAN_AUCTIONS.items()}
NO_RESERVE = {"market.reserve": None}
STEPS: dict[str, dict[str, Any]] = {
    "day-ahead": NO_RESERVE | {"market.intraday": None},
    "auctions": NO_RESERVE | {"market.intraday": AUCTIONS},
    "continuous": NO_RESERVE,
    "reserve": {},
}
# The index pairs trades that beat 34 EUR/MWh of wear: a full cycle of 2 MWh costs 68 EUR.
INDEX_BATTERY = {
    "battery": {
        "energy_mwh": 2,
        "power_mw": 1,
        "charge_efficiency": 0.95,
        "discharge_efficiency": 0.95,
        "soc_min": 0,
        "soc_max": 1,
        "soc_initial": 0.5,
        "grid_charging": True,
        "cost_per_kwh": 340,
        "cycle_life": 10_000,
        "depth_exponent": 1,
        "max_cycles_per_day": 2,
    },
    "market.fee_per_mwh": 0,
    "strategies": "oracle",
}


def per_mw_year(revenue: "pd.Series[float]", power_mw: float) -> "pd.Series[float]":
    """By local month, and over the whole period."""
    times = pd.DatetimeIndex(revenue.index).tz_convert("Europe/Berlin")
    yearly = revenue * (pd.Timedelta(days=365) / (times[1] - times[0])) / power_mw
    by_month = yearly.groupby(times.strftime("%Y-%m")).mean()
    return pd.concat([by_month, pd.Series({"all": yearly.mean()})]).round(-2)


def published(column: str) -> "pd.Series[float]":
    return pd.read_csv(DATA / "isea_index_monthly.csv", index_col=0)[f"{column}_eur_per_mw_year"]


def adds(name: str) -> None:
    for label, overrides in STEPS.items():
        result = audited(name, label, overrides | {"strategies": ["S5"]})
        figures = result.figures["strategies"]["S5"]
        print("wear", round(figures["ageing_cost"]), figures.get("income"), flush=True)
    if name == "de_battery":
        ours = per_mw_year(result.ledgers["S5"]["revenue"], 5)
        others = {column: published(column) for column in ("fcr", "afrr", "cross_market")}
        print(pd.DataFrame({"S5": ours, **others}).loc[ours.index].round(-2))


def calls(name: str) -> None:
    """15 % of the MW in about half of the hours, and all of it in one hour of 25."""
    inputs = case(name, {"strategies": "S5"})
    table, random = inputs.table.copy(), np.random.default_rng(1)
    hours = len(table) // 4 + 1
    part = random.choice([1, 0.15, 0], hours, p=[0.04, 0.5, 0.46])
    signed = (part * random.choice([-1, 1], hours)).repeat(4)[: len(table)]
    table["activation_afrr_up"] = signed.clip(0)
    table["activation_afrr_down"] = signed.clip(None, 0)
    result = simulate(prepare(inputs.config, table))
    ledger, figures = result.ledgers["S5"], result.figures["strategies"]["S5"]
    called_mwh = ledger["called_mwh"].abs().sum()
    print(
        f"{name} | called {called_mwh:,.0f} MWh | imbalance {figures['imbalance_mwh']:,.1f} MWh, "
        f"{figures['imbalance_mwh'] / called_mwh:.1%} of it | "
        f"uncovered {figures['reserve_uncovered']:.1%} | net {figures['net']:,.0f}"
    )


def index(name: str) -> None:
    settings = INDEX_BATTERY | STEPS["day-ahead"]
    inputs = case(name, settings)
    on_ida1 = inputs.table.assign(price_da=inputs.table["price_ida1"].fillna(inputs.table.price_da))
    runs = {
        "day-ahead": inputs,
        "IDA1 alone": prepare(
            case(name, settings | {"market.product_minutes": 15}).config, on_ida1
        ),
        "day-ahead, then IDA1": case(
            name, settings | {"market.intraday": {"ida1": {"gate": "15:00"}}}
        ),
    }
    ours = {k: per_mw_year(simulate(v).ledgers["oracle"]["revenue"], 1) for k, v in runs.items()}
    theirs = {f"index, {column}": published(column) for column in ("da", "ida1")}
    print(pd.DataFrame(ours | theirs).loc[ours["day-ahead"].index].round(-2).to_string())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (adds, calls, index)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    for chosen in sys.argv[2:] or ["de_battery"]:
        parts[sys.argv[1]](chosen)

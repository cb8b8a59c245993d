"""Intraday and reserve markets on real prices: `python -m benchmarks.markets PART [CASE ...]`.

adds    S5 as one market after another is added, checked by the reference data's audit
today   S5 with IDA1's quarter-hourly prices in place of the hourly day-ahead auction
index   the oracle beside the ISEA Battery Revenue Index, month by month, on that index's battery
"""

import sys
from typing import Any

import pandas as pd
import yaml

from benchmarks.common import CASES, DATA, audited, case
from simulator.data.inputs import prepare
from simulator.engine.backtest import simulate

NO_RESERVE = {"market.reserve": None}
DAY_AHEAD = NO_RESERVE | {"market.intraday": None}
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
    intraday = yaml.safe_load((CASES / f"{name}.yaml").read_text())["market"]["intraday"]
    auctions = {market: keys for market, keys in intraday.items() if "gate" in keys}
    steps: dict[str, dict[str, Any]] = {"day-ahead": DAY_AHEAD}
    if auctions:
        steps["auctions"] = NO_RESERVE | {"market.intraday": auctions}
    for label, overrides in (steps | {"continuous": NO_RESERVE, "reserve": {}}).items():
        result = audited(name, label, overrides | {"strategies": ["S5"]})
        figures = result.figures["strategies"]["S5"]
        print("wear", round(figures["ageing_cost"]), figures.get("income"), flush=True)
    if name == "gb_battery":
        print(per_mw_year(result.ledgers["S5"]["revenue"], 50))
    if name == "de_battery":
        ours = per_mw_year(result.ledgers["S5"]["revenue"], 5)
        others = {column: published(column) for column in ("fcr", "afrr", "cross_market")}
        print(pd.DataFrame({"S5": ours, **others}).loc[ours.index].round(-2))


def today(name: str) -> None:
    """What the battery adds, on the same strategy without it, as the markets were and as now."""
    settings = {"strategies": "S5", "without_battery": True}
    then = case(name, settings)
    now = case(name, settings | {"market.product_minutes": 15, "market.intraday.ida1": None})
    table = then.table.assign(price_da=then.table["price_ida1"].fillna(then.table["price_da"]))
    for label, inputs in (("hourly", then), ("quarter-hourly", prepare(now.config, table))):
        figures = simulate(inputs).figures
        adds = figures["confidence"]["battery"]["S5"]
        print(
            f"{name} | {label} | net {figures['strategies']['S5']['net']:,.0f} | the battery adds "
            f"{adds['total']:,.0f}, from {adds['low']:,.0f} to {adds['high']:,.0f}",
            flush=True,
        )


def index(name: str) -> None:
    settings = INDEX_BATTERY | DAY_AHEAD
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
    parts = {part.__name__: part for part in (adds, today, index)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    for chosen in sys.argv[2:] or ["de_battery"]:
        parts[sys.argv[1]](chosen)

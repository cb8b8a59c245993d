"""Keles and Dehler-Holland 2022: Tables 1, 3 and 4. `pvbess value keles.yaml` is Table 2.

python -m benchmarks.papers.keles [1] [3] [4]
"""

import sys
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from forecasting.long_run.paths import Scale
from forecasting.long_run.price_fit import duration_errors, moments
from simulator.config.loading import load_config
from simulator.studies.valuation.case import build_case
from simulator.studies.valuation.study import value

CONFIG = Path(__file__).with_suffix(".yaml")
DATA = CONFIG.resolve().parents[3] / "shared/data/benchmarks/de_hourly_2011_2024.csv"
YEAR = {"value.days": 365, "value.clusters": 20, "value.fresh_paths": 50}
TABLE_3 = {0.2: 10_767, 0.5: 26_913, 1: 53_474, 2: 98_227, 3: 133_025, 4: 158_759}
# Perfect foresight on the prices of 2015, from a programme that never charges while discharging.
EXACT = {0.2: 11_223, 0.5: 28_058, 1: 55_507}


def period(year: int) -> dict[str, object]:
    return {"data": DATA, "period.start": date(year, 1, 1), "period.end": date(year, 12, 31)}


def table_1() -> pd.DataFrame:
    """Thirty paths for the year after the fit, against that year's prices."""
    capacity = pd.read_csv(DATA.with_name("de_installed_capacity.csv"), index_col="year")
    growth = capacity.loc[2019] / capacity.loc[2018]
    wind = capacity.filter(like="wind").sum(axis=1)
    grown = Scale(growth["solar_mw"], wind[2019] / wind[2018])
    levelled = grown._replace(price=37.67 / 44.47)  # the two years' mean prices: hindsight
    alone = {"value.solar_column": None, "value.wind_column": None}
    rows = {}
    for label, fit, year, keys, scale in (
        ("prices alone, 2014 for 2015", 2014, 2015, alone, Scale()),
        ("prices alone, 2018 for 2019", 2018, 2019, alone, Scale()),
        ("full chain, 2018 for 2019", 2018, 2019, {}, Scale()),
        ("full chain, 2018 for 2019, capacity of 2019", 2018, 2019, {}, grown),
        ("full chain, 2018 for 2019, its price level too", 2018, 2019, {}, levelled),
        ("full chain, 2019 in sample", 2019, 2019, {}, Scale()),
    ):
        processes = build_case(load_config(CONFIG, period(fit) | keys)).processes
        real = build_case(load_config(CONFIG, period(year) | YEAR)).recorded
        assert real
        recorded = real.price.ravel()
        paths = processes.simulate(date(year, 1, 1), 365, 30, np.random.default_rng(1), scale)
        prices = paths.price.reshape(30, -1)
        rows[label] = duration_errors(prices, recorded) | moments(prices)
        rows[f"recorded, {year}"] = moments(recorded[None])
    return pd.DataFrame(rows).T.sort_index().round(4)


def table_3() -> pd.DataFrame:
    """A year on the spot market alone; the paper also sells minute reserve."""
    result = value(load_config(CONFIG, YEAR | {"value.ratios": list(TABLE_3)}))
    table = result.tables["ratios"].set_index("ratio")
    table = table[["sdp_tree", "roi", "discharged_h", "charged_h"]].assign(paper=pd.Series(TABLE_3))
    table["difference"] = table["sdp_tree"] / table["paper"] - 1
    for ratio, exact in EXACT.items():
        keys = {"battery.energy_mwh": 5 * ratio, "value.paths": 1, "value.fresh_paths": 2}
        recorded = value(load_config(CONFIG, YEAR | keys)).figures["recorded"]
        table.loc[ratio, "kernel_below_exact"] = exact - recorded["perfect_foresight"]
    return table.round(4)


def table_4() -> pd.DataFrame:
    """5 MW of solar with 20 MWh, under charges. The data has solar output from 2016 on."""
    table = pd.read_csv(DATA, usecols=["time", "price_da", "solar_mw"])
    solar_mw = table.pop("solar_mw")
    fleet_mw = solar_mw[table["time"].str.startswith("2016")].sum() / 978  # full-load hours
    table["power_mw"] = 5 * solar_mw / fleet_mw
    keys = period(2016) | YEAR | {"battery.energy_mwh": 20, "value.paths": 300}
    keys["plant"] = {"capacity_mw": 5, "export_limit_mw": 10, "import_limit_mw": 5}
    charges = {"grid_per_mwh": 10, "renewable_per_mwh": 68.8}
    rows = {}
    for label, due in (
        ("no charges", {}),
        ("charges on all", charges | {"on_site_exempt": False}),
        ("charges, on-site exempt", charges),
    ):
        figures = value(load_config(CONFIG, keys | {"value.charges": due}), table).figures
        rows[label] = {name: figures[name] for name in ("sdp_tree", "plant_return")}
        rows[label] |= figures["full_load_hours"]["sdp_tree"]
    return pd.DataFrame(rows).T.round()


if __name__ == "__main__":
    tables = {"1": table_1, "3": table_3, "4": table_4}
    for name in sys.argv[1:] or tables:
        print(f"Table {name}", tables[name]().to_string(), sep="\n", flush=True)

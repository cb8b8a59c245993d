"""What a user gives is used or named, and what `init` guesses is marked."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from simulator.cli.main import main
from simulator.config.loading import load_config
from simulator.data.inputs import prepare
from tests.support import SYNTHETIC, synthetic_inputs

KEYS = SYNTHETIC | {"synthetic": False}
FCR = {
    "market.reserve.fcr": {"gate": "08:00", "direction": "BOTH"},
    "battery.grid_charging": True,
    "plant.import_limit_mw": 5,
}


@pytest.fixture(scope="module")
def table():
    return synthetic_inputs().table.loc["2025-04-10":].filter(regex="^power_mw|^price")


def warnings(table, settings=None):
    return prepare(load_config(KEYS, settings), table).warnings


@pytest.mark.parametrize(
    ("column", "hint"),
    [
        ("export_limt_mw", "nearest known name is export_limit_mw"),
        ("power_forcast_mw", "nearest known name is power_forecast_mw"),
        ("price_da_forcast", "nearest known name is price_da_forecast"),
        ("power_wind_mw", "nearest known name is power_mw"),
        ("load_mw", "nearest known name"),
        ("price_ida1", "market.intraday"),
    ],
)
def test_a_column_that_nothing_uses_is_named(table, column, hint):
    (found,) = warnings(table.assign(**{column: 1.0}))
    assert f"Nothing uses {column}" in found and hint in found


def test_columns_in_use_are_not(table):
    weighted = {"contracts.sliding_premium": {"strike_per_mwh": 70, "weighted_by": "zone_mw"}}
    found = warnings(table.assign(export_limit_mw=9.0, zone_mw=1.0, t_forecast=3.0), weighted)
    assert not any("Nothing uses" in warning for warning in found)


def test_a_column_of_text_is_named(table, tmp_path):
    table.assign(remark="fine").to_csv(tmp_path / "t.csv")
    (found,) = prepare(load_config(KEYS | {"data": tmp_path / "t.csv"})).warnings
    assert "'remark'" in found


@pytest.mark.parametrize("outcome", ["power_mw", "price_da"])
def test_a_forecast_that_is_too_good_to_have_been_known(table, outcome):
    noise = np.random.default_rng(1).normal(0, table[outcome].diff(24).std(), len(table))
    (found,) = warnings(table.assign(my_forecast=1000 * (table[outcome] + 0.02 * noise)))
    assert found.startswith(f"my_forecast foresees {outcome}")
    assert warnings(table.assign(my_forecast=table[outcome] + 0.3 * noise)) == []


@pytest.mark.parametrize(("header", "per_hour"), [("price_fcr", 40), ("price_fcr (EUR/MW)", 10)])
def test_a_reserve_price_on_its_blocks_first_row(table, tmp_path, header, per_hour):
    opens = table.index.tz_convert("Europe/Berlin").hour % 4 == 0
    price = np.where(opens, 40.0, np.nan)
    price[table.index.slice_indexer("2025-05-02 22:00Z", "2025-05-03 09:00Z")] = np.nan
    table.assign(**{header: price}).to_csv(tmp_path / "t.csv")
    inputs = prepare(load_config(KEYS | {"data": tmp_path / "t.csv"}, FCR))
    held = inputs.record.values("price_fcr", inputs.rows)
    assert (held[:48] == per_hour).all() and np.isnan(held).sum() == 12


@pytest.fixture
def drafted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    times = pd.date_range("2024-06-01", periods=96, freq="h", tz="UTC", name="time")

    def drafted(columns, *options, title=""):
        values = {name: 30 + np.sin(np.arange(96)) * n for n, name in enumerate(columns, 1)}
        Path("prices.csv").write_text(title + pd.DataFrame(values, times).to_csv())
        assert main(["init", "--capacity-mw", "0", "--timezone", *options]) == 0
        return Path("pvbess.yaml").read_text("utf-8")

    return drafted


@pytest.mark.parametrize(
    ("column", "zone", "title", "currency", "checked"),
    [
        ("price", "America/Chicago", "", "USD", True),
        ("price", "Asia/Dubai", "", "EUR", True),
        ("price ($/MWh)", "Australia/Sydney", "", "AUD", True),
        ("price", "Europe/Berlin", "# Auction - Currency: GBP\n", "GBP", False),
        ("price_da (CHF/MWh)", "Europe/Zurich", "", "CHF", False),
    ],
)
def test_init_marks_a_currency_that_it_guesses(drafted, column, zone, title, currency, checked):
    text = drafted([column], zone, title=title)
    (line,) = (line for line in text.splitlines() if line.startswith("  currency:"))
    assert currency in line and ("CHECK" in line) == checked
    assert ("no day-ahead auction" in text) == zone.startswith("Australia")


def test_init_takes_the_whole_of_a_nodal_price(drafted):
    parts = ["system_energy_price_da", "total_lmp_rt", "total_lmp_da", "congestion_price_da"]
    drafted(parts, "America/New_York")
    sources = load_config("pvbess.yaml").data.columns
    assert sources["price_da"].column == ("total_lmp_da",)
    assert sources["price_surplus"].column == ("total_lmp_rt",)


def test_init_adds_up_inverters(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table.filter(like="price").to_csv("prices.csv")
    parts = [
        pd.DataFrame({"Device": name, "PV1 voltage (V)": 600, "P (kW)": kw * table["power_mw"]})
        for name, kw in (("INV-1", 600), ("INV-2", 400))
    ]
    pd.concat(parts).to_csv("inverters.csv")
    assert main(["init", "--timezone", "Europe/Berlin"]) == 0
    assert "sum: Device" in Path("pvbess.yaml").read_text("utf-8")
    power_mw = prepare(load_config("pvbess.yaml")).table["power_mw"]
    np.testing.assert_allclose(power_mw, table["power_mw"])

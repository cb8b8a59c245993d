"""`pvbess forecast` with intraday and reserve markets."""

import numpy as np
import pandas as pd
import pytest

import pvbess
from market.errors import InputError
from simulator.results.report.build import page_of

CONFIG = {
    "period": {"start": "2024-05-19", "end": "2024-05-20"},
    "market": {
        "timezone": "UTC",
        "intraday": {
            "eve": {"gate": "15:00"},
            "noon": {"gate": "10:00", "days_before": 0, "delivery_from": "12:00"},
            "index": {"lead_minutes": 60},
        },
        "reserve": {"down": {"gate": "09:00", "direction": "down"}},
    },
}


@pytest.fixture
def table():
    """Each market pays 5, 2 and 1 more than the one before. Reserve rises by 3 a day."""
    times = pd.date_range("2024-05-01", periods=20 * 24, freq="h", tz="UTC", name="time")
    hours, days = times.hour.to_numpy(), times.day.to_numpy()
    price, afternoon = 40.0 + hours, hours >= 12
    clouds = np.random.default_rng(0).uniform(0.3, 1, 21)[days]
    columns = {
        "power_mw": np.maximum(6.0 - np.abs(hours - 12), 0) * clouds,
        "price_da": price,
        "price_eve": price + 5,
        "price_noon": np.where(afternoon, price + 7, np.nan),
        "price_index": price + 6 + 2 * afternoon,
        "price_down": 3.0 * days + hours // 4,
    }
    return pd.DataFrame(columns, times)


def test_each_market_is_scored_against_the_last_price(table, tmp_path):
    result = pvbess.forecast(CONFIG, table)
    scores, outcomes = result.summary["scores"], result.tables["outcomes"]
    prices = [scores[f"price_{name}"] for name in ("eve", "noon", "index", "down")]
    assert [s["naive_mae"] for s in prices] == pytest.approx([5, 2, 1, 3])
    assert [s["intervals"] for s in prices] == [48, 24, 48, 48]
    assert all(s["skill"] > 0.5 for s in prices[:3])
    assert outcomes["power_mw_index_naive"].equals(outcomes["power_mw_point"])
    # The morning's meter tells the day's clouds.
    assert scores["power_mw_noon"]["skill"] > 0.2
    assert not any("is empty" in warning for warning in result.summary["warnings"])
    result.write(tmp_path)
    assert "Price of down, EUR/MW/h" in [row[0] for row in page_of(tmp_path).parts[0].rows]


def test_no_forecast_moves_with_what_comes_out_after_its_gate(table):
    spoilt = table.copy()
    spoilt.loc["2024-05-20 10:00":, ["power_mw", "price_noon", "price_index"]] *= 0.5
    before, after = (pvbess.forecast(CONFIG, t).tables["outcomes"] for t in (table, spoilt))
    issued = before.filter(regex="_(point|q10|q90|naive)$").columns
    at_index = issued[issued.str.contains("index")]
    pd.testing.assert_frame_equal(before[issued.drop(at_index)], after[issued.drop(at_index)])
    early = slice(None, "2024-05-20 11:00")
    pd.testing.assert_frame_equal(before.loc[early, at_index], after.loc[early, at_index])
    assert not before[at_index].equals(after[at_index])


def test_a_cancelled_auction_is_neither_scored_nor_the_last_price(table):
    table.loc["2024-05-20":, "price_eve"] = np.nan
    scores = pvbess.forecast(CONFIG, table.drop(columns="power_mw")).summary["scores"]
    assert scores["price_eve"]["intervals"] == 24
    assert scores["price_noon"]["naive_mae"] == pytest.approx((2 + 7) / 2)


@pytest.mark.parametrize("column", ["price_da", "price_eve", "price_down"])
def test_a_missing_price_is_named(table, column):
    with pytest.raises(InputError, match=column):
        pvbess.forecast(CONFIG, table.drop(columns=column))


def test_a_battery_alone_is_told_nothing_of_power(table, tmp_path):
    pvbess.forecast(CONFIG | {"plant": {"capacity_mw": 0}}, table).write(tmp_path)
    page = page_of(tmp_path)
    scores = page.parts[0]
    assert "power" not in f"{page.answer} {page.assumptions} {scores.rows} {scores.note}".lower()

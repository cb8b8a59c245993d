"""A user's own forecast beside a model whose errors are known."""

from datetime import date

import numpy as np
import pytest
from scipy.special import ndtri

import pvbess
from forecasting.model import LEVELS, Forecast
from forecasting.supplied import Supplied
from tests.support import SYNTHETIC, hourly_table, record_of, synthetic_inputs

DAY = date(2024, 1, 29)


class Steady:
    """Of a price of 50, it is 10 too high."""

    def forecast(self, known, day):
        return Forecast(np.full(24, 60.0), np.tile(60 + 10 * ndtri(LEVELS), (24, 1)))


def issued(given, days, trusted=False, hole=0):
    """After `days` of record."""
    table = hourly_table(np.full(20 * 24, 50.0)).assign(price_da_forecast=float(given))
    table.iloc[: (19 - days) * 24, -1] = np.nan
    table.iloc[19 * 24 : 19 * 24 + hole, -1] = np.nan
    record = record_of(table)
    known = record.as_of(record.timeline.calendar.gate(DAY))
    return Supplied(Steady(), "price_da", trusted=trusted).forecast(known, DAY)


@pytest.mark.parametrize(
    ("given", "days", "trusted", "expected"),
    [
        (90, 0, False, 90),  # Nothing speaks against it yet.
        (90, 1, False, 60),
        (90, 19, True, 90),
        (52, 19, False, 52),
        (40, 19, False, 50),  # The two err in opposite ways.
    ],
)
def test_the_better_forecast_prevails_unless_one_is_trusted(given, days, trusted, expected):
    made = issued(given, days, trusted)
    assert made.point == pytest.approx(expected)
    assert made.quantiles[:, 49] == pytest.approx(expected)


def test_the_spread_follows_the_supplied_forecasts_own_errors():
    # 19 days with an error of 2, and one more counted at the model's 10, against 20 days at 10.
    width = np.ptp(issued(52, 19, trusted=True).quantiles) / np.ptp(10 * ndtri(LEVELS))
    assert width == pytest.approx((19 * 2 + 10) / 200)


def test_a_hole_in_a_trusted_forecast_is_filled_and_counted():
    made = issued(52, 19, trusted=True, hole=3)
    assert made.point.tolist() == [60] * 3 + [52] * 21
    assert "price_da_forecast had none" in made.fallback


def test_a_config_trusts_power_with_its_quantiles_and_price():
    table = synthetic_inputs().table.loc["2025-04-28":].copy()
    table["price_forecast"] = table["price_da"].shift(24) + 7
    table["power_forecast_p10_mw"] = table["power_forecast_mw"] / 2
    trusting = {"forecast": {"power": "supplied", "price": "supplied"}}
    made = pvbess.forecast(SYNTHETIC | trusting, table).tables
    given = table.loc[made["power"].index]
    np.testing.assert_allclose(made["price_da"]["forecast"], given["price_forecast"])
    np.testing.assert_allclose(made["power"]["q50"], given["power_forecast_mw"], atol=1e-9)
    np.testing.assert_allclose(made["power"]["q10"], given["power_forecast_p10_mw"], atol=1e-9)
    with pytest.raises(pvbess.InputError, match="no column price_da_forecast"):
        pvbess.forecast(SYNTHETIC | trusting, table.drop(columns="price_forecast"))

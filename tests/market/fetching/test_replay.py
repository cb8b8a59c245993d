"""Real replies, served again on loopback. Expected values are picked straight from the JSON."""

import json

import numpy as np
import pandas as pd
import pytest

from market.fetching import services
from market.fetching.client import FetchError

SPAN = range(1_700_000_000, 1_700_000_001)
ALWAYS = range(2**31)


@pytest.fixture
def replay(shared, server):
    def replay(name, *then):
        body = (shared / "data" / "exports" / "api" / name).read_bytes()
        server.script += [(200, {}, reply) for reply in (body, *then)]
        return json.loads(body)

    return replay


def series_of(rows):
    return services.to_series(rows, ALWAYS, services.ELIA)[0].to_pandas()


def test_energy_charts(client, replay):
    reply = replay("energy-charts_price_v1_2024-12-10.json")
    prices = series_of(services.energy_charts_prices(client, "DE-LU", SPAN))
    assert prices.index.equals(pd.date_range("2024-12-09 23:00Z", periods=48, freq="h"))
    assert prices.tolist() == reply["price"]


def test_energinet_newest_first_with_three_series(client, replay):
    reply = replay("energinet_Forecasts_5Min_DK1.json")
    request = ("Forecasts_5Min", "Minutes5UTC", ["ForecastDayAhead"])
    solar = series_of(services.energinet(client, *request, {"ForecastType": "Solar"}, SPAN))
    expected = [r["ForecastDayAhead"] for r in reply["records"] if r["ForecastType"] == "Solar"]
    assert (len(solar), solar.index[-1]) == (288, pd.Timestamp("2025-02-21 22:55Z"))
    np.testing.assert_array_equal(solar, np.array(expected[::-1], float))

    replay("energinet_Forecasts_5Min_DK1.json")
    with pytest.raises(FetchError, match="different values for one time"):
        series_of(services.energinet(client, *request, {}, SPAN))


def test_elia_with_fewer_rows_than_it_counts(client, replay, server):
    reply = replay("elia_ods134_2026-04-06_first8_retyped.json", {"total_count": 96, "results": []})
    prices = series_of(services.elia(client, "ods134", ["imbalanceprice"], {}, SPAN))
    assert prices.index.equals(pd.date_range("2026-04-05 22:00Z", periods=8, freq="15min"))
    assert prices.tolist() == [record["imbalanceprice"] for record in reply["results"]]
    assert server.requests[1][1]["offset"] == "8"


def test_elia_nulls(client, replay):
    reply = replay("elia_records_generation_by_fuel.json")
    rows = services.elia(client, "ods201", ["generatedpower"], {}, SPAN)
    expected = np.array([record["generatedpower"] for record in reply["results"]], float)
    assert np.isnan(expected).any()
    np.testing.assert_array_equal([value for _, value in rows], expected)


def test_open_meteo_in_local_time(client, replay):
    reply = replay("open-meteo_forecast_2026-03-02.json")
    parse = services.open_meteo_rows(["shortwave_radiation"])
    radiation = series_of(client.get(services.OPEN_METEO, "/v1/forecast", {}, parse, until_s=0))
    assert radiation.index[0] == pd.Timestamp(reply["hourly"]["time"][0] + "+01:00")
    assert radiation.tolist() == reply["hourly"]["shortwave_radiation"]

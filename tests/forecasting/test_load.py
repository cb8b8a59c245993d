"""Forecasts of a site's load."""

from datetime import date

import numpy as np
from pytest import approx

import pvbess
from forecasting.load.profile import Closures, LoadProfile
from tests.sites import KEYS, ZONE, factory
from tests.support import record_of

LOAD = "site_load_mw"


def at_noon(table, day, closures):
    record = record_of(table, ZONE)
    known = record.as_of(record.timeline.calendar.gate(day))
    return LoadProfile(closures).forecast(known, day).point[12]


def test_it_knows_weekdays_public_holidays_and_shutdowns():
    table, good_friday, shut = factory(stop="2025-04-19"), date(2025, 4, 18), date(2025, 4, 15)
    assert at_noon(table, good_friday, Closures()) == approx(0.3, abs=0.01)
    assert at_noon(table, good_friday, Closures("DE")) == approx(0.1, abs=0.01)
    assert at_noon(table, date(2025, 4, 12), Closures()) == approx(0.1, abs=0.01)
    assert at_noon(table, shut, Closures(None, ((shut, shut),))) == approx(0.1, abs=0.01)


def test_a_shutdown_that_is_over_does_not_lower_the_forecast():
    table = factory(stop="2025-04-19")
    table.loc["2025-04-07":"2025-04-11", LOAD] = 0.1
    assert at_noon(table, date(2025, 4, 15), Closures()) == approx(0.3, abs=0.02)


def test_it_is_scored_and_learns_from_the_weather_and_from_a_supplied_forecast():
    table = factory(stop="2025-05-01")[[LOAD]]
    heat = np.random.default_rng(1).uniform(0, 1, 70).repeat(24)[: len(table)]
    table[LOAD] += 0.1 * heat
    keys = KEYS | {"period": {"start": "2025-04-01", "end": "2025-04-16"}}

    def scores(**columns):
        result = pvbess.forecast(keys, table.assign(**columns))
        assert result.tables["site_load"].shape == (16 * 24, 99)
        return result.summary["scores"][LOAD]

    # The noise alone is missed by 0.008 × √(2/π), and the heat by 0.025 more.
    assert scores()["mae"] > 0.02
    informed = scores(temperature_forecast=30 * heat)
    assert informed["mae"] < 0.009 and 0.7 < informed["coverage_80"] < 0.92
    assert scores(site_load_forecast_mw=table[LOAD] + 0.001)["mae"] < 0.0015

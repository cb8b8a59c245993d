from datetime import date

import numpy as np
import pytest

from forecasting.imbalance.neighbours import NO_HISTORY, nearest_neighbours
from forecasting.imbalance.regression import fitted_spreads
from forecasting.power.analog import AnalogEnsemble
from forecasting.price.svr import PriceSvr
from market.calendar import days
from tests.support import hourly_table, record_of, synthetic_inputs

PERIOD = days(date(2025, 5, 1), date(2025, 5, 14))


@pytest.fixture(scope="module")
def table():
    return synthetic_inputs({"period.end": PERIOD[-1]}).table


def errors(model, record, column, hour=None):
    """At each gate, over the day; or at that hour of each day, for the hour that follows."""
    found = []
    for day in PERIOD:
        rows, calendar = record.timeline.rows(day), record.timeline.calendar
        now = calendar.gate(day) if hour is None else record.timeline.start(rows[hour])
        error = model.forecast(record.as_of(now), day).point - record.values(column, rows)
        found.append(error if hour is None else error[hour])
    return np.abs(found)


def persistence_mae(record, column):
    rows = record.timeline.span(PERIOD[0], PERIOD[-1])
    before = range(rows.start - 48, rows.stop - 48)
    return np.abs(record.values(column, rows) - record.values(column, before)).mean()


def test_analogs_use_forecast_columns_and_work_without_them(table):
    informed, blind = (record_of(t, "Europe/Berlin") for t in (table, table[["power_mw"]]))
    maes = [
        errors(AnalogEnsemble(10, (50.5, 10.5)), r, "power_mw").mean() for r in (informed, blind)
    ]
    assert maes[0] < 0.6 * maes[1]
    assert maes[1] < persistence_mae(blind, "power_mw")


def test_the_latest_measurement_sharpens_the_next_hour(table):
    record, model = (
        record_of(table[["power_mw"]], "Europe/Berlin"),
        AnalogEnsemble(10, (50.5, 10.5)),
    )
    noon = [record.values("power_mw", record.timeline.rows(day))[11:13] for day in PERIOD]
    next_hour = errors(model, record, "power_mw", 12).mean()
    assert next_hour < errors(model, record, "power_mw")[:, 12].mean()
    assert next_hour < 1.1 * np.abs(np.diff(noon)).mean(), "as good as repeating the last hour"


def test_analogs_undo_a_forecasts_bias():
    power_mw = np.outer(np.random.default_rng(0).uniform(1, 5, 20), np.arange(24) // 8 == 1).ravel()
    record = record_of(hourly_table(0 * power_mw, power_mw).assign(power_forecast_mw=2 * power_mw))
    day = date(2024, 1, 29)
    forecast = AnalogEnsemble(10, None).forecast(
        record.as_of(record.timeline.calendar.gate(day)), day
    )
    assert forecast.point == pytest.approx(power_mw[-24:], abs=1e-6)


def test_svr_beats_the_last_known_prices(table):
    record = record_of(table, "Europe/Berlin")
    assert errors(PriceSvr(), record, "price_da").mean() < 0.6 * persistence_mae(record, "price_da")


@pytest.mark.parametrize(
    "model", [AnalogEnsemble(10, None), AnalogEnsemble(None, (50, 10)), PriceSvr()]
)
def test_with_no_history_a_model_names_its_fallback(model):
    record, day = record_of(hourly_table(np.ones(48))), date(2024, 1, 10)
    forecast = model.forecast(record.as_of(record.timeline.calendar.gate(day)), day)
    assert "too little" in forecast.fallback
    assert np.isfinite(forecast.quantiles).all()


def test_neighbours_average_the_spreads_at_similar_prices():
    # At a price of 20 the grid is long and a surplus costs 8; at 80 it is short one hour in two.
    price = np.tile([20.0, 80, 20, 80], 120)
    table = hourly_table(price, spread=0)
    table["price_surplus"] -= 8 * (price == 20)
    table["price_shortfall"] += np.tile([0, 30, 0, 0], 120)
    record = record_of(table)
    found, fallback = nearest_neighbours(
        record.as_of(record.timeline.start(481)), np.array([25.0, 70])
    )
    assert fallback is None
    assert found.price_surplus == pytest.approx([17, 70])
    assert found.price_shortfall == pytest.approx([25, 85])
    assert found.short_probability == pytest.approx([0, 0.5])
    assert min(found.surplus_cost.min(), found.shortfall_cost.min()) > 0
    assert nearest_neighbours(record.as_of(record.timeline.start(3)), price)[1] == NO_HISTORY


def test_the_cost_of_imbalance_is_learnt_from_the_plants_own_errors():
    # One imbalance price, 5 above day-ahead, and 40 lower for each MW that the plant is long.
    random = np.random.default_rng(0)
    error_mw, table = random.normal(0, 1, 4000), hourly_table(random.normal(60, 10, 4000), spread=0)
    table["price_surplus"] = table["price_shortfall"] = table["price_da"] + 5 - 40 * error_mw
    record = record_of(table)
    model = fitted_spreads(record.as_of(record.timeline.start(4001)), range(4000), error_mw)
    usual = model.usual(np.full((1, 24), 60.0), np.arange(24))[:2, 0]
    # The mean of any one hour of the day has a standard error of 40 / √167, or 3.
    assert usual == pytest.approx(np.outer([-5, 5], np.ones(24)), abs=3)
    assert usual.mean(axis=1) == pytest.approx([-5, 5], abs=1)
    assert model.by_error == pytest.approx([40, -40], rel=0.1)


def test_a_faint_daily_pattern_is_learnt_from_the_year_before_the_fit():
    pattern, hours = 5 * np.sin(np.arange(24) * np.pi / 12), 24 * 360
    table = hourly_table(np.full(hours, 60))
    noise = np.random.default_rng(0).normal(0, 30, hours)
    table["price_surplus"] = table["price_shortfall"] = 60 + noise + np.tile(pattern, 360)
    fortnight = range(hours - 24 * 14, hours)
    model = fitted_spreads(record_of(table).as_of(2**40), fortnight, np.zeros(len(fortnight)))
    assert np.corrcoef(model.by_slot[1], pattern)[0, 1] > 0.8


def test_a_daily_pattern_in_the_spread_is_learnt_and_noise_is_not():
    noise = np.random.default_rng(0).normal(0, 30, 24 * 60)
    for pattern in (np.zeros(24), 20 * np.sin(np.arange(24) * np.pi / 12)):
        table = hourly_table(np.full(len(noise), 60))
        table["price_surplus"] = table["price_shortfall"] = 60 + noise + np.tile(pattern, 60)
        known = record_of(table).as_of(2**40)
        learnt = fitted_spreads(known, range(len(noise)), 0 * noise).by_slot[1]
        assert np.abs(learnt - pattern).mean() < 2.5

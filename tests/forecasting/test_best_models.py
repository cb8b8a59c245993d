"""The boosted power model and the price ensemble, on data whose truth is known by construction."""

import pickle
from datetime import date, time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forecasting.power.boosted import BoostedPower
from forecasting.price.ensemble import PriceEnsemble
from forecasting.price.history import price_history, without_idle_drivers
from market.calendar import DAY, Calendar, days
from market.known import Publication, Record, usual_publication
from market.table import timeline_of

CALENDAR = Calendar("Europe/Berlin")
FIRST = date(2024, 2, 1)
MODELS = {"power_mw": lambda: BoostedPower(10, None), "price_da": PriceEnsemble}


def market(count, minutes=60, first=FIRST):
    """Output is 8 × sun × sky, and the price rises with load less wind. Both have some noise."""
    start = pd.Timestamp(first, tz=CALENDAR.timezone).tz_convert("UTC")
    times = pd.date_range(start, periods=count * 1440 // minutes, freq=f"{minutes}min", unit="s")
    random, hours = np.random.default_rng(0), np.arange(len(times)) * minutes / 60
    whole_hours, day = hours.astype(int), (hours // 24).astype(int)
    sun = np.maximum(-np.cos(hours * np.pi / 12), 0)
    clean = 8 * sun * random.uniform(0.2, 1, count)[day]
    load = 50 - 10 * np.cos(whole_hours * np.pi / 12)
    wind = random.uniform(0, 30, count)[day]
    columns = {
        "power_mw": clean * (1 + 0.04 * random.standard_normal(len(times))),
        "price_da": 2 * (load - wind) + random.standard_normal(24 * count)[whole_hours],
        "power_forecast_mw": clean,
        "load_forecast_mw": load,
        "wind_forecast_mw": wind,
    }
    return pd.DataFrame(columns, times)


def record_of(table, **late):
    usual = {name: usual_publication(name, CALENDAR, 1) for name in table}
    return Record(table, timeline_of(table, CALENDAR, {}), usual | late)


def at_gate(model, record, day):
    return model.forecast(record.as_of(CALENDAR.gate(day)), day)


def issued(column, record, first, last, model=None, truth=None):
    """The point forecasts, the quantiles and the outcomes from one day's number to another's."""
    model, period = model or MODELS[column](), (FIRST + first * DAY, FIRST + last * DAY)
    daily = [at_gate(model, record, day) for day in days(*period)]
    assert not any(forecast.fallback for forecast in daily)
    point = np.concatenate([forecast.point for forecast in daily])
    quantiles = np.concatenate([forecast.quantiles for forecast in daily])
    return point, quantiles, (truth or record).values(column, record.timeline.span(*period))


def assert_same(one, other):
    np.testing.assert_array_equal(one.point, other.point)
    np.testing.assert_array_equal(one.quantiles, other.quantiles)


def assert_sound(forecast, rows):
    assert forecast.point.shape == (rows,)
    assert forecast.quantiles.shape == (rows, 99)
    assert np.isfinite(forecast.point).all()
    assert np.isfinite(forecast.quantiles).all()
    assert (np.diff(forecast.quantiles) >= -1e-9).all()


@pytest.mark.parametrize(("column", "count"), [("power_mw", 100), ("price_da", 52)])
def test_what_is_unpublished_or_was_asked_before_changes_nothing(column, count):
    """The days are enough for the trees. One model has seen the future; the other sees noise."""
    table, day = market(count + 4), FIRST + count * DAY
    record, used = record_of(table), MODELS[column]()
    at_gate(used, record, day + 2 * DAY)
    known = record.as_of(CALENDAR.gate(day))
    for name in table:
        table.iloc[known.count(name) :, table.columns.get_loc(name)] = 7.7
    expected = at_gate(MODELS[column](), record_of(table), day)
    assert_same(at_gate(used, record, day), expected)
    assert_same(at_gate(pickle.loads(pickle.dumps(used)), record, day), expected)


@pytest.mark.parametrize("column", MODELS)
def test_revised_data_is_not_answered_from_the_cache(column):
    table, day, used = market(16), FIRST + 15 * DAY, MODELS[column]()
    before = at_gate(used, record_of(table), day)
    revised = record_of(table.assign(**{column: table[column] / 2}))
    after = at_gate(used, revised, day)
    assert_same(after, at_gate(MODELS[column](), revised, day))
    assert after.point == pytest.approx(before.point / 2, rel=1e-4)


@pytest.mark.parametrize("column", MODELS)
def test_a_late_correction_of_one_day_is_noticed(column):
    table, day, used = market(20), FIRST + 19 * DAY, MODELS[column]()
    before = at_gate(used, record_of(table), day)
    table.iloc[14 * 24 : 15 * 24] *= 0.5
    after = at_gate(used, record_of(table), day)
    assert_same(after, at_gate(MODELS[column](), record_of(table), day))
    assert (after.quantiles != before.quantiles).any()


@pytest.mark.parametrize("column", MODELS)
def test_the_first_days_get_a_stated_rule(column):
    record, model = record_of(market(12)), MODELS[column]()
    daily = [at_gate(model, record, FIRST + number * DAY) for number in range(-1, 12)]
    for forecast in daily:
        assert_sound(forecast, 24)
    assert all(forecast.fallback for forecast in daily[:4])
    assert daily[-1].fallback is None


@pytest.mark.parametrize("column", MODELS)
@pytest.mark.parametrize(("day", "hours"), [(date(2024, 3, 31), 23), (date(2024, 10, 27), 25)])
@pytest.mark.parametrize("minutes", [5, 60])
def test_clock_changes(column, day, hours, minutes):
    record = record_of(market(12, minutes, day - 10 * DAY))
    forecast = at_gate(MODELS[column](), record, day)
    assert_sound(forecast, hours * 60 // minutes)
    actual = record.values(column, record.timeline.rows(day))
    assert np.abs(forecast.point - actual).mean() < 0.1 * actual.mean()


_DAMAGE = st.tuples(
    st.integers(0, 4),
    st.integers(0, 400),
    st.integers(1, 400),
    st.sampled_from([np.nan, np.nan, 0.0, -3.0, 1e9]),
)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("column", MODELS)
@settings(max_examples=40)
@given(damage=st.lists(_DAMAGE, max_size=5), delay=st.sampled_from([0, 30, 200]))
def test_any_holes_and_stuck_values_give_a_bounded_forecast(column, damage, delay):
    table = market(17)
    for position, first, length, value in damage:
        table.iloc[first : first + length, position] = value
    record = record_of(table, power_mw=Publication(delay_hours=delay))
    forecast = at_gate(MODELS[column](), record, FIRST + 16 * DAY)
    assert_sound(forecast, 24)
    if column == "power_mw":
        assert 0 <= forecast.quantiles.min() <= forecast.quantiles.max() <= 10
    else:
        assert np.abs(forecast.point).max() <= 4 * np.abs(table[column].fillna(0)).max() + 1e-3


def test_power_mends_a_late_and_biased_forecast():
    table = market(45, minutes=30)
    table["power_forecast_mw"] = 1.2 * table["power_forecast_mw"].shift(1, fill_value=0)
    point, quantiles, actual = issued("power_mw", record_of(table), 25, 44)
    # Noise of 4 % alone leaves a mean absolute error of 0.04 × √(2/π) = 3.2 %.
    assert np.abs(point - actual).sum() / actual.sum() < 0.042
    inside = (quantiles[:, 9] <= actual) & (actual <= quantiles[:, 89])
    assert 0.72 < inside[actual > 0.1].mean() < 0.9
    assert not quantiles[::48].any()


def test_power_follows_a_plant_that_doubles():
    table = market(55)
    table.iloc[: 30 * 24, 0] /= 2
    point, _, actual = issued("power_mw", record_of(table), 44, 54)
    assert point.sum() == pytest.approx(actual.sum(), rel=0.07)


def test_power_uses_late_columns_once_they_are_out():
    record = record_of(market(40), power_forecast_mw=Publication(at=time(18)))
    model, early, late = MODELS["power_mw"](), [], []
    for day in days(FIRST + 30 * DAY, FIRST + 39 * DAY):
        actual = record.values("power_mw", record.timeline.rows(day))
        evening = record.as_of(CALENDAR.instant(day - DAY, time(18)))
        early.append(np.abs(at_gate(model, record, day).point - actual).sum() / actual.sum())
        late.append(np.abs(model.forecast(evening, day).point - actual).sum() / actual.sum())
    assert np.mean(late) < 0.045
    assert np.mean(early) > 0.15


def test_power_learns_from_weather_with_no_recent_measurement():
    """Snow halves the output below freezing, which no line through the irradiance can say."""
    table = market(230)
    frost = np.repeat(np.random.default_rng(1).uniform(-10, 10, 230), 24)
    table = pd.DataFrame(
        {
            "power_mw": table["power_mw"] * np.where(frost < 0, 0.5, 1),
            "irradiance_forecast": 100 * table["power_forecast_mw"],
            "temperature_forecast": frost,
        }
    )
    truth = record_of(table)
    table.iloc[205 * 24 :, 0] = np.nan
    model = BoostedPower(None, None)
    point, _, actual = issued("power_mw", record_of(table), 220, 228, model, truth)
    assert np.abs(point - actual).sum() / actual.sum() < 0.12  # a line would miss by a third


def test_prices_follow_their_drivers_and_are_calibrated():
    point, quantiles, actual = issued("price_da", record_of(market(45)), 25, 44)
    assert np.abs(point - actual).mean() < 1.3  # the noise alone leaves √(2/π) = 0.8
    assert 0.72 < ((quantiles[:, 9] <= actual) & (actual <= quantiles[:, 89])).mean() < 0.92


def test_columns_that_do_not_move_prices_are_dropped():
    table, random = market(40)[["price_da", "wind_forecast_mw"]], np.random.default_rng(2)
    for number in range(8):
        table[f"noise{number}_forecast"] = np.repeat(random.normal(size=40), 24)
    day = FIRST + 39 * DAY
    known = record_of(table).as_of(CALENDAR.gate(day))
    history = price_history(known, day, known.forecast_columns, 40)
    telling = without_idle_drivers(history)
    assert (history.fresh, telling.fresh) == (9, 3)
    np.testing.assert_array_equal(telling.drivers[0], history.drivers[0])


def test_price_quantiles_widen_at_once_when_a_driver_goes_missing():
    table = market(26)
    _, with_wind, _ = issued("price_da", record_of(table), 25, 25)
    table.iloc[25 * 24 :, table.columns.get_loc("wind_forecast_mw")] = np.nan
    _, without, _ = issued("price_da", record_of(table), 25, 25)
    # Wind moves the price evenly over a range of 60, of which 80 % is 48.
    assert (with_wind[:, 89] - with_wind[:, 9]).mean() < 10
    assert 30 < (without[:, 89] - without[:, 9]).mean() < 80


def test_prices_within_the_hour():
    table, sawtooth = market(16, minutes=15), np.array([6.0, 2, -2, -6])
    point, quantiles, _ = issued("price_da", record_of(table), 15, 15)
    assert not np.ptp(point.reshape(24, 4), axis=1).any()
    assert not np.ptp(quantiles.reshape(24, 4, 99), axis=1).any()
    table["price_da"] += np.resize(sawtooth, len(table))
    quarters = issued("price_da", record_of(table), 15, 15)[0].reshape(24, 4)
    assert (quarters.T - quarters.mean(axis=1)).mean(axis=1) == pytest.approx(sawtooth, rel=0.15)

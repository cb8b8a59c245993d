"""The terminal value: worked by hand, blind to the future, and finite on any history."""

import pickle
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.long_run.terminal_value import SdpTerminal
from controller.plant.battery import Battery
from controller.plant.site import Site
from forecasting.long_run.next_days import FEW_DAYS, NO_PRICES, TreeForecaster
from forecasting.model import Forecast
from market.calendar import DAY
from market.contracts import Contract
from market.tariff import Tariff
from tests.support import FIRST_DAY, hourly_table, record_of

BATTERY = Battery(2, 1, 0.9, 0.8)
SITE = Site(BATTERY, 10, 10, 10)
MORNING_PEAK = [20] * 7 + [100, 60] + [20] * 15
SUN = [0] * 10 + [5] * 5 + [0] * 9
LATER = FIRST_DAY + 30 * DAY


def worth(record, day=LATER, moment="results", site=SITE, premium=0, trees=None):
    instant = getattr(record.timeline.calendar, moment)(day)
    terminal = SdpTerminal(
        site,
        trees or TreeForecaster(10, 1),
        Tariff(
            (Contract.premium(premium),),
            grid_charging=site.battery.grid_charging,
            battery_mw=site.battery.power_mw,
        ),
    )
    return terminal.after(record.as_of(instant), day)


def alike_days(count=40, minutes=60):
    return record_of(hourly_table(MORNING_PEAK * count, np.tile(SUN, count), minutes=minutes))


def noisy_table(days=45, seed=0, minutes=60, start=f"{FIRST_DAY}T00:00Z"):
    rng = np.random.default_rng(seed)
    price = np.tile(MORNING_PEAK, days) + 5 * rng.standard_normal(24 * days).cumsum()
    power_mw = np.outer(rng.random(days), SUN).ravel()
    table = hourly_table(price, power_mw, minutes=minutes, start=start)
    return table.assign(wind_forecast_mw=rng.random(len(table)))


@pytest.mark.parametrize("minutes", [60, 15, 5])
@pytest.mark.parametrize("moment", ["gate", "results", "instant"])
def test_energy_is_worth_the_morning_peak_less_losses(minutes, moment):
    curve, fallback = worth(alike_days(minutes=minutes), moment=moment)
    # The dearest hour takes 1.25 MWh from storage, and the next one the rest.
    assert curve.value(np.array([0, 1, 2])) == pytest.approx([0, 80, 100 + 0.75 * 48], abs=1e-3)
    assert fallback is None


def test_the_curve_pays_the_wear_of_discharging_and_earns_the_premium():
    site = replace(SITE, battery=replace(BATTERY, cost_per_kwh=100, cycle_life=5000))
    curve, _ = worth(alike_days(), site=site, premium=5)
    assert curve.value(1.0) == pytest.approx(105 * 0.8 - 20 / 2, abs=1e-3)


def test_with_grid_charging_it_is_worth_no_more_than_a_refill_by_night():
    curve, _ = worth(alike_days(), site=replace(SITE, battery=replace(BATTERY, grid_charging=True)))
    assert curve.value(2.0) == pytest.approx(2 * 20 / 0.9, abs=1e-3)


def test_the_export_limit_spreads_the_sale():
    curve, _ = worth(alike_days(), site=replace(SITE, export_limit_mw=0.4))
    assert curve.value(1.0) == pytest.approx(0.4 * 100 + 0.4 * 60, abs=1e-3)


@pytest.mark.parametrize("moment", ["gate", "results", "instant"])
@pytest.mark.parametrize("day", [FIRST_DAY + 3 * DAY, LATER, LATER + DAY])
def test_nothing_unpublished_changes_it(moment, day):
    table, record = noisy_table(), record_of(noisy_table())
    known = record.as_of(getattr(record.timeline.calendar, moment)(day))
    for position, column in enumerate(table):
        table.iloc[known.count(column) :, position] = 999.0
    before, after = (worth(r, day, moment)[0] for r in (record, record_of(table)))
    assert np.array_equal(before.slopes, after.slopes)


def test_published_prices_and_the_bidders_forecast_do_change_it():
    table, rows = noisy_table(), slice(30 * 24, 31 * 24)
    usual = {moment: worth(record_of(table), moment=moment)[0] for moment in ("gate", "results")}
    table.iloc[rows, table.columns.get_loc("price_da")] += 40
    assert worth(record_of(table))[0].value(2.0) > usual["results"].value(2.0) + 20
    dear = Forecast(table["price_da"].to_numpy()[rows], np.zeros((24, 99)))
    trees = TreeForecaster(10, 1, lambda known, day: dear)
    told, _ = worth(record_of(table), moment="gate", trees=trees)
    assert told.value(2.0) > usual["gate"].value(2.0) + 20


def test_earlier_calls_warming_and_pickling_change_nothing():
    record, trees = record_of(noisy_table()), TreeForecaster(10, 1)
    for back in range(6, -3, -1):
        trees.warm(record.as_of(2**40), LATER - back * DAY)
    shipped = pickle.loads(pickle.dumps(trees))
    for moment in ("gate", "results"):
        used, fresh = (worth(record, moment=moment, trees=t)[0] for t in (shipped, None))
        assert np.array_equal(used.slopes, fresh.slopes)


def test_with_little_history_it_falls_back_and_says_so():
    curve, fallback = worth(alike_days(), FIRST_DAY + 3 * DAY)
    assert (curve.value(1.0), fallback) == (pytest.approx(80), FEW_DAYS)
    curve, fallback = worth(alike_days(), FIRST_DAY, "gate")
    assert (curve.value(1.0), fallback) == (0, NO_PRICES)


def test_no_battery_is_worth_nothing():
    curve, fallback = worth(alike_days(), site=replace(SITE, battery=Battery(0, 0)))
    assert (curve.value(0.0), fallback) == (0, None)


@given(
    st.sampled_from([date(2024, 3, 30), date(2024, 3, 31), date(2024, 10, 27), date(2024, 10, 28)]),
    st.sampled_from([60, 20]),
    st.lists(st.tuples(st.integers(0, 4), st.integers(0, 1000), st.integers(1, 900)), max_size=4),
    st.sampled_from(["gate", "results"]),
)
def test_it_is_concave_and_plausible_across_holes_and_clock_changes(day, minutes, holes, moment):
    table = noisy_table(minutes=minutes, start=f"{day - 35 * DAY}T00:00Z")
    dearest, per_hour = table["price_da"].abs().max(), 60 // minutes
    for column, start, length in holes:
        table.iloc[start * per_hour : (start + length) * per_hour, column] = np.nan
    curve, _ = worth(record_of(table, "Europe/Berlin"), day, moment)
    assert (np.diff(curve.slopes) <= 0).all()
    assert np.abs(curve.slopes).max() < 2 * dearest

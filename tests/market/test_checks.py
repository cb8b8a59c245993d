"""Each fault that the checks look for, put into a sound year."""

# ruff: noqa: E501 (a case reads best on one line)

import numpy as np
import pandas as pd
import pytest
from pvlib import irradiance, location

from market.checks import check_table
from simulator.config.loading import load_config
from simulator.data.inputs import prepare

PLANT = {"capacity_mw": 10.0, "latitude": 48.0, "longitude": 11.0}
TIMES = pd.date_range("2023-01-01", "2023-12-31 23:00", freq="h", tz="UTC")


def output_mw(tilt=30, azimuth=180):
    """From pvlib's sky and geometry, which the checks do not use, under random clouds."""
    site, middles = location.Location(48.0, 11.0), TIMES + pd.Timedelta(minutes=30)
    sun = site.get_solarposition(middles)
    sky = site.get_clearsky(middles, "simplified_solis", sun)
    angles = sun["apparent_zenith"], sun["azimuth"]
    plane = irradiance.get_total_irradiance(tilt, azimuth, *angles, sky.dni, sky.ghi, sky.dhi)
    clouds = np.random.default_rng(1).uniform(0.3, 1, len(TIMES))
    return plane["poa_global"].fillna(0).to_numpy() * clouds / 105


@pytest.fixture(scope="module")
def sound():
    price = np.random.default_rng(2).normal(80, 30, len(TIMES))
    columns = {"price_da": price, "price_surplus": price - 9, "price_shortfall": price + 9}
    return pd.DataFrame({"power_mw": output_mw(), **columns}, TIMES)


def held(column, hours, value):
    return column.mask(
        (TIMES >= "2023-06-01 06:00") & (np.arange(len(TIMES)) < 3630 + hours), value
    )


def test_sound_data_passes(sound):
    assert check_table(sound, **PLANT) == []


@pytest.mark.parametrize(
    "power",
    [lambda: output_mw(30, 100), lambda: output_mw(30, 260), lambda: output_mw().clip(max=5)],
)
def test_panels_that_face_east_or_west_and_a_clipping_inverter_pass(sound, power):
    assert check_table(sound.assign(power_mw=power()), **PLANT) == []


@pytest.mark.parametrize(
    ("column", "spoil", "warning"),
    [
        ("power_mw", lambda p: p.shift(1), "1.0 h behind the sun"),
        ("power_mw", lambda p: p.shift(-1), "1.0 h ahead of the sun"),
        ("power_mw", lambda p: p.shift(7), "falls at night"),
        ("power_mw", lambda p: p.mask((TIMES > "2023-03-26") & (TIMES < "2023-10-29"), p.shift(1)), "summer time"),
        ("power_mw", lambda p: p * 1e3, "Is it in kW?"),
        ("power_mw", lambda p: p * 1e6, "Is it in W?"),
        ("power_mw", lambda p: p / 4, "Check its unit"),
        ("power_mw", lambda p: -p, "scale: -1"),
        ("power_mw", lambda p: p * 0, "never above zero"),
        ("power_mw", lambda p: held(p, 1, 65.535), "jumps to 65.53"),
        ("power_mw", lambda p: held(p, 6, 3.3), "stays at 3.3 for 6 hours from 2023-06-01 06:00"),
        ("power_mw", lambda p: held(p, 240, 0), "zero for 10 days"),
        ("price_da", lambda p: held(p, 48, 50), "stays at 50 for 48 hours"),
        ("price_da", lambda p: p / 1000, "per kWh, not"),
        ("price_shortfall", lambda p: p * 7.46, "one currency"),
        ("price_shortfall", lambda p: held(p, 1, 99_999), "usual limit"),
        ("price_surplus", lambda p: p + 30, "swapped"),
    ],
)  # fmt: skip
def test_one_fault_gives_one_warning(sound, column, spoil, warning):
    (found,) = check_table(sound.assign(**{column: spoil(sound[column])}), **PLANT)
    assert warning in found


def test_a_forecast_with_little_coverage(sound):
    forecast = sound["price_da"].where(TIMES >= "2023-07-02 12:00")
    (found,) = check_table(sound.assign(load_forecast_mw=forecast), **PLANT)
    assert "covers only 50%" in found


@pytest.mark.parametrize("case", ["fr_paper", "fr_year", "dk1", "de_15min"])
def test_the_reference_cases_pass_until_shifted_by_an_hour(shared, case):
    inputs = prepare(config := load_config(shared / "cases" / f"{case}.yaml"))
    assert [warning for warning in inputs.warnings if "market.published" not in warning] == []
    place = dict(zip(("latitude", "longitude"), config.position(), strict=True))
    for hours in (-1, 1):
        shifted = inputs.table[["power_mw"]].shift(hours, freq="h")
        assert "the sun" in check_table(shifted, capacity_mw=None, **place)[0]


MARKETS = load_config(
    {
        "market": {
            "intraday": {"ida1": {"gate": "15:00"}},
            "reserve": {"fcr": {"gate": "08:00", "direction": "both"}},
        }
    }
).markets()


@pytest.mark.parametrize(
    ("column", "spoil", "warning"),
    [
        ("price_ida1", lambda p: p.shift(2), "2 h behind price_da"),
        ("price_ida1", lambda p: p.shift(-24), "24 h ahead of price_da"),
        ("price_ida1", lambda p: p.mask(TIMES.month == 7, p.shift(1)), "in the fortnight from 2023-07"),
        ("price_ida1", lambda p: p / 10, "0.1 times price_da"),
        ("price_ida1", lambda p: held(p, 24, 0), "stays at 0 for 24 hours"),
        ("price_ida1", lambda p: held(p, 24, 9999), "stays at 9999"),
        ("price_fcr", lambda p: held(p, 24, 99_999), "reaches 99,999"),
        ("price_fcr", lambda p: held(p, 24, 0), "stays at 0"),
        ("price_da", lambda p: held(p, 24, 0), "stays at 0 for 24 hours"),
    ],
)  # fmt: skip
def test_a_fault_in_any_market_names_its_column(sound, column, spoil, warning):
    random = np.random.default_rng(3)
    table = sound.drop(columns="power_mw").assign(
        price_ida1=sound["price_da"] + random.normal(0, 8, len(TIMES)),
        price_fcr=random.uniform(5, 30, len(TIMES) // 4).repeat(4),
    )
    assert check_table(table, **PLANT, markets=MARKETS) == []
    (found,) = check_table(table.assign(**{column: spoil(table[column])}), **PLANT, markets=MARKETS)
    assert found.startswith(column) and warning in found


def test_prices_that_are_all_in_cents(sound):
    (found,) = check_table(sound.filter(like="price") / 10, **PLANT)
    assert found.startswith("price_da") and "cents per kWh" in found


@pytest.mark.parametrize("case", ["de_calls", "gb_battery", "gb_heftcom", "nl_battery", "dk1_wind"])
def test_the_further_reference_cases_get_no_false_warning(shared, case):
    warnings = prepare(load_config(shared / "cases" / f"{case}.yaml")).warnings
    doubts = ("Nothing uses", "?", "Check ")
    assert [warning for warning in warnings if any(doubt in warning for doubt in doubts)] == []

import re
from datetime import time

import numpy as np
import pandas as pd
import pytest

from market.errors import InputError
from simulator.config.loading import load_config, parse_overrides
from simulator.data.inputs import prepare
from tests.support import PLAIN, hourly_table

PERIOD = {"period": {"start": "2024-01-12", "end": "2024-01-13"}}


def prepared(table, overrides=None):
    return prepare(load_config(PLAIN | PERIOD, overrides), table)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        (
            "battery.energy_mhw=3",
            "unknown key battery.energy_mhw. Did you mean battery.energy_mwh?",
        ),
        ("batery.power_mw=3", "Did you mean battery?"),
        ("plant.grid_charging=true", "Did you mean battery.grid_charging?"),
        ("market.published.x.att=1", "Did you mean market.published.x.at?"),
        ("battery.soc_max=95", "battery.soc_max = 95 should be less than or equal to 1"),
        ("battery.soc_max=0", "soc_min (0.0) must be below soc_max (0.0)"),
        ("battery.power_mw=true", "battery.power_mw = True should be a number"),
        ("battery.power_mw=.nan", "battery.power_mw"),
        ("battery=5", "battery = 5 should be a section of keys"),
        ("seed.x=5", "seed"),
        ("market.timezone=Europe/Berln", "such as Europe/Berlin"),
        ("market.timezone=../../etc", "is not a time zone"),
        ("market.gate_closure=25:00", 'such as "12:00"'),
        ("market.results_at=11:00", "results_at must be later than gate_closure"),
        ("strategies=[S9]", "no strategy 'S9'"),
        ("format=2", "Upgrade pvbess"),
        ("battery.power_mw", "write KEY=VALUE"),
    ],
)
def test_a_bad_setting_is_named_with_its_cure(setting, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_config(PLAIN, parse_overrides([setting]))


def test_clock_times_and_exponents_as_people_type_them(tmp_path):
    text = "data: a.csv\nmarket: {gate_closure: 10:30}\nbattery: {cycle_life: 1e3}\ncontroller:\n"
    (tmp_path / "plant.yaml").write_text(text)
    config = load_config(tmp_path / "plant.yaml")
    assert (config.market.gate_closure, config.battery.cycle_life) == (time(10, 30), 1000)
    assert config.data == tmp_path / "a.csv"


def test_short_holes_are_filled_from_the_past_and_counted():
    table = hourly_table(np.arange(96), np.arange(96) / 10)
    table.iloc[60:62, :2] = np.nan
    inputs = prepared(table.drop(table.index[70]))
    assert list(inputs.table["power_mw"].iloc[[60, 61, 70]]) == [3.6, 3.7, 4.6]
    assert list(inputs.table["price_da"].iloc[[60, 61, 70]]) == [59, 59, 69]
    assert inputs.filled == {"power_mw": 3, "price_da": 3, "price_surplus": 1, "price_shortfall": 1}


def test_a_long_hole_is_an_error_in_the_period_and_a_warning_before_it():
    table = hourly_table(np.arange(96))
    table.iloc[5:15, 1] = np.nan
    assert "price_da has 1 long holes before the period" in " ".join(prepared(table).warnings)
    table.iloc[60:64, 1] = np.nan
    with pytest.raises(
        InputError, match="price_da is missing from 2024-01-12 12:00 to 2024-01-12 16:00"
    ):
        prepared(table)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.tz_localize(None), "no time zone"),
        (lambda t: t.reset_index(drop=True), "no time zone"),
        (lambda t: pd.concat([t, t.iloc[:1]]), "2024-01-10T00:00:00Z appears twice"),
        (lambda t: t.drop(columns="price_surplus"), "no column price_surplus"),
        (lambda t: t.iloc[:80], "the data runs from 2024-01-10 00:00 to 2024-01-13 08:00"),
        (lambda t: t.iloc[::2], "step is 120 minutes"),
        (lambda t: t.assign(price_da="cheap"), "price_da is 'cheap'"),
        (lambda t: t.assign(price_da=np.inf), "price_da is 'inf'"),
    ],
)
def test_a_bad_table_is_refused(spoil, message):
    with pytest.raises(InputError, match=message):
        prepared(spoil(hourly_table(np.arange(96))))


def test_nothing_can_be_published_before_it_exists():
    with pytest.raises(InputError, match="cannot be known before 13:00 on the day before"):
        prepared(hourly_table(np.arange(96)), {"market.published.price_da": "11:00"})


def test_power_is_scaled_and_clipped_and_prices_are_scaled_once():
    table = hourly_table(np.full(96, 50), np.tile([-1, 2, 30], 32), spread=10)
    inputs = prepared(
        table, {"plant.power_scale": 0.5, "market.price_scale": 2, "market.spread_scale": 3}
    )
    assert list(inputs.record.values("power_mw", range(3))) == [0, 1, 10]
    assert list(inputs.table.iloc[0]) == [-1, 100, 70, 130]
    assert prepare(inputs.config, inputs.table).sha256 == inputs.sha256


def test_with_no_period_some_history_is_left_to_learn_from():
    inputs = prepare(
        load_config(PLAIN), hourly_table(np.arange(24 * 100 + 5), start="2024-01-01T01:00Z")
    )
    assert (str(inputs.first_day), str(inputs.last_day)) == ("2024-01-30", "2024-04-09")


def test_a_hole_in_imbalance_prices_keeps_the_spread():
    table = hourly_table(np.arange(96) ** 2, spread=7)
    table.iloc[60:62, 2:] = np.nan
    assert list(prepared(table).table.iloc[61]) == [0, 61**2, 61**2 - 7, 61**2 + 7]


def test_trading_needs_a_time_zone_to_be_stated_even_if_it_is_utc():
    load_config({"market": {"timezone": "UTC"}}).require_timezone()
    with pytest.raises(InputError, match="timezone is missing"):
        load_config({}).require_timezone()


def test_every_date_and_choice_of_numbers_is_taken_as_typed():
    config = load_config({"value": {"start": "04.03.2025"}, "market": {"product_minutes": "15"}})
    assert (str(config.value.start), config.market.product_minutes) == ("2025-03-04", 15)


def test_an_error_says_whether_the_value_was_an_override():
    faulty = PLAIN | PERIOD | {"seed": "one"}
    with pytest.raises(InputError) as caught:
        load_config(faulty, {"battery.power_mw": -3})
    said = {line.split(" = ")[0] for line in str(caught.value).splitlines()}
    assert said == {"config, as overridden: battery.power_mw", "config: seed"}

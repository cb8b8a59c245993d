"""Wind farms and hybrids, from the config to the result folder."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import pvbess
from market.errors import InputError
from simulator.config.loading import load_config
from simulator.data.inputs import prepare
from simulator.studies.valuation.study import value
from tests.support import SYNTHETIC, synthetic_inputs

WIND = {"plant.kind": "wind"}
HYBRID = {"plant.generators_mw": {"solar": 4, "wind": 8}}


def warnings_of(table, overrides):
    return " ".join(synthetic_inputs(overrides, table).warnings)


@pytest.fixture(scope="module")
def wind():
    return synthetic_inputs(WIND).table


@pytest.fixture(scope="module")
def parts():
    return synthetic_inputs(HYBRID).table.drop(columns="power_mw")


@pytest.mark.parametrize("plant", [WIND, HYBRID, {"plant.kind": "other"}])
def test_sound_data_raises_no_warning(plant):
    assert synthetic_inputs(plant).warnings == []


def test_horns_rev_raises_no_warning(shared):
    config = load_config(shared / "cases" / "dk1_wind.yaml", {"market.impact_per_mw": 0.004})
    assert prepare(config).warnings == []


def test_wind_that_is_called_solar_is_told_the_key(wind):
    assert "set plant.kind" in warnings_of(wind, {})


def test_a_gale_is_no_fault_but_a_frozen_logger_and_a_wrong_clock_are(wind):
    def held(mw):
        return wind.assign(power_mw=np.where(np.arange(len(wind)) // 40 == 9, mw, wind["power_mw"]))

    assert warnings_of(held(10), WIND) == ""
    assert "stays at 4.2 for 40 hours" in warnings_of(held(4.2), WIND)
    late = wind.assign(power_mw=wind["power_mw"].shift(3).bfill())
    assert "3 h behind power_forecast_mw" in warnings_of(late, WIND)
    in_kw = wind.assign(power_forecast_p90_mw=1000 * wind["power_forecast_mw"])
    assert "Are both in MW" in warnings_of(in_kw, WIND)


def test_each_generator_is_checked_as_its_kind(parts):
    late = parts.assign(power_solar_mw=parts["power_solar_mw"].shift(2, fill_value=0))
    assert "of power_solar_mw falls at night" in warnings_of(late, HYBRID)
    in_kw = parts.assign(power_wind_mw=1000 * parts["power_wind_mw"])
    assert "plant.generators_mw.wind is 8" in warnings_of(in_kw, HYBRID)


def test_a_hole_repeats_yesterdays_sun_and_the_latest_wind(parts):
    holed, row = parts.copy(), 24 * 30 + 12
    holed.loc[holed.index[row], ["power_solar_mw", "power_wind_mw"]] = np.nan
    expected_mw = parts["power_solar_mw"].iloc[row - 24] + parts["power_wind_mw"].iloc[row - 1]
    assert synthetic_inputs(HYBRID, holed).table["power_mw"].iloc[row] == expected_mw


def test_a_meter_of_the_whole_stands_with_a_warning(parts):
    inputs = synthetic_inputs(HYBRID, parts.assign(power_mw=parts["power_wind_mw"]))
    assert inputs.table["power_mw"].equals(parts["power_wind_mw"])
    assert "power_mw is not power_solar_mw + power_wind_mw" in inputs.warnings[0]


def test_quantiles_and_parts_are_scaled_and_published_with_the_plant(parts):
    table = parts.assign(power_wind_forecast_p90_mw=6.0)
    late = {"power_mw": {"delay_hours": 5}, "power_wind_forecast_mw": "18:00"}
    inputs = synthetic_inputs(HYBRID | {"plant.power_scale": 0.5, "market.published": late}, table)
    record = inputs.record
    assert record.values("power_wind_forecast_p90_mw", range(1)) == [3]
    assert record.publications["power_wind_forecast_p90_mw"].at.hour == 18
    assert record.publications["power_solar_forecast_mw"].at.hour == 12
    assert record.publications["power_solar_mw"].delay_hours == 5


def test_mistakes_in_a_hybrid_name_the_cure(wind):
    for overrides, cure in (
        (HYBRID | WIND, "leave `kind` out"),
        ({"plant.generators_mw": {"wind": 8}}, "for one, give `kind`"),
        ({"plant.generators_mw": {"wind": 8, "hydro": 1}}, "'solar', 'wind' or 'other'"),
        (HYBRID, "no column power_solar_mw"),
    ):
        with pytest.raises(InputError, match=cure):
            synthetic_inputs(overrides, wind)


@pytest.fixture(scope="module")
def hybrid_run(tmp_path_factory):
    out = tmp_path_factory.mktemp("hybrid") / "out"
    pvbess.backtest(SYNTHETIC, overrides=HYBRID | {"strategies": "S0,S1,S5"}).write(out)
    return out


def test_a_hybrids_folder_holds_the_sum_and_repeats_the_run(hybrid_run, tmp_path):
    table = pd.read_csv(hybrid_run / "table.csv")
    assert np.allclose(table["power_mw"], table["power_solar_mw"] + table["power_wind_mw"])
    pvbess.backtest(hybrid_run / "config.yaml").write(tmp_path / "again")
    for name in ("table.csv", "S1/ledger.csv", "S5/ledger.csv"):
        assert (tmp_path / "again" / name).read_bytes() == (hybrid_run / name).read_bytes()
    report = (hybrid_run / "report.html").read_text(encoding="utf-8")
    assert "4 MW of solar and 8 MW of wind" in report
    assert "Solar forecast" not in report


def test_a_hybrids_folder_passes_the_audit(hybrid_run, shared):
    command = [
        sys.executable,
        shared / "tools" / "audit.py",
        hybrid_run / "config.yaml",
        hybrid_run,
    ]
    audit = subprocess.run(command, capture_output=True, text=True, check=False)
    assert audit.returncode == 0, audit.stdout + audit.stderr


def test_a_wind_farm_is_valued_with_no_word_of_the_sun(tmp_path):
    small = {"period.end": "2025-05-20", "value": {"paths": 20, "clusters": 3, "days": 5}}
    value(load_config(SYNTHETIC, WIND | small)).write(tmp_path / "out")
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "10 MW of wind" in report
    assert "of solar" not in report


def test_a_hybrid_decides_nothing_on_output_that_is_not_yet_measured(parts):
    gate, altered = pd.Timestamp("2025-05-01 10:00Z"), parts.copy()
    altered.loc[gate:, ["power_solar_mw", "power_wind_mw"]] *= 0.5
    overrides = HYBRID | {"strategies": "S5", "period.end": "2025-05-02"}
    one, other = (
        pvbess.backtest(SYNTHETIC, table.loc["2025-04-15":], overrides=overrides)
        for table in (parts, altered)
    )
    assert one.bids["S5"].equals(other.bids["S5"])
    before = slice(None, gate - pd.Timedelta(hours=1))
    assert one.ledgers["S5"].loc[before].equals(other.ledgers["S5"].loc[before])
    assert not one.ledgers["S5"].equals(other.ledgers["S5"])


def test_a_time_for_the_plants_forecast_holds_for_parts_that_alone_have_one(parts):
    late = {"market.published": {"power_forecast_mw": "18:00"}}
    assert "power_forecast_mw" not in parts
    publications = synthetic_inputs(HYBRID | late, parts).record.publications
    assert str(publications["power_wind_forecast_mw"]) == "18:00 on the day before"

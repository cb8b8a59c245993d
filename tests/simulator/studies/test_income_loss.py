import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from controller.dispatch.engines import LpEngine
from controller.dispatch.problem import Problem
from controller.dispatch.solvers.exact import by_highs
from controller.plant.battery import Battery
from controller.plant.site import Site
from market.errors import InputError
from market.revenue import Revenue
from simulator.cli.main import main
from simulator.config.loading import load_config
from simulator.config.studies import TurbineSection
from simulator.results.folder import read_summary
from simulator.results.report.build import page_of
from simulator.studies.income_loss.measures import income_loss, interval, resamples, yearly_cost
from simulator.studies.income_loss.scenarios import Scenarios
from simulator.studies.income_loss.study import income_loss_study
from simulator.studies.income_loss.switching import Limits, Trajectories, fit, follow_policy
from simulator.studies.income_loss.turbines import output_share, read_curves

LIMITS = Limits(0.0, 1.0, 1.0, 1.0, 1.0, 0.0, 2.0, False)
CURVES = "turbine,wind_speed_ms,power_kw\nA,10,200\nA,2,-5\nA,4,40\nB,3,1\n"
SOLAR = {
    "synthetic": True,
    "period": {"start": "2025-03-10", "end": "2025-04-06"},
    "plant": {"capacity_mw": 2},
    "battery": {"energy_mwh": 2, "power_mw": 1},
    "market": {"timezone": "Europe/Berlin"},
    "income_loss": {"paths": 40, "levels": 20},
}


def test_income_loss_by_hand():
    delivered_mwh, price = np.array([1.0, 3, 0]), np.array([10.0, 20, -5])
    assert income_loss(2, delivered_mwh, price, False) == approx([10, -20, -10])
    assert income_loss(2, delivered_mwh, price, True) == approx([10, -20, 0])


def test_yearly_cost_is_an_annuity():
    assert yearly_cost(1000, 0.02, 0.05, 20) == approx(80.24 + 20, abs=0.01)


def test_the_bootstrap_matches_the_normal_interval():
    random = np.random.default_rng(0)
    values = random.standard_normal(400)
    expected = values.mean() + np.array([-1.96, 1.96]) * values.std() / 20
    assert interval(resamples(400, random) @ values) == approx(expected, abs=0.012)


@pytest.mark.parametrize(
    "content",
    [
        CURVES.encode(),
        f"My curves\n\n{CURVES}".replace(",", ";").replace(";40", ";40,0").encode("utf-16"),
    ],
)
def test_power_curves(tmp_path, content):
    turbine = TurbineSection(name="A", cut_in_ms=2, rated_ms=4, cut_out_ms=20)
    speed_ms = np.array([1.0, 2, 3, 7, 15, 21])
    assert output_share(turbine, None, speed_ms) == approx([0, 0, 19 / 56, 1, 1, 0])
    (tmp_path / "c.csv").write_bytes(content)
    curves = read_curves(tmp_path / "c.csv", ["A"])
    assert output_share(turbine, curves, speed_ms) == approx([0, 0, 17.5 / 200, 0.6, 1, 0])


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        (CURVES, "C", "Name one that it has: 'A', 'B'"),
        (CURVES, "B", "two or more wind speeds"),
        (CURVES.replace("40", "x"), "A", "row 4"),
        ("a;b\n1;2\n", "A", "needs the columns"),
        (CURVES.replace("40", ""), "A", "row 4 lacks a number"),
    ],
)
def test_bad_power_curves_are_named(tmp_path, text, name, message):
    (tmp_path / "c.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_curves(tmp_path / "c.csv", [name])


@given(
    st.integers(0, 1000),
    st.sampled_from(
        [
            LIMITS,
            Limits(0.2, 2.2, 0.7, 0.9, 0.85, 0.0, 0.8, True),
            Limits(0.0, 2.0, 0.45, 0.9, 0.9, -0.3, 0.9, False),
            Limits(0.0, 0.5, 3.0, 1.0, 1.0, -0.3, 1.0, True),
        ]
    ),
)
def test_the_deterministic_programme_meets_the_lp_and_every_limit(seed, limits):
    random = np.random.default_rng(seed)
    lossless = limits.charge_efficiency == 1
    available_mwh, price = random.uniform(0, 1, 16), random.uniform(-30 * lossless, 100, 16)
    known = Trajectories.known(available_mwh, price)
    delivered_mwh, stored_mwh = (
        x[:, 0] for x in follow_policy(limits, fit(limits, 200, known), known)
    )
    battery = Battery(limits.max_mwh - limits.min_mwh, *limits[2:5], grid_charging=True)
    site = Site(battery, 1, limits.most_mwh, -limits.least_mwh, limits.may_curtail)
    problem = Problem.build(site, 1.0, available_mwh, Revenue(price))
    best = LpEngine(by_highs).first_move(problem).objective
    usable_mwh = limits.max_mwh - limits.min_mwh
    assert best - 100 * usable_mwh / 200 <= price @ delivered_mwh <= best + 1e-6

    gained_mwh = np.diff(stored_mwh, prepend=0)
    flow_mwh = -gained_mwh * np.where(
        gained_mwh > 0, 1 / limits.charge_efficiency, limits.discharge_efficiency
    )
    assert np.abs(flow_mwh).max() <= limits.rated_mwh + 1e-9
    assert -1e-9 <= stored_mwh.min() <= stored_mwh.max() <= usable_mwh + 1e-9
    assert (flow_mwh - 1e-9 <= delivered_mwh).all()
    assert (delivered_mwh <= np.minimum(available_mwh + flow_mwh, limits.most_mwh) + 1e-9).all()
    assert delivered_mwh.min() >= limits.least_mwh - 1e-9


def test_the_policy_acts_on_the_expected_price_and_not_on_the_real_one():
    # One MWh now, at 10 or 50. Later it fetches 0 or 60, whatever it is now: wait only at 10.
    price = np.array([[10.0, 10, 50, 50], [0, 60, 0, 60]])
    basis = np.stack([np.ones_like(price), price], axis=-1)
    paths = Trajectories(np.array([[1.0] * 4, [0.0] * 4]), price, basis)
    delivered_mwh, _ = follow_policy(LIMITS, fit(LIMITS, 4, paths), paths)
    assert delivered_mwh[0] == approx([0, 0, 1, 1])
    assert (delivered_mwh * price).sum(axis=0) == approx([0, 60, 50, 50])


def test_paths_keep_the_records_level_and_its_cheap_windy_days():
    random = np.random.default_rng(0)
    daily = random.standard_normal(40).repeat(12)
    wind_ms = np.exp(1.8 + 0.4 * daily + 0.1 * random.standard_normal(480))
    price = 50 - 10 * daily + 3 * random.standard_normal(480)
    sample = Scenarios(price, wind_ms, np.arange(480) % 12, 2).sample(100, random)
    assert sample.weather.min() > 0
    assert [sample.price.mean(), sample.weather.mean()] == approx(
        [price.mean(), wind_ms.mean()], rel=0.03
    )
    assert np.corrcoef(sample.price.ravel(), sample.weather.ravel())[0, 1] < -0.6


def test_a_solar_plants_policy_lies_between_no_storage_and_foresight():
    study = income_loss_study(SOLAR)
    (alone, stored), record = study.summary["cases"], study.tables["dispatch"]
    assert stored["lil_with_foresight"] < stored["lil"] < alone["lil"]
    assert (
        0 < stored["reduction_interval"][0] < stored["reduction"] < stored["reduction_interval"][1]
    )
    assert stored["lil_of_record"] == approx(stored["lil_of_record_exact"], rel=1e-3)
    assert stored["lcoe"] > alone["lcoe"]
    missed = (2 - record["available_mwh"]) @ record["price_da"].clip(0)
    assert alone["lil_of_record"] == approx(missed / record["available_mwh"].sum())
    # 700 per kW over 20 years at 6 %, and 2.5 % a year.
    assert alone["lcoe"] == approx(7e5 * 0.112185 / 8760 / alone["capacity_factor"], rel=1e-4)


def test_a_metered_wind_farm_costs_what_wind_does_and_its_prices_keep_to_products(tmp_path):
    times = pd.date_range("2025-03-09", "2025-04-08", freq="30min", tz="UTC", inclusive="left")
    random = np.random.default_rng(0)
    columns = {"price_da": random.normal(50, 9, 720).repeat(2), "power_mw": random.random(1440)}
    keys = {"plant.kind": "wind", "market.product_minutes": 60}
    study = income_loss_study(load_config(SOLAR, keys), pd.DataFrame(columns, times))
    alone, prices = study.summary["cases"][0], study.tables["series"]["price_0"]
    assert alone["lcoe"] == approx(13e5 * 0.112185 / 8760 / alone["capacity_factor"], rel=1e-4)
    assert list(prices[::2]) == approx(list(prices[1::2]))
    study.write(tmp_path)
    assert any("1,300 EUR per kW" in caution for caution in page_of(tmp_path).cautions)


def test_the_example_runs_on_a_users_curves_and_its_folder_repeats_it(tmp_path, capsys):
    (tmp_path / "c.csv").write_text(CURVES)
    section = f"{{paths: 30, levels: 10, turbines: [{{name: A}}], power_curves: {tmp_path}/c.csv}}"
    settings = ["--set", "period.end=2025-02-28", "--set", f"income_loss={section}"]
    assert main(["study", "income-loss", "income-loss", "--out", f"{tmp_path}/a", *settings]) == 0
    assert "SYNTHETIC" in capsys.readouterr().out
    (tmp_path / "c.csv").unlink()
    first, again = (
        read_summary(tmp_path / "a"),
        income_loss_study(tmp_path / "a/config.yaml").summary,
    )
    assert first["lil_with_storage"] < first["lil_without_storage"]
    assert again["lil_with_storage"] == approx(first["lil_with_storage"])


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"plant.capacity_mw": 0}, "For a battery alone"),
        ({"period.end": "2025-03-20"}, "28 days or more"),
        ({"battery.grid_charging": True}, "import_limit_mw is 0"),
        ({"market.price_scale": 0}, "price_da is the same every day"),
        ({"income_loss.turbines": [{"name": "A"}] * 2}, "two turbines are named A"),
        ({"income_loss.turbines": [{"name": "A", "rated_ms": 2}]}, "must rise"),
        ({"income_loss.power_curves": "c.csv"}, "no turbines"),
    ],
)
def test_bad_input_is_named(overrides, message):
    with pytest.raises(InputError, match=message):
        income_loss_study(load_config(SOLAR, overrides))


def test_a_missing_value_marker_is_not_taken_for_wind():
    times = pd.date_range("2025-03-09", "2025-04-08", freq="1h", tz="UTC")
    table = pd.DataFrame({"price_da": times.day * 1.0, "wind_speed_ms": -999.0}, times)
    with pytest.raises(InputError, match="runs from -999"):
        income_loss_study(load_config(SOLAR, {"income_loss.turbines": [{"name": "A"}]}), table)

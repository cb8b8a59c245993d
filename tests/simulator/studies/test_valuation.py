"""`pvbess value`, on a market simple enough to work by hand and on the paper's case."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from market.errors import InputError
from simulator.cli.main import main
from simulator.config.loading import load_config
from simulator.results.report.build import page_of
from simulator.studies.valuation.study import value
from tests.support import hourly_table

ROOT = Path(__file__).resolve().parents[3]
METHODS = ("heuristic", "sdp_tree", "day_by_day", "sdp", "perfect_foresight")
CHEAP_NIGHT = [30] * 3 + [10] + [30] * 14 + [70] + [30] * 5
ALONE = {
    "battery": {
        "energy_mwh": 1,
        "power_mw": 1,
        "charge_efficiency": 0.8,
        "discharge_efficiency": 1,
        "soc_min": 0,
        "soc_max": 1,
        "grid_charging": True,
        "cost_per_kwh": 100,
        "cycle_life": 20_000,
    },
    "economics": {
        "cost_per_kw": 50,
        "discount_rate": 0.1,
        "project_years": 2,
        "running_cost_fraction": 0,
        "capacity_fade": 0,
    },
    "value": {"days": 4, "paths": 6, "clusters": 2},
}
# 1 MWh is bought at 10 and 0.25 MWh at 30; 1 MWh is sold at 70. A cycle wears 5.
CASH, WEAR = 70 - 10 - 7.5, 5


def valued(overrides=None, day=CHEAP_NIGHT, power_mw=0.0, minutes=60, **columns):
    table = hourly_table(day * 20, power_mw, minutes=minutes).assign(**columns)
    return value(load_config(ALONE, overrides), table)


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("cap", [None, 1])
def test_when_all_days_are_alike_every_method_finds_the_same(minutes, cap):
    figures = valued({"battery.max_cycles_per_day": cap}, minutes=minutes).figures
    assert [figures[name] for name in METHODS] == pytest.approx([4 * (CASH - WEAR)] * 5)
    assert figures["recorded"]["perfect_foresight"] == pytest.approx(4 * (CASH - WEAR))
    streams = figures["streams"]["sdp_tree"]
    assert (streams["sales"], streams["purchases"], streams["wear"]) == pytest.approx(
        (280, -70, -20)
    )


def test_npv_and_roi_count_the_battery_once():
    figures, yearly = valued().figures, 365 * CASH
    assert figures["npv"] == pytest.approx(yearly / 1.1 + yearly / 1.21 - 150_000)
    assert figures["roi"] == pytest.approx(yearly / 150_000)
    assert any("4 days" in caution for caution in figures["cautions"])


def test_the_answer_has_its_costs_and_no_npv_on_euro_defaults_in_another_currency(tmp_path):
    answer = valued().figures["answer"]
    assert "100 EUR per kWh and 50 EUR per kW" in answer and "no basis for buying" in answer
    result = valued({"market.currency": "HUF", "battery.cost_per_kwh": 200})
    figures = result.figures
    assert "net present value" not in figures["answer"] and "HUF" in figures["cautions"][0]
    result.write(tmp_path)
    assert [headline.label for headline in page_of(tmp_path).headlines] == ["Return a year"]


def test_the_npv_says_what_it_knows_and_which_figure_to_buy_on(tmp_path):
    valued().write(tmp_path)
    page = page_of(tmp_path)
    assert page.answer.startswith("Knowing each day's prices in advance")
    assert "not a figure to buy on" in page.headlines[1].detail
    assert "on that of `pvbess size`" in page.cautions[0]


def test_paths_that_earn_where_the_record_earned_nothing_get_a_caution():
    figures = value(load_config(ALONE), hourly_table([30] * 96 + CHEAP_NIGHT * 16)).figures
    assert figures["recorded"]["perfect_foresight"] == pytest.approx(0, abs=1e-6)
    assert any("of the same days 0 EUR" in caution for caution in figures["cautions"])


def test_the_years_follow_their_income_path():
    result = valued({"economics.income_path": {"day_ahead": [1, 0.5], "fcr": 0}})
    flows = [-150_000, 365 * CASH, 365 * CASH / 2]
    assert list(result.tables["cash_flows"]["cash_flow"]) == pytest.approx(flows)
    assert any("no effect on fcr" in caution for caution in result.figures["cautions"])


def test_the_price_of_wear_decides_whether_to_cycle():
    # At 2,000 a kWh a cycle would cost 100, more than the 52.5 that it earns.
    dear = {"battery.cost_per_kwh": 2000}
    assert valued(dear).figures["return_per_year"] == pytest.approx(0, abs=1e-6)
    figures = valued(dear | {"battery.wear_cost_per_kwh": 100}).figures
    assert figures["return_per_year"] == pytest.approx(365 * CASH)


def test_ratios_change_the_volume_and_keep_the_power():
    ratios = valued({"value.ratios": [0.4, 1]}).tables["ratios"]
    assert ratios["return_per_year"].tolist() == pytest.approx([365 * 0.4 * 57.5, 365 * CASH])
    assert ratios["investment"].tolist() == [90_000, 150_000]


def test_only_the_sdp_carries_sun_over_midnight_and_the_plant_is_counted_apart():
    keys = {"plant.capacity_mw": 5, "battery.grid_charging": False, "value.plant_cost_per_kw": 10}
    sun = np.tile([0] * 12 + [2] + [0] * 11, 20)
    figures = valued(keys, [20] * 7 + [100] + [20] * 16, sun).figures
    assert (figures["heuristic"], figures["day_by_day"]) == pytest.approx((0, 0), abs=1e-6)
    three_mornings = 3 * (0.8 * (100 - WEAR) - 20)
    assert [figures["sdp"], figures["perfect_foresight"]] == pytest.approx(
        [three_mornings] * 2, rel=0.02
    )
    assert figures["sdp_tree"] == pytest.approx(three_mornings, rel=0.02)
    assert figures["plant_return"] == pytest.approx(4 * 40)
    plant_npv = 365 * 40 * (1 / 1.1 + 0.995 / 1.21) - 50_000
    assert figures["npv_with_plant"] == pytest.approx(figures["npv"] + plant_npv)


def test_an_empty_battery_sells_negative_reserve():
    figures = valued({"value.reserve.negative_column": "down"}, [30] * 24, down=2.0).figures
    assert figures["sdp_tree"] == pytest.approx(96 * 2 / (4 * 0.8))
    assert figures["streams"]["sdp"]["reserve_negative"] == pytest.approx(figures["sdp_tree"])


def market(**keys):
    return {"gate": "09:00", "direction": "down"} | keys


def test_both_ways_of_naming_reserve_are_one_model():
    old = valued({"value.reserve": {"negative_column": "a", "positive_column": "b"}}, a=2.0, b=3.0)
    products = {"a": market(hours_held=4), "b": market(direction="up", hours_held=4)}
    new = valued({"market.reserve": products}, price_a=2.0, price_b=3.0)
    assert [new.figures[m] for m in METHODS] == pytest.approx([old.figures[m] for m in METHODS])


@pytest.mark.parametrize(
    ("keys", "columns", "hourly"),
    [
        ({}, {}, 2),
        ({"hours_held": 2.5}, {}, 2 / (2.5 * 0.8)),
        ({"power_factor": 1.25}, {}, 2 * 0.8),
        ({"hours_held": 2.5, "lot_mw": 0.2}, {}, 2 * 0.4),
        ({"lot_mw": 2}, {}, 0),
        ({"pay_as_bid": True}, {"price_r_mean": 1.5}, 1.5),
        ({}, {"price_r": np.tile([2.0] * 24 + [np.nan] * 24, 10)}, 1),
    ],
)
def test_a_market_s_reserve_keeps_to_its_rules(keys, columns, hourly):
    overrides = {"market.reserve.r": market(**keys), "economics.income_path.r": [1, 0]}
    result = valued(overrides, [30] * 24, **{"price_r": 2.0} | columns)
    assert result.figures["streams"]["sdp"]["reserve_r"] == pytest.approx(96 * hourly)
    assert any("less than one lot" in text for text in result.figures["cautions"]) == (not hourly)
    flows = result.tables["cash_flows"]["cash_flow"][1:]
    assert list(flows) == pytest.approx([8760 * hourly, 0], abs=1e-6)


def test_products_share_the_battery_and_a_symmetric_one_needs_a_charge(tmp_path):
    # Free energy and no wear. It starts empty, so the first 12 hours hold no `both`.
    products = {
        "both": market(direction="both", hours_held=0.25, power_factor=1.25, block_hours=12)
    }
    products["down"] = market(hours_held=0.25, block_hours=1)
    keys = {"market.reserve": products, "battery.wear_cost_per_kwh": 0, "value.days": 1}
    result = valued(keys, [0] * 24, price_both=10.0, price_down=1.0)
    streams = result.figures["streams"]["perfect_foresight"]
    # 0.2 MWh backs the 0.8 MW, and takes 0.25 MWh of the morning's 12 to charge.
    assert (streams["reserve_both"], streams["reserve_down"]) == pytest.approx((96, 11.75))
    result.write(tmp_path)
    assert "Reserve: both" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_another_price_level_has_no_record_to_compare_with():
    figures = valued({"value.scale.price": 2}).figures
    assert (figures["sdp_tree"], figures["recorded"]) == (
        pytest.approx(4 * (2 * CASH - WEAR)),
        None,
    )


@pytest.mark.parametrize(
    ("overrides", "cure"),
    [
        ({"battery.energy_mwh": 0}, "battery.energy_mwh"),
        ({"battery.grid_charging": False}, "battery.grid_charging"),
        ({"period.end": "2024-01-15"}, "needs 14"),
        ({"value.days": 21}, "within the period"),
        ({"value.start": "2030-01-01"}, "value.scale"),
        ({"value.scale.wind": 2}, "value.wind_column"),
        ({"value.solar_column": "sun"}, "no column 'sun'"),
        ({"value.reserve.positive_column": "up"}, "no column up"),
        ({"market.reserve.r": market()}, "needs a column price_r"),
        ({"market.reserve.r": market(), "value.reserve.positive_column": "price_da"}, "keep one"),
    ],
)
def test_bad_input_names_its_cure(overrides, cure):
    with pytest.raises(InputError, match=cure):
        valued(overrides)


def test_too_many_paths_are_refused_before_any_is_drawn():
    with pytest.raises(InputError, match="at most 4566 paths"):
        value(load_config(ROOT / "configs/value.yaml", {"value.paths": 20_000}))


def test_the_command_writes_a_result_that_repeats(tmp_path, capsys):
    small = ["value.days=5", "value.paths=60", "value.fresh_paths=12", "period.end=2025-02-10"]
    assert (
        main(["value", "value", "--out", str(tmp_path / "a"), *(f"--set={s}" for s in small)]) == 0
    )
    assert "SYNTHETIC" in capsys.readouterr().out
    assert main(["value", str(tmp_path / "a/config.yaml"), "--out", str(tmp_path / "b")]) == 0
    assert (tmp_path / "a/paths.csv").read_bytes() == (tmp_path / "b/paths.csv").read_bytes()
    assert "Revenue by stream" in (tmp_path / "a/report.html").read_text(encoding="utf-8")
    paths = pd.read_csv(tmp_path / "a/paths.csv")
    assert (paths.max(axis=1) <= paths["perfect_foresight"] + 1e-3).all()
    summary = json.loads((tmp_path / "a/summary.json").read_text(encoding="utf-8"))
    half = 2.201 * paths["sdp"].std() / np.sqrt(12)  # Student's t for 11 degrees of freedom
    expected = [summary["sdp"] - half, summary["sdp"] + half]
    assert summary["confidence_intervals"]["sdp"] == pytest.approx(expected, rel=1e-4)


def test_the_papers_case_ranks_the_methods_as_its_table_2(shared):
    figures = value(load_config(ROOT / "benchmarks/papers/keles.yaml")).figures
    assert figures["heuristic"] < figures["sdp_tree"] < figures["perfect_foresight"]
    assert 0.7 < figures["sdp_tree"] / figures["perfect_foresight"] < 0.9
    assert figures["policy_gain_interval"][0] > 0

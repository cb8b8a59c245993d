import json
from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from market.errors import InputError
from simulator.cli.main import main
from simulator.cli.options import EXAMPLES
from simulator.config.loading import load_config
from simulator.data.inputs import prepare
from simulator.data.period import Year
from simulator.engine.backtest import simulate
from simulator.finance.appraisal import Appraisal, PriceYear
from simulator.finance.income import Source
from simulator.results.report.build import page_of
from simulator.studies.sizing import advice, candidates
from simulator.studies.sizing.study import size
from simulator.sweep.runner import Variant
from simulator.sweep.store import Outcome
from tests.simulator.sweep.world import CLOCKWORK, HERE, HOARDER, RAISES_MWH, write_world

ENERGY, POWER = "battery.energy_mwh", "battery.power_mw"
ONE_MWH = {"plant": {"capacity_mw": 1}, "battery": {"energy_mwh": 1, "power_mw": 1}}
PLAIN = {
    "cost_per_kw": 10,
    "running_cost_fraction": 0,
    "capacity_fade": 0,
    "discount_rate": 0,
    "project_years": 10,
}


def sized(folder, energies, powers, overrides=None, strategies=(CLOCKWORK,), refine=0):
    config = load_config(write_world(folder), {"economics": PLAIN} | (overrides or {}))
    out = folder / "out"
    return size(config, out, energies, powers, strategies=strategies, refine=refine, execution=HERE)


def test_the_recommendation_matches_a_hand_calculation(tmp_path):
    study = sized(tmp_path, [2, 4, 8], [2, 4, 8])
    best = study.summary["recommendation"]
    # 400 a day for ten years, less 440,000. Wear (40 a day) is not deducted as well.
    assert (best["energy_mwh"], best["power_mw"]) == (4, 4)
    assert best["npv"] == best["npv_low"] == best["npv_high"] == approx(1_020_000)
    assert best["payback_years"] == approx(440 / 146)
    assert best["break_even_cost_per_kwh"] == approx(355)
    assert best["irr"] == approx(0.3095, abs=1e-4)
    assert "4 MWh and 4 MW" in study.summary["answer"]
    assert [caution[:27] for caution in study.summary["cautions"]] == [
        "Part of a year, 2 of its 36"
    ]
    results = pd.read_csv(tmp_path / "out/results.csv", index_col=[ENERGY, POWER])
    assert len(results) == 10
    assert (results["npv"][0, 0], results["npv"][8, 2]) == approx((0, 730_000 - 820_000))
    assert load_config(tmp_path / "out/config.yaml").battery.energy_mwh == 4


def test_refinement_finds_a_better_size_on_the_same_forecasts(tmp_path):
    summary = sized(tmp_path, [2, 8], [4], refine=1).summary
    assert summary["recommendation"]["energy_mwh"] == 4
    assert summary["points"]["forecast_sets"] == 1


def test_it_says_when_no_battery_pays_and_when_the_grid_is_too_small(tmp_path):
    summary = sized(tmp_path, [1, 2], [4], {"battery.cost_per_kwh": 400}).summary
    assert summary["recommendation"] is None
    assert summary["answer"].startswith("No battery pays at 400 EUR per kWh")
    assert "2 MWh and 4 MW" in summary["answer"] and "at 345 EUR" in summary["answer"]
    assert "edge of the grid: nothing with more energy" in summary["cautions"][0]


def test_if_even_free_cells_would_not_pay_the_smallest_loss_is_shown(tmp_path):
    summary = sized(tmp_path, [4, 8], [4], {"economics.cost_per_kw": 1000}).summary
    assert "even with free cells" in summary["answer"]
    assert summary["best"]["energy_mwh"] == 4


def test_new_economics_need_no_new_backtest(tmp_path):
    sized(tmp_path, [4], [4])
    summary = sized(tmp_path, [4], [4], {"economics.project_years": 5}).summary
    assert summary["points"]["computed"] == 0
    assert summary["best"]["npv"] == approx(290_000)


def test_a_battery_that_starts_full_is_charged_for_that_energy(tmp_path):
    best = sized(tmp_path, [4], [4], {"battery.soc_initial": 1}).summary["best"]
    # It skips one charge at 20, and owes the 4 MWh at the mean price of 28.33.
    assert best["gain_per_year"] == approx((880 - 4 * 680 / 24) / 2 * 365)


def test_energy_left_at_the_end_is_credited(tmp_path):
    best = sized(tmp_path, [4], [4], strategies=(HOARDER,)).summary["best"]
    # It buys 4 MWh at 20 and keeps them; the mean price is 28.33.
    assert best["gain_per_year"] == approx(4 * (680 / 24 - 20) / 2 * 365)


def test_the_answer_has_its_costs_and_says_that_days_are_no_basis(tmp_path):
    answer = sized(tmp_path, [4], [4]).summary["answer"]
    assert "at 100 EUR per kWh and 10 EUR per kW" in answer
    assert "2 days is no basis for buying" in answer and "recommended" not in answer


def test_euro_defaults_give_no_recommendation_in_another_currency(tmp_path):
    forint = {"market.currency": "HUF"}
    assert sized(tmp_path, [4], [4], forint).summary["recommendation"]
    summary = sized(tmp_path, [4], [4], forint | {"battery.cost_per_kwh": 200}).summary
    assert summary["best"]["npv"] > 0 and summary["recommendation"] is None
    assert summary["answer"].startswith("No size is recommended")
    assert "HUF" in summary["cautions"][0] and not page_of(tmp_path / "out").headlines


@pytest.mark.parametrize(
    ("keys", "price", "backtests"),
    [
        # The cells outlast the project and do not fade, so wear costs nothing.
        ({}, 0, 2),
        # Undiscounted, each cycle is paid for in full at the replacement's price.
        ({"battery.cycle_life": 1000, "economics.replacement_cost_fraction": 0.6}, 60, 2),
        # The same was expected, but at half a cycle a day the cells last, and it starts again.
        ({"battery.cycle_life": 2600, "battery.power_mw": 2}, 0, 3),
        ({"battery.wear_cost_per_kwh": 33}, 33, 2),
    ],
)
def test_wear_is_priced_at_what_it_costs_the_npv(tmp_path, keys, price, backtests):
    study = sized(tmp_path, [4], [keys.get(POWER, 4)], keys)
    assert load_config(tmp_path / "out/config.yaml").battery.wear_cost_per_kwh == price
    assert (study.summary["points"]["computed"], len(study.results)) == (backtests, 2)
    point = study.results.iloc[-1]
    assert point["ageing_cost"] == approx(point["life_loss"] * 400_000)


def test_with_no_grid_a_search_finds_the_best_size(tmp_path):
    study = sized(tmp_path, None, None, refine=1)
    # It moves the least of its MWh, its MW and the sun's 4 MW; 3.5 and 5 are the nearest sizes.
    best = study.summary["recommendation"]
    assert best["npv"] >= 3.5 * (365_000 - 110_000) - 1
    assert study.summary["points"]["forecast_sets"] == 1


def test_the_cash_flow_table_is_written_and_shown(tmp_path):
    terms = {"tax_rate": 0.25, "debt_fraction": 0.5, "debt_rate": 0, "project_years": 4}
    terms |= {"depreciation_years": 4, "income_path": {"day_ahead": [1, 1, 0.5]}}
    best = sized(tmp_path, [4], [4], {"economics": PLAIN | terms}).summary["best"]
    years = pd.read_csv(tmp_path / "out/cash_flows.csv")
    assert list(years["income_day_ahead"]) == approx([0, 146_000, 146_000, 73_000, 73_000])
    # 110,000 is written off and 55,000 repaid each year.
    assert list(years["tax"]) == approx([0, -9000, -9000, 0, 0])
    assert list(years["equity_cash_flow"]) == approx([-220_000, 82_000, 82_000, 18_000, 18_000])
    assert (best["npv"], best["lowest_debt_cover"]) == approx((-2000, 73 / 55))
    page = page_of(tmp_path / "out")
    shown = {part.title: part for part in page.parts}
    assert shown["Cash flow by year"].rows[3] == ("3", "100.0 %", "73.0k", "", "73.0k", "73.0k")
    assert shown["Tax and debt by year"].rows[1][-2:] == ("82.0k", "2.49")
    assert page.headlines[-1].value == "1.33"


def test_a_path_for_no_known_income_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"income_path\.fcr.*Choose from day_ahead"):
        sized(tmp_path, [4], [4], {"economics.income_path.fcr": 0.5})


def test_s5_is_judged_by_its_imbalance_like_any_strategy():
    config = load_config(ONE_MWH)

    def point(cash, **figures):
        outcome = Outcome(figures | {"life_loss": 0}, {"day_ahead": [cash]}, {}, 50, [])
        return Variant({}, None, config, {"S5": outcome})

    alone = point(0, imbalance_mwh=10, penalty=100)
    gambler = point(500, imbalance_mwh=30, penalty=-50)
    day = Year("2025", date(2025, 5, 5), date(2025, 5, 5))
    (found,) = candidates.appraised([gambler], [alone], {day: 1})
    assert found.objection == "earns from added imbalance"


def test_the_premium_counts_and_losses_forfeit_it(tmp_path):
    overrides = {"market.premium.per_mwh": 10, "battery.discharge_efficiency": 0.5}
    best = sized(tmp_path, [4], [4], overrides).summary["best"]
    assert best["gain_per_year"] == approx((2 * 130 - 4 * 30) * 365)


@pytest.mark.parametrize(
    ("name", "keys", "per_day"),
    [
        ("ppa", {"price_per_mwh": 50, "share": 0.25}, -100),
        ("optimiser", {"share": 0.1}, -40),
        ("optimiser", {"share": 0.1, "floor_per_mw_year": 365 * 150}, 200),
    ],
)
def test_a_contract_counts_in_the_gain_and_has_its_own_cash_flow(tmp_path, name, keys, per_day):
    study = sized(tmp_path, [4], [4], {f"contracts.{name}": keys})
    assert study.summary["best"]["gain_per_year"] == approx((400 + per_day) * 365)
    assert study.tables["cash_flows"].loc[1, f"income_{name}"] == approx(per_day * 365)
    assert study.results[name].diff().iloc[-1] == approx(2 * per_day)


def test_energy_left_in_the_battery_is_worth_the_fixed_price(tmp_path):
    fixed = {"contracts.ppa.price_per_mwh": 5}
    best = sized(tmp_path, [4], [4], fixed, strategies=(HOARDER,)).summary["best"]
    assert best["gain_per_year"] == approx(0, abs=1e-6)


def test_a_failed_size_is_told(tmp_path):
    summary = sized(tmp_path, [4, RAISES_MWH], [4]).summary
    assert summary["recommendation"]["energy_mwh"] == 4
    assert summary["cautions"][0].startswith("1 of the sizes failed")


@pytest.mark.parametrize(("allowed", "strategy"), [(False, None), (True, "S4")])
def test_no_recommendation_rests_on_foresight_or_forbidden_imbalance(tmp_path, allowed, strategy):
    overrides = {"market.deliberate_imbalance": allowed, "period.end": "2025-05-02"}
    overrides |= {"battery.cost_per_kwh": 5, "economics": PLAIN, "controller.terminal": "none"}
    config = load_config(EXAMPLES / "demo.yaml", overrides)
    study = size(config, tmp_path, [2], [1], strategies=("S4", "oracle"), refine=0, execution=HERE)
    assert (study.results["npv"][2:] > 0).all()
    assert (study.summary["recommendation"] or {}).get("strategy") == strategy
    assert study.summary["answer"].startswith("No size is recommended") != allowed


def test_a_gain_that_hangs_on_a_few_days_is_told():
    steady = np.full(365, 10.0)
    assert advice.windfall(steady) == advice.windfall(-steady) == advice.windfall(steady[:2]) == ""
    steady[100] += 3650
    # The four best days bring 3,690 of 7,300.
    assert advice.windfall(steady).startswith("51 % of the gain came on 4 days of 365")


def test_a_poor_baseline_does_not_make_a_strategy_win():
    def candidate(strategy, gain, plant):
        year = PriceYear("", 1, [Source("day_ahead", gain)], {}, 0)
        found = Appraisal(candidates.design_of(load_config(ONE_MWH)), [year])
        alone = [Source("day_ahead", plant, basis="plant")]
        return candidates.Candidate(None, strategy, found, [alone], "")

    rivals = [candidate("S3", 5e5, 1e6), candidate("S5", 1e5, 2e6)]
    assert rivals[0].npv > rivals[1].npv > 0
    assert candidates.highest(rivals).strategy == "S5"


def test_the_command_uses_s5_and_each_point_equals_a_plain_run(tmp_path, capsys):
    options = ["--set", "period.end=2025-05-02", "--out", str(tmp_path), "--workers", "1"]
    grid = ["--energy-mwh", "6", "--power-mw", "2", "--refine", "0"]
    assert main(["size", "demo", *grid, *options]) == 0
    assert "SYNTHETIC" in capsys.readouterr().out
    row = pd.read_csv(tmp_path / "results.csv").iloc[-1]
    assert (row[ENERGY], row[POWER], row["strategy"]) == (6, 2, "S5")
    plain = simulate(prepare(load_config(tmp_path / "config.yaml"))).summary["strategies"]["S5"]
    for key in ("revenue", "ageing_cost", "net_with_premium"):
        assert row[key] == approx(plain[key], abs=1e-6)
    assert json.loads((tmp_path / "summary.json").read_text())["best"]["strategy"] == "S5"


@pytest.mark.parametrize("options", ["--energy-mwh 1;2", "--power-mw -1", "--refine -1"])
def test_bad_options_exit_with_2(tmp_path, capsys, options):
    assert main(["size", "demo", "--out", str(tmp_path), *options.split()]) == 2
    assert options.split()[0] in capsys.readouterr().err


def test_wear_lowers_the_npv_though_the_cells_outlast_the_project(tmp_path):
    terms = {key: value for key, value in PLAIN.items() if key != "capacity_fade"}
    worn, unworn = (
        sized(tmp_path, [4], [4], {"economics": terms, "battery.cycle_life": life}).summary["best"]
        for life in (8000, 1e9)
    )
    # A cycle a day takes about 4 % of the capacity on average over ten years, of 1,460,000.
    assert 40_000 < unworn["npv"] - worn["npv"] < 100_000

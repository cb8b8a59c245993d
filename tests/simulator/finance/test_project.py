from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from controller.plant.battery import Battery
from simulator.config.contracts import OptimiserSection
from simulator.config.economics import EconomicsSection
from simulator.config.loading import load_config
from simulator.finance.cautions import cautions, too_short
from simulator.finance.funding import returns_to_owner
from simulator.finance.project import Project, Source
from simulator.studies.sizing.study import size
from tests.simulator.sweep.world import CLOCKWORK, HERE, write_world

BATTERY = Battery(energy_mwh=1, power_mw=0.5, cost_per_kwh=100)
PLAIN = {"cost_per_kw": 0, "running_cost_fraction": 0, "capacity_fade": 0, "project_years": 3}
STACK = [
    Source("day_ahead", 10_000),
    Source("index", 10_000, "intraday", estimate=True),
    Source("fcr", 20_000, "reserve"),
    Source("afrr", 20_000, "reserve"),
]


def project(sources=STACK, **terms):
    return Project(BATTERY, EconomicsSection(**PLAIN | terms), sources)


def cautions_of(found, gain=60_000):
    return " ".join(cautions(found, found.table(gain, 0), "EUR"))


def test_tax_and_debt_match_a_calculation_by_hand():
    terms = {"running_cost_fraction": 0.05, "tax_rate": 0.3, "depreciation_years": 2}
    terms |= {"debt_fraction": 0.42, "debt_rate": 0.1, "debt_years": 2}
    years = project(**terms).table(58_000, 0)
    # 42,000 at 10 % is repaid by 24,200 twice. 53,000 is earned, and 50,000 written off twice.
    assert list(years["interest"]) == approx([0, -4200, -2200, 0])
    assert list(years["repayment"]) == approx([0, -20_000, -22_000, 0])
    # Profits are −1,200, 800 and 53,000, so the last is taxed less a loss of 400.
    assert list(years["tax"]) == approx([0, 0, 0, -15_780])
    assert list(years["equity_cash_flow"]) == approx([-58_000, 28_800, 28_800, 37_220])
    assert list(years["cash_flow_after_tax"]) == approx([-100_000, 52_100, 52_100, 37_100])
    figures = returns_to_owner(years, 0.1)
    assert figures["lowest_debt_cover"] == approx(53_000 / 24_200)
    assert figures["npv_after_tax"] == approx(-100_000 + 47_363.64 + 43_057.85 + 27_873.78, abs=0.1)
    # At 27 % the owner's flows are worth 704, and at 28 % they are worth −174.
    assert figures["equity_irr"] == approx(0.278, abs=5e-4)


def test_inflation_shrinks_write_offs_and_the_loan():
    terms = {"tax_rate": 0.5, "debt_fraction": 0.5, "debt_rate": 0, "inflation": 0.25}
    years = project(project_years=1, **terms).table(120_000, 0)
    # In next year's money: 150,000 earned, 25,000 in tax, 50,000 repaid.
    assert list(years["equity_cash_flow"]) == approx([-50_000, 75_000 / 1.25])


def test_a_replacement_is_written_off_and_counts_against_the_cover():
    terms = {"project_years": 4, "tax_rate": 0.5, "depreciation_years": 2}
    found = project(debt_fraction=0.4, debt_rate=0, **terms)
    years = found.table(80_000, 0.5)
    assert list(years["tax"]) == approx([0, *[-15_000] * 4])
    assert list(years["debt_cover"][1:]) == approx([6.5, -3.5, 6.5, 6.5])
    assert "In year 2, cash does not cover" in " ".join(cautions(found, years, "EUR"))


@given(st.floats(0, 3e5), st.floats(0, 2), st.floats(0, 0.5), st.floats(0.01, 0.9))
def test_the_table_adds_up(gain, loss, tax_rate, debt_fraction):
    terms = {"capacity_fade": None, "project_years": 12, "income_path": {"reserve": [1, 0.5]}}
    found = project(tax_rate=tax_rate, debt_fraction=debt_fraction, **terms)
    years = found.table(gain, loss)
    lines = years.loc[:, "income_day_ahead":"unused_life"]
    assert list(lines.sum(axis=1)) == approx(list(years["cash_flow"]), abs=1e-6)
    assert years["present_value"].sum() == approx(found.npv(gain, loss), abs=1e-4)
    assert years["repayment"].sum() == approx(-debt_fraction * 100_000)
    owner = years.filter(["cash_flow", "tax", "loan", "interest", "repayment"]).sum(axis=1)
    assert list(owner) == approx(list(years["equity_cash_flow"]), abs=1e-6)
    if tax_rate:
        assert years["tax"].max() <= 0
        assert -years["tax"].sum() >= tax_rate * years.eval("cash_flow + interest").sum() - 1e-4


def test_a_markets_own_path_comes_before_that_of_its_kind():
    years = project(income_path={"reserve": [1, 0.5], "fcr": 0.1}).table(60_000, 0)
    assert (
        approx(np.array([[10, 10, 10], [10, 10, 10], [2, 2, 2], [20, 10, 10]]) * 1000)
        == np.array(years.filter(like="income_")[1:]).T
    )
    assert "income_index_estimate" in years


def test_an_npv_that_rests_on_reserve_staying_as_it_is_gets_a_caution():
    assert "rests on reserve" in cautions_of(project())
    assert "rests on reserve" in cautions_of(project(income_path={"fcr": [1, 0.5]}))
    assert cautions_of(project(income_path={"reserve": [1, 0.8]})) == ""
    little = [Source("day_ahead", 57_000), Source("fcr", 3000, "reserve")]
    assert cautions_of(project(little)) == ""


def test_a_gain_that_tax_takes_and_a_fixed_fade_get_cautions():
    energy = [Source("day_ahead", 38_000)]
    assert "After tax it does not pay" in cautions_of(project(energy, tax_rate=0.4), 38_000)
    assert "wear costs nothing" in cautions_of(project(energy, capacity_fade=0.2))
    assert too_short(299) and not too_short(305)


@pytest.mark.parametrize(
    ("keys", "line", "owner"),
    [
        ({}, -6000, [54_000, 81_000, 108_000]),
        ({"floor_per_mw_year": 40_000}, -6000, [54_000, 81_000, 108_000]),
        ({"floor_per_mw_year": 114_000}, -3000, [57_000, 81_000, 108_000]),
        ({"floor_per_mw_year": 200_000}, 40_000, [100_000, 100_000, 108_000]),
        ({"floor_per_mw_year": 200_000, "share_above_floor": True}, 40_000, [1e5, 1e5, 118_000]),
        ({"floor_per_mw_year": 40_000, "share_above_floor": True}, -4000, [56e3, 83e3, 110e3]),
    ],
)
def test_an_optimiser_takes_its_part_of_a_rise(keys, line, owner):
    # The revenue of 0.5 MW goes from 60,000 to 90,000 and 120,000. A tenth is shared.
    found = project([*STACK, Source("optimiser", line)], income_path={"reserve": [1, 1.75, 2.5]})
    found = replace(found, optimiser=OptimiserSection(share=0.1, **keys))
    assert list(found.table(60_000 + line, 0)["cash_flow"][1:]) == approx(owner)


def test_an_optimiser_gives_nothing_back_of_a_fall_and_takes_nothing_once_it_has_left():
    paths = {"reserve": [0.5, 2, 2], "optimiser": [1, 1, 0]}
    found = project([*STACK, Source("optimiser", -6000)], income_path=paths)
    years = replace(found, optimiser=OptimiserSection(share=0.1)).table(54_000, 0)
    assert list(years["income_optimiser"][1:]) == approx([-6000, -10_000, 0])


def test_a_sizing_shares_a_rise_with_its_optimiser(tmp_path):
    keys = {"contracts.optimiser.share": 0.1, "economics.capacity_fade": 0}
    config = load_config(write_world(tmp_path), keys | {"economics.income_path.day_ahead": [1, 2]})
    study = size(
        config, tmp_path / "out", [4], [4], strategies=[CLOCKWORK], refine=0, execution=HERE
    )
    assert list(study.tables["cash_flows"]["income_optimiser"][1:3]) == approx(
        [-40 * 365, -80 * 365]
    )

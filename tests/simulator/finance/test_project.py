from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from controller.plant.battery import Battery
from simulator.config.economics import EconomicsSection
from simulator.finance.cautions import cautions, debt_cautions, too_short
from simulator.finance.funding import returns_to_owner
from simulator.finance.income import Leg, Source
from simulator.finance.project import Project

BATTERY = Battery(energy_mwh=1, power_mw=0.5, cost_per_kwh=100)
PLAIN = {"cost_per_kw": 0, "running_cost_fraction": 0, "capacity_fade": 0, "project_years": 3}
STACK = [
    Source("day_ahead", 10_000),
    Source("index", 10_000, "intraday", estimate=True),
    Source("fcr", 20_000, "reserve"),
    Source("afrr", 20_000, "reserve"),
]


def project(gain=60_000, loss=0, sources=STACK, **terms):
    return Project(BATTERY, EconomicsSection(**PLAIN | terms), sources, loss).with_gain(gain)


def cautions_of(found):
    return " ".join([*cautions(found, "EUR"), *debt_cautions(found)])


def test_tax_and_debt_match_a_calculation_by_hand():
    terms = {"running_cost_fraction": 0.05, "tax_rate": 0.3, "depreciation_years": 2}
    terms |= {"debt_fraction": 0.42, "debt_rate": 0.1, "debt_years": 2}
    years = project(58_000, **terms).table()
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
    years = project(120_000, project_years=1, **terms).table()
    # In next year's money: 150,000 earned, 25,000 in tax, 50,000 repaid.
    assert list(years["equity_cash_flow"]) == approx([-50_000, 75_000 / 1.25])


def test_a_reserve_saves_for_a_replacement_which_otherwise_counts_against_the_cover():
    terms = {"project_years": 4, "tax_rate": 0.5, "depreciation_years": 2}
    terms |= {"debt_fraction": 0.4, "debt_rate": 0}
    years = project(80_000, 0.5, **terms).table()
    assert list(years["tax"]) == approx([0, *[-15_000] * 4])
    assert list(years["replacement_reserve"]) == approx([0, -50_000, 50_000, 0, 0])
    assert list(years["debt_cover"][1:]) == approx([1.5, 1.5, 6.5, 6.5])
    assert list(years["equity_cash_flow"]) == approx([-60_000, 5000, 5000, 55_000, 55_000])
    unsaved = project(80_000, 0.5, replacement_reserve=False, **terms)
    assert list(unsaved.table()["debt_cover"][1:]) == approx([6.5, -3.5, 6.5, 6.5])
    assert "In year 2, the battery's cash does not cover" in cautions_of(unsaved)


def test_unused_life_serves_no_debt_and_a_purchase_split_over_two_years_is_saved_for_evenly():
    # New cells come at 2.5 years, and 80 % of their life is left at 3.
    years = project(50_000, 0.4, debt_fraction=0.3, debt_rate=0).table()
    assert years["unused_life"][3] == approx(80_000)
    assert list(years["debt_cover"][1:]) == approx([(50_000 - 100_000 / 3) / 10_000] * 3)


def test_debt_is_sized_to_the_target_cover_and_capped():
    terms = {"debt_rate": 0.1, "debt_years": 2, "target_debt_cover": 2, "debt_fraction": 0.9}
    terms["income_path"] = {"day_ahead": [1, 0.55]}
    found = project(44_000, 0, [Source("day_ahead", 1)], **terms)
    # 22,000 and 12,100 can be paid, which are worth 20,000 and 10,000.
    years = found.table()
    assert (years["loan"][0], *years["interest"]) == approx([30_000, 0, -3000, -1100, 0])
    assert list(years["debt_cover"][1:3]) == approx([2, 2])
    capped = project(44_000, 0, found.sources, **terms | {"debt_fraction": 0.15}).table()
    assert (capped["loan"][0], *capped["debt_cover"][1:3]) == approx([15_000, 4, 4])
    assert found.lowest_cover_with(found.with_gain(33_000)) == approx(1.5)
    assert "In a P90 year" in next(debt_cautions(found, found.with_gain(20_000)))
    assert "No loan can be served" in cautions_of(found.with_gain(-1))


def test_a_toll_replaces_its_share_of_the_market_and_bears_more_debt():
    toll = {"per_mw_year": 100_000, "share": 0.8, "years": 2, "guaranteed_availability": 0.96}
    terms = {"toll": toll, "availability": 0.9, "debt_rate": 0, "debt_fraction": 0.99}
    terms |= {"target_debt_cover": 2, "contracted_debt_cover": 1.25}
    years = project(20_000, **terms).table()
    # 0.8 of 0.5 MW is paid 0.9 / 0.96 of the fee.
    assert list(years["income_toll"]) == approx([0, 37_500, 37_500, 0])
    assert list(years["cash_flow"][1:]) == approx([41_100, 41_100, 18_000])
    assert years["loan"][0] == approx(2 * (37_500 / 1.25 + 3600 / 2) + 18_000 / 2)


def test_a_tolls_buyer_wears_the_cells_however_little_the_backtest_did():
    battery = replace(BATTERY, soc_min=0, soc_max=1, cycle_life=3650)
    toll = {"per_mw_year": 1, "cycles_per_year": 730}
    assert replace(project(toll=toll), battery=battery).life_years == approx(5)


@pytest.mark.parametrize(
    ("hours", "connection_mw", "mw"), [(2, 9, 0.5), (4, 9, 0.25), (1, 0.3, 0.3)]
)
def test_a_capacity_payment_is_for_the_mw_that_last_and_reach_the_grid(hours, connection_mw, mw):
    keys = {"per_mw_year": 60_000, "share": 0.2, "hours": hours, "years": 1}
    years = replace(project(capacity_payment=keys), connection_mw=connection_mw).table()
    assert list(years["cash_flow"][1:]) == approx([60_000 + 12_000 * mw, 60_000, 60_000])


def test_inflation_erodes_what_a_contract_fixes_unless_it_is_indexed():
    sources = [Source("day_ahead", 100), Source("premium", 50, legs=(Leg(5, 10),))]

    def first_year(**terms):
        found = project(150, 0, sources, inflation=0.25, **terms).table().loc[1]
        return found["income_day_ahead"], found["income_premium"]

    assert first_year() == approx((100, 40))
    assert first_year(indexed="premium") == approx((100, 50))
    assert first_year(nominal=True) == approx((125, 50))


@given(st.floats(0, 0.1), st.floats(0, 0.1), st.floats(0, 0.6))
def test_nominal_money_at_the_nominal_rate_has_the_same_worth(rate, inflation, loss):
    terms = {"inflation": inflation, "tax_rate": 0.3, "debt_fraction": 0.5, "project_years": 6}
    terms |= {"running_cost_fraction": 0.02, "toll": {"per_mw_year": 9e4, "share": 0.5}}
    found = []
    for keys in (
        {"discount_rate": rate},
        {"discount_rate": (1 + rate) * (1 + inflation) - 1, "nominal": True},
    ):
        it = project(90_000, loss, **terms, **keys)
        owner = returns_to_owner(it.table(), keys["discount_rate"])
        found.append(
            [it.npv, it.break_even_cost_per_kwh, owner["npv_after_tax"], owner["lowest_debt_cover"]]
        )
    assert found[0] == approx(found[1], abs=1e-4)


@given(
    st.floats(0, 3e5),
    st.floats(0, 2),
    st.floats(0, 0.5),
    st.floats(0.01, 0.9),
    st.sampled_from([None, 1.3]),
)
def test_the_table_adds_up(gain, loss, tax_rate, debt_fraction, target):
    terms = {"capacity_fade": None, "project_years": 12, "income_path": {"reserve": [1, 0.5]}}
    terms |= {"target_debt_cover": target, "augment_below": 0.9}
    found = project(gain, loss, tax_rate=tax_rate, debt_fraction=debt_fraction, **terms)
    years = found.table()
    lines = years.loc[:, "income_day_ahead":"unused_life"]
    assert list(lines.sum(axis=1)) == approx(list(years["cash_flow"]), abs=1e-6)
    assert years["present_value"].sum() == approx(found.npv, abs=1e-4)
    assert years["repayment"].sum() == approx(-years["loan"][0], abs=1e-4)
    assert years["loan"][0] <= debt_fraction * 100_000 + 1e-6
    saved = -years["replacement_reserve"].cumsum()
    assert saved.min() > -1e-4 and saved.iloc[-1] == approx(0, abs=1e-4)
    owner = years.loc[:, "loan":"replacement_reserve"].sum(axis=1) + years["cash_flow"]
    owner += years.get("tax", 0)
    assert list(owner) == approx(list(years["equity_cash_flow"]), abs=1e-6)
    if tax_rate:
        assert years["tax"].max() <= 0
        assert -years["tax"].sum() >= tax_rate * years.eval("cash_flow + interest").sum() - 1e-4


def test_a_markets_own_path_comes_before_that_of_its_kind():
    years = project(income_path={"reserve": [1, 0.5], "fcr": 0.1}).table()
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
    assert cautions_of(project(sources=little)) == ""


def test_a_gain_that_tax_takes_and_a_fixed_fade_get_cautions():
    energy = [Source("day_ahead", 38_000)]
    assert "After tax it does not pay" in cautions_of(project(38_000, 0, energy, tax_rate=0.4))
    assert "wear costs nothing" in cautions_of(project(capacity_fade=0.2))
    assert too_short(299) and not too_short(305)

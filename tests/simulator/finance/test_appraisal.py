from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from controller.plant.battery import Battery
from simulator.config.economics import EconomicsSection
from simulator.finance.appraisal import Appraisal, PriceYear
from simulator.finance.income import Leg, Source
from simulator.finance.project import Project

BATTERY = Battery(energy_mwh=1, power_mw=0.5, cost_per_kwh=100, calendar_life_years=4)
PLAIN = {"cost_per_kw": 0, "running_cost_fraction": 0, "capacity_fade": 0, "project_years": 4}


def appraised(gain, life_loss=0.0, battery=BATTERY, **terms):
    return Project(battery, EconomicsSection(**PLAIN | terms), [Source("total", gain)], life_loss)


def flows_of(*arguments, **terms):
    return list(appraised(*arguments, **terms).table()["cash_flow"])


def test_investment_running_cost_and_fade():
    terms = {"cost_per_kw": 60, "fixed_cost": 20_000, "running_cost_fraction": 0.02}
    flows = flows_of(80_000, capacity_fade=0.2, **terms)
    # Mean capacity is 97.5, 92.5, 87.5 and 82.5 %; running costs 3,000 a year.
    assert flows == approx([-150_000, 75_000, 71_000, 67_000, 63_000])


def test_cycling_shortens_life_and_a_replacements_unused_life_is_credited():
    flows = flows_of(50_000, life_loss=0.4, replacement_cost_fraction=0.5)
    # New cells at 2.5 years for 50,000, half at each year's end; at 4, 40 % of their life is left.
    assert flows == approx([-100_000, 50_000, 25_000, 25_000, 70_000])


def test_new_cells_restore_capacity_and_none_are_bought_as_the_project_ends():
    flows = flows_of(100_000, life_loss=0.5, capacity_fade=0.2)
    assert flows == approx([-100_000, 95_000, -15_000, 95_000, 85_000])


@pytest.mark.parametrize("life_years", [9.999, 10, 10.001])
def test_cells_that_end_with_year_ten_are_paid_for_then(life_years):
    battery = replace(BATTERY, calendar_life_years=life_years)
    found = appraised(0, battery=battery, project_years=20, discount_rate=0.06)
    assert found.npv == approx(-100_000 * (1 + 1.06**-10), abs=20)


def test_the_first_cells_get_no_credit_for_outliving_the_project():
    assert flows_of(10_000, project_years=1) == approx([-100_000, 10_000])


@given(st.floats(5e4, 1e6), st.floats(0, 3), st.floats(0, 0.2), st.integers(1, 30))
def test_npv_is_zero_at_the_break_even_cost(gain, life_loss, rate, years):
    terms = {"discount_rate": rate, "project_years": years, "running_cost_fraction": 0.02}
    cost = appraised(gain, life_loss, cost_per_kw=10, **terms).break_even_cost_per_kwh
    at_cost = appraised(
        gain, life_loss, replace(BATTERY, cost_per_kwh=cost), cost_per_kw=10, **terms
    )
    assert at_cost.npv == approx(0, abs=1e-4)


@given(st.floats(0.25, 3), st.floats(0, 1))
def test_more_wear_never_helps(life_loss, more):
    gentle, harsh = (appraised(5e4, loss).npv for loss in (life_loss, life_loss + more))
    assert harsh <= gentle + 1e-6


def year_of(daily, legs=None, label="2024"):
    sources = [
        Source(name, 365 * float(np.mean(days)), legs=(legs or {}).get(name, ()))
        for name, days in daily.items()
    ]
    return PriceYear(label, 1.0, sources, daily, 0.0)


def figures_of(*years, **terms):
    return Appraisal(appraised(0, **terms), years).figures()


def test_the_interval_matches_normal_theory_and_widens_when_days_persist():
    def width(daily):
        found = figures_of(year_of({"total": daily}), discount_rate=0)
        for key in ("irr", "payback_years", "break_even_cost_per_kwh"):
            assert found[f"{key}_low"] < found[key] < found[f"{key}_high"]
        gain = found["gain_per_year_high"] - found["gain_per_year_low"]
        assert found["npv_high"] - found["npv_low"] == approx(4 * gain)
        return gain

    noise = np.random.default_rng(0).normal(0, 30, 1400)
    # 90 % of a normal mean lies within 1.645 standard errors.
    theory = 2 * 1.645 * 30 / np.sqrt(1400) * 365
    assert width(100 + noise) == approx(theory, rel=0.2)
    assert width(100 + np.repeat(noise[:200], 7)) > 1.8 * theory


def test_the_years_after_a_contract_are_as_uncertain_as_the_market():
    market = 100 + np.random.default_rng(0).normal(0, 30, 365)
    legs = {"ppa": (Leg(-365 * market.mean(), 0, (("day_ahead", 1),)),)}
    terms = {"discount_rate": 0, "income_path": {"ppa": [1, 1, 1, 0]}}
    hedged = figures_of(year_of({"day_ahead": market, "ppa": -market}, legs), **terms)
    merchant = figures_of(year_of({"day_ahead": market}), discount_rate=0)
    assert hedged["gain_per_year_high"] == approx(0, abs=1e-6)
    widths = [found["npv_high"] - found["npv_low"] for found in (hedged, merchant)]
    assert widths[0] == approx(widths[1] / 4)


def test_one_day_gives_no_interval_and_one_year_no_p90():
    found = figures_of(year_of({"total": np.array([100.0])}))
    assert np.isnan([value for key, value in found.items() if key.endswith("_low")]).all()
    assert not any("p90" in key for key in found)


def test_a_yearly_peak_is_only_as_sure_as_its_years_agree():
    def year(saved):
        daily = {"peaks": np.append(float(saved), np.zeros(364))}
        return PriceYear(str(saved), 1.0, [Source("peaks", saved)], daily, 0.0, one_event=True)

    assert np.isnan(figures_of(year(900))["gain_per_year_low"])
    # Three years with a standard deviation of 100, for the mean of four; t(2) at 95 % is 2.920.
    half = 2.920 * 100 * (1 / 3 + 1 / 4) ** 0.5
    three = figures_of(year(900), year(1000), year(1100))
    assert three["gain_per_year_high"] == approx(1000 + half, abs=0.1)

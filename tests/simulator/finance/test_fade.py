from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from controller.plant.battery import Battery
from market.errors import InputError
from simulator.config.economics import EconomicsSection
from simulator.config.loading import load_config
from simulator.finance.fade import mean_capacity, published_loss
from simulator.finance.income import Source
from simulator.finance.project import Project
from tests.simulator.sweep.world import ROOT

BATTERY = Battery(10, 5, soc_min=0.05, soc_max=0.95, cost_per_kwh=200, depth_exponent=1.5)
DAILY = 365 * 0.9**1.5 / 8000


def project(gain, loss_per_year, battery=BATTERY, **terms):
    return Project(battery, EconomicsSection(**terms), [Source("total", gain)], loss_per_year)


# Percent left after 1, 5, 10, 15 and 20 years, from BLAST-Lite 1.1.1's Lfp_Gr_250AhPrismatic.
@pytest.mark.parametrize(
    ("cycles_per_day", "blast", "below"),
    [
        (0, [98.9, 97.4, 96.3, 95.4, 94.7], 0.05),
        (1, [98.0, 93.6, 89.4, 85.8, 82.6], 1.7),
        (2, [96.5, 88.5, 81.2, 75.2, 70.0], 1.7),
    ],
)
def test_fade_is_near_blast_lite_and_never_kinder(cycles_per_day, blast, below):
    lost = published_loss(np.linspace(0, 20, 241), cycles_per_day * DAILY)
    gap = blast - 100 * (1 - lost[[12, 60, 120, 180, 240]])
    assert gap.min() > -0.05 and gap.max() < below


@given(st.floats(0, 0.045))
def test_wear_costs_even_if_the_cells_outlast_the_project(loss_per_year):
    terms = {"warranty_capacity": (0.97, 0.95) if loss_per_year > DAILY else None}
    gentle, harsh = (project(4e5, loss_per_year + more, **terms).npv for more in (0, 0.004))
    assert harsh < gentle - 10_000


@given(st.floats(0, 3), st.sampled_from([365, None]))
def test_cells_are_never_better_than_their_warranty(cycles_per_day, warranted):
    curve = {"warranty_capacity": (0.96, 0.94), "warranty_cycles_per_year": warranted}
    terms = EconomicsSection(project_years=4, **curve)
    capacity = mean_capacity(BATTERY, terms, cycles_per_day * DAILY, 20)
    assert (capacity < np.array([0.98, 0.95, 0.93, 0.91]) + 1e-9).all()
    if cycles_per_day <= 1 or not warranted:
        assert capacity == approx([0.98, 0.95, 0.93, 0.91])


def test_cells_are_added_before_a_year_would_fall_short_and_fade_on_their_own():
    # New cells have a mean of 95, 85, 75, 65 and 55 % in their years.
    terms = {"capacity_fade": 0.5, "project_years": 6, "augment_below": 0.8}
    years = project(0, 0, replace(BATTERY, calendar_life_years=5), **terms).table()
    first = 0.25 / 0.95
    second = (1 - 0.55 - 0.75 * first) / 0.95
    assert list(years["capacity"]) == approx([1, 0.95, 0.85, 1, 0.65 + 0.85 * first, 1, 0.95])
    assert list(years["augmentation"] / -2e6) == approx([0, 0, first, 0, second, 0, 0])


def test_a_warranty_holds_at_its_own_use_and_goes_on_at_its_last_rate():
    terms = EconomicsSection(warranty_capacity=(0.96, 0.94), project_years=4)
    assert mean_capacity(BATTERY, terms, DAILY, 20) == approx([0.98, 0.95, 0.93, 0.91])
    assert mean_capacity(BATTERY, terms, DAILY, 2) == approx([0.98, 0.95, 0.98, 0.95])
    assert (mean_capacity(BATTERY, terms, 2 * DAILY, 20) < [0.975, 0.94, 0.92, 0.9]).all()


def test_a_config_of_the_first_release_means_what_it_said():
    config = load_config(ROOT / "tests/format1/result/config.yaml")
    years = Project(config.storage(), config.economics, [Source("total", 1e5)], 0.01).table()
    assert list(years["capacity"][1:]) == approx(1 - 0.2 * (np.arange(20) + 0.5) / 20)
    assert list(years["cash_flow"][:2]) == approx([-2.4e6, 99_500 - 36_000])
    assert config.storage().wear_cost == config.storage().cost


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"warranty_capacity": [0.9, 0.95]}, "rises"),
        ({"warranty_capacity": [97, 95]}, "warranty_capacity.0"),
        ({"warranty_capacity": [0.9], "capacity_fade": 0.2}, "not both"),
        ({"target_debt_cover": 1.3}, "needs debt_fraction"),
        ({"contracted_debt_cover": 1.3}, "needs target_debt_cover"),
        ({"availability": 97}, "availability"),
        (
            {"scenarios": {"low": {"prices": 0.7}}},
            "Did you mean economics.scenarios.low.price_scale",
        ),
        ({"scenarios": {"low": {"data": 5}}}, "should be a file's path"),
        ({"debt_years": 21}, "lower debt_years"),
        ({"income_path": {"reserve": []}}, "income_path.reserve"),
    ],
)
def test_senseless_terms_are_refused(terms, message):
    with pytest.raises(InputError, match=message):
        load_config({"economics": terms})


def test_the_price_of_wear_is_the_present_value_of_earlier_replacements():
    terms = {"capacity_fade": 0, "discount_rate": 0.1, "project_years": 8}
    found = project(4e5, 0.2, replace(BATTERY, calendar_life_years=99), **terms)
    # A quarter less than 0.2 a year: new cells at 6⅔ years, and 0.8 of their life credited at 8.
    # A quarter more: new cells at 4 years, and none left.
    less, more = 1.1**-6 / 3 + 1.1**-7 * 2 / 3 - 0.8 * 1.1**-8, 1.1**-4
    annuity = (1 - 1.1**-8) / 0.1
    assert found.wear_cost_per_kwh == approx(200 * (more - less) / 0.1 / annuity)


@pytest.mark.parametrize("loss_per_year", [0.02, 0.035, 0.08])
def test_a_cycle_that_just_pays_its_price_of_wear_leaves_npv_unchanged(loss_per_year):
    base, more = project(4e5, loss_per_year), 0.001
    earned = more * base.wear_cost_per_kwh * 10_000
    unpaid = base.npv - project(4e5, loss_per_year + more).npv
    assert project(4e5 + earned, loss_per_year + more).npv == approx(base.npv, abs=0.1 * unpaid)

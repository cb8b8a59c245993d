from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import linprog

from controller.plant.battery import Battery
from market.errors import InputError
from simulator.cli.main import main
from simulator.config.loading import load_config
from simulator.results.folder import read_summary
from simulator.results.report.build import page_of
from simulator.studies.hedge.options import conditional_value_at_risk, payoffs, value_at_risk
from simulator.studies.hedge.orders import Day, OptionTerms, Orders, orders
from simulator.studies.hedge.study import STRATEGIES, hedge_study, producer_revenue, provide

TERMS = OptionTerms(rated_mwh=10, stored_share=1, deficit_threshold=0.8, option_days=2)
IDEAL = {"charge_efficiency": 1, "discharge_efficiency": 1, "soc_min": 0, "soc_max": 1}
CONFIG = {
    "period": {"start": "2025-03-27", "end": "2025-04-02"},
    "plant": {"capacity_mw": 1},
    "battery": {"energy_mwh": 4, "power_mw": 2, **IDEAL},
    "market": {"timezone": "Europe/Berlin"},
}


def day(morning, noon, afternoon, low=False):
    """Five intervals: three of sun, of which the last two are midday, and two of evening."""
    forecast_mwh = np.array([morning, noon, afternoon, 0, 0], float)
    place = np.arange(5)
    prices = np.array([30.0, 20, 10, 50, 60])
    return Day(forecast_mwh, prices, np.isin(place, (1, 2)), place > 2, low, 10, 1)


def table(step="1h"):
    """Sun from 11 to 16. On windy days it sells at 10, and else at 40; evenings pay 70."""
    times = pd.date_range("2025-02-01", "2025-04-04", freq=step, tz="Europe/Berlin")
    sunny, evening = np.isin(times.hour, range(11, 16)), np.isin(times.hour, range(18, 23))
    windy = times.day % 3 == 0
    columns = {
        "power_mw": 0.5 * sunny,
        "power_forecast_mw": 0.5 * sunny,
        "wind_forecast_mw": np.where(windy, 900.0, 100.0),
        "price_da": np.select([sunny & windy, evening], [10.0, 70.0], 40.0),
    }
    return pd.DataFrame(columns, times)


def test_option_payoffs_by_hand():
    paid = {key: list(p[:2]) for key, p in payoffs(pd.Series([20.0, 50, 10, 30]), 2).items()}
    assert paid == {
        ("charge", "american"): [30, 0],
        ("charge", "european"): [-10, -20],
        ("discharge", "american"): [10, 40],
        ("discharge", "european"): [10, 20],
    }


def test_var_and_cvar_by_hand():
    losses = np.arange(1.0, 31)
    assert value_at_risk(losses, 0.95) == 29
    assert conditional_value_at_risk(losses, 0.95) == approx((30 + 0.5 * 29) / 1.5)


def test_the_price_rule_moves_midday_to_the_evening_in_equal_parts():
    days = [day(1, 4, 2, low=True), day(1, 4, 2)]
    ordered = orders(days, ["price"], TERMS._replace(stored_share=0.5))
    assert ordered.charge_mwh - ordered.discharge_mwh == approx([0, 2, 1, -1.5, -1.5, *[0] * 5])


def test_the_quantity_rule_stores_an_excess_covers_a_deficit_and_lets_the_rest_expire():
    days = [day(4, 8, 3), day(1, 4, 1), day(5, 8, 3), day(3, 3, 3)]
    ordered = orders(days, ["quantity"], TERMS)
    assert (ordered.charge_mwh - ordered.discharge_mwh).reshape(4, 5).tolist() == [
        [0, 2, 3, 0, 0],  # The excess of 5, in the cheapest hours.
        [0, 0, 0, 0, -2],  # 8 − 6, in the dearest.
        [0, 0, 0, 0, -3],  # Enough credit, so no charge; and it expires.
        [0, 0, 0, 0, 0],
    ]


def test_the_order_of_the_rules_decides_who_gets_the_midday():
    days = [day(4, 8, 3, low=True), day(3, 3, 3)]
    assert orders(days, ["price", "quantity"], TERMS).american_mwh[:3] == approx([4, 0, 0])
    assert orders(days, ["quantity", "price"], TERMS).european_mwh[:3] == approx([0, 6, 0])


@given(
    st.lists(st.tuples(*[st.floats(0, 9)] * 3, st.booleans()), min_size=1, max_size=12),
    st.sampled_from(list(STRATEGIES.values())),
    st.floats(0.1, 10),
    st.integers(1, 5),
)
def test_orders_return_all_energy_within_the_limits(weather, rules, rated_mwh, option_days):
    days = [day(*each) for each in weather]
    ordered = orders(days, rules, TERMS._replace(rated_mwh=rated_mwh, option_days=option_days))
    credit_mwh = np.cumsum(ordered.charge_mwh - ordered.discharge_mwh)
    assert credit_mwh.min() > -1e-9
    assert credit_mwh[-1] == approx(0, abs=1e-9)
    assert (ordered.charge_mwh <= np.concatenate([d.forecast_mwh for d in days]) + 1e-9).all()
    assert max(ordered.charge_mwh.max(), ordered.discharge_mwh.max()) <= rated_mwh + 1e-9


def test_own_output_is_curtailed_at_negative_prices_but_returned_energy_is_not():
    ordered = Orders(np.array([1.0, 0]), np.zeros(2), np.array([0, 1.0]))
    power_mwh, price = np.array([3.0, 0]), np.array([-10.0, -5])
    assert producer_revenue(power_mwh, price, ordered, True) == approx([0, -5])
    assert producer_revenue(power_mwh, price, ordered, False) == approx([-20, -5])


@given(st.integers(0, 1000))
def test_the_provider_earns_what_an_independent_lp_finds(seed):
    random = np.random.default_rng(seed)
    price, stored_mwh = random.normal(30, 30, 12), random.uniform(-2, 2, 12)
    bought = [(max(-2, -2 - mwh), min(2, 2 - mwh)) for mwh in stored_mwh]
    so_far = np.tril(np.ones((12, 12)))
    room = np.concatenate([4 - stored_mwh.cumsum(), stored_mwh.cumsum()])
    best = -linprog(price, np.vstack([so_far, -so_far]), room, bounds=bought).fun
    assert provide(Battery(4, 2), price, stored_mwh, 1)["provider_profit"] == approx(best, abs=1e-6)


@pytest.mark.parametrize("step", ["1h", "15min"])
def test_a_week_with_a_clock_change_by_hand(step):
    # 27 and 30 March are windy: 2.5 MWh each move from a price of 10 to one of 70.
    summary = hedge_study(CONFIG, table(step)).summary
    alone, hedged = (summary["strategies"][name] for name in ("alone", "price_risk"))
    assert summary["tree"]["expected_low"] == summary["tree"]["rightly_expected"] == 2
    assert alone["producer_revenue"] == approx(2 * 25 + 5 * 100)
    assert alone["provider_profit"] == approx(4 * (2 * 60 + 5 * 30))
    assert hedged["producer_revenue"] == approx(2 * 175 + 5 * 100)
    assert hedged["least_price_per_mwh"] == approx(60)
    # March's mean is 70, so a windy day loses 45; hedged, the worst days are April's, at 0.
    assert [alone["cvar"], hedged["cvar"], hedged["cvar_after_fee"]] == approx([45, 0, 45])
    assert any("2025-04, no earlier year" in caution for caution in summary["cautions"])


@pytest.mark.parametrize("supplied", [True, False])
def test_orders_do_not_depend_on_what_comes_after_their_gate(supplied):
    data = table().drop(columns=[] if supplied else ["power_forecast_mw"])
    data["power_mw"] *= (
        np.random.default_rng(0).uniform(0.2, 2, len(data) // 24 + 1).repeat(24)[: len(data)]
    )
    changed = data.copy()
    changed.loc["2025-03-26 12:00":, "power_mw"] *= 0.1
    changed.loc["2025-03-27":, "price_da"] *= -3
    changed.loc["2025-03-28":, "wind_forecast_mw"] = 0
    first, second = (
        hedge_study(CONFIG, t).tables["orders"].filter(like="stored")[:24] for t in (data, changed)
    )
    assert first["combined_stored_mwh"].any()
    pd.testing.assert_frame_equal(first, second)


def test_the_tree_does_not_lean_on_a_forecast_that_comes_out_after_the_gate():
    data = table()
    data["load_forecast_mw"] = data["wind_forecast_mw"].where(data.index.day != 3, 100.0)
    late = load_config(CONFIG, {"market.published.wind_forecast_mw": "18:00"})
    tree = hedge_study(late, data).summary["tree"]
    # The wind tells all cheap days but is not out. The load misses only the 3rd of each month.
    assert "wind" not in tree["rules"]
    assert tree["expected_low"] == tree["rightly_expected"] == 2


def test_the_page_says_what_does_not_fit_a_wind_farm_with_further_markets(tmp_path):
    keys = {"plant.kind": "wind", "market.reserve.up": {"gate": "09:00", "direction": "up"}}
    hedge_study(load_config(CONFIG, keys), table().assign(price_da=40.0)).write(tmp_path)
    page = page_of(tmp_path)
    assert page.answer.startswith("No strategy lowers") and not page.headlines
    assert all(words in " ".join(page.cautions) for words in ("day-ahead only", "11:00 to 16:00"))


def test_earlier_years_are_scaled_to_todays_plant():
    data = table()
    data.index = data.index - pd.Timedelta(days=50)
    data.loc[:"2024", ["power_mw", "power_forecast_mw"]] /= 2
    config = load_config(CONFIG, {"period": {"start": "2025-01-01", "end": "2025-01-09"}})
    grown = load_config(config, {"hedge.installed_mw": {2024: 1, 2025: 2}})
    data.loc["2024-12-20", "power_mw"] = 0
    excess = [
        hedge_study(c, data).tables["orders"]["quantity_risk_stored_mwh"][:24].sum()
        for c in (config, grown)
    ]
    assert excess == approx([2.5 - 1.25 * 17 / 18, 2.5 - 2.5 * 17 / 18])
    with pytest.raises(InputError, match="no entry for 2024"):
        hedge_study(load_config(config, {"hedge.installed_mw": {2025: 2}}), data)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"period.start": "2025-02-05"}, "Move period.start later"),
        ({"hedge.charge_hours": [11, 20]}, "must follow one another"),
        ({"plant": None}, "no `plant`"),
        ({"plant.capacity_mw": 0}, "For a battery alone"),
    ],
)
def test_bad_input_is_named(overrides, message):
    with pytest.raises(InputError, match=message):
        hedge_study(load_config(CONFIG, overrides), table())


def test_the_example_runs_and_its_folder_repeats_it(tmp_path, capsys):
    short = ["--set", "period.end=2025-05-20"]
    assert main(["study", "hedge", "hedge", "--out", str(tmp_path / "a"), *short]) == 0
    assert "SYNTHETIC" in capsys.readouterr().out
    profit = read_summary(tmp_path / "a")["provider_profit"]
    assert profit["alone"] > profit["price_risk"] > 0
    assert hedge_study(tmp_path / "a/config.yaml").summary["provider_profit"] == approx(profit)


def test_the_papers_provider(shared):
    summary = hedge_study(Path(__file__).parents[3] / "benchmarks/papers/henni.yaml").summary
    profit, alone = summary["provider_profit"], summary["strategies"]["alone"]
    assert profit["alone"] == approx(22_618, rel=0.01)
    assert alone["throughput_mwh"] == approx(1_436, rel=0.01)
    assert profit["alone"] > profit["quantity_risk"] > profit["price_risk"] > profit["combined"]
    assert summary["strategies"]["combined"]["cvar"] < alone["cvar"]

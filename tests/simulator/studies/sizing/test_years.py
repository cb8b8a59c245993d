"""Price years, ties and scenarios, in the world where moving a MWh earns a known sum."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from market.errors import InputError
from simulator.config.loading import load_config
from simulator.data import period
from simulator.engine.forecasts import Forecasts, forecast_settings
from simulator.results.report.build import page_of
from simulator.studies.sizing.study import size
from simulator.sweep import tasks
from tests.simulator.studies.sizing.test_size import PLAIN
from tests.simulator.sweep.world import CLOCKWORK, HERE, write_world


@pytest.fixture(autouse=True)
def no_forecasts(monkeypatch):
    """Clockwork asks for none."""
    monkeypatch.setattr(
        tasks, "make_forecasts", lambda inputs, _: Forecasts(forecast_settings(inputs.config))
    )


def write_days(file, start, spreads):
    """The world's table, with a spread to the evening for each day."""
    times = pd.date_range(start, periods=24 * len(spreads), freq="h", tz="UTC", name="time")
    price = 20 + np.repeat(spreads, 24) * times.hour.isin([18, 19])
    table = pd.DataFrame({"power_mw": 4.0 * times.hour.isin([10, 11, 12, 13])}, times)
    table.assign(price_da=price, price_surplus=price, price_shortfall=price).to_csv(file)
    return table.assign(price_da=price)


def sized(folder, start, spreads, keys=None, energies=(4,)):
    world = write_world(folder)
    write_days(folder / "t.csv", start, spreads)
    config = load_config(world, {"economics": PLAIN, "period": {}} | (keys or {}))
    return size(
        config, folder / "out", energies, [4], strategies=[CLOCKWORK], refine=0, execution=HERE
    )


def test_a_year_given_is_a_year_sized(tmp_path):
    # January earns nothing, so leaving it out would flatter the year by a tenth.
    summary = sized(tmp_path, "2023-01-01", [0] * 31 + [100] * 334).summary
    assert summary["best"]["gain_per_year"] == approx(400 * 334)
    assert not any("Part of a year" in caution for caution in summary["cautions"])
    assert any("One year of prices says nothing" in caution for caution in summary["cautions"])


def test_init_spends_no_day_of_a_year_as_history(tmp_path):
    table = write_days(tmp_path / "t.csv", "2023-01-01", [100] * 365)
    assert period.runnable_period(table, "UTC") == (date(2023, 1, 1), date(2023, 12, 31))
    assert period.runnable_period(table[: 24 * 200], "UTC")[0] > date(2023, 1, 28)


def test_each_year_is_told_and_the_interval_is_as_wide_as_they_differ(tmp_path):
    study = sized(tmp_path, "2021-01-01", [20] * 365 + [100] * 365)
    best = study.summary["best"]
    # The years gain 29,200 and 146,000. Student's t with one degree is 6.314 at 95 %.
    error = 116_800 / 2**0.5 * (1 / 2 + 1 / 10) ** 0.5
    assert best["gain_per_year_high"] == approx(87_600 + 6.314 * error, rel=1e-4)
    assert (best["gain_p50"], best["gain_p90"], best["npv_low"]) == approx((87_600, 0, -440_000))
    years = pd.read_csv(tmp_path / "out/price_years.csv", index_col="year")
    assert years["npv"].to_dict() == approx({2021: 292_000 - 440_000, 2022: 1_020_000})
    assert study.results["revenue"].diff().iloc[-1] == approx(29_200 + 146_000)
    assert any("only thanks to the prices of 2022" in it for it in study.summary["cautions"])
    assert [row[:3] for row in page_of(tmp_path / "out").parts[1].rows[:3]] == [
        ["2021", "50 %", "29.2k"],
        ["2022", "50 %", "146k"],
        ["P50", "", "87.6k"],
    ]

    for weights, gain in (({2021: 3}, 58_400), ({2022: 0}, 29_200)):
        keys = {"economics.price_years": weights}
        summary = sized(tmp_path, "2021-01-01", [20] * 365 + [100] * 365, keys).summary
        assert (summary["best"]["gain_per_year"], summary["points"]["computed"]) == approx(
            (gain, 0)
        )
    assert "economics.price_years leaves out 2022." in summary["cautions"]


@pytest.mark.parametrize(
    ("first", "last", "years"),
    [
        ("2020-01-02", "2021-12-31", [("2020", 365), ("2021", 365)]),
        ("2019-12-01", "2021-03-15", [("2020", 366)]),
        ("2020-01-30", "2021-12-31", [("2020", 337), ("2021", 365)]),
        ("2021-07-01", "2023-06-30", [("2021/22", 365), ("2022/23", 365)]),
        ("2023-03-01", "2024-02-29", [("2023/24", 366)]),
        ("2023-03-01", "2023-10-01", []),
    ],
)
def test_years_are_the_calendars_unless_others_fit_better(first, last, years):
    found = period.price_years(date.fromisoformat(first), date.fromisoformat(last))
    assert [(year.label, year.days) for year in found] == years


@given(st.dates(date(2000, 1, 1), date(2030, 1, 1)), st.integers(300, 2500))
def test_years_follow_one_another_and_no_whole_one_is_lost(first, days):
    last = date.fromordinal(first.toordinal() + days - 1)
    years = period.price_years(first, last)
    assert first <= years[0].first and years[-1].last <= last and len(years) >= days // 366
    assert sum(year.days for year in years) == (years[-1].last - years[0].first).days + 1


def test_of_sizes_that_tie_the_least_investment_is_recommended(tmp_path):
    # A MWh costs 100,000, and earns 100,375 in ten years. The days differ by far more.
    spreads, keys = [17.5, 37.5] * 5 + [7.5] * 10 + [47.5] * 10, {"economics.cost_per_kw": 0}
    keys["period.start"] = "2025-05-01"
    summary = sized(tmp_path, "2025-05-01", spreads, keys, energies=[2, 4]).summary
    assert (summary["best"]["energy_mwh"], summary["best"]["npv"]) == approx((2, 750))
    assert summary["cautions"][0].startswith("This size ties with 4 MWh with 4 MW (NPV 1.50k)")
    rows = page_of(tmp_path / "out").parts[0].rows
    assert rows[0][0] == "2 MWh, 4 MW\nclockwork, ties for best"
    steady = sized(tmp_path, "2025-05-01", [27.5] * 30, keys, energies=[2, 4]).summary
    assert (steady["best"]["energy_mwh"], steady["ties"]) == (4, [])


def test_a_scenario_has_other_prices_and_the_same_loan(tmp_path):
    write_days(tmp_path / "low.csv", "2030-05-01", [25] * 3)
    scenarios = {"half": {"price_scale": 0.5}, "later": {"income_path": {"day_ahead": [1, 0]}}}
    scenarios[2030] = {"data": "low.csv"}
    keys = {
        "economics.scenarios": scenarios,
        "economics.debt_fraction": 0.5,
        "economics.debt_rate": 0,
    }
    found = sized(tmp_path, "2025-05-01", [100] * 3, keys).summary["scenarios"]
    assert {name: it["npv"] + 440_000 for name, it in found.items()} == approx(
        {"half": 730_000, "later": 146_000, "2030": 365_000}
    )
    assert found["half"]["lowest_debt_cover"] == approx(73_000 / 22_000)


def test_the_whole_project_stands_beside_the_batterys_increment(tmp_path):
    keys = {"plant_cost_per_kw": 100, "plant_running_cost_fraction": 0.01, "plant_fade": 0}
    keys = {"economics": PLAIN | keys, "contracts.ppa": {"price_per_mwh": 30, "share": 0.5}}
    summary = sized(tmp_path, "2025-05-01", [100] * 3, keys).summary
    # The plant sells 16 MWh a day, half at 20 and half at 30. The battery adds half of its 400.
    plant = 10 * (365 * 400 - 5000) - 500_000
    npvs = [summary[name]["npv"] for name in ("plant", "best", "project")]
    assert npvs == approx([plant, 290_000, plant + 290_000])
    assert summary["project"]["contracted_share"] == approx(240 / 600)
    years = pd.read_csv(tmp_path / "out/project_cash_flows.csv")
    assert list(years["cash_flow"][:2]) == approx([-940_000, 365 * 600 - 5000])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"price_years": {2019: 1}}, "has '2019', but the period.*has 2025"),
        ({"price_years": {2025: 0}}, "leaves out every year"),
        ({"scenarios": {"low": {"data": "none.csv"}}}, r"scenarios\.low: .*none\.csv"),
        ({"scenarios": {"low": {"income_path": {"fcr": 0}}}}, r"scenarios\.low\.income_path\.fcr"),
        ({"indexed": "pap"}, r"indexed\.pap.*Choose from premium, ppa"),
        ({"plant_fade": 0.01}, "With no economics.plant_cost_per_kw"),
    ],
)
def test_mistakes_show_before_any_backtest(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        sized(tmp_path, "2025-05-01", [100] * 3, {"economics": keys})
    assert not (tmp_path / "out").exists()


def test_a_price_path_invents_no_money_under_a_ppa(tmp_path):
    keys = {"contracts.ppa": {"price_per_mwh": 50, "share": 0.7}}
    keys["economics.income_path.day_ahead"] = 1.3
    best = sized(tmp_path, "2025-05-01", [100] * 3, keys).summary["best"]
    assert best["npv"] == approx(0.3 * 1.3 * 1_460_000 - 440_000)


@pytest.mark.parametrize(
    "keys",
    [
        {"contracts.ppa": {"price_per_mwh": 50, "share": 0.7, "negative_hours": 0}},
        {"contracts.cfd": {"strike_per_mwh": 50, "metered": "plant"}},
        {"contracts.cfd": {"strike_per_mwh": 25, "reference": "month"}},
        # April's market value is 28, and May's 22. Each path takes one of them past the strike.
        {"contracts.sliding_premium": {"strike_per_mwh": 25, "weighted_by": None}},
        {"contracts.optimiser": {"share": 0.1}},
        {"contracts.optimiser": {"share": 0.1, "floor_per_mw_year": 25e3, "period": "month"}},
        {
            "contracts.optimiser": {
                "share": 0.2,
                "floor_per_mw_year": 15e3,
                "share_above_floor": True,
            }
        },
        {"market.premium.per_mwh": 9, "battery.auxiliary_kw_per_mwh": 20},
    ],
    ids=str,
)
def test_a_price_path_agrees_with_a_backtest_on_scaled_prices(tmp_path, keys):
    scenarios = {f"run {f}": {"price_scale": f} for f in (0.7, 1.3)}
    scenarios |= {f"path {f}": {"income_path": {"day_ahead": f}} for f in (0.7, 1.3)}
    keys = keys | {"economics.scenarios": scenarios, "economics.plant_cost_per_kw": 1}
    keys |= {"battery.discharge_efficiency": 0.9, "period.start": "2025-04-29"}
    found = sized(tmp_path, "2025-04-29", [100, 100, 90, -40], keys).summary["scenarios"]
    for factor in (0.7, 1.3):
        run, path = found[f"run {factor}"], found[f"path {factor}"]
        assert (path["npv"], path["project"]["npv"]) == approx((run["npv"], run["project"]["npv"]))
    assert found["run 0.7"]["npv"] != approx(found["run 1.3"]["npv"])


def test_a_quote_comes_out_as_quoted(tmp_path):
    terms = {"cost_per_kw": 10, "project_years": 2, "warranty_capacity": [0.9, 0.8]}
    keys = {"economics": terms, "battery.auxiliary_kw_per_mwh": 10, "battery.cycle_life": 10_000}
    # The sun fills half of it, which is gentler use than the warranty's.
    years = sized(tmp_path, "2025-05-01", [100] * 3, keys, [8]).tables["cash_flows"][1:]
    assert list(years["capacity"]) == approx([0.95, 0.85])
    assert list(years["income_auxiliary"]) == approx([-0.08 * 680 * 365] * 2)
    keys["economics"] = terms | {"availability": 0.97}
    years = sized(tmp_path, "2025-05-01", [100] * 3, keys, [8]).tables["cash_flows"][1:]
    assert list(years["income_day_ahead"]) == approx([146_000 * 0.97 * it for it in (0.95, 0.85)])

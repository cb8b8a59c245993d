"""Prices that we move, fines, products by date, Britain's day and grid limits, worked by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import pvbess
from controller.plant.envelope import Availability, Held
from pvbess import Command, Curve, InputError
from simulator.cli.main import main
from simulator.results.folder import csv_text
from tests.controller.problems import sites
from tests.simulator.engine.test_markets import HOURS, UP, day, run
from tests.support import SYNTHETIC, backtest, hourly_table, synthetic_inputs


def test_a_curve_clears_at_the_price_that_it_moves():
    # The curve gives q = (p − 40) / 20, and the price is p = 50 − 20 q.
    ledger, figures = run(day(), {"market.impact_per_mw": 20}, {5: Curve([40, 60], [0, 1])})
    assert (ledger.bid_mwh.iloc[5], figures["revenue"]) == approx((0.25, 0.25 * 45))
    assert (ledger.price_da == 50).all()


def test_a_purchase_raises_an_index_and_a_shortfall_the_imbalance_price():
    index = {"market.intraday": {"index": {"lead_minutes": 60, "impact_per_mw": 8}}}
    _, figures = run(day(price_index=30.0), index, index={5: Curve.fixed(-0.5)})
    assert figures["income"]["index"] == approx(-0.5 * 34)
    # The battery delivers 1 MWh of the 3.
    _, figures = run(day(), {"market.imbalance_impact_per_mw": 4}, {5: Curve.fixed(3)})
    assert (figures["revenue"], figures["penalty"]) == approx((150 - 2 * 78, 2 * 28))


def test_uncovered_reserve_is_fined():
    reserve = {"market.reserve": {"up": UP | {"fine_factor": 2}}, "battery.soc_initial": 0.375}
    _, figures = run(day(price_up=10.0), reserve, up={0: Curve([0], [1])})
    assert figures["income"]["up"] == approx(4 * 10 * (0.75 - 2 * 0.25))


def test_a_large_plant_is_told_that_it_moves_no_price():
    large = {"plant": {"capacity_mw": 30}, "strategies": "S0"}
    assert any("moved no price" in text for text in backtest(day(), large).summary["warnings"])
    for quiet in (large | {"market.impact_per_mw": 0.01}, {"strategies": "S0"}):
        assert not any("moved no" in text for text in backtest(day(), quiet).summary["warnings"])


@pytest.fixture(scope="module")
def changing():
    """Quarter-hours whose price is the same all hour until 2 May."""
    table = synthetic_inputs({"market.product_minutes": 15}).table.copy()
    hourly = table["price_da"].groupby(table.index.floor("h")).transform("mean")
    return table.assign(price_da=hourly.where(table.index < "2025-05-01 22:00Z", table.price_da))


def test_product_length_goes_by_date(changing, tmp_path):
    lengths = {"market.product_minutes": {"2025-01-01": 60, "2025-05-02": 15}}
    result = pvbess.backtest(
        SYNTHETIC, changing, overrides=lengths | {"strategies": "S3,S5,oracle"}
    )
    for bids in result.bids.values():
        assert bids.index.nunique() == 24 + 2 * 96
    assert not any("varies within" in text for text in result.summary["warnings"])
    result.write(tmp_path)
    with pytest.warns(UserWarning, match="rounded"):
        assert pvbess.bid(tmp_path / "config.yaml", "2025-05-03")["product"].max() == 96


def test_prices_that_vary_within_a_product_get_a_warning_with_the_cure(changing):
    hourly = {"market.product_minutes": 60, "strategies": "S0"}
    warnings = pvbess.backtest(SYNTHETIC, changing, overrides=hourly).summary["warnings"]
    assert any("within 48 day-ahead" in text and "60, 2025-05-02: 15}" in text for text in warnings)


def test_init_finds_the_change_and_sets_the_lot(changing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    last = changing.loc["2025-05-01 22:00Z":]
    table = pd.concat([changing, last.shift(2, freq="D"), last.shift(4, freq="D")])
    (tmp_path / "table.csv").write_text(csv_text(table))
    assert main(["init", "table.csv", "--timezone", "Europe/Berlin"]) == 0
    market = pvbess.load_config("pvbess.yaml").market
    assert [(str(d), m) for d, m in market.product_lengths.items()][1:] == [("2025-05-02", 15)]
    assert (max(market.product_lengths.values()), market.volume_tick_mw) == (60, 0.1)


def test_britains_six_services_have_their_blocks_from_23_00():
    keys = {"timezone": "Europe/London", "gate_closure": "09:50", "results_at": "10:30"}
    reserve = {"british": {"fine_factor": 1}, "dml": None, "drh": {"lot_mw": 0}}
    grid = {"battery.grid_charging": True, "plant.import_limit_mw": 5}
    inputs = synthetic_inputs(grid | {"market": keys | {"reserve": reserve}})
    stages = inputs.config.markets().by_name
    assert set(stages) == {"day_ahead", "dcl", "dch", "dmh", "drl", "drh"}
    assert [stages[name].lot_mw for name in ("drl", "drh")] == [1, 0]
    (round_,) = (drh := stages["drh"]).rounds(inputs.timeline, inputs.first_day)
    assert (drh.direction, drh.hours_held, drh.power_factor, drh.fine_factor) == ("down", 1, 1.4, 1)

    def in_london(instant):
        return f"{pd.Timestamp(instant, unit='s', tz='Europe/London'):%d %H:%M}"

    blocks = drh.product_starts(inputs.timeline, round_.rows)
    assert [in_london(inputs.timeline.start(row)) for row in blocks[:2]] == ["30 23:00", "01 03:00"]
    assert in_london(round_.gate) == "30 14:00"
    assert in_london(inputs.timeline.calendar.gate(inputs.first_day)) == "30 09:50"
    assert pvbess.load_config(inputs.config) == inputs.config
    with pytest.raises(InputError, match="Europe/London"):
        synthetic_inputs({"market.reserve": "british"})


@settings(max_examples=300)
@given(
    sites(), st.floats(-9, 9), st.floats(0, 4), st.floats(0, 1), st.floats(0, 1), st.floats(-1, 1)
)
def test_grid_limits_bind_before_any_call(site, wanted, available, export_mw, import_mw, call):
    held_mw = min(0.3, site.battery.power_mw)
    held = Held(held_mw, held_mw * (site.least_mw < -0.3))
    called_mwh, limits = max(call * held_mw, -held.down_mw), Availability(1, export_mw, import_mw)
    command, stored_mwh = Command.set_point(wanted), site.battery.initial_mwh
    done = site.respond(command, available, stored_mwh, 1.0, 0, held, called_mwh, limits)
    assert -import_mw - 1e-9 <= done.delivered_mwh <= export_mw + 1e-9


def test_a_planned_limit_is_bid_around_and_an_order_comes_unannounced():
    table = hourly_table(np.full(240, 50), power_mw=3, spread=20).assign(
        export_limit_planned_mw=np.where(np.arange(240) == 222, 0, np.nan),
        export_limit_mw=np.where(np.arange(240) == 227, 1, np.nan),
    )
    keys = {"battery.energy_mwh": 0, "strategies": "S0,S3,S5,oracle", "period.start": "2024-01-19"}
    for name, ledger in backtest(table, keys).ledgers.items():
        assert ledger.delivered_mwh.iloc[[6, 11]].tolist() == approx([0, 1])
        assert ledger.bid_mwh.iloc[6] == approx(0)
        assert (
            ledger.bid_mwh.iloc[11] == approx(1)
            if name == "oracle"
            else ledger.bid_mwh.iloc[11] > 2
        )


def test_each_limits_cost_is_told_and_an_order_is_compensated(tmp_path, capsys):
    table = hourly_table(np.where(HOURS == 13, -5, 50), power_mw=8).assign(
        export_limit_planned_mw=np.select([HOURS == 6, HOURS == 12], [0, 5], np.nan),
        export_limit_mw=np.where(np.isin(HOURS, (11, 12, 13)), 2, np.nan),
    )
    keys = {"battery.energy_mwh": 0, "plant.export_limit_mw": 6}
    result = backtest(table, keys | {"contracts.compensation": {"per_mwh": 10, "spot": 0.5}})
    # The order cuts 6 − 2 MWh, then 5 − 2, and then nothing that was worth feeding in.
    assert result.ledgers["oracle"].cut_mwh.iloc[10:14].tolist() == approx([0, 4, 3, 0])
    assert result.summary["strategies"]["oracle"]["compensation"] == approx(7 * 35)
    # Without the planned limit, 6 MWh more are sold and 1 more is compensated.
    assert result.summary["limit_costs"] == {
        "export_limit_mw": {"oracle": approx(7 * (50 - 35))},
        "export_limit_planned_mw": {"oracle": approx(6 * 50 + 35)},
    }
    result.write(tmp_path / "out")
    assert "limits cost" in (tmp_path / "out" / "report.html").read_text()
    assert "limit_costs" not in backtest(table, keys | {"without_limits": False}).summary
    with pytest.raises(InputError, match="no column export_limit_mw"):
        backtest(day(), {"contracts.compensation.spot": 1})


def test_no_strategy_may_sell_reserve_into_a_planned_limit():
    table = day(price_up=10.0, export_limit_planned_mw=np.where(HOURS == 5, 0.25, np.nan))
    ledger, _ = run(
        table, {"market.reserve": {"up": UP}}, up=dict.fromkeys((0, 4), Curve([0], [1]))
    )
    assert ledger.up_mw.iloc[[0, 4]].tolist() == [1, 0.25]


def test_a_negative_limit_is_refused():
    with pytest.raises(InputError, match="import_limit_mw is -2 at 2024-01-10T00:00:00Z"):
        backtest(day(import_limit_mw=-2.0))

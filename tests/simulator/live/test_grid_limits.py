"""Planned limits and orders, from the files and from a register."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from controller.plant.envelope import Availability
from controller.plant.site import Command
from simulator.config.loading import load_config
from simulator.data.inputs import prepare
from simulator.engine.backtest import simulate
from simulator.live.bids import bids_for
from simulator.live.control.set_points import set_points
from simulator.live.modbus.pv_limit import PvLimit
from simulator.live.modbus.readings import LimitRecord
from simulator.live.operate import operate
from simulator.live.state.feed import Feed
from simulator.results.folder import csv_text
from tests.simulator.live.rig import STEP_MWH, at, config_with, hours_marked, logged, mocked, until
from tests.simulator.live.test_markets import DAY, FLOWS, HELD, STEADY
from tests.simulator.live.test_metering import AT_REST, METERING, SITE, commands


def with_limits(config, path, **by_column):
    """Each column is a mapping of the delivery day's hours to MW."""
    table = prepare(config).table
    for column, limits_mw in by_column.items():
        times = pd.to_datetime([at(f"{DAY} {h}:00") for h in limits_mw], unit="s", utc=True)
        table[column] = pd.Series(limits_mw.values(), times, float)
    path.write_text(csv_text(table))
    return load_config(config, {"data": str(path)})


def test_live_keeps_to_plans_from_the_files_and_orders_from_a_register(tmp_path):
    planned = {"export_limit_planned_mw": {9: 0, 10: 0}, "import_limit_planned_mw": {21: 0}}
    orders = {"export_limit_mw": {13: 1.5, 14: 0}, "import_limit_mw": {2: 0}}
    config = load_config(STEADY, {"scada.cycle_seconds": 1800, "scada.revert_seconds": 5400})
    whole = with_limits(config, tmp_path / "whole.csv", **planned, **orders)
    told = with_limits(config, tmp_path / "told.csv", **planned)
    with mocked(whole) as rig:
        result = operate(load_config(told, {"scada.port": rig.config.scada.port}), tmp_path)
    ours, theirs = result.ledgers["steady"], simulate(prepare(whole)).ledgers["steady"]
    np.testing.assert_allclose(ours[FLOWS + HELD], theirs[FLOWS + HELD], atol=2 * STEP_MWH)
    assert not ours[["position_mwh", "fcr_mw", "afrr_up_mw"]][9:11].clip(0).any(axis=None)
    for hour, limit_mw in {9: 0, 10: 0, 13: 1.5, 14: 0}.items():
        for stretch in rig.between(at(f"{DAY} {hour}:00"), at(f"{DAY} {hour + 1}:00")):
            assert stretch.pv_mw + stretch.battery_mw <= limit_mw + 1e-3 < stretch.available_mw
    assert hours_marked(ours, "order") == [2, 13, 14]
    assert result.inputs.table["export_limit_mw"].dropna().tolist() == pytest.approx([1.5, 0])
    assert "more than the grid's limit allows" in str(logged(tmp_path, "problem"))


def test_an_order_within_an_interval_binds_at_once_and_outlasts_the_controller(tmp_path):
    with mocked(config_with(), "order=1@11:20+90m", start="2025-05-04T11:00") as rig:
        until(rig, tmp_path, "2025-05-04 11:50")
        rig.pass_time(at("2025-05-04 12:40"))
        status = until(rig, tmp_path, "2025-05-04 13:20")
    during = rig.between(at("2025-05-04 11:20"), at("2025-05-04 12:50"))
    assert max(s.pv_mw + s.battery_mw for s in during) <= 1 < min(s.available_mw for s in during)
    assert status.grid_mw == (6, 0)
    # 20 minutes at the usual 6 MW, and 40 at 1 MW.
    assert status.recent[0][0].mean_limit_mw("export_limit_mw", 6) == pytest.approx(8 / 3)


def test_an_emptied_cell_withdraws_a_limit_that_is_still_to_come(tmp_path):
    path, column = tmp_path / "data.csv", "export_limit_planned_mw"
    feed = Feed(with_limits(config_with(), path, **{column: {3: 1, 9: 2, 20: 3}}))
    with_limits(config_with(), path, **{column: {10: 4}})
    assert feed.refresh(at(f"{DAY} 08:00"))
    assert (feed.inputs.table[column].dropna().tolist(), feed.trouble) == ([1, 4], None)


def test_rounding_takes_no_bid_past_a_planned_limit(tmp_path):
    config = with_limits(config_with(), tmp_path / "data.csv", export_limit_planned_mw={12: 2.27})
    assert set(bids_for(config, DAY, soc=0.5).table.query("product == 13")["volume_mw"]) == {2.2}


@given(
    commands(), st.floats(0, 10), st.floats(1, 9), st.floats(0, 7), st.floats(0, 4), st.booleans()
)
def test_set_points_are_the_backtests_under_any_limits(
    command, sun_mw, stored_mwh, out_mw, in_mw, filed
):
    site = replace(SITE, import_limit_mw=3, battery=replace(SITE.battery, grid_charging=True))
    limits, metering = Availability(1.0, out_mw, in_mw), replace(METERING, site=site)
    reading = replace(AT_REST, available_mw=sun_mw, stored_mwh=stored_mwh)
    if filed:
        metering = replace(metering, filed_limits=lambda row: limits)
    else:
        reading = replace(reading, orders_mw={"export_limit_mw": out_mw, "import_limit_mw": in_mw})
    battery_mw, limit_mw = set_points(metering, metering.begin(reading, 0), command, 0.0, 60, {})
    done = site.respond(command, sun_mw, stored_mwh, 1, availability=limits)
    assert (battery_mw, min(limit_mw, sun_mw) + battery_mw) == pytest.approx(
        (done.battery_mwh, done.delivered_mwh), abs=1e-6
    )


def test_with_more_reserve_than_the_grid_takes_it_buys_nothing_to_make_room():
    upward = next(stage for stage in STEADY.markets().reserves if stage.name == "afrr_up")
    site = replace(SITE, import_limit_mw=3, battery=replace(SITE.battery, grid_charging=True))
    metering = replace(METERING, site=site)
    assert set_points(metering, metering.begin(AT_REST, 0), Command(), 0, 60, {upward: 8}) == (0, 0)


class Register:
    """A limit of a 10 MW inverter that others can write too."""

    has_fallback, held_mw, fallback_mw, step_mw, timer_s = True, 10.0, 6.0, 0.001, 30

    def stands_at(self, power_mw):
        return self.held_mw == power_mw

    def fall_back_to(self, power_mw):
        self.fallback_mw = power_mw

    def refresh(self):
        """It is always as it stands."""

    def send(self, power_mw, revert_s):
        self.held_mw, self.timer_s = power_mw, revert_s
        return False


@given(
    st.lists(
        st.tuples(st.sampled_from("rwkodl"), st.sampled_from([0.0, 3.0, 6.0, 8.5])), max_size=40
    )
)
@example([("w", 0.0), ("o", 0.0), ("w", 3.0), ("l", 0.0), ("r", 0), ("w", 3.0), ("o", 3.0)])
def test_whenever_we_are_killed_their_limit_is_neither_raised_nor_kept_once_lifted(steps):
    """We read, write, or are killed before a write; they order, or lift; or our timer runs out.

    A timer that runs out under an order that we have not answered cannot be told from a lift.
    """
    register, kept, ordered_mw = Register(), LimitRecord(), None

    def started():
        limit = PvLimit(register, replace(kept), 10.0)
        limit.usual_mw = 6.0
        return limit

    limit = started()
    for step, power_mw in [*steps, ("r", 0), ("w", 8.5)]:
        if step == "r":
            limit.look(0)
        elif step in "wk":
            limit.intend(power_mw, 6.0)
            kept = replace(limit.record)
            if step == "k":
                limit = started()
                continue
            limit.put(0, 30)
            assert ordered_mw is None or max(register.held_mw, register.fallback_mw) <= ordered_mw
        elif step == "d" and register.timer_s and ordered_mw is kept.theirs_mw is None:
            register.held_mw, limit = register.fallback_mw, started()
        elif step == "o":
            register.held_mw = ordered_mw = power_mw % 6
        elif step == "l":
            register.held_mw, ordered_mw = 10.0, None
    assert (limit.record.theirs_mw is None) == (ordered_mw is None)

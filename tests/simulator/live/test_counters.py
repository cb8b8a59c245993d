"""Counters that are slow, coarse or stuck, and clocks that leap."""

from dataclasses import replace

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from controller.plant.site import Command
from simulator.live.control.alarms import Alarms
from simulator.live.control.set_points import set_points
from simulator.live.modbus.clock import Clock
from simulator.live.modbus.readings import SetPoints
from simulator.live.operate import operate
from tests.simulator.live.rig import at, config_with, hours_marked, logged, mocked, rows_of, until
from tests.simulator.live.test_metering import METERING, SITE, reading

CYCLE_S = 60


def delivered(sold_mw, shown, gain=1.0):
    """A battery in the dark for some hours. `shown` makes a counter of the energy by each second.

    Its power reads `gain` times too high. Gives each hour's true and booked MWh, and any alarm.
    """
    metering = replace(METERING, expected_mw=lambda row: 0.0)
    points, progress, out_mwh, booked, alarms = SetPoints(0.0, 6.0), None, [0.0], [], set()
    for now in range(0, 3600 * len(sold_mw) + 1, CYCLE_S):
        counted, power_mw = shown(out_mwh, now), gain * points.battery_mw
        stored_mwh = 9 - SITE.battery.drawn_mwh(out_mwh[-1])
        read = reading(now, stored_mwh, exported=counted, discharged=counted)
        read = replace(read, battery_mw=power_mw, meter_mw=power_mw)
        progress = progress or metering.begin(read, 0)
        booked += [interval.delivery.delivered_mwh for interval in metering.take(progress, read)]
        alarms.add(Alarms(metering).counters(progress))
        command = Command(sold_mw[min(now // 3600, len(sold_mw) - 1)], -4, 4)
        points = progress.sent = set_points(metering, progress, command, 0.0, CYCLE_S, {})
        out_mwh += [out_mwh[-1] + points.battery_mw * n / 3600 for n in range(1, CYCLE_S + 1)]
    true = [out_mwh[3600 * (n + 1)] - out_mwh[3600 * n] for n in range(len(sold_mw))]
    return true, booked, alarms - {None}


@given(
    st.lists(st.floats(0.5, 2), min_size=3, max_size=3), st.integers(20, 900), st.integers(0, 899)
)
@example([2, 0, 1], 300, 137)
def test_however_slow_the_counters_what_was_sold_is_delivered_and_booked(sold_mw, every_s, late_s):
    def slow(out_mwh, now):
        return out_mwh[max(now - (now - late_s) % every_s, 0)]

    true, booked, alarms = delivered(sold_mw, slow)
    assert true == pytest.approx(sold_mw, abs=1e-3)
    assert booked == pytest.approx(true, abs=1e-3)
    assert not alarms


def test_slow_counters_put_right_a_power_that_reads_too_high():
    """Their steps of 20 minutes are more than the plant could make between two readings."""
    true, booked, _ = delivered([3, 3], lambda out_mwh, now: out_mwh[now // 1200 * 1200], 1.05)
    assert booked[1] == pytest.approx(true[1], abs=0.001)
    assert true[1] == pytest.approx(3, abs=0.06), "by power alone it would be 2.86"


@pytest.mark.parametrize("catch_up", [True, False])
def test_stuck_counters_are_an_alarm_and_change_nothing_when_they_move_again(catch_up):
    def stuck(out_mwh, now):
        if now < 7000:
            return out_mwh[min(now, 1000)]
        return out_mwh[now] - (0 if catch_up else out_mwh[7000] - out_mwh[1000])

    true, booked, alarms = delivered([1, 2, 1], stuck)
    assert (true, booked) == (pytest.approx([1, 2, 1], abs=0.012),) * 2
    assert "battery and the meter stand still" in alarms.pop()


def test_the_mocks_stuck_counters_are_marked_and_the_books_stay_true(tmp_path):
    config = config_with(scada__cycle_seconds=1800, scada__revert_seconds=5400)
    with mocked(config, "stuck@02:00+3h", "leap@07:00+10s") as rig:
        ledger = operate(rig.config, tmp_path).ledgers["flat"]
    rig.assert_books_are_true(ledger)
    assert hours_marked(ledger, "uncounted") == [2, 3, 4]
    assert [line["kind"] for line in logged(tmp_path, "problem")] == ["uncounted", "clock"]


def test_a_leap_is_believed_once_it_has_lasted_five_minutes():
    clock = Clock()
    shown = [(1000, 0), (1020, 10), (9000, 20), (1040, 30), (5000, 40), (5299, 339), (5300, 340)]
    assert [clock.now(*pair) for pair in shown] == [1000, 1020, 1030, 1040, 1050, 1349, 5300]


@pytest.mark.parametrize("restarted", [True, False])
def test_what_a_believed_leap_booked_is_undone_when_the_clock_is_put_right(tmp_path, restarted):
    """At the start there is no telling, and after five minutes a leap is believed."""
    config = config_with(period__end="2025-05-07")
    with mocked(config, "leap@02:00+30m") as rig:
        if restarted:
            until(rig, tmp_path, "2025-05-04 01:30")
            rig.pass_time(at("2025-05-04 02:00"))
            until(rig, tmp_path, "2025-05-04 02:10")
            assert [row[2] for row in rows_of(tmp_path, "bids")] == ["filed", "missed", "missed"]
            rig.pass_time(at("2025-05-04 02:40"))
        status = until(rig, tmp_path, "2025-05-04 12:20")
    assert len(logged(tmp_path, "rewound")) == 1
    assert [row[2] for row in rows_of(tmp_path, "bids")] == ["filed", "filed"]
    assert status.problems == {}
    intervals = [row for row in rows_of(tmp_path, "intervals") if row[0] >= at("2025-05-04")]
    assert [row[0] for row in intervals] == list(
        range(at("2025-05-04"), at("2025-05-04 12:00"), 3600)
    )
    flowed_mwh = sum(
        s.battery_mw * (s.end - s.start) / 3600 for s in rig.between(0, at("2025-05-04 12:00"))
    )
    assert sum(row[5] for row in intervals) == pytest.approx(flowed_mwh, abs=1e-3)

"""Metering and following, on readings made by hand."""

import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.plant.battery import Battery
from controller.plant.site import Command, Site
from market.calendar import Calendar, Timeline
from simulator.data.inputs import prepare
from simulator.live.control.alarms import Alarms
from simulator.live.control.metering import Metering
from simulator.live.control.progress import Interval
from simulator.live.control.set_points import set_points
from simulator.live.modbus.readings import BadData, Reading, Resolution, SetPoints
from simulator.live.state.feed import Feed
from tests.simulator.live.rig import config_with

SITE = Site(Battery(10, 4, 0.9, 0.8, 0.1, 0.9, 0.5), capacity_mw=10, export_limit_mw=6)
METERING = Metering(
    SITE,
    Timeline(Calendar(), 0, 3600),
    Resolution(1e-9, 1e-9, {"exported": 100.0}),
    gap_s=1800,
    expected_mw=lambda row: [1.0, 3.0, 0.0][row],
)
AT_REST = Reading(0, 0.0, 0.0, 0.0, 0.0, 5.0, 4.0, 4.0)


def reading(instant, stored_mwh=5.0, **counters):
    zeros = dict.fromkeys(("exported", "imported", "discharged", "charged"), 0.0)
    return replace(AT_REST, instant=instant, stored_mwh=stored_mwh, counters_mwh=zeros | counters)


def steered(command, suns_mw, stored_mwh=5.0, loss_mw=0.0, reports=True):
    """An hour of a plant that does just as it is told, in as many cycles as there are suns."""
    cycle_s = 3600 // len(suns_mw)
    hours, counted = cycle_s / 3600, reading(0).counters_mwh
    points, progress, flows = SetPoints(0.0, 6.0), None, []
    for cycle, sun_mw in enumerate([*suns_mw, 0.0]):
        pv_mw = min(sun_mw, points.pv_limit_mw)
        now = replace(
            reading(cycle * cycle_s, stored_mwh, **counted),
            pv_mw=pv_mw,
            available_mw=sun_mw if reports else None,
            battery_mw=points.battery_mw,
            meter_mw=pv_mw + points.battery_mw - loss_mw,
        )
        progress = progress or METERING.begin(now, 0)
        if ended := METERING.take(progress, now):
            return ended[0], flows
        points = progress.sent = set_points(METERING, progress, command, 0.0, cycle_s, {})
        meter_mw = min(sun_mw, points.pv_limit_mw) + points.battery_mw - loss_mw
        counted["exported" if meter_mw > 0 else "imported"] += abs(meter_mw) * hours
        counted["discharged" if points.battery_mw > 0 else "charged"] += (
            abs(points.battery_mw) * hours
        )
        stored_mwh -= SITE.battery.drawn_mwh(points.battery_mw * hours)
        flows.append((points.battery_mw, meter_mw, stored_mwh))
    raise AssertionError("the hour did not end")


@st.composite
def commands(draw):
    low, high = sorted(draw(st.floats(-5, 5)) for _ in range(2))
    target = draw(st.floats(0, 7))
    above = draw(st.just(math.inf) | st.floats(target, 8))
    return Command(target, low, high, above, draw(st.floats(-5, 0)))


@given(commands(), st.floats(0, 10), st.floats(1, 9))
def test_under_a_steady_sun_the_hour_is_the_backtests(command, sun_mw, stored_mwh):
    interval, _ = steered(command, [sun_mw] * 6, stored_mwh)
    assert interval.delivery == pytest.approx(
        SITE.respond(command, sun_mw, stored_mwh, 1), abs=1e-6
    )


@given(
    commands(), st.lists(st.floats(0, 10), min_size=12, max_size=12), st.floats(1, 9), st.booleans()
)
def test_under_any_clouds_no_limit_is_broken(command, suns_mw, stored_mwh, reports):
    for battery_mw, meter_mw, stored in steered(command, suns_mw, stored_mwh, reports=reports)[1]:
        assert abs(battery_mw) <= 4 + 1e-9
        assert -1e-9 <= meter_mw <= 6 + 1e-9
        assert 1 - 1e-9 <= stored <= 9 + 1e-9


def test_the_battery_holds_the_meter_as_a_cloud_passes():
    interval, flows = steered(Command(3, -4, 4), [4, 4, 1, 1, 4, 4])
    assert [flow[0] for flow in flows] == pytest.approx([-1, -1, 2, 2, -1, -1])
    assert interval.delivery.delivered_mwh == pytest.approx(3)


def test_sun_over_the_export_limit_is_stored_even_after_a_cloud():
    interval, flows = steered(Command(absorb_mwh=-4), [2, 2, 2, 8, 8, 8])
    assert [flow[0] for flow in flows] == pytest.approx([0, 0, 0, -2, -2, -2])
    assert interval.curtailed_mwh == 0


def test_losses_before_the_meter_are_made_up():
    interval, _ = steered(Command(3, -4, 4), [3] * 6, loss_mw=0.2)
    assert interval.delivery[:3] == pytest.approx((2.8, 0, 0.2))


def test_with_available_power_hidden_it_feels_its_way_up_to_the_sun():
    _, flows = steered(Command(absorb_mwh=-4), [8] * 60, reports=False)
    assert flows[-1][0] < -1.9
    assert max(flow[1] for flow in flows) == pytest.approx(6)


def test_a_gap_is_shared_out_from_the_counters():
    progress = METERING.begin(reading(0), 0)
    progress.sent = SetPoints(2.0, 4.0)
    ended = METERING.take(progress, reading(7200, 4.5, exported=8.4, discharged=0.4))
    assert [interval.delivery for interval in ended] == [
        pytest.approx((2, 0, 0.4, 4.5, 0, 0)),
        pytest.approx((6, 0, 0, 4.5, 0, 0)),
    ]
    assert [interval.marks for interval in ended] == [["missed"]] * 2


@pytest.mark.parametrize(("later_mwh", "produced_mwh"), [(0.5, 1.0), (50.0, 0.0)])
def test_a_counter_may_wrap_but_not_leap(later_mwh, produced_mwh):
    progress = METERING.begin(reading(0, exported=99.5), 0)
    METERING.take(progress, reading(600, exported=later_mwh))
    assert progress.running.produced_mwh == pytest.approx(produced_mwh)


def test_a_leap_in_the_state_of_charge_is_believed_after_a_day():
    metering = replace(METERING, gap_s=1e6, expected_mw=lambda row: 0.0)
    progress, stored = metering.begin(reading(0), 0), []
    for instant, stored_mwh in ((60, 5.2), (120, 8.0), (86400, 8.0), (86520, 8.0)):
        metering.take(progress, reading(instant, stored_mwh))
        stored.append(progress.running.stored_mwh)
    assert stored == pytest.approx([5.2, 5.2, 5.2, 8.0])


def test_without_a_heartbeat_still_counters_show_frozen_values():
    alarms, flowing = Alarms(METERING), replace(reading(0), meter_mw=2.0)
    for instant in (0, 900):
        alarms.check_fresh(replace(flowing, instant=instant), [])
    with pytest.raises(BadData, match="frozen"):
        alarms.check_fresh(replace(flowing, instant=1800), [])
    for instant in (2000, 9000):
        alarms.check_fresh(reading(instant), [])


def test_a_battery_that_ignores_its_set_point_is_noticed_after_its_ramp():
    alarms, progress, said = Alarms(METERING), METERING.begin(reading(5), 5), []
    progress.sent = SetPoints(2.0, 4.0)
    for instant in (10, 40, 70):
        progress.reading = reading(instant)
        said.append(bool(alarms.battery(progress)["disobeyed"]))
    assert said == [False, False, True]


def test_forecasts_learn_from_measured_power_but_not_from_estimates():
    feed, inputs = Feed(config_with()), prepare(config_with())
    rows = inputs.rows[10:13]
    starts = [feed.timeline.start(row) for row in rows]
    marks = ([], ["estimated"], ["missed"])
    feed.learn([Interval(s, 0, 0, 1.0, 0.25, 0, m) for s, m in zip(starts, marks, strict=True)], 0)
    expected = [1.25, math.nan, inputs.record.values("power_mw", rows)[2]]
    seen = feed.known(starts[-1] + 3600).values("power_mw", rows)
    assert seen.tolist() == pytest.approx(expected, nan_ok=True)

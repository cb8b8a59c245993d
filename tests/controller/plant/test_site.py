import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.plant.battery import Battery
from controller.plant.site import Command, Site
from tests.controller.problems import sites

wild = st.one_of(st.floats(-12, 12), st.floats(allow_nan=False))


@settings(max_examples=300)
@given(sites(), st.builds(Command, wild, wild, wild, wild, wild, wild.map(abs)), st.floats(0, 4))
def test_no_command_breaks_a_limit(site, command, available):
    battery, before = site.battery, site.battery.initial_mwh
    _, curtailed, flow, stored, *_ = done = site.respond(command, available, before, 1.0)
    drawn = flow / battery.discharge_efficiency if flow > 0 else flow * battery.charge_efficiency
    least = -site.import_limit_mw if battery.grid_charging else 0
    assert 0 <= curtailed <= available
    assert abs(flow) <= battery.power_mw
    assert stored == pytest.approx(before - drawn)
    assert min(before, battery.min_mwh) - 1e-9 <= stored <= max(before, battery.max_mwh) + 1e-9
    assert least - 1e-9 <= done.delivered_mwh <= site.export_limit_mw + 1e-9
    if curtailed > 1e-9:
        assert flow <= max(min(command.absorb_mwh, site.export_limit_mw - available), 0) + 1e-9
        assert site.curtailment or done.delivered_mwh == pytest.approx(site.export_limit_mw)


@pytest.mark.parametrize(
    ("available", "curtailed", "flow"),
    [(0, 0, 0.5), (1.75, 0, 0.25), (2.2, 0, -0.2), (3, 0, -0.25), (3.5, 0, -0.5), (5, 1.25, -0.75)],
)
def test_the_battery_follows_the_meter_then_absorbs_then_the_plant_curtails(
    available, curtailed, flow
):
    site = Site(Battery(4, 1, soc_initial=0.5), 10, 3)
    done = site.respond(Command(2, -0.25, 0.5, math.inf, -0.75), available, 2, 1.0)
    assert (done.curtailed_mwh, done.battery_mwh) == pytest.approx((curtailed, flow))


def test_the_battery_discharges_in_place_of_output_only_when_told_to():
    site = Site(Battery(4, 1), 10, 5)
    assert site.respond(Command(0, 1, 1, 1), 3, 2, 1.0)[1:3] == (2, 0)
    assert site.respond(Command(0, 1, 1, 1, 1), 3, 2, 1.0)[1:3] == (3, 1)


def test_the_cap_on_cycles_stops_discharging():
    site = Site(Battery(2, 1, discharge_efficiency=0.8, max_cycles_per_day=1), 10, 10)
    assert site.respond(Command.set_point(1), 0, 2, 1.0, 1.5).battery_mwh == pytest.approx(0.4)

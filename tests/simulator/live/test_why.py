"""The sentence on the page names the cause that binds."""

from types import SimpleNamespace

import pandas as pd
import pytest

from simulator.live.modbus.readings import Reading
from simulator.live.status.log import Status
from simulator.live.status.why import why
from tests.simulator.live.rig import at, config_with

HOURS = pd.date_range("2025-05-04 18:00", periods=3, freq="h", tz="Europe/Berlin")
PROSPECT = SimpleNamespace(
    site=config_with().site(),
    known=SimpleNamespace(now=at("2025-05-04 18:00"), columns=()),
    ledger=pd.DataFrame({"price_da": [9, 200, 120], "battery_mwh": [0, 0, 3]}, HOURS),
    ended=(),
)


@pytest.mark.parametrize(
    ("sold_mw", "sun_mw", "battery_mw", "meter_mw", "stored_mwh", "says"),
    [
        (5, 3, 2, 5, 5, "because 5.0 MW is sold, at 9 a MWh day-ahead, and the plant gives only 3"),
        (6, 8, -2, 6, 5, "with output that the limit of 6.0 MW keeps off the grid"),
        (
            0,
            8,
            -4,
            0,
            5,
            "more than is sold, at 9 a MWh day-ahead; its best sale ahead is at 20:00",
        ),
        (-2, 8, -2, -2, 5, "charges at 2.0 MW because 2.0 MW is bought"),
        (1, 1, 2, 3, 5, "away from the position of 1.0 MW"),
        (2, 0, 0, 0, 0.5, "rests although 2.0 MW that is sold is lacking, because it is empty"),
        (0, 2, 0, 2, 9.5, "rests although 2.0 MW is to spare, because it is full"),
        (2, 0, 0, 0, 5, "because S5 keeps its energy for later"),
    ],
)
def test_the_cause(sold_mw, sun_mw, battery_mw, meter_mw, stored_mwh, says):
    status = Status("Europe/Berlin", "S5", 10, mode="following", grid_mw=(6, 4), price_da=9)
    status.position_mw = sold_mw
    status.reading = Reading(
        0, meter_mw - battery_mw, sun_mw, battery_mw, meter_mw, stored_mwh, 4, 4
    )
    assert says in why(status, PROSPECT)

"""Floors on what S5 earns, so that no change loses money unnoticed.

Each is a share of what the oracle adds to S0 on the same days, a little under today's figure.
"""

import pytest

import pvbess
from tests.support import SYNTHETIC


def share(config, overrides):
    net = pvbess.backtest(config, overrides=overrides | {"strategies": "S0,S5,oracle"}).table()[
        "net"
    ]
    return (net["S5"] - net["S0"]) / (net["oracle"] - net["S0"])


@pytest.mark.parametrize(
    ("case", "start", "end", "floor"),
    [
        ("fr_year", "2017-03-15", "2017-04-11", 0.5),
        ("dk1", "2023-06-25", "2023-07-15", 0.72),
        ("de_15min", "2024-05-01", "2024-05-14", 0.87),
    ],
)
def test_on_real_weeks(shared, case, start, end, floor):
    assert (
        share(shared / "cases" / f"{case}.yaml", {"period": {"start": start, "end": end}}) > floor
    )


@pytest.mark.parametrize(("grid_charging", "floor"), [(False, 0.78), (True, 0.76)])
def test_on_synthetic_weeks(grid_charging, floor):
    settings = {"battery.grid_charging": grid_charging, "plant.import_limit_mw": 5}
    assert share(SYNTHETIC, settings | {"period.end": "2025-05-14"}) > floor


@pytest.mark.parametrize(
    ("case", "end", "floor"),
    [("de_intraday", "2024-07-19", 0.28), ("de_battery", "2024-07-19", 0.39)],
)
def test_in_further_markets(shared, case, end, floor):
    assert share(shared / "cases" / f"{case}.yaml", {"period.end": end}) > floor

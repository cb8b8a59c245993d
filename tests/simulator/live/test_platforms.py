"""Files for regelleistung.net and the intraday auctions, and markets as they are delivered."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.book import Offer
from controller.strategy import Strategy
from market.bids import Curve
from market.errors import InputError
from simulator.config.loading import load_config
from simulator.data.inputs import prepare
from simulator.engine.backtest import simulate
from simulator.live.bids import bids_for
from simulator.live.exchange import regelleistung
from simulator.live.exchange.orders import check_layout, round_order, write_order
from simulator.live.exchange.rounds import named_round
from simulator.live.operate import operate
from tests.simulator.live.rig import command, config_with, logged, mocked, round_of, until
from tests.simulator.live.test_commitments import DAY, GRID, MODEST, Modest, on_file

ORDERS = {"layout": "nordpool", "reserve_layout": "regelleistung", "connecting_zone": "10YDE-VE"}
# A full cycle of 9 MWh costs 9 × 20, and the battery gives back 0.8 × 0.9 of what it takes.
BATTERY = {
    "cost_per_kwh": 160,
    "depth_exponent": 1,
    "charge_efficiency": 0.9,
    "discharge_efficiency": 0.8,
}
CONFIG = load_config(
    MODEST,
    {"scada.orders": ORDERS, "market.volume_tick_mw": 0.1, "market.intraday": "european"}
    | {f"battery.{key}": value for key, value in BATTERY.items()},
)
TIMELINE = round_of(DAY)[0]


def sent(market, day, curves, folder):
    round_, notes = named_round(CONFIG, TIMELINE, day, market), []
    order = round_order(CONFIG, TIMELINE, round_, Offer(curves), notes.append)
    write_order(CONFIG, folder / "order.csv", TIMELINE, round_, order)
    return (folder / "order.csv").read_text().splitlines(), notes


def test_fcr_is_priced_by_the_block_of_five_hours_too_and_never_under_zero(tmp_path):
    curves = [Curve([2.5, 10], [1, 3]), Curve([-3, -1, 1.111], [1, 2, 3]), *[Curve.fixed(0)] * 4]
    assert sent("fcr", date(2025, 10, 26), curves, tmp_path) == (
        [
            "DELIVERY_DATE,TYPE_OF_RESERVES,PRODUCT,CONNECTING_ZONE,OFFERED_CAPACITY_[MW],"
            "CAPACITY_PRICE_[EUR/MW]",
            "2025-10-26,FCR,NEGPOS_00_04,10YDE-VE,1,12.50",
            "2025-10-26,FCR,NEGPOS_00_04,10YDE-VE,2,50.00",
            "2025-10-26,FCR,NEGPOS_04_08,10YDE-VE,2,0.00",
            "2025-10-26,FCR,NEGPOS_04_08,10YDE-VE,1,4.45",
        ],
        [regelleistung.RAISED],
    )


def test_afrr_is_priced_by_the_hour(tmp_path):
    (head, row), _ = sent("afrr_up", DAY, [*[Curve.fixed(0)] * 5, Curve([2.5], [2])], tmp_path)
    assert head.endswith("CAPACITY_PRICE_[(EUR/MW)/h]")
    assert row == "2025-05-04,aFRR,POS_20_24,10YDE-VE,2,2.50"


@given(st.sets(st.floats(-50, 500).map(lambda price: round(price, 4)), min_size=1, max_size=4))
def test_an_order_asks_no_less_than_its_offer_and_comes_back_as_it_is(prices):
    round_, curve = (
        named_round(CONFIG, TIMELINE, date(2025, 3, 30), "fcr"),
        Curve(sorted(prices), range(1, len(prices) + 1)),
    )
    order = regelleistung.as_order(TIMELINE, round_, Offer([curve] * 6), lambda note: None)
    assert regelleistung.as_order(TIMELINE, round_, order, pytest.fail) == order
    for asked in order.curves:
        assert asked.volumes_mw[-1] == len(prices)
        assert -1e-5 <= asked.prices[-1] - max(*prices, 0) < 0.01


def test_an_intraday_auctions_sheet_has_its_units_limits_and_periods(tmp_path):
    lines, _ = sent("ida3", DAY, [Curve([10, 10.01], [-1, 2]), *[Curve.fixed(0.5)] * 11], tmp_path)
    assert lines[:3] == [
        "Period (prices in EUR/MWh; volumes in MW; buying positive),-9999.00,10.00,10.01,9999.00",
        "13,1.0,1.0,-2.0,-2.0",
        "14,-0.5,-0.5,-0.5,-0.5",
    ]
    assert sent("ida1", DAY, [], tmp_path)[0][-1] == "24,0.0,0.0"


def test_a_call_costs_the_energy_traded_back_its_losses_and_the_wear():
    """Upward, 1 MWh takes 1.25 from store, and 1 / 0.72 to replace. Downward, it stores 0.9."""
    costs = [regelleistung.call_cost(CONFIG, upward, 72) for upward in (True, False)]
    assert costs == pytest.approx([100 + 1.25 * 20, 0.9 * 20 - 0.72 * 72])


def test_each_gate_has_its_platforms_file_and_what_wins_is_bid_as_energy(tmp_path):
    config, out = on_file(CONFIG, tmp_path, price_da=72.0, price_afrr_up=1.0)[0], tmp_path / "live"
    path = out / "bids" / f"{DAY}-afrr_up-energy.regelleistung.csv"
    with mocked(config) as rig:
        until(rig, out, "2025-05-03 16:00")
        first = path.read_text()
        options = ["--day", DAY, "--position", out / "bids", "--out", tmp_path]
        assert command(config, tmp_path, "bid", "--market", "afrr_up-energy", *options) == 0
        report = ["--out", out, "--traded", f"{DAY}-afrr_up=0,2,0,0,0,0"]
        assert command(config, tmp_path, "operate", *report) == 0
        until(rig, out, "2025-05-03 23:00")
    ends = {path.name.removeprefix(str(DAY)) for path in (out / "bids").glob("*.*.csv")}
    assert ends == {".nordpool.csv", "-ida1.nordpool.csv"} | {
        f"-{name}.regelleistung.csv" for name in ("fcr", "afrr_up", "afrr_up-energy")
    }
    assert first == (tmp_path / f"bids-{path.name}").read_text()
    assert len(first.splitlines()) == 1 + 96
    assert first.splitlines()[1] == "2025-05-04,aFRR,POS_001,10YDE-VE,1,125.00,GRID_TO_PROVIDER"
    again = pd.read_csv(path)
    assert again["PRODUCT"].tolist() == [f"POS_{n:03d}" for n in range(17, 33)]
    assert set(again["OFFERED_CAPACITY_[MW]"]) == {2}
    assert len(logged(out, "energy_bids")) == 2


def test_a_downward_call_that_pays_is_paid_for():
    config = load_config(CONFIG, {"market.reserve.afrr_up.direction": "down"})
    round_, won_mw = named_round(config, TIMELINE, DAY, "afrr_up"), np.eye(24)[0]
    text = regelleistung.energy_text(config, TIMELINE, round_, won_mw, np.full(24, 72.0))
    assert text.splitlines()[-1] == "2025-05-04,aFRR,NEG_004,10YDE-VE,1,33.84,PROVIDER_TO_GRID"


def test_the_platform_takes_whole_megawatts_alone():
    with pytest.raises(InputError, match=r"needs market\.reserve\.fcr\.lot_mw: 1"):
        check_layout(load_config(CONFIG, {"market.reserve.fcr.lot_mw": 0}))


def test_products_may_become_shorter_from_a_day_that_is_not_bid_yet(tmp_path):
    keys = {"period.end": "2025-05-05", "strategies": [f"{__name__}:services"]}
    config = load_config(config_with(market__product_minutes=15), keys)
    table = prepare(config).table
    (tmp_path / "data.csv").write_text(table.to_csv())
    config = load_config(config, {"data": str(tmp_path / "data.csv"), "market.product_minutes": 60})
    with mocked(config) as rig:
        until(rig, tmp_path, "2025-05-03 12:10")

        def from_day(day):
            return load_config(rig.config, {"market.product_minutes": {"2025-01-01": 60, day: 15}})

        with pytest.raises(
            InputError, match=r"of 60 minutes, .* \{2025-05-04: 60, 2025-05-05: 15\}"
        ):
            operate(from_day("2025-05-04"), tmp_path)
        rig.pass_time(rig.config.calendar().gate(date(2025, 5, 5)))
        until(rig, tmp_path, "2025-05-04 12:10", from_day("2025-05-05"))
    files = (pd.read_csv(tmp_path / "bids" / f"2025-05-0{day}.csv") for day in (4, 5))
    assert [table["product"].max() for table in files] == [24, 96]


class Services(Modest):
    """Sells on a slope, and pays 2 to hold 1 MW of each service that it is asked about."""

    def bid(self, situation):
        curve = Curve([0, 200], [0, 2]) if situation.stage == "day_ahead" else Curve([-2], [1])
        return Offer([curve] * len(situation.products))


services = Strategy(Services(), Services(), bidders={"dcl": Services(), "drh": Services()})


def test_british_services_with_fines_and_moved_prices_are_the_backtests(tmp_path):
    market = {"timezone": "Europe/London", "currency": "GBP", "impact_per_mw": 5}
    market |= {
        "gate_closure": "09:50",
        "results_at": "10:30",
        "reserve": {"british": {"fine_factor": 1}},
    }
    timing = {"scada__cycle_seconds": 3600, "scada__revert_seconds": 10800}
    config = config_with(strategies=[f"{__name__}:services"], market=market, **GRID, **timing)
    config = on_file(config, tmp_path, price_da=100.0, price_dcl=6.0, price_drh=-1.0)[0]
    with mocked(config, "trip@03:00+1h") as rig:
        ours = operate(rig.config, tmp_path / "live").ledgers["services"]
    theirs = simulate(prepare(config)).ledgers["services"]
    # It sells q = (100 − 5 q) / 100. 03:00 in London is the day's fifth hour.
    np.testing.assert_allclose(ours["bid_mwh"], 1 / 1.05)
    assert ours["income_dcl"].tolist() == [6] * 4 + [-6] + [6] * 19
    np.testing.assert_allclose(ours.iloc[5:, :-1], theirs.iloc[5:], atol=0.1)
    table = pd.read_csv(tmp_path / "live" / "bids" / f"{DAY}-drh.csv")
    assert table.loc[0, ["local_start", "price"]].tolist() == ["2025-05-03T23:00+01:00", -2]
    assert bids_for(config, DAY, market="drh", soc=0.5).table["price"].tolist() == [-2] * 6

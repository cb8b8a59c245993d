"""Bids as an exchange takes them, and trades as the operator reports them."""

from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.book import Offer
from market.bids import Curve
from market.errors import InputError
from simulator.cli.main import main
from simulator.config.loading import config_text
from simulator.live.exchange.orders import (
    THINNED,
    as_order,
    check_layout,
    curves_text,
    price_limits,
)
from simulator.live.operate import operate
from simulator.results.folder import read_summary
from tests.simulator.live.rig import at, config_with, logged, mocked

DAY = date(2025, 5, 4)
OFFER = Offer((Curve.fixed(2.0), Curve((-1010, 10, 10.01, 23825), (-1, -1, 3, 3))))


def for_exchange(layout):
    orders = {"layout": layout, "portfolio": "Sun 1", "area": "DE"}
    return config_with(market__volume_tick_mw=0.1, scada__orders=orders)


CONFIGS = {layout: for_exchange(layout) for layout in ("pvbess", "nordpool", "epex")}


def test_points_beyond_the_limits_are_cut_and_any_price_spans_them():
    steep = Offer((*OFFER.curves, Curve((-1000, 0), (0, 4)), Curve((5000, 6000), (1, 2))))
    assert as_order(config_with(), DAY, steep, print).curves == (
        Curve((-500, 4000), (2, 2)),
        Curve((-500, 10, 10.01, 4000), (-1, -1, 3, 3)),
        Curve((-500, 0), (2, 4)),
        Curve((-500, 4000), (1, 1)),
    )


def test_the_limits_go_by_the_day_the_currency_and_the_config():
    days = [date(2022, 5, 10), DAY, date(2026, 5, 29)]
    assert [price_limits(config_with(), day) for day in days] == [
        *((-500, 3000), (-500, 4000), (-600, 4000))
    ]
    assert price_limits(config_with(market__currency="AUD"), DAY) is None
    own = config_with(scada__orders={"price_floor": -1000, "price_cap": 9000})
    assert price_limits(own, DAY) == (-1000, 9000)


@pytest.mark.parametrize(
    ("layout", "lines"),
    [
        (
            "nordpool",
            ["Period,-500.00,10.00,10.01,4000.00", "1,-2.0,-2.0,-2.0,-2.0", "2,1.0,1.0,-3.0,-3.0"],
        ),
        (
            "epex",
            [
                "Portfolio;BiddingLevel;OrderId;Version;User ID;Period;1P;1V;2P;2V;3P;3V;4P;4V",
                "Sun 1;DE;;;;1;-500.00;-2.0;4000.00;-2.0;;;;",
                "Sun 1;DE;;;;2;-500.00;1.0;10.00;1.0;10.01;-3.0;4000.00;-3.0",
            ],
        ),
    ],
)
def test_an_exchanges_file_has_both_ends_and_counts_buying_as_positive(layout, lines):
    config = CONFIGS[layout]
    assert curves_text(config, as_order(config, DAY, OFFER, print)).splitlines() == lines


@st.composite
def curves(draw):
    cents = sorted(draw(st.sets(st.integers(-200_000, 900_000), min_size=1, max_size=6)))
    lots = sorted(draw(st.integers(-40, 60)) for _ in cents)
    return Curve([cent / 100 for cent in cents], [lot / 10 for lot in lots])


@given(st.lists(curves(), min_size=1, max_size=4), st.sampled_from(list(CONFIGS)))
def test_an_order_clears_as_its_offer_to_half_a_lot(offered, layout):
    order = as_order(CONFIGS[layout], DAY, Offer(tuple(offered)), print)
    assert as_order(CONFIGS[layout], DAY, order, print) == order
    for before, after in zip(offered, order.curves, strict=True):
        assert -500 <= after.prices[0] <= after.prices[-1] <= 4000
        for price in np.clip([-500, *before.prices, 33.3, 4000], -500, 4000):
            assert after.volume_mw(price) == pytest.approx(before.volume_mw(price), abs=0.0501)


def test_beyond_200_prices_those_that_matter_least_go_and_it_is_said():
    steps = [Curve((n, n + 0.01), (0, 0.1)) for n in range(150)]
    notes, offer = [], Offer((*steps, Curve((75.5, 75.51), (0, 6))))
    order = as_order(CONFIGS["nordpool"], DAY, offer, notes.append)
    assert notes == [THINNED]
    assert {len(curve.prices) for curve in order.curves} == {200}
    assert [order.curves[-1].volume_mw(price) for price in (75.5, 75.51)] == [0, 6]


def test_an_exchanges_layout_needs_its_ticks():
    with pytest.raises(InputError, match=r"volume_tick_mw to 0\.1"):
        check_layout(config_with(scada__orders__layout="epex"))


def test_bid_and_operate_write_the_same_order(tmp_path):
    config = CONFIGS["nordpool"]
    (tmp_path / "plant.yaml").write_text(config_text(config.model_dump(mode="json")))
    assert (
        main(["bid", str(tmp_path / "plant.yaml"), "--day", str(DAY), "--out", str(tmp_path)]) == 0
    )
    out = tmp_path / "live"
    with mocked(config) as rig:
        operate(rig.config, out, stopped=lambda: rig.plant.now > at("2025-05-03 12:00"))
    text = (out / "bids" / f"{DAY}.nordpool.csv").read_text()
    assert text == (tmp_path / f"bids-{DAY}.nordpool.csv").read_text()
    assert text.splitlines()[10] == "10,-4.5,-5.5,-5.5"


def test_a_rejected_upload_is_neither_delivered_nor_booked(tmp_path, capsys):
    config, out = config_with(scada__cycle_seconds=1200, scada__revert_seconds=3600), tmp_path / "o"
    (tmp_path / "plant.yaml").write_text(config_text(config.model_dump(mode="json")))
    command = ["operate", str(tmp_path / "plant.yaml"), "--out", str(out), "--traded"]
    with mocked(config) as rig:
        operate(rig.config, out, stopped=lambda: rig.plant.now >= at("2025-05-03 14:00"))
        for bad, cure in (
            ("0", "write the day"),
            (f"{DAY}=9", "beyond"),
            ("2025-05-09=0", "no gate"),
        ):
            assert main([*command, bad]) == 2
            assert cure in capsys.readouterr().err
        assert main([*command, f"{DAY}=0"]) == 0
        ledger = operate(rig.config, out).ledgers["flat"]
    assert set(ledger["bid_mwh"]) == {0}
    assert max(stretch.battery_mw for stretch in rig.stretches) == 0
    assert len(logged(out, "traded")) == 1

    assert main([*command, f"{DAY}=0.25", "--settle"]) == 0
    assert "take the place of bids on 1 day." in " ".join(read_summary(out)["warnings"])
    assert (out / "flat" / "bids.csv").read_text().count(",0.25") == 24

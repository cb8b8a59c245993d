from datetime import time

import numpy as np

from controller.book import Offer
from market.bids import Curve
from market.calendar import DAY
from market.stages import DAY_AHEAD, Continuous, Reserve
from tests.controller.situations import RECORD, book_of
from tests.support import FIRST_DAY

TIMELINE = RECORD.timeline


def test_a_position_runs_across_days_and_leaves_with_its_day():
    round_ = DAY_AHEAD.round(TIMELINE, FIRST_DAY + DAY)
    offered = book_of(FIRST_DAY, [1] * 24).offered(round_, Offer([Curve([0, 10], [0, 4])] * 24))
    book = offered.cleared(TIMELINE, round_, np.full(24, 5.0))
    assert list(offered.sold_mw(range(47, 49))) == [1, 0]
    assert list(book.sold_mw(range(47, 49))) == [1, 2]
    assert list(book.cleared(TIMELINE, round_, np.full(24, 10.0)).sold_mw(range(47, 49))) == [1, 4]
    assert [book.sold_in(row) for row in (0, 23, 24, 47, 48, 71, 72)] == [0, 0, 1, 1, 2, 2, 0]
    book.sold_mw(range(47, 49))[:] = 9  # A caller's own copy.
    assert list(book.sold_mw(range(23, 73))) == [0, *[1] * 24, *[2] * 24, 0]
    assert book.after_day(FIRST_DAY).cleared_days == [FIRST_DAY + DAY]
    assert list(book.after_day(FIRST_DAY).offers) == [round_]


def test_the_reserve_held_follows_each_offer_and_result_and_no_trade():
    fcr = Reserve(name="fcr", gate=time(8), direction="both")
    (round_,), traded = fcr.rounds(TIMELINE, FIRST_DAY), Continuous(name="index", lead_minutes=60)
    empty = book_of(FIRST_DAY, [1] * 24)
    assert not empty.reserve_in(TIMELINE, 30)
    offered = empty.offered(round_, Offer([Curve([5, 20], [1, 3])] * 6))
    assert offered.reserve_in(TIMELINE, 30) == {fcr: 3}
    won = offered.cleared(TIMELINE, round_, np.repeat([10.0, 10, 0, 0, 25, 25], 4))
    after = won.offered(traded.rounds(TIMELINE, FIRST_DAY)[9], Offer([Curve.fixed(2)]))
    for book in (won, after):
        assert [book.reserve_in(TIMELINE, row)[fcr] for row in (30, 32, 47)] == [1, 0, 3]
    assert offered.reserve_in(TIMELINE, 30) == {fcr: 3} and not empty.reserve_in(TIMELINE, 30)
    assert not after.after_day(FIRST_DAY).reserve_in(TIMELINE, 30)

import numpy as np

from controller.book import Offer
from market.bids import Curve
from market.calendar import DAY
from market.stages import DAY_AHEAD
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

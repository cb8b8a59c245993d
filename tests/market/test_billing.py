import numpy as np
import pytest
from pytest import approx

from market.billing import MarketValue, OptimiserShare, periods
from market.contracts import Contract
from market.peaks import PeakCharge
from market.tariff import Tariff
from tests.support import hourly_table, record_of

APRIL, MAY = 30 * 24, 31 * 24


def two_months():
    """Days cost 10 and nights 40 in April, and twice that in May. The plant runs by day."""
    by_day = np.tile(np.repeat([0, 1, 0], [6, 12, 6]), 61)
    price = np.where(by_day, 10, 40) * np.repeat([1, 2], [APRIL, MAY])
    return record_of(hourly_table(price, 3 * by_day, start="2024-04-01T00:00Z"))


def test_periods_follow_the_local_calendar_through_a_clock_change():
    table = hourly_table(np.zeros(48), start="2024-03-31T00:00Z")
    march, april = periods(record_of(table, "Europe/Berlin").timeline, range(48), "month")
    assert (march.label, len(march.rows), march.part) == ("2024-03", 743, slice(0, 22))
    assert (april.label, len(april.rows), april.part) == ("2024-04", 720, slice(22, 48))


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (MarketValue(), [25, 50]),
        (MarketValue("month", "power_mw"), [10, 20]),
        (MarketValue("month", "power_mw", {"2024-05": 33}), [10, 33]),
        (MarketValue("year", "power_mw"), [(30 * 10 + 31 * 20) / 61] * 2),
    ],
)
def test_the_market_value_that_is_settled(value, expected):
    assert value.settled(two_months().in_hindsight(), range(APRIL - 1, APRIL + 1)) == approx(
        expected
    )


def test_plans_see_neither_the_rest_of_the_month_nor_its_published_value():
    record, value = two_months(), MarketValue("month", "power_mw", {"2024-05": 999})
    known = record.as_of(record.timeline.start(APRIL + 10 * 24))
    # Ten days of May are metered and eleven priced, so the last 31 priced days have 20 of April.
    lately = (20 * 10 + 10 * 20) / 30
    assert value.expected(known, range(known.row, known.row + 1)) == approx(
        [(10 * 20 + 21 * lately) / 31]
    )


def test_each_month_pays_for_its_own_peak_and_a_part_pays_pro_rata():
    imported_mwh = np.zeros(APRIL + 24)
    imported_mwh[[5, 100, APRIL + 3]] = 2, 3, 1
    paid = PeakCharge(6200).settle(two_months().timeline, range(APRIL + 24), imported_mwh)
    assert [paid[:APRIL].sum(), paid[APRIL:].sum()] == approx([-3 * 6200, -200])


@pytest.mark.parametrize(
    ("floor", "above", "revenue", "kept"),
    [
        (None, False, 1000, 900),
        (None, False, -50, -50),
        (720, False, 1000, 900),
        (720, False, 750, 720),
        (720, False, -50, 720),
        (720, True, 1000, 972),
        (720, True, 100, 720),
    ],
)
def test_what_the_owner_keeps_of_a_month(floor, above, revenue, kept):
    terms = OptimiserShare(0.1, floor and floor / APRIL * 8760, above, "month")
    earned = np.append([revenue + 30, -30], np.zeros(APRIL - 2))
    assert revenue + terms.settle(two_months().timeline, range(APRIL), earned).sum() == approx(kept)


@pytest.mark.parametrize(("term", "top_up"), [("month", MAY), ("year", 0)])
def test_a_monthly_floor_pays_for_a_poor_month_that_the_year_makes_up_for(term, top_up):
    earned = np.repeat([5.0, 0.0], [APRIL, MAY])
    paid = OptimiserShare(0, 8760, term=term).settle(two_months().timeline, range(1464), earned)
    assert paid.sum() == approx(top_up, abs=1e-9)


@pytest.mark.parametrize(
    ("tariff", "price"),
    [
        (Tariff(), 0),
        (Tariff((Contract.premium(30, 4),)), -30),
        (Tariff(contracts=(Contract("ppa", 60, 0.25),)), -20),
        (Tariff(contracts=(Contract("ppa", 60),)), -np.inf),
        (Tariff(contracts=(Contract("ppa", 60, negative_hours=0),)), 0),
        (
            Tariff(
                contracts=(Contract("cfd", 60, reference=MarketValue()),),
                references={"cfd": np.array([75.0])},
            ),
            15,
        ),
    ],
)
def test_the_price_below_which_output_loses_money(tariff, price):
    assert tariff.break_even_price() == approx(price)

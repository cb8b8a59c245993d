"""Intervals hold the truth about as often as they claim, on markets whose truth is known."""

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter

from simulator.finance.intervals import Estimate, mean_of_days, mean_of_years, p90_of_one_year

TRIALS = 1000


def persistent(random, days, keep):
    shocks = random.normal(size=(TRIALS, days + 30))
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], shocks)[:, 30:]


@pytest.mark.parametrize(
    ("days", "keep", "skewed", "least"),
    [
        (7, 0, False, 0.87),
        (21, 0.5, False, 0.85),
        (365, 0.5, False, 0.87),
        (21, 0.4, True, 0.78),
        (365, 0.4, True, 0.85),
    ],
)
def test_the_interval_of_days_covers_their_true_mean(days, keep, skewed, least):
    daily = persistent(np.random.default_rng(days), days, keep)
    # The mean of a standard lognormal is √e.
    found = [mean_of_days(row) for row in (np.exp(daily) - np.exp(0.5) if skewed else daily)]
    assert least < np.mean([it.low < 0 < it.high for it in found]) < 0.93
    # Days that are rarely huge make it miss on the cautious side.
    assert np.mean([it.low > 0 for it in found]) < 0.075


def test_one_day_has_no_interval_and_equal_days_have_no_doubt():
    assert np.isnan(mean_of_days(np.array([5.0])).low)
    assert mean_of_days(np.full(9, 5.0)).low == approx(5)


def years_of(values, error=0.0):
    return [Estimate(value, error) for value in values], np.full(len(values), 1 / len(values))


def test_five_years_by_hand():
    # Their deviation is 56.21, and Student's t with 4 degrees is 1.533 at 90 % and 2.132 at 95 %.
    years = years_of([21, 54, 169, 88, 109])
    found, error = mean_of_years(*years, ahead=20), 56.21 * (1 / 5 + 1 / 20) ** 0.5
    assert (found.low, found.high) == approx((88.2 - 2.132 * error, 88.2 + 2.132 * error), abs=0.05)
    assert found.p90 == approx(88.2 - 1.533 * error, abs=0.05)
    # Their logarithms have a mean of 4.2664 and a deviation of 0.7966.
    one = np.exp(4.2664 - 1.533 * 0.7966 * 1.2**0.5)
    assert p90_of_one_year(*years) == approx(one, abs=0.05)


def test_years_that_happen_to_agree_keep_the_luck_within_them():
    assert mean_of_years(*years_of([100, 100], error=10), ahead=2).error == approx(10)


def test_a_known_error_alone_gives_the_lenders_usual_p90():
    assert Estimate(100, 0.0).widened(8).p90 == approx(100 * (1 - 1.282 * 0.08), abs=0.01)


@pytest.mark.parametrize("count", [2, 3, 5, 10])
@pytest.mark.parametrize("skewed", [False, True])
def test_p90_is_exceeded_nine_times_in_ten(count, skewed):
    draws = np.random.default_rng(count).normal(size=(TRIALS, count + 20))
    draws = np.exp(0.6 * draws) if skewed else 1 + 0.2 * draws
    of_life = [row[count:].mean() > mean_of_years(*years_of(row[:count]), 20).p90 for row in draws]
    of_year = [row[count] > p90_of_one_year(*years_of(row[:count])) for row in draws]
    assert 0.86 < np.mean(of_year) < 0.93
    assert 0.87 < np.mean(of_life) < (0.98 if skewed else 0.93)

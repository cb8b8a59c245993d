import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from market.bids import Curve, clear
from market.settlement import settle
from market.support import Premium, supported_mwh


def test_dual_price_settlement():
    revenue = settle(
        np.array([2, 2, -1, 2]), np.array([3, 1, 0, 2]), 50, np.array([40, 40, -5, 40]), 70
    )
    assert list(revenue) == [100 + 40, 100 - 70, -50 - 5, 100]


def test_a_product_clears_at_its_mean_price():
    curves = [Curve([0, 100], [0, 10]), Curve([-0.01, 0], [0, 4]), Curve.fixed(-2)]
    assert list(clear(curves, np.array([10, 50, 5, -6, 900, 0]), 2)) == [3, 3, 0, 0, -2, -2]


@pytest.mark.parametrize(
    "points", [([1, 1], [0, 1]), ([1, 2], [1, 0]), ([], []), ([1], [np.nan]), ([1, 2], [1])]
)
def test_a_malformed_curve_is_refused(points):
    with pytest.raises(ValueError, match="bid curve"):
        Curve(*points)


def test_ticks_keep_a_step_at_its_threshold_and_the_volume_within_the_limit():
    curve = Curve([-0.01, 0, 33.33], [0, 4.26, 9.88]).on_ticks(0.1, 0.1, 0, 9.88)
    assert curve == Curve([-0.1, 0, 33.3], [0, 4.3, 9.8])


@given(st.sets(st.integers(-300, 300), min_size=1, max_size=6), st.sampled_from([0.01, 0.1, 1]))
def test_a_curve_on_ticks_is_still_a_curve(cents, tick):
    prices = np.sort(list(cents)) / 100
    rounded = Curve(prices, prices).on_ticks(0.1, tick, -2.05, 2.05)
    assert np.divide(rounded.prices, tick) == pytest.approx(
        np.round(np.divide(rounded.prices, tick))
    )
    assert rounded.volumes_mw == pytest.approx(prices.clip(-2, 2), abs=0.0501)


@pytest.mark.parametrize(
    ("hours", "paid"),
    [(0, [0, 1, 0, 0, 0, 1]), (1.5, [1, 1, 0, 0, 0, 1]), (2, [1] * 6), (None, [1] * 6)],
)
def test_the_premium_lapses_for_the_whole_of_a_long_negative_run(hours, paid):
    assert list(Premium(30, hours).rates(np.array([-1, 0, -1, -2, -3, 4]), 0.5) / 30) == paid


def test_energy_from_the_grid_earns_no_premium():
    delivered, produced = np.array([3, 1, -1]), np.array([1, 2, 0])
    assert list(supported_mwh(delivered, produced, grid_charging=False)) == [3, 1, 0]
    assert list(supported_mwh(delivered, produced, grid_charging=True)) == [1, 1, 0]

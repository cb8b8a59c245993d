import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from forecasting.model import LEVELS
from forecasting.scenarios.copula import (
    Memory,
    conditioned,
    fitted_memory,
    from_scores,
    to_scores,
)
from forecasting.scenarios.reduction import medoids
from simulator.engine.forecasts import Forecasts, forecast_settings
from tests.support import synthetic_inputs

MEMORY = Memory(0.6, 0.95, 0.5)


def correlation(lags):
    return 0.6 * 0.95**lags + 0.4 * 0.5**lags


def test_paths_have_the_stated_correlation_and_a_fit_finds_it_again():
    random, lags = np.random.default_rng(0), np.arange(8)
    paths = MEMORY.scores(random.standard_normal((2, 20000, 8)))
    assert np.cov(paths.T)[0] == pytest.approx(correlation(lags), abs=0.03)
    long = MEMORY.scores(random.standard_normal((2, 1, 50000)))[0]
    long[np.arange(50000) % 24 < 10] = np.nan
    share, slow, fast = fitted_memory(long, 1.0)
    assert share * slow**lags + (1 - share) * fast**lags == pytest.approx(
        correlation(lags), abs=0.03
    )


def test_conditioning_equals_the_gaussian_formula():
    paths, observed = (
        np.random.default_rng(0).standard_normal((3, 9)),
        np.array([1.0, np.nan, -0.5, 2]),
    )
    covariance, seen = correlation(np.abs(np.subtract.outer(range(9), range(9)))), [0, 2, 3]
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen, 4:])
    expected = paths[:, 4:] + (observed[seen] - paths[:, seen]) @ gain
    assert conditioned(paths, MEMORY, observed, 4) == pytest.approx(expected, abs=1e-4)


def test_scores_are_normal_deviations_of_a_normal_forecast():
    quantiles, scores = np.tile(norm.ppf(LEVELS, 5, 2), (3, 1)), np.array([-1.5, 0.2, 1.0])
    assert from_scores(quantiles, scores[None])[0] == pytest.approx(5 + 2 * scores, abs=0.01)
    assert to_scores(quantiles, 5 + 2 * scores) == pytest.approx(scores)
    assert np.isnan(to_scores(np.zeros((1, 99)), np.zeros(1))).all()


@given(st.integers(0, 1000), st.integers(1, 4))
def test_no_swap_improves_the_medoids(seed, count):
    paths = np.random.default_rng(seed).standard_normal((12, 3))
    distance = np.abs(paths[:, None] - paths).sum(axis=2)
    chosen, owners = medoids(paths, count)
    total = distance[chosen[owners], np.arange(12)].sum()
    for place, newcomer in itertools.product(range(count), range(12)):
        swapped = [*np.delete(chosen, place), newcomer]
        assert distance[swapped].min(axis=0).sum() >= total - 1e-9


def test_medoids_of_clear_clusters():
    chosen, owners = medoids(np.array([[0.0], [1], [2], [10], [11], [12], [11]]), 2)
    assert sorted(chosen) == [1, 4]
    assert sorted(np.bincount(owners)) == [3, 4]
    assert len(medoids(np.zeros((5, 2)), 3)[0]) == 1


@pytest.mark.parametrize("paper", [True, False])
def test_an_outlook_is_the_same_whatever_was_asked_before(paper):
    inputs = synthetic_inputs()
    known, used = (
        inputs.record.as_of(inputs.timeline.start(inputs.rows[33])),
        Forecasts(forecast_settings(inputs.config)),
    )
    for row in inputs.rows[::5]:
        earlier = inputs.record.as_of(inputs.timeline.start(row))
        used.models(paper).outlook(earlier, earlier.today, False)
    first, second = (
        f.models(paper).outlook(known, known.today, False)
        for f in (used, Forecasts(forecast_settings(inputs.config)))
    )
    assert np.array_equal(first.power_mw, second.power_mw)
    assert np.array_equal(first.price_surplus, second.price_surplus)
    assert first.power_mw.shape == (5, 15)
    assert first.weights.sum() == pytest.approx(1)

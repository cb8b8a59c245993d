import numpy as np
import pytest

from controller.dispatch.engines import FastEngine, LpEngine
from controller.dispatch.solvers.linear import NEUTRAL, FirstStage, Programme, Risk, TwoStage


def newsvendor(engine, output, risk=NEUTRAL):
    """Sell at 50, with a surplus paid 40 and a shortfall charged 80: one product, one knot."""
    count, one = len(output), np.ones((1, 1))
    programme = Programme(count)
    delivered = programme.variables(1, output[:, None], output[:, None])
    gap = programme.rows((delivered, 1.0), low=40.0, high=80.0, start=50.0)
    first = FirstStage(
        gap[None], np.ones((1, 1, count)), np.full((1, count), 50.0), 0 * one, one, one
    )
    model = TwoStage(programme, first, np.full(count, 1 / count), np.full(count, 20.0), risk)
    return engine.first_stage(model).volumes.item()


@pytest.mark.parametrize("engine", [FastEngine(), LpEngine()])
@pytest.mark.parametrize("count", [21, 64, 65, 101])
def test_any_number_of_scenarios_finds_the_critical_quantile(engine, count):
    # (50 − 40) / (80 − 40) of the way up the outputs, to within one of them.
    assert newsvendor(engine, np.linspace(0, 1, count)) == pytest.approx(0.25, abs=1 / count)


@pytest.mark.parametrize("engine", [FastEngine(), LpEngine()])
def test_caring_only_for_the_worst_two_fifths_takes_that_quantile_of_them(engine):
    found = newsvendor(engine, np.linspace(0, 1, 101), Risk(weight=1.0, level=0.6))
    assert found == pytest.approx(0.25 * 0.4, abs=0.02)

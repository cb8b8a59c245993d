import pytest
from pytest import approx

from benchmarks.peers.environments import described
from benchmarks.peers.models import Runner, cvxpy_model, highs_model
from benchmarks.peers.speed import pvbess_model
from simulator.studies.income_loss.switching import Limits


@pytest.mark.parametrize("model", [cvxpy_model, highs_model, pvbess_model])
def test_the_benchmarks_models_share_their_first_move(model):
    # A MWh bought at 30 later sells 0.8 at 100 or at 10: 14 on average, against 25 with foresight.
    site = described(Limits(0, 1, 1, 1, 0.8, -1, 1, True), 0)
    decision = {"stored": 0, "price": [[30.0, 100], [30, 10]], "available": [[0.0, 0], [0, 0]]}
    ((reward, *_),) = Runner(model).solve(site, [decision])
    assert reward == approx(14)

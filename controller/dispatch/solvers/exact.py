"""A `Programme` in the form that general solvers take, and its solution by HiGHS or by cvxpy."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from controller.dispatch.solvers.linear import Programme, Solution, SolverError, TwoStage
from market.arrays import Floats, Ints

TIME_LIMIT_S = 120.0


class StandardForm(NamedTuple):
    """Maximise gain · x, where matrix @ x = target and low ≤ x ≤ high."""

    matrix: sparse.csr_array
    target: Floats
    gain: Floats
    low: Floats
    high: Floats

    def failure(self, status: str) -> SolverError:
        matrix = self.matrix.tocoo()
        entries = {"row": matrix.row, "column": matrix.col, "coefficient": matrix.data}
        return SolverError(status, dict(zip(self._fields[1:], self[1:], strict=True)) | entries)


def by_scenario(programme: Programme) -> StandardForm:
    """The programme in standard form, whose vectors have a row a scenario.

    The columns are the variables, and then slacks for each row's excess and deficit.
    """
    matrix, table, variables, rows = programme.arrays()
    low, high, gain = table.T[:, variables[:3]].swapaxes(0, 1)
    least, most, constant = table.T[:, rows[:3]].swapaxes(0, 1)
    prices, unit = np.hstack([least, -most]), sparse.eye_array(matrix.shape[0], format="csc")
    allowed = np.isfinite(prices)
    used = np.flatnonzero(allowed.any(axis=0))
    return StandardForm(
        sparse.hstack([matrix, sparse.hstack([-unit, unit], "csc")[:, used]], "csr"),
        -constant,
        np.hstack([gain, np.where(allowed, prices, 0)[:, used]]),
        np.hstack([low, np.zeros((len(low), len(used)))]),
        np.hstack([high, np.where(allowed, np.inf, 0)[:, used]]),
    )


def solve_two_stage(model: TwoStage, solve: Callable[[StandardForm], Floats]) -> Solution:
    """All scenarios in one programme, with CVaR as Rockafellar and Uryasev (2000) state it."""
    each, (entered, basis, price, low, high, _) = by_scenario(model.programme), model.first
    (count, height), (products, knots), risk = each.target.shape, low.shape, model.risk
    scenario, product, knot = np.indices((count, products, knots)).reshape(3, -1)
    shares, volume = basis[product, knot, scenario], product * knots + knot
    sold = sum(
        sparse.csr_array(
            (-shares, (scenario * height + rows[product], volume)), (count * height, low.size)
        )
        for rows in entered
    )
    # The columns: volumes, second stages, each curve's rises, and the profits' parts.
    rises = sparse.kron(
        sparse.eye_array(products), sparse.csr_array(np.diff(np.eye(knots), axis=0))
    )
    paid = sparse.csr_array((shares * price[product, scenario], (scenario, volume)))
    gains, unit = sparse.block_diag(each.gain[:, None]), sparse.eye_array(count)
    # profit = value at risk + what lies above it − what lies below it
    parts = sparse.hstack([-np.ones((count, 1)), -unit, unit])
    blocks = [
        [sold, sparse.kron(unit, each.matrix, "csr"), None, None],
        [rises, None, -sparse.eye_array(rises.shape[0]), None],
        [paid, gains, None, parts],
    ]
    mean = (1 - risk.weight) * model.chances
    on_parts = np.concatenate([[1.0], mean, -mean - risk.weight * model.chances / (1 - risk.level)])
    free = np.zeros(rises.shape[0] + 1 + 2 * count)
    form = StandardForm(
        sparse.block_array(blocks, format="csr"),
        np.concatenate([each.target.ravel(), np.zeros(rises.shape[0]), -model.programme.offset]),
        np.concatenate([np.zeros(low.size + each.gain.size + rises.shape[0]), on_parts]),
        np.concatenate([low.ravel(), each.low.ravel(), free]),
        np.concatenate([high.ravel(), each.high.ravel(), free + np.inf]),
    )
    form.low[-1 - 2 * count] = -np.inf
    x = solve(form)
    return Solution(x[: low.size].reshape(low.shape), float(form.gain @ x))


class Highs:
    """Solves one scenario after another, each from the basis that the last one left."""

    def __init__(self, form: StandardForm) -> None:
        self._forms = StandardForm(form.matrix, *map(np.atleast_2d, form[1:]))
        self._highs: Any = highspy.Highs()
        self._highs.silent()
        self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        (height, width), matrix = form.matrix.shape, form.matrix
        self._highs.addVars(width, np.zeros(width), np.zeros(width))
        zeros = np.zeros(height)
        self._highs.addRows(
            height, zeros, zeros, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )
        self.load(0)

    def load(self, scenario: int) -> None:
        self._form = StandardForm(self._forms.matrix, *(v[scenario] for v in self._forms[1:]))
        _, target, gain, low, high = self._form
        columns, rows = (np.arange(len(v), dtype=np.int32) for v in (gain, target))
        self._highs.changeColsCost(len(columns), columns, gain)
        self._highs.changeColsBounds(len(columns), columns, low, high)
        self._highs.changeRowsBounds(len(rows), rows, target, target)

    def fix(self, variables: Ints, values: Floats) -> None:
        self._highs.changeColsBounds(len(variables), variables.astype(np.int32), values, values)

    def solve(self) -> float:
        """The objective, without the programme's offset."""
        for _ in range(2):
            # HiGHS counts the time of all its runs together.
            self._highs.setOptionValue("time_limit", self._highs.getRunTime() + TIME_LIMIT_S)
            self._highs.run()
            if (status := self._highs.getModelStatus()) == highspy.HighsModelStatus.kOptimal:
                return float(self._highs.getObjectiveValue())
            self._highs.clearSolver()  # The kept basis may be to blame.
        raise self._form.failure(f"HiGHS: {self._highs.modelStatusToString(status)}")

    @property
    def solution(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)


def by_highs(form: StandardForm) -> Floats:
    (highs := Highs(form)).solve()
    return highs.solution


def by_cvxpy(form: StandardForm) -> Floats:
    """With ECOS where it is installed, and with HiGHS where it is not or is unsure."""
    import cvxpy as cp  # It takes a second to import.

    if cp.ECOS in cp.installed_solvers():
        x = cp.Variable(len(form.gain), bounds=[form.low, form.high])
        programme = cp.Problem(cp.Maximize(form.gain @ x), [form.matrix @ x == form.target])
        with warnings.catch_warnings(action="ignore"), suppress(cp.SolverError):
            programme.solve(solver=cp.ECOS)
        if programme.status == cp.OPTIMAL:
            return np.asarray(x.value)
    return by_highs(form)

"""A linear programme for many scenarios that share one sparse matrix, and what links them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from market.arrays import Floats, Ints


class Programme:
    """In each scenario, maximise offset + Σ gain × variable + Σ min(low × row, high × row).

    Each variable has finite bounds, and a row is a constant plus terms in the variables. So `low`
    and `high` bound a row's shadow price: both infinite make it an equality, and 0 and infinity
    keep it at or above zero. All values broadcast to a row a scenario. `start` is a guess at the
    solution, for a solver that can use one.
    """

    def __init__(self, scenarios: int) -> None:
        self.scenarios, self.offset = scenarios, np.zeros(scenarios)
        # Most values are the same from step to step, so they stand once, and are referred to.
        self._values: list[Floats] = []
        self.is_price: list[bool] = []
        self._variables: list[Ints] = []
        self._rows: list[Ints] = []
        self._terms: list[tuple[Ints, Ints, Floats]] = []

    def variables(
        self,
        count: int,
        low: Floats | float,
        high: Floats | float,
        gain: Floats | float = 0.0,
        *,
        start: Floats | float = 0.0,
    ) -> Ints:
        return self._add(self._variables, count, (low, high, gain, start), prices=(2,))

    def rows(
        self,
        *terms: tuple[Ints, Floats | float],
        count: int = 0,
        constant: Floats | float = 0.0,
        low: Floats | float = -np.inf,
        high: Floats | float = np.inf,
        start: Floats | float = 0.0,
    ) -> Ints:
        """Add `count` rows, or one for each variable in `terms`: (variables, coefficient)."""
        count = len(terms[0][0]) if terms else count
        rows = self._add(self._rows, count, (low, high, constant, start), prices=(0, 1, 3))
        for variables, coefficient in terms:
            self.term(rows, variables, coefficient)
        return rows

    def term(self, rows: Ints, variables: Ints, coefficient: Floats | float = 1.0) -> None:
        self._terms.append((rows, variables, np.full(len(rows), coefficient)))

    def concave(
        self, variables: Ints | None, kinks: Floats, prices: Floats, start: Floats | float = 0.0
    ) -> Ints:
        """Earn a concave function of each variable, which is zero at its first kink.

        Along the last axis `kinks` rise and `prices` fall. A term in the rows that this returns is
        added to the function's argument.
        """
        outer = {"low": prices[..., -1], "high": prices[..., 0], "start": start}
        terms = () if variables is None else ((variables, 1.0),)
        rows = self.rows(*terms, count=kinks.shape[-2], constant=-kinks[..., 0], **outer)
        lengths, inner = np.broadcast_arrays(np.diff(kinks), prices[..., 1:-1])
        step, piece = np.nonzero(lengths.any(axis=0))
        pieces = self.variables(len(step), 0, lengths[:, step, piece], inner[:, step, piece])
        self.term(rows[step], pieces, -1.0)
        return rows

    def arrays(self) -> tuple[sparse.csr_array, Floats, Ints, Ints]:
        """The matrix, a table of values with a column a scenario, and two sets of places in it.

        Those are of the variables' low, high, gain and start; and of the rows' low, high, constant
        and start.
        """
        variables, rows = np.hstack(self._variables), np.hstack(self._rows)
        at_row, at_variable, values = map(np.concatenate, zip(*self._terms, strict=True))
        shape = (rows.shape[1], variables.shape[1])
        matrix = sparse.csr_array((values, (at_row, at_variable)), shape)
        return matrix, np.concatenate(self._values), variables, rows

    def _add(
        self,
        blocks: list[Ints],
        count: int,
        fields: tuple[Floats | float, ...],
        prices: tuple[int, ...],
    ) -> Ints:
        places = np.empty((len(fields), count), np.uint32)
        for n, field in enumerate(fields):
            by_step, places[n] = np.array(field, float, ndmin=2).T, len(self.is_price)
            if len(by_step) > 1:
                differs = (by_step[1:] != by_step[:-1]).any(axis=1)
                by_step = by_step[np.concatenate([[True], differs])]
                places[n, 1:] += differs.cumsum(dtype=np.uint32)
            self._values.append(np.full((len(by_step), self.scenarios), by_step))
            self.is_price += [n in prices] * len(by_step)
        first = sum(earlier.shape[1] for earlier in blocks)
        blocks.append(places)
        return np.arange(first, first + count)


class FirstStage(NamedTuple):
    """What is decided before the scenario is known: for each product, volumes that never fall.

    Arrays have a row a product and a column a knot. Scenarios run along the last axis.
    """

    rows: Ints  # a column a product: its volume is subtracted in these rows of the programme
    basis: Floats  # how much each knot counts in each scenario's volume
    price: Floats  # earned per unit of volume
    low: Floats
    high: Floats
    start: Floats


class Risk(NamedTuple):
    """Maximise (1 − weight) × the mean + weight × the mean of the worst 1 − level of scenarios."""

    weight: float = 0.0
    level: float = 0.9

    def weights(self, profits: Floats, chances: Floats) -> Floats:
        """Scenario weights under which the mean of `profits` equals the risk-averse objective."""
        if not self.weight:
            return chances
        order, tail = profits.argsort(), np.empty(len(profits))
        tail[order] = np.diff(np.minimum(chances[order].cumsum() / (1 - self.level), 1), prepend=0)
        return (1 - self.weight) * chances + self.weight * tail


NEUTRAL = Risk()


class TwoStage(NamedTuple):
    """A first stage, and a programme for each of the scenarios that have these `chances`.

    `price_sizes` say, by scenario, how large the differences in price are that matter.
    """

    programme: Programme
    first: FirstStage
    chances: Floats
    price_sizes: Floats
    risk: Risk = NEUTRAL


class Solution(NamedTuple):
    """The first stage's volumes and their objective. They are `converged` if shown near enough."""

    volumes: Floats
    objective: float
    converged: bool = True


class SolverError(RuntimeError):
    """An optimisation gave no answer. `data` holds its inputs, for the run to save."""

    def __init__(self, status: str, data: dict[str, Floats]) -> None:
        super().__init__(status)
        self.data = data

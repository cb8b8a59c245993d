"""What S5 plans with at any event: the prices that it counts on, and the bounds it keeps to."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from controller.dispatch.problem import with_impact
from controller.plant.envelope import FULL, Envelope
from controller.plant.outages import expected_availability
from controller.plant.site import Site
from controller.reserve import held_with_calls, with_calls
from controller.strategies.reserve_choice import Holding
from controller.strategy import Situation
from forecasting.fitting.cache import FitCache
from forecasting.outlook import ScenarioSet
from market.arrays import Bools, Floats, Ints
from market.calendar import days
from market.errors import InputError
from market.revenue import Revenue, Support
from market.stages import Stage
from market.tariff import Tariff

# An imbalance is planned to cost at least this part of the usual noise in its price.
_MARGIN = 0.1


class PlanInputs(NamedTuple):
    """From the current interval on, a row a scenario and a column an interval. Money is per MWh.

    A delivery other than `sold_mwh` is settled at `price`, less `surplus_cost` or plus
    `shortfall_cost`: in the last market that is `open` for it, or else as an imbalance.
    """

    rows: range
    weights: Floats
    available_mwh: Floats
    load_mwh: Floats  # the site's expected load, and the reserve's mean calls
    sold_mwh: Floats
    price: Floats
    on_export: Floats  # these two are `Support`
    on_output: Floats
    surplus_cost: Floats
    shortfall_cost: Floats
    impact_per_mw: Floats
    open: Bools
    envelope: Envelope  # by interval
    noise: float  # σ: how far from its expectation the imbalance price usually falls

    @property
    def support(self) -> Support:
        return Support(self.on_export, self.on_output)

    def during(self, rows: range) -> "PlanInputs":
        part = slice(rows.start - self.rows.start, rows.stop - self.rows.start)
        _, weights, *arrays, bounds, noise = self
        envelope = Envelope._make([bound[part] for bound in bounds])
        return PlanInputs._make([rows, weights, *[a[..., part] for a in arrays], envelope, noise])

    def mean(self) -> "PlanInputs":
        """With one scenario: the mean of all."""
        means: dict[str, Any] = {
            name: (self.weights @ (values + 0 * self.available_mwh))[None]
            for name, values in self._asdict().items()
            if name != "envelope" and np.ndim(values) == 2
        }
        return self._replace(weights=np.ones(1), **means)

    def merged(self, starts: Ints) -> "PlanInputs":
        """In longer steps, which begin at these rows: energies add up, and prices are averaged."""
        first, counts = starts - self.rows.start, np.diff(starts, append=self.rows.stop)
        _, weights, *arrays, (*flows, floor, ceiling), noise = self
        totals = [np.add.reduceat(values, first, -1, float) for values in (*arrays, *flows)]
        energies, means, bounds = totals[:3], totals[3 : len(arrays)], totals[len(arrays) :]
        envelope = Envelope._make([*bounds, floor[first + counts - 1], ceiling[first + counts - 1]])
        return PlanInputs._make(
            [self.rows, weights, *energies, *(m / counts for m in means), envelope, noise]
        )


@dataclass(frozen=True)
class Settings:
    """Unless `deliberate`, an imbalance is always planned as paying worse than the last market."""

    tariff: Tariff
    deliberate: bool = False
    margin_per_mwh: float = 0.0
    _recent: FitCache = field(default_factory=lambda: FitCache(4), compare=False, repr=False)

    def inputs(
        self, situation: Situation, joint: ScenarioSet, reserve_mw: Holding | None = None
    ) -> PlanInputs:
        """Join the scenarios with the position, the cost of straying from it, and the bounds.

        `reserve_mw`, which has one interval more, takes the place of the reserve in the book.
        """
        known, step_h = situation.known, situation.known.timeline.step_h
        rows = range(known.row, known.row + joint.power_mw.shape[1])
        # A continuous gate and the command at its instant have the same scenarios.
        cleared = max(situation.state.book.cleared_days, default=known.today)
        price, support, below, above, noise = self._recent.get(
            (joint, situation.prices, rows, cleared),
            lambda: self._prices(situation, joint, rows, cleared),
        )
        is_open = np.zeros(len(rows), bool)
        impact = np.full(len(rows), situation.markets.imbalance_impact_per_mw)
        if situation.markets.intraday:
            below, above = below.copy(), above.copy()
            for stage, part in _open_markets(situation, rows):
                is_open[part], impact[part] = True, stage.impact_per_mw
                below[:, part] = above[:, part] = stage.fee_per_mwh + 0.01
        *envelope, load_mwh = self._bounds(situation, rows, reserve_mw)
        return PlanInputs(
            rows,
            joint.weights,
            joint.power_mw * step_h,
            load_mwh,
            situation.state.book.sold_mw(rows) * step_h,
            price,
            *support,
            below,
            above,
            impact,
            is_open,
            Envelope._make(envelope),
            noise,
        )

    def _prices(
        self, situation: Situation, joint: ScenarioSet, rows: range, cleared: date
    ) -> tuple[Floats, Support, Floats, Floats, float]:
        """The last market's price, the support, the two costs of an imbalance, and their noise."""
        known, later = situation.known, situation.markets.intraday
        price, below, above = joint.price_da, joint.surplus_cost, joint.shortfall_cost
        if situation.prices and later:
            # A day whose day-ahead prices are not out keeps their scenarios.
            priced = rows[: known.timeline.rows(cleared).stop - rows.start]
            gap = np.zeros(len(rows))
            gap[: len(priced)] = (
                situation.prices.expected(known, later[-1], priced) - price[0, : len(priced)]
            )
            price, below, above = price + gap, below + gap, above - gap
        noise = float(joint.cost_noise.sum()) / joint.cost_noise.size
        if not self.deliberate:
            below, above = np.maximum(below, 0), np.maximum(above, 0)
        margin = _MARGIN * noise + 0.01 + self.margin_per_mwh
        return price, self._support(situation, joint), below + margin, above + margin, noise

    def _bounds(self, situation: Situation, rows: range, reserve_mw: Holding | None) -> Floats:
        """A row for each field of the envelope, and one for the load."""
        known, site, book = situation.known, situation.site, situation.state.book
        availability, step_h = expected_availability(known, rows), known.timeline.step_h

        def make(rows: range) -> Floats:
            held_mw = reserve_mw
            if held_mw is None:
                held_mw = book.reserve_mw(known.timeline, range(rows.start, rows.stop + 1))
            held, called_mwh = held_with_calls(step_h, held_mw, situation.calls(held_mw))
            load_mw = situation.load_mw(rows)[0]
            envelope = with_calls(site.envelope(step_h, held, availability, load_mw), called_mwh)
            return np.array(np.broadcast_arrays(*envelope, called_mwh + load_mw * step_h))

        if reserve_mw is not None or situation.loads or availability is not FULL:
            return make(rows)
        # Then they change only with the reserve, a few times a day.
        whole = range(known.timeline.rows(known.today).start, rows.stop)
        key = situation.prices, whole, book.reserve_key, site
        return self._recent.get(key, lambda: make(whole))[:, rows.start - whole.start :]

    def _support(self, situation: Situation, joint: ScenarioSet) -> Support:
        price = joint.price_da
        if not self.tariff.contracts:
            return Support(*np.zeros((2, 1, price.shape[1])))
        known, per_day = situation.known, situation.known.timeline.rows_per_day
        tariff = self.tariff.expected(known, range(known.row - per_day, known.row + price.shape[1]))
        # A run of negative prices may have begun before now.
        before = known.values("price_da", range(known.row - per_day, known.row))
        run = np.hstack([np.tile(before, (len(price), 1)), price])
        return tariff.support(run, joint.power_mw, known.timeline.step_h)

    def revenue(self, inputs: PlanInputs, site: Site, step_h: float) -> Revenue:
        view = self.tariff.revenue(
            inputs.price,
            inputs.support,
            inputs.sold_mwh,
            inputs.surplus_cost,
            inputs.shortfall_cost,
        )
        return with_impact(view, inputs.sold_mwh, inputs.impact_per_mw, site, step_h)


def real_time_scenarios(situation: Situation) -> ScenarioSet:
    """The joint scenarios; or just their mean, if continuous trading can correct errors."""
    joint = joint_scenarios(situation)
    return joint.mean if situation.markets.continuous else joint


def joint_scenarios(situation: Situation) -> ScenarioSet:
    joint = situation.outlook().joint
    if joint is None:
        raise InputError("S5's bidders and controller need a Strategy with paper_forecasts=False.")
    return joint


def first_row(situation: Situation) -> int:
    """The next interval that is ours to run: before the period's first day, none is."""
    book, timeline = situation.state.book, situation.known.timeline
    return max(situation.known.row, timeline.rows(min([situation.day, *book.cleared_days])).start)


def _open_markets(situation: Situation, rows: range) -> Iterator[tuple[Stage, slice]]:
    """Each intraday market with the part of `rows` for which it has yet to close, the last last."""
    known, timeline, markets = situation.known, situation.known.timeline, situation.markets
    for stage in markets.continuous:
        # Its own bidder still has the interval whose gate this is.
        yield stage, slice(stage.lead_rows(timeline) + (situation.stage != stage.name), None)
    for auction in () if markets.continuous else markets.auctions:
        for day in days(known.today, timeline.day_of(rows[-1])):
            ((_, _, traded, gate, *_),) = auction.rounds(timeline, day)
            if gate > known.now:
                yield auction, slice(traded.start - rows.start, traded.stop - rows.start)

"""S5's two-stage bid: the site's programme in each scenario, and the curves that feed it.

Symbols and equation numbers are those of docs/methods.md.
"""

from typing import NamedTuple

import numpy as np

from controller.dispatch.problem import Problem, draw_caps, pieces, with_impact
from controller.dispatch.programme import site_programme
from controller.dispatch.solvers.linear import FirstStage, TwoStage
from controller.dispatch.value_curve import ValueCurve
from controller.plant.ageing import hinges
from controller.strategies.s5.deliverable import WEIGHT, ExtremeDays, opening_levels
from controller.strategies.s5.inputs import PlanInputs, first_row
from controller.strategy import Situation
from market.arrays import Bools, Floats, Ints
from market.bids import PRICE_TICK
from market.revenue import Revenue
from market.stages import DAY_AHEAD
from market.tariff import Tariff

_HINGES, _FINE_HINGES = 3, 8  # A fixed bid has one scenario, and so time for more.
_KNOT_LEVELS = (0.02, 0.5, 0.98)
_LIKELY = (0.02, 0.98)
# A surprise in the last hours' prices mostly lasts into the next day, and so moves the worth of
# stored energy. Without that, curves would trade the price level against a fixed terminal value.
_LAST_HOURS, _PERSISTENCE = 6, 0.7
# Output that never loses money is offered down to the lowest price that Europe's auctions take.
_LOWEST_STEP = -500 + PRICE_TICK


class Bid(NamedTuple):
    """Each product's knot prices, and the programme of eq. 6, whose volumes are trades in MWh."""

    knots: Floats
    model: TwoStage
    extremes: ExtremeDays | None  # where no later market is open


def bid_model(
    situation: Situation,
    tariff: Tariff,
    inputs: PlanInputs,
    unbacked_cost: Floats,
    fixed: bool = False,
) -> Bid:
    """`unbacked_cost` is θ of eq. 5, per MWh, by interval. A `fixed` bid has one knot."""
    assert situation.round is not None
    site, state, timeline = situation.site, situation.state, situation.known.timeline
    starts, products = _steps(situation, inputs.rows, fixed)
    counts, first = np.diff(starts, append=inputs.rows.stop), starts - inputs.rows.start
    unbacked_cost = np.add.reduceat(unbacked_cost, first) / counts
    by_interval, inputs, hours = inputs, inputs.merged(starts), counts * timeline.step_h
    likely_mwh, extremes = np.quantile(inputs.available_mwh, _LIKELY, axis=0), None
    cleared_at = (inputs.price + 0 * inputs.available_mwh)[:, products].T
    support = (inputs.on_export + inputs.on_output)[:, products]
    knots, sells = _knots(situation, tariff, cleared_at, support)
    if fixed:
        knots, sells = knots[:, -1:], sells[:, -1:]
    costs = (
        np.abs(inputs.surplus_cost + inputs.shortfall_cost) / 2 + unbacked_cost + 0 * inputs.price
    )
    price_sizes = costs.mean(axis=1) + inputs.price.std() + tariff.charges.per_mwh / 4 + 1e-3
    if not inputs.open[products].any():
        output_mwh = likely_mwh[::-1, products] * [[1], [not site.curtailment]]
        opening_mwh = opening_levels(situation, by_interval)
        extremes = ExtremeDays(site, inputs, products, output_mwh, opening_mwh)
    if extremes and not fixed:
        inputs, cleared_at = extremes.added(), np.hstack([cleared_at, knots[:, [-1, 0]]])
        price_sizes = np.append(price_sizes, [price_sizes.mean() / 2 / WEIGHT] * 2)
    price = inputs.price + inputs.on_export + 0 * inputs.available_mwh

    # Eq. 5 in two parts: the site's problem pays the lowest slope of I on all delivery, and a
    # concave term, `above`, adds the rest.
    imbalance = _imbalance(inputs, price, unbacked_cost, likely_mwh)
    imbalance = with_impact(imbalance, inputs.sold_mwh, inputs.impact_per_mw, site, hours, price)
    kinks_mwh, above = pieces(Revenue(np.zeros(1), imbalance.kinks), price.shape)
    lowest = imbalance.price
    terminal = situation.terminal(timeline.day_of(inputs.rows[-1]))
    drawn_mwh = state.drawn_today_mwh * (timeline.day_of(int(starts[0])) == situation.known.today)
    problem = Problem.build(
        site,
        hours,
        inputs.available_mwh,
        tariff.revenue(lowest - inputs.on_export, inputs.support),
        load_mwh=inputs.load_mwh,
        envelope=inputs.envelope,
        opening_mwh=state.stored_mwh,
        weights=inputs.weights,
        rainflow=hinges(site.battery, state.residue_mwh, _FINE_HINGES if fixed else _HINGES),
        terminal=_by_scenario(terminal, inputs, price, hours, site.battery.min_mwh),
        draw_caps=draw_caps(site.battery, timeline, starts.tolist(), drawn_mwh),
    )
    sold_mwh = inputs.sold_mwh[products, None]
    bounds = _volume_bounds(situation, problem, sold_mwh, products, sells, extremes is not None)
    if extremes and not fixed:
        extremes.restrict(problem, hours, terminal)
    programme = (model := site_programme(problem, price)).programme
    entered = [programme.concave(model.delivered, kinks_mwh, above, price - lowest)[products]]
    programme.offset -= (lowest * inputs.sold_mwh + _area(kinks_mwh, above, inputs.sold_mwh)).sum(1)
    # (6a) The fee and the impact of q. Its pay is `FirstStage.price`, and the solvers keep (6b).
    stage, nothing = situation.round.stage, np.zeros(1)
    lost = Revenue(nothing).bent(nothing, stage.fee_per_mwh, stage.fee_per_mwh)
    lost = with_impact(lost, nothing, stage.impact_per_mw, site, hours[products], price)
    if lost.price.any():
        own_mwh, own = pieces(lost, (1, len(knots)))
        entered.append(programme.concave(None, own_mwh, own))
        programme.offset -= _area(own_mwh, own, nothing).sum()

    passed = np.clip((cleared_at[:, None] - knots[:, :-1, None]) / np.diff(knots)[..., None], 0, 1)
    basis = -np.diff(passed, axis=1, prepend=1, append=0)
    curves = FirstStage(np.array(entered), basis, (price - lowest)[:, products].T, *bounds)
    return Bid(knots, TwoStage(programme, curves, inputs.weights, price_sizes), extremes)


def _steps(situation: Situation, rows: range, fine: bool) -> tuple[Ints, slice]:
    """Each step's first row, and which steps are the products.

    Unless `fine`, the others last an hour, which hides the losses of cycles within it.
    """
    products, per_hour = situation.products, 1 if fine else 3600 // situation.known.timeline.step_s
    before = range(first_row(situation), products[0].start, per_hour)
    after = range(products[-1].stop, rows.stop, per_hour)
    starts = np.array([*before, *(product.start for product in products), *after])
    return starts, slice(len(before), len(before) + len(products))


def _imbalance(
    inputs: PlanInputs, price: Floats, unbacked_cost: Floats, likely_mwh: Floats
) -> Revenue:
    """I of eq. 5. Beyond what an error in the forecast of output explains, a MWh costs θ more."""
    sold_mwh, (low_mwh, high_mwh) = inputs.sold_mwh, likely_mwh
    under_mwh = np.minimum(inputs.available_mwh - high_mwh, 0) * (unbacked_cost > 0)
    over_mwh = np.maximum(inputs.available_mwh - low_mwh, 0) * (unbacked_cost > 0)
    view = Revenue.around(sold_mwh, price - inputs.surplus_cost, price + inputs.shortfall_cost)
    view = view.bent(sold_mwh + under_mwh, below=unbacked_cost)
    return view.bent(sold_mwh + over_mwh, above=unbacked_cost)


def _area(kinks_mwh: Floats, prices: Floats, at_mwh: Floats) -> Floats:
    """What falling prices earn from their first kink to a delivery that lies at a kink."""
    return np.asarray((np.diff(np.minimum(kinks_mwh, at_mwh[:, None])) * prices[..., 1:-1]).sum(-1))


def _by_scenario(
    terminal: ValueCurve, inputs: PlanInputs, price: Floats, hours: Floats, low_mwh: float
) -> ValueCurve:
    """V in each scenario: its slopes shift with that scenario's surprise in the last prices."""
    late = price[:, hours[::-1].cumsum()[::-1] <= _LAST_HOURS].mean(axis=1)
    shift, (kinks_mwh, slopes, at_zero) = _PERSISTENCE * (late - inputs.weights @ late), terminal
    return ValueCurve(kinks_mwh, slopes + shift[:, None], at_zero - shift * low_mwh)


def _knots(
    situation: Situation, tariff: Tariff, price: Floats, support: Floats
) -> tuple[Floats, Bools]:
    """From a row of price scenarios for each product: its knots, and whether output sells there."""
    assert situation.round is not None
    # Contracts follow the day-ahead price, so intraday what they pay is settled already.
    floor = -support.max(axis=0)[:, None]
    if situation.stage == DAY_AHEAD.name:
        floor[:] = tariff.expected(situation.known, situation.round.rows[:1]).break_even_price()
    floor = np.maximum(floor, min(_LOWEST_STEP, float(price.min()))).round(2) + 0.0
    spread = np.quantile(price, _KNOT_LEVELS, axis=1).T.round(2)
    # Knots keep two ticks from the step and one from each other.
    spread += np.arange(spread.shape[1]) * PRICE_TICK
    spread += (spread > floor - 1.5 * PRICE_TICK) * 2 * PRICE_TICK
    knots: Floats = np.sort(np.hstack([floor - PRICE_TICK, floor, spread]), axis=1).round(2)
    return knots, (knots >= floor - PRICE_TICK / 2) | (not situation.site.curtailment)


def _volume_bounds(
    situation: Situation,
    problem: Problem,
    sold_mwh: Floats,
    products: slice,
    sells: Bools,
    is_final: bool,
) -> tuple[Floats, ...]:
    """(6c) At each knot: the least and the most that is traded, and a naive trade."""
    given = problem._replace(table=problem.table[..., products].swapaxes(1, 2)).intervals
    charge, discharge, least, most, load = (
        each[:, :1] for each in (*given[:2], given.least_mwh, given.most_mwh, given.load_mwh)
    )
    low = np.maximum(least, -charge - load) + 0 * sells
    # In the last market, a sale that makes room for a later purchase must stand at any price.
    high = np.where(
        sells, given.available_mwh.max(axis=1, keepdims=True) + discharge, discharge * is_final
    )
    high = np.maximum(np.minimum(high - load, most), low)
    naive = sold_mwh
    if situation.stage == DAY_AHEAD.name:
        naive = np.median(given.available_mwh, axis=1, keepdims=True) - load
    naive = np.where(sells, naive, np.minimum(naive, -load))
    return low - sold_mwh, high - sold_mwh, np.clip(naive, low, high) - sold_mwh

"""S5's two-stage bid: the site's programme in each scenario, and the curves that feed it.

Symbols and equation numbers are those of docs/methods.md.
"""

import numpy as np

from controller.dispatch.problem import Problem, draw_caps
from controller.dispatch.programme import site_programme
from controller.dispatch.solvers.linear import FirstStage, TwoStage
from controller.dispatch.value_curve import ValueCurve
from controller.plant.ageing import hinges
from controller.strategies.s5.inputs import PlanInputs, first_row
from controller.strategy import Situation
from market.arrays import Floats, Ints
from market.bids import PRICE_TICK
from market.revenue import Revenue
from market.stages import DAY_AHEAD
from market.tariff import Tariff

_HINGES = 3
_KNOT_LEVELS = (0.02, 0.5, 0.98)
_LIKELY = (0.02, 0.98)
# A surprise in the last hours' prices mostly lasts into the next day, and so moves the worth of
# stored energy. Without that, curves would trade the price level against a fixed terminal value.
_LAST_HOURS, _PERSISTENCE = 6, 0.7
# Output that never loses money is offered down to the lowest price that Europe's auctions take.
_LOWEST_STEP = -500 + PRICE_TICK


def bid_model(
    situation: Situation, tariff: Tariff, inputs: PlanInputs, unbacked_cost: Floats
) -> tuple[Floats, TwoStage]:
    """Each product's knot prices, and the programme of eq. 6, whose volumes are trades in MWh.

    `unbacked_cost` is θ of eq. 5, per MWh, by interval.
    """
    assert situation.round is not None
    site, state, timeline = situation.site, situation.state, situation.known.timeline
    starts, products = _steps(situation, inputs.rows)
    counts = np.diff(starts, append=inputs.rows.stop)
    unbacked_cost = np.add.reduceat(unbacked_cost, starts - inputs.rows.start) / counts
    inputs, hours = inputs.merged(starts), counts * timeline.step_h
    price = inputs.price + inputs.on_export + np.zeros(inputs.available_mwh.shape)

    # Eq. 5 in two parts: the site's problem pays the lowest slope of I on all delivery, and a
    # concave term, `above`, adds the rest.
    imbalance = _imbalance(inputs, price, unbacked_cost)
    lowest = imbalance.prices[..., -1]
    is_today = timeline.day_of(int(starts[0])) == situation.known.today
    problem = Problem.build(
        site,
        hours,
        inputs.available_mwh,
        tariff.revenue(lowest - inputs.on_export, inputs.support),
        envelope=inputs.envelope,
        opening_mwh=state.stored_mwh,
        weights=inputs.weights,
        rainflow=hinges(site.battery, state.residue_mwh, _HINGES),
        terminal=_terminal(situation, inputs, price, hours),
        draw_caps=draw_caps(
            site.battery, timeline, starts.tolist(), state.drawn_today_mwh * is_today
        ),
    )
    model, above = site_programme(problem), imbalance.prices - lowest[..., None]
    programme, kinks_mwh = model.programme, imbalance.kinks_mwh
    entered = [programme.concave(model.delivered, kinks_mwh, above, price - lowest)[products]]
    at_position = above[..., 1] * (inputs.sold_mwh - kinks_mwh[..., 0])
    programme.offset -= (lowest * inputs.sold_mwh + at_position).sum(axis=1)
    # (6a) The fee on |q|. The trade's own pay is `FirstStage.price`, and the solvers keep (6b).
    if fee := situation.round.stage.fee_per_mwh:
        entered.append(programme.rows(count=len(entered[0]), low=-fee, high=fee))

    cleared_at = (inputs.price + np.zeros(price.shape))[:, products].T
    knots, sells = _knots(
        situation, tariff, cleared_at, (inputs.on_export + inputs.on_output)[:, products]
    )
    passed = np.clip((cleared_at[:, None] - knots[:, :-1, None]) / np.diff(knots)[..., None], 0, 1)
    first = FirstStage(
        np.array(entered),
        -np.diff(passed, axis=1, prepend=1, append=0),
        (price - lowest)[:, products].T,
        *_volume_bounds(situation, problem, inputs.sold_mwh[products, None], products, sells),
    )
    imports = (problem.prices[..., 0] - lowest).mean() / 4
    price_sizes = above[..., 0].mean(axis=1) / 2 + lowest.std() + imports + 1e-3
    return knots, TwoStage(programme, first, inputs.weights, price_sizes)


def _steps(situation: Situation, rows: range) -> tuple[Ints, slice]:
    """Each step's first row, and which steps are the products. The others last an hour."""
    products, per_hour = situation.products, 3600 // situation.known.timeline.step_s
    before = range(first_row(situation), products[0].start, per_hour)
    after = range(products[-1].stop, rows.stop, per_hour)
    starts = np.array([*before, *(product.start for product in products), *after])
    return starts, slice(len(before), len(before) + len(products))


def _imbalance(inputs: PlanInputs, price: Floats, unbacked_cost: Floats) -> Revenue:
    """I of eq. 5. Beyond what an error in the forecast of output explains, a MWh costs θ more."""
    low_mwh, high_mwh = np.quantile(inputs.available_mwh, _LIKELY, axis=0)
    under_mwh = np.minimum(inputs.available_mwh - high_mwh, 0) * (unbacked_cost > 0)
    over_mwh = np.maximum(inputs.available_mwh - low_mwh, 0) * (unbacked_cost > 0)
    usual = Revenue.around(
        inputs.sold_mwh, price - inputs.surplus_cost, price + inputs.shortfall_cost
    )
    kinks_mwh = inputs.sold_mwh[:, None] + np.stack([under_mwh, 0 * over_mwh, over_mwh], axis=-1)
    return Revenue(
        kinks_mwh, usual.prices.repeat(2, axis=-1) + np.outer(unbacked_cost, [1, 0, 0, -1])
    )


def _terminal(situation: Situation, inputs: PlanInputs, price: Floats, hours: Floats) -> ValueCurve:
    """V in each scenario: its slopes shift with that scenario's surprise in the last prices."""
    kinks_mwh, slopes, at_zero = situation.terminal(
        situation.known.timeline.day_of(inputs.rows[-1])
    )
    late = price[:, hours[::-1].cumsum()[::-1] <= _LAST_HOURS].mean(axis=1)
    shift = _PERSISTENCE * (late - inputs.weights @ late)
    return ValueCurve(
        kinks_mwh, slopes + shift[:, None], at_zero - shift * situation.site.battery.min_mwh
    )


def _knots(
    situation: Situation, tariff: Tariff, price: Floats, support: Floats
) -> tuple[Floats, Floats]:
    """From a row of price scenarios for each product: its knots, and whether selling pays there."""
    assert situation.round is not None
    # Contracts follow the day-ahead price, so intraday what they pay is settled already.
    floor = -support.max(axis=0)[:, None]
    if situation.stage == DAY_AHEAD.name:
        floor[:] = tariff.expected(situation.known, situation.round.rows[:1]).break_even_price()
    floor = np.maximum(floor, min(_LOWEST_STEP, float(price.min()))).round(2) + 0.0
    step = np.hstack([floor - PRICE_TICK, floor])
    spread = np.quantile(price, _KNOT_LEVELS, axis=1).T.round(2)
    # Knots keep two ticks from the step and one from each other.
    spread += np.arange(spread.shape[1]) * PRICE_TICK
    spread += (spread > floor - 1.5 * PRICE_TICK) * 2 * PRICE_TICK
    knots: Floats = np.sort(np.hstack([step, spread]), axis=1).round(2)
    return knots, 1.0 * ((knots >= floor - PRICE_TICK / 2) | (not situation.site.curtailment))


def _volume_bounds(
    situation: Situation, problem: Problem, sold_mwh: Floats, products: slice, sells: Floats
) -> tuple[Floats, ...]:
    """(6c) At each knot: the least and the most that is traded, and a naive trade."""
    given = problem._replace(table=problem.table[..., products].swapaxes(1, 2)).intervals
    low = np.maximum(given.least_mwh, -given.charge_mwh).min(axis=1, keepdims=True) + 0 * sells
    high = np.minimum(given.most_mwh, given.available_mwh + given.discharge_mwh)
    high = high.max(axis=1, keepdims=True) * sells
    naive = sold_mwh
    if situation.stage == DAY_AHEAD.name:
        naive = np.median(given.available_mwh, axis=1, keepdims=True)
    return low - sold_mwh, high - sold_mwh, np.clip(naive, low, high) - sold_mwh

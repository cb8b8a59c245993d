"""S5 in an energy auction: price-volume curves over scenarios, knowing what can be done later."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from controller.book import Offer
from controller.dispatch.engines import Engine, LpEngine
from controller.dispatch.solvers.exact import by_highs
from controller.dispatch.solvers.linear import NEUTRAL, Risk
from controller.strategies.reserve_choice import Holding
from controller.strategies.s5.bid_model import bid_model
from controller.strategies.s5.inputs import PlanInputs, Settings, joint_scenarios
from controller.strategies.s5.reserve import ReserveBidder
from controller.strategy import Situation
from market.arrays import Floats
from market.bids import PRICE_TICK, Curve

NOT_CONVERGED = "the bid solver stopped short of its gap: bid its best so far"
# With a last market's two extreme days, they fill the solver's vectors.
_INTRADAY_DRAWS = 62
# These earn as much where continuous trading mends a curve's errors, but cannot show a risk's tail.
_FEWER_DRAWS = 30


@dataclass(frozen=True)
class AuctionBidder:
    """Serves the day-ahead auction and every intraday one.

    No later market is ever expected to pay more than this one, so a bid is no bet between the two.
    """

    engine: Engine
    settings: Settings
    risk: Risk = NEUTRAL
    ticks: tuple[float, float] | None = None  # of volume in MW, and of price

    def bid(self, situation: Situation) -> Offer:
        inputs, unbacked_cost = self._inputs(situation)
        # In its last market, a battery alone can deliver only curves that are all but flat. Fixed
        # volumes fit no noise in the scenarios, and their mean profit needs just the mean one.
        engine = self.engine
        if fixed := not (inputs.available_mwh.any() or inputs.open.any() or self.risk.weight):
            inputs, engine = inputs.mean(), LpEngine(by_highs)
        tariff = self.settings.tariff
        knots, model, extremes = bid_model(situation, tariff, inputs, unbacked_cost, fixed)
        volumes_mwh, _, converged = engine.first_stage(model._replace(risk=self.risk))
        if not converged:
            situation.note(NOT_CONVERGED)
        if extremes:
            volumes_mwh = extremes.cut(volumes_mwh)
        hours = (
            np.array([[len(rows)] for rows in situation.products]) * situation.known.timeline.step_h
        )
        taken_mw, fed_mw = situation.position_limits_mw()
        assert situation.round is not None
        sold_mw = situation.state.book.sold_mw(situation.round.rows)[:: len(situation.products[0])]
        volumes_mw = np.clip(
            (volumes_mwh / hours).round(4).T, taken_mw - sold_mw, fed_mw - sold_mw
        ).T
        # A curve clears at the price that it has moved. Its knots stay a tick apart.
        order = np.arange(knots.shape[1])
        ticks = np.rint((knots - situation.round.stage.impact_per_mw * volumes_mw) / PRICE_TICK)
        knots = (np.maximum.accumulate(ticks - order, axis=1) + order) * PRICE_TICK
        curves = _curves(knots, volumes_mw)
        return Offer([curve.stepped(*self.ticks) for curve in curves] if self.ticks else curves)

    def _inputs(self, situation: Situation) -> tuple[PlanInputs, Floats]:
        """The inputs with this auction's price scenarios, and θ of eq. 5 per MWh, by interval."""
        assert situation.round is not None
        joint, stage, rows = joint_scenarios(situation), situation.round.stage, situation.round.rows
        part = slice(rows.start - situation.known.row, rows.stop - situation.known.row)
        reserve_mw = self._with_coming_reserve(situation, joint.power_mw.shape[1])
        if stage == situation.markets.day_ahead:
            inputs = self.settings.inputs(situation, joint, reserve_mw)
        else:
            assert situation.prices is not None
            mended = situation.markets.continuous and not self.risk.weight
            draws = _FEWER_DRAWS if mended else _INTRADAY_DRAWS
            # A path of prices and its mirror image meet the same power, so no curve links the two.
            shares = (np.arange(draws // 2) * 0.618034 + 0.5) % 1
            chosen = np.tile(joint.weights.cumsum()[:-1].searchsorted(shares), 2)
            drawn = {
                name: getattr(joint, name)[chosen]
                for name in ("power_mw", "surplus_cost", "shortfall_cost")
            }
            inputs = self.settings.inputs(
                situation,
                replace(joint, weights=np.full(draws, 1 / draws), **drawn),
                reserve_mw,
            )
            price = inputs.price + np.zeros((draws, 1))
            price[:, part] = situation.prices.expected(situation.known, stage, rows)
            deviations = situation.prices.deviations(situation.known, stage, situation.day, draws)
            if deviations is None:
                situation.note(f"too little history of {stage.price_column}: bid on the last price")
            else:
                price[:, part] += deviations[:, -len(rows) :]
            inputs = inputs._replace(price=price)
        unbacked_cost = np.where(inputs.open | self.settings.deliberate, 0.0, inputs.noise)
        own = inputs.price[:, part]
        deviation = np.abs(own - inputs.weights @ own).mean() + 0.02 * np.abs(own).mean()
        unbacked_cost[part] += inputs.open[part] * deviation / 2
        return inputs, unbacked_cost

    def _with_coming_reserve(self, situation: Situation, steps: int) -> Holding | None:
        """The reserve held and that planned for the gates to come; None if there are no such."""
        known, day = situation.known, situation.day
        coming = [
            s
            for s in situation.markets.reserves
            if s.rounds(known.timeline, day)[0].gate > known.now
        ]
        if not coming or (found := ReserveBidder(self.settings).plan(situation, coming)) is None:
            return None
        rows, planned = range(known.row, known.row + steps + 1), known.timeline.rows(day)
        held = situation.state.book.reserve_mw(known.timeline, rows)
        for stage, mw in found[1].items():
            part = slice(planned.start - rows.start, planned.stop - rows.start)
            held.setdefault(stage, np.zeros(len(rows)))[part] = mw
        return held


def _curves(prices: Floats, volumes_mw: Floats) -> list[Curve]:
    """A curve through each row's knots, less those that change nothing."""
    changes = np.pad(np.diff(volumes_mw) > 0, ((0, 0), (1, 1)))
    needed = changes[:, 1:] | changes[:, :-1]
    return [
        Curve([*compress(knots, kept)], [*compress(mw, kept)]) if any(kept) else Curve.fixed(mw[0])
        for knots, mw, kept in zip(
            prices.tolist(), volumes_mw.tolist(), needed.tolist(), strict=True
        )
    ]

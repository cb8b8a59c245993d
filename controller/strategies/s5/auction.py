"""S5 in an energy auction: price-volume curves over scenarios, knowing what can be done later."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from controller.book import Offer
from controller.plant.envelope import Envelope
from controller.strategies.s5.bid_model import Horizon, second_stage
from controller.strategies.s5.bid_solver import Curves
from controller.strategies.s5.inputs import PlanInputs, Settings, first_row, joint_scenarios
from controller.strategy import Situation
from market.arrays import Floats, Ints
from market.bids import PRICE_TICK, Curve
from market.stages import DayAhead

_KNOT_LEVELS = (0.02, 0.5, 0.98)
_INTRADAY_DRAWS = 64
# Output that never loses money is offered down to the lowest price that Europe's auctions take.
_LOWEST_STEP = -500 + PRICE_TICK


@dataclass(frozen=True)
class Risk:
    """Maximise (1 − weight) × the mean + weight × the mean of the worst 1 − level of scenarios."""

    weight: float = 0.0
    level: float = 0.9

    def weights(self, profits: Floats, chances: Floats) -> Floats:
        order, tail = profits.argsort(), np.empty(len(profits))
        tail[order] = np.diff(np.minimum(chances[order].cumsum() / (1 - self.level), 1), prepend=0)
        return (1 - self.weight) * chances + self.weight * tail


@dataclass(frozen=True)
class AuctionBidder:
    """Serves the day-ahead auction and every intraday one.

    No later market is ever expected to pay more than this one, so a bid is no bet between the two.
    """

    settings: Settings
    risk: Risk = Risk()

    def bid(self, situation: Situation) -> Offer:
        horizon = self.horizon(situation)
        programme, rows = second_stage(situation, horizon)
        knots, curves = self.first_stage(situation, horizon, rows)
        volumes_mwh = programme.solve(
            curves,
            horizon.weights,
            horizon.price_sizes,
            self.risk.weights if self.risk.weight else None,
        )
        site, hours = situation.site, horizon.hours[horizon.products, None]
        sold_mw = horizon.sold_mwh[horizon.products, None] / hours
        volumes_mw = np.clip(
            (volumes_mwh / hours).round(4), site.least_mw - sold_mw, site.export_limit_mw - sold_mw
        )
        return Offer(_curves(knots, volumes_mw))

    def horizon(self, situation: Situation) -> Horizon:
        assert situation.round is not None
        inputs, unbacked_cost = self._inputs(situation)
        timeline, origin, bid = situation.known.timeline, inputs.rows.start, situation.round.rows
        per_hour, steps = 3600 // timeline.step_s, len(inputs.rows)
        before, after = (
            range(first_row(situation), bid.start, per_hour),
            range(bid.stop, inputs.rows.stop, per_hour),
        )
        products = [product.start for product in situation.products]
        starts = np.array([*before, *products, *after]) - origin
        counts = np.diff(starts, append=steps)

        def total(values: Floats | float) -> Floats:
            return np.add.reduceat(values + np.zeros(steps), starts, axis=-1)

        def mean(values: Floats) -> Floats:
            return total(values) / counts + np.zeros((len(inputs.weights), 1))

        *flows, floor, ceiling = (bound + np.zeros(steps) for bound in inputs.envelope)
        price, surplus, shortfall = inputs.with_premium()
        ends = starts + counts - 1
        forfeit = inputs.support * self.settings.tariff.grid_charging
        return Horizon(
            counts * timeline.step_h,
            slice(len(before), len(before) + len(products)),
            np.array(
                [
                    timeline.day_of(origin + start) != situation.known.today
                    for start in starts.tolist()
                ]
            ),
            inputs.weights,
            total(inputs.sold_mwh),
            total(inputs.available_mwh),
            mean(inputs.price),
            mean(price),
            mean(surplus),
            mean(shortfall),
            mean(forfeit),
            total(unbacked_cost) / counts,
            Envelope._make([*map(total, flows), floor[ends], ceiling[ends]]),
            situation.round.stage.fee_per_mwh,
            mean(inputs.on_output),
            mean(self.settings.tariff.import_cost(inputs.support)),
        )

    def _inputs(self, situation: Situation) -> tuple[PlanInputs, Floats]:
        """With this auction's price scenarios; and by interval, the cost of not being backed."""
        assert situation.round is not None
        joint, stage, rows = joint_scenarios(situation), situation.round.stage, situation.round.rows
        part = slice(rows.start - situation.known.row, rows.stop - situation.known.row)
        if isinstance(stage, DayAhead):
            inputs = self.settings.inputs(situation, joint)
        else:
            assert situation.markets is not None
            # A path of prices and its mirror image meet the same power, so no curve links the two.
            shares = (np.arange(_INTRADAY_DRAWS // 2) * 0.618034 + 0.5) % 1
            chosen = np.tile(joint.weights.cumsum()[:-1].searchsorted(shares), 2)
            drawn = {
                name: getattr(joint, name)[chosen]
                for name in ("power_mw", "surplus_cost", "shortfall_cost")
            }
            inputs = self.settings.inputs(
                situation, replace(joint, weights=np.full(len(chosen), 1 / len(chosen)), **drawn)
            )
            price = inputs.price + np.zeros((len(chosen), 1))
            price[:, part] = situation.markets.expected(situation.known, stage, rows)
            if (
                deviations := situation.markets.deviations(
                    situation.known, stage, situation.day, len(chosen)
                )
            ) is None:
                situation.note(f"too little history of {stage.price_column}: bid on the last price")
            else:
                price[:, part] += deviations[:, -len(rows) :]
            inputs = inputs._replace(price=price)
        unbacked_cost = np.where(inputs.open | self.settings.deliberate, 0.0, inputs.noise)
        own = inputs.price[:, part]
        deviation = np.abs(own - inputs.weights @ own).mean() + 0.02 * np.abs(own).mean()
        unbacked_cost[part] += inputs.open[part] * deviation / 2
        return inputs, unbacked_cost

    def first_stage(
        self, situation: Situation, horizon: Horizon, rows: Ints
    ) -> tuple[Floats, Curves]:
        """Each product's knot prices, and its curve's place in the programme."""
        day, curtailment = horizon.products, situation.site.curtailment
        price, sold_mwh = horizon.auction_price[:, day].T, horizon.sold_mwh[day, None]
        # Below this price, selling loses money.
        assert situation.round is not None
        tariff = self.settings.tariff.expected(situation.known, situation.round.rows[:1])
        floor = round(tariff.break_even_price(), 2)
        if tariff.contracts:
            floor = max(floor, min(_LOWEST_STEP, round(float(price.min()), 2)))
        step = np.tile([floor - PRICE_TICK, floor], (len(price), 1))
        spread = np.quantile(price, _KNOT_LEVELS, axis=1).T.round(2)
        # Knots keep two ticks from the step and one from each other.
        spread += np.arange(spread.shape[1]) * PRICE_TICK
        spread += (spread > floor - 1.5 * PRICE_TICK) * 2 * PRICE_TICK
        knots: Floats = np.sort(np.hstack([step, spread]), axis=1).round(2)
        passed = np.clip((price[:, None] - knots[:, :-1, None]) / np.diff(knots)[..., None], 0, 1)
        basis = -np.diff(passed, axis=1, prepend=1, append=0)

        sells = (knots >= floor - PRICE_TICK / 2) | (not curtailment)
        charge, discharge, least, most, *_ = (
            b[day, None] for b in horizon.reachable(situation.site.battery)
        )
        available_mwh = horizon.available_mwh[:, day].T
        low = np.maximum(least, -charge) * np.ones(knots.shape)
        high = np.minimum(most, available_mwh.max(axis=1, keepdims=True) + discharge) * sells
        start = (
            np.median(available_mwh, axis=1, keepdims=True)
            if situation.stage == DayAhead.name
            else sold_mwh
        )
        bounds = (values - sold_mwh for values in (low, high, np.clip(start, low, high)))
        return knots, Curves(rows, basis, horizon.price[:, day].T, *bounds)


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

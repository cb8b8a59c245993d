"""S5 in a capacity auction: a ladder of prices, none below the expected cost of holding back."""

from dataclasses import dataclass

import numpy as np

from controller.book import NO_OFFER, Offer
from controller.dispatch.problem import Problem
from controller.dispatch.value_curve import ValueCurve
from controller.plant.ageing import wear_per_mwh
from controller.plant.outages import expected_availability
from controller.reserve import room_mw
from controller.strategies.reserve_choice import Holding, ReserveChoice
from controller.strategies.s5.inputs import Settings, call_margins_h, first_row
from controller.strategy import Situation
from forecasting.model import LEVELS, Forecast
from market.arrays import Floats
from market.bids import PRICE_TICK, Curve
from market.calendar import DAY
from market.stages import Reserve, Round

_SCENARIO_DAYS, _SEARCHED_DAYS, _HALF_LIFE_DAYS = 5, 28, 3
# Beside reserve, cycles are shallower than a full one, and wear less for each MWh.
_WEAR_FACTOR = 0.7


@dataclass(frozen=True)
class ReserveBidder:
    settings: Settings

    def bid(self, situation: Situation) -> Offer:
        round_, markets, known = situation.round, situation.prices, situation.known
        assert round_ is not None and markets is not None
        timeline, rows, stage = known.timeline, round_.rows, round_.stage
        assert isinstance(stage, Reserve)
        if not stage.in_lots(room_mw(situation.site, stage, {})) > 0:
            return NO_OFFER
        products = situation.markets.reserves
        coming = products[products.index(stage) :]
        forecasts = {s: made for s in coming if (made := markets.reserve(known, s, round_.day))}
        if stage not in forecasts or (energy := self._energy_day(situation, round_)) is None:
            situation.note(f"no history of prices: no bid in {stage.name}")
            return NO_OFFER
        if fallback := forecasts[stage].fallback:
            situation.note(fallback)

        held = situation.state.book.reserve_mw(timeline, range(rows.start - 1, rows.stop))
        before = {other: float(mw[0]) for other, mw in held.items()}
        fixed = {
            other: held[other][1:] if other in held else np.zeros(len(rows)) for other in products
        }
        choice = ReserveChoice(
            situation.site,
            timeline,
            rows,
            energy,
            _opening_mwh(situation, round_),
            before,
            call_margins_h(situation, products),
            expected_availability(known, rows),
        )
        pay = {other: _expected_pay(other, forecast) for other, forecast in forecasts.items()}
        plan = choice.best(fixed, pay)

        # A product that closes before these results are out must find its room whatever is won.
        later = {
            s: price
            for s, price in pay.items()
            if s.rounds(timeline, round_.day)[0].gate >= round_.results
        }
        cells = [product.start - rows.start for product in situation.products]
        ladders = [choice.costs(plan, stage, cell, later) for cell in cells]
        beside = {other: fixed[other] if other in later else mw for other, mw in plan.items()}
        ladders = _all_won_fits(choice, beside, stage, cells, ladders)
        quantiles = forecasts[stage].quantiles
        return Offer(
            [
                _ladder(stage, mw, costs, quantiles[cell])
                for cell, (mw, costs) in zip(cells, ladders, strict=True)
            ]
        )

    def _energy_day(self, situation: Situation, round_: Round) -> Problem | None:
        """The day's energy trading, with recent days as its scenarios; None with no history."""
        known, timeline, markets = situation.known, situation.known.timeline, situation.prices
        assert markets is not None
        slots = timeline.slots(round_.rows)
        prices: list[Floats] = []
        powers: list[Floats] = []
        for day in (known.today - back * DAY for back in range(_SEARCHED_DAYS)):
            if len(prices) == _SCENARIO_DAYS:
                break
            if (
                len(rows := timeline.rows(day)) == timeline.rows_per_day
                and np.isfinite(price := markets.last_price(known, day)).all()
            ):
                power_mw = known.values("power_mw", rows)
                earlier_mw = known.values("power_mw", range(rows.start - len(rows), rows.start))
                prices.append(price[slots])
                powers.append(
                    np.nan_to_num(np.where(np.isnan(power_mw), earlier_mw, power_mw))[slots]
                )
        if not prices:
            return None
        price, power_mw = np.array(prices), np.array(powers)
        tariff = self.settings.tariff.expected(known, round_.rows[:1])
        # Shift each day to the latest one's price around midnight, which is the terminal value.
        # Otherwise plans would trade the difference in level against that value.
        night = np.roll(price, 3600 // timeline.step_s, axis=1)[:, : 7200 // timeline.step_s].mean(
            axis=1
        )
        price += (night[0] - night)[:, None]
        weights = 0.5 ** (np.arange(len(price)) / _HALF_LIFE_DAYS)
        return Problem.build(
            situation.site,
            timeline.step_h,
            power_mw * timeline.step_h,
            tariff.at_prices(price, power_mw, timeline.step_h),
            weights=weights / weights.sum(),
            wear=_WEAR_FACTOR * wear_per_mwh(situation.site.battery),
            terminal=ValueCurve.flat(max(float(night[0]), 0.0)),
        )


def _opening_mwh(situation: Situation, round_: Round) -> float | None:
    """The level at the day's start; None if a market will still trade the evening before."""
    timeline, start = situation.known.timeline, first_row(situation)
    if round_.day - DAY > situation.known.today:
        return None
    if start >= round_.rows.start:
        return situation.state.stored_mwh
    intraday = situation.markets.intraday
    if any(
        stage.rounds(timeline, round_.day - DAY)[-1].gate >= round_.results for stage in intraday
    ):
        return None
    outlook = situation.outlook()
    available_mwh = (outlook.weights @ outlook.power_mw)[
        : round_.rows.start - start
    ] * timeline.step_h
    return situation.expected_state(available_mwh, start).stored_mwh


def _expected_pay(stage: Reserve, forecast: Forecast) -> Floats:
    """What a plan counts on per MW and hour. A lost bid frees the battery, so is half a loss."""
    if not stage.pay_as_bid:
        return forecast.point
    best = (forecast.quantiles * (1 - LEVELS)).argmax(axis=1)
    return forecast.quantiles[np.arange(len(best)), best] * (1 - LEVELS[best] / 2)


def _all_won_fits(
    choice: ReserveChoice,
    holding: Holding,
    stage: Reserve,
    cells: list[int],
    ladders: list[tuple[Floats, Floats]],
) -> list[tuple[Floats, Floats]]:
    """Drop the ladders' dearest steps until neighbouring blocks, won in full, can be covered."""
    lengths = np.diff(cells, append=len(choice.rows))
    already = choice.clashes(holding | {stage: np.zeros(len(choice.rows))})
    while True:
        most_mw = np.repeat([mw[-1] if len(mw) else 0.0 for mw, _ in ladders], lengths)
        if not (clashes := choice.clashes(holding | {stage: most_mw}) & ~already).any():
            return ladders
        row = int(clashes.argmax())
        blocks = {int(np.searchsorted(cells, r, side="right")) - 1 for r in (max(row - 1, 0), row)}
        block = max(
            sorted(blocks), key=lambda b: ladders[b][1][-1] if len(ladders[b][0]) else -np.inf
        )
        ladders[block] = ladders[block][0][:-1], ladders[block][1][:-1]


def _ladder(stage: Reserve, offered_mw: Floats, costs: Floats, quantiles: Floats) -> Curve:
    """A block's offer: each step at its cost or, paid as bid, at the price of best mean gain."""
    if not len(offered_mw):
        return Curve.fixed(0.0)
    prices = costs
    if stage.pay_as_bid:
        gains = (quantiles - costs[:, None]) * (1 - LEVELS)
        prices = np.maximum.accumulate(np.maximum(quantiles[gains.argmax(axis=1)], costs))
    prices = np.ceil(prices / PRICE_TICK - 1e-6) * PRICE_TICK
    last_at_price = np.append(np.diff(prices) > PRICE_TICK / 2, True)
    return Curve(prices[last_at_price].tolist(), offered_mw[last_at_price].tolist())

"""S5 in a capacity auction: a ladder of prices, none below the expected cost of holding back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.book import NO_OFFER, Offer
from controller.dispatch.problem import Problem, with_impact
from controller.dispatch.value_curve import ValueCurve
from controller.plant.ageing import wear_per_mwh
from controller.plant.outages import expected_availability
from controller.reserve import held_by, room_mw
from controller.strategies.reserve_choice import Holding, ReserveChoice, Terms
from controller.strategies.s5.inputs import Settings, first_row, real_time_scenarios
from controller.strategy import Situation
from forecasting.model import LEVELS, Forecast
from market.arrays import Floats
from market.bids import PRICE_TICK, Curve
from market.calendar import DAY
from market.stages import Reserve

_SCENARIO_DAYS, _SEARCHED_DAYS, _HALF_LIFE_DAYS = 5, 28, 3
# Beside reserve, cycles are shallower than a full one, and wear less for each MWh.
_WEAR_FACTOR = 0.7


@dataclass(frozen=True)
class ReserveBidder:
    settings: Settings

    def bid(self, situation: Situation) -> Offer:
        round_, timeline = situation.round, situation.known.timeline
        assert round_ is not None and isinstance(round_.stage, Reserve)
        stage = round_.stage
        if not stage.in_lots(room_mw(situation.site, stage, {})) > 0:
            return NO_OFFER
        products = situation.markets.reserves
        found = self.plan(situation, products[products.index(stage) :])
        if found is None or stage not in found[2]:
            situation.note(f"no history of prices: no bid in {stage.name}")
            return NO_OFFER
        choice, plan, forecasts = found
        if fallback := forecasts[stage].fallback:
            situation.note(fallback)
        # A product that closes before these results are out must find its room whatever is won.
        later = [s for s in forecasts if s.rounds(timeline, round_.day)[0].gate >= round_.results]
        starts = [product.start - round_.rows.start for product in situation.products]
        ladders, quantiles = choice.ladders(plan, stage, later), forecasts[stage].quantiles[starts]
        return Offer(
            [_ladder(stage, *steps, each) for steps, each in zip(ladders, quantiles, strict=True)]
        )

    def plan(
        self, situation: Situation, coming: Sequence[Reserve]
    ) -> tuple[ReserveChoice, Holding, dict[Reserve, Forecast]] | None:
        """The day's best holding, with the forecasts of the products yet to close."""
        known, day, prices, site = situation.known, situation.day, situation.prices, situation.site
        assert prices is not None
        timeline, rows = known.timeline, known.timeline.rows(day)
        forecasts = {stage: made for stage in coming if (made := prices.reserve(known, stage, day))}
        if not forecasts or (energy := self._energy_day(situation, rows)) is None:
            return None
        held = situation.state.book.reserve_mw(timeline, range(rows.start - 1, rows.stop))
        calls = situation.calls([*held, *forecasts])
        pay = {stage: _expected_pay(stage, made) for stage, made in forecasts.items()}
        terms = {s: Terms(pay.get(s, np.zeros(len(rows))), own) for s, own in calls.items()}
        before = site.envelope(1.0, held_by({stage: mw[0] for stage, mw in held.items()}, calls))
        opening = before[-2:] if (mwh := _opening_mwh(situation)) is None else (mwh, mwh)
        fee = situation.markets.energy[-1].fee_per_mwh
        availability = expected_availability(known, rows)
        choice = ReserveChoice(
            site, timeline, rows, energy[0], terms, opening, energy[1], fee, availability
        )
        return choice, choice.best({s: mw[1:] for s, mw in held.items()}, [*forecasts]), forecasts

    def _energy_day(self, situation: Situation, day_rows: range) -> tuple[Problem, Floats] | None:
        """The day's energy trading with no reserve, and its mean prices; None with no history."""
        site, step_h = situation.site, situation.known.timeline.step_h
        keys: dict[str, Any] = {"wear": _WEAR_FACTOR * wear_per_mwh(site.battery)}
        if situation.day in situation.state.book.cleared_days:
            inputs = self.settings.inputs(situation, real_time_scenarios(situation), {}).during(
                day_rows
            )
            available_mwh, weights, price = inputs.available_mwh, inputs.weights, inputs.price[0]
            revenue, bounds = self.settings.revenue(inputs, site, step_h), inputs.envelope
        elif recent := self._recent_days(situation, day_rows):
            prices, power_mw, weights = recent
            tariff = self.settings.tariff.expected(situation.known, day_rows[:1])
            impact = min(stage.impact_per_mw for stage in situation.markets.energy)
            revenue = with_impact(
                tariff.at_prices(prices, power_mw, step_h), 0.0, impact, site, step_h
            )
            available_mwh, price = power_mw * step_h, weights @ prices
            bounds = site.envelope(
                step_h, availability=expected_availability(situation.known, day_rows)
            )
        else:
            return None
        end = ValueCurve.flat(max(float(_at_night(price, step_h)), 0.0))
        keys |= {"envelope": bounds, "weights": weights, "terminal": end}
        return Problem.build(site, step_h, available_mwh, revenue, **keys), price

    def _recent_days(self, situation: Situation, day_rows: range) -> tuple[Floats, ...]:
        """Prices, output in MW and weights of the days that stand for one with no forecasts yet."""
        known, timeline, markets = situation.known, situation.known.timeline, situation.prices
        assert markets is not None
        slots = timeline.slots(day_rows)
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
            return ()
        # Shift each day to the latest one's price around midnight, which is the terminal value.
        # Otherwise plans would trade the difference in level against that value.
        night = _at_night(np.array(prices), timeline.step_h)
        weights = 0.5 ** (np.arange(len(prices)) / _HALF_LIFE_DAYS)
        return prices + (night[0] - night)[:, None], np.array(powers), weights / weights.sum()


def _at_night(price: Floats, step_h: float) -> Floats:
    """The mean over a day's first and last hours."""
    per_hour = round(1 / step_h)
    return np.asarray(np.roll(price, per_hour, axis=-1)[..., : 2 * per_hour].mean(axis=-1))


def _opening_mwh(situation: Situation) -> float | None:
    """The level at the day's start; None if a market will still trade the evening before."""
    assert situation.round is not None
    timeline, day, start = situation.known.timeline, situation.day, first_row(situation)
    if day - DAY > situation.known.today:
        return None
    if start >= (first := timeline.rows(day).start):
        return situation.state.stored_mwh
    evening = (stage.rounds(timeline, day - DAY)[-1] for stage in situation.markets.intraday)
    if any(round_.gate >= situation.round.results for round_ in evening):
        return None
    outlook = situation.outlook()
    available_mwh = (outlook.weights @ outlook.power_mw)[: first - start] * timeline.step_h
    return situation.expected_state(available_mwh, start).stored_mwh


def _expected_pay(stage: Reserve, forecast: Forecast) -> Floats:
    """What a plan counts on per MW and hour. A lost bid frees the battery, so is half a loss."""
    if not stage.pay_as_bid:
        return forecast.point
    best = (forecast.quantiles * (1 - LEVELS)).argmax(axis=1)
    return forecast.quantiles[np.arange(len(best)), best] * (1 - LEVELS[best] / 2)


def _ladder(stage: Reserve, offered_mw: Floats, costs: Floats, quantiles: Floats) -> Curve:
    """A block's offer: each step at its cost or, paid as bid, at the price of best mean gain."""
    if not len(offered_mw):
        return Curve.fixed(0.0)
    # Only a market that has cleared under zero is taken to accept such bids.
    prices = costs = np.maximum(costs, 0) if quantiles[0] >= 0 else costs
    if stage.pay_as_bid:
        gains = (quantiles - costs[:, None]) * (1 - LEVELS)
        prices = np.maximum.accumulate(np.maximum(quantiles[gains.argmax(axis=1)], costs))
    prices = np.ceil(prices / PRICE_TICK - 1e-6) * PRICE_TICK
    last_at_price = np.append(np.diff(prices) > PRICE_TICK / 2, True)
    return Curve(prices[last_at_price].tolist(), offered_mw[last_at_price].tolist())

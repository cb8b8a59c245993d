"""S5 at the gate: price-volume curves over joint scenarios, knowing that the battery will react."""

from dataclasses import dataclass

import numpy as np

from controller.ageing import hinges
from controller.allowance import margin_in, reviewed
from controller.problem import Limits
from controller.stance import Prices, Stance, joint_scenarios
from controller.strategy import Offer, Situation
from controller.two_stage import Curves, Programme
from market.arrays import Floats, Ints
from market.bids import PRICE_TICK, Curve

_HINGES = 3
_KNOT_LEVELS = (0.02, 0.15, 0.38, 0.62, 0.85, 0.98)
_LEVEL_SIZE = 0.5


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
class Horizon:
    """The rest of today by the hour, then the delivery day by the product; a row a scenario."""

    hours: Floats
    products: int
    weights: Floats
    sold_mwh: Floats  # zero on the delivery day
    available_mwh: Floats
    auction_price: Floats  # without the premium
    prices: Prices

    @property
    def price_sizes(self) -> Floats:
        """By scenario, the size of the price differences that matter to the solver's steps."""
        cost = np.abs(self.prices.shortfall - self.prices.surplus).mean(axis=1) / 2
        return cost + self.prices.day_ahead.std() + 1e-3


@dataclass(frozen=True)
class RecourseBidder:
    stance: Stance
    risk: Risk = Risk()

    def bid(self, situation: Situation) -> Offer:
        memo = reviewed(situation)
        horizon = self.horizon(situation, margin_in(memo))
        programme, imbalance = second_stage(situation, horizon)
        knots, curves = self.first_stage(situation, horizon, imbalance[-horizon.products :])
        volumes_mwh = programme.solve(
            curves,
            horizon.weights,
            horizon.price_sizes,
            self.risk.weights if self.risk.weight else None,
        )
        site, hours = situation.site, horizon.hours[-horizon.products :, None]
        volumes_mw = np.clip((volumes_mwh / hours).round(4), site.least_mw, site.export_limit_mw)
        return Offer([_curve(*points) for points in zip(knots, volumes_mw, strict=True)], memo=memo)

    def horizon(self, situation: Situation, margin: float) -> Horizon:
        joint, timeline = joint_scenarios(situation), situation.known.timeline
        steps, day_steps = joint.power_mw.shape[1], len(timeline.rows(situation.day))
        today = np.arange(0, steps - day_steps, 3600 // timeline.step_s)
        products = np.arange(steps - day_steps, steps, timeline.product_rows)
        starts = np.concatenate([today, products])
        counts = np.diff(starts, append=steps)

        def mean(values: Floats) -> Floats:
            values = np.broadcast_to(values, joint.power_mw.shape)
            return np.add.reduceat(values, starts, axis=1) / counts

        sold_mwh, position_mwh = np.zeros(steps), situation.position_mwh()
        sold_mwh[: len(position_mwh)] = position_mwh
        hours = counts * timeline.step_h
        # Before the period's first day the plant is not ours to run.
        running = slice(None if len(position_mwh) else len(today), None)
        return Horizon(
            hours[running],
            len(products),
            joint.weights,
            np.add.reduceat(sold_mwh, starts)[running],
            (mean(joint.power_mw) * hours)[:, running],
            mean(joint.price_da)[:, running],
            Prices(
                *(
                    mean(values)[:, running]
                    for values in self.stance.prices(situation, joint, margin)
                )
            ),
        )

    def first_stage(
        self, situation: Situation, horizon: Horizon, rows: Ints
    ) -> tuple[Floats, Curves]:
        """Each product's knot prices, and its curve's place in the programme."""
        site, day = situation.site, slice(-horizon.products, None)
        price, hours = horizon.auction_price[:, day].T, horizon.hours[day, None]
        # Below this price, selling loses money.
        premium = self.stance.premium
        floor = 0.0 if premium.negative_hours == 0 else -premium.per_mwh
        step = np.tile([floor - PRICE_TICK, floor], (len(price), 1))
        spread = np.quantile(price, _KNOT_LEVELS, axis=1).T.round(2)
        # Knots keep two ticks from the step and one from each other.
        spread += np.arange(len(_KNOT_LEVELS)) * PRICE_TICK
        spread += (spread > floor - 1.5 * PRICE_TICK) * 2 * PRICE_TICK
        knots = np.sort(np.hstack([step, spread]), axis=1).round(2)
        passed = np.clip((price[:, None] - knots[:, :-1, None]) / np.diff(knots)[..., None], 0, 1)
        basis = -np.diff(passed, axis=1, prepend=1, append=0)

        sells = (knots >= floor - PRICE_TICK / 2) | (not site.curtailment)
        rated_mwh = site.battery.power_mw * hours if site.battery.energy_mwh else 0 * hours
        available_mwh = horizon.available_mwh[:, day].T
        low = np.maximum(site.least_mw * hours, -rated_mwh) * np.ones(knots.shape)
        most_mwh = np.minimum(
            site.export_limit_mw * hours, available_mwh.max(axis=1, keepdims=True) + rated_mwh
        )
        start = np.minimum(np.median(available_mwh, axis=1, keepdims=True), most_mwh) * sells
        return knots, Curves(
            rows, basis, horizon.prices.day_ahead[:, day].T, low, most_mwh * sells, start
        )


def second_stage(situation: Situation, horizon: Horizon) -> tuple[Programme, Ints]:
    """How the plant would be run in each scenario, and the rows that hold its imbalance."""
    site, state, prices, hours = situation.site, situation.state, horizon.prices, horizon.hours
    limits, steps, available_mwh = Limits.of(site, 1.0), len(hours), horizon.available_mwh
    programme = Programme(len(available_mwh))
    size = max(site.export_limit_mw, site.battery.power_mw) / 4 * hours
    most_mwh = site.export_limit_mw * hours
    delivered = programme.variables(
        steps, site.least_mw * hours, most_mwh, size=size, start=available_mwh
    )
    spare_mwh = available_mwh if site.curtailment else np.maximum(available_mwh - most_mwh, 0)
    curtailed = programme.variables(steps, 0, spare_mwh, size=size)
    middle = (prices.surplus + prices.shortfall) / 2
    surplus, shortfall = np.minimum(prices.surplus, middle), np.maximum(prices.shortfall, middle)
    worth = prices.day_ahead.clip(surplus, shortfall)
    imbalance = programme.rows(steps, -horizon.sold_mwh, surplus, shortfall, start=worth)
    programme.term(imbalance, delivered)
    meter = programme.rows(steps, available_mwh, start=worth)
    programme.term(meter, delivered, -1)
    programme.term(meter, curtailed, -1)
    if not limits.rated_mwh:
        return programme, imbalance

    wear = hinges(site.battery, state.residue_mwh, _HINGES)
    opening_mwh = min(max(state.stored_mwh, limits.min_mwh), limits.max_mwh)
    rated_mwh, level_size = limits.rated_mwh * hours, _LEVEL_SIZE * site.battery.usable_mwh
    outlet_mwh = (most_mwh - available_mwh).clip(0, rated_mwh)
    draw_cost = limits.draw_cost(surplus, prices.discharge_cost, wear.rate[0])
    put_in = programme.variables(
        steps, 0, rated_mwh * limits.charge_efficiency, size=size, gain=-wear.rate[0]
    )
    drawn = programme.variables(
        steps, 0, outlet_mwh / limits.discharge_efficiency, size=size, gain=-draw_cost
    )
    stored = programme.variables(
        steps, limits.min_mwh, limits.max_mwh, size=level_size, start=opening_mwh
    )
    programme.term(meter, put_in, -1 / limits.charge_efficiency)
    programme.term(meter, drawn, limits.discharge_efficiency)
    usual = prices.day_ahead.mean(axis=1, keepdims=True)
    balance = programme.rows(steps, opening_mwh * (np.arange(steps) == 0), start=usual)
    _moves(programme, balance, put_in, drawn)
    programme.term(balance, stored, -1)
    programme.term(balance[1:], stored[:-1])

    for depth_mwh, rate, low_mwh, high_mwh in zip(*(values[1:] for values in wear), strict=True):
        # Each follower's distance from the stored energy, from before the first step on.
        low, high = np.full(steps + 1, -depth_mwh / 2), np.full(steps + 1, depth_mwh / 2)
        low[0], high[0] = low_mwh - state.stored_mwh, high_mwh - state.stored_mwh
        slack = programme.variables(steps + 1, low, high, size=_LEVEL_SIZE * depth_mwh)
        moved = programme.rows(steps, 0.0, -rate, rate)
        _moves(programme, moved, put_in, drawn)
        programme.term(moved, slack[1:])
        programme.term(moved, slack[:-1], -1)

    lengths_mwh, slopes = situation.terminal(situation.day).pieces(limits.min_mwh, limits.max_mwh)
    left = programme.variables(len(slopes), 0, lengths_mwh, size=lengths_mwh, gain=slopes)
    closing = programme.rows(1, -limits.min_mwh, start=usual)
    programme.term(closing, stored[-1:])
    programme.term(closing, left, -1)

    if site.battery.max_cycles_per_day is not None:
        daily_mwh = site.battery.daily_draw_mwh
        caps = programme.rows(
            2, np.array([max(daily_mwh - state.drawn_today_mwh, 0), daily_mwh]), low=0
        )
        programme.term(caps[(np.arange(steps) >= steps - horizon.products).astype(int)], drawn, -1)
    return programme, imbalance


def _moves(programme: Programme, rows: Ints, put_in: Ints, drawn: Ints) -> None:
    programme.term(rows, put_in)
    programme.term(rows, drawn, -1)


def _curve(prices: Floats, volumes_mw: Floats) -> Curve:
    """The curve through some knots, less those that change nothing."""
    changes = np.diff(volumes_mw) > 0
    needed = np.append(changes, False) | np.insert(changes, 0, False)
    if not needed.any():
        return Curve.fixed(float(volumes_mw[0]))
    return Curve(prices[needed].tolist(), volumes_mw[needed].tolist())

"""How the plant would be run in each of S5's scenarios, once an auction has cleared."""

from dataclasses import dataclass

import numpy as np

from controller.dispatch.problem import Limits
from controller.plant.ageing import hinges
from controller.plant.battery import Battery
from controller.plant.envelope import Envelope
from controller.strategies.s5.bid_solver import BidProgramme
from controller.strategy import Situation
from market.arrays import Bools, Floats, Ints

_HINGES = 3
# A surprise in the last hours' prices mostly lasts into the next day, and so moves the worth of
# stored energy. Without that, curves would trade the price level against a fixed terminal value.
_LAST_HOURS, _PERSISTENCE = 6, 0.7
_LIKELY = (0.02, 0.98)


@dataclass(frozen=True)
class Horizon:
    """A step for each of the auction's `products`, and an hour a step around them.

    Prices have a row a scenario. Delivery may differ from the position at `surplus` and `shortfall`
    as far as the plant's output was uncertain, and at `unbacked_cost` more beyond that.
    """

    hours: Floats
    products: slice
    tomorrow: Bools
    weights: Floats
    sold_mwh: Floats  # before this auction
    available_mwh: Floats
    auction_price: Floats  # without the premium
    price: Floats  # and these with it
    surplus: Floats
    shortfall: Floats
    discharge_cost: Floats
    unbacked_cost: Floats
    envelope: Envelope
    fee_per_mwh: float
    curtail_cost: Floats
    import_cost: Floats

    @property
    def price_sizes(self) -> Floats:
        """By scenario, the size of the price differences that matter to the solver's steps."""
        cost = np.abs(self.shortfall - self.surplus).mean(axis=1) / 2
        return cost + self.price.std() + self.import_cost.mean() / 4 + 1e-3

    def reachable(self, battery: Battery) -> Envelope:
        """With no more power than fills or empties the battery in one step.

        The solver's steps scale with it, so that a vanishing battery changes no bid.
        """
        bounds = self.envelope
        return bounds._replace(
            charge_mwh=bounds.charge_mwh.clip(0, -battery.flow_mwh(-battery.usable_mwh)),
            discharge_mwh=bounds.discharge_mwh.clip(0, battery.flow_mwh(battery.usable_mwh)),
        )


def second_stage(situation: Situation, horizon: Horizon) -> tuple[BidProgramme, Ints]:
    """How the plant is run in each scenario, and the rows that the products' volumes enter."""
    site, hours, available_mwh = situation.site, horizon.hours, horizon.available_mwh
    limits, steps, bounds = Limits.of(site, 1.0), len(hours), horizon.reachable(site.battery)
    programme = BidProgramme(len(available_mwh))
    size = np.maximum(site.export_limit_mw * hours, bounds.discharge_mwh) / 4
    middle = (horizon.surplus + horizon.shortfall) / 2
    surplus, shortfall = np.minimum(horizon.surplus, middle), np.maximum(horizon.shortfall, middle)

    spare_mwh = limits.spare_mwh(available_mwh, bounds.most_mwh, surplus + horizon.curtail_cost)
    highest_mwh = np.maximum(bounds.most_mwh, available_mwh - spare_mwh)
    delivered = programme.variables(
        steps, bounds.least_mwh, highest_mwh, size=size, start=available_mwh
    )
    curtailed = programme.variables(steps, 0, spare_mwh, size=size, gain=-horizon.curtail_cost)
    if horizon.import_cost.any():
        programme.term(programme.rows(steps, 0.0, 0.0, horizon.import_cost), delivered)
    worth = horizon.price.clip(surplus, shortfall)
    unbacked = programme.rows(
        steps,
        -horizon.sold_mwh,
        surplus - horizon.unbacked_cost,
        shortfall + horizon.unbacked_cost,
        start=worth,
    )
    programme.term(unbacked, delivered)
    low_mwh, high_mwh = np.quantile(available_mwh, _LIKELY, axis=0)
    if len(uncertain := np.flatnonzero((high_mwh > low_mwh) & (horizon.unbacked_cost > 0))):
        error_mwh = (available_mwh - np.median(available_mwh, axis=0))[:, uncertain]
        over_mwh, under_mwh = ((available_mwh - mwh)[:, uncertain] for mwh in (low_mwh, high_mwh))
        for low, high, price in (
            (0.0, over_mwh.clip(0), surplus),
            (under_mwh.clip(None, 0), 0.0, shortfall),
        ):
            error = programme.variables(
                len(uncertain),
                low,
                high,
                size=np.abs(error_mwh).mean(axis=0),
                gain=price[:, uncertain],
                start=error_mwh,
            )
            programme.term(unbacked[uncertain], error, -1)
    meter = programme.rows(steps, available_mwh, start=worth)
    programme.term(meter, delivered, -1)
    programme.term(meter, curtailed, -1)
    if limits.rated_mwh:
        _add_battery(programme, situation, horizon, meter, surplus)
    entered = [unbacked[horizon.products]]
    if fee := horizon.fee_per_mwh:
        entered.append(programme.rows(len(entered[0]), 0.0, -fee, fee))
    return programme, np.array(entered)


def _add_battery(
    programme: BidProgramme,
    situation: Situation,
    horizon: Horizon,
    meter: Ints,
    surplus: Floats,
) -> None:
    """Its flows into `meter`, its stored energy, rainflow wear, terminal value and any cap."""
    site, state, hours = situation.site, situation.state, horizon.hours
    limits, steps = Limits.of(site, 1.0), len(hours)
    wear = hinges(site.battery, state.residue_mwh, _HINGES)
    opening_mwh = min(max(state.stored_mwh, limits.min_mwh), limits.max_mwh)
    bounds, level_size = horizon.reachable(site.battery), site.battery.usable_mwh / 2
    size = np.maximum(bounds.charge_mwh, bounds.discharge_mwh) / 2
    outlet_mwh = (bounds.most_mwh - horizon.available_mwh).clip(0, bounds.discharge_mwh)
    draw_cost = limits.draw_cost(surplus, horizon.discharge_cost, wear.rate[0])
    put_in = programme.variables(
        steps, 0, bounds.charge_mwh * limits.charge_efficiency, size=size, gain=-wear.rate[0]
    )
    drawn = programme.variables(
        steps, 0, outlet_mwh / limits.discharge_efficiency, size=size, gain=-draw_cost
    )
    stored = programme.variables(
        steps,
        *_band(limits, bounds, horizon.available_mwh, opening_mwh),
        size=level_size,
        start=opening_mwh,
    )
    programme.term(meter, put_in, -1 / limits.charge_efficiency)
    programme.term(meter, drawn, limits.discharge_efficiency)
    usual = horizon.price.mean(axis=1, keepdims=True)
    balance = programme.rows(steps, opening_mwh * (np.arange(steps) == 0), start=usual)
    _moves(programme, balance, put_in, drawn)
    programme.term(balance, stored, -1)
    programme.term(balance[1:], stored[:-1])

    for depth_mwh, rate, low_mwh, high_mwh in zip(*(values[1:] for values in wear), strict=True):
        # Each follower's distance from the stored energy, from before the first step on.
        low, high = np.full(steps + 1, -depth_mwh / 2), np.full(steps + 1, depth_mwh / 2)
        low[0], high[0] = low_mwh - state.stored_mwh, high_mwh - state.stored_mwh
        slack = programme.variables(steps + 1, low, high, size=depth_mwh / 2)
        moved = programme.rows(steps, 0.0, -rate, rate)
        _moves(programme, moved, put_in, drawn)
        programme.term(moved, slack[1:])
        programme.term(moved, slack[:-1], -1)

    lengths_mwh, slopes = situation.terminal(
        situation.known.timeline.day_of(situation.outlook().rows[-1])
    ).pieces(limits.min_mwh, limits.max_mwh)
    late = horizon.price[:, hours[::-1].cumsum()[::-1] <= _LAST_HOURS].mean(axis=1, keepdims=True)
    slopes = slopes + _PERSISTENCE * (late - horizon.weights @ late)
    left = programme.variables(len(lengths_mwh), 0, lengths_mwh, size=lengths_mwh, gain=slopes)
    closing = programme.rows(1, -limits.min_mwh, start=usual)
    programme.term(closing, stored[-1:])
    programme.term(closing, left, -1)

    if site.battery.max_cycles_per_day is not None:
        daily_mwh = site.battery.daily_draw_mwh
        caps = programme.rows(
            2, np.array([max(daily_mwh - state.drawn_today_mwh, 0), daily_mwh]), low=0
        )
        programme.term(caps[horizon.tomorrow.astype(int)], drawn, -1)


def _band(
    limits: Limits, bounds: Envelope, available_mwh: Floats, opening_mwh: float
) -> tuple[Floats, Floats]:
    """The bounds on stored energy, as far as the battery can get within them in time."""
    floor_mwh = np.minimum(bounds.floor_mwh, limits.max_mwh)
    ceiling_mwh = np.maximum(bounds.ceiling_mwh, floor_mwh)
    if (floor_mwh <= limits.min_mwh).all() and (ceiling_mwh >= limits.max_mwh).all():
        return floor_mwh, ceiling_mwh
    intake_mwh = np.minimum(bounds.charge_mwh, available_mwh - bounds.least_mwh).clip(0)
    outlet_mwh = (bounds.most_mwh - available_mwh).clip(0, bounds.discharge_mwh)
    rise, fall = (
        (intake_mwh * limits.charge_efficiency).cumsum(axis=1),
        (outlet_mwh / limits.discharge_efficiency).cumsum(axis=1),
    )
    # The highest level is the lowest of all ceilings so far, each plus what could be charged since.
    highest = rise + np.minimum(np.minimum.accumulate(ceiling_mwh - rise, axis=1), opening_mwh)
    floor_mwh = np.minimum(floor_mwh, np.maximum(highest, limits.min_mwh))
    lowest = np.maximum(np.maximum.accumulate(floor_mwh + fall, axis=1), opening_mwh) - fall
    return floor_mwh, np.maximum(ceiling_mwh, lowest)


def _moves(programme: BidProgramme, rows: Ints, put_in: Ints, drawn: Ints) -> None:
    programme.term(rows, put_in)
    programme.term(rows, drawn, -1)

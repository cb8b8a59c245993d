"""The site's problem as data. Symbols and equation numbers are those of docs/methods.md."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from controller.dispatch.value_curve import WORTHLESS, ValueCurve
from controller.plant.ageing import Hinges, wear_per_mwh
from controller.plant.battery import Battery
from controller.plant.envelope import Envelope
from controller.plant.site import Site
from market.arrays import Floats, Ints, compiled, inlined
from market.calendar import Timeline, days
from market.revenue import Revenue

NO_HINGES = Hinges(*np.zeros((4, 0)))
NO_CAPS = np.zeros((0, 2))


class Storage(NamedTuple):
    """The battery's band and its efficiencies η_c and η_d, as compiled code takes them."""

    min_mwh: float
    max_mwh: float
    charge_efficiency: float
    discharge_efficiency: float

    @classmethod
    def of(cls, battery: Battery) -> "Storage":
        efficiencies = battery.charge_efficiency, battery.discharge_efficiency
        return cls(*map(float, (battery.min_mwh, battery.max_mwh, *efficiencies)))

    def flow_mwh(self, drawn_mwh: Floats) -> Floats:
        """The AC flows that draw these energies from storage."""
        discharged, charged = np.maximum(drawn_mwh, 0), np.minimum(drawn_mwh, 0)
        return discharged * self.discharge_efficiency + charged / self.charge_efficiency

    def drawn_mwh(self, flow_mwh: Floats) -> Floats:
        discharged, charged = np.maximum(flow_mwh, 0), np.minimum(flow_mwh, 0)
        return discharged / self.discharge_efficiency + charged * self.charge_efficiency


class Intervals(NamedTuple):
    """The layers of `Problem.table`, each with a row a scenario and a column an interval."""

    charge_mwh: Floats  # C; these six are an `Envelope`
    discharge_mwh: Floats  # D
    least_mwh: Floats  # G⁻
    most_mwh: Floats  # G⁺
    floor_mwh: Floats  # F⁻
    ceiling_mwh: Floats  # F⁺
    available_mwh: Floats  # A
    load_mwh: Floats  # L
    output_price: Floats  # ρ, per MWh of output
    put_cost: Floats  # a, per MWh put into storage
    draw_cost: Floats  # b, per MWh drawn from it
    burn_cost: Floats  # β, added to b
    spare_mwh: Floats  # K, the output that may be curtailed


CHARGE, DISCHARGE, LEAST, MOST, FLOOR, CEILING, AVAILABLE, LOAD = range(8)
OUTPUT_PRICE, PUT_COST, DRAW_COST, BURN_COST, SPARE = range(8, 13)


class Problem(NamedTuple):
    """Run a battery and a plant beside a load, within an envelope, to earn the most (eq. 2).

    Arrays are float64, with a row a scenario. `build` makes one.
    """

    storage: Storage
    rainflow: Hinges  # wear beyond the linear rate, in the first `rainflow_steps` intervals
    terminal: ValueCurve  # V; each field has one row for all scenarios, or a row for each
    weights: Floats  # w
    opening_mwh: Floats  # e₀
    table: Floats  # axes: field of `Intervals`, scenario, interval
    kinks_mwh: Floats  # with `prices`, R in `pieces`, counted from its first kink
    prices: Floats
    penalty: float  # P, per MWh and interval outside the floor and the ceiling
    rainflow_steps: int
    may_curtail: bool
    draw_caps: Floats  # a row a day, if cycles are capped: (its last interval + 1, MWh to draw)

    @classmethod
    def build(
        cls,
        site: Site,
        hours: Floats | float,
        available_mwh: Floats,
        revenue: Revenue,
        *,
        load_mwh: Floats | float = 0.0,
        envelope: Envelope | None = None,
        opening_mwh: Floats | float | None = None,
        weights: Floats | None = None,
        wear: float | None = None,
        rainflow: Hinges | None = None,
        rainflow_steps: int | None = None,
        terminal: ValueCurve = WORTHLESS,
        draw_caps: Floats = NO_CAPS,
    ) -> "Problem":
        """Make a problem in intervals of `hours`. Inputs broadcast to `available_mwh`'s shape.

        By default the battery opens at its lowest level, the envelope is the site's own, and `wear`
        per MWh that stored energy moves is a full cycle's mean rate. `rainflow` takes the place of
        that rate, in all intervals or in the first `rainflow_steps`.
        """
        storage = Storage.of(site.battery)
        scenarios, steps = shape = (1, *np.shape(available_mwh))[-2:]
        kinks, prices = pieces(revenue, shape)
        table, opening = np.empty((len(Intervals._fields), *shape)), np.empty(scenarios)
        opening[:] = storage.min_mwh if opening_mwh is None else opening_mwh
        bounds = envelope or site.envelope(hours, load_mw=load_mwh / hours)
        for layer, values in enumerate((*bounds, available_mwh, load_mwh, revenue.output_price)):
            table[layer] = values
        rate: Any = wear_per_mwh(site.battery) if wear is None else wear
        hinged = 0 if rainflow is None else rainflow_steps or steps
        if rainflow is not None:  # Its hinge of depth zero is a linear rate.
            rate = np.where(np.arange(steps) < hinged, rainflow.rate[0], rate)
        table[PUT_COST] = rate + revenue.charge_cost / storage.charge_efficiency
        table[DRAW_COST] = rate + revenue.discharge_cost * storage.discharge_efficiency
        penalty = complete(storage[:], opening, table, kinks, prices, site.curtailment)
        return cls(
            storage,
            NO_HINGES if rainflow is None else Hinges(*(values[1:] for values in rainflow)),
            terminal.in_rows(),
            np.full(scenarios, 1 / scenarios) if weights is None else weights,
            opening,
            table,
            kinks,
            prices,
            penalty,
            hinged,
            site.curtailment,
            draw_caps,
        )

    @property
    def intervals(self) -> Intervals:
        return Intervals(*self.table)

    def during(self, steps: Ints) -> "Problem":
        """The problem cut to the intervals `steps`, in that order, with no cap on cycles."""
        return self._replace(
            table=self.table.take(steps, 2),
            kinks_mwh=self.kinks_mwh.take(steps, 1),
            prices=self.prices.take(steps, 1),
            draw_caps=NO_CAPS,
        )


class Schedule(NamedTuple):
    """A solution, with a row a scenario and a column an interval. Discharge is positive."""

    battery_mwh: Floats
    curtailed_mwh: Floats
    stored_mwh: Floats
    delivered_mwh: Floats


def with_impact(
    revenue: Revenue,
    position_mwh: Any,
    impact_per_mw: Any,
    site: Site,
    hours: Any,
    price: Any = None,
) -> Revenue:
    """Less what a trade or an imbalance beyond the position loses by moving its own price."""
    if not np.count_nonzero(impact_per_mw):
        return revenue
    reach_mw = min(site.export_limit_mw, site.capacity_mw / 2 + site.battery.discharge_mw)
    size = float(np.abs(revenue.price if price is None else price).mean())
    reach_mwh = max(reach_mw, site.battery.charge_mw) * float(np.mean(hours))
    return revenue.moved(position_mwh, impact_per_mw / hours, reach_mwh, size)


def pieces(revenue: Revenue, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """By scenario and interval: the rising kinks, and the falling prices before and after each."""
    given = revenue.kinks or ((0.0, 0.0),)
    kinks, prices = np.empty((*shape, len(given))), np.empty((*shape, len(given) + 1))
    prices[..., -1] = revenue.price
    for k, (at_mwh, drop) in enumerate(given):
        kinks[..., k], prices[..., k] = at_mwh, drop
    _sort(kinks, prices)
    return kinks, prices


@compiled
def _sort(kinks: Floats, prices: Floats) -> None:
    """Put the kinks in order, and turn the drop in price at each into the price before it."""
    for s, t in np.ndindex(kinks.shape[:2]):
        for k in range(1, kinks.shape[2]):
            while k and kinks[s, t, k] < kinks[s, t, k - 1]:
                kinks[s, t, k], kinks[s, t, k - 1] = kinks[s, t, k - 1], kinks[s, t, k]
                prices[s, t, k], prices[s, t, k - 1] = prices[s, t, k - 1], prices[s, t, k]
                k -= 1
        for k in range(kinks.shape[2] - 1, -1, -1):
            prices[s, t, k] += prices[s, t, k + 1]


@inlined
def burn_cost(storage: Storage, lowest_price: float, both_costs: float) -> float:
    """β of eq. 3, per MWh drawn: just enough that charging while discharging does not pay."""
    burnt = 1 / storage.charge_efficiency - storage.discharge_efficiency
    return max(-lowest_price * burnt - both_costs, 0.0)


@compiled
def complete(
    ratings: Any, opening: Floats, table: Floats, kinks: Floats, prices: Floats, may_curtail: bool
) -> float:
    """`complete_interval` throughout; returns the penalty P.

    In numpy this would take longer than solving a small problem.
    """
    storage, dearest = Storage(*ratings), 0.0
    for s, t in np.ndindex(kinks.shape[:2]):
        own = complete_interval(storage, opening, table, kinks, prices, may_curtail, s, t)
        dearest = max(dearest, own)
    return 1 + 4 * dearest


@inlined
def complete_interval(
    storage: Storage,
    opening: Floats,
    table: Floats,
    kinks: Floats,
    prices: Floats,
    may_curtail: bool,
    s: int,
    t: int,
) -> float:
    """Make the bounds admit an idle battery, and fill in β and K (eq. 3).

    Returns the most that a MWh in store can be worth there.
    """
    (low, high, into, out_of), count = storage, kinks.shape[2]
    span = max(high, opening[s]) - min(low, opening[s])
    net = table[AVAILABLE, s, t] - table[LOAD, s, t]
    table[CHARGE, s, t] = min(max(table[CHARGE, s, t], 0.0), span / into)
    table[DISCHARGE, s, t] = min(max(table[DISCHARGE, s, t], 0.0), span * out_of)
    table[MOST, s, t] = most = max(table[MOST, s, t], -table[LOAD, s, t])
    table[LEAST, s, t] = min(table[LEAST, s, t], net, most)
    table[FLOOR, s, t] = floor = min(max(table[FLOOR, s, t], low), high)
    table[CEILING, s, t] = max(min(table[CEILING, s, t], high), floor)
    for k in range(count):
        # A price beyond the export limit is never paid, and must not count as lowest.
        if kinks[s, t, k] > most + 1e-9:
            prices[s, t, k + 1] = prices[s, t, k]
    lowest, paid = prices[s, t, count], table[OUTPUT_PRICE, s, t]
    costs = table[PUT_COST, s, t] + table[DRAW_COST, s, t]
    table[BURN_COST, s, t] = burn_cost(storage, lowest, costs)
    forced = max(net - most, 0.0) if lowest + paid >= 0 else 0.0
    table[SPARE, s, t] = table[AVAILABLE, s, t] if may_curtail else forced
    return float(max(abs(prices[s, t, 0]), abs(lowest), abs(paid)) / into + abs(costs) / 2)


def draw_caps(
    battery: Battery, timeline: Timeline, rows: Sequence[int], drawn_today_mwh: float
) -> Floats:
    """`Problem.draw_caps` for steps that start at `rows`, after `drawn_today_mwh` on their day."""
    if battery.max_cycles_per_day is None:
        return NO_CAPS
    covered = days(timeline.day_of(rows[0]), timeline.day_of(rows[-1]))
    ends = [bisect_left(rows, timeline.rows(day).stop) for day in covered]
    caps = np.column_stack([ends, np.full(len(ends), battery.daily_draw_mwh)])
    caps[0, 1] = max(caps[0, 1] - drawn_today_mwh, 0)
    return caps

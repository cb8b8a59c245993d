"""The dispatch problem that both engines solve. docs/methods.md gives its equations."""

from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from controller.dispatch.value_curve import WORTHLESS, ValueCurve
from controller.plant.ageing import Hinges
from controller.plant.battery import Battery
from controller.plant.envelope import Envelope
from controller.plant.site import Site
from market.arrays import Floats, Ints, compiled
from market.calendar import Timeline, days
from market.tariff import Revenue

NO_HINGES = Hinges(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0))
NO_CAPS = np.zeros((0, 2))


class Limits(NamedTuple):
    """A site's ratings over one interval, as plain numbers. An `Envelope` may be tighter."""

    min_mwh: float
    max_mwh: float
    rated_mwh: float
    charge_efficiency: float
    discharge_efficiency: float
    least_mwh: float
    most_mwh: float
    may_curtail: bool
    # Where one way has less than `rated_mwh`.
    charge_cap_mwh: float = np.inf
    discharge_cap_mwh: float = np.inf

    @classmethod
    @lru_cache(maxsize=64)
    def of(cls, site: Site, step_h: float, may_curtail: bool = True) -> "Limits":
        battery, bounds = site.battery, site.envelope(step_h)
        return cls(
            float(battery.min_mwh),
            float(battery.max_mwh),
            float(max(bounds.charge_mwh, bounds.discharge_mwh)),
            float(battery.charge_efficiency),
            float(battery.discharge_efficiency),
            float(bounds.least_mwh),
            float(bounds.most_mwh),
            site.curtailment and may_curtail,
            float(bounds.charge_mwh),
            float(bounds.discharge_mwh),
        )

    @property
    def envelope(self) -> Envelope:
        return Envelope(
            min(self.rated_mwh, self.charge_cap_mwh),
            min(self.rated_mwh, self.discharge_cap_mwh),
            self.least_mwh,
            self.most_mwh,
            self.min_mwh,
            self.max_mwh,
        )

    def flow_mwh(self, drawn_mwh: Floats) -> Floats:
        """The AC flows that draw these energies from storage."""
        discharged, charged = np.maximum(drawn_mwh, 0), np.minimum(drawn_mwh, 0)
        return discharged * self.discharge_efficiency + charged / self.charge_efficiency

    def drawn_mwh(self, flow_mwh: Floats) -> Floats:
        discharged, charged = np.maximum(flow_mwh, 0), np.minimum(flow_mwh, 0)
        return discharged / self.discharge_efficiency + charged * self.charge_efficiency

    def spare_mwh(
        self, available_mwh: Floats, most_mwh: Floats | float, lowest_price: Floats | float = 0.0
    ) -> Floats:
        """How much may be curtailed: all of it, or only what the export limit forces."""
        if self.may_curtail:
            return available_mwh
        return np.maximum(available_mwh - most_mwh, 0) * (lowest_price >= 0)

    def draw_cost(
        self, lowest_price: Floats, discharge_cost: Floats, wear: Floats | float
    ) -> Floats:
        """The cost per MWh drawn from storage, raised where burning energy would otherwise pay."""
        burnt = 1 / self.charge_efficiency - self.discharge_efficiency
        usual = wear + discharge_cost * self.discharge_efficiency
        return np.maximum(usual, -lowest_price * burnt - wear)


class Problem(NamedTuple):
    """Run a battery within an envelope, to earn the most from a concave reward for delivery.

    Arrays are float64, a row a scenario and a column an interval; kinks and prices are those of
    `Revenue`. Two stated rules keep the problem concave at negative prices. Discharging is
    charged just enough that burning energy in the losses never pays. And a plant that may not
    curtail counts on paying the price for all its output, even what the export limit cuts off.
    """

    limits: Limits
    stored_mwh: float
    weights: Floats
    available_mwh: Floats
    kinks_mwh: Floats
    prices: Floats
    discharge_cost: Floats  # per MWh discharged, on the AC side
    bounds_mwh: Floats  # one such array for each field of `Envelope`
    penalty: float  # per MWh and interval outside the soft bounds
    wear_per_mwh: float  # per MWh that stored energy moves, either way
    first_wear: Hinges  # replaces that rate in the first interval, unless empty
    terminal: ValueCurve
    draw_caps: Floats  # a row a day, if cycles are capped: (its last interval + 1, MWh to draw)

    @classmethod
    def build(
        cls,
        limits: Limits,
        stored_mwh: float,
        available_mwh: Floats,
        revenue: Revenue,
        *,
        weights: Floats | None = None,
        envelope: Envelope | None = None,
        wear_per_mwh: float = 0.0,
        first_wear: Hinges = NO_HINGES,
        terminal: ValueCurve = WORTHLESS,
        draw_caps: Floats = NO_CAPS,
    ) -> "Problem":
        """Broadcast to the shape of `available_mwh`, and put the soft bounds before profit."""
        available_mwh = np.array(available_mwh, float, order="C", ndmin=2)
        scenarios, _ = shape = available_mwh.shape
        count = revenue.kinks_mwh.shape[-1]
        kinks, prices = np.empty((*shape, count)), np.empty((*shape, count + 1))
        cost, bounds = np.empty(shape), np.empty((len(Envelope._fields), *shape))
        kinks[...], prices[...], cost[...], _ = revenue
        for row, bound in enumerate(envelope or limits.envelope):
            bounds[row] = bound
        # Wear that is refunded on discharging is a cost of charging alone.
        if levy := revenue.charge_cost / limits.charge_efficiency:
            cost -= levy / limits.discharge_efficiency
        wear_per_mwh = float(wear_per_mwh + levy)
        dearest = _tidy(bounds, available_mwh, limits.min_mwh, limits.max_mwh, kinks, prices, cost)
        return cls(
            limits,
            float(stored_mwh),
            _equal_weights(scenarios) if weights is None else weights,
            available_mwh,
            kinks,
            prices,
            cost,
            bounds,
            1 + 4 * (dearest / limits.charge_efficiency + wear_per_mwh),
            wear_per_mwh,
            first_wear,
            terminal,
            draw_caps,
        )

    @property
    def envelope(self) -> Envelope:
        return Envelope(*self.bounds_mwh)

    def narrowed(self, rows: slice | Ints, stored_mwh: float, end: ValueCurve) -> "Problem":
        """Some of its scenarios, from another opening level and towards another end."""
        return self._replace(
            stored_mwh=float(stored_mwh),
            weights=self.weights[rows],
            available_mwh=self.available_mwh[rows],
            kinks_mwh=self.kinks_mwh[rows],
            prices=self.prices[rows],
            discharge_cost=self.discharge_cost[rows],
            bounds_mwh=np.ascontiguousarray(self.bounds_mwh[:, rows]),
            terminal=end,
        )


@lru_cache(maxsize=16)
def _equal_weights(scenarios: int) -> Floats:
    return np.full(scenarios, 1 / scenarios)


@compiled
def _tidy(
    bounds: Floats,
    available: Floats,
    low: float,
    high: float,
    kinks: Floats,
    prices: Floats,
    costs: Floats,
) -> float:
    """Make the bounds admit an idle battery and lie in order; return the largest price or cost.

    In numpy this would take longer than solving a small problem.
    """
    charge, discharge, least, most, floor, ceiling = bounds
    dearest, (scenarios, steps, count) = 0.0, kinks.shape
    for s in range(scenarios):
        for t in range(steps):
            charge[s, t], discharge[s, t] = max(charge[s, t], 0.0), max(discharge[s, t], 0.0)
            most[s, t] = max(most[s, t], 0.0)
            least[s, t] = min(least[s, t], available[s, t], most[s, t])
            floor[s, t] = min(max(floor[s, t], low), high)
            ceiling[s, t] = max(min(ceiling[s, t], high), floor[s, t])
            largest = max(abs(prices[s, t, 0]), abs(costs[s, t]))
            for k in range(count):
                # A price beyond the export limit is never paid, and must not count as lowest.
                if kinks[s, t, k] > most[s, t] + 1e-9:
                    prices[s, t, k + 1] = prices[s, t, k]
                largest = max(largest, abs(prices[s, t, k + 1]))
            dearest = max(dearest, largest)
    return dearest


def draw_caps(battery: Battery, timeline: Timeline, rows: range, drawn_today_mwh: float) -> Floats:
    """`Problem.draw_caps` for a horizon whose first day has had `drawn_today_mwh` already."""
    if battery.max_cycles_per_day is None:
        return NO_CAPS
    covered = days(timeline.day_of(rows[0]), timeline.day_of(rows[-1]))
    ends = [min(timeline.rows(day).stop, rows.stop) - rows.start for day in covered]
    caps = np.column_stack([ends, np.full(len(ends), battery.daily_draw_mwh)])
    caps[0, 1] = max(caps[0, 1] - drawn_today_mwh, 0)
    return caps


class Move(NamedTuple):
    """The first interval's battery flow, and the expected reward of the whole horizon."""

    battery_mwh: float
    objective: float


class Engine(Protocol):
    def first_move(self, problem: Problem) -> Move:
        """The best flow that is common to all scenarios; later ones may differ by scenario."""
        ...

    def moves_at(self, problem: Problem, prices: Floats) -> Floats:
        """The best first flow if the battery alone could trade at each of these prices now."""
        ...


class SolverError(RuntimeError):
    """An optimisation gave no answer. `data` holds its inputs, for the run to save."""

    def __init__(self, status: str, data: dict[str, Floats]) -> None:
        super().__init__(status)
        self.data = data

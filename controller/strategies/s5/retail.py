"""S5 on a retail tariff: it holds the import to a level, and trades what that leaves free."""

import math
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np

from controller.dispatch.engines import Engine
from controller.dispatch.kernel import values_from
from controller.dispatch.problem import draw_caps
from controller.dispatch.retail import Supply, lowest_level, retail_problem
from controller.dispatch.shaving import chargeable_mwh, floors, holdable, ratings
from controller.dispatch.value_curve import WORTHLESS, ValueCurve
from controller.long_run.peak_levels import (
    LEVELS,
    Stake,
    counted,
    mean_prices,
    planned_tariff,
    stakes,
)
from controller.long_run.sdp import storage_levels
from controller.plant.ageing import wear_per_mwh
from controller.plant.outages import expected_availability
from controller.plant.site import Command, Site
from controller.strategy import Situation
from forecasting.fitting.cache import FitCache
from forecasting.load.prices import expected_values, later_values
from forecasting.load.scenarios import PATHS, Paths
from market.arrays import Bools, Floats
from market.calendar import DAY
from market.known import Known
from market.retail import Retail

LATE_PRICES = "today's prices were late: those of the day before"
# A level is given up once the chance of holding it falls under this.
_HOPE = 0.25
# Energy that is kept back for a peak forgoes about this part of the best cycle in sight.
_RENT = 0.7
_LATER_DAYS, _STORAGE_LEVELS = 5, 17


class _Horizon(NamedTuple):
    """What stays the same until new prices come out. Arrays run over `rows`, from midnight."""

    rows: range
    bought: Floats
    sold: Floats
    stakes: list[Stake]
    counts: Bools
    grids_mwh: Floats
    costs: Floats
    prices: Floats  # per MW of each stake
    rent: float
    terminal: ValueCurve


@dataclass(frozen=True)
class RetailController:
    """`site` is as configured. Without `looks_ahead`, energy left at the horizon is worthless."""

    engine: Engine
    site: Site
    retail: Retail
    scenarios: int
    looks_ahead: bool = True
    _recent: FitCache = field(default_factory=lambda: FitCache(6), compare=False, repr=False)

    def command(self, situation: Situation) -> Command:
        known, site, state = situation.known, situation.site, situation.state
        timeline, today, step_h = known.timeline, known.today, known.timeline.step_h
        last_day = today + DAY * (known.now >= timeline.calendar.results(today + DAY))
        last_day = min(last_day, site.period[1]) if site.period else last_day
        ahead = self._recent.get(known.edition, lambda: self._horizon(situation, last_day))
        done, rows = known.row - ahead.rows.start, range(known.row, ahead.rows.stop)
        bought, sold = ahead.bought[done:], ahead.sold[done:]
        # Output is curtailed where taking from the grid pays, or else where feeding it costs.
        most_mwh = -math.inf if max(bought[0], sold[0]) < 0 else 0.0 if sold[0] < 0 else math.inf
        if not (site.battery.usable_mwh and site.battery.discharge_mw):
            return Command(curtail_above_mwh=max(most_mwh, 0.0))
        assert situation.loads is not None
        paths = situation.loads.paths(known, last_day)
        if paths.fallback and not done:
            situation.note(paths.fallback)
        level_mwh, kept_mwh = self._shaving(situation, ahead, paths)
        count = min(self.scenarios, PATHS)
        problem = retail_problem(
            site,
            step_h,
            Supply(paths.power_mw * step_h, paths.load_mw[:count] * step_h, bought, sold),
            level_mwh,
            self.retail.battery_exports,
            expected_availability(known, rows),
            kept_mwh,
            opening_mwh=state.stored_mwh,
            terminal=ahead.terminal,
            draw_caps=draw_caps(site.battery, timeline, rows, state.drawn_today_mwh),
        )
        # The load of this interval will be seen, so no scenario of it bounds the move.
        problem.intervals.discharge_mwh[:, 0] = site.battery.discharge_mw * step_h
        prices = np.array([min(sold[0], bought[0]), bought[0], min(bought[0], 0.0)])
        exporting, importing, spilling = self.engine.moves_at(problem, prices).tolist()
        if site.curtailment and sold[0] < 0:
            exporting = spilling
        if not self.retail.battery_exports:
            exporting = min(exporting, 0.0)
        peak_mwh = float(level_mwh[0])
        return Command(0.0, exporting, importing, most_mwh, min(spilling, 0.0), peak_mwh=peak_mwh)

    def _shaving(
        self, situation: Situation, ahead: _Horizon, paths: Paths
    ) -> tuple[Floats, Floats | float]:
        """By interval, the import to keep under, and the energy to keep for that."""
        known, site, state = situation.known, situation.site, situation.state
        step_h, counts = known.timeline.step_h, ahead.counts[:, known.row - ahead.rows.start :]
        if not counts.any():
            return np.full(counts.shape[1], np.inf), 0.0
        today, counts = known.today.isoformat(), counts.copy()
        seen_mw = (state.peaks_mw.get(s.charge.name, {}).get(today, 0.0) for s in ahead.stakes)
        levels_mwh = step_h * np.array(
            [
                s.level_mw(mw * (known.row in s.rows))
                for s, mw in zip(ahead.stakes, seen_mw, strict=True)
            ]
        )
        net_mwh, battery = (paths.load_mw - paths.power_mw) * step_h, ratings(site, step_h)
        source = chargeable_mwh(site, paths.power_mw * step_h, net_mwh.shape)
        left_mwh = min(max(state.stored_mwh - site.battery.min_mwh, 0.0), battery[0])
        held = holdable(net_mwh, source, counts, levels_mwh, ahead.prices, left_mwh, battery)
        for n in np.flatnonzero(paths.weights @ (held == levels_mwh) < _HOPE):
            rank = held[:, n].argsort()
            levels_mwh[n] = held[rank[paths.weights[rank].cumsum().searchsorted(_HOPE)], n]
        curves = ahead.grids_mwh, ahead.costs
        kept_mwh = floors(
            net_mwh, source, paths.weights, counts, levels_mwh, *curves, ahead.rent, battery
        )
        return lowest_level(counts, levels_mwh), kept_mwh

    def _horizon(self, situation: Situation, last_day: date) -> _Horizon:
        known, battery = situation.known, self.site.battery
        timeline, today = known.timeline, known.today
        midnight = known.earlier(timeline.calendar.instant(today))
        retail, at_stake = self._recent.get(
            (midnight.edition, today), lambda: self._at_midnight(situation, midnight)
        )
        rows = timeline.span(today, last_day)
        if any(np.isnan(known.values(c, timeline.rows(today))).any() for c in retail.columns):
            situation.note(LATE_PRICES)
        bought, sold = retail.prices(timeline, rows, lambda c: expected_values(known, c, rows))
        counts = np.array([counted(s.charge, s.rows, timeline, rows) for s in at_stake], bool)
        terminal = situation.terminal(last_day)
        if terminal is WORTHLESS and self.looks_ahead and battery.usable_mwh:
            terminal = self._terminal(situation, retail, at_stake, last_day)
        cheapest = np.minimum(bought, sold if self.site.capacity_mw else np.inf).min()
        gain = bought.max() * battery.discharge_efficiency - cheapest / battery.charge_efficiency
        rent = max(gain - 2 * wear_per_mwh(battery), 0.0) * _RENT + 0.02 * np.abs(bought).mean()
        return _Horizon(
            rows,
            bought,
            sold,
            at_stake,
            counts.reshape(-1, len(rows)),
            np.reshape([s.grid_mw for s in at_stake], (-1, LEVELS)) * timeline.step_h,
            np.reshape([s.costs for s in at_stake], (-1, LEVELS)),
            np.array([mean_prices([s.charge], s.grid_mw[-1])[0] for s in at_stake]),
            float(rent),
            terminal,
        )

    def _at_midnight(self, situation: Situation, known: Known) -> tuple[Retail, list[Stake]]:
        if not self.site.battery.usable_mwh:
            return self.retail, []
        assert situation.loads is not None
        retail = planned_tariff(known, self.site, self.retail)
        return retail, stakes(known, self.site, retail, situation.loads, situation.state.peaks_mw)

    def _terminal(
        self, situation: Situation, retail: Retail, at_stake: list[Stake], day: date
    ) -> ValueCurve:
        """The worth of energy when `day` ends, over scenarios of the days after it."""
        assert situation.loads is not None
        known, timeline = situation.known, situation.known.timeline
        first, last, step_h = day + DAY, day + _LATER_DAYS * DAY, timeline.step_h
        rows = timeline.span(first, last)
        load_mw, power_mw = situation.loads.later(known, first, last)
        prices = retail.prices(
            timeline, rows, lambda column: later_values(known, column, first, last, len(load_mw))
        )
        latest = list({stake.charge.name: stake for stake in at_stake}.values())
        counts = np.array([stake.charge.counts(timeline, rows) for stake in latest], bool)
        levels_mwh = np.array([stake.level_mw(0.0) for stake in latest]) * step_h
        supply = Supply(power_mw * step_h, load_mw * step_h, *prices)
        level_mwh = lowest_level(counts.reshape(-1, len(rows)), levels_mwh)
        worth = float(np.quantile(supply.bought, 0.25))
        problem = retail_problem(
            self.site,
            step_h,
            supply,
            level_mwh,
            retail.battery_exports,
            terminal=ValueCurve.flat(worth),
        )
        stored_mwh = storage_levels(self.site.battery, _STORAGE_LEVELS)
        return ValueCurve.through(stored_mwh, values_from(problem, stored_mwh).mean(axis=0))

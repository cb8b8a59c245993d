"""What a peak today would cost in the end, given the days of its period that are still to come."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from controller.dispatch.kernel import schedules
from controller.dispatch.retail import Supply, lowest_level, retail_problem
from controller.dispatch.shaving import chargeable_mwh, holdable, ratings
from controller.plant.ageing import wear_per_mwh
from controller.plant.site import Site
from forecasting.load.scenarios import LoadScenarios
from market.arrays import Bools, Floats
from market.billing import Period, periods
from market.calendar import DAY, Timeline
from market.known import Known
from market.peaks import DailyPeaks, PeakCharge
from market.retail import Retail
from market.table import LOAD

LEVELS = 64
_TRIED, _TRIAL_DAYS = 8, 21
# No controller uses all of the energy as well as foresight does.
_USED = 0.9


@dataclass
class Stake:
    """One charge in one period. `totals[p, l]` is the cost to expect, if today peaks at
    `grid_mw[p]` and later days are held to `grid_mw[l]` where they can be."""

    charge: PeakCharge
    rows: range
    grid_mw: Floats
    totals: Floats
    costs: Floats = field(init=False)  # of today's peak, with the best level for later

    def __post_init__(self) -> None:
        self.costs = self.totals.min(axis=1)

    def level_mw(self, today_mw: float) -> float:
        """What to hold the import to, after this peak today. Of equal levels, the highest."""
        order, reached = np.arange(LEVELS), self.grid_mw.searchsorted(today_mw + 1e-9) - 1
        totals = self.totals[np.maximum(order, reached), order]
        return max(today_mw, float(self.grid_mw[totals <= totals.min() + 1e-6][-1]))


class _Standing(NamedTuple):
    """A charge's period, its highest daily peaks before today, and the least that it bills."""

    charge: PeakCharge
    period: Period
    highest_mw: list[float]
    floor_mw: float

    @property
    def free_mw(self) -> float:
        return max(self.floor_mw, self.highest_mw[0])


def past_supply(known: Known, retail: Retail, day_count: int) -> tuple[range, Supply]:
    """The days before today, with holes as zero."""
    timeline = known.timeline
    rows = timeline.span(known.today - day_count * DAY, known.today - DAY)
    rows = rows[min(max(-rows.start, 0), len(rows) - 1) :]

    def values(column: str) -> Floats:
        return np.nan_to_num(known.values(column, rows))

    available_mwh, load_mwh = (values(column) * timeline.step_h for column in ("power_mw", LOAD))
    return rows, Supply(available_mwh, load_mwh, *retail.prices(timeline, rows, values))


def planned_tariff(known: Known, site: Site, retail: Retail) -> Retail:
    """At the tier of the last month's use, and the pair of the last year's under a shaved peak."""
    if not any(c.pairs for c in retail.peaks) and not any(b.tiers for b in retail.imports.bands):
        return retail
    has_pairs, step_h = any(c.pairs for c in retail.peaks), known.timeline.step_h
    available_mwh, load_mwh, *_ = past_supply(known, retail, 365 if has_pairs else 30)[1]
    net_mwh, battery = (load_mwh - available_mwh)[None], ratings(site, step_h)
    source, always = chargeable_mwh(site, available_mwh, net_mwh.shape), np.isfinite(net_mwh)
    peak_mwh = holdable(net_mwh, source, always, np.zeros(1), np.ones(1), battery[0], battery)
    return retail.at_use(net_mwh.clip(0).mean() / step_h, peak_mwh.item() / step_h)


def stakes(
    known: Known, site: Site, retail: Retail, loads: LoadScenarios, peaks: DailyPeaks
) -> list[Stake]:
    """For every charge's periods that today or tomorrow lies in, as they stand at midnight."""
    timeline, today, step_h = known.timeline, known.today, known.timeline.step_h
    standings = [
        _standing(charge, period, timeline, peaks, today, site.period[0] if site.period else today)
        for charge in retail.peaks
        for period in periods(timeline, timeline.span(today, today + DAY), charge.term)
        if charge.counts(timeline, period.rows).any()
        and timeline.day_of(period.rows.start).month in charge.billed_in
    ]
    if not standings:
        return []
    last = timeline.day_of(max(each.period.rows[-1] for each in standings))
    rows = timeline.span(today, last)
    load_mwh, available_mwh = (mw * step_h for mw in loads.later(known, today, last))
    net_mwh, (usable_mwh, *others) = load_mwh - available_mwh, ratings(site, step_h)
    top_mw = max(1.2 * net_mwh.max() / step_h, 1e-6) + site.battery.power_mw
    counts = np.array(
        [counted(each.charge, each.period.rows, timeline, rows) for each in standings]
    )
    forced_mw = (
        holdable(
            net_mwh,
            chargeable_mwh(site, available_mwh, net_mwh.shape),
            counts,
            np.array([each.free_mw for each in standings]) * step_h,
            mean_prices([each.charge for each in standings], top_mw),
            _USED * usable_mwh,
            (_USED * usable_mwh, *others),
        )
        / step_h
    )
    found, (trial_rows, trial) = [], past_supply(known, retail, _TRIAL_DAYS)
    in_trial = np.array([each.charge.counts(timeline, trial_rows) for each in standings])
    for n, each in enumerate(standings):
        grid_mw = _grid(each, forced_mw[:, n], top_mw)
        tried_mw = np.tile(np.median(forced_mw, axis=0), (_TRIED, 1))
        tried_mw[:, n] = grid_mw[np.linspace(0, LEVELS - 1, _TRIED).astype(int)]
        if each.charge.steps:
            tried_mw[:, n] = _with_steps(tried_mw[:, n], each.charge)
        own = [other.charge is not each.charge or other is each for other in standings]
        level_mwh = lowest_level(in_trial[own], tried_mw[:, own] * step_h)
        running = _running_costs(site, step_h, retail, trial, level_mwh)
        running *= counts[n].sum() / max(in_trial[n].sum(), 1)
        days_left = (timeline.day_of(each.period.rows[-1]) - today).days
        running = np.interp(grid_mw, tried_mw[:, n], np.minimum.accumulate(running))
        totals = _totals(each, grid_mw, forced_mw[:, n], running, days_left)
        found.append(Stake(each.charge, each.period.rows, grid_mw, totals))
    return found


def counted(charge: PeakCharge, period: range, timeline: Timeline, rows: range) -> Bools:
    """Which of `rows` can set the peak of one period."""
    order = np.arange(rows.start, rows.stop)
    return charge.counts(timeline, rows) & (order >= period.start) & (order < period.stop)


def mean_prices(charges: Sequence[PeakCharge], top_mw: float) -> Floats:
    """Per MW of each charge, from no peak up to a high one."""
    return np.array([max((c.fee(top_mw) - c.fee(0.0)) / top_mw, 1e-6) for c in charges])


def _standing(
    charge: PeakCharge,
    period: Period,
    timeline: Timeline,
    peaks: DailyPeaks,
    today: date,
    first: date,
) -> _Standing:
    count, own = charge.highest_days, peaks.get(charge.name, {})

    def highest(label: str) -> list[float]:
        found = [mw for day, mw in own.items() if day.startswith(label) and day < str(today)]
        return sorted(found + [charge.so_far_mw * str(first).startswith(label)] * count)[-count:]

    before = range(timeline.rows(first).start, period.rows.start if charge.ratchet else 0)
    labels = [month.label for month in periods(timeline, before, "month")]
    earlier = [(int(label[-2:]), sum(highest(label)) / count) for label in labels]
    return _Standing(charge, period, highest(period.label), charge.floor_mw(earlier))


def _grid(standing: _Standing, forced_mw: Floats, top_mw: float) -> Floats:
    """Rising levels, closest where the peak is likely to end, with every step among them."""
    low_mw = max(standing.free_mw, 0.8 * float(forced_mw.min()))
    top_mw = max(top_mw, 1.2 * standing.highest_mw[-1], 1.2 * low_mw)
    grid_mw = low_mw + (top_mw - low_mw) * np.linspace(0, 1, LEVELS) ** 2
    return _with_steps(grid_mw, standing.charge)


def _with_steps(grid_mw: Floats, charge: PeakCharge) -> Floats:
    """Each step takes the place of the level nearest to it."""
    grid_mw = grid_mw.copy()
    for step_mw, _ in charge.steps:
        if grid_mw[0] < step_mw < grid_mw[-1]:
            grid_mw[1 + np.abs(grid_mw[1:] - step_mw).argmin()] = step_mw
    return grid_mw


def _running_costs(
    site: Site, step_h: float, retail: Retail, supply: Supply, level_mwh: Floats
) -> Floats:
    """What energy and wear would have cost over past days, under each row of levels."""
    battery = site.battery
    half_mwh = battery.min_mwh + battery.usable_mwh / 2
    problem = retail_problem(
        site, step_h, supply, level_mwh, retail.battery_exports, opening_mwh=half_mwh
    )
    plan = schedules(problem)
    moved_mwh = np.abs(np.diff(plan.stored_mwh, prepend=half_mwh)).sum(axis=1)
    return np.asarray(supply.cost(plan.delivered_mwh) + wear_per_mwh(battery) * moved_mwh)


def _totals(
    standing: _Standing, grid_mw: Floats, forced_mw: Floats, running: Floats, days_left: int
) -> Floats:
    """Eq. 9. Later days peak at their level, or at what the battery is forced up to."""
    charge, count = standing.charge, standing.charge.highest_days
    daily: list[Any] = [
        *standing.highest_mw,
        grid_mw[:, None],
        *[grid_mw] * min(count, max(days_left, 1)),
    ]
    peak_mw = np.sort(np.broadcast_arrays(*daily), axis=0)[-count:].mean(axis=0)
    fees = charge.fee(np.maximum(peak_mw, standing.floor_mw))
    if ratchet := charge.ratchet:
        carried_mw = np.maximum(ratchet.share * peak_mw[..., None], forced_mw[::4])
        counts = int(standing.period.label[-2:]) in ratchet.set_in
        fees += counts * ratchet.months * charge.fee(carried_mw).mean(axis=-1)
    reached = grid_mw.searchsorted(forced_mw - 1e-9).clip(max=LEVELS - 1)
    ends = np.maximum(np.arange(LEVELS)[:, None], reached)
    # A forced level serves the days after it, which are half of them on average.
    return np.asarray((fees + running / 2)[:, ends].mean(axis=-1) + running / 2)

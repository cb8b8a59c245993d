"""S5's problem for the fast kernel: the rest of the cleared days, from some interval on."""

import numpy as np

from controller.dispatch.problem import Limits, Problem, draw_caps
from controller.plant.ageing import wear_per_mwh
from controller.plant.envelope import Envelope
from controller.strategies.s5.prospect import Prospect, Stance
from controller.strategy import Situation, State

# Intraday auctions sell many shallow cycles, which wear little.
_SHALLOW_WEAR_FACTOR = 0.5


def dispatch_problem(
    situation: Situation, stance: Stance, prospect: Prospect, state: State, free_first: bool = False
) -> Problem:
    """With `free_first`, the first interval's flow is bounded by the plant alone."""
    site, timeline = situation.site, situation.known.timeline
    available_mwh, sold_mwh, bounds = prospect.available_mwh, prospect.sold_mwh, prospect.envelope
    if not stance.deliberate:
        # Where no market is open, the battery may only bring delivery nearer to the position.
        discharge_mwh = np.minimum(sold_mwh - available_mwh, bounds.discharge_mwh)
        least_mwh = np.maximum(np.minimum(sold_mwh, available_mwh), bounds.least_mwh)
        free = prospect.open.copy()
        free[0] |= free_first
        np.copyto(discharge_mwh, bounds.discharge_mwh, where=free)
        np.copyto(least_mwh, bounds.least_mwh, where=free)
        bounds = bounds._replace(discharge_mwh=discharge_mwh, least_mwh=least_mwh)
    marginals, toll = stance.marginals(prospect), site.battery.toll_per_mwh / 2
    # One rate of wear serves the whole horizon: a dearer first move would put every discharge off.
    wear = wear_per_mwh(site.battery) - toll
    if situation.markets and situation.markets.intraday:
        # Keeping to the position is priced as shallow, and going beyond it at the full rate.
        wear, extra = _SHALLOW_WEAR_FACTOR * wear, (1 - _SHALLOW_WEAR_FACTOR) * wear
        marginals = marginals.bent(np.minimum(sold_mwh, available_mwh), below=extra)
        marginals = marginals.bent(np.maximum(sold_mwh, available_mwh), above=extra)
    return Problem.build(
        Limits.of(site, timeline.step_h),
        state.stored_mwh,
        available_mwh,
        marginals,
        weights=prospect.weights,
        envelope=bounds,
        wear_per_mwh=wear + toll,
        terminal=situation.terminal(timeline.day_of(prospect.rows[-1])),
        draw_caps=draw_caps(site.battery, timeline, prospect.rows, state.drawn_today_mwh),
    )


def from_row(prospect: Prospect, row: int) -> Prospect:
    done = row - prospect.rows.start
    rows, weights, *arrays, bounds, noise = prospect
    envelope = Envelope(*(b[done:] if np.ndim(b) else b for b in bounds))
    return Prospect._make([rows[done:], weights, *(a[..., done:] for a in arrays), envelope, noise])

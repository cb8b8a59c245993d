"""S5's problem for the fast kernel: the rest of the cleared days, from some interval on."""

import numpy as np

from controller.dispatch.problem import Problem, draw_caps
from controller.plant.ageing import wear_per_mwh
from controller.strategies.s5.inputs import PlanInputs, Settings
from controller.strategy import Situation, State

# Intraday auctions sell many shallow cycles, which wear little.
_SHALLOW_WEAR_FACTOR = 0.5


def dispatch_problem(
    situation: Situation,
    settings: Settings,
    inputs: PlanInputs,
    state: State,
    free_first: int = 0,
) -> Problem:
    """Eq. 2 over `inputs.rows`, from `state`, with linear wear.

    In the `free_first` intervals, the flow may take delivery away from the position.
    """
    site, timeline = situation.site, situation.known.timeline
    net_mwh = inputs.available_mwh - inputs.load_mwh
    sold_mwh = inputs.sold_mwh
    bounds = inputs.envelope
    if not settings.deliberate:
        # Where no market is open, the battery may only bring delivery nearer to the position.
        discharge_mwh = np.minimum(sold_mwh - net_mwh, bounds.discharge_mwh)
        least_mwh = np.maximum(np.minimum(sold_mwh, net_mwh), bounds.least_mwh)
        free = inputs.open.copy()
        free[:free_first] = True
        np.copyto(discharge_mwh, bounds.discharge_mwh, where=free)
        np.copyto(least_mwh, bounds.least_mwh, where=free)
        bounds = bounds._replace(discharge_mwh=discharge_mwh, least_mwh=least_mwh)
    revenue = settings.revenue(inputs, site, timeline.step_h)
    shadow_price = site.battery.shadow_price / 2
    # One rate of wear serves the whole horizon: a dearer first move would put every discharge off.
    wear = wear_per_mwh(site.battery) - shadow_price
    if situation.markets.intraday:
        # Keeping to the position is priced as shallow, and going beyond it at the full rate.
        wear, extra = _SHALLOW_WEAR_FACTOR * wear, (1 - _SHALLOW_WEAR_FACTOR) * wear
        revenue = revenue.bent(np.minimum(sold_mwh, net_mwh), below=extra)
        revenue = revenue.bent(np.maximum(sold_mwh, net_mwh), above=extra)
    return Problem.build(
        site,
        timeline.step_h,
        inputs.available_mwh,
        revenue,
        load_mwh=inputs.load_mwh,
        envelope=bounds,
        opening_mwh=state.stored_mwh,
        weights=inputs.weights,
        wear=wear + shadow_price,
        terminal=situation.terminal(timeline.day_of(inputs.rows[-1])),
        draw_caps=draw_caps(site.battery, timeline, inputs.rows, state.drawn_today_mwh),
    )

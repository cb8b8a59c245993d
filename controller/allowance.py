"""How much imbalance S5 allows itself: less than the plant would have with no battery and no model.

The yardstick bids the published solar forecast, rescaled on the past two weeks. The more of that
allowance S5 has used, the wider the margin that it adds to the cost of imbalance.
"""

from collections.abc import Mapping

import numpy as np

from controller.strategy import Situation
from market.known import SOLAR_FORECASTS, Known

_SHARE = 0.95
_RESCALE_DAYS = 14
_OPENING_MARGIN, _LEAST_MARGIN, _MOST_MARGIN = 0.8, 0.25, 4.0
# Overdrawing by this many days' allowance widens the margin by 1.
_PATIENCE_DAYS = 15


def reviewed(situation: Situation) -> dict[str, float]:
    """At a gate, the offer's memo: the allowance so far, and the margin until the next gate."""
    state = situation.state
    if "allowance_mwh" not in state.memo:
        return {"allowance_mwh": state.imbalance_mwh, "margin": _OPENING_MARGIN}
    latest_mwh, daily_mwh = _plain_imbalance_mwh(situation.known)
    allowance_mwh = state.memo["allowance_mwh"] + _SHARE * latest_mwh
    overdrawn_days = (state.imbalance_mwh - allowance_mwh) / (daily_mwh + 1e-3)
    margin = _OPENING_MARGIN + overdrawn_days / _PATIENCE_DAYS
    return {"allowance_mwh": allowance_mwh, "margin": min(max(margin, _LEAST_MARGIN), _MOST_MARGIN)}


def margin_in(memo: Mapping[str, float]) -> float:
    return memo.get("margin", _OPENING_MARGIN)


def _plain_imbalance_mwh(known: Known) -> tuple[float, float]:
    """The yardstick's imbalance over the last 24 measured hours, and its mean a day before that."""
    timeline, stop = known.timeline, known.count("power_mw")
    rows = range(stop - (_RESCALE_DAYS + 1) * timeline.rows_per_day, stop)
    shape = (_RESCALE_DAYS + 1, timeline.rows_per_day)
    power_mw = known.values("power_mw", rows).reshape(shape)
    measured = np.isfinite(power_mw[:-1])
    # With no published forecast, the yardstick bids the mean day.
    plain_mw = np.nansum(power_mw[:-1], axis=0) / np.maximum(measured.sum(axis=0), 1)
    if names := [name for name in SOLAR_FORECASTS if name in known.columns]:
        forecast = known.values(names[0], rows).reshape(shape)
        both = measured & np.isfinite(forecast[:-1])
        scale = power_mw[:-1][both].sum() / max(forecast[:-1][both].sum(), 1e-9)
        plain_mw = np.where(np.isfinite(forecast), scale * forecast, plain_mw)
    by_day_mwh = np.nansum(np.abs(power_mw - plain_mw), axis=1) * timeline.step_h
    return float(by_day_mwh[-1]), float(by_day_mwh.mean())

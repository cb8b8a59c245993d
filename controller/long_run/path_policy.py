"""Running the SDP's policy on paths that are not in its tree.

A node says little about the price at which its day closes, yet that price best foretells the night
to come. Taking the worth of stored energy from the nearest node makes a battery buy at 23:00 what
is cheaper still at 03:00. So days are grouped afresh, by what they foretell.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from controller.dispatch.value_curve import WORTHLESS, ValueCurve
from controller.long_run.planner import Conditions, Plan, Planner
from market.arrays import Floats, Ints

_MOST_GROUPS = 20
_LEAST_MEMBERS = 25


class Closing(NamedTuple):
    """The worth of energy stored when one day ends, given how that day went."""

    coefficients: Floats
    edges: Floats
    curves: list[ValueCurve]

    @classmethod
    def fit(cls, day: Conditions, levels_mwh: Floats, worth: Floats) -> "Closing":
        """From sample paths: each one's day, and its reward from each level the next morning.

        A regression foretells what a full battery is worth over an empty one. Each quantile group
        of that forecast gets the mean of its members' rewards, which is concave as they are.
        """
        signs = _signs(day)
        coefficients = np.linalg.lstsq(signs, worth[:, -1] - worth[:, 0])[0]
        foretold = signs @ coefficients
        count = int(np.clip(len(worth) // _LEAST_MEMBERS, 1, _MOST_GROUPS))
        groups = np.array_split(np.argsort(foretold), count)
        edges = np.array([foretold[group[0]] for group in groups[1:]])
        curves = [ValueCurve.through(levels_mwh, worth[group].mean(axis=0)) for group in groups]
        return cls(coefficients, edges, curves)

    def group_of(self, day: Conditions) -> Ints:
        return np.searchsorted(self.edges, _signs(day) @ self.coefficients)


def _signs(day: Conditions) -> Floats:
    """Regressors: a constant, the day's output, last two prices, and each quarter's mean price."""
    quarters = [part.mean(axis=1) for part in np.array_split(day.price, 4, axis=1)]
    sun = day.available_mwh.sum(axis=1)
    return np.column_stack([np.ones(len(sun)), sun, day.price[:, -2:], *quarters])


def follow(planner: Planner, days: Iterable[Conditions], closings: Iterable[Closing] = ()) -> Plan:
    """Plan paths one day at a time, from the lowest level, and join the plans.

    Once `closings` run out, energy left at midnight is worthless.
    """
    battery, remaining = planner.terms.site.battery, iter(closings)
    plans: list[Plan] = []
    for day in days:
        count, closing = len(day.price), next(remaining, None)
        stored_mwh = plans[-1].stored_mwh[:, -1] if plans else np.full(count, battery.min_mwh)
        ends = closing.curves if closing else [WORTHLESS]
        which = closing.group_of(day) if closing else np.zeros(count, int)
        stored_mwh = stored_mwh.clip(battery.min_mwh, battery.max_mwh)
        plans.append(planner.plan(day, stored_mwh, ends, which))
    return Plan(*(np.hstack(parts) for parts in zip(*plans, strict=True)))

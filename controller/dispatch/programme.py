"""The site's problem as a linear programme: its only statement, which every other plan extends.

Symbols and equation numbers are those of docs/methods.md.
"""

from typing import NamedTuple

import numpy as np

from controller.dispatch.kernel import schedule_of
from controller.dispatch.problem import Problem, Schedule
from controller.dispatch.solvers.exact import by_highs, by_scenario
from controller.dispatch.solvers.linear import Programme
from market.arrays import Floats, Ints


class SiteProgramme(NamedTuple):
    """The programme, and the places in it of the site's variables, by interval."""

    problem: Problem
    programme: Programme
    put_in: Ints  # x
    drawn: Ints  # y
    stored: Ints  # e, the opening level first
    produced: Ints  # u
    delivered: Ints  # g

    def solved(self) -> Schedule:
        """Solve a one-scenario programme. Flows come from the levels, so x y = 0 holds exactly."""
        solution = by_highs(by_scenario(self.programme))[None]
        return schedule_of(self.problem, solution[:, self.stored[1:]], solution[:, self.produced])


def site_programme(problem: Problem, usual_price: Floats | None = None) -> SiteProgramme:
    """State eq. 2 and constraints 2a to 2i for every scenario of the problem.

    `usual_price` is a guess at the worth of a MWh at the meter, for a solver to start from.
    """
    given, (low_mwh, high_mwh, into, out_of) = problem.intervals, problem.storage
    (scenarios, steps), opening = given.available_mwh.shape, problem.opening_mwh[:, None]
    programme, net_mwh = Programme(scenarios), given.available_mwh - given.load_mwh
    first, price = np.arange(steps + 1) == 0, problem.prices[..., -1]

    # (2c) Power. The battery discharges only into the room that all the output leaves.
    charge_mwh = np.minimum(given.charge_mwh, net_mwh - given.least_mwh)
    discharge_mwh = np.clip(given.most_mwh - net_mwh, 0, given.discharge_mwh)
    put_in = programme.variables(steps, 0, charge_mwh * into, -given.put_cost)
    drawn = programme.variables(
        steps, 0, discharge_mwh / out_of, -given.draw_cost - given.burn_cost
    )
    # (2d) Output.
    kept_mwh = given.available_mwh - given.spare_mwh
    produced = programme.variables(
        steps, kept_mwh, given.available_mwh, given.output_price, start=given.available_mwh
    )
    # (2e) The grid's limits, narrowed to what the plant can reach.
    lowest_mwh = net_mwh - given.spare_mwh
    delivered = programme.variables(
        steps,
        np.maximum(given.least_mwh, lowest_mwh - charge_mwh),
        np.clip(given.most_mwh, lowest_mwh, net_mwh + discharge_mwh),
        price,
        start=net_mwh,
    )
    # (2f) The band.
    bottom, top = np.minimum(low_mwh, opening), np.maximum(high_mwh, opening)
    stored = programme.variables(
        steps + 1, np.where(first, opening, bottom), np.where(first, opening, top), start=opening
    )
    site = SiteProgramme(problem, programme, put_in, drawn, stored, produced, delivered)

    # (2a) The balance of storage, and (2b) of the meter.
    moves = (put_in, 1.0), (drawn, -1.0)
    usual = price if usual_price is None else usual_price
    levels = (stored[:-1], 1.0), (stored[1:], -1.0)
    programme.rows(*moves, *levels, start=usual.mean(axis=1, keepdims=True))
    flows = (put_in, -1 / into), (drawn, out_of), (produced, 1.0), (delivered, -1.0)
    programme.rows(*flows, constant=-given.load_mwh, start=usual)
    # R: `delivered` already earns its lowest price, so only the excess is added here. Then V.
    programme.offset -= (price * problem.kinks_mwh[..., 0]).sum(axis=1)
    if (above := problem.prices - price[..., None]).any():
        programme.concave(delivered, problem.kinks_mwh, above)
    _add_terminal(site, bottom, top)
    # (2g) The floor and the ceiling, where they bind. An unavoidable miss is a constant cost.
    for sign, bound, edge, pace in (
        (1.0, given.floor_mwh, bottom, charge_mwh * into),
        (-1.0, given.ceiling_mwh, top, discharge_mwh / out_of),
    ):
        binds = (sign * (bound - edge) > 0).any(axis=0)
        missed_mwh = np.maximum(sign * (bound - opening) - pace.cumsum(axis=1), 0)
        programme.offset -= problem.penalty * missed_mwh.sum(axis=1)
        level, constant = (stored[1:][binds], sign), (missed_mwh - sign * bound)[:, binds]
        programme.rows(level, constant=constant, low=0.0, high=problem.penalty)
    # (2h) Each day's cap on cycles.
    if len(problem.draw_caps):
        ends, caps_mwh = problem.draw_caps.T
        days = programme.rows(count=len(ends), constant=caps_mwh, low=0.0)
        programme.term(days[ends.searchsorted(np.arange(steps), "right")], drawn, -1.0)
    _add_rainflow(site)
    return site


def _add_terminal(site: SiteProgramme, bottom: Floats, top: Floats) -> None:
    """Add V(e_T) to the objective, for closing levels from `bottom` to `top` MWh."""
    kinks_mwh, slopes, at_zero = site.problem.terminal
    past_mwh = np.maximum(bottom - kinks_mwh, 0)
    site.programme.offset += at_zero + (slopes[:, :1] * bottom).sum(axis=1)
    site.programme.offset += (np.diff(slopes) * past_mwh).sum(axis=1)
    kinks_mwh = np.hstack([bottom, kinks_mwh.clip(bottom, top)])
    slopes = np.hstack([slopes[:, :1], slopes])
    site.programme.concave(site.stored[-1:], kinks_mwh[:, None], slopes[:, None])


def _add_rainflow(site: SiteProgramme) -> None:
    """(2i) Each follower z stays within half its depth h of e, and pays its rate r to move."""
    problem, programme, steps = site.problem, site.programme, site.problem.rainflow_steps
    opening, first = problem.opening_mwh[:, None], np.arange(steps + 1) == 0
    for depth_mwh, rate, low_mwh, high_mwh in zip(*problem.rainflow, strict=True):
        # The variable is z − e.
        slack = programme.variables(
            steps + 1,
            np.where(first, low_mwh - opening, -depth_mwh / 2),
            np.where(first, high_mwh - opening, depth_mwh / 2),
        )
        moves = (site.put_in[:steps], 1.0), (site.drawn[:steps], -1.0)
        programme.rows(*moves, (slack[1:], 1.0), (slack[:-1], -1.0), low=-rate, high=rate)

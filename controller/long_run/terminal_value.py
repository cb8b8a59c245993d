"""The worth of energy left when a day ends, from an SDP over the days that follow."""

from datetime import date

from controller.dispatch.value_curve import WORTHLESS, ValueCurve
from controller.long_run.planner import KernelPlanner, Terms
from controller.long_run.sdp import solve, storage_levels
from controller.plant.site import Site
from forecasting.fitting.cache import FitCache
from forecasting.long_run.next_days import SLOTS, TreeForecaster
from forecasting.long_run.tree import Tree
from market.calendar import DAY
from market.known import Known
from market.tariff import Tariff

_LEVELS = 13


class SdpTerminal:
    """Gives the terminal value V: zero at the lowest level, and net of later discharge wear."""

    def __init__(self, site: Site, trees: TreeForecaster, tariff: Tariff) -> None:
        self._site, self._trees, self._tariff = site, trees, tariff
        self._levels_mwh = storage_levels(site.battery, _LEVELS)
        self._latest = FitCache(4)

    def after(self, known: Known, day: date) -> tuple[ValueCurve, str | None]:
        """The worth of energy stored when `day` ends, and the name of any fallback behind it."""
        if len(self._levels_mwh) == 1:
            return WORTHLESS, None
        then = known.earlier(self._trees.issued(known, day))
        return self._latest.get((day, then.now), lambda: self._made(then, day))

    def _made(self, known: Known, day: date) -> tuple[ValueCurve, str | None]:
        tree, fallback = self._trees.after(known, day)
        tariff = self._tariff.expected(known, known.timeline.rows(day + DAY)[:1])
        return WORTHLESS if tree is None else self._curve(tree, tariff), fallback

    def _curve(self, tree: Tree, tariff: Tariff) -> ValueCurve:
        planner = KernelPlanner(Terms(self._site, 24 / SLOTS, tariff))
        days = [planner.terms.conditions(s.price, s.power_mw) for s in tree.days]
        arrivals = [nodes.arrival for nodes in tree.days]
        worth = solve(planner, days, arrivals, self._levels_mwh).opening
        return ValueCurve.through(self._levels_mwh, worth - worth[0])

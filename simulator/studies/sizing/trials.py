"""The sizes that a sizing has backtested, each in every price year."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from controller.plant.ageing import expected_life_years
from simulator.config.loading import load_config
from simulator.config.root import Config
from simulator.engine.accounts import against
from simulator.finance.discounting import DAYS_PER_YEAR
from simulator.studies.sizing import search, wear
from simulator.studies.sizing.candidates import (
    Candidate,
    appraised,
    design_of,
    highest,
    rivals_of,
    tied,
)
from simulator.studies.sizing.grid import NO_BATTERY, Size, sized_from
from simulator.studies.sizing.guide import hindsight_gains
from simulator.studies.sizing.years import Years
from simulator.sweep.runner import Runner, Settings, Variant, require_all, results_table

WEAR = "battery.wear_cost_per_kwh"


class Trials:
    """All are at one price of wear, which the `first` size helps to choose."""

    def __init__(self, runner: Runner, base: Config, years: Years, first: Size) -> None:
        self._runner, self._site, self.years = runner, sized_from(years.inputs), years
        given = base.battery.wear_cost_per_kwh
        project = design_of(load_config(base, first.settings()))
        self.wear_price = wear.expected_price(project) if given is None else given
        # The longer backtest goes first, to the worker that is already running.
        opening = [{**first.settings(), WEAR: self.wear_price}, NO_BATTERY.settings()]
        points, self._alone = self._backtests(opening, {})
        require_all(self._alone)
        self._points = {NO_BATTERY: self._alone, first: points}
        self.candidates: list[Candidate] = appraised(points, self._alone, years.weights)
        if given is None and self.candidates:
            price = wear.corrected_price(self.wear_price, highest(self.candidates).project)
            if price != self.wear_price:
                self.wear_price, self.candidates = price, []
                del self._points[first]

    @property
    def sizes(self) -> list[Size]:
        return [size for size in self._points if size != NO_BATTERY]

    @property
    def failed(self) -> int:
        return len(self.sizes) - len({candidate.size for candidate in self.candidates})

    def require_any(self) -> None:
        if not self.candidates:
            require_all(self._points[self.sizes[0]])

    def run(self, sizes: Sequence[Size]) -> None:
        new = [size for size in dict.fromkeys(sizes) if size not in self._points]
        made = self._backtests([size.settings() for size in new], {WEAR: self.wear_price})
        for size, points in zip(new, made, strict=True):
            self._points[size] = points
            self.candidates += appraised(points, self._alone, self.years.weights)

    def search(self) -> list[Size]:
        """Try sizes until none promises more. Returns those that it has thereby ruled out."""
        guide = hindsight_gains(self.years.inputs, search.lattice(self._site))
        while further := self._promising(guide) or self._next_to_the_best():
            if (room := search.MOST_SIZES - len(self.sizes)) <= 0:
                return []
            self.run(further[:room])
        return list(guide)

    def results(self) -> pd.DataFrame:
        ties = [(c.size, c.strategy) for c in tied(self.candidates) if c.npv > 0]
        found = {(c.size, c.strategy): c.figures() for c in self.candidates}
        found = {key: figures | {"ties_for_best": key in ties} for key, figures in found.items()}
        rows: list[dict[str, Any]] = []
        for size, points in sorted(self._points.items()):
            nothing = {"npv": 0.0} if size == NO_BATTERY else {}
            for row in self._over_all_years(points):
                key = size, row["strategy"]
                row = {name: value for name, value in row.items() if name != WEAR}
                rows.append(row | found.get(key, nothing))
        return results_table(rows)

    def _backtests(self, variants: Sequence[Settings], common: Settings) -> list[list[Variant]]:
        count = len(periods := self.years.periods)
        points = self._runner.run(variants, common, periods)
        return [points[start : start + count] for start in range(0, len(points), count)]

    def _over_all_years(self, points: Sequence[Variant]) -> list[dict[str, Any]]:
        """A size's rows of results.csv, with the backtests' figures summed."""
        failed = [point for point in points if point.error]
        if failed or len(points) == 1 or not (config := points[0].config):
            return list((failed or points)[0].rows())
        each = pd.DataFrame([row for point in points for row in point.rows()])
        how = dict.fromkeys(each, "sum") | dict.fromkeys([*points[0].settings, "strategy"], "first")
        how |= dict.fromkeys(each.filter(["reserve_uncovered"]), "mean")
        rows = each.groupby("strategy", sort=False).agg(how).to_dict("index")
        years = sum(year.days for year in self.years.weights) / DAYS_PER_YEAR
        for row in rows.values():
            life_years = expected_life_years(config.storage(), row["life_loss"], years)
            row |= {
                "expected_life_years": life_years,
                **(against(row, rows["S0"]) if "S0" in rows else {}),
            }
        return list(rows.values())

    def _next_to_the_best(self) -> list[Size]:
        """Where NPV is flat, noise could end a search short of the top or of the cheapest tie."""
        top, cheapest = highest(self.candidates), tied(self.candidates)[0]
        steps = ((top.size, 1), (cheapest.size, -1)) if top.npv > 0 else ()
        sizes = (search.a_step_from(self._site, *step) for step in steps)
        return [size for size in sizes if size not in self._points]

    def _promising(self, guide: Mapping[Size, float]) -> list[Size]:
        rivals = rivals_of(highest(self.candidates), self.candidates)

        def merit(size: Size, gain_per_year: float) -> search.Merit:
            nearest = min(rivals, key=lambda c: np.abs(np.log(np.divide(c.size, size))).sum())
            return nearest.merit_at(size, gain_per_year)

        gains = {rival.size: rival.project.gain_per_year for rival in rivals}
        return search.next_sizes(self._site, gains, self._points, merit, guide)

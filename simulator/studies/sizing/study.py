"""`size`: backtests of battery sizes, each against the same strategy with no battery."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.errors import InputError
from market.stages import DAY_AHEAD
from simulator.config.loading import ConfigLike, load_config
from simulator.config.root import Config
from simulator.data.inputs import Inputs
from simulator.finance.appraisal import block_draws
from simulator.finance.project import Project
from simulator.results.cash import EXTRAS
from simulator.results.folder import check_destination
from simulator.results.reliability import further_markets
from simulator.results.result import Result
from simulator.studies.sizing import search, wear
from simulator.studies.sizing.advice import advise
from simulator.studies.sizing.candidates import appraised, best_of
from simulator.studies.sizing.grid import NO_BATTERY, Axes, Size
from simulator.studies.sizing.guide import hindsight_gains
from simulator.sweep.runner import Execution, Runner, Settings, require_any, results_table
from simulator.sweep.store import POINTS

ENERGY, POWER, WEAR = "battery.energy_mwh", "battery.power_mw", "battery.wear_cost_per_kwh"


def size(
    config: ConfigLike,
    out: str | PathLike[str],
    energy_mwh: Sequence[float] | None = None,
    power_mw: Sequence[float] | None = None,
    *,
    strategies: Sequence[str] = ("S5",),
    refine: int = 1,
    execution: Execution | None = None,
) -> Result:
    """Find the battery with the highest NPV, or that none pays, and write the results to `out`.

    With neither list, sizes are searched for. `refine` is the number of rounds of further sizes
    around the best so far; a search stands for the first of them.
    """
    out, axes = Path(out), Axes(energy_mwh, power_mw)
    base = load_config(config, {"strategies": strategies})
    if not 0 <= refine <= 10:
        raise InputError(f"--refine {refine}: give a number of rounds from 0 to 10.")
    _check_paths(base)
    base.refuse(
        "Sizing, which varies the power,", "battery.max_charge_mw", "battery.max_discharge_mw"
    )
    site, grid = base.site(), axes.first()
    first = grid[len(grid) // 2] if grid else search.first_size(site)
    check_destination(out)
    with Runner(base, out / POINTS, execution or Execution()) as runner:
        trials = _Trials(runner, base, first)
        trials.run([first, *grid])
        require_any([point for point in trials.points.values() if point is not trials.alone])
        ruled_out = [] if grid else trials.search(runner.inputs(base))
        for _ in range(refine if grid else refine - 1):
            trials.run(axes.around(best_of(trials.candidates).size, trials.sizes))
    inputs, best = runner.inputs(base), best_of(trials.candidates)
    # The folder's config has the best size, so that `run` on it shows that battery at work.
    battery = load_config(base, {**_settings(best.size), WEAR: trials.wear_price}).battery
    source = replace(inputs, config=inputs.config.model_copy(update={"battery": battery}))
    record = runner.record()
    figures = advise(trials.candidates, source, len(record["failures"]), ruled_out) | record
    tables = {"results": trials.results(), "cash_flows": best.appraisal.years}
    result = Result("size", source, figures, tables, {"cash_flows": 6})
    result.write(out)
    return result


class _Trials:
    """The sizes backtested so far, all at one price of wear, which the `first` helps to choose."""

    def __init__(self, runner: Runner, base: Config, first: Size) -> None:
        self._runner, self._site, inputs = runner, base.site(), runner.inputs(base)
        self._draws = block_draws((inputs.last_day - inputs.first_day).days + 1, base.seed)
        given = base.battery.wear_cost_per_kwh
        project = Project(replace(base.storage(), **first._asdict()), base.economics)
        self.wear_price = wear.expected_price(project) if given is None else given
        # The longer backtest goes first, to the worker that is already running.
        opening = [{**_settings(first), WEAR: self.wear_price}, _settings(NO_BATTERY)]
        point, self.alone = runner.run(opening, {})
        require_any([self.alone])
        self.points = {NO_BATTERY: self.alone, first: point}
        self.candidates = appraised([point], self.alone, self._draws)
        if given is None and self.candidates:
            price = wear.corrected_price(self.wear_price, best_of(self.candidates))
            if price != self.wear_price:
                self.wear_price, self.candidates = price, []
                del self.points[first]

    @property
    def sizes(self) -> list[Size]:
        return [size for size in self.points if size != NO_BATTERY]

    def run(self, sizes: Sequence[Size]) -> None:
        new = [size for size in dict.fromkeys(sizes) if size not in self.points]
        points = self._runner.run([*map(_settings, new)], {WEAR: self.wear_price})
        self.points |= zip(new, points, strict=True)
        self.candidates += appraised(points, self.alone, self._draws)

    def search(self, inputs: Inputs) -> list[Size]:
        """Try sizes until none promises more. Returns those that it has thereby ruled out."""
        guide = hindsight_gains(inputs, search.lattice(self._site))
        while further := self._promising(guide):
            if (room := search.MOST_SIZES - len(self.sizes)) <= 0:
                return []
            self.run(further[:room])
        return list(guide)

    def results(self) -> pd.DataFrame:
        found = {(c.size, c.strategy): c.figures() for c in self.candidates}
        rows: list[dict[str, Any]] = []
        for size, point in sorted(self.points.items()):
            nothing = {"npv": 0.0} if size == NO_BATTERY else {}
            for row in replace(point, settings=_settings(size)).rows():
                rows.append(row | found.get((size, row["strategy"]), nothing))
        return results_table(rows)

    def _promising(self, guide: Mapping[Size, float]) -> list[Size]:
        best = best_of(self.candidates)
        rivals = [
            candidate
            for candidate in self.candidates
            if (candidate.strategy, candidate.objection) == (best.strategy, best.objection)
        ]

        def merit(size: Size, gain_per_year: float) -> search.Merit:
            nearest = min(rivals, key=lambda c: np.abs(np.log(np.divide(c.size, size))).sum())
            return nearest.merit_at(size, gain_per_year)

        gains = {rival.size: rival.appraisal.worth.gain_per_year for rival in rivals}
        return search.next_sizes(self._site, gains, self.points, merit, guide)


def _settings(size: Size) -> Settings:
    return {ENERGY: size.energy_mwh, POWER: size.power_mw}


def _check_paths(config: Config) -> None:
    kinds = further_markets(config.market.model_dump())
    names = [
        DAY_AHEAD.name,
        *kinds,
        "intraday",
        "reserve",
        "imbalance",
        "fees",
        "auxiliary",
        *EXTRAS,
    ]
    for name in config.economics.income_path:
        if name not in names:
            raise InputError(
                f"economics.income_path.{name}: there is no such income. "
                f"Choose from {', '.join(names)}."
            )

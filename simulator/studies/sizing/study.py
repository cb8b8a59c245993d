"""`size`: backtests of battery sizes, each against the same strategy with no battery."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from market.errors import InputError
from market.retail import Bill
from market.stages import DAY_AHEAD
from market.table import LOAD
from simulator.config.loading import ConfigLike, load_config
from simulator.config.root import Config
from simulator.finance.cautions import debt_cautions
from simulator.finance.workbook.build import WORKBOOK, workbook
from simulator.results.cash import EXTRAS
from simulator.results.folder import check_destination
from simulator.results.reliability import further_markets
from simulator.results.result import Result
from simulator.studies.sizing import lender, search
from simulator.studies.sizing.advice import advise
from simulator.studies.sizing.candidates import highest, tied
from simulator.studies.sizing.grid import Axes, sized_from
from simulator.studies.sizing.trials import WEAR, Trials
from simulator.studies.sizing.years import Years, on_every_day
from simulator.sweep.runner import Execution, Runner
from simulator.sweep.store import POINTS

_FIXED = ("premium", "ppa", "cfd", "sliding_premium", "optimiser", "toll", "capacity_payment")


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
    """Find which battery to buy, or that none pays, and write the results to `out`.

    With neither list, sizes are searched for. `refine` is the number of rounds of further sizes
    around the best so far; a search stands for the first of them.
    """
    out, axes, execution = Path(out), Axes(energy_mwh, power_mw), execution or Execution()
    base = load_config(config, {"strategies": strategies})
    if not 0 <= refine <= 10:
        raise InputError(f"--refine {refine}: give a number of rounds from 0 to 10.")
    _check_economics(base)
    base.refuse(
        "Sizing, which varies the power,", "battery.max_charge_mw", "battery.max_discharge_mw"
    )
    grid = axes.first()
    check_destination(out)
    base = on_every_day(base)
    with Runner(base, out / POINTS, execution) as runner:
        years, scenarios = Years.of(runner.inputs(base)), lender.scenarios_of(base)
        if LOAD in years.inputs.table:
            base.refuse(
                "A sizing for a load", "economics.plant_cost_per_kw", "retail.peak_so_far_mw"
            )
        first = grid[len(grid) // 2] if grid else search.first_size(sized_from(years.inputs))
        trials = Trials(runner, base, years, first)
        trials.run([first, *grid])
        trials.require_any()
        ruled_out = [] if grid else trials.search()
        for _ in range(refine if grid else refine - 1):
            trials.run(axes.around(highest(trials.candidates).size, trials.sizes))
    best, wear = tied(trials.candidates)[0], {WEAR: trials.wear_price}
    # The folder's config has the best size, so that `run` on it shows that battery at work.
    battery = load_config(base, {**best.size.settings(), **wear}).battery
    inputs = replace(
        years.inputs, config=years.inputs.config.model_copy(update={"battery": battery})
    )
    figures: dict[str, Any] = advise(trials, inputs.config, ruled_out) | runner.record()
    tables = {
        "results": trials.results(),
        "cash_flows": best.project.table(),
        "price_years": lender.by_price_year(trials.candidates, years),
    }
    if whole := lender.whole_project(best, base.plant.capacity_mw if base.plant else 0.0):
        figures |= lender.project_figures(whole)
        figures["cautions"] += debt_cautions(whole.project, whole.bad_year)
        tables["project_cash_flows"] = whole.project.table()
    figures["scenarios"] = lender.under_scenarios(scenarios, best, wear, out / POINTS, execution)
    figures["cautions"] += lender.scenario_cautions(scenarios, years)
    notes = ["Synthetic data: these figures say nothing about a real plant."] * base.synthetic
    notes += [figures["answer"], *inputs.assumptions, *figures["cautions"]]
    files = {WORKBOOK: workbook(best.appraisal, whole, base.market.currency, notes)}
    decimals = {"cash_flows": 6, "project_cash_flows": 6}
    result = Result("size", inputs, figures, tables, decimals, files=files)
    result.write(out)
    return result


def _check_economics(config: Config) -> None:
    terms, kinds = config.economics, further_markets(config.market.model_dump())
    names = [DAY_AHEAD.name, *kinds, "intraday", "reserve", "imbalance", "fees", "auxiliary"]
    names += [*EXTRAS, "toll", "capacity_payment"]
    names = [*Bill._fields, "toll", "capacity_payment"] if config.retail else names
    named = {"income_path": (terms.income_path, names), "indexed": (terms.indexed, _FIXED)}
    for scenario, keys in terms.scenarios.items():
        named[f"scenarios.{scenario}.income_path"] = keys.income_path, names
    for key, (given, known) in named.items():
        for name in given:
            if name not in known:
                raise InputError(
                    f"economics.{key}.{name}: there is no such income. "
                    f"Choose from {', '.join(known)}."
                )
    if terms.plant_cost_per_kw is not None and not config.site().capacity_mw:
        raise InputError("economics.plant_cost_per_kw is given, but there is no plant. Remove it.")
    if terms.plant_cost_per_kw is None:
        keys_of_plant = ("plant_running_cost_fraction", "plant_fade", "yield_uncertainty")
        config.refuse(
            "With no economics.plant_cost_per_kw, a sizing",
            *(f"economics.{k}" for k in keys_of_plant),
        )

"""What a lender asks of the chosen battery: the whole project, each price year, and scenarios."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from market.errors import InputError
from simulator.config.economics import ScenarioSection
from simulator.config.loading import load_config
from simulator.config.root import Config
from simulator.data.inputs import prepare
from simulator.engine.strategies import label
from simulator.finance.appraisal import Appraisal
from simulator.finance.project import Project
from simulator.studies.sizing.candidates import Candidate, appraised
from simulator.studies.sizing.grid import NO_BATTERY
from simulator.studies.sizing.years import Years, on_every_day
from simulator.sweep.runner import Execution, Runner, Settings, require_all

_OF_A_BATTERY = ("gain_", "break_even", "chance_")


def whole_project(candidate: Candidate, plant_mw: float) -> Appraisal | None:
    """Plant and battery together, if the plant has a price."""
    battery = candidate.appraisal
    if battery.design.terms.plant_cost_per_kw is None:
        return None
    pairs = zip(battery.years, candidate.plant, strict=True)
    years = [year._replace(sources=[*plant, *year.sources]) for year, plant in pairs]
    return Appraisal(replace(battery.design, plant_mw=plant_mw), years)


def project_figures(whole: Appraisal) -> dict[str, dict[str, float]]:
    """Of the `whole`, and of the plant without its battery."""
    design = whole.design
    years = [
        year._replace(sources=[s for s in year.sources if s.basis == "plant"], loss_per_year=0.0)
        for year in whole.years
    ]
    alone = Appraisal(
        replace(design, battery=replace(design.battery, **NO_BATTERY._asdict())), years
    )

    def figures(appraisal: Appraisal) -> dict[str, float]:
        # The luck within a year is known for the battery alone.
        ranges = ("_low", "_high") if len(years) == 1 else ()
        return {
            key: value
            for key, value in appraisal.figures().items()
            if not key.startswith(_OF_A_BATTERY) and not key.endswith(ranges)
        } | {"contracted_share": float(appraisal.project.contracted_share[1])}

    return {"project": figures(whole), "plant": figures(alone)}


def by_price_year(candidates: Sequence[Candidate], years: Years) -> pd.DataFrame:
    """What price_years.csv holds."""
    rows = []
    for candidate in sorted(candidates, key=lambda candidate: candidate.size):
        appraisal = candidate.appraisal
        for year, own, weight, alike in zip(
            years.weights, appraisal.years, appraisal.weights, appraisal.by_year, strict=True
        ):
            row = {**candidate.size.settings(), "strategy": candidate.strategy}
            row |= {"year": year.label, "start": str(year.first), "end": str(year.last)}
            used = replace(alike, loss_per_year=own.loss_per_year)
            row |= {"weight": weight, "gain_per_year": used.gain_per_year}
            rows.append(row | appraisal.outcome(used))
    return pd.DataFrame(rows)


class Scenario(NamedTuple):
    """`years` are None if its prices are those already backtested."""

    name: str
    config: Config
    years: Years | None


def scenarios_of(base: Config) -> list[Scenario]:
    """Their data is read now, so that a mistake in it shows before any backtest."""
    found = []
    for name, keys in base.economics.scenarios.items():
        try:
            config = on_every_day(load_config(base, _overrides(base, keys)))
            is_new = keys.data or keys.price_scale != 1 or keys.spread_scale != 1
            found.append(Scenario(name, config, Years.of(prepare(config)) if is_new else None))
        except InputError as error:
            raise InputError(f"economics.scenarios.{name}: {error}") from None
    return found


def _overrides(base: Config, keys: ScenarioSection) -> dict[str, Any]:
    overrides = {
        "market.price_scale": base.market.price_scale * keys.price_scale,
        "market.spread_scale": base.market.spread_scale * keys.spread_scale,
        "economics.income_path": base.economics.income_path | keys.income_path,
    }
    own_data = {"data": keys.data, "period": {}, "economics.price_years": {}}
    return overrides | (own_data if keys.data else {})


def under_scenarios(
    scenarios: Sequence[Scenario],
    best: Candidate,
    common: Settings,
    points: Path,
    execution: Execution,
) -> dict[str, dict[str, Any]]:
    """The figures of the best battery, and of its whole project, under each."""
    found = {}
    for scenario in scenarios:
        config, plant_mw = scenario.config, _plant_mw(scenario.config)
        other = _backtested(scenario, best, common, points, execution)
        figures: dict[str, Any] = best.appraisal.outcome(_on_terms(other.appraisal, config))
        if (ours := whole_project(best, plant_mw)) and (theirs := whole_project(other, plant_mw)):
            figures["project"] = ours.outcome(_on_terms(theirs, config))
        found[scenario.name] = figures
    return found


def scenario_cautions(scenarios: Sequence[Scenario], base: Years) -> Iterator[str]:
    """What is amiss in a scenario's own data, and not in the config's."""
    said = {*base.inputs.warnings, *base.cautions()}
    for name, config, years in scenarios:
        if years and config.economics.scenarios[name].data:
            for caution in (*years.inputs.warnings, *years.cautions()):
                if caution not in said:
                    yield f"Scenario {name}: {caution}"


def _plant_mw(config: Config) -> float:
    return config.plant.capacity_mw if config.plant else 0.0


def _on_terms(appraisal: Appraisal, config: Config) -> Project:
    return replace(appraisal.project, terms=config.economics)


def _backtested(
    scenario: Scenario, best: Candidate, common: Settings, points: Path, execution: Execution
) -> Candidate:
    if (years := scenario.years) is None:
        return best
    named = [name for name in scenario.config.strategies if label(name) == best.strategy]
    # What there is to say of its data is among the cautions.
    with Runner(scenario.config, points, replace(execution, warn=lambda _: None)) as runner:
        sizes = [{**best.size.settings(), **common}, NO_BATTERY.settings()]
        made = runner.run(sizes, {"strategies": named}, years.periods)
    require_all(made)
    count = len(years.periods)
    return appraised(made[:count], made[count:], years.weights)[0]

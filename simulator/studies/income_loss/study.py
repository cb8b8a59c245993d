"""Levelized income loss of a wind or solar plant, with and without storage (Díaz et al.)."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from controller.dispatch.kernel import schedules
from controller.dispatch.problem import Problem
from controller.plant.ageing import expected_life_years, life_loss
from controller.plant.battery import Battery
from controller.plant.site import Site
from market.arrays import Floats
from market.errors import InputError
from market.revenue import Revenue
from simulator.config.loading import ConfigLike, load_config
from simulator.config.root import Config
from simulator.config.studies import TurbineSection
from simulator.data.inputs import Inputs, prepare
from simulator.data.synthetic import synthetic_table
from simulator.finance.discounting import DAYS_PER_YEAR
from simulator.results.result import Result
from simulator.studies.battery import empty_battery, generating_site
from simulator.studies.income_loss.measures import income_loss, interval, resamples, yearly_cost
from simulator.studies.income_loss.scenarios import Sample, Scenarios
from simulator.studies.income_loss.switching import Limits, Trajectories, fit, follow_policy
from simulator.studies.income_loss.turbines import output_share, read_curves
from simulator.wording import output_name

FEWEST_DAYS = 28
MOST_PATH_STEPS = 20_000_000
_SHOWN_DAYS, _SHOWN_PATHS, _RUNNING_POINTS = 28, 5, 200
_SOLAR_COST_PER_KW, _OTHER_COST_PER_KW = 700.0, 1300.0


def income_loss_study(config: ConfigLike, table: pd.DataFrame | None = None) -> Result:
    """LIL and LCoE of each turbine, or of the plant as metered, with each size of storage."""
    config = load_config(config)
    section, batteries = config.income_loss, _batteries(config)
    names = [turbine.name for turbine in section.turbines]
    curves = read_curves(section.power_curves, names) if section.power_curves else None
    inputs, price, weather = _record(config, table)
    timeline, random = inputs.timeline, np.random.default_rng(config.seed)
    scenarios = Scenarios(
        price,
        weather,
        timeline.slots(inputs.rows),
        timeline.step_h,
        timeline.rows_per_product(inputs.last_day),
    )
    fitted_on, judged_on = (scenarios.sample(section.paths, random) for _ in range(2))
    trial = _Trial(config, timeline.step_h, resamples(section.paths, random))

    cases: list[dict[str, Any]] = []
    lil_by_path, tables = {}, {"series": _series(inputs, scenarios, price, weather, judged_on)}
    for turbine in section.turbines or (None,):
        name = turbine.name if turbine else output_name(config.model_dump()).capitalize()
        energy_mwh = partial(_energy_mwh, turbine, curves, inputs)
        record = Trajectories.known(energy_mwh(weather), price)
        fitting, judging = (
            Trajectories(energy_mwh(sample.weather), sample.price, sample.basis)
            for sample in (fitted_on, judged_on)
        )
        if not judging.available_mwh.sum(axis=0).all():
            raise InputError(f"{name} generates nothing. Check the weather's unit and the plant.")
        for battery in (Battery(0.0, 0.0), *batteries):
            figures, losses, dispatch = trial.run(battery, record, fitting, judging)
            lil_by_path[f"case_{len(cases)}"] = losses.sum(axis=0) / judging.available_mwh.sum(
                axis=0
            )
            cases.append({"plant": name, **figures})
            if len(cases) == 2:
                tables["dispatch"] = dispatch.set_index(timeline.times(inputs.rows))
                tables["running"] = trial.running_mean(losses)

    summary = {
        "lil_without_storage": cases[0]["lil"],
        "lil_with_storage": cases[1]["lil"],
        "cases": cases,
        "plant_cost_per_kw": _plant_cost_per_kw(config),
        "price_weather_correlation": scenarios.correlation,
        "models": {
            name: {"parameters": model.parameters, "converged": model.converged}
            | model.residual_checks()
            for name, model in scenarios.models.items()
        },
        "years": trial.years(len(price)),
    }
    tables["paths"] = pd.DataFrame(lil_by_path)
    if curves is not None:
        tables["power_curves"] = curves
        kept = section.model_copy(update={"power_curves": Path("power_curves.csv")})
        inputs = replace(inputs, config=inputs.config.model_copy(update={"income_loss": kept}))
    return Result("income_loss", inputs, summary, tables)


@dataclass(frozen=True)
class _Trial:
    """Puts one plant and one battery through the record and the simulated paths."""

    config: Config
    step_h: float
    resamples: Floats

    def years(self, steps: int) -> float:
        return steps * self.step_h / 24 / DAYS_PER_YEAR

    def run(
        self, battery: Battery, record: Trajectories, fitting: Trajectories, judging: Trajectories
    ) -> tuple[dict[str, Any], Floats, pd.DataFrame]:
        """The case's figures, its loss by interval and path, and its dispatch on the record."""
        site = replace(self.config.site(), battery=battery)
        rated_mwh = site.capacity_mw * self.step_h
        unaided = replace(site, battery=Battery(0, 0))

        def loss(paths: Trajectories, delivered_mwh: Floats) -> Floats:
            return income_loss(rated_mwh, delivered_mwh, paths.price, site.curtailment)

        def lil(paths: Trajectories, delivered_mwh: Floats) -> float:
            return float(loss(paths, delivered_mwh).sum() / paths.available_mwh.sum())

        delivered_mwh, stored_mwh = self._switched(site, fitting, judging)
        on_record_mwh, record_stored_mwh = self._switched(site, record, record)
        losses, generated_mwh = loss(judging, delivered_mwh), judging.available_mwh.sum(axis=0)
        saved = (loss(judging, _with_foresight(unaided, self.step_h, judging)) - losses).sum(axis=0)
        resampled_mwh = self.resamples @ generated_mwh
        years = self.years(len(losses))
        figures = {
            "energy_mwh": battery.energy_mwh,
            "power_mw": battery.power_mw,
            "grid_charging": site.least_mw < 0,
            "capacity_factor": judging.available_mwh.mean() / rated_mwh,
            "income_per_mwh": (delivered_mwh * judging.price).sum() / generated_mwh.sum(),
            "lil": lil(judging, delivered_mwh),
            "lil_interval": interval(self.resamples @ losses.sum(axis=0) / resampled_mwh),
            "reduction": saved.sum() / generated_mwh.sum(),
            "reduction_interval": interval(self.resamples @ saved / resampled_mwh),
            "lil_with_foresight": lil(judging, _with_foresight(site, self.step_h, judging)),
            "lil_of_record": lil(record, on_record_mwh),
            "lil_of_record_exact": lil(record, _with_foresight(site, self.step_h, record)),
            "lcoe": self._yearly_cost(battery, stored_mwh[:, 0]) * years / generated_mwh.mean(),
        }
        dispatch = {
            "price_da": record.price,
            "available_mwh": record.available_mwh,
            "delivered_mwh": on_record_mwh,
            "stored_mwh": battery.min_mwh + record_stored_mwh,
        }
        return figures, losses, pd.DataFrame({name: x[:, 0] for name, x in dispatch.items()})

    def running_mean(self, losses: Floats) -> pd.DataFrame:
        """The loss per hour so far, with its interval, as the paths go on (Figure 10)."""
        steps = np.unique(np.geomspace(1, len(losses), _RUNNING_POINTS).round().astype(int))
        per_hour = losses.cumsum(axis=0)[steps - 1].T / (steps * self.step_h)
        low, high = interval(self.resamples @ per_hour)
        means = {"loss_per_hour": per_hour.mean(axis=0), "low": low, "high": high}
        return pd.DataFrame({"hours": steps * self.step_h, **means})

    def _switched(
        self, site: Site, fitting: Trajectories, judging: Trajectories
    ) -> tuple[Floats, Floats]:
        if not (limits := Limits.of(site, self.step_h)).rated_mwh:
            return _with_foresight(site, self.step_h, judging), np.zeros_like(judging.price)
        return follow_policy(limits, fit(limits, self.config.income_loss.levels, fitting), judging)

    def _yearly_cost(self, battery: Battery, stored_mwh: Floats) -> float:
        section, economics = self.config.income_loss, self.config.economics
        rate, years = economics.discount_rate, economics.project_years
        plant = 1000 * _plant_cost_per_kw(self.config) * self.config.site().capacity_mw
        storage = economics.investment(battery.energy_mwh, battery.power_mw, battery.cost_per_kwh)
        worn = life_loss(battery, stored_mwh)
        life = min(expected_life_years(battery, worn, self.years(len(stored_mwh))), years)
        return yearly_cost(plant, section.plant_running_cost_fraction, rate, years) + yearly_cost(
            storage, economics.running_cost_fraction, rate, life
        )


def _plant_cost_per_kw(config: Config) -> float:
    """As given, or else a round figure for its kind. A hybrid has the mean of its parts'."""
    section, parts = config.income_loss, config.generators()
    if section.plant_cost_per_kw is not None:
        return section.plant_cost_per_kw
    solar = [part.kind == "solar" and not section.turbines for part in parts]
    costs = np.where(solar, _SOLAR_COST_PER_KW, _OTHER_COST_PER_KW)
    return float(np.average(costs, weights=[part.capacity_mw or 0.0 for part in parts]))


def _with_foresight(site: Site, step_h: float, paths: Trajectories) -> Floats:
    """What each path delivers under the fast engine, which has no grid."""
    problem = Problem.build(site, step_h, paths.available_mwh.T, Revenue(paths.price.T), wear=0)
    return schedules(problem).delivered_mwh.T


def _batteries(config: Config) -> list[Battery]:
    battery, site = empty_battery(config), generating_site(config)
    sizes = config.income_loss.sizes
    batteries = [battery, *(replace(battery, **s.model_dump(exclude_none=True)) for s in sizes)]
    if any(each.grid_charging for each in batteries) and not site.import_limit_mw:
        raise InputError("grid_charging is on, but plant.import_limit_mw is 0. Give the limit.")
    return list(dict.fromkeys(batteries))


def _energy_mwh(
    turbine: TurbineSection | None, curves: pd.DataFrame | None, inputs: Inputs, weather: Floats
) -> Floats:
    """A farm of one kind of turbine has the plant's capacity. With none, the weather is power."""
    capacity_mw = inputs.config.site().capacity_mw
    power_mw = capacity_mw * output_share(turbine, curves, weather) if turbine else weather
    return power_mw * inputs.timeline.step_h


def _record(config: Config, table: pd.DataFrame | None) -> tuple[Inputs, Floats, Floats]:
    """The period's prices, and its wind speed at the hub or its power."""
    section = config.income_loss
    column = "wind_speed_ms" if section.turbines else "power_mw"
    if section.turbines and table is None and config.data is None and config.synthetic:
        table = _with_wind(synthetic_table(config))
    inputs = prepare(config, table, needs=("price_da", column), history_days=0)
    price, weather = (inputs.record.values(name, inputs.rows) for name in ("price_da", column))
    if (inputs.last_day - inputs.first_day).days + 1 < FEWEST_DAYS:
        raise InputError(f"The models need {FEWEST_DAYS} days or more. Lengthen the period.")
    if len(price) * max(section.paths, section.levels) > MOST_PATH_STEPS:
        raise InputError(
            f"{len(price):,} intervals times income_loss.paths or levels is over "
            f"{MOST_PATH_STEPS:,}. Lower them, or shorten the period."
        )
    if section.turbines and not 0 <= weather.min() <= weather.max() < 100:
        raise InputError(
            f"wind_speed_ms runs from {weather.min():g} to {weather.max():g}. Give it in m/s, and "
            "leave missing values empty."
        )
    slots = inputs.timeline.slots(inputs.rows)
    for name, values in (("price_da", price), (column, weather)):
        if pd.Series(values).groupby(slots).nunique().max() < 3:
            raise InputError(f"{name} is the same every day, so it has no model. Give real data.")
    return inputs, price, weather * (section.wind_scale if section.turbines else 1.0)


def _with_wind(table: pd.DataFrame) -> pd.DataFrame:
    """Rayleigh-distributed speeds that follow the synthetic market's wind."""
    national = np.log(table["wind_forecast_mw"])
    windier = ndtr((national.mean() - national) / national.std())
    return table.assign(wind_speed_ms=(8 * np.sqrt(-np.log(windier))).round(2))


def _series(
    inputs: Inputs, scenarios: Scenarios, price: Floats, weather: Floats, sample: Sample
) -> pd.DataFrame:
    """The first weeks of the record, of a few paths, and of the price model's components."""
    rows = inputs.rows[: _SHOWN_DAYS * inputs.timeline.rows_per_day]
    columns = {"price": price, "weather": weather}
    for path in range(_SHOWN_PATHS):
        columns |= {
            f"price_{path}": sample.price[:, path],
            f"weather_{path}": sample.weather[:, path],
        }
    columns |= scenarios.models["price"].components(len(rows))
    shown = {name: pd.Series(values[: len(rows)]) for name, values in columns.items()}
    frame = pd.DataFrame(shown).round(4)
    return frame.set_index(inputs.timeline.times(rows[: len(frame)]))

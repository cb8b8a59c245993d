"""From a config and its data to what a valuation runs on: a site, a horizon and its processes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from controller.long_run.lp_planner import LpPlanner
from controller.long_run.planner import Conditions, KernelPlanner, Planner, Terms
from controller.plant.battery import Battery
from controller.plant.site import Site
from forecasting.long_run.paths import UNSCALED, Paths, Processes, Scale
from forecasting.long_run.plant_history import plant_history
from forecasting.long_run.seasons import History, by_day, whole_days
from market.arrays import Floats
from market.calendar import DAY
from market.errors import InputError
from market.known import Known
from market.tariff import Charges
from simulator.config.loading import load_config
from simulator.config.root import Config
from simulator.data.inputs import Inputs, prepare
from simulator.studies.valuation.reserve import reserve_for

LEAST_DAYS = 14
MOST_PRICES = 40_000_000  # paths × days × products; all are held at once for clustering
_BATCH_PRICES = 1_000_000
_COVERAGE = 0.8


@dataclass(frozen=True)
class Case:
    """`inputs.config.value` has no default left open. Every day has the same number of slots."""

    inputs: Inputs
    terms: Terms
    processes: Processes
    recorded: Paths | None  # the horizon as it really was, unless another year is simulated
    reserve_prices: Floats | None  # by product, day and slot
    notes: list[str]  # on what the figures rest on
    first: date
    days: int
    paths: int
    fresh_paths: int
    levels: int

    @property
    def config(self) -> Config:
        return self.inputs.config

    def simulate(self, count: int, stream: int) -> Iterator[Paths]:
        """Paths in batches. Different streams are independent."""
        rng = np.random.default_rng([self.config.seed, stream])
        scale = Scale(**self.config.value.scale.model_dump())
        batch = max(int(_BATCH_PRICES * self.terms.step_h / 24 / self.days), 1)
        for done in range(0, count, batch):
            size = min(batch, count - done)
            price, power_mw = self.processes.simulate(self.first, self.days, size, rng, scale)
            yield Paths(price, np.minimum(power_mw, self.terms.site.capacity_mw))

    def conditions(self, day: int, price: Floats, power_mw: Floats) -> Conditions:
        reserve = None if self.reserve_prices is None else self.reserve_prices[:, day]
        return self.terms.conditions(price, power_mw, reserve)

    def whole(self, paths: Paths) -> Conditions:
        """The whole horizon as one problem."""
        prices = self.reserve_prices
        reserve = None if prices is None else prices.reshape(len(prices), -1)
        price, power_mw = (series.reshape(len(series), -1) for series in paths)
        return self.terms.conditions(price, power_mw, reserve)

    def planner(self, battery: Battery) -> Planner:
        terms = replace(self.terms, site=replace(self.terms.site, battery=battery))
        if not battery.energy_mwh or not needs_lp(self.config):
            return KernelPlanner(terms)
        return LpPlanner(terms)


def needs_lp(config: Config) -> bool:
    sells_reserve = any(config.value.reserve.columns) or bool(config.market.reserve)
    return sells_reserve or config.battery.max_cycles_per_day is not None


def build_case(config: Config, table: pd.DataFrame | None = None) -> Case:
    site = _site(config)
    inputs = _inputs(config, table, site)
    timeline, known = inputs.timeline, inputs.record.in_hindsight()
    slots = timeline.rows_per_day // timeline.rows_per_product(inputs.last_day)
    first, days = _horizon(inputs)
    value, slow = config.value, needs_lp(config)
    if value.paths * days * slots > MOST_PRICES:
        raise InputError(
            f"value.paths is {value.paths}, but at most {MOST_PRICES // (days * slots)} paths of "
            f"{days} days fit in memory. Lower it, or value.days."
        )
    solar, wind = (_national(inputs, known, kind) for kind in ("solar", "wind"))
    plant = "power_mw" if site.capacity_mw else None
    generators = config.generators() if plant else ()
    own: dict[str, str] = {generator.kind: generator.column for generator in generators}
    for kind, national in (("solar", solar), ("wind", wind)):
        column = national or own.get(kind)
        if column is None and getattr(value.scale, kind) != 1:
            raise InputError(
                f"value.scale.{kind} needs a {kind} series to learn its effect on prices from. "
                f"Name a column of the data in value.{kind}_column."
            )
    period = (inputs.first_day, inputs.last_day, slots)
    power_mw, farm_mw = plant_history(known, generators, *period)
    solar_mw, wind_mw = (by_day(known, name, *period) if name else None for name in (solar, wind))
    price = by_day(known, "price_da", *period)
    history = History(inputs.first_day, price, power_mw, solar_mw, wind_mw, farm_mw)

    def actual(column: str | None) -> Floats:
        if column is None:
            return np.zeros((days, slots))
        series = pd.Series(by_day(known, column, first, first + (days - 1) * DAY, slots).ravel())
        return np.array(series.ffill().bfill()).reshape(days, slots)  # a clock change's lost hour

    fresh_paths = value.fresh_paths or (20 if slow else max(value.paths, 2))
    levels = value.levels or (9 if slow else 25)
    settled = {"start": first, "days": days, "fresh_paths": fresh_paths, "levels": levels}
    resolved = {f"value.{key}": setting for key, setting in settled.items()}
    charges = value.charges
    levy = Charges(charges.grid_per_mwh + charges.renewable_per_mwh, charges.on_site_exempt)
    unscaled = Scale(**value.scale.model_dump()) == UNSCALED
    columns = {"value.solar_column": solar, "value.wind_column": wind}
    reserve = reserve_for(inputs, site, first, days, slots)
    return Case(
        replace(inputs, config=load_config(inputs.config, {**resolved, **columns})),
        Terms(
            site,
            24 / slots,
            replace(load_config(config, {"contracts": {}}).tariff(site), charges=levy),
            tuple(reserve.prices),
        ),
        Processes.fit(history),
        Paths(actual("price_da")[None], actual(plant)[None]) if unscaled else None,
        np.stack([*reserve.prices.values()]) if reserve.prices else None,
        reserve.notes,
        first,
        days,
        value.paths,
        fresh_paths,
        levels,
    )


def _site(config: Config) -> Site:
    """Without a plant, the battery stands alone behind a connection of its own power."""
    battery = config.storage()
    if not battery.energy_mwh or not battery.power_mw:
        raise InputError("There is no battery to value. Set battery.energy_mwh and power_mw.")
    config.refuse("A valuation", "battery.max_cycles_per_year", "battery.auxiliary_kw_per_mwh")
    site = config.site() if config.plant else Site(battery, 0, battery.power_mw, battery.power_mw)
    if not site.capacity_mw and not site.least_mw:
        cure = " and plant.import_limit_mw" if config.plant else ", or add a `plant` section"
        raise InputError(
            f"The battery has nothing to charge from. Set battery.grid_charging{cure}."
        )
    return site


def _inputs(config: Config, table: pd.DataFrame | None, site: Site) -> Inputs:
    needs = ["price_da", *["power_mw"] * bool(site.capacity_mw)]
    needs += [part.column for part in config.generators() if part.column != "power_mw"]
    needs += filter(None, config.value.reserve.columns)
    inputs = prepare(config, table, needs=needs, history_days=0)
    if (count := (inputs.last_day - inputs.first_day).days + 1) < LEAST_DAYS:
        raise InputError(
            f"The period has {count} days, but the price model needs {LEAST_DAYS} to learn from. "
            "Widen `period`; value.days keeps the horizon short."
        )
    return inputs


def _horizon(inputs: Inputs) -> tuple[date, int]:
    value = inputs.config.value
    first = value.start or inputs.first_day
    left = (inputs.last_day - first).days + 1
    days = value.days or min(left, 365)
    if first < inputs.first_day or not 0 < days <= left:
        raise InputError(
            f"value.start and value.days must lie within the period, {inputs.first_day} to "
            f"{inputs.last_day}. To value another year, set value.scale."
        )
    return first, days


def _national(inputs: Inputs, known: Known, kind: str) -> str | None:
    """The column of national solar or wind output, if there is one."""

    def covers(column: str) -> bool:
        if column not in known.columns:
            return False
        series = by_day(
            known, column, inputs.first_day, inputs.last_day, known.timeline.rows_per_day
        )
        return bool(whole_days(series).mean() >= _COVERAGE)

    column: str | None = getattr(inputs.config.value, f"{kind}_column")
    if column == "auto":
        return next(filter(covers, (f"{kind}_mw", f"{kind}_forecast_mw")), None)
    if column is not None and not covers(column):
        usable = ", ".join(filter(covers, known.columns))
        raise InputError(
            f"value.{kind}_column: the data has no column '{column}' that covers {_COVERAGE:.0%} "
            f"of the period's days. Choose from {usable}, or set it to null."
        )
    return column

"""All of a run's forecasts: made once, and shared by its strategies and by a study's batteries."""

from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from forecasting.fitting.disk_cache import DiskCache, Store
from forecasting.forecaster import Forecaster
from forecasting.load.profile import Closures
from forecasting.load.scenarios import LoadScenarios
from forecasting.long_run.next_days import TreeForecaster
from forecasting.markets.forecaster import MarketForecaster
from forecasting.outlook import Outlook
from forecasting.settings import ForecastSettings
from forecasting.track_record import TrackRecord
from market.arrays import Floats
from market.calendar import DAY, days
from market.known import Known, Record
from market.markets import DAY_AHEAD_ALONE
from market.table import LOAD
from simulator.config.root import Config
from simulator.data.inputs import Inputs
from simulator.engine.cache_folder import cache_folder
from simulator.engine.digests import forecast_code_key

Kind = Literal["power", "price", "load", "scenarios", "trees", "markets"]
_REPORTED_LEVELS = np.array([5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 95])


class Part(NamedTuple):
    """A share of the work that a process can do alone, once it has the parts that it needs."""

    kind: Kind
    paper: bool

    @property
    def has_history(self) -> bool:
        """Whether it is also wanted for the days before a run, to learn from its errors."""
        return self.kind in ("power", "load") or (self.kind == "price" and not self.paper)

    def needs(self, other: "Part") -> bool:
        kinds = {"scenarios": ("power", "price"), "trees": ("price",)}.get(self.kind, ())
        return other.paper == self.paper and other.kind in kinds


class Forecasts:
    """A run's `Models`, on one disk cache.

    With `keep`, it holds all that is costly to repeat, so that it can be pickled and used again.
    """

    def __init__(self, settings: ForecastSettings, keep: bool = False) -> None:
        self.settings, self.keep = settings, keep
        self.disk_cache = DiskCache(
            Store(cache_folder()), forecast_code_key(), {} if keep else None
        )
        records: dict[str, TrackRecord] = {}
        self._models = [Models(self, paper, records) for paper in (False, True)]

    def models(self, paper: bool = False) -> "Models":
        """Ours, or those of Carriere 2019, wherever the config leaves the choice."""
        return self._models[paper]

    def finished(self) -> "Forecasts":
        """With all that `keep` holds, and none of what the models remember besides."""
        lean = Forecasts(self.settings, self.keep)
        lean.disk_cache = self.disk_cache
        for new, old in zip(lean._models, self._models, strict=True):
            new.outlooks, new.reported = old.outlooks, old.reported
        return lean


class Models:
    """One family of forecasters. Each outlook is computed when it is first asked for."""

    def __init__(self, run: Forecasts, paper: bool, records: dict[str, TrackRecord]) -> None:
        self._run, self.paper, self._records = run, paper, records
        self.names = run.settings.model_names(paper)  # of power, and of the price
        self.outlooks: dict[object, Outlook] = {}
        self.reported: dict[date, Floats] = {}
        self._latest: object = None  # the key of the outlook to drop at the next instant

    @cached_property
    def forecaster(self) -> Forecaster:
        settings, disk_cache, paper = self._run.settings, self._run.disk_cache, self.paper
        # What a model files on its way to a forecast need not travel with the forecast.
        on_disk = replace(disk_cache, held=None)
        plant = replace(settings, scenarios=0, seed=0, markets=DAY_AHEAD_ALONE)
        models = settings.power_model(paper, on_disk), settings.price_model(paper, on_disk)
        power, price = (
            self._records.setdefault(
                f"{column} {name}",
                TrackRecord(model, column, disk_cache.within(column, name, plant)),
            )
            for name, model, column in zip(
                self.names, models, ("power_mw", "price_da"), strict=True
            )
        )
        own = disk_cache.within("scenarios", paper, replace(settings, markets=DAY_AHEAD_ALONE))
        return Forecaster(power, price, settings.scenarios, settings.seed, not paper, own)

    @cached_property
    def load(self) -> TrackRecord:
        settings, disk_cache = self._run.settings, self._run.disk_cache
        model = settings.load_model(replace(disk_cache, held=None))
        own = disk_cache.within(LOAD, settings.load, settings.closures)
        return self._records.setdefault(LOAD, TrackRecord(model, LOAD, own))

    @cached_property
    def loads(self) -> LoadScenarios:
        """In the markets, the output has scenarios of its own."""
        settings = self._run.settings
        power = self.forecaster.power if settings.on_retail and settings.capacity_mw else None
        return LoadScenarios(self.load, power, settings.closures)

    @cached_property
    def markets(self) -> MarketForecaster:
        own = self._run.disk_cache.within("markets", self.paper, settings := self._run.settings)
        return MarketForecaster(settings.markets, self.forecaster.price, own)

    @cached_property
    def trees(self) -> TreeForecaster:
        """The SDP's scenario trees, which start from the price forecast that bids are made on."""
        settings, price = self._run.settings, self.forecaster.price.at_gate
        own = self._run.disk_cache.within(
            "trees", self.paper, replace(settings, markets=DAY_AHEAD_ALONE)
        )
        return TreeForecaster(
            settings.capacity_mw or 0.0, settings.seed, price, settings.generators, own
        )

    def prepare(self, kind: Kind, record: Record, day: date, history: bool = False) -> None:
        """Make a part for a day, each piece from the view at the instant when it is issued."""
        known = record.as_of(record.timeline.calendar.instant(day + DAY) - 1)
        forecaster = self.forecaster
        if kind == "power":
            forecaster.power.at_gate(known, day)
            if not (history or forecaster.reissues):
                forecaster.power.latest(known, day)
        elif kind == "price":
            forecaster.price.at_gate(known, day)
        elif kind == "load":
            self.load.latest(known, day)
        elif kind == "scenarios":
            forecaster.warm(known, day)
        else:
            (self.trees if kind == "trees" else self.markets).warm(known, day)

    def outlook(self, known: Known, last_day: date, at_gate: bool) -> Outlook:
        if self.paper and not at_gate:
            last_day = known.today  # The paper's controllers stop at midnight.
        if (key := (known.now, last_day, at_gate)) not in self.outlooks:
            self.outlooks.pop(self._latest, None)
            self.outlooks[key] = self.forecaster.outlook(known, last_day, at_gate)
            self._for_report(known, last_day)
            self._latest = None if self._run.keep and self.forecaster.reissues else key
        return self.outlooks[key]

    def issued(self, inputs: Inputs) -> pd.DataFrame:
        """The gate's power quantiles, in MW, and price forecasts over the period."""
        known = inputs.record.in_hindsight()
        by_day = [self._for_report(known, day) for day in days(inputs.first_day, inputs.last_day)]
        columns = [*(f"power_q{level:02d}_mw" for level in _REPORTED_LEVELS), "price_da"]
        return pd.DataFrame(np.vstack(by_day), inputs.timeline.times(inputs.rows), columns)

    def _for_report(self, known: Known, day: date) -> Floats:
        """Put aside as the run goes, since the forecasters forget all but the last two months."""
        if day not in self.reported:
            power, price = self.forecaster.power, self.forecaster.price
            quantiles_mw = power.at_gate(known, day).quantiles[:, _REPORTED_LEVELS - 1]
            self.reported[day] = np.column_stack([quantiles_mw, price.at_gate(known, day).point])
        return self.reported[day]


def forecast_settings(config: Config) -> ForecastSettings:
    return ForecastSettings(
        config.forecast.power,
        config.forecast.price,
        config.plant.most_mw if config.plant else None,
        config.position(),
        config.controller.scenarios,
        config.seed,
        config.generators(),
        config.markets(),
        config.forecast.load,
        Closures(config.holidays(), config.forecast.shutdowns),
        config.retail is not None,
    )

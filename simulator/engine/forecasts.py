"""All of a run's forecasts: made once, and shared by its strategies and by a study's batteries."""

from dataclasses import replace
from datetime import date
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from forecasting.fitting.disk_cache import DiskCache, Store
from forecasting.forecaster import Forecaster
from forecasting.long_run.next_days import TreeForecaster
from forecasting.markets.forecaster import MarketForecaster
from forecasting.outlook import Outlook
from forecasting.settings import ForecastSettings
from forecasting.track_record import TrackRecord
from market.arrays import Floats
from market.calendar import DAY, days
from market.known import Known, Record
from simulator.config.root import Config
from simulator.data.inputs import Inputs
from simulator.engine.cache_folder import cache_folder
from simulator.engine.digests import forecast_code_key

_REPORTED_LEVELS = np.array([5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 95])


class Part(NamedTuple):
    """A share of the work that a process can do alone, once it has the parts that it needs."""

    kind: Literal["power", "price", "scenarios", "trees", "markets"]
    paper: bool

    @property
    def has_history(self) -> bool:
        """Whether it is also wanted for the days before a run, to learn from its errors."""
        return self.kind == "power" or (self.kind == "price" and not self.paper)

    def needs(self, other: "Part") -> bool:
        kinds = {"scenarios": ("power", "price"), "trees": ("price",)}.get(self.kind, ())
        return other.paper == self.paper and other.kind in kinds


class Forecasts:
    """Computes each outlook when it is first asked for, from fits that are kept between runs.

    With `keep`, it holds all that is costly to repeat, so that it can be pickled and used again.
    """

    def __init__(self, settings: ForecastSettings, keep: bool = False) -> None:
        self.settings, self.keep = settings, keep
        self.disk_cache = DiskCache(
            Store(cache_folder()), forecast_code_key(), {} if keep else None
        )
        self._records: dict[str, TrackRecord] = {}
        self._forecasters: dict[bool, Forecaster] = {}
        self._outlooks: dict[object, Outlook] = {}
        self._latest: dict[bool, object] = {}  # the keys of those to drop at the next instant
        self._markets: dict[bool, MarketForecaster] = {}
        self._trees: dict[bool, TreeForecaster] = {}
        self._reported: dict[tuple[bool, date], Floats] = {}

    def finished(self) -> "Forecasts":
        """With all that `keep` holds, and none of what the models remember besides."""
        lean = Forecasts(self.settings, self.keep)
        lean.disk_cache, lean._outlooks, lean._reported = (
            self.disk_cache,
            self._outlooks,
            self._reported,
        )
        return lean

    def forecaster(self, paper: bool) -> Forecaster:
        settings, disk_cache = self.settings, self.disk_cache
        if paper not in self._forecasters:
            # What a model files on its way to a forecast need not travel with the forecast.
            (power, price), on_disk = settings.model_names(paper), replace(disk_cache, held=None)
            for name, model, column in (
                (power, settings.power_model(paper, on_disk), "power_mw"),
                (price, settings.price_model(paper, on_disk), "price_da"),
            ):
                plant = replace(settings, scenarios=0, seed=0, stages=())
                self._records.setdefault(
                    name, TrackRecord(model, column, disk_cache.within(name, plant))
                )
            self._forecasters[paper] = Forecaster(
                self._records[power],
                self._records[price],
                settings.scenarios,
                settings.seed,
                joint=not paper,
                disk_cache=disk_cache.within("scenarios", paper, replace(settings, stages=())),
            )
        return self._forecasters[paper]

    def markets(self, paper: bool) -> MarketForecaster:
        if paper not in self._markets:
            disk_cache = self.disk_cache.within("markets", paper, self.settings)
            price = self.forecaster(paper).price
            self._markets[paper] = MarketForecaster(self.settings.stages, price, disk_cache)
        return self._markets[paper]

    def trees(self, paper: bool) -> TreeForecaster:
        """The SDP's scenario trees, which start from the price forecast that bids are made on."""
        if paper not in self._trees:
            settings, price = self.settings, self.forecaster(paper).price.at_gate
            disk_cache = self.disk_cache.within("trees", paper, replace(settings, stages=()))
            self._trees[paper] = TreeForecaster(
                settings.capacity_mw or 0.0, settings.seed, price, settings.generators, disk_cache
            )
        return self._trees[paper]

    def prepare(self, part: Part, record: Record, day: date, history: bool = False) -> None:
        """Make a part for a day, each piece from the view at the instant when it is issued."""
        calendar, forecaster = record.timeline.calendar, self.forecaster(part.paper)
        known = record.as_of(calendar.instant(day + DAY) - 1)
        if part.kind == "power":
            forecaster.power.at_gate(known, day)
            if not (history or forecaster.reissues):
                forecaster.power.latest(known, day)
        elif part.kind == "price":
            forecaster.price.at_gate(known, day)
        elif part.kind == "scenarios":
            forecaster.warm(known, day)
        elif part.kind == "trees":
            self.trees(part.paper).warm(known, day)
        else:
            self.markets(part.paper).warm(known, day)

    def outlook(self, known: Known, last_day: date, paper: bool, at_gate: bool) -> Outlook:
        if paper and not at_gate:
            last_day = known.today  # The paper's controllers stop at midnight.
        key, forecaster = (known.now, last_day, paper, at_gate), self.forecaster(paper)
        if key not in self._outlooks:
            latest_key = self._latest.pop(paper, None)
            self._outlooks.pop(latest_key, None)
            self._outlooks[key] = forecaster.outlook(known, last_day, at_gate)
            self._for_report(known, last_day, paper)
            if not (self.keep and forecaster.reissues):
                self._latest[paper] = key
        return self._outlooks[key]

    def issued(self, inputs: Inputs, paper: bool) -> pd.DataFrame:
        """The gate's power quantiles, in MW, and price forecasts over the period."""
        known = inputs.record.in_hindsight()
        by_day = [
            self._for_report(known, d, paper) for d in days(inputs.first_day, inputs.last_day)
        ]
        columns = [*(f"power_q{level:02d}_mw" for level in _REPORTED_LEVELS), "price_da"]
        return pd.DataFrame(np.vstack(by_day), inputs.timeline.times(inputs.rows), columns)

    def _for_report(self, known: Known, day: date, paper: bool) -> Floats:
        """Put aside as the run goes, since the forecasters forget all but the last two months."""
        if (paper, day) not in self._reported:
            forecaster = self.forecaster(paper)
            quantiles_mw = forecaster.power.at_gate(known, day).quantiles[:, _REPORTED_LEVELS - 1]
            price = forecaster.price.at_gate(known, day).point
            self._reported[paper, day] = np.column_stack([quantiles_mw, price])
        return self._reported[paper, day]


def forecast_settings(config: Config) -> ForecastSettings:
    return ForecastSettings(
        config.forecast.power,
        config.forecast.price,
        config.plant.most_mw if config.plant else None,
        config.position(),
        config.controller.scenarios,
        config.seed,
        config.generators(),
        config.stages(),
    )

"""All of a run's forecasts: made once, and shared by its strategies and by a study's batteries."""

import hashlib
from datetime import date

import pandas as pd

from forecasting.forecaster import Forecaster
from forecasting.outlook import Outlook
from forecasting.outlook_tree import TreeForecaster
from market.calendar import days
from market.known import Known
from simulator.config.root import Config
from simulator.inputs import Inputs
from simulator.models import model_names, power_model, price_model

_REPORTED_LEVELS = (5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 95)


class Forecasts:
    """Computes each outlook when it is first asked for. With `keep`, it also remembers those that
    are costly to repeat, so that it can be pickled and used again."""

    def __init__(self, config: Config, keep: bool = False) -> None:
        self._config, self._keep = config, keep
        self._forecasters: dict[tuple[str, str], Forecaster] = {}
        self._kept: dict[tuple[object, ...], Outlook] = {}
        self._latest: dict[tuple[object, ...], Outlook] = {}
        self.trees = TreeForecaster(config.site().capacity_mw, config.seed)

    def forecaster(self, paper: bool) -> Forecaster:
        config, names = self._config, model_names(self._config, paper)
        if names not in self._forecasters:
            models = power_model(config, paper), price_model(config, paper)
            self._forecasters[names] = Forecaster(*models, config.controller.scenarios, config.seed)
        return self._forecasters[names]

    def outlook(self, known: Known, last_day: date, paper: bool, at_gate: bool) -> Outlook:
        names = model_names(self._config, paper)
        key = (known.now, last_day, names, at_gate)
        store = self._kept if self._keep and names[0] == "analog" else self._latest
        if key not in store:
            self._latest = {k: kept for k, kept in self._latest.items() if k[0] == known.now}
            outlook = self.forecaster(paper).outlook(known, last_day, at_gate)
            store = self._kept if store is self._kept else self._latest
            store[key] = outlook
        return store[key]

    def issued(self, inputs: Inputs, paper: bool) -> pd.DataFrame:
        """The gate's power quantiles, in MW, and price forecasts over the period."""
        forecaster, frames = self.forecaster(paper), []
        for day in days(inputs.first_day, inputs.last_day):
            known = inputs.record.as_of(inputs.timeline.calendar.gate(day))
            quantiles = forecaster.power.at_gate(known, day).quantiles
            columns = {f"power_q{q:02d}_mw": quantiles[:, q - 1] for q in _REPORTED_LEVELS}
            frames.append(
                pd.DataFrame(columns | {"price_da": forecaster.price.at_gate(known, day).point})
            )
        return pd.concat(frames).set_index(inputs.timeline.times(inputs.rows))


def forecast_key(inputs: Inputs) -> str:
    """Equal for two runs whose forecasts are the same, so that they can share one `Forecasts`."""
    config = inputs.config
    settings = config.model_dump_json(
        include={
            "period": True,
            "plant": {"capacity_mw", "power_scale", "latitude", "longitude"},
            "market": {
                "timezone",
                "gate_closure",
                "results_at",
                "imbalance_delay_hours",
                "published",
            },
            "forecast": True,
            "controller": {"scenarios", "terminal"},
            "strategies": True,
            "seed": True,
        }
    )
    return hashlib.sha256(f"{settings}{inputs.sha256}".encode()).hexdigest()

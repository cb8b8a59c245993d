"""Pinball loss on the solar track of GEFCom2014 (Hong et al. 2016), tasks 4 to 15.

Run: python -m benchmarks.gefcom. It needs the reference data in ../shared.
"""

import time

import numpy as np
import pandas as pd

from benchmarks.common import DATA
from forecasting.model import Model
from forecasting.scoring import pinball
from market.calendar import days
from simulator.config.loading import load_config
from simulator.data.inputs import prepare
from simulator.engine.forecasts import forecast_settings

CONFIG = load_config({"plant": {"capacity_mw": 1}})


def table_of(zone: pd.DataFrame) -> pd.DataFrame:
    """One zone in the table's layout. Accumulated columns restart in each day's first row."""
    weather = zone.drop(columns=["zone", "power_pu"])
    for name in weather.filter(like="_acc_"):
        weather[name] = weather[name].diff().where(weather.index.hour > 0, weather[name])
    return weather.add_suffix("_forecast").assign(power_mw=zone["power_pu"])


def task_loss(model: Model, table: pd.DataFrame, first: pd.Timestamp, last: pd.Timestamp) -> float:
    """A month's loss, from a table that holds no measurement of that month or later.

    These are the forecasts of `pvbess forecast` on that table. Using one model for all of a zone's
    months only spares it from repeating its fits on the past.
    """
    blind = table.assign(power_mw=table["power_mw"].where(table.index < first))[:last]
    record = prepare(CONFIG, blind, needs=()).record
    quantiles = [
        model.forecast(record.as_of(CONFIG.calendar().gate(day)), day).quantiles
        for day in days(first.date(), last.date())
    ]
    return float(pinball(np.vstack(quantiles), table["power_mw"][first:last].to_numpy()).mean())


def main() -> None:
    data = pd.read_csv(DATA / "gefcom2014_solar.csv", index_col="time", parse_dates=True)
    zones = [
        (forecast_settings(CONFIG).power_model(), table_of(zone))
        for _, zone in data.groupby("zone")
    ]
    tasks = pd.read_csv(
        DATA / "gefcom2014_solar_tasks.csv", parse_dates=["first_time", "last_time"]
    )
    tasks, means = tasks[tasks["scored"]], []
    print("task  month     zone 1   zone 2   zone 3     mean   winner")
    for task in tasks.itertuples():
        losses = [task_loss(*zone, task.first_time, task.last_time) for zone in zones]
        means.append(np.mean(losses))
        cells = "".join(
            f"{loss:9.5f}" for loss in (*losses, means[-1], task.winner_pinball_published)
        )
        print(f"{task.task:4}  {task.first_time:%Y-%m}{cells}", flush=True)
    print(f"{'all':>4}{np.mean(means):45.5f}{tasks['winner_pinball_published'].mean():9.5f}")
    print(f"{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()

"""Pinball loss on the solar track of GEFCom2014 (Hong et al. 2016), tasks 4 to 15.

Run: python benchmarks/gefcom.py. It needs the reference data in ../shared.
"""

import time
from pathlib import Path

import numpy as np
import pandas as pd

from forecasting.scores import pinball
from simulator.config.loading import load_config
from simulator.forecast import issue_forecasts

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "benchmarks"


def table_of(zone: pd.DataFrame) -> pd.DataFrame:
    """One zone in the table's layout. Accumulated columns restart in each day's first row."""
    weather = zone.drop(columns=["zone", "power_pu"])
    for name in weather.filter(like="_acc_"):
        weather[name] = weather[name].diff().where(weather.index.hour > 0, weather[name])
    return weather.add_suffix("_forecast").assign(power_mw=zone["power_pu"])


def task_loss(table: pd.DataFrame, first: pd.Timestamp, last: pd.Timestamp) -> float:
    """A month's loss, from a table that holds no measurement of that month or later."""
    blind = table.assign(power_mw=table["power_mw"].where(table.index < first))[:last]
    period = {"start": first.date(), "end": last.date()}
    power = issue_forecasts(
        load_config({"period": period, "plant": {"capacity_mw": 1}}), blind
    ).power
    assert power is not None
    return float(pinball(power.to_numpy(), table["power_mw"][first:last].to_numpy()).mean())


def main() -> None:
    data = pd.read_csv(DATA / "gefcom2014_solar.csv", index_col="time", parse_dates=True)
    tables = [table_of(zone) for _, zone in data.groupby("zone")]
    tasks = pd.read_csv(
        DATA / "gefcom2014_solar_tasks.csv", parse_dates=["first_time", "last_time"]
    )
    tasks, means = tasks[tasks["scored"]], []
    print("task  month     zone 1   zone 2   zone 3     mean   winner")
    for task in tasks.itertuples():
        losses = [task_loss(table, task.first_time, task.last_time) for table in tables]
        means.append(np.mean(losses))
        cells = "".join(
            f"{loss:9.5f}" for loss in (*losses, means[-1], task.winner_pinball_published)
        )
        print(f"{task.task:4}  {task.first_time:%Y-%m}{cells}", flush=True)
    print(f"{'all':>4}{np.mean(means):45.5f}{tasks['winner_pinball_published'].mean():9.5f}")
    print(f"{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()

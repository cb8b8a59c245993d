"""Forecasts with times of issue, on a wind farm of GEFCom2012: `python -m benchmarks.issues`.

Its wind forecasts are issued at 00:00 and 12:00 UTC, for 48 hours.
"""

import numpy as np
import pandas as pd

from benchmarks.common import DATA
from market.calendar import DAY, days
from simulator.config.loading import load_config
from simulator.data.inputs import prepare
from simulator.engine.forecasts import Forecasts, forecast_settings

ISSUES = {"file": DATA / "gefcom2012_wind_vintages.csv", "column": "wind_speed"}
# Hours after the delivery day's start: the gate, and the two issues after it.
ASKED_AT_H = {"gate": -12, "00:00": 0, "12:00": 12}


def errors(where: dict[str, str]) -> pd.DataFrame:
    """The median's error in each hour of 2010 that was still to come, by when it was asked for."""
    power = {"file": DATA / "gefcom2012_wind.csv", "column": "power", "unit": "MW"}
    keys = {
        "data": {"power_mw": power, "wind_speed_forecast": ISSUES | {"where": where}},
        "period": {"start": "2010-01-01", "end": "2010-12-30"},
        "plant": {"kind": "wind", "capacity_mw": 1},
    }
    inputs = prepare(load_config(keys), needs=())
    track = Forecasts(forecast_settings(inputs.config)).models().forecaster.power
    timeline = inputs.timeline
    found = []
    for day in days(inputs.first_day, inputs.last_day - DAY):
        actual = inputs.record.values("power_mw", timeline.rows(day))
        for name, hour in ASKED_AT_H.items():
            known = inputs.record.as_of(timeline.calendar.instant(day) + 3600 * hour)
            missed = np.abs(track.latest(known, day).quantiles[:, 49] - actual)
            found += [(name, h - hour, h, missed[h]) for h in range(max(hour, 0), 24)]
    return pd.DataFrame(found, columns=["asked", "lead_h", "hour", "mae"])


if __name__ == "__main__":
    runs = {"both issues": errors({}), "that of 00:00": errors({"issued": "*T00:00*"})}
    runs["that of 12:00"] = errors({"issued": "*T12:00*"})
    # The same hours of the day in each column, so that only the lead differs.
    late = {name: run[run["hour"] >= 12] for name, run in runs.items()}
    by_lead = {
        name: run.groupby(run["lead_h"] // 12 * 12)["mae"].mean() for name, run in late.items()
    }
    print("MAE from 12:00 to 24:00, as a share of capacity, by the lead's first hour")
    print(pd.DataFrame(by_lead).T.assign(all=[run["mae"].mean() for run in late.values()]).round(4))

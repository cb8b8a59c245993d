"""The wind model at Horns Rev 1: against the provider at the gate, and through the day."""

import numpy as np
import pandas as pd

import pvbess
from benchmarks.common import CASES
from forecasting.power.supplied import quantile_columns, supplied_quantiles
from forecasting.scoring import pinball
from market.arrays import Floats
from simulator.data.inputs import Inputs, prepare
from simulator.engine.forecasts import Forecasts, forecast_settings

HOURS_AHEAD = (1, 2, 3, 6)


def at_the_gate(inputs: Inputs) -> pd.DataFrame:
    """Over the hours that the provider forecast."""
    power = inputs.table.filter(like="power")
    period = power.iloc[inputs.rows.start : inputs.rows.stop].dropna()
    by_level = {level: period[name].to_numpy() for level, name in quantile_columns(power).items()}
    issued = {
        "The provider": supplied_quantiles(by_level).clip(0, inputs.config.site().capacity_mw)
    }
    for name, table, model in (
        ("curve", power, "auto"),
        ("curve, with no quantiles", power[["power_mw", "power_forecast_mw"]], "auto"),
        ("curve, with no forecast", power[["power_mw"]], "auto"),
        ("boosted, the solar model", power, "boosted"),
    ):
        result = pvbess.forecast(inputs.config, table, overrides={"forecast.power": model})
        issued[name] = result.tables["power"].loc[period.index].to_numpy()
    actual = period["power_mw"].to_numpy()
    return pd.DataFrame({name: _scores(each, actual) for name, each in issued.items()}).T


def _scores(quantiles: Floats, actual: Floats) -> dict[str, float]:
    return {
        "mae": abs(quantiles[:, 49] - actual).mean(),
        "pinball": pinball(quantiles, actual).mean(),
        "coverage_80": ((quantiles[:, 9] <= actual) & (actual <= quantiles[:, 89])).mean(),
    }


def through_the_day(inputs: Inputs) -> pd.DataFrame:
    """RMSE by the hours since the latest measured one."""
    forecaster = Forecasts(forecast_settings(inputs.config)).models().forecaster
    reach, errors = max(HOURS_AHEAD), []
    for row in inputs.rows[:-24]:
        known = inputs.record.as_of(inputs.timeline.start(row))
        outlook = forecaster.outlook(known, known.latest_gate_day)
        latest, *actual = inputs.record.values("power_mw", range(row - 1, row + reach))
        mean_mw = outlook.weights @ outlook.power_mw[:, :reach]
        errors.append([mean_mw - actual, latest - np.array(actual)])
    rmse = np.sqrt(np.mean(np.square(errors), axis=0))
    by_hour = pd.DataFrame(rmse, ["The scenarios' mean", "The latest hour"], range(1, reach + 1))
    return by_hour[list(HOURS_AHEAD)]


if __name__ == "__main__":
    case = prepare(pvbess.load_config(CASES / "dk1_wind.yaml"))
    print(at_the_gate(case).round(3), through_the_day(case).round(1), sep="\n\n")

"""A user's own forecast against what pvbess makes of it: `python -m benchmarks.supplied`.

The vendors are made up: German 2024's outcome plus an error that lasts for hours. Each starts with
the period, so it has no history.
"""

import numpy as np
import pandas as pd
import scipy

import pvbess
from benchmarks.common import case
from market.table import SUPPLIED

FIRST, LAST = "2024-06-01", "2024-08-31"
# Each vendor's mean error: per MWh, and as a share of the output.
VENDORS = (("price_da", 8.1), ("price_da", 25.0), ("power_mw", 0.03), ("power_mw", 0.25))
MODELS = {"price_da": ("price", "ensemble"), "power_mw": ("power", "boosted")}


def errors(column: str, size: float) -> dict[str, list[float]]:
    """The MAE in the first fortnight and after it, by forecast."""
    inputs = case("de_15min", {"period": {"start": FIRST, "end": LAST}})
    table = inputs.table.filter(regex=f"^{column}|^(load|wind|solar)_").resample("h").mean()
    noise = scipy.signal.lfilter([1], [1, -0.8], np.random.default_rng(1).normal(size=len(table)))
    noise *= size / np.abs(noise).mean() * (table[column] if column == "power_mw" else 1)
    start = pd.Timestamp(FIRST, tz=inputs.timeline.calendar.timezone)
    table[SUPPLIED[column][0]] = (table[column] + noise)[start:]
    key, model = MODELS[column]
    points = {}
    for choice in ("supplied", model, "auto"):
        settings = {f"forecast.{key}": choice, "market.product_minutes": 60}
        outcomes = pvbess.forecast(inputs.config, table, overrides=settings).tables["outcomes"]
        points["the model" if choice == model else choice] = outcomes[f"{column}_point"]
    missed = pd.DataFrame(points).sub(outcomes[column], axis=0).abs()
    return {each: [by[: 14 * 24].mean(), by[14 * 24 :].mean()] for each, by in missed.items()}


if __name__ == "__main__":
    for vendor in VENDORS:
        print(vendor, pd.DataFrame(errors(*vendor), ["first 14 days", "later"]).round(3), sep="\n")

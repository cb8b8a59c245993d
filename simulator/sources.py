"""Loading the table that a config names."""

import pandas as pd

from market.table import in_layout
from simulator.config.sources import Data


def load_table(data: Data, timezone: str) -> tuple[pd.DataFrame, list[str]]:
    return in_layout(pd.read_csv(data, float_precision="round_trip"), str(data)), []

"""Reserve prices, which hold for a block of hours however many rows a file gives them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from market.calendar import Timeline, days
from market.reading.series import Series, utc_index
from market.stages import Reserve


def with_whole_blocks(
    table: pd.DataFrame, reserves: Sequence[Reserve], timeline: Timeline
) -> pd.DataFrame:
    """With a price that stands only on the first row of each block repeated on the others."""
    covered = [timeline.rows(day) for day in days(timeline.day_of(0), timeline.day_of(len(table)))]
    for stage in reserves:
        starts = np.concatenate([stage.product_starts(timeline, rows) for rows in covered])
        starts = np.unique(starts[starts < len(table)].clip(0))
        for name in (name for name in stage.publications() if name in table):
            price = table[name].to_numpy()
            if np.isnan(np.delete(price, starts)).all():
                whole = np.repeat(price[starts], np.diff(starts, append=len(table)))
                table = table.assign(**{name: whole})
    return table


def per_hour_of_block(series: Series, block_hours: int, timezone: str) -> Series:
    """From a price per MW for a whole block, on rows that may be shorter than that block."""
    clock = utc_index(series.start_s).tz_convert(timezone).tz_localize(None)
    opening = clock.floor(f"{block_hours}h")
    start, end = (
        edge.tz_localize(timezone, np.ones(len(edge), bool), "shift_forward")
        for edge in (opening, opening + pd.Timedelta(hours=block_hours))
    )
    hours = np.maximum((end - start).total_seconds(), series.duration_s) / 3600
    return replace(series, values=series.values / np.asarray(hours))

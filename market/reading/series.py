"""What the reader returns."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from market.arrays import Floats, Ints
from market.reading.steps import usual_step
from market.reading.units import Unit


@dataclass(frozen=True)
class Series:
    """Values over sorted intervals that do not overlap, in the file's own step and unit."""

    start_s: Ints
    duration_s: Ints
    values: Floats
    name: str = ""
    unit: Unit | None = None
    # A currency that the file names, with or without a full unit.
    currency: str | None = None
    # What was assumed, in plain words.
    notes: list[str] = field(default_factory=list)
    # What was detected, by topic.
    facts: dict[str, str] = field(default_factory=dict)
    # What stands in a price's place for a unit, but is not understood as one.
    strange_unit: str = ""
    # The offset of the file's clock in winter.
    standard_offset_s: int = 0

    @property
    def stop_s(self) -> int:
        return int(self.start_s[-1] + self.duration_s[-1])

    @cached_property
    def steps_s(self) -> list[int]:
        """The steps that last, shortest first: odd intervals and nights do not count."""
        steps, counts = np.unique(self.duration_s, return_counts=True)
        in_a_row = self.duration_s[1:][np.diff(self.duration_s) == 0]
        repeats = np.bincount(np.searchsorted(steps, in_a_row), minlength=len(steps))
        long = (repeats >= 0.1 * len(self.values)) | (repeats * steps >= 20 * 3600)
        lasting = long & (repeats >= counts / 2)
        lasting |= counts > len(self.values) / 2
        return steps[lasting].tolist() or [usual_step(self.start_s)]

    def to_pandas(self) -> pd.Series:
        return pd.Series(self.values, utc_index(self.start_s), name=self.name)


def utc_index(seconds: Ints) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.astype("datetime64[s]"), tz="UTC", name="time")


def utc_text(instant: int | np.integer | pd.Timestamp) -> str:
    """Of a time, or of seconds since 1970."""
    instant_s = instant.timestamp() if isinstance(instant, pd.Timestamp) else instant
    return f"{np.datetime64(int(instant_s), 's')}"[:16].replace("T", " ") + " UTC"


def step_text(step_s: int) -> str:
    return f"{step_s // 60} min" if step_s % 60 == 0 else f"{step_s} s"

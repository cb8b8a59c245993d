"""What the reader returns."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from market.arrays import Floats, Ints
from market.reading.steps import distinct, usual_step
from market.reading.units import Unit

_LEAD_BITS = 30


def keys_of(start_s: Ints, issued_s: Ints | None) -> Ints:
    """Times on an axis along which a forecast's issues follow each other, years apart."""
    if issued_s is None:
        return start_s
    return (issued_s << _LEAD_BITS) + (start_s - issued_s) + 2 ** (_LEAD_BITS - 1)


@dataclass(frozen=True)
class Series:
    """Values over sorted intervals that do not overlap, in the file's own step and unit.

    With `issued_s`, that holds within each issue of a forecast, and the issues are in order.
    """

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
    issued_s: Ints | None = None

    @property
    def keys(self) -> Ints:
        return keys_of(self.start_s, self.issued_s)

    def at_keys(self, keys: Ints, duration_s: Ints, values: Floats, notes: list[str]) -> Self:
        """The same quantity with other rows."""
        issued_s = None if self.issued_s is None else keys >> _LEAD_BITS
        start_s = keys if issued_s is None else keys - keys_of(issued_s, issued_s) + issued_s
        moved = replace(self, start_s=start_s, duration_s=duration_s, issued_s=issued_s)
        return replace(moved, values=values, notes=list(dict.fromkeys(notes)))

    @property
    def stop_s(self) -> int:
        return int((self.start_s + self.duration_s).max())

    @cached_property
    def steps_s(self) -> list[int]:
        """The steps that last, shortest first: odd intervals and nights do not count."""
        steps, counts = np.unique(self.duration_s, return_counts=True)
        in_a_row = self.duration_s[1:][np.diff(self.duration_s) == 0]
        repeats = np.bincount(np.searchsorted(steps, in_a_row), minlength=len(steps))
        long = (repeats >= 0.1 * len(self.values)) | (repeats * steps >= 20 * 3600)
        lasting = long & (repeats >= counts / 2)
        lasting |= counts > len(self.values) / 2
        return steps[lasting].tolist() or [usual_step(distinct(self.start_s))]

    def to_pandas(self) -> pd.Series:
        index = utc_index(self.start_s)
        if self.issued_s is not None:
            index = pd.MultiIndex.from_arrays([utc_index(self.issued_s).rename("issued"), index])
        return pd.Series(self.values, index, name=self.name)


def utc_index(seconds: Ints) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.astype("datetime64[s]"), tz="UTC", name="time")


def utc_text(instant: int | np.integer | pd.Timestamp) -> str:
    """Of a time, or of seconds since 1970."""
    instant_s = instant.timestamp() if isinstance(instant, pd.Timestamp) else instant
    return f"{np.datetime64(int(instant_s), 's')}"[:16].replace("T", " ") + " UTC"


def step_text(step_s: int) -> str:
    return f"{step_s // 60} min" if step_s % 60 == 0 else f"{step_s} s"

"""A cache of fits that cannot change a forecast."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from datetime import date
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from market.arrays import Floats
from market.known import Known

_Value = TypeVar("_Value")
_REACH_DAYS = 1900  # further back than any fit reads


class FitCache:
    """Keeps the results used last, for as long as the data that they came from stays the same."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._results: OrderedDict[Hashable, tuple[int, Any]] = OrderedDict()
        self._layout: object = None
        self._seen: dict[str, tuple[range, Floats]] = {}

    def get(self, key: Hashable, make: Callable[[], _Value], rows_read: int = 0) -> _Value:
        """The result of `make`, which reads no data from row `rows_read` on."""
        if kept := self._results.get(key):
            self._results.move_to_end(key)
        else:
            self._results[key] = kept = rows_read, make()
            if len(self._results) > self._size:
                self._results.popitem(last=False)
        value: _Value = kept[1]
        return value

    def follow(self, known: Known, columns: tuple[str, ...]) -> None:
        """Forget the results that rest on any value which `known` shows differently."""
        layout = (known.timeline, known.lead, [(name, known.publication(name)) for name in columns])
        if layout != self._layout:
            self._results, self._seen, self._layout = OrderedDict(), {}, layout
        for name in columns:
            count, revised = known.count(name), self._first_revised(known, name)
            if revised is not None:
                for key in [k for k, kept in self._results.items() if kept[0] > revised]:
                    del self._results[key]
            if revised is not None or name not in self._seen or count > self._seen[name][0].stop:
                rows = range(max(count - _REACH_DAYS * known.timeline.rows_per_day, 0), count)
                self._seen[name] = rows, known.values(name, rows)

    def _first_revised(self, known: Known, name: str) -> int | None:
        if name not in self._seen:
            return None
        rows, values = self._seen[name]
        rows = rows[: max(known.count(name) - rows.start, 0)]
        # Comparing the bits makes one missing value equal to another.
        differs = known.values(name, rows).view(np.int64) != values[: len(rows)].view(np.int64)
        return rows[int(differs.argmax())] if differs.any() else None


def published_rows(known: Known, day: date, columns: tuple[str, ...]) -> Hashable:
    """A key for how much of each column is out, up to the end of `day`."""
    stop = known.timeline.rows(day).stop
    counts = [(name, min(known.count(name), stop)) for name in columns]
    return known.last_issue(columns, day), *counts


@cache
def _pools(_boosting: bool) -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread(*, boosting: bool = False) -> Iterator[None]:
    """Threads would slow these small fits down, and reorder their sums.

    The pools are looked up again for boosting, as its library is loaded late.
    """
    with _pools(boosting).limit(limits=1):
        yield

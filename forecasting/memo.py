"""A cache of fits that cannot change a forecast."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from datetime import date
from functools import cache
from typing import Any, TypeVar, cast

from threadpoolctl import ThreadpoolController

from market.arrays import Floats
from market.known import Known

_Value = TypeVar("_Value")
_REACH_DAYS = 1900  # further back than any fit reads


class Memo:
    """Keeps the results used last, for as long as the data that they came from stays the same."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._results: dict[Hashable, Any] = {}
        self._layout: object = None
        self._seen: dict[str, tuple[range, Floats]] = {}

    def get(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        result = self._results.pop(key) if key in self._results else make()
        self._results[key] = result
        if len(self._results) > self._size:
            del self._results[next(iter(self._results))]
        return cast(_Value, result)

    def follow(self, known: Known, columns: tuple[str, ...]) -> None:
        """Forget everything unless `known` shows the data seen so far, or more of it."""
        layout = (known.timeline, [(name, known.publication(name)) for name in columns])
        if layout != self._layout or not all(self._agrees(known, name) for name in self._seen):
            self._results, self._seen, self._layout = {}, {}, layout
        for name in columns:
            count = known.count(name)
            if name not in self._seen or count > self._seen[name][0].stop:
                rows = range(max(count - _REACH_DAYS * known.timeline.rows_per_day, 0), count)
                self._seen[name] = rows, known.values(name, rows)

    def _agrees(self, known: Known, name: str) -> bool:
        rows, values = self._seen[name]
        shared = rows[: max(known.count(name) - rows.start, 0)]
        return known.values(name, shared).tobytes() == values[: len(shared)].tobytes()


def published_rows(known: Known, day: date, columns: tuple[str, ...]) -> Hashable:
    """A key for how much of each column is out, up to the end of `day`."""
    stop = known.timeline.rows(day).stop
    return tuple((name, min(known.count(name), stop)) for name in columns)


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

"""A file's cells as text, held by column in Arrow so that millions of rows stay cheap."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any, Self, TypeAlias

import numpy as np
import pyarrow as pa

from market.arrays import Ints
from market.reading.limits import HEAD_ROWS, check_shape
from market.reading.options import DecimalMark
from market.reading.text import tidy

Text: TypeAlias = pa.LargeStringArray
Row = list[str]
# Of a title or header cell, in characters; the rest is not looked at.
_LONGEST = 300


def text_array(cells: Sequence[str]) -> Text:
    return pa.array(cells, pa.large_string())


@dataclass(frozen=True)
class Coded:
    """A column as its distinct texts, so that Python looks at each text once."""

    texts: list[str]
    codes: Ints

    @classmethod
    def of(cls, cells: Text) -> Self:
        encoded = cells.dictionary_encode()
        return cls([tidy(t) for t in encoded.dictionary.to_pylist()], encoded.indices.to_numpy())

    def map(self, function: Callable[[str], Any], dtype: type = float) -> np.ndarray:
        """`function` of every row's text. As a float, None becomes NaN."""
        return np.array([function(text) for text in self.texts], dtype)[self.codes]


@dataclass(frozen=True)
class Grid:
    """One sheet or text file. `lines` numbers its rows as the user's editor does."""

    columns: list[Text]
    lines: Ints
    # How many fields each row of a text file has, empty ones included.
    fields: Ints | None = None
    sheet: str = ""
    separator: str = ""
    decimal: DecimalMark | None = None
    title: tuple[str, ...] = ()
    facts: dict[str, str] = field(default_factory=dict)

    @classmethod
    def from_rows(cls, rows: Sequence[Sequence[str]], **about: Any) -> Self:
        check_shape(len(rows), max(map(len, rows), default=0))
        columns = [text_array(cells) for cells in zip_longest(*rows, fillvalue="")]
        return cls(columns, np.arange(1, len(rows) + 1), **about)

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def head(self) -> list[Row]:
        return self.rows(np.arange(min(len(self), HEAD_ROWS)))

    def rows(self, at: Ints) -> list[Row]:
        cells = [column.take(at).to_pylist() for column in self.columns]
        return [[tidy(cell[:_LONGEST]) for cell in row] for row in zip(*cells, strict=True)]

    def take(self, at: Ints | slice) -> Self:
        """The given rows only."""
        columns = [c[at] if isinstance(at, slice) else c.take(at) for c in self.columns]
        fields = None if self.fields is None else self.fields[at]
        return replace(self, columns=columns, lines=self.lines[at], fields=fields)
